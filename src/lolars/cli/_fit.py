"""`lolars fit`: read, code, fit, report and write."""

import json
import sys
from argparse import Namespace
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._results.model_file import ModelFile, dump_model
from ._arguments import reading_flags
from ._design import Design, build_design
from ._errors import CommandError, UsageError
from ._estimator import check_clashes, fit_estimators
from ._figure import check_figure, draw
from ._outputs import Cells, check_outputs, csv_bytes, for_each_target, write_outputs
from ._reading import ReadOptions, Table, read_table
from ._report import Places, library_messages, show_model, translate
from ._terminal import show, show_notes, show_warning, show_wrapped
from ._text import clean, counted, named, quoted

_MOST_WORDS_IN_A_NAME = 12


def run(args: Namespace) -> None:
    _check_flags(args)
    check_outputs(
        {"--plot": args.plot, "--held-out": args.held_out, "--save": args.save}, [args.file]
    )
    table = read_table(args.file, ReadOptions.from_flags(args, args.targets))
    _refuse_split_names(table, args)
    design = build_design(table, args)
    if design.classes is not None:
        check_clashes(args, two_classes=design.targets[0])
    kept = [table.require(name, "--keep", unnamed=True) for name in args.keep]
    notes = [*table.notes, *table.number_notes(), *design.notes]
    # Before the fit, which may be long: a user who sees a misreading can stop at once.
    _show_reading(table, design, notes, args)
    for warning in design.warnings:
        show_warning(warning)
    labels = _row_labels(table, design, kept) if args.held_out else []
    n_rows_read, places = table.n_rows, Places(design.unit, design.places)
    width = None if args.header else len(table.names)
    del table  # the file's text is several times the size of the numbers

    with library_messages(places) as cautions:
        models = fit_estimators(design, args)
        for model, target in zip(models, design.targets, strict=True):
            if args.nested:
                model.nested()
            if not args.json:
                show_model(model, places, target if len(models) > 1 else None)
        contents = _render_files(models, design, labels, width, args)
    write_outputs(contents)

    if args.json:
        report = _json_report(models, design, n_rows_read, notes)
        report["warnings"] = [*design.warnings, *cautions]
        show(json.dumps(report, indent=2, allow_nan=False))
    elif contents:
        show()
        show_wrapped(f"Wrote {', '.join(contents)}.")


def _check_flags(args: Namespace) -> None:
    check_clashes(args)
    problems = {
        f"--within goes with --select min, not {args.select}.": args.within
        and args.select != "min",
        "--panels needs --plot FILE.": args.panels and not args.plot,
        "--keep needs --held-out FILE.": args.keep and not args.held_out,
        "--no-intervals needs --save MODEL.": not args.intervals and not args.save,
    }
    for message, arises in problems.items():
        if arises:
            raise UsageError(message)
    if args.plot is not None:
        check_figure(args.plot, len(args.targets))


def _refuse_split_names(table: Table, args: Namespace) -> None:
    """Name the cause if the shell has cut a column's name at its spaces."""
    lists = {
        "--drop": args.drop,
        "--categorical": args.categorical,
        "--unpenalized": args.unpenalized,
        "--keep": args.keep,
    }
    for flag, words in lists.items():
        absent = [at for at, word in enumerate(words) if table.find(word) is None]
        for at in absent[:1]:
            for start in range(max(at - _MOST_WORDS_IN_A_NAME, 0), at + 1):
                for stop in range(at + 1, at + _MOST_WORDS_IN_A_NAME):
                    if table.find(name := " ".join(words[start:stop])) is not None:
                        raise CommandError(
                            f"There is no column {quoted(words[at])} in {table.source}. Put "
                            f"quotes around a name that has spaces: {flag} {quoted(name, 200)}."
                        )


def _show_reading(table: Table, design: Design, notes: list[str], args: Namespace) -> None:
    if args.json and not notes:
        return
    stream = sys.stderr if args.json else sys.stdout
    size = f"{counted(table.n_rows, 'row')}, {counted(len(table.names), 'column')}"
    show_notes(f"Read {table.source}: {size}.", notes, stream)
    n_rows, n_features = design.X.shape
    plan = f"Fitting {named(design.targets)} on {counted(n_features, 'feature')}"
    plan += f" in {counted(n_rows, 'row')}"
    if design.groups is not None:
        plan += f", in {counted(len(np.unique(design.groups)), 'group')} by {quoted(args.groups)}"
    if design.weights is not None:
        plan += f", weighted by {quoted(args.weights)}"
    show_wrapped(f"{plan}.", stream)


def _json_report(
    models: Sequence[Any], design: Design, n_rows_read: int, notes: list[str]
) -> dict[str, Any]:
    from .._results.saving import facts_of

    places, results = Places(design.unit, design.places), []
    for model, target in zip(models, design.targets, strict=True):
        chosen = zip(design.feature_names, model.coef_.ravel().tolist(), strict=True)
        results.append(
            {
                **facts_of(model),
                "intercept": np.ravel(model.intercept_).item(),
                "coefficients": {name: coef for name, coef in chosen if coef},
                "target": target,
                "notes": [translate(note, places) for note in model.notes_],
            }
        )
    if len(results) == 1:
        (report,) = results
        notes = [*notes, *report.pop("notes")]
    else:
        report = {"targets": results, "n_rows": len(design.X), "n_features": design.X.shape[1]}
    if design.classes is not None:
        report |= {"family": "binomial", "classes": design.classes}
    return report | {
        "n_rows_read": n_rows_read,
        "left_out": design.left_out,
        "levels": {each.name: each.levels for each in design.columns if each.levels},
        "notes": notes,
    }


def _row_labels(table: Table, design: Design, kept: list[int]) -> list[Cells]:
    """What tells the fitted rows apart in the --held-out file."""
    rows = design.rows.tolist()
    labels: list[Cells] = [("row", list(map(str, design.places.tolist())))]
    for column in kept:
        cells = table.labels(column)
        labels.append((table.title(column), [cells[row] for row in rows]))
    return labels


def _render_files(
    models: Sequence[Any], design: Design, labels: list[Cells], width: int | None, args: Namespace
) -> dict[str, bytes]:
    # Not at the top: it loads scikit-learn, and a misread file is reported before that wait.
    from .._results.saving import equations_of

    contents = {}
    if args.plot:
        contents[args.plot] = draw(models, design, args)
    if args.held_out:
        observed = design.y.reshape(len(design.y), -1).T
        results = [
            _held_out(model, y, design, args.nested)
            for model, y in zip(models, observed, strict=True)
        ]
        contents[args.held_out] = csv_bytes([*labels, *for_each_target(design.targets, results)])
    if args.save:
        saved = ModelFile(
            columns=design.columns,
            equations=equations_of(models, args.intervals),
            classes=design.classes,
            missing=args.missing,
            missing_words=list(map(clean, args.na)),
            reading=reading_flags(args),
            width=width,
        )
        contents[args.save] = dump_model(saved)
    return contents


def _held_out(model: Any, y: np.ndarray, design: Design, nested: bool) -> dict[str, np.ndarray]:
    if design.classes is not None:
        classes, probability = np.array(list(map(str, design.classes))), model.loo_probabilities_
        predicted = classes[(probability > 0.5).astype(np.intp)]
        results = {"observed": classes[y.astype(np.intp)], "prediction": predicted}
        results["probability"] = probability
    else:
        results = {"observed": y, "prediction": model.loo_predictions_}
        results["residual"] = model.loo_residuals_
    if nested:
        name = "nested_probability" if "probability" in results else "nested_prediction"
        results[name] = model.nested().predictions
    return results
