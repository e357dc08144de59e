"""A network: a manifest, and the groups of arrays that it describes."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from bigmlcd.engine import files
from bigmlcd.kernels.arrays import Longs, offsets
from bigmlcd.store.format.groups import Group, StoredGroup
from bigmlcd.store.format.layers import typed_names
from bigmlcd.store.format.leases import Lease
from bigmlcd.store.format.manifest import MANIFEST_FILE, Manifest, is_store_folder, read_manifest
from bigmlcd.store.format.names import read_names
from bigmlcd.store.format.views import PackView


class NodeNames(NamedTuple):
    """The names of a range of nodes, yet to be read. A task can take it."""

    #: Each group that holds some of them, with their range within it.
    ranges: list[tuple[Group, int, int]]
    node_type: str

    def read(self) -> pa.Array:
        parts = [read_names(group, self.node_type, *span) for group, *span in self.ranges]
        return parts[0] if len(parts) == 1 else pa.concat_arrays(parts)


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """A multilayer network, in a Zarr store or in memory. Get one from `bigmlcd.read`.

    Examples
    --------
    >>> bigmlcd.read({"layer": ["work", "lunch"], "source": [*"ab"], "target": [*"bc"]})
    <Network: 3 nodes, 2 layers, 2 edges>
    """

    _manifest: Manifest
    _groups: Mapping[str, Group]
    #: The store's path or URL, or None for a network in memory.
    path: str | None = None
    #: Whatever must live as long as the network does, such as a temporary store.
    _owner: Any = field(default=None)

    @property
    def n_nodes(self) -> int:
        """The nodes, each counted once however many layers it is in."""
        return self._manifest.n_nodes

    @property
    def n_layers(self) -> int:
        """The number of layers."""
        return len(self._manifest.layers)

    @property
    def n_edges(self) -> int:
        """The edges within layers and the explicit ones between them."""
        return self._manifest.n_edges

    @property
    def layers(self) -> list[Any]:
        """The layers' names, in order."""
        return list(layer_names(self).to_pylist())

    def __repr__(self) -> str:
        sizes = f"{self.n_nodes:,} nodes, {self.n_layers:,} layers, {self.n_edges:,} edges"
        return f"<Network: {sizes}>"


def manifest_of(network: Network) -> Manifest:
    return network._manifest


def pack_groups(network: Network) -> list[Group]:
    return [network._groups[pack.path] for pack in network._manifest.packs]


def layer_texts(network: Network) -> list[str]:
    """Return the layers' names as options and text files spell them."""
    return [layer.name for layer in network._manifest.layers]


def layer_names(network: Network) -> pa.Array:
    """Return the layers' names in their own type."""
    return typed_names(layer_texts(network), network._manifest.layer_type)


def name_starts(network: Network) -> Longs:
    """Return the first node of each part of the names, and the number of nodes."""
    return offsets(np.array([part.count for part in network._manifest.names]))


def node_names(network: Network, start: int, stop: int) -> NodeNames:
    starts, manifest = name_starts(network), network._manifest
    first = min(int(np.searchsorted(starts, start, side="right")), len(manifest.names)) - 1
    ranges = []
    for i in range(first, max(int(np.searchsorted(starts[:-1], stop)), first + 1)):
        part, offset = manifest.names[i], int(starts[i])
        span = max(int(start) - offset, 0), min(int(stop) - offset, part.count)
        ranges.append((network._groups[part.path], *span))
    return NodeNames(ranges, manifest.node_type)


def name_parts(network: Network) -> list[NodeNames]:
    """Return the names in the parts in which they are stored."""
    return [node_names(network, *span) for span in pairwise(name_starts(network).tolist())]


def is_store(location: files.Location) -> bool:
    if not files.is_folder(location):
        return False
    entries = files.list_names(location)
    return MANIFEST_FILE in entries or is_store_folder(entries)


def open_store(location: files.Location, owner: object = None) -> Network:
    url = files.absolute(location)
    manifest = read_manifest(url)
    return stored_network(url, manifest, (owner, Lease(url, manifest.folder)))


def stored_network(url: str, manifest: Manifest, owner: object = None) -> Network:
    groups: dict[str, Group] = {path: StoredGroup(url, path) for path in manifest.paths}
    gaps = groups[manifest.gaps] if manifest.gaps else None
    for pack in manifest.packs:
        if not pack.is_as_written:
            groups[pack.path] = PackView(groups[pack.path], pack, gaps)
    return Network(manifest, groups, url, owner)


def gaps_group(network: Network) -> Group | None:
    return network._groups[path] if (path := network._manifest.gaps) else None


def sizes(network: Network) -> dict[str, Any]:
    return {"n_nodes": network.n_nodes, "n_layers": network.n_layers, "n_edges": network.n_edges}
