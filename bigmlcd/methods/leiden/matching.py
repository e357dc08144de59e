"""Match labels between layers, to raise the coupling inside communities (Bazzi et al. 2020, E).

A *piece* is the part of a community in one layer. Relabelling a layer's pieces one to one leaves
the layer's own modularity as it is, so the best relabelling is an assignment problem.
"""

import numpy as np

from bigmlcd.kernels.arrays import Array, Csr, Flags, Ints, group_by, number_keys, offsets
from bigmlcd.kernels.jit import lean
from bigmlcd.methods.multilevel.graph import Graph, Sums, add, make_sums

_SWEEPS = 2


def match_pieces(graph: Graph, layers: Array) -> Array:
    """Return a label for each piece of `graph`, distinct within each layer.

    The first sweep matches each layer to those before it, which is exact for ordinal coupling.
    Later sweeps match each layer to all the others.
    """
    n_pieces, layers = graph.n_nodes, layers.astype(np.int32)
    indptr, order = group_by(layers, int(layers.max(initial=0)) + 1)
    labels, placed = np.arange(n_pieces, dtype=np.int32), np.zeros(n_pieces, bool)
    sums = make_sums(n_pieces)
    for _ in range(_SWEEPS):
        for layer in np.flatnonzero(np.diff(indptr)).tolist():
            pieces = order[indptr[layer] : indptr[layer + 1]]
            placed[pieces] = False
            links = _links(graph, pieces, labels, placed, sums)
            chosen = assign(links)
            if (alone := chosen < 0).any():
                in_use = np.zeros(n_pieces, bool)
                in_use[labels[placed]] = True
                chosen[alone] = np.flatnonzero(~in_use)[: np.count_nonzero(alone)]
            labels[pieces], placed[pieces] = chosen, True
    return labels


def assign(links: Csr) -> Ints:
    """Give rows distinct columns with the largest sum of weights. A row may get -1, for none."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import min_weight_full_bipartite_matching

    n_rows = links.n_rows
    if not len(links.indices):
        return np.full(n_rows, -1, np.int32)
    columns, places = number_keys(links.indices)
    # The solver matches every row, so each gets a spare column. Whole-number costs keep it from
    # creeping by rounding errors.
    ends = links.indptr[1:]
    costs = 2.0**20 + 1 - np.round(np.insert(links.weights / links.weights.max(), ends, 0) * 2**20)
    places = np.insert(places, ends, len(columns) + np.arange(n_rows))
    indptr = offsets(np.diff(links.indptr) + 1).astype(np.int32)
    matrix = csr_array((costs, places, indptr), shape=(n_rows, len(columns) + n_rows))
    _, chosen = min_weight_full_bipartite_matching(matrix)
    return np.asarray(np.append(columns, np.full(n_rows, -1))[chosen], np.int32)


def _links(graph: Graph, pieces: Ints, labels: Ints, placed: Flags, sums: Sums) -> Csr:
    links = Csr(np.zeros(len(pieces) + 1, np.int64), np.empty(0, np.int32), np.empty(0))
    size = _sum_links(graph, pieces, labels, placed, sums, links)
    links = Csr(links.indptr, np.empty(size, np.int32), np.empty(size))
    _sum_links(graph, pieces, labels, placed, sums, links)
    return links


@lean
def _sum_links(
    graph: Graph, pieces: Ints, labels: Ints, placed: Flags, sums: Sums, links: Csr
) -> int:
    """Count the labels of placed pieces that each piece touches; write them if there is room."""
    arcs, ties, members, size = graph.arcs, graph.ties, graph.members, 0
    for row, piece in enumerate(pieces):
        count = 0
        for arc in range(arcs.indptr[piece], arcs.indptr[piece + 1]):
            other = arcs.indices[arc]
            if placed[other]:
                count = add(sums, count, labels[other], arcs.weights[arc])
        for k in range(ties.indptr[piece], ties.indptr[piece + 1]):
            for m in range(members.indptr[ties.indices[k]], members.indptr[ties.indices[k] + 1]):
                other = members.indices[m]
                if placed[other]:
                    count = add(sums, count, labels[other], ties.weights[k] * members.weights[m])
        for label in sums.touched[:count]:
            if len(links.indices):
                links.indices[size], links.weights[size] = label, sums.values[label]
            sums.values[label] = 0
            size += 1
        links.indptr[row + 1] = size
    return size
