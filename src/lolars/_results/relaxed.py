"""A model of the relaxed lasso, and all that follows from it."""

import numpy as np

from .._engine.curve.chunk import CurveChunk
from .._engine.curve.relaxed import long_pieces, relaxed_curve
from .._engine.design.design import Floats
from .._engine.folds.plan import Stop
from .._engine.native.tolerances import TIE
from .._problem.path import PlainPoint
from .._runtime.workers import Workers
from .._select.relaxing import RelaxedChoice, choice_at, relaxed_errors
from .._select.rules import Choice
from .._select.source import CurveSource
from .model import Model
from .verification import Conditions, FoldModel, Verification


class RelaxedModel(Model):
    relax: float

    def __init__(self, source: CurveSource, choice: RelaxedChoice, n_jobs: int | None) -> None:
        self._shares, self._probes = choice.shares, choice.probes
        mean = choice.shares @ [weight for _, weight in choice.stops]
        self.relax = float(np.clip(mean, choice.shares.min(), choice.shares.max()))
        super().__init__(source, choice, n_jobs)

    def _point(self) -> PlainPoint:
        positions, weights = np.transpose(self.stops)
        plain = weights @ list(map(self._relaxed, positions.tolist(), self._shares.tolist()))
        penalty, size = abs(float(weights @ positions)), int(np.count_nonzero(plain))
        return PlainPoint(plain, penalty, float(np.abs(plain).sum()), size)

    def _relaxed(self, position: float, share: float) -> Floats:
        """Continue the line of the segment that has the lasso's columns at this position."""
        path = self.source.path
        lasso, knots = path._plain_at(position, False), -path.lambdas
        if share * position == 0 or lasso.size == 0:
            return lasso.coef
        long = long_pieces(knots)
        place = max(int(knots[long].searchsorted(position, "right")) - 1, 0)
        at_knot = position - knots[long[place]] <= TIE * abs(position)
        if at_knot and place and path.sizes[long[place]] > lasso.size:
            place -= 1  # the column that enters there is not yet in use
        low, high = knots[long[place] :][:2].tolist()
        change = path._plain_at(high, False).coef - path._plain_at(low, False).coef
        return np.where(lasso.coef == 0, 0, lasso.coef - share * position / (high - low) * change)

    def at(self, position: float, share: float | None = None) -> "RelaxedModel":
        point = np.array([[position], [self.relax if share is None else share], [1.0]])
        with Workers(self.n_jobs) as workers:
            choice = choice_at(self.source, point[0], point[1], point[2], workers)
        return RelaxedModel(self.source, choice, self.n_jobs)

    def heaviest(self) -> "RelaxedModel":
        stop = self.heaviest_stop()
        return self.at(stop[0], self._shares.item(self.stops.index(stop)))

    def curve_chunks(self) -> list[CurveChunk]:
        with Workers(self.n_jobs) as workers:
            return [relaxed_curve(self.source.walk(workers), self.relax)]

    def engine_errors(self, positions: Floats) -> Floats:
        errors = np.empty((self.source.problem.data.design.rows, len(positions)))
        shares = np.full(len(positions), self.relax)
        with Workers(self.n_jobs) as workers:
            for slots, _, part in relaxed_errors(self.source, positions, shares, workers):
                errors[:, slots] = part
        return errors

    def _fold_stops(self) -> list[Stop]:
        return self._probes

    def verify(self, coef: Floats, intercept: float, residuals: Floats, count: int) -> Verification:
        """Check the lasso, and that the line from it ends at least squares on its columns."""
        position = self.stops[0][0]
        conditions = Conditions(self.problem.sample, self.problem.options)
        lasso, none = self._lasso(position), np.zeros(len(conditions.y), bool)
        ends = FoldModel(none, coef, intercept), FoldModel(none, lasso.coef, lasso.intercept)
        model = [
            conditions.violation(lasso.coef, lasso.intercept, conditions.weights, lasso.penalty),
            conditions.relaxed_violation(*ends, self.relax),
        ]
        if count == 0:
            return Verification(float(np.max(model)), 0.0, 0.0, 0)
        # At a jump, the position itself would not say which side's columns the folds have.
        inside = self._probes[0][0]
        lasso = self._lasso(inside)
        share = 1 - (1 - self.relax) * (position / inside if inside else 1)
        conditions, chosen = self._of_folds(conditions), self._ranked_folds(count)
        violation, gap, move = conditions.check_folds(
            lasso._models(chosen), lasso.residuals, lasso.penalty, None
        )
        # A fold that leaves out no weight has the full model, whose columns may change in between.
        own = chosen[self.folds.has_weight[chosen]]
        pairs = zip(self._models(own), lasso._models(own), strict=True)
        violations = [conditions.relaxed_violation(*pair, share) for pair in pairs]
        gaps = [conditions.gap(fold, residuals) for fold in self._models(chosen)]
        violation, gap = float(np.max([violation, *violations])), float(np.max([gap, *gaps]))
        return Verification(float(np.max(model)), violation, gap, len(chosen), move)

    def _lasso(self, position: float) -> Model:
        errors = super().engine_errors(np.array([position]))[:, 0]
        return Model(self.source, Choice([(position, 1.0)], errors), self.n_jobs)
