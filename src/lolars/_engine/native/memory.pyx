# Scratch memory that can be had without the GIL, and large aligned arrays.

cimport cython
from cpython.buffer cimport PyBuffer_FillInfo
from libc.stdlib cimport calloc, free, realloc
from libc.string cimport memcpy

from .vectors cimport padded

import numpy as np

cdef extern from "simd.h":
    enum: ALIGNMENT


cdef int no_memory() except -1 with gil:
    raise MemoryError()


@cython.final
cdef class Arena:
    """Hands out zeroed, aligned blocks, and frees them all when it dies."""

    def __dealloc__(self):
        cdef void** block
        while self.last:
            block = self.last
            self.last = <void**>block[0]
            free(block)

    cdef void* take(self, size_t size) except NULL nogil:
        cdef void** block = <void**>calloc(sizeof(void*) + ALIGNMENT - 1 + size, 1)
        if not block:
            no_memory()
        block[0] = self.last
        self.last = block
        return <void*>((<size_t>(block + 1) + ALIGNMENT - 1) // ALIGNMENT * ALIGNMENT)

    cdef double* doubles(self, size_t count) except NULL nogil:
        return <double*>self.take(count * sizeof(double))

    cdef int* ints(self, size_t count) except NULL nogil:
        return <int*>self.take(count * sizeof(int))

    cdef void* enlarged(self, const void* old, size_t used, size_t size) except NULL nogil:
        cdef void* block = self.take(size)
        if used:
            memcpy(block, old, used)
        return block

    cdef void* copied(self, const void* old, size_t size) except NULL nogil:
        return self.enlarged(old, size, size)


cdef int grow_tape(Tape* tape, Py_ssize_t needed) except -1 nogil:
    cdef Py_ssize_t capacity = max(2 * needed, 64)
    cdef double* items = <double*>realloc(tape.items, capacity * sizeof(double))
    if not items:
        no_memory()
    tape.items = items
    tape.capacity = capacity
    return 0


cdef object to_array(const double* items, Py_ssize_t count):
    array = np.empty(count)
    cdef double[::1] view = array
    if count:
        memcpy(&view[0], items, count * sizeof(double))
    return array


cdef object drain(Tape* tape):
    array = to_array(tape.items, tape.size)
    free(tape.items)
    tape[0] = Tape(NULL, 0, 0)
    return array


# First touching memory costs about as much as the work that the kernels do in it. So large arrays
# ask for huge pages, and a few that have been freed are kept for the next stage or the next fit.
cdef enum:
    SMALLEST_KEPT = 1 << 15  # doubles
    MOST_KEPT = 1 << 23  # 64 MB in all
    HUGE_PAGE = 1 << 18

cdef list spare_blocks = []


@cython.final
@cython.no_gc
cdef class Loan:
    """A block of memory in use. When no array refers to it any more, it becomes spare."""

    cdef object block
    cdef double* start
    cdef Py_ssize_t size

    def __getbuffer__(self, Py_buffer* view, int flags):
        PyBuffer_FillInfo(view, self, self.start, self.size * sizeof(double), 0, flags)

    def __dealloc__(self):
        cdef Py_ssize_t kept
        if self.block is not None:
            kept = len(self.block)
            for block in spare_blocks:
                kept += len(block)
            if kept <= MOST_KEPT:
                spare_blocks.append(self.block)


cdef object aligned(Py_ssize_t size, Py_ssize_t unit):
    """Allocate `size` doubles that start at a multiple of `unit` doubles."""
    memory = np.empty(size + unit)
    cdef double[::1] view = memory
    cdef Py_ssize_t offset = -<size_t>&view[0] % (unit * sizeof(double)) // sizeof(double)
    return memory[offset : offset + size]


cdef object borrow(Py_ssize_t size):
    cdef Loan loan = Loan.__new__(Loan)
    cdef Py_ssize_t place, best = -1, least = 2 * size
    for place in range(len(spare_blocks)):
        if size <= len(spare_blocks[place]) < least:
            best, least = place, len(spare_blocks[place])
    if best >= 0:
        loan.block = spare_blocks.pop(best)
    else:
        # Give back as much as is taken, so that the spares never raise the peak.
        least = size
        while spare_blocks and least > 0:
            least -= len(spare_blocks.pop(0))
        # NumPy asks for huge pages from 4 MB on, and gets them for whole aligned ones.
        loan.block = aligned(size + size // 8, HUGE_PAGE if size >= HUGE_PAGE else 8)
    cdef double[::1] view = loan.block
    loan.start, loan.size = &view[0], size
    return np.frombuffer(loan)


cpdef new_columns(Py_ssize_t count, Py_ssize_t rows):
    """Allocate `count` columns (as the rows of an array), aligned and padded with zeros."""
    cdef Py_ssize_t i, j, stride = padded(rows), size = count * stride
    memory = borrow(size) if SMALLEST_KEPT <= size <= MOST_KEPT // 2 else aligned(size, 8)
    cdef double[::1] view = memory
    for j in range(count):
        for i in range(rows, stride):
            view[j * stride + i] = 0
    return memory.reshape(count, stride)
