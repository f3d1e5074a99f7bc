"""Find the table among a file's cells: the header, the rows of data, and what is neither."""

import re
from collections import Counter

import numpy as np

from .._errors import CommandError
from .._text import clean, counted, fold, named, quoted
from .extra_rows import adds_up, skip_below_header, skip_totals
from .grid import Grid, ReadOptions, as_slice
from .numbers import is_missing, is_number, scan
from .region import Region, upper_median
from .table import Table

# The header is looked for in this many rows.
_HEAD_ROWS = 400
_FIRST = np.array([0])
# What pandas and R's readr call a column that had no name.
_PLACEHOLDER = re.compile(r"Unnamed: \d+(\.\d+)?|__index_level_\d+__|\.\.\.\d+")
_COMMENT = re.compile(r"#(\s|#|$)|[-=+ ]{3,}$")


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
    if options.skip_after_header is not None or (options.header and not grid.tidy):
        skip_below_header(region, options)
    if not grid.tidy:
        skip_totals(region)
        _note_gaps(region)
    table = Table(grid, _distinct(names, notes), region.rows, region.columns, options, notes)
    table.warnings += region.warnings
    return table


def _region(grid: Grid, filled: np.ndarray, notes: list[str]) -> Region:
    counts = filled.sum(axis=1, dtype=np.int32)
    if not counts.any():
        raise CommandError("The file is empty.")
    return Region(grid, np.flatnonzero(counts), np.flatnonzero(filled.any(axis=0)), counts, notes)


def _transpose(region: Region, options: ReadOptions) -> Region:
    # A variable may be called "total", so here only the arithmetic marks a row of totals.
    last = region.grid.cells(region.rows[-1], region.columns)
    wanted = fold(last[0]) in map(fold, options.expected)
    if not wanted and len(region.rows) > 1 and adds_up(region, last, region.rows):
        region.skip(region.rows[-1:], "the total of the rows above")
    filled = region.grid.filled()
    filled[np.setdiff1d(np.arange(len(filled)), region.rows)] = False
    region = _region(region.grid.transpose(), filled.T, region.notes)
    if options.header:
        top = _find_header(region, options.expected)
        # Any number of annotations may come first, but only a few of them numbers.
        samples = sum(region.numbers(row) >= region.usual_numbers for row in region.rows[:top])
        if samples > 3:
            raise CommandError(
                f"The names are in {region.grid.place(region.rows[top])}, but with --transpose "
                "they must come before the samples."
            )
        region.skip(region.rows[:top], "it comes before the names")
    return region


def _trim(region: Region, options: ReadOptions) -> None:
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
    region.columns = np.flatnonzero(region.grid.filled()[as_slice(region.rows)].any(axis=0))


def _full_rows(region: Region) -> list[int]:
    """Positions of the early rows that are too well filled to be a title."""
    usual = upper_median(region.counts[region.sample])
    return np.flatnonzero(region.counts[region.rows[:_HEAD_ROWS]] >= usual / 2).tolist()


def _fits(region: Region, row: int) -> bool:
    lengths = region.grid.lengths
    if region.counts[row] == 1 and len(region.columns) > 1:
        return False
    return lengths is None or abs(lengths[row] - upper_median(lengths[region.sample])) <= 1


def _find_header(region: Region, expected: tuple[str, ...]) -> int:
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


def _skip_remarks(region: Region) -> None:
    """Comment lines anywhere, and footnotes below the last row."""
    grid, body = region.grid, region.rows[1:]
    width = region.counts[region.rows[0]]
    if width < 2 or not len(body):
        return
    odd = region.counts[body] <= width / 2
    if grid.lengths is not None:
        odd |= grid.lengths[body] != upper_median(grid.lengths[region.sample])
    comments = [row for row in body[odd] if _COMMENT.match(grid.cells(row, _FIRST)[0])]
    end = len(body)
    if region.usual_numbers:
        while end > 1 and odd[end - 1] and _is_footnote(region, body[end - 1]):
            end -= 1
    region.skip(
        np.array([row for row in comments if row <= body[end - 1]], int), "a comment or a rule"
    )
    region.skip(body[end:], "text below the table")


def _is_footnote(region: Region, row: int) -> bool:
    """A phrase or a mark, rather than the start of a row that has lost its numbers."""
    cells = [cell for cell in region.edges(row) if cell]
    text = " ".join(cells)
    if text.startswith(("```", "!", "#", "*")):
        return True
    alone = region.grid.lengths is not None and region.grid.lengths[row] == 1
    return (alone or " " in text) and not any(is_number(each) or is_missing(each) for each in cells)


def _align_header(region: Region, lengths: np.ndarray, options: ReadOptions) -> None:
    """NumPy starts a header with #, and R leaves out the cell above its row names."""
    grid, header, body = region.grid, region.rows[0], region.rows[1:]
    length, filled = int(lengths[header]), grid.filled()
    names = grid.cells(header, np.arange(filled.shape[1]))
    if names[0] == "#" and (lengths[body] == length - 1).all():
        grid.rewrite(header, [*names[1:], ""])
        lengths[header] -= 1
    elif (lengths[body] == length + 1).all() and filled[body, length].any():
        if not options.transpose:
            if not _are_row_names(grid.cells(body, 0), grid.separator, length):
                return
            region.notes.append(
                "The header is one cell short, as R writes it: the first column holds row names."
            )
        grid.rewrite(header, ["", *names[:-1]])
        lengths[header] += 1


def _are_row_names(labels: list[str], separator: str | None, n_names: int) -> bool:
    """Commas also split numbers in two, so between them numbers must be in order to count."""
    values = scan(labels).values
    if len(set(labels)) < len(labels) or (values > np.floor(values)).any():
        return False
    if separator != "," or np.isnan(values).any():
        return True
    return n_names > 1 and bool((values[1:] > values[:-1]).all())


def _check_lengths(region: Region, lengths: np.ndarray, options: ReadOptions) -> None:
    """A row with more or fewer cells than the header has values under the wrong names."""
    grid, first = region.grid, region.rows[0]
    width = int(lengths[first])
    filled = grid.filled()
    least = min(width, int(np.flatnonzero(filled[first])[-1]) + 1)
    long = np.asarray(filled[as_slice(region.rows), width:].any(axis=1))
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


def _note_gaps(region: Region) -> None:
    starts, last_lines = region.grid.numbers(region.rows), region.grid.last_lines
    steps = starts[1:] - (starts if last_lines is None else last_lines[region.rows])[:-1]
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
