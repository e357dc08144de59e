"""Edge models as tiles: rectangles of positions, each with one rate.

A layer has a tile for each community and one for all the pairs between communities, so the cost
follows the communities and not their square.
"""

from typing import NamedTuple

import numpy as np

from bigmlcd.engine.core import Engine
from bigmlcd.engine.tasks import Each
from bigmlcd.kernels.arrays import Array, Floats, Longs, offsets
from bigmlcd.kernels.randomness import derive_seed
from bigmlcd.progress import log
from bigmlcd.synthetic.layout import Runs, cut_ranges, ranges
from bigmlcd.synthetic.options import Parameters
from bigmlcd.synthetic.sampling import BERNOULLI, TILE, Degrees, expected_degrees

# Beyond this share of its pairs, a block rejects too many repeats.
_DENSE = 0.5
_NOTABLY_SHORT = 0.9


class Tiling(NamedTuple):
    """Tiles that each lie within one pair of segments."""

    tiles: Array
    degrees: Degrees
    #: The expected number of edges, or somewhat more.
    n_edges: int


def make_tiles(sources: Runs, targets: Runs, rates: Array | float, between: bool = False) -> Array:
    tiles = np.zeros(len(sources.starts), TILE)
    tiles["source"], tiles["source_stop"] = sources.starts, sources.stops
    tiles["target"], tiles["target_stop"] = targets.starts, targets.stops
    tiles["rate"], tiles["between"] = rates, between
    return tiles[(tiles["rate"] > 0) & (sources.stops > sources.starts)]


def excess(p_in: Array | float, p_out: Array | float) -> Floats:
    """Return the probability of a second draw that raises `p_out` to `p_in`."""
    return np.asarray((p_in - p_out) / np.maximum(1 - p_out, 1e-300))


def bernoulli_tiling(tiles: Array, bounds: Longs, p: Parameters) -> Tiling:
    """Join each pair with its tile's rate. A pair that two tiles join has one edge."""
    tiles = _cut(tiles, bounds, p)
    tiles["count"] = BERNOULLI
    return Tiling(tiles, Degrees(), int(tiles["rate"] @ _n_pairs(tiles, p.directed)))


def power_law(p: Parameters) -> Degrees:
    seeds = derive_seed(p.seed, "degrees", False), derive_seed(p.seed, "degrees", p.directed)
    return Degrees(float(p.min_degree), float(p.max_degree), float(p.exponent), *seeds)


def layer_pairs(n_layers: int, p: Parameters) -> tuple[Longs, Longs]:
    """Return the pairs of different layers that have edges between them."""
    if not p.interlayer_ratio:
        return np.arange(0), np.arange(0)
    if p.interlayer_pairs == "adjacent":
        return np.arange(n_layers - 1), np.arange(1, n_layers)
    first, second = np.triu_indices(n_layers, 1)
    return (np.append(first, second), np.append(second, first)) if p.directed else (first, second)


def degree_corrected_tiling(engine: Engine, runs: Runs, bounds: Longs, p: Parameters) -> Tiling:
    """The multilayer degree-corrected block model of Bazzi et al., appendix D."""
    degrees, cells = power_law(p), runs.by_segment(bounds)
    starts = np.concatenate([c.starts + start for c, start in zip(cells, bounds, strict=False)])
    masses = engine.collect(_masses, degrees, Each(bounds[:-1].tolist()), Each(cells))
    cumulative = np.pad(np.cumsum(np.concatenate(masses, axis=1), axis=1), ((0, 0), (1, 0)))

    def mass(end: int, low: Longs, high: Longs) -> Floats:
        """Sum the out-weights (end 0) or in-weights (end 1) of ranges of whole cells."""
        before, after = cumulative[end, np.searchsorted(starts, [low, high])]
        return np.asarray(after - before)

    layers = runs.whole_layers()
    own, others = np.arange(len(layers.starts)), layer_pairs(len(layers.starts), p)
    first, second = np.append(own, others[0]), np.append(own, others[1])
    out_total = mass(0, layers.starts, layers.stops)[first]
    in_total = mass(1, layers.starts, layers.stops)[second]
    # Both ends' degrees are scaled to one sum, `volume`, for each pair of layers.
    scale = np.where(first == second, 1, p.interlayer_ratio / (1 if p.directed else 2))
    volume = scale * (out_total + in_total) / 2
    random_rate = p.mixing * volume / (out_total * in_total)

    pairs, sources, targets = _same_labels(runs, first, second)
    out_mass, in_mass = (
        mass(0, sources.starts, sources.stops),
        mass(1, targets.starts, targets.stops),
    )
    inside = volume[pairs] * (out_mass / out_total[pairs] + in_mass / in_total[pairs]) / 2
    rates = (1 - p.mixing) * inside / (out_mass * in_mass) + random_rate[pairs]
    between = make_tiles(layers.take(first), layers.take(second), random_rate, between=True)
    tiles = _cut(np.concatenate([make_tiles(sources, targets, rates), between]), bounds, p)

    origins = bounds[segment_of(tiles["target"], bounds)]
    tiles["floor"] = mass(1, origins, tiles["target"])
    tiles["mass"] = mass(1, tiles["target"], tiles["target_stop"])
    means = tiles["rate"] * tiles["mass"] * mass(0, tiles["source"], tiles["source_stop"])
    means /= 1 + ((tiles["source"] == tiles["target"]) & (not p.directed))
    n_pairs = _n_pairs(tiles, p.directed)
    counts = np.random.default_rng(derive_seed(p.seed, "counts")).poisson(means)
    tiles["count"] = np.where(means > _DENSE * n_pairs, BERNOULLI, counts)
    n_edges = np.minimum(means, n_pairs).sum()
    if n_edges < _NOTABLY_SHORT * means.sum():
        log.warning(
            "The communities are too small for these degrees: %.0f%% or more of the edges do not "
            "fit. Use fewer communities, more nodes or lower degrees.",
            100 * (1 - n_edges / means.sum()),
        )
    return Tiling(tiles[tiles["count"] != 0], degrees, int(n_edges))


def segment_of(positions: Longs, bounds: Longs) -> Longs:
    return np.searchsorted(bounds, positions, side="right") - 1


def _masses(degrees: Degrees, start: int, cells: Runs) -> Floats:
    stop, seeds = start + int(cells.stops[-1]), (degrees.out_seed, degrees.in_seed)
    sums = {
        s: np.add.reduceat(expected_degrees(degrees, s, start, stop), cells.starts)
        for s in {*seeds}
    }
    return np.array([sums[seed] for seed in seeds])


def _same_labels(runs: Runs, first: Longs, second: Longs) -> tuple[Longs, Runs, Runs]:
    """For each pair of layers, match the runs that have one label."""
    indptr = offsets(np.bincount(runs.layers))
    counts = np.diff(indptr)[first]
    pairs, sources = np.repeat(np.arange(len(first)), counts), ranges(indptr[first], counts)
    keys, wanted = (runs.layers << 32) + runs.labels, (second[pairs] << 32) + runs.labels[sources]
    targets = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    found = keys[targets] == wanted
    return pairs[found], runs.take(sources[found]), runs.take(targets[found])


def _n_pairs(tiles: Array, directed: bool) -> Floats:
    height, width = tiles["source_stop"] - tiles["source"], tiles["target_stop"] - tiles["target"]
    on_diagonal = height * (height - 1) / (1 if directed else 2)
    return np.asarray(np.where(tiles["source"] == tiles["target"], on_diagonal, height * width))


def _cut(tiles: Array, bounds: Longs, p: Parameters) -> Array:
    """Cut tiles at the segments' bounds, and give each part its seed."""
    is_square = tiles["source"] == tiles["target"]
    for end in ("source", "target"):
        rows, _, starts, stops = cut_ranges(tiles[end], tiles[f"{end}_stop"], bounds)
        tiles, is_square = tiles[rows], is_square[rows]
        tiles[end], tiles[f"{end}_stop"] = starts, stops
    if not p.directed:
        tiles = tiles[~is_square | (tiles["source"] <= tiles["target"])]
        # The target's task holds the edges, so let the two segments take turns at it.
        odd = (segment_of(tiles["source"], bounds) + segment_of(tiles["target"], bounds)) % 2 == 1
        for a, b in (("source", "target"), ("source_stop", "target_stop")):
            tiles[a][odd], tiles[b][odd] = tiles[b][odd], tiles[a][odd]
    rng = np.random.default_rng(derive_seed(p.seed, "tiles"))
    tiles["seed"] = rng.integers(2**63, size=len(tiles))
    return tiles
