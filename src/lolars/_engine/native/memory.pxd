cimport cython
from libc.string cimport memcpy


@cython.final
cdef class Arena:
    cdef void** last  # each block starts with a link to the one before

    cdef void* take(self, size_t size) except NULL nogil
    cdef double* doubles(self, size_t count) except NULL nogil
    cdef int* ints(self, size_t count) except NULL nogil
    cdef void* enlarged(self, const void* old, size_t used, size_t size) except NULL nogil
    cdef void* copied(self, const void* old, size_t size) except NULL nogil


cdef struct Tape:
    # A growing list of doubles. Its owner frees `items`.
    double* items
    Py_ssize_t size
    Py_ssize_t capacity


cdef int no_memory() except -1 with gil
cdef int grow_tape(Tape* tape, Py_ssize_t needed) except -1 nogil
cdef object to_array(const double* items, Py_ssize_t count)
cdef object drain(Tape* tape)
cpdef new_columns(Py_ssize_t count, Py_ssize_t rows)


cdef inline double* extend(Tape* tape, Py_ssize_t count) except NULL nogil:
    """Lengthen the tape and return the new part, for the caller to fill."""
    if tape.size + count >= tape.capacity:
        grow_tape(tape, tape.size + count)
    tape.size += count
    return tape.items + tape.size - count


cdef inline int append(Tape* tape, const double* items, Py_ssize_t count) except -1 nogil:
    if count:
        memcpy(extend(tape, count), items, count * sizeof(double))
    return 0
