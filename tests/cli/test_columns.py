"""Which columns and rows reach the model, and how they are coded."""

import datetime

import numpy as np
import pytest

from lolars.cli._errors import CommandError

from .samples import (
    AREA,
    HEADER,
    TEMP,
    WATERED,
    N,
    X,
    as_workbook,
    assert_is_trial,
    trial,
    with_column,
)


def without(*rows):
    return np.setdiff1d(np.arange(N), rows)


def cycle(*cells):
    return [cells[row % len(cells)] for row in range(N)]


def test_coding_is_reported(read):
    design, said = read(trial())
    assert design.left_out == {"plot": "identifiers or free text"}
    assert '"watered" (1 for "yes", 0 for "no")' in said
    assert '"région" (3)' in said


@pytest.mark.parametrize(
    ("name", "cells", "reason"),
    [
        ("", range(N), "no name in the header"),
        ("Unnamed: 0", range(N), "no name in the header"),
        ("well", [f"{row // 4}_{row % 4}" for row in range(N)], "identifiers or free text"),
        ("sown", cycle("2024-03-01", "2024-04-01"), "dates or times"),
        ("sown", cycle("01.03.2024", "1/4/24", "3 May 2024", "10:30"), "dates or times"),
        ("farm", cycle("ours"), "one value only"),
        ("year", cycle(2024, ""), "one value only"),
        ("depth", cycle("", "NA"), "no values"),
    ],
)
def test_left_out_with_the_reason(read, name, cells, reason):
    design, said = read(with_column(trial(), name, cells))
    assert_is_trial(design)
    assert list(design.left_out.values())[-1] == reason
    assert reason in said


def test_workbook_dates_and_booleans(read):
    rows = trial(watered=lambda cell: cell == "yes")
    design, _ = read(as_workbook(data=with_column(rows, "sown", cycle(datetime.date(2024, 3, 1)))))
    assert design.feature_names[-1] == "watered=true"
    np.testing.assert_array_equal(design.X, X)
    assert design.left_out["sown"] == "dates or times"


def test_case_of_levels(read):
    assert_is_trial(read(trial(watered={row: WATERED[row].upper() for row in range(9)}))[0])
    design, said = read(with_column(trial(), "genotype", cycle("AA", "Aa", "aa")))
    assert design.columns[-1].levels == ("AA", "Aa", "aa")
    assert "differ only in case" in said


@pytest.mark.parametrize(("name", "cells"), [("n", range(1, N + 1)), ("PID", AREA + 7)])
def test_numeric_identifier_is_kept_and_pointed_out(read, name, cells):
    design, said = read(with_column(trial(), name, cells))
    assert design.feature_names[-1] == name
    assert f'may only identify rows: "{name}"' in said


@pytest.mark.parametrize("marker", ["", "NA", "?", "n/a", "NaN", "#N/A", ".", " NULL "])
def test_missing_numbers_are_dropped_and_counted(read, marker):
    design, said = read(trial(temp={3: marker, 4: marker}, target={4: marker, 9: marker}))
    assert_is_trial(design, without(3, 4, 9))
    assert 'Dropped 2 rows with no value of "yield"' in said
    assert 'Dropped 1 row with a missing predictor: 1 in "temp"' in said


def test_missing_mean(read):
    design, said = read(trial(temp={3: "?"}, region={5: ""}, target={0: ""}), "--missing", "mean")
    expected = X.copy()
    expected[3, 2] = TEMP[without(0, 3)].mean()
    expected[5, 3:6] = X[without(0, 5), 3:6].mean(axis=0)
    np.testing.assert_allclose(design.X, expected[1:], rtol=1e-14)
    assert "Filled 2 missing values" in said


def test_missing_error_names_the_cell(read):
    with pytest.raises(CommandError, match='"temp" has "NA" at line 5, a missing value'):
        read(trial(temp={3: "NA"}), "--missing", "error")


@pytest.mark.parametrize("word", ["ND", "-999"])
def test_own_missing_word(read, word):
    written = "-999.0" if word == "-999" else word
    assert_is_trial(read(trial(temp={3: written}), "--na", word)[0], without(3))


@pytest.mark.parametrize(
    ("changes", "flags", "is_category"),
    [
        ({"region": {0: "NA"}}, [], False),
        ({"region": {0: "NA"}, "temp": {0: "NA"}}, [], False),
        ({"region": {0: "NA"}, "temp": {1: ""}}, [], True),
        ({"region": dict.fromkeys(range(8), "NA"), "temp": {1: "NA"}}, [], True),
        ({"region": {0: "NA"}}, ["--text-na", "category"], True),
        ({"region": dict.fromkeys(range(8), "NA")}, ["--text-na", "missing"], False),
    ],
)
def test_na_in_a_text_column(read, changes, flags, is_category):
    design, said = read(trial(**changes), *flags)
    assert ("région=NA" in design.feature_names) == is_category
    assert (0 in design.rows) == is_category
    assert "--text-na" in said


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"temp": {3: "warm"}}, '"temp" has "warm" at line 5, which is not a number'),
        ({"temp": {0: "warm"}}, '"temp" has "warm" at line 2'),
        ({"temp": {N - 1: "<0.5"}}, f'"temp" has "<0.5" at line {N + 1}'),
        ({"temp": {3: "#####"}}, '"temp" has "#####" at line 5'),
        ({"temp": dict.fromkeys(range(2, 20), "ND")}, '"ND" at line 4.*17 more'),
        ({"temp": {3: "2,5"}}, '"2,5" at line 5, which is not written like'),
        ({"temp": {3: "12%"}}, '"12%" at line 5, which is not written like'),
        ({"temp": {3: "-inf"}}, '"-inf" at line 5, which is not finite'),
        ({"temp": "<{}".format}, "at line 2, and is full of numbers with text attached"),
        ({"target": {3: "lost"}}, '"yield" has "lost" at line 5'),
        (
            {"target": lambda cell: "high" if cell > 7 else "low" if cell > 4 else "nil"},
            "target must be numbers",
        ),
        ({"target": lambda _: "NA"}, "has no values"),
        ({"temp": dict.fromkeys(range(12), ""), "area": dict.fromkeys(range(12, N), "")}, "mean"),
    ],
)
def test_bad_cell_is_an_error(read, changes, message):
    with pytest.raises(CommandError, match=message):
        read(trial(**changes))


def test_bad_cell_is_found_in_a_transposed_file(read):
    rows = [list(column) for column in zip(*trial(temp={6: "warm"}), strict=True)]
    with pytest.raises(CommandError, match='"temp" has "warm" at line 4, column 8'):
        read(rows, "--transpose")


def test_dropped_column_is_not_judged(read):
    design, _ = read(trial(temp={3: "warm", 4: ""}), "--drop", "TEMP")
    np.testing.assert_array_equal(design.X, np.delete(X, 2, axis=1))


def test_categorical_flag(read):
    design, _ = read(with_column(trial(), "block", cycle(1, 2, "3+")), "--categorical", "block")
    assert design.feature_names[-3:] == ["block=1", "block=2", "block=3+"]
    np.testing.assert_array_equal(design.X[:, -3:], np.resize(np.eye(3), (N, 3)))


def test_repeated_names_stay_apart(read):
    rows = with_column(trial(), "temp", TEMP**2)
    design, said = read(rows, "--drop", "temp #1")
    assert design.feature_names[-1] == "temp #2"
    np.testing.assert_array_equal(design.X[:, -1], TEMP**2)
    assert 'Repeated in the header: "temp"' in said
    with pytest.raises(CommandError, match="Several columns have that name"):
        read(rows, target="temp")


def test_names_that_differ_in_case_only(read):
    rows = with_column(trial(), "TEMP", TEMP**2)
    np.testing.assert_array_equal(read(rows, target="TEMP")[0].y, TEMP**2)
    with pytest.raises(CommandError, match="could be any of"):
        read(rows, target="Temp")


def test_indicator_does_not_take_a_columns_name(read):
    names = read(with_column(trial(), "watered=yes", TEMP**2))[0].feature_names
    assert len(set(names)) == len(names) == 8


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--drop", "aera"], r'no column "aera" \(--drop\).*Did you mean "area"'),
        (["--drop", "rain"], 'Did you mean "rain mm"'),
        (["--drop", "area,temp"], "not commas"),
        (["--weights", "qqq"], 'Its columns are "plot", "rain mm"'),
        (["--drop", "yield"], "both --target and --drop"),
        (["--unpenalized", "plot"], "not a predictor"),
        (["--weights", "temp"], "a weight cannot be negative"),
        (["--drop", *HEADER[1:-1]], "No column is left"),
    ],
)
def test_wrong_column_in_a_flag(read, flags, message):
    with pytest.raises(CommandError, match=message):
        read(trial(), *flags)
