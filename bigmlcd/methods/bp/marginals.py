"""Tasks that read a block's marginals, whether they are held in full or sparsely."""

import numpy as np

from bigmlcd.engine.tasks import Out
from bigmlcd.kernels.arrays import Array, Floats
from bigmlcd.kernels.lanes import Singles
from bigmlcd.methods.bp.graph import Graph
from bigmlcd.methods.bp.sparse import SparseMarginals

#: A row for each state node.
Marginals = Singles | SparseMarginals


def in_full(marginals: Marginals) -> Singles:
    return marginals.in_full() if isinstance(marginals, SparseMarginals) else marginals


def unmerged(marginals: Marginals, multiplicity: tuple[int, ...]) -> Marginals:
    """Give each state its own column again, to start another run."""
    if isinstance(marginals, SparseMarginals) or marginals.shape[1] == sum(multiplicity):
        return marginals
    return np.repeat(marginals / np.array(multiplicity, np.float32), multiplicity, axis=1)


def most_likely(marginals: Marginals) -> Out:
    """Keep each state node's likeliest state, and report the states in use."""
    if isinstance(marginals, SparseMarginals):
        labels = marginals.states[:, 0].copy()
    else:
        labels = marginals.argmax(axis=1).astype(np.int32)
    return Out(labels, report=np.flatnonzero(np.bincount(labels)))


def highest_probability(marginals: Marginals) -> Singles:
    if isinstance(marginals, SparseMarginals):
        return (marginals.excess()[:, 0] + marginals.even_share()).astype(np.float32)
    return np.asarray(marginals.max(axis=1))


def entropy(marginals: Marginals) -> Singles:
    """In bits."""
    if not isinstance(marginals, SparseMarginals):
        return np.asarray(_information(marginals).sum(axis=1))
    even = marginals.even_share()[:, None]
    listed = _information(marginals.excess() + even) - _information(even)
    total = listed.sum(axis=1) + marginals.q * _information(even[:, 0])
    return np.asarray(total, np.float32)


def by_variable(graph: Graph, rows: Array) -> Array:
    """Turn a row for each state node into one for each variable."""
    return rows[graph.node_ptr[:-1]] if graph.shared else rows


def by_state_node(graph: Graph, rows: Array) -> Array:
    return np.repeat(rows, np.diff(graph.node_ptr), axis=0) if graph.shared else rows


def _information(probabilities: Array) -> Floats:
    return np.asarray(np.abs(probabilities * np.log2(np.maximum(probabilities, 1e-30))))
