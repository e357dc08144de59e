"""Sums by label in a small hash table, whose size follows a node's degree and so stays cached."""

from typing import Any, NamedTuple

import numpy as np

from bigmlcd.kernels.arrays import Floats, Ints
from bigmlcd.kernels.jit import inline

# With this many slots for each label, a probe nearly always ends at its first slot.
_SLOTS_PER_LABEL = 8
_FEWEST_SLOTS = 64


class Tally(NamedTuple):
    """The `count` labels that were added are in the slots `used[:count]`, in order of arrival."""

    #: The label in each slot, or -1. The number of slots is a power of two.
    labels: Ints
    sums: Floats
    used: Ints


def make_tally(n_labels: int) -> Tally:
    """Return an empty tally with room for this many distinct labels."""
    size = max(_FEWEST_SLOTS, 1 << (2 * int(n_labels) + 1).bit_length())
    size = max(size, min(4 * size, 2**16))
    return Tally(np.full(size, -1, np.int32), np.zeros(size), np.empty(size, np.int32))


@inline
def narrowed(tally: Tally, n_labels: Any) -> Tally:
    """Return the first slots of an empty tally: enough for this many labels."""
    size = _FEWEST_SLOTS
    while size < _SLOTS_PER_LABEL * n_labels and size < len(tally.labels):
        size *= 2
    return Tally(tally.labels[:size], tally.sums, tally.used)


@inline
def slot_of(tally: Tally, label: Any) -> Any:
    """Return the slot that holds a label, or else the empty one where it would go."""
    mask = np.uint64(len(tally.labels) - 1)
    slot = (np.uint64(label) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(36)) & mask
    while (tally.labels[slot] != label) & (tally.labels[slot] >= 0):
        slot = (slot + np.uint64(1)) & mask
    return slot


@inline
def add(tally: Tally, count: int, label: Any, amount: Any) -> int:
    """Add to a label's sum, and return the new count of labels."""
    slot = slot_of(tally, label)
    # Without a branch: whether a label is new cannot be predicted.
    tally.used[np.uint64(count)] = slot
    count += int(tally.labels[slot] < 0)
    tally.labels[slot] = label
    tally.sums[slot] += amount
    return count


@inline
def clear(tally: Tally, count: int) -> None:
    for k in range(count):
        slot = np.uint32(tally.used[k])
        tally.labels[slot], tally.sums[slot] = -1, 0.0
