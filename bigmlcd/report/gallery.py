"""Which pictures a result has, and what each one shows."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bigmlcd.analysis.weighing import is_signed
from bigmlcd.errors import InputError
from bigmlcd.report import canvas, connections, method_pictures, pictures
from bigmlcd.report.canvas import Figure
from bigmlcd.report.digest import Digest


class Picture(NamedTuple):
    draw: Callable[[Figure, Digest], None]
    caption: str
    size: tuple[float, float] = (9, 3.4)


PICTURES = {
    "segmentation": Picture(
        method_pictures.segmentation,
        "Each pixel in the colour of its community in the position layer. Small ones are grey.",
        (9, 5.5),
    ),
    "uncertainty": Picture(
        method_pictures.uncertainty,
        "A state node with a probability near 1 is firmly placed. Entropy is 0 when all are.",
    ),
    "spectrum": Picture(
        method_pictures.spectrum,
        "A gap after k eigenvalues suggests about k + 1 communities.",
    ),
    "overlap": Picture(
        method_pictures.overlap,
        "How many communities each --overlap would keep. On a long flat stretch, the choice "
        "hardly matters.",
    ),
    "modules": Picture(
        method_pictures.modules,
        "Where a random walker spends its time, and how far the modules shorten its description.",
    ),
    "sizes": Picture(pictures.sizes, "A state node is a node in one layer."),
    "connections": Picture(
        connections.connections,
        "Edges between the largest communities, summed over the layers. A circle's area is the "
        f"community's size, and each has a line to the {connections.N_PARTNERS} that it shares "
        "most weight with. The matrix has every pair, and is white where there is no edge.",
        (9, 4.4),
    ),
    "layers": Picture(pictures.layers, "How each layer divides among the communities.", (9, 3.8)),
    "flows": Picture(
        pictures.flows,
        "A ribbon is the nodes that pass from one community to another, or stay. Where a bar has "
        "no ribbon, nodes arrive or leave.",
        (9, 4.2),
    ),
    "similarity": Picture(
        pictures.similarity,
        "The share of two layers' common nodes that are in the same community in both. Grey "
        "pairs have no node in common.",
        (6.2, 4.8),
    ),
}


def kinds(digest: Digest) -> list[str]:
    """Name the pictures that this result has, in the order of the page."""
    summary, n_layers = digest.summary, len(digest.layers)
    has = {
        "segmentation": "image_shape" in summary.get("network_attributes", {}),
        "uncertainty": "mean_entropy" in summary,
        "spectrum": "spectrum" in summary["tables"],
        "overlap": "overlap" in summary["tables"],
        "modules": "codelength" in summary,
        "sizes": n_layers > 0,
        "connections": digest.network is not None and len(digest.listed) > 1,
        **dict.fromkeys(("layers", "flows", "similarity"), n_layers > 1),
    }
    return [kind for kind in PICTURES if has[kind]]


def worth_showing(digest: Digest) -> list[str]:
    """Leave out the flows of layers in no order, and what the model leaves no room to vary."""
    dull = {"flows", "similarity"} if digest.is_shared else set()
    dull |= set() if digest.is_ordered else {"flows"}
    return [kind for kind in kinds(digest) if kind not in dull]


def draw(digest: Digest, kind: str) -> Figure:
    if kind not in (known := kinds(digest)):
        raise InputError(f"This result has no picture {kind!r}, only {', '.join(known)}.")
    figure = canvas.new_figure(*PICTURES[kind].size)
    PICTURES[kind].draw(figure, digest)
    return figure


def overview(digest: Digest) -> Figure:
    """Draw the layers above the sizes and the similarity; of one layer, the first picture."""
    if len(digest.layers) < 2:
        return draw(digest, kinds(digest)[0])
    figure = canvas.new_figure(10, 7)
    above, below = figure.subfigures(2, height_ratios=(8, 7))
    shown = worth_showing(digest)
    (pictures.flows if "flows" in shown else pictures.layers)(above, digest)
    if "similarity" not in shown:
        pictures.sizes(below, digest)
        return figure
    left, right = below.subfigures(1, 2, width_ratios=(6, 5))
    pictures.sizes(left, digest)
    pictures.similarity(right, digest)
    return figure


def caption(digest: Digest, kind: str) -> str:
    """Say what a picture shows, and what it leaves out."""
    text, n_shown, n_all = PICTURES[kind].caption, len(digest.layers), len(digest.all_layers)
    n_shown = min(n_shown, pictures.MOST_STAGES) if kind == "flows" else n_shown
    if kind in ("uncertainty", "layers", "flows", "similarity") and n_shown < n_all:
        which = "evenly spaced" if digest.is_ordered else "the largest"
        text += f" It shows {n_shown} of the {n_all:,} layers, {which}."
    if kind in ("flows", "similarity") and digest.sample.stride > 1:
        text += f" It is estimated from one node in {digest.sample.stride:,}."
    if kind == "similarity":
        low, high = pictures.similarity_scale(digest)[0][[0, -1]]
        text += f" The colours span these values only, from {low:.1%} to {high:.1%}, in finer "
        text += "steps where many lie."
    if kind == "connections":
        n_all = int(np.count_nonzero(digest.sizes))
        if (n_shown := len(digest.connections)) < n_all:
            text += f" It shows {n_shown} of the {n_all:,} communities."
        if digest.network is not None and is_signed(digest.network):
            text += " Negative edges are left out."
    return text
