"""A network's edges and state nodes, listed one shard at a time."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from bigmlcd.formats.networks.infomap import NUMBERED_IN
from bigmlcd.formats.tables.table import NOTES_KEY
from bigmlcd.kernels.arrays import Ints
from bigmlcd.store.arrow import TEXT, from_numpy
from bigmlcd.store.build.sorting import Edges
from bigmlcd.store.format.manifest import Kind, Manifest
from bigmlcd.store.format.packs import Shard, read_shards
from bigmlcd.store.network import Network, layer_names, manifest_of, node_names, pack_groups

_ROWS_AT_ONCE = 2**18


def all_names(network: Network) -> pa.Array:
    return node_names(network, 0, network.n_nodes).read()


def list_edges(network: Network, *kinds: Kind) -> Iterator[Edges]:
    """Yield each edge of these kinds once, with its weight."""
    for shard in _shards(network, kinds):
        edges = shard_edges(manifest_of(network), shard)
        for start in range(0, len(edges.layers), _ROWS_AT_ONCE):
            yield Edges._make(column[start : start + _ROWS_AT_ONCE] for column in edges)


def shard_edges(manifest: Manifest, shard: Shard) -> Edges:
    is_inter, arcs = shard.kind == Kind.INTER, shard.arcs
    sources = np.repeat(shard.nodes, np.diff(arcs.indptr))
    layers = np.full(len(sources), shard.layer, np.int32)
    weights = arcs.weights if len(arcs.weights) else np.ones(len(sources))
    edges = Edges(
        layers, sources, shard.target_layers if is_inter else layers, arcs.indices, weights
    )
    if manifest.inter_directed if is_inter else manifest.layers[shard.layer].directed:
        return edges
    is_first = layers < edges.target_layers if is_inter else sources <= edges.targets
    return Edges._make(column[is_first] for column in edges)


def declared_layers(network: Network) -> list[str | int]:
    """Dates and fractions order themselves, and would become text by being declared."""
    return network.layers if manifest_of(network).layer_type in ("int64", "string") else []


def list_states(network: Network) -> Iterator[tuple[Ints, Ints]]:
    """Yield the nodes and layers of the state nodes."""
    for shard in _shards(network, (Kind.INTRA,)):
        yield shard.nodes, np.full(len(shard.nodes), shard.layer, np.int32)


def _shards(network: Network, kinds: tuple[Kind, ...]) -> Iterator[Shard]:
    for pack, group in zip(manifest_of(network).packs, pack_groups(network), strict=True):
        if any(shard.kind in kinds for shard in pack.shards):
            yield from (shard for shard in read_shards(pack, group) if shard.kind in kinds)


def has_weights(network: Network) -> bool:
    return any(shard.weighted for pack in manifest_of(network).packs for shard in pack.shards)


def pick(names: pa.Array, places: Ints) -> pa.Array:
    picked = names.take(from_numpy(places))
    return picked.cast(pa.string()) if picked.type == TEXT else picked


def network_notes(network: Network) -> dict[str, Any]:
    """Return what a list of edges cannot say."""
    manifest = manifest_of(network)
    return {
        "layers": declared_layers(network),
        "directed": [x.name for x in manifest.layers if x.directed],
        "inter_directed": manifest.inter_directed,
        "attributes": {k: v for k, v in manifest.attributes.items() if k != NUMBERED_IN},
    }


def edge_tables(network: Network) -> Iterator[pa.Table]:
    """Yield one or more tables. Their metadata, which Parquet keeps, has what no column can."""
    manifest, nodes, layers = manifest_of(network), all_names(network), layer_names(network)
    titles = ["layer", "source", "target"]
    titles += ["target_layer"] * bool(manifest.n_inter_edges) + ["weight"] * has_weights(network)
    metadata, none = {NOTES_KEY: json.dumps(network_notes(network))}, np.empty(0, np.int32)
    parts = list_edges(network, Kind.INTRA, Kind.INTER)
    for edges in parts if network.n_edges else [Edges(none, none, none, none, np.empty(0))]:
        columns = {
            "layer": pick(layers, edges.layers),
            "source": pick(nodes, edges.sources),
            "target": pick(nodes, edges.targets),
            "target_layer": pick(layers, edges.target_layers),
            "weight": from_numpy(edges.weights),
        }
        table = pa.Table.from_arrays([columns[title] for title in titles], titles)
        yield table.replace_schema_metadata(metadata)


def node_tables(network: Network) -> Iterator[pa.Table]:
    """Yield a row for each state node, and one with no layer for each node that has none."""
    nodes, layers = all_names(network), layer_names(network)
    is_absent = np.ones(len(nodes), bool)
    for own, layer in list_states(network):
        is_absent[own] = False
        yield pa.Table.from_arrays([pick(nodes, own), pick(layers, layer)], ["node", "layer"])
    rest = pick(nodes, np.flatnonzero(is_absent).astype(np.int32))
    yield pa.Table.from_arrays(
        [rest, pa.nulls(len(rest), pick(layers, layer).type)], ["node", "layer"]
    )


def count_unlinked(network: Network) -> int:
    """Count the nodes that no edge names."""
    is_unlinked = np.ones(network.n_nodes, bool)
    for shard in _shards(network, tuple(Kind)):
        is_unlinked[shard.nodes[np.diff(shard.arcs.indptr) > 0]] = False
    return int(is_unlinked.sum())
