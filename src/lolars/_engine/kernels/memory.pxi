# Scratch memory that can be had without the GIL.

cdef int no_memory() except -1 with gil:
    raise MemoryError()


cdef class Arena:
    """Hands out zeroed, aligned blocks, and frees them all when it dies."""

    cdef void** last  # each block starts with a link to the one before

    def __dealloc__(self):
        cdef void** block
        while self.last:
            block = self.last
            self.last = <void**>block[0]
            free(block)

    @cython.final
    cdef void* take(self, size_t size) except NULL nogil:
        cdef void** block = <void**>calloc(sizeof(void*) + ALIGNMENT - 1 + size, 1)
        if not block:
            no_memory()
        block[0] = self.last
        self.last = block
        return <void*>((<size_t>(block + 1) + ALIGNMENT - 1) // ALIGNMENT * ALIGNMENT)

    @cython.final
    cdef double* doubles(self, size_t count) except NULL nogil:
        return <double*>self.take(count * sizeof(double))

    @cython.final
    cdef int* ints(self, size_t count) except NULL nogil:
        return <int*>self.take(count * sizeof(int))

    @cython.final
    cdef void* enlarged(self, const void* old, size_t used, size_t size) except NULL nogil:
        cdef void* block = self.take(size)
        if used:
            memcpy(block, old, used)
        return block

    @cython.final
    cdef void* copied(self, const void* old, size_t size) except NULL nogil:
        return self.enlarged(old, size, size)


cdef struct Tape:
    # A growing list of doubles. Its owner frees `items`.
    double* items
    Py_ssize_t size
    Py_ssize_t capacity


cdef int grow_tape(Tape* tape, Py_ssize_t needed) except -1 nogil:
    cdef Py_ssize_t capacity = max(2 * needed, 64)
    cdef double* items = <double*>realloc(tape.items, capacity * sizeof(double))
    if not items:
        no_memory()
    tape.items = items
    tape.capacity = capacity
    return 0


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


cdef object to_array(const double* items, Py_ssize_t count):
    array = np.empty(count)
    cdef double[::1] view = array
    if count:
        memcpy(&view[0], items, count * sizeof(double))
    return array


cdef object drain(Tape* tape):
    array = to_array(tape.items, tape.size)
    tape.size = 0
    return array
