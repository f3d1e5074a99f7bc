"""An anchor: one active set of the full path, from which the folds depart.

With A the active columns, G = X_A'X_A, B = G⁻¹X_A'X_N and Z = X_N − X_A B (docs/method.md):

    T = [ G⁻¹   B   ]    v0 = [ −b  ]    v1 = [ G⁻¹s ]    V_i = [ G⁻¹x_iA ]
        [ B'  −Z'Z  ]         [ Z'y ]         [ B's  ]          [  −z_i   ]

All of it comes from X_A = Q R, never from G. Active columns are signed so that s = 1.
"""

from typing import Any

import numpy as np

from .design import Design, Floats, Indices, new_columns, padded
from .kernels import compiled
from .plan import Window

# With no more columns than this, computing all of T costs less than choosing.
_ALL_COLUMNS = 128
# A fold is expected to move a constraint by fewer standard deviations than this. Columns further
# from their bounds are computed only if some fold does ask for them.
_REACH = 7.0


class Anchor:
    def __init__(self, design: Design, window: Window, snapshot: tuple[Any, ...]) -> None:
        self.active, self._q, inverse, gain, residual = snapshot
        self._design = design
        p, stride = design.p, design.columns.shape[1]
        x, active = design.columns[:p], self.active
        signed = inverse * window.signs[active]
        direction = signed.sum(axis=1)

        # Row i's scores on Q times this give V_i, r0 and r1, but for their terms in x_i and y_i.
        self.row_map = np.empty((p + 2, len(active)))
        np.matmul(x, self._q[:, :stride].T, out=self.row_map[:p])
        self.row_map[active] = signed.T
        self.row_map[p], self.row_map[p + 1] = -gain, direction
        self.r_inverse = inverse

        self.lines = new_columns(3, p)
        self.lines[0, :p] = x @ residual[:stride]
        self.lines[0, active] = -gain @ signed
        self.lines[1, :p] = self.row_map[:p] @ direction
        self.lines[2, :p], self.lines[2, p:] = window.signs == 0, np.nan

        self._signed = signed
        self._active_scales = design.scales[:2, active].T
        self._residual_norm = float(np.sqrt(residual @ residual))
        self.conditioning = float((np.abs(inverse) @ self._active_scales[:, 0]).max(initial=0))

    def columns(self, which: Indices) -> Floats:
        """Return columns of T, each followed by three scales.

        For a unit of the column's unknown, they are how far the residual moves, how much
        Σ |β_j| ‖x_j‖ can change, and how much of the data's rounding that brings in.
        """
        design, q = self._design, self._q
        p, stride = design.p, design.columns.shape[1]
        inactive = self.lines[2, which]
        shares = self.row_map[which]
        moves = shares @ q
        moves[:, :stride] -= design.columns[which] * inactive[:, None]
        # Projecting twice keeps Z'Z accurate for columns that are close to the active span.
        moves -= ((moves @ q.T) * inactive[:, None]) @ q
        on_active = shares @ self._signed
        squares = np.einsum("ij,ij->i", moves, moves)
        if design.has_ridge:
            squares += inactive * design.scales[2, which] ** 2

        block = new_columns(len(which), padded(p) + 3)
        np.matmul(moves[:, :stride], design.columns[:p].T, out=block[:, :p])
        block[:, self.active] = on_active
        block[np.arange(len(which)), which] = (1 - 2 * inactive) * squares
        block[:, p : padded(p)] = 0
        block[:, padded(p)] = np.sqrt(squares)
        block[:, padded(p) + 1 : padded(p) + 3] = (
            np.abs(on_active) @ self._active_scales + (design.scales[:2, which] * inactive).T
        )
        return block

    def likely_columns(self, window: Window, rows: int) -> Indices:
        """Guess which columns some fold will use. A wrong guess costs only time."""
        p = self._design.p
        if p <= _ALL_COLUMNS:
            return np.arange(p)
        inactive = self.lines[2, :p]
        slack = np.full(p, np.inf)
        for penalty in window.penalties:
            v = self.lines[0, :p] + penalty * self.lines[1, :p]
            slack = np.minimum(slack, np.where(inactive, penalty - np.abs(v), -v))
        inside = np.einsum("ij,ij->i", self.row_map[:p], self.row_map[:p])
        squares = np.abs(inactive * self._design.scales[0, :p] ** 2 - inside)
        residual = np.hypot(
            self._residual_norm, window.penalties[1] * np.linalg.norm(self.row_map[p + 1])
        )
        typical_move = residual / max(rows - len(self.active), 1) * np.sqrt(squares)
        return np.flatnonzero(slack <= _REACH * typical_move)


def window_view(
    design: Design, window: Window, snapshot: tuple[Any, ...], rows: int, in_step: bool
) -> Any:
    """Build a window's anchor, in the form that the kernels read."""
    anchor = Anchor(design, window, snapshot)
    view = compiled.WindowView(anchor, window)
    view.load(anchor.likely_columns(window, rows))
    if in_step and not window.weight:
        view.schedule(window.events[:, 0].astype(np.intp), window.events[:, 1].copy())
    return view
