"""Multilayer modularity (Mucha et al. 2010) of labels that are held by block.

Q = (1 / 2μ) Σ [A_ij − γ_l d_i^out d_j^in / Σ A_l + ω C_ij] δ(c_i, c_j)
"""

import math
from typing import NamedTuple

import numpy as np

from bigmlcd.blocks.ghosted import Block, Blocks
from bigmlcd.engine.core import Engine
from bigmlcd.engine.halo import split, with_ghosts
from bigmlcd.engine.tasks import Out, Parts
from bigmlcd.kernels.arrays import Array, Csr, Flags, Floats, Longs, group_by, number_keys
from bigmlcd.kernels.jit import lean
from bigmlcd.metrics.coupling import coupling_arcs, coupling_strength
from bigmlcd.metrics.model import Model

# Communities, layers, and the out- and in-strength of each such cell.
_Cells = tuple[Longs, Longs, Floats, Floats]


class ModularitySums(NamedTuple):
    """Sums over the ordered pairs inside communities, and the coupling over all pairs."""

    edges: float
    expected: float
    coupling: float
    all_coupling: float

    def modularity(self, all_edges: float) -> float:
        total = all_edges + self.all_coupling
        return (self.edges - self.expected + self.coupling) / total if total else 0.0


def modularity(engine: Engine, blocks: Blocks, model: Model, labels: Parts[Array]) -> float:
    """Score any non-negative labels. A network without weight scores 0."""
    return modularity_terms(engine, blocks, model, labels).modularity(math.fsum(model.totals))


def modularity_terms(
    engine: Engine, blocks: Blocks, model: Model, labels: Parts[Array]
) -> ModularitySums:
    boundary = engine.step(send_boundary, blocks.parts, labels).mail
    _, cells, sums = engine.step(_measure, blocks.parts, labels, boundary, model, len(blocks))
    expected = engine.collect(_expected, cells, model, n=len(blocks))
    edges, coupling, all_coupling = (math.fsum(column) for column in zip(*sums, strict=True))
    return ModularitySums(edges, math.fsum(expected), coupling, all_coupling)


def send_boundary(block: Block, values: Array) -> Out:
    """A task that mails each block the values of its ghosts."""
    return Out(send=block.halo.outbox(values))


def _measure(
    block: Block, own: Array, boundary: dict[int, Array], model: Model, n_blocks: int
) -> Out:
    labels = with_ghosts(own, boundary).astype(np.int64, copy=False)
    undirected = ~model.directed[block.layers]
    edges = _weight_inside(block.arcs, labels, undirected)
    inside = math.fsum(
        _weight_inside(arcs, labels, undirected) for arcs in coupling_arcs(block, model)
    )
    communities, places = number_keys(own)
    if model.categorical:
        nodes = np.repeat(np.arange(len(block.node_ptr) - 1), np.diff(block.node_ptr))
        together = np.bincount(number_keys(nodes * len(communities) + places)[1])
        inside += model.categorical * float((together * (together - 1)).sum())

    cells = _sum_cells((own, block.layers, block.strength, block.strength_in), len(model.gamma))
    indptr, order = group_by((cells[0] % n_blocks).astype(np.int32), n_blocks)
    mail = {owner: tuple(c[at] for c in cells) for owner, at in split(order, indptr).items()}
    return Out(send=mail, report=(edges, inside, float(coupling_strength(block, model).sum())))


def _expected(inbox: dict[int, _Cells], model: Model) -> float:
    if not inbox:
        return 0.0
    communities, layers, out, into = map(np.concatenate, zip(*inbox.values(), strict=True))
    _, layers, out, into = _sum_cells((communities, layers, out, into), len(model.gamma))
    return float((model.null_factors[layers] * out * into).sum())


def _sum_cells(cells: tuple[Array, Array, Floats, Floats], n_layers: int) -> _Cells:
    communities, places = number_keys(cells[0])
    keys, places = number_keys(places.astype(np.int64) * n_layers + cells[1])
    out, into = (np.bincount(places, values).astype(np.float64) for values in cells[2:])
    return communities[keys // n_layers], keys % n_layers, out, into


@lean
def _weight_inside(arcs: Csr, labels: Longs, double_loop: Flags) -> float:
    total = 0.0
    for row in range(len(arcs.indptr) - 1):
        for arc in range(arcs.indptr[row], arcs.indptr[row + 1]):
            weight = arcs.weights[arc] if len(arcs.weights) else 1.0
            if arcs.indices[arc] == row and double_loop[row]:
                weight *= 2
            total += weight * (labels[arcs.indices[arc]] == labels[row])
    return total
