"""Writing tables into the frames of a Markdown page."""

import re
from pathlib import Path


def fill(page: Path, title: str, text: str) -> None:
    """Replace what lies between `<!-- TITLE -->` and `<!-- end -->`, if the page has that frame."""
    frame = re.compile(rf"(<!-- {re.escape(title)} -->\n).*?(<!-- end -->)", re.DOTALL)
    old = page.read_text(encoding="utf-8")
    page.write_text(frame.sub(lambda found: f"{found[1]}{text}\n{found[2]}", old), encoding="utf-8")
