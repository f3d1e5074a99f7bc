"""The exact curve beside bbai, LassoCV, cv.glmnet and LassoLarsCV."""

from collections.abc import Iterator

from .. import contenders, race
from ..refits import Disputes
from ..report import Absent, Outcome, SpeedUps, Table, choice, seconds, shape
from ..settings import Settings
from ..timing import Timing
from ..workloads import EARLY_EXIT, STANDARD
from ._bbai import AGREEMENT, BesideBbai

WORKLOADS = STANDARD
SEARCHES = ("cv.glmnet", "LassoCV", "LassoLarsCV")
LABELS = ("lolars", "bbai", "cv.glmnet, 10 folds", "LassoCV, 10 folds", "LassoLarsCV, n folds")


def run(settings: Settings) -> Iterator[Table]:
    bbai = BesideBbai(
        "Exact leave-one-out beside bbai",
        '`LassoLOO(parameter="t").fit` and `curve_.minima()`, beside `bbai.glm.Lasso(loo_mode="t")'
        f".fit`, on all cores. Q adds squares and products of the columns; E is `early_exit="
        f"{EARLY_EXIT}`.",
    )
    searches = Table(
        "Exact leave-one-out beside the usual searches",
        "The same fits beside `cv.glmnet(nfolds=10)`, timed inside R, `LassoCV(cv=10)` and "
        f"`LassoLarsCV(cv=LeaveOneOut())`, with their defaults. {race.SEARCH_RULE} Each ratio is "
        "the time on its left over that of lolars. “Too slow”: a few folds showed that it would "
        f"take over {race.LARS_LIMIT:g} s.",
        ["workload", "lolars", *(column for name in SEARCHES for column in (name, "ratio"))],
    )
    answers = Table(
        "What the searches choose",
        "The least cross-validated error, and in brackets the number of non-zero coefficients. "
        "These need not agree: the searches share a penalty and not t, the 10-fold ones use a "
        "grid, `LassoCV` does not shuffle the rows, and `cv.glmnet` standardises the columns.",
        ["workload", "lolars", *SEARCHES],
    )
    searches.skipped = bbai.table.skipped
    disputes = Disputes(AGREEMENT)
    speed_ups = {name: SpeedUps() for name in SEARCHES}
    times: dict[str, dict[str, Outcome]] = {}

    for workload, X, y in settings.load(WORKLOADS, bbai.table):
        ours = race.ours(contenders.exact, X, y, early_exit=workload.early_exit)
        theirs = race.bbai(X, y, settings.bbai_limit, early_exit=workload.early_exit)
        limit = settings.limit_beside(ours.seconds)
        peers = (
            race.cv_glmnet(X, y, limit),
            race.lasso_cv(X, y, limit),
            Absent("left out") if settings.quick else race.lasso_lars_cv(X, y),
        )
        bbai.add(workload.name, X, ours, theirs)
        if isinstance(theirs, Timing) and theirs.finished:
            disputes.settle(workload.name, X, y, ours, theirs)
        cells = []
        for name, peer in zip(SEARCHES, peers, strict=True):
            cells += [seconds(peer), speed_ups[name].add(workload.name, ours, peer)]
        searches.add(workload.name, seconds(ours), *cells)
        answers.add(workload.name, *map(choice, (ours, *peers)))
        times[f"{workload.name}\n{shape(X)}"] = dict(
            zip(LABELS, (ours, theirs, *peers), strict=True)
        )

    yield bbai.judged(mean=50, least=15)
    if disputes.table.rows:
        yield disputes.judged()
    if not times:
        return
    for name in "cv.glmnet", "LassoCV":
        speed_ups[name].judge_least(searches, f"Less time than `{name}` on every workload", 1)
    yield searches
    yield answers
    if settings.chart:
        from ..chart import draw

        draw(times, settings.chart)
