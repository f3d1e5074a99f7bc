"""The documentation's code runs, and prints what the page shows."""

import inspect
import re

import matplotlib
import pytest

import lolars
from tests.support import ROOT, regression

PAGES = ["README.md", "docs/guide.md", "docs/reference.md", "docs/migrating.md"]


def blocks(page, language):
    text = (ROOT / page).read_text(encoding="utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```$", text, re.MULTILINE | re.DOTALL)


@pytest.mark.filterwarnings("error::lolars.LeverageWarning", "error::lolars.PrecisionWarning")
@pytest.mark.parametrize("page", PAGES)
def test_code_runs(page, tmp_path, monkeypatch, capsys):
    matplotlib.use("Agg")
    monkeypatch.chdir(tmp_path)
    code, names = blocks(page, "python"), {}
    assert code
    for block in code:
        exec(compile(block, page, "exec"), names)
    printed = capsys.readouterr().out
    # The README also shows what commands print.
    for shown in blocks(page, "text") if page != "README.md" else ():
        assert shown in printed


def test_the_reference_has_every_public_name():
    text = (ROOT / "docs/reference.md").read_text(encoding="utf-8")
    model = lolars.LassoLOO().fit(*regression())
    inherited = {"get_params", "set_params", "get_metadata_routing", "set_score_request"}
    names = {*lolars.__all__, *dir(model), *dir(model.curve_), *dir(model.path_)} - inherited
    missing = [name for name in names if name[0] != "_" and not re.search(rf"`{name}\b", text)]
    assert not missing
    for name, parameter in inspect.signature(lolars.LassoLOO).parameters.items():
        assert f"`{name}={parameter.default!r}`".replace("'", '"') in text
