"""The scripts behind docs/selection.md, run small."""

import re
import runpy
import sys

import numpy as np
import pytest

from lolars import LassoLOO, lasso_path
from tests.support import ROOT, regression


@pytest.fixture
def run_script(monkeypatch, capsys):
    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *arguments, "--jobs", "1"])
        runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")
        return capsys.readouterr().out

    return run


def column(text, rule):
    return [float(value) for value in re.findall(rf"^  {rule}  +(\S+) ±", text, re.MULTILINE)]


def test_selection_study(run_script):
    text = run_script("selection_study.py", "11", "--design", "Simulation O")
    for rule in "min", "1se", "LassoCV":
        (excess,) = column(text, rule)
        assert 0 < excess < 1
    assert len(column(text, "average")) == 1


def test_tuning_tries_each_constant_and_puts_the_usual_one_back(run_script):
    before = LassoLOO(select="average").fit(*regression()).loo_mse_
    text = run_script("selection_study.py", "2", "--tune", "--design", "40 x 30")
    assert len(set(column(text, r"c = \d+"))) > 4
    assert LassoLOO(select="average").fit(*regression()).loo_mse_ == before


def test_the_studys_oracle_is_the_best_model_on_the_path():
    study = runpy.run_path(str(ROOT / "examples/selection_study.py"))
    X, y, beta, covariance, _ = study["TESTING"][2].draw(np.random.default_rng(0))
    path = lasso_path(X, y)

    def error(coef, intercept):
        return (coef - beta) @ covariance @ (coef - beta) + intercept**2

    points = [path.at(t=t) for t in np.linspace(0, path.ts[-1], 2000)]
    least = min(error(point.coef, point.intercept) for point in points)
    assert least * 0.999 <= error(*study["oracle"](path, beta, covariance)) <= least


def test_interval_coverage(run_script):
    coverage = [float(c) for c in re.findall(r"(\S+) ±", run_script("interval_coverage.py", "2"))]
    assert len(coverage) == 12
    assert 85 < np.mean(coverage) < 97
