"""Build a store in parallel and out of core: read, number the names, route, sort, write."""

import hashlib
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass

import numpy as np

from bigmlcd import progress
from bigmlcd.engine import checkpoints
from bigmlcd.engine.core import Engine
from bigmlcd.engine.options import CheckpointOptions
from bigmlcd.engine.tasks import Out, Parts
from bigmlcd.errors import InputError
from bigmlcd.kernels.arrays import Ints, Longs
from bigmlcd.store.arrow import TEXT, from_strings
from bigmlcd.store.build import sorting
from bigmlcd.store.build.appending import join_with
from bigmlcd.store.build.budget import Budget
from bigmlcd.store.build.budget import piece_rows as piece_rows
from bigmlcd.store.build.dictionary import Dictionary
from bigmlcd.store.build.distributing import Distributor
from bigmlcd.store.build.drafts import Draft, draft_store
from bigmlcd.store.build.leaving import find_leaving, keep_names
from bigmlcd.store.build.rereading import reread
from bigmlcd.store.build.revision import revise
from bigmlcd.store.build.scanning import ScannedInput, Wave, scan_source
from bigmlcd.store.build.shards import Writing
from bigmlcd.store.build.sorting import Directions, NarrowEdges
from bigmlcd.store.build.totals import Totals
from bigmlcd.store.format import names
from bigmlcd.store.format.groups import Group
from bigmlcd.store.format.manifest import Manifest
from bigmlcd.store.network import Network, manifest_of, open_store
from bigmlcd.store.options import AppendOptions
from bigmlcd.store.source import EdgeSource
from bigmlcd.version import __version__

# The cuts between shards follow from about this many sampled edges in each.
_SAMPLES_IN_A_SHARD = 512


@dataclass(frozen=True)
class BuildOptions:
    duplicates: str = "sum"
    layer_order: Sequence[str] | None = None
    shard_size: int | None = None
    appending: AppendOptions = AppendOptions()  # noqa: RUF009
    #: The fingerprint that the store must still have, if what is appended was chosen by it.
    follows: str | None = None
    #: A hash of the input's files and options. Without one there are no checkpoints.
    origin: str = ""
    saving: CheckpointOptions = CheckpointOptions()  # noqa: RUF009

    def __post_init__(self) -> None:
        if self.duplicates not in ("sum", "max"):
            raise InputError(f"--duplicates is sum or max, not {self.duplicates!r}.")
        if self.shard_size is not None and not 1 <= self.shard_size <= 2**30:
            raise InputError(f"--shard-size must be from 1 to 2^30 arcs, not {self.shard_size}.")


def build(engine: Engine, source: EdgeSource, url: str | None, options: BuildOptions) -> Network:
    """Write `source` to the store at `url`, or with None to memory.

    An earlier store there is replaced, unless the options say to append to it.
    """
    if url is None:
        return Network(*_write(engine, source, Draft(None, "memory"), options, None))
    with draft_store(url, options.saving.resume) as draft:
        engine.check_visible(f"{url}/{draft.folder}")
        base = open_store(url) if options.appending.append else None
        if base and options.follows not in (None, manifest_of(base).fingerprint):
            raise InputError(f"Another process wrote {url} meanwhile, and its store stands.")
        with _recording(engine, draft, options):
            manifest, _ = _write(engine, source, draft, options, base)
        draft.commit(manifest, manifest_of(base) if base else None, options.origin)
    return open_store(url)


def _recording(engine: Engine, draft: Draft, options: BuildOptions) -> AbstractContextManager[None]:
    if not options.origin:
        return nullcontext()
    identity = {
        "bigmlcd version": __version__,
        "input, or other options for it": options.origin,
        "store to begin with": hashlib.sha256(draft.found or b"").hexdigest()[:16],
        "--memory": engine.plan.limit,
    }
    seconds = options.saving.checkpoint_every
    return checkpoints.checkpointing(
        engine, draft.checkpoint, identity, draft.is_resumed, seconds, checkpoints.SparingJournal
    )


def _write(
    engine: Engine, source: EdgeSource, draft: Draft, options: BuildOptions, base: Network | None
) -> tuple[Manifest, dict[str, Group]]:
    shard_size = options.shard_size or (manifest_of(base).shard_size if base else None)
    shard_size = shard_size or Budget.default_shard_size(engine.plan)
    budget = Budget(engine, source.n_rows, shard_size, bool(source.directed))
    budget.reserve()
    dictionary = Dictionary(engine, base)
    scan = scan_source(engine, source, dictionary, budget)
    if not scan.n_rows and (base is None or len(source.pieces)):
        raise InputError(f"{source.name} has no edges. Give a table with one edge a row.")
    revision = revise(engine, base, source, scan, options.layer_order, options.appending)
    layers, directions = revision.layers, revision.directions
    # Old edges come first, so that weights add up in the order of one import of everything.
    waves = reread(engine, base, revision, budget) if base else []
    waves += [Wave(edges, revision.places_of([*scan.layers])) for edges in scan.waves]
    scan.waves.clear()
    leaving = find_leaving(engine, base, revision, waves, dictionary.n_names)
    if len(leaving) == dictionary.n_names:
        raise InputError("The last layers are empty, so --keep-layers would leave nothing.")

    with progress.stage("sorting names"):
        old_names, old_hashes = keep_names(engine, base, leaving, draft.folder)
        new_names, names_checksum, numbers, hashes = dictionary.write(
            draft.url, draft.folder, leaving, old_hashes
        )
        # Odd, so that a table that lists each edge both ways does not show only one of them.
        stride = min(budget.shard_size // 2, budget.n_rows) // _SAMPLES_IN_A_SHARD | 1
        edges, samples, n_late = _number_edges(engine, waves, numbers, directions, stride)
        will_change = base is not None or options.appending.keep_layers is not None
        cuts = sorting.choose_cuts(samples, stride, budget.shard_size, will_change)
        del numbers, samples, old_hashes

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
    scan.skipped["rows of dropped layers"] += n_late
    manifest = Manifest(
        layers=totals.layers(),
        packs=tuple(pack.info for pack in packs),
        names=(*old_names, *(info for info, _ in new_names)),
        node_type="string" if dictionary.is_text else "int64",
        layer_type=_layer_type(source, scan, base),
        n_inter_edges=totals.n_inter_edges,
        inter_directed=directions.inter,
        inter_strength=totals.inter_strength,
        shard_size=options.shard_size,
        fingerprint=totals.fingerprint(names_checksum),
        description=source.description,
        row_counts=dict(+scan.skipped),
        attributes=source.attributes,
    )
    if base is not None:
        manifest = join_with(engine, base, manifest, revision, leaving, hashes, draft.folder)
    groups = {info.path: group for info, group in new_names}
    return manifest, groups | {pack.info.path: pack.group for pack in packs}


def _number_edges(
    engine: Engine, waves: list[Wave], numbers: Parts[Ints], directions: Directions, stride: int
) -> tuple[Parts[NarrowEdges], list[Longs], int]:
    """Put numbers for IDs, a wave at a time so that the edges are not held twice.

    Return also a sample of the edges, and how many were left out for being in dropped layers.
    """
    numbered, reports = [], []
    while waves:
        everywhere = engine.pick(numbers, [0] * len(waves[0].edges))
        kept, _, found = engine.step(_renumber, *waves.pop(0), everywhere, directions, stride)
        numbered.append(kept)
        reports += found
        del everywhere
        checkpoints.offer(engine, replaces_saved=True)
    return engine.chain(numbered), [sample for sample, _ in reports], sum(n for _, n in reports)


def _layer_type(source: EdgeSource, scan: ScannedInput, base: Network | None) -> str:
    types = scan.layer_types | {"string" if isinstance(x, str) else "int64" for x in source.layers}
    if len(types) != 1 or types == {"string"}:
        given = from_strings([*scan.layers, *map(str, source.layers)])
        is_integer = source.untyped and names.as_integers(given).type != TEXT
        types = {"int64" if is_integer else "string"} if types else set()
    types |= {manifest_of(base).layer_type} if base else set()
    return types.pop() if len(types) == 1 else "string"


def _renumber(
    piece: NarrowEdges, layers: Ints, nodes: Ints, directions: Directions, stride: int
) -> Out:
    edges, n_late = piece.renumbered(nodes, layers), 0
    if min(edges.layers.min(initial=0), edges.target_layers.min(initial=0)) < 0:
        is_kept = (edges.layers >= 0) & (edges.target_layers >= 0)
        n_late = int(np.count_nonzero(~is_kept & (edges.targets != -1)))
        edges = edges.take(is_kept)
    sample = sorting.sample_rows(edges, directions, stride)
    return Out(sorting.narrow(edges), report=(sample, n_late))
