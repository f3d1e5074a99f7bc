"""Writing files so that nothing is lost: not old content, an owner, a link or a log."""

import os
import secrets
import shutil
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

_MOST_LINKS = 40


def write_files(contents: Mapping[str, bytes]) -> None:
    """Write each path's content. An OSError has the path as its `filename`.

    Every file is first written under another name, so that a failure leaves the old ones alone. It
    then takes the old one's place, unless that would change more than the content.
    """
    drafts: dict[str, Path] = {}
    try:
        for path, content in contents.items():
            with _blaming(path):
                if not is_stream(path):
                    drafts[path] = draft_beside(path)
                    if not _write_draft(drafts[path], path, content):
                        drafts.pop(path).unlink(missing_ok=True)
        for path, content in contents.items():
            with _blaming(path):
                if is_stream(path):
                    _append(path, content)
                elif not (path in drafts and _renamed(drafts[path], path)):
                    _overwrite(path, content)
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)


def is_stream(path: str) -> bool:
    """Whether this is a pipe, a device, or whatever one of the process's descriptors leads to."""
    return os.path.exists(path) and (not os.path.isfile(path) or _descriptor(path) is not None)


def draft_beside(path: str) -> Path:
    return Path(os.path.realpath(path)).with_name(f".lolars-{secrets.token_hex(6)}.tmp")


def _descriptor(path: str) -> int | None:
    """Return the descriptor that a path such as /dev/fd/3 names, or that is redirected to it."""
    folders = {os.path.realpath(folder) for folder in ("/dev/fd", "/proc/thread-self/fd")}
    link = path
    for _ in range(_MOST_LINKS):
        folder, name = os.path.split(link)
        if name.isdecimal() and os.path.realpath(folder) in folders:
            return int(name)
        if not os.path.islink(link):
            break
        link = os.path.join(folder, os.readlink(link))
    for standard in 1, 2:
        with suppress(OSError):
            if os.path.isfile(path) and os.path.samestat(os.stat(path), os.fstat(standard)):
                return standard
    return None


def _append(path: str, content: bytes) -> None:
    """Go on from where the stream stands. Opening its file anew would empty it."""
    descriptor = _descriptor(path)
    for stream in filter(None, (sys.stdout, sys.stderr)):
        stream.flush()
    with open(path if descriptor is None else os.dup(descriptor), "wb") as file:
        file.write(content)


def _write_draft(draft: Path, path: str, content: bytes) -> bool:
    """Return whether the draft can stand in for the file in all but its content."""
    old = os.stat(path) if os.path.exists(path) else None
    if old is not None:
        os.close(os.open(path, os.O_WRONLY))  # a rename would not ask
        if old.st_nlink > 1:
            return False
    try:
        draft.touch(0o666 if old is None else 0o600, exist_ok=False)
        if old is not None:
            new = draft.stat()
            if (new.st_uid, new.st_gid) != (old.st_uid, old.st_gid):
                os.chown(draft, old.st_uid, old.st_gid)
            shutil.copystat(path, draft)
    except OSError:
        if old is None:
            raise
        return False
    with open(draft, "wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    return True


def _renamed(draft: Path, path: str) -> bool:
    try:
        os.replace(draft, os.path.realpath(path))
    except OSError:
        if not os.path.exists(path):
            raise
        return False  # as for a file that is mounted on its own
    return True


def _overwrite(path: str, content: bytes) -> None:
    """Write in place. What lies past the old end goes first, so a full disk spoils nothing."""
    with open(path, "r+b", buffering=0) as file:
        size = file.seek(0, os.SEEK_END)

        def write(part: bytes) -> None:
            rest = memoryview(part)
            while rest:
                rest = rest[file.write(rest) :]
            os.fsync(file.fileno())

        try:
            write(content[size:])
        except BaseException:
            file.truncate(size)
            raise
        file.seek(0)
        write(content[:size])
        file.truncate(len(content))


@contextmanager
def _blaming(path: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror, path) from None
