"""One sweep of equation 2.4 over a block, with sparse messages. It costs the same for any q.

A message's factor s + (1 − s) ψ_t is the same for all the states that it does not list, so only
the listed ones need multiplying, by their *ratio* to that. States that no neighbour lists are taken
to feel the mean field, and so are all equally likely.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from bigmlcd.kernels.arrays import Flags, Floats, Ints, Longs
from bigmlcd.kernels.jit import inline, lean, prefetch
from bigmlcd.methods.bp.graph import Forces, Graph, recoil_of, state_nodes_of, variables_of
from bigmlcd.methods.bp.sparse import KEPT, SENT, Entries, decode, encode, state_mask
from bigmlcd.methods.bp.tuning import LARGEST_CLIQUE

# Dividing out a message lowers two states, so the three likeliest after it are among five.
_LEADERS = 2 * SENT + 1
# An excess under this share of 1 / q is dropped.
_NEGLIGIBLE = 1e-3
# How many arcs ahead a message is asked for.
_AHEAD = 24


class StateSums(NamedTuple):
    """A value for each state, of which only the first `size[0]` of `states` are in use."""

    values: Floats
    is_listed: Flags
    states: Ints
    size: Longs


class SparseWork(NamedTuple):
    q: int
    mask: int
    #: The current variable's belief in the states that it has heard of: as logarithms, and then
    #: as weights.
    belief: StateSums
    #: The summed excess of the current node's state nodes.
    copies: StateSums
    leaders: Ints


class Weights(NamedTuple):
    """The rest of an unnormalised belief."""

    #: The weight of each state that the variable has not heard of, and of all states.
    unheard: float
    total: float
    #: The logarithm of the factor that all weights were divided by.
    shift: float
    n_leaders: int


def make_work(q: int) -> SparseWork:
    belief, copies = (
        StateSums(np.zeros(q), np.zeros(q, np.bool_), np.empty(q, np.int32), np.zeros(1, np.int64))
        for _ in range(2)
    )
    return SparseWork(q, state_mask(q), belief, copies, np.zeros(_LEADERS + 1, np.int32))


@lean
def sweep(
    graph: Graph,
    forces: Forces,
    messages: Entries,
    marginals: Entries,
    work: SparseWork,
    measure: bool,
) -> tuple[float, float]:
    """Update every variable in place. Return the summed change of the marginals.

    With `measure`, also return Σ log Z_i − Σ log Z_ij, in terms of the factors and the field.
    """
    belief, copies, change, log_z = work.belief, work.copies, 0.0, 0.0
    for node in range(len(graph.node_ptr) - 1):
        first, stop = variables_of(graph, node)
        pull = forces.clique if stop - first > LARGEST_CLIQUE else 0.0
        for i in range(first, stop if pull else first):
            _add_marginal(copies, marginals, i, 1.0, work.mask)
        for i in range(first, stop):
            strongest = _receive(graph, forces, messages, i, work)
            if pull:
                _add_marginal(copies, marginals, i, -1.0, work.mask)
                for k in range(copies.size[0]):
                    _add(belief, copies.states[k], pull * copies.values[copies.states[k]])
            # A hub that felt its own part of the field would swing between states for ever.
            recoil = recoil_of(graph, forces, i)
            if recoil > 1:
                _add_marginal(belief, marginals, i, recoil, work.mask)
            weights = _weigh(graph, forces, i, work)
            if measure:
                log_z += _log_z(graph, forces, messages, i, work, weights)
                log_z += pull * _clique_term(work, weights, stop - first - 1)
            _send(graph, forces, messages, i, work, weights, strongest)
            change += _keep(graph, forces, marginals, i, work, weights)
            if pull:
                _add_marginal(copies, marginals, i, 1.0, work.mask)
            _clear(belief)
        _clear(copies)
    return change, log_z


@lean
def spread(graph: Graph, marginals: Entries, messages: Entries) -> None:
    """Fill the slots as if a sweep had sent each variable's marginal along all its arcs."""
    for i in range(len(marginals)):
        for arc in range(graph.indptr[i], graph.indptr[i + 1]):
            for k in range(SENT):
                messages[graph.slots[arc], k] = marginals[i, k]


@lean
def add_volumes(graph: Graph, marginals: Entries, mask: int, volumes: Floats) -> float:
    """Add Σ d_i excess_t(i) to each layer's row, and return the variables' summed contrast."""
    q, contrast = volumes.shape[1], 0.0
    for i in range(len(marginals)):
        listed = squares = 0.0
        for k in range(KEPT):
            state, excess = decode(marginals[i, k], mask)
            listed, squares = listed + excess, squares + excess * excess
            for j in state_nodes_of(graph, i):
                volumes[graph.layers[j], state] += graph.strength[j] * excess
        contrast += (q * squares - listed * listed) / (q - 1)
    return contrast


@inline
def _add(tally: StateSums, state: Any, value: float) -> None:
    if not tally.is_listed[state]:
        tally.is_listed[state], tally.states[tally.size[0]] = True, state
        tally.size[0] += 1
    tally.values[state] += value


@inline
def _clear(tally: StateSums) -> None:
    for k in range(tally.size[0]):
        tally.values[tally.states[k]], tally.is_listed[tally.states[k]] = 0.0, False
    tally.size[0] = 0


@lean
def _add_marginal(tally: StateSums, marginals: Entries, i: int, factor: float, mask: int) -> None:
    for k in range(KEPT):
        state, excess = decode(marginals[i, k], mask)
        if excess:
            _add(tally, state, factor * excess)


@inline
def _incoming(graph: Graph, forces: Forces, messages: Entries, arc: int, work: SparseWork) -> Any:
    """Return a message's two states, each with its ratio, and the factor of all other states."""
    slot, slack = np.uint32(graph.slots[arc]), forces.slack[arc * (len(forces.slack) > 1)]
    first, first_excess = decode(messages[slot, 0], work.mask)
    second, second_excess = decode(messages[slot, 1], work.mask)
    even = max(1 - first_excess - second_excess, 0.0) * (1 / work.q)
    factor = slack + (1 - slack) * even
    gain = (1 - slack) / factor
    return first, 1 + gain * first_excess, second, 1 + gain * second_excess, factor


@inline
def _receive(graph: Graph, forces: Forces, messages: Entries, i: int, work: SparseWork) -> float:
    """Add the logarithms of the messages' ratios to the belief. Return the largest ratio."""
    strongest, last = 1.0, len(graph.slots) - 1
    for arc in range(graph.indptr[i], graph.indptr[i + 1]):
        prefetch(messages, np.int64(graph.slots[min(arc + _AHEAD, last)]) * SENT)
        first, first_ratio, second, second_ratio, _ = _incoming(graph, forces, messages, arc, work)
        if first_ratio > 1:
            _add(work.belief, first, math.log(np.float32(first_ratio)))
            strongest = max(strongest, first_ratio)
        if second_ratio > 1:
            _add(work.belief, second, math.log(np.float32(second_ratio)))
    return strongest


@inline
def _weigh(graph: Graph, forces: Forces, i: int, work: SparseWork) -> Weights:
    """Apply the field, list the likeliest states, and turn logarithms into weights."""
    values, leaders, n_heard = work.belief.values, work.leaders, work.belief.size[0]
    for k in range(n_heard):
        state, place = work.belief.states[k], min(k, _LEADERS)
        for j in state_nodes_of(graph, i):
            layer = graph.layers[j]
            field = forces.field[layer, state] + forces.drift[layer, state]
            values[state] -= graph.strength[j] * field
        while place and values[leaders[place - 1]] < values[state]:
            leaders[place] = leaders[place - 1]
            place -= 1
        leaders[place] = state
    shift = values[leaders[0]] if n_heard else 0.0
    unheard = 0.0
    if n_heard < work.q:
        shift = max(shift, 0.0)
        unheard = math.exp(-shift)
    total = unheard * (work.q - n_heard)
    for k in range(n_heard):
        state = work.belief.states[k]
        values[state] = math.exp(values[state] - shift)
        total += values[state]
    return Weights(unheard, total, shift, min(n_heard, _LEADERS))


@inline
def _cavity_total(work: SparseWork, weights: Weights, message: Any) -> float:
    """Return the total weight once a message is divided out."""
    first, first_ratio, second, second_ratio, _ = message
    total = weights.total - work.belief.values[first] * (1 - 1 / first_ratio)
    return float(total - work.belief.values[second] * (1 - 1 / second_ratio))


@inline
def _send(
    graph: Graph,
    forces: Forces,
    messages: Entries,
    i: int,
    work: SparseWork,
    weights: Weights,
    strongest: float,
) -> None:
    """Replace each incoming message by the outgoing one."""
    values, leader, least = work.belief.values, work.leaders[0], _NEGLIGIBLE / work.q
    # Most variables are so sure that no single message matters to what they send.
    if (weights.total - values[leader]) * strongest < least * values[leader]:
        certain = encode(leader, 1.0, work.mask)
        for arc in range(graph.indptr[i], graph.indptr[i + 1]):
            slot = np.uint32(graph.slots[arc])
            messages[slot, 0], messages[slot, 1] = certain, 0
        return
    for arc in range(graph.indptr[i], graph.indptr[i + 1]):
        message = _incoming(graph, forces, messages, arc, work)
        best = runner_up = third = weights.unheard
        best_state = runner_up_state = 0
        for k in range(weights.n_leaders):
            state = work.leaders[k]
            weight = values[state]
            if weight <= third:
                break
            if state == message[0]:
                weight /= message[1]
            if state == message[2]:
                weight /= message[3]
            if weight > best:
                third, runner_up, runner_up_state = runner_up, best, best_state
                best, best_state = weight, state
            elif weight > runner_up:
                third, runner_up, runner_up_state = runner_up, weight, state
            else:
                third = max(third, weight)
        # Measured from the third state, a message does not jump when two states change places.
        scale, slot = 1 / _cavity_total(work, weights, message), np.uint32(graph.slots[arc])
        best, runner_up = (best - third) * scale, (runner_up - third) * scale
        messages[slot, 0] = encode(best_state, best, work.mask) if best > least else 0
        messages[slot, 1] = (
            encode(runner_up_state, runner_up, work.mask) if runner_up > least else 0
        )


@inline
def _keep(
    graph: Graph, forces: Forces, marginals: Entries, i: int, work: SparseWork, weights: Weights
) -> float:
    """Write the new marginal, move the field with it, and return the probability that moved."""
    values, scale, moved = work.belief.values, 1 / weights.total, 0.0
    floor = weights.unheard
    if not floor and 0 < weights.n_leaders == work.q:
        floor = values[work.leaders[weights.n_leaders - 1]]
    for k in range(KEPT):
        state, before = decode(marginals[i, k], work.mask)
        if before:
            _move_field(graph, forces, i, state, -before)
            moved += max(before - max(values[state] - floor, 0.0) * scale, 0.0) - before / 2
        # A variable that has heard of no state keeps its label.
        marginals[i, k] = 0 if k else state
    for k in range(min(weights.n_leaders, KEPT)):
        state = work.leaders[k]
        excess = (values[state] - floor) * scale
        if k and excess < _NEGLIGIBLE / work.q:
            break
        marginals[i, k] = encode(state, excess, work.mask)
        _move_field(graph, forces, i, state, decode(marginals[i, k], work.mask)[1])
        moved += max(excess, 0.0) / 2
    return moved


@inline
def _move_field(graph: Graph, forces: Forces, i: int, state: Any, step: float) -> None:
    for j in state_nodes_of(graph, i):
        layer = graph.layers[j]
        forces.drift[layer, state] += forces.response[layer] * graph.strength[j] * step


@lean
def _log_z(
    graph: Graph, forces: Forces, messages: Entries, i: int, work: SparseWork, weights: Weights
) -> float:
    """Return log Z_i, less the variable's half of log Z_ij for its edges."""
    log_z = weights.shift + math.log(weights.total)
    for arc in range(graph.indptr[i], graph.indptr[i + 1]):
        message = _incoming(graph, forces, messages, arc, work)
        log_z += math.log(message[4] * _cavity_total(work, weights, message) / weights.total) / 2
    return log_z


@lean
def _clique_term(work: SparseWork, weights: Weights, n_others: int) -> float:
    """Return what brings a large clique's part of log Z_i to the variable's half, for βω = 1.

    The belief has felt all of the other copies' excess, and none of their even shares.
    """
    listed = agreeing = 0.0
    for k in range(work.copies.size[0]):
        state = work.copies.states[k]
        listed += work.copies.values[state]
        agreeing += work.copies.values[state] * work.belief.values[state] / weights.total
    return ((n_others - listed) / work.q - agreeing) / 2
