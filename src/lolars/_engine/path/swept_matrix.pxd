cdef enum:
    MOST_PENDING = 48


cdef class SweptMatrix:
    cdef double[::1] triangle
    cdef Py_ssize_t slabs, pending, apart
    cdef readonly Py_ssize_t width
    cdef object lines
    cdef public object share  # None, or the `map` of some workers
    cdef double* present  # the pending columns of T, `apart` from each other
    cdef double* stored  # the same columns of the triangle
    cdef double* staged
    cdef Py_ssize_t[MOST_PENDING] slots
    cdef double[MOST_PENDING] ways  # 1 if the column has entered, -1 if it has left

    cdef int flush(self) except -1 nogil
    cdef int subtract(self, Py_ssize_t count) except -1 nogil
    cdef void subtract_slab(self, Py_ssize_t slab, Py_ssize_t count) noexcept nogil
    cdef void store(
        self, const Py_ssize_t* slots, Py_ssize_t count, const double* columns, Py_ssize_t apart
    ) noexcept nogil
    cdef void correct(self, double* product, const double* vector) noexcept nogil
    cdef Py_ssize_t find(self, Py_ssize_t j) noexcept nogil
    cdef double* stage(self, Py_ssize_t j) except NULL nogil
    cdef void sweep(self, Py_ssize_t j, double way) noexcept nogil
