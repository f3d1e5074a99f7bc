"""The flags that choose an estimator, against the library and through the model file."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from lolars import ElasticNetLOO, LassoGCV, LassoLOO, LogisticLOO, load
from lolars import save as save_model
from lolars._select.source import CurveSource
from lolars.cli import _fit
from lolars.cli._estimator import fit_estimators
from tests.support import regression

from .samples import FEATURES, TEMP, YIELD, N, X, save, trial, with_column

FIT = ("fit", "trial.csv", "--target", "yield")
OUTPUTS = ("--json", "--save", "m.json")
GOOD = np.median(YIELD) < YIELD
GRADED = trial(target=dict(enumerate(np.where(GOOD, "rich", "poor").tolist())))


def table(result):
    return pd.read_csv(io.StringIO(result.out))


def coefficients(report):
    return [report["coefficients"].get(name, 0.0) for name in FEATURES]


@pytest.mark.parametrize(
    ("flags", "make", "keys"),
    [
        ("--relax 0.5", lambda: LassoLOO(relax=0.5), ["relax", "loo_mse"]),
        ("--relax auto --gcv", lambda: LassoGCV(relax="auto"), ["relax", "gcv_mse"]),
        ("--gcv", LassoGCV, ["gcv_mse", "t"]),
        ("--l1-ratio 0.3", lambda: ElasticNetLOO(l1_ratio=0.3), ["l1_ratio", "loo_mse"]),
        (
            "--l1-ratio 0 1 --select 1se",
            lambda: ElasticNetLOO(l1_ratio=[0, 1], select="1se"),
            ["l1_ratio"],
        ),
    ],
)
def test_linear_models(lolars, flags, make, keys):
    model = make().set_params(standardize=True).fit(X, YIELD)
    report = json.loads(lolars(*FIT, *OUTPUTS, *flags.split()).out)
    assert_allclose(coefficients(report), model.coef_, rtol=1e-6, atol=1e-10)
    for key in "lambda", *keys:
        assert report[key] == pytest.approx(getattr(model, f"{key}_"), rel=1e-6)
    assert json.loads(Path("m.json").read_bytes())["format_version"] == 1
    assert_allclose(table(lolars("predict", "m.json", "trial.csv"))["prediction"], model.predict(X))
    assert_allclose(load("m.json").predict(pd.read_csv("trial.csv")), model.predict(X))
    assert f"{model.lambda_:.6g}" in lolars(*FIT, *flags.split()).out


def test_keys_that_do_not_apply_are_absent(lolars):
    report = json.loads(lolars(*FIT, "--json").out)
    assert report.keys().isdisjoint({"relax", "nested_mse", "l1_ratio", "loo_log_loss", "targets"})


def test_nested(lolars):
    nested = LassoLOO(standardize=True).fit(X, YIELD).nested()
    report = json.loads(lolars(*FIT, "--json", "--nested", "--held-out", "loo.csv").out)
    assert report["nested_mse"] == pytest.approx(nested.mse)
    assert_allclose(pd.read_csv("loo.csv")["nested_prediction"], nested.predictions)
    assert f"{nested.mse:.6g}" in lolars(*FIT, "--nested").out
    assert "--nested" in lolars(*FIT).out


def test_two_text_levels_are_binomial(lolars):
    save(Path("trial.csv"), GRADED)
    model = LogisticLOO(standardize=True).fit(X, np.where(GOOD, "rich", "poor"))
    report = json.loads(lolars(*FIT, *OUTPUTS, "--held-out", "loo.csv").out)
    assert (report["family"], report["classes"]) == ("binomial", ["poor", "rich"])
    assert report["loo_log_loss"] == pytest.approx(model.loo_log_loss_)
    assert report["coefficients"]
    held_out = pd.read_csv("loo.csv")
    assert_allclose(held_out["probability"], model.loo_probabilities_, rtol=1e-6)
    assert ((held_out["prediction"] == "rich") == (held_out["probability"] > 0.5)).all()
    assert ((held_out["observed"] == "rich") == GOOD).all()

    assert json.loads(Path("m.json").read_bytes())["format_version"] == 2
    save(Path("new.csv"), trial(temp={0: ""}))
    written = table(lolars("predict", "m.json", "new.csv"))
    assert list(written) == ["prediction", "probability"]
    assert written.iloc[0].isna().all()
    assert written["prediction"][1:].tolist() == model.predict(X)[1:].tolist()
    assert_allclose(written["probability"][1:], model.predict_proba(X)[1:, 1], rtol=1e-6)
    refusal = lolars("predict", "m.json", "new.csv", "--interval", 0.9, status=1).err
    assert "--family binomial" in refusal
    assert "log loss" in lolars(*FIT).out


def test_zeros_and_ones_stay_least_squares_with_a_note(lolars):
    save(Path("trial.csv"), trial(target=dict(enumerate(GOOD.astype(int).tolist()))))
    report = json.loads(lolars(*FIT, "--json").out)
    assert report["loo_mse"] == pytest.approx(LassoLOO(standardize=True).fit(X, GOOD).loo_mse_)
    assert "--family binomial" in " ".join(report["notes"])
    assert "--family binomial" not in lolars(*FIT, "--family", "gaussian").out
    assert "loo_log_loss" in lolars(*FIT, *OUTPUTS, "--family", "binomial").out
    lines = lolars("predict", "m.json", "trial.csv").out.split()[1:]
    assert {line.partition(",")[0] for line in lines} == {"0", "1"}


@pytest.mark.parametrize("high", [10, 10.5])
def test_any_two_numbers_can_be_classes(lolars, high):
    save(Path("trial.csv"), trial(target=dict(enumerate(np.where(GOOD, high, 9).tolist()))))
    report = json.loads(lolars(*FIT, "--json", "--family", "binomial").out)
    assert report["classes"] == [9, high]
    expected = LogisticLOO(standardize=True).fit(X, GOOD).coef_[0]
    assert_allclose(coefficients(report), expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("rows", "flags", "words"),
    [
        (trial(), "--family binomial", ["--family binomial needs two classes", "24 different"]),
        (GRADED, "--family gaussian", ["--family gaussian", "must be numbers"]),
        (GRADED, "--target temp", ["more than one --target"]),
        ([*GRADED, [*GRADED[1][:-1], "fair"]], "", ["two classes", '"fair" (1)']),
        (trial(target=lambda y: "top" if y == YIELD[4] else "low"), "", ["'top'", "line 6"]),
    ],
)
def test_targets_that_do_not_suit(lolars, rows, flags, words):
    save(Path("trial.csv"), rows)
    message = lolars(*FIT, *flags.split(), status=1).err
    assert all(word in message for word in words), message


@pytest.mark.parametrize("flags", [[], ["--l1-ratio", "0.5"]])
def test_several_targets_equal_their_own_fits(lolars, flags):
    second = np.where(np.arange(N) == 3, np.nan, TEMP - YIELD)
    save(Path("trial.csv"), with_column(trial(), "loss", second))
    both = (*FIT, "--target", "loss", *flags)
    report = json.loads(lolars(*both, *OUTPUTS, "--held-out", "loo.csv").out)
    assert 'Dropped 1 row with no value of "loss"' in " ".join(report["notes"])
    written = table(lolars("predict", "m.json", "trial.csv", "--interval", 0.8))
    kept = ~np.isnan(second)
    for name, y, result in zip(["yield", "loss"], [YIELD, second], report["targets"], strict=True):
        model = (ElasticNetLOO if flags else LassoLOO)(standardize=True).fit(X[kept], y[kept])
        assert result["target"] == name
        assert result["loo_mse"] == pytest.approx(model.loo_mse_)
        assert_allclose(pd.read_csv("loo.csv")[f"residual_{name}"], model.loo_residuals_, atol=1e-6)
        expected = np.column_stack([model.predict(X), model.predict_interval(X, 0.8)])
        assert_allclose(written.filter(like=name), expected, rtol=1e-6)
    assert lolars(*both).out.count('Target "') == 2


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("--gcv", "--groups plot"),
        ("--gcv", "--nested"),
        ("--gcv", "--alo"),
        ("--gcv", "--held-out loo.csv"),
        ("--relax 0.5", "--alo"),
        ("--relax 0.5", "--positive"),
        ("--relax auto", "--parameter t"),
        ("--relax 1", "--l1-ratio 0.5"),
        ("--l1-ratio 0", "--ridge 1"),
        ("--l1-ratio 0.5", "--select average"),
        ("--family binomial", "--early-exit 0"),
        ("--family binomial", "--target temp"),
        ("--plot a.png", "--low-memory"),
    ],
)
def test_flags_with_no_meaning_together_are_both_named(lolars, one, other):
    message = lolars(*FIT, *one.split(), *other.split(), status=2).err
    assert one.split()[0] in message
    assert other.split()[0] in message


def test_a_clash_with_a_binomial_target_names_the_target(lolars):
    save(Path("trial.csv"), GRADED)
    message = lolars(*FIT, "--gcv", status=2).err
    assert '--target "yield" has two classes' in message
    assert "--gcv" in message


@pytest.mark.parametrize(
    ("rows", "flags", "count"),
    [
        (trial(), "", 4),
        (trial(), "--gcv", 2),
        (GRADED, "", 3),
        (trial(), "--target temp --l1-ratio 0.5", 6),
    ],
)
def test_the_picture_has_the_panels_that_apply(lolars, monkeypatch, rows, flags, count):
    figures = []
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda it, *_, **__: figures.append(it))
    save(Path("trial.csv"), rows)
    lolars(*FIT, "--plot", "fit.png", *flags.split())
    titles = [axes.get_title() or axes.get_title("left") for axes in figures[0].axes]
    assert len([title for title in titles if "yield" in title or "temp" in title]) == count


@pytest.mark.parametrize("flags", ["--plot fit.svg --save m.json --held-out h.csv", "--select 1se"])
def test_the_far_end_of_the_curve_is_left_unwalked(lolars, monkeypatch, flags):
    rest_seconds = CurveSource.rest_seconds

    def slow(source, *limits):
        return 1e6 * rest_seconds(source, *limits)

    monkeypatch.setattr("lolars._engine.curve.planner.WORTH_A_ROUND", 0)
    monkeypatch.setattr(CurveSource, "rest_seconds", slow)
    data, y = regression(60, 60)
    pd.DataFrame(data).add_prefix("x").assign(y=y).to_csv("square.csv", index=False)
    models = []
    monkeypatch.setattr(
        _fit, "fit_estimators", lambda *a: models.extend(fit_estimators(*a)) or models
    )
    lolars("fit", "square.csv", "--target", "y", *flags.split())
    assert rest_seconds(models[0]._model.source) > 0


def test_the_command_opens_the_librarys_files(lolars):
    frame = pd.DataFrame(X, columns=FEATURES)
    frame.to_csv("coded.csv", index=False)
    for rows in frame, X:
        model = LassoLOO().fit(rows, YIELD)
        save_model(model, "m.json")
        result = lolars("predict", "m.json", "coded.csv", "--interval", 0.8)
        expected = np.column_stack([model.predict(rows), model.predict_interval(rows, 0.8)])
        assert_allclose(table(result), expected, rtol=1e-9)
        assert ("taken in order" in result.err) == (rows is X)
    frame.assign(y=YIELD).to_csv("coded.csv", index=False)
    assert "x0, x1" in lolars("predict", "m.json", "coded.csv", status=1).err
