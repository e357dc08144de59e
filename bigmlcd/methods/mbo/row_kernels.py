"""Sparse rows of AU, where U is one-hot: the kernels of the explicit step and of contraction."""

from typing import Any, NamedTuple

import numpy as np

from bigmlcd.kernels.arrays import Csr, Floats, Ints, Longs
from bigmlcd.kernels.jit import inline, lean, prefetch
from bigmlcd.kernels.randomness import random_bits
from bigmlcd.kernels.tally import Tally, add, clear, narrowed
from bigmlcd.methods.mbo.tuning import STEPS_IN_A_SWEEP

# How many arcs of the next row have their labels asked for ahead of time.
_MOST_AHEAD = 96


class LevelRows(NamedTuple):
    """The rows of a level from number `first` on. Columns are row numbers of the whole level."""

    first: int
    arcs: Csr
    #: Coupling that is written out as arcs.
    ties: Csr
    #: Each row's strength, by ascending layer.
    strengths: Csr
    #: The rows from `node_ptr[i]` to `node_ptr[i + 1]` are all joined by the weight `clique`.
    node_ptr: Longs
    clique: float


class Null(NamedTuple):
    """The null term: strength d in layer l loses `factors[l]` × d × `volumes[c, columns[l]]`."""

    volumes: Floats
    columns: Ints
    factors: Floats
    #: Scores within this share of a row's mean arc are a tie.
    tie_share: float


@lean
def list_due(rows: LevelRows, seed: int, step: int, due: Ints) -> int:
    """List the nodes whose turn is at this step of the sweep."""
    count = 0
    for node in range(len(rows.node_ptr) - 1):
        turn = random_bits(seed, rows.first + rows.node_ptr[node]) % np.uint64(STEPS_IN_A_SWEEP)
        due[count] = node
        count += (np.int64(turn) == step) & (rows.node_ptr[node] < rows.node_ptr[node + 1])
    return count


@lean
def threshold(
    rows: LevelRows, labels: Ints, null: Null, due: Ints, seed: int, room: Tally, own: Ints
) -> None:
    """Give each row i of the `due` nodes the label c with the largest Σ_{j ≠ i} M_ij U_jc.

    `own` is a copy of these rows' `labels`, which gets the result. A node's rows move in turn.
    """
    arcs, ties, node_ptr = rows.arcs, rows.ties, rows.node_ptr
    for place in range(len(due)):
        _look_ahead(rows, labels, due, place)
        start, stop = node_ptr[due[place]], node_ptr[due[place] + 1]
        for row in range(start, stop):
            n_arcs = arcs.indptr[row + 1] - arcs.indptr[row]
            n_arcs += ties.indptr[row + 1] - ties.indptr[row] + stop - start
            tally = narrowed(room, n_arcs)
            count = add(tally, 0, own[row], 0.0)
            for arc in range(arcs.indptr[row], arcs.indptr[row + 1]):
                if arcs.indices[arc] != rows.first + row:
                    weight = arcs.weights[arc] if len(arcs.weights) else 1.0
                    count = add(tally, count, labels[np.uint32(arcs.indices[arc])], weight)
            for arc in range(ties.indptr[row], ties.indptr[row + 1]):
                other = ties.indices[arc] - rows.first
                if other != row:
                    label = own[other] if start <= other < stop else labels[ties.indices[arc]]
                    count = add(tally, count, label, ties.weights[arc])
            if rows.clique:
                for other in range(start, stop):
                    if other != row:
                        count = add(tally, count, own[other], rows.clique)
            own[row] = _best_label(rows.strengths, row, null, tally, count, n_arcs, seed)
            clear(tally, count)


@lean
def sum_cells(
    rows: LevelRows,
    cells: Ints,
    members: Csr,
    nodes: Ints,
    done: int,
    tally: Tally,
    keys: Longs,
    weights: Floats,
) -> tuple[int, int]:
    """Write the weight from each cell of `members` to each other, under cell << 32 | other.

    It goes on from `done` until `keys` is full, and returns the cells done and the keys written.
    """
    arcs, ties, n_keys = rows.arcs, rows.ties, 0
    while done < len(members.indptr) - 1:
        count, cell = 0, np.int64(cells[rows.first + members.indices[members.indptr[done]]])
        for member in range(members.indptr[done], members.indptr[done + 1]):
            row = members.indices[member]
            for arc in range(arcs.indptr[row], arcs.indptr[row + 1]):
                weight = arcs.weights[arc] if len(arcs.weights) else 1.0
                count = add(tally, count, cells[arcs.indices[arc]], weight)
            for arc in range(ties.indptr[row], ties.indptr[row + 1]):
                count = add(tally, count, cells[ties.indices[arc]], ties.weights[arc])
            if rows.clique:
                for other in range(rows.node_ptr[nodes[row]], rows.node_ptr[nodes[row] + 1]):
                    if other != row:
                        count = add(tally, count, cells[rows.first + other], rows.clique)
        fits = n_keys + count <= len(keys)
        for entry in range(count if fits else 0):
            slot = tally.used[entry]
            keys[n_keys + entry] = cell << 32 | tally.labels[slot]
            weights[n_keys + entry] = tally.sums[slot]
        clear(tally, count)
        if not fits:
            break
        done, n_keys = done + 1, n_keys + count
    return done, n_keys


@inline
def _look_ahead(rows: LevelRows, labels: Ints, due: Ints, place: int) -> None:
    """Ask for the arcs of the node after next, and for the labels that the next one reads."""
    arcs, node_ptr, last = rows.arcs, rows.node_ptr, len(due) - 1
    node = due[min(place + 3, last)]
    first = arcs.indptr[node_ptr[node]]
    prefetch(rows.strengths.weights, rows.strengths.indptr[node_ptr[node]])
    for arc in range(first, min(arcs.indptr[node_ptr[node + 1]], first + _MOST_AHEAD) + 16, 16):
        prefetch(arcs.indices, arc)
    node = due[min(place + 1, last)]
    first = arcs.indptr[node_ptr[node]]
    for arc in range(first, min(arcs.indptr[node_ptr[node + 1]], first + _MOST_AHEAD)):
        prefetch(labels, arcs.indices[arc])


@inline
def _best_label(
    strengths: Csr, row: int, null: Null, tally: Tally, count: Any, n_arcs: Any, seed: int
) -> Any:
    """Return the winner. The tally's first entry is the row's present label."""
    total = 0.0
    for entry in range(count):
        total += tally.sums[tally.used[entry]]
    slack, best = null.tie_share * total / n_arcs, tally.labels[tally.used[0]]
    top = tally.sums[tally.used[0]] - _expected(strengths, row, null, best)
    top += _own_expected(strengths, row, null)
    for entry in range(count):
        slot = tally.used[entry]
        label, score = tally.labels[slot], tally.sums[slot]
        # The null term only lowers a score, so most labels need no look at their volumes.
        if entry == 0 or score < top - slack:
            continue
        wins_ties = random_bits(seed, label) > random_bits(seed, best)
        needed = top - slack if wins_ties else top + slack
        if score > needed:
            score -= _expected(strengths, row, null, label)
            if score > needed:
                best, top = label, score
    return best


@inline
def _expected(strengths: Csr, row: int, null: Null, label: Any) -> Any:
    total = 0.0
    for entry in range(strengths.indptr[row], strengths.indptr[row + 1]):
        layer = strengths.indices[entry]
        volume = null.volumes[label, null.columns[layer]]
        total += null.factors[layer] * strengths.weights[entry] * volume
    return total


@inline
def _own_expected(strengths: Csr, row: int, null: Null) -> Any:
    """Return the row's null term with itself: each column's factor × its strength squared."""
    total, before, column = 0.0, 0.0, -1
    for entry in range(strengths.indptr[row], strengths.indptr[row + 1]):
        layer, strength = strengths.indices[entry], strengths.weights[entry]
        before = before if null.columns[layer] == column else 0.0
        total += null.factors[layer] * strength * (2 * before + strength)
        before, column = before + strength, null.columns[layer]
    return total
