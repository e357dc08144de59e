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
    #: All that its arrays hold, if some shards have been replaced. Those have the layer -1.
    stored: tuple[ShardInfo, ...] = ()
    #: How many times nodes have been dropped since it was written.
    age: int = 0
    #: What turns the layers at the far ends of its arcs into today's.
    layer_shift: int = 0

    @property
    def is_as_written(self) -> bool:
        return not (self.stored or self.age or self.layer_shift)


@dataclass(frozen=True)
class NamesInfo:
    """One Zarr group with the names of `count` consecutive nodes."""

    path: str
    count: int


@dataclass(frozen=True)
class History:
    """How this version of a store came about. Reading it takes none of this."""

    #: The folder that was written with it, by which a version is known.
    folder: str = ""
    #: The earlier versions that may still have readers, each with the groups that it reads.
    earlier: dict[str, list[str]] = field(default_factory=dict)
    #: A hash of the files and options of the import that made it.
    origin: str = ""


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
    #: The group that says where dropped nodes were, while a pack still counts them.
    gaps: str | None = None
    history: History = field(default_factory=History)

    @property
    def paths(self) -> list[str]:
        """The groups that a reader needs."""
        paths = [pack.path for pack in self.packs] + [part.path for part in self.names]
        return [*paths, self.gaps] if self.gaps else paths

    @property
    def folder(self) -> str:
        """The data folder by which this version is known."""
        return self.history.folder or self.paths[0].partition("/")[0]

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
    is_plain = not manifest.signed and all(pack.is_as_written for pack in manifest.packs)
    content = {"format_version": 1 if is_plain else 2, **asdict(manifest)}
    # A reader of version 1 refuses keys that it does not know, but looks no further.
    digests = [layer.pop("digest") for layer in content["layers"]]
    notes = {"digests": digests, "history": content.pop("history")}
    if not manifest.gaps:
        del content["gaps"]
    content["packs"] = [{k: v for k, v in pack.items() if v} for pack in content["packs"]]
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
    for pack in content["packs"]:
        for key in ("shards", "stored"):
            pack[key] = tuple(ShardInfo(**shard) for shard in pack.get(key, ()))
    content["packs"] = tuple(PackInfo(**pack) for pack in content["packs"])
    return Manifest(**content, history=History(**notes.get("history", {})))
