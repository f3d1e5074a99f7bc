"""From the flags to the library's estimators, and which flags cannot go together."""

import sys
from argparse import Namespace
from typing import Any

from ._design import Design
from ._errors import UsageError
from ._text import quoted

_CURVED = "the elastic net's and logistic paths are searched on a grid, not along the lasso's curve"
_LASSO_ONLY = dict.fromkeys(
    (
        *("--alo", "--gcv", "--relax", "--parameter t"),
        *("--select average", "--within", "--early-exit", "--low-memory", "--panels residuals"),
    ),
    _CURVED,
) | {"--ridge": "the share of ridge in the penalty is set by --l1-ratio"}
_NO_ROWS = "it holds out mixtures of all the rows, and never one of the file's"
_CLASHES = {
    "--alo": {
        "--groups": "it approximates single rows",
        "--parameter t": "it works in lambda only",
        "--gcv": "they are two ways to judge the penalty",
        "--relax": "the relaxed lasso needs the exact folds",
    },
    "--gcv": dict.fromkeys(
        ("--groups", "--nested", "--held-out", "--panels residuals", "--panels predictions"),
        _NO_ROWS,
    ),
    "--relax": {
        "--parameter t": "it works in lambda only",
        "--positive": "least squares on the lasso's columns can make a coefficient negative",
    },
    "--l1-ratio": _LASSO_ONLY,
    "--family binomial": _LASSO_ONLY | {"a second --target": "fit each one on its own"},
    "--plot": {"--low-memory": "the curve is then not kept"},
}


def check_clashes(args: Namespace, two_classes: str | None = None) -> None:
    """`two_classes` is a target that has turned out to be binomial, with no flag to say so."""
    given = {
        "--alo": args.alo,
        "--gcv": args.gcv,
        "--nested": args.nested,
        "--relax": args.relax,
        "--l1-ratio": args.l1_ratio,
        "--family binomial": args.family == "binomial" or two_classes is not None,
        "a second --target": len(set(args.targets)) > 1,
        "--groups": args.groups,
        "--parameter t": args.parameter == "t",
        "--select average": args.select == "average",
        "--within": args.within,
        "--positive": args.positive,
        "--ridge": args.ridge,
        "--early-exit": args.early_exit is not None,
        "--low-memory": args.low_memory,
        "--held-out": args.held_out,
        "--plot": args.plot,
        **{f"--panels {name}": True for name in args.panels or ()},
    }
    for flag, others in _CLASHES.items():
        for other, reason in others.items():
            if given[flag] and given.get(other):
                if two_classes is not None:
                    flag = f"--target {quoted(two_classes)} has two classes, and {flag}"
                raise UsageError(f"{flag} cannot go with {other}: {reason}.")


def fit_estimators(design: Design, args: Namespace) -> list[Any]:
    """Return a fitted estimator for each target."""
    import pandas as pd

    import lolars

    X = pd.DataFrame(design.X, columns=design.feature_names, copy=False)
    Y = pd.DataFrame(design.y, columns=design.targets)
    # Classes such as 0.5 stay coded: scikit-learn would take them for measurements.
    if design.classes is not None and float not in map(type, design.classes):
        Y = Y.replace(dict(enumerate(design.classes))).infer_objects()
    data = {"sample_weight": design.weights}
    if design.groups is not None:
        data["groups"] = design.groups
    name, options = _choose(design, args)
    kind = getattr(lolars, name)
    if name == "LassoLOO" and len(design.targets) > 1:
        return list(kind(**options).fit(X, Y, **data).estimators_)
    models = []
    for target in design.targets:
        try:
            models.append(kind(**options).fit(X, Y[target], **data))
        except ValueError as error:
            if len(design.targets) == 1:
                raise
            raise ValueError(f"Target {target!r}: {error}") from error
    return models


def _choose(design: Design, args: Namespace) -> tuple[str, dict[str, Any]]:
    options = {
        "fit_intercept": args.intercept,
        "penalty_factor": design.penalty_factor,
        "standardize": args.standardize,
        "positive": args.positive,
        "select": args.select,
        "max_features": args.max_features,
        "n_jobs": args.jobs,
        "verbose": sys.stderr.isatty(),
    }
    if args.l1_ratio:
        options["l1_ratio"] = args.l1_ratio
    if design.classes is not None:
        return "LogisticLOO", options
    if args.l1_ratio:
        return "ElasticNetLOO", options
    options |= {
        "ridge": args.ridge,
        "early_exit": args.early_exit,
        "within": args.within,
        "store_curve": not args.low_memory,
    }
    if args.alo:
        return "LassoALO", options
    options["parameter"] = args.parameter or "lambda"
    if args.relax:
        options["relax"] = args.relax
    return "LassoGCV" if args.gcv else "LassoLOO", options
