# Large aligned arrays.
#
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


def new_columns(Py_ssize_t count, Py_ssize_t rows):
    """Allocate `count` columns (as the rows of an array), aligned and padded with zeros."""
    cdef Py_ssize_t i, j, stride = padded(rows), size = count * stride
    memory = borrow(size) if SMALLEST_KEPT <= size <= MOST_KEPT // 2 else aligned(size, 8)
    cdef double[::1] view = memory
    for j in range(count):
        for i in range(rows, stride):
            view[j * stride + i] = 0
    return memory.reshape(count, stride)
