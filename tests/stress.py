"""Fit many random awkward problems and check each against the oracle.

    python -m tests.stress --problems 30000 --seed 0 --jobs 2
    python -m tests.stress --seed 0 --only 4711

Problems run in child processes, so that a hang or a crash is reported like a wrong answer. In each,
the path's optimality and the curve are checked, and three folds are refitted at three points. A
held-out error must be that of a solution to 1e-8 of y's standard deviation, or to 1e-5 if the
problem is ill-conditioned. Refits in high precision judge those problems, and every dispute.
Most small problems force one of the engine's solvers or fallbacks, some run on threads, and some
are fitted with and without skipping.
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
from multiprocessing.connection import wait

from .engine.audit import NEAR, VERDICTS, Tally
from .engine.solvers import EVENTS, SOLVERS
from .engine.trials import draw_trial
from .generators import SHAPES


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
    tables = {title: defaultdict(Tally) for title in ("design", "shape", "forced solver")}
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
    print(
        f"{total.counts['choices compared']:,} choices were the same with and without skipping. "
        f"{total.counts['skipped']:,} fits skipped something, and "
        f"{total.counts['minima deep in the tail']:,} minima lay under 1e-3 of the first λ."
    )
    print("Problems in which each part of the engine ran:")
    for event in EVENTS:
        print(f"{total.counts[f'ran: {event}']:>12,}  {event}")
    kinds = "passed", "wrong answers", "hangs", "crashes"
    print(f"{endings.total():,} problems:", ", ".join(f"{endings[k]:,} {k}" for k in kinds) + ".")
    # A solver that is forced but never runs has lost its switch.
    missed = [name for name in SOLVERS if not total.counts[f"ran: {name}"]]
    if missed := missed * (settings.problems >= 1000 and not settings.shape):
        print(f"FAILED: never ran: {', '.join(missed)}")
    return endings["passed"] == settings.problems and not missed


def parse(words=None):
    parser = argparse.ArgumentParser(
        prog="python -m tests.stress", description=__doc__.split("\n")[0]
    )
    parser.add_argument("--problems", type=int, default=30_000)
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
