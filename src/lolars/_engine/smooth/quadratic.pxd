from .hessian cimport Hessian


cdef struct Model:
    # A fold's quadratic model. Its swept Hessian is the shared one, without the rows and columns
    # that have been pivoted on, plus the sum of weights[t] terms[t] terms[t]'.
    double* lasso  # the Hessian's, tilted or not
    double* coef
    double* gradient  # of the smooth part, at `coef`
    double* signs  # of the basic coefficients, and 0 for the others
    double* unpivoted  # 1 or 0
    double* terms
    double* weights
    int count
    int capacity


cdef struct Scratch:
    # Vectors over the working set, but for `weights` (one for each term) and `rows` (n).
    double* excess
    double* entering
    double* masked
    double* stuck
    double* weights
    double* rows


cdef bint restart(Hessian hessian, Model* model, Scratch* scratch) noexcept nogil
cdef void mask(Hessian hessian, Model* model, double* x, double* out) noexcept nogil
cdef void correct(
    Hessian hessian, Model* model, double* x, double* product, Scratch* scratch
) noexcept nogil
cdef void multiply(
    Hessian hessian, Model* model, double* x, double* product, Scratch* scratch
) noexcept nogil
cdef bint add_rank_one(
    Hessian hessian, Model* model, double weight, double* x, double* product, double least
) noexcept nogil
cdef bint minimise(
    Hessian hessian, Model* model, double* direction, bint known, double noise, Scratch* scratch
) noexcept nogil


cdef inline double violation(
    Hessian hessian, int j, double lasso, double coef, double gradient
) noexcept nogil:
    """How far a coefficient is from its optimality condition, if that is positive."""
    if coef != 0:
        return abs(gradient + (lasso if coef > 0 else -lasso))
    if hessian.positive and hessian.columns[j] >= hessian.free:
        return -gradient - lasso
    return abs(gradient) - lasso
