"""Local moves for modularity.

Moving a unit from community a to b raises 2μQ by 2 (g_b − g_a), where g_c is the unit's weight
to the other rows of c, coupling included, less what the null model expects.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from bigmlcd.blocks.streamed import AHEAD, ArcBlock
from bigmlcd.kernels.arrays import Ints
from bigmlcd.kernels.jit import inline, lean, prefetch
from bigmlcd.kernels.randomness import random_bits, uniform
from bigmlcd.kernels.tally import Tally, add, clear, make_tally, narrowed
from bigmlcd.methods.leiden.limits import MOST_COUPLED_UNITS, ROUNDING
from bigmlcd.methods.leiden.volumes import (
    Rows,
    Terms,
    VolumeTable,
    add_row,
    expected_link,
    least_expected,
    load_label,
    load_row,
)
from bigmlcd.methods.multilevel.level import Sizes, Visited, run_kernel
from bigmlcd.methods.multilevel.moves import (
    LEAVES,
    LISTING,
    MOVES_AHEAD,
    STAYS,
    Copies,
    Labelling,
    Moves,
    Node,
    Notes,
    Rule,
    add_copy,
    admit,
    count_arcs,
    is_open,
    is_own,
    list_links,
    make_copies,
    may_move,
    note_move,
    open_node,
    relabel,
    rows_ahead,
    run_of,
    sum_at,
    unit_rows,
    wake,
    weight_of,
    wins_tie,
)


class Communities(NamedTuple):
    labelling: Labelling
    table: VolumeTable


class _Work(NamedTuple):
    links: Tally
    copies: Copies
    #: The row that the node has in each layer, or -1.
    row_in: Ints


def visit(
    block: ArcBlock, places: Ints, rows: Rows, terms: Terms, state: Any, rule: Rule, sizes: Sizes
) -> Visited:
    """Visit some nodes of a block, as the rule says."""
    links = make_tally(min(sizes.most_arcs + 2 * sizes.most_rows, state.labelling.n_labels))
    work = _Work(links, make_copies(sizes.most_rows), no_rows(terms))

    def kernel(notes: Notes) -> tuple[int, float]:
        return _visit(block, places, rows, terms, state, rule, work, notes)

    return run_kernel(kernel, block, places, rule, 1)


def commit(state: Communities, rows: Rows, terms: Terms, moves: Moves, rule: Rule) -> float:
    return _commit(state, rows, terms, moves, rule, 0, len(moves.rows))


def no_rows(terms: Terms) -> Ints:
    return np.full(len(terms.null), -1, np.int32)


@inline
def layer_of(rows: Rows, row: Any) -> Any:
    """Return the row of `Terms.factors` that applies. A coarse graph has only one."""
    return 0 if len(rows.cell_ptr) else np.int64(rows.layers[row])


@inline
def list_layers(rows: Rows, terms: Terms, node: Node, row_in: Ints, is_present: bool) -> None:
    """Enter a node's rows by layer, or take them out again, if layers are coupled by a matrix."""
    for row in range(node.first, node.stop if len(terms.matrix.indices) else 0):
        row_in[rows.layers[row]] = row if is_present else -1


@inline
def _sum_links(
    block: ArcBlock,
    rows: Rows,
    terms: Terms,
    labels: Ints,
    work: _Work,
    tally: Tally,
    node: Node,
    start: int,
    stop: int,
) -> int:
    """Sum a unit's weight to each label, by edges and by a matrix of couplings."""
    own, count, last = labels[start], 0, np.uint64(len(block.indices) - 1)
    n_runs, mine, matrix = terms.factors.shape[1], work.copies.labels, terms.matrix
    for row in range(start, stop):
        if labels[row] != own:
            continue
        layer = layer_of(rows, row)
        for run in range(n_runs):
            plus, minus = terms.factors[layer, run, 0], terms.factors[layer, run, 1]
            if not (plus or minus):
                continue
            for arc in run_of(block, node, row, run, n_runs):
                prefetch(labels, block.indices[min(arc + np.uint64(AHEAD), last)])
                other, weight = block.indices[arc], weight_of(block, arc)
                label = labels[np.uint32(other)]
                if is_own(node, other):
                    if start <= other < stop and label == own:
                        continue
                    label = mine[other - node.first]
                count = add(tally, count, label, weight * (plus if weight > 0 else minus))
        if len(matrix.indices):
            for cell in range(matrix.indptr[layer], matrix.indptr[layer + 1]):
                other = work.row_in[matrix.indices[cell]]
                if other >= 0 and not (start <= other < stop and labels[other] == own):
                    count = add(tally, count, mine[other - node.first], matrix.weights[cell])
    return count


@inline
def _add_copies(
    copies: Tally, n_copies: int, tally: Tally, count: int, own: Any, size: int, omega: float
) -> int:
    """Add the categorical coupling from a unit of `size` rows to the node's other rows."""
    for slot in copies.used[:n_copies]:
        others = copies.sums[slot] - size * (copies.labels[slot] == own)
        if others > 0:
            count = add(tally, count, copies.labels[slot], omega * size * others)
    return count


@inline
def _add_ring(
    copies: Tally, n_copies: int, tally: Tally, count: int, number: int, omega: float
) -> int:
    """Like `_add_copies`, for a node in very many clusters: couple each to its nearest few only,
    and more strongly. The coarse graph is then approximate, but does not grow with layers²."""
    omega *= copies.sums[copies.used[number]] * (n_copies - 1) / MOST_COUPLED_UNITS
    for step in range(-MOST_COUPLED_UNITS // 2, MOST_COUPLED_UNITS // 2 + 1):
        slot = copies.used[(number + step) % n_copies]
        count = add(tally, count, copies.labels[slot], omega * copies.sums[slot])
    return count


@inline
def _bonus(rule: Rule, label: Any) -> Any:
    return rule.bonus * uniform(rule.seed, label)


@inline
def _choose(
    state: Communities,
    rows: Rows,
    terms: Terms,
    rule: Rule,
    tally: Tally,
    count: int,
    start: int,
    stop: int,
    size: int,
) -> int:
    """Return the label that a unit should take, `LEAVES` or `STAYS`."""
    labelling, table = state
    labels, own = labelling.labels, labelling.labels[start]
    # The heaviest link goes first: it nearly always wins, and the others then need no look-up.
    heaviest, top = -np.inf, 0
    for i in range(count):
        slot = np.uint32(tally.used[i])
        if rule.bonus:
            tally.sums[slot] += _bonus(rule, tally.labels[slot])
        top = i if tally.sums[slot] > heaviest else top
        heaviest = max(heaviest, tally.sums[slot])
    tally.used[0], tally.used[top] = tally.used[top], tally.used[0]
    load_label(table, tally.labels[tally.used[0]] if count else own)
    link = sum_at(tally, own) or _bonus(rule, own)
    expected = expected_link(table, rows, terms, labels, start, stop, own)
    best, bar = STAYS, link - expected + ROUNDING * (abs(link) + abs(expected))
    if rule.forced:
        bar = -np.inf
    elif bar < 0 and labelling.sizes[own] > size:
        best, bar = LEAVES, 0.0
    least = least_expected(table, rows, terms, labels, start, stop)
    highest, stream = 0.0 if rule.randomised else bar, random_bits(rule.seed, start)
    for i in range(count):
        slot = np.uint32(tally.used[i])
        label, gain = tally.labels[slot], tally.sums[slot]
        if gain - least < (bar if rule.randomised else highest):
            continue
        if is_open(labelling, own, label):
            gain -= expected_link(table, rows, terms, labels, start, stop, label)
            if rule.randomised:  # A race of exponential clocks, whose rates are the gains.
                gain = (bar - gain) / math.log(uniform(stream, label))
            if gain > highest or (gain == highest and wins_tie(rule, label, best)):
                best, highest = label, gain
        # While labels spread, many links tie, and their look-ups would miss the cache one by one.
        for rival in tally.used[1 : count if i == 0 and rule.bonus else 1]:
            if tally.sums[rival] >= highest:
                load_label(table, tally.labels[rival])
    return best


@inline
def _load_ahead(state: Communities, rows: Rows, later: Any, nearer: Any) -> None:
    """Start to load the values of one row, and the totals of another's community."""
    labelling = state.labelling
    prefetch(labelling.labels, later)
    load_row(rows, later)
    load_label(state.table, labelling.labels[nearer])
    prefetch(labelling.sizes, labelling.labels[nearer])


@lean
def _commit(
    state: Communities, rows: Rows, terms: Terms, moves: Moves, rule: Rule, first: int, end: int
) -> float:
    """Make those of some moves that gain at the volumes of now. Return the rise of 2μQ."""
    labelling, table = state
    labels, rise = labelling.labels, 0.0
    for k in range(first, end):
        if k + 2 * MOVES_AHEAD < end:
            _load_ahead(state, rows, moves.rows[k + 2 * MOVES_AHEAD], moves.rows[k + MOVES_AHEAD])
            prefetch(rows.node_ptr, moves.nodes[k + MOVES_AHEAD])
            load_label(table, moves.labels[k + MOVES_AHEAD])
            prefetch(labelling.sizes, moves.labels[k + MOVES_AHEAD])
        start = np.int64(moves.rows[k])
        stop = np.int64(rows.node_ptr[moves.nodes[k] + 1]) if rule.together else start + 1
        old, new = labels[start], admit(labelling, rule, start, stop, moves.labels[k])
        if new == STAYS:
            continue
        gain = np.float64(moves.sums[k, 0])
        for side in range(2):
            expected = expected_link(table, rows, terms, labels, start, stop, new if side else old)
            gain += -expected if side else expected
        if gain <= 0 and not (rule.forced or rule.at_once):
            continue
        for row in range(start, stop):
            if labels[row] == old:
                for side in range(2):
                    add_row(table, rows, row, new if side else old, 2.0 * side - 1)
                relabel(labelling, row, new)
        rise += 2 * gain
    return rise


@lean
def _visit(
    block: ArcBlock,
    places: Ints,
    rows: Rows,
    terms: Terms,
    state: Communities,
    rule: Rule,
    work: _Work,
    notes: Notes,
) -> tuple[int, float]:
    """Return how many notes were written, or -1 for too little room, and the rise of 2μQ."""
    labelling, copies, n_runs = state.labelling, work.copies, terms.factors.shape[1]
    labels, n_notes, rise = labelling.labels, 0, 0.0
    for k in range(len(places)):
        later, nearer = rows_ahead(block, rows.node_ptr, places, k)
        _load_ahead(state, rows, later, nearer)
        node = open_node(block, rows.node_ptr, places[k])
        if not rule.everyone and not wake(block, labelling, node, n_runs, copies):
            continue
        n_copies = 0
        for row in range(node.first, node.stop):
            n_copies = add_copy(copies, n_copies, node, row, labels[row], 1.0)
        list_layers(rows, terms, node, work.row_in, True)
        for number in range(n_copies if rule.together else node.stop - node.first):
            start, stop = unit_rows(copies, node, rule, number)
            size = may_move(labelling, copies, node, rule, start, stop)
            if not size:
                continue
            own, n_arcs = labels[start], count_arcs(block, node, start, stop, n_runs)
            tally = narrowed(work.links, n_arcs + 2 * (node.stop - node.first))
            count = _sum_links(block, rows, terms, labels, work, tally, node, start, stop)
            omega = terms.categorical
            if omega and rule.mode == LISTING and n_copies > MOST_COUPLED_UNITS + 1:
                count = _add_ring(copies.tally, n_copies, tally, count, number, omega)
            elif omega:
                count = _add_copies(copies.tally, n_copies, tally, count, own, size, omega)
            new = STAYS
            if rule.mode == LISTING:
                has_room = n_notes >= 0 and list_links(notes.links, n_notes, tally, count, own, 1.0)
                n_notes = n_notes + 1 if has_room else -1
            else:
                new = _choose(state, rows, terms, rule, tally, count, start, stop, size)
            if new > STAYS:
                note_move(notes.moves, n_notes, node, start, new)
                link = sum_at(tally, new) if new >= 0 else 0.0
                notes.moves.sums[n_notes, 0] = link - (sum_at(tally, own) or _bonus(rule, own))
                if rule.at_once:
                    rise += _commit(state, rows, terms, notes.moves, rule, n_notes, n_notes + 1)
                    new = labels[start]
                n_notes += 1
            clear(tally, count)
            if new > STAYS and rule.together:
                break  # The node's other units are no longer what they were.
            if new >= 0:
                add(copies.tally, n_copies, own, -1.0)
                n_copies = add_copy(copies, n_copies, node, start, new, 1.0)
        list_layers(rows, terms, node, work.row_in, False)
        clear(copies.tally, n_copies)
        if n_notes < 0:
            break
    return n_notes, rise
