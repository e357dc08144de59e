"""Array types, and the sorting and numbering that every layer of the package needs."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from bigmlcd.kernels.jit import inline, lean

Array = NDArray[Any]
Ints = NDArray[np.int32]
Longs = NDArray[np.int64]
Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]

_DIGIT_BITS = 11
_LINE_BYTES = 64


class Csr(NamedTuple):
    """Sparse rows. `weights` is empty when every weight is 1."""

    indptr: Longs
    indices: Array
    weights: Array

    @property
    def n_rows(self) -> int:
        return len(self.indptr) - 1

    def row_of_entries(self) -> Ints:
        return np.repeat(np.arange(self.n_rows, dtype=np.int32), np.diff(self.indptr))

    def full_weights(self) -> Array:
        return self.weights if len(self.weights) else np.ones(len(self.indices), self.weights.dtype)

    def slice_rows(self, start: int, stop: int) -> "Csr":
        first, last = self.indptr[start], self.indptr[stop]
        indptr = self.indptr[start : stop + 1] - first
        return Csr(indptr, self.indices[first:last], self.weights[first:last])

    def take_rows(self, rows: Array) -> "Csr":
        indptr = offsets(self.indptr[rows + 1] - self.indptr[rows])
        entries = np.empty(indptr[-1], np.int64)
        _list_entries(self.indptr[rows], indptr, entries)
        weights = self.weights[entries] if len(self.weights) else self.weights
        return Csr(indptr, self.indices[entries], weights)


def empty_csr(n_rows: int, dtype: DTypeLike = np.float64) -> Csr:
    return Csr(np.zeros(n_rows + 1, np.int64), np.empty(0, np.int32), np.empty(0, dtype))


def stack_rows(parts: Iterable[Csr]) -> Csr:
    """Put one or more matrices below each other."""
    parts = list(parts)
    if len(parts) == 1:
        return parts[0]
    weighted = any(len(part.weights) for part in parts)
    return Csr(
        offsets(np.concatenate([np.diff(part.indptr) for part in parts])),
        np.concatenate([part.indices for part in parts]),
        np.concatenate([part.full_weights() if weighted else part.weights for part in parts]),
    )


def join(arrays: Iterable[Array], dtype: DTypeLike) -> Array:
    """Concatenate any number of arrays, even none."""
    return np.concatenate([np.empty(0, dtype), *arrays], dtype=dtype)


def empty_lines(n_rows: int, width: int, dtype: DTypeLike) -> Array:
    """Allocate a matrix that begins at a cache line, so that no row of 64 bytes lies in two."""
    size = n_rows * width * np.dtype(dtype).itemsize
    room = np.empty(size + _LINE_BYTES, np.uint8)
    skip = -room.ctypes.data % _LINE_BYTES
    return room[skip : skip + size].view(dtype).reshape(n_rows, width)


def offsets(counts: Array) -> Longs:
    """Turn counts into the index pointer that starts at 0 and ends at their sum."""
    result = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=result[1:])
    return result


def group_by(groups: Ints, n_groups: int) -> tuple[Longs, Ints]:
    """Sort by counting: group g is `order[indptr[g]:indptr[g + 1]]`, ascending."""
    indptr, order = np.zeros(n_groups + 2, np.int64), np.empty(len(groups), np.int32)
    _fill_groups(groups, indptr, order)
    return indptr[:-1], order


def sort_keys(keys: Longs) -> tuple[Longs, Ints]:
    """Return non-negative keys in stable order, and that order. Digits that never vary are free."""
    order = np.arange(len(keys), dtype=np.int32)
    varying = int(np.bitwise_or.reduce(keys ^ keys[0])) if len(keys) else 0
    keys, spare_keys, spare_order = keys.copy(), np.empty_like(keys), np.empty_like(order)
    while varying:
        shift = (varying & -varying).bit_length() - 1
        counts = np.zeros(2**_DIGIT_BITS + 1, np.int64)
        _sort_digit(keys, order, shift, counts, spare_keys, spare_order)
        keys, spare_keys, order, spare_order = spare_keys, keys, spare_order, order
        varying &= -1 << (shift + _DIGIT_BITS)
    return keys, order


def number_keys(keys: Array) -> tuple[Longs, Ints]:
    """Return the distinct non-negative keys, ascending, and each key's place among them."""
    keys = np.ascontiguousarray(keys, np.int64)
    places = np.empty(len(keys), np.int32)
    if not len(keys):
        return keys, places
    lowest = int(keys.min())
    n_words = (int(keys.max()) - lowest) // 64 + 1
    if n_words <= 2 * len(keys) + 1024:
        # A bit for each possible key stays in the cache, where a sort or a hash table does not.
        words, distinct = np.zeros((n_words, 2), np.uint64), np.empty(len(keys), np.int64)
        count = _number_by_bitmap(keys, lowest, words, distinct, places)
        return distinct[:count].copy(), places
    ordered, order = sort_keys(keys)
    is_first = np.concatenate([[True], ordered[1:] != ordered[:-1]])
    places[order] = np.cumsum(is_first) - 1
    return ordered[is_first], places


def sum_by_key(keys: Array, values: Array) -> tuple[Longs, Floats]:
    """Return the distinct non-negative keys, ascending, and the sum of each one's values."""
    distinct, places = number_keys(keys)
    return distinct, np.bincount(places, values, len(distinct)).astype(np.float64, copy=False)


def balanced_cuts(loads: Array, n_parts: int) -> Longs:
    """Cut `range(len(loads))` into at most `n_parts` runs of about equal load."""
    before = np.concatenate([[0], np.cumsum(loads)])
    inner = np.searchsorted(before, before[-1] * np.arange(1, n_parts) / n_parts)
    return np.unique(np.concatenate([[0], inner, [len(loads)]])).astype(np.int64)


@lean
def _list_entries(starts: Longs, indptr: Longs, entries: Longs) -> None:
    for row in range(len(starts)):
        for k in range(indptr[row + 1] - indptr[row]):
            entries[indptr[row] + k] = starts[row] + k


@lean
def _fill_groups(groups: Ints, indptr: Longs, order: Ints) -> None:
    for group in groups:
        indptr[group + 2] += 1
    for group in range(2, len(indptr)):
        indptr[group] += indptr[group - 1]
    for i in range(len(groups)):
        order[indptr[groups[i] + 1]] = i
        indptr[groups[i] + 1] += 1


@lean
def _sort_digit(
    keys: Longs, order: Ints, shift: int, counts: Longs, new_keys: Longs, new_order: Ints
) -> None:
    mask = len(counts) - 2
    for key in keys:
        counts[((key >> shift) & mask) + 1] += 1
    for digit in range(mask + 1):
        counts[digit + 1] += counts[digit]
    for i in range(len(keys)):
        digit = (keys[i] >> shift) & mask
        new_keys[counts[digit]], new_order[counts[digit]] = keys[i], order[i]
        counts[digit] += 1


@inline
def count_bits(word: Any) -> Any:
    word -= (word >> np.uint64(1)) & np.uint64(0x5555555555555555)
    pairs = np.uint64(0x3333333333333333)
    word = (word & pairs) + ((word >> np.uint64(2)) & pairs)
    word = (word + (word >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
    return (word * np.uint64(0x0101010101010101)) >> np.uint64(56)


@lean
def _number_by_bitmap(keys: Longs, lowest: int, words: Array, distinct: Longs, places: Ints) -> int:
    """Each row of `words` has 64 bits for keys, and the number of keys in the rows before."""
    one, count = np.uint64(1), 0
    for key in keys:
        words[(key - lowest) >> 6, 0] |= one << np.uint64((key - lowest) & 63)
    for row in range(len(words)):
        words[row, 1], bits = count, words[row, 0]
        while bits:
            distinct[count] = lowest + 64 * row + np.int64(count_bits(~bits & (bits - one)))
            bits &= bits - one
            count += 1
    for i in range(len(keys)):
        row, below = (keys[i] - lowest) >> 6, (one << np.uint64((keys[i] - lowest) & 63)) - one
        places[i] = words[row, 1] + count_bits(words[row, 0] & below)
    return count
