"""Sort a shard's keys from their highest digit down.

Two digits separate the rows, and most rows are then short enough to sort by insertion. That is
several times as fast as sorting by every digit, or by comparison.
"""

import numpy as np

from bigmlcd.kernels.arrays import Floats, Longs
from bigmlcd.kernels.jit import inline, lean

# A digit's places must stay in the cache while keys are dealt to them.
_DIGIT_BITS = 11
_LONGEST_INSERTION = 48


def sort_entries(keys: Longs, weights: Floats) -> None:
    """Sort non-negative keys in place and stably, and with them `weights`, unless it is empty."""
    spare = np.empty_like(keys), np.empty_like(weights)
    runs = np.empty((len(keys) // _LONGEST_INSERTION + 1, 2), np.int64)
    _sort((keys, weights), spare, runs, np.empty(2**_DIGIT_BITS + 1, np.int64))


@lean
def _sort(own: tuple[Longs, Floats], spare: tuple[Longs, Floats], runs: Longs, ends: Longs) -> None:
    """`runs` is a stack of the long ranges that are still out of order."""
    keys = own[0]
    runs[0, 0], runs[0, 1], n_runs = 0, len(keys), int(len(keys) > 1)
    while n_runs:
        n_runs -= 1
        start, stop = runs[n_runs, 0], runs[n_runs, 1]
        low = high = keys[start]
        for i in range(start, stop):
            low, high = min(low, keys[i]), max(high, keys[i])
        shift = 0
        while (high - low) >> shift >= min(len(ends) - 1, stop - start):
            shift += 1
        n_digits = ((high - low) >> shift) + 1
        ends[: n_digits + 1] = 0
        ends[0] = start
        for i in range(start, stop):
            ends[((keys[i] - low) >> shift) + 1] += 1
        for digit in range(n_digits):
            ends[digit + 1] += ends[digit]
        for i in range(start, stop):
            digit = (keys[i] - low) >> shift
            _move(own, i, spare, ends[digit])
            ends[digit] += 1
        for digit in range(n_digits):
            if ends[digit] - start <= _LONGEST_INSERTION:
                _insert(spare, own, start, ends[digit])
            else:
                for i in range(start, ends[digit]):
                    _move(spare, i, own, i)
                if shift:
                    runs[n_runs, 0], runs[n_runs, 1] = start, ends[digit]
                    n_runs += 1
            start = ends[digit]


@inline
def _move(source: tuple[Longs, Floats], i: int, target: tuple[Longs, Floats], j: int) -> None:
    target[0][j] = source[0][i]
    if len(source[1]):
        target[1][j] = source[1][i]


@inline
def _insert(
    source: tuple[Longs, Floats], target: tuple[Longs, Floats], start: int, stop: int
) -> None:
    for i in range(start, stop):
        at = i
        while at > start and target[0][at - 1] > source[0][i]:
            _move(target, at - 1, target, at)
            at -= 1
        _move(source, i, target, at)
