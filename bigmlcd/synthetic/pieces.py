"""The pieces that the store reads: each samples the edges whose targets are in one segment."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from bigmlcd.engine.core import Engine
from bigmlcd.engine.tasks import Each, Out, Parts
from bigmlcd.errors import InputError
from bigmlcd.kernels.arrays import Array, Floats, Ints, Longs, join, number_keys
from bigmlcd.kernels.randomness import derive_seed, uniforms
from bigmlcd.store.arrow import from_numpy
from bigmlcd.store.source import Batch
from bigmlcd.synthetic import sampling
from bigmlcd.synthetic.layout import Runs, rows_by_segment
from bigmlcd.synthetic.options import Parameters
from bigmlcd.synthetic.sampling import Degrees, Proposals, Segment, Urn
from bigmlcd.synthetic.tiles import Tiling, segment_of


class _Setting(NamedTuple):
    """What all segments share. Each layer stands for `copies` layers that sample its edges."""

    bounds: Longs
    degrees: Degrees
    directed: bool
    seed: int
    layer_names: pa.Array
    copies: int


class _Letter(NamedTuple):
    """Proposals from another segment, whose sources are places in `names` and `layers`."""

    proposals: Proposals
    names: pa.Array
    layers: Ints


def sampled_pieces(
    engine: Engine,
    names: Parts[pa.Array],
    runs: Runs,
    bounds: Longs,
    tiling: Tiling,
    layer_names: pa.Array,
    p: Parameters,
) -> Parts[Any]:
    copies = len(layer_names) // (int(runs.layers[-1]) + 1)
    setting = _Setting(bounds, tiling.degrees, p.directed, p.seed, layer_names, copies)
    indices, cells = Each(range(len(names))), Each(runs.by_segment(bounds))
    sources, targets = (segment_of(tiling.tiles[end], bounds) for end in ("source", "target"))

    def deal(chosen: Array) -> Each:
        rows = np.flatnonzero(chosen)
        rows = rows[np.argsort(targets[rows], kind="stable")]
        return Each([tiling.tiles[rows[at]] for at in rows_by_segment(sources[rows], bounds)])

    mail = engine.step(_send, setting, indices, cells, names, deal(sources != targets)).mail
    return engine.map(_Piece, setting, indices, cells, names, deal(sources == targets), mail)


def _urn(weights: Floats) -> Urn:
    cumulative = np.concatenate([[0], np.cumsum(weights)])
    points = np.arange(len(weights)) * (cumulative[-1] / len(weights))
    return Urn(cumulative, np.searchsorted(cumulative, points, side="right").astype(np.int32) - 1)


def _segment(setting: _Setting, number: int, cells: Runs) -> Segment:
    start, stop = setting.bounds[number : number + 2].tolist()
    seeds = setting.degrees.out_seed, setting.degrees.in_seed
    urns = {s: _urn(sampling.expected_degrees(setting.degrees, s, start, stop)) for s in {*seeds}}
    runs = cells.spread(np.arange(len(cells.starts), dtype=np.int32))
    firsts, labels = np.append(cells.starts, stop - start), cells.labels.astype(np.int32)[runs]
    return Segment(start, urns[seeds[0]], urns[seeds[1]], runs, firsts, labels)


def _propose(setting: _Setting, own: Segment, tiles: Array) -> tuple[Proposals, Longs]:
    origins = setting.bounds[segment_of(tiles["target"], setting.bounds)]
    ends, room = np.empty(len(tiles), np.int64), int(np.maximum(tiles["count"], 0).sum())
    room += 2**20 * bool((tiles["count"] == sampling.BERNOULLI).any())
    while True:
        out = Proposals(np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room))
        count = sampling.propose(own, tiles, setting.degrees, setting.directed, origins, out, ends)
        if count <= room:
            return Proposals._make(column[:count] for column in out), ends
        room = count


def _send(setting: _Setting, number: int, cells: Runs, names: pa.Array, tiles: Array) -> Out:
    if not len(tiles):
        return Out()
    (sources, labels, points), ends = _propose(setting, _segment(setting, number, cells), tiles)
    receivers, layers = segment_of(tiles["target"], setting.bounds), cells.spread(cells.layers)
    lasts = np.flatnonzero(np.diff(receivers, append=-1))
    mail, start = {}, 0
    for receiver, stop in zip(receivers[lasts].tolist(), ends[lasts].tolist(), strict=True):
        if start < stop:
            used, places = number_keys(sources[start:stop])
            proposals = Proposals(places, labels[start:stop].copy(), points[start:stop].copy())
            mail[receiver] = _Letter(
                proposals, names.take(from_numpy(used)), layers[used].astype(np.int32)
            )
        start = stop
    return Out(send=mail)


class _Piece(NamedTuple):
    setting: _Setting
    number: int
    cells: Runs
    names: pa.Array
    tiles: Array
    inbox: dict[int, _Letter]

    def __call__(self) -> Batch:
        setting, letters = self.setting, list(self.inbox.values())
        sources, targets = self._sample(letters)
        names = pa.concat_arrays([self.names, *(letter.names for letter in letters)])
        layers = join(
            [self.cells.spread(self.cells.layers), *(x.layers for x in letters)], np.int32
        )
        parts = []
        for copy in range(setting.copies):
            kept: Array | slice = slice(None)
            if setting.copies > 1:
                seed = derive_seed(setting.seed, "copy", self.number, copy)
                kept = uniforms(seed, np.arange(len(sources))) * setting.copies < 1
            layer_of = layers * setting.copies + copy
            parts.append(self._rows(names, layer_of, sources[kept], targets[kept]))
        source, target, layer, target_layer = map(pa.concat_arrays, zip(*parts, strict=True))
        return Batch(source, target, layer, None if layer.equals(target_layer) else target_layer)

    def _sample(self, letters: list[_Letter]) -> tuple[Ints, Ints]:
        own = _segment(self.setting, self.number, self.cells)
        parts, n_names = [_propose(self.setting, own, self.tiles)[0]], len(self.names)
        for proposals, names, _ in letters:
            parts.append(proposals._replace(sources=proposals.sources + n_names))
            n_names += len(names)
        offers = Proposals._make(map(np.concatenate, zip(*parts, strict=True)))
        count, seed = len(offers.sources), derive_seed(self.setting.seed, "redraw", self.number)
        table = np.full(1 << (count * 3 // 2).bit_length(), -1)
        targets, kept = np.empty(count, np.int32), np.zeros(count, np.bool_)
        sampling.settle(own, offers, self.setting.directed, seed, table, targets, kept)
        return offers.sources[kept], targets[kept]

    def _rows(self, names: pa.Array, layers: Ints, sources: Ints, targets: Ints) -> list[pa.Array]:
        """Name the edges, and declare the state nodes that have none here."""
        is_alone = np.arange(len(names)) < len(self.names)
        is_alone[sources] = is_alone[targets] = False
        alone = np.flatnonzero(is_alone).astype(np.int32)
        first, second = np.append(sources, alone), np.append(targets, alone)
        return [
            names.take(from_numpy(first)),
            pa.concat_arrays([names.take(from_numpy(targets)), pa.nulls(len(alone), names.type)]),
            *(self.setting.layer_names.take(from_numpy(layers[end])) for end in (first, second)),
        ]


class UsersPiece(NamedTuple):
    """One whole layer, whose edges the user's function makes."""

    function: Callable[..., Any]
    seed: int
    layer_names: pa.Array
    cells: Runs
    names: pa.Array

    def __call__(self) -> Batch:
        layer, size = int(self.cells.layers[0]), len(self.names)
        rng = np.random.default_rng(derive_seed(self.seed, "edges", layer))
        name = self.layer_names[layer].as_py()
        made = self.function(name, self.cells.spread(self.cells.labels), rng)
        sources, targets, weights = _check_edges(made, size, name)
        return Batch(
            pa.concat_arrays([self.names.take(from_numpy(sources)), self.names]),
            pa.concat_arrays(
                [self.names.take(from_numpy(targets)), pa.nulls(size, self.names.type)]
            ),
            self.layer_names.take(from_numpy(np.full(len(sources) + size, layer))),
            weight=from_numpy(np.append(weights, np.ones(size))),
        )


def _check_edges(made: Any, size: int, layer: object) -> tuple[Longs, Longs, Floats]:
    try:
        columns = np.array([*made], np.float64)
    except (TypeError, ValueError):
        columns = np.empty(0)
    ends = columns[:2]
    if (
        columns.ndim != 2
        or len(columns) not in (2, 3)
        or not (np.isfinite(columns) & (columns >= 0)).all()
        or ((ends >= size) | (ends % 1 > 0)).any()
    ):
        raise InputError(
            f"In layer {layer!r}, the edges function must return sources and targets of one "
            f"length, as places from 0 to {size - 1}, and may add weights of 0 or more."
        )
    weights = columns[2] if len(columns) > 2 else np.ones(columns.shape[1])
    return ends[0].astype(np.int64), ends[1].astype(np.int64), weights
