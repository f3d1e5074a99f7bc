"""Reading plots back from their artists."""

import io

import matplotlib
import numpy as np
from matplotlib.figure import Figure


def axes():
    return Figure(figsize=(7, 4), dpi=40).subplots()


def render(ax):
    content = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(content, format="svg")
    return content.getvalue().decode()


def line(ax, label):
    (found,) = (line for line in ax.lines if line.get_label().startswith(label))
    return found.get_xydata().T


def inset(ax, label):
    (found,) = (child for child in ax.child_axes if child.get_label() == label)
    return found


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def sample(n=30, p=6, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, p))
    return X, X[:, 0] - 0.5 * X[:, 1] + rng.standard_normal(n)
