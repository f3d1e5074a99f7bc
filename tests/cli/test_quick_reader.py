"""The quick reader gives the general reader's numbers, notes and errors."""

import csv
import gzip
import math
import random

import numpy as np
import pytest

from lolars.cli import _kinds, _sentinels
from lolars.cli._errors import CommandError
from lolars.cli._reading import ReadOptions, quick, read_table, source
from lolars.cli._reading.numbers import Numbers

from .samples import as_text, read_design, save
from .test_reading import REFUSED, SAME


@pytest.fixture
def both(tmp_path, monkeypatch):
    """Read some content both ways, and say whether the quick reader took it."""
    taken = []

    def watched(*arguments):
        grid = quick.read_quickly(*arguments)
        taken.append(grid is not None)
        return grid

    monkeypatch.setattr(source, "read_quickly", watched)

    def outcome(path, flags, least_bytes):
        monkeypatch.setattr(source, "QUICK_BYTES", least_bytes)
        try:
            design, said = read_design(path, *flags)
        except CommandError as error:
            return str(error)
        arrays = design.X, design.y, design.places, design.groups
        return said, design.columns, [np.asarray(each).tolist() for each in arrays]

    def both(content, *flags):
        path = save(tmp_path / "table", content)
        taken.clear()
        assert outcome(path, flags, 0) == outcome(path, flags, math.inf), (content, flags)
        return any(taken)

    return both


def numeric_rows(seed, form="{:.6g}"):
    values = np.random.default_rng(seed).normal(20, 9, (30, 4))
    rows = [[at * at, *map(form.format, row)] for at, row in enumerate(values.tolist())]
    return [["n", "a", "b", "c", "yield"], *rows]


ROWS = numeric_rows(0)
CLEAN = as_text(ROWS)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.rstrip(),
        CLEAN + "\n\n",
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        gzip.compress(CLEAN.encode()),
        "A title\n\n" + CLEAN,
        as_text(ROWS, "\t"),
        as_text(ROWS, " "),
        as_text(ROWS, ";").replace(".", ","),
        as_text(ROWS, quoting=csv.QUOTE_ALL),
    ],
    ids=range(11),
)
def test_clean_numbers_are_read_without_their_text(both, monkeypatch, content):
    monkeypatch.delattr(quick.QuickGrid, "_column")
    assert both(content)


@pytest.mark.parametrize("cells", [["True", "False"], ["yes", "no"], ["9007199254740993", "-0"]])
def test_a_column_that_the_first_look_misses_among_whole_numbers(both, cells):
    width = 2 * quick.EDGE_COLUMNS + 2
    rows = np.random.default_rng(0).integers(0, 99, (30, width)).tolist()
    for at, row in enumerate(rows):
        row[width // 2] = cells[at % 2]
    assert both(as_text([[*(f"x{at}" for at in range(width - 1)), "yield"], *rows]))


def test_files_as_people_save_them(both):
    contents = [*SAME.values(), *(content for content, _ in REFUSED.values())]
    assert sum(map(both, contents)) > len(contents) / 2


ODD_CELLS = [
    *("", " ", "NA", "nan", "-nan", "..", "#DIV/0!", "None", "inf", "1e999", "True", "1_0", "0x1F"),
    *("1e", "1e 5", "1D+2", "+5", " 7 ", "-0", "1.", ".5", "1,234", "1.234", "1,5", "12%", "−3"),
    *("-999", "ND", "9" * 20, "9" * 400, "a\nb", 'a"b', "é", "Total", "\t", "١٢"),
]
ODD_LINES = ["", " ", "# a remark", '"open', "1", "Source: a survey", "\x1a", "\r"]
FLAGS = [
    *([], [], [], ["--na", "-999", "ND"], ["--decimal", "comma"], ["--decimal", "point"]),
    *(["--groups", "n"], ["--categorical", "a"], ["--fill-short-rows"], ["--missing", "error"]),
    *(["--skip-after-header", "2"], ["--skip-rows", "0"]),
]


@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 2, 3))])
def test_random_blemishes(both, seed):
    draw = random.Random(seed)
    taken = 0
    for _ in range(60):
        rows = numeric_rows(seed, draw.choice(["{:.6g}", "{:.3f}", "{:.0f}", "{!r}"]))
        separator = draw.choice(",,;\t ")
        if draw.random() < 0.25:
            rows = [[str(cell).replace(".", ",") for cell in row] for row in rows]
        for _ in range(draw.randrange(3)):
            rows[draw.choice([1, 2, 12, 15, 30])][draw.randrange(5)] = draw.choice(ODD_CELLS)
        if draw.random() < 0.2:
            at = draw.choice([0, 1, 12, 15, 30])
            rows[at] = draw.choice([rows[at][:-1], [*rows[at], ""], [*rows[at], 1], [""] * 5])
        lines = as_text(rows, separator).splitlines(keepends=True)
        if draw.random() < 0.3:
            lines.insert(draw.choice([0, 1, 12, 31]), draw.choice(ODD_LINES) + "\n")
        taken += both("".join(lines), *draw.choice(FLAGS))
    assert taken > 30


@pytest.mark.parametrize("first", ["1", '"1"'])
def test_long_row_that_starts_a_chunk_of_pandas_is_refused(read, first):
    lines = [f"{first}{',2.5' * 63}\n"] * 9000
    lines[8192] = lines[8192].replace("\n", ",7\n")
    with pytest.raises(CommandError, match="Line 8194 has 65 cells"):
        read(",".join(f"x{at}" for at in range(63)) + ",yield\n" + "".join(lines))


def test_numbers_are_correctly_rounded(tmp_path, monkeypatch):
    monkeypatch.setattr(source, "QUICK_BYTES", 0)
    draw = np.random.default_rng(0)
    values = draw.normal(size=2000) * 10.0 ** draw.integers(-300, 300, 2000)
    cells = [*map(repr, values.tolist()), *map("{:.25e}".format, values)]
    cells += ["9007199254740993.0000001", "0." + "0" * 30 + "123456789", "4.9e-324"]
    path = save(tmp_path / "hard.csv", [["x", "n"], *([cell, 1] for cell in cells)])
    table = read_table(path, ReadOptions())
    assert 0 in table._grid.marks
    assert table.numbers(0).tolist() == list(map(float, cells))


def test_file_that_changes_meanwhile_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(source, "QUICK_BYTES", 0)
    table = read_table(save(tmp_path / "table", CLEAN), ReadOptions())
    save(tmp_path / "table", ROWS[:9])
    with pytest.raises(CommandError, match="changed while it was being read"):
        table.labels(0)


def long_table(label):
    values = np.random.default_rng(0).normal(size=(12_000, 2)).round(4).tolist()
    return as_text(
        [["a", "tag", "yield"], *([a, label(at), y] for at, (a, y) in enumerate(values))]
    )


@pytest.mark.parametrize(
    ("label", "reason"),
    [
        ("s{}".format, "identifiers or free text"),
        (lambda at: f"2020-01-{at % 28 + 1:02}", "dates or times"),
    ],
)
def test_long_column_of_identifiers_or_dates_is_not_read(read, monkeypatch, label, reason):
    monkeypatch.setattr(source, "QUICK_BYTES", 0)
    monkeypatch.delattr(quick.QuickGrid, "_column")
    design, _ = read(long_table(label))
    assert design.left_out == {"tag": reason}


@pytest.mark.parametrize(
    "label",
    [
        lambda at: f"s{at}" if at % 9 else "",
        lambda at: f"level {at % 7}",
        lambda at: f"{at / 8} square feet",
        lambda at: f"<{at}",
        lambda at: f"s{at}" if at < 1500 or at == 11_999 else at,
    ],
    ids=range(5),
)
def test_sample_of_a_long_column_judges_as_the_whole_does(read, monkeypatch, label):
    def outcome():
        try:
            design, said = read(long_table(label))
        except CommandError as error:
            return str(error)
        return said, design.columns

    sampled = outcome()
    monkeypatch.setattr(_kinds, "_SAMPLE", math.inf)
    assert sampled == outcome()


def test_first_values_never_hide_a_code_for_missing():
    draw = np.random.default_rng(0)
    codes = [-999, -200, -9, -1, 0, 9, 97, 98, 99, 997, 998, 999, 5000, 1e30, np.nan]
    found = 0
    for _ in range(2000):
        values = draw.normal(draw.choice([0, 50, 900]), draw.choice([1, 5, 40]), 60)
        values = draw.choice([values, abs(values)]).round(draw.choice([0, 2]))
        values[draw.integers(60, size=6)] = draw.choice(draw.choice(codes, draw.integers(1, 5)), 6)
        ends = {side for side in (-1, 1) if _sentinels._codes_at_end(values, side)}
        assert ends <= set(_sentinels._doubtful_ends(Numbers(values, np.empty(0, np.intp))))
        found += len(ends)
    assert found > 500
