"""Fit many random awkward problems and check each against the oracle.

    python -m tests.stress --problems 100000 --seed 0 --jobs 2
    python -m tests.stress --seed 0 --only 4711

Problems run in child processes, so that a hang or a crash is reported like a wrong answer. In each,
the path's optimality and the curve are checked, and three folds are refitted at three points. A
held-out error must be that of a solution to 1e-8 of y's standard deviation, or to 1e-5 if the
problem is ill-conditioned. Refits in high precision judge those problems, and every dispute.
"""

import argparse
import multiprocessing
import os
import signal
import sys
import time
import traceback
from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import wait

import numpy as np

from .engine.audit import NEAR, VERDICTS, Tally, audit
from .generators import DESIGNS, SHAPES, Case, add_options, decaying_weights, make_case

SHAPE_SHARES = dict.fromkeys(SHAPES, 0.002) | {"tiny": 0.91, "small": 0.06, "tall": 0.018}


@dataclass
class Trial:
    case: Case
    design: str
    shape: str
    parameter: str
    early_exit: float | None
    has_options: bool
    checks_models: bool
    seed: int

    @property
    def kinds(self):
        return self.design, self.shape, "drawn at random" if self.has_options else "none"

    def run(self):
        return audit(
            self.case,
            self.parameter,
            folds=3,
            points=3,
            knots=3,
            models=self.checks_models,
            seed=self.seed,
            early_exit=self.early_exit,
        )[1]

    def __str__(self):
        n, p = self.case.X.shape
        given = {**vars(self.case), **self.case.options, "early_exit": self.early_exit}
        names = [
            name
            for name, value in given.items()
            if name not in ("X", "y", "options") and value is not None and value is not False
        ]
        return f"{self.design} {n} x {p} in {self.parameter} ({', '.join(names)})"


def draw_trial(seed, number, shape=None):
    rng = np.random.default_rng([seed, number])
    design = DESIGNS[rng.integers(len(DESIGNS))]
    drawn = str(rng.choice(list(SHAPE_SHARES), p=list(SHAPE_SHARES.values())))
    case = make_case(rng, design, shape or drawn)
    has_options, by_norm, exits, checks_models = rng.random(4) < [0.35, 0.5, 0.1, 0.2]
    decays = rng.random() < 0.06
    case.ill_conditioned |= decays
    if has_options:
        add_options(rng, case)
    if decays:
        case.sample_weight = decaying_weights(rng, len(case.y))
    early_exit = float(rng.choice([0.01, 0.5, 10])) if exits else None
    parameter = "t" if by_norm else "lambda"
    name = "decaying weights" if decays else design.__name__.replace("_", " ")
    return Trial(
        case, name, shape or drawn, parameter, early_exit, has_options, checks_models, number
    )


def _serve(pipe, draw, settings):
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    pipe.send("ready")
    for number in iter(pipe.recv, None):
        trial = draw(settings.seed, number, settings.shape)
        try:
            outcome = trial.kinds, trial.run()
        except Exception as error:
            outcome = " ".join(traceback.format_exception_only(error)[-1].split())[:300]
        pipe.send(outcome)


class Worker:
    """A child process, and the problem that it is working on."""

    def __init__(self, draw, settings):
        context = multiprocessing.get_context("spawn")
        self.pipe, theirs = context.Pipe()
        self.process = context.Process(target=_serve, args=(theirs, draw, settings), daemon=True)
        self.process.start()
        theirs.close()
        self.pipe.recv()
        self.time_limit = settings.time_limit

    def start(self, number):
        self.number, self.deadline = number, time.monotonic() + self.time_limit
        self.pipe.send(number)

    def outcome(self):
        """Return how the problem ended and its result or a message, or None while it runs."""
        if not self.pipe.poll():
            late = time.monotonic() > self.deadline
            return ("hangs", f"no answer in {self.time_limit:g} s") if late else None
        try:
            answer = self.pipe.recv()
        except (EOFError, OSError):
            self.process.join()
            return "crashes", f"crashed with exit code {self.process.exitcode}"
        return "wrong answers" if isinstance(answer, str) else "passed", answer

    def stop(self):
        self.process.kill()
        self.process.join()
        self.pipe.close()


def outcomes(settings, draw=draw_trial):
    """Yield each problem's number, how it ended, and its kinds and tally or a message."""
    waiting = iter(range(settings.first, settings.first + settings.problems))
    workers = []
    try:
        for _, number in zip(range(settings.jobs), waiting, strict=False):
            workers.append(Worker(draw, settings))
            workers[-1].start(number)
        while workers:
            wait([worker.pipe for worker in workers], timeout=0.5)
            for worker in list(workers):
                if (outcome := worker.outcome()) is None:
                    continue
                finished, number = worker.number, next(waiting, None)
                if number is None or outcome[0] in ("hangs", "crashes"):
                    worker.stop()
                    workers.remove(worker)
                    if number is not None:
                        workers.append(worker := Worker(draw, settings))
                if number is not None:
                    worker.start(number)
                yield finished, *outcome
    finally:
        for worker in workers:
            worker.stop()


def _print_table(title, tallies):
    row = "{:<24}{:>10}{:>8}{:>13}{:>10}{:>11}{:>9}".format
    print()
    print(row(title, "problems", "failed", "ended early", "compared", "over 1e-8", "worst"))
    for name, tally in sorted(tallies.items()):
        counts = [tally.counts[key] for key in ("problems", "failed", "ended for precision")]
        counts += [tally.compared, tally.counts[NEAR]]
        print(row(name, *map("{:,}".format, counts), f"{tally.worst:.1e}"))


def run(settings):
    """Run the problems, print the counts (also after Ctrl-C), and return whether all passed."""
    tables = {title: defaultdict(Tally) for title in ("design", "shape", "options")}
    total, endings = Tally(), Counter()
    with suppress(KeyboardInterrupt):
        for number, ending, result in outcomes(settings):
            if ending != "passed":
                trial = draw_trial(settings.seed, number, settings.shape)
                shape = f' --shape "{settings.shape}"' * bool(settings.shape)
                command = f"python -m tests.stress --seed {settings.seed}{shape} --only {number}"
                print(f"FAILED {command}  # {trial}: {result}", flush=True)
                result = trial.kinds, Tally(Counter(failed=1))
            kinds, tally = result
            tally.counts["problems"] += 1
            endings[ending] += 1
            total.add(tally)
            for table, kind in zip(tables.values(), kinds, strict=True):
                table[kind].add(tally)
            if endings.total() % 5000 == 0:
                print(f"{endings.total():,} done", file=sys.stderr, flush=True)

    for title, table in tables.items():
        _print_table(title, table)
    print("\nHeld-out errors compared with a refit:")
    for verdict in VERDICTS:
        print(f"{total.counts[verdict]:>12,}  {verdict}")
    print(f"Worst error: {total.worst:.1e} of y's standard deviation.")
    print(f"Precision ran out in {total.counts['ended for precision']:,} ill-conditioned problems.")
    print(f"{total.counts['rightly refused']:,} were refused: a fold was undetermined or swamped.")
    kinds = "passed", "wrong answers", "hangs", "crashes"
    print(f"{endings.total():,} problems:", ", ".join(f"{endings[k]:,} {k}" for k in kinds) + ".")
    return endings["passed"] == settings.problems


def parse(words=None):
    parser = argparse.ArgumentParser(
        prog="python -m tests.stress", description=__doc__.split("\n")[0]
    )
    parser.add_argument("--problems", type=int, default=100_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=os.cpu_count() or 1, help="child processes")
    parser.add_argument("--first", type=int, default=0, help="the number of the first problem")
    parser.add_argument("--shape", choices=SHAPES, help="give every problem this shape")
    parser.add_argument("--time-limit", type=float, default=120, help="seconds for one problem")
    parser.add_argument("--only", type=int, help="run this one problem, with no child process")
    return parser.parse_args(words)


def main():
    settings = parse()
    if settings.only is not None:
        trial = draw_trial(settings.seed, settings.only, settings.shape)
        print(trial, flush=True)
        print(trial.run())
        return 0
    # The children's small matrices gain nothing from threads.
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")
    return 0 if run(settings) else 1


if __name__ == "__main__":
    sys.exit(main())
