"""Everything that the command says goes through here, so no file can steer the terminal."""

import shutil
import sys
import textwrap
from collections.abc import Iterable
from typing import TextIO

from ._text import printable


def show(text: str = "", stream: TextIO | None = None) -> None:
    stream = stream or sys.stdout
    encoding = stream.encoding or "utf-8"
    print(printable(text).encode(encoding, "backslashreplace").decode(encoding), file=stream)
    stream.flush()


def show_wrapped(text: str, stream: TextIO | None = None, *, bullet: str = "") -> None:
    """Wrap between words on a terminal. Elsewhere a message stays one line, for `grep`."""
    stream = stream or sys.stdout
    if not stream.isatty():
        show(bullet + text, stream)
        return
    lines = textwrap.wrap(
        printable(text),
        min(shutil.get_terminal_size().columns, 100),
        initial_indent=bullet,
        subsequent_indent=" " * (len(bullet) or 2),
        break_long_words=False,
        break_on_hyphens=False,
    )
    show("\n".join(lines), stream)


def show_notes(heading: str, notes: Iterable[str], stream: TextIO | None = None) -> None:
    show_wrapped(heading, stream)
    for note in notes:
        show_wrapped(note, stream, bullet="  - ")
