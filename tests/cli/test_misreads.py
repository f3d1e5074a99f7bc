"""Cells and rows that are not what they seem: codes, units, markers and stray separators."""

import json
import re

import numpy as np
import pytest

from lolars.cli._errors import CommandError
from lolars.cli._reading import ReadOptions, read_table

from .samples import (
    AREA,
    HEADER,
    RAIN,
    TEMP,
    YIELD,
    N,
    X,
    as_text,
    as_workbook,
    assert_is_trial,
    save,
    trial,
    with_column,
)
from .test_columns import cycle, without

MONTHS = [f"{2000 + row // 12}-{row % 12 + 1:02}-01" for row in range(N)]
QUARTERS = [f"{2000 + row // 4}Q{row % 4 + 1}" for row in range(N)]
SERIES = np.column_stack([RAIN, TEMP + 100, AREA, YIELD + 50]).round(2)


def series(labels, *extra):
    rows = [[label, *row] for label, row in zip(labels, SERIES.tolist(), strict=True)]
    return [["when", "a", "b", "c", "yield"], *extra, *rows]


def advised(said, flag):
    """The words of the remedy that a message gives."""
    return re.search(rf"give ({flag}[ =].*?)\.$", said, re.MULTILINE)[1].split()


@pytest.mark.parametrize("form", [as_text, lambda rows: as_workbook(data=rows)])
@pytest.mark.parametrize(
    "rows",
    [
        series(MONTHS, ["Transform:", 5, 5, 2, 1]),
        series(MONTHS, ["factors", 0, 1, 1, 0], ["transform", 5, 5, 2, 1]),
        series(MONTHS, ["", 5, 5, 2, 1]),
        series(MONTHS, ["", "mm", "K", "m²", "t"], ["tcode", 5, 5, 2, 1]),
        series(MONTHS, ["tcode", 5, 5, 2, 1], ["", "mm", "K", "m²", "t"]),
        series(QUARTERS, ["scale", 0.1, 0.01, 1, 0.5]),
        series([f"P{row}" for row in range(N)], ["Decimals:", 1, 2, 0, 2]),
    ],
)
def test_rows_of_codes_are_skipped(read, rows, form):
    design, said = read(form(rows))
    np.testing.assert_array_equal(np.column_stack([design.X, design.y]), SERIES)
    assert "codes, not data" in said
    flag = re.search(r"\((--skip-after-header \d) keeps", said)[1].split()
    if rows[2][1] != "mm":
        assert len(read(form(rows), *flag)[0].y) > N


def test_odd_first_row_with_no_caption_is_kept_with_a_warning(read):
    rows = [row[1:] for row in series(MONTHS, ["", 5, 5, 2, 1])]
    design, said = read(rows)
    assert len(design.y) == N + 1
    assert "Line 2" in design.warnings[0]
    design, _ = read(rows, *advised(said, "--skip-after-header"))
    np.testing.assert_array_equal(design.y, SERIES[:, -1])
    assert not design.warnings
    with pytest.raises(CommandError, match="leaves no data"):
        read(rows, "--skip-after-header", "25")


@pytest.mark.parametrize("place", [1, 4])
@pytest.mark.parametrize("caption", ["Transform:", "tcode", ""])
def test_caption_stands_wherever_the_dates_do(read, place, caption):
    rows = series(MONTHS, [caption, 5, 5, 2, 1])
    design, said = read([[*row[1 : place + 1], row[0], *row[place + 1 :]] for row in rows])
    np.testing.assert_array_equal(np.column_stack([design.X, design.y]), SERIES)
    assert "codes, not data" in said


@pytest.mark.parametrize("codes", [[5, 5, 2], [1, 2, 3], ["(1)", "(2)", "(3)"]])
def test_whole_numbers_outside_few_columns_of_fractions_are_pointed_out(read, codes):
    rows = np.linspace([35.13, 4.21, 45.37], [65.13, 14.21, 100.37], N).round(2).tolist()
    design, said = read([["a", "b", "yield"], codes, *rows])
    assert len(design.y) == N + 1
    assert advised(said, "--skip-after-header") == ["--skip-after-header", "1"]
    assert not read([["a", "b", "yield"], [50, 5, 44], *rows])[0].warnings


def test_codes_within_the_range_of_three_columns_are_seen(read):
    values = np.random.default_rng(0).normal(3, 2, (N, 3)).round(2).tolist()
    header = ["when", "a", "b", "yield"]
    rows = [[month, *row] for month, row in zip(MONTHS, values, strict=True)]
    for caption in "tcode", "":
        design, said = read([header, [caption, 5, 5, 2], *rows])
        assert np.column_stack([design.X, design.y]).tolist() == values
        assert "codes, not data" in said
    assert "Line 2" in read([header[1:], [5, 5, 2], *values])[0].warnings[0]
    assert len(read([header, ["start", 1, 1, 1], *rows])[0].y) == N + 1


@pytest.mark.parametrize("labels", [MONTHS, QUARTERS])
def test_caption_below_the_dates_is_pointed_out(read, labels):
    (warning,) = read([*series(labels), ["Std. dev.", 600, 5, 25_000, 3]])[0].warnings
    assert warning.startswith(f'Line {N + 2} has "Std. dev."')
    assert not read(series([*labels[:-1], "NA"]))[0].warnings


@pytest.mark.parametrize("code", [-999.25, -5555.5, 12345, 1e10])
def test_any_remote_number_that_is_repeated_is_pointed_out(read, code):
    rows = trial()
    rows[4][3] = rows[5][3] = code
    assert_is_trial(read(rows, *advised(read(rows)[1], "--na"))[0], without(3, 4))


@pytest.mark.parametrize("n", [8, 10, 16, 40])
def test_start_of_a_trend_is_data(read, n):
    rows = [[step + 1, 0.5**step, 7.25 * step, 1.5**step] for step in range(n)]
    design, _ = read([["a", "b", "c", "yield"], *rows])
    assert len(design.y) == n
    assert not design.warnings


@pytest.mark.parametrize(("name", "step"), [("sown", 7), ("start date", 400)])
def test_serial_dates_are_pointed_out(read, name, step):
    said = read(with_column(trial(), name, range(36_000, 36_000 + N * step, step)))[1]
    assert f'may be a spreadsheet\'s dates: "{name}" (' in said


@pytest.mark.parametrize("label", ["control", "P00", ""])
def test_ordinary_first_row_is_data(read, label):
    design, _ = read(trial(plot={0: label}))
    assert_is_trial(design)
    assert not design.warnings


@pytest.mark.parametrize(
    ("form", "unit"),
    [
        *((f"{{}} {unit}", unit) for unit in ["kmpl", "°C", "kg/m3", "sq ft", "L/100km", "µg"]),
        ("{}kg", "kg"),
        ("USD {}", "USD"),
    ],
)
def test_one_unit_is_taken_off(read, form, unit):
    design, said = read(trial(temp=form.format, target="{} t/ha".format))
    assert_is_trial(design)
    assert f'"temp" in {unit}' in said
    assert '"yield" in t/ha' in said
    assert design.columns[2].unit == unit


def test_unit_with_decimal_commas_and_gaps(read):
    rows = trial(temp=lambda temp: f"{temp} °C".replace(".", ","))
    rows[4][3], rows[5][3] = "NA", "null °C"
    with pytest.raises(CommandError, match='"null °C" at line 6, which is not a number in "°C"'):
        read(rows)
    assert_is_trial(read(rows, "--na", "null °C")[0], without(3, 4))


def test_repeated_measurements_are_numbers(read):
    cells = cycle("1 year", "2 years", "3 years", "5 years", "0")
    design, _ = read(with_column(trial(), "age", cells))
    assert design.X[:5, -1].tolist() == [1, 2, 3, 5, 0]
    assert len(read(with_column(trial(), "age", cells), "--categorical", "age")[0].X.T) == 12


@pytest.mark.parametrize(
    "levels",
    [
        ["10 mg", "20 mg", "50 mg"],
        ["1 mg", "2 mg", "4 mg", "8 mg", "placebo"],
        ["1 week", "2 weeks", "1 month", "6 months"],
        ["1A", "2A", "3A", "4A", "1B"],
        [f"{year} {term}" for year in range(2016, 2020) for term in ("spring", "autumn")],
        ["2016Q1", "2017Q1", "2018Q1", "2019Q1", "2020Q2"],
        ["4th", "5th", "6th", "7th"],
        ["1970s", "1980s", "1990s", "2000s"],
    ],
)
def test_levels_with_numbers_stay_categories(read, levels):
    design, _ = read(with_column(trial(), "arm", cycle(*levels)))
    assert design.columns[-1].levels == tuple(sorted(levels))


@pytest.mark.parametrize("numbers", [TEMP, cycle(1.5, 2.5, 3.5, 4.5, 5.5, 6.5)])
def test_two_units_are_both_named(read, numbers):
    cells = [f"{number} {'lb' if row % 6 == 5 else 'kg'}" for row, number in enumerate(numbers)]
    rows = with_column(trial(), "mass", cells)
    with pytest.raises(CommandError, match=r'line 7, in "lb", but .* "kg"\. Convert.*--drop'):
        read(rows)
    assert_is_trial(read(rows, "--drop", "mass")[0])


def test_number_that_lacks_the_columns_unit_is_refused(read):
    rows = trial(temp="{} °C".format)
    rows[3][3] = 280
    with pytest.raises(CommandError, match='"280" at line 4, which is not a number in "°C"'):
        read(rows)


def test_unit_can_be_demanded(tmp_path):
    def numbers(cell, unit):
        path = save(tmp_path / "new.csv", [["id", "mass"], ["a", cell]])
        return read_table(path, ReadOptions(expected=("mass",))).numbers(1, unit=unit).tolist()

    assert numbers("2.5 kg", "kg") == numbers("2.5", "kg") == [2.5]
    with pytest.raises(CommandError, match='in "lb", but the fit had "kg"'):
        numbers("2.5 lb", "kg")
    with pytest.raises(CommandError, match="not a number"):
        numbers("2.5 lb", "")


@pytest.mark.parametrize(
    ("changes", "rows"),
    [
        ({"temp": {2: -200, 5: -200}, "rain": {7: -200}}, [2, 5, 7]),
        ({"rain": {2: -200, 5: -200}}, [2, 5]),
        ({"temp": {2: -999.9}}, [2]),
        ({"target": {2: 9999, 5: 9998}}, [2, 5]),
        ({"temp": {2: -1e30}}, [2]),
    ],
)
def test_code_for_missing_is_pointed_out(read, changes, rows):
    design, said = read(trial(**changes))
    assert len(design.y) == N
    design, _ = read(trial(**changes), *advised(said, "--na"))
    assert_is_trial(design, without(*rows))
    assert not design.warnings


@pytest.mark.parametrize(
    "cells",
    [
        cycle(-1, 0, 1),
        cycle(-1, 1),
        cycle(-1, 0, 1, 2, 3, 4, 5),
        cycle(0, 0, 101, 102, 103, 104, 105),
        cycle(0, 1, 9),
        range(76, 100),
        [*range(23), 5000],
    ],
)
def test_ordinary_extremes_are_no_codes(read, cells):
    assert not read(with_column(trial(), "x", cells))[0].warnings


@pytest.mark.parametrize(
    "marker", ["..", "...", "…", ":", "#DIV/0!", "#NAME?", "#WERT!", "#¡VALOR!", "#NV", "Err:502"]
)
def test_markers_of_agencies_and_spreadsheets_are_missing(read, marker):
    assert_is_trial(read(trial(temp={0: marker}, target={N - 1: marker}))[0], without(0, N - 1))


@pytest.mark.parametrize("marker", ["..", "#REF!"])
def test_markers_are_no_category(read, marker):
    assert_is_trial(read(trial(region={3: marker}))[0], without(3))


@pytest.mark.parametrize(("separator", "junk"), [(";", ","), (",", ";"), ("\t", "|")])
def test_stray_separators_cost_no_rows(read, separator, junk):
    rows = with_column(trial(), junk * 3, cycle("", junk, junk * 2))
    design, said = read(as_text(rows, separator))
    assert_is_trial(design)
    assert "only stray separators" in said


def test_signs_are_categories(read):
    design, _ = read(with_column(trial(), "test", cycle("-", "+", "++")))
    assert design.columns[-1].levels == ("+", "++", "-")


def test_losing_over_a_fifth_of_the_rows_is_a_warning(read, lolars, tmp_path):
    assert not read(trial(temp=dict.fromkeys(range(4), "")))[0].warnings
    rows = trial(temp=dict.fromkeys(range(4), ""), target={9: ""})
    run = lolars("fit", save(tmp_path / "gaps.csv", rows), "--target", "yield", "--json")
    (warning,) = json.loads(run.out)["warnings"]
    assert '5 of 24 rows are dropped, for missing values in "temp" (4), "yield" (1)' in warning
    assert f"lolars: warning: {warning}" in run.err
    assert not read(rows, "--missing", "mean")[0].warnings


def test_line_break_in_a_cell_is_no_gap(read):
    text = as_text(trial(region={2: "Süd\nOst"}))
    assert "Passed over" not in read(text)[1]
    assert "Passed over 1 line" in read(text.replace("P03", "\nP03"))[1]


@pytest.mark.parametrize("before", [1, 2, 5])
@pytest.mark.parametrize("gap", [False, True])
def test_names_in_a_later_column_get_the_hint_to_transpose(read, before, gap):
    values = [RAIN.tolist(), TEMP.tolist(), [*YIELD[:-1], ".." if gap else YIELD[-1]]]
    rows = [[*(f"about {at}" for at in range(before)), "Series", "Code", *range(1990, 1990 + N)]]
    for name, row in zip(["rain", "temp", "yield"], values, strict=True):
        rows.append([*["Ruritania"] * before, name, f"S.{name.upper()}", *row])
    with pytest.raises(CommandError, match="give --transpose"):
        read(rows)
    design, _ = read(rows, "--transpose", "--drop", "Series")
    np.testing.assert_array_equal(design.X, X[: N - gap, [0, 2]])
    np.testing.assert_array_equal(design.y, YIELD[: N - gap])


@pytest.mark.parametrize(
    ("twins", "how"),
    [((">50K", ">50K."), "a final full stop"), (("AB1", "ＡＢ１"), "the width or form")],
)
def test_near_twins_among_levels_are_reported(read, twins, how):
    design, said = read(with_column(trial(), "band", cycle(*twins, "other")))
    assert len(design.columns[-1].levels) == 3
    assert f'"band" has levels that differ only in {how}' in said


def test_encrypted_workbook_is_not_called_damaged(read):
    container = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1".ljust(1024, b"\0")
    with pytest.raises(CommandError, match="encrypted with a password"):
        read(container + "EncryptedPackage".encode("utf-16-le"))
    with pytest.raises(CommandError, match="damaged"):
        read(container)


def test_error_cell_of_a_workbook_is_missing(read):
    rows = [HEADER, *trial(temp={3: "#DIV/0!"}, region={4: "#REF!"})[1:]]
    assert_is_trial(read(as_workbook(data=rows))[0], without(3, 4))


def test_thousands_points_beside_a_column_of_decimal_points_are_pointed_out(read):
    counts = AREA // 30
    text = as_text(
        [
            ["a", "yield"],
            *([f"{a:,}".replace(",", "."), y] for a, y in zip(counts, RAIN, strict=True)),
        ],
        ";",
    )
    design, said = read(text, *advised(read(text)[1], "--decimal"))
    np.testing.assert_array_equal(np.column_stack([design.X, design.y]), np.c_[counts, RAIN])
    assert "Took the point" not in said
