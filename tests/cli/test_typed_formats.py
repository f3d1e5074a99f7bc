"""ARFF and Parquet, which declare what their columns hold."""

import io
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from lolars.cli import _errors
from lolars.cli._errors import CommandError

from .samples import RAIN, YIELD, N, assert_is_trial, trial
from .test_columns import cycle, without

ARFF_HEAD = """% A field trial
@RELATION trial

@attribute plot string
@attribute 'rain mm' NUMERIC % in the season
@attribute area\tinteger
@attribute temp real
@attribute "région" {Côte, Nord, 'Süd Ost'}
@attribute watered{no,yes}
@attribute yield real
@DATA
"""


def arff(rows, separator=","):
    return ARFF_HEAD + "".join(separator.join(map(repr, row)) + "\n" for row in rows[1:])


@pytest.mark.parametrize("separator", [",", " , ", "\t", " "])
def test_arff(read, separator):
    text = arff(trial(plot={0: "it's 5%, {a}"}, temp={3: "?"}), separator).replace("'?'", "?")
    assert_is_trial(read(text + "% the end\n")[0], without(3))


def test_sparse_arff_leaves_out_zeros_and_first_levels(read):
    lines = [
        ", ".join(f"{at} {cell!r}" for at, cell in enumerate(row) if cell not in (0, "Côte", "no"))
        for row in trial(temp={2: 0})[1:]
    ]
    design, _ = read(ARFF_HEAD + "".join(f"{{{line}}}\n" for line in lines))
    np.testing.assert_array_equal(design.X, read(trial(temp={2: 0}))[0].X)


def test_arff_says_which_numbers_are_categories(read):
    head = "@relation r\n@attribute day date yyyy\n@attribute c {3,5,8}\n@attribute yield real\n"
    design, _ = read(head + "@data\n2001,3,1.5\n2002,5,2\n2004,8,4\n")
    assert design.feature_names == ["c=3", "c=5", "c=8"]
    assert design.left_out == {"day": "dates or times"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ARFF_HEAD.replace("@DATA", ""), "no @data"),
        (ARFF_HEAD.replace("plot string", "bag relational"), "relational"),
        (ARFF_HEAD + "a,1,2\n", "Line 12 has 3 values, but the file declares 7"),
        (ARFF_HEAD + "{9 1}\n", "Line 12 is not a sparse row"),
        (ARFF_HEAD + "a,1,2,3,Nord,no,4, {2}\n", "Line 12 ends in a weight"),
        (arff(trial(temp={1: "warm"})), '"warm" at line 13'),
    ],
    ids=range(6),
)
def test_bad_arff(read, text, message):
    with pytest.raises(CommandError, match=message):
        read(text)


def parquet(column, **options):
    content = io.BytesIO()
    pq.write_table(pa.table({"rain": RAIN, "x": column, "yield": YIELD}), content, **options)
    return content.getvalue()


@pytest.mark.parametrize(("kind", "code"), [(np.float32, -999.9), (np.float16, -99.9)])
def test_missing_code_matches_a_narrow_float(read, kind, code):
    column = np.array([code, *RAIN[1:] / 100], dtype=kind)
    assert kind is np.float16 or f"--na {code}." in read(parquet(column))[1]
    design, _ = read(parquet(column), "--na", str(code))
    np.testing.assert_array_equal(design.X[:, 1], column[1:])


def test_float32_levels_are_named_as_in_csv(read):
    design, _ = read(parquet(np.float32(cycle(0.1, 0.2, 3))), "--categorical", "x")
    assert design.columns[1].levels == ("0.1", "0.2", "3")


@pytest.mark.parametrize(
    ("labels", "kind"),
    [
        ([Decimal(10**30 + at) for at in range(3)], pa.decimal128(38, 0)),
        ([Decimal(f"1.{at:025}") for at in range(3)], pa.decimal128(38, 25)),
        ([2**63 + at for at in range(3)], pa.uint64()),
    ],
)
def test_long_labels_stay_apart(read, labels, kind):
    design, _ = read(parquet(pa.array(cycle(*labels), kind)), "--groups", "x")
    assert design.groups.tolist() == cycle(*map(str, labels))


def test_decimals_are_correctly_rounded(read):
    column = pa.array([Decimal(str(rain)) for rain in RAIN], pa.decimal128(38, 18))
    np.testing.assert_array_equal(read(parquet(column))[0].X[:, 1], RAIN)


@pytest.mark.parametrize(
    "column",
    [
        pa.array(cycle(0, 2**31 - 1, None), pa.int32()).cast(pa.date32()),
        pa.array(cycle(0, -(2**62), None), pa.timestamp("us")),
        pa.array(cycle(0, 2**60), pa.timestamp("ms", "UTC")),
        pa.array(cycle(0, 10**9 + 1), pa.timestamp("ns")),
    ],
    ids=range(4),
)
def test_dates_of_any_year_are_left_out(read, column):
    assert read(parquet(column))[0].left_out == {"x": "dates or times"}
    assert len(set(read(parquet(column), "--groups", "x")[0].groups)) == 2


@pytest.mark.parametrize("known_to_arrow", [True, False])
def test_periods_are_dates(read, known_to_arrow):
    content = io.BytesIO()
    periods = pd.PeriodIndex(cycle("2020Q1", "2020Q2"), freq="Q")
    pd.DataFrame({"rain": RAIN, "x": periods, "yield": YIELD}).to_parquet(content)
    kind = pq.read_schema(content).field("x").type
    if not known_to_arrow:
        pa.unregister_extension_type("pandas.period")
    try:
        assert read(content.getvalue())[0].left_out == {"x": "dates or times"}
        design, _ = read(content.getvalue(), "--categorical", "x")
    finally:
        if not known_to_arrow:
            pa.register_extension_type(kind)
    assert design.columns[1].levels == ("2020Q1", "2020Q2")


@pytest.mark.parametrize(
    ("cells", "levels"),
    [(["Süd".encode(), b"Nord"], ("Nord", "Süd")), ([b"\xff", b"\x01"], ("0x01", "0xff"))],
)
def test_binary_labels(read, cells, levels):
    assert read(parquet(pa.array(cycle(*cells))))[0].columns[1].levels == levels


def test_lists_are_skipped(read):
    design, said = read(parquet(pa.array([[1, 2]] * N)))
    assert design.feature_names == ["rain"]
    assert 'Skipped "x"' in said


@pytest.mark.parametrize("coded", [False, True])
def test_size_limit_counts_decoded_bytes(read, monkeypatch, coded):
    column = pa.array(["a" * 5000] * N)
    content = parquet(column.dictionary_encode() if coded else column, write_statistics=False)
    monkeypatch.setattr(_errors, "MAX_BYTES", 50_000)
    with pytest.raises(CommandError, match="unpacked file is larger than the limit"):
        read(content)
