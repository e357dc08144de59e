"""The pictures that any result has. Each draws on a figure, or a part of one."""

import itertools

import numpy as np

from bigmlcd.kernels.arrays import Array, Floats
from bigmlcd.report import canvas
from bigmlcd.report.canvas import Axes, Figure
from bigmlcd.report.digest import Digest, spaced

MOST_STAGES = 12

_MOST_BARS, _MOST_POINTS = 40, 300
_BAR_WIDTH = 0.14
#: Up to this many layers, their similarities are written out.
_MOST_WRITTEN = 8
#: A narrower scale would paint the noise of a sample.
_NARROWEST_SCALE = 0.005
# As shares of the tallest layer.
_GAP, _THINNEST_RIBBON = 0.015, 0.001


def sizes(figure: Figure, digest: Digest) -> None:
    axes = canvas.style(figure.subplots(), "Community sizes", y="state nodes")
    if ranked(axes, digest, digest.sizes):
        canvas.whole_ticks(axes.yaxis)


def ranked(axes: Axes, digest: Digest, values: Array) -> bool:
    """Draw a value of each community, in falling order. Return whether they are few, and bars."""
    order = np.argsort(-values, kind="stable")[: np.count_nonzero(values)]
    if is_few := len(order) <= _MOST_BARS:
        colours = _colours(digest)[digest.ranks(order)]
        axes.bar(range(len(order)), values[order], color=colours)
        axes.set_xlabel("community")
        canvas.name_ticks(axes.xaxis, [str(community) for community in order], room=60)
    else:
        places = np.unique(np.geomspace(1, len(order), _MOST_POINTS).round().astype(int)) - 1
        colours = _colours(digest)[digest.ranks(order[places])]
        axes.loglog(places + 1, values[order[places]], color=canvas.GREY, zorder=1)
        axes.scatter(places + 1, values[order[places]], 22, colours)
        axes.set_xlabel("rank of the community")
    return is_few


def layers(figure: Figure, digest: Digest) -> None:
    axes = canvas.style(figure.subplots(), "Communities by layer", "layer", "state nodes")
    counts = digest.by_layer
    for row, top, colour in zip(counts, counts.cumsum(axis=0), _colours(digest), strict=True):
        places = np.flatnonzero(row)
        axes.bar(places, row[places], bottom=(top - row)[places], color=colour)
    canvas.name_ticks(axes.xaxis, digest.layers)
    canvas.whole_ticks(axes.yaxis)
    _legend(axes, digest)


def flows(figure: Figure, digest: Digest) -> None:
    axes = canvas.style(figure.subplots(), "Flows between layers", "layer")
    stages, colours = spaced(len(digest.layers), MOST_STAGES), _colours(digest)
    moves = [digest.flow(a, b) for a, b in itertools.pairwise(stages)]
    heights = digest.by_layer[:, stages].astype(np.float64)
    for stage, move in enumerate(moves):  # A sample can overshoot the true count.
        heights[:, stage] = np.maximum(heights[:, stage], move.sum(axis=1))
        heights[:, stage + 1] = np.maximum(heights[:, stage + 1], move.sum(axis=0))
    tallest = heights.sum(axis=0).max()
    slots = heights + _GAP * tallest * (heights > 0)
    bottoms = slots.cumsum(axis=0) - slots
    for row, bottom, colour in zip(heights, bottoms, colours, strict=True):
        axes.bar(range(len(stages)), row, _BAR_WIDTH, bottom, color=colour, zorder=2)

    ribbons: dict[int, list[canvas.Ribbon]] = {}
    for stage, move in enumerate(moves):
        starts = bottoms[:, stage, None] + move.cumsum(axis=1) - move
        ends = bottoms[None, :, stage + 1] + move.cumsum(axis=0) - move
        left, right = stage + _BAR_WIDTH / 2, stage + 1 - _BAR_WIDTH / 2
        for cell in zip(*np.nonzero(move > _THINNEST_RIBBON * tallest), strict=True):
            ribbon = canvas.Ribbon(left, right, starts[cell], ends[cell], move[cell])
            ribbons.setdefault(cell[0], []).append(ribbon)
    for rank in sorted(ribbons, reverse=True):
        canvas.add_ribbons(axes, ribbons[rank], colours[rank])
    canvas.name_ticks(axes.xaxis, [digest.layers[stage] for stage in stages])
    axes.set_yticks([])
    axes.spines["left"].set_visible(False)
    axes.margins(x=0.01, y=0)
    _legend(axes, digest)


def similarity(figure: Figure, digest: Digest) -> None:
    axes = canvas.style(figure.subplots(), "Similarity between layers")
    shares, (values, shades) = digest.similarity, similarity_scale(digest)
    norm = canvas.norm_through(values, shades)
    image = axes.imshow(shares, "YlGnBu", norm, interpolation="none")
    axes.set_facecolor(canvas.GREY)
    # A layer is like itself, which says nothing and would take up most of the scale.
    diagonal = np.where(np.eye(len(shares)), 0, np.nan)
    axes.imshow(diagonal, "Greys", vmin=0, vmax=1, interpolation="none")
    bar = figure.colorbar(image, ax=axes, label="nodes in the same community")
    ticks = np.interp(np.linspace(0, 1, 6), shades, values)
    step = np.diff(ticks).min()
    digits = 0 if step > 0.05 else 1 if step > 0.005 else 2
    bar.set_ticks(ticks, labels=[f"{tick:.{digits}%}" for tick in ticks], fontsize=9)
    bar.outline.set_visible(False)
    if len(shares) <= _MOST_WRITTEN:
        for (y, x), share in np.ndenumerate(shares):
            if x != y and not np.isnan(share):
                ink = "white" if image.norm(share) > 0.55 else canvas.INK
                text = f"{100 * share:.{digits}f}"
                axes.text(x, y, text, ha="center", va="center", fontsize=7, color=ink)
    canvas.name_ticks(axes.xaxis, digest.layers, room=36)
    canvas.name_ticks(axes.yaxis, digest.layers)


def similarity_scale(digest: Digest) -> tuple[Floats, Floats]:
    """Return similarities from the least to the greatest of two layers, and a shade for each.

    A shade goes half by value and half by rank, so one unlike pair does not make all others dark.
    """
    shares = digest.similarity[np.triu_indices(len(digest.layers), 1)]
    if not len(shares := shares[~np.isnan(shares)]):
        return np.array([0.0, 1.0]), np.array([0.0, 1.0])
    if (margin := _NARROWEST_SCALE - np.ptp(shares)) > 0:
        low = np.clip(shares.min() - margin / 2, 0, 1 - _NARROWEST_SCALE)
        return np.array([low, low + _NARROWEST_SCALE]), np.array([0.0, 1.0])
    values = np.unique(np.quantile(shares, np.linspace(0, 1, 9)))
    by_value = (values - values[0]) / np.ptp(values)
    return values, (by_value + np.linspace(0, 1, len(values))) / 2


def _colours(digest: Digest) -> np.typing.NDArray[np.str_]:
    """Return the colour of each rank."""
    return np.array([*canvas.PALETTE[: len(digest.largest)], canvas.GREY])


def _legend(axes: Axes, digest: Digest) -> None:
    names = [*map(str, digest.largest), *["others"] * bool(digest.by_layer[-1].any())]
    keys = [axes.fill([], [], color=colour)[0] for colour in _colours(digest)[: len(names)]]
    place = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False, "reverse": True}
    axes.legend(keys, names, title="community", fontsize=8, title_fontsize=9, **place)
