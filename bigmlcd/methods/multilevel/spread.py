"""A graph whose nodes are spread over blocks, and how it coarsens into another."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from bigmlcd.engine.core import Engine
from bigmlcd.engine.halo import Halo, localise, narrowed, plan_halo, with_ghosts
from bigmlcd.engine.tasks import Each, Out, Parts, Step
from bigmlcd.kernels.arrays import (
    Array,
    Csr,
    Floats,
    Ints,
    Longs,
    balanced_cuts,
    empty_csr,
    group_by,
    join,
    number_keys,
    stack_rows,
)
from bigmlcd.methods.multilevel.graph import SMALL_TIE, Graph, contract, merge_rows, with_ties

Labels = Parts[Longs]

# A coarse graph this small is gathered even if blocks are smaller: rounds would cost more.
GATHER_SIZE = 2**19


class Part(NamedTuple):
    """One block of a graph. `ids` ascend, and name its nodes across blocks."""

    ids: Longs
    graph: Graph
    halo: Halo


@dataclass(frozen=True)
class Spread:
    """Block i has the nodes whose ids are from `bounds[i]` to `bounds[i + 1]`.

    Labels are ids too, and the block whose range holds a label keeps that community's totals.
    """

    engine: Engine
    parts: Parts[Part]
    bounds: Longs
    n_nodes: int
    #: The size of a block, in arcs.
    capacity: int
    small_tie: int = SMALL_TIE

    def __len__(self) -> int:
        return len(self.parts)

    def singletons(self) -> Labels:
        return self.derive(np.asarray)

    def derive(self, function: Callable[..., Array], *arguments: Any) -> Labels:
        """Apply `function(ids, *arguments)` to each block."""
        return self.engine.map(_derive, self.parts, function, *arguments)

    def contract(self, clusters: Labels, labels: Labels) -> "Coarse":
        """Make a node of each cluster, whose nodes all have one label. Its id is the cluster's."""
        engine = self.engine
        boundary = engine.step(send_boundary, self.parts, clusters).mail
        arguments = clusters, boundary, labels, self.small_tie
        return self.assemble(engine.step(_contract_part, self.parts, *arguments))

    def assemble(self, shares: Step) -> "Coarse":
        """Build the coarse graph from a step whose tasks each returned `share_out`."""
        engine, (local, _, reports) = self.engine, shares
        del shares
        if len(self) == 1:
            whole, _, (n_nodes,) = engine.step(_keep_whole, local)
            parts, labels, places = (engine.map(_field, whole, i) for i in range(3))
            coarse = replace(self, parts=parts, n_nodes=n_nodes)
            return Coarse(coarse, labels, lambda values: engine.map(np.take, values, places))
        bounds = self._cut(reports)
        places, mail, _ = engine.step(_send_rows, local, bounds)
        del local
        numbers = Each(range(len(bounds) - 1))
        parts, mail, counts = engine.step(_merge_part, numbers, mail, bounds)
        coarse_labels, senders = (engine.map(_note, numbers, mail, i) for i in range(2))
        coarse = replace(self, parts=parts, bounds=bounds, n_nodes=sum(counts))

        def project(values: Labels) -> Labels:
            return engine.map(_receive_back, places, engine.step(_send_back, senders, values).mail)

        return Coarse(coarse, coarse_labels, project)

    def _cut(self, reports: list[tuple[Longs, Floats]]) -> Longs:
        starts, bins = number_keys(join((starts for starts, _ in reports), np.int64))
        loads = np.bincount(bins, join((loads for _, loads in reports), np.float64))
        size = loads.sum()
        n_blocks = (
            1
            if size <= max(self.capacity, GATHER_SIZE)
            else 2 * math.ceil(size / self.capacity / 2)
        )
        inner = starts[balanced_cuts(loads, min(n_blocks, 2 * len(self)))[1:-1]]
        return np.concatenate([[0], inner, [np.iinfo(np.int64).max]])


class Coarse(NamedTuple):
    spread: Spread
    labels: Labels
    #: Gives each fine node the value of its cluster.
    project: Callable[[Labels], Labels]


class _Rows(NamedTuple):
    """What one block knows of some clusters. Columns and members are ids."""

    ids: Longs
    labels: Longs
    arcs: Csr
    volumes: Csr
    members: Csr


def send_boundary(part: Part, values: Longs) -> Out:
    return Out(send=part.halo.outbox(narrowed(values) if values.ndim == 1 else values))


def owner_ranges(ids: Longs, bounds: Longs) -> Longs:
    """Return where ascending ids pass from block to block. The last takes any beyond the bounds."""
    return np.append(np.searchsorted(ids, bounds[:-1]), len(ids))


def _derive(part: Part, function: Callable[..., Array], *arguments: Any) -> Array:
    return function(part.ids, *arguments)


def node_ids(ids: Longs, n_layers: int) -> Array:
    """Label each state node with its node."""
    return ids - ids % n_layers


def _field(fields: tuple[Any, ...], index: int) -> Any:
    return fields[index]


def _note(number: int, inbox: dict[int, tuple[Any, ...]], index: int) -> Any:
    return inbox[number][index]


def _contract_part(
    part: Part, own: Longs, boundary: dict[int, Longs], labels: Longs, small_tie: int
) -> Out:
    ids, clusters = number_keys(with_ghosts(own, boundary))
    graph = part.graph
    coarse = contract(graph, clusters, len(ids), small_tie)
    if coarse.members.n_rows and part.halo.n_ghosts:
        # Several blocks hold each tie; the one with its first member passes it on.
        is_mine = graph.members.indices[graph.members.indptr[:-1]] < graph.n_nodes
        members = merge_rows(graph.members, None, clusters, len(ids))
        is_passed = is_mine & (np.diff(members.indptr) > small_tie)
        coarse = coarse._replace(members=members.take_rows(np.flatnonzero(is_passed)))
    return share_out(coarse, ids, clusters[: len(own)], labels, len(own))


def share_out(coarse: Graph, ids: Longs, clusters: Ints, labels: Longs, n_own: int) -> Out:
    """Keep a block's share of a coarse graph, whose nodes have these `ids`, and report its size.

    `clusters` and `labels` are those of the block's own nodes, and then of any ghosts whose
    clusters have arcs in `coarse`. A node may have a row of several labels.
    """
    rows, places = number_keys(clusters)
    coarse_labels = np.empty((len(rows), *labels.shape[1:]), np.int64)
    coarse_labels[places] = labels
    arcs, volumes = (_drop_empty_rows(matrix, rows) for matrix in (coarse.arcs, coarse.volumes))
    known = _Rows(ids[rows], coarse_labels, arcs, volumes, coarse.members)
    loads = np.diff(arcs.indptr) + np.diff(volumes.indptr) + np.diff(coarse.ties.indptr)[rows] + 1.0
    run = np.arange(0, len(rows), max(1, len(rows) // 256))
    summary = known.ids[run], np.add.reduceat(loads, run) if len(run) else loads
    return Out((known, ids, places[:n_own]), report=summary)


def _drop_empty_rows(matrix: Csr, rows: Longs) -> Csr:
    return matrix._replace(indptr=np.append(matrix.indptr[rows], matrix.indptr[-1]))


def _keep_whole(local: tuple[_Rows, Longs, Ints]) -> Out:
    known, ids, places = local
    graph = with_ties(known.arcs, known.volumes, known.members)
    halo = plan_halo(ids[:0], np.zeros(2, np.int64), [])
    return Out((Part(ids, graph, halo), known.labels, places), report=len(ids))


def _send_rows(local: tuple[_Rows, Longs, Ints], bounds: Longs) -> Out:
    known, ids, places = local
    arcs = known.arcs._replace(indices=narrowed(ids)[known.arcs.indices])
    members = known.members._replace(indices=ids[known.members.indices])
    n_ties = max(members.n_rows, 1)
    owners = np.searchsorted(bounds, members.indices, side="right") - 1
    wanted, _ = number_keys(owners * n_ties + members.row_of_entries())
    tie_cuts = np.searchsorted(wanted, np.arange(len(bounds)) * n_ties).tolist()
    cuts, mail = owner_ranges(known.ids, bounds).tolist(), {}
    for block in range(len(bounds) - 1):
        start, stop = cuts[block : block + 2]
        ties = wanted[tie_cuts[block] : tie_cuts[block + 1]] % n_ties
        if start < stop or len(ties):
            mail[block] = _Rows(
                known.ids[start:stop],
                known.labels[start:stop],
                arcs.slice_rows(start, stop),
                known.volumes.slice_rows(start, stop),
                members.take_rows(ties),
            )
    return Out(places, mail)


def _merge_part(number: int, inbox: dict[int, _Rows], bounds: Longs) -> Out:
    pieces = list(inbox.values())
    ids, places = number_keys(join((rows.ids for rows in pieces), np.int64))
    labels = np.empty((len(ids), *pieces[0].labels.shape[1:]), np.int64)
    labels[places] = np.concatenate([rows.labels for rows in pieces])
    arcs, members = stack_rows(r.arcs for r in pieces), stack_rows(r.members for r in pieces)
    columns, ghost_ids = localise(ids, np.concatenate([arcs.indices, members.indices]))
    arcs = arcs._replace(indices=columns[: len(arcs.indices)])
    members = members._replace(indices=columns[len(arcs.indices) :].copy())
    groups = group_by(places, len(ids))
    volumes = merge_rows(stack_rows(rows.volumes for rows in pieces), groups)
    graph = with_ties(merge_rows(arcs, groups), volumes, members)
    halo = plan_halo(ghost_ids, bounds, [graph.arcs, _tied_ghosts(graph, ghost_ids, bounds)])
    senders = np.split(places, np.cumsum([len(rows.ids) for rows in pieces])[:-1])
    # As mail to itself: to take a tuple apart would write the graph to a scratch file again.
    notes = labels, dict(zip(inbox, senders, strict=True))
    return Out(Part(ids, graph, halo), {number: notes}, len(ids))


def _tied_ghosts(graph: Graph, ghost_ids: Longs, bounds: Longs) -> Csr:
    """List for each node one ghost from each other block that shares a tie with it."""
    n_own, members = graph.n_nodes, graph.members
    if not members.n_rows or not len(ghost_ids):
        return empty_csr(n_own)
    first_of_block = np.searchsorted(
        ghost_ids, bounds[np.searchsorted(bounds, ghost_ids, "right") - 1]
    )
    stand_ins = np.concatenate([np.zeros(n_own), n_own + first_of_block]).astype(np.int32)
    by_tie = merge_rows(members, None, stand_ins, len(stand_ins))
    reached = by_tie.take_rows(graph.ties.indices)
    return reached._replace(indptr=reached.indptr[graph.ties.indptr])


def _send_back(senders: dict[int, Ints], values: Longs) -> Out:
    return Out(send={sender: values[rows] for sender, rows in senders.items()})


def _receive_back(places: Ints, inbox: dict[int, Longs]) -> Longs:
    return join(inbox.values(), np.int64)[places]
