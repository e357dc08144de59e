"""One sweep of belief propagation over a block.

ψ_t(i→k) ∝ exp(−γβ d_i θ_t / 2m) Π_{j ≠ k} f_t(j→i),  with f_t = s + (1 − s) ψ_t and s = e^(−βw).

A state node multiplies all its factors once, and divides each out again, so it costs its degree.
The two ends of an edge take turns, so the edge needs one *slot*: each end reads the other's
message there and leaves its own.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bigmlcd.engine.arrays import Floats, Ints, Longs
from bigmlcd.engine.jit import inline, lean, prefetch
from bigmlcd.methods.bp.lanes import LANES, exp, largest, load, maximum, splat, store, total

Singles = NDArray[np.float32]

#: A node with more state nodes feels its categorical coupling as a field, and not by messages.
LARGEST_CLIQUE = 16
#: The least s. A heavier edge binds no harder, so that no factor is zero.
LEAST_SLACK = 1e-12

# A product starts here, and moves into logarithms before it can fall below 1.
_HEADROOM = 1e18
_LEAST_BELIEF = 1e-25
_AHEAD = 24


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


@lean
def sweep(
    graph: Graph, forces: Forces, messages: Singles, marginals: Singles, work: Work, measure: bool
) -> tuple[float, float]:
    """Update every state node in place. Return the summed change of the marginals.

    With `measure`, also return Σ log Z_i − Σ log Z_ij, in terms of the factors f and the field.
    """
    width, change, log_z = len(work.belief), 0.0, 0.0
    for node in range(len(graph.node_ptr) - 1):
        first, stop = graph.node_ptr[node], graph.node_ptr[node + 1]
        pull = forces.clique if stop - first > LARGEST_CLIQUE else 0.0
        if pull:
            _sum_copies(marginals, first, stop, work.copies)
        for i in range(first, stop):
            row, strength = graph.layers[i] * width, graph.strength[i]
            for t in range(0, width, LANES):
                push = splat(-strength) * (load(forces.field, row + t) + load(work.drift, row + t))
                others = load(work.copies, t) - load(marginals, i * width + t)
                store(work.exponent, t, push + splat(pull) * others)
            response = forces.response[graph.layers[i]] * strength
            in_logs = _multiply(graph, forces, messages, i, work)
            if in_logs or response * strength > 1:
                shift = _weigh_in_logs(forces, marginals, i, response * strength, in_logs, work)
            else:
                shift = _weigh(work)
            norm = _normalise(work.belief, forces.multiplicity)
            log_z += _send(graph, forces, messages, i, work.belief, measure)
            if measure:
                log_z += shift + math.log(norm / _HEADROOM)
                for t in range(width):
                    share = forces.multiplicity[t] * work.belief[t]
                    log_z -= pull / 2 * share * (work.copies[t] - marginals[i, t])
            moved = splat(0.0)
            for t in range(0, width, LANES):
                step = load(work.belief, t) - load(marginals, i * width + t)
                store(marginals, i * width + t, load(work.belief, t))
                store(work.drift, row + t, load(work.drift, row + t) + splat(response) * step)
                store(work.copies, t, load(work.copies, t) + step)
                moved = moved + maximum(step, splat(0.0)) * load(forces.multiplicity, t)
            change += total(moved)
    return change, log_z


@lean
def spread(graph: Graph, marginals: Singles, messages: Singles) -> None:
    """Fill the slots as if a sweep had sent each state node's marginal along all its arcs."""
    width = marginals.shape[1]
    for i in range(len(marginals)):
        for arc in range(graph.indptr[i], graph.indptr[i + 1]):
            for t in range(0, width, LANES):
                store(messages, graph.slots[arc] * width + t, load(marginals, i * width + t))


@lean
def add_volumes(graph: Graph, marginals: Singles, volumes: Floats) -> None:
    """Add Σ d_i ψ_t(i), the block's part of θ, to each layer's row."""
    for i in range(len(marginals)):
        row, strength = volumes[graph.layers[i]], np.float64(graph.strength[i])
        for t in range(marginals.shape[1]):
            row[t] += strength * marginals[i, t]


@lean
def add_distances(marginals: Singles, batch: Singles, distances: Floats) -> None:
    """Add Σ_i (ψ_s − ψ_t)² to each cell, and Σ_i ψ_t² to a last row. `batch` starts as zeros."""
    n_states, width = marginals.shape
    for i in range(n_states):
        for s in range(width + 1):
            own = splat(marginals[i, s]) if s < width else splat(0.0)
            for t in range(0, width, LANES):
                gap = load(marginals, i * width + t) - own
                store(batch, s * width + t, load(batch, s * width + t) + gap * gap)
        if i % 1024 == 1023 or i == n_states - 1:
            for s in range(width + 1):
                for t in range(width):
                    distances[s, t] += batch[s, t]
                    batch[s, t] = 0


@inline
def _sum_copies(marginals: Singles, first: int, stop: int, copies: Singles) -> None:
    for t in range(0, len(copies), LANES):
        sums = splat(0.0)
        for i in range(first, stop):
            sums = sums + load(marginals, i * len(copies) + t)
        store(copies, t, sums)


@inline
def _multiply(graph: Graph, forces: Forces, messages: Singles, i: int, work: Work) -> bool:
    """Put the product of the factors in `belief`. Tell whether `logs` holds a part of it."""
    width, last, weighted = len(work.belief), len(graph.slots) - 1, len(forces.slack) > 1
    room, in_logs = _HEADROOM, False
    for t in range(0, width, LANES):
        store(work.belief, t, splat(_HEADROOM))
    for arc in range(graph.indptr[i], graph.indptr[i + 1]):
        slack = forces.slack[arc * weighted]
        if room * slack < 1:
            _take_logs(work, in_logs)
            room, in_logs = _HEADROOM, True
        room *= slack
        at, soon = graph.slots[arc] * width, graph.slots[min(arc + _AHEAD, last)] * width
        floor, rest = splat(slack), splat(1.0) - splat(slack)
        for t in range(0, width, LANES):
            prefetch(messages, soon + t)
            store(work.belief, t, load(work.belief, t) * (floor + rest * load(messages, at + t)))
    return in_logs


@lean
def _take_logs(work: Work, in_logs: bool) -> None:
    for t in range(len(work.belief)):
        work.logs[t] = math.log(work.belief[t] / _HEADROOM) + (work.logs[t] if in_logs else 0.0)
        work.belief[t] = _HEADROOM


@inline
def _weigh(work: Work) -> Any:
    """Multiply `belief` by exp(exponent − shift), and return the shift."""
    top = load(work.exponent, 0)
    for t in range(LANES, len(work.belief), LANES):
        top = maximum(top, load(work.exponent, t))
    shift = largest(top)
    for t in range(0, len(work.belief), LANES):
        store(work.belief, t, load(work.belief, t) * exp(load(work.exponent, t) - splat(shift)))
    return shift


@lean
def _weigh_in_logs(
    forces: Forces, marginals: Singles, i: int, recoil: float, in_logs: bool, work: Work
) -> float:
    """Do as `_weigh` does, for a hub.

    A hub that changes state moves the field enough to push itself back, by `recoil`, and would
    swing for ever. So it takes the marginal that agrees with the field after its own move.
    """
    _take_logs(work, in_logs)
    logs, shift = work.logs, -math.inf
    for t in range(len(logs)):
        logs[t] += work.exponent[t] + (recoil * np.float64(marginals[i, t]) if recoil > 1 else 0.0)
        shift = max(shift, logs[t])
    if recoil <= 1:
        for t in range(len(logs)):
            work.belief[t] = _HEADROOM * math.exp(logs[t] - shift)
        return shift
    # Solve log ψ_t + recoil ψ_t = logs_t − shift with Σ ψ = 1. Newton's steps rise to the root.
    shift, log_recoil = shift - recoil, math.log(recoil)
    for _ in range(50):
        mass = slope = 0.0
        for t in range(len(logs)):
            scaled = _wright_omega(logs[t] - shift + log_recoil)
            work.belief[t] = _HEADROOM * max(scaled / recoil, _LEAST_BELIEF)
            mass += forces.multiplicity[t] * scaled / recoil
            slope += forces.multiplicity[t] * scaled / recoil / (1 + scaled)
        if mass < 1 + 1e-7:
            break
        shift += (mass - 1) / slope
    return shift


@inline
def _wright_omega(z: float) -> float:
    """Solve y + log y = z."""
    if z < -20:
        return math.exp(z)
    y = z - math.log(z) if z > 1 else math.log1p(math.exp(z))
    for _ in range(4):
        y *= (1 + z - math.log(y)) / (1 + y)
    return y


@inline
def _normalise(belief: Singles, multiplicity: Singles) -> Any:
    sums = splat(0.0)
    for t in range(0, len(belief), LANES):
        sums = sums + load(belief, t) * load(multiplicity, t)
    norm = total(sums)
    for t in range(0, len(belief), LANES):
        store(belief, t, maximum(load(belief, t) / splat(norm), splat(_LEAST_BELIEF)))
    return norm


@inline
def _send(
    graph: Graph, forces: Forces, messages: Singles, i: int, belief: Singles, measure: bool
) -> float:
    """Replace each incoming message by the outgoing one. Return −½ Σ log Z_ij if measuring."""
    width, weighted, log_z = len(belief), len(forces.slack) > 1, 0.0
    for arc in range(graph.indptr[i], graph.indptr[i + 1]):
        at, floor = graph.slots[arc] * width, splat(forces.slack[arc * weighted])
        rest, sums = splat(1.0) - floor, splat(0.0)
        for t in range(0, width, LANES):
            cavity = load(belief, t) / (floor + rest * load(messages, at + t))
            store(messages, at + t, cavity)
            sums = sums + cavity * load(forces.multiplicity, t)
        norm = total(sums)
        scale = splat(1.0) / splat(norm)
        for t in range(0, width, LANES):
            store(messages, at + t, load(messages, at + t) * scale)
        if measure:
            log_z += math.log(norm) / 2
    return log_z
