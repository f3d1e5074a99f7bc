"""Problems of the stress run on which the engine has been wrong, by their seed and number."""

import pytest

from tests.stress import draw_trial

PROBLEMS = {
    "an exchange of near copies moves the path within one knot": (0, 1340),
    "a long step in t between nearly dependent columns": (0, 1163),
    "large coefficients on an anchor": (0, 2344),
    "a fold's norm at a condition number of 1e8": (0, 1439),
    "a leverage near one and a huge held-out error": (0, 5661),
    "a window's end in t that lambda cannot resolve": (0, 9281),
    "a coefficient has the wrong sign by rounding at a knot": (0, 27624),
    "a short column counts in t though not in the fit": (0, 30650),
    "y is constant and there is no intercept": (0, 31103),
    "sound pivots together take a leverage near one": (0, 31152),
    "the two routes choose differently between near copies": (0, 94657),
    "a fold that all but interpolates": (1, 1101),
    "a leverage's rounding scales a large held-out error": (1, 24522),
    "steep breakpoints of tall data crowd near zero": (1, 160),
    "a wide fold with dependent columns near its end": (2, 38, "over 288 columns"),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_stress_problem(name):
    assert draw_trial(*PROBLEMS[name]).run().counts["equal to the refit"]
