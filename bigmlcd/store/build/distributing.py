"""Bring every entry to its pack, a range of packs at a time.

Only a quarter of the entries are in the mail at once. A task writes to a bounded number of packs:
for a range with more, the edges that it needs are first copied out, and then it is divided again.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from bigmlcd import progress
from bigmlcd.engine import checkpoints
from bigmlcd.engine.core import Engine
from bigmlcd.engine.tasks import Each, Mail, Out, Parts
from bigmlcd.kernels.arrays import Array, offsets
from bigmlcd.store.build import sorting
from bigmlcd.store.build.shards import Writing, WrittenPack, write_pack
from bigmlcd.store.build.sorting import Cuts, Directions, Edges, NarrowEdges

N_RANGES = 4

# A task writes to at most one pack for this many of its rows, so that no parcel is tiny...
_ROWS_FOR_A_PARCEL = 2**13
# ...but to this many packs in any case, which are then written side by side.
_LEAST_FAN_OUT = 16
# The edges that a range needs are counted from one in this many.
_COUNTING_STRIDE = 61

#: A task's edges: a piece of the input, or the parcels that were copied out of several.
_Chunk = NarrowEdges | dict[int, NarrowEdges]


@dataclass(frozen=True)
class Distributor:
    engine: Engine
    writing: Writing
    folder: str
    #: One part, with a hash of each node's name.
    node_hashes: Parts[Array]
    #: How many edges one task can take.
    chunk_rows: int

    def write_packs(
        self, edges: Parts[NarrowEdges], cuts: Cuts, at_once: bool
    ) -> list[WrittenPack]:
        """`at_once` says that there is room to mail all entries together."""
        n_ranges = 1 if at_once and cuts.n_packs <= self._fan_out else N_RANGES
        return list(self._divide(edges, len(edges), cuts, 0, n_ranges, cuts.n_packs))

    @property
    def _fan_out(self) -> int:
        return max(self.chunk_rows // _ROWS_FOR_A_PARCEL, _LEAST_FAN_OUT)

    def _divide(
        self, chunks: Parts[NarrowEdges] | Mail, n: int, cuts: Cuts, first: int, k: int, total: int
    ) -> Iterator[WrittenPack]:
        """Write the packs of `cuts`, numbered from `first`, from `n` chunks and in `k` ranges."""
        for start, stop in pairwise(np.unique(np.arange(k + 1) * cuts.n_packs // k).tolist()):
            some = cuts.of_packs(start, stop)
            if some.n_packs <= self._fan_out:
                yield from self._write(chunks, n, some, first + start, total)
            else:
                fewer = self._copy_out(chunks, n, some)
                yield from self._divide(*fewer, some, first + start, N_RANGES, total)
                del fewer
            if cuts.n_packs == total and stop < total:
                checkpoints.offer(self.engine)

    def _copy_out(self, chunks: Parts[NarrowEdges] | Mail, n: int, cuts: Cuts) -> tuple[Mail, int]:
        """Make full chunks of the edges that `cuts` need, in their order, and say how many."""
        arguments = chunks, self.writing.directions, cuts.span
        with progress.stage("sorting edges"):
            counts = np.array(self.engine.collect(_count, *arguments, n=n))
            receivers = (offsets(counts)[:-1] + counts // 2) // self.chunk_rows
            mail = self.engine.step(_select, *arguments, Each(receivers.tolist())).mail
        return mail, int(receivers[-1]) + 1

    def _write(
        self, chunks: Parts[NarrowEdges] | Mail, n: int, cuts: Cuts, first: int, total: int
    ) -> list[WrittenPack]:
        engine, packs = self.engine, range(cuts.n_packs)
        share = "" if len(packs) == total else f", from {first / total:.0%}"
        with progress.stage(f"sorting edges{share}"):
            mail = engine.step(_route, chunks, self.writing.directions, cuts, n=n).mail
        with progress.stage(f"writing shards{share}"):
            return engine.collect(
                write_pack,
                mail,
                Each([cuts.of_packs(pack, pack + 1) for pack in packs]),
                Each([f"{self.folder}/pack-{first + pack}" for pack in packs]),
                engine.pick(self.node_hashes, [0] * len(packs)),
                self.writing,
            )


def _open(chunk: _Chunk) -> Edges:
    parcels = chunk.values() if isinstance(chunk, dict) else [chunk]
    return sorting.join_edges([parcel.widen() for parcel in parcels])


def _count(chunk: _Chunk, directions: Directions, span: tuple[int, int]) -> int:
    return sorting.count_within(_open(chunk), directions, span, _COUNTING_STRIDE)


def _select(chunk: _Chunk, directions: Directions, span: tuple[int, int], receiver: int) -> Out:
    edges = sorting.within(_open(chunk), directions, span)
    return Out(send={receiver: sorting.narrow(edges)} if len(edges.sources) else None)


def _route(chunk: _Chunk, directions: Directions, cuts: Cuts) -> Out:
    return Out(send=sorting.route(_open(chunk), directions, cuts))
