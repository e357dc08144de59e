"""The perceptual graph of an image: each pixel joins a few random pixels that look like it.

Nearest neighbours get nearer as an image gets larger, so that a smooth sky becomes a long thin
graph which is cheap to cut. Here "alike" has a fixed width, whatever the number of pixels.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bigmlcd import progress
from bigmlcd.engine.core import Engine
from bigmlcd.engine.tasks import Each, Parts
from bigmlcd.formats.derived.knn_layers import make_piece
from bigmlcd.kernels.arrays import Array, Flags, Ints
from bigmlcd.kernels.randomness import derive_seed
from bigmlcd.store.build.importing import piece_rows
from bigmlcd.store.source import Batch

LAYERS = ("colour", "position")

# Shade changes lightness far more than hue, so lightness counts for less than in CIELAB.
_LIGHTNESS = 0.4
# A median over this share of the image's side evens out texture, and leaves borders sharp.
_MEDIAN_WINDOW = 0.025
# Pixels are alike within a cell of this share of the spread of the image's colours, but at least
# of a difference that can just be seen, and of this many times the image's side.
_COLOUR_CELL, _LEAST_COLOUR_CELL, _POSITION_CELL = 0.35, 1.0, 0.55
# From linear sRGB to XYZ, with each row divided by the white point D65.
_TO_XYZ = np.array(
    [[0.43395, 0.37621, 0.18984], [0.21267, 0.71516, 0.07217], [0.01776, 0.10948, 0.87276]],
    np.float32,
)
_TO_LAB = np.array([[0, 116 * _LIGHTNESS, 0], [500, -500, 0], [0, 200, -200]], np.float32)


class _Chain(NamedTuple):
    """All pixels, sorted by cell and within it at random, and whether each joins the next."""

    pixels: Ints
    joins_next: Flags


def link_pixels(
    engine: Engine, colours: Array, by_colour: int, by_position: int
) -> Parts[Callable[[], Batch]]:
    """Return the edges of both layers. An odd number of neighbours is rounded up."""
    height, width, _ = colours.shape
    size, n_chains = piece_rows(engine.plan), math.ceil(by_colour / 2)
    with progress.stage("linking pixels"):
        looks = _looks(colours)
        held = engine.map(np.asarray, looks, n=1)
        chains = engine.map(_chain, engine.pick(held, [0] * n_chains), Each(range(n_chains)))
        numbers, firsts = zip(
            *itertools.product(range(n_chains), range(0, height * width, size)), strict=True
        )
        alike = engine.map(_alike, engine.pick(chains, numbers), Each(firsts), size)

        steps = _nearest_steps(math.ceil(by_position / 2))
        tops = range(0, height, n_rows := max(size // (width * len(steps)), 1))
        # Across a border the weight falls, so that segments follow it.
        typical = sum(np.square(np.diff(looks, axis=axis)).sum(dtype=float) for axis in (0, 1))
        typical = max(typical / (height * width), 1e-6)
        bands = engine.pick(held, [0] * len(tops))
        near = engine.map(_near, bands, Each(tops), n_rows, steps, typical)
    return engine.chain([alike, near])


def _looks(colours: Array) -> Array:
    """Return smoothed colours in cells: the lightness of CIELAB, and its a and b for each unit."""
    height, width, _ = colours.shape
    linear = np.asarray(colours, np.float32) / 255
    linear = np.where(linear > 0.04045, ((linear + 0.055) / 1.055) ** 2.4, linear / 12.92)
    xyz = np.einsum("ijk,lk->ijl", linear, _TO_XYZ)
    del linear
    xyz = np.where(xyz > 0.008856, np.cbrt(xyz), 7.787 * xyz + 4 / 29)
    lab: Array = np.einsum("ijk,lk->ijl", xyz, _TO_LAB)
    # Shade dulls a colour in proportion to its lightness. This is 1 at the middle grey, L = 50.
    lab[..., 1:] *= (66 / 116) / xyz[..., 1:2]
    reach, variance = round(_MEDIAN_WINDOW * math.sqrt(height * width) / 2), 0.0
    for channel in range(3):
        lab[..., channel] = _row_medians(_row_medians(lab[..., channel], reach).T, reach).T
        variance += float(lab[..., channel].var(dtype=float))
    lab /= max(_COLOUR_CELL * math.sqrt(variance), _LEAST_COLOUR_CELL)
    return lab


def _row_medians(values: Array, reach: int) -> Array:
    from scipy.ndimage import median_filter

    # SciPy's quick median is for one dimension, so the rows are put end to end.
    padded = np.pad(values, ((0, 0), (reach, reach)), "edge")
    medians: Array = median_filter(padded.ravel(), 2 * reach + 1).reshape(padded.shape)
    return medians[:, reach : reach + values.shape[1]]


def _chain(looks: Array, number: int) -> _Chain:
    """Cut colour and position into cells. Each pixel is moved at random by up to one cell first,
    so the chance that two share a cell falls smoothly with their distance."""
    height, width, _ = looks.shape
    random = np.random.default_rng(derive_seed("pixels", number))
    places = np.indices((height, width), np.float32, sparse=True)
    side, cells = _POSITION_CELL * math.sqrt(height * width), np.zeros((height, width), np.int64)
    for axis in (*np.moveaxis(looks, 2, 0), places[0] / side, places[1] / side):
        moved = axis - axis.min() + random.random() + random.random(cells.shape, np.float32)
        cells = cells * (int(moved.max()) + 1) + moved.astype(np.int32)
    pixels = random.permutation(cells.size).astype(np.int32)
    keys = cells.ravel()[pixels]
    order = np.argsort(keys.astype(np.min_scalar_type(keys.max())), kind="stable")
    return _Chain(pixels[order], np.append(np.diff(keys[order]) == 0, False))


def _alike(chain: _Chain, first: int, size: int) -> Callable[[], Batch]:
    """The last pixel of a cell is declared, in case it has no like."""
    joins = chain.joins_next[first : first + size]
    places = first + np.flatnonzero(joins)
    ends = np.sort([chain.pixels[places], chain.pixels[places + 1]], axis=0)
    return make_piece(LAYERS[0], ends[0], ends[1], None, chain.pixels[first : first + size][~joins])


def _nearest_steps(n_steps: int) -> list[tuple[int, int]]:
    """Return the shortest steps (down, right) to a later pixel."""
    reach = math.isqrt(n_steps) + 1
    steps = itertools.product(range(reach + 1), range(-reach, reach + 1))
    return sorted((step for step in steps if step > (0, 0)), key=lambda x: math.hypot(*x))[:n_steps]


def _near(
    looks: Array, top: int, n_rows: int, steps: list[tuple[int, int]], typical: float
) -> Callable[[], Batch]:
    height, width, _ = looks.shape
    own, ends = np.arange(top * width, min(top + n_rows, height) * width, dtype=np.int32), []
    rows, columns = np.divmod(own, width)
    for down, right in steps:
        sources = own[(rows + down < height) & (columns + right >= 0) & (columns + right < width)]
        ends.append([sources, sources + np.int32(down * width + right)])
    (sources, targets), flat = np.hstack(ends), looks.reshape(-1, 3)
    weights = 1 / (1 + np.square(flat[sources] - flat[targets]).sum(axis=1) / np.float32(typical))
    return make_piece(LAYERS[1], sources, targets, weights, own[:0])
