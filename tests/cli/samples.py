"""A small field trial, and the ways to save it."""

import csv
import io

import numpy as np
import openpyxl

from lolars.cli._arguments import parse_arguments
from lolars.cli._design import build_design
from lolars.cli._reading import ReadOptions, read_table

N = 24
_random = np.random.default_rng(7)
RAIN = _random.uniform(300, 2500, N).round(1)
AREA = _random.integers(500, 90_000, N)
TEMP = _random.normal(2, 5, N).round(2)
REGION = np.resize(["Côte", "Nord", "Süd Ost"], N)
WATERED = _random.permutation(np.resize(["no", "yes"], N))
YIELD = (
    RAIN / 400
    + TEMP / 3
    + 2 * (WATERED == "yes")
    + 3 * (REGION == "Nord")
    + _random.normal(0, 2, N)
).round(2)

HEADER = ["plot", "rain mm", "area", "temp", "région", "watered", "yield"]
FEATURES = [
    *("rain mm", "area", "temp"),
    *("région=Côte", "région=Nord", "région=Süd Ost", "watered=yes"),
]
# The matrix that the table stands for, made without the reader.
X = np.column_stack(
    [RAIN, AREA, TEMP, *(level == REGION for level in sorted(set(REGION))), WATERED == "yes"]
)


def trial(**changes):
    """The header and the rows. `temp={3: "x"}` changes a cell, and `temp=str` each of them."""
    columns = {
        "plot": [f"P{row:02}" for row in range(N)],
        "rain": RAIN.tolist(),
        "area": AREA.tolist(),
        "temp": TEMP.tolist(),
        "region": REGION.tolist(),
        "watered": WATERED.tolist(),
        "target": YIELD.tolist(),
    }
    for name, change in changes.items():
        columns[name] = [
            change(cell) if callable(change) else change.get(row, cell)
            for row, cell in enumerate(columns[name])
        ]
    return [list(HEADER), *map(list, zip(*columns.values(), strict=True))]


def with_column(rows, name, cells):
    return [[*row, cell] for row, cell in zip(rows, [name, *cells], strict=True)]


def as_text(rows, separator=",", **options):
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator="\n", **options).writerows(rows)
    return text.getvalue()


def as_workbook(**sheets):
    workbook = openpyxl.Workbook()
    workbook.remove(workbook.active)
    for name, rows in sheets.items():
        sheet = workbook.create_sheet(name)
        for row in rows:
            sheet.append(row)
    content = io.BytesIO()
    workbook.save(content)
    return content.getvalue()


def save(path, content):
    """Write bytes, text, or rows as CSV."""
    if isinstance(content, list):
        content = as_text(content)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return str(path)


def read_design(path, *flags, target="yield"):
    """What `fit` would hand to the library, and everything that it would say about the file."""
    args = parse_arguments(["fit", path, "--target", target, *flags])
    table = read_table(path, ReadOptions.from_flags(args, [target]))
    design = build_design(table, args)
    return design, "\n".join([*table.notes, *table.number_notes(), *design.notes, *design.warnings])


def assert_is_trial(design, rows=slice(None)):
    assert [name.lower() for name in design.feature_names] == [name.lower() for name in FEATURES]
    np.testing.assert_array_equal(design.X, X[rows])
    np.testing.assert_array_equal(design.y, YIELD[rows])
