"""The command's flags. Imports nothing heavy: `lolars --help` answers at once."""

import argparse
import difflib
import math
import os
from collections.abc import Callable, Sequence
from itertools import filterfalse, takewhile
from typing import Any, NoReturn

from .. import __version__
from ._errors import UsageError

PLOTS = ("curve", "coefficients", "predictions", "residuals")
_SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " "}
_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}
_SEVERAL: dict[str, Any] = {"nargs": "+", "action": "extend", "default": []}
_COLUMNS: dict[str, Any] = {**_SEVERAL, "metavar": "COLUMN"}
_FILE_HELP = "CSV, TSV, whitespace table, ARFF, xlsx, xls or Parquet; - for standard input"
_EXAMPLES = """examples:
  lolars fit data.csv --target yield --plot fit.png --save model.json
  lolars predict model.json new.csv --interval 0.9 --output predictions.csv
  lolars demo"""
_FIT_EXAMPLES = """examples:
  lolars fit data.csv --target yield
  lolars fit houses.xlsx --target "sale price" --drop id --plot fit.png
  lolars fit genes.tsv --target age --select 1se --nested --save model.json
  lolars fit patients.csv --target relapse --family binomial --l1-ratio 0.5 1"""
_PREDICT_EXAMPLES = """examples:
  lolars predict model.json new.csv
  lolars predict model.json new.csv --keep id --interval 0.9 --output out.csv"""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break with the next flag added.
        super().__init__(
            allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **options
        )

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """Name a misspelt flag, rather than complain that the right one is absent."""
        flags = self._option_string_actions
        for word in args if self._subparsers is None else ():
            if word == "--":
                break
            flag = word.partition("=")[0]
            if flag.startswith("--") and flag not in flags and " " not in flag:
                close = difflib.get_close_matches(flag, flags, n=1)
                advice = f". Did you mean {close[0]}?" if close else ""
                self.error(f"there is no flag {flag}{advice}")
        if self._subparsers is not None:
            return super().parse_known_args(args, namespace)
        parsed, strays = super().parse_known_args(args, namespace)
        if strays and (hint := self._split_value(args)):
            self.error(hint)
        return parsed, strays

    def _split_value(self, words: Sequence[str]) -> str | None:
        """Find a flag's one value that the shell has cut at its spaces."""
        runs = []
        for at, word in enumerate(words):
            flag, _, value = word.partition("=")
            action = self._option_string_actions.get(flag)
            parts = [*filter(None, [value]), *takewhile(lambda w: w[:1] != "-", words[at + 1 :])]
            if action and (action.nargs is None or value) and len(parts) > 1:
                # A file's name may follow the value.
                runs.append((flag, [parts[0], *filterfalse(os.path.exists, parts[1:])]))
        for flag, parts in runs:
            if len(parts) > 1:
                more = ". For several targets, give --target before each" * (flag == "--target")
                return f'put quotes around a name that has spaces: {flag} "{" ".join(parts)}"{more}'
        return None

    def error(self, message: str) -> NoReturn:
        stop = "" if message.endswith("?") else "."
        raise UsageError(f"{message[0].upper()}{message[1:]}{stop} See `{self.prog} --help`.")


def parse_arguments(argv: Sequence[str]) -> argparse.Namespace:
    parser = _Parser(
        prog="lolars",
        description="Fit the lasso to a table, tuned by exact leave-one-out cross-validation.",
        epilog=_EXAMPLES,
    )
    parser.add_argument("--version", action="version", version=f"lolars {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, purpose: str, usage: str, examples: str = "") -> argparse.ArgumentParser:
        description = f"{purpose[0].upper()}{purpose[1:]}."
        return commands.add_parser(
            name, help=purpose, description=description, usage=usage, epilog=examples
        )

    _add_fit(
        command(
            "fit",
            "fit a model to a table",
            "%(prog)s FILE --target COLUMN [options]",
            _FIT_EXAMPLES,
        )
    )
    _add_predict(
        command(
            "predict",
            "apply a saved model to a table",
            "%(prog)s MODEL FILE [options]",
            _PREDICT_EXAMPLES,
        )
    )
    command("demo", "fit scikit-learn's diabetes data", "%(prog)s")
    return parser.parse_args(list(argv) or ["--help"])


def _add_fit(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help=_FILE_HELP)

    add = parser.add_argument_group("columns").add_argument
    add(
        "--target",
        dest="targets",
        action="append",
        required=True,
        metavar="COLUMN",
        help="the column to predict; give the flag again for each further one",
    )
    add("--drop", **_COLUMNS, help="columns to leave out")
    add("--categorical", **_COLUMNS, help="columns to code as categories, whatever they hold")
    add("--unpenalized", "--unpenalised", **_COLUMNS, help="columns that are always in the model")
    add(
        "--penalty-factor",
        **_SEVERAL,
        metavar="COLUMN=F",
        type=_factor,
        help="multiply a column's penalty by F",
    )
    add("--weights", metavar="COLUMN", help="the rows' weights")
    add("--groups", metavar="COLUMN", help="leave out together the rows that share a value of it")
    add(
        "--missing",
        choices=["drop", "mean", "error"],
        default="drop",
        help="for a row with a missing predictor (default: drop)",
    )
    add(
        "--text-na",
        choices=["missing", "category"],
        help="what NA means in a text column (default: judged from the file)",
    )

    add = parser.add_argument_group("model").add_argument
    add(
        "--family",
        choices=["gaussian", "binomial"],
        help="least squares, or logistic regression (default: binomial for two text levels)",
    )
    add(
        "--select",
        choices=["min", "1se", "average"],
        default="min",
        help="the least error, the most shrunk model within one standard error of it, "
        "or an average along the path (default: min)",
    )
    add(
        "--within",
        type=_NOT_NEGATIVE,
        default=0.0,
        metavar="F",
        help="the most shrunk model within this fraction of the least error, such as 0.01",
    )
    add("--max-features", type=_COUNT, metavar="N", help="at most N penalised coefficients")
    add(
        "--early-exit",
        type=_NOT_NEGATIVE,
        metavar="F",
        help="stop once the error is this fraction above its least so far, such as 0.01",
    )
    add(
        "--relax",
        type=_share,
        metavar="SHARE|auto",
        help="undo this share of the shrinkage, from 0 to 1, or choose the share too",
    )
    add(
        "--l1-ratio",
        **_SEVERAL,
        type=_RATIO,
        metavar="R",
        help="the elastic net, from 0 (ridge) to 1 (lasso); of several ratios, the best",
    )
    add(
        "--nested",
        action="store_true",
        help="also give the error of the whole fit, tuning included: the one to report",
    )
    add(
        "--gcv",
        action="store_true",
        help="generalised cross-validation, for denoising and the like",
    )
    add("--alo", action="store_true", help="approximate leave-one-out: faster, but not exact")
    add(
        "--parameter",
        choices=["lambda", "t"],
        help="what stays the same when a row is held out: the penalty, or t, the sum of the "
        "coefficients' sizes (default: lambda)",
    )
    add("--positive", action="store_true", help="keep penalised coefficients at 0 or above")
    add("--ridge", type=_NOT_NEGATIVE, default=0.0, metavar="GAMMA", help="add a fixed ridge term")
    add(
        "--no-standardize",
        "--no-standardise",
        dest="standardize",
        action="store_false",
        help="penalise columns in their own units",
    )
    add("--no-intercept", dest="intercept", action="store_false", help="fit no intercept")
    add("--low-memory", action="store_true", help="do not keep the curve (so no plot of it)")
    add("--jobs", type=_POSITIVE_COUNT, default=-1, metavar="N", help="threads (default: all)")

    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print one JSON object instead of the report")
    add("--plot", metavar="FILE", help="draw the plots into a .png, .svg or .pdf file")
    add(
        "--panels",
        nargs="+",
        choices=PLOTS,
        metavar="NAME",
        help=f"which plots to draw: {', '.join(PLOTS)} (default: all that apply)",
    )
    add("--held-out", metavar="FILE", help="write each row's held-out prediction as CSV")
    add("--keep", **_COLUMNS, help="columns to copy into the --held-out file")
    add("--save", metavar="MODEL", help="write the model as JSON, for `lolars predict`")
    add(
        "--no-intervals",
        dest="intervals",
        action="store_false",
        help="save a smaller model, which gives no prediction intervals",
    )
    _add_reading(parser)


def _add_predict(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "model", metavar="MODEL", help="a model from `lolars fit --save` or `lolars.save`"
    )
    parser.add_argument("file", metavar="FILE", help=_FILE_HELP)
    add = parser.add_argument_group("prediction").add_argument
    add(
        "--interval",
        type=_bounded(float, lambda level: 0 < level < 1, "a level between 0 and 1, such as 0.9"),
        metavar="LEVEL",
        help="add jackknife+ bounds at this level, such as 0.9",
    )
    add("--output", metavar="FILE", help="where to write the CSV (default: standard output)")
    add("--keep", **_COLUMNS, help="columns to copy into the output")
    add(
        "--missing",
        choices=["drop", "mean", "error"],
        help="for a row with a missing predictor; drop leaves its prediction empty "
        "(default: as in the fit)",
    )
    add(
        "--unseen",
        choices=["error", "missing"],
        default="error",
        help="for a category that the fit never saw (default: error)",
    )
    add("--selected-only", action="store_true", help="need only the columns that the lasso chose")
    _add_reading(parser)


def _add_reading(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "reading (needed only where the file leaves doubt)"
    ).add_argument
    add("--transpose", action="store_true", help="the file has one variable a row")
    add("--sheet", metavar="NAME", help="the workbook's sheet, by name or by number from 1")
    add("--encoding", metavar="NAME", help="such as cp1252, shift_jis or utf-16")
    add(
        "--separator",
        type=_separator,
        metavar="NAME",
        help="comma, semicolon, tab, space, or any one character",
    )
    add("--decimal", type=_mark, metavar="{point,comma}", help="settles 1,234 and 1.234")
    add("--skip-rows", type=_COUNT, metavar="N", help="the table starts after N lines")
    add(
        "--skip-after-header",
        type=_COUNT,
        metavar="N",
        help="the first N rows below the header are not data",
    )
    add("--no-header", dest="header", action="store_false", help="name the columns V1, V2, ...")
    add("--na", **_SEVERAL, metavar="WORD", help="more cells that mean missing, such as -999")
    add("--fill-short-rows", action="store_true", help="cells absent from a line's end are missing")


def _reading_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="lolars predict", add_help=False)
    _add_reading(parser)
    return parser


def reading_flags(args: argparse.Namespace) -> list[str]:
    """The flags that say how the file is laid out, as --flag or --flag=value."""
    spellings = {"separator": _SEPARATORS, "decimal": _MARKS}
    flags = []
    for action in _reading_parser()._actions:
        value, flag = getattr(args, action.dest), action.option_strings[0]
        if value != action.default and action.dest != "na":
            words = (word for word, each in spellings.get(action.dest, {}).items() if each == value)
            flags.append(flag if action.nargs == 0 else f"{flag}={next(words, value)}")
    return flags


def with_reading_flags(args: argparse.Namespace, flags: list[str]) -> argparse.Namespace:
    return _reading_parser().parse_args(flags, argparse.Namespace(**vars(args)))


def _bounded(
    kind: Callable[[str], float], allowed: Callable[[float], bool], wanted: str
) -> Callable[[str], float]:
    def convert(text: str) -> float:
        try:
            if allowed(value := kind(text)):
                return value
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"expected {wanted}, not {text!r}")

    return convert


_NOT_NEGATIVE = _bounded(float, lambda value: 0 <= value < math.inf, "a number, 0 or more")
_RATIO = _bounded(float, lambda value: 0 <= value <= 1, "a number from 0 to 1")
_SHARE = _bounded(float, lambda value: 0 <= value <= 1, "auto, or a share from 0 to 1")
_COUNT = _bounded(int, lambda value: 0 <= value < 2**31, "a whole number, 0 or more")
_POSITIVE_COUNT = _bounded(int, lambda value: 0 < value < 2**31, "a whole number, 1 or more")


def _share(text: str) -> float | str:
    return text if text == "auto" else _SHARE(text)


def _factor(text: str) -> tuple[str, float]:
    name, equals, factor = text.rpartition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"expected COLUMN=F, such as age=0.5, not {text!r}")
    return name, _NOT_NEGATIVE(factor)


def _separator(text: str) -> str:
    separator = _SEPARATORS.get(text, text)
    if len(separator) != 1 or separator in '"\r\n':
        raise argparse.ArgumentTypeError(
            f"expected comma, semicolon, tab, space or one character, not {text!r}"
        )
    return separator


def _mark(text: str) -> str:
    if text not in _MARKS:
        raise argparse.ArgumentTypeError(f"expected point or comma, not {text!r}")
    return _MARKS[text]
