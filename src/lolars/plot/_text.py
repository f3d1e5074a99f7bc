"""Names from the user's data, drawn as they are spelt."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from matplotlib import font_manager, rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.text import Text
from scipy.optimize import isotonic_regression

from .._problem.path import Path
from ._axis import Abscissa, inches

_LONGEST_NAME = 28
_EVENT_CHARACTERS_AN_INCH = 3.5
_EVENT_POINTS = 8
_LEADER_INCHES = 0.18


def _has_glyph(font_file: str, character: str) -> bool:
    try:
        return bool(font_manager.get_font(font_file).get_char_index(ord(character)))
    except (OSError, RuntimeError):
        # Matplotlib's list of fonts outlives their files, and includes some it cannot read.
        return False


@cache
def _family_with(character: str) -> str | None:
    for font in font_manager.fontManager.ttflist:
        usable = font.style == "normal" and not font.name.startswith("Last Resort")
        if usable and _has_glyph(font.fname, character):
            return font.name
    return None


def set_plain(text: Text, name: str, longest: int = _LONGEST_NAME) -> None:
    """Show a name without markup, escaping the characters that no installed font can draw."""
    own_font = font_manager.findfont(text.get_fontproperties())
    families, characters = list(text.get_fontfamily()), []
    if len(name) > longest:
        # Generated names differ at their ends.
        name = f"{name[: longest // 2]}…{name[1 - longest // 2 :]}"
    for character in name:
        if character.isprintable() and _has_glyph(own_font, character):
            characters.append(character)
        elif character.isprintable() and (family := _family_with(character)):
            characters.append(character)
            families.append(family)
        else:
            characters.append(ascii(character)[1:-1])
    families = list(dict.fromkeys(families))
    text.set(text="".join(characters), fontfamily=families, parse_math=False, usetex=False)


def side_legend(ax: Axes, entries: Sequence[tuple[Artist, str]]) -> None:
    """Put a legend to the right of the axes, where it hides no line."""
    # The names go in afterwards: a legend drops those that start with an underscore.
    legend = ax.legend(
        [handle for handle, _ in entries],
        [" "] * len(entries),
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
        fontsize="small",
        handlelength=1.5,
    )
    for text, (_, name) in zip(legend.get_texts(), entries, strict=True):
        set_plain(text, name)


def label_events(ax: Axes, axis: Abscissa, path: Path) -> float:
    """Label entries and exits along the top, as many of the first as fit side by side.

    Returns the share of the axes' height that the labels take.
    """
    names, (width, height) = path.term_names, inches(ax)
    events = [
        (x, sign + names[term])
        for x, event in zip(axis.knots, path.events, strict=True)
        if axis.shows(x)
        for sign, terms in (("+", event.entered), ("−", event.left))
        for term in terms
    ]
    if not events:
        return 0.0
    gap = 1.4 * _EVENT_POINTS / 72 / width
    room = max(int(1 / gap) - 2, 2)
    if len(events) > room:
        events[room - 1 :] = [(events[room - 1][0], f"{len(events) - room + 1:,} more")]
    events.sort(key=lambda event: event[0])

    # The nearest places that keep their order and a gap between them.
    steps = gap * np.arange(len(events))
    places = isotonic_regression(axis.place_of([x for x, _ in events]) - steps).x
    places = np.clip(places, gap, 1 - gap - steps[-1]) + steps

    colour = rcParams["axes.edgecolor"]
    labels = []
    for (x, name), place in zip(events, places, strict=True):
        label = ax.annotate(
            "",
            (x, 1),
            (float(axis.x_at(place)), 1),
            xycoords=ax.get_xaxis_transform(),
            arrowprops={"arrowstyle": "-", "color": colour, "alpha": 0.4, "linewidth": 0.6}
            | {"relpos": (0.5, 0), "shrinkA": 4, "shrinkB": 0, "patchA": None},
            fontsize=_EVENT_POINTS,
            rotation=90,
            ha="center",
            va="bottom",
        )
        set_plain(label, name, max(int(_EVENT_CHARACTERS_AN_INCH * height), 10))
        labels.append(label)
    tallest = max(Text.get_window_extent(label).height for label in labels) / ax.bbox.height
    base = max(1 - tallest - 0.08 / height, 0.55)
    tip = base - _LEADER_INCHES / height
    for label in labels:
        label.xy, label.xyann = (label.xy[0], tip), (label.xyann[0], base)
    ax.vlines(
        [x for x, _ in events],
        0,
        tip,
        transform=ax.get_xaxis_transform(),
        color=colour,
        alpha=0.2,
        linewidth=0.6,
        zorder=0.5,
    )
    return float(1 - tip)
