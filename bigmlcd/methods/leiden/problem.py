"""From a network and a model to the terms and volumes that the kernels read.

Every variant of modularity differs only here: in the factor on each weight, in what a state node's
volume is, and in the weight expected between two units of volume.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bigmlcd import progress
from bigmlcd.blocks.streamed import ArcBlock, Stream
from bigmlcd.engine.shared import Shared
from bigmlcd.kernels.arrays import Array, Flags, Floats, Ints, empty_csr
from bigmlcd.kernels.jit import lean
from bigmlcd.methods.leiden.limits import CHANNEL_BYTES, STATE_BYTES
from bigmlcd.methods.leiden.volumes import Rows, Terms
from bigmlcd.methods.multilevel.level import Arcs
from bigmlcd.methods.multilevel.moves import open_node, run_of, weight_of
from bigmlcd.metrics.model import ASYMMETRIC, Model
from bigmlcd.store.format.manifest import Kind
from bigmlcd.store.network import Network, manifest_of

# Weights and volumes are scaled to sum to about 2 to this power, and rounded to whole numbers
# wherever they are summed. Doubles then add them exactly, in any order.
_TOTAL_BITS = 47


class _Channels(NamedTuple):
    """How to sum a state node's arcs into its volumes."""

    #: By layer and run of arcs: the channel of a positive weight, or -1 for none.
    of_run: Array
    #: A negative weight goes this many channels further.
    n_directions: int
    doubles_loops: Flags
    #: By layer: a power of two.
    scales: Floats


@dataclass(frozen=True)
class Problem:
    """A network with its volumes, which serve every γ and ω."""

    stream: Stream
    arcs: Arcs
    rows: Shared[Rows]
    #: What single precision left out of the volumes; None if nothing.
    residuals: Array | None
    channels: _Channels
    #: The sum of the positive and of the negative weights in each layer's adjacency matrix.
    totals: Floats

    def terms(self, model: Model) -> tuple[Terms, float]:
        """Return the model's terms, and the sum of the layers' weights in their unit."""
        weights = model.layer_weights if len(model.layer_weights) else np.ones(len(model.gamma))
        plus, minus = self.totals.T
        signs = np.stack([np.ones(len(plus)), np.full(len(plus), model.negative_weight)], axis=1)
        total = plus + model.negative_weight * minus
        if model.negative_weight == ASYMMETRIC:
            signs[:, 1], total = _divide(plus, plus + minus), plus
        # A bipartite network is held as directed, but each edge counts at both of its ends.
        ends = 1 + (model.null_model == "bipartite") * model.directed
        total = float((np.abs(weights) * ends * total).sum())
        scale = _scale_for(max(total + self._most_coupling(model), float(minus.sum())))
        shares = (weights * scale * ends / (1 + model.directed))[:, None] * signs

        between = model.explicit * scale / (1 + model.inter_directed)
        is_intra = np.array([kind < Kind.INTER for kind in self.stream.kinds])
        factors = np.where(is_intra[:, None], shares[:, None, :], between)
        if model.null_model == "constant":
            null = (weights * scale * model.gamma)[:, None]
        else:
            volumes = self.totals * self.channels.scales[:, None]
            null = (
                shares * [1, -1] * _divide((model.gamma / self.channels.scales)[:, None], volumes)
            )
            null = np.repeat(null, self.channels.n_directions, axis=1)
            null = null[:, : self.rows.value.volumes.shape[1]].copy()
            if self.channels.n_directions == 2:
                null[~model.directed] /= 2  # There, both directions hold the whole strength.
        matrix = model.matrix._replace(weights=model.matrix.weights * scale)
        swap = 0 if model.null_model == "constant" else self.channels.n_directions - 1
        terms = Terms(
            factors, null, swap, bool((null < 0).any()), model.categorical * scale, matrix
        )
        return terms, total * scale

    def _most_coupling(self, model: Model) -> float:
        by_layer = np.bincount(model.matrix.row_of_entries(), model.matrix.weights, 1).max()
        by_state = max(model.categorical * (self.arcs.sizes.most_rows - 1), float(by_layer))
        explicit = model.explicit * manifest_of(self.stream.network).inter_strength
        return by_state * self.stream.n_states + abs(explicit)


def state_bytes(network: Network, model: Model) -> int:
    """Return what the shared arrays of a search take for each state node."""
    n_channels = (1 + bool(model.directed.any())) * (1 + manifest_of(network).signed)
    return STATE_BYTES + CHANNEL_BYTES * (n_channels - 1)


def make_problem(stream: Stream, model: Model, arcs: Arcs | None = None) -> Problem:
    manifest, (node_ptr, layers) = manifest_of(stream.network), stream.states
    arcs = arcs or Arcs.of(stream)
    n_directions = 1 + bool(model.directed.any())
    of_run = np.zeros((len(model.gamma), len(stream.kinds)), np.int64)
    for run, kind in enumerate(stream.kinds):
        of_run[:, run] = -1 if kind >= Kind.INTER else model.directed * (kind != Kind.INTRA)
    undirected = ~model.directed
    channels = _Channels(of_run, n_directions, undirected, np.ones(len(model.gamma)))
    totals, n_signs = np.stack([model.totals, np.zeros(len(undirected))], axis=1), 1
    states = Shared(stream.states)
    with progress.stage("volumes"):
        if manifest.signed:
            totals, n_signs = np.sum(arcs.collect(_sum_by_sign, states, channels), axis=0), 2
        channels = channels._replace(scales=np.array([*map(_scale_for, totals.sum(axis=1))]))
        volumes, residuals = np.ones((len(layers), 1), np.float32), None
        if model.null_model != "constant":
            found = arcs.collect(_round_volumes, states, channels, n_signs, ~model.directed)
            volumes = np.concatenate([rounded for rounded, _ in found])
            if any(rest is not None for _, rest in found):
                residuals = np.concatenate([0 * x if rest is None else rest for x, rest in found])
    rows = Shared(Rows(node_ptr, np.empty(0, np.int64), layers, volumes))
    return Problem(stream, arcs, rows, residuals, channels, totals)


def coarse_terms(terms: Terms) -> Terms:
    """Return the terms for a coarse graph, whose arcs have all factors and coupling in them."""
    return uncoupled(terms, 1)._replace(factors=np.ones((1, 1, 2)))


def uncoupled(terms: Terms, n_intra_runs: int) -> Terms:
    factors = terms.factors.copy()
    factors[:, n_intra_runs:] = 0
    return terms._replace(factors=factors, categorical=0.0, matrix=empty_csr(len(terms.null)))


def _scale_for(total: float) -> float:
    return math.ldexp(1.0, min(_TOTAL_BITS - math.frexp(total)[1], 1023))


def _divide(top: Array, bottom: Array) -> Floats:
    return np.divide(top, bottom, np.zeros(bottom.shape), where=bottom > 0)


def _strengths(block: ArcBlock, states: Rows, channels: _Channels, n_signs: int) -> Floats:
    """Return the block's state nodes' strengths by channel, in the order of their numbers."""
    values = np.zeros((block.row_ptr[-1], channels.n_directions * n_signs))
    _add_arcs(block, states.node_ptr, states.layers, channels, _first_row(block, states), values)
    return values


def _first_row(block: ArcBlock, states: Rows) -> int:
    return int(states.node_ptr[block.nodes.min()])


def _sum_by_sign(block: ArcBlock, states: Rows, channels: _Channels) -> Floats:
    values = _strengths(block, states, channels, 2)[:, :: channels.n_directions]
    layers = states.layers[_first_row(block, states) :][: len(values)]
    return np.stack([np.bincount(layers, x, len(channels.scales)) for x in values.T], axis=1)


def _round_volumes(
    block: ArcBlock, states: Rows, channels: _Channels, n_signs: int, undirected: Flags
) -> tuple[Array, Array | None]:
    values = np.rint(_strengths(block, states, channels, n_signs))
    if channels.n_directions == 2:
        both = undirected[states.layers[_first_row(block, states) :][: len(values)]]
        values[both, 1::2] = values[both, ::2]
    rounded = values.astype(np.float32)
    values -= rounded
    return rounded, values.astype(np.float32) if values.any() else None


@lean
def _add_arcs(
    block: ArcBlock, node_ptr: Ints, layers: Ints, channels: _Channels, first: int, values: Floats
) -> None:
    n_runs = channels.of_run.shape[1]
    for place in range(len(block.nodes)):
        node = open_node(block, node_ptr, place)
        for row in range(node.first, node.stop):
            layer = layers[row]
            for run in range(n_runs):
                plus = minus = 0.0
                for arc in run_of(block, node, row, run, n_runs):
                    is_twice = (block.indices[arc] == row) & channels.doubles_loops[layer]
                    weight = weight_of(block, arc) * (1 + is_twice)
                    plus, minus = plus + max(weight, 0.0), minus - min(weight, 0.0)
                channel = channels.of_run[layer, run]
                if channel >= 0:
                    values[row - first, channel] += plus * channels.scales[layer]
                    if minus:
                        negative = channel + channels.n_directions
                        values[row - first, negative] += minus * channels.scales[layer]
