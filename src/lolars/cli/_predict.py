"""`lolars predict`: one row out for each row in."""

import sys
from argparse import Namespace
from collections import defaultdict

import numpy as np

from ._coding import NA_LABELS, NO_LABEL, Column, encode, find_gaps
from ._errors import CommandError, UsageError, check_cells
from ._model_file import SavedModel, load_model
from ._outputs import check_outputs, csv_bytes, write_outputs
from ._reading import ReadOptions, Table, read_table
from ._reading.numbers import is_missing, parse
from ._terminal import show, show_notes
from ._text import counted, named, quoted

_UNSEEN = -1.0  # the code of a label that is none of the levels


def run(args: Namespace) -> None:
    if args.model == args.file == "-":
        raise UsageError("Only one of MODEL and FILE can be standard input.")
    output = None if args.output == "-" else args.output
    check_outputs({"--output": output}, [args.model, args.file])
    model = load_model(args.model)
    if args.interval and model.jackknife is None:
        raise CommandError(
            f"{args.model} was saved without the folds that --interval needs. "
            "They are left out by --no-intervals, and when they are too large."
        )
    args.na = [*model.missing_words, *args.na]
    names = [column.name for column in model.columns]
    table = read_table(args.file, ReadOptions.from_flags(args, names))
    kept = [table.require(name, "--keep", unnamed=True) for name in args.keep]

    notes: list[str] = []
    X, complete = _read_features(model, table, args, notes)
    results = {"prediction": X @ model.coef + model.intercept}
    if args.interval and model.jackknife is not None:
        results["lower"], results["upper"] = model.jackknife.interval(X, args.interval).T
        if np.isinf(results["upper"]).any():
            notes.append(f"The fit had too few rows for finite bounds at level {args.interval:g}.")
    content = csv_bytes(
        [(table.title(column), table.labels(column)) for column in kept]
        + [(name, np.where(complete, values, np.nan).tolist()) for name, values in results.items()]
    )

    if notes := [*table.notes, *table.warnings, *table.number_notes(), *notes]:
        show_notes(f"Read {table.source}: {counted(table.n_rows, 'row')}.", notes, sys.stderr)
    if output is None:
        sys.stdout.flush()
        sys.stdout.buffer.write(content)
    else:
        write_outputs({output: content})
        show(f"Wrote {counted(int(complete.sum()), 'prediction')} to {output}.", sys.stderr)


def _read_features(
    model: SavedModel, table: Table, args: Namespace, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """The table coded as in the fit, and whether each row gets a prediction."""
    check_cells(table.n_rows, len(model.coef), "Coded for this model, the table")
    selected = _selected(model, with_folds=bool(args.interval))
    needed = [each for each in model.columns if each.name in selected or not args.selected_only]
    positions = _match_columns(table, needed, selected)
    policy = args.missing or model.missing
    everywhere = np.ones(table.n_rows, dtype=bool)
    values = {each.name: _read_column(table, positions[each.name], each) for each in needed}
    by_position = {positions[name]: value for name, value in values.items()}
    # A row that gets no prediction anyway may hold a level that was dropped with it from the fit.
    wanted = everywhere
    if policy == "drop":
        wanted = ~find_gaps(table, by_position, everywhere, policy).rows
    for column in needed:
        if column.levels is not None:
            unseen = values[column.name] == _UNSEEN
            if rows := np.flatnonzero(unseen & wanted).tolist():
                notes.append(_unseen_note(table, positions[column.name], column, rows, args.unseen))
            values[column.name][unseen] = np.nan
    gaps = find_gaps(table, by_position, everywhere, policy)
    if gaps.counts and policy == "mean":
        cells = counted(gaps.counts.total(), "missing value")
        notes.append(f"Filled {cells} with the fit's mean: {gaps}.")
    elif gaps.counts:
        notes.append(
            f"Left the prediction empty in {counted(gaps.n_rows, 'row')} with a missing value, "
            f"first at {table.place(int(np.argmax(gaps.rows)))}: {gaps}. "
            "--missing mean fills the gaps."
        )
    unread = np.full(table.n_rows, np.nan)
    X = encode(
        model.columns, [values.get(each.name, unread) for each in model.columns], len(unread)
    )
    return X, everywhere if policy == "mean" else ~gaps.rows


def _selected(model: SavedModel, with_folds: bool) -> set[str]:
    """The columns on which the answer depends."""
    used = model.coef != 0
    if with_folds and model.jackknife is not None:
        used[model.jackknife.coefs.indices] = True
    owners = (column.name for column in model.columns for _ in column.features)
    return {name for name, is_used in zip(owners, used, strict=True) if is_used}


def _match_columns(table: Table, columns: list[Column], selected: set[str]) -> dict[str, int]:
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
    advice = table.suggest(absent[0], taken=found.values())
    if selected.isdisjoint(absent):
        advice += " The lasso chose none of what is absent, so --selected-only can do without."
    noun = "column" if len(absent) == 1 else "columns"
    raise CommandError(f"{table.source} lacks the model's {noun} {named(absent, 12)}. {advice}")


def _read_column(table: Table, position: int, column: Column) -> np.ndarray:
    """Numbers or level codes, with NaN for a missing value."""
    if column.levels is None:
        return table.numbers(position)
    labels = table.labels(position)
    exact = {level: float(index) for index, level in enumerate(column.levels)}
    similar = defaultdict(list)
    for level, code in exact.items():
        similar[_loosely(level)].append(code)
    numeric = all(isinstance(key, float) for key in similar)

    codes = {}
    for label in set(labels):
        if label in exact:
            codes[label] = exact[label]
        elif label in NO_LABEL or label in NA_LABELS or (numeric and is_missing(label)):
            codes[label] = np.nan
        else:
            matches = similar.get(_loosely(label), [])
            codes[label] = matches[0] if len(matches) == 1 else _UNSEEN
    return np.array([codes[label] for label in labels])


def _unseen_note(table: Table, position: int, column: Column, rows: list[int], policy: str) -> str:
    labels = table.labels(position)
    unseen = list(dict.fromkeys(labels[row] for row in rows))
    if policy == "missing":
        return f"Took as missing the new categories of {quoted(column.name)}: {named(unseen)}."
    others = f" Also new: {named(unseen[1:])}." if unseen[1:] else ""
    raise CommandError(
        f"{table.describe(rows[0], position)}, a category that the fit never saw. "
        f"It knows {named(column.levels or (), 10)}.{others} "
        "--unseen missing treats new categories as missing values."
    )


def _loosely(label: str) -> str | float:
    """What a level keeps when a spreadsheet saves it again: 020 becomes 20, and true TRUE."""
    number = parse(label, ".")
    return number[0] if number and abs(number[0]) < 2**53 else label.casefold()
