"""The options that define the problem, checked against the data."""

from collections.abc import Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack, solve_triangular

from .._engine.design.design import Floats
from .validation import Sample, check_amount, check_flag, is_integer

_DOUBTFUL = 1e-8  # a reciprocal condition number


@dataclass(eq=False)
class Options:
    fit_intercept: bool
    factors: Floats | None
    matrix: Floats | None
    standardize: bool
    positive: bool
    ridge: float


def check_options(
    sample: Sample,
    *,
    fit_intercept: Any,
    penalty_factor: Any,
    penalty_matrix: Any,
    standardize: Any,
    positive: Any,
    ridge: Any,
) -> Options:
    options = Options(
        check_flag(fit_intercept, "fit_intercept"),
        None if penalty_factor is None else _check_factors(penalty_factor, sample),
        None if penalty_matrix is None else _check_matrix(penalty_matrix, sample.X.shape[1]),
        check_flag(standardize, "standardize"),
        check_flag(positive, "positive"),
        check_amount(ridge, "ridge"),
    )
    clashes = {
        "penalty_factor": options.factors is not None,
        "positive": options.positive,
        "ridge": options.ridge > 0,
    }
    for name, given in clashes.items():
        if given and options.matrix is not None:
            raise ValueError(
                f"penalty_matrix and {name} cannot be combined: {name} applies to each penalised "
                "coefficient, and penalty_matrix penalises combinations of them."
            )
    return options


def _check_factors(given: Any, sample: Sample) -> Floats:
    p = sample.X.shape[1]
    if hasattr(given, "to_dict"):
        # A pandas Series is matched by label, unless all it has is the default index.
        labelled = given.to_dict()
        if list(labelled) != list(range(p)) or set(labelled) == set(sample.labels):
            given = labelled
    if isinstance(given, Mapping):
        values: Any = [1.0] * p
        places = {name: place for place, name in enumerate(sample.labels)}
        for key, factor in given.items():
            values[_find_column(key, places, p)] = factor
        given = values
    try:
        factors = np.array(given, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"penalty_factor must hold numbers: {error}") from error
    if factors.shape != (p,):
        raise ValueError(
            f"penalty_factor must have one value for each of the {p} columns, "
            f"but has shape {factors.shape}."
        )
    if not (factors >= 0).all():
        column = int(np.argmin(factors >= 0))
        raise ValueError(
            f"penalty_factor must not be negative or NaN, "
            f"but is {factors[column]} for column {sample.name(column)}."
        )
    return factors


def _find_column(key: Any, places: dict[Any, int], p: int) -> int:
    if key in places:
        return places[key]
    if is_integer(key) and 0 <= key < p and not any(map(is_integer, places)):
        return int(key)
    if not places:
        raise ValueError(f"penalty_factor names the column {key!r}, but X has no column names.")
    close = get_close_matches(str(key), map(str, places), 1)
    hint = "".join(f" Did you mean {name!r}?" for name in close)
    raise ValueError(f"penalty_factor names the column {key!r}, which X does not have.{hint}")


def _check_matrix(given: Any, p: int) -> Floats:
    try:
        matrix = np.array(given.toarray() if sparse.issparse(given) else given, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"penalty_matrix must hold numbers: {error}") from error
    if matrix.ndim != 2 or matrix.shape[1] != p or len(matrix) == 0:
        raise ValueError(
            f"penalty_matrix must have at least one row and {p} columns, as X does, "
            f"but has shape {matrix.shape}."
        )
    if not np.isfinite(matrix).all():
        raise ValueError("penalty_matrix contains NaN or infinity.")
    return matrix


def change_of_variables(matrix: Floats) -> Floats:
    """Return a square C with D C = [I 0]: with β = Cθ, the penalty is on θ's first entries."""
    lengths = np.linalg.norm(matrix, axis=1)
    lengths[lengths == 0] = 1
    rows, unit = len(matrix), matrix / lengths[:, None]
    q, r = np.linalg.qr(unit.T, mode="complete")
    # Singular values cost several times as much, so they are found only if the rank is in doubt.
    doubtful = rows > len(q) or lapack.dtrcon(r[:rows])[0] < _DOUBTFUL
    if doubtful and (rank := np.linalg.matrix_rank(unit)) < rows:
        raise ValueError(
            f"penalty_matrix must have full row rank, but its {rows} rows have rank {rank}. "
            "Penalties with dependent rows, such as the fused lasso on a grid, are not supported."
        )
    q[:, :rows] = solve_triangular(r[:rows], q[:, :rows].T).T / lengths
    return q
