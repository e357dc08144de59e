"""An image as a network of pixels in a colour and a position layer, and a result as a picture."""

import colorsys
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bigmlcd.engine.core import Engine
from bigmlcd.errors import InputError
from bigmlcd.formats.derived.knn_layers import Cloud, link_neighbours, neighbour_counts
from bigmlcd.formats.derived.perceptual import LAYERS, link_pixels
from bigmlcd.formats.derived.pixels import Pixels, pillow, read_pixels
from bigmlcd.formats.options import ReadOptions
from bigmlcd.kernels.arrays import Floats
from bigmlcd.kernels.randomness import derive_seed, uniforms
from bigmlcd.store.arrow import to_numpy
from bigmlcd.store.source import EdgeSource

#: Each graph's neighbours by colour and by position.
DEFAULT_NEIGHBOURS = {"perceptual": (8, 4), "rgb": (40, 10), "paper": (40, 10)}


def open_source(engine: Engine, inputs: Sequence[object], options: ReadOptions) -> EdgeSource:
    """Pixel (row, column) is node `row × width + column`."""
    name = str(inputs[0]) if isinstance(inputs[0], str | os.PathLike) else "the array"
    if len(inputs) > 1:
        raise InputError(f"A network is made of one image, not {len(inputs)}. Give {name} alone.")
    if options.columns:
        raise InputError(f"--columns is for tables, and {name} is an image. Leave it out.")
    graph = options.image_graph or "perceptual"
    counts = neighbour_counts(options, DEFAULT_NEIGHBOURS[graph], name)
    pixels = read_pixels(engine.plan, inputs[0], name)
    height, width, _ = pixels.colours.shape
    if graph == "perceptual":
        pieces = link_pixels(engine, pixels.colours, *counts)
    else:
        clouds = list(map(Cloud, LAYERS, _make_points(pixels, graph == "paper"), counts))
        pieces = link_neighbours(engine, clouds, "none" if graph == "paper" else "balanced")
    return EdgeSource(
        name=name,
        pieces=pieces,
        n_rows=height * width * sum(counts) * 2 // 3,
        description=f"an image of {width} × {height} pixels, as the {graph} graph with "
        f"{counts[0]} neighbours by colour and {counts[1]} by position",
        layers=LAYERS,
        attributes={"image_shape": [height, width], "image_graph": graph},
        duplicates="max",
    )


def write_segmentation(
    parts: Iterator[pa.Table], attributes: Mapping[str, Any], path: Path
) -> None:
    """Draw the position layer's communities as a PNG of the image's size.

    Up to 256 communities, it is a palette image whose pixel values are their numbers.
    """
    if "image_shape" not in attributes:
        raise InputError(
            "Only the result of an image can be drawn as a .png, and this network was not read "
            "from one. Choose another format."
        )
    height, width = attributes["image_shape"]
    labels = np.full(height * width, -1)
    for part in parts:
        rows = part.filter(pc.equal(part["layer"], LAYERS[1]))
        nodes, communities = (
            to_numpy(rows[name].combine_chunks(), np.int64) for name in ("node", "community")
        )
        # Where communities overlap, the first row of a pixel shows.
        is_new = labels[nodes] < 0
        labels[nodes[is_new][::-1]] = communities[is_new][::-1]
    # A pixel in no community takes the last colour, which is black.
    palette = np.array([*map(_colour, range(labels.max() + 1)), (0, 0, 0)], np.uint8)
    labels = labels.reshape(height, width) % len(palette)
    if labels.max() < 256:
        picture = pillow().Image.fromarray(labels.astype(np.uint8))
        picture.putpalette(palette[:256].tobytes())
    else:
        picture = pillow().Image.fromarray(palette[labels])
    picture.save(path, format="PNG")


def _colour(number: int) -> tuple[int, ...]:
    """Step round the hues by the golden angle, in three shades."""
    saturation, value = ((0.6, 0.85), (0.45, 1.0), (0.75, 0.55))[number % 3]
    hue = (0.58 + number * 0.381966) % 1
    return tuple(round(255 * part) for part in colorsys.hsv_to_rgb(hue, saturation, value))


def _make_points(pixels: Pixels, is_pearson: bool) -> tuple[Floats, Floats]:
    """Return the points of both layers, with no two distances equal.

    Pixels of one colour are spread over the cell that was rounded to it. Left on one spot, all of
    them would choose the same few as neighbours.
    """
    height, width, _ = pixels.colours.shape
    n_pixels = height * width
    places = np.stack(np.divmod(np.arange(n_pixels), width), axis=1)
    colours = uniforms(derive_seed("pixels"), np.arange(3 * n_pixels)).reshape(n_pixels, 3)
    positions = places + 1e-3 * colours[:, :2]
    colours *= pixels.step
    colours += pixels.colours.reshape(n_pixels, 3)
    if is_pearson:
        # Among centred rows of length 1, the nearest are the most correlated.
        colours -= colours.mean(axis=1, keepdims=True)
        colours /= np.linalg.norm(colours, axis=1, keepdims=True)
    return colours, positions
