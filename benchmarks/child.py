"""Calling a function in a child process, which ends with all that it started. POSIX only."""

import multiprocessing
import os
import signal
import tempfile
import threading
import time
import traceback
from collections.abc import Callable, Mapping
from contextlib import suppress
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any

SET_UP_LIMIT = 120.0

_parent: Connection | None = None


class OutOfTime(Exception):
    """The child was stopped at the limit that it had set itself."""


class ChildFailed(Exception):
    """The child raised an exception, died, or hung before it set a limit."""


def allow(seconds: float) -> None:
    """In the child: ask to be stopped unless this is called again, or the call returns, in time."""
    assert _parent is not None
    _parent.send(("allow", seconds))


def call(
    function: Callable[..., Any],
    *arguments: Any,
    environment: Mapping[str, str] | None = None,
    fresh: bool = False,
) -> Any:
    """Return function(*arguments). Unless `fresh`, the child starts with scikit-learn imported."""
    multiprocessing.set_forkserver_preload(["sklearn.datasets", "sklearn.linear_model"])
    context: Any = multiprocessing.get_context("spawn" if fresh else "forkserver")
    ours, theirs = context.Pipe()
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch, ours:
        log = Path(scratch, "output")
        log.touch()
        process = context.Process(target=_serve, args=(theirs, log, dict(environment or {})))
        process.start()
        theirs.close()
        try:
            ours.send((function, arguments))
            return _await_result(ours)
        except (EOFError, ConnectionError):
            process.join(1)
            output = log.read_text(errors="replace")[-2000:]
            raise ChildFailed(f"{output}The child died with status {process.exitcode}.") from None
        finally:
            _end(process)


def _await_result(child: Connection) -> Any:
    limit = None
    while child.poll(SET_UP_LIMIT if limit is None else limit):
        kind, value = child.recv()
        if kind == "result":
            return value
        if kind == "error":
            raise ChildFailed(value)
        limit = value
    if limit is None:
        raise ChildFailed(f"The child was not ready after {SET_UP_LIMIT:g} s.")
    raise OutOfTime


def _end(process: BaseProcess) -> None:
    assert process.pid is not None
    # The gentler signal first, and a moment for joblib to remove its semaphores.
    for kind in signal.SIGTERM, signal.SIGKILL:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, kind)
        process.join(1)
        time.sleep(0.1)
    process.kill()
    process.join()


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os.killpg(os.getpid(), signal.SIGKILL)


def _serve(parent: Connection, log: Path, environment: dict[str, str]) -> None:
    global _parent
    _parent = parent
    # A process group of its own, so that one signal reaches bbai's, R's and joblib's workers.
    os.setsid()
    threading.Thread(target=_end_with_parent, daemon=True).start()
    # Thread pools then make unnamed semaphores, which cannot be left behind.
    multiprocessing.set_start_method("fork", force=True)
    with log.open("a") as output:
        os.dup2(output.fileno(), 1)
        os.dup2(output.fileno(), 2)
    scratch = tempfile.tempdir = str(log.parent)
    os.environ.update(environment, TMPDIR=scratch, JOBLIB_TEMP_FOLDER=scratch)
    try:
        function, arguments = parent.recv()
        parent.send(("result", function(*arguments)))
    except Exception:
        parent.send(("error", traceback.format_exc()))
    # Stay until ended, so that the group's number cannot pass to another process.
    signal.pause()
