"""The lasso, tuned by approximate leave-one-out."""

import warnings
from typing import ClassVar, Self

from numpy.typing import ArrayLike
from sklearn.utils.metadata_routing import UNUSED

from .._problem.validation import check_sample
from .._runtime.warnings import LeverageWarning
from .._runtime.workers import Workers
from .fitted import FittedLasso

# ALO divides by 1 − h. It is doubted if one leverage passes the first of these, or their mean
# passes the second.
_HIGH_LEVERAGE = 0.95
_HIGH_MEAN_LEVERAGE = 0.6


class LassoALO(FittedLasso):
    """The lasso, tuned by approximate leave-one-out cross-validation, in λ.

    Every fold is taken to keep the full data's active set and signs. The curve costs little more
    than the path, and is close to the exact one when leverages are small. It jumps at the path's
    knots. When leverages at the chosen point are near 1, `fit` gives a `LeverageWarning`.

    The parameters and attributes are those of `LassoLOO`, without `parameter`.
    """

    __metadata_request__fit: ClassVar = {"groups": UNUSED}
    _approximate = True

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Compute the approximate curve and choose a model. `groups` must be None."""
        if groups is not None:
            raise ValueError("LassoALO leaves out single rows only: for groups, use LassoLOO.")
        self._fit(X, check_sample(X, y, sample_weight))
        if doubt := self._doubt():
            self.notes_ += (f"{doubt} Use LassoLOO for the exact curve.",)
            warnings.warn(self.notes_[-1], LeverageWarning, stacklevel=2)
        return self

    def _doubt(self) -> str | None:
        source = self._model.source
        data = source.problem.data
        assert source.approximation is not None
        point = next(source.approximation.points(self._model.heaviest_stop()[:1], Workers()))
        mean, largest = point.mean_leverage, point.largest_leverage
        if self._model.size and (largest > _HIGH_LEVERAGE or mean > _HIGH_MEAN_LEVERAGE):
            return (
                f"Leverages at the chosen point are near 1 (mean {mean:.2f}, largest "
                f"{largest:.3f}), where the approximation is not to be trusted."
            )
        if source.undefined_from is not None and source.path.at(
            lambda_=-source.undefined_from
        ).size < _HIGH_MEAN_LEVERAGE * (data.design.rows - len(data.basis) - 1):
            return (
                f"Some row's leverage is 1 from lambda = {-source.undefined_from:.6g}, where the "
                "approximation is undefined, so better models may have been passed over."
            )
        return None
