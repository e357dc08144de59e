"""The tasks of a search: a batch of searches asks blocks for rows, and climbs on what it gets."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from bigmlcd.engine.halo import split
from bigmlcd.engine.tasks import Out
from bigmlcd.kernels.arrays import (
    Array,
    Csr,
    Floats,
    Ints,
    Longs,
    empty_csr,
    join,
    number_keys,
    offsets,
    stack_rows,
)
from bigmlcd.methods.extraction import tuning
from bigmlcd.methods.extraction.climb import (
    FOUND,
    KNOWN,
    WAITING,
    Ends,
    Manner,
    Searches,
    climb_all,
)
from bigmlcd.methods.extraction.rows import NodeArcs, join_rows, lists
from bigmlcd.methods.extraction.score import WORK, make_tracker
from bigmlcd.methods.extraction.seeds import Seeds, first_searches


class Candidates(NamedTuple):
    """Local maxima of the score."""

    keys: Longs
    #: n √H.
    heights: Floats
    #: The weight of the edges within each.
    weights: Floats
    members: Csr
    layers: Csr

    def take(self, places: Array) -> "Candidates":
        sets = self.members.take_rows(places), self.layers.take_rows(places)
        return Candidates(self.keys[places], self.heights[places], self.weights[places], *sets)


def merge_candidates(parts: Iterable[Candidates]) -> Candidates:
    """Return the distinct candidates, best first."""
    parts = list(parts)
    merged = Candidates(
        join((part.keys for part in parts), np.int64),
        join((part.heights for part in parts), np.float64),
        join((part.weights for part in parts), np.float64),
        stack_rows([empty_csr(0), *(part.members for part in parts)]),
        stack_rows([empty_csr(0), *(part.layers for part in parts)]),
    )
    _, firsts = np.unique(merged.keys, return_index=True)
    return merged.take(firsts[np.argsort(-merged.heights[firsts], kind="stable")])


class Rules(NamedTuple):
    """What all batches of a wave of seeds share."""

    totals: Floats
    #: The keys of maxima that earlier waves found.
    known: Longs
    manner: Manner
    bounds: Longs
    #: How many nodes' rows a batch asks for at once, and how many a single search may need.
    batch_nodes: int
    most_nodes: int


class Queue(NamedTuple):
    """The first `n_asking` searches have asked for their rows."""

    searches: Searches
    n_asking: int


class Report(NamedTuple):
    found: Candidates
    counts: Counter[str]
    n_waiting: int = 0


def search_block(rows: NodeArcs, inbox: dict[int, Seeds], rules: Rules) -> Report:
    """Take seeds to their maxima in one turn, in a network that is a single block."""
    searches = first_searches(inbox)
    _, report = _climb(rows, searches, rules)
    report.counts["started"] = len(searches.stalls)
    return report


def start_batch(inbox: dict[int, Seeds], rules: Rules) -> Out:
    searches = first_searches(inbox)
    return _ask(
        searches, rules, Report(merge_candidates([]), Counter(started=len(searches.stalls)))
    )


def lend_rows(rows: NodeArcs, requests: dict[int, Ints]) -> Out:
    return Out(send={batch: rows.take(nodes - rows.nodes[0]) for batch, nodes in requests.items()})


def advance_batch(queue: Queue, lent: dict[int, NodeArcs], rules: Rules) -> Out:
    """Give the searches that asked for rows their turn, and ask for the next rows."""
    searches, n_asking = queue
    if not n_asking:
        return Out(queue, report=Report(merge_candidates([]), Counter()))
    rows, active = _renumber(join_rows(lent.values())), _take(searches, np.arange(n_asking))
    local = np.searchsorted(rows.nodes, active.members.indices)
    active = active._replace(members=lists(active.members.indptr, local))
    waiting, report = _climb(rows, active, rules)
    report.counts["work"] += len(rows.arcs.indices)
    rest = _take(searches, np.arange(n_asking, len(searches.stalls)))
    sets = (stack_rows(pair) for pair in zip(waiting[:3], rest[:3], strict=True))
    return _ask(Searches._make([*sets, np.r_[waiting.stalls, rest.stalls]]), rules, report)


def _take(searches: Searches, places: Array) -> Searches:
    sets = (column.take_rows(places) for column in searches[:3])
    return Searches._make([*sets, searches.stalls[places]])


def _ask(searches: Searches, rules: Rules, report: Report) -> Out:
    """Ask for the rows of as many searches as fit. Give up any that could not fit alone."""
    too_large = np.diff(searches.members.indptr + searches.wanted.indptr) > rules.most_nodes
    if too_large.any():
        report.counts["abandoned"] += int(too_large.sum())
        searches = _take(searches, np.flatnonzero(~too_large))
    members, wanted, n = searches.members, searches.wanted, len(searches.stalls)
    # Searches share many rows, so look at more of them than would fit if they shared none.
    n_seen = int(np.searchsorted(members.indptr + wanted.indptr, 16 * rules.batch_nodes))
    n_seen = min(n_seen, n)
    members, wanted = members.slice_rows(0, n_seen), wanted.slice_rows(0, n_seen)
    nodes, places = number_keys(np.r_[members.indices, wanted.indices])
    first_asker = np.full(len(nodes), n_seen, np.int32)
    np.minimum.at(first_asker, places, np.r_[members.row_of_entries(), wanted.row_of_entries()])
    n_needed = np.cumsum(np.bincount(first_asker, minlength=n_seen))
    n_asking = min(max(int(np.searchsorted(n_needed, rules.batch_nodes, "right")), 1), n)
    nodes = nodes[first_asker < n_asking]
    requests = split(nodes.astype(np.int32), np.searchsorted(nodes, rules.bounds))
    return Out(Queue(searches, n_asking), requests, report._replace(n_waiting=n))


def _renumber(rows: NodeArcs) -> NodeArcs:
    """Number the nodes and their neighbours from 0. A neighbour alone has no state nodes."""
    nodes, places = number_keys(np.concatenate([rows.nodes, rows.arcs.indices], dtype=np.int64))
    n_states = np.zeros(len(nodes), np.int64)
    n_states[places[: len(rows.nodes)]] = np.diff(rows.node_ptr)
    arcs = rows.arcs._replace(indices=places[len(rows.nodes) :])
    return rows._replace(nodes=nodes.astype(np.int32), node_ptr=offsets(n_states), arcs=arcs)


def _climb(rows: NodeArcs, searches: Searches, rules: Rules) -> tuple[Searches, Report]:
    """Give each search a turn. Return those that wait for more rows."""
    n, tracker = len(searches.stalls), make_tracker(len(rows.nodes), rules.totals)
    trail = np.full(tuning.TRAIL_SIZE, -1)
    trail[rules.known % tuning.TRAIL_SIZE] = rules.known
    ends = Ends(
        status=np.empty(n, np.int32),
        keys=np.empty(n, np.int64),
        heights=np.empty(n),
        weights=np.empty(n),
        stalls=np.empty(n, np.int32),
        lengths=np.zeros((n, 3), np.int64),
        items=np.empty(len(rows.nodes) + len(rules.totals) + 2**18, np.int32),
    )
    done, chunks = 0, []
    while done < n:
        done, fill = climb_all(rows, tracker, searches, trail, rules.manner, ends, done)
        chunks.append(ends.items[:fill].copy())
    items = lists(offsets(ends.lengths.ravel()), join(chunks, np.int32))

    def column(places: Array, which: int, are_nodes: bool = True) -> Csr:
        indptr, values, _ = items.take_rows(3 * places + which)
        return lists(indptr, rows.nodes[values] if are_nodes else values)

    top, on = np.flatnonzero(ends.status == FOUND), np.flatnonzero(ends.status == WAITING)
    sets = column(top, 0), column(top, 1, False)
    found = Candidates(ends.keys[top], ends.heights[top], ends.weights[top], *sets)
    waiting = Searches(column(on, 0), column(on, 1, False), column(on, 2), ends.stalls[on])
    counts = Counter(work=int(tracker.counts[WORK]), joined=int((ends.status == KNOWN).sum()))
    return waiting, Report(found, counts)
