"""Output files: checked before the work, written whole or not at all, and never over an input."""

import csv
import io
import os
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress

import numpy as np

from .._runtime.files import draft_beside, is_stream, write_files
from ._errors import CommandError
from ._reading.numbers import is_number
from ._text import clean

Cells = tuple[str, Sequence[str] | Sequence[float]]
"""A column of output: its name and its values."""

_FORMULA_STARTS = tuple("=+-@＝＋－＠")


def check_outputs(outputs: Mapping[str, str | None], inputs: Iterable[str]) -> None:
    """`outputs` maps each flag to its path, if given."""
    sources = []
    for source in inputs:
        with suppress(OSError, ValueError):  # reading it will say what is wrong
            sources.append(os.fstat(sys.stdin.fileno()) if source == "-" else os.stat(source))
    flags: dict[str, str] = {}
    for flag, path in outputs.items():
        if path is None:
            continue
        if path in ("", "-"):
            raise CommandError(f"{flag} needs the name of a file.")
        with _writing(path):
            if os.path.isdir(path) or path.endswith(("/", os.sep)):
                raise CommandError(f"{flag} {path} is a folder. Give the name of a file.")
            exists = os.path.isfile(path)
            if exists and any(os.path.samestat(os.stat(path), source) for source in sources):
                raise CommandError(f"{flag} {path} would overwrite an input. Give another name.")
            if is_stream(path):
                continue
            if exists and not os.access(path, os.W_OK):
                raise CommandError(f"Cannot write {path}: it is read-only.")
            real = os.path.realpath(path)
            identity = os.path.normcase(real)
            if exists and (status := os.stat(real)).st_ino:  # hard links are one file too
                identity = f"{status.st_dev}:{status.st_ino}"
            if (other := flags.setdefault(identity, flag)) != flag:
                raise CommandError(f"{other} and {flag} name the same file, {path}.")
            if exists:
                continue
            if not os.path.isdir(os.path.dirname(real)):
                raise CommandError(f"Cannot write {path}: its folder does not exist.")
            with suppress(FileNotFoundError):
                os.stat(real)  # a name too long, a loop of links
            probe = draft_beside(real)
            probe.touch(exist_ok=False)
            probe.unlink()


def write_outputs(contents: Mapping[str, bytes]) -> None:
    with _writing(None):
        write_files(contents)


@contextmanager
def _writing(path: str | None) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise CommandError(f"Cannot write {path or error.filename}: {error.strerror}.") from None


def for_each_target(targets: Sequence[str], results: list[dict[str, np.ndarray]]) -> list[Cells]:
    """Name each target's columns of output. Several targets add their names to tell them apart."""
    return [
        (f"{name}_{target}" if len(targets) > 1 else name, values.tolist())
        for target, columns in zip(targets, results, strict=True)
        for name, values in columns.items()
    ]


def csv_bytes(columns: Sequence[Cells]) -> bytes:
    """UTF-8 CSV from names and their cells. NaN is an empty cell."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(_cell(name) for name, _ in columns)
    writer.writerows(zip(*(map(_cell, cells) for _, cells in columns), strict=True))
    return text.getvalue().encode()


def _cell(value: str | float) -> str:
    if not isinstance(value, str):
        return repr(value) if value == value else ""
    value = clean(value)
    # A spreadsheet would run these as formulas. The apostrophe is its mark for plain text.
    return f"'{value}" if value.startswith(_FORMULA_STARTS) and not is_number(value) else value
