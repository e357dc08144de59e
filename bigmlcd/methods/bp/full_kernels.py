"""One sweep of equation 2.4 over a block, with a probability for every state in every message.

ψ_t(i→k) ∝ exp(−γβ d_i θ_t / 2m) Π_{j ≠ k} f_t(j→i),  with f_t = s + (1 − s) ψ_t and s = e^(−βw).

A variable multiplies all its factors once, and divides each out again, so it costs its degree.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from bigmlcd.kernels.arrays import Floats, Longs
from bigmlcd.kernels.jit import inline, lean, prefetch
from bigmlcd.kernels.lanes import (
    QUAD,
    Singles,
    exp,
    largest,
    load_quad,
    maximum,
    quad,
    store,
    total,
)
from bigmlcd.methods.bp.graph import Forces, Graph, recoil_of, state_nodes_of, variables_of
from bigmlcd.methods.bp.hubs import HEADROOM, LEAST_BELIEF, take_logs, weigh_hub
from bigmlcd.methods.bp.tuning import FEWEST_ARCS_TO_UNROLL, LARGEST_CLIQUE

_WIDEST_UNROLLED = 20
# How many arcs ahead a message is asked for, and the quads in a cache line.
_AHEAD, _LINE = 24, 4


class FullWork(NamedTuple):
    """Each array has a value for each column, in a whole number of quads."""

    #: How many equal states each column stands for. Padding repeats a column, and stands for 0.
    multiplicity: Singles
    belief: Singles
    exponent: Singles
    #: The sum of the marginals of the current node's state nodes.
    copies: Singles
    logs: Floats
    #: An item for each four columns, or none. A tuple's length is part of its type, so the kernel
    #: is compiled for that width, with its loops over the states unrolled.
    chunks: tuple[int, ...]


def make_work(multiplicity: Longs, n_arcs: int) -> FullWork:
    padded = np.append(multiplicity, [0] * (-len(multiplicity) % QUAD)).astype(np.float32)
    width = len(padded)
    belief, exponent, copies = np.zeros((3, width), np.float32)
    is_unrolled = width <= _WIDEST_UNROLLED and n_arcs >= FEWEST_ARCS_TO_UNROLL
    chunks = (0,) * (width // QUAD * is_unrolled)
    return FullWork(padded, belief, exponent, copies, np.zeros(width), chunks)


@lean
def sweep(
    graph: Graph,
    forces: Forces,
    messages: Singles,
    marginals: Singles,
    work: FullWork,
    measure: bool,
) -> tuple[float, float]:
    """Update every variable in place. Return the summed change of the marginals.

    With `measure`, also return Σ log Z_i − Σ log Z_ij, in terms of the factors f and the field.
    """
    n_quads = len(work.chunks) if len(work.chunks) else len(work.belief) // QUAD
    belief, multiplicity, change, log_z = work.belief, work.multiplicity, 0.0, 0.0
    for node in range(len(graph.node_ptr) - 1):
        first, stop = variables_of(graph, node)
        pull = forces.clique if stop - first > LARGEST_CLIQUE else 0.0
        if pull:
            _sum_copies(marginals, first, stop, work.copies, n_quads)
        for i in range(first, stop):
            for t in range(n_quads):
                exponent = load_quad(work.copies, t) - load_quad(marginals, i * n_quads + t)
                exponent = quad(pull) * exponent
                for j in state_nodes_of(graph, i):
                    cell = graph.layers[j] * n_quads + t
                    field = load_quad(forces.field, cell) + load_quad(forces.drift, cell)
                    exponent = exponent - quad(graph.strength[j]) * field
                store(work.exponent, t, exponent)
            in_logs = _multiply(graph, forces.slack, messages, i, belief, work.logs, n_quads)
            recoil = recoil_of(graph, forces, i)
            if in_logs or recoil > 1:
                take_logs(belief, work.logs, in_logs)
                shift = weigh_hub(
                    belief, work.logs, work.exponent, marginals[i], multiplicity, recoil
                )
            else:
                shift = _weigh(belief, work.exponent, n_quads)
            norm = _normalise(belief, multiplicity, n_quads)
            if measure:
                log_z += shift + math.log(norm / HEADROOM)
                log_z -= _shared_terms(graph, forces, messages, marginals, i, work, pull)
            _send(graph, forces.slack, messages, i, work, n_quads)
            moved = quad(0.0)
            for t in range(n_quads):
                step = load_quad(belief, t) - load_quad(marginals, i * n_quads + t)
                store(marginals, i * n_quads + t, load_quad(belief, t))
                for j in state_nodes_of(graph, i):
                    cell = graph.layers[j] * n_quads + t
                    response = quad(forces.response[graph.layers[j]] * graph.strength[j])
                    store(forces.drift, cell, load_quad(forces.drift, cell) + response * step)
                store(work.copies, t, load_quad(work.copies, t) + step)
                moved = moved + maximum(step, quad(0.0)) * load_quad(multiplicity, t)
            change += total(moved)
    return change, log_z


@inline
def _sum_copies(marginals: Singles, first: int, stop: int, copies: Singles, n_quads: int) -> None:
    for t in range(n_quads):
        sums = quad(0.0)
        for i in range(first, stop):
            sums = sums + load_quad(marginals, i * n_quads + t)
        store(copies, t, sums)


@inline
def _multiply(
    graph: Graph,
    slack: Singles,
    messages: Singles,
    i: int,
    belief: Singles,
    logs: Floats,
    n_quads: int,
) -> bool:
    """Put the product of the factors in `belief`. Tell whether `logs` holds a part of it."""
    arc, stop, in_logs = np.uint64(graph.indptr[i]), np.uint64(graph.indptr[i + 1]), False
    last, stride = np.uint64(len(graph.slots) - 1), np.uint64(len(slack) > 1)
    while True:
        room = np.float32(HEADROOM)
        for t in range(n_quads):
            store(belief, t, quad(HEADROOM))
        while arc < stop:
            room *= slack[arc * stride]
            if room < 1:
                break
            at = graph.slots[arc] * n_quads
            soon = graph.slots[min(arc + np.uint64(_AHEAD), last)] * n_quads
            floor = quad(slack[arc * stride])
            rest = quad(1.0) - floor
            for t in range(0, n_quads, _LINE):
                prefetch(messages, (soon + t) * QUAD)
            prefetch(messages, (soon + n_quads) * QUAD - 1)
            for t in range(n_quads):
                factor = floor + rest * load_quad(messages, at + t)
                store(belief, t, load_quad(belief, t) * factor)
            arc += np.uint64(1)
        if arc == stop:
            return in_logs
        take_logs(belief, logs, in_logs)
        in_logs = True


@inline
def _weigh(belief: Singles, exponent: Singles, n_quads: int) -> Any:
    """Multiply `belief` by exp(exponent − shift), and return the shift."""
    top = load_quad(exponent, 0)
    for t in range(1, n_quads):
        top = maximum(top, load_quad(exponent, t))
    shift = largest(top)
    for t in range(n_quads):
        store(belief, t, load_quad(belief, t) * exp(load_quad(exponent, t) - quad(shift)))
    return shift


@inline
def _normalise(belief: Singles, multiplicity: Singles, n_quads: int) -> Any:
    sums = quad(0.0)
    for t in range(n_quads):
        sums = sums + load_quad(belief, t) * load_quad(multiplicity, t)
    norm = total(sums)
    for t in range(n_quads):
        store(belief, t, maximum(load_quad(belief, t) / quad(norm), quad(LEAST_BELIEF)))
    return norm


@inline
def _send(
    graph: Graph, slack: Singles, messages: Singles, i: int, work: FullWork, n_quads: int
) -> None:
    """Replace each incoming message by the outgoing one."""
    stride = np.uint64(len(slack) > 1)
    for arc in range(np.uint64(graph.indptr[i]), np.uint64(graph.indptr[i + 1])):
        at, floor = graph.slots[arc] * n_quads, quad(slack[arc * stride])
        rest, sums = quad(1.0) - floor, quad(0.0)
        for t in range(n_quads):
            cavity = load_quad(work.belief, t) / (floor + rest * load_quad(messages, at + t))
            sums = sums + cavity * load_quad(work.multiplicity, t)
            store(messages, at + t, cavity)
        scale = quad(np.float32(1) / total(sums))
        for t in range(n_quads):
            store(messages, at + t, load_quad(messages, at + t) * scale)


@lean
def _shared_terms(
    graph: Graph,
    forces: Forces,
    messages: Singles,
    marginals: Singles,
    i: int,
    work: FullWork,
    pull: float,
) -> float:
    """Return a variable's half of log Z_ij for its edges, and of the energy of its clique."""
    belief, copies = work.belief, work.copies
    n_quads, half = len(belief) // QUAD, 0.0
    for arc in range(graph.indptr[i], graph.indptr[i + 1]):
        floor, sums = quad(forces.slack[arc * (len(forces.slack) > 1)]), quad(0.0)
        for t in range(n_quads):
            factor = floor + (quad(1.0) - floor) * load_quad(
                messages, graph.slots[arc] * n_quads + t
            )
            sums = sums + load_quad(belief, t) * load_quad(work.multiplicity, t) / factor
        half -= math.log(total(sums)) / 2
    for t in range(len(belief)):
        half += pull / 2 * work.multiplicity[t] * belief[t] * (copies[t] - marginals[i, t])
    return half
