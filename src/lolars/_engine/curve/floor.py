"""A lower bound on the curve, from the full path and some of the folds.

A fold's held-out loss is never less than the full fit's on the same rows. So for any set W of folds

    Σ e_i² ≥ Σ_{i in W} e_i² + Σ_{i not in W} r_i²

and a fold's *excess*, e² − r², is what walking it adds to the bound.
"""

import numpy as np

from ..design.design import Floats, Indices


def folds_needed(shares: Floats, wanted: float) -> Indices:
    """Name the fewest folds whose shares add up to `wanted`, or all; the largest come first."""
    order = np.argsort(-shares, kind="stable")
    return order[: int(shares[order].cumsum().searchsorted(wanted)) + 1]
