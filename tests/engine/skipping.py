"""A fit that skips part of the curve must choose as one that computes all of it."""

import warnings

import numpy as np

from lolars import PrecisionWarning

from .audit import LIMIT, TOLERANCE, Tally, estimator, oracle_of
from .solvers import forcing

RULES = {
    "min": {},
    "1se": {"select": "1se"},
    "within": {"within": 0.05},
    "average": {"select": "average"},
    "max_features": {"max_features": 3},
}


def check_skipping(case, parameter, rule, **settings):
    """Fit with skipping forced and with none. Compare the choices, and the floor with the curve."""
    tally, oracle = Tally(), oracle_of(case)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PrecisionWarning if case.ill_conditioned else FutureWarning)
        with forcing("no skipping"):
            whole = _fit(case, parameter, **RULES[rule], **settings)
        with forcing("skipping"):
            quick = _fit(case, parameter, **RULES[rule], **settings)
            source, sign = quick._model.source, 1 if parameter == "t" else -1
            tally.counts["skipped"] = int(source.rest_seconds() > 0)
            knots = whole.curve_.breakpoints
            xs = np.append(knots, (knots[1:] + knots[:-1]) / 2)
            floor = source.floor(sign * xs)
            # Some skipped cells are computed on demand, out of order, before the rest.
            if whole.curve_.complete:
                for x in xs[-1], xs[len(knots) // 3]:
                    quick.curve_(x)
            low, high = quick.curve_.breakpoints[[0, -1]]
    inside = (low <= xs) & (xs <= high)
    xs, floor, scale = xs[inside], floor[inside], oracle.y_scale
    tolerance = 2 * (LIMIT if case.ill_conditioned else TOLERANCE)

    def agree(one, other):
        """Compare the roots of mean squares, which differ by no more than the errors do."""
        one, other = np.sqrt(np.maximum(one, 0)), np.sqrt(np.maximum(other, 0))
        # Near 0 a running sum's own rounding shows in the root.
        return np.abs(one - other) <= tolerance * (scale + one) + 1e-12 * empty / (
            one + other + 1e-300
        )

    empty, curve = max(whole.curve_(knots[-(sign < 0)]), scale**2), quick.curve_(xs)
    above = (floor > curve) & ~agree(floor, curve)
    assert not above.any(), f"floor {floor[above]} over curve {curve[above]} at {xs[above]}"
    if not (whole.curve_.complete and quick.curve_.complete):
        return tally  # precision ends a little earlier or later, as the folds' steps fall
    differ = ~agree(curve, whole.curve_(xs))
    assert not differ.any(), f"skipping changes the curve at {xs[differ][:3]}"
    assert agree(quick.loo_mse_, whole.loo_mse_), f"{rule}: {quick.loo_mse_}, not {whole.loo_mse_}"
    change = case.X @ (quick.coef_ - whole.coef_) + quick.intercept_ - whole.intercept_
    moved = np.sqrt(oracle.mean_square(change))
    assert moved <= np.sqrt(tolerance) * scale, (
        f"{rule}: the fit moves by {moved / scale:.3g} sd(y)"
    )
    tally.counts["choices compared"] += 1
    if rule == "min" and whole.lambda_ < 1e-3 * whole.path_.lambdas[0]:
        tally.counts["minima deep in the tail"] += 1
    return tally


def _fit(case, parameter, **settings):
    return estimator(case, parameter, **settings).fit(
        case.X, case.y, case.sample_weight, case.groups
    )
