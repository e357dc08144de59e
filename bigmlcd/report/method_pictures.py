"""The pictures that only some results have."""

import math

import numpy as np

from bigmlcd.report import canvas, pictures
from bigmlcd.report.canvas import Figure
from bigmlcd.report.digest import Digest, column, community_totals, layer_places, spaced

_N_BINS, _MOST_EIGENVALUES, _MOST_PIXELS_ACROSS = 25, 400, 600


def uncertainty(figure: Figure, digest: Digest) -> None:
    edges, n_layers = np.linspace(0, 1, _N_BINS + 1), len(digest.layers)
    counts, entropy = np.zeros(_N_BINS), np.zeros(n_layers)
    for part in digest.parts():
        counts += np.histogram(column(part, "probability", np.float64).clip(0, 1), edges)[0]
        places, bits = layer_places(part["layer"], digest.layers), column(part, "entropy", float)
        entropy += np.bincount(places[places >= 0], bits[places >= 0], n_layers)
    left, right = figure.subplots(1, 2)
    canvas.style(left, "Certainty", "probability of its community", "state nodes")
    left.stairs(counts, edges, fill=True, color=canvas.colour(0))
    canvas.whole_ticks(left.yaxis)
    canvas.style(right, "Uncertainty by layer", "layer", "mean entropy (bits)")
    right.bar(range(n_layers), entropy / digest.by_layer.sum(axis=0), color=canvas.colour(0))
    canvas.name_ticks(right.xaxis, digest.layers, room=45)


def spectrum(figure: Figure, digest: Digest) -> None:
    values = column(digest.result.to_arrow("spectrum"), "eigenvalue", float)
    operator = "L + K" if digest.summary["method"] == "mpbtv" else "M"
    axes = canvas.style(figure.subplots(), f"Spectrum of {operator}", "eigenpair", "eigenvalue")
    places = np.array(spaced(len(values), _MOST_EIGENVALUES))
    is_used = places < digest.summary["chosen"]["eigenpairs"]
    for chosen, colour, label in (
        (places[is_used], canvas.colour(0), "used by the best start"),
        (places[~is_used], canvas.GREY, "not used"),
    ):
        if len(chosen):
            axes.scatter(chosen + 1, values[chosen], 22, colour, label=label)
    canvas.whole_ticks(axes.xaxis)
    axes.legend()


def overlap(figure: Figure, digest: Digest) -> None:
    curve, chosen = digest.result.to_arrow("overlap"), digest.summary["overlap"]
    axes = canvas.style(figure.subplots(), "Overlap curve", "overlap allowed", "communities")
    counts = column(curve, "n_communities")
    axes.step(column(curve, "overlap", float), counts, where="post", color=canvas.colour(0))
    axes.axvline(chosen, color=canvas.colour(3), linestyle="--", label=f"this result: {chosen:g}")
    # Near an overlap of 1, every variant of a community counts.
    if counts.max() > 30 * max(counts.min(), 1):
        axes.set_yscale("log")
    else:
        axes.set_ylim(0, 1.1 * max(counts.max(), 1))
        canvas.whole_ticks(axes.yaxis)
    axes.legend(frameon=False, loc="lower right")


def modules(figure: Figure, digest: Digest) -> None:
    left, right = figure.subplots(1, 2, width_ratios=(5, 2))
    canvas.style(left, "Flow of the modules", y="share of the walker's time")
    pictures.ranked(left, digest, community_totals(digest.result, "flow"))
    canvas.style(right, "Code length", y="bits for a step")
    lengths = digest.summary["one_module_codelength"], digest.summary["codelength"]
    bars = right.bar(["one module", "found"], lengths, color=[canvas.GREY, canvas.colour(0)])
    right.bar_label(bars, fmt="%.2f", color=canvas.INK)
    right.margins(y=0.1)


def segmentation(figure: Figure, digest: Digest) -> None:
    """Show the position layer; of a large image, every so many pixels."""
    height, width = digest.summary["network_attributes"]["image_shape"]
    step = math.ceil(max(height, width) / _MOST_PIXELS_ACROSS)
    own = np.array([list(bytes.fromhex(code[1:])) for code in canvas.PALETTE], np.uint8)
    pixels = np.full((math.ceil(height / step), math.ceil(width / step), 3), 255, np.uint8)
    for part in digest.parts():
        rows, columns = np.divmod(column(part, "node"), width)
        shown = layer_places(part["layer"], ["position"]) == 0
        shown &= (rows % step == 0) & (columns % step == 0)
        communities = column(part, "community")[shown]
        ranks = digest.ranks(communities)[:, None]
        greys = (110 + communities * 47 % 120)[:, None]
        colours = np.where(ranks < len(digest.largest), own[ranks[:, 0] % len(own)], greys)
        pixels[rows[shown] // step, columns[shown] // step] = colours
    axes = canvas.style(figure.subplots(), "Segmented image")
    axes.imshow(pixels, interpolation="none")
    axes.set_axis_off()
