"""All that the plots need of a fitted estimator, which gives it by its `_view` method."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from .._engine.design.design import Floats
from .._problem.reduction import Problem
from .._select.source import CurveSource
from .curve import Curve


@dataclass(frozen=True, eq=False)
class Piecewise:
    """The lasso's path, and an error that is known at every point of it."""

    source: CurveSource
    curve: Curve | None
    norm: float
    """The chosen model's t."""
    standard_error: Callable[[Floats], Floats]
    """Of the curve, at values of its parameter."""
    residuals: Callable[[Floats], Floats] | None
    """The rows' held-out errors at values of the parameter, if the folds are the user's rows."""
    relax: float = 0.0
    averaged: bool = False


@dataclass(frozen=True, eq=False)
class Grid:
    """A curved path, and its error, at the penalties that were tried: from the largest down."""

    lambdas: Floats
    coefs: Any
    """Penalties x columns, dense or sparse, in the user's units."""
    errors: Floats
    """The held-out error where it is `exact`, a proved floor elsewhere, or NaN if neither."""
    exact: Any
    """Booleans."""
    standard_errors: Floats
    """Read only where the error is exact."""
    rest_seconds: float = math.inf
    """A guess at the time that `completed` takes."""
    completed: "Callable[[], Grid] | None" = None
    """Returns the grid with its floors replaced by exact errors."""


@dataclass(frozen=True, eq=False)
class View:
    problem: Problem
    """Of the user's own rows and columns. It gives their names, and the scale of the penalty."""
    path: Piecewise | Grid
    coef: Floats
    penalty: float
    error: float
    held_out: Floats | None
    """Each row's held-out prediction, or probability, if the folds are the user's rows."""
    error_name: str = "held-out mean squared error"
    setting: str = ""
    """What else was chosen, and holds along all of `path`, such as "l1 ratio 0.5"."""
    classes: tuple[object, object] | None = None
    """A classifier's labels. Then `problem.sample.y` is 0 or 1."""
