"""`lolars fit`: read, code, fit, report and write."""

import json
import math
import sys
import warnings
from argparse import Namespace
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from ._design import Design, build_design
from ._errors import MAX_BYTES, UsageError
from ._figure import draw, figure_format
from ._model_file import BYTES_PER_FOLD_COEFFICIENT, SavedModel, dump_model
from ._outputs import check_outputs, csv_bytes, write_outputs
from ._reading import ReadOptions, Table, read_table
from ._report import library_messages, show_model, translate
from ._terminal import show, show_notes, show_wrapped
from ._text import clean, counted, quoted

if TYPE_CHECKING:
    from .._estimators.lasso import LassoALO, LassoLOO

    Model: TypeAlias = LassoLOO | LassoALO


def run(args: Namespace) -> None:
    _check_flags(args)
    check_outputs(
        {"--plot": args.plot, "--held-out": args.held_out, "--save": args.save}, [args.file]
    )
    table = read_table(args.file, ReadOptions.from_flags(args, args.targets))
    design = build_design(table, args)
    kept = [table.require(name, "--keep", unnamed=True) for name in args.keep]
    notes = [*table.notes, *table.number_notes(), *design.notes]
    # Before the fit, which may be long: a user who sees a misreading can stop at once.
    _show_reading(table, design, notes, args)
    for warning in design.warnings:
        show_wrapped(f"lolars: warning: {warning}", sys.stderr)
    labels = _row_labels(table, design, kept) if args.held_out else []
    n_rows_read = table.n_rows
    del table  # the file's text is several times the size of the numbers

    with library_messages(design) as cautions:
        model = _fit(design, args)
        facts = _facts(model, design, args)
        if not args.json:
            show_model(model, design)
        contents = _render_files(model, design, labels, facts, args)
    write_outputs(contents)

    if args.json:
        chosen = zip(design.feature_names, model.coef_.tolist(), strict=True)
        report = facts | {
            "intercept": float(model.intercept_),
            "coefficients": {name: coef for name, coef in chosen if coef},
            "target": design.targets[0],
            "n_rows_read": n_rows_read,
            "left_out": design.left_out,
            "levels": {each.name: each.levels for each in design.columns if each.levels},
            "notes": [*notes, *(translate(note, design) for note in model.notes_)],
            "warnings": [*design.warnings, *cautions],
        }
        show(json.dumps(report, indent=2, allow_nan=False))
    elif contents:
        show()
        show_wrapped(f"Wrote {', '.join(contents)}.")


def _check_flags(args: Namespace) -> None:
    clashes = {
        "--alo cannot leave out --groups: it approximates single rows.": args.alo and args.groups,
        "--alo works in lambda only, not with --parameter t.": args.alo and args.parameter == "t",
        f"--within goes with --select min, not {args.select}.": args.within
        and args.select != "min",
        "--panels needs --plot FILE.": args.panels and not args.plot,
        "--keep needs --held-out FILE.": args.keep and not args.held_out,
        "--no-intervals needs --save MODEL.": not args.intervals and not args.save,
        "--plot needs the curve, which --low-memory does not keep.": args.plot and args.low_memory,
    }
    for message, clash in clashes.items():
        if clash:
            raise UsageError(message)
    if args.plot is not None:
        figure_format(args.plot)


def _show_reading(table: Table, design: Design, notes: list[str], args: Namespace) -> None:
    if args.json and not notes:
        return
    stream = sys.stderr if args.json else sys.stdout
    size = f"{counted(table.n_rows, 'row')}, {counted(len(table.names), 'column')}"
    show_notes(f"Read {table.source}: {size}.", notes, stream)
    n_rows, n_features = design.X.shape
    plan = f"Fitting {quoted(design.targets[0])} on {counted(n_features, 'feature')}"
    plan += f" in {counted(n_rows, 'row')}"
    if design.groups is not None:
        plan += f", in {counted(len(np.unique(design.groups)), 'group')} by {quoted(args.groups)}"
    if design.weights is not None:
        plan += f", weighted by {quoted(args.weights)}"
    show_wrapped(f"{plan}.", stream)


def _fit(design: Design, args: Namespace) -> "Model":
    import pandas as pd

    from .._estimators.lasso import LassoALO, LassoLOO

    options = {
        "fit_intercept": args.intercept,
        "penalty_factor": design.penalty_factor,
        "standardize": args.standardize,
        "positive": args.positive,
        "ridge": args.ridge,
        "early_exit": args.early_exit,
        "select": args.select,
        "within": args.within,
        "max_features": args.max_features,
        "store_curve": not args.low_memory,
        "n_jobs": args.jobs,
        "verbose": sys.stderr.isatty(),
    }
    X = pd.DataFrame(design.X, columns=design.feature_names, copy=False)
    y = pd.Series(design.y, name=design.targets[0])
    if args.alo:
        return LassoALO(**options).fit(X, y, sample_weight=design.weights)
    model = LassoLOO(parameter=args.parameter or "lambda", **options)
    return model.fit(X, y, sample_weight=design.weights, groups=design.groups)


def _facts(model: "Model", design: Design, args: Namespace) -> dict[str, Any]:
    """What both --json and the model file say about the fit."""
    numbers = {
        "lambda": model.lambda_,
        "t": model.t_,
        "alpha": model.alpha_,
        "loo_mse": model.loo_mse_,
        "loo_r2": model.loo_r2_,
    }
    return {
        "n_rows": design.X.shape[0],
        "n_features": design.X.shape[1],
        "method": "alo" if args.alo else "exact",
        "parameter": model.parameter_,
        "select": args.select,
        "standardize": args.standardize,
        # JSON has no NaN or infinity.
        **{name: float(value) if math.isfinite(value) else None for name, value in numbers.items()},
    }


def _row_labels(table: Table, design: Design, kept: list[int]) -> list[tuple[str, list[str]]]:
    """What tells the fitted rows apart in the --held-out file."""
    rows = design.rows.tolist()
    labels = [("row", list(map(str, design.places.tolist())))]
    for column in kept:
        cells = table.labels(column)
        labels.append((table.title(column), [cells[row] for row in rows]))
    return labels


def _render_files(
    model: "Model",
    design: Design,
    labels: list[tuple[str, list[str]]],
    facts: dict[str, Any],
    args: Namespace,
) -> dict[str, bytes]:
    contents = {}
    if args.plot:
        contents[args.plot] = draw(model, design, args.panels, figure_format(args.plot))
    if args.held_out:
        contents[args.held_out] = csv_bytes(
            [
                *labels,
                ("observed", design.y.tolist()),
                ("prediction", model.loo_predictions_.tolist()),
                ("residual", model.loo_residuals_.tolist()),
            ]
        )
    if args.save:
        saved = SavedModel(
            target=design.targets[0],
            columns=design.columns,
            missing=args.missing,
            missing_words=list(map(clean, args.na)),
            intercept=float(model.intercept_),
            coef=model.coef_,
            jackknife=model._jackknife() if args.intervals else None,
        )
        contents[args.save] = _model_bytes(saved, facts)
    return contents


def _model_bytes(saved: SavedModel, facts: dict[str, Any]) -> bytes:
    size = 0 if saved.jackknife is None else BYTES_PER_FOLD_COEFFICIENT * saved.jackknife.coefs.nnz
    if size > MAX_BYTES / 2:
        warnings.warn(
            "The folds are too large to save, so the model gives no intervals.", stacklevel=1
        )
        saved = replace(saved, jackknife=None)
    elif size > MAX_BYTES / 20:
        warnings.warn(
            "The model file is large. With --no-intervals it would be small.", stacklevel=1
        )
    return dump_model(saved, facts)
