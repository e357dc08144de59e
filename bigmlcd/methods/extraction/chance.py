"""What a search finds by chance: the maxima of a rewired network, matched to the real ones.

Dense or heavy layers give higher scores by chance than sparse ones, and sets of some sizes more
than others. So a candidate is held against the maxima in layers no noisier than its own, and of
those against the quarter nearest to it in size.
"""

from typing import NamedTuple

import numpy as np

from bigmlcd.engine.core import Engine
from bigmlcd.engine.tasks import Parts
from bigmlcd.kernels.arrays import Flags, Floats, Longs, number_keys
from bigmlcd.methods.extraction import tuning
from bigmlcd.methods.extraction.batches import Candidates
from bigmlcd.methods.extraction.rows import NodeArcs


class Scores(NamedTuple):
    """Each candidate's H, the best H of its peers by chance, and its H under a uniform null."""

    score: Floats
    null_score: Floats
    uniform_score: Floats

    def beyond_chance(self) -> Flags:
        is_dense = self.uniform_score >= np.minimum(
            self.score * tuning.DENSE_SHARE, self.null_score
        )
        return (self.score >= tuning.MARGIN * self.null_score) & is_dense & (self.uniform_score > 0)


class Chance(NamedTuple):
    maxima: Candidates
    layer_grades: Longs
    totals: Floats
    n_nodes: int

    def judge(self, found: Candidates) -> Scores:
        null = _chance_heights(found, self.maxima, self.layer_grades)
        uniform = _uniform_heights(found, self.totals, self.n_nodes)
        return Scores._make((x / self.n_nodes) ** 2 for x in (found.heights, null, uniform))


def grade_layers(engine: Engine, rows: Parts[NodeArcs], n_layers: int) -> Longs:
    """Grade each layer's noise, √(Σ w²) over the edges of a node that is picked by its degree."""
    squares, degrees = np.sum(engine.collect(_sum_squares, rows, n_layers), axis=0)
    noise = np.sqrt(np.maximum(squares / np.maximum(degrees, 1), np.finfo(float).tiny))
    grades = np.log(noise / noise.max()) / np.log(tuning.GRADE_FACTOR)
    return np.array(np.round(grades - grades.min()), np.int64)


def _chance_heights(real: Candidates, null: Candidates, layer_grades: Longs) -> Floats:
    """Return for each real maximum the best height among its peers in the rewired network."""
    heights = np.zeros(len(real.keys))
    if not len(real.keys) or not len(null.keys):
        return heights
    grades, null_grades = (
        np.maximum.reduceat(layer_grades[found.layers.indices], found.layers.indptr[:-1])
        for found in (real, null)
    )
    sizes, null_sizes = np.diff(real.members.indptr), np.diff(null.members.indptr)
    # A small sample may have no maximum in the quietest layers. The next ones stand in.
    least = np.sort(null_grades)[min(tuning.FEWEST_PEERS // 4, len(null_grades)) - 1]
    limits = np.maximum(grades + 1, least)
    for limit in np.unique(limits):
        own, peers = limits == limit, null_grades <= limit
        heights[own] = _best_of_like_size(sizes[own], null_sizes[peers], null.heights[peers])
    return heights


def _uniform_heights(found: Candidates, totals: Floats, n_nodes: int) -> Floats:
    """Return the heights if all pairs of nodes in a layer expected the same weight.

    Real communities raise their members' degrees, which leaves everyone else with more edges
    among them than their degrees predict. That remainder has no height here.
    """
    sizes, layers = np.diff(found.members.indptr), found.layers
    strength = np.bincount(layers.row_of_entries(), totals[layers.indices], layers.n_rows)
    pairs = sizes * (sizes - 1) / 2
    excess = found.weights - pairs * strength / max(n_nodes * (n_nodes - 1), 1)
    return np.array(np.maximum(excess, 0) / np.sqrt(pairs * np.diff(layers.indptr)))


def _best_of_like_size(sizes: Longs, null_sizes: Longs, null_heights: Floats) -> Floats:
    # The maxima come best first, so the first of each size is its best.
    known, firsts, counts = np.unique(null_sizes, return_index=True, return_counts=True)
    wanted, places = number_keys(sizes)
    n_near, best = max(len(null_sizes) // 4, tuning.FEWEST_PEERS), np.empty(len(wanted))
    for i, size in enumerate(wanted):
        order = np.argsort(np.abs(np.log(known / size)), kind="stable")
        nearest = order[: np.searchsorted(np.cumsum(counts[order]), n_near) + 1]
        best[i] = null_heights[firsts[nearest].min()]
    return best[places]


def _sum_squares(rows: NodeArcs, n_layers: int) -> Floats:
    squares = degrees = np.diff(rows.arcs.indptr)
    if len(rows.arcs.weights):
        squares = np.bincount(rows.arcs.row_of_entries(), rows.arcs.weights**2, len(degrees))
    sums = [np.bincount(rows.layers, values, n_layers) for values in (degrees * squares, degrees)]
    return np.array(sums, np.float64)
