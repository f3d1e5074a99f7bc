"""From a table and the flags that name its columns to the arrays that the library fits."""

import math
from argparse import Namespace
from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np

from ._coding import NA_LABELS, NO_LABEL, Column, Feature, encode, find_gaps, level_codes
from ._errors import CommandError, check_cells
from ._kinds import Kinds, classify, is_numeric
from ._reading import Table
from ._reading.grid import as_slice
from ._reading.numbers import Numbers, is_missing
from ._sentinels import sentinel_warnings
from ._targets import Label, read_targets
from ._text import counted, listed, named, quoted


@dataclass(frozen=True)
class Design:
    targets: list[str]
    classes: tuple[Label, Label] | None  # of a binomial target, for which y is 0 or 1
    columns: list[Column]
    X: np.ndarray
    y: np.ndarray  # with a column for each target, if there are several
    weights: np.ndarray | None
    groups: np.ndarray | None
    penalty_factor: np.ndarray | None
    rows: np.ndarray  # the table's rows that are used
    places: np.ndarray  # where each of them is in the file...
    unit: str  # ...as a "line", a "row" or a "column"
    left_out: dict[str, str]  # column name to the reason
    notes: list[str]
    warnings: list[str]  # of what may well make the fit wrong

    @property
    def feature_names(self) -> list[str]:
        return [feature.name for column in self.columns for feature in column.features]


@dataclass(frozen=True)
class _Roles:
    """The columns that flags name, by position."""

    targets: list[int]
    weights: int | None
    groups: int | None
    dropped: list[int]
    categorical: set[int]
    factors: dict[int, float]


def build_design(table: Table, args: Namespace) -> Design:
    roles = _find_roles(table, args)
    taken = {*roles.targets, roles.weights, roles.groups, *roles.dropped}
    others = [column for column in range(len(table.names)) if column not in taken]
    targets = read_targets(table, roles.targets, args.family)
    kinds = classify(table, others, roles.categorical, args.text_na)
    kinds.left_out |= dict.fromkeys(roles.dropped, "--drop")
    extras = {}
    if roles.weights is not None:
        extras[roles.weights] = _read_weights(table, roles.weights)
    if roles.groups is not None:
        extras[roles.groups] = _group_gaps(table, roles.groups)

    # A constant column must not cost rows through its gaps, and dropping rows can make another.
    notes: list[str] = []
    known = targets.known_rows(notes)
    notes += targets.notes
    _leave_out_constants(kinds, np.flatnonzero(known), args.intercept)
    rows, blame = _choose_rows(table, known, kinds, extras, args.missing, notes)
    blame += Counter(dict(zip(targets.names, np.isnan(targets.values).sum(axis=0), strict=True)))
    warnings = list(table.warnings)
    if len(rows) < 0.8 * table.n_rows:
        warnings.append(_loss_warning(table, len(rows), blame, kinds))
    _leave_out_constants(kinds, rows, args.intercept)
    _check_predictors(table, kinds, roles)

    measured = roles.targets if targets.classes is None else []
    warnings += sentinel_warnings(table, [*measured, *kinds.numbers])

    coded = _code_columns(table, kinds, rows)
    columns = [column for column, _ in coded.values()]
    factors = [roles.factors.get(at, 1.0) for at, (each, _) in coded.items() for _ in each.features]
    check_cells(len(rows), len(factors), "With its categories coded, the table")
    as_read = not kinds.labels and not any(table.scan(at).has_gaps for at in kinds.numbers)
    X = table.block(rows, list(coded)) if as_read else None
    if X is None:
        X = encode(columns, [values for _, values in coded.values()], len(rows))
    left_out = {table.title(column): why for column, why in sorted(kinds.left_out.items())}
    return Design(
        targets=targets.names,
        classes=targets.classes,
        columns=columns,
        X=X,
        y=targets.values[rows, 0] if len(targets.names) == 1 else targets.values[rows],
        weights=None if roles.weights is None else extras[roles.weights][rows],
        groups=None if roles.groups is None else np.array(table.labels(roles.groups))[rows],
        penalty_factor=np.array(factors) if roles.factors else None,
        rows=rows,
        places=table.row_numbers()[rows],
        unit=table.unit,
        left_out=left_out,
        notes=[*_left_out_notes(left_out), *notes, *_coding_notes(columns), *kinds.notes],
        warnings=warnings,
    )


def _find_roles(table: Table, args: Namespace) -> _Roles:
    flags: dict[int, str] = {}

    def claim(name: str, flag: str) -> int:
        column = table.require(name, flag, unnamed=flag in ("--drop", "--groups"))
        if flags.setdefault(column, flag) != flag:
            raise CommandError(f"{quoted(name)} is named by both {flags[column]} and {flag}.")
        return column

    targets = list(dict.fromkeys(claim(name, "--target") for name in args.targets))
    weights = None if args.weights is None else claim(args.weights, "--weights")
    groups = None if args.groups is None else claim(args.groups, "--groups")
    dropped = [claim(name, "--drop") for name in args.drop]
    factors = {claim(name, "--penalty-factor"): factor for name, factor in args.penalty_factor}
    factors |= {claim(name, "--unpenalized"): 0.0 for name in args.unpenalized}
    # A category may have a penalty factor too.
    flags = {column: flag for column, flag in flags.items() if column not in factors}
    categorical = {claim(name, "--categorical") for name in args.categorical}
    return _Roles(targets, weights, groups, dropped, categorical, factors)


def _read_weights(table: Table, column: int) -> np.ndarray:
    weights = table.numbers(column)
    if (weights < 0).any():
        cell = table.describe(int(np.argmax(weights < 0)), column)
        raise CommandError(f"{cell}, but a weight cannot be negative.")
    return weights


def _group_gaps(table: Table, column: int) -> np.ndarray:
    """NaN for each row that names no group."""
    labels = table.labels(column)
    is_gap = is_missing if is_numeric(table, column) else NO_LABEL.__contains__
    gaps = set(filter(is_gap, set(labels)))
    return np.array([np.nan if label in gaps else 0.0 for label in labels])


def _leave_out_constants(kinds: Kinds, rows: np.ndarray, intercept: bool) -> None:
    constant = []
    span = as_slice(rows)
    for column, numbers in kinds.numbers.items():
        if len(rows) > 1 and abs(float(numbers[rows[0]]) - float(numbers[rows[1]])) > 0:
            continue
        values = numbers[span]
        least = np.fmin.reduce(values, initial=np.nan)
        # With no intercept, a column of ones is the user's own.
        if np.isnan(least) or (intercept and not (values > least).any()):
            constant.append(column)
    used = rows.tolist() if kinds.labels else []
    for column, labels in kinds.labels.items():
        if len({labels[row] for row in used} - {""}) < 2:
            constant.append(column)
    for column in constant:
        kinds.numbers.pop(column, None)
        kinds.labels.pop(column, None)
        kinds.left_out[column] = "one value only"


def _choose_rows(
    table: Table,
    known: np.ndarray,
    kinds: Kinds,
    extras: dict[int, np.ndarray],
    policy: str,
    notes: list[str],
) -> tuple[np.ndarray, Counter[str]]:
    """The rows to fit, and how many of the others each column has a gap in.

    `extras` are the weights and groups, for which no mean can stand in.
    """
    blame: Counter[str] = Counter()
    keep = known.copy()
    if (gaps := find_gaps(table, extras, keep, policy)).counts:
        notes.append(f"Dropped {counted(gaps.n_rows, 'row')} with no weight or group: {gaps}.")
        keep &= ~gaps.rows
        blame += gaps.counts

    values = {at: each for at, each in kinds.numbers.items() if table.scan(at).has_gaps} | {
        column: np.array([0.0 if label else np.nan for label in labels])
        for column, labels in kinds.labels.items()
    }
    if (gaps := find_gaps(table, values, keep, policy)).counts:
        if policy == "mean":
            cells = counted(gaps.counts.total(), "missing value")
            notes.append(f"Filled {cells} with the column's mean: {gaps}.")
        else:
            keep &= ~gaps.rows
            blame += gaps.counts
            notes.append(
                f"Dropped {counted(gaps.n_rows, 'row')} with a missing predictor: {gaps}. "
                "--missing mean keeps such rows, and so does a --drop of the column."
            )
    if keep.sum() < 2:
        problem = f"Leave-one-out needs 2 rows or more, but has {int(keep.sum())}."
        raise CommandError(" ".join([problem, *notes]))
    return np.flatnonzero(keep), blame


def _loss_warning(table: Table, n_kept: int, blame: Counter[str], kinds: Kinds) -> str:
    most = blame.most_common()
    text = (
        f"{table.n_rows - n_kept:,} of {table.n_rows:,} rows are dropped, for missing values in "
        f"{listed((f'{quoted(name)} ({count:,})' for name, count in most), 4)}."
    )
    if blame.keys().isdisjoint(map(table.title, [*kinds.numbers, *kinds.labels])):
        return text
    return f"{text} To keep rows, --drop the predictors that lack most, or give --missing mean."


def _check_predictors(table: Table, kinds: Kinds, roles: _Roles) -> None:
    for column in roles.factors.keys() & kinds.left_out.keys():
        raise CommandError(
            f"{quoted(table.names[column])} is given a penalty, but is not a predictor "
            f"({kinds.left_out[column]})."
        )
    if not kinds.numbers and not kinds.labels:
        left_out = {table.title(column): why for column, why in kinds.left_out.items()}
        raise CommandError(
            " ".join(["No column is left to predict from.", *_left_out_notes(left_out)])
        )


def _code_columns(
    table: Table, kinds: Kinds, rows: np.ndarray
) -> dict[int, tuple[Column, np.ndarray]]:
    """Each predictor's coding, and its numbers or level codes in the rows used."""
    taken = {table.names[column] for column in kinds.numbers}
    coded = {}
    span = as_slice(rows)
    for position in sorted([*kinds.numbers, *kinds.labels]):
        name = table.names[position]
        if position in kinds.numbers:
            values = kinds.numbers[position][span]
            mean = _mean(values, table.scan(position))
            coded[position] = (
                Column(name, (Feature(name, mean),), unit=table.unit_of(position)),
                values,
            )
            continue
        labels = [kinds.labels[position][row] for row in rows.tolist()]
        levels = tuple(sorted(set(labels) - {""}))
        values = level_codes(labels, levels)
        counts = np.bincount(values[~np.isnan(values)].astype(np.intp))
        shares = dict(zip(levels, (counts / counts.sum()).tolist(), strict=True))
        features = []
        for level in levels[1:] if len(levels) == 2 else levels:
            feature = f"{name}={level}"
            while feature in taken:
                feature += "'"
            taken.add(feature)
            features.append(Feature(feature, shares[level], level))
        unfitted = tuple(sorted(NA_LABELS.intersection(kinds.labels[position]).difference(levels)))
        coded[position] = Column(name, tuple(features), levels, unfitted_levels=unfitted), values
    return coded


def _mean(values: np.ndarray, column: Numbers) -> float:
    """The mean of some of a column's values."""
    known = values[~np.isnan(values)] if column.has_gaps else values
    low, high, count = column.extent
    if math.isinf(2 * count * max(-low, high)):  # their sum could overflow
        return float((known / len(known)).sum())
    return float(np.add.reduce(known)) / len(known)


def _left_out_notes(left_out: dict[str, str]) -> list[str]:
    by_reason = defaultdict(list)
    for name, reason in left_out.items():
        by_reason[reason].append(name)
    return [f"Left out {named(names)}: {reason}." for reason, names in by_reason.items()]


def _coding_notes(columns: list[Column]) -> list[str]:
    pairs, several = [], []
    for column in columns:
        if column.levels and len(column.levels) == 2:
            zero, one = (quoted(level, 24) for level in column.levels)
            pairs.append(f"{quoted(column.name)} (1 for {one}, 0 for {zero})")
        elif column.levels:
            several.append(f"{quoted(column.name)} ({len(column.levels)})")
    notes = [f"Coded two levels as one indicator: {listed(pairs)}."] if pairs else []
    if several:
        notes.append(f"Coded with an indicator for each level: {listed(several)}.")
    return notes
