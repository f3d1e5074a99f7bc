"""Rows within a table that are not data: units and codes at its top, and totals at its foot."""

import re

import numpy as np

from .._errors import CommandError
from .._text import clean, counted, fold, quoted
from .dates import is_date, is_period
from .grid import ReadOptions
from .numbers import is_missing, is_number, scan
from .region import Region

_TOTAL = re.compile(r"(grand )?(totals?|sums?|means?|averages?|summe|gesamt|totale|合计|合計):?")
# These are also names and states, so they count only beside a total.
_STATISTIC = re.compile(r"(sd|se|sem|std|stdev|median|min|max|n|count):?")
_MOST_ROWS = 8
_COMPARED_ROWS = 60


def skip_below_header(region: Region, options: ReadOptions) -> None:
    """Take off the rows that describe the columns."""
    if options.skip_after_header is not None:
        if options.skip_after_header >= len(region.rows):
            raise CommandError(
                f"--skip-after-header {options.skip_after_header} leaves no data: the header has "
                f"{counted(len(region.rows), 'row')} below it."
            )
        region.skip(region.rows[: options.skip_after_header], "--skip-after-header")
        return
    below = len(region.rows)
    _skip_units(region)
    _skip_codes(region, below - len(region.rows))
    if len(region.rows) < below:
        _skip_units(region)


def _skip_units(region: Region) -> None:
    """Rows right below the header that have words, and no number, where numbers belong."""
    if len(region.rows) < 4:
        return
    numeric = _numeric_columns([region.edges(row) for row in region.sample])
    # Transposed, these rows are the columns that annotate each variable, which may be many.
    most = _MOST_ROWS if region.grid.transposed else 3
    end = 0
    while len(numeric) > 1 and end < min(most, len(region.rows) - 2):
        edges = region.edges(region.rows[end])
        cells = [edges[column] for column in numeric]
        if any(map(is_number, cells)) or all(map(is_missing, cells)):
            break
        end += 1
    region.skip(region.rows[:end], "units or descriptions, not data")


def _numeric_columns(rows: list[list[str]]) -> list[int]:
    columns = enumerate(zip(*rows, strict=True))
    return [at for at, cells in columns if 2 * sum(map(is_number, cells)) > len(cells)]


def _skip_codes(region: Region, skipped: int) -> None:
    """Rows of numbers that describe the columns, such as FRED-MD's "Transform:,5,5,2".

    Two signs count: a caption where the rows below have dates or numbers, and numbers unlike those
    below. A first observation can show either (a "baseline", a series' starting values), so one
    sign alone gives only a warning, unless the caption ends in a colon.
    """
    top = [region.edges(row) for row in region.rows[: _MOST_ROWS + _COMPARED_ROWS]]
    start = min(_MOST_ROWS, len(top) // 2)
    below = top[start:]
    if len(top[0]) < 2:
        return
    numeric = _numeric_columns(below)
    values = np.array([scan([row[at] for row in top]).values for at in numeric]).reshape(
        -1, len(top)
    )
    labelling = _label_column(top, start)
    labels, among_numbers = [clean(row[labelling]) for row in top], labelling in numeric
    worded = [any(map(str.isalpha, label)) and not is_missing(label) for label in labels]
    colons = not any(label.endswith(":") for label in labels[start:])
    indexed = all(map(_is_index, labels[start:]))
    captions = np.array(
        [
            indexed and not _is_index(label) and (has_word or not among_numbers)
            for label, has_word in zip(labels, worded, strict=True)
        ]
    )

    end = doubted = 0
    for index in range(start):
        label, caption, later = labels[index], captions[index], slice(index + 1, None)
        others = values[:, later][:, ~captions[later]]
        codes, odd = _oddness(values[:, index], others) if len(below) >= 4 else (False, False)
        if not doubted and (
            (colons and worded[index] and label.endswith(":")) or (caption and codes)
        ):
            end = index + 1
        elif odd or (caption and worded[index] and not among_numbers):
            doubted = index + 1
        else:
            break
    if end < doubted < _MOST_ROWS:
        region.warnings.append(
            f"{region.grid.place(region.rows[end]).capitalize()} "
            f"({quoted(' '.join(top[end]), 40)}) is unlike the rows below it, and is used as data. "
            f"If it describes the columns, give --skip-after-header {skipped + doubted}."
        )
    region.skip(region.rows[:end], f"codes, not data (--skip-after-header {skipped} keeps them)")


def _is_index(label: str) -> bool:
    return is_number(label) or is_date(label) or is_period(label)


def _label_column(top: list[list[str]], start: int) -> int:
    """Where a caption would stand: first, or else where the rows from `start` on have dates."""
    if any(map(str.isalpha, top[0][0])) and not _is_index(top[0][0]):
        return 0
    for at in range(len(top[0])):
        cells = (clean(row[at]) for row in top[start:])
        if all(not is_number(cell) and _is_index(cell) for cell in cells):
            return at
    return 0


def _oddness(row: np.ndarray, columns: np.ndarray) -> tuple[bool, bool]:
    """Whether a row's numbers look like codes, and whether they at least deserve a warning.

    Most of a row of codes is far from its columns, or whole among fractions.
    """
    row, columns = row[~np.isnan(row)], columns[~np.isnan(row)]
    with np.errstate(all="ignore"):
        low, high = np.fmin.reduce(columns, axis=1), np.fmax.reduce(columns, axis=1)
        gaps = np.where(high > low, np.maximum(low - row, row - high) / (high - low), 0)
        fractional = np.sum(np.mean(columns % 1 > 0, axis=1) > 0.75)
        whole = row.any() and (row % 1 == 0).all()
    digits = 1 < np.abs(row).max(initial=0) < 10  # a series often starts at 0, 1 or 100
    far, half = np.sum(gaps > 2), len(row) / 2
    codes = far >= max(2, half) or (whole and fractional >= max(3 if far or digits else 4, half))
    odd = whole and fractional >= max(2, half) and np.sum(gaps > 0.5) >= max(2, half)
    return bool(codes), bool(codes or odd)


def skip_totals(region: Region) -> None:
    """Last rows that are labelled as totals or means, or that add up the columns above them."""
    rows, end = region.rows, len(region.rows)
    for index in range(len(rows) - 1, 2, -1):
        cells = region.grid.cells(rows[index], region.columns)
        first = next((at for at, cell in enumerate(cells) if cell), 0)
        label = fold(cells[first])
        if _TOTAL.fullmatch(label) or _STATISTIC.fullmatch(label):
            if cells[first] in region.grid.cells(rows[:index], region.columns[first]):
                break  # a category
            if _TOTAL.fullmatch(label):
                end = index
        elif adds_up(region, cells, rows[: index + 1]):
            end = index
        else:
            break
    region.skip(rows[end:], "a total or other summary of the rows")
    _doubt_last_row(region)


def _doubt_last_row(region: Region) -> None:
    """Point out a caption below a column of dates: "Std. dev.", "Change" or a row of codes."""
    foot = [region.edges(row) for row in region.rows[-_MOST_ROWS - 1 :]]
    if len(foot) <= _MOST_ROWS or not any(map(is_number, foot[-1])):
        return
    for *above, label in (map(clean, cells) for cells in zip(*foot, strict=True)):
        dated = all(_is_index(cell) and not is_number(cell) for cell in above)
        if dated and any(map(str.isalpha, label)) and not (_is_index(label) or is_missing(label)):
            region.warnings.append(
                f"{region.grid.place(region.rows[-1]).capitalize()} has {quoted(label, 40)} where "
                "the rows above have dates, and is used as data. If it is not, delete it."
            )
            return


def adds_up(region: Region, cells: list[str], rows: np.ndarray) -> bool:
    """Whether the last of these rows, which has `cells`, is the sum of the others."""
    sums = 0
    for column, cell in zip(region.columns, cells, strict=True):
        if is_number(cell):
            values = region.grid.scan(rows, column).values
            with np.errstate(all="ignore"):
                if not np.isclose(np.nansum(values[:-1]), values[-1], rtol=1e-3, atol=0):
                    return False
            sums += int(np.count_nonzero(np.nan_to_num(values[:-1])) > 3)
    return sums > 1
