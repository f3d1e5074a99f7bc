# Finding the columns that repeat an earlier one.

cdef Py_ssize_t drop_copies(
    const double* columns, Py_ssize_t stride, const double* noise, const double* scale,
    Py_ssize_t* terms, Py_ssize_t count, bint oriented,
) except -1:
    """Strike from `terms` each copy of an earlier column (or its negative, unless `oriented`).

    Columns are sorted by their product with a fixed vector, and only neighbours are compared.
    """
    cdef Arena arena = Arena()
    cdef double* probe = arena.doubles(stride)
    cdef Ranked* ranks = <Ranked*>arena.take(count * sizeof(Ranked))
    cdef double* signs = arena.doubles(count)
    cdef Py_ssize_t i, other, a, b, kept = 0
    cdef uint64_t state = 1
    cdef double blur
    with nogil:
        for i in range(stride):  # any sequence without structure would do
            state = state * 6364136223846793005ULL + 1442695040888963407ULL
            probe[i] = <int>(state >> 32) / 2147483648.0
        for i in range(count):
            blur = dot(columns + terms[i] * stride, probe, stride)
            signs[i] = 1 if oriented else copysign(1, blur)
            ranks[i] = Ranked(signs[i] * blur, <int>i)
        qsort(ranks, count, sizeof(Ranked), by_key)
        for i in range(count):
            a, other = ranks[i].column, i + 1
            blur = noise[terms[a]] * scale[terms[a]]
            while signs[a] and other < count and ranks[other].key - ranks[i].key <= 4 * blur:
                b = ranks[other].column
                if signs[b] and distance(
                    columns + terms[a] * stride, signs[a] * signs[b], columns + terms[b] * stride,
                    stride,
                ) <= min(blur, noise[terms[b]] * scale[terms[b]]):
                    signs[max(a, b)] = 0
                other += 1
        for i in range(count):
            terms[kept] = terms[i]
            kept += signs[i] != 0
    return kept


cdef double distance(
    const double* a, double sign, const double* b, Py_ssize_t length
) noexcept nogil:
    cdef vec gap, total = vfill(0)
    cdef Py_ssize_t i = 0
    while i < length:
        gap = vfma(vfill(-sign), vload(b + i), vload(a + i))
        total = vfma(gap, gap, total)
        i += LANES
    return sqrt(vsum(total))
