"""The documentation's code runs and prints what the page shows, and its links and names hold."""

import inspect
import re

import matplotlib
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import ElasticNet, LogisticRegression, Ridge

import lolars
from tests.support import ROOT, regression

PAGES = [
    page.relative_to(ROOT).as_posix()
    for page in (ROOT / "README.md", ROOT / "benchmarks/README.md", *sorted(ROOT.glob("docs/*.md")))
]
ESTIMATORS = ["LassoLOO", "LassoALO", "LassoGCV", "ElasticNetLOO", "LogisticLOO"]
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def read(page):
    return (ROOT / page).read_text(encoding="utf-8")


def blocks(page, language):
    return [block for kind, block in FENCE.findall(read(page)) if kind == language]


@pytest.mark.filterwarnings(
    "error::lolars.LeverageWarning",
    "error::lolars.PrecisionWarning",
    "error::lolars.ExtrapolationWarning",
)
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")])
def test_code_runs(page, tmp_path, monkeypatch, capsys):
    matplotlib.use("Agg")
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in blocks(page, "python"):
        exec(compile(block, page, "exec"), names)
    printed = capsys.readouterr().out
    for shown in blocks(page, "text"):
        assert shown in printed


def anchors(page):
    headings = re.findall(r"^#+ (.*)", FENCE.sub("", read(page)), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES)
def test_links_resolve(page):
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", FENCE.sub("", read(page))):
        file, _, anchor = link.partition("#")
        target = (ROOT / page).parent / file if file else ROOT / page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_readme_leads_to_every_page():
    assert not [page for page in PAGES[2:] if f"({page})" not in read("README.md")]


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_the_reference_has_every_public_name(estimator):
    text, (X, y) = read("docs/reference.md"), regression()
    kind = getattr(lolars, estimator)
    model = kind().fit(X, y > np.median(y))
    parts = [getattr(model, name) for name in ("curve_", "path_") if hasattr(model, name)]
    inherited = {"get_params", "set_params", "get_metadata_routing", "set_score_request"}
    names = set(lolars.__all__).union(*map(dir, [model, *parts])) - inherited
    assert not [name for name in names if name[0] != "_" and not re.search(rf"`{name}\b", text)]
    for name, parameter in inspect.signature(kind).parameters.items():
        assert f"`{name}={parameter.default!r}`".replace("'", '"') in text


def test_the_migration_pages_calls_run(tmp_path):
    X, y = regression()
    names = {name: getattr(lolars, name) for name in ESTIMATORS} | {"lolars": lolars, "np": np}
    names |= {"X": X, "y": y, "Y": np.column_stack([y, -y]), "labels": y > np.median(y)}
    names |= {"model": lolars.LassoLOO().fit(X, y), "file": tmp_path / "model.json"}
    section = read("docs/migrating.md").split("## ")[1]
    calls = re.findall(r"^\| .* \| (`.*`) \|$", section, re.MULTILINE)
    assert len(calls) == section.count("\n| ") - 2 * section.count("\n| --- ") > 0
    for call in calls:
        exec(call.replace("`", ""), names)


def test_the_penalties_are_scikit_learns():
    X, y = regression()
    net = lolars.ElasticNetLOO().fit(X, y)
    ridge = lolars.ElasticNetLOO(l1_ratio=0).fit(X, y)
    logistic = lolars.LogisticLOO(l1_ratio=0).fit(X, y > np.median(y))
    for ours, theirs in (
        (net, ElasticNet(alpha=net.alpha_, l1_ratio=net.l1_ratio_, tol=1e-12).fit(X, y)),
        (ridge, Ridge(alpha=ridge.lambda_).fit(X, y)),
        (logistic, LogisticRegression(C=logistic.C_, tol=1e-10).fit(X, y > np.median(y))),
    ):
        assert_allclose(ours.coef_, theirs.coef_, atol=1e-5)
