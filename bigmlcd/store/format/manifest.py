"""The description of a store. It is written last, and a store exists only once it is there."""

import json
from dataclasses import asdict, dataclass, field
from enum import IntEnum
from typing import Any

from bigmlcd.engine import files
from bigmlcd.errors import StoreError

FORMAT_VERSION = 2
MANIFEST_FILE = "zarr.json"
DATA_FOLDER = "data"


class Kind(IntEnum):
    """A layer's matrices. Each arc is held at both ends: undirected ones twice in one matrix."""

    INTRA = 0
    INTRA_REVERSED = 1
    INTER = 2
    INTER_REVERSED = 3


@dataclass(frozen=True)
class Layer:
    name: str
    directed: bool
    weighted: bool
    n_states: int
    n_edges: int
    #: The sum of the adjacency matrix: 2m in an undirected layer, m in a directed one.
    total_strength: float
    #: A hash of the state nodes and edges by name, so it outlasts changes to other layers and to
    #: the nodes' numbers. It is empty if the layer was written without one.
    digest: str = ""


@dataclass(frozen=True)
class ShardInfo:
    layer: int
    kind: int
    n_rows: int
    n_arcs: int
    weighted: bool


@dataclass(frozen=True)
class PackInfo:
    """One Zarr group, written by one task: a shard, or several small ones end to end."""

    path: str
    shards: tuple[ShardInfo, ...]


@dataclass(frozen=True)
class NamesInfo:
    """One Zarr group with the names of `count` consecutive nodes."""

    path: str
    count: int


@dataclass(frozen=True)
class Manifest:
    layers: tuple[Layer, ...]
    packs: tuple[PackInfo, ...]
    names: tuple[NamesInfo, ...]
    node_type: str
    layer_type: str
    n_inter_edges: int
    inter_directed: bool
    inter_strength: float
    #: The size that the user chose, if any. It also sets the size of a run's blocks.
    shard_size: int | None
    fingerprint: str
    #: How the input was read, and the rows that were merged or left out, by reason.
    description: str = ""
    row_counts: dict[str, int] = field(default_factory=dict)
    attributes: dict[str, Any] = field(default_factory=dict)

    @property
    def n_nodes(self) -> int:
        return sum(part.count for part in self.names)

    @property
    def n_edges(self) -> int:
        return sum(layer.n_edges for layer in self.layers) + self.n_inter_edges

    @property
    def n_arcs(self) -> int:
        return sum(shard.n_arcs for pack in self.packs for shard in pack.shards)

    @property
    def signed(self) -> bool:
        """Whether weights may be negative."""
        return bool(self.attributes.get("signed"))


def is_store_folder(entries: list[str]) -> bool:
    """Tell from its entries whether a folder is a store, finished or not."""
    visible = [name for name in entries if not name.startswith(".")]
    return any(name.startswith(f"{DATA_FOLDER}-") for name in visible) and all(
        name == MANIFEST_FILE or (name.startswith(f"{DATA_FOLDER}-") and len(name) == 21)
        for name in visible
    )


def write_manifest(url: str, manifest: Manifest) -> None:
    # The lowest version that holds the store, so that an earlier bigmlcd reads what it can.
    content = {"format_version": 2 if manifest.signed else 1, **asdict(manifest)}
    # A reader of version 1 refuses keys that it does not know, but looks no further.
    notes = {"digests": [layer.pop("digest") for layer in content["layers"]]}
    attributes = {"bigmlcd": content, "bigmlcd_notes": notes}
    group = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
    with files.staged(f"{url}/{MANIFEST_FILE}") as draft:
        draft.write_text(json.dumps(group), encoding="utf-8")


def read_manifest(url: str) -> Manifest:
    if not files.exists(f"{url}/{MANIFEST_FILE}"):
        raise StoreError(
            f"{url} has no manifest: its import did not finish. Import it again with --overwrite."
        )
    try:
        with files.open_file(f"{url}/{MANIFEST_FILE}") as file:
            attributes = json.load(file)["attributes"]
        content = attributes["bigmlcd"]
        if (version := content.pop("format_version")) <= FORMAT_VERSION:
            return _parse(content, attributes.get("bigmlcd_notes", {}))
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise StoreError(
            f"{url} is not a bigmlcd store, or its {MANIFEST_FILE} is damaged. "
            "Import the network again."
        ) from error
    raise StoreError(
        f"{url} has store format {version}, and this bigmlcd reads up to {FORMAT_VERSION}. "
        "Upgrade bigmlcd."
    )


def _parse(content: dict[str, Any], notes: dict[str, Any]) -> Manifest:
    for layer, digest in zip(content["layers"], notes.get("digests", ()), strict=False):
        layer["digest"] = digest
    content["layers"] = tuple(Layer(**layer) for layer in content["layers"])
    content["names"] = tuple(NamesInfo(**part) for part in content["names"])
    content["packs"] = tuple(
        PackInfo(pack["path"], tuple(ShardInfo(**shard) for shard in pack["shards"]))
        for pack in content["packs"]
    )
    return Manifest(**content)
