"""Give every edge and coupling a slot for its message, and find β* from their weights."""

import math
from typing import NamedTuple

import numpy as np

from bigmlcd import progress
from bigmlcd.blocks.ghosted import Block, Blocks
from bigmlcd.engine.core import Engine
from bigmlcd.engine.halo import with_ghosts
from bigmlcd.engine.tasks import Each, Mail, Out, Parts
from bigmlcd.kernels.arrays import (
    Array,
    Csr,
    Floats,
    Ints,
    Longs,
    group_by,
    join,
    offsets,
    sum_by_key,
)
from bigmlcd.methods.bp.graph import Graph
from bigmlcd.methods.bp.tuning import LARGEST_CLIQUE
from bigmlcd.metrics.coupling import coupling_arcs
from bigmlcd.metrics.model import Model
from bigmlcd.store.network import manifest_of

# Equation 2.9 has no root unless the excess degree is over 1.
_LEAST_EXCESS = 1.25
# Weights are binned by their float32 bits without these: to 1 part in 64.
_DROPPED_BITS = 17
_HEAVIEST = 1e30


class GraphTotals(NamedTuple):
    """Totals of the coupled graph, with weights divided by `unit`."""

    unit: float
    n_variables: int
    #: 2m for each layer.
    totals: Floats
    #: The weight of all that messages travel along, and of self-loops, counted at both ends.
    wired_weight: float
    excess_degree: float
    #: The same, if no state node had more than √2m edges.
    excess_without_hubs: float
    #: Typical weights, and the share of the arcs that each stands for.
    weights: Floats
    shares: Floats

    def critical_beta(self, q: int, without_hubs: bool = False) -> float:
        """Solve ĉ ⟨((e^βw − 1) / (e^βw + q − 1))²⟩ = 1: above it, noise grows."""
        if not len(self.weights):
            return 1 / self.unit
        excess = self.excess_without_hubs if without_hubs else self.excess_degree
        low, high = -100.0, 100.0
        for _ in range(60):
            middle = (low + high) / 2
            bound = -np.expm1(-math.exp(middle) * self.weights)
            gain = float(self.shares @ (bound / (q - (q - 1) * bound)) ** 2)
            is_stable = gain * max(excess, _LEAST_EXCESS) < 1
            low, high = (middle, high) if is_stable else (low, middle)
        return math.exp(low) / self.unit


class Wired(NamedTuple):
    """A network that is ready for sweeps."""

    engine: Engine
    blocks: Parts[Block]
    graphs: Parts[Graph]
    model: Model
    census: GraphTotals


class _Count(NamedTuple):
    n_variables: int
    n_arcs: float
    #: As they are, and with those of hubs capped.
    squared_degrees: Floats
    coupling_weight: float
    bins: Longs
    bin_counts: Array
    bin_sums: Array


def mean_weight(blocks: Blocks, model: Model) -> float:
    """Return the unit that the kernels measure weights in, so that the user's does not matter."""
    layers = manifest_of(blocks.network).layers
    is_weighted = (blocks.is_scaled or any(x.weighted for x in layers)) and model.totals.any()
    n_edges = sum(layer.n_edges for layer in layers)
    return float(model.totals.sum()) / (2 * n_edges) if is_weighted else 1.0


def send_nodes(engine: Engine, blocks: Blocks) -> Mail:
    """Mail each block the node of each of its ghosts."""
    return engine.step(_send_nodes, blocks.parts, blocks.network.n_layers).mail


def wire(engine: Engine, blocks: Blocks, model: Model) -> Wired:
    unit, hub = mean_weight(blocks, model), math.isqrt(2 * blocks.network.n_edges)
    with progress.stage("wiring"):
        numbers = Each(range(len(blocks)))
        ghosts = send_nodes(engine, blocks) if model.shared else None
        graphs, _, counts = engine.step(_wire, blocks.parts, ghosts, numbers, model, unit, hub)
    n_variables, n_arcs, squares, coupling, bins, bin_counts, bin_sums = zip(*counts, strict=True)
    _, sizes = sum_by_key(join(bins, np.int64), join(bin_counts, np.float64))
    _, sums = sum_by_key(join(bins, np.int64), join(bin_sums, np.float64))
    totals, n_all = model.totals / unit, max(sum(n_arcs), 1)
    wired_weight = math.fsum([*totals, *coupling])
    excess, capped = (np.sum(squares, axis=0) / n_all - 1).tolist()
    census = GraphTotals(
        unit, sum(n_variables), totals, wired_weight, excess, capped, sums / sizes, sizes / n_all
    )
    return Wired(engine, blocks.parts, graphs, model, census)


def _send_nodes(block: Block, n_layers: int) -> Out:
    return Out(send=block.halo.outbox((block.keys // n_layers).astype(np.int32)))


def _sum_layers(block: Block, ghosts: dict[int, Ints], n_layers: int) -> tuple[Csr, Longs]:
    """Return the arcs between nodes, summed over the layers, and `ghost_ptr` in nodes."""
    nodes = with_ghosts((block.keys // n_layers).astype(np.int32), ghosts)
    n_before = offsets(np.diff(nodes, prepend=-1) != 0)
    local, n_own, n_local = n_before[1:] - 1, n_before[len(block.keys)], max(n_before[-1], 1)
    cells = np.repeat(local[: len(block.keys)] * n_local, np.diff(block.arcs.indptr))
    cells += local[block.arcs.indices]
    cells, weights = sum_by_key(cells, block.arcs.full_weights())
    indptr = np.searchsorted(cells, np.arange(n_own + 1) * n_local)
    ghost_ptr = n_before[len(block.keys) + block.halo.ghost_ptr] - n_own
    return Csr(indptr, (cells % n_local).astype(np.int32), weights), ghost_ptr


def _wire(
    block: Block, ghosts: dict[int, Ints] | None, number: int, model: Model, unit: float, hub: int
) -> Out:
    """`ghosts` has their nodes if the coupling is shared."""
    edges, ghost_ptr = block.arcs, block.halo.ghost_ptr
    if ghosts is not None:
        edges, ghost_ptr = _sum_layers(block, ghosts, len(model.gamma))
    couplings = _cliques(block, model.categorical) if model.categorical else []
    matrices, n_own = [edges, *couplings, *coupling_arcs(block, model)], edges.n_rows
    slots, cut_ptr = _number_slots(matrices, ghost_ptr, number)
    rows = join((arcs.row_of_entries() for arcs in matrices), np.int32)
    weights = join(
        (np.minimum(arcs.full_weights() / np.float64(unit), _HEAVIEST) for arcs in matrices),
        np.float32,
    )
    coupling_weight = float(weights[len(edges.indices) :].sum(dtype=np.float64))
    used = np.flatnonzero(slots >= 0)
    indptr, order = group_by(rows[used], n_own)
    slots, weights = slots[used[order]], weights[used[order]]
    strength = (block.strength / unit).astype(np.float32)
    kept = weights if (weights != 1).any() else np.empty(0, np.float32)
    by_layer = np.bincount(block.layers, strength, len(model.gamma)).astype(np.float64)
    node_ptr = block.node_ptr[np.diff(block.node_ptr, prepend=-1) > 0]
    graph = Graph(
        indptr, slots, kept, block.layers, strength, by_layer, node_ptr, cut_ptr, model.shared
    )
    surplus = np.maximum(np.diff(edges.indptr) - hub, 0)
    count = _count(graph, weights, model.categorical / unit, coupling_weight, surplus)
    return Out(graph, report=count)


def _count(
    graph: Graph, weights: Array, categorical: float, coupling_weight: float, surplus: Longs
) -> _Count:
    copies = np.ones(len(surplus), np.int64) if graph.shared else np.diff(graph.node_ptr)
    unwired = np.repeat((copies - 1.0) * (copies > LARGEST_CLIQUE) * (categorical > 0), copies)
    degrees = np.diff(graph.indptr) + unwired
    # Most networks have long runs of one weight.
    lasts = np.flatnonzero(np.diff(weights, append=np.float32(-1)))
    weights = np.append(weights[lasts], np.float32(min(categorical, _HEAVIEST)))
    counts = np.append(np.diff(lasts, prepend=-1), unwired.sum())
    bins = weights.view(np.int32) >> _DROPPED_BITS
    sizes, sums = np.bincount(bins, counts), np.bincount(bins, counts * weights)
    at = np.flatnonzero(sizes)
    squares = np.array([np.square(degrees).sum(), np.square(degrees - surplus).sum()])
    n_arcs = float(degrees.sum())
    return _Count(len(degrees), n_arcs, squares, coupling_weight, at, sizes[at], sums[at])


def _cliques(block: Block, omega: float) -> list[Csr]:
    """Write out the categorical coupling of the nodes that have few state nodes."""
    copies = np.diff(block.node_ptr)
    degrees = np.repeat((copies - 1) * (copies <= LARGEST_CLIQUE), copies)
    indptr = offsets(degrees)
    others = np.repeat(np.repeat(block.node_ptr[:-1], copies) - indptr[:-1], degrees)
    others += np.arange(len(others))
    others += others >= np.repeat(np.arange(len(degrees)), degrees)
    return [Csr(indptr, others.astype(np.int32), np.full(len(others), omega))]


def _number_slots(matrices: list[Csr], ghost_ptr: Longs, number: int) -> tuple[Ints, Longs]:
    """Return a slot for each arc of symmetric matrices (-1 for a self-loop), and `cut_ptr`.

    Edges are ordered by their lower end and then their higher one. Both ends can work that out,
    so two blocks list the edges between them alike.
    """
    slots = np.full(sum(len(arcs.indices) for arcs in matrices), -1, np.int32)
    owner_of = np.repeat(np.arange(len(ghost_ptr) - 1, dtype=np.int32), np.diff(ghost_ptr))
    n_below, n_inner, start = int(ghost_ptr[number]), 0, 0
    cut_arcs, owners = [], []
    for arcs in matrices:
        rows, columns, n_own = arcs.row_of_entries(), arcs.indices, arcs.n_rows
        upward = np.flatnonzero((rows < columns) & (columns < n_own))
        slots[start + upward] = n_inner + np.arange(len(upward))
        _, order = group_by(columns[upward], n_own)
        slots[start + np.flatnonzero(columns < rows)] = n_inner + order
        cut = np.flatnonzero(columns >= n_own)
        ghosts = columns[cut] - np.int32(n_own)
        _, order = group_by(np.minimum(ghosts, np.int32(n_below)), n_below + 1)
        cut_arcs.append(start + cut[order])
        owners.append(owner_of[ghosts[order]])
        n_inner, start = n_inner + len(upward), start + len(columns)
    cut_ptr, order = group_by(join(owners, np.int32), len(ghost_ptr) - 1)
    slots[join(cut_arcs, np.int64)[order]] = n_inner + np.arange(len(order))
    return slots, n_inner + cut_ptr
