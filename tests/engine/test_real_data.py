"""Public data full of ties, copies and near dependence, fitted to the end of the path."""

import pytest

from tests.generators import Case

from .audit import audit, both_modes


@both_modes
@pytest.mark.parametrize("name", ["permeability", "ames", "gasoline", "tecator"])
def test_sampled_folds_match_refits(dataset, name, parameter):
    case = Case(*dataset(name), options={"standardize": True})
    model, tally = audit(case, parameter, folds=3, points=3, knots=20, models=False, n_jobs=-1)
    assert model.curve_.complete
    assert model.path_.lambdas[-1] == 0
    assert tally.compared == 9
