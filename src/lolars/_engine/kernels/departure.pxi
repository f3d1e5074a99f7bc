# The small linear system by which a fold departs from the anchor.
#
# The fold's vector is v0 + lambda v1 + sum(u_l column_l). Unknown 0 is the held-out error, and its
# column is the row's V_i. Each other unknown belongs to a column whose status differs from the
# anchor's. An unknown is either solved for, or pinned, with zeros in its row of the inverse.

cdef enum Role:
    ROW  # u is the held-out error; the row's residual is 0
    ADDED  # u is the coefficient; v_j = sign * lambda
    REMOVED  # u is the correlation less lambda; v_j = 0
    FLIPPED  # active with the other sign; u is pinned at -2 lambda

cdef struct Unknown:
    const double* column
    const double* scales
    double sign  # the added column's; otherwise 0
    double v1  # the anchor's entry, which is also what a unit of u takes from t
    int index
    Role role


@cython.final
cdef class Departure:
    cdef Arena arena
    cdef Py_ssize_t size, capacity
    cdef Unknown* unknowns
    cdef double* value  # u at the present lambda
    cdef double* slope  # du / dlambda
    cdef double* inverse  # of the system's matrix, zero beyond `size`
    cdef double* border
    cdef double* image  # inverse @ border

    def __init__(self):
        self.arena = Arena()
        self.grow()

    cdef int grow(self) except -1 nogil:
        cdef Py_ssize_t row, capacity = 2 * self.capacity + 24
        cdef size_t used = self.size * sizeof(double), room = capacity * sizeof(double)
        cdef double* inverse = self.arena.doubles(capacity * capacity)
        for row in range(self.size):
            memcpy(inverse + row * capacity, self.inverse + row * self.capacity, used)
        self.unknowns = <Unknown*>self.arena.enlarged(
            self.unknowns, self.size * sizeof(Unknown), capacity * sizeof(Unknown)
        )
        self.value = <double*>self.arena.enlarged(self.value, used, room)
        self.slope = <double*>self.arena.enlarged(self.slope, used, room)
        self.border = self.arena.doubles(capacity)
        self.image = self.arena.doubles(capacity)
        self.inverse, self.capacity = inverse, capacity
        return 0

    cdef inline void pin_all(self) noexcept nogil:
        """Pin every unknown at 0."""
        cdef Py_ssize_t row, i = 0
        while i < self.size:
            for row in range(self.size):
                vstore(self.inverse + row * self.capacity + i, vfill(0))
            vstore(self.value + i, vfill(0))
            vstore(self.slope + i, vfill(0))
            i += LANES

    cdef inline int push(self, Unknown unknown) except -1 nogil:
        """Append an unknown, pinned at 0."""
        if self.size == self.capacity:
            self.grow()
        self.unknowns[self.size] = unknown
        self.size += 1
        return 0

    cdef inline void drop(self, Py_ssize_t place) noexcept nogil:
        """Delete an unknown that is pinned at 0."""
        cdef Py_ssize_t i, last = self.size - 1, stride = self.capacity
        cdef double* inverse = self.inverse
        cdef double entry
        self.size = last
        if place == last:
            return
        for i in range(last):
            entry = inverse[last * stride + (last if i == place else i)]
            inverse[place * stride + i] = inverse[i * stride + place] = entry
        self.erase(last)
        self.unknowns[place] = self.unknowns[last]
        self.value[place], self.slope[place] = self.value[last], self.slope[last]
        self.value[last] = self.slope[last] = 0

    cdef inline void erase(self, Py_ssize_t place) noexcept nogil:
        cdef Py_ssize_t i, count = max(self.size, place + 1), stride = self.capacity
        cdef double* inverse = self.inverse
        for i in range(count):
            inverse[place * stride + i] = inverse[i * stride + place] = 0

    cdef inline void apply_inverse(self) noexcept nogil:
        cdef Py_ssize_t row, i = 0
        cdef vec total
        while i < self.size:
            total = vfill(0)
            for row in range(self.size):
                total = vfma(
                    vfill(self.border[row]), vload(self.inverse + row * self.capacity + i), total
                )
            vstore(self.image + i, total)
            i += LANES

    cdef inline void update(self, double scale, double value, double slope) noexcept nogil:
        """inverse += scale image image', and u += (value, slope) image."""
        cdef Py_ssize_t row, i = 0, size = self.size, stride = self.capacity
        cdef const double* image = self.image
        cdef double* entry
        cdef vec part, scaled
        while i < size:
            part = vload(image + i)
            scaled = vmul(vfill(scale), part)
            entry = self.inverse + i
            for row in range(size):
                vstore(entry, vfma(vfill(image[row]), scaled, vload(entry)))
                entry += stride
            vstore(self.value + i, vfma(vfill(value), part, vload(self.value + i)))
            vstore(self.slope + i, vfma(vfill(slope), part, vload(self.slope + i)))
            i += LANES

    cdef inline bint release(
        self, Py_ssize_t place, double scale, double value, double slope
    ) noexcept nogil:
        """Solve for a pinned unknown, unless its pivot has cancelled to nothing.

        `border` holds its row of the matrix, and (value, slope) is its equation's constant side.
        `scale` is the size of the terms that formed the diagonal entry.
        """
        cdef double entry, term, pivot = self.border[place]
        cdef Py_ssize_t i
        self.apply_inverse()
        for i in range(self.size):
            entry = self.border[i]
            term = entry * self.image[i]
            pivot -= term
            scale += fabs(term)
            value += entry * self.value[i]
            slope += entry * self.slope[i]
        self.image[place] = -1
        if not fabs(pivot) > CANCELLED * scale:
            return False
        pivot = 1 / pivot
        self.update(pivot, value * pivot, slope * pivot)
        return True

    cdef inline bint pin(self, Py_ssize_t place, double value, double slope) noexcept nogil:
        """Fix a solved unknown and give up its equation, unless its pivot is nothing."""
        cdef const double* row = self.inverse + place * self.capacity
        cdef double pivot = row[place], norm = self.unknowns[place].scales[OWN_NORM]
        cdef Py_ssize_t i = 0
        while i < self.size:
            vstore(self.image + i, vload(row + i))
            i += LANES
        if not fabs(pivot) * norm * norm > CANCELLED:
            return False
        pivot = 1 / pivot
        self.update(-pivot, (value - self.value[place]) * pivot, (slope - self.slope[place]) * pivot)
        self.erase(place)
        self.value[place], self.slope[place] = value, slope
        return True

    cdef bint is_noise(self, double excess, double penalty, double y_norm) noexcept nogil:
        """After a refused pivot: whether `excess` is what an exactly dependent column would show."""
        cdef double grain = 0, reach = y_norm
        cdef Py_ssize_t i
        for i in range(self.size):
            grain += fabs(self.image[i]) * self.unknowns[i].scales[GRAIN]
            reach += self.unknowns[i].scales[OWN_NORM] * (
                fabs(self.value[i]) + fabs(penalty * self.slope[i])
            )
        return excess <= grain * reach
