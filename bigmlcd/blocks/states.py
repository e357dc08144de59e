"""Number a network's state nodes: by node, and within a node by layer."""

from typing import Any, NamedTuple

import numpy as np

from bigmlcd.engine.core import Engine
from bigmlcd.engine.tasks import Each
from bigmlcd.errors import InputError
from bigmlcd.kernels.arrays import Floats, Ints, Longs, join
from bigmlcd.kernels.jit import inline, lean
from bigmlcd.store.format.groups import Group
from bigmlcd.store.format.manifest import Kind, PackInfo
from bigmlcd.store.network import Network, manifest_of, pack_groups

# Arcs are counted for this many ranges of nodes, and blocks are made of whole ranges.
_N_RANGES = 2**16


class States(NamedTuple):
    """Node v has the state nodes from `node_ptr[v]` to `node_ptr[v + 1]`."""

    node_ptr: Ints
    layers: Ints

    def nodes(self, start: int, stop: int) -> Longs:
        """Return the node of each state node of the nodes from `start` to `stop`."""
        return np.repeat(np.arange(start, stop), np.diff(self.node_ptr[start : stop + 1]))

    def span(self, start: int, stop: int) -> slice:
        """Return the state nodes of the nodes from `start` to `stop`."""
        return slice(int(self.node_ptr[start]), int(self.node_ptr[stop]))


class Census(NamedTuple):
    states: States
    #: The nodes from `ranges[i]` to `ranges[i + 1]` have `arcs[i]` arcs.
    ranges: Longs
    arcs: Floats
    #: The lowest and the highest node that has a row in each pack.
    pack_nodes: list[tuple[int, int]]


def count_states(network: Network, presence: str) -> int:
    manifest = manifest_of(network)
    count = sum(manifest.n_nodes if presence == "all" else x.n_states for x in manifest.layers)
    if count >= 2**31:
        raise InputError(
            f"This run would have {count:,} state nodes, and the most is 2,147,483,647. "
            "Use fewer --layers, or --presence active."
        )
    return count


def take_census(engine: Engine, network: Network, presence: str) -> Census:
    """Read which nodes each layer has, and how many arcs they hold."""
    manifest, n_nodes, n_layers = manifest_of(network), network.n_nodes, network.n_layers
    width = -(-n_nodes // _N_RANGES)
    ranges = np.r_[0:n_nodes:width, n_nodes]
    found = engine.collect(_survey, Each(manifest.packs), Each(pack_groups(network)), width)
    arcs = np.zeros(len(ranges) - 1)
    for _, _, (lowest, _), counts in found:
        arcs[lowest // width :][: len(counts)] += counts
    if presence == "all":
        node_ptr = np.arange(0, n_nodes * n_layers + 1, n_layers, dtype=np.int32)
        layers = np.tile(np.arange(n_layers, dtype=np.int32), n_nodes)
    else:
        node_ptr = np.zeros(n_nodes + 2, np.int32)
        layers = np.empty(count_states(network, presence), np.int32)
        runs = []
        for nodes, sizes, _, _ in found:
            _count_nodes(nodes, node_ptr)
            ends = np.cumsum([size for _, size in sizes], dtype=np.int64)
            runs += [(x, nodes[end - n : end]) for (x, n), end in zip(sizes, ends, strict=True)]
        np.cumsum(node_ptr, out=node_ptr)
        for layer, nodes in sorted(runs, key=lambda run: run[0]):
            _place_layer(nodes, layer, node_ptr, layers)
        node_ptr = node_ptr[:-1]
    return Census(States(node_ptr, layers), ranges, arcs, [span for _, _, span, _ in found])


@inline
def state_of(states: States, node: Any, layer: Any, n_layers: int) -> Any:
    """Return the number of a state node that exists."""
    low, high = np.int64(states.node_ptr[node]), np.int64(states.node_ptr[node + 1]) - 1
    # The state nodes before it are no more than the layers before it, and likewise after it.
    low, high = max(low, high - (n_layers - 1 - layer)), min(high, low + layer)
    while low < high:
        middle = (low + high) >> 1
        if states.layers[middle] < layer:
            low = middle + 1
        else:
            high = middle
    return low


def _survey(
    pack: PackInfo, group: Group, width: int
) -> tuple[Ints, list[tuple[int, int]], tuple[int, int], Floats]:
    """Report the pack's state nodes, their layers in runs, its span of nodes, and its arcs."""
    arrays = group.read("nodes", "indptr")
    nodes = arrays["nodes"]
    lowest, highest = (int(nodes.min()), int(nodes.max())) if len(nodes) else (0, -1)
    counts = np.bincount(nodes // width - lowest // width, np.diff(arrays["indptr"]))
    rows = np.split(nodes, np.cumsum([shard.n_rows for shard in pack.shards])[:-1])
    own = [(s, r) for s, r in zip(pack.shards, rows, strict=True) if s.kind == Kind.INTRA]
    runs = [(shard.layer, shard.n_rows) for shard, _ in own]
    return join((r for _, r in own), np.int32), runs, (lowest, highest), counts.astype(np.float64)


@lean
def _count_nodes(nodes: Ints, node_ptr: Ints) -> None:
    for node in nodes:
        node_ptr[node + 2] += 1


@lean
def _place_layer(nodes: Ints, layer: int, node_ptr: Ints, layers: Ints) -> None:
    for node in nodes:
        layers[node_ptr[node + 1]] = layer
        node_ptr[node + 1] += 1
