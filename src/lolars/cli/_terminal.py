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


def line_width(stream: TextIO) -> int:
    return min(shutil.get_terminal_size().columns, 100) if stream.isatty() else 100


def show_paragraph(text: str, indent: str = "") -> None:
    width = line_width(sys.stdout)
    show(textwrap.fill(text, width, initial_indent=indent, subsequent_indent=indent))


def show_warning(text: object) -> None:
    if sys.stderr.isatty():
        sys.stderr.write("\r\x1b[K")  # a progress bar may have the line
    show_wrapped(f"lolars: warning: {text}", sys.stderr)


def show_wrapped(text: str, stream: TextIO | None = None, *, bullet: str = "") -> None:
    """Wrap between words on a terminal. Elsewhere a message stays one line, for `grep`."""
    stream = stream or sys.stdout
    if not stream.isatty():
        show(bullet + text, stream)
        return
    lines = textwrap.wrap(
        printable(text),
        line_width(stream),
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
