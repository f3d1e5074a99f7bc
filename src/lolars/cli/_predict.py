"""`lolars predict`: one row out for each row in."""

import sys
from argparse import Namespace

import numpy as np

from .._results.model_file import ModelFile, NotAModel, parse_model
from ._errors import CommandError, UsageError
from ._new_rows import read_new_rows
from ._outputs import Cells, check_outputs, csv_bytes, for_each_target, write_outputs
from ._reading import read_bytes
from ._report import Places, library_messages
from ._terminal import show, show_notes
from ._text import counted


def run(args: Namespace) -> None:
    if args.model == args.file == "-":
        raise UsageError("Only one of MODEL and FILE can be standard input.")
    output = None if args.output == "-" else args.output
    check_outputs({"--output": output}, [args.model, args.file])
    model = _open_model(args.model)
    if args.interval:
        _require_folds(model, args.model)
    table, X, complete, notes = read_new_rows(model, args)
    kept = [table.require(name, "--keep", unnamed=True) for name in args.keep]
    if notes:
        show_notes(f"Read {table.source}: {counted(table.n_rows, 'row')}.", notes, sys.stderr)

    with library_messages(Places(table.unit, table.row_numbers()[complete])):
        results = _predict(model, X if complete.all() else X[complete], args.interval)
    if args.interval and np.isinf(results[0]["upper"]).any():
        show(f"The fit had too few rows for finite bounds at level {args.interval:g}.", sys.stderr)
    targets = [each.target for each in model.equations]
    spread_out = [{name: _in_place(each[name], complete) for name in each} for each in results]
    labels: list[Cells] = [(table.title(column), table.labels(column)) for column in kept]
    content = csv_bytes([*labels, *for_each_target(targets, spread_out)])

    if output is None and not hasattr(sys.stdout, "buffer"):  # in a notebook, say
        sys.stdout.write(content.decode())
    elif output is None:
        sys.stdout.flush()
        sys.stdout.buffer.write(content)
    else:
        write_outputs({output: content})
        show(f"Wrote {counted(int(complete.sum()), 'prediction')} to {output}.", sys.stderr)


def _open_model(path: str) -> ModelFile:
    try:
        return parse_model(read_bytes(path), path)
    except NotAModel as error:
        raise CommandError(f"{error} The model comes first: lolars predict MODEL FILE.") from None
    except ValueError as error:
        raise CommandError(str(error)) from None


def _require_folds(model: ModelFile, path: str) -> None:
    if model.classes is not None:
        raise CommandError(
            f"--interval is for numbers, and {path} is a model of --family binomial. "
            "Its column `probability` says how sure each prediction is."
        )
    if not model.has_folds:
        raise CommandError(
            f"{path} was saved without the folds that --interval needs. "
            "They are left out by --no-intervals, by --gcv, and when they are too large."
        )


def _predict(model: ModelFile, X: np.ndarray, level: float | None) -> list[dict[str, np.ndarray]]:
    """Each target's columns of output."""
    linear = model.linear_predictors(X).T
    if model.classes is not None:
        predicted = np.array(list(map(str, model.classes)))[(linear[0] > 0).astype(np.intp)]
        return [{"prediction": predicted, "probability": np.exp(-np.logaddexp(0, -linear[0]))}]
    if not level:
        return [{"prediction": values} for values in linear]
    lower, upper = model.intervals(X, level).T
    return [
        dict(zip(("prediction", "lower", "upper"), columns, strict=True))
        for columns in zip(linear, lower, upper, strict=True)
    ]


def _in_place(values: np.ndarray, complete: np.ndarray) -> np.ndarray:
    """Give the rows that have no prediction an empty cell."""
    cells = np.full(len(complete), "" if values.dtype.kind == "U" else np.nan, values.dtype)
    cells[complete] = values
    return cells
