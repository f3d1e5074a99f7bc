"""`lolars fit` and `lolars demo`, against refits and against the library."""

import io
import json
import os
import re
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Lasso

from lolars import LassoALO, LassoLOO

from .samples import FEATURES, HEADER, YIELD, N, X, as_text, save, trial, with_column

FIT = ("fit", "trial.csv", "--target", "yield")
WEIGHTS = np.resize([1, 2, 0.5], N)
DATA = Path(os.environ.get("LOLARS_DATA", "")).resolve()
FIELDS = np.repeat(list("abcdef"), 4)


def coefficients(report):
    return np.array([report["coefficients"].get(name, 0.0) for name in FEATURES])


def test_held_out_predictions_match_refits(lolars):
    # Without the region's three indicators, which depend on each other, each refit is unique.
    report = json.loads(lolars(*FIT, "--drop", "région", "--json", "--held-out", "loo.csv").out)
    data = np.delete(X, [3, 4, 5], axis=1)
    data = data / data.std(axis=0)
    refit = Lasso(alpha=report["lambda"] / (N - 1), tol=1e-14, max_iter=100_000)
    expected = [
        refit.fit(np.delete(data, row, axis=0), np.delete(YIELD, row)).predict(data[[row]])[0]
        for row in range(N)
    ]
    held_out = pd.read_csv("loo.csv")
    assert report["coefficients"]
    assert report["lambda"] > 0
    assert list(held_out) == ["row", "observed", "prediction", "residual"]
    assert held_out["row"].tolist() == list(range(2, N + 2))
    np.testing.assert_allclose(held_out["prediction"], expected, atol=1e-8)
    np.testing.assert_allclose(held_out["residual"], YIELD - expected, atol=1e-8)
    assert report["loo_mse"] == pytest.approx(np.mean((YIELD - expected) ** 2))
    assert report["loo_r2"] == pytest.approx(1 - report["loo_mse"] / YIELD.var())


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("", {}),
        ("--no-standardize", {"standardize": False}),
        ("--no-intercept", {"fit_intercept": False}),
        ("--parameter t", {"parameter": "t"}),
        ("--select 1se", {"select": "1se"}),
        ("--select average", {"select": "average"}),
        ("--within 0.2", {"within": 0.2}),
        ("--max-features 2", {"max_features": 2}),
        ("--early-exit 0.01", {"early_exit": 0.01}),
        ("--positive --ridge 2", {"positive": True, "ridge": 2}),
        ("--low-memory --jobs 1", {"store_curve": False}),
        ("--unpenalized RÉGION area", {"penalty_factor": [1, 0, 1, 0, 0, 0, 1]}),
        ("--penalty-factor temp=3", {"penalty_factor": [1, 1, 3, 1, 1, 1, 1]}),
        ("--weights w", {"sample_weight": WEIGHTS}),
        ("--groups field", {"groups": FIELDS}),
        ("--alo", {}),
    ],
)
def test_flags_reach_the_library(lolars, flags, options):
    data = {name: options.pop(name) for name in ("sample_weight", "groups") if name in options}
    if data:
        save(Path("trial.csv"), with_column(trial(), flags.split()[1], *data.values()))
    estimator = LassoALO if flags == "--alo" else LassoLOO
    model = estimator(**{"standardize": True, **options}).fit(X, YIELD, **data)

    report = json.loads(lolars(*FIT, "--json", "--save", "model.json", *flags.split()).out)
    assert (report["n_rows"], report["n_features"]) == X.shape
    assert 0 not in report["coefficients"].values()
    np.testing.assert_allclose(coefficients(report), model.coef_, rtol=1e-8, atol=1e-12)
    np.testing.assert_allclose(
        [report[name] for name in ("lambda", "t", "loo_mse", "intercept")],
        [model.lambda_, model.t_, model.loo_mse_, model.intercept_],
        rtol=1e-8,
    )
    assert set(model.notes_) <= set(report["notes"])

    written = lolars("predict", "model.json", "trial.csv", "--interval", 0.8).out
    expected = np.column_stack([model.predict(X), model.predict_interval(X, 0.8)])
    np.testing.assert_allclose(pd.read_csv(io.StringIO(written)), expected, rtol=1e-8)


def test_report(lolars):
    save(Path("trial.csv"), "A title\n" + as_text(trial(target={0: "NA", 1: "NA", 10: 40})))
    model = LassoLOO(standardize=True).fit(X[2:], np.where(np.arange(N) == 10, 40, YIELD)[2:])
    result = lolars(*FIT)
    assert result.out.startswith(f"Read trial.csv: {N} rows, 7 columns.")
    assert 'Fitting "yield" on 7 features in 22 rows.' in result.out
    assert f"{model.loo_mse_:.6g}" in result.out
    assert f"{model.loo_r2_:.4f}" in result.out
    # The outlier is the eleventh plot, below a title and a header.
    assert re.search(r"line of the file.*\n  13 ", result.out)
    assert "counted from 0" not in result.out
    rows = re.findall(r".*\d% .*", result.out)
    effects = model.coef_ * X[2:].std(axis=0)
    expected = sorted(effects[effects != 0], key=abs, reverse=True)
    shown = [float(row.split()[-1]) for row in rows]
    np.testing.assert_allclose(shown[: len(expected)], expected, rtol=1e-3)
    assert not result.err


def test_library_refusal_names_the_line_of_the_file(lolars):
    save(Path("trial.csv"), with_column(trial(target={0: ""}), "hail", np.eye(N)[5]))
    message = lolars(*FIT, "--unpenalized", "hail", status=1).err
    assert "line 7" in message
    assert "hail" in message


def test_warning_names_flags_and_leaves_the_json_alone(lolars):
    wide = np.random.default_rng(0).normal(size=(12, 10))
    wide[:, 0] = wide[:, 1:].sum(axis=1)
    save(Path("wide.csv"), [["y", *(f"g{each}" for each in range(9))], *wide.tolist()])
    result = lolars("fit", "wide.csv", "--target", "y", "--alo", "--json")
    assert "without --alo" in json.loads(result.out)["warnings"][0]
    assert result.err.startswith("lolars: warning:")


def test_standard_input(lolars, monkeypatch):
    expected = lolars(*FIT, "--json").out
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(as_text(trial()).encode())))
    assert lolars("fit", "-", "--target", "yield", "--json").out == expected


def test_progress_bar_on_a_terminal_only(lolars, monkeypatch):
    assert "%|" not in lolars(*FIT).err
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "100%|" in lolars(*FIT).err


@pytest.mark.parametrize(
    ("name", "start", "flags"),
    [
        ("fit.png", b"\x89PNG", []),
        ("fit.SVG", b"<?xml", ["--panels", "curve", "--alo"]),
        ("fit.pdf", b"%PDF", ["--panels", "coefficients"]),
    ],
)
def test_plot(lolars, name, start, flags):
    save(Path("trial.csv"), [[HEADER[0], r"$\rain_{$", *HEADER[2:]], *trial()[1:]])
    assert f"Wrote {name}" in lolars(*FIT, "--plot", name, *flags).out
    assert Path(name).read_bytes().startswith(start)


def test_plot_names_lines_of_the_file(lolars):
    rows = trial(target={0: "", 10: 40})
    save(Path("trial.csv"), [[*HEADER[:3], "気温計", *HEADER[4:]], *rows[1:]])
    result = lolars(*FIT, "--plot", "fit.svg", "--panels", "coefficients", "residuals")
    assert "line 12" in Path("fit.svg").read_text(encoding="utf-8")
    assert result.err.count("warning") <= 1


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        ("fit trial.csv --target yeild", 1, 'Did you mean "yield"?'),
        ("fit absent.csv --target yield", 1, "Cannot read absent.csv"),
        ("fit . --target yield", 1, "Cannot read ."),
        ("fit trial.csv", 2, "--target"),
        ("fit trial.csv --taget yield", 2, "Did you mean --target?"),
        ("fit trial.csv --target rain mm", 2, 'spaces: --target "rain mm"'),
        ("fit --target rain mm trial.csv", 2, 'spaces: --target "rain mm"'),
        ("fit trial.csv --target yield --weights=rain mm", 2, 'spaces: --weights "rain mm"'),
        ("fit trial.csv --target yield --drop area rain mm", 1, 'spaces: --drop "rain mm"'),
        ("fit trial.csv --target yield --relax 2", 2, "auto, or a share"),
        ("fitt", 2, "invalid choice"),
        ("fit trial.csv --target yield --within -1", 2, "0 or more"),
        ("fit trial.csv --target yield --alo --groups plot", 2, "--alo cannot"),
        ("fit trial.csv --target yield --within 0.1 --select 1se", 2, "--select min"),
        ("fit trial.csv --target yield --plot fit.jpg", 2, ".png, .svg or .pdf"),
        ("fit trial.csv --target yield --encoding klingon", 1, "not a known encoding"),
        ("predict a b --interval 90", 2, "between 0 and 1"),
    ],
)
def test_error_is_one_line(lolars, words, status, message):
    result = lolars(*words.split(), status=status)
    assert not result.out
    assert result.err.startswith("lolars: error: ")
    assert message in result.err
    assert result.err.count("\n") == 1


def test_demo_gives_the_papers_table_2(lolars):
    shown = lolars("demo").out
    assert "lolars fit data.csv" in shown[-250:]
    lines = shown.partition("Local minima")[2].splitlines()[2:9]
    _, s, _, relative, active = np.array([line.split()[:5] for line in lines], dtype=float).T
    assert s.tolist() == [0.360, 0.442, 0.548, 0.597, 0.819, 0.860, 0.887]
    assert active.tolist() == [4, 6, 7, 8, 9, 10, 10]
    # The paper prints 0.50052 for the third, and its author's program gives 0.50051.
    assert relative.tolist() == [0.52952, 0.51180, 0.50051, 0.50058, 0.50090, 0.50182, 0.50178]


@pytest.mark.skipif("LOLARS_DATA" not in os.environ, reason="LOLARS_DATA is not set")
@pytest.mark.parametrize(
    ("name", "target", "drop", "shape", "error"),
    [
        ("diabetes.data", "Y", [], (442, 10), 2993.776257),
        ("prostate.data", "lpsa", ["train"], (97, 8), 0.5413156316),
        ("Hitters.csv", "Salary", [], (263, 19), 113791.9483),
        ("winequality-red.csv", "quality", [], (1599, 11), 0.4241731147),
        (
            "Concrete_Data.xls",
            "Concrete compressive strength(MPa, megapascals)",
            [],
            (1030, 8),
            109.6256288,
        ),
        ("Auto.data", "mpg", [], (392, 7), None),
        ("ENB2012_data.xlsx", "Y1", ["Y2"], (768, 8), None),
        ("AmesHousing.txt", "SalePrice", ["Order", "PID"], (2269, 300), None),
    ],
)
def test_published_files(lolars, name, target, drop, shape, error):
    path = DATA / "files" / name
    flags = ["--drop", *drop] if drop else []
    report = json.loads(lolars("fit", path, "--target", target, "--json", *flags).out)
    assert (report["n_rows"], report["n_features"]) == shape
    if error is None:
        assert report["loo_r2"] > 0.8
    else:
        assert report["loo_mse"] == pytest.approx(error, rel=1e-7)
