"""The rules' constants, each varied alone, on designs kept apart from those that judge them."""

from collections.abc import Iterator
from typing import Any
from unittest.mock import patch

import numpy as np

from lolars import LassoLOO
from lolars._results.model import Model
from lolars._results.relaxed import RelaxedModel
from lolars._runtime.workers import Workers
from lolars._select import averaging, relaxing
from lolars._select.rules import Rule, choose

from ..designs import TUNING, TUNING_SEED, Instance, Ratio
from ..report import Table, progress
from ..settings import Settings

WORKLOADS = ()
INSTANCES = 200
# The constants are no options of the library, so this study reaches inside it.
VARIED: list[tuple[Any, str, str, tuple[float, ...]]] = [
    (averaging, "average", "TEMPERATURE", (2, 4, 8)),
    (relaxing, "min", "WIDTH", (0.15, 0.35, 0.5)),
    (relaxing, "min", "HANDICAP", (0, 2, 8)),
    (relaxing, "average", "TEMPERATURE", (2, 4, 8)),
    (relaxing, "average", "DECAY", (1, 3)),
]


def run(settings: Settings) -> Iterator[Table]:
    count = INSTANCES // 10 if settings.quick else INSTANCES
    table = Table(
        "The rules' constants",
        f"The mean prediction error beyond the noise, on {count} instances each of {len(TUNING)} "
        "designs, as a multiple of that of the lasso's minimiser, ± one Monte Carlo error.",
        ["rule", "constant", "value", "in use", "geometric mean", "worst design"],
    )
    by_design = []
    for number, design in enumerate(TUNING):
        progress(str(design))
        losses = [list(_losses(design.draw(TUNING_SEED, number, i))) for i in range(count)]
        baseline, *others = np.transpose(losses)
        by_design.append([Ratio.of(own, baseline) for own in others])
    columns = zip(*by_design, strict=True)
    for module, select, name, values in VARIED:
        rule = f"relaxed, {select}" if module is relaxing else select
        for value in values:
            ratios = list(next(columns))
            summary = Ratio.geometric_mean(ratios), max(ratios, key=lambda ratio: ratio.value)
            table.add(rule, name.lower(), value, f"{getattr(module, name):g}", *summary)
    yield table


def _losses(instance: Instance) -> Iterator[float]:
    """Yield the loss of the minimiser, and then that of each variant, from one curve."""
    fitted, workers = LassoLOO(n_jobs=1).fit(instance.X, instance.y), Workers()
    yield instance.loss(fitted.coef_, fitted.intercept_)
    source = fitted._model.source
    for module, select, name, values in VARIED:
        rule = Rule(select, 0.0, None)
        for value in values:
            with patch.object(module, name, value):
                if module is relaxing:
                    choice = relaxing.choose_relaxed(source, rule, relaxing.AUTO_SHARES, workers)
                    model: Model = RelaxedModel(source, choice, 1)
                else:
                    model = Model(source, choose(source, rule, workers), 1)
            yield instance.loss(model.coef, model.intercept)
