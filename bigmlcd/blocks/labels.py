"""Join a table of (node, layer, community), by name, to the state nodes of the blocks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bigmlcd import progress
from bigmlcd.blocks.ghosted import Block, Blocks
from bigmlcd.blocks.streamed import Stream
from bigmlcd.engine.core import Engine
from bigmlcd.engine.halo import split
from bigmlcd.engine.tasks import Each, Out, Parts
from bigmlcd.errors import InputError
from bigmlcd.kernels.arrays import Ints, Longs, group_by, join, number_keys, offsets
from bigmlcd.store.arrow import TEXT, from_numpy, from_strings, places_or_missing, to_numpy
from bigmlcd.store.build.buckets import count_buckets, deal_nodes, hash_buckets
from bigmlcd.store.format import names
from bigmlcd.store.network import layer_texts, node_names

_EVERY_LAYER = -2


class Membership(NamedTuple):
    """Some rows of a partition. Without `layer`, a row holds in every layer."""

    node: pa.Array
    layer: pa.Array | None
    community: pa.Array
    #: Nested modules from the top down, as text such as `1:3:2`.
    path: pa.Array | None = None


@dataclass(frozen=True)
class PartitionSource:
    """A partition in pieces, each read by one task."""

    name: str
    pieces: Sequence[Callable[[], Membership]]
    n_rows: int
    has_paths: bool = False


class Joined(NamedTuple):
    """`labels` are the communities' numbers, or hashes of their names, or -1 for no row."""

    labels: Parts[Longs]
    n_unknown_rows: int
    n_unlabelled: int
    #: A state node without a row, in words.
    example: str | None


class Numbered(NamedTuple):
    """A label for each state node of a stream: from 0, or -1 for no row."""

    labels: Ints
    #: What each label stands for: see `Joined`.
    names: Longs


class _Span(NamedTuple):
    """The state nodes of one block of a stream."""

    first_node: int
    node_ptr: Ints
    layers: Ints
    n_layers: int

    @property
    def keys(self) -> Longs:
        nodes = np.arange(self.first_node, self.first_node + len(self.node_ptr) - 1)
        return np.repeat(nodes * self.n_layers, np.diff(self.node_ptr)) + self.layers


class _Rows(NamedTuple):
    nodes: Ints
    layers: Ints
    labels: Longs


def join_labels(engine: Engine, blocks: Blocks | Stream, partition: PartitionSource) -> Joined:
    """Names match as text, so `7` in a file finds node 7. Rows meet names in buckets, by hash."""
    network, layers = blocks.network, layer_texts(blocks.network)
    n_buckets = count_buckets(partition.n_rows + network.n_nodes)
    with progress.stage("reading the partition"):
        rows = engine.step(_deal_rows, Each(partition.pieces), from_strings(layers), n_buckets)
        nodes = deal_nodes(engine, network, n_buckets)
        matched = engine.step(_match, rows.mail, nodes, blocks.bounds, n=n_buckets)
        states = blocks.parts if isinstance(blocks, Blocks) else _spans(blocks)
        labels, _, reports = engine.step(_label, states, matched.mail, len(layers))

    def describe(key: int) -> str:
        node, layer = divmod(key, len(layers))
        name = node_names(network, node, node + 1).read()[0].as_py()
        return f"node {name!r} in layer {layers[layer]!r}"

    n_used, n_unlabelled, missing, conflicts = zip(*reports, strict=True)
    if (conflict := max(conflicts)) >= 0:
        raise InputError(
            f"{partition.name} puts {describe(conflict)} in two communities. Keep one row for it."
        )
    if not sum(n_used):
        raise InputError(
            f"No row of {partition.name} names a state node of the network. "
            "Check that both use the same node and layer names."
        )
    example = describe(max(missing)) if sum(n_unlabelled) else None
    return Joined(labels, sum(rows.reports) - sum(n_used), sum(n_unlabelled), example)


def number_labels(engine: Engine, labels: Parts[Longs]) -> Numbered:
    """Bring the labels that were joined to a stream to the driver."""
    found = engine.collect(_number_block, labels)
    names = np.unique(join((distinct[distinct >= 0] for distinct, _ in found), np.int64))
    numbers = [np.searchsorted(names, x, "right").astype(np.int32) - 1 for x, _ in found]
    return Numbered(
        join((x[at] for x, (_, at) in zip(numbers, found, strict=True)), np.int32), names
    )


def _number_block(labels: Longs) -> tuple[Longs, Ints]:
    distinct, places = number_keys(labels + 1)
    return distinct - 1, places


def _spans(stream: Stream) -> Each:
    states, n_layers = stream.states, stream.network.n_layers
    return Each([
        _Span(a, states.node_ptr[a : b + 1], states.layers[states.span(a, b)], n_layers)
        for a, b in pairwise(stream.bounds.tolist())
    ])  # fmt: skip


def _distinct_texts(column: pa.Array) -> tuple[pa.Array, Ints]:
    distinct, (places,) = names.encode([column])
    return distinct.cast(TEXT), places


def _as_labels(communities: pa.Array) -> Longs:
    """Keep a name that is a small whole number, whatever its type, and hash any other."""
    text, places = _distinct_texts(communities)
    labels = 2**61 + (names.hash_names(text) >> 2)
    small = np.flatnonzero(
        to_numpy(pc.match_substring_regex(text, r"^(0|[1-9]\d{0,14})$"), np.int8)
    )
    labels[small] = to_numpy(text.take(from_numpy(small)), np.int64)
    return labels[places]


def _deal_rows(read: Callable[[], Membership], layer_names: pa.Array, n_buckets: int) -> Out:
    rows = read()
    (texts, nodes), labels = _distinct_texts(rows.node), _as_labels(rows.community)
    layers = np.full(len(nodes), _EVERY_LAYER, np.int32)
    if rows.layer is not None:
        spelt, places = _distinct_texts(rows.layer)
        layers = places_or_missing(pc.index_in(spelt, layer_names))[places]
    # A node has a row in each layer, and its name travels once.
    by_bucket = hash_buckets(texts, n_buckets)
    buckets, places = np.empty((2, len(texts)), np.int32)
    for bucket, at in by_bucket.items():
        buckets[at], places[at] = bucket, np.arange(len(at))
    indptr, order = group_by(buckets[nodes], n_buckets)
    mail = {
        b: (texts.take(from_numpy(by_bucket[b])), _Rows(places[nodes[at]], layers[at], labels[at]))
        for b, at in split(order, indptr).items()
    }
    return Out(send=mail, report=len(nodes))


def _match(
    inbox: dict[int, tuple[pa.Array, _Rows]], known: dict[int, tuple[pa.Array, Ints]], bounds: Longs
) -> Out:
    """Each piece of the inbox has some names, and rows whose nodes are places among those."""
    if not inbox or not known:
        return Out()
    texts, numbers = zip(*known.values(), strict=True)
    wanted, rows = zip(*inbox.values(), strict=True)
    places = places_or_missing(pc.index_in(pa.concat_arrays(wanted), pa.concat_arrays(texts)))
    starts = offsets(np.array([*map(len, wanted)]))[:-1]
    places = join((places[at:][x.nodes] for at, x in zip(starts, rows, strict=True)), np.int32)
    layers = join((part.layers for part in rows), np.int32)
    found = (places >= 0) & (layers != -1)
    nodes, layers = join(numbers, np.int32)[places[found]], layers[found]
    labels = join((part.labels for part in rows), np.int64)[found]
    owners = (np.searchsorted(bounds, nodes, side="right") - 1).astype(np.int32)
    indptr, order = group_by(owners, len(bounds) - 1)
    mail = {b: _Rows(nodes[at], layers[at], labels[at]) for b, at in split(order, indptr).items()}
    return Out(send=mail)


def _label(block: Block | _Span, inbox: dict[int, _Rows], n_layers: int) -> Out:
    nodes = join((rows.nodes for rows in inbox.values()), np.int64)
    layers = join((rows.layers for rows in inbox.values()), np.int64)
    given = join((rows.labels for rows in inbox.values()), np.int64)
    keys, everywhere = block.keys, layers == _EVERY_LAYER
    lowest = nodes * n_layers + np.where(everywhere, 0, layers)
    first = np.searchsorted(keys, lowest)
    counts = np.searchsorted(keys, lowest + np.where(everywhere, n_layers, 1)) - first
    states = np.repeat(first - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())
    labels, given = np.full(len(keys), -1), np.repeat(given, counts)
    labels[states] = given
    missing, conflicts = keys[labels < 0], keys[states[labels[states] != given]]
    examples = int(missing.max(initial=-1)), int(conflicts.max(initial=-1))
    return Out(labels, report=(int(np.count_nonzero(counts)), len(missing), *examples))
