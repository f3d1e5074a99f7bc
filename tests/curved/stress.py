"""Hold ElasticNetLOO and LogisticLOO against the oracle on many random problems.

python -m tests.curved.stress [--problems 20000] [--seed 0] [--first 0] [--jobs -1]

With --search, each default fit is held against a grid of 5,000 penalties instead.
"""

import argparse
import sys
import warnings
from collections import Counter
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed
from scipy.special import expit

from lolars import ElasticNetLOO, LogisticLOO, PrecisionWarning, SlowFitWarning

from . import oracle, problems

TOLERANCE = 1e-6
SEARCH_TOLERANCE = 1e-3
DENSE_POINTS = 5000
# About this share of the problems have a penalty that is lost in rounding.
MOST_DECLINED = 0.015
AGREED, REFUSED, DECLINED, FAILED = (
    "agreed",
    "rightly refused",
    "said it could not converge",
    "FAILED",
)


class Outcome(NamedTuple):
    model: str
    verdict: str
    gap: float = 0.0
    detail: str = ""


def fit(case, **settings):
    model = (LogisticLOO if case.logistic else ElasticNetLOO)(
        fit_intercept=case.fit_intercept,
        penalty_factor=case.factors,
        standardize=case.standardize,
        positive=case.positive,
        **{"n_jobs": 1, **settings},
    )
    grouped = case.folds.max() + 1 < len(case.y)
    return model.fit(case.X, case.y, case.weights, case.folds if grouped else None)


def loss_of(model):
    return model.loo_log_loss_ if isinstance(model, LogisticLOO) else model.loo_mse_


def disagreement(case, model):
    """The worst gap to the oracle: in held-out and fitted values, and in the reported loss.

    Values are in standard deviations of y, or in log odds, plus their own distance from y's mean.
    """
    coefs, intercepts = model.fold_coefficients()
    coefs, intercepts = (
        np.vstack([coefs.toarray(), model.coef_]),
        np.append(intercepts, model.intercept_),
    )
    true = oracle.refit(case, model.lambda_, model.l1_ratio_, coefs, intercepts)
    rows = np.arange(len(case.y))
    held_out, unit, centre = true[case.folds, rows], 1, 0
    claimed = coefs.astype(oracle.LONG) @ case.X.T + intercepts[:, None]
    if case.logistic:
        reported = np.abs(model.loo_probabilities_ - expit(held_out))
    else:
        unit, centre = oracle.spread(case), np.average(case.y, weights=case.weights)
        reported = np.abs(model.loo_predictions_ - held_out) / (unit + np.abs(held_out - centre))
    gaps = np.abs(claimed - true) / (unit + np.abs(true - centre))
    loss = oracle.mean_loss(case, held_out)
    loss_gap = abs(loss_of(model) - loss) / (2 * (unit**2 + loss))
    return float(np.max([*reported, *gaps[case.folds, rows], *gaps[-1], loss_gap]))


def shortfall(case, ratio, count=DENSE_POINTS):
    """By what share the search's loss exceeds the least on a dense grid, of a wider range."""
    model = fit(case, l1_ratio=ratio)
    tried = model._view().path.lambdas
    lambdas = np.geomspace(3 * tried[0], min(tried[-1], 1e-4 * tried[0]), count)
    least = loss_of(fit(case, l1_ratio=ratio, lambdas=lambdas))
    return loss_of(model) / least - 1 if least else 0.0


def _judge_search(random, case, ratio):
    gap = shortfall(case, 0.5 if ratio == 1 and not case.logistic else ratio)
    return AGREED if gap <= SEARCH_TOLERANCE else FAILED, gap, f"the search is {gap:.2%} over"


def _judge(random, case, ratio):
    route = random.random()
    lambdas = problems.penalties(random, case, ratio, 1 if route < 0.8 else 3)
    model = fit(case, l1_ratio=ratio, lambdas=lambdas if route < 0.96 else None)
    gap = disagreement(case, model)
    if not gap <= TOLERANCE:
        return FAILED, gap, f"off by {gap:.1e} at lambda = {model.lambda_:.6g}"
    if 0.8 <= route < 0.96:  # the floor has ruled out the others, which must then be no better
        least = min(loss_of(fit(case, l1_ratio=ratio, lambdas=[one])) for one in lambdas)
        if loss_of(model) > least * (1 + TOLERANCE):
            return FAILED, gap, f"chose a loss of {loss_of(model)} over {least}"
    return AGREED, gap, ""


def trial(seed, index, search=False):
    random = np.random.default_rng([seed, index])
    kind, case, ratio = problems.draw(random)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", "Precision ran out")  # the lasso's choice is still judged
        warnings.simplefilter("ignore", SlowFitWarning)
        try:
            verdict, gap, detail = (_judge_search if search else _judge)(random, case, ratio)
        except (ValueError, PrecisionWarning) as error:
            verdict, gap, detail = FAILED, 0.0, str(error)
            if "converge" in detail:
                verdict = DECLINED
            elif oracle.has_no_answer(case):
                verdict = REFUSED
        except Exception as error:
            verdict, gap, detail = FAILED, 0.0, repr(error)
    name = "LogisticLOO" if case.logistic else "ElasticNetLOO"
    shape = "{} x {}".format(*case.X.shape)
    return Outcome(
        name, verdict, gap, f"problem {index} ({kind}, {shape}, ratio {ratio}): {detail}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for name, default in {"problems": 20_000, "seed": 0, "first": 0, "jobs": -1}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--search", action="store_true")
    given = parser.parse_args()
    indices = range(given.first, given.first + given.problems)
    counts, worst = Counter(), 0.0
    run = Parallel(given.jobs, return_as="generator")
    for outcome in run(delayed(trial)(given.seed, index, given.search) for index in indices):
        counts[outcome.model, outcome.verdict] += 1
        worst = max(worst, outcome.gap)
        if outcome.verdict in (FAILED, DECLINED):
            print(f"{outcome.verdict}: {outcome.model}, {outcome.detail}", flush=True)
    for (model, verdict), count in sorted(counts.items()):
        print(f"{model:<14}{count:>7,}  {verdict}")
    tolerance = SEARCH_TOLERANCE if given.search else TOLERANCE
    print(f"The worst gap is {worst:.1e}; the tolerance is {tolerance:g}.")
    declined = sum(count for (_, verdict), count in counts.items() if verdict == DECLINED)
    too_many = declined > MOST_DECLINED * given.problems + 5
    return too_many or any(verdict == FAILED for _, verdict in counts)


if __name__ == "__main__":
    sys.exit(main())
