"""Join what an import wrote with what the store had, of which as little as possible is copied."""

import hashlib
import json
import math
from collections import Counter
from dataclasses import replace

import numpy as np

from bigmlcd import progress
from bigmlcd.engine.core import Engine
from bigmlcd.engine.tasks import Each, Parts
from bigmlcd.kernels.arrays import Array, Flags, Ints, Longs
from bigmlcd.progress import log
from bigmlcd.store.arrow import from_strings
from bigmlcd.store.build.revision import Revision
from bigmlcd.store.build.shards import digest_shard
from bigmlcd.store.build.sorting import keep_apart
from bigmlcd.store.build.totals import layer_digest
from bigmlcd.store.format.groups import Group, write_group
from bigmlcd.store.format.layers import list_some
from bigmlcd.store.format.manifest import Kind, Manifest, PackInfo, ShardInfo
from bigmlcd.store.format.names import hash_names
from bigmlcd.store.format.packs import Shard, pack_arrays, read_shards
from bigmlcd.store.format.views import read_gaps
from bigmlcd.store.network import Network, gaps_group, manifest_of, pack_groups, stored_network

# A pack is copied without its replaced shards once they are more than this share of it.
_MOST_WASTE = 0.5


def join_with(
    engine: Engine,
    base: Network,
    added: Manifest,
    revision: Revision,
    leaving: Ints,
    node_hashes: Parts[Array],
    folder: str,
) -> Manifest:
    """`added` has all the names and layers, but the edges of the written layers only."""
    assert base.path is not None
    old, leaving = manifest_of(base), leaving[leaving < base.n_nodes]
    packs = [
        _renumbered(pack, revision.old_places, bool(len(leaving)))
        for pack in _untouched_packs(engine, base, revision, folder)
    ]
    oldest, gaps = max((pack.age for pack in packs), default=0), old.gaps
    if len(leaving) and oldest:
        arrays = read_gaps(gaps_group(base)).after_dropping(leaving, oldest)._asdict()
        write_group(base.path, gaps := f"{folder}/gaps", arrays)
    layers = list(added.layers)
    for number in np.flatnonzero(revision.untouched):
        layers[revision.old_places[number]] = old.layers[number]
    joined = replace(
        added,
        layers=tuple(layers),
        packs=(*packs, *added.packs),
        gaps=gaps if oldest else None,
        shard_size=added.shard_size or old.shard_size,
        description=old.description,
        row_counts=dict(Counter(old.row_counts) + Counter(added.row_counts)),
        attributes=old.attributes | added.attributes,
    )
    joined = _recounted(engine, stored_network(base.path, joined), node_hashes)
    _tell(old, added, revision, len(leaving))
    is_same = revision.layers == [x.name for x in old.layers] and added.names == old.names
    if is_same and revision.untouched.all():
        return replace(joined, fingerprint=old.fingerprint)
    content = json.dumps([old.fingerprint, added.fingerprint]).encode()
    return replace(joined, fingerprint=hashlib.sha256(content).hexdigest()[:32])


def _untouched_packs(
    engine: Engine, base: Network, revision: Revision, folder: str
) -> list[PackInfo]:
    """Return packs with the layers that stay as they are, in the old numbers."""
    untouched, drops = revision.untouched, (revision.old_places < 0).any()
    kept, copied = list[list[PackInfo]](), {}
    for pack, group in zip(manifest_of(base).packs, pack_groups(base), strict=True):
        if not (shards := tuple(shard for shard in pack.shards if untouched[shard.layer])):
            continue
        if shards != pack.shards:
            pack = _without_replaced(pack, untouched)
        whole, used = (sum(s.n_rows + s.n_arcs for s in each) for each in (pack.stored, shards))
        # What is dropped must be gone for good, and so must earlier copies of it.
        if pack.stored and (drops or whole - used > _MOST_WASTE * whole):
            copied[len(kept)] = group, pack.path, f"{folder}/kept-{len(kept)}"
        kept.append([pack])
    if copied:
        whole_packs = {pack.path: pack for pack in manifest_of(base).packs}
        tasks = Each([(whole_packs[path], group, to) for group, path, to in copied.values()])
        with progress.stage("giving back space"):
            copies = engine.collect(_copy_apart, tasks, untouched, base.path)
        for place, several in zip(copied, copies, strict=True):
            kept[place] = several
    return [pack for several in kept for pack in several]


def _without_replaced(pack: PackInfo, untouched: Flags) -> PackInfo:
    # The layers in `stored` are not kept up to date, so it is matched by order.
    in_use, stored = iter(pack.shards), list[ShardInfo]()
    for shard in pack.stored or pack.shards:
        stays = shard.layer >= 0 and untouched[next(in_use).layer]
        stored.append(replace(shard, layer=0 if stays else -1))
    shards = tuple(shard for shard in pack.shards if untouched[shard.layer])
    return replace(pack, shards=shards, stored=tuple(stored))


def _copy_apart(task: tuple[PackInfo, Group, str], untouched: Flags, url: str) -> list[PackInfo]:
    """Give each layer a pack of its own, so that it need not be copied again."""
    pack, group, path = task
    shards = [shard for shard in read_shards(pack, group) if untouched[shard.layer]]
    parts: dict[str, list[Shard]] = {}
    for shard, part in zip(shards, keep_apart(np.array([s.layer for s in shards])), strict=True):
        parts.setdefault(f"{path}-{part}", []).append(shard)
    for name, own in parts.items():
        write_group(url, name, pack_arrays(own))
    return [PackInfo(name, tuple(shard.info for shard in own)) for name, own in parts.items()]


def _renumbered(pack: PackInfo, places: Ints, drops_nodes: bool) -> PackInfo:
    shards = tuple(replace(shard, layer=int(places[shard.layer])) for shard in pack.shards)
    crosses = any(shard.kind >= Kind.INTER for shard in shards)
    shift = pack.layer_shift + shards[0].layer - pack.shards[0].layer if crosses else 0
    return replace(pack, shards=shards, age=pack.age + drops_nodes, layer_shift=shift)


def _recounted(engine: Engine, network: Network, node_hashes: Parts[Array]) -> Manifest:
    """Count the edges between layers, and give digests to layers written without one."""
    manifest = manifest_of(network)
    lacks = np.array([not layer.digest for layer in manifest.layers])
    packs = [
        (pack, group)
        for pack, group in zip(manifest.packs, pack_groups(network), strict=True)
        if any(lacks[s.layer] or (s.kind == Kind.INTER and s.weighted) for s in pack.shards)
    ]
    inter = [shard for pack in manifest.packs for shard in pack.shards if shard.kind == Kind.INTER]
    strengths = [float(shard.n_arcs) for shard in inter if not shard.weighted]
    digests = Counter[int]()
    if packs:
        layer_hashes = hash_names(from_strings([layer.name for layer in manifest.layers]))
        hashes = engine.pick(node_hashes, [0] * len(packs)), layer_hashes
        for strength, found in engine.collect(_recount, Each(packs), lacks, *hashes):
            strengths.append(strength)
            digests.update(found)
    layers = tuple(
        replace(layer, digest=layer.digest or layer_digest(digests[number], layer.directed))
        for number, layer in enumerate(manifest.layers)
    )
    n_edges = sum(shard.n_arcs for shard in inter) // (1 if manifest.inter_directed else 2)
    return replace(
        manifest, layers=layers, n_inter_edges=n_edges, inter_strength=math.fsum(strengths)
    )


def _recount(
    stored: tuple[PackInfo, Group], lacks: Flags, node_hashes: Array, layer_hashes: Longs
) -> tuple[float, Counter[int]]:
    strength, digests = 0.0, Counter[int]()
    for shard in read_shards(*stored):
        if shard.kind == Kind.INTER:
            strength += float(shard.arcs.weights.sum())
        if lacks[shard.layer]:
            digests[shard.layer] += digest_shard(shard, node_hashes, layer_hashes)
    return strength, digests


def _tell(old: Manifest, added: Manifest, revision: Revision, n_leaving: int) -> None:
    names = {layer.name for layer in old.layers}
    written = np.array(revision.layers, object)[revision.directions.written].tolist()
    changes = {
        "added": [name for name in written if name not in names],
        "written again": [name for name in written if name in names],
        "dropped": [name for name in revision.dropped if name in names],
    }
    told = [f"Layers {what}: {list_some(some, 3)}." for what, some in changes.items() if some]
    told += [f"Nodes dropped: {n_leaving:,}."] * bool(n_leaving)
    told += [f"{what.capitalize()}: {n:,}." for what, n in added.row_counts.items()]
    log.info("%s", " ".join(told) or "No layer has changed.")
