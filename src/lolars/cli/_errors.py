"""The error that the command reports as one message, and the limits on input."""

MAX_BYTES = 2 * 1024**3
MAX_CELLS = 200_000_000


class CommandError(Exception):
    """Something that the user can put right. The message says what, and how."""

    exit_status = 1


class UsageError(CommandError):
    """The flags themselves are wrong."""

    exit_status = 2


def check_bytes(size: int, what: str) -> None:
    if size > MAX_BYTES:
        raise CommandError(
            f"{what} is larger than the limit of {MAX_BYTES / 1024**3:g} GiB. "
            "Fit data of this size from Python."
        )


def check_cells(rows: int, columns: int, what: str) -> None:
    if rows * columns > MAX_CELLS:
        raise CommandError(
            f"{what} spans {rows:,} rows by {columns:,} columns, more than the limit of "
            f"{MAX_CELLS:,} cells."
        )
