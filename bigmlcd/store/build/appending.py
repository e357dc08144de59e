"""Add layers and nodes to a store. Old nodes keep their numbers, so no old array changes."""

import hashlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bigmlcd.engine.core import Engine
from bigmlcd.engine.tasks import Each, Out, Parts
from bigmlcd.errors import InputError
from bigmlcd.kernels.arrays import Ints, Longs, join, offsets
from bigmlcd.store.arrow import INTEGER, TEXT, from_numpy, places_or_missing
from bigmlcd.store.build.buckets import count_buckets, deal_nodes, hash_buckets
from bigmlcd.store.format import names
from bigmlcd.store.format.layers import list_some, order_layers
from bigmlcd.store.format.manifest import Manifest
from bigmlcd.store.network import Network, layer_texts, manifest_of


class NewNames(NamedTuple):
    """Part i has the names of the nodes from `starts[i]` to `starts[i + 1]`."""

    type: pa.DataType
    parts: Parts[pa.Array]
    starts: Longs


def after_old_layers(base: Network, layers: list[str], source: str) -> list[str]:
    old = layer_texts(base)
    if again := sorted(set(old) & set(layers)):
        raise InputError(
            f"{base.path} already has layer {list_some(again)} of {source}, and --append adds new "
            "layers only. Leave those rows out, or import everything again with --overwrite."
        )
    return old + layers


def number_with_old(
    engine: Engine, base: Network, distinct: Parts[pa.Array], surveys: Sequence[names.Survey]
) -> tuple[Parts[Ints], NewNames]:
    """Return the number of each piece's names, as `names.numbers_of` does, and the new names."""
    name_type = INTEGER if manifest_of(base).node_type == "int64" else TEXT
    if name_type == INTEGER and any(s.sample.type == TEXT and s.n_names for s in surveys):
        raise InputError(
            f"The nodes of {base.path} are integers, and some of the new ones are text. "
            "Import everything again with --overwrite."
        )
    n_buckets = count_buckets(base.n_nodes + sum(survey.n_names for survey in surveys))
    orders, mail, _ = engine.step(_deal, distinct, n_buckets)
    matches, _, counts = engine.step(_match, mail, deal_nodes(engine, base, n_buckets), n=n_buckets)
    starts = base.n_nodes + offsets(np.array(counts))
    parts, replies, _ = engine.step(_reply, matches, Each(starts[:-1].tolist()), name_type)
    numbers = engine.map(names.numbers_of, orders, replies, np.zeros(n_buckets, np.int64))
    return numbers, NewNames(name_type, parts, starts)


def merge(base: Network, added: Manifest, layer_order: Sequence[str] | None) -> Manifest:
    """`added` numbers its layers after the old ones, and lists those too, empty."""
    old = manifest_of(base)
    if old.n_inter_edges and added.n_inter_edges and old.inter_directed != added.inter_directed:
        raise InputError("Old and new inter-layer edges differ in direction. Check --directed.")
    merged = replace(
        old,
        layers=old.layers + added.layers[len(old.layers) :],
        packs=old.packs + added.packs,
        names=old.names + tuple(part for part in added.names if part.count),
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


def _deal(distinct: pa.Array, n_buckets: int) -> Out:
    text = distinct.cast(TEXT)
    buckets = hash_buckets(text, n_buckets)
    return Out(
        join(buckets.values(), np.int32),
        {b: text.take(from_numpy(at)) for b, at in buckets.items()},
    )


def _match(asked: dict[int, pa.Array], known: dict[int, tuple[pa.Array, Ints]]) -> Out:
    none = pa.nulls(0, TEXT)
    distinct, places = names.encode([*asked.values()] or [none])
    distinct, old = distinct.cast(TEXT), pa.concat_arrays([none, *(t for t, _ in known.values())])
    numbers = np.append(join((n for _, n in known.values()), np.int32), np.int32(-1))
    numbers = numbers[places_or_missing(pc.index_in(distinct, old))]
    new = distinct.take(from_numpy(np.flatnonzero(numbers < 0)))
    return Out((new, numbers, dict(zip(asked, places, strict=False))), report=len(new))


def _reply(
    match: tuple[pa.Array, Ints, dict[int, Ints]], start: int, name_type: pa.DataType
) -> Out:
    new, numbers, places = match
    numbers = np.where(numbers < 0, start + np.cumsum(numbers < 0) - 1, numbers).astype(np.int32)
    return Out(new.cast(name_type), {piece: numbers[at] for piece, at in places.items()})
