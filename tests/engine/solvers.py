"""Forcing each of the engine's solvers and fallbacks on data of any size, and seeing which ran.

with forcing("anchors", "skipping") as ran:
    LassoLOO().fit(X, y)
assert ran["anchors"]
"""

import math
from collections import Counter
from contextlib import contextmanager
from functools import wraps

import numpy as np
import pytest

from lolars._engine.curve import bonus, exact, floor, inflater, inflation, layers, lazy, planner
from lolars._engine.design import design
from lolars._engine.design.gram_rows import GramRows
from lolars._engine.folds import qr_folds, strategy, walker
from lolars._engine.folds.blocks import COUNT, ERROR
from lolars._engine.folds.plan import Cuts
from lolars._engine.folds.strategy import Strategy
from lolars._engine.path import costs, solver, swept, working_set
from lolars._engine.path.joining import JoiningHomotopy
from lolars._problem import reduction
from lolars._runtime import workers
from lolars._runtime.progress import Progress


def after(patch, owner, name, action):
    """Call `action(result, *arguments)` whenever a function has returned."""
    function = getattr(owner, name)

    @wraps(function)
    def watched(*arguments, **settings):
        result = function(*arguments, **settings)
        action(result, *arguments)
        return result

    patch.setattr(owner, name, watched)


def _anchors(patch):
    patch.setattr(Strategy, "is_anchored", lambda self, *_: self.may_anchor)


def _in_step(patch):
    _anchors(patch)
    after(patch, Strategy, "__init__", lambda _, self, data: setattr(self, "_in_step", True))


def _own_paths(patch):
    patch.setattr(Strategy, "is_anchored", lambda *_: False)


def _downdates(patch):
    _own_paths(patch)
    patch.setattr(reduction, "is_tall", lambda own: own.rows > own.p + 2)
    patch.setattr(qr_folds, "downdates", lambda data: data.compression is not None)


def _screens(patch):
    _own_paths(patch)
    patch.setattr(design, "_SCREENED_FROM", 0)
    patch.setattr(qr_folds, "_LEAST_JOINED", 1)


def _ridge_form(patch):
    """It needs a ridge term, and over 1.5 columns a row."""
    _own_paths(patch)
    patch.setattr(costs, "_LEAST_RIDGED", 0)


def _swept(patch):
    def sweeps_from(own):
        return None if solver.has_ridge_form(own) or own.graded else 0

    _own_paths(patch)
    patch.setattr(design, "_SCREENED_FROM", 0)
    patch.setattr(solver, "sweeps_from", sweeps_from)
    patch.setattr(qr_folds, "sweeps_from", sweeps_from)
    patch.setattr(working_set, "_WANTED", 6)
    patch.setattr(working_set, "_SPARE", 9)


def _short_batches(patch):
    plan = Strategy.plan

    def short(self, cuts, first, last, *rest):
        return plan(self, cuts, first, cuts.after(first, 3, last), *rest)

    patch.setattr(Strategy, "plan", short)
    patch.setattr(exact, "_WORTH_A_LOOK", 0.0)
    windows = Cuts.windows
    patch.setattr(
        Cuts,
        "windows",
        lambda self, first, last, _, centred: windows(self, first, last, 2, centred),
    )


def _gram_rows(patch):
    """Unless the data are tall, anchors take single rows of the Gram matrix."""
    patch.setattr(strategy, "_WIDEST_GRAM", 0)
    patch.setattr(strategy, "_WORTH_GRAM_ROWS", 0)


def _threads(patch):
    """Cut the work small enough to share. The fit still needs `n_jobs`."""
    patch.setattr(workers, "_WORTH_A_THREAD", 1e-12)
    patch.setattr(strategy, "_LEAST_TASK_SECONDS", 0)


def _fallback(patch):
    """The last fold of each block fails its checks."""

    def fail(blocks, *_):
        for block in blocks:
            block.table[COUNT, -1] = -1

    _anchors(patch)
    _short_batches(patch)
    after(patch, walker, "advance_blocks", fail)


def _restart(patch):
    """The first fold ends each batch with an error that its own path will not confirm."""

    def spoil(blocks, batch, parts, by_norm, data, *_):
        if blocks[0].folds[0] == 0:
            blocks[0].table[ERROR, 0] += data.design.y_spread

    _anchors(patch)
    _short_batches(patch)
    after(patch, walker, "advance_blocks", spoil)


def _skipping(patch):
    patch.setattr(planner, "WORTH_A_ROUND", 0.0)
    patch.setattr(layers, "_ROUND", 0.0)
    patch.setattr(inflater, "_LEAST_EASED", 0.0)
    patch.setattr(inflater, "_PRICE", 0.0)
    patch.setattr(floor, "_WORTH_DERIVING", 0.0)


def _inflation(patch):
    """A fit that skips first inflates all rows in all cells, in windows of 4, 2 and 1."""

    def reach(self, first, last, _):
        return min(first + self._longest.item(first), last)

    def lift(_, self, data, cuts, *rest):
        cells = np.arange(cuts.n_cells)
        self._planner.inflater.lift(self._intervals[0], cells, math.inf, rest[-1], Progress())

    patch.setattr(inflater, "is_wide", lambda _: False)
    patch.setattr(inflater, "_LONGEST", 4)
    patch.setattr(bonus.Bonus, "seconds", lambda *_: 1e-12)
    patch.setattr(inflater.Inflater, "_reach", reach)
    after(patch, lazy.LazyCurve, "__init__", lift)


SOLVERS = {
    "anchors": _anchors,
    "in step": _in_step,
    "own paths": _own_paths,
    "downdates": _downdates,
    "screens": _screens,
    "ridge form": _ridge_form,
    "swept": _swept,
    "fallback": _fallback,
    "restart": _restart,
}
SWITCHES = {
    "short batches": _short_batches,
    "skipping": _skipping,
    "no skipping": lambda patch: patch.setattr(planner, "WORTH_A_ROUND", math.inf),
    "inflation": _inflation,
    "gram rows": _gram_rows,
    "threads": _threads,
}
EVENTS = (
    *SOLVERS,
    "anchors from the Gram matrix",
    "anchors from the data",
    "gram rows",
    "joins on anchors",
    "joins on the swept matrix",
    "joins by descent",
    "descent in doubt",
    "swept in doubt",
    "ridge form in doubt",
    "layers",
    "inflation",
    "folds on inflation",
    "inflation beside layers",
    "threads",
)


def _watch(patch, ran):
    def note(owner, name, events):
        def count(*given):
            ran.update(event for event, happened in events(*given).items() if happened)

        after(patch, owner, name, count)

    def on_anchors(_, self, cuts, batch, folds, table, *rest):
        joins = (table[0] == math.inf).any()
        return {
            "anchors": True,
            "in step": batch.in_step,
            "joins on anchors": joins,
            "anchors from the Gram matrix": any(each.by_gram for each in batch.anchors),
            "anchors from the data": not all(each.by_gram for each in batch.anchors),
        }

    def on_qr(_, paths, screen, *rest):
        joining = [path for path in paths if isinstance(path, JoiningHomotopy)]
        return {
            "screens": screen is not None,
            "ridge form in doubt": any(path.doubtful for path in paths if path not in joining),
            "joins by descent": any(path.joined for path in joining),
            "descent in doubt": any(path.doubtful for path in joining),
        }

    def alone(_, self, cuts, batch, *rest):
        return {"own paths": True, "fallback": batch.windows}

    note(walker.FoldWalker, "_on_anchors", on_anchors)
    note(GramRows, "including", lambda *_: {"gram rows": True})
    note(walker.FoldWalker, "_alone", alone)
    note(walker.RestartNeeded, "__init__", lambda *_: {"restart": True})
    note(qr_folds, "design_without", lambda *_: {"downdates": True})
    note(solver, "advance_paths", on_qr)
    note(solver, "ridge_form", lambda form, *_: {"ridge form": form})
    note(swept.SweptPath, "advance", lambda leg, *_: {"swept": leg, "swept in doubt": not leg})
    note(swept.SweptPath, "join", lambda joined, *_: {"joins on the swept matrix": joined})
    note(inflation.Inflation, "inflate", lambda found, *_: {"inflation": found.gains.any()})
    note(inflater.Inflater, "ease", lambda eased, *_: {"inflation beside layers": eased})
    note(floor.Residuals, "least_weighted", lambda least, *_: {"folds on inflation": least.any()})
    note(layers.Layers, "next", lambda _, *given: {"layers": given[-1].any()})
    note(workers.Workers, "_serve", lambda *_: {"threads": True})


@contextmanager
def forcing(*names):
    """Apply some of `SOLVERS` and `SWITCHES`, and yield counts of what then runs."""
    ran = Counter()
    with pytest.MonkeyPatch.context() as patch:
        for name in names:
            (SOLVERS | SWITCHES)[name](patch)
        _watch(patch, ran)
        yield ran
