"""Figures, their colours and their labels. Matplotlib is optional, and is imported only here."""

import io
import warnings
from collections.abc import Sequence
from functools import partial
from importlib.util import find_spec
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from bigmlcd.errors import BigmlcdError

# Matplotlib has no types where it is not installed.
Figure: TypeAlias = Any
Axes: TypeAlias = Any

MISSING = "Pictures need Matplotlib. Install it: pip install 'bigmlcd[plots]'."
#: The largest communities have a colour each, the same in every picture.
PALETTE = (
    "#3b6fb6", "#f09a36", "#3f9f6b", "#d9534f", "#8d6bbd", "#46b5c4",
    "#e6c83c", "#e48bb8", "#8c6142", "#9bc653", "#25406e", "#9c2f5f",
)  # fmt: skip
GREY, INK = "#c9ced6", "#39424e"

_MOST_TICKS, _LONGEST_LABEL = 20, 20


class Ribbon(NamedTuple):
    """A band whose lower edge bends from height `start` at `left` to height `end` at `right`."""

    left: float
    right: float
    start: float
    end: float
    width: float


def can_draw() -> bool:
    return find_spec("matplotlib") is not None


def check_can_draw() -> None:
    if not can_draw():
        raise BigmlcdError(MISSING)


def new_figure(width: float, height: float) -> Figure:
    """Make a figure that pyplot does not know, so that it needs no screen and no closing."""
    check_can_draw()
    from matplotlib import figure

    made: Figure = figure.Figure((width, height), layout="constrained")
    made._repr_png_ = partial(as_png, made, 100)  # A notebook shows it without pyplot too.
    return made


def style(axes: Axes, title: str, x: str = "", y: str = "") -> Axes:
    axes.set_title(title, loc="left", fontsize=11, fontweight="bold", color=INK)
    axes.set_xlabel(x, color=INK)
    axes.set_ylabel(y, color=INK)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(GREY)
    axes.tick_params(which="both", color=GREY, labelcolor=INK, labelsize=9)
    return axes


def whole_ticks(axis: Any) -> None:
    axis.get_major_locator().set_params(integer=True)
    axis.set_major_formatter("{x:,.0f}")


def shorten(name: object, most: int) -> str:
    """Cut a name to length, and spell out the characters that would not show."""
    if not (text := str(name)[: most + 1]).isprintable():
        text = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
    return text if len(text) <= most else text[: most - 1] + "…"


def name_ticks(axis: Any, names: Sequence[str], room: int = 80) -> None:
    """Label places 0, 1, ... with names, slanted if they take more than `room` characters."""
    places = range(0, len(names), -(-len(names) // _MOST_TICKS))
    # Between two dollar signs, Matplotlib would read a formula.
    labels = [shorten(names[i], _LONGEST_LABEL).replace("$", r"\$") for i in places]
    is_tight = axis.axis_name == "x" and (max(map(len, labels)) + 1) * len(labels) > room
    slant = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if is_tight else {}
    axis.set_ticks(places, labels, **slant)


def colour(rank: int) -> str:
    return PALETTE[rank] if rank < len(PALETTE) else GREY


def norm_through(values: Any, shades: Any) -> Any:
    """Return the colour scale that gives these shades, from 0 to 1, to these ascending values."""
    from matplotlib.colors import FuncNorm

    ways = (lambda x: np.interp(x, values, shades), lambda y: np.interp(y, shades, values))
    return FuncNorm(ways, values[0], values[-1])


def add_ribbons(axes: Axes, ribbons: Sequence[Ribbon], shade: str) -> None:
    from matplotlib.patches import PathPatch
    from matplotlib.path import Path

    points = []
    for left, right, start, end, width in ribbons:
        middle = (left + right) / 2
        edge = [(left, start), (middle, start), (middle, end), (right, end)]
        points += edge + [(x, y + width) for x, y in reversed(edge)]
    codes = [Path.MOVETO, *[Path.CURVE4] * 3, Path.LINETO, *[Path.CURVE4] * 3] * len(ribbons)
    # As a patch, it would have each curve searched for its extremes.
    axes.add_artist(PathPatch(Path(points, codes), color=shade, alpha=0.45, linewidth=0))


def as_png(figure: Figure, dpi: int = 130) -> bytes:
    figure.savefig(buffer := io.BytesIO(), format="png", dpi=dpi)
    return buffer.getvalue()


def as_svg(figure: Figure) -> bytes:
    """Text stays text, so the browser draws the scripts that Matplotlib's font lacks."""
    import matplotlib

    settings = {"svg.fonttype": "none", "svg.hashsalt": "bigmlcd", "svg.image_inline": True}
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(buffer := io.BytesIO(), format="svg", metadata={"Date": None})
    return buffer.getvalue()


def short_number(value: float) -> str:
    return f"{value:,.0f}" if 100 <= abs(value) < 1e12 else f"{value:.3g}"
