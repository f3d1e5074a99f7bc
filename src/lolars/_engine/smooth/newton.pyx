"""Proximal quasi-Newton steps for a block of folds, side by side so that they share each product.

A fold stops only on its optimality conditions, computed afresh from the rows.
"""

import numpy as np

from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy

from ..native.blas cimport add_scaled as axpy
from ..native.blas cimport inner_product as dot
from ..native.tolerances cimport DOWNDATE, EARLY, LARGEST, OPTIMAL, ROUNDING, SETTLED
from .hessian cimport Held, Hessian, address, find_residuals
from .quadratic cimport (
    Model, Scratch, add_rank_one, correct, mask, minimise, multiply, restart, violation,
)

# A gradient that is computed afresh has less rounding than one that is carried along a path.
cdef double NOISE = ROUNDING / 8
# A secant update may change the determinant by this factor.
cdef double SECANT = 0.05
# A step that leaves more than this share of the last one's decrement is slow.
cdef double SLOW = 0.05
cdef int MOST_STEPS = 60, MOST_HESSIANS = 200


cdef enum State:
    RUNNING, SOLVED, STALE


cdef struct Fold:
    Model model
    Held held
    State state
    bint whole_step  # whether the last step went all the way to the model's minimum
    bint at_noise  # whether its gradient has been all rounding before
    int steps, slow_steps
    double decrement, slack
    double* coef
    double* gradient
    double* fit
    double* residual
    double* held_fits


cdef class Block:
    """Room for some folds on one Hessian."""

    cdef Hessian hessian
    cdef object store
    cdef Fold* folds
    cdef Fold** running
    cdef Scratch scratch
    cdef int count, patience
    cdef double* spare
    # One vector for each running fold:
    cdef double* inputs
    cdef double* products
    cdef double* updates
    cdef double* fits
    cdef double* row

    def __init__(self, Hessian hessian, int count, int capacity, int patience):
        cdef Py_ssize_t f, size = hessian.size, n = hessian.rows.count
        cdef Model* model
        self.hessian, self.count, self.patience = hessian, count, patience
        self.store = (
            np.empty((count + 1) * (9 * size + 2 * n + capacity) + count * capacity * size),
            np.empty(count * (sizeof(Fold) + sizeof(Fold*)), np.uint8),
        )
        self.spare = <double*>address(self.store[0])
        self.folds = <Fold*>address(self.store[1])
        self.running = <Fold**>(self.folds + count)
        self.inputs, self.products = self.take(count * size), self.take(count * size)
        self.updates, self.row = self.take(count * size), self.take(size)
        self.fits = self.take(count * n)
        self.scratch = Scratch(
            self.take(size), self.take(size), self.take(size), self.take(size),
            self.take(capacity), self.take(n),
        )
        for f in range(count):
            self.folds[f].coef, self.folds[f].gradient = self.take(size), self.take(size)
            self.folds[f].fit, model = self.take(n), &self.folds[f].model
            model.coef, model.gradient = self.take(size), self.take(size)
            model.signs, model.unpivoted = self.take(size), self.take(size)
            model.terms, model.weights = self.take(capacity * size), self.take(capacity)
            model.capacity = capacity

    cdef double* take(self, Py_ssize_t length) noexcept:
        self.spare += length
        return self.spare - length

    def solve(self, rows, starts, coefs, residuals, held_fits, slacks, bint alone):
        """Solve the folds that hold out rows[starts[f] : starts[f + 1]], on the working set.

        They start at the shared Hessian's point, or a fold `alone` at its `coefs`, with Hessians of
        its own. A fold's slack is the violation that it cannot tell from 0, or NaN if unsolved.
        """
        cdef Hessian hessian = self.hessian
        cdef Py_ssize_t* held = <Py_ssize_t*>address(rows)
        cdef Py_ssize_t* first = <Py_ssize_t*>address(starts)
        cdef double* coef = <double*>address(coefs)
        cdef double* residual = <double*>address(residuals)
        cdef double* fits = <double*>address(held_fits)
        cdef double* slack = <double*>address(slacks)
        cdef Py_ssize_t f, j, width = coefs.size // self.count
        cdef double unsolved = np.nan
        cdef int _
        with nogil:
            for f in range(self.count):
                self.folds[f].held = Held(held + first[f], first[f + 1] - first[f])
                self.folds[f].held_fits, self.folds[f].at_noise = fits + first[f], False
                self.folds[f].residual = residual + f * hessian.rows.count
            for _ in range(MOST_HESSIANS if alone else 1):
                if alone:
                    hessian.expand(coef, self.folds[0].held)
                self.iterate(alone)
                for f in range(self.count):
                    slack[f] = self.folds[f].slack if self.folds[f].state == SOLVED else unsolved
                    for j in range(hessian.size):
                        coef[f * width + hessian.columns[j]] = self.folds[f].coef[j]
                if self.folds[0].state == SOLVED:
                    break

    cdef void iterate(self, bint alone) noexcept nogil:
        cdef Py_ssize_t f, count = 0, kept, size = self.hessian.size
        cdef Fold* fold
        cdef bint known
        for f in range(self.count):
            fold = &self.folds[f]
            self.start(fold, alone, self.updates + count * size)
            self.running[count] = fold
            count += fold.state == RUNNING
        while count:
            for f in range(count):
                fold = self.running[f]
                mask(self.hessian, &fold.model, self.updates + f * size, self.inputs + f * size)
            self.hessian.multiply(count, self.inputs, self.products, self.fits)
            kept = 0
            for f in range(count):
                fold = self.running[f]
                known = self.update(fold, alone, self.updates + f * size, self.products + f * size)
                if fold.state == RUNNING:
                    self.propose(fold, alone, self.products + f * size, known)
                if fold.state == RUNNING:
                    memcpy(self.inputs + kept * size, fold.model.coef, sizeof(double) * size)
                    self.running[kept] = fold
                    kept += 1
            count = self.advance(kept) if kept else 0

    cdef void start(self, Fold* fold, bint alone, double* update) noexcept nogil:
        """Begin at the Hessian's point. Leave in `update` the first vector to multiply."""
        cdef Py_ssize_t i, j, size = self.hessian.size, n = self.hessian.rows.count
        cdef double residual
        fold.state = RUNNING if restart(self.hessian, &fold.model, &self.scratch) else STALE
        fold.steps, fold.slow_steps, fold.decrement = 0, 0, INFINITY
        memcpy(fold.coef, self.hessian.coef, sizeof(double) * size)
        memcpy(fold.gradient, self.hessian.gradient, sizeof(double) * size)
        memcpy(fold.fit, self.hessian.fit, sizeof(double) * n)
        memcpy(fold.residual, self.hessian.residual, sizeof(double) * n)
        if alone:
            for j in range(size):
                update[j] = fold.gradient[j] + self.hessian.lasso[j] * fold.model.signs[j]
            return
        for i in range(fold.held.count):
            residual = self.shared_residual(fold.held.rows[i], update)
            axpy(size, -residual, update, fold.gradient)
            if not self.hessian.compressed:
                fold.residual[fold.held.rows[i]] = 0
        memcpy(fold.model.gradient, fold.gradient, sizeof(double) * size)

    cdef double shared_residual(self, Py_ssize_t i, double* row) noexcept nogil:
        self.hessian.row(i, row)
        if self.hessian.compressed:
            return dot(self.hessian.size, row, self.hessian.coef) - self.hessian.all_rows.y[i]
        return self.hessian.residual[i]

    cdef bint update(self, Fold* fold, bint alone, double* x, double* product) noexcept nogil:
        """Take the held-out rows out of the model, or after a step, fit it to the new gradient.

        Return whether `product` is then Newton's direction.
        """
        cdef Py_ssize_t i, row, size = self.hessian.size
        cdef double weight, residual
        correct(self.hessian, &fold.model, x, product, &self.scratch)
        if fold.steps:
            weight = dot(size, x, fold.model.coef)  # which holds the last step
            if self.hessian.rows.logistic and weight != 0:
                add_rank_one(self.hessian, &fold.model, 1 / weight, x, product, SECANT)
            memcpy(fold.model.coef, fold.coef, sizeof(double) * size)
            memcpy(fold.model.gradient, fold.gradient, sizeof(double) * size)
            return fold.whole_step
        if alone:
            return True
        for i in range(fold.held.count - 1, -1, -1):
            row = fold.held.rows[i]
            if i < fold.held.count - 1:
                self.hessian.row(row, x)
                multiply(self.hessian, &fold.model, x, product, &self.scratch)
            weight = 1 if self.hessian.compressed else self.hessian.root_curvature[row] ** 2
            if not add_rank_one(self.hessian, &fold.model, -weight, x, product, DOWNDATE):
                fold.state = STALE
                return False
        if fold.held.count != 1:
            return False
        residual = self.shared_residual(fold.held.rows[0], x)
        for i in range(size):
            product[i] *= -residual
        return True

    cdef double assess(self, Fold* fold, double* noise, double* scale) noexcept nogil:
        """Return the worst violation over its column's norm, and find what to compare it with."""
        cdef int j
        cdef double gap, worst = 0, size = 0
        for j in range(self.hessian.size):
            size += fabs(fold.coef[j]) * self.hessian.norms[j]
            gap = violation(self.hessian, j, self.hessian.lasso[j], fold.coef[j], fold.gradient[j])
            if not gap <= worst * self.hessian.norms[j]:
                worst = gap / self.hessian.norms[j]
        scale[0] = sqrt(dot(self.hessian.rows.count, fold.residual, fold.residual))
        # Coefficients that have run away must not excuse whatever gradient they have.
        if self.hessian.rows.logistic:
            noise[0] = NOISE * scale[0] * (1 + min(size / self.hessian.rows.root_total, LARGEST))
        else:
            size = min(size, LARGEST * self.hessian.rows.y_norm)
            noise[0] = NOISE * (self.hessian.rows.y_norm + size)
        fold.slack = 2 * max(noise[0], worst)
        return worst

    cdef double trust(self, Fold* fold) noexcept nogil:
        """With no ridge term, the share of the Hessian's curvature that every row still has.

        The model's step can be too short by this factor, and so look settled.
        """
        cdef int i
        cdef double share = 1
        for i in range(self.hessian.rows.count if self.hessian.tilt else 0):
            if 0 < fabs(fold.residual[i]) < share * fabs(self.hessian.residual[i]):
                share = fabs(fold.residual[i] / self.hessian.residual[i])
        return max(share, 1e-4)

    cdef bint predict(self, Fold* fold, double* other) noexcept nogil:
        """Find the held-out rows' fits. Return whether `other` coefficients give the same."""
        cdef int i, size = self.hessian.size
        cdef double fit, unit
        cdef bint same = fold.held.count > 0
        for i in range(fold.held.count):
            self.hessian.row(fold.held.rows[i], self.row)
            fit = fold.held_fits[i] = dot(size, self.row, fold.coef)
            unit = self.hessian.all_rows.unit * self.hessian.all_rows.roots[fold.held.rows[i]]
            same &= fabs(dot(size, self.row, other) - fit) <= SETTLED * (unit + 0.01 * fabs(fit))
        return same

    cdef void propose(self, Fold* fold, bint alone, double* direction, bint known) noexcept nogil:
        """Move the model to its minimum, and stop the fold if it is there already or too slow."""
        cdef int j
        cdef double noise, scale, decrement = 0, worst = self.assess(fold, &noise, &scale)
        cdef Model* model = &fold.model
        cdef bint settled, early = worst > EARLY * scale or not (fold.steps or alone)
        cdef double* lasso = self.hessian.lasso
        if early and self.hessian.tilt:
            lasso = self.hessian.tilted
        known, model.lasso = known and lasso == model.lasso, lasso
        fold.whole_step = minimise(self.hessian, model, direction, known, noise, &self.scratch)
        if worst <= OPTIMAL * scale + noise and worst <= OPTIMAL * scale * self.trust(fold) + noise:
            settled = self.predict(fold, model.coef) and fold.whole_step
            # A gradient that is rounding may still hide a step, but then not twice.
            if settled or (worst <= noise and fold.at_noise):
                fold.state = SOLVED
                return
        fold.at_noise |= worst <= noise
        for j in range(self.hessian.size):
            decrement += (model.coef[j] - fold.coef[j]) * (model.gradient[j] - fold.gradient[j])
        fold.slow_steps += not (fold.whole_step and decrement <= SLOW * fold.decrement)
        fold.decrement = decrement
        if not fold.whole_step:
            fold.slow_steps += self.patience
        if not 0 <= decrement < INFINITY:
            fold.state = STALE

    cdef int advance(self, int count) noexcept nogil:
        """Step to the coefficients in `inputs`, and find the gradients. Return how many run on."""
        cdef Py_ssize_t f, i, j, kept = 0, size = self.hessian.size, n = self.hessian.rows.count
        cdef double length, noise, scale
        cdef double* gradient
        cdef double* update
        cdef Fold* fold
        self.hessian.fits(count, self.inputs, self.fits)
        for f in range(count):
            fold = self.running[f]
            length = self.search_line(fold, self.fits + f * n)
            memcpy(self.fits + f * n, fold.residual, sizeof(double) * n)
            fold.whole_step &= length == 1
            for j in range(size):
                # From here the model holds the step, and the gradient that it expects.
                fold.model.coef[j] = length * (fold.model.coef[j] - fold.coef[j])
                fold.coef[j] += fold.model.coef[j]
                fold.model.gradient[j] -= (1 - length) * (fold.model.gradient[j] - fold.gradient[j])
                if fold.coef[j] != 0 and fold.model.signs[j] * fold.coef[j] < 0:
                    fold.model.signs[j] *= -1
        self.hessian.correlate(count, self.fits, self.products)
        for f in range(count):
            fold, gradient = self.running[f], self.products + f * size
            for i in range(fold.held.count if self.hessian.compressed else 0):
                j = fold.held.rows[i]
                self.hessian.row(j, self.row)
                axpy(size, self.hessian.all_rows.y[j] - dot(size, self.row, fold.coef), self.row,
                     gradient)
            update = self.updates + kept * size
            for j in range(size):
                fold.gradient[j] = gradient[j] + self.hessian.ridge[j] * fold.coef[j]
                update[j] = fold.gradient[j] - fold.model.gradient[j]
            fold.steps += 1
            if self.assess(fold, &noise, &scale) <= noise and self.hessian.firm:
                self.predict(fold, fold.coef)
                fold.state = SOLVED
            elif fold.slow_steps >= self.patience or fold.steps == MOST_STEPS:
                fold.state = STALE
            else:
                self.running[kept] = fold
                kept += 1
        return kept

    cdef double search_line(self, Fold* fold, double* fit) noexcept nogil:
        """Move the fold's fit towards this one while the objective falls. Return how far."""
        cdef int i, j, _, n = self.hessian.rows.count
        cdef Held held = Held(NULL, 0) if self.hessian.compressed else fold.held
        cdef double* change = self.scratch.rows
        cdef double step, slope, start = 0, linear = 0, curved = 0, longest = 0, length = 1
        if self.hessian.rows.logistic:
            for i in range(n):
                change[i] = fit[i] - fold.fit[i]
            for i in range(held.count):
                change[held.rows[i]] = 0
            for i in range(n):
                if fabs(change[i]) > longest * self.hessian.rows.roots[i]:
                    longest = fabs(change[i]) / self.hessian.rows.roots[i]
        if longest > 1e-4:
            # The l1 term lies under its chord, which is therefore safe to use.
            for j in range(self.hessian.size):
                step = fold.model.coef[j] - fold.coef[j]
                linear += self.hessian.lasso[j] * (fabs(fold.model.coef[j]) - fabs(fold.coef[j]))
                linear += self.hessian.ridge[j] * fold.coef[j] * step
                curved += self.hessian.ridge[j] * step * step
            start = dot(n, fold.residual, change) + linear
        for _ in range(MOST_STEPS):
            find_residuals(&self.hessian.rows, fit, held, fold.residual)
            if longest <= 1e-4 or (start >= 0 and length * longest <= 1):
                break
            slope = dot(n, fold.residual, change) + linear + length * curved
            # While no log odds move by over 1, the slope is nearly linear in the length.
            if start < 0 and slope <= (-0.5 * start if length * longest <= 1 else 0):
                break
            if start < 0:
                length *= min(max(start / (start - slope), 0.1), 0.8)
            else:  # by rounding or a tie, so the slope is no guide
                length = 0.99 / longest
            for i in range(n):
                fit[i] = fold.fit[i] + length * change[i]
        memcpy(fold.fit, fit, sizeof(double) * n)
        return length
