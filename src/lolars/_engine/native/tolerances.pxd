# Every tolerance of the kernels. All are relative; docs/numerics.md gives the reasoning.

from libc.math cimport fabs

cdef extern from *:
    """
    #define ROUNDING 1.4210854715202004e-14
    #define TIE 1e-12
    #define LARGEST 3e7
    #define ACCURACY 1e-9
    #define TRUSTED 3e-7
    #define CANCELLED 1e-9
    #define SINGULAR 1e-12
    #define CLEARANCE 1e-9
    #define AMBIGUOUS 1e-7
    #define DELICATE 1e-4
    #define RIDGE_CONDITION 1e7
    #define SATURATED 1e-10
    #define WIDEST_RANGE 1e60
    """
    # A correlation x'r below this share of |x| |y| is rounding (64 ulps) and causes no event.
    const double ROUNDING
    # Events this close are simultaneous, and the lowest column goes first.
    const double TIE
    # Precision has run out once sum |coef_j| |x_j| passes this multiple of |y|.
    const double LARGEST
    # A fold whose held-out error may be off by this share of y's spread takes the QR homotopy.
    const double ACCURACY
    # The curve ends where a held-out error may be off by this share of y's standard deviation.
    const double TRUSTED
    # A pivot smaller than this share of the terms that formed it is not used.
    const double CANCELLED
    # The same for a swept Gram matrix, whose results are checked against the data afterwards.
    const double SINGULAR
    # A row goes in step only while other constraints are this far from binding ...
    const double CLEARANCE
    # ... and while no pivot is smaller than this share of its terms.
    const double DELICATE
    # The n x n form of a ridge term is used while a bound on its condition is below this.
    const double RIDGE_CONDITION
    # A fold joins the path only where every event is further away than this.
    const double AMBIGUOUS
    # A leverage within this of 1 is 1, and the approximate error of its row is undefined.
    const double SATURATED
    # With norms within this factor of 1, lambda and t can be squared without overflow.
    const double WIDEST_RANGE


cdef inline bint has_moved(double before, double after) noexcept nogil:
    """Whether two positions on a path are far enough apart to define a slope."""
    return after - before > 0.1 * TIE * fabs(after)


cdef inline Py_ssize_t patience(Py_ssize_t columns) noexcept nogil:
    """How many pivots in one place show that rounding has defeated the least-index rule."""
    return 1000 + 50 * columns
