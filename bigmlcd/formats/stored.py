"""A network as a source again, to build another from a part of it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bigmlcd.formats import bipartite
from bigmlcd.formats.batches import Reader, changed, readers_of
from bigmlcd.formats.export.listing import all_names, declared_layers, list_edges, shard_edges
from bigmlcd.store.arrow import from_flags, from_numpy
from bigmlcd.store.build.sorting import Edges
from bigmlcd.store.format.groups import Group
from bigmlcd.store.format.layers import find_layer
from bigmlcd.store.format.manifest import Kind, Manifest, PackInfo
from bigmlcd.store.format.packs import read_shards
from bigmlcd.store.network import Network, layer_names, layer_texts, manifest_of, pack_groups
from bigmlcd.store.source import Batch, EdgeSource

_LISTED = (Kind.INTRA, Kind.INTER)


def open_layers(network: Network, wanted: Sequence[str]) -> EdgeSource:
    """Describe the shards of some layers. Edges from them to other layers are still there."""
    manifest, names = manifest_of(network), (all_names(network), layer_names(network))
    texts = layer_texts(network)
    chosen = sorted({find_layer(name, texts, "--layers") for name in wanted})
    pieces: list[Reader] = []
    n_rows = 0
    for pack, group in zip(manifest.packs, pack_groups(network), strict=True):
        shards = [s for s in pack.shards if s.layer in chosen and s.kind in _LISTED]
        if shards:
            pieces.append(partial(_read_pack, manifest, pack, group, chosen, *names))
            n_rows += sum(shard.n_arcs + shard.n_rows for shard in shards)
    return EdgeSource(
        name=network.path or "the network",
        pieces=pieces,
        n_rows=n_rows,
        description="a store",
        directed=frozenset(layer.name for layer in manifest.layers if layer.directed),
        layers=declared_layers(network),
        attributes=manifest.attributes,
        inter_directed=manifest.inter_directed,
    )


def open_sides(network: Network) -> EdgeSource | None:
    """Describe a network again with its arcs from one side to another. None if they are so."""
    manifest = manifest_of(network)
    is_directed = all(layer.directed for layer in manifest.layers)
    is_declared = bipartite.BIPARTITE in manifest.attributes
    if is_directed and (is_declared or not _has_node_on_both_sides(network)):
        return None
    source = open_layers(network, layer_texts(network))
    if is_directed:
        # The edges alone show in which layers a node is a source, and in which a target.
        edges = replace(source, pieces=changed(readers_of(source), _only_edges))
        return bipartite.split_sides(edges, share_names=True)
    if bipartite.IS_MARKED not in manifest.attributes:
        raise bipartite.no_sides(source.name)
    return bipartite.side_to_side(source)


def _has_node_on_both_sides(network: Network) -> bool:
    is_source, is_target = np.zeros((2, network.n_nodes), bool)
    for edges in list_edges(network, Kind.INTRA):
        is_source[edges.sources] = is_target[edges.targets] = True
    return bool((is_source & is_target).any())


def _only_edges(batch: Batch) -> Batch:
    assert batch.target is not None
    is_edge = batch.target.is_valid()
    return Batch._make([*(x if x is None else x.filter(is_edge) for x in batch[:5]), None])


def _read_pack(
    manifest: Manifest,
    pack: PackInfo,
    group: Group,
    chosen: list[int],
    nodes: pa.Array,
    layers: pa.Array,
) -> Batch:
    parts = []
    for shard in read_shards(pack, group):
        if shard.layer in chosen and shard.kind in _LISTED:
            parts.append(shard_edges(manifest, shard))
        if shard.layer in chosen and shard.kind == Kind.INTRA:
            own = np.full(len(shard.nodes), shard.layer, np.int32)
            parts.append(Edges(own, shard.nodes, own, np.full_like(own, -1), np.ones(len(own))))
    edges = Edges._make(map(np.concatenate, zip(*parts, strict=True)))
    targets = pc.if_else(from_flags(edges.targets >= 0), from_numpy(edges.targets), pa.nulls(1)[0])
    return Batch(
        nodes.take(from_numpy(edges.sources)),
        nodes.take(targets),
        layers.take(from_numpy(edges.layers)),
        layers.take(from_numpy(edges.target_layers)),
        from_numpy(edges.weights),
    )
