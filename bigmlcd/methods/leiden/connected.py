"""Split communities into their connected parts, by union-find in the driver.

In each pass, every node reports two of its arcs that join different parts of one community, and the
driver unites those parts. The largest part of each community need not look: the others find it.
So after one pass, few arcs are read at all (Sutton, Ben-Nun and Barak call this Afforest).
"""

from typing import NamedTuple

import numpy as np

from bigmlcd.blocks.streamed import ArcBlock
from bigmlcd.engine.shared import Shared
from bigmlcd.kernels.arrays import Ints
from bigmlcd.kernels.jit import inline, lean, prefetch
from bigmlcd.methods.leiden.kernels import layer_of, list_layers, no_rows
from bigmlcd.methods.leiden.level import ModularityLevel
from bigmlcd.methods.leiden.volumes import Rows, Terms
from bigmlcd.methods.multilevel.labels import renumber
from bigmlcd.methods.multilevel.moves import Node, open_node, run_of

# With this many arcs from each node, a random graph's sample already has a giant part.
_ARCS_PER_NODE = 2
_PAIRS_AHEAD = 16


class _Forest(NamedTuple):
    labels: Ints
    #: Each row's parent. Between passes it is the root, which is the first row of its part.
    roots: Ints
    #: For each community, the root of a part that is its largest if any has a majority.
    main: Ints


def connected_parts(level: ModularityLevel, labels: Ints) -> Ints:
    """Split communities where no edge or coupling joins them. A fixed community stays whole."""
    if level.terms.can_repel or (level.terms.factors < 0).any():
        return labels  # With negative weights, parts that do not touch can do best together.
    n_labels = int(labels.max()) + 1
    forest = _Forest(
        labels, np.arange(len(labels), dtype=np.int32), np.full(n_labels, -1, np.int32)
    )
    # Between the rows of one node, shared labels count as categorical coupling does.
    terms = level.terms._replace(categorical=level.terms.categorical + level.is_shared)
    _unite_copies(forest, level.graph.value, terms, no_rows(terms), np.full(n_labels, -1, np.int32))
    if level.pins is not None:
        fixed = np.flatnonzero(level.pins >= 0)
        one_of = np.zeros(n_labels, np.int32)
        one_of[labels[fixed]] = fixed
        _unite(forest, np.stack([fixed.astype(np.int32), one_of[labels[fixed]]], axis=1))
    shared = Shared(forest)
    while True:
        shared.change(_flatten)
        found = level.arcs.collect(_find_pairs, level.graph, terms, shared)
        if not sum(map(len, found)):
            return renumber(forest.roots)[0]
        while found:
            shared.change(_unite, found.pop())


def _find_pairs(block: ArcBlock, rows: Rows, terms: Terms, forest: _Forest) -> Ints:
    pairs = np.empty((_ARCS_PER_NODE * len(block.nodes), 2), np.int32)
    return pairs[: _list_pairs(block, rows, terms, forest, pairs)].copy()


def _flatten(forest: _Forest) -> None:
    _point_at_roots(forest, np.zeros_like(forest.main))


def _unite(forest: _Forest, pairs: Ints) -> None:
    _unite_pairs(forest.roots, pairs)


@inline
def _link(roots: Ints, one: int, other: int) -> None:
    while one != other:
        if roots[one] < roots[other]:
            one, other = other, one
        parent = roots[one]
        roots[one] = roots[other]
        one = other if parent == one else parent


@lean
def _unite_pairs(roots: Ints, pairs: Ints) -> None:
    for k in range(len(pairs)):
        prefetch(roots, pairs[min(k + _PAIRS_AHEAD, len(pairs) - 1), 1])
        _link(roots, pairs[k, 0], pairs[k, 1])


@lean
def _point_at_roots(forest: _Forest, votes: Ints) -> None:
    """Also find each community's main part, by the majority vote of Boyer and Moore."""
    labels, roots, main = forest
    for row in range(len(roots)):
        roots[row], label = roots[roots[row]], labels[row]
        if votes[label] == 0:
            main[label] = roots[row]
        votes[label] += 1 if main[label] == roots[row] else -1


@lean
def _unite_copies(forest: _Forest, rows: Rows, terms: Terms, row_in: Ints, latest: Ints) -> None:
    labels, matrix = forest.labels, terms.matrix
    for number in range(len(rows.node_ptr) - 1):
        first, stop = np.int64(rows.node_ptr[number]), np.int64(rows.node_ptr[number + 1])
        list_layers(rows, terms, Node(number, first, stop, 0), row_in, True)
        for row in range(first, stop):
            if terms.categorical and latest[labels[row]] >= first:
                _link(forest.roots, row, latest[labels[row]])
            latest[labels[row]], layer = row, layer_of(rows, row)
            for other in matrix.indices[matrix.indptr[layer] : matrix.indptr[layer + 1]]:
                if row_in[other] >= 0 and labels[row_in[other]] == labels[row]:
                    _link(forest.roots, row, row_in[other])
        list_layers(rows, terms, Node(number, first, stop, 0), row_in, False)


@lean
def _list_pairs(block: ArcBlock, rows: Rows, terms: Terms, forest: _Forest, pairs: Ints) -> int:
    labels, roots, main = forest
    count, n_runs = 0, terms.factors.shape[1]
    for place in range(len(block.nodes)):
        node, full = open_node(block, rows.node_ptr, place), count + _ARCS_PER_NODE
        for row in range(node.first, node.stop):
            for run in range(n_runs if roots[row] != main[labels[row]] else 0):
                if not terms.factors[layer_of(rows, row), run, 0]:
                    continue
                for arc in run_of(block, node, row, run, n_runs):
                    if count == full:
                        break
                    other = np.uint32(block.indices[arc])
                    if labels[other] == labels[row] and roots[other] != roots[row]:
                        pairs[count, 0], pairs[count, 1] = roots[row], roots[other]
                        count += 1
    return count
