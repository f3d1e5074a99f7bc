# Passes over the whole data that NumPy would make slowly or several times.

def load_columns(
    const double[:, :] table, const double[::1] shift, const double[::1] row_scale,
    double[:, ::1] out,
):
    """out[j, i] = (table[i, j] - shift[j]) * row_scale[i], in blocks that stay in the cache."""
    cdef Py_ssize_t i, j, first, last, start, rows = table.shape[0], width = table.shape[1]
    cdef double centre
    with nogil:
        for start in range(0, width, 64):
            for first in range(0, rows, 64):
                last = min(first + 64, rows)
                for j in range(start, min(start + 64, width)):
                    centre = shift[j]
                    for i in range(first, last):
                        out[j, i] = (table[i, j] - centre) * row_scale[i]


def project_out(double[:, ::1] columns, const double[:, ::1] basis):
    """Make each column orthogonal to an orthonormal basis, in place.

    Returns the columns' coordinates in the basis, and their norms before and after.
    """
    cdef Py_ssize_t j, k, count = basis.shape[0], length = columns.shape[1]
    arrays = np.zeros((columns.shape[0], count)), np.empty((2, columns.shape[0]))
    cdef double[:, ::1] shares = arrays[0], norms = arrays[1]
    cdef double[::1] share = np.empty(count)
    cdef double* column
    cdef double before, after
    with nogil:
        for j in range(columns.shape[0]):
            column = &columns[j, 0]
            after = dot(column, column, length)
            norms[0, j] = sqrt(after)
            for _ in range(3 if count else 0):
                dots(&basis[0, 0], length, NULL, count, column, length, &share[0])
                subtract_columns(column, &basis[0, 0], length, &share[0], count, length)
                for k in range(count):
                    shares[j, k] += share[k]
                before, after = after, dot(column, column, length)
                if after >= 0.5 * before:
                    break
            norms[1, j] = sqrt(after)
    return arrays[0], arrays[1][0], arrays[1][1]
