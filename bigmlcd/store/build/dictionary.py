"""Give each name an ID as the pieces are read, and at the end its number in sorted order.

The dictionary holds every name once, in buckets by hash. The pieces of a wave ask the buckets for
their names' IDs, so only one wave's names exist beside it.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bigmlcd.engine.core import Engine
from bigmlcd.engine.halo import split
from bigmlcd.engine.tasks import Each, Mail, Out, Parts
from bigmlcd.errors import InputError
from bigmlcd.kernels.arrays import Array, Ints, Longs, group_by, join, offsets
from bigmlcd.store.arrow import INTEGER, TEXT, from_numpy, to_numpy
from bigmlcd.store.build.pieces import EdgePiece, PieceReport
from bigmlcd.store.build.sorting import NarrowEdges, narrow
from bigmlcd.store.format import names
from bigmlcd.store.format.groups import Group, write_group
from bigmlcd.store.format.hashing import quick_hashes
from bigmlcd.store.format.manifest import NamesInfo
from bigmlcd.store.format.views import close_gaps
from bigmlcd.store.network import Network, NodeNames, manifest_of, name_parts, name_starts

_MOST_NODES = 2**31 - 2
# Buckets and stored parts are about this large, so that their tables stay near the cache.
_NAMES_IN_A_PART = 2**21
# Every piece writes to every bucket, so beyond this many they grow as far as memory allows.
_MOST_SMALL_BUCKETS = 64
# A task that matches or sorts names needs this many bytes for each, and as many copies of it.
_NAME_BYTES = 64
_NAME_COPIES = 5
_SAMPLES_IN_A_PART = 256


class _Bucket(NamedTuple):
    """The k-th name that the last wave added has the ID ~k until the driver has counted them."""

    names: pa.Array
    ids: Ints


class _Unwritten(NamedTuple):
    """The IDs whose names are not written: the store's own, and those only in dropped layers."""

    n_old: int
    leaving: Ints


class Asked(NamedTuple):
    """The pieces of a wave, each with the order in which it mailed its names."""

    pieces: Parts[tuple[NarrowEdges, Ints]]
    mail: Mail


class NumberedNames(NamedTuple):
    """The parts of the new names, and two arrays of one part each that cover all nodes."""

    parts: list[tuple[NamesInfo, Group]]
    checksum: int
    #: The number of each ID, with -1 appended for ID -1.
    numbers: Parts[Ints]
    #: A hash of each node's name.
    hashes: Parts[Array]


class Dictionary:
    """The nodes of `base`, a store that is appended to, have their numbers for IDs."""

    def __init__(self, engine: Engine, base: Network | None) -> None:
        self._engine, self._base = engine, base
        self._n_old = self.n_names = base.n_nodes if base else 0
        self.is_text = base is not None and manifest_of(base).node_type != "int64"
        self._buckets: Parts[_Bucket] = Parts([])
        self.n_bytes = 0
        if base:
            starts = Each(name_starts(base)[:-1].tolist())
            self._buckets, _, sizes = engine.step(_load, Each(name_parts(base)), starts)
            self.n_bytes = sum(sizes)
        #: The first ID of each bucket's newest names; None until the names are in buckets by hash.
        self._firsts: Longs | None = None

    def ask(self, pieces: Parts[EdgePiece], reports: Sequence[PieceReport]) -> Asked:
        """Mail the names of some pieces to their buckets, which are made more if they need to."""
        turns_text = not self.is_text and any(report.has_text for report in reports)
        if turns_text and self._base:
            raise InputError(
                f"The nodes of {self._base.path} are integers, and some of the new ones are text. "
                "Import everything again with --overwrite."
            )
        self.is_text |= turns_text
        n_names = self.n_names + sum(report.n_names for report in reports)
        n_bytes = self.n_bytes + sum(report.name_bytes for report in reports)
        n_small = min(math.ceil(n_names / _NAMES_IN_A_PART), _MOST_SMALL_BUCKETS)
        n_buckets = max(n_small, self._count_tasks(n_names, n_bytes))
        if self._firsts is None or turns_text or n_buckets > len(self._buckets):
            # With powers of two, an old bucket goes to few new ones.
            self._spread(1 << (n_buckets - 1).bit_length())
        return Asked(*self._engine.step(_ask, pieces, self.is_text, len(self._buckets))[:2])

    def answer(self, asked: Asked, layer_ids: Sequence[Ints]) -> Parts[NarrowEdges]:
        """Return the pieces' edges between IDs. `layer_ids` has the IDs of each piece's layers."""
        self._buckets, replies, added = self._engine.step(
            _match, self._buckets, self._each_first(), asked.mail
        )
        starts = self.n_names + offsets(np.array([count for count, _ in added]))
        self._firsts, self.n_names = starts[:-1], int(starts[-1])
        self.n_bytes = sum(size for _, size in added)
        if self.n_names > _MOST_NODES:
            raise InputError(f"The input has more than {_MOST_NODES:,} names, which is the limit.")
        return self._engine.map(_identify, asked.pieces, replies, self._firsts, Each(layer_ids))

    def write(self, url: str | None, folder: str, leaving: Ints, old_hashes: Mail) -> NumberedNames:
        """Sort the new names, by sample sort, and write them. This empties the dictionary.

        The IDs in `leaving` get no number. `old_hashes` are those of the old names that stay.
        """
        old_leaving, new_leaving = np.split(leaving, [np.searchsorted(leaving, self._n_old)])
        engine, n_new = self._engine, self.n_names - self._n_old - len(new_leaving)
        n_parts = self._count_tasks(n_new, self.n_bytes * n_new // self.n_names)
        n_parts = max(n_parts, math.ceil(n_new / _NAMES_IN_A_PART))
        stride = max(1, n_new // (n_parts * _SAMPLES_IN_A_PART))
        buckets = self._buckets, self._each_first(), _Unwritten(self._n_old, new_leaving)
        self._buckets = Parts([])
        sample = pa.concat_arrays(engine.collect(_sample, *buckets, stride)).sort()
        picks = np.unique(np.arange(1, n_parts) * len(sample) // n_parts)
        splitters = sample.take(from_numpy(picks[picks > 0]))
        _, mail, sent = engine.step(_route, *buckets, splitters)
        del buckets
        counts = np.sum(sent, axis=0)[: len(splitters) + 1 if n_new else 0]
        starts = Each((self._n_old - len(old_leaving) + offsets(counts)[:-1]).tolist())
        paths = [f"{folder}/names-{i}" for i in range(len(counts))]
        _, new, written = engine.step(_write_part, mail, starts, url, Each(paths))
        return NumberedNames(
            parts=[
                (NamesInfo(path, count), group)
                for path, count, (group, _) in zip(paths, counts.tolist(), written, strict=True)
            ],
            checksum=sum(checksum for _, checksum in written),
            numbers=engine.map(_list_numbers, new, self.n_names, old_leaving, n=1),
            hashes=engine.map(_list_hashes, old_hashes, new, n=1),
        )

    def _count_tasks(self, n_names: int, n_bytes: int) -> int:
        needed = n_names * _NAME_BYTES + n_bytes * _NAME_COPIES
        return max(1, math.ceil(needed / self._engine.plan.task_bytes))

    def _each_first(self) -> Each:
        return Each([0] * len(self._buckets) if self._firsts is None else self._firsts.tolist())

    def _spread(self, n_buckets: int) -> None:
        step = self._engine.step(_deal, self._buckets, self._each_first(), self.is_text, n_buckets)
        self._buckets = Parts([])
        self._buckets = self._engine.map(_gather, step.mail, self.is_text, n=n_buckets)
        self._firsts = np.zeros(n_buckets, np.int64)


def _settled(ids: Ints, first: int) -> Ints:
    return np.where(ids < 0, first + ~ids, ids)


def _by_bucket(own: pa.Array, n_buckets: int) -> dict[int, Ints]:
    """Return the places of the names in each bucket."""
    if n_buckets == 1:
        return {0: np.arange(len(own), dtype=np.int32)}
    if own.type == TEXT:
        hashes = quick_hashes(own)
    else:
        hashes = to_numpy(own, np.int64).view(np.uint64)
        hashes *= np.uint64(0x9E3779B97F4A7C15)
    hashes >>= np.uint64(65 - n_buckets.bit_length())
    indptr, order = group_by(hashes.astype(np.int32), n_buckets)
    return split(order, indptr)


def _parcels(bucket: _Bucket, places: dict[int, Ints]) -> dict[int, _Bucket]:
    return {
        to: _Bucket(bucket.names.take(from_numpy(at)), bucket.ids[at]) for to, at in places.items()
    }


def _load(part: NodeNames, start: int) -> Out:
    own = part.read()
    return Out(_Bucket(own, np.arange(start, start + len(own), dtype=np.int32)), report=own.nbytes)


def _deal(bucket: _Bucket, first: int, is_text: bool, n_buckets: int) -> Out:
    bucket = _Bucket(bucket.names.cast(TEXT if is_text else INTEGER), _settled(bucket.ids, first))
    return Out(send=_parcels(bucket, _by_bucket(bucket.names, n_buckets)))


def _gather(inbox: dict[int, _Bucket], is_text: bool) -> _Bucket:
    parts = [part.names for part in inbox.values()] or [pa.nulls(0, TEXT if is_text else INTEGER)]
    return _Bucket(pa.concat_arrays(parts), join((part.ids for part in inbox.values()), np.int32))


def _ask(piece: EdgePiece, is_text: bool, n_buckets: int) -> Out:
    own = piece.names.cast(TEXT if is_text else INTEGER)
    places = _by_bucket(own, n_buckets)
    mail = {bucket: own.take(from_numpy(at)) for bucket, at in places.items()}
    return Out((piece.edges, join(places.values(), np.int32)), mail)


def _match(bucket: _Bucket, first: int, inbox: dict[int, pa.Array]) -> Out:
    distinct, (known, *places) = names.encode([bucket.names, *inbox.values()])
    ids = np.full(len(distinct), -1, np.int32)
    ids[known] = _settled(bucket.ids, first)
    new = np.flatnonzero(ids < 0)
    ids[new] = ~np.arange(len(new))
    replies = {piece: ids.take(at) for piece, at in zip(inbox, places, strict=True)}
    grown = _Bucket(distinct.cast(bucket.names.type), ids)
    return Out(grown, replies, (len(new), grown.names.nbytes))


def _identify(
    piece: tuple[NarrowEdges, Ints], replies: dict[int, Ints], firsts: Longs, layer_ids: Ints
) -> NarrowEdges:
    edges, order = piece
    ids = np.full(len(order) + 1, -1, np.int32)
    ids[order] = join((_settled(reply, int(firsts[b])) for b, reply in replies.items()), np.int32)
    return narrow(edges.renumbered(ids, layer_ids))


def _new_names(bucket: _Bucket, first: int, unwritten: _Unwritten) -> _Bucket:
    bucket = bucket._replace(ids=_settled(bucket.ids, first))
    if not unwritten.n_old and not len(unwritten.leaving):
        return bucket
    is_new = (bucket.ids >= unwritten.n_old) & ~np.isin(bucket.ids, unwritten.leaving)
    return _parcels(bucket, {0: np.flatnonzero(is_new).astype(np.int32)})[0]


def _sample(bucket: _Bucket, first: int, unwritten: _Unwritten, stride: int) -> pa.Array:
    new = _new_names(bucket, first, unwritten).names
    return new.take(from_numpy(np.arange(0, len(new), stride)))


def _route(bucket: _Bucket, first: int, unwritten: _Unwritten, splitters: pa.Array) -> Out:
    new = _new_names(bucket, first, unwritten)
    indptr, order = group_by(names.find_parts(new.names, splitters), len(splitters) + 1)
    return Out(send=_parcels(new, split(order, indptr)), report=np.diff(indptr))


def _write_part(inbox: dict[int, _Bucket], start: int, url: str | None, path: str) -> Out:
    part = _gather(inbox, False)
    part = _parcels(part, {0: to_numpy(pc.sort_indices(part.names), np.int32)})[0]
    hashes = names.hash_names(part.names)
    odd = 2 * np.arange(start, start + len(hashes)) + 1
    checksum = int((hashes * odd).view(np.uint64).sum())
    group = write_group(url, path, names.name_arrays(part.names))
    return Out(send={0: (start, part.ids, hashes.astype(np.uint32))}, report=(group, checksum))


def _list_numbers(new: dict[int, tuple[int, Ints, Array]], n_ids: int, leaving: Ints) -> Ints:
    numbers = np.arange(n_ids + 1, dtype=np.int32)
    if len(leaving):
        close_gaps(numbers, leaving)
    numbers[-1] = -1
    for start, ids, _ in new.values():
        numbers[ids] = np.arange(start, start + len(ids), dtype=np.int32)
    return numbers


def _list_hashes(old: dict[int, Array], new: dict[int, tuple[int, Ints, Array]]) -> Array:
    return join([*old.values(), *(hashes for _, _, hashes in new.values())], np.uint32)
