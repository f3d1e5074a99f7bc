"""Values from the paper (arXiv:2508.14368) and from its author's implementation, bbai 1.16.0."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.datasets import load_diabetes

from lolars import LassoLOO, lasso_path
from tests.generators import Case

from .audit import fit

FIVE_ROWS = np.transpose([[0.09, -0.88, -1.77, -0.10, 1.00], [0.01, 0.91, -1.04, 0.81, 0.27]])
FIVE_TARGETS = [-0.09, -1.57, -1.47, -1.08, 1.49]

# Where the minimum is, its error and its number of columns: in t, in λ, and by ALO.
OPTIMA = {
    "diabetes": [
        (90.254035, 2981.418736, 7),
        (466.29588, 2993.776257, 7),
        (27.550451, 2991.035261),
    ],
    "diabetesQ": [
        (94.045996, 2944.279465, 15),
        (1157.1771, 2954.352432, 15),
        (1091.3367, 2944.161546),
    ],
    "california": [
        (3.2253389, 0.5272846485, 8),
        (46.127855, 0.5279420709, 8),
        (45.24663, 0.5279430755),
    ],
    "californiaQ": [
        (112.13513, 0.4671439675, 39),
        (1.1734305, 0.4673733985, 39),
        (1.1482904, 0.4675443441),
    ],
    "sarcos_test": [
        (57.904369, 31.43630567, 19),
        (58.855766, 31.45493658, 19),
        (49.999007, 31.44902493),
    ],
    "riboflavin": [
        (1.6075662, 0.2064187044, 20),
        (2.7247589, 0.2144295213, 20),
        (0.090672908, 0.1390859711),
    ],
    "gasoline": [
        (2.4054199, 0.04660746878, 10),
        (0.91552781, 0.04772114193, 10),
        (0.90547272, 0.04475994215),
    ],
    "tecator": [
        (12387.662, 4.67171913, 19),
        (0.0084966866, 4.789025163, 21),
        (0.010480984, 4.279017248),
    ],
}


@pytest.fixture
def workload(request):
    """Load a data set by name. A final Q adds the squares and products of its columns."""

    def load(name):
        source = name.removesuffix("Q")
        if source == "diabetes":
            X, y = load_diabetes(return_X_y=True)
        else:
            X, y = request.getfixturevalue("dataset")(source)
        if name != source:
            first, second = np.triu_indices(X.shape[1])
            # Sex has two values, so its square would repeat it.
            kept = (source != "diabetes") | (first != 1) | (second != 1)
            X = np.column_stack([X, X[:, first[kept]] * X[:, second[kept]]])
        return Case(X, y, options={"standardize": name != "riboflavin"})

    return load


@pytest.mark.parametrize("columns", [[0, 1], [0, 1, 1]])
def test_the_five_row_path(columns):
    path = lasso_path(FIVE_ROWS[:, columns], FIVE_TARGETS, fit_intercept=False)
    assert_allclose(path.lambdas, [5.573, 1.412, 0], atol=5e-4)
    assert_allclose(path.coefs[:, :2], [[0, 0], [0.845, 0], [1.321, -0.757]], atol=5e-4)
    assert not path.coefs[:, 2:].any()


def test_table_2():
    model = LassoLOO(parameter="t", standardize=True).fit(*load_diabetes(return_X_y=True))
    ts, errors = model.curve_.minima()
    shares = [0.360, 0.442, 0.548, 0.597, 0.819, 0.860, 0.887]
    assert_allclose(ts / model.path_.ts[-1], shares, atol=5e-4)
    # The paper prints 0.50052 for the third, where its author's implementation gives 0.50051.
    relative = [0.52952, 0.51180, 0.50051, 0.50058, 0.50090, 0.50182, 0.50178]
    assert_allclose(errors / model.curve_(0), relative, atol=5e-6)
    assert [model.path_.at(t=t).size for t in ts] == [4, 6, 7, 8, 9, 10, 10]


@pytest.mark.parametrize("parameter", ["t", "lambda", "alo"])
@pytest.mark.parametrize("name", OPTIMA)
def test_optimum(workload, name, parameter):
    place, error, *size = OPTIMA[name][["t", "lambda", "alo"].index(parameter)]
    model, _ = fit(workload(name), parameter, n_jobs=-1)
    assert model.loo_mse_ == pytest.approx(error, rel=1e-7)
    assert (model.t_ if parameter == "t" else model.lambda_) == pytest.approx(place, rel=1e-6)
    assert size in ([], [np.count_nonzero(model.coef_)])
    assert model.curve_.minima()[1].min() == pytest.approx(error, rel=1e-7)


def test_early_exit_on_riboflavin_finds_the_optimum_and_stops_soon_after(workload):
    case = workload("riboflavin")
    model, _ = fit(case, "t", early_exit=0.01)
    last = lasso_path(case.X, case.y).ts[-1]
    assert model.loo_mse_ == pytest.approx(OPTIMA["riboflavin"][0][1], rel=1e-7)
    assert model.t_ / last == pytest.approx(0.23, abs=5e-3)
    assert model.curve_.domain[1] / last == pytest.approx(0.25, abs=5e-3)
