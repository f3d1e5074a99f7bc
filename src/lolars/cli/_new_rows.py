"""Reading a table for a saved model: its columns are found and coded as the fit's were."""

import re
import shlex
from argparse import Namespace
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._results.columns import UNSEEN, Column, encode
from .._results.model_file import ModelFile
from ._arguments import reading_flags, with_reading_flags
from ._coding import NA_LABELS, NO_LABEL, find_gaps
from ._errors import CommandError, check_cells
from ._reading import ReadOptions, Table, read_table
from ._reading.numbers import is_missing, parse
from ._text import counted, listed, named, quoted

_NUMBERED = re.compile(r"V(\d+)")


class NewRows(NamedTuple):
    table: Table
    X: np.ndarray
    complete: np.ndarray  # whether each row gets a prediction
    notes: list[str]


def read_new_rows(model: ModelFile, args: Namespace) -> NewRows:
    """Read with the flags given. If that fails, add those that the fit's file needed."""
    args.na = [*model.missing_words, *args.na]
    given = {flag.partition("=")[0] for flag in reading_flags(args)}
    flags = [flag for flag in model.reading if flag.partition("=")[0] not in given]
    shown = shlex.join(word for flag in flags for word in flag.split("=", 1))
    try:
        rows = _read(model, args)
    except CommandError as error:
        if flags and args.file != "-" and (rows_again := _read_again(model, args, flags)):
            rows_again.notes.insert(0, f"Read the file as the fit read its own, with {shown}.")
            return rows_again
        if flags and isinstance(error, _Unreadable):
            raise CommandError(f"{error} The fit read its file with {shown}.") from None
        raise
    if not args.header and _may_have_moved(model, rows.table):
        rows.notes.append(
            f"The fit's file had {model.width} columns, and this one has {len(rows.table.names)}. "
            "Columns are matched by number, so keep a place for the target."
        )
    if flags:
        rows.notes.append(f"The fit read its file with {shown}. Give that if this one is alike.")
    return rows


class _Unreadable(CommandError):
    """The table lacks the model's columns, or their numbers."""


def _read_again(model: ModelFile, args: Namespace, flags: list[str]) -> NewRows | None:
    try:
        rows = _read(model, with_reading_flags(args, flags))
    except _Unreadable:
        return None
    return None if "--no-header" in flags and _may_have_moved(model, rows.table) else rows


def _may_have_moved(model: ModelFile, table: Table) -> bool:
    """Whether columns known by their number would be others, in a file of another width."""
    names = [each.name for each in model.columns], [each.target for each in model.equations]
    columns, targets = ([_number_of(name) for name in part] for part in names)
    if model.width in (None, len(table.names)):
        return False
    return min(targets) < max(columns) or len(table.names) + len(targets) != model.width


def _number_of(name: str) -> int:
    return int(match[1]) if (match := _NUMBERED.fullmatch(name)) else 0


def _read(model: ModelFile, args: Namespace) -> NewRows:
    selected = _selected(model, with_folds=bool(args.interval))
    needed = [each for each in model.columns if each.name in selected or not args.selected_only]
    notes: list[str] = []
    try:
        expected = [column.name for column in model.columns]
        table = read_table(args.file, ReadOptions.from_flags(args, expected))
        check_cells(table.n_rows, len(model.features), "Coded for this model, the table")
        if not model.named and table.find("x0") is None and len(table.names) == len(expected):
            positions = {name: position for position, name in enumerate(expected)}
            notes.append("The model's columns have no names, so the file's are taken in order.")
        else:
            positions = _match_columns(model, table, needed, selected)
        values = {each.name: _read_column(table, positions[each.name], each) for each in needed}
    except CommandError as error:
        raise _Unreadable(str(error)) from None
    columns = {positions[column.name]: (column, values[column.name]) for column in needed}
    complete = _settle_gaps(table, columns, args.missing or model.missing, args.unseen, notes)
    unread = np.full(table.n_rows, np.nan)
    X = encode(
        model.columns, [values.get(each.name, unread) for each in model.columns], len(unread)
    )
    about_file = [*table.notes, *table.warnings, *table.number_notes()]
    return NewRows(table, X, complete, [*about_file, *notes])


def _settle_gaps(
    table: Table,
    columns: dict[int, tuple[Column, np.ndarray]],
    missing: str,
    unseen: str,
    notes: list[str],
) -> np.ndarray:
    """Return which rows get a prediction. New categories become NaN, or are refused."""
    everywhere = np.ones(table.n_rows, dtype=bool)
    gaps = find_gaps(
        table, {at: values for at, (_, values) in columns.items()}, everywhere, missing
    )
    # A row that gets no prediction anyway may hold a level that was dropped with it from the fit.
    wanted = everywhere if missing == "mean" else ~gaps.rows
    novel, names = ~everywhere, []
    for position, (column, values) in columns.items():
        if column.levels is not None and (new := values == UNSEEN).any():
            if (new & wanted).any() and (unseen == "error" or missing == "error"):
                raise _unseen_error(table, position, column, new & wanted)
            labels = dict.fromkeys(np.array(table.labels(position))[new].tolist())
            names.append(f"{named(labels, 2)} in {quoted(column.name)}")
            novel, values[new] = novel | new, np.nan
    categories = f"a category that the fit never saw ({listed(names, 2)})"
    if missing == "mean":
        if gaps.counts:
            cells = counted(gaps.counts.total(), "missing value")
            notes.append(f"Filled {cells} with the fit's mean: {gaps}.")
        if novel.any():
            rows = counted(int(novel.sum()), "row")
            notes.append(f"Used the known categories' shares in {rows} with {categories}.")
        return everywhere
    if gaps.counts:
        advice = "--missing mean fills the gaps."
        if novel.any():
            advice = "--missing mean --unseen missing predicts them."
        if both := int((novel & gaps.rows).sum()):
            advice = f"In {both:,} of them there is also {categories}. {advice}"
        notes.append(
            f"Left the prediction empty in {counted(gaps.n_rows, 'row')} with a missing value, "
            f"first at {table.place(int(np.argmax(gaps.rows)))}: {gaps}. {advice}"
        )
    if count := int((novel & wanted).sum()):
        notes.append(
            f"Left the prediction empty in {counted(count, 'row')} with {categories}. "
            "Add --missing mean to predict from the known categories' shares."
        )
    return np.asarray(wanted & ~novel)


def _unseen_error(table: Table, position: int, column: Column, rows: np.ndarray) -> CommandError:
    unseen = list(dict.fromkeys(np.array(table.labels(position))[rows].tolist()))
    others = f" Also new: {named(unseen[1:])}." if unseen[1:] else ""
    return CommandError(
        f"{table.describe(int(rows.argmax()), position)}, a category that the fit never saw. "
        f"It knows {named(column.levels or (), 10)}.{others} "
        "Give --unseen missing --missing mean to predict such rows from the known categories' "
        "shares, or --unseen missing --missing drop to leave their predictions empty."
    )


def _selected(model: ModelFile, with_folds: bool) -> set[str]:
    """The columns on which the answer depends."""
    used = np.any([each.coef for each in model.equations], axis=0)
    for each in model.equations:
        if with_folds and each.jackknife is not None:
            used[each.jackknife.coefs.indices] = True
    owners = (column.name for column in model.columns for _ in column.features)
    return {name for name, is_used in zip(owners, used, strict=True) if is_used}


def _match_columns(
    model: ModelFile, table: Table, columns: Sequence[Column], selected: set[str]
) -> dict[str, int]:
    found = {each.name: at for each in columns if (at := table.find(each.name)) is not None}
    # A model with both X and x must not read one column of the file twice.
    claims = defaultdict(list)
    for name, position in found.items():
        claims[position].append(name)
    found = {
        name: at for name, at in found.items() if len(claims[at]) == 1 or table.names[at] == name
    }
    absent = [column.name for column in columns if column.name not in found]
    if not absent:
        return found
    if not model.named:
        advice = (
            f"The model's columns have no names: give a file of just those {len(model.columns):,}, "
            "in order, or call them x0, x1 and so on."
        )
    elif not found and all(map(_number_of, absent)):
        advice = "If the file has no header, give --no-header, which names its columns so."
    else:
        advice = table.suggest(absent[0], taken=found.values())
    if selected.isdisjoint(absent):
        advice += " The lasso chose none of what is absent, so --selected-only can do without."
    noun = "column" if len(absent) == 1 else "columns"
    raise CommandError(f"{table.source} lacks the model's {noun} {named(absent, 12)}. {advice}")


def _read_column(table: Table, position: int, column: Column) -> np.ndarray:
    """Numbers or level codes, with NaN for a missing value."""
    if column.levels is None:
        return table.numbers(position, unit=column.unit)
    labels = table.labels(position)
    codes = column.codes(labels, _loosely)
    numeric = all(isinstance(_loosely(level), float) for level in column.levels)
    for label in codes.keys() - column.levels - set(column.unfitted_levels):
        if label in NO_LABEL or label in NA_LABELS or (numeric and is_missing(label)):
            codes[label] = np.nan
    return np.array([codes[label] for label in labels])


def _loosely(label: str) -> str | float:
    """What a level keeps when a spreadsheet saves it again: 020 becomes 20, and true TRUE."""
    number = parse(label, ".")
    if not (number and abs(number[0]) < 2**53):
        return label.casefold()
    # Model files of release 0.1.0 have Parquet's single-precision 0.1 as 0.10000000149011612.
    single = np.float32(number[0])
    return float(str(single)) if number[0] % 1 and float(single) == number[0] else number[0]
