"""One sweep of belief propagation over a block.

ψ_t(i→k) ∝ exp(−γβ d_i θ_t / 2m) Π_{j ≠ k} f_t(j→i),  with f_t = s + (1 − s) ψ_t and s = e^(−βw).

A state node multiplies all its factors once, and divides each out again, so it costs its degree.
The two ends of an edge take turns, so the edge needs one *slot*: each end reads the other's
message there and leaves its own.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from bigmlcd.kernels.arrays import Floats, Ints, Longs
from bigmlcd.kernels.jit import inline, lean, prefetch
from bigmlcd.methods.bp.hubs import HEADROOM, LEAST_BELIEF, take_logs, weigh_hub
from bigmlcd.methods.bp.lanes import (
    LANES,
    Singles,
    exp,
    largest,
    load,
    maximum,
    splat,
    store,
    total,
)

#: A node with more state nodes feels its categorical coupling as a field, and not by messages.
LARGEST_CLIQUE = 16
#: The least s. A heavier edge binds no harder, so that no factor is zero.
LEAST_SLACK = 1e-12

_WIDEST_UNROLLED = 20
# How many arcs ahead a message is asked for, and the values in a cache line.
_AHEAD, _LINE = 24, 16


class Graph(NamedTuple):
    """A block's edges and coupling. Weights are in units of the network's mean weight."""

    indptr: Longs
    slots: Ints
    #: Empty when every weight is 1.
    weights: Singles
    layers: Ints
    strength: Singles
    #: The block's strength in each layer.
    layer_strength: Floats
    node_ptr: Longs
    #: Edges inside the block have the slots up to `cut_ptr[0]`, and those to block j the next run.
    cut_ptr: Longs


class Forces(NamedTuple):
    """What acts on a block in a sweep. Rows have a whole number of lanes."""

    #: s for each arc, or one value for all.
    slack: Singles
    #: How many equal states each column stands for. Padding repeats a column, and stands for 0.
    multiplicity: Singles
    #: γβ (θ / 2m − 1 / q) by layer, at the start of the sweep.
    field: Singles
    #: How far a layer's field moves for each unit of strength that changes state.
    response: Singles
    #: βω of categorical coupling.
    clique: float


class Work(NamedTuple):
    #: The change of the field in this sweep. Added to the field itself, it would be rounded away.
    drift: Singles
    belief: Singles
    exponent: Singles
    #: The sum of the marginals of the current node's state nodes.
    copies: Singles
    logs: Floats
    #: An item for each four columns, or none. A tuple's length is part of its type, so the kernel
    #: is compiled for that width, with its loops over the states unrolled.
    chunks: tuple[int, ...]


def make_work(n_layers: int, width: int) -> Work:
    belief, exponent, copies = np.zeros((3, width), np.float32)
    chunks = (0,) * (width // LANES if width <= _WIDEST_UNROLLED else 0)
    drift = np.zeros((n_layers, width), np.float32)
    return Work(drift, belief, exponent, copies, np.zeros(width), chunks)


@lean
def sweep(
    graph: Graph, forces: Forces, messages: Singles, marginals: Singles, work: Work, measure: bool
) -> tuple[float, float]:
    """Update every state node in place. Return the summed change of the marginals.

    With `measure`, also return Σ log Z_i − Σ log Z_ij, in terms of the factors f and the field.
    """
    width = len(work.chunks) * LANES if len(work.chunks) else len(work.belief)
    belief, multiplicity, change, log_z = work.belief, forces.multiplicity, 0.0, 0.0
    for node in range(len(graph.node_ptr) - 1):
        first, stop = graph.node_ptr[node], graph.node_ptr[node + 1]
        pull = forces.clique if stop - first > LARGEST_CLIQUE else 0.0
        if pull:
            _sum_copies(marginals, first, stop, work.copies, width)
        for i in range(first, stop):
            row, strength = graph.layers[i] * width, graph.strength[i]
            response = forces.response[graph.layers[i]] * strength
            for t in range(0, width, LANES):
                push = splat(-strength) * (load(forces.field, row + t) + load(work.drift, row + t))
                others = load(work.copies, t) - load(marginals, i * width + t)
                store(work.exponent, t, push + splat(pull) * others)
            in_logs = _multiply(graph, forces.slack, messages, i, belief, work.logs, width)
            if in_logs or response * strength > 1:
                take_logs(belief, work.logs, in_logs)
                recoil = np.float64(response * strength)
                shift = weigh_hub(
                    belief, work.logs, work.exponent, marginals[i], multiplicity, recoil
                )
            else:
                shift = _weigh(belief, work.exponent, width)
            norm = _normalise(belief, multiplicity, width)
            if measure:
                log_z += shift + math.log(norm / HEADROOM)
                log_z -= _shared_terms(
                    graph, forces, messages, marginals, i, belief, work.copies, pull
                )
            _send(graph, forces, messages, i, belief, width)
            moved = splat(0.0)
            for t in range(0, width, LANES):
                step = load(belief, t) - load(marginals, i * width + t)
                store(marginals, i * width + t, load(belief, t))
                store(work.drift, row + t, load(work.drift, row + t) + splat(response) * step)
                store(work.copies, t, load(work.copies, t) + step)
                moved = moved + maximum(step, splat(0.0)) * load(multiplicity, t)
            change += total(moved)
    return change, log_z


@inline
def _sum_copies(marginals: Singles, first: int, stop: int, copies: Singles, width: int) -> None:
    for t in range(0, width, LANES):
        sums = splat(0.0)
        for i in range(first, stop):
            sums = sums + load(marginals, i * width + t)
        store(copies, t, sums)


@inline
def _multiply(
    graph: Graph,
    slack: Singles,
    messages: Singles,
    i: int,
    belief: Singles,
    logs: Floats,
    width: int,
) -> bool:
    """Put the product of the factors in `belief`. Tell whether `logs` holds a part of it."""
    arc, stop, in_logs = np.uint64(graph.indptr[i]), np.uint64(graph.indptr[i + 1]), False
    last, stride = np.uint64(len(graph.slots) - 1), np.uint64(len(slack) > 1)
    while True:
        room = np.float32(HEADROOM)
        for t in range(0, width, LANES):
            store(belief, t, splat(HEADROOM))
        while arc < stop:
            room *= slack[arc * stride]
            if room < 1:
                break
            at = graph.slots[arc] * width
            soon = graph.slots[min(arc + np.uint64(_AHEAD), last)] * width
            floor = splat(slack[arc * stride])
            rest = splat(1.0) - floor
            for t in range(0, width, _LINE):
                prefetch(messages, soon + t)
            prefetch(messages, soon + width - 1)
            for t in range(0, width, LANES):
                store(belief, t, load(belief, t) * (floor + rest * load(messages, at + t)))
            arc += np.uint64(1)
        if arc == stop:
            return in_logs
        take_logs(belief, logs, in_logs)
        in_logs = True


@inline
def _weigh(belief: Singles, exponent: Singles, width: int) -> Any:
    """Multiply `belief` by exp(exponent − shift), and return the shift."""
    top = load(exponent, 0)
    for t in range(LANES, width, LANES):
        top = maximum(top, load(exponent, t))
    shift = largest(top)
    for t in range(0, width, LANES):
        store(belief, t, load(belief, t) * exp(load(exponent, t) - splat(shift)))
    return shift


@inline
def _normalise(belief: Singles, multiplicity: Singles, width: int) -> Any:
    sums = splat(0.0)
    for t in range(0, width, LANES):
        sums = sums + load(belief, t) * load(multiplicity, t)
    norm = total(sums)
    for t in range(0, width, LANES):
        store(belief, t, maximum(load(belief, t) / splat(norm), splat(LEAST_BELIEF)))
    return norm


@inline
def _send(
    graph: Graph, forces: Forces, messages: Singles, i: int, belief: Singles, width: int
) -> None:
    """Replace each incoming message by the outgoing one."""
    stride = np.uint64(len(forces.slack) > 1)
    for arc in range(np.uint64(graph.indptr[i]), np.uint64(graph.indptr[i + 1])):
        at, floor = graph.slots[arc] * width, splat(forces.slack[arc * stride])
        rest, sums = splat(1.0) - floor, splat(0.0)
        for t in range(0, width, LANES):
            cavity = load(belief, t) / (floor + rest * load(messages, at + t))
            sums = sums + cavity * load(forces.multiplicity, t)
            store(messages, at + t, cavity)
        scale = splat(np.float32(1) / total(sums))
        for t in range(0, width, LANES):
            store(messages, at + t, load(messages, at + t) * scale)


@lean
def _shared_terms(
    graph: Graph,
    forces: Forces,
    messages: Singles,
    marginals: Singles,
    i: int,
    belief: Singles,
    copies: Singles,
    pull: float,
) -> float:
    """Return a state node's half of log Z_ij for its edges, and of the energy of its clique."""
    width, half = len(belief), 0.0
    for arc in range(graph.indptr[i], graph.indptr[i + 1]):
        floor, sums = splat(forces.slack[arc * (len(forces.slack) > 1)]), splat(0.0)
        for t in range(0, width, LANES):
            factor = floor + (splat(1.0) - floor) * load(messages, graph.slots[arc] * width + t)
            sums = sums + load(belief, t) * load(forces.multiplicity, t) / factor
        half -= math.log(total(sums)) / 2
    for t in range(width):
        half += pull / 2 * forces.multiplicity[t] * belief[t] * (copies[t] - marginals[i, t])
    return half
