"""Build a store in parallel and out of core: read, number the names, route, sort, write."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from bigmlcd import progress
from bigmlcd.engine.core import Engine
from bigmlcd.engine.plan import Plan
from bigmlcd.engine.tasks import Each, Out, Parts
from bigmlcd.errors import InputError
from bigmlcd.kernels.arrays import Ints
from bigmlcd.store.arrow import TEXT, from_strings
from bigmlcd.store.build import appending, sorting
from bigmlcd.store.build.drafts import Draft, draft_store
from bigmlcd.store.build.pieces import Piece, PieceReport, read_piece
from bigmlcd.store.build.sorting import N_KINDS, Arcs, Cuts, Directions, Edges
from bigmlcd.store.build.totals import Totals, WrittenPack
from bigmlcd.store.format import names
from bigmlcd.store.format.groups import Group, write_group
from bigmlcd.store.format.layers import order_layers
from bigmlcd.store.format.manifest import (
    Kind,
    Manifest,
    NamesInfo,
    PackInfo,
)
from bigmlcd.store.format.packs import pack_arrays
from bigmlcd.store.network import Network, open_store
from bigmlcd.store.source import EdgeSource

DEFAULT_SHARD_SIZE = 2**22

# The working memory of a task: for each row that it reads, and each arc that it sorts.
_ROW_BYTES = 250
_ARC_BYTES = 80
# What all tasks hold at once for each row, between reading and writing.
_HELD_BYTES = 44


@dataclass(frozen=True)
class BuildOptions:
    duplicates: str = "sum"
    layer_order: Sequence[str] | None = None
    shard_size: int | None = None

    def __post_init__(self) -> None:
        if self.duplicates not in ("sum", "max"):
            raise InputError(f"--duplicates is sum or max, not {self.duplicates!r}.")
        if self.shard_size is not None and not 1 <= self.shard_size <= 2**30:
            raise InputError(f"--shard-size must be from 1 to 2^30 arcs, not {self.shard_size}.")


def piece_rows(plan: Plan) -> int:
    """Return how many rows a source should put in one piece."""
    return min(2**20, plan.task_bytes // _ROW_BYTES)


def build(
    engine: Engine, source: EdgeSource, url: str | None, options: BuildOptions, append: bool = False
) -> Network:
    """Write `source` to the store at `url`, or with None to memory.

    An earlier store there is replaced or, with `append`, gains the new layers and nodes.
    """
    shard_size = options.shard_size or min(DEFAULT_SHARD_SIZE, engine.plan.task_bytes // _ARC_BYTES)
    reading = min(source.n_rows, piece_rows(engine.plan)) * _ROW_BYTES
    sorting_bytes = min(2 * source.n_rows, shard_size) * _ARC_BYTES
    engine.reserve(max(reading, sorting_bytes), source.n_rows * _HELD_BYTES)
    if url is None:
        return Network(*_write(engine, source, Draft(None, "memory"), options, shard_size, None))
    with draft_store(url) as draft:
        engine.check_visible(f"{url}/{draft.folder}")
        base = open_store(url) if append else None
        manifest, _ = _write(engine, source, draft, options, shard_size, base)
        draft.commit(
            manifest if base is None else appending.merge(base, manifest, options.layer_order)
        )
    return open_store(url)


def _write(
    engine: Engine,
    source: EdgeSource,
    draft: Draft,
    options: BuildOptions,
    shard_size: int,
    base: Network | None,
) -> tuple[Manifest, dict[str, Group]]:
    with progress.stage("reading"):
        readers = source.pieces if isinstance(source.pieces, Parts) else Each(source.pieces)
        pieces, _, reports = engine.step(read_piece, readers, source.untyped)
    if not any(report.n_rows for report in reports):
        raise InputError(f"{source.name} has no edges. Give a table with one edge a row.")
    found = [name for report in reports for name in report.layers]
    layers = order_layers(found, [*map(str, source.layers)], None if base else options.layer_order)
    layer_type = _layer_type(source, reports, layers)
    if base is not None:
        layers = appending.after_old_layers(base, layers, source.name)
    directions = _directions(source, layers)

    with progress.stage("numbering names"):
        distinct, surveys = engine.map(_names_of, pieces), [report.survey for report in reports]
        if base is None:
            numbering = names.number_names(engine, distinct, surveys)
            nodes = engine.map(
                names.numbers_of, numbering.orders, numbering.ranks, numbering.starts
            )
            new = appending.NewNames(numbering.type, numbering.parts, numbering.starts)
            del numbering
        else:
            nodes, new = appending.number_with_old(engine, base, distinct, surveys)
        paths = [f"{draft.folder}/names-{i}" for i in range(len(new.parts))]
        named = engine.collect(
            _write_names, new.parts, Each(new.starts[:-1].tolist()), draft.url, Each(paths)
        )
        counts, node_type = np.diff(new.starts).tolist(), new.type
        del distinct, new

    with progress.stage("sorting edges"):
        stride = max(1, min(shard_size, sum(r.n_rows for r in reports)) // 1024)
        number = {name: i for i, name in enumerate(layers)}
        layer_maps = Each([np.array([number[n] for n in r.layers], np.int32) for r in reports])
        edges, _, samples = engine.step(_renumber, pieces, nodes, layer_maps, directions, stride)
        del pieces, nodes
        cuts = sorting.choose_cuts(samples, stride, shard_size)
        mail = engine.step(_route, edges, directions, cuts).mail
        del edges

    with progress.stage("writing shards"):
        pack_paths = Each([f"{draft.folder}/pack-{i}" for i in range(cuts.packs[-1] + 1)])
        keep_largest = options.duplicates == "max"
        packs = engine.collect(
            _write_pack, mail, cuts, directions, keep_largest, draft.url, pack_paths
        )

    totals = Totals(packs, layers, directions)
    if not keep_largest:
        totals.warn_of_doubled_layers()
    skipped = sum((report.skipped for report in reports), Counter[str]())
    skipped["repeated edges merged"] += totals.n_merged
    manifest = Manifest(
        layers=totals.layers(),
        packs=tuple(pack.info for pack in packs),
        names=tuple(map(NamesInfo, paths, counts)),
        node_type="string" if node_type == TEXT else "int64",
        layer_type=layer_type,
        n_inter_edges=totals.n_inter_edges,
        inter_directed=directions.inter,
        inter_strength=totals.inter_strength,
        shard_size=options.shard_size,
        fingerprint=totals.fingerprint(sum(checksum for _, checksum in named)),
        description=source.description,
        row_counts=dict(+skipped),
        attributes=source.attributes,
    )
    groups = {path: group for path, (group, _) in zip(paths, named, strict=True)}
    return manifest, groups | {pack.info.path: pack.group for pack in packs}


def _directions(source: EdgeSource, layers: list[str]) -> Directions:
    given, inter = source.directed, source.inter_directed
    directed = np.array([given if isinstance(given, bool) else name in given for name in layers])
    return Directions(directed, bool(directed.all()) if inter is None else inter)


def _layer_type(source: EdgeSource, reports: Sequence[PieceReport], layers: list[str]) -> str:
    types = {report.layer_type for report in reports if report.layers}
    types |= {"string" if isinstance(name, str) else "int64" for name in source.layers}
    if len(types) == 1 and types != {"string"}:
        return types.pop()
    is_integer = source.untyped and names.as_integers(from_strings(layers)).type != TEXT
    return "int64" if is_integer else "string"


def _names_of(piece: Piece) -> pa.Array:
    return piece.names


def _write_names(part: pa.Array, start: int, url: str | None, path: str) -> tuple[Group, int]:
    odd = 2 * np.arange(start, start + len(part)) + 1
    checksum = (names.hash_names(part) * odd).view(np.uint64).sum()
    return write_group(url, path, names.name_arrays(part)), int(checksum)


def _renumber(piece: Piece, nodes: Ints, layers: Ints, directions: Directions, stride: int) -> Out:
    old = piece.edges
    own = layers[old.layers]
    other = own if np.array_equal(old.layers, old.target_layers) else layers[old.target_layers]
    edges = Edges(own, nodes[old.sources], other, nodes[old.targets], old.weights)
    return Out(edges, report=sorting.sample_rows(edges, directions, stride))


def _route(edges: Edges, directions: Directions, cuts: Cuts) -> Out:
    return Out(send=sorting.route(edges, directions, cuts))


def _write_pack(
    inbox: dict[int, dict[int, Arcs]],
    cuts: Cuts,
    directions: Directions,
    keep_largest: bool,
    url: str | None,
    path: str,
) -> WrittenPack:
    shards, tallies = [], []
    for number in sorted(set[int]().union(*inbox.values())):
        matrix = int(cuts.starts[number] >> 32)
        layer, kind = divmod(matrix, N_KINDS)
        directed = directions.inter if kind >= Kind.INTER else bool(directions.layers[layer])
        arcs = [sent[number] for sent in inbox.values() if number in sent]
        shard, tally = sorting.make_shard(matrix, arcs, directed, keep_largest)
        shards.append(shard)
        tallies.append(tally)
    info = PackInfo(path, tuple(shard.info for shard in shards))
    return WrittenPack(write_group(url, path, pack_arrays(shards)), info, tallies)
