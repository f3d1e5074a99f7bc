"""Data sets, figure files and tables for the examples."""

import argparse
import os
from pathlib import Path

import numpy as np
from PIL import Image

from lolars import lasso_path

PAPER_LABELS = {"title": "", "xlabel": "s = t / largest t", "ylabel": "LO / LO at t = 0"}


def load(name):
    """Return X and y from NAME.npz in the folder LOLARS_DATA, or say why not and return None."""
    folder = os.environ.get("LOLARS_DATA")
    if not folder:
        print(f"Skipped {name}: set LOLARS_DATA to a folder that holds {name}.npz.")
        return None
    file = Path(folder, f"{name}.npz")
    if not file.is_file():
        raise SystemExit(f"LOLARS_DATA is set, but {file} does not exist.")
    with np.load(file) as data:
        return data["X"], data["y"]


def in_paper_units(X, y):
    """Rescale X and y so that the path ends at t = 1, and the leave-one-out error starts at 1."""
    # Held out, a row lies n / (n − 1) times as far from the mean of y.
    y = y / (np.std(y) * len(y) / (len(y) - 1))
    return X * lasso_path(X, y).ts[-1], y


def output_file(description, name):
    """Read the command line, and return where the figure goes."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", nargs="?", type=Path, default=Path(), help=f"where {name} goes")
    return parser.parse_args().folder / name


def save(figure, file):
    file.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(file, dpi=130)
    # A palette takes a third of the space.
    with Image.open(file) as image:
        small = image.convert("RGB").quantize(
            method=Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE
        )
    small.save(file, optimize=True)
    print(f"Wrote {file}")


def print_table(header, rows):
    """Print a Markdown table."""
    lines = [[str(cell) for cell in line] for line in (header, *rows)]
    widths = [max(3, *map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    for line in lines:
        print("|", " | ".join(map(str.ljust, line, widths)), "|")
    print()
