"""One random problem of the stress run: its data, its options, and the solver that it forces."""

from dataclasses import dataclass

import numpy as np

from tests import generators
from tests.generators import DESIGNS, SHAPES, Case

from .audit import audit
from .skipping import RULES, check_skipping
from .solvers import SOLVERS, forcing

# Ties are densest in tiny problems, and forcing takes those through every solver.
SHAPE_SHARES = dict.fromkeys(SHAPES, 0.001) | {"tiny": 0.9, "small": 0.085, "tall": 0.009}
_CHANCES = {
    "options": 0.35,
    "decaying weights": 0.05,
    "dense response": 0.2,
    "t": 0.5,
    "early exit": 0.1,
    "fold models": 0.2,
    "solver": 0.6,
    "short batches": 0.2,
    "skipping": 0.25,
    "threads": 0.1,
    "rule": 0.2,
}
_INFLATED, _BY_GRAM_ROWS = 2, 3  # one problem in this many


@dataclass
class Trial:
    case: Case
    design: str
    shape: str
    parameter: str
    early_exit: float | None
    checks_models: bool
    solver: str | None
    switches: list[str]
    rule: str | None
    """The rule whose choice is compared with and without skipping."""
    seed: int

    @property
    def kinds(self):
        return self.design, self.shape, self.solver or "none"

    def run(self):
        settings = {"n_jobs": 1 + 2 * ("threads" in self.switches)}
        with forcing(*filter(None, [self.solver]), *self.switches) as ran:
            model, tally = audit(
                self.case,
                self.parameter,
                folds=3,
                points=3,
                knots=3,
                models=self.checks_models,
                seed=self.seed,
                early_exit=self.early_exit,
                **settings,
            )
            if self.rule and model is not None:
                tally.add(check_skipping(self.case, self.parameter, self.rule, **settings))
        tally.counts.update(f"ran: {name}" for name in ran)
        return tally

    def __str__(self):
        n, p = self.case.X.shape
        given = {**vars(self.case), **self.case.options, "early_exit": self.early_exit}
        names = [
            name
            for name, value in given.items()
            if name not in ("X", "y", "options") and value is not None and value is not False
        ]
        names += filter(None, [self.solver, *self.switches, self.rule])
        return f"{self.design} {n} x {p} in {self.parameter} ({', '.join(names)})"


def draw_trial(seed, number, shape=None):
    rng = np.random.default_rng([seed, number])

    def one_of(items):
        return list(items)[rng.integers(len(items))]

    design = one_of(DESIGNS)
    shape = shape or str(rng.choice(list(SHAPE_SHARES), p=list(SHAPE_SHARES.values())))
    has = {name: bool(rng.random() < chance) for name, chance in _CHANCES.items()}
    small = shape in ("tiny", "small")
    solver = one_of(SOLVERS) if has["solver"] and small else None
    n, p = (int(rng.integers(low, high + 1)) for low, high in SHAPES[shape])
    n, p = {"downdates": (n + p, p), "ridge form": (n, p + 2 * n)}.get(solver, (n, p))
    case = generators.make_case(rng, design, (n, p))
    case.ill_conditioned |= has["decaying weights"]
    if has["options"]:
        generators.add_options(rng, case)
    if has["decaying weights"]:
        case.sample_weight = generators.decaying_weights(rng, len(case.y))
    if has["dense response"]:
        case.y = generators.dense_response(rng, case.X)
    if solver == "ridge form" and "penalty_matrix" not in case.options:
        typical = 1 if case.options.get("standardize") else np.mean(case.X**2) or 1
        case.options["ridge"] = float(typical * 10 ** rng.uniform(-5, 1))
    return Trial(
        case,
        "decaying weights" if has["decaying weights"] else design.__name__.replace("_", " "),
        shape,
        "t" if has["t"] else "lambda",
        one_of([0.01, 0.5, 10.0]) if has["early exit"] else None,
        has["fold models"],
        solver,
        [name for name in ("short batches", "skipping", "threads") if has[name]]
        + ["inflation"] * (number % _INFLATED == 0)
        + ["gram rows"] * (number % _BY_GRAM_ROWS == 0),
        one_of(["min", *RULES]) if has["rule"] or not small else None,
        number,
    )
