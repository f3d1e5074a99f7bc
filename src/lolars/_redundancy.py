"""Finding the columns that a model can do without."""

import numpy as np

from ._engine.design import Floats, Indices, new_columns
from ._engine.kernels import compiled

# Any fixed vector without structure would do: it only proposes pairs, which are then compared.
_PROBE = np.random.default_rng(0).uniform(-1, 1, 1021)


def later_copies(columns: Floats, noise: Floats, usable: Indices, signed: bool) -> list[int]:
    """List the usable columns that repeat an earlier one (or its negative, unless `signed`)."""
    probe = np.resize(_PROBE, columns.shape[1])
    prints = (columns @ probe)[usable]
    keys = prints if signed else np.abs(prints)
    order = np.argsort(keys)
    blur = 4 * noise[usable[order]]
    close = np.diff(keys[order]) <= np.minimum(blur[1:], blur[:-1])
    if not close.any():
        return []
    edges = np.flatnonzero(np.diff(close, prepend=False, append=False)).reshape(-1, 2)
    copies: list[int] = []
    for first, last in edges.tolist():
        places = np.sort(order[first : last + 1])
        group, signs = usable[places], np.copysign(1, prints[places])
        while len(group) > 1:
            gaps = columns[group[1:]] - np.outer(signs[1:] * signs[0], columns[group[0]])
            same = np.linalg.norm(gaps, axis=1) <= np.minimum(noise[group[1:]], noise[group[0]])
            copies += group[1:][same].tolist()
            group, signs = group[1:][~same], signs[1:][~same]
    return copies


def independent_basis(columns: Floats, noise: Floats) -> tuple[Floats, Floats, list[int]]:
    """Orthonormalise columns in order, passing over those in the span of earlier ones.

    Returns the basis, the matrix that turns coordinates in it into coefficients of the columns
    that were kept, and which those are.
    """
    basis = new_columns(*columns.shape)
    inverse = np.zeros((len(columns), len(columns)))
    kept: list[int] = []
    for index, column in enumerate(columns):
        size = len(kept)
        basis[size] = column
        shares, _, (length,) = compiled.project_out(basis[size : size + 1], basis[:size])
        coef = shares[0] @ inverse[:size, :size]
        if length > noise[index] + np.abs(coef) @ noise[kept]:
            basis[size] /= length
            inverse[size, :size], inverse[size, size] = -coef / length, 1 / length
            kept.append(index)
    return basis[: len(kept)], inverse[: len(kept), : len(kept)], kept
