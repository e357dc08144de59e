"""The seeds: neighbourhoods of two or more nodes, in a random order that repeats share."""

from typing import NamedTuple

import numpy as np

from bigmlcd.engine.halo import split
from bigmlcd.engine.tasks import Out
from bigmlcd.kernels.arrays import (
    Csr,
    Flags,
    Ints,
    Longs,
    empty_csr,
    group_by,
    join,
    offsets,
    stack_rows,
)
from bigmlcd.kernels.jit import lean
from bigmlcd.kernels.randomness import random_bits
from bigmlcd.methods.extraction import tuning
from bigmlcd.methods.extraction.climb import FRESH, Searches
from bigmlcd.methods.extraction.rows import NodeArcs, lists

#: A seed's ticket is a hash of its nodes, below this. A range of tickets is a uniform sample.
N_TICKETS = 2**62


class Seeds(NamedTuple):
    tickets: Longs
    members: Csr
    layers: Ints


def draw_tickets(rows: NodeArcs, seed: int) -> Out:
    """Keep each state node's ticket, or -1 if it gives no seed, and count the seeds."""
    tickets = np.empty(len(rows.layers), np.int64)
    _hash_rows(rows.arcs, seed, tickets)
    return Out(tickets, report=int(np.count_nonzero(tickets >= 0)))


def deal_seeds(rows: NodeArcs, tickets: Longs, start: int, stop: int, n_batches: int) -> Out:
    """Send the seeds in a range of tickets to the batches. Repeats meet in one."""
    states = np.flatnonzero((start <= tickets) & (tickets < stop))
    indptr, order = group_by((tickets[states] % n_batches).astype(np.int32), n_batches)
    neighbours = lists(rows.arcs.indptr, rows.arcs.indices)
    mail = {
        batch: Seeds(tickets[some], neighbours.take_rows(some), rows.layers[some])
        for batch, some in split(states[order], indptr).items()
    }
    return Out(send=mail, report=len(states))


def post_sets(members: Csr, batch: int) -> Out:
    """Send a batch some sets of nodes as its seeds. Their searches choose the layers."""
    n_sets = members.n_rows
    return Out(send={batch: Seeds(np.arange(n_sets), members, np.zeros(n_sets, np.int32))})


def without_small_parts(sets: Csr, n_nodes: int) -> Csr:
    """Return the sets that hold nodes of a far smaller and better set, less those nodes.

    `sets` come best first. A growing set can swallow an unrelated dense group, which no single move
    would then remove. If the nodes do belong, a search takes them back.
    """
    owners, sizes = sets.row_of_entries(), np.diff(sets.indptr)
    best = np.full(n_nodes, sets.n_rows, np.int32)
    np.minimum.at(best, sets.indices, owners)
    kept = tuning.FAR_SMALLER * sizes[best[sets.indices]] > sizes[owners]
    trimmed = lists(offsets(kept)[sets.indptr], sets.indices[kept])
    left = np.diff(trimmed.indptr)
    return trimmed.take_rows(np.flatnonzero((left < sizes) & (left > 1)))


def trim_neighbourhoods(rows: NodeArcs, covered: Flags) -> NodeArcs:
    """Keep, for each node outside the communities, its neighbours outside, if they are outnumbered.

    The whole neighbourhood leads to the large communities, however dense the node's own may be.
    """
    indptr, is_free = rows.arcs.indptr, ~covered[rows.arcs.indices]
    degrees, n_free = np.diff(indptr), np.diff(offsets(is_free)[indptr])
    useful = (n_free >= tuning.SMALLEST_REMAINDER) & (2 * n_free <= degrees)
    useful &= ~covered[rows.node_of_states()]
    neighbours = rows.arcs.indices[is_free & np.repeat(useful, degrees)]
    return rows._replace(arcs=lists(offsets(n_free * useful), neighbours))


def first_searches(inbox: dict[int, Seeds]) -> Searches:
    """Start a search from each distinct seed, in the layer that it came from."""
    _, firsts = np.unique(join((s.tickets for s in inbox.values()), np.int64), return_index=True)
    members = stack_rows([s.members for s in inbox.values()] or [empty_csr(0)])
    layers, n = join((s.layers for s in inbox.values()), np.int32), len(firsts)
    return Searches(
        members.take_rows(firsts),
        lists(np.arange(n + 1), layers[firsts]),
        empty_csr(n),
        np.full(n, FRESH, np.int32),
    )


@lean
def _hash_rows(arcs: Csr, seed: int, tickets: Longs) -> None:
    for state in range(len(tickets)):
        bits = np.uint64(0)
        for arc in range(arcs.indptr[state], arcs.indptr[state + 1]):
            bits ^= random_bits(seed, arcs.indices[arc])
        is_seed = arcs.indptr[state + 1] - arcs.indptr[state] >= 2
        tickets[state] = np.int64(bits >> np.uint64(2)) if is_seed else -1
