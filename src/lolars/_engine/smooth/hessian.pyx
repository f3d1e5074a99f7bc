"""The objective's quadratic expansion at one point, on a working set of columns.

The Hessian H is kept swept on its first columns B, the basic ones. With N for the others,

    T_BB = −H_BB⁻¹,    T_BN = H_BB⁻¹ H_BN,    T_NN = H_NN − H_NB H_BB⁻¹ H_BN.

Where B outnumbers the rows, T is not formed. With Γ the ridge term and Z the columns times the
roots of the rows' curvatures, T = diag(−1/Γ_B, Γ_N) + S Z' K⁻¹ Z S, where S = diag(1/Γ_B, 1) and
K = I + Z_B Γ_B⁻¹ Z_B' is n x n.
"""

import numpy as np

from libc.math cimport exp, fabs, sqrt
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport dtrsm
from scipy.linalg.cython_lapack cimport dpotrf, dpotri

from ..native.blas cimport add_gram as syrk
from ..native.blas cimport add_scaled as axpy
from ..native.blas cimport factorise_cholesky, invert_triangle, multiply_by_gram
from ..native.blas cimport inner_product as dot
from ..native.blas cimport multiply_vectors as gemm
from ..native.tolerances cimport DEPENDENT, FIRM, LEAST_CURVATURE, STIFF, TIE_BREAK

cdef int PANEL = 128


cdef Rows rows_of(table) except *:
    return Rows(
        len(table.y), table.logistic, <double*>address(table.columns), <double*>address(table.y),
        <double*>address(table.roots), table.unit, table.y_norm, table.root_total,
    )


cdef void find_residuals(Rows* rows, double* fit, Held held, double* out) noexcept nogil:
    """The loss's derivative in each row's fit, and 0 in the rows that are held out."""
    cdef int i
    if rows.logistic:
        for i in range(rows.count):
            out[i] = -rows.y[i] / (1 + exp(fit[i] / rows.y[i]))
    else:
        for i in range(rows.count):
            out[i] = fit[i] - rows.y[i]
    for i in range(held.count):
        out[held.rows[i]] = 0


cdef void mirror(double* matrix, Py_ssize_t size) noexcept nogil:
    """Copy the lower triangle to the upper."""
    cdef Py_ssize_t i, j, block
    for block in range((size + 15) // 16):
        for j in range(min(16 * block + 16, size)):
            for i in range(max(16 * block, j + 1), min(16 * block + 16, size)):
                matrix[i * size + j] = matrix[j * size + i]


cdef class Hessian:
    def __init__(self, table, whole, working_set, double lasso, double ridge, bint by_rows):
        """`table` is `whole`, or fewer rows with the same sum of squares."""
        self.table, self.whole, self.working_set = table, whole, np.array(working_set, np.intp)
        self.rows, self.all_rows = rows_of(table), rows_of(whole)
        self.compressed, self.by_rows = table is not whole, by_rows
        self.free, self.positive = table.free, table.positive
        self.lasso_penalty, self.ridge_penalty = lasso, ridge
        self.tilt = 0 if ridge or not lasso else TIE_BREAK / len(table.lasso)
        self.table_lasso = <double*>address(table.lasso)
        self.table_ridge = <double*>address(table.ridge)
        self.table_norms = <double*>address(table.norms)
        self.columns, self.size = <Py_ssize_t*>address(self.working_set), len(working_set)
        cdef Py_ssize_t size = self.size, n = self.rows.count, side = n if by_rows else size
        self.store = [np.empty(8 * size + 3 * n + side * (side + PANEL))]
        self.lasso = <double*>address(self.store[0])
        self.tilted, self.ridge = self.lasso + size, self.lasso + 2 * size
        self.norms, self.diagonal = self.lasso + 3 * size, self.lasso + 4 * size
        self.coef, self.gradient = self.lasso + 5 * size, self.lasso + 6 * size
        self.scale, self.fit = self.lasso + 7 * size, self.lasso + 8 * size
        self.residual, self.root_curvature = self.fit + n, self.fit + 2 * n
        self.matrix = self.fit + 3 * n
        self.panel = self.matrix + side * side

    def share(self, coef):
        """Expand at the full fit, for many folds to start from."""
        cdef double* values = <double*>address(coef)
        with nogil:
            self.expand(values, Held(NULL, 0))
        self.store.append(self.table.columns[self.working_set])
        self.gathered = <double*>address(self.store[1])

    cdef void expand(self, double* coef, Held held) noexcept nogil:
        """Expand the objective without some rows at `coef`, which runs over all columns."""
        cdef int i, j, n = self.rows.count
        cdef double wrong
        self.basic = self.late = self.firm = 0
        for j in range(self.size):
            i = self.columns[j]
            self.lasso[j] = self.lasso_penalty * self.table_lasso[i]
            self.tilted[j] = self.lasso[j] * (1 + self.tilt * i)
            self.ridge[j] = self.ridge_penalty * self.table_ridge[i]
            self.norms[j], self.coef[j] = self.table_norms[i], coef[i]
            if coef[i] != 0 or not is_bounded(self, j):
                self.swap(j, self.basic)
                self.basic += 1
        self.fits(1, self.coef, self.fit)
        find_residuals(&self.rows, self.fit, held, self.residual)
        for i in range(n):
            self.root_curvature[i] = 1
            if self.rows.logistic:
                wrong = fabs(self.residual[i] / self.rows.y[i])
                self.root_curvature[i] = sqrt(wrong * max(1 - wrong, LEAST_CURVATURE))
        for i in range(held.count):
            self.root_curvature[held.rows[i]] = 0
        if self.by_rows:
            self.sweep_by_rows()
        else:
            while not self.sweep_by_columns():
                pass
        self.correlate(1, self.residual, self.gradient)
        for j in range(self.size):
            self.gradient[j] += self.ridge[j] * self.coef[j]

    cdef void swap(self, int a, int b) noexcept nogil:
        cdef double* values = self.lasso
        self.columns[a], self.columns[b] = self.columns[b], self.columns[a]
        while values <= self.coef:
            values[a], values[b] = values[b], values[a]
            values += self.size

    cdef bint sweep_by_columns(self) noexcept nogil:
        """Form T. If a basic column depends on earlier ones, make it non-basic and fail."""
        cdef int i, first = 0, height, info = 0, n = self.rows.count
        cdef int size = self.size, k = self.basic, rest = size - k
        cdef Py_ssize_t j, step = size + 1
        cdef double* matrix = self.matrix
        cdef double* source
        cdef double one = 1
        memset(matrix, 0, sizeof(double) * size * size)
        while first < n:
            height = min(PANEL, n - first)
            for j in range(size):
                source = self.rows.columns + self.columns[j] * n + first
                for i in range(height):
                    self.panel[j * height + i] = source[i] * self.root_curvature[first + i]
            syrk(b"T", size, height, 1, self.panel, height, matrix, size)
            first += height
        for j in range(size):
            matrix[j * step] += self.ridge[j]
            self.diagonal[j] = matrix[j * step]
        dpotrf("L", &k, matrix, &size, &info)
        for j in range(k):
            if j == info - 1 or not matrix[j * step] ** 2 > DEPENDENT * self.diagonal[j]:
                self.basic -= 1
                self.swap(j, self.basic)
                return False
        if k and rest:
            dtrsm("R", "L", "T", "N", &rest, &k, &one, matrix, &size, matrix + k, &size)
            syrk(b"N", rest, k, -1, matrix + k, size, matrix + k * step, size)
            dtrsm("R", "L", "N", "N", &rest, &k, &one, matrix, &size, matrix + k, &size)
        dpotri("L", &k, matrix, &size, &info)
        self.firm = True
        for j in range(k):
            self.firm &= matrix[j * step] * self.diagonal[j] < FIRM
            for i in range(j, k):
                matrix[j * size + i] *= -1
        mirror(matrix, size)
        return True

    cdef void sweep_by_rows(self) noexcept nogil:
        """Form the inverse of K's Cholesky factor, times the roots of the curvatures.

        K⁻¹ itself would lose more digits. Basic columns with next to no ridge term become the
        `late` ones, which follow the basic ones and which each fold sweeps for itself.
        """
        cdef int i, width = 0, n = self.rows.count
        cdef Py_ssize_t j
        cdef double* target
        cdef double* source
        memset(self.matrix, 0, sizeof(double) * n * n)
        for j in range(self.size - 1, -1, -1):
            source, target = self.rows.columns + self.columns[j] * n, self.panel + width * n
            for i in range(n):
                target[i] = source[i] * self.root_curvature[i]
            self.diagonal[j] = dot(n, target, target) + self.ridge[j]
            if j < self.basic and self.diagonal[j] >= STIFF * self.ridge[j]:
                self.basic, self.late = self.basic - 1, self.late + 1
                self.swap(j, self.basic)
            elif j < self.basic:
                for i in range(n):
                    target[i] *= 1 / sqrt(self.ridge[j])
                width += 1
            if width == PANEL or j == 0:
                syrk(b"N", n, width, 1, self.panel, n, self.matrix, n)
                width = 0
        for j in range(self.size):
            self.scale[j] = 1 / self.ridge[j] if j < self.basic else 1
        for j in range(n):
            self.matrix[j * n + j] += 1
        factorise_cholesky(self.matrix, n)
        invert_triangle("L", self.matrix, n)
        for j in range(n):
            for i in range(j, n):
                self.matrix[j * n + i] *= self.root_curvature[j]

    cdef void fits(self, int count, double* coefs, double* out) noexcept nogil:
        """Multiply the columns by `count` vectors of coefficients."""
        cdef Py_ssize_t j, vector, n = self.rows.count, first = 0
        if self.gathered and self.basic:
            first = self.basic
            gemm(b"N", n, first, self.gathered, count, coefs, self.size, 0, out)
        else:
            memset(out, 0, sizeof(double) * n * count)
        for vector in range(count):
            for j in range(first, self.size):
                if coefs[j] != 0:
                    axpy(n, coefs[j], self.rows.columns + self.columns[j] * n, out + vector * n)
            coefs += self.size

    cdef void correlate(self, int count, double* residuals, double* out) noexcept nogil:
        """Multiply the columns' transpose by `count` vectors of residuals."""
        cdef Py_ssize_t j, vector, n = self.rows.count
        if self.gathered:
            gemm(b"T", n, self.size, self.gathered, count, residuals, n, 0, out)
            return
        for vector in range(count):
            for j in range(self.size):
                out[vector * self.size + j] = dot(
                    n, self.rows.columns + self.columns[j] * n, residuals + vector * n
                )

    cdef void multiply(self, int count, double* x, double* out, double* work) noexcept nogil:
        """Multiply T by `count` vectors that are 0 outside B. `work` holds n values for each."""
        cdef Py_ssize_t j, vector, _, size = self.size, n = self.rows.count
        if not self.by_rows:
            gemm(b"N", size, self.basic, self.matrix, count, x, size, 0, out)
            return
        for vector in range(count):
            for j in range(size):
                out[vector * size + j] = x[vector * size + j] * self.scale[j]
        self.fits(count, out, work)
        multiply_by_gram(n, self.matrix, count, work)
        self.correlate(count, work, out)
        for _ in range(count):
            for j in range(self.basic):
                out[j] = (out[j] - x[j]) * self.scale[j]
            x, out = x + size, out + size

    cdef void column(self, int j, double* out, double* work) noexcept nogil:
        """Return a column of T. `work` holds n values."""
        cdef Py_ssize_t i, n = self.rows.count
        if not self.by_rows:
            memcpy(out, self.matrix + <Py_ssize_t>j * self.size, sizeof(double) * self.size)
            return
        memcpy(work, self.rows.columns + self.columns[j] * n, sizeof(double) * n)
        multiply_by_gram(n, self.matrix, 1, work)
        self.correlate(1, work, out)
        for i in range(self.size):
            out[i] *= self.scale[i] * self.scale[j]
        out[j] += -self.scale[j] if j < self.basic else self.ridge[j]

    cdef void row(self, Py_ssize_t i, double* out) noexcept nogil:
        """Return a row of the whole table."""
        cdef int j
        for j in range(self.size):
            out[j] = self.all_rows.columns[self.columns[j] * self.all_rows.count + i]
