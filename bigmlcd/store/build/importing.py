"""Build a store in parallel and out of core: read, number the names, route, sort, write."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bigmlcd import progress
from bigmlcd.engine.core import Engine
from bigmlcd.engine.tasks import Out, Parts
from bigmlcd.errors import InputError
from bigmlcd.kernels.arrays import Ints, Longs
from bigmlcd.store.arrow import TEXT, from_strings
from bigmlcd.store.build import appending, sorting
from bigmlcd.store.build.budget import Budget
from bigmlcd.store.build.budget import piece_rows as piece_rows
from bigmlcd.store.build.dictionary import Dictionary
from bigmlcd.store.build.distributing import Distributor
from bigmlcd.store.build.drafts import Draft, draft_store
from bigmlcd.store.build.scanning import Scan, scan_source
from bigmlcd.store.build.shards import Writing
from bigmlcd.store.build.sorting import Directions, NarrowEdges
from bigmlcd.store.build.totals import Totals
from bigmlcd.store.format import names
from bigmlcd.store.format.groups import Group
from bigmlcd.store.format.layers import order_layers
from bigmlcd.store.format.manifest import Manifest
from bigmlcd.store.network import Network, open_store
from bigmlcd.store.source import EdgeSource

# The cuts between shards follow from about this many sampled edges in each.
_SAMPLES_IN_A_SHARD = 512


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


def build(
    engine: Engine, source: EdgeSource, url: str | None, options: BuildOptions, append: bool = False
) -> Network:
    """Write `source` to the store at `url`, or with None to memory.

    An earlier store there is replaced or, with `append`, gains the new layers and nodes.
    """
    shard_size = options.shard_size or Budget.default_shard_size(engine.plan)
    budget = Budget(engine, source.n_rows, shard_size, bool(source.directed))
    budget.reserve()
    if url is None:
        return Network(*_write(engine, source, Draft(None, "memory"), options, budget, None))
    with draft_store(url) as draft:
        engine.check_visible(f"{url}/{draft.folder}")
        base = open_store(url) if append else None
        manifest, _ = _write(engine, source, draft, options, budget, base)
        draft.commit(
            manifest if base is None else appending.merge(base, manifest, options.layer_order)
        )
    return open_store(url)


def _write(
    engine: Engine,
    source: EdgeSource,
    draft: Draft,
    options: BuildOptions,
    budget: Budget,
    base: Network | None,
) -> tuple[Manifest, dict[str, Group]]:
    dictionary = Dictionary(engine, base)
    scan = scan_source(engine, source, dictionary, budget)
    if not scan.n_rows:
        raise InputError(f"{source.name} has no edges. Give a table with one edge a row.")
    declared = [*map(str, source.layers)]
    layers = order_layers([*scan.layers], declared, None if base else options.layer_order)
    layer_type = _layer_type(source, scan, layers)
    if base is not None:
        layers = appending.after_old_layers(base, layers, source.name)
    directions = _directions(source, layers)

    with progress.stage("sorting names"):
        name_parts, names_checksum, numbers, hashes = dictionary.write(draft.url, draft.folder)
        # Odd, so that a table that lists each edge both ways does not show only one of them.
        stride = min(budget.shard_size // 2, scan.n_rows) // _SAMPLES_IN_A_SHARD | 1
        edges, samples = _number_edges(engine, scan, numbers, layers, directions, stride)
        cuts = sorting.choose_cuts(samples, stride, budget.shard_size)
        del numbers, samples

    keep_largest = options.duplicates == "max"
    writing = Writing(draft.url, directions, keep_largest, names.hash_names(from_strings(layers)))
    distributor = Distributor(engine, writing, draft.folder, hashes, piece_rows(engine.plan))
    packs = distributor.write_packs(edges, cuts, budget.mails_at_once)
    packs = [pack for pack in packs if pack.info.shards]

    totals = Totals(packs, layers, directions)
    if not keep_largest:
        totals.warn_of_doubled_layers()
    scan.skipped["repeated edges merged"] += totals.n_merged
    scan.skipped["edges whose weights cancel"] += totals.n_cancelled
    manifest = Manifest(
        layers=totals.layers(),
        packs=tuple(pack.info for pack in packs),
        names=tuple(info for info, _ in name_parts),
        node_type="string" if dictionary.is_text else "int64",
        layer_type=layer_type,
        n_inter_edges=totals.n_inter_edges,
        inter_directed=directions.inter,
        inter_strength=totals.inter_strength,
        shard_size=options.shard_size,
        fingerprint=totals.fingerprint(names_checksum),
        description=source.description,
        row_counts=dict(+scan.skipped),
        attributes=source.attributes,
    )
    groups = {info.path: group for info, group in name_parts}
    return manifest, groups | {pack.info.path: pack.group for pack in packs}


def _number_edges(
    engine: Engine,
    scan: Scan,
    numbers: Parts[Ints],
    layers: list[str],
    directions: Directions,
    stride: int,
) -> tuple[Parts[NarrowEdges], list[Longs]]:
    """Put numbers for IDs, a wave at a time so that the edges are not held twice; and sample."""
    place = {name: number for number, name in enumerate(layers)}
    layer_numbers = np.array([place[name] for name in scan.layers], np.int32)
    waves, samples = [], []
    while scan.waves:
        everywhere = engine.pick(numbers, [0] * len(scan.waves[0]))
        step = engine.step(
            _renumber, scan.waves.pop(0), everywhere, layer_numbers, directions, stride
        )
        waves.append(step.kept)
        samples += step.reports
    return engine.chain(waves), samples


def _directions(source: EdgeSource, layers: list[str]) -> Directions:
    given, inter = source.directed, source.inter_directed
    directed = np.array([given if isinstance(given, bool) else name in given for name in layers])
    return Directions(
        directed, bool(directed.all()) if inter is None else inter, np.ones(len(layers), bool)
    )


def _layer_type(source: EdgeSource, scan: Scan, layers: list[str]) -> str:
    types = scan.layer_types | {"string" if isinstance(x, str) else "int64" for x in source.layers}
    if len(types) == 1 and types != {"string"}:
        return types.pop()
    is_integer = source.untyped and names.as_integers(from_strings(layers)).type != TEXT
    return "int64" if is_integer else "string"


def _renumber(
    piece: NarrowEdges, nodes: Ints, layers: Ints, directions: Directions, stride: int
) -> Out:
    edges = piece.renumbered(nodes, layers)
    return Out(sorting.narrow(edges), report=sorting.sample_rows(edges, directions, stride))
