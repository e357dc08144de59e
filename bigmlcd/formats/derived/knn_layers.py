"""Nearest-neighbour layers as pieces for the store. Each task owns a range of one layer's points.

An edge weighs the mean of its two directions, so half as much if only one end chose the other.
"""

from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple, cast

import numpy as np
import pyarrow as pa

from bigmlcd import progress
from bigmlcd.engine.core import Engine
from bigmlcd.engine.halo import split
from bigmlcd.engine.tasks import Each, Out, Parts
from bigmlcd.errors import InputError
from bigmlcd.formats.derived.knn_search import SearchIndex, find_nearest, make_index
from bigmlcd.formats.options import ReadOptions
from bigmlcd.kernels.arrays import Array, Csr, Floats, Ints, group_by, join, offsets, sum_by_key
from bigmlcd.kernels.jit import lean
from bigmlcd.linalg.blas import one_blas_thread
from bigmlcd.store.arrow import from_numpy, from_strings
from bigmlcd.store.build.importing import piece_rows
from bigmlcd.store.source import Batch

# What a task holds for each neighbour that it finds.
_PAIR_BYTES = 150
# Balancing ends once every strength is within this share of its aim.
_EVENNESS, _MOST_ROUNDS = 1e-4, 40


class Cloud(NamedTuple):
    """The points of one layer. Equal distances must have been made unequal, or they make hubs."""

    layer: str
    points: Floats
    neighbours: int
    #: Without names, the points are numbered from 0.
    names: pa.Array | None = None
    #: Whether a chosen neighbour weighs the points' dot product, in place of 1.
    weighted: bool = False


class _Share(NamedTuple):
    """A task's points. The tasks of its layer are numbered from `first_task`, with `size` each."""

    cloud: int
    first: int
    stop: int
    first_task: int
    size: int
    neighbours: int
    weighted: bool


class _Piece(NamedTuple):
    layer: str
    source: pa.Array
    target: pa.Array
    weight: Array | None

    def __call__(self) -> Batch:
        codes = from_numpy(np.zeros(len(self.source), np.int8))
        layer = pa.DictionaryArray.from_arrays(codes, from_strings([self.layer]))
        weight = None if self.weight is None else from_numpy(self.weight)
        return Batch(self.source, self.target, layer, weight=weight)


def make_piece(
    layer: str,
    sources: Ints,
    targets: Ints,
    weights: Array | None,
    alone: Ints,
    names: pa.Array | None = None,
) -> Callable[[], Batch]:
    """Return some edges of a layer, and rows that declare the nodes in `alone`."""
    source = from_numpy(np.r_[sources, alone])
    target = pa.concat_arrays([from_numpy(targets), pa.nulls(len(alone), pa.int32())])
    if names is not None:
        source, target = names.take(source), names.take(target)
    weight = None if weights is None else np.r_[weights, np.ones(len(alone), np.float32)]
    return cast(Callable[[], Batch], _Piece(layer, source, target, weight))


def neighbour_counts(options: ReadOptions, defaults: Sequence[int], name: str) -> Sequence[int]:
    """Return the neighbours in each layer, having refused the options that are for edge tables."""
    for option, given in (("directed", options.directed), ("nodes", options.nodes is not None)):
        if given:
            raise InputError(f"--{option} is for edge lists, and {name} is not one. Leave it out.")
    counts = options.neighbours or defaults
    if len(counts) not in (1, len(defaults)):
        raise InputError(
            f"--neighbours has {len(counts)} values for {len(defaults)} layers. "
            "Give one value, or one for each layer."
        )
    return [*counts] * (len(defaults) // len(counts))


def count_pairs(clouds: Sequence[Cloud]) -> int:
    return sum(len(c.points) * min(c.neighbours, len(c.points) - 1) for c in clouds)


def link_neighbours(
    engine: Engine, clouds: Sequence[Cloud], weights: Literal["mean", "balanced", "none"] = "mean"
) -> Parts[Callable[[], Batch]]:
    """Find the edges. `balanced` weights are scaled until all of a layer's strengths are equal."""
    shares, balanced = _cut(clouds, piece_rows(engine.plan)), weights == "balanced"
    largest = max((share.stop - share.first) * share.neighbours for share in shares)
    # The points, and a tree that is as large again.
    engine.reserve(largest * _PAIR_BYTES + 2 * max(cloud.points.nbytes for cloud in clouds))
    with progress.stage("finding neighbours"), one_blas_thread():
        indexes = engine.map(make_index, Each([cloud.points for cloud in clouds]))
        mail = engine.step(
            _choose, engine.pick(indexes, [share.cloud for share in shares]), Each(shares)
        ).mail
        del indexes
        rows = engine.map(_merge, mail, Each(shares))
        del mail
    scales = [np.ones(len(cloud.points) * balanced) for cloud in clouds]
    if balanced:
        with progress.stage("balancing"):
            scales = _balance(engine, rows, shares, scales)
    facts = [(clouds[s.cloud].layer, clouds[s.cloud].names, scales[s.cloud]) for s in shares]
    by_share = map(Each, zip(*facts, strict=True))
    return engine.map(_own_edges, rows, Each(shares), *by_share, weights != "none")


def _cut(clouds: Sequence[Cloud], most_pairs: int) -> list[_Share]:
    shares: list[_Share] = []
    for number, cloud in enumerate(clouds):
        n_points, first_task = len(cloud.points), len(shares)
        k = min(cloud.neighbours, n_points - 1)
        # Comparing all pairs is slow enough to be worth several tasks even for few points.
        size = max(1, min(most_pairs // k, max(2**36 // cloud.points.size, 2**12)))
        shares += [
            _Share(number, first, min(first + size, n_points), first_task, size, k, cloud.weighted)
            for first in range(0, n_points, size)
        ]
    return shares


def _choose(index: SearchIndex, share: _Share) -> Out:
    """Mail each chosen pair to the owners of both its ends."""
    found = find_nearest(index, share.first, share.stop, share.neighbours)
    choosers = np.repeat(np.arange(share.first, share.stop, dtype=np.int32), share.neighbours)
    columns: list[Array] = [np.r_[choosers, found.ravel()], np.r_[found.ravel(), choosers]]
    if share.weighted:
        products = np.empty(found.shape, np.float32)
        _fill_products(index.points, share.first, found, products)
        is_alike = np.tile(products.ravel() > 0, 2)
        columns = [column[is_alike] for column in (*columns, np.tile(products.ravel(), 2))]
    indptr, order = group_by(columns[0] // share.size, (len(index.points) - 1) // share.size + 1)
    letters = split(order, indptr).items()
    return Out(send={share.first_task + j: tuple(c[at] for c in columns) for j, at in letters})


def _merge(inbox: dict[int, tuple[Array, ...]], share: _Share) -> Csr:
    rows, columns = (join((letter[i] for letter in inbox.values()), np.int64) for i in (0, 1))
    weights = np.ones(len(rows))
    if share.weighted:
        weights = join((letter[2] for letter in inbox.values()), np.float64)
    cells, sums = sum_by_key((rows - share.first) << 32 | columns, weights / 2)
    indptr = offsets(np.bincount(cells >> 32, minlength=share.stop - share.first))
    return Csr(indptr, cells.astype(np.int32), sums.astype(np.float32))


def _balance(
    engine: Engine, rows: Parts[Csr], shares: list[_Share], scales: list[Floats]
) -> list[Floats]:
    """Find s such that each row of diag(s) A diag(s) sums to the number of neighbours."""
    for _ in range(_MOST_ROUNDS):
        sums = engine.collect(_scaled_sums, rows, Each([scales[s.cloud] for s in shares]))
        scales, error = [scale.copy() for scale in scales], 0.0
        for share, part in zip(shares, sums, strict=True):
            own = scales[share.cloud][share.first : share.stop]
            excess = own * part / share.neighbours
            own /= excess**0.6  # A full step would swing back and forth for ever.
            error = max(error, abs(excess - 1).max())
        if error <= _EVENNESS:
            break
    return scales


def _scaled_sums(rows: Csr, scale: Floats) -> Floats:
    sums = np.zeros(rows.n_rows)
    _add_scaled_rows(rows, scale, sums)
    return sums


def _own_edges(
    rows: Csr, share: _Share, layer: str, names: pa.Array | None, scale: Floats, weighted: bool
) -> Callable[[], Batch]:
    sources, targets = rows.row_of_entries() + np.int32(share.first), rows.indices
    # Each edge once, and half of them at each end, so that the pieces are of one size.
    is_own = (sources < targets) == ((sources ^ targets) & 1).astype(bool)
    sources, targets, weights = sources[is_own], targets[is_own], rows.weights[is_own]
    if len(scale):
        weights = (weights * scale[sources] * scale[targets]).astype(np.float32)
    # A point that is like no other is a node all the same.
    alone = (share.first + np.flatnonzero(np.diff(rows.indptr) == 0)).astype(np.int32)
    return make_piece(layer, sources, targets, weights if weighted else None, alone, names)


@lean
def _fill_products(points: Floats, first: int, found: Array, products: Array) -> None:
    for row in range(found.shape[0]):
        for place in range(found.shape[1]):
            total = 0.0
            for axis in range(points.shape[1]):
                total += points[first + row, axis] * points[found[row, place], axis]
            products[row, place] = total


@lean
def _add_scaled_rows(rows: Csr, scale: Floats, sums: Floats) -> None:
    for row in range(len(sums)):
        total = 0.0
        for arc in range(rows.indptr[row], rows.indptr[row + 1]):
            total += rows.weights[arc] * scale[rows.indices[arc]]
        sums[row] = total
