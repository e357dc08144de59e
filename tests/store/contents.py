"""What a store holds, and what a table of edges says that it should, both by name."""

from collections import defaultdict

import numpy as np
import pytest

from bigmlcd.store.format.packs import read_shards
from bigmlcd.store.network import manifest_of, node_names, pack_groups


def contents(network):
    """Return the state nodes, and each arc's weight by (kind, layer, row, layer, column)."""
    manifest, layers = manifest_of(network), network.layers
    names = node_names(network, 0, network.n_nodes).read().to_pylist()
    rows, arcs = defaultdict(list), {}
    for pack, group in zip(manifest.packs, pack_groups(network), strict=True):
        for shard in read_shards(pack, group):
            own, csr = layers[shard.layer], shard.arcs
            rows[own, shard.kind] += shard.nodes.tolist()
            others = shard.target_layers if shard.kind > 1 else [shard.layer] * len(csr.indices)
            sources = shard.nodes[csr.row_of_entries()]
            assert (np.diff(sources.astype(np.int64) << 32 | csr.indices) >= 0).all()
            for a, b, other, w in zip(
                sources, csr.indices, others, csr.full_weights(), strict=True
            ):
                arcs[shard.kind, own, names[a], layers[other], names[b]] = w
    assert all(nodes == sorted(set(nodes)) for nodes in rows.values())
    return {(layer, names[node]) for layer in layers for node in rows[layer, 0]}, arcs


def expected(edges, directed=False, merge=sum):
    states, weights = set(), defaultdict(list)
    for row in edges.to_dict("records"):
        a = row["layer"], row["source"]
        b = row.get("target_layer", row["layer"]), row["target"]
        kind = 2 * (a[0] != b[0])
        states |= {a, b}
        for arc in {(kind, *a, *b), (kind + directed, *b, *a)}:
            weights[arc].append(row.get("weight", 1))
    return states, {arc: merge(listed) for arc, listed in weights.items() if merge(listed)}


def assert_holds(network, edges, directed=False, merge=sum):
    (states, arcs), (true_states, true_arcs) = contents(network), expected(edges, directed, merge)
    assert states == true_states
    assert arcs == pytest.approx(true_arcs, rel=1e-12, abs=0)
    assert network.n_nodes == len({node for _, node in states})
