"""Split communities into their connected parts."""

import numpy as np

from bigmlcd.engine.halo import with_ghosts
from bigmlcd.engine.tasks import Out
from bigmlcd.kernels.arrays import Array, Ints, Longs, number_keys
from bigmlcd.kernels.jit import inline, lean
from bigmlcd.methods.multilevel.graph import Graph
from bigmlcd.methods.multilevel.spread import Labels, Part, Spread, send_boundary


def components(spread: Spread, labels: Labels) -> Labels:
    """Label each node with the least id in its part. Blocks pass that on until none learns more."""
    engine = spread.engine
    boundary = engine.step(send_boundary, spread.parts, labels).mail
    roots = engine.map(_roots, spread.parts, labels, boundary)
    names = spread.singletons()
    while True:
        boundary = engine.step(send_boundary, spread.parts, names).mail
        names, _, changed = engine.step(_lower, roots, names, boundary)
        if not any(changed):
            return names


def _roots(part: Part, labels: Longs, boundary: dict[int, Array]) -> Ints:
    """Label each node and ghost with the first one that it reaches within its community."""
    ids, places = number_keys(with_ghosts(labels, boundary))
    roots = np.arange(len(places), dtype=np.int32)
    _unite_all(part.graph, places, roots, np.full(len(ids), -1))
    return roots


def _lower(roots: Ints, names: Longs, boundary: dict[int, Array]) -> Out:
    known = with_ghosts(names, boundary)
    np.minimum.at(known, roots, known.copy())
    lowest = known[roots[: len(names)]]
    return Out(lowest, report=not np.array_equal(lowest, names))


@inline
def _find(roots: Ints, node: int) -> int:
    while roots[node] != node:
        roots[node] = roots[roots[node]]
        node = roots[node]
    return node


@inline
def _unite(roots: Ints, first: int, second: int) -> None:
    first, second = _find(roots, first), _find(roots, second)
    roots[max(first, second)] = min(first, second)


@lean
def _unite_all(graph: Graph, labels: Ints, roots: Ints, last_entry: Longs) -> None:
    arcs, members = graph.arcs, graph.members
    for node in range(len(arcs.indptr) - 1):
        for other in arcs.indices[arcs.indptr[node] : arcs.indptr[node + 1]]:
            if other > node and labels[other] == labels[node]:
                _unite(roots, node, other)
    for tie in range(len(members.indptr) - 1):
        for k in range(members.indptr[tie], members.indptr[tie + 1]):
            label = labels[members.indices[k]]
            if last_entry[label] >= members.indptr[tie]:
                _unite(roots, members.indices[k], members.indices[last_entry[label]])
            last_entry[label] = k
    for node in range(len(roots)):
        roots[node] = _find(roots, node)
