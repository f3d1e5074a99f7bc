"""The default fit, and an early exit, beside 10-fold cv.glmnet and adelie."""

from collections.abc import Iterator

from .. import contenders, race
from ..report import Absent, Outcome, Share, Table, choice, seconds
from ..settings import Settings
from ..timing import Timing
from ..workloads import BORDERLINE, EARLY_EXIT, GROUPED, SHAPES, SHAPES_MODEL, VERY_WIDE, WIDE

WORKLOADS = (*SHAPES, *BORDERLINE, VERY_WIDE)
GOAL = 0.5
ALLOWED = {WIDE: 3, GROUPED: 1}
LABELS = ("lolars", f"lolars, early_exit={EARLY_EXIT}", "cv.glmnet, 10 folds", "adelie, 10 folds")
CHOICES = "An answer is the least cross-validated error and, in brackets, the model's size."


def run(settings: Settings) -> Iterator[Table]:
    times: dict[str, dict[str, Outcome]] = {}
    yield _default(settings, times)
    yield _early(settings, times)
    if settings.chart and times:
        from ..chart import draw

        draw(times, settings.chart)


def _default(settings: Settings, times: dict[str, dict[str, Outcome]]) -> Table:
    table = Table(
        "The default fit beside cv.glmnet",
        f"`LassoLOO().fit` beside `cv.glmnet(nfolds=10)`, timed inside R. {SHAPES_MODEL} Groups "
        f"are glmnet's folds too. {race.SEARCH_RULE} The ratio is the time of lolars over that of "
        f"glmnet. {CHOICES} They should be close, not equal: glmnet has other folds and a grid, "
        "and standardises the columns.",
        ["shape", "lolars", "cv.glmnet", "ratio", "target", "held", "answer", "glmnet's"],
    )
    shares = {}
    for workload, X, y in settings.load(SHAPES + BORDERLINE, table):
        ours = race.capped(contenders.fit, X, y, settings.our_limit, groups=workload.groups)
        peer = race.cv_glmnet(X, y, settings.limit_beside(ours.seconds), workload.groups)
        share, most = Share(ours, peer), ALLOWED.get(workload, GOAL)
        target = "–", "–"
        if workload not in BORDERLINE:
            shares[workload], target = share, (f"{most:g}", share.held(most))
            times[workload.name] = {LABELS[0]: ours}
        table.add(
            workload.name, seconds(ours), seconds(peer), share, *target, choice(ours), choice(peer)
        )
    plain = {load.name: share for load, share in shares.items() if load not in ALLOWED}
    table.shares_at_most(f"At most {GOAL:g} of `cv.glmnet`'s time, unless named below", plain, GOAL)
    for load, most in ALLOWED.items():
        own = {load.name: shares[load]} if load in shares else {}
        table.shares_at_most(f"{load.name}: a ratio of at most {most:g}", own, most)
    return table


def _faster(*peers: Outcome) -> Outcome:
    timed = [peer for peer in peers if isinstance(peer, Timing)]
    if len(timed) < len(peers):
        return Absent("a peer did not run")
    return min(timed, key=lambda peer: (peer.seconds, not peer.finished))


def _early(settings: Settings, times: dict[str, dict[str, Outcome]]) -> Table:
    table = Table(
        "An early exit beside cv.glmnet and adelie",
        f"`LassoLOO(early_exit={EARLY_EXIT}).fit` on the same data, beside the same runs of "
        "`cv.glmnet` and adelie's `cv_grpnet(n_folds=10)`. adelie's default grid ends at a tenth "
        "of the largest penalty, its final fit is not counted, and it ignores the groups; the "
        "faster of one core and all counts. The ratio is to the faster peer. The excess is that of "
        "the least error over the default fit's global minimum.",
        [
            *("shape", "lolars", "cv.glmnet", "adelie", "ratio", "held"),
            *("answer", "excess", "glmnet's", "adelie's"),
        ],
    )
    shares = {}
    for workload, X, y in settings.load((*SHAPES, VERY_WIDE), table):
        options = {"groups": workload.groups, "early_exit": EARLY_EXIT}
        ours = race.capped(contenders.fit, X, y, settings.our_limit, **options)
        limit = settings.limit_beside(ours.seconds)
        glmnet, adelie = race.cv_glmnet(X, y, limit, workload.groups), race.cv_adelie(X, y, limit)
        share = shares[workload.name] = Share(ours, _faster(glmnet, adelie))
        default = times.get(workload.name, {}).get(LABELS[0], Absent("not run"))
        excess = "–"
        if isinstance(default, Timing) and default.finished and ours.finished:
            excess = f"{ours.answer.error / default.answer.error - 1:z.2%}"
        table.add(
            *(workload.name, *map(seconds, (ours, glmnet, adelie)), share, share.held(GOAL)),
            *(choice(ours), excess, choice(glmnet), choice(adelie)),
        )
        times[workload.name] = dict(zip(LABELS, (default, ours, glmnet, adelie), strict=True))
    table.shares_at_most(f"At most {GOAL:g} of the faster peer's time", shares, GOAL)
    return table
