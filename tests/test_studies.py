"""The scripts behind docs/selection.md, run small."""

import re
import runpy
import sys

import numpy as np
import pytest

from benchmarks.designs import TESTING, TUNING
from benchmarks.sections import constants, rules
from benchmarks.settings import Settings
from lolars import LassoLOO, lasso_path
from tests.support import ROOT, regression


@pytest.fixture
def run_script(monkeypatch, capsys):
    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *arguments, "--jobs", "1"])
        runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")
        return capsys.readouterr().out

    return run


QUICK = Settings(True, [], 1, 1, None)


def ratios(table, column):
    return [float(row[table.columns.index(column)].split()[0]) for row in table.rows]


def test_the_study_of_the_rules(monkeypatch):
    monkeypatch.setattr(rules, "INSTANCES", 50)
    monkeypatch.setattr(rules, "TESTING", TESTING[2:4])
    errors = next(rules.run(QUICK))
    assert max(ratios(errors, rules.BEST)) <= 1 and ratios(errors, rules.SPARSE)[1] < 1
    assert len(errors.targets) == 4


def test_each_constant_is_tried_and_put_back(monkeypatch):
    monkeypatch.setattr(constants, "INSTANCES", 40)
    monkeypatch.setattr(constants, "TUNING", TUNING[:1])
    before = LassoLOO(relax="auto", select="average").fit(*regression()).loo_mse_
    (table,) = constants.run(QUICK)
    assert len(set(ratios(table, "geometric mean"))) > len(table.rows) / 2
    assert LassoLOO(relax="auto", select="average").fit(*regression()).loo_mse_ == before


def test_the_studys_best_model_is_the_best_on_the_path():
    instance = TESTING[2].draw(0)
    path = lasso_path(instance.X, instance.y)
    points = [path.at(t=t) for t in np.linspace(0, path.ts[-1], 2000)]
    least = min(instance.loss(point.coef, point.intercept) for point in points)
    assert least * 0.999 <= instance.loss(*instance.best_on(path)) <= least


def test_interval_coverage(run_script):
    coverage = [float(c) for c in re.findall(r"(\S+) ±", run_script("interval_coverage.py", "2"))]
    assert len(coverage) == 12
    assert 85 < np.mean(coverage) < 97
