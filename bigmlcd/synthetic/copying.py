"""The copying process of Bazzi et al. (algorithm 1), traced backwards.

A final label was either drawn at its layer's last update or copied from another state node, whose
label was set at an earlier update, and so on. Every update's random number follows from its node
and time, so following that chain gives exactly what running all the updates forwards would give.
It takes about 1 / (1 - p) steps, and a range of nodes needs nothing from the other ranges.
"""

from typing import Any, NamedTuple

import numpy as np

from bigmlcd.kernels.arrays import Array, Floats, Ints, Longs, group_by
from bigmlcd.kernels.jit import inline, lean
from bigmlcd.kernels.randomness import derive_seed, random_bits, uniform
from bigmlcd.synthetic.nulls import Nulls


class Dependency(NamedTuple):
    """Row r copies, with the probability that entry e adds to `cumulative`, from one of the
    `counts[e]` sources that start at `firsts[e]`.

    Rows and sources are layers when `states` is empty. Otherwise they are state nodes, numbered
    node * n_layers + layer, and row r is `states[r]`.
    """

    states: Longs
    indptr: Longs
    firsts: Longs
    counts: Longs
    cumulative: Floats


class Schedule(NamedTuple):
    """Layer l is updated at `updates[indptr[l]:indptr[l + 1]]`. Update l is its initial draw."""

    indptr: Longs
    updates: Ints
    #: The layers, by ascending time.
    order: Longs


class Process(NamedTuple):
    dependency: Dependency
    schedule: Schedule
    nulls: Nulls
    copy_seed: int
    null_seed: int


def make_process(
    dependency: Dependency, nulls: Nulls, times: Longs, n_updates: int, seed: int
) -> Process:
    """Layers of one time are updated in random order, `n_updates` times each on average."""
    rng = np.random.default_rng(derive_seed(seed, "schedule"))
    order = np.argsort(times, kind="stable")
    turns = [np.arange(len(times))]
    for layers in np.split(order, np.flatnonzero(np.diff(times[order])) + 1):
        turns.append(rng.choice(layers, len(layers) * n_updates) if len(layers) > 1 else layers)
    schedule = Schedule(*group_by(np.concatenate(turns).astype(np.int32), len(times)), order)
    return Process(
        dependency, schedule, nulls, derive_seed(seed, "copy"), derive_seed(seed, "null")
    )


def sample_labels(process: Process, start: int, stop: int) -> Ints:
    """Return the labels of these nodes, as nodes × layers."""
    labels = np.empty((stop - start, len(process.schedule.order)), np.int32)
    _trace(process, start, labels, np.full(len(process.schedule.updates), -1))
    return labels


@inline
def first_above(values: Array, low: Any, high: Any, value: Any) -> Any:
    """Return the first place from `low` with a larger value, or `high`."""
    while low < high:
        middle = (low + high) >> 1
        is_above = values[middle] > value
        high = middle if is_above else high
        low = low if is_above else middle + 1
    return low


@inline
def _source(dependency: Dependency, node: int, layer: int, n_layers: int, draw: float) -> Any:
    """Return the node and layer to copy from, or -1 twice to draw from the null distribution."""
    row, states = layer, dependency.states
    if len(states):
        row = first_above(states, 0, len(states), node * n_layers + layer) - 1
        if row < 0 or states[row] != node * n_layers + layer:
            return -1, -1
    low, high = dependency.indptr[row], dependency.indptr[row + 1]
    entry = first_above(dependency.cumulative, low, high, draw)
    if entry == high:
        return -1, -1
    below, count = (
        dependency.cumulative[entry - 1] if entry > low else 0.0,
        dependency.counts[entry],
    )
    share = (draw - below) / (dependency.cumulative[entry] - below)
    source = dependency.firsts[entry] + min(int(share * count), count - 1)
    return divmod(source, n_layers) if len(states) else (node, source)


@inline
def _final_label(
    process: Process, start: int, own: int, own_layer: int, labels: Ints, visitors: Longs
) -> Any:
    schedule, nulls, n_layers = process.schedule, process.nulls, labels.shape[1]
    node, layer, time = own, own_layer, len(schedule.updates)
    while True:
        low, high = schedule.indptr[layer], schedule.indptr[layer + 1]
        time = schedule.updates[first_above(schedule.updates, low, high, time - 1) - 1]
        if node == own:
            # Chains that meet end alike, and this node's earlier ones have ended.
            if visitors[time] >= own * n_layers:
                return labels[own - start, visitors[time] - own * n_layers]
            visitors[time] = own * n_layers + own_layer
        draw = uniform(random_bits(process.copy_seed, node), time)
        source, source_layer = _source(process.dependency, node, layer, n_layers, draw)
        if source < 0 or time < n_layers:
            draw = uniform(random_bits(process.null_seed, node), time)
            low, high = nulls.indptr[layer], nulls.indptr[layer + 1]
            return nulls.labels[first_above(nulls.cumulative, low, high - 1, draw)]
        node, layer = source, source_layer


@lean
def _trace(process: Process, start: int, labels: Ints, visitors: Longs) -> None:
    for node in range(start, start + len(labels)):
        for layer in process.schedule.order:
            labels[node - start, layer] = _final_label(
                process, start, node, layer, labels, visitors
            )
