"""Minimising a fold's quadratic model plus the l1 term, by an active-set method.

A fold never writes to the shared Hessian. Each change, be it a pivot, a row taken out or a secant
update, is one more term of rank one.
"""

from libc.math cimport INFINITY, copysign, fabs
from libc.string cimport memcpy, memset

from ..native.blas cimport add_scaled as axpy
from ..native.blas cimport inner_product as dot
from ..native.blas cimport multiply_vectors as gemm
from ..native.tolerances cimport DEPENDENT
from .hessian cimport Hessian, is_bounded


cdef bint restart(Hessian hessian, Model* model, Scratch* scratch) noexcept nogil:
    """Make the model the Hessian's own. Like all that follows, fail if it has no more room."""
    cdef int j
    memcpy(model.coef, hessian.coef, sizeof(double) * hessian.size)
    memcpy(model.gradient, hessian.gradient, sizeof(double) * hessian.size)
    for j in range(hessian.size):
        model.signs[j] = copysign(1, model.coef[j]) if j < hessian.basic else 0
        model.unpivoted[j] = 1
    model.count, model.lasso = 0, hessian.lasso
    for j in range(hessian.basic, hessian.basic + hessian.late):
        column(hessian, model, j, scratch.entering, scratch)
        if scratch.entering[j] > DEPENDENT * hessian.diagonal[j]:
            if not pivot(hessian, model, j, scratch.entering, copysign(1, model.coef[j])):
                return False
    return True


cdef void mask(Hessian hessian, Model* model, double* x, double* out) noexcept nogil:
    """Keep of x what the shared Hessian is to multiply."""
    cdef int j
    for j in range(hessian.size):
        out[j] = x[j] * model.unpivoted[j] * fabs(model.signs[j])


cdef void correct(
    Hessian hessian, Model* model, double* x, double* product, Scratch* scratch
) noexcept nogil:
    """Turn the shared Hessian's product with masked x into the model's with x's basic part."""
    cdef int j, size = hessian.size
    if model.count == 0:
        return
    for j in range(size):
        product[j] *= model.unpivoted[j]
        scratch.masked[j] = x[j] * fabs(model.signs[j])
    gemm(b"T", size, model.count, model.terms, 1, scratch.masked, size, 0, scratch.weights)
    for j in range(model.count):
        scratch.weights[j] *= model.weights[j]
    gemm(b"N", size, model.count, model.terms, 1, scratch.weights, model.count, 1, product)


cdef void multiply(
    Hessian hessian, Model* model, double* x, double* product, Scratch* scratch
) noexcept nogil:
    mask(hessian, model, x, scratch.masked)
    hessian.multiply(1, scratch.masked, product, scratch.rows)
    correct(hessian, model, x, product, scratch)


cdef void column(
    Hessian hessian, Model* model, int j, double* out, Scratch* scratch
) noexcept nogil:
    cdef Py_ssize_t i, size = hessian.size
    if model.unpivoted[j]:
        hessian.column(j, out, scratch.rows)
        for i in range(size):
            out[i] *= model.unpivoted[i]
    else:
        memset(out, 0, sizeof(double) * size)
    for i in range(model.count):
        scratch.weights[i] = model.weights[i] * model.terms[i * size + j]
    if model.count:
        gemm(b"N", size, model.count, model.terms, 1, scratch.weights, model.count, 1, out)


cdef bint pivot(Hessian hessian, Model* model, int j, double* values, double sign) noexcept nogil:
    """Make column j basic with this sign, or non-basic if that is 0. `values` is its column."""
    cdef Py_ssize_t t, size = hessian.size
    cdef double* term = model.terms + model.count * size
    if model.count == model.capacity:
        return False
    for t in range(model.count):
        model.terms[t * size + j] = 0
    model.weights[model.count] = -1 / values[j]
    memcpy(term, values, sizeof(double) * size)
    term[j] = -1 if sign else 1
    model.signs[j], model.unpivoted[j] = sign, 0
    model.count += 1
    return True


cdef bint add_rank_one(
    Hessian hessian, Model* model, double weight, double* x, double* product, double least
) noexcept nogil:
    """Add weight x x' to the Hessian, unless that multiplies its determinant by under `least`.

    `product` is that of the model with x's basic part, before and after.
    """
    cdef int j, size = hessian.size
    cdef double* term = model.terms + <Py_ssize_t>model.count * size
    cdef double along = 0
    if model.count == model.capacity:
        return False
    for j in range(size):
        along += x[j] * product[j] * fabs(model.signs[j])
        term[j] = product[j] - x[j] * (1 - fabs(model.signs[j]))
    if not least < 1 - weight * along < 1 / least:
        return False
    model.weights[model.count] = weight / (1 - weight * along)
    axpy(size, model.weights[model.count] * along, term, product)
    model.count += 1
    return True


cdef int move(
    Hessian hessian, Model* model, double* direction, double sense, double* length
) noexcept nogil:
    """Move the basic coefficients by up to sense x length x direction. Name one that reaches 0."""
    cdef int j, blocking = -1
    cdef double step, basic
    cdef double* coef = model.coef
    cdef double* signs = model.signs
    cdef double reach = length[0]
    for j in range(hessian.size):
        step = -sense * direction[j] * signs[j]
        if step * reach > fabs(coef[j]) and is_bounded(hessian, j):
            reach, blocking = max(coef[j] * signs[j], 0.0) / step, j
    if reach == INFINITY:
        reach = 0
    length[0], step = reach, sense * reach
    for j in range(hessian.size):
        basic = fabs(signs[j])
        coef[j] += step * direction[j] * basic
        model.gradient[j] -= step * direction[j] * (1 - basic)
    if blocking >= 0:
        coef[blocking] = 0
    return blocking


cdef double* drop(Hessian hessian, Model* model, int j, Scratch* scratch) noexcept nogil:
    """Make a column non-basic. Return the new term, and leave its column in `scratch.masked`."""
    column(hessian, model, j, scratch.masked, scratch)
    if not (scratch.masked[j] < 0 and pivot(hessian, model, j, scratch.masked, 0)):
        return NULL
    return model.terms + <Py_ssize_t>(model.count - 1) * hessian.size


cdef bint settle_basic(
    Hessian hessian, Model* model, double* direction, bint known, Scratch* scratch
) noexcept nogil:
    """Take Newton's step in the basic coefficients, dropping each that reaches 0."""
    cdef int j, blocking, size = hessian.size
    cdef double* excess = scratch.excess
    cdef double* term
    cdef double length
    for j in range(size):
        excess[j] = model.gradient[j] * fabs(model.signs[j]) + model.lasso[j] * model.signs[j]
    if not known:
        multiply(hessian, model, excess, direction, scratch)
    while True:
        length = 1
        blocking = move(hessian, model, direction, 1, &length)
        axpy(size, -length, excess, model.gradient)
        if blocking < 0:
            return True
        term = drop(hessian, model, blocking, scratch)
        if term == NULL:
            return False
        for j in range(size):
            excess[j] *= 1 - length
            direction[j] *= 1 - length
        axpy(size, -excess[blocking], scratch.masked, direction)
        excess[blocking] = direction[blocking] = 0
        axpy(size, model.weights[model.count - 1] * dot(size, term, excess), term, direction)


cdef bint enter(Hessian hessian, Model* model, int j, Scratch* scratch) noexcept nogil:
    """Move a non-basic coefficient to its best value, with the basic ones kept at theirs."""
    cdef double* values = scratch.entering
    cdef double* term
    cdef double length, start = model.coef[j]
    cdef double sign = copysign(1, start if start != 0 else -model.gradient[j])
    cdef double sense = -copysign(1, model.gradient[j] + sign * model.lasso[j])
    cdef bint independent, vanishes
    cdef int blocking
    column(hessian, model, j, values, scratch)
    while True:
        independent = values[j] > DEPENDENT * hessian.diagonal[j]
        length = INFINITY
        if independent:
            length = fabs(model.gradient[j] + sign * model.lasso[j]) / values[j]
        vanishes = sense != sign and is_bounded(hessian, j) and fabs(model.coef[j]) <= length
        if vanishes:
            length = fabs(model.coef[j])
        blocking = move(hessian, model, values, -sense, &length)
        model.coef[j] += sense * length
        if blocking < 0:
            scratch.stuck[j] = not (independent or vanishes)
            return vanishes or not independent or pivot(hessian, model, j, values, sign)
        term = drop(hessian, model, blocking, scratch)
        if term == NULL:
            return False
        values[blocking] = 0
        axpy(hessian.size, model.weights[model.count - 1] * term[j], term, values)


cdef bint minimise(
    Hessian hessian, Model* model, double* direction, bint known, double noise, Scratch* scratch
) noexcept nogil:
    """Move to the minimum, or towards it if this fails. `direction` may be `known` to be Newton's.

    A gradient under `noise` times its column's norm is rounding.
    """
    cdef int j, worst, _
    cdef double gap, most
    if not settle_basic(hessian, model, direction, known, scratch):
        return False
    memset(scratch.stuck, 0, sizeof(double) * hessian.size)
    for _ in range(model.capacity + hessian.size):
        worst, most = -1, noise
        for j in range(hessian.size):
            if model.signs[j] == 0:
                gap = violation(hessian, j, model.lasso[j], model.coef[j], model.gradient[j])
                if gap > most * hessian.norms[j] and not scratch.stuck[j]:
                    worst, most = j, gap / hessian.norms[j]
        if worst < 0:
            return True
        if not enter(hessian, model, worst, scratch):
            return False
    return False
