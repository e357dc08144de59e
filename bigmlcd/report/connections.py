"""The picture of how the largest communities connect: a ring of them, and a matrix."""

import numpy as np

from bigmlcd.kernels.arrays import Floats, Longs
from bigmlcd.report import canvas
from bigmlcd.report.canvas import Axes, Figure
from bigmlcd.report.digest import Digest

#: With a line for every pair, the ring would be a tangle.
N_PARTNERS = 3

# In points, and square points.
_THINNEST_LINE, _WIDEST_LINE = 0.4, 7
_SMALLEST_CIRCLE, _LARGEST_CIRCLE = 12, 620


def connections(figure: Figure, digest: Digest) -> None:
    order = _neighbourly_order(digest.connections)
    weights = digest.connections[np.ix_(order, order)]
    left, right = figure.subplots(1, 2, width_ratios=(10, 11))
    _ring(canvas.style(left, "How the largest communities connect"), digest, order, weights)
    _matrix(canvas.style(right, ""), [str(number) for number in digest.listed[order]], weights)


def _neighbourly_order(weights: Floats) -> Longs:
    """Order ranks so that communities which share much of their outer weight are side by side."""
    from scipy.cluster import hierarchy

    totals = np.sqrt(weights.sum(axis=1))
    above = np.triu_indices(len(weights), 1)
    scale = np.outer(totals, totals)[above]
    distances = 1 - np.divide(weights[above], scale, np.zeros(len(scale)), where=scale > 0)
    tree = hierarchy.linkage(distances.clip(0), "average", optimal_ordering=True)
    return np.asarray(hierarchy.leaves_list(tree), np.int64)


def _ring(axes: Axes, digest: Digest, ranks: Longs, weights: Floats) -> None:
    angles = np.pi / 2 - 2 * np.pi * np.arange(len(ranks)) / len(ranks)
    places = np.column_stack([np.cos(angles), np.sin(angles)])
    is_drawn = np.zeros(weights.shape, bool)
    np.put_along_axis(is_drawn, np.argsort(-weights, stable=True)[:, :N_PARTNERS], True, axis=1)
    steps = np.linspace(0, 1, 24)[:, None]
    for i, j in np.argwhere(np.triu(is_drawn | is_drawn.T) & (weights > 0)):
        # Bent towards the centre, so that a line passes no third community.
        bend = 0.25 * (places[i] + places[j])
        curve = (1 - steps) ** 2 * places[i] + 2 * steps * (1 - steps) * bend + steps**2 * places[j]
        width = max(_WIDEST_LINE * weights[i, j] / weights.max(), _THINNEST_LINE)
        axes.plot(*curve.T, color=canvas.INK, alpha=0.4, linewidth=width, zorder=1)
    sizes = digest.sizes[digest.listed[ranks]]
    areas = np.maximum(_LARGEST_CIRCLE * sizes / sizes.max(), _SMALLEST_CIRCLE)
    axes.scatter(*places.T, areas, [canvas.colour(rank) for rank in ranks], edgecolors="white")
    for place, number in zip(1.2 * places, digest.listed[ranks], strict=True):
        axes.text(*place, number, ha="center", va="center", fontsize=9, color=canvas.INK)
    axes.set(xlim=(-1.3, 1.3), ylim=(-1.3, 1.3), aspect="equal")
    axes.set_axis_off()


def _matrix(axes: Axes, names: list[str], weights: Floats) -> None:
    if not weights.any():
        axes.text(0.5, 0.5, "No edge joins two of them.", ha="center", color=canvas.INK)
        axes.set_axis_off()
        return
    is_wide = weights.max() > 30 * weights[weights > 0].min()
    scale = {"norm": "log"} if is_wide else {"vmin": 0}
    shown = np.where(weights > 0, weights, np.nan)
    image = axes.imshow(shown, "YlGnBu", interpolation="none", **scale)
    bar = axes.figure.colorbar(image, ax=axes, label="weight between them", shrink=0.8)
    bar.ax.yaxis.set_major_formatter(lambda value, _: canvas.short_number(value))
    bar.ax.yaxis.set_minor_formatter("")
    bar.outline.set_visible(False)
    axes.set_xticks(range(len(names)), names, fontsize=7, rotation=90 * (len("".join(names)) > 36))
    axes.set_yticks(range(len(names)), names, fontsize=7)
