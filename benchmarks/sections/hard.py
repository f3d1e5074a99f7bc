"""Degenerate and ill-conditioned data beside LassoCV."""

from collections.abc import Iterator

from lolars import LassoLOO

from .. import contenders, race
from ..report import Absent, Table, choice, figure, seconds, shape
from ..settings import Settings
from ..workloads import real

WORKLOADS = (real("permeability"), real("ames", slow=True), real("gasoline"), real("tecator"))
MOST_RATIO = 3


def run(settings: Settings) -> Iterator[Table]:
    table = Table(
        "Degenerate and ill-conditioned data",
        f"The whole curve, on standardised columns, beside `LassoCV(cv=10)`. {race.SEARCH_RULE} "
        "The ratio is the time of lolars over that of `LassoCV`. The violation is the worst that "
        "`verify()` finds in all the folds. Errors have the model's size in brackets.",
        [
            *("workload", "shape", "parameter", "breakpoints", "lolars", "LassoCV", "ratio"),
            *("violation", "error", "LassoCV's error"),
        ],
    )
    ratios, unsound = {}, []
    for workload, X, y in settings.load(WORKLOADS, table):
        fits = {mode: race.ours(contenders.exact, X, y, parameter=mode) for mode in ("lambda", "t")}
        peer = race.lasso_cv(X, y, settings.limit_beside(max(fit.seconds for fit in fits.values())))
        for mode, ours in fits.items():
            case = f"{workload.name} in {mode}"
            model = LassoLOO(parameter=mode).fit(X, y)
            model.curve_.minima()  # precision may end in a stretch that the fit skipped
            check = model.verify()
            if not (check.ok and model.curve_.complete):
                unsound.append(case)
            ratio = "–"
            if not isinstance(peer, Absent):
                ratios[case] = ours.seconds / peer.seconds
                ratio = "< " * (not peer.finished) + figure(ratios[case], 2)
            table.add(
                *(workload.name, shape(X), mode, ours.answer.breakpoints),
                *(seconds(ours), seconds(peer), ratio),
                *(f"{check.worst:.1g}", choice(ours), choice(peer)),
            )
    table.at_most(f"At most {MOST_RATIO} times as long as `LassoCV`", ratios, MOST_RATIO, "{:.2f}")
    table.judge(
        "Every curve is complete and passes `verify()`",
        not unsound,
        f"not {', '.join(unsound)}" if unsound else f"{len(table.rows)} fits",
    )
    yield table
