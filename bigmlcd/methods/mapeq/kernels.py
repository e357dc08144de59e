"""Local moves that shorten the code.

With f(x) = x log₂ x, the modules inside one *home* (the whole network, or a module of the level
above, left at rate e) cost (equations 7–10)

    f(e + Σ enter) − f(e) + Σ [f(exit + visits) − f(exit) − f(enter)] − Σ f(a node's visits there)
"""

import math
from typing import Any, NamedTuple

import numpy as np

from bigmlcd.blocks.streamed import ArcBlock
from bigmlcd.kernels.arrays import Array, Floats, Ints
from bigmlcd.kernels.jit import inline, lean, prefetch
from bigmlcd.kernels.tally import Tally, add, clear, make_tally, narrowed
from bigmlcd.methods.mapeq.limits import FEW_UNITS, QUANTUM, ROUNDING
from bigmlcd.methods.mapeq.links import Passing, Unit, list_passing, sum_in, sum_out, sum_reach
from bigmlcd.methods.mapeq.walk import Steps, Walk
from bigmlcd.methods.multilevel.level import Sizes, Visited, run_kernel
from bigmlcd.methods.multilevel.moves import (
    LEAVES,
    LISTING,
    MEASURING,
    MOVES_AHEAD,
    MOVING,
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
    list_links,
    make_copies,
    may_move,
    note_move,
    open_node,
    relabel,
    rows_ahead,
    sum_at,
    unit_rows,
    wake,
    wins_tie,
)

# The columns of `Code.modules`. Net is exit − enter, and cut is exit + enter: unlike those two,
# net adds up over rows, and cut needs symmetric arcs only.
VISITS, NET, CUT, COST = 0, 1, 2, 3
# The sums of a move: the unit's flow with its own module, with the new one, and with all; and the
# bits that shared code words save in the new module, less those in its own.
INSIDE, LINK, TOTAL, SAVING = 0, 1, 2, 3


class Code(NamedTuple):
    """A labelling, with everything that a move must update."""

    labelling: Labelling
    modules: Floats
    #: e + Σ enter, for each home.
    index_rates: Floats
    passing: Passing


class _Work(NamedTuple):
    links: Tally
    #: The weight from the whole node to each module; on a coarse graph, the bits saved there.
    reach: Tally
    copies: Copies
    rates: Floats


class _Mover(NamedTuple):
    """A unit's own rates."""

    visits: float
    net: float
    #: Its flow to and from all other rows, and those of its own module.
    total: float
    inside: float


def visit(
    block: ArcBlock, places: Ints, walk: Walk, steps: Steps, code: Code, rule: Rule, sizes: Sizes
) -> Visited:
    """Visit some nodes of a block, as the rule says."""
    most = (sizes.most_arcs + int(np.diff(walk.ties.indptr).max(initial=0)) + 1) * (
        steps.most_copies + 2
    )
    most = min(most, code.labelling.n_labels)
    copies, rates = make_copies(steps.most_copies), np.zeros(sizes.most_rows)
    work = _Work(make_tally(most), make_tally(most), copies, rates)

    def kernel(notes: Notes) -> tuple[int, float]:
        return _visit(block, places, walk, steps, code, rule, work, notes)

    return run_kernel(kernel, block, places, rule, 4)


def commit(code: Code, walk: Walk, steps: Steps, moves: Moves, rule: Rule) -> float:
    saved = _commit(code, walk, moves, rule, 0, len(moves.rows))
    if steps.is_free:
        _list_moved(code, walk, moves.nodes, make_tally(steps.most_copies))
    return saved


def plogp(rates: Array) -> Floats:
    return np.asarray(rates * np.log2(np.where(rates > 0, rates, 1)))


@inline
def plogp_of(rate: float) -> float:
    return rate * math.log(rate) * (1 / math.log(2)) if rate > 0 else 0.0


@lean
def module_cost(visits: float, net: float, cut: float) -> float:
    exits, enters = (cut + net) / 2, (cut - net) / 2
    costs = plogp_of(exits + visits) - plogp_of(exits)
    return costs - plogp_of(enters) if net else costs - plogp_of(exits)


@inline
def _word_saving(others: float, amount: float) -> float:
    """Return the bits saved when two parts of a node's visits share a code word."""
    return plogp_of(others + amount) - plogp_of(others) - plogp_of(amount) if others > 0 else 0.0


@inline
def _rate(code: Code, module: Any) -> Any:
    homes = code.labelling.homes
    return code.index_rates[homes[module] if len(homes) else 0]


@inline
def _leaving_cost(code: Code, own: Any, mover: _Mover) -> float:
    """Return the part of a move's cost that does not depend on where it leads."""
    modules, cut = code.modules, code.modules[own, CUT] + 2 * mover.inside - mover.total
    rest = module_cost(modules[own, VISITS] - mover.visits, modules[own, NET] - mover.net, cut)
    return rest - modules[own, COST] - plogp_of(_rate(code, own))  # type: ignore[no-any-return]


@inline
def _joining_cost(code: Code, own: Any, new: Any, mover: _Mover, link: float) -> float:
    visits, net, cut = mover.visits, mover.net, mover.total - 2 * link
    cost = plogp_of(_rate(code, own) + mover.inside - link)
    if new >= 0:
        visits, net = visits + code.modules[new, VISITS], net + code.modules[new, NET]
        cut, cost = cut + code.modules[new, CUT], cost - code.modules[new, COST]
    return cost + module_cost(visits, net, cut)


@inline
def _shift(code: Code, module: Any, visits: float, net: float, cut: float) -> None:
    row, homes = code.modules[module], code.labelling.homes
    row[VISITS], row[NET], row[CUT] = row[VISITS] + visits, row[NET] + net, row[CUT] + cut
    row[COST] = module_cost(row[VISITS], row[NET], row[CUT])
    code.index_rates[homes[module] if len(homes) else 0] += (cut - net) / 2


@inline
def _own_rates(walk: Walk, labels: Ints, start: Any, stop: Any) -> tuple[float, float]:
    visits = net = 0.0
    for row in range(start, stop):
        if labels[row] == labels[start]:
            visits, net = visits + walk.visits[row], net + (walk.net[row] if len(walk.net) else 0.0)
    return visits, net


@inline
def _sum_savings(walk: Walk, labels: Ints, row: int, parts: Tally, savings: Tally) -> int:
    """On a coarse graph, sum the bits that a row's ties would save in each module."""
    ties, members, count = walk.ties, walk.members, 0
    for k in range(ties.indptr[row], ties.indptr[row + 1]):
        tie, n_parts = ties.indices[k], 0
        for entry in range(members.indptr[tie], members.indptr[tie + 1]):
            if members.indices[entry] != row:
                n_parts = add(
                    parts, n_parts, labels[members.indices[entry]], members.weights[entry]
                )
        for slot in parts.used[:n_parts]:
            saving = _word_saving(parts.sums[slot], ties.weights[k])
            count = add(savings, count, parts.labels[slot], saving)
        clear(parts, n_parts)
    return count


@inline
def _saving(walk: Walk, words: Tally, own: Any, module: Any, visits: float) -> float:
    """`words` has the node's visits by module or, on a coarse graph, the savings themselves."""
    amount: float = sum_at(words, module)
    return _word_saving(amount - visits * (module == own), visits) if len(walk.direct) else amount


@inline
def _choose(
    code: Code,
    walk: Walk,
    steps: Steps,
    rule: Rule,
    tally: Tally,
    count: int,
    words: Tally,
    own: Any,
    mover: _Mover,
    size: int,
) -> int:
    """Return the module that a unit should join, `LEAVES` or `STAYS`."""
    heaviest, second = 0.0, 0.0
    for slot in tally.used[:count]:
        heaviest = max(heaviest, tally.sums[slot])
        second = max(second, tally.sums[slot] * (tally.labels[slot] != own))
    least = 0.0 if rule.forced else steps.least_share * heaviest
    if second < least and 2 * mover.inside >= mover.total and len(walk.direct):
        return STAYS
    leaving = _leaving_cost(code, own, mover) + _saving(walk, words, own, own, mover.visits)
    best, lowest = STAYS, np.inf if rule.forced else -ROUNDING * (mover.visits + mover.total)
    # The last turn is for a module of its own.
    for i in range(count + (code.labelling.sizes[own] > size and not rule.forced)):
        module, link, saving = LEAVES, 0.0, 0.0
        if i < count:
            module, link = tally.labels[tally.used[i]], tally.sums[tally.used[i]]
            is_light = link < least and (len(walk.direct) or not sum_at(words, module))
            if is_light or not is_open(code.labelling, own, module):
                continue
            saving = _saving(walk, words, own, module, mover.visits)
        change = leaving + _joining_cost(code, own, module, mover, link) - saving
        if change < lowest or (change == lowest and module >= 0 and wins_tie(rule, module, best)):
            best, lowest = module, change
    return best


@inline
def _load_module(code: Code, module: Any) -> None:
    prefetch(code.modules, np.int64(module) * code.modules.shape[1] * (len(code.modules) > 0))
    prefetch(code.labelling.sizes, module * (len(code.modules) > 0))


@inline
def _load_ahead(code: Code, walk: Walk, later: Any, nearer: Any) -> None:
    """Start to load the values of one row, and the rates of another's module."""
    prefetch(code.labelling.labels, later)
    prefetch(walk.visits, later)
    _load_module(code, code.labelling.labels[nearer])


@lean
def _commit(code: Code, walk: Walk, moves: Moves, rule: Rule, first: int, end: int) -> float:
    """Make those of some moves that save bits at the rates of now. Return the bits saved."""
    labels, saved = code.labelling.labels, 0.0
    for k in range(first, end):
        if k + 2 * MOVES_AHEAD < end:
            _load_ahead(code, walk, moves.rows[k + 2 * MOVES_AHEAD], moves.rows[k + MOVES_AHEAD])
            _load_module(code, moves.labels[k + MOVES_AHEAD])
        start = np.int64(moves.rows[k])
        stop = np.int64(walk.node_ptr[moves.nodes[k] + 1]) if rule.together else start + 1
        old, new = labels[start], admit(code.labelling, rule, start, stop, moves.labels[k])
        if new == STAYS:
            continue
        visits, net = _own_rates(walk, labels, start, stop)
        sums = moves.sums[k]
        link, total, inside = (
            np.float64(sums[LINK]),
            np.float64(sums[TOTAL]),
            np.float64(sums[INSIDE]),
        )
        mover = _Mover(visits, net, total, inside)
        change = _leaving_cost(code, old, mover) + _joining_cost(code, old, new, mover, link)
        if change >= sums[SAVING] and not (rule.forced or rule.at_once):
            continue
        _shift(code, old, -visits, -net, 2 * inside - total)
        _shift(code, new, visits, net, total - 2 * link)
        for row in range(start, stop):
            if labels[row] == old:
                relabel(code.labelling, row, new)
        saved += sums[SAVING] - change
    return saved


@lean
def _list_moved(code: Code, walk: Walk, nodes: Ints, tally: Tally) -> None:
    for k in range(len(nodes)):
        if k == 0 or nodes[k] != nodes[k - 1]:
            list_passing(code.passing, walk, code.labelling.labels, nodes[k], tally)


@inline
def _add_relaxed(
    work: _Work,
    n_reached: int,
    n_copies: int,
    relaxed: float,
    tally: Tally,
    count: int,
    is_all: bool,
) -> int:
    """Add a unit's relaxed steps: to all modules, or to those that it or its node has already."""
    reach, copies = work.reach, work.copies.tally
    if is_all:
        for slot in reach.used[:n_reached]:
            count = add(tally, count, reach.labels[slot], relaxed * reach.sums[slot])
    for slot in copies.used[:n_copies]:
        count = add(tally, count, copies.labels[slot], 0.0)
    for slot in tally.used[: 0 if is_all else count]:
        tally.sums[slot] += relaxed * sum_at(reach, tally.labels[slot])
    return count


@lean
def _visit(
    block: ArcBlock,
    places: Ints,
    walk: Walk,
    steps: Steps,
    code: Code,
    rule: Rule,
    work: _Work,
    notes: Notes,
) -> tuple[int, float]:
    """Return how many notes were written, or -1 for too little room, and the bits saved."""
    labelling, copies, n_runs = code.labelling, work.copies, steps.out.shape[1]
    labels, is_coarse, n_notes, saved = labelling.labels, not len(walk.direct), 0, 0.0
    for k in range(len(places)):
        later, nearer = rows_ahead(block, walk.node_ptr, places, k)
        _load_ahead(code, walk, later, nearer)
        if not is_coarse:
            prefetch(walk.layers, later)
            prefetch(walk.direct, later)
            prefetch(walk.relaxed, later)
        node: Node = open_node(block, walk.node_ptr, places[k])
        if not rule.everyone and not wake(block, labelling, node, n_runs, copies):
            continue
        n_copies, n_before = 0, n_notes
        for row in range(node.first, node.stop):
            n_copies = add_copy(copies, n_copies, node, row, labels[row], walk.visits[row])
        n_units, n_reached = n_copies if rule.together else node.stop - node.first, -1
        n_labels = count_arcs(block, node, node.first, node.stop, n_runs)
        if is_coarse:
            n_labels += (
                walk.ties.indptr[node.stop] - walk.ties.indptr[node.first]
            ) * steps.most_copies
        here = _Work(work.links, narrowed(work.reach, n_labels), copies, work.rates)
        if steps.is_free and n_units > FEW_UNITS:
            n_reached = sum_reach(block, walk, steps, labels, node, here.reach)
        for number in range(n_units):
            start, stop = unit_rows(copies, node, rule, number)
            size = may_move(labelling, copies, node, rule, start, stop)
            if not size:
                continue
            own = np.int64(labels[start])
            unit = Unit(node, start, stop, own, copies.labels)
            # An arc brings its other end's module, and at most all that end's node is in.
            n_inward = count_arcs(block, node, start, stop, n_runs) * (
                0 if is_coarse else steps.most_copies
            )
            tally = narrowed(
                work.links, min(n_labels + n_inward + 2 * steps.most_copies, labelling.n_labels)
            )
            has_reach = n_reached >= 0
            count, looping, relaxed = sum_out(
                block, walk, steps, labels, unit, work.rates, has_reach, tally
            )
            if not is_coarse and rule.mode != MEASURING:
                count = sum_in(block, walk, steps, labels, code.passing, unit, tally, count)
            is_all = rule.mode == LISTING or not steps.least_share
            if has_reach:
                count = _add_relaxed(here, n_reached, n_copies, relaxed, tally, count, is_all)
            elif rule.mode == MOVING:
                count = _add_relaxed(here, 0, n_copies, 0.0, tally, count, True)
            visits, net = _own_rates(walk, labels, start, stop)
            total, inside, new = 2 * (visits - looping) + net, sum_at(tally, own), STAYS
            if is_coarse:
                total = 0.0
                for slot in tally.used[:count]:
                    total += tally.sums[slot]
            if rule.mode == MEASURING:
                # Only the flow out was summed, and a module's flow to itself is also its flow in.
                cut = total - inside * (1 if is_coarse else 2)
                notes.links.owners[n_notes] = own
                notes.links.weights[n_notes] = np.rint(cut * (1 / QUANTUM)) * QUANTUM
                n_notes += 1
            elif rule.mode == LISTING:
                has_room = n_notes >= 0 and list_links(
                    notes.links, n_notes, tally, count, own, QUANTUM
                )
                n_notes = n_notes + 1 if has_room else -1
            else:
                words, n_words = copies.tally, 0
                if is_coarse:
                    clear(copies.tally, n_copies)
                    words, n_copies = here.reach, 0
                    n_words = _sum_savings(walk, labels, start, copies.tally, words)
                    for slot in words.used[:n_words]:
                        count = add(tally, count, words.labels[slot], 0.0)
                mover = _Mover(visits, net, total, inside)
                new = _choose(code, walk, steps, rule, tally, count, words, own, mover, size)
                if new > STAYS:
                    note_move(notes.moves, n_notes, node, start, new)
                    sums = notes.moves.sums[n_notes]
                    sums[INSIDE], sums[TOTAL], sums[LINK] = inside, total, 0.0
                    sums[SAVING] = -_saving(walk, words, own, own, visits)
                    if new >= 0:
                        sums[LINK] = sum_at(tally, new)
                        sums[SAVING] += _saving(walk, words, own, new, visits)
                    if rule.at_once:
                        saved += _commit(code, walk, notes.moves, rule, n_notes, n_notes + 1)
                        new = labels[start]
                    n_notes += 1
                clear(words, n_words)
            clear(tally, count)
            if new > STAYS and (rule.together or is_coarse):
                break  # The node's other units are no longer what they were.
            if new >= 0:
                add(copies.tally, n_copies, own, -visits)
                n_copies = add_copy(copies, n_copies, node, start, new, visits)
        clear(here.reach, n_reached)
        clear(copies.tally, n_copies)
        if rule.at_once and steps.is_free and n_notes > n_before:
            list_passing(code.passing, walk, labels, node.number, copies.tally)
        if n_notes < 0:
            break
    return n_notes, saved
