"""Permute each layer's states so that coupled state nodes agree.

Layers can settle on the same communities under different labels, and no local update mends that.
A *piece* is the part of a community in one layer, numbered layer × n_columns + label.
"""

from collections.abc import Iterator

import numpy as np

from bigmlcd.blocks.ghosted import Block
from bigmlcd.engine.halo import with_ghosts
from bigmlcd.engine.tasks import Out, Parts
from bigmlcd.kernels.arrays import Array, Csr, Floats, Longs, join, offsets, sum_by_key
from bigmlcd.kernels.lanes import Singles
from bigmlcd.methods.bp import tuning
from bigmlcd.methods.bp.marginals import Marginals
from bigmlcd.methods.bp.wiring import Wired
from bigmlcd.metrics.assignment import best_assignment
from bigmlcd.metrics.coupling import coupling_arcs
from bigmlcd.metrics.model import Model


def aligned(wired: Wired, marginals: Parts[Marginals], n_columns: int) -> Parts[Marginals] | None:
    """Return the marginals with each layer's columns permuted, or None if that gains nothing."""
    engine, blocks, _, model, _ = wired
    if len(model.gamma) == 1 or model.shared:
        return None
    pieces, boundary, _ = engine.step(_pieces, blocks, marginals, n_columns, bool(model.explicit))
    cells, weights = zip(
        *engine.collect(_overlaps, blocks, pieces, boundary, model, n_columns), strict=True
    )
    n_pieces = len(model.gamma) * n_columns
    cell, weight = sum_by_key(join(cells, np.int64), join(weights, np.float64))
    indptr = offsets(np.bincount(cell // n_pieces, minlength=n_pieces))
    links = Csr(indptr, cell % n_pieces, weight)
    labels = np.arange(n_pieces) % n_columns
    matched = permute_states(links, n_columns)
    if (
        _agreement(links, matched)
        <= _agreement(links, labels) + tuning.LEAST_ALIGNING_GAIN * weight.sum()
    ):
        return None
    return engine.map(_permute, blocks, marginals, np.argsort(matched.reshape(-1, n_columns)))


def permute_states(links: Csr, n_columns: int) -> Longs:
    """Label the pieces, given their symmetric coupling.

    The first pass matches each layer to those before it, which is exact for ordinal coupling.
    Later passes match each layer to all the others.
    """
    labels, n_layers = np.arange(links.n_rows) % n_columns, links.n_rows // n_columns
    for number in range(tuning.ALIGNING_PASSES):
        before = labels.copy()
        for first in range(0, n_layers * n_columns, n_columns):
            rows = links.slice_rows(first, first + n_columns)
            weights = rows.weights if number else rows.weights * (rows.indices < first)
            cells = rows.row_of_entries() * n_columns + labels[rows.indices]
            table = np.bincount(cells, weights, n_columns**2).reshape(n_columns, n_columns)
            own = labels[first : first + n_columns]
            if table[np.arange(n_columns), own].sum() < table.max(axis=1).sum():
                own[:] = _best_permutation(table)
        if number and np.array_equal(labels, before):
            break
    return labels


def _best_permutation(table: Array) -> Array:
    rows, columns = np.indices(table.shape).reshape(2, -1)
    # With every cell above zero, every row is matched.
    return best_assignment(rows, columns, table.ravel() / table.max() + 1)[1]


def _agreement(links: Csr, labels: Longs) -> float:
    return float(links.weights[labels[links.row_of_entries()] == labels[links.indices]].sum())


def _pieces(block: Block, marginals: Singles, n_columns: int, share: bool) -> Out:
    pieces = block.layers.astype(np.int64) * n_columns + marginals.argmax(axis=1)
    return Out(pieces, block.halo.outbox(pieces) if share else None)


def _overlaps(
    block: Block, own: Longs, boundary: dict[int, Longs], model: Model, n_columns: int
) -> tuple[Longs, Floats]:
    pieces, n_pieces = with_ghosts(own, boundary), len(model.gamma) * n_columns
    sums = [
        sum_by_key(pieces[rows] * n_pieces + pieces[columns], weights)
        for rows, columns, weights in _coupled(block, model)
    ]
    return sum_by_key(join((s[0] for s in sums), np.int64), join((s[1] for s in sums), np.float64))


def _coupled(block: Block, model: Model) -> Iterator[tuple[Array, Array, Floats]]:
    """Yield coupling arcs. In a large clique, a state node's nearest layers stand for them all."""
    for arcs in coupling_arcs(block, model):
        yield arcs.row_of_entries(), arcs.indices, arcs.weights
    nodes = block.keys // len(model.gamma)
    for gap in range(1, min(tuning.LARGEST_CLIQUE, len(model.gamma)) if model.categorical else 0):
        low = np.flatnonzero(nodes[gap:] == nodes[:-gap])
        yield np.r_[low, low + gap], np.r_[low + gap, low], np.ones(2 * len(low))


def _permute(block: Block, marginals: Singles, sources: Longs) -> Singles:
    return np.take_along_axis(marginals, sources.astype(np.int16)[block.layers], axis=1)
