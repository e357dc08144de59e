"""Hide some edges from a search, and test its labels by where those edges fall.

If a layer is random but for its degrees, the hidden edges pair their ends at random whatever the
others do. So no coupling and no search, however confident, can put more of them inside
communities than chance does.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from bigmlcd.blocks.ghosted import Block, Blocks
from bigmlcd.engine.core import Engine
from bigmlcd.engine.halo import with_ghosts
from bigmlcd.engine.tasks import Each, Out, Parts
from bigmlcd.kernels.arrays import Array, Csr, Flags, Floats, Ints, Longs, join, sum_by_key
from bigmlcd.kernels.jit import lean
from bigmlcd.kernels.randomness import uniform
from bigmlcd.methods.bp import tuning
from bigmlcd.methods.bp.wiring import mean_weight, send_nodes
from bigmlcd.metrics.model import Model


class Evidence(NamedTuple):
    #: By how many standard deviations the hidden weight inside communities beats chance.
    z: float
    #: The same excess, as a share of the hidden weight.
    modularity: float

    @property
    def is_clear(self) -> bool:
        return self.z > tuning.CLEAR_Z and self.modularity > tuning.CLEAR_MODULARITY


class _Ends(NamedTuple):
    """A block's ends of hidden edges."""

    rows: Longs
    layers: Ints
    #: A number for the edge's two nodes, which is the same in every layer.
    pairs: Longs
    weights: Floats


def hidden_share(n_edges: int) -> float:
    share = max(tuning.FEWEST_HIDDEN_EDGES / max(n_edges, 1), tuning.USUAL_HIDDEN_SHARE)
    return min(share, tuning.MOST_HIDDEN_SHARE, tuning.MOST_HIDDEN_EDGES / max(n_edges, 1))


class HoldOut:
    """A network less some pairs of nodes, which are hidden in every layer."""

    def __init__(self, engine: Engine, blocks: Blocks, model: Model, seed: int):
        self._engine, n_layers = engine, len(model.gamma)
        share, ghosts = hidden_share(blocks.network.n_edges), send_nodes(engine, blocks)
        parts, _, reports = engine.step(_hide, blocks.parts, ghosts, n_layers, share, seed)
        totals, ends = zip(*reports, strict=True)
        self.blocks = dataclasses.replace(blocks, parts=parts)
        self.model = model._replace(totals=np.sum(totals, axis=0))

        self._rows = Each([part.rows for part in ends])
        _, layers, pairs, weights = map(np.concatenate, zip(*ends, strict=True))
        # In this order, the two ends of an edge follow each other.
        self._order = np.lexsort((layers, pairs))
        self._layers, self._pairs = layers[self._order].astype(np.int64), pairs[self._order]
        weights = weights[self._order] / mean_weight(blocks, model)
        self._weights = np.minimum(weights, tuning.HEAVIEST_HIDDEN_EDGE)

    def at_ends(self, labels: Parts[Ints]) -> Longs:
        """Return the labels at the ends of the hidden edges."""
        return join(self._engine.collect(np.take, labels, self._rows), np.int64)[self._order]

    def test(self, labels: Longs) -> Evidence:
        """Compare with pairing the ends at random within each layer. `labels` are `at_ends`."""
        layers, weights, n_layers = self._layers, self._weights, len(self.model.gamma)
        inside = float(weights[::2] @ (labels[::2] == labels[1::2]))
        cells, volumes = sum_by_key(labels * n_layers + layers, weights)
        totals, squares = (np.bincount(layers, weights**k, n_layers) for k in (1, 2))
        # The chance that two different ends of a layer's hidden edges are in one community.
        alike = np.bincount(cells % n_layers, np.square(volumes), n_layers) - squares
        all_pairs = np.square(totals) - squares
        chance = alike / np.where(all_pairs > 0, all_pairs, 1)
        # A pair's edges in several layers may be one fact repeated, so their deviations add up.
        deviations = weights * np.sqrt(np.maximum(chance * (1 - chance), 0))[layers]
        variance = float(np.square(sum_by_key(self._pairs[::2], deviations[::2])[1]).sum())
        if variance < 1e-9:
            return Evidence(0.0, 0.0)
        excess = inside - float(chance @ totals) / 2
        return Evidence(excess / math.sqrt(variance), 2 * excess / float(totals.sum()))

    def agreement(self, first: Longs, second: Longs) -> float:
        """Return the NMI of two labellings `at_ends`, given the layer."""
        base = _entropy(self._layers)
        one, other = (_entropy(self._layers, labels) - base for labels in (first, second))
        joint = _entropy(self._layers, first, second) - base
        return max(2 - 2 * joint / (one + other), 0.0) if one + other > 1e-9 else 0.0


def _entropy(*columns: Array) -> float:
    counts = np.unique(np.array(columns), axis=1, return_counts=True)[1]
    return float(-(counts / counts.sum()) @ np.log(counts / counts.sum()))


def _hide(block: Block, ghosts: dict[int, Ints], n_layers: int, share: float, seed: int) -> Out:
    """Keep the block without its hidden arcs. Report its layers' strengths, and those arcs."""
    nodes = with_ghosts((block.keys // n_layers).astype(np.int32), ghosts)
    indptr, columns, weights = block.arcs
    is_shown = np.empty(len(columns), np.bool_)
    _flag_shown(indptr, columns, nodes, share, seed, is_shown)
    hidden = np.flatnonzero(~is_shown)
    rows = np.searchsorted(indptr, hidden, "right") - 1
    ends = nodes[rows].astype(np.int64), nodes[columns[hidden]]
    lost = weights[hidden].astype(np.float64) if len(weights) else np.ones(len(hidden))
    arcs = Csr(
        indptr - np.searchsorted(hidden, indptr),
        columns[is_shown],
        weights[is_shown] if len(weights) else weights,
    )
    strength = np.maximum(block.strength - np.bincount(rows, lost, len(block.keys)), 0)
    totals = np.bincount(block.layers, strength, n_layers).astype(np.float64)
    pairs = np.minimum(*ends) << 32 | np.maximum(*ends)
    shown = block._replace(arcs=arcs, strength=strength, strength_in=strength)
    return Out(shown, report=(totals, _Ends(rows, block.layers[rows], pairs, lost)))


@lean
def _flag_shown(
    indptr: Longs, columns: Ints, nodes: Ints, share: float, seed: int, is_shown: Flags
) -> None:
    for row in range(len(indptr) - 1):
        for arc in range(indptr[row], indptr[row + 1]):
            first, second = np.int64(nodes[row]), np.int64(nodes[columns[arc]])
            pair = min(first, second) << 32 | max(first, second)
            is_shown[arc] = first == second or uniform(seed, pair) >= share
