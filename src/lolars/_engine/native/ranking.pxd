# Sorting columns by a key.

from libc.stdlib cimport qsort

cdef struct Ranked:
    double key
    int column


cdef inline int by_key(const void* first, const void* second) noexcept nogil:
    cdef const Ranked* a = <const Ranked*>first
    cdef const Ranked* b = <const Ranked*>second
    return (a.key > b.key) - (a.key < b.key) or a.column - b.column


cdef inline void sort_ranked(Ranked* ranks, Py_ssize_t count) noexcept nogil:
    qsort(ranks, count, sizeof(Ranked), by_key)
