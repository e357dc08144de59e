"""Names to numbers and back. A name's number is its place in sorted order, found in parallel."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bigmlcd.engine.core import Engine
from bigmlcd.engine.halo import split
from bigmlcd.engine.tasks import Mail, Out, Parts
from bigmlcd.errors import InputError
from bigmlcd.kernels.arrays import Array, Ints, Longs, group_by, join, number_keys, offsets
from bigmlcd.kernels.jit import lean
from bigmlcd.kernels.randomness import random_bits
from bigmlcd.store.arrow import INTEGER, TEXT, from_numpy, places_or_missing, text_array, to_numpy
from bigmlcd.store.format.groups import Arrays, Group
from bigmlcd.store.format.hashing import encode_texts
from bigmlcd.store.format.layers import as_seen, find_lookalikes, warn_of_lookalikes

_NAMES_IN_A_PART = 2**21
_SAMPLE_SIZE = 256
_MANY_TEXTS = 2**17
_NAMES_COMPARED = 2000
_PLAIN_INTEGER = r"^(0|-?[1-9][0-9]{0,18})$"


class Survey(NamedTuple):
    """What the driver learns about the distinct names of one piece."""

    n_names: int
    n_bytes: int
    sample: pa.Array
    #: Two names that may be meant as one.
    lookalikes: tuple[str, str] | None


class Numbering(NamedTuple):
    """Sorted names in parts, and the mail from which each piece learns its names' numbers."""

    type: pa.DataType
    parts: Parts[pa.Array]
    starts: Longs
    orders: Parts[Ints]
    ranks: Mail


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


def _are_many_texts(names: pa.Array) -> bool:
    """Arrow's table is the faster while it fits in the cache."""
    if names.type != TEXT or names.null_count or len(names) < _MANY_TEXTS:
        return False
    sample = names.take(from_numpy(np.arange(0, len(names), len(names) >> 14)))
    return 4 * len(sample.unique()) > 3 * len(sample)


def survey(names: pa.Array) -> Survey:
    picks = np.arange(0, len(names), max(1, len(names) // _SAMPLE_SIZE))
    # Sources come first and targets last, and a spelling often goes with its column.
    ends = (names[:_NAMES_COMPARED], names[_NAMES_COMPARED:][-_NAMES_COMPARED:])
    compared = (name for end in ends if names.type == TEXT for name in end.to_pylist())
    lookalikes = find_lookalikes(compared, as_seen)
    return Survey(len(names), names.nbytes, names.take(from_numpy(picks)), lookalikes)


def number_names(engine: Engine, names: Parts[pa.Array], surveys: Sequence[Survey]) -> Numbering:
    """Sort the distinct names of all pieces, by sample sort."""
    is_text = any(s.sample.type == TEXT and s.n_names for s in surveys)
    name_type = TEXT if is_text else INTEGER
    warn_of_lookalikes("nodes", next((s.lookalikes for s in surveys if s.lookalikes), None))
    n_parts = max(
        math.ceil(sum(s.n_names for s in surveys) / _NAMES_IN_A_PART),
        math.ceil(sum(s.n_bytes for s in surveys) * 8 / engine.plan.task_bytes),
        1,
    )
    sample = pc.unique(pa.concat_arrays([s.sample.cast(name_type) for s in surveys])).sort()
    picks = np.unique(np.arange(1, n_parts) * len(sample) // n_parts)
    splitters = sample.take(from_numpy(picks[picks > 0]))
    routed = engine.step(_route, names, splitters)
    merged = engine.step(_merge, routed.mail, name_type, n=len(splitters) + 1)
    starts = offsets(np.array(merged.reports))
    if starts[-1] >= 2**31 - 1:
        raise InputError(f"The input has {starts[-1]:,} names; the limit is {2**31 - 2:,}.")
    return Numbering(name_type, merged.kept, starts, routed.kept, merged.mail)


def numbers_of(order: Ints, ranks: dict[int, Ints], starts: Longs) -> Ints:
    """Return the number of each distinct name of a piece, with -1 appended for place -1."""
    numbers = np.full(len(order) + 1, -1, np.int32)
    numbers[order] = join((rank + int(starts[part]) for part, rank in ranks.items()), np.int32)
    return numbers


def _route(names: pa.Array, splitters: pa.Array) -> Out:
    names = names.cast(splitters.type)
    indptr, order = group_by(find_parts(names, splitters), len(splitters) + 1)
    return Out(order, {j: names.take(from_numpy(at)) for j, at in split(order, indptr).items()})


def find_parts(names: pa.Array, splitters: pa.Array) -> Ints:
    """Count the sorted splitters that are not above each name: a binary search of all at once."""
    parts = np.zeros(len(names), np.int32)
    for bit in reversed(range(len(splitters).bit_length())):
        probe = np.minimum(parts + (1 << bit), len(splitters))
        passed = pc.greater_equal(names, splitters.take(from_numpy(probe - 1)))
        parts = np.where(to_numpy(passed, np.int8), probe, parts)
    return parts


def _merge(inbox: dict[int, pa.Array], name_type: pa.DataType) -> Out:
    distinct, places = encode(list(inbox.values()) or [pa.nulls(0)])
    order = pc.sort_indices(distinct)
    rank = np.empty(len(distinct), np.int32)
    rank[to_numpy(order, np.int64)] = np.arange(len(distinct))
    replies = {piece: rank[at] for piece, at in zip(inbox, places, strict=False)}
    return Out(distinct.take(order).cast(name_type), replies, len(distinct))


def name_arrays(names: pa.Array) -> Arrays:
    """Lay names out for Zarr, which has no specified type for text."""
    if names.type == INTEGER:
        return {"values": to_numpy(names, np.int64)}
    _, ends, data = names.buffers()
    ends = np.frombuffer(ends, np.int64)[names.offset :][: len(names) + 1]
    utf8 = np.frombuffer(data, np.uint8)[ends[0] : ends[-1]]
    return {"offsets": ends - ends[0], "utf8": utf8.copy()}


def read_names(group: Group, node_type: str) -> pa.Array:
    if node_type == "int64":
        return from_numpy(group.read("values")["values"])
    arrays = group.read("offsets", "utf8")
    return text_array(arrays["offsets"], arrays["utf8"])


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
