"""Plots of a fitted model: its curve, its coefficients' paths and its held-out rows.

Each function draws on `ax`, or on a new pyplot figure, and returns the axes. Those that run along
the path take:

against : {"lambda", "t"}, optional
    The horizontal axis; by default the model's own parameter. The full data's path translates
    from one to the other.
log : bool, optional
    A logarithmic axis, linear in its last decade so that it reaches 0. By default for λ, and for
    t if the chosen one is under a twentieth of the largest.
xlim : (low, high), optional
    The range to draw, at full resolution. The vertical range then follows what lies in it.
"""

from ._coefficients import coefficients
from ._curve import curve
from ._rows import predictions, residuals

__all__ = ["coefficients", "curve", "predictions", "residuals"]
