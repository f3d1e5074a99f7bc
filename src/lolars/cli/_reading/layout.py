"""Find the table among a file's cells: the header, the rows of data, and what is neither."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._errors import CommandError
from .._text import clean, counted, fold, named, quoted
from .grid import Grid, ReadOptions
from .numbers import is_missing, is_number, scan
from .table import Table

# The header is looked for in this many rows, judged by this many of the first and last columns.
_HEAD_ROWS = 400
_EDGE_COLUMNS = 25
# What pandas and R's readr call a column that had no name.
_PLACEHOLDER = re.compile(r"Unnamed: \d+(\.\d+)?|__index_level_\d+__|\.\.\.\d+")
_COMMENT = re.compile(r"#(\s|#|$)|[-=+ ]{3,}$")
_TOTAL = re.compile(r"(grand )?(totals?|sums?|means?|averages?|summe|gesamt|totale|合计|合計):?")
# These are also names and states, so they count only beside a total.
_STATISTIC = re.compile(r"(sd|se|sem|std|stdev|median|min|max|n|count):?")


@dataclass
class _Region:
    """The rows and columns of a grid that may still belong to the table."""

    grid: Grid
    rows: np.ndarray
    columns: np.ndarray
    counts: np.ndarray  # filled cells in each row of the grid
    notes: list[str]

    def edges(self, row: int) -> list[str]:
        columns = self.columns
        if len(columns) > 2 * _EDGE_COLUMNS:
            columns = np.r_[columns[:_EDGE_COLUMNS], columns[-_EDGE_COLUMNS:]]
        return self.grid.cells(row, columns)

    def numbers(self, row: int) -> int:
        return sum(map(is_number, self.edges(row)))

    def words(self, row: int) -> int:
        return sum(not (is_missing(cell) or is_number(cell)) for cell in self.edges(row))

    @cached_property
    def sample(self) -> np.ndarray:
        """Rows that are most likely data: late ones, past any title, and with numbers."""
        late = [row for row in self.rows[-60:] if self.numbers(row)] or list(self.rows[-60:])
        return np.array(late[len(late) // 2 :])

    @cached_property
    def usual_numbers(self) -> int:
        return _upper_median([self.numbers(row) for row in self.sample])

    def skip(self, rows: np.ndarray, why: str) -> None:
        if len(rows):
            start = quoted(" ".join(self.edges(rows[0])), 40)
            more = f" and {len(rows) - 1:,} more" if len(rows) > 1 else ""
            self.notes.append(f"Skipped {self.grid.place(rows[0])} ({start}){more}: {why}.")
            self.rows = np.setdiff1d(self.rows, rows, assume_unique=True)


def find_table(grid: Grid, options: ReadOptions, notes: list[str]) -> Table:
    filled = grid.filled()
    if grid.lines is None and not grid.tidy:
        filled[: options.skip_rows or 0] = False
    region = _region(grid, filled, notes)
    if grid.tidy:
        region.rows = np.arange(len(filled))
    else:
        _trim(region, options)
        if len(region.columns) == 1:  # an empty row here is a missing value
            region.rows = np.arange(region.rows[0], region.rows[-1] + 1)
    if options.transpose:
        region = _transpose(region, options)

    grid = region.grid
    if options.header:
        names = [clean(cell) for cell in grid.cells(region.rows[0], region.columns)]
        names = ["" if _PLACEHOLDER.fullmatch(name) else name for name in names]
        region.rows = region.rows[1:]
    else:
        names = [f"V{number + 1}" for number in range(len(region.columns))]
    if not len(region.rows):
        raise CommandError(
            f"The file has one line ({quoted(' '.join(names))}) and no rows of data below it."
        )
    if not grid.tidy:
        if options.header:
            _skip_units(region)
        _skip_totals(region)
        _note_gaps(region)
    return Table(grid, _distinct(names, notes), region.rows, region.columns, options, notes)


def _region(grid: Grid, filled: np.ndarray, notes: list[str]) -> _Region:
    counts = filled.sum(axis=1)
    if not counts.any():
        raise CommandError("The file is empty.")
    return _Region(grid, np.flatnonzero(counts), np.flatnonzero(filled.any(axis=0)), counts, notes)


def _transpose(region: _Region, options: ReadOptions) -> _Region:
    # A variable may be called "total", so here only the arithmetic marks a row of totals.
    last = region.grid.cells(region.rows[-1], region.columns)
    wanted = fold(last[0]) in map(fold, options.expected)
    if not wanted and len(region.rows) > 1 and _adds_up(region, last, region.rows[:-1]):
        region.skip(region.rows[-1:], "the total of the rows above")
    filled = np.zeros(region.grid.text.shape, dtype=bool)
    filled[region.rows] = region.grid.filled()[region.rows]
    region = _region(region.grid.transpose(), filled.T, region.notes)
    if options.header:
        top = _find_header(region, options.expected)
        if top > 3:
            raise CommandError(
                f"The names are in {region.grid.place(region.rows[top])}, but with --transpose "
                "they must come before the samples."
            )
        region.skip(region.rows[:top], "it comes before the names")
    return region


def _upper_median(values: list[int] | np.ndarray) -> int:
    return int(np.sort(values)[len(values) // 2])


def _trim(region: _Region, options: ReadOptions) -> None:
    """Take off what stands above and below the table, and check that its rows line up."""
    if options.skip_rows is None:
        if options.header and not options.transpose:
            top = _find_header(region, options.expected)
        else:
            full = _full_rows(region)
            top = next((index for index in full if _fits(region, region.rows[index])), full[0])
        region.skip(region.rows[:top], "above the table (--skip-rows sets where it starts)")
    _skip_remarks(region)
    if region.grid.lengths is not None and len(region.rows) > 1:
        if options.header:
            _align_header(region, region.grid.lengths, options)
        _check_lengths(region, region.grid.lengths, options)
    region.columns = np.flatnonzero(region.grid.filled()[region.rows].any(axis=0))


def _full_rows(region: _Region) -> list[int]:
    """Positions of the early rows that are too well filled to be a title."""
    usual = _upper_median(region.counts[region.sample])
    return np.flatnonzero(region.counts[region.rows[:_HEAD_ROWS]] >= usual / 2).tolist()


def _fits(region: _Region, row: int) -> bool:
    lengths = region.grid.lengths
    if region.counts[row] == 1 and len(region.columns) > 1:
        return False
    return lengths is None or abs(lengths[row] - _upper_median(lengths[region.sample])) <= 1


def _find_header(region: _Region, expected: tuple[str, ...]) -> int:
    """The row that has the expected names or, failing that, the most words."""
    wanted = {fold(name) for name in expected}
    usual = region.usual_numbers
    merits = {}
    data_above = 0
    full = _full_rows(region)
    for index in full:
        row = region.rows[index]
        numbers = region.numbers(row)
        # Names may be numbers (wavelengths, years), but then nothing like data comes first.
        if numbers <= usual / 2 or not data_above:
            found = len(wanted.intersection(map(fold, region.grid.cells(row, region.columns))))
            if index == full[0] or numbers < usual or found > 1:
                fits = _fits(region, row)
                # Of equals, a title precedes the header; without the names, units may follow it.
                order = index if found else -index
                merits[index] = (found, fits, region.words(row), -data_above, order)
        data_above += numbers >= usual > 0
    return max(merits, key=merits.__getitem__)


def _skip_remarks(region: _Region) -> None:
    """Comment lines anywhere, and footnotes below the last row."""
    grid, body = region.grid, region.rows[1:]
    width = region.counts[region.rows[0]]
    if width < 2 or not len(body):
        return
    odd = region.counts[body] <= width / 2
    if grid.lengths is not None:
        odd |= grid.lengths[body] != _upper_median(grid.lengths[region.sample])
    comments = [row for row in body[odd] if _COMMENT.match(grid.text[row, 0])]
    end = len(body)
    if region.usual_numbers:
        while end > 1 and odd[end - 1] and _is_footnote(region, body[end - 1]):
            end -= 1
    region.skip(
        np.array([row for row in comments if row <= body[end - 1]], int), "a comment or a rule"
    )
    region.skip(body[end:], "text below the table")


def _is_footnote(region: _Region, row: int) -> bool:
    """A phrase or a mark, rather than the start of a row that has lost its numbers."""
    cells = [cell for cell in region.edges(row) if cell]
    text = " ".join(cells)
    if text.startswith(("```", "!", "#", "*")):
        return True
    alone = region.grid.lengths is not None and region.grid.lengths[row] == 1
    return (alone or " " in text) and not any(is_number(each) or is_missing(each) for each in cells)


def _align_header(region: _Region, lengths: np.ndarray, options: ReadOptions) -> None:
    """NumPy starts a header with #, and R leaves out the cell above its row names."""
    text, header, body = region.grid.text, region.rows[0], region.rows[1:]
    length = int(lengths[header])
    if text[header, 0] == "#" and (lengths[body] == length - 1).all():
        text[header] = [*text[header, 1:].tolist(), ""]
        lengths[header] -= 1
    elif (lengths[body] == length + 1).all() and (text[body, length] != "").any():
        if not options.transpose:
            if not _are_row_names(region.grid.cells(body, 0), region.grid.separator, length):
                return
            region.notes.append(
                "The header is one cell short, as R writes it: the first column holds row names."
            )
        text[header] = ["", *text[header, :-1].tolist()]
        lengths[header] += 1


def _are_row_names(labels: list[str], separator: str | None, n_names: int) -> bool:
    """Commas also split numbers in two, so between them numbers must be in order to count."""
    values = scan(labels).values
    if len(set(labels)) < len(labels) or (values > np.floor(values)).any():
        return False
    if separator != "," or np.isnan(values).any():
        return True
    return n_names > 1 and bool((values[1:] > values[:-1]).all())


def _check_lengths(region: _Region, lengths: np.ndarray, options: ReadOptions) -> None:
    """A row with more or fewer cells than the header has values under the wrong names."""
    grid, first = region.grid, region.rows[0]
    width = int(lengths[first])
    least = min(width, int(np.flatnonzero(grid.text[first] != "")[-1]) + 1)
    long = (grid.text[:, width:] != "").any(axis=1)[region.rows]
    short = (lengths[region.rows] < least) & (not options.fill_short_rows)
    if not (long | short).any():
        return
    index = int(np.argmax(long | short))
    row = region.rows[index]
    if grid.separator == " ":
        advice = 'Between spaces, write NA for a missing value and "quote" text that has spaces.'
    elif grid.separator == "\t" and long[index]:
        advice = "If runs of tabs only line the columns up, give --separator space."
    elif long[index]:
        advice = f"A cell that holds {grid.separator!r} needs quotation marks."
    else:
        advice = "If only empty cells at its end are left out, give --fill-short-rows."
    raise CommandError(
        f"{grid.place(row).capitalize()} has {counted(int(lengths[row]), 'cell')}, but "
        f"{grid.place(first)} has {width:,}. {advice} "
        "--separator and --skip-rows say how the lines are split and where the table starts."
    )


def _skip_units(region: _Region) -> None:
    """Rows right below the header that have words, and no number, where numbers belong."""
    if len(region.rows) < 4:
        return
    sample = [region.edges(row) for row in region.sample]
    numeric = [2 * sum(map(is_number, cells)) > len(cells) for cells in zip(*sample, strict=True)]
    end = 0
    while sum(numeric) > 1 and end < min(3, len(region.rows) - 2):
        edges = region.edges(region.rows[end])
        cells = [cell for cell, number in zip(edges, numeric, strict=True) if number]
        if any(map(is_number, cells)) or all(map(is_missing, cells)):
            break
        end += 1
    region.skip(region.rows[:end], "units or descriptions, not data")


def _skip_totals(region: _Region) -> None:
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
        elif _adds_up(region, cells, rows[:index]):
            end = index
        else:
            break
    region.skip(rows[end:], "a total or other summary of the rows")


def _adds_up(region: _Region, cells: list[str], above: np.ndarray) -> bool:
    sums = 0
    for column, cell in zip(region.columns, cells, strict=True):
        if is_number(cell):
            values = scan([*region.grid.cells(above, column), cell]).values
            with np.errstate(all="ignore"):
                if not np.isclose(np.nansum(values[:-1]), values[-1], rtol=1e-3, atol=0):
                    return False
            sums += int(np.count_nonzero(np.nan_to_num(values[:-1])) > 3)
    return sums > 1


def _note_gaps(region: _Region) -> None:
    steps = np.diff(region.grid.numbers(region.rows))
    if (steps > 1).any():
        place = region.grid.place(region.rows[np.argmax(steps > 1)])
        gaps = counted(int((steps - 1).sum()), "line")
        region.notes.append(f"Passed over {gaps} with no row of data, first after {place}.")


def _distinct(names: list[str], notes: list[str]) -> list[str]:
    """Number every copy of a repeated name, so that none of them is taken for another."""
    repeated = {name: 0 for name, count in Counter(names).items() if name and count > 1}
    if not repeated:
        return names
    taken, distinct = set(names), []
    for original in names:
        name = original
        while original in repeated and name in taken:
            repeated[original] += 1
            name = f"{original} #{repeated[original]}"
        taken.add(name)
        distinct.append(name)
    first = next(iter(repeated))
    notes.append(
        f"Repeated in the header: {named(repeated)}. The copies are numbered from the left, "
        f"as in {quoted(f'{first} #1')}."
    )
    return distinct
