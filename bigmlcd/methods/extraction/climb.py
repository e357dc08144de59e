"""Kernels that take searches uphill, as far as the rows at hand allow.

A node without state nodes in `rows` is one whose rows are elsewhere. It can add at most its links
to T, so a search knows which of them it must see before it can call its set a local maximum.
"""

import math
from typing import NamedTuple

from bigmlcd.kernels.arrays import Csr, Floats, Ints, Longs
from bigmlcd.kernels.jit import inline, lean
from bigmlcd.methods.extraction.rows import NodeArcs
from bigmlcd.methods.extraction.score import (
    BETTER,
    KEY,
    MEMBER,
    N_CHOSEN,
    N_NEAR,
    SIZE,
    WORK,
    Tracker,
    clear,
    rank_layers,
    root_of_pairs,
    set_layers,
    toggle,
    total_after,
    total_excess,
)
from bigmlcd.methods.extraction.tuning import FEWEST_WANTED, SEVERAL_MOVES_FROM

# How a search ends its turn.
FOUND, WAITING, KNOWN, BARREN = range(4)
#: The `stalls` of a search that has not begun.
FRESH = -1


class Searches(NamedTuple):
    members: Csr
    layers: Csr
    #: The other nodes whose rows each search needs next.
    wanted: Csr
    #: How many turns each has had without a move.
    stalls: Ints


class Manner(NamedTuple):
    #: Whether to follow a seed that has no excess in any layer.
    thorough: bool
    #: Whether a search stays in the layer of its seed.
    pinned: bool


class Ends(NamedTuple):
    """Where each search stands after its turn."""

    status: Ints
    keys: Longs
    #: n √H.
    heights: Floats
    #: The weight of the edges within B, over L.
    weights: Floats
    stalls: Ints
    #: The lengths of its members, layers and wanted nodes, which follow each other in `items`.
    lengths: Longs
    items: Ints


@lean
def climb_all(
    rows: NodeArcs,
    tracker: Tracker,
    searches: Searches,
    trail: Longs,
    manner: Manner,
    ends: Ends,
    i: int,
) -> tuple[int, int]:
    """Give searches a turn from the i-th on, until `ends.items` is full. Return (i, fill).

    `trail` is a cache of the keys of sets that have been passed.
    """
    members, layers, fill = searches.members, searches.layers, 0
    while i < len(searches.stalls) and fill + len(rows.nodes) + len(tracker.excess) <= len(
        ends.items
    ):
        for entry in range(members.indptr[i], members.indptr[i + 1]):
            toggle(rows, tracker, members.indices[entry])
        n_best, _ = rank_layers(tracker)
        status, stalls, n_hopeful = BARREN, searches.stalls[i], 0
        if n_best or manner.thorough or stalls != FRESH:
            given = layers.indices[layers.indptr[i] : layers.indptr[i + 1]]
            set_layers(
                rows, tracker, given if manner.pinned or not n_best else tracker.ranked[:n_best]
            )
            start = tracker.counts[KEY]
            # A seed that cannot see its neighbours could only shrink.
            is_blind = stalls == FRESH and _gather_hopeful(rows, tracker) > 0
            status = WAITING if is_blind else _climb(rows, tracker, trail, manner.pinned)
            stalls = max(stalls + (tracker.counts[KEY] == start), 0)
        if status != KNOWN and status != BARREN:
            n_hopeful = _gather_hopeful(rows, tracker)
            status = WAITING if n_hopeful else FOUND if total_excess(tracker) > 0 else BARREN
        ends.status[i], ends.stalls[i] = status, stalls
        if status in (FOUND, WAITING):
            fill = _record(tracker, n_hopeful, ends, i, fill)
        clear(tracker)
        i += 1
    return i, fill


@lean
def _climb(rows: NodeArcs, tracker: Tracker, trail: Longs, pinned: bool) -> int:
    """Alternate a move of nodes and a layer search until neither gains."""
    counts = tracker.counts
    while trail[counts[KEY] & (len(trail) - 1)] != counts[KEY]:
        trail[counts[KEY] & (len(trail) - 1)] = counts[KEY]
        if not _move_nodes(rows, tracker):
            return FOUND
        if not pinned:
            n_best, best = rank_layers(tracker)
            if best > BETTER * total_excess(tracker) / math.sqrt(counts[N_CHOSEN]):
                set_layers(rows, tracker, tracker.ranked[:n_best])
    return KNOWN


@inline
def _is_held(rows: NodeArcs, node: int) -> bool:
    return bool(rows.node_ptr[node] < rows.node_ptr[node + 1])


@lean
def _move_nodes(rows: NodeArcs, tracker: Tracker) -> bool:
    """Take the best move, if any gains. A large set also takes some that gain half as much."""
    counts, total = tracker.counts, total_excess(tracker)
    size, n_near = counts[SIZE], counts[N_NEAR]
    larger, smaller = root_of_pairs(size + 1), root_of_pairs(size - 1)
    now = total / root_of_pairs(size)
    share = 0.5 if size >= SEVERAL_MOVES_FROM else 1.0
    best = floor = BETTER * now
    best_node = -1
    for i in range(n_near):
        node, value = tracker.near[i], 0.0
        if tracker.marks[node] == MEMBER:
            if size > 2:
                value = total_after(rows, tracker, node, total, floor * smaller) / smaller
        elif total + tracker.links[node] > floor * larger and _is_held(rows, node):
            value = total_after(rows, tracker, node, total, floor * larger) / larger
        tracker.values[i] = value
        if value > best:
            best, best_node = value, node
            floor = max(now + share * (best - now), BETTER * now)
    counts[WORK] += n_near
    if best_node < 0:
        return False
    toggle(rows, tracker, best_node)
    n_left = size // 4 if size >= SEVERAL_MOVES_FROM else 0
    for i in range(n_near if n_left else 0):
        node = tracker.near[i]
        if tracker.values[i] >= floor and node != best_node:
            total, size = total_excess(tracker), counts[SIZE]
            after = root_of_pairs(size - 1 if tracker.marks[node] == MEMBER else size + 1)
            needed = (total / root_of_pairs(size) + (floor - now) / 2) * after
            if total_after(rows, tracker, node, total, needed) > needed:
                toggle(rows, tracker, node)
                n_left -= 1
                if not n_left:
                    break
    return True


@lean
def _gather_hopeful(rows: NodeArcs, tracker: Tracker) -> int:
    """Bring to the head of `near` the outsiders whose links alone would gain, and count them.

    Return 0 if the rows of all are at hand.
    """
    size, total, near = tracker.counts[SIZE], total_excess(tracker), tracker.near
    needed = BETTER * total / root_of_pairs(size) * root_of_pairs(size + 1)
    count, all_held = 0, True
    for i in range(tracker.counts[N_NEAR]):
        node = near[i]
        if tracker.marks[node] != MEMBER and total + tracker.links[node] > needed:
            near[i], near[count] = near[count], node
            count += 1
            all_held = all_held and _is_held(rows, node)
    return 0 if all_held else count


@lean
def _select_most_linked(near: Ints, links: Floats, n_best: int) -> None:
    """Bring the `n_best` nodes with the most links to the head, by quickselect."""
    low, high = 0, len(near)
    while low < n_best < high:
        pivot, above, i, below = links[near[(low + high) // 2]], low, low, high
        while i < below:
            node = near[i]
            if links[node] < pivot:
                below -= 1
                near[i], near[below] = near[below], node
                continue
            if links[node] > pivot:
                near[i], near[above] = near[above], node
                above += 1
            i += 1
        low, high = (low, above) if n_best <= above else (below, high)


@lean
def _record(tracker: Tracker, n_hopeful: int, ends: Ends, i: int, fill: int) -> int:
    counts, near = tracker.counts, tracker.near
    size, n_chosen = counts[SIZE], counts[N_CHOSEN]
    # A set may double in a turn. One that stalls looks further each time, and so comes to an end.
    n_wanted = min(n_hopeful, max(size, FEWEST_WANTED) << 2 * min(ends.stalls[i], 15))
    _select_most_linked(near[:n_hopeful], tracker.links, n_wanted)
    ends.keys[i] = counts[KEY]
    ends.heights[i] = total_excess(tracker) / root_of_pairs(size) / math.sqrt(n_chosen)
    ends.lengths[i, 0], ends.lengths[i, 1], ends.lengths[i, 2] = size, n_chosen, n_wanted
    ends.weights[i] = 0.0
    for k in range(counts[N_NEAR]):
        if tracker.marks[near[k]] == MEMBER:
            ends.weights[i] += tracker.links[near[k]] / 2
            ends.items[fill] = near[k]
            fill += 1
    for k in range(n_chosen):
        ends.items[fill + k] = tracker.chosen[k]
    for k in range(n_wanted):
        ends.items[fill + n_chosen + k] = near[k]
    return int(fill + n_chosen + n_wanted)
