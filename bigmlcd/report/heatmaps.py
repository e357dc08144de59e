"""The measures of a scan over its grid, with the stable regions marked."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bigmlcd.kernels.arrays import Array
from bigmlcd.report import canvas
from bigmlcd.report.canvas import Axes, Figure

_TITLES = {
    "modularity": "Modularity",
    "codelength": "Code length (bits)",
    "n_communities": "Communities",
    "entropy": "Entropy of the sizes (bits)",
    "mean_entropy": "Entropy of the beliefs (bits)",
    "n_sweeps": "Sweeps",
    "agreement": "Agreement with neighbours (AMI)",
    "ami": "AMI with the classes",
    "layer_nmi": "NMI with the classes, mean of the layers",
}
_AXIS_NAMES = {
    "gamma": "resolution γ",
    "omega": "coupling ω",
    "second_omega": "second coupling ω₂",
    "beta": "inverse temperature β",
    "relax_rate": "relax rate",
}
# The measures that are counts, and those that run up to 1.
_COUNTS, _SHARES = ("n_communities", "n_sweeps"), ("agreement", "ami", "layer_nmi")
_MARK = "#e8442e"
_MOST_WRITTEN = 10

#: The place on the grid of each region's centre, by the region's number.
Centres = dict[int, list[int]]


def heat_maps(scan: Mapping[str, Any]) -> Figure:
    """Draw a map of each measure; over one parameter, a curve; over three, one plane."""
    grid, held = dict([*scan["grid"].items()][:2]), _choose_plane(scan)
    points = [point for point in scan["points"] if held.items() <= point.items()]
    keys = [key for key in _TITLES if key in points[0]]
    n_columns, shape = (len(keys) + 1) // 2, [len(values) for values in grid.values()]
    figure = canvas.new_figure(5.4 * n_columns, 7.4 if len(grid) == 2 else 6)
    regions = np.reshape([point["region"] or 0 for point in points], shape)
    centres = {
        number: [values.index(region["centre"][name]) for name, values in grid.items()]
        for number, region in enumerate(scan["regions"], 1)
        if held.items() <= region["centre"].items()
    }
    for number, key in enumerate(keys, 1):
        axes = figure.add_subplot(2, n_columns, number)
        canvas.style(axes, _TITLES[key], *(_AXIS_NAMES[name] for name in grid))
        values = np.reshape([point[key] for point in points], shape)
        (_map if len(grid) == 2 else _curve)(axes, key, values, regions, centres)
        for axis, ticks in zip((axes.xaxis, axes.yaxis), grid.values(), strict=False):
            canvas.name_ticks(axis, [f"{tick:.3g}" for tick in ticks], room=50)
    marked = "Red marks each stable region, and its number stands at its centre."
    notes = [f"At {_AXIS_NAMES[name]} = {value:g}." for name, value in held.items()]
    notes.append(marked if centres else "No region is stable.")
    figure.supxlabel(" ".join(notes), fontsize=10, color=canvas.INK)
    return figure


def _choose_plane(scan: Mapping[str, Any]) -> dict[str, float]:
    """Hold each axis after the second at the centre of the largest region, or at its middle."""
    centre = scan["regions"][0]["centre"] if scan["regions"] else {}
    others = [*scan["grid"].items()][2:]
    return {name: centre.get(name, values[len(values) // 2]) for name, values in others}


def _is_wide(key: str, values: Array) -> bool:
    return key == "n_communities" and bool(values.max() > 30 * values.min())


def _map(axes: Axes, key: str, values: Array, regions: Array, centres: Centres) -> None:
    scale = {"vmin": 0, "vmax": 1} if key == "agreement" else {}
    norm = "log" if _is_wide(key, values) else "linear"
    image = axes.imshow(values.T, "Blues", norm, origin="lower", aspect="auto", **scale)
    axes.figure.colorbar(image, ax=axes, format="{x:,g}").outline.set_visible(False)
    if max(values.shape) <= _MOST_WRITTEN:
        for (x, y), value in np.ndenumerate(values):
            text = f"{value:,}" if key in _COUNTS else f"{value:.2f}"
            ink = "white" if image.norm(value) > 0.55 else canvas.INK
            axes.text(x, y, text, ha="center", va="center", fontsize=8, color=ink)
    padded, line = np.pad(regions, 1), {"color": _MARK, "linewidth": 2, "clip_on": False}
    x, y = np.nonzero(np.diff(padded, axis=0)[:, 1:-1])
    axes.vlines(x - 0.5, y - 0.5, y + 0.5, zorder=3, **line)
    x, y = np.nonzero(np.diff(padded, axis=1)[1:-1])
    axes.hlines(y - 0.5, x - 0.5, x + 0.5, zorder=3, **line)
    for number, (across, up) in centres.items():
        _badge(axes, across + 0.3, up + 0.3, number)


def _curve(axes: Axes, key: str, values: Array, regions: Array, centres: Centres) -> None:
    axes.plot(values, "o-", color=canvas.colour(0), markersize=4)
    if _is_wide(key, values):
        axes.set_yscale("log")
    elif key in _COUNTS:
        axes.set_ylim(0, 1.1 * values.max())
        canvas.whole_ticks(axes.yaxis)
    elif key in _SHARES:
        axes.set_ylim(min(values.min(), 0), 1.08)
    for number, (centre,) in centres.items():
        inside = np.flatnonzero(regions == number)
        axes.axvspan(inside[0] - 0.4, inside[-1] + 0.4, color=_MARK, alpha=0.12, linewidth=0)
        _badge(axes, centre, values[centre], number)


def _badge(axes: Axes, x: float, y: float, number: int) -> None:
    box = {"boxstyle": "circle,pad=0.2", "color": _MARK}
    axes.text(x, y, number, ha="center", va="center", fontsize=7, color="white", bbox=box, zorder=4)
