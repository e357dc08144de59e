"""Add layers and nodes to a store. Old nodes keep their numbers, so no old array changes."""

import hashlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from bigmlcd.errors import InputError
from bigmlcd.store.format.layers import list_some, order_layers
from bigmlcd.store.format.manifest import Manifest
from bigmlcd.store.network import Network, layer_texts, manifest_of


def after_old_layers(base: Network, layers: list[str], source: str) -> list[str]:
    old = layer_texts(base)
    if again := sorted(set(old) & set(layers)):
        raise InputError(
            f"{base.path} already has layer {list_some(again)} of {source}, and --append adds new "
            "layers only. Leave those rows out, or import everything again with --overwrite."
        )
    return old + layers


def merge(base: Network, added: Manifest, layer_order: Sequence[str] | None) -> Manifest:
    """`added` numbers its layers after the old ones, and lists those too, empty."""
    old = manifest_of(base)
    if old.n_inter_edges and added.n_inter_edges and old.inter_directed != added.inter_directed:
        raise InputError("Old and new inter-layer edges differ in direction. Check --directed.")
    merged = replace(
        old,
        layers=old.layers + added.layers[len(old.layers) :],
        packs=old.packs + added.packs,
        names=old.names + added.names,
        layer_type=old.layer_type if old.layer_type == added.layer_type else "string",
        n_inter_edges=old.n_inter_edges + added.n_inter_edges,
        inter_directed=(added if added.n_inter_edges else old).inter_directed,
        inter_strength=old.inter_strength + added.inter_strength,
        shard_size=added.shard_size or old.shard_size,
        row_counts=dict(Counter(old.row_counts) + Counter(added.row_counts)),
        attributes=old.attributes | added.attributes,
    )
    found, old_names = [layer.name for layer in merged.layers], layer_texts(base)
    # Numbers and dates stay in order, unless the user had put them in another.
    is_natural = order_layers(old_names, [], None) == old_names
    order = order_layers(found, [] if is_natural else found, layer_order)
    content = "\n".join([old.fingerprint, added.fingerprint, *order]).encode()
    merged = replace(merged, fingerprint=hashlib.sha256(content).hexdigest()[:32])
    return merged if order == found else _reordered(merged, order)


def _reordered(manifest: Manifest, order: list[str]) -> Manifest:
    if manifest.n_inter_edges:
        raise InputError(
            "In a network with inter-layer edges, new layers can only go last. Give --layer-order "
            "with the old layers first, or import everything again with --overwrite."
        )
    place = {name: number for number, name in enumerate(order)}
    numbers = [place[layer.name] for layer in manifest.layers]
    packs = tuple(
        replace(pack, shards=tuple(replace(s, layer=numbers[s.layer]) for s in pack.shards))
        for pack in manifest.packs
    )
    layers = tuple(sorted(manifest.layers, key=lambda layer: place[layer.name]))
    return replace(manifest, layers=layers, packs=packs)
