"""The `lolars` command.

    file -> table (_reading) -> kinds of column -> design -> estimator -> report, plots, model file

Only `main` is public. Each command loads its dependencies when it runs.
"""

import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module

from ._arguments import parse_arguments
from ._errors import CommandError
from ._terminal import show_warning, show_wrapped

__all__ = ["main"]

# As a shell reports a command that SIGINT or SIGPIPE ended.
_INTERRUPTED = 130
_BROKEN_PIPE = 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command with these arguments, or those of the process. Returns the exit status."""
    try:
        words = sys.argv[1:] if argv is None else argv
        args = parse_arguments(words)
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            import_module(f"._{args.command}", __name__).run(args)
        sys.stdout.flush()
    except CommandError as error:
        return _fail(str(error), error.exit_status)
    except KeyboardInterrupt:
        show_wrapped("lolars: interrupted.", sys.stderr)
        return _INTERRUPTED
    except BrokenPipeError:
        _abandon_stdout()
        return _BROKEN_PIPE
    except MemoryError as error:
        return _fail(f"Out of memory. {error}".strip())
    except OSError as error:
        _abandon_stdout()
        return _fail(f"{error}.")
    except Exception as error:
        if os.environ.get("LOLARS_TRACEBACK"):
            raise
        return _fail(
            f"Unexpected {type(error).__name__}: {error}. This is a bug in lolars. "
            "To report it, run again with LOLARS_TRACEBACK=1."
        )
    return 0


def _fail(message: str, status: int = 1) -> int:
    show_wrapped(f"lolars: error: {message}", sys.stderr)
    return status


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    show_warning(message)


def _abandon_stdout() -> None:
    """If output cannot be written, stop Python from trying again, noisily, as it exits."""
    try:
        sys.stdout.flush()
    except OSError:
        with suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
