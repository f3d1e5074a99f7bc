# Every tolerance of the kernels. All are relative; docs/numerics.md gives the reasoning.

from libc.math cimport fabs

cdef extern from *:
    # A correlation x'r below this share of |x| |y| is rounding (64 ulps) and causes no event.
    const double ROUNDING "1.4210854715202004e-14"
    # Events this close are simultaneous, and the lowest column goes first.
    const double TIE "1e-12"
    # Precision has run out once sum |coef_j| |x_j| passes this multiple of |y|.
    const double LARGEST "3e7"
    # A fold whose held-out error may be off by this share of y's spread takes the QR homotopy.
    const double ACCURACY "1e-9"
    # The curve ends where a held-out error may be off by this share of y's standard deviation.
    const double TRUSTED "1.5e-6"
    # A pivot smaller than this share of the terms that formed it is not used.
    const double CANCELLED "1e-9"
    # The same for a swept Gram matrix, whose results are checked against the data afterwards.
    const double SINGULAR "1e-12"
    # A row goes in step only while other constraints are this far from binding ...
    const double CLEARANCE "1e-9"
    # ... and while no pivot is smaller than this share of its terms.
    const double DELICATE "1e-4"
    # If its rounding is this share of lambda, a column on its bound may be past it.
    const double CLOUDED "1e-8"
    # A column with less than this share outside the active span strains the QR factorisation.
    const double STRAINED "1e-3"
    # With less than this share of its square outside that span, a column is projected twice ...
    const double NEAR_SPAN "1e-2"
    # ... and no anchor comes of the Gram matrix; nor does one whose condition is above this.
    const double BY_GRAM_CONDITIONING "100.0"
    # The n x n form of a ridge term is used while a bound on its condition is below this.
    const double RIDGE_CONDITION "2e5"
    # A fold joins the path only where every event is further away than this.
    const double AMBIGUOUS "1e-7"
    # A row is taken out of a QR factorisation only if 1 - leverage is above this.
    const double LEAST_FREE "0.05"
    # A leverage within this of 1 is 1, and the approximate error of its row is undefined.
    const double SATURATED "1e-10"
    # With norms within this factor of 1, lambda and t can be squared without overflow.
    const double WIDEST_RANGE "1e60"

cdef extern from *:  # of the curved paths
    # A fold is solved once no gradient is off by this share of |x| |r| ...
    const double OPTIMAL "1e-8"
    # ... and one more step would move no held-out prediction by this share of y's spread.
    const double SETTLED "1e-8"
    # A column whose curvature beside the basic ones is under this share of its own depends on them.
    const double DEPENDENT "1e-12"
    # While no variance is inflated by more than this, a gradient of rounding asks for no real step.
    const double FIRM "1e5"
    # The n x n form loses as many digits as a column's curvature has over its ridge term.
    const double STIFF "1e8"
    # The least 1 − leverage at which a row is taken out of a shared Hessian.
    const double DOWNDATE "1e-7"
    # A row far on the wrong side has almost no curvature, and would ask for an endless step.
    const double LEAST_CURVATURE "1e-4"
    # Where a fold has many solutions, a search from the full fit would end at one that suits the
    # rows held out. So later columns cost up to this share more ...
    const double TIE_BREAK "1e-9"
    # ... until the fold's gradient is within this share of |x| |r|.
    const double EARLY "1e-4"


cdef inline bint has_moved(double before, double after) noexcept nogil:
    """Whether two positions on a path are far enough apart to define a slope."""
    return after - before > 0.1 * TIE * fabs(after)


cdef inline Py_ssize_t patience(Py_ssize_t columns) noexcept nogil:
    """How many pivots in one place show that rounding has defeated the least-index rule."""
    return 1000 + 50 * columns
