"""The names of nodes: telling them apart, hashing them, and their arrays in a store."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bigmlcd.kernels.arrays import Array, Ints, Longs, number_keys
from bigmlcd.kernels.jit import lean
from bigmlcd.kernels.randomness import random_bits
from bigmlcd.store.arrow import INTEGER, TEXT, from_numpy, places_or_missing, text_array, to_numpy
from bigmlcd.store.format.groups import Arrays, Group
from bigmlcd.store.format.hashing import encode_texts

_MANY_TEXTS = 2**17
_PLAIN_INTEGER = r"^(0|-?[1-9][0-9]{0,18})$"


def plain(names: pa.Array) -> pa.Array:
    """Convert names of any type to 64-bit integers if they are integers, or else to text."""
    if pa.types.is_dictionary(names.type):
        names = names.dictionary_decode()
    if pa.types.is_integer(names.type) or pa.types.is_null(names.type):
        try:
            return names.cast(INTEGER)
        except pa.ArrowInvalid:
            pass
    return names.cast(TEXT)


def as_integers(names: pa.Array) -> pa.Array:
    """Convert text to integers if every name would be written back the same; `007` would not."""
    if names.type == TEXT and all(_is_integer(part) for part in (names[:16], names)):
        try:
            return names.cast(INTEGER)
        except pa.ArrowInvalid:
            pass
    return names


def _is_integer(names: pa.Array) -> bool:
    return bool(pc.all(pc.match_substring_regex(names, _PLAIN_INTEGER), min_count=0).as_py())


def encode(columns: Sequence[pa.Array]) -> tuple[pa.Array, list[Ints]]:
    """Return the distinct names of some columns, and each column as places, -1 for null."""
    if _share_a_dictionary(columns):
        used, places = number_keys(np.concatenate([to_numpy(c.indices, np.int64) for c in columns]))
        distinct, (own,) = encode([columns[0].dictionary.take(from_numpy(used))])
        return distinct, np.split(own[places], np.cumsum([*map(len, columns)])[:-1])
    columns = [plain(column) for column in columns]
    if len({column.type for column in columns if column.null_count < len(column)}) > 1:
        columns = [column.cast(TEXT) for column in columns]
    common = next((c.type for c in columns if c.null_count < len(c)), INTEGER)
    names = pa.concat_arrays([column.cast(common) for column in columns])
    cuts = np.cumsum([len(column) for column in columns])[:-1]
    if common == INTEGER and (values := to_numpy(names.drop_null(), np.int64)).min(initial=0) >= 0:
        distinct, places = number_keys(values)
        if names.null_count:
            found, places = places, np.full(len(names), -1, np.int32)
            places[to_numpy(names.is_valid(), np.int8).view(bool)] = found
        return from_numpy(distinct), np.split(places, cuts)
    if _are_many_texts(names) and (hashed := encode_texts(names)):
        return hashed[0], np.split(hashed[1], cuts)
    coded = names.dictionary_encode()
    return coded.dictionary, np.split(places_or_missing(coded.indices), cuts)


def _share_a_dictionary(columns: Sequence[pa.Array]) -> bool:
    """Then a name is hashed once, and not once for each of its rows."""
    if not all(pa.types.is_dictionary(c.type) and len(c) and not c.null_count for c in columns):
        return False
    return all(column.dictionary.equals(columns[0].dictionary) for column in columns[1:])


def _are_many_texts(names: pa.Array) -> bool:
    """Arrow's table is the faster while it fits in the cache."""
    if names.type != TEXT or names.null_count or len(names) < _MANY_TEXTS:
        return False
    sample = names.take(from_numpy(np.arange(0, len(names), len(names) >> 14)))
    return 4 * len(sample.unique()) > 3 * len(sample)


def find_parts(names: pa.Array, splitters: pa.Array) -> Ints:
    """Count the sorted splitters that are not above each name: a binary search of all at once."""
    parts = np.zeros(len(names), np.int32)
    for bit in reversed(range(len(splitters).bit_length())):
        probe = np.minimum(parts + (1 << bit), len(splitters))
        passed = pc.greater_equal(names, splitters.take(from_numpy(probe - 1)))
        parts = np.where(to_numpy(passed, np.int8), probe, parts)
    return parts


def name_arrays(names: pa.Array) -> Arrays:
    """Lay names out for Zarr, which has no specified type for text."""
    if names.type == INTEGER:
        return {"values": to_numpy(names, np.int64)}
    _, ends, data = names.buffers()
    ends = np.frombuffer(ends, np.int64)[names.offset :][: len(names) + 1]
    utf8 = np.frombuffer(data, np.uint8)[ends[0] : ends[-1]]
    return {"offsets": ends - ends[0], "utf8": utf8.copy()}


def read_names(group: Group, node_type: str, start: int, stop: int) -> pa.Array:
    if node_type == "int64":
        return from_numpy(group.read_range("values", start, stop))
    ends = group.read_range("offsets", start, stop + 1)
    return text_array(ends - ends[0], group.read_range("utf8", int(ends[0]), int(ends[-1])))


def hash_names(names: pa.Array) -> Longs:
    """Hash each name's text to 63 bits."""
    hashes = np.empty(len(names), np.int64)
    if len(names):
        arrays = name_arrays(names.cast(TEXT))
        _hash_texts(arrays["offsets"], arrays["utf8"], hashes)
    return hashes


@lean
def _hash_texts(ends: Longs, utf8: Array, hashes: Longs) -> None:
    for i in range(len(hashes)):
        state = np.uint64(0)
        for k in range(ends[i], ends[i + 1]):
            state = random_bits(state, utf8[k] + 1)
        hashes[i] = state >> np.uint64(1)
