"""Output files: checked before the work, written whole or not at all, and never over an input."""

import csv
import io
import os
import secrets
import shutil
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from ._errors import CommandError
from ._reading.numbers import is_number
from ._text import clean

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
            if _is_stream(path):
                continue
            if os.path.exists(path):
                if any(os.path.samestat(os.stat(path), source) for source in sources):
                    raise CommandError(
                        f"{flag} {path} would overwrite an input. Give another name."
                    )
                if not os.access(path, os.W_OK):
                    raise CommandError(f"Cannot write {path}: it is read-only.")
            real = os.path.realpath(path)
            if (other := flags.setdefault(os.path.normcase(real), flag)) != flag:
                raise CommandError(f"{other} and {flag} name the same file, {path}.")
            if not os.path.isdir(os.path.dirname(real)):
                raise CommandError(f"Cannot write {path}: its folder does not exist.")
            with suppress(FileNotFoundError):
                os.stat(real)  # a name too long, a loop of links
            probe = _draft_beside(real)
            probe.touch(exist_ok=False)
            probe.unlink()


def write_outputs(contents: Mapping[str, bytes]) -> None:
    """Write every file under another name first, so that a failure leaves the old ones alone."""
    drafts: dict[str, Path] = {}
    try:
        for path, content in contents.items():
            with _writing(path):
                if _is_stream(path):
                    Path(path).write_bytes(content)
                    continue
                drafts[path] = _draft_beside(os.path.realpath(path))
                with open(drafts[path], "xb") as file:
                    with suppress(OSError):  # there may be no older file
                        shutil.copymode(path, drafts[path])
                    file.write(content)
                    file.flush()
                    os.fsync(file.fileno())
        for path, draft in drafts.items():
            with _writing(path):
                os.replace(draft, os.path.realpath(path))
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)


def _is_stream(path: str) -> bool:
    """A pipe or a device, which is written to and must not be replaced."""
    return os.path.exists(path) and not os.path.isfile(path)


def _draft_beside(path: str) -> Path:
    return Path(path).with_name(f".lolars-{secrets.token_hex(6)}.tmp")


@contextmanager
def _writing(path: str) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise CommandError(f"Cannot write {path}: {error.strerror}.") from None


def csv_bytes(columns: Sequence[tuple[str, Sequence[str] | Sequence[float]]]) -> bytes:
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
