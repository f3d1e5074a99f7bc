"""docs/code.md leads to folders, files and definitions that exist."""

import re

from tests.support import ROOT

PAGE = (ROOT / "docs/code.md").read_text(encoding="utf-8")
SOURCE = ROOT / "src/lolars"


def test_every_folder_is_listed():
    listed = re.findall(r"^\| `(\S+)/` \|", PAGE, re.MULTILINE)
    packages = [*SOURCE.glob("*/__init__.py"), *SOURCE.glob("_engine/*/__init__.py")]
    assert {"_engine", *listed} == {file.parent.relative_to(SOURCE).as_posix() for file in packages}


def test_every_formula_is_where_the_page_says():
    rows = re.findall(r"^\| .* \| `(\S+\.\w+)` \| (.*) \|$", PAGE, re.MULTILINE)
    assert len(rows) > 40
    for file, names in rows:
        folder = SOURCE if file.startswith("_") else SOURCE / "_engine"
        code = (folder / file).read_text(encoding="utf-8")
        for name in re.findall(r"`(\w+)`", names):
            assert re.search(rf"(def [^=(\n]*|class )\b{name}[(:]", code), f"{name} in {file}"
