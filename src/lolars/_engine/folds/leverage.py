"""Rows without which the active columns are nearly dependent, but not exactly.

On an anchor such a column's correlation looks like rounding, and the fold reaches λ = 0 without
it, however much it would change the prediction.
"""

import numpy as np
from scipy.linalg import cho_solve, solve_triangular

from ..design.data import Data
from ..design.design import Floats, Indices
from ..native.tolerances import ACCURACY, DELICATE, ROUNDING
from ..path.qr import ActiveQR
from ..path.trace import SIZE, Signs
from .blocks import COUNT, PENALTY
from .plan import Cuts, Window


def doubtful_ends(
    data: Data, cuts: Cuts, window: Window, folds: Indices, table: Floats, signs: Floats
) -> Indices:
    """Find the places of the folds that have reached λ = 0 without a column which may matter.

    `table` and `signs` are those of a `Block` at the window's end.
    """
    size = cuts.trace.knots.item(cuts.segments[-1], SIZE)
    if data.design.has_ridge or not 0 < size < data.design.rows - len(data.basis):
        return folds[:0]
    at_end = cuts.penalties[-1] == window.penalties[1] == 0
    # There, a fold that does not differ from the full path lacks none of its columns.
    in_question = table[COUNT] > 0 if at_end else table[COUNT] >= 0
    ended = ((table[PENALTY] == 0) & in_question).nonzero()[0]
    if cuts.penalties[-1] > 0:
        return ended  # which columns the full path would end with is not known
    if at_end and len(ended):
        counts, offsets = table[COUNT:, ended].astype(np.intp) // 2
        dropped = np.append(0, signs[1::2] == 0).cumsum()
        ended = ended[dropped[offsets + counts] > dropped[offsets]]
    if not len(ended):
        return ended
    # If a few columns fit y exactly, the path ends without others that its folds may keep.
    end, sizes = cuts.segments[-1], cuts.trace.knots[:, SIZE]
    segments = {end, end - int(sizes[end::-1].argmax())}
    found = [nearly_spanned(data, cuts.trace.signs_on(each), folds[ended]) for each in segments]
    return folds.searchsorted(np.unique(np.concatenate(found)))


def nearly_spanned(data: Data, signs: Signs, rows: Indices) -> Indices:
    """Return those rows whose unit vectors are near the active span, but further than rounding.

    One less the leverage is the square of that distance, and has lost it. If the columns are nearly
    dependent as they are, return all the rows.
    """
    factor, design = ActiveQR(data.reduced.matrix), data.design
    factor.move_to(signs)
    active, lower, gains = factor.snapshot()
    shares = solve_triangular(lower, np.diag(design.scales[0, active]), lower=True)
    # A correlation of mere rounding moves the error by this much, over the squared distance.
    doubt = ROUNDING * np.linalg.norm(shares, axis=0).max() / ACCURACY
    if doubt > 1:
        return rows
    scores = solve_triangular(lower, design.columns[active[:, None], rows], lower=True)
    rows = rows[data.free[rows] - np.vecdot(scores.T, scores.T) < doubt]
    # Beside an all but exact fit, a column can be left out though it is far from rounding.
    if not len(rows) or gains @ gains > (1 - DELICATE**2) * design.y_norm**2:
        return rows
    columns = design.columns[active]
    rests, coefs = np.zeros((len(rows), columns.shape[1])), np.zeros((len(rows), len(active)))
    rests[np.arange(len(rows)), rows] = 1
    for _ in range(3):  # the seminormal equations, with refinement
        rests -= rests @ data.basis.T @ data.basis
        step = cho_solve((lower, True), columns @ rests.T, check_finite=False).T
        rests -= step @ columns
        coefs += step
    distances = np.linalg.norm(rests, axis=1)
    return rows[np.abs(coefs) @ design.scales[1, active] < distances]
