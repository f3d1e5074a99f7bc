"""The engine picks its route by the data's shape. Each route meets plain and degenerate data."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from lolars._engine.native import AVAILABLE
from tests import generators
from tests.generators import SHAPES, add_options, make_case

from .audit import audit, both_modes

LARGER = [shape for shape in SHAPES if shape not in ("tiny", "small")]
DESIGNS = "correlated", "binary", "dependent_columns", "equal_but_for_one_row", "indicators"


def draw(design, shape, parameter):
    rng = np.random.default_rng(list(f"{design} {shape} {parameter}".encode()))
    case = make_case(rng, getattr(generators, design), shape)
    case.y = np.round(generators.response(rng, case.X, smooth=True), 9 * (design == "correlated"))
    return rng, case


@both_modes
@pytest.mark.parametrize("shape", LARGER)
@pytest.mark.parametrize("design", DESIGNS)
def test_each_shape(parameter, shape, design):
    audit(draw(design, shape, parameter)[1], parameter, folds=4, points=3, knots=10)


@both_modes
@pytest.mark.parametrize("shape", LARGER)
def test_each_shape_with_options(parameter, shape):
    rng, case = draw("gaussian", shape, parameter)
    add_options(rng, case, 0.6, grouped=False)
    assert audit(case, parameter, folds=3, points=3, knots=10)[0] is not None


@both_modes
@pytest.mark.parametrize("shape", LARGER)
@pytest.mark.parametrize("design", ["correlated", "indicators"])
def test_several_stages(parameter, shape, design):
    # Where it may exit early, the engine takes a few knots at a time and resumes every fold.
    case = draw(design, shape, parameter)[1]
    audit(case, parameter, folds=3, points=3, knots=6, early_exit=1e3, n_jobs=2)


@both_modes
@pytest.mark.parametrize("columns", [1, 6, 11, 16])
@pytest.mark.parametrize("design", ["correlated", "binary", "equal_but_for_one_row", "rescaled"])
def test_few_columns_with_an_outlying_row(parameter, columns, design):
    case = draw(design, (45, columns), parameter)[1]
    case.X[0] *= 300
    audit(case, parameter, points=3, knots=3)


@both_modes
@pytest.mark.parametrize(
    ("shape", "early_exit"), [((50, 560), None), ((400, 600), 0.01), ((100, 1300), 1e3)]
)
@pytest.mark.parametrize("design", ["correlated", "dependent_columns"])
def test_anchors_on_very_many_columns(parameter, shape, early_exit, design):
    # On the last shape the folds leave their anchors midway, for a walk each.
    case = draw(design, shape, parameter)[1]
    audit(case, parameter, folds=2, points=2, knots=6, early_exit=early_exit, n_jobs=2)


@both_modes
@pytest.mark.parametrize("shape", [(30, 8), (40, 320), (900, 40)])
@pytest.mark.parametrize("rows", [2, 10, "half"])
@pytest.mark.parametrize("design", ["correlated", "indicators"])
def test_groups(parameter, shape, rows, design):
    rng, case = draw(design, shape, parameter)
    case.groups = rng.permutation(shape[0]) // (shape[0] // 2 if rows == "half" else rows)
    audit(case, parameter, folds=3, points=3, knots=4, early_exit=1e3 if rows == 10 else None)


@both_modes
def test_groups_of_tall_data_that_take_whole_columns_with_them(parameter):
    rng, case = draw("gaussian", (3000, 40), parameter)
    case.groups = np.arange(3000) % 6
    case.X[:, :6] = np.eye(6)[case.groups]
    case.X[:, 6] *= case.groups == 1
    case.y += case.X[:, :7] @ rng.normal(size=7)
    audit(case, parameter, knots=10)


@pytest.mark.parametrize("build", AVAILABLE)
def test_each_build_of_the_kernels(build):
    code = (
        "from lolars._engine.native import BUILD\n"
        "from tests.engine.trials import SHAPES, draw_trial\n"
        "trials = [draw_trial(1, number, shape) for number, shape in enumerate(SHAPES)]\n"
        "trials += [draw_trial(2, number, 'tiny') for number in range(60)]\n"
        "print(BUILD, sum(trial.run().compared for trial in trials))"
    )
    done = subprocess.run(
        [sys.executable, "-c", code],
        env={**os.environ, "LOLARS_KERNELS": build},
        cwd=Path(__file__).parents[2],
        capture_output=True,
        encoding="utf-8",
        timeout=600,
    )
    assert done.returncode == 0, done.stderr
    used, compared = done.stdout.split()
    assert used == build
    assert int(compared) > 400
