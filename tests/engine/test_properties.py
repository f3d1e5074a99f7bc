"""Hypothesis searches small degenerate tables for one on which the engine and the oracle differ."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from tests.generators import Case

from .audit import audit

quick = settings(max_examples=50)
modes = st.sampled_from(["lambda", "t"])


@st.composite
def tables(draw, low=-2, high=2):
    n, p = draw(st.integers(2, 8)), draw(st.integers(1, 8))
    X = draw(arrays(int, (n, p), elements=st.integers(low, high), fill=st.nothing()))
    y = draw(arrays(int, n, elements=st.integers(-3, 3), fill=st.nothing()))
    options = {"fit_intercept": draw(st.booleans()), "positive": draw(st.integers(0, 3)) == 3}
    return Case(X.astype(float), y.astype(float), options=options)


@st.composite
def with_combinations(draw, shares):
    """Insert columns that combine two others, with one of these pairs of shares."""
    case = draw(tables())
    for _ in range(draw(st.integers(1, 3))):
        columns = st.integers(0, case.X.shape[1] - 1)
        column = case.X[:, [draw(columns), draw(columns)]] @ draw(st.sampled_from(shares))
        case.X = np.insert(case.X, draw(columns), column, axis=1)
    return case


@st.composite
def rescaled(draw):
    case = draw(tables())
    case.X *= 10.0 ** draw(arrays(int, case.X.shape[1], elements=st.integers(-6, 6)))
    case.y *= 10.0 ** draw(st.integers(-12, 12))
    return case


@quick
@given(tables(), modes)
def test_small_integers(case, parameter):
    audit(case, parameter, points=3)


@quick
@given(tables(0, 1), modes)
def test_zeros_and_ones(case, parameter):
    audit(case, parameter, points=3)


@quick
@given(with_combinations([(1, 0), (-1, 0), (2, 0)]), modes)
def test_repeated_columns(case, parameter):
    audit(case, parameter, points=3)


@quick
@given(with_combinations([(1, 1), (1, -1), (0.5, 0.5), (2, -1), (0.3, 0.7)]), modes)
def test_dependent_columns(case, parameter):
    audit(case, parameter, points=3)


@quick
@given(rescaled(), modes)
def test_rescaled(case, parameter):
    audit(case, parameter, points=3)
