"""`lolars predict` and the model file. The saved fixture is small enough to work out by hand."""

import io
import json
import re
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from .samples import as_text, as_workbook, save, trial

# yield = 1 + 2 rain + 0 wind + 10 [soil is clay] − 5 [soil is sand] + 3 [watered is true]
FIXTURE = Path(__file__).with_name("model-v1.json").resolve()
NAMES = "rain,wind,soil,watered\n"


@pytest.fixture
def predict(lolars):
    def predict(content, *flags, model=FIXTURE, status=0):
        result = lolars("predict", model, save(Path("new"), content), *flags, status=status)
        if status == 0:
            result.table = pd.read_csv(io.StringIO(result.out))
            result.values = result.table["prediction"].to_numpy()
        return result

    return predict


def test_version_1_fixture(predict):
    result = predict(NAMES + "1,0,clay,false\n2,9,sand,true\n")
    assert result.out == "prediction\n13.0\n3.0\n"
    assert not result.err


def test_standard_output_that_takes_only_text(lolars):
    with redirect_stdout(io.StringIO()) as out:
        lolars("predict", FIXTURE, save(Path("new"), NAMES + "1,0,clay,false\n"))
    assert out.getvalue() == "prediction\n13.0\n"


def test_version_1_intervals(predict):
    # At rain = 1 on loam the four folds predict 3, 4, 2, 3.5 and their errors are 1, 2, 0.5, 3.
    row = NAMES + "1,0,loam,false\n"
    assert predict(row, "--interval", 0.6).out == "prediction,lower,upper\n3.0,1.5,6.0\n"
    assert predict(row, "--interval", 0.8).out == "prediction,lower,upper\n3.0,0.5,6.5\n"
    assert "too few rows" in predict(row, "--interval", 0.9).err


def test_fit_writes_the_fields_of_the_fixture(lolars):
    def shape(value):
        if isinstance(value, list) and value and isinstance(value[0], dict):
            return shape(value[0])
        return {key: shape(each) for key, each in value.items()} if isinstance(value, dict) else 0

    lolars("fit", "trial.csv", "--target", "yield", "--save", "model.json")
    saved = json.loads(Path("model.json").read_bytes())
    assert saved["format_version"] == 1
    assert shape(saved) == shape(json.loads(FIXTURE.read_bytes()))


@pytest.mark.parametrize(
    "content",
    [
        "New plots\nWATERED ;extra; Soil;wind;Rain\nTRUE;x;Clay ;0;1,5\n",
        as_workbook(data=[["rain", "wind", "soil", "watered"], [1.5, 0, "clay", True]]),
    ],
    ids=["csv", "xlsx"],
)
def test_columns_match_by_name(predict, content):
    assert predict(content).values.tolist() == [17]


def test_transposed(predict):
    content = "plot,a,b\nrain,1,2\nwind,0,9\nsoil,clay,sand\nwatered,false,true\n"
    result = predict(content, "--transpose", "--keep", "plot")
    assert result.out == "plot,prediction\na,13.0\nb,3.0\n"


GAPPY = NAMES + "1,0,clay,false\n?,0,clay,false\n1,0,,false\n-999,0,NA,false\n2,9,sand,true\n"


def test_rows_with_gaps_keep_their_place(predict):
    result = predict(GAPPY)
    np.testing.assert_array_equal(result.values, [13, np.nan, np.nan, np.nan, 3])
    assert "empty in 3 rows with a missing value, first at line 3" in result.err


def test_gaps_take_the_fits_means(predict):
    result = predict(GAPPY, "--missing", "mean")
    assert result.values.tolist() == [13, 19, 6.75, 12.75, 3]
    assert "Filled 4 missing values" in result.err


def test_missing_policy_is_remembered(lolars, predict):
    lolars("fit", "trial.csv", "--target", "yield", "--save", "m.json", "--missing", "mean")
    assert np.isfinite(predict(trial(rain={3: ""}), model="m.json").values).all()


def test_one_column_with_a_gap(lolars, predict):
    save(Path("line.csv"), "x,y\n1,2\n2,4\n3,6\n5,10\n")
    lolars("fit", "line.csv", "--target", "y", "--save", "line.json")
    values = predict('x\n4\n""\n\n6\n\n', model="line.json").values
    np.testing.assert_allclose(values, [8, np.nan, np.nan, 12])
    assert "--separator" in predict("x\n1,5\n2,5\n", model="line.json", status=1).err


def test_numeric_levels_survive_a_spreadsheet(lolars, predict):
    save(Path("codes.csv"), "code,y\n" + "020,1\n060,5\n" * 3)
    lolars("fit", "codes.csv", "--target", "y", "--categorical", "code", "--save", "codes.json")
    values = predict(as_workbook(data=[["code"], [60], [20]]), model="codes.json").values
    np.testing.assert_allclose(values, [5, 1])


def test_unseen_category_as_missing(predict):
    result = predict(NAMES + "1,0,peat,false\n1,0,clay,false\n", "--unseen", "missing")
    np.testing.assert_array_equal(result.values, [np.nan, 13])
    assert '"peat"' in result.err


def test_fitted_file_can_be_predicted_though_a_level_was_dropped(lolars, predict):
    rows = trial(rain={3: ""}, region={3: "West"})
    save(Path("trial.csv"), rows)
    lolars("fit", "trial.csv", "--target", "yield", "--save", "m.json")
    assert np.flatnonzero(np.isnan(predict(rows, model="m.json").values)).tolist() == [3]
    assert '"West"' in predict(rows, "--missing", "mean", model="m.json", status=1).err


@pytest.mark.parametrize("level", ["West", "NA"])
def test_a_level_dropped_with_its_rows_is_named_and_the_advice_works(lolars, predict, level):
    rows = trial(rain={3: "", 4: ""}, region={3: level})
    save(Path("trial.csv"), rows)
    lolars("fit", "trial.csv", "--target", "yield", "--save", "m.json")
    note = predict(rows, model="m.json").err
    assert 'line 5: 2 in "rain mm". In 1 of them there is also a category' in note
    assert f'"{level}" in "région"' in note
    advice = re.search(r"(--.*) predicts them", note)[1].split()
    assert np.isfinite(predict(rows, *advice, model="m.json").values).all()


@pytest.mark.parametrize("policy", ["drop", "mean", "error"])
def test_the_advice_on_a_new_category_works(predict, policy):
    rows = NAMES + "1,0,peat,false\n"
    message = predict(rows, "--missing", policy, status=1).err
    filling, leaving = (each.split() for each in re.findall(r"--unseen \w+ --missing \w+", message))
    assert predict(rows, *filling).values.tolist() == [6.75]
    assert predict(rows, *leaving).out == 'prediction\n""\n'


LINE = [[1, 5, 2], [2, 3, 4], [3, 9, 6], [5, 1, 10], [7, 2, 14]]


@pytest.mark.parametrize(
    ("content", "flags"),
    [
        (as_text(LINE, " "), "--target V3 --no-header"),
        (as_text([row[::-1] for row in LINE]), "--target V1 --no-header"),
        (as_text(zip(*[["x", "z", "y"], *LINE], strict=True)), "--target y --transpose"),
        (as_text([["x", "z", "y"], *LINE], "~"), "--target y --separator ~"),
    ],
)
def test_a_file_is_read_as_the_fit_read_it(lolars, predict, content, flags):
    lolars("fit", save(Path("old"), content), *flags.split(), "--save", "m.json")
    result = predict(content, model="m.json")
    np.testing.assert_allclose(result.values, [2, 4, 6, 10, 14])
    assert flags.split()[2] in result.err


def test_the_fits_flags_are_not_forced_on_another_file(lolars, predict):
    old = save(Path("old"), [[*row[::-1], 0] for row in LINE])
    lolars("fit", old, "--target", "V1", "--no-header", "--save", "m.json")
    np.testing.assert_allclose(predict("V3,V2\n4,0\n", model="m.json").values, [8])
    # Without the target, each column would be taken for its neighbour.
    assert "--no-header" in predict("5,1\n3,2\n", model="m.json", status=1).err
    assert "--no-header" in predict("5,1,0\n3,2,0\n", model="m.json", status=1).err
    assert "had 4 columns" in predict("5,1,0\n3,2,0\n", "--no-header", model="m.json").err


def test_a_level_in_single_precision_matches_its_short_form(predict):
    text = FIXTURE.read_text().replace("clay", "0.10000000149011612")
    model = save(Path("m.json"), text)
    assert predict(NAMES + "1,0,0.1,false\n", model=model).values.tolist() == [13]


def test_an_old_file_of_numbered_columns_names_the_flag(lolars, predict):
    lolars("fit", save(Path("old"), LINE), "--target", "V3", "--no-header", "--save", "m.json")
    saved = json.loads(Path("m.json").read_bytes())
    del saved["reading"]
    message = predict(LINE, model=save(Path("m.json"), json.dumps(saved)), status=1).err
    assert "--no-header" in message
    assert "Did you mean" not in message


def test_an_absurd_prediction_names_its_line(predict):
    result = predict(NAMES + "?,0,clay,false\n1,0,clay,false\n1e9,0,clay,false\n")
    assert re.search("warning: The prediction for line 4 .* column 'rain'", result.err)


def test_selected_only(predict):
    assert predict("rain,soil,watered\n1,clay,false\n", "--selected-only").values.tolist() == [13]


@pytest.mark.parametrize(
    ("content", "flags", "words"),
    [
        ("wind,soil\n0,clay\n", [], ['lacks the model\'s columns "rain", "watered"']),
        ("rian,wind,soil,watered\n1,0,clay,true\n", [], ['"rain"', 'Did you mean "rian"']),
        ("rain,soil,watered\n1,clay,true\n", [], ['"wind"', "--selected-only"]),
        ("rain," + NAMES + "1,2,0,clay,true\n", [], ["Several columns have that name"]),
        (NAMES + "1,0,clay,true\n1,0,peat,true\n", [], ['"soil" has "peat" at line 3', '"loam"']),
        (NAMES + "wet,0,clay,true\n", [], ['"rain" has "wet" at line 2']),
        (GAPPY, ["--missing", "error"], ['"rain" has "?" at line 3']),
    ],
)
def test_refusals(predict, content, flags, words):
    result = predict(content, *flags, status=1)
    assert not result.out
    assert all(word in result.err for word in words), result.err


def test_folds_too_large_to_read_back_are_not_saved(lolars, monkeypatch):
    monkeypatch.setattr("lolars._results.model_file.MOST_BYTES_OF_FOLDS", 1000)
    result = lolars("fit", "trial.csv", "--target", "yield", "--save", "m.json")
    assert "gives no intervals" in result.err
    assert json.loads(Path("m.json").read_bytes())["folds"] is None


def test_model_without_intervals(lolars, predict):
    lolars("fit", "trial.csv", "--target", "yield", "--save", "m.json", "--no-intervals")
    assert np.isfinite(predict(trial(), model="m.json").values).all()
    assert "--no-intervals" in predict(trial(), "--interval", 0.9, model="m.json", status=1).err


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format_version": 1', '"format_version": 3', "format version 3"),
        ('"format_version": 1', '"format_version": 2', '"family"'),
        ('"lolars-model"', '"other"', "is not a model"),
        ('"intercept": 1.0', '"intercept": NaN', '"intercept"'),
        ('"intercept": 1.0', '"intercept": "1"', '"intercept"'),
        ('"intercept": 1.0,', "", '"intercept"'),
        ('"coef": 2.0', '"coef": null', '"coef"'),
        ('"level": "sand"', '"level": "silt"', '"features"'),
        ('"features": [0, 0', '"features": [0, 99', '"features"'),
        ('"starts": [0, 1, 2', '"starts": [0, 2, 1', '"starts"'),
        ('"fold_of_row": [0', '"fold_of_row": [-1', '"fold_of_row"'),
        ('"folds": {', '"folds": ', "is damaged"),
    ],
)
def test_damaged_model(predict, old, new, message):
    text = FIXTURE.read_text()
    assert old in text
    model = save(Path("bad.json"), text.replace(old, new))
    assert message in predict(NAMES + "1,0,clay,true\n", model=model, status=1).err


def test_arguments_swapped(lolars):
    assert "The model comes first" in lolars("predict", "trial.csv", FIXTURE, status=1).err


def test_documented_formula():
    page = (FIXTURE.parents[2] / "docs" / "model-file.md").read_text(encoding="utf-8")
    names = {}
    exec(page.partition("```python")[2].partition("```")[0], names)
    row = {"rain": 2, "wind": 9, "soil": "sand", "watered": "true"}
    assert names["predict"](json.loads(FIXTURE.read_bytes()), row) == 3
