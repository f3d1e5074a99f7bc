"""A file as people save it gives the clean file's numbers, or a message that says why not."""

import csv
import gzip
import io
import sys
import unicodedata
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from lolars.cli import _errors
from lolars.cli._errors import CommandError
from lolars.cli._reading.numbers import parse

from .samples import (
    AREA,
    HEADER,
    RAIN,
    TEMP,
    YIELD,
    N,
    as_text,
    as_workbook,
    assert_is_trial,
    trial,
    with_column,
)

ROWS = trial()
CLEAN = as_text(ROWS)
LINES = CLEAN.splitlines(keepends=True)
TRANSPOSED = [list(column) for column in zip(*ROWS, strict=True)]
SPACED = as_text(ROWS, " ", quoting=csv.QUOTE_NONNUMERIC)
TOTALS = ["", round(RAIN.sum(), 1), AREA.sum(), round(TEMP.sum(), 2), "", "", round(YIELD.sum(), 2)]


def european(thousands):
    def write(number):
        return f"{number:,}".translate(str.maketrans({",": thousands, ".": ","}))

    return trial(rain=write, area=write, temp=write, target=write)


def parquet(frame):
    content = io.BytesIO()
    frame.to_parquet(content)
    return content.getvalue()


SAME = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": as_text(ROWS, "\t").encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "cp1252": CLEAN.encode("cp1252"),
    "mac roman": CLEAN.encode("mac_roman"),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "windows line ends": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "gzip": gzip.compress(CLEAN.encode()),
    "semicolons": as_text(ROWS, ";"),
    "bars": as_text(ROWS, "|"),
    "spaces": SPACED,
    "spaces and tabs": SPACED.replace('" "', '"\t"').replace(' "', '  \t "'),
    "numpy header": "# " + SPACED,
    "r row names": SPACED.removeprefix('"plot" '),
    "all quoted": as_text(ROWS, quoting=csv.QUOTE_ALL),
    "padded cells": CLEAN.replace(",", " , "),
    "sep line": "sep=;\n" + as_text(ROWS, ";"),
    "decimal commas": as_text(european(""), ";"),
    "decimal commas, quoted": as_text(european("")),
    "decimal commas, tabs": as_text(european(""), "\t"),
    "thousands points": as_text(european("."), ";"),
    "thousands spaces": as_text(european("\u202f"), ";"),
    "thousands commas": trial(rain="{:,}".format, area="{:,}".format),
    "thousands apostrophes": trial(area=lambda area: f"{area:,}".replace(",", "’")),
    "currency": trial(area="${:,.2f}".format),
    "per cent": trial(temp=lambda temp: f"{temp * 100:.0f}%"),
    "typographic minus": trial(temp=lambda temp: str(temp).replace("-", "−")),
    "brackets": trial(temp=lambda temp: f"({-temp})" if temp < 0 else temp),
    "title": "Field trial, spring\n\n" + CLEAN,
    "title that is the target": "Yield,,,,,,\n,,,,,,\n" + CLEAN,
    "title over spaces": "The yield of 24 plots in spring\n" + SPACED,
    "target as title, commas in labels": "yield\n" + SPACED.replace('"P', '"plot, no. '),
    "metadata": "Response,yield\nPlots,24\n# exported today\n" + CLEAN,
    "more metadata than data": "".join(f"key {row}: value {row}\n" for row in range(60)) + CLEAN,
    "rule below the header": LINES[0] + "-----+-----\n" + "".join(LINES[1:]),
    "tabs that line up": LINES[0].replace("rain mm", '"rain mm"').replace(",", "\t")
    + as_text(ROWS[1:], "\t", quoting=csv.QUOTE_NONNUMERIC).replace("\t", "\t\t"),
    "mean and deviation": [*ROWS, [], ["Mean", 1, 2, 3, "", "", 4], ["SD", 5, 6, 7, "", "", 8]],
    "identifiers, mostly numbers": [
        ["id", *HEADER[1:]],
        *trial(plot=dict(enumerate(range(20))))[1:],
    ],
    "group names": "Site,Weather,Site,Weather,Site,Care,Result\n" + CLEAN,
    "units": [HEADER, ["", "mm", "m²", "°C", "", "", "t/ha"], *ROWS[1:]],
    "comment": "".join([*LINES[:5], "# second field, 2 days later\n", *LINES[5:]]),
    "footnote": CLEAN + "\nSource: our own trial, unpublished\n",
    "code fence": f"```csv\n{CLEAN}```\n",
    "labelled total": [*ROWS, ["Total", *TOTALS[1:]]],
    "bare total": [*ROWS, TOTALS],
    "empty rows": "".join([*LINES[:5], "\n", ",,,,,,\n", "  \n", *LINES[5:], ",,,,,,\n"]),
    "empty columns": [["", *row[:2], "", *row[2:], ""] for row in ROWS],
    "separator after the data only": LINES[0] + "".join(LINES[1:]).replace("\n", ",\n"),
    "names in capitals, with spaces": [[f" {name.upper()}  " for name in HEADER], *ROWS[1:]],
    "colour codes and padding": trial(region={0: "\x1b[31mCôte\x1b[0m", 1: "Nord\0"}),
    "line break in a label": trial(region={2: "Süd\nOst"}),
    "xlsx": as_workbook(data=ROWS),
    "xlsx, offset": as_workbook(data=[["Trial"], [], *([None, *row] for row in ROWS)]),
    "xlsx, numbers as text": as_workbook(data=european(".")),
    "xlsx, notes first": as_workbook(notes=[["name", "is"], ["yield", "t/ha"]], data=ROWS, end=[]),
    "parquet": parquet(pd.DataFrame(ROWS[1:], columns=HEADER)),
    "parquet with an index": parquet(pd.DataFrame(ROWS[1:], np.arange(N) ** 2, HEADER)),
}


@pytest.mark.parametrize("form", SAME)
def test_same_table_saved_another_way(read, form):
    design, _ = read(SAME[form])
    assert_is_trial(design)


@pytest.mark.parametrize(
    "content",
    [
        as_text(TRANSPOSED),
        "Expression levels\n\n" + as_text(TRANSPOSED, "\t"),
        as_text([TRANSPOSED[0][1:], *TRANSPOSED[1:]], "\t"),
        as_text([["", *range(N)], *TRANSPOSED[1:]]),
        as_text(TRANSPOSED[1:]),
        as_text([[row[0], "a description", *row[1:]] for row in TRANSPOSED]),
        as_workbook(data=TRANSPOSED),
    ],
    ids=["plain", "title", "r", "numbered samples", "no sample names", "descriptions", "xlsx"],
)
def test_transpose(read, content):
    assert_is_trial(read(content, "--transpose")[0])


@pytest.mark.parametrize(
    ("form", "said"),
    [
        ("cp1252", "--encoding"),
        ("title", 'line 1 ("Field trial spring")'),
        ("units", "Skipped line 2"),
        ("bare total", f"Skipped line {N + 2}"),
        ("footnote", "Source: our own trial"),
        ("decimal commas", "decimal comma"),
        ("per cent", "12% as 0.12"),
        ("r row names", "one cell short"),
        ("xlsx, notes first", 'sheet "data"'),
    ],
)
def test_what_is_skipped_or_guessed_is_reported(read, form, said):
    assert said in read(SAME[form])[1]


REFUSED = {
    "empty": (b"", "is empty"),
    "header only": (LINES[0], "no rows of data"),
    "binary": (bytes(range(256)) * 4, "not a table"),
    "html": ("<!DOCTYPE html>\n<p>Sign in</p>\n<p>1,2</p>", "HTML"),
    "mixed encodings": (CLEAN.encode() + "P,1,2,3,Côte,no,4\n".encode("cp1252"), "Line 26 is not"),
    "damaged workbook": (as_workbook(data=ROWS)[:900], "damaged"),
    "damaged parquet": (SAME["parquet"][:900], "damaged"),
    "bad text in parquet": (SAME["parquet"].replace(b"Nord", b"\xfford"), "damaged"),
    "damaged gzip": (SAME["gzip"][:90], "damaged"),
    "long row": (CLEAN.replace("P03,", "P03,a,"), "Line 5 has 8 cells, but line 1 has 7"),
    "short row": (CLEAN.replace("P03,", ""), "Line 5 has 6 cells.*--fill-short-rows"),
    "cut off": (CLEAN + "P99,12", f"Line {N + 2} has 2 cells"),
    "gap between spaces": (SPACED.replace('"P03" ', ""), "Line 5 has 6 cells.*write NA"),
    "unclosed quote": (CLEAN.replace(",Nord", ',"Nord', 1), "Line 3 opens a quotation"),
    "unclosed quote in the last column": (
        as_text(with_column(ROWS, "note", ["ok"] * 5 + ["!"] + ["ok"] * 18)).replace("!", '"a'),
        "Line 7 opens a quotation",
    ),
    "header again": (CLEAN + CLEAN, f'"yield" at line {N + 2}'),
    "transposed": (TRANSPOSED, "--transpose"),
    "no header": ([row[1:4] for row in ROWS[1:]], "--no-header"),
    "unknown separator": (as_text(ROWS, ":"), "--separator"),
    "two sheets": (as_workbook(a=ROWS, b=ROWS), 'Several sheets.*"a", "b".*--sheet'),
}


@pytest.mark.parametrize("fault", REFUSED)
def test_refusal_names_the_cause(read, fault):
    content, message = REFUSED[fault]
    with pytest.raises(CommandError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("content", "flags"),
    [
        (as_text(ROWS, ":"), ["--separator", ":"]),
        (as_workbook(a=trial(rain=round), b=ROWS), ["--sheet", "B"]),
        (as_workbook(a=trial(rain=round), b=ROWS), ["--sheet", "2"]),
        (CLEAN.encode("cp850"), ["--encoding", "cp850"]),
        ("".join(LINES[:4]) + CLEAN, ["--skip-rows", "4"]),
        (as_workbook(data=ROWS[:4] + ROWS), ["--skip-rows", "4"]),
        (as_text(with_column(ROWS, "note", [""] * N)).replace(",\n", "\n"), ["--fill-short-rows"]),
    ],
    ids=lambda value: value[0] if isinstance(value, list) else "",
)
def test_flag_settles_it(read, content, flags):
    assert_is_trial(read(content, *flags)[0])


def test_transposed_totals_are_no_predictor(read):
    values = np.random.default_rng(0).integers(1, 99, (6, 8))
    names = ["yield", "a", "b", "c", "d", "e", "Total"]
    rows = [[name, *row] for name, row in zip(names, [*values, values.sum(axis=0)], strict=True)]
    design, said = read(rows, "--transpose")
    np.testing.assert_array_equal(design.X, values[1:].T)
    assert "Skipped line 7" in said
    np.testing.assert_array_equal(read(rows, "--transpose", target="total")[0].X, values.T)
    with pytest.raises(CommandError, match="names are in column 9"):
        read([row[::-1] for row in rows], "--transpose")


def test_transposed_labels_with_spaces(read):
    design, _ = read("yield\t1\t2\t4\ndose 1\tlot 1\tlot 2\tlot 2\n", "--transpose")
    assert design.feature_names == ["dose 1=lot 2"]
    assert design.y.tolist() == [1, 2, 4]


def test_no_header(read):
    design, _ = read([row[1:4] for row in ROWS[1:]], "--no-header", target="V3")
    np.testing.assert_array_equal(design.X, np.column_stack([RAIN, AREA]))
    np.testing.assert_array_equal(design.y, TEMP)


def test_names_may_be_numbers(read):
    spectra = np.random.default_rng(0).normal(size=(9, 70)).round(4)
    header = [*range(900, 969), "octane"]
    design, _ = read([["NIR spectra"], header, *spectra.tolist()], target="octane")
    assert design.feature_names[:2] == ["900", "901"]
    np.testing.assert_array_equal(design.X, spectra[:, :-1])


@pytest.mark.parametrize(
    ("separator", "written"), [(",", '"1,234"'), (";", "1,234"), (";", "1.234"), ("\t", "1.234")]
)
def test_number_that_reads_two_ways_needs_the_flag(read, separator, written):
    content = f"x|yield\n7|1\n{written}|2\n950|4\n".replace("|", separator)
    with pytest.raises(CommandError, match=r'"x" has "1.234" at line 3.*--decimal'):
        read(content)
    decimal, thousands = ("point", "comma") if "." in written else ("comma", "point")
    assert read(content, "--decimal", decimal)[0].X[:, 0].tolist() == [7, 1.234, 950]
    assert read(content, "--decimal", thousands)[0].X[:, 0].tolist() == [7, 1234, 950]


def test_three_decimals_are_not_a_question(read):
    design, said = read("x,yield\n1.234,1\n5,2\n2.500,4\n")
    assert design.X[:, 0].tolist() == [1.234, 5, 2.5]
    assert not said
    design, said = read("x\tyield\n1.234\t1\n5.000\t2\n2.500\t4\n")
    assert design.X[:, 0].tolist() == [1.234, 5, 2.5]
    assert "--decimal comma" in said


def test_stored_numbers_are_safe_from_the_decimal_comma(read):
    rows = [["x", "yield"], [1.234, "1,5"], ["2,25", "2,5"], [5.678, "4,5"]]
    assert read(as_workbook(data=rows))[0].X[:, 0].tolist() == [1.234, 2.25, 5.678]


@pytest.mark.parametrize(
    "cell", ["1_2", "10²", "1,23,4", "31.01.2024", "0x1F", "1 2", "-", "e5", "$"]
)
def test_not_numbers(cell):
    assert parse(cell, ".") is None
    assert parse(cell, ",") is None


@pytest.mark.parametrize(
    ("encoding", "name", "levels"),
    [
        ("cp1252", "Größe", ["Crème brûlée", "à côté"]),
        ("cp1250", "wysokość", ["Gdańsk", "Łódź"]),
        ("cp1251", "урожай", ["Казань", "Москва"]),
        ("cp932", "収量", ["おおさか", "東京"]),
        ("gbk", "产量", ["上海", "北京"]),
    ],
)
def test_code_pages(read, encoding, name, levels):
    content = f"site,{name}\n" + "".join(f"{levels[row % 2]},{row}\n" for row in range(6))
    design, said = read(content.encode(encoding), target=name)
    assert design.columns[0].levels == tuple(levels)
    assert "--encoding" in said


def workbook_with(change):
    workbook = openpyxl.load_workbook(io.BytesIO(as_workbook(data=ROWS)))
    change(workbook.active)
    content = io.BytesIO()
    workbook.save(content)
    return content.getvalue()


def test_merged_cell_belongs_to_each_row(read):
    design, _ = read(workbook_with(lambda sheet: sheet.merge_cells("B2:B4")))
    assert design.X[:4, 0].tolist() == [RAIN[0], RAIN[0], RAIN[0], RAIN[3]]


def test_sheet_of_a_huge_span_is_refused_unread(read):
    with pytest.raises(CommandError, match="1,048,576 rows by 16,384 columns"):
        read(workbook_with(lambda sheet: sheet.cell(1_048_576, 16_384, 1)))


def test_other_zip_archive(read):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr("trial.csv", CLEAN)
    with pytest.raises(CommandError, match="zip archive"):
        read(content.getvalue())


@pytest.mark.parametrize("form", ["clean", "gzip", "xlsx", "parquet"])
@pytest.mark.parametrize(("limit", "value"), [("MAX_BYTES", 800), ("MAX_CELLS", 100)])
def test_size_limits(read, monkeypatch, form, limit, value):
    monkeypatch.setattr(_errors, limit, value)
    with pytest.raises(CommandError, match="than the limit"):
        read(SAME[form])


def test_parquet_without_pyarrow_names_the_extra(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(CommandError, match=r"lolars\[parquet\]"):
        read(SAME["parquet"])
