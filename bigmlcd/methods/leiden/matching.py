"""Match labels between layers, to raise the coupling inside communities (Bazzi et al. 2020, E).

A *piece* is the part of a community in one layer. Relabelling a layer's pieces one to one leaves
the layer's own modularity as it is, so the best relabelling is an assignment problem.
"""

from dataclasses import replace

import numpy as np

from bigmlcd.kernels.arrays import Csr, Ints, group_by, sum_by_key
from bigmlcd.methods.leiden.level import ModularityLevel
from bigmlcd.methods.multilevel.labels import by_cluster, look_up, number_pairs, renumber
from bigmlcd.metrics.assignment import best_assignment

# The first sweep matches each layer to those before it, which is exact for ordinal coupling. The
# second matches each to all the others.
_SWEEPS = 2


def match_layers(level: ModularityLevel, labels: Ints) -> Ints:
    """Relabel each layer's communities, unless the graph of the pieces is too large to gather."""
    if level.is_shared or level.pins is not None:
        return labels
    layers = level.graph.value.layers
    pieces = number_pairs(labels, layers)
    n_pieces, factors = int(pieces.max()) + 1, level.terms.factors.copy()
    factors[:, : level.facts.n_intra_runs] = 0
    coupling = replace(level, terms=level.terms._replace(factors=factors))
    if not (arcs := coupling.contract(pieces, n_pieces).arcs).is_resident:
        return labels
    links = Csr(arcs.blocks.indptr.astype(np.int64), arcs.blocks.indices, arcs.blocks.weights)
    return renumber(look_up(_match(links, by_cluster(layers, pieces, n_pieces)), pieces))[0]


def _match(links: Csr, layers: Ints) -> Ints:
    """Return a label for each piece, distinct within each layer."""
    indptr, order = group_by(layers, int(layers.max()) + 1)
    labels, n_labels = np.full(len(layers), -1, np.int32), 0
    for _ in range(_SWEEPS):
        for layer in np.flatnonzero(np.diff(indptr)).tolist():
            pieces = order[indptr[layer] : indptr[layer + 1]]
            labels[pieces] = np.arange(n_labels, n_labels := n_labels + len(pieces))
            rows = links.take_rows(pieces)
            placed = (others := labels[rows.indices]) >= 0
            cells = rows.row_of_entries()[placed].astype(np.int64) * n_labels + others[placed]
            cells, weights = sum_by_key(cells, rows.weights[placed])
            matched, chosen = best_assignment(*np.divmod(cells, n_labels), weights)
            labels[pieces[matched]] = chosen
    return labels
