"""The n x n form of a ridge term, built from the data at a point of the path; see ridge.pyx."""

import numpy as np
from scipy.linalg import lapack

from ..design.design import Design, Floats, Indices
from ..native.memory import new_columns
from ..native.tolerances import RIDGE_CONDITION


def ridge_form(
    design: Design, point: Floats, held: Indices | None
) -> tuple[Floats, Floats, float, float] | None:
    """Return the arguments of `RidgeHomotopy.take_over`, or None if P is ill-conditioned."""
    n, columns = design.rows, point[2::3].astype(np.intp)
    roots, basis = design.scales[2, columns], design.basis[:, :n]
    scaled = design.columns[columns, :n]
    scaled /= roots[:, None]
    matrix = scaled.T @ scaled + np.eye(n)
    trace, largest_of_inverse = np.trace(matrix), float(np.linalg.norm(matrix))
    # Any multiple of the unpenalised part gives the same P, and this one keeps the matrix round.
    matrix += trace / n * (basis.T @ basis)
    if held is not None:
        passengers = matrix[held]
        passengers[:, held] = matrix[held] = matrix[:, held] = 0
        matrix[held, held] = trace
    factor, failed = lapack.dpotrf(matrix)
    if failed:
        return None
    upper = lapack.dpotri(factor)[0]
    inverse = upper + np.triu(upper, 1).T
    kept = np.ones(n)
    if held is not None:
        kept[held] = 0
        inverse[held] = -passengers @ inverse
        inverse[held, held] = 1
    for column in basis:
        left = inverse @ column
        inverse -= np.outer(left, kept * left / (kept * left @ column))
    largest = min(float(np.linalg.norm(kept[:, None] * inverse)), 1.0)
    if not 0 < 2 * largest * largest_of_inverse <= RIDGE_CONDITION:
        return None
    pull = point[3::3] / roots
    by_columns, vectors, y = new_columns(n, n), new_columns(3, n), design.columns[-1, :n]
    # λ w can be far larger than the residual that is left of it, so refine that against the data.
    residuals, pulls = np.zeros((2, n)), np.outer([point[0], 0], pull)
    for _ in range(3):
        residuals += (y - (kept * residuals @ scaled.T - pulls) @ scaled - residuals) @ inverse.T
    by_columns[:, :n], vectors[:, :n] = inverse.T, [pull @ scaled, *residuals]
    return by_columns, vectors, largest, largest_of_inverse
