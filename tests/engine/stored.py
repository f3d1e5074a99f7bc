"""Problems kept as text in `regressions/`, so that no change to a generator can change them.

A file's first line holds the options and the audit's settings as JSON, with any solvers that are
`forced`. Each other line is a row: X, y, and the weight and the group if the first line says so.
"""

import json
from pathlib import Path

import numpy as np

from tests.generators import Case

FOLDER = Path(__file__).with_name("regressions")
_OPTIONAL = "sample_weight", "groups"


def store(name, case, **settings):
    given = [field for field in _OPTIONAL if getattr(case, field) is not None]
    table = np.column_stack([case.X, case.y, *(getattr(case, field) for field in given)])
    header = {"options": case.options, "ill_conditioned": case.ill_conditioned, "given": given}
    lines = [json.dumps(header | {"audit": settings}, default=lambda array: array.tolist())]
    lines += [" ".join(repr(value).removesuffix(".0") for value in row) for row in table.tolist()]
    (FOLDER / f"{name}.txt").write_text("\n".join(lines) + "\n", encoding="ascii")


def load(name):
    """Return the case, and the settings with which to audit it."""
    first, *rows = (FOLDER / f"{name}.txt").read_text(encoding="ascii").splitlines()
    header, table = json.loads(first), np.loadtxt(rows, ndmin=2)
    p = table.shape[1] - 1 - len(header["given"])
    options = {
        key: np.array(value) if isinstance(value, list) else value
        for key, value in header["options"].items()
    }
    given = dict(zip(header["given"], table[:, p + 1 :].T, strict=True))
    case = Case(table[:, :p], table[:, p], options=options, **given)
    case.ill_conditioned = header["ill_conditioned"]
    return case, header["audit"]


def names():
    return sorted(path.stem for path in FOLDER.glob("*.txt"))
