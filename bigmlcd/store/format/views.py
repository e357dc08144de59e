"""Read a pack as if it had been written today, though the store has changed around it.

Nodes and layers are numbered without holes, so dropping one renumbers those after it. Rather than
rewrite every pack for that, the store lists the gaps that dropped nodes left.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bigmlcd.kernels.arrays import Array, Ints, count_bits, join, offsets
from bigmlcd.kernels.jit import lean
from bigmlcd.store.format.groups import Arrays, Group
from bigmlcd.store.format.manifest import Kind, PackInfo, ShardInfo


class Gaps(NamedTuple):
    """Where dropped nodes were, in the order of their numbers."""

    #: How many of today's nodes come before each.
    places: Ints
    #: 1 if it went in the latest drop, 2 in the one before, and so on.
    ages: Ints

    def after_dropping(self, nodes: Ints, oldest: int) -> "Gaps":
        """Add some of today's nodes, which ascend, and forget the gaps older than `oldest`."""
        order = np.argsort(np.r_[2 * self.places.astype(np.int64), 2.0 * nodes + 1], kind="stable")
        places = np.append(self.places, nodes)[order]
        ages = np.append(self.ages + 1, np.ones_like(nodes))[order]
        places, is_needed = places - np.searchsorted(nodes, places), ages <= oldest
        return Gaps(places[is_needed].astype(np.int32), ages[is_needed].astype(np.int32))


def read_gaps(group: Group | None) -> Gaps:
    none = np.empty(0, np.int32)
    return Gaps(none, none) if group is None else Gaps(**group.read(*Gaps._fields))


@dataclass(frozen=True)
class PackView:
    """A pack's arrays without its replaced shards, and with today's numbers."""

    group: Group
    pack: PackInfo
    gaps: Group | None

    def read(self, *names: str) -> Arrays:
        arrays = self.group.read(*names)
        if self.pack.stored:
            arrays = {name: _in_use(name, arrays[name], self.pack.stored) for name in names}
        if self.pack.age and (numbered := {"nodes", "indices"} & {*names}):
            places, ages = read_gaps(self.gaps)
            places = places[ages <= self.pack.age]
            places += np.arange(len(places), dtype=np.int32)  # As the pack numbers them.
            for name in numbered:
                close_gaps(arrays[name], places)
        if "target_layers" in arrays:
            arrays["target_layers"] += self.pack.layer_shift
        return arrays

    def read_range(self, name: str, start: int, stop: int) -> Array:
        return self.read(name)[name][start:stop]


def close_gaps(nodes: Ints, dropped: Ints) -> None:
    """Lower each number, in place, by how many of the ascending `dropped` are below it."""
    # A bit for each node, which stays in the cache where a table of new numbers would not.
    words = np.zeros(int(dropped.max(initial=0)) // 64 + 2, np.uint64)
    _close_gaps(nodes, dropped, words, np.zeros(len(words), np.int32))


@lean
def _close_gaps(nodes: Ints, dropped: Ints, words: Array, before: Ints) -> None:
    one, last = np.uint64(1), len(words) - 1
    for node in dropped:
        words[node >> 6] |= one << np.uint64(node & 63)
    for word in range(last):
        before[word + 1] = before[word] + np.int32(count_bits(words[word]))
    for i in range(len(nodes)):
        word, below = min(nodes[i] >> 6, last), (one << np.uint64(nodes[i] & 63)) - one
        nodes[i] -= before[word] + np.int32(count_bits(words[word] & below))


def _in_use(name: str, values: Array, stored: tuple[ShardInfo, ...]) -> Array:
    lengths = [
        {
            "indices": shard.n_arcs,
            "weights": shard.n_arcs * shard.weighted,
            "target_layers": shard.n_arcs * (shard.kind >= Kind.INTER),
        }.get(name, shard.n_rows)
        for shard in stored
    ]
    runs = np.split(np.diff(values) if name == "indptr" else values, np.cumsum(lengths)[:-1])
    used = join((run for run, s in zip(runs, stored, strict=True) if s.layer >= 0), values.dtype)
    return offsets(used) if name == "indptr" else used
