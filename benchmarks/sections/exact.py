"""The fit and the whole curve beside bbai, and the fit beside the usual searches."""

from collections.abc import Iterator

from .. import contenders, race
from ..refits import Disputes
from ..report import SpeedUps, Table, choice, seconds
from ..settings import Settings
from ..timing import Timing
from ..workloads import EARLY_EXIT, STANDARD
from ._bbai import AGREEMENT, BesideBbai

WORKLOADS = STANDARD
SPEED_UPS = {"fit": 80, "whole curve": 40}


def run(settings: Settings) -> Iterator[Table]:
    yield from _beside_bbai(settings)
    yield _beside_searches(settings)


def _beside_bbai(settings: Settings) -> Iterator[Table]:
    bbai = BesideBbai(
        "Exact leave-one-out beside bbai",
        '`LassoLOO(parameter="t").fit` alone, and with `curve_.minima()`, which needs the whole '
        'curve, beside `bbai.glm.Lasso(loo_mode="t").fit`, on all cores. Q adds squares and '
        f"products of the columns; E is `early_exit={EARLY_EXIT}`.",
        SPEED_UPS,
    )
    disputes = Disputes(AGREEMENT, settings.thorough)
    for workload, X, y in settings.load(WORKLOADS, bbai.table):
        options = {"parameter": "t", "early_exit": workload.early_exit}
        fit, whole = (race.ours(how, X, y, **options) for how in (contenders.fit, contenders.exact))
        theirs = race.bbai(X, y, settings.bbai_limit, early_exit=workload.early_exit)
        bbai.add(workload.name, X, theirs, fit, whole)
        if isinstance(theirs, Timing) and theirs.finished:
            disputes.settle(workload.name, X, y, fit, theirs)
    yield bbai.judged()
    if disputes.table.rows:
        yield disputes.judged()


def _beside_searches(settings: Settings) -> Table:
    searches = {"cv.glmnet": race.cv_glmnet}
    method = "The same fits beside `cv.glmnet(nfolds=10)`"
    if settings.thorough:
        searches |= {"LassoCV": race.lasso_cv, "LassoLarsCV": race.lasso_lars_cv}
        method += ", `LassoCV(cv=10)`, which does not shuffle, and `LassoLarsCV(cv=LeaveOneOut())`"
    table = Table(
        "Exact leave-one-out beside the usual searches",
        f"{method}. {race.SEARCH_RULE} An answer is the least cross-validated error and, in "
        "brackets, the model's size. They need not agree: a search's folds share a penalty and not "
        "t, and `cv.glmnet` has a grid and standardises the columns.",
        [
            *("workload", "lolars", "answer"),
            *(column for name in searches for column in (name, "speed-up", "answer")),
        ],
    )
    speed_ups = {name: SpeedUps() for name in searches}
    for workload, X, y in settings.load(WORKLOADS, table):
        ours = race.ours(contenders.fit, X, y, parameter="t", early_exit=workload.early_exit)
        cells = []
        for name, search in searches.items():
            peer = search(X, y, settings.limit_beside(ours.seconds))
            cells += seconds(peer), speed_ups[name].add(workload.name, ours, peer), choice(peer)
        table.add(workload.name, seconds(ours), choice(ours), *cells)
    for name, ratios in speed_ups.items():
        ratios.judge_least(table, f"Less time than `{name}` on every workload", 1)
    return table
