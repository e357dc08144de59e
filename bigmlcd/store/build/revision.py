"""What an import does to each layer: add it, write it again, leave it alone or drop it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bigmlcd.engine.core import Engine
from bigmlcd.engine.tasks import Each
from bigmlcd.errors import InputError
from bigmlcd.kernels.arrays import Flags, Ints, Longs, join, number_keys
from bigmlcd.store.build.scanning import ScannedInput
from bigmlcd.store.build.sorting import Directions
from bigmlcd.store.format.groups import Group
from bigmlcd.store.format.layers import list_some, order_layers
from bigmlcd.store.format.manifest import Kind, PackInfo
from bigmlcd.store.format.packs import read_shards
from bigmlcd.store.network import Network, layer_texts, manifest_of, pack_groups
from bigmlcd.store.options import AppendOptions
from bigmlcd.store.source import EdgeSource


@dataclass(frozen=True)
class Revision:
    #: The store's layers afterwards, with their directions and which of them are written.
    layers: list[str]
    directions: Directions
    #: The layers, old or new, that are beyond --keep-layers.
    dropped: list[str]
    #: The new number of each layer that the store had, or -1.
    old_places: Ints
    #: Old layer << 32 | node, for the state nodes that lose an edge to a dropped layer.
    severed: Longs

    def places_of(self, names: Sequence[str]) -> Ints:
        return _places(names, self.layers)

    @property
    def untouched(self) -> Flags:
        """Whether each old layer stays as it is."""
        return np.append(~self.directions.written, False)[self.old_places]


def revise(
    engine: Engine,
    base: Network | None,
    source: EdgeSource,
    scan: ScannedInput,
    layer_order: Sequence[str] | None,
    appending: AppendOptions,
) -> Revision:
    """`base` is the store that is appended to."""
    old, declared = layer_texts(base) if base else [], [*map(str, source.layers)]
    given = order = order_layers([*scan.layers], declared, None if base else layer_order)
    if base is not None:
        if not appending.merge and (again := sorted(set(old) & set(given))):
            raise InputError(
                f"{base.path} already has layer {list_some(again)} of {source.name}, and --append "
                "adds new layers only. Add --merge, or leave those rows out."
            )
        # Numbers and dates stay in order, unless the user had put them in another.
        is_natural = order_layers(old, [], None) == old
        order = order_layers(old + given, [] if is_natural else old, layer_order)
    n_dropped = max(len(order) - (appending.keep_layers or len(order)), 0)
    layers = order[n_dropped:]

    stated = source.directed
    directed = {name: stated if isinstance(stated, bool) else name in stated for name in given}
    inter = all(directed.values()) if source.inter_directed is None else source.inter_directed
    written = {*scan.layers, *(set(given) - set(old))}
    places, severed = _places(old, layers), np.empty(0, np.int64)
    if base is not None:
        manifest = manifest_of(base)
        for layer in manifest.layers:
            if layer.name in scan.layers and layer.directed != directed[layer.name]:
                is_not, mend = ("", "Add") if layer.directed else (" not", "Leave out")
                raise InputError(
                    f"Layer {layer.name!r} of {base.path} is{is_not} directed, unlike its edges "
                    f"in {source.name}. {mend} --directed."
                )
            directed[layer.name] = layer.directed
        if manifest.n_inter_edges and scan.has_inter_edges and inter != manifest.inter_directed:
            raise InputError("Old and new inter-layer edges differ in direction. Check --directed.")
        inter = inter if scan.has_inter_edges else manifest.inter_directed
        severed = _find_severed(engine, base, places)
        written |= {old[layer] for layer in np.unique(severed >> 32)}
        # Arcs between layers hold a layer's number, which can be shifted but not shuffled.
        if len(np.unique((places - np.arange(len(old)))[places >= 0])) > 1:
            shards = (shard for pack in manifest.packs for shard in pack.shards)
            written |= {old[shard.layer] for shard in shards if shard.kind >= Kind.INTER}
    directions = Directions(
        np.array([directed[name] for name in layers]),
        inter,
        np.array([name in written for name in layers]),
    )
    return Revision(layers, directions, order[:n_dropped], places, severed)


def _places(names: Sequence[str], layers: list[str]) -> Ints:
    place = {name: number for number, name in enumerate(layers)}
    return np.array([place.get(name, -1) for name in names], np.int32)


def _find_severed(engine: Engine, base: Network, places: Ints) -> Longs:
    """An arc is held at both ends, so the dropped layers know of all that lead to them."""
    packs = [
        (pack, group)
        for pack, group in zip(manifest_of(base).packs, pack_groups(base), strict=True)
        if any(shard.kind >= Kind.INTER and places[shard.layer] < 0 for shard in pack.shards)
    ]
    found = engine.collect(_far_ends, Each(packs), places < 0) if packs else []
    return number_keys(join(found, np.int64))[0]


def _far_ends(stored: tuple[PackInfo, Group], is_dropped: Flags) -> Longs:
    keys = (
        shard.target_layers.astype(np.int64) << 32 | shard.arcs.indices
        for shard in read_shards(*stored)
        if shard.kind >= Kind.INTER and is_dropped[shard.layer]
    )
    return np.unique(join(keys, np.int64))
