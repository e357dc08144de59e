"""Line the state nodes up by layer, then community, so that edge models deal in ranges alone.

A state node's place in that line is its *position*. The line is cut into *segments*, one for each
task. The cuts follow from the model, never from the workers or the memory, and so does the network.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from bigmlcd.engine.core import Engine
from bigmlcd.engine.tasks import Each, Out, Parts
from bigmlcd.kernels.arrays import Array, Ints, Longs, join, number_keys, offsets, sort_keys
from bigmlcd.kernels.jit import lean
from bigmlcd.kernels.randomness import random_bits
from bigmlcd.store.arrow import from_numpy


class PlantedMembers(NamedTuple):
    """Some state nodes, with labels of -1 or more."""

    nodes: pa.Array
    layers: Array
    labels: Array


class Runs(NamedTuple):
    """The positions from `starts[r]` to `stops[r]` are in one layer and have one label."""

    starts: Longs
    stops: Longs
    layers: Longs
    labels: Longs

    def take(self, rows: Array | slice) -> "Runs":
        return Runs._make(column[rows] for column in self)

    def whole_layers(self) -> "Runs":
        """Join the runs of each layer."""
        firsts = self.take(np.flatnonzero(np.diff(self.layers, prepend=-1)))
        return firsts._replace(stops=np.append(firsts.starts[1:], self.stops[-1]))

    def by_segment(self, bounds: Longs) -> list["Runs"]:
        """Cut at the bounds, and count positions from the start of each segment."""
        rows, segments, starts, stops = cut_ranges(self.starts, self.stops, bounds)
        cut = self.take(rows)._replace(
            starts=starts - bounds[segments], stops=stops - bounds[segments]
        )
        return [cut.take(at) for at in rows_by_segment(segments, bounds)]

    def spread(self, values: Array) -> Array:
        """Repeat each run's value for each of its positions."""
        return np.repeat(values, self.stops - self.starts)


class PlantedLayout(NamedTuple):
    """`runs` cover the line in order. `place(bounds)` gives each segment its nodes' names."""

    runs: Runs
    place: Callable[[Longs], Parts[pa.Array]]


def ranges(starts: Array, counts: Array) -> Longs:
    """Concatenate `range(start, start + count)` for each pair."""
    before = offsets(counts)
    return np.repeat(starts - before[:-1], counts) + np.arange(before[-1])


def cut_ranges(starts: Longs, stops: Longs, bounds: Longs) -> tuple[Longs, Longs, Longs, Longs]:
    """Cut non-empty ranges at the bounds. Return each part's range, segment, start and stop."""
    firsts = np.searchsorted(bounds, starts, side="right") - 1
    counts = np.searchsorted(bounds, stops) - firsts
    rows, segments = np.repeat(np.arange(len(starts)), counts), ranges(firsts, counts)
    return (
        rows,
        segments,
        np.maximum(starts[rows], bounds[segments]),
        np.minimum(stops[rows], bounds[segments + 1]),
    )


def rows_by_segment(segments: Longs, bounds: Longs) -> list[Longs]:
    order = np.argsort(segments, kind="stable")
    return np.split(order, np.searchsorted(segments[order], np.arange(1, len(bounds) - 1)))


def sorted_layout(engine: Engine, members: Parts[PlantedMembers]) -> PlantedLayout:
    """Sort by counting. Within a run, state nodes keep the order of `members`."""
    names, _, reports = engine.step(_sort_members, members)
    keys, places = number_keys(join((keys for keys, _ in reports), np.int64))
    filled, firsts = np.zeros(len(keys), np.int64), []
    by_part = np.split(places, np.cumsum([len(keys) for keys, _ in reports])[:-1])
    for at, (_, counts) in zip(by_part, reports, strict=True):
        firsts.append(filled[at])
        filled[at] += counts
    edges = offsets(filled)
    starts = Each([edges[at] + first for at, first in zip(by_part, firsts, strict=True)])
    sizes = Each([counts for _, counts in reports])

    def place(bounds: Longs) -> Parts[pa.Array]:
        mail = engine.step(_send_names, names, starts, sizes, bounds).mail
        return engine.map(_place_names, mail, n=len(bounds) - 1)

    return PlantedLayout(Runs(edges[:-1], edges[1:], keys >> 32, (keys & 0xFFFFFFFF) - 1), place)


def _sort_members(members: PlantedMembers) -> Out:
    keys, order = sort_keys((members.layers.astype(np.int64) << 32) + members.labels + 1)
    firsts = np.flatnonzero(np.diff(keys, prepend=-1))
    counts = np.diff(firsts, append=len(keys)).astype(np.int32)
    return Out(members.nodes.take(from_numpy(order)), report=(keys[firsts], counts))


def _send_names(names: pa.Array, starts: Longs, counts: Ints, bounds: Longs) -> Out:
    positions = ranges(starts, counts)
    cuts = np.searchsorted(positions, bounds)
    mail = {}
    for segment in np.flatnonzero(np.diff(cuts)).tolist():
        at = np.arange(cuts[segment], cuts[segment + 1])
        mail[segment] = (
            names.take(from_numpy(at)),
            (positions[at] - bounds[segment]).astype(np.int32),
        )
    return Out(send=mail)


def _place_names(inbox: dict[int, tuple[pa.Array, Ints]]) -> pa.Array:
    names, places = zip(*inbox.values(), strict=True)
    order = np.empty(sum(map(len, places)), np.int32)
    order[np.concatenate(places)] = np.arange(len(order))
    return pa.concat_arrays(names).take(from_numpy(order))


def shuffled_layout(engine: Engine, runs: Runs, n_nodes: int, seeds: Longs) -> PlantedLayout:
    """Put all the nodes in each layer, in the random order that the layer's seed stands for."""

    def place(bounds: Longs) -> Parts[pa.Array]:
        starts, stops = Each(bounds[:-1].tolist()), Each(bounds[1:].tolist())
        return engine.map(_shuffled_names, starts, stops, n_nodes, seeds)

    return PlantedLayout(runs, place)


def _shuffled_names(start: int, stop: int, n_nodes: int, seeds: Longs) -> pa.Array:
    nodes = np.empty(stop - start, np.int64)
    _shuffle(start, n_nodes, (n_nodes.bit_length() + 1) // 2, seeds, nodes)
    return from_numpy(nodes)


@lean
def _shuffle(start: int, n_nodes: int, half_bits: int, seeds: Longs, nodes: Longs) -> None:
    """A Feistel network permutes the numbers of 2 * `half_bits`; repeat it until one is a node."""
    mask = (1 << half_bits) - 1
    for i in range(len(nodes)):
        layer, node = divmod(start + i, n_nodes)
        while True:
            left, right = node >> half_bits, node & mask
            for turn in range(6):
                mixed = int(np.int64(random_bits(seeds[layer], right * 8 + turn))) & mask
                left, right = right, left ^ mixed
            node = left << half_bits | right
            if node < n_nodes:
                break
        nodes[i] = node
