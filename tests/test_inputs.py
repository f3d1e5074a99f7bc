"""Every kind of input: good ones give the float64 answer, and bad ones an error with the cause."""

import copy

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.exceptions import DataConversionWarning, NotFittedError

from lolars import LassoALO, LassoLOO, lasso_path
from tests.support import all_kinds, assert_identical, regression

X, Y = regression(20, 4)
NAMES = ["age", "dose", "mass", "rate"]
FRAME = pd.DataFrame(X, columns=NAMES)
D = np.diff(np.eye(4), axis=0)


def fit_exact(X, y, sample_weight=None, **options):
    return LassoLOO(**options).fit(X, y, sample_weight)


def fit_approximate(X, y, sample_weight=None, **options):
    return LassoALO(**options).fit(X, y, sample_weight)


entries = pytest.mark.parametrize("fit", [fit_exact, fit_approximate, lasso_path])


def changed(array, place, value):
    array = np.array(array, dtype=float)
    array[place] = value
    return array


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def unaligned(array):
    return np.frombuffer(b"\0" + array.tobytes(), offset=1).reshape(array.shape)


def assert_same_model(one, other):
    for name in "coef_", "intercept_", "lambda_", "loo_residuals_":
        assert_allclose(getattr(one, name), getattr(other, name), rtol=1e-10, atol=1e-12)


FORMS = {
    "float32": lambda a: a.astype(np.float32),
    "float16": lambda a: a.astype(np.float16),
    "int": lambda a: (10 * a).astype(int),
    "uint8": lambda a: (10 * np.abs(a)).astype(np.uint8),
    "bool": lambda a: a > np.quantile(a, 0.4, axis=0),
    "object": lambda a: a.astype(object),
    "list": lambda a: a.tolist(),
    "big-endian": lambda a: a.astype(">f8"),
    "read-only": read_only,
    "unaligned": unaligned,
    "fortran": np.asfortranarray,
    "strided": lambda a: np.repeat(a, 3, axis=-1)[..., ::3],
    "reversed": np.flip,
}


@all_kinds
@pytest.mark.parametrize("form", FORMS)
def test_any_array_type_gives_the_answer_of_its_float64_copy(kind, form):
    given = [FORMS[form](array) for array in (*regression(60, 4), np.linspace(0.5, 2, 60))]
    before = copy.deepcopy(given)
    plain = [np.array(array, dtype=np.float64, order="C") for array in given]
    model, expected = kind(standardize=True).fit(*given), kind(standardize=True).fit(*plain)
    assert expected.coef_.any()
    assert_same_model(model, expected)
    assert_allclose(model.predict(given[0]), expected.predict(plain[0]))
    for array, original in zip(given, before, strict=True):
        assert_array_equal(array, original)


def test_memory_mapped_input(tmp_path):
    np.save(tmp_path / "X.npy", X)
    np.save(tmp_path / "y.npy", Y)
    mapped = (np.load(tmp_path / name, mmap_mode="r") for name in ("X.npy", "y.npy"))
    assert_identical(LassoLOO().fit(*mapped), LassoLOO().fit(X, Y))


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("shape", [(200, 4), (12, 20)])
@pytest.mark.parametrize("option", ["penalty_factor", "penalty_matrix"])
def test_inputs_are_never_modified(order, shape, option):
    (n, p), (X, y) = shape, regression(*shape)
    value = np.arange(p, dtype=float) if option == "penalty_factor" else np.diff(np.eye(p), axis=0)
    given = [np.array(X, order=order), y, np.arange(n) % 3.0, np.arange(n)[::-1] % 5, value]
    before = copy.deepcopy(given)
    options = {option: value, "standardize": True}
    lasso_path(*given[:2], sample_weight=given[2], **options)
    for model in LassoLOO(**options).fit(*given[:4]), LassoLOO(**options).fit(*given[:2]):
        model.summary(), model.verify(), model.predict_interval(given[0])
    for array, original in zip(given, before, strict=True):
        assert_array_equal(array, original)
        assert array.flags.writeable


def test_results_do_not_change_when_the_inputs_are_reused():
    X, y = regression()
    weights = np.arange(40) % 3.0
    expected = LassoLOO().fit(X.copy(), y.copy(), weights.copy())
    model, new = LassoLOO().fit(X, y, weights), X[:5].copy()
    X[:], y[:], weights[:] = 1, 2, 3
    assert_array_equal(model.predict_interval(new), expected.predict_interval(new))
    assert_array_equal(model.at(3.0).loo_predictions_, expected.at(3.0).loo_predictions_)
    assert model.summary() == expected.summary()


@all_kinds
@pytest.mark.parametrize("library", [pd, pl], ids=["pandas", "polars"])
def test_frames_keep_their_column_names(kind, library):
    frame = library.DataFrame(dict(zip(NAMES, X.T, strict=True)))
    model = kind(penalty_factor={"rate": 0, "mass": 2}).fit(frame, library.Series(Y))
    plain = kind(penalty_factor=[1, 1, 2, 0]).fit(X, Y)
    assert_same_model(model, plain)
    assert list(model.feature_names_in_) == list(model.path_.feature_names) == NAMES
    assert list(model.at(1.0).feature_names_in_) == NAMES
    assert lasso_path(frame, Y).feature_names == tuple(NAMES)
    assert "rate" in model.summary()
    assert_allclose(model.predict_interval(frame), plain.predict_interval(X))
    for method in model.predict, model.predict_interval:
        with pytest.raises(ValueError, match="feature names"):
            method(frame[NAMES[::-1]])
    assert not hasattr(model.set_params(penalty_factor=None).fit(X, Y), "feature_names_in_")


def test_a_series_of_factors_is_read_by_its_labels():
    factors = pd.Series([0, 2, 1, 1], index=NAMES[::-1])
    expected = LassoLOO(penalty_factor=[1, 1, 2, 0]).fit(X, Y)
    assert_same_model(LassoLOO(penalty_factor=factors).fit(FRAME, Y), expected)


def test_factors_follow_a_frames_integer_column_names():
    frame = pd.DataFrame(X, columns=[3, 2, 1, 0])
    expected = LassoLOO(penalty_factor=[1, 1, 1, np.inf]).fit(X, Y)
    assert_same_model(LassoLOO(penalty_factor={0: np.inf}).fit(frame, Y), expected)


def test_a_frame_of_mixed_and_nullable_types():
    frame = FRAME.assign(age=X[:, 0] > 0, dose=X[:, 1].round()).astype({"dose": "Int64"})
    assert_same_model(LassoLOO().fit(frame, Y), LassoLOO().fit(frame.to_numpy(float), Y))
    frame.loc[6, "dose"] = pd.NA
    with pytest.raises(ValueError, match="NaN in row 6, column 'dose'"):
        LassoLOO().fit(frame, Y)


@pytest.mark.parametrize("library", [pd, pl], ids=["pandas", "polars"])
def test_a_text_column_is_named(library):
    frame = library.DataFrame({"age": X[:, 0], "site": ["north", "south"] * 10})
    with pytest.raises(ValueError, match="site"):
        LassoLOO().fit(frame, Y)


@pytest.mark.parametrize(
    "labels",
    [list, pd.Series, pd.Categorical, pl.Series, lambda g: np.array([ord(c) / 7 for c in g])],
)
def test_group_labels_can_be_of_any_type(labels):
    expected = LassoLOO().fit(X, Y, groups=[3, 1, 0, 2] * 5)
    assert_identical(LassoLOO().fit(X, Y, groups=labels(list("dbac") * 5)), expected)


@all_kinds
@pytest.mark.parametrize(
    "form", [sparse.csr_array, sparse.csc_matrix, sparse.coo_array, sparse.lil_array]
)
def test_sparse_input_gives_the_dense_answer(kind, form):
    X, y = regression()
    X[np.abs(X) < 1] = 0
    model, expected = kind().fit(form(X), y), kind().fit(X, y)
    assert_same_model(model, expected)
    assert_allclose(model.predict(form(X)), expected.predict(X))
    assert_allclose(model.predict_interval(form(X)), expected.predict_interval(X))


@entries
def test_a_sparse_shape_too_large_to_make_dense_is_refused(fit):
    with pytest.raises(MemoryError, match=r"made dense.* 100,000 x 50,000,000 .*GB"):
        fit(sparse.eye_array(100_000, 50_000_000, format="csr"), np.arange(100_000.0))


def test_a_column_vector_y_is_accepted_with_a_warning():
    with pytest.warns(DataConversionWarning):
        assert_identical(LassoLOO().fit(X, Y[:, None]), LassoLOO().fit(X, Y))


ONES = np.ones(20)
BAD_DATA = [
    ({"X": changed(X, (3, 2), np.nan)}, "X contains NaN in row 3, column 2"),
    ({"X": changed(X, (19, 0), -np.inf)}, "X contains inf.* in row 19, column 0"),
    ({"X": FRAME.assign(mass=changed(ONES, 4, np.inf))}, "row 4, column 'mass'"),
    ({"X": sparse.csc_array(changed(X, (3, 2), np.nan))}, "NaN in row 3, column 2"),
    ({"X": np.ma.masked_array(X, changed(0 * X, (3, 2), 1))}, "row 3, column 2|mask"),
    ({"X": X[:, 0]}, "2D array"),
    ({"X": X[:, :, None]}, "dim 3"),
    ({"X": X[:, :0]}, "0 feature"),
    ({"X": X + 1j}, "[Cc]omplex"),
    ({"X": X * 1e200}, "Column 0 of X is too large"),
    ({"X": X[:0], "y": Y[:0]}, "0 sample"),
    ({"X": X[:1], "y": Y[:1]}, "1 sample.*at least 2"),
    ({"y": None}, "y is None"),
    ({"y": changed(Y, 7, np.nan)}, "y contains NaN in row 7"),
    ({"y": changed(Y, 0, np.inf)}, "y contains inf.* in row 0"),
    ({"y": [None, *Y[1:]]}, "y contains NaN in row 0"),
    ({"y": Y[:-1]}, "20 rows.* y is 19"),
    ({"y": ["low", "high"] * 10}, "y is not an array of numbers"),
    ({"y": 3.0}, r"\by\b"),
    ({"sample_weight": changed(ONES, 2, np.nan)}, "sample_weight contains NaN in row 2"),
    ({"sample_weight": changed(ONES, 2, np.inf)}, "sample_weight contains inf.* in row 2"),
    ({"sample_weight": changed(ONES, 9, -1)}, "sample_weight is negative in row 9"),
    ({"sample_weight": ONES[1:]}, "20 rows.* sample_weight is 19"),
    ({"sample_weight": 0 * ONES}, "sample_weight is zero"),
    ({"sample_weight": np.eye(20)[0]}, "1 sample.*sample_weight"),
    ({"sample_weight": np.ones((20, 2))}, "sample_weight must be one-dimensional"),
]


@entries
@pytest.mark.parametrize(("bad", "message"), BAD_DATA, ids=[case[1] for case in BAD_DATA])
def test_bad_data_is_named(fit, bad, message):
    with pytest.raises(ValueError, match=message):
        fit(**{"X": X, "y": Y} | bad)


@pytest.mark.parametrize("fit", [fit_approximate, lasso_path])
def test_several_targets_are_refused_where_one_is_taken(fit):
    with pytest.raises(ValueError, match=r"y should be a 1d array.*\(20, 2\)"):
        fit(X, X[:, :2])


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        (ONES, "at least 2 groups"),
        (np.arange(19), "20 rows.* groups is 19"),
        (np.ones((20, 2)), "one label for each row"),
        (changed(np.arange(20), 5, np.nan), "groups has a missing label.* row 5"),
        (["a", "b", None, "c"] * 5, "groups has .*missing"),
        (["a", "b", np.nan, "c"] * 5, "groups has .*missing"),
        (pd.Series(["a", "b", None, "c"] * 5, dtype="string"), "groups has .*missing"),
    ],
)
def test_bad_groups_are_named(groups, message):
    with pytest.raises(ValueError, match=message):
        LassoLOO().fit(X, Y, groups=groups)


def test_alo_takes_neither_groups_nor_parameter():
    with pytest.raises(ValueError, match=r"groups.*LassoLOO"):
        LassoALO().fit(X, Y, groups=np.arange(20) % 4)
    with pytest.raises(TypeError, match="parameter"):
        LassoALO(parameter="t")


BAD_PROBLEMS = {
    "fit_intercept": ["yes", None],
    "standardize": ["False", 2],
    "positive": [[True] * 4],
    "ridge": [-1, np.nan, np.inf, "1", None],
    "penalty_factor": [[1, 1], [1, -1, 1, 1], [1, np.nan, 1, 1], "age", 2, {9: 0}, {"age": "a"}],
    "penalty_matrix": [D.T, D[0], D[:0], D * np.nan, np.vstack([D, D[0] + D[1]]), 0 * D, "fused"],
}
BAD_SETTINGS = {
    "early_exit": [-0.1, np.nan, True, "0.01"],
    "select": ["max", None, "1SE"],
    "within": [-0.1, np.nan, None],
    "max_features": [-1, 2.5, True, "3"],
    "store_curve": ["no", None],
    "n_jobs": [0, 1.5, "all"],
    "verbose": ["yes"],
}


@entries
@pytest.mark.parametrize("name", BAD_PROBLEMS)
def test_bad_options_of_the_problem_are_named(fit, name):
    for value in BAD_PROBLEMS[name]:
        with pytest.raises(ValueError, match=name):
            fit(FRAME, Y, **{name: value})


@all_kinds
@pytest.mark.parametrize("name", BAD_SETTINGS)
def test_bad_options_of_the_estimators_are_named(kind, name):
    for value in BAD_SETTINGS[name]:
        with pytest.raises(ValueError, match=name):
            kind(**{name: value}).fit(X, Y)


@pytest.mark.parametrize(
    "options",
    [
        {"parameter": "alpha"},
        {"penalty_matrix": D, "penalty_factor": [1, 2, 1, 1]},
        {"penalty_matrix": D, "positive": True},
        {"penalty_matrix": D, "ridge": 1.0},
        {"within": 0.1, "select": "1se"},
        {"within": 0.1, "select": "average"},
    ],
    ids="+".join,
)
def test_a_combination_without_meaning_names_its_options(options):
    with pytest.raises(ValueError, match="".join(f"(?=.*{name})" for name in options)):
        LassoLOO(**options).fit(X, Y)


def test_a_misspelt_column_gets_a_suggestion():
    with pytest.raises(ValueError, match=r"'does'.*Did you mean 'dose'"):
        LassoLOO(penalty_factor={"does": 0}).fit(FRAME, Y)
    with pytest.raises(ValueError, match="no column names"):
        LassoLOO(penalty_factor={"dose": 0}).fit(X, Y)


@all_kinds
def test_bad_new_rows_are_named(kind):
    model = kind().fit(X, Y)
    for method in model.predict, model.predict_interval:
        with pytest.raises(ValueError, match=r"3 features.* 4"):
            method(X[:, :3])
        with pytest.raises(ValueError, match="NaN in row 1, column 2"):
            method(changed(X, (1, 2), np.nan))


@all_kinds
def test_every_method_needs_a_fit(kind):
    methods = {"predict": [X], "predict_interval": [X], "at": [1], "residuals": [1]}
    methods |= {"standard_error": [1], "fold_coefficients": [], "selection_frequency": []}
    for name, arguments in (methods | {"influence": [], "summary": [], "verify": []}).items():
        with pytest.raises(NotFittedError):
            getattr(kind(), name)(*arguments)


def test_a_refused_fit_leaves_the_last_one_whole():
    model = LassoLOO().fit(FRAME, Y)
    with pytest.raises(ValueError, match="NaN"):
        model.fit(X[:, :2], changed(Y, 0, np.nan))
    assert_array_equal(model.predict(FRAME), LassoLOO().fit(FRAME, Y).predict(FRAME))


@pytest.mark.parametrize("power", [160, -160])
@pytest.mark.parametrize("culprit", ["Column 0 of X", "y", "sample_weight", "penalty_factor"])
def test_a_scale_that_cannot_be_squared_is_refused(culprit, power):
    X, y = regression()
    scale = dict.fromkeys([culprit], 10.0**power).get
    model = LassoLOO(penalty_factor=np.full(8, scale("penalty_factor", 1)))
    with pytest.raises(ValueError, match=f"{culprit}.* too large or too small"):
        model.fit(X * scale("Column 0 of X", 1), y * scale("y", 1), scale("sample_weight", 1))


@pytest.mark.parametrize("kind", [LassoLOO, LassoALO])
@pytest.mark.parametrize(("x_scale", "y_scale"), [(1e58, 1e58), (1e-59, 1e-59), (1e58, 1e-59)])
def test_the_most_extreme_scales_that_are_accepted(kind, x_scale, y_scale):
    X, y = regression()
    errors = kind().fit(X * x_scale, y * y_scale).loo_residuals_ / y_scale
    np.testing.assert_allclose(errors, kind().fit(X, y).loo_residuals_, atol=1e-10)


@pytest.mark.parametrize("fill", [1e15, 1e20, -3.4e38])
@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize(
    ("cells", "groups"),
    [((5, 0), None), (5, None), (([5, 7], [0, 1]), None), (([5, 15], 0), np.arange(20) % 10)],
)
@pytest.mark.parametrize("standardize", [True, False])
def test_a_fill_value_that_swamps_its_column_is_named(fill, intercept, cells, groups, standardize):
    model = LassoLOO(fit_intercept=intercept, standardize=standardize)
    with pytest.raises(ValueError, match="in row 5, column 0, which swamps"):
        model.fit(changed(X, cells, fill), Y, groups=groups)


def test_a_swamped_column_is_not_ignored_if_its_fold_has_no_larger_one():
    alone = np.column_stack([np.arange(20) == 5, changed(1e-17 * X, (5, 0), 3)[:, 0]])
    with pytest.raises(ValueError, match="in row 5, column 1, which swamps"):
        LassoLOO().fit(alone, Y)


def test_an_indicator_with_noise_for_zeros_is_an_indicator():
    exact = np.column_stack([X, np.arange(20) == 5])
    noisy = exact + 1e-17 * np.random.default_rng(0).normal(size=exact.shape)
    expected = LassoLOO().fit(exact, Y).loo_residuals_
    assert_allclose(LassoLOO().fit(noisy, Y).loo_residuals_, expected, atol=1e-12)
