"""What the kernels of both objectives share: the labelling, the rule of a sweep, and its notes.

A graph has *rows*: the state nodes of a network, or the clusters of a coarse graph. A *unit* is
what moves: one row or, if the rule says `together`, all rows of one node that share a label.
"""

from typing import Any, NamedTuple

import numpy as np

from bigmlcd.blocks.streamed import ArcBlock
from bigmlcd.kernels.arrays import Array, Flags, Floats, Ints, Longs
from bigmlcd.kernels.jit import inline, prefetch
from bigmlcd.kernels.randomness import uniform
from bigmlcd.kernels.tally import Tally, add, make_tally, slot_of
from bigmlcd.methods.multilevel.labels import count_labels
from bigmlcd.methods.multilevel.limits import FEWEST_SPARES, LABELS_PER_SPARE, WAKING_REACH

#: What a visit does: choose moves, list each unit's links, or sum its flow to other labels.
MOVING, LISTING, MEASURING = 0, 1, 2
#: In place of a label: the unit stays where it is, or it leaves for a label of its own.
STAYS, LEAVES = -2, -1
#: How many moves ahead the driver starts to load a label's totals, and how many nodes a visit does.
MOVES_AHEAD, _NODES_AHEAD = 8, 2


class Rule(NamedTuple):
    """How one sweep goes."""

    mode: int = MOVING
    together: bool = False
    #: Only a unit that has its label to itself may move, as in refinement.
    lone_only: bool = False
    #: It moves to its best neighbour even at a loss.
    forced: bool = False
    #: Visit every unit, and not only those with a neighbour that has just moved.
    everyone: bool = True
    #: Make each move at once. Otherwise the driver makes them, after the round.
    at_once: bool = False
    #: Choose among the moves that gain at random, in proportion to their gain.
    randomised: bool = False
    seed: int = 0
    #: Each label gets a random bonus up to this, the same for all nodes. Where many labels tie,
    #: the nodes then agree on one, and communities form in a few sweeps.
    bonus: float = 0.0
    #: Unless 0, a unit that has just moved tosses a coin of this seed before it moves again. Two
    #: neighbours of one round would otherwise trade labels for ever.
    coin: int = 0


class Labelling(NamedTuple):
    labels: Ints
    #: How many labels there are, unused ones included.
    n_labels: int
    #: The rows that have each label.
    sizes: Ints
    #: Each label's home, which no row may leave; empty if all have the same.
    homes: Ints
    #: The rows that may not move; empty if all may.
    frozen: Flags
    #: A bit for each row: whether it moved in this sweep or the last, and in this one.
    stirred: Array
    moved: Array
    #: Where the search for an unused label goes on.
    spare: Longs


class Moves(NamedTuple):
    """Proposed moves, with the sums of weights from which the driver checks each one's gain."""

    nodes: Ints
    #: The unit's first row.
    rows: Ints
    labels: Ints
    sums: Array


class Links(NamedTuple):
    """Sparse rows of weights to labels. Row i belongs to the label `owners[i]`."""

    owners: Ints
    indptr: Longs
    indices: Ints
    weights: Floats


class Notes(NamedTuple):
    """The room in which a kernel writes what its mode asks for."""

    moves: Moves
    links: Links


class Node(NamedTuple):
    """The node being visited."""

    number: Any
    #: Its rows' global numbers, from `first` to `stop`.
    first: Any
    stop: Any
    #: Add this to a global row number for the row's number in the block.
    shift: int


class Copies(NamedTuple):
    """The labels of one node's rows. They change as moves are proposed, before any is made."""

    labels: Ints
    #: By label: an amount that the objective chooses, and the first row, by the label's slot.
    tally: Tally
    firsts: Ints
    is_awake: Flags


def make_labelling(labels: Ints, homes: Ints | None, frozen: Flags | None) -> Labelling:
    """Copy labels that are numbered from 0. `homes` is by row."""
    n_used = int(labels.max()) + 1
    n_labels = min(n_used + n_used // LABELS_PER_SPARE + FEWEST_SPARES, max(len(labels), n_used))
    by_label = np.zeros(0 if homes is None else n_labels, np.int32)
    if homes is not None:
        by_label[labels] = homes
    stirred, moved = np.zeros((2, len(labels) // 8 + 1), np.uint8)
    frozen = np.zeros(0, np.bool_) if frozen is None else frozen
    sizes, spare = count_labels(labels, n_labels), np.array([n_used % n_labels])
    return Labelling(labels.copy(), n_labels, sizes, by_label, frozen, stirred, moved, spare)


def read_only_labelling(labels: Ints, n_labels: int) -> Labelling:
    """Wrap labels for a visit that moves nothing."""
    none, bits = np.zeros(0, np.int32), np.zeros(0, np.uint8)
    flags, spare = np.zeros(0, np.bool_), np.zeros(1, np.int64)
    return Labelling(labels, n_labels, none, none, flags, bits, bits, spare)


def make_notes(mode: int, n_rows: int, n_sums: int, n_links: int) -> Notes:
    n_moves, n_units = (n_rows, 0) if mode == MOVING else (0, n_rows)
    n_links = {MOVING: 0, LISTING: n_links, MEASURING: n_rows}[mode]
    nodes, rows, labels = np.empty((3, n_moves), np.int32)
    moves = Moves(nodes, rows, labels, np.empty((n_moves, n_sums), np.float32))
    owners, indptr = np.empty(n_units, np.int32), np.zeros(n_units + 1, np.int64)
    return Notes(moves, Links(owners, indptr, np.empty(n_links, np.int32), np.empty(n_links)))


def make_copies(most_rows: int) -> Copies:
    # Each row can bring one label, and move to another.
    tally = make_tally(2 * most_rows)
    labels, is_awake = np.empty(most_rows, np.int32), np.ones(most_rows, np.bool_)
    return Copies(labels, tally, np.empty_like(tally.used), is_awake)


def end_sweep(state: Any) -> None:
    """Forget the moves of the sweep before this one."""
    state.labelling.stirred[:] = state.labelling.moved
    state.labelling.moved[:] = 0


@inline
def open_node(block: ArcBlock, node_ptr: Ints, place: Any) -> Node:
    number = np.int64(block.nodes[place])
    first = np.int64(node_ptr[number])
    return Node(number, first, np.int64(node_ptr[number + 1]), block.row_ptr[place] - first)


@inline
def rows_ahead(block: ArcBlock, node_ptr: Ints, places: Ints, k: Any) -> tuple[Any, Any]:
    """Return the first rows of two nodes that are visited soon after number k: a later one, whose
    values are worth asking for, and a nearer one, whose values have arrived.

    A round skips most nodes, so the processor cannot guess which rows come next.
    """
    last, last_row = len(places) - 1, node_ptr[len(node_ptr) - 1] - 1
    prefetch(node_ptr, block.nodes[places[min(k + 3 * _NODES_AHEAD, last)]])
    later = node_ptr[np.uint32(block.nodes[places[min(k + 2 * _NODES_AHEAD, last)]])]
    nearer = node_ptr[np.uint32(block.nodes[places[min(k + _NODES_AHEAD, last)]])]
    return np.int64(later), np.uint32(min(nearer, last_row))


@inline
def run_of(block: ArcBlock, node: Node, row: Any, run: Any, n_runs: int) -> Any:
    """Return the range of one run of a row's arcs."""
    at = np.uint64((row + node.shift) * n_runs + run)
    return range(np.uint64(block.indptr[at]), np.uint64(block.indptr[at + np.uint64(1)]))


@inline
def count_arcs(block: ArcBlock, node: Node, start: Any, stop: Any, n_runs: int) -> Any:
    return block.indptr[(stop + node.shift) * n_runs] - block.indptr[(start + node.shift) * n_runs]


@inline
def weight_of(block: ArcBlock, arc: Any) -> Any:
    return block.weights[arc] if len(block.weights) else 1.0


@inline
def is_own(node: Node, row: Any) -> Any:
    return np.uint64(row - node.first) < np.uint64(node.stop - node.first)


@inline
def _is_stirred(labelling: Labelling, row: Any) -> Any:
    return labelling.stirred[np.uint32(row) >> np.uint32(3)] >> (row & 7) & 1


@inline
def _stir(labelling: Labelling, row: Any) -> None:
    labelling.stirred[row >> 3] |= 1 << (row & 7)
    labelling.moved[row >> 3] |= 1 << (row & 7)


@inline
def wake(block: ArcBlock, labelling: Labelling, node: Node, n_runs: int, copies: Copies) -> bool:
    """Flag the node's rows whose neighbours have lately moved elsewhere; say if there are any."""
    labels, any_awake = labelling.labels, False
    for row in range(node.first, node.stop):
        is_awake = copies.is_awake[row - node.first] = False
        if len(labelling.frozen) and labelling.frozen[row]:
            continue
        near = range(max(row - WAKING_REACH, node.first), min(row + WAKING_REACH + 1, node.stop))
        for other in near:
            is_awake |= _is_stirred(labelling, other) and labels[other] != labels[row]
        start = block.indptr[(row + node.shift) * n_runs]
        arcs = block.indices[start : block.indptr[(row + node.shift + 1) * n_runs]]
        for other in arcs:
            if _is_stirred(labelling, other) and labels[np.uint32(other)] != labels[row]:
                is_awake = True
                break
        if is_awake:
            for other in arcs:
                prefetch(labels, other)
        copies.is_awake[row - node.first] = is_awake
        any_awake |= is_awake
    return any_awake


@inline
def add_copy(copies: Copies, count: int, node: Node, row: Any, label: Any, amount: Any) -> int:
    """Record a row's label, and return how many distinct ones the node has had."""
    copies.labels[row - node.first] = label
    new_count = add(copies.tally, count, label, amount)
    if new_count > count:
        copies.firsts[copies.tally.used[count]] = row
    return new_count


@inline
def unit_rows(copies: Copies, node: Node, rule: Rule, number: Any) -> tuple[int, int]:
    """Return a range that holds one unit's rows: those in it with the label of the first."""
    if rule.together:
        return np.int64(copies.firsts[copies.tally.used[number]]), node.stop  # type: ignore
    return node.first + number, node.first + number + 1


@inline
def may_move(
    labelling: Labelling, copies: Copies, node: Node, rule: Rule, start: int, stop: int
) -> int:
    """Return the number of rows in a unit that is due for a visit, and else 0."""
    own, size, is_awake = labelling.labels[start], 0, rule.everyone
    for row in range(start, stop):
        if labelling.labels[row] == own:
            if len(labelling.frozen) and labelling.frozen[row]:
                return 0
            size, is_awake = size + 1, is_awake | copies.is_awake[row - node.first]
    return size if is_awake and not (rule.lone_only and labelling.sizes[own] > size) else 0


@inline
def is_open(labelling: Labelling, own: Any, label: Any) -> Any:
    """Say whether a unit may move from one label to another."""
    homes = labelling.homes
    return label != own and (len(homes) == 0 or homes[label] == homes[own])


@inline
def wins_tie(rule: Rule, label: Any, best: Any) -> Any:
    """Break a tie in a way that does not depend on the order of the arcs."""
    return best >= 0 and uniform(rule.seed, label) > uniform(rule.seed, best)


@inline
def note_move(moves: Moves, k: int, node: Node, row: Any, label: Any) -> None:
    moves.nodes[k], moves.rows[k], moves.labels[k] = node.number, row, label


@inline
def admit(labelling: Labelling, rule: Rule, start: Any, stop: Any, wish: Any) -> int:
    """Return the label that a proposed move may still take, or `STAYS`."""
    if rule.coin and _is_stirred(labelling, start) and uniform(rule.coin, start) < 0.5:
        _stir(labelling, start)  # So that it is asked again.
        return STAYS
    sizes, own, size = labelling.sizes, labelling.labels[start], 0
    for row in range(start, stop):
        size += labelling.labels[row] == own
    if wish >= 0:
        is_lone = sizes[own] == size or not rule.lone_only
        return wish if is_lone and sizes[wish] > 0 and is_open(labelling, own, wish) else STAYS
    for _ in range(min(len(sizes), FEWEST_SPARES) if sizes[own] > size else 0):
        label = labelling.spare[0]
        if sizes[label] == 0:
            if len(labelling.homes):
                labelling.homes[label] = labelling.homes[own]
            return label  # type: ignore[no-any-return]
        labelling.spare[0] = label + 1 if label + 1 < len(sizes) else 0
    return STAYS


@inline
def relabel(labelling: Labelling, row: Any, label: Any) -> None:
    labelling.sizes[labelling.labels[row]] -= 1
    labelling.sizes[label] += 1
    labelling.labels[row] = label
    _stir(labelling, row)


@inline
def list_links(links: Links, k: int, tally: Tally, count: int, own: Any, quantum: float) -> bool:
    """Write a unit's weight to other labels as row k. Return False if there is no room.

    Weights are rounded to multiples of `quantum`, so that their sums are exact in any order.
    """
    end = links.indptr[k]
    if end + count > len(links.indices):
        return False
    for i in range(count):
        slot = np.uint32(tally.used[i])
        links.indices[end] = tally.labels[slot]
        links.weights[end] = np.rint(tally.sums[slot] * (1 / quantum)) * quantum
        end += (tally.labels[slot] != own) & (links.weights[end] != 0)
    links.owners[k], links.indptr[k + 1] = own, end
    return True


@inline
def sum_at(tally: Tally, label: Any) -> Any:
    return tally.sums[slot_of(tally, label)]
