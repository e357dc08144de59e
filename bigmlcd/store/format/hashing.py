"""Number many texts by their hashes, which hides the cache misses that Arrow's table waits for."""

import numpy as np
import pyarrow as pa

from bigmlcd.kernels.arrays import Array, Ints, Longs
from bigmlcd.kernels.jit import lean, prefetch
from bigmlcd.store.arrow import from_numpy

_AHEAD = 16
_FIRST_SLOTS = 2**16


def encode_texts(texts: pa.Array) -> tuple[pa.Array, Ints] | None:
    """Return the distinct texts and each text's place. None if two share a hash of 64 bits."""
    hashes = quick_hashes(texts)
    places, firsts = np.empty(len(texts), np.int32), np.empty(len(texts), np.int32)
    n_slots, n_distinct = _FIRST_SLOTS, -1
    while n_distinct < 0:
        n_distinct = _number(hashes, np.zeros((n_slots, 2), np.uint64), places, firsts)
        n_slots *= 4
    distinct = texts.take(from_numpy(firsts[:n_distinct]))
    return (distinct, places) if distinct.take(from_numpy(places)).equals(texts) else None


def quick_hashes(texts: pa.Array) -> Array:
    """Hash each text to a uint64, for a table or a bucket. No store depends on these values."""
    hashes = np.empty(len(texts), np.uint64)
    if len(texts):
        ends, utf8 = map(np.frombuffer, texts.buffers()[1:], (np.int64, np.uint8))
        ends.flags.writeable = utf8.flags.writeable = False  # One signature to compile.
        _hash(ends[texts.offset :], utf8, hashes)
    return hashes


@lean
def _hash(ends: Longs, utf8: Array, hashes: Array) -> None:
    for i in range(len(hashes)):
        state = np.uint64(0xCBF29CE484222325)
        for k in range(ends[i], ends[i + 1]):
            state = (state ^ np.uint64(utf8[k])) * np.uint64(0x100000001B3)
        state = (state ^ state >> np.uint64(32)) * np.uint64(0x9E3779B97F4A7C15)
        hashes[i] = state ^ state >> np.uint64(32)


@lean
def _number(hashes: Array, slots: Array, places: Ints, firsts: Ints) -> int:
    """A slot holds a hash and its place + 1. Return how many are distinct, or -1 when half full."""
    mask, n_distinct = len(slots) - 1, 0
    for i in range(len(hashes)):
        prefetch(slots, 2 * (np.int64(hashes[min(i + _AHEAD, len(hashes) - 1)]) & mask))
        slot = np.int64(hashes[i]) & mask
        while slots[slot, 1] and slots[slot, 0] != hashes[i]:
            slot = (slot + 1) & mask
        if not slots[slot, 1]:
            if 2 * n_distinct > mask:
                return -1
            firsts[n_distinct] = i
            n_distinct += 1
            slots[slot, 0], slots[slot, 1] = hashes[i], n_distinct
        places[i] = slots[slot, 1] - np.uint64(1)
    return n_distinct
