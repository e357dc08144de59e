"""Deal the rows of a partition into buckets by the node's name, so that equal names meet."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from bigmlcd.blocks.labels import Membership, PartitionSource
from bigmlcd.engine.core import Engine
from bigmlcd.engine.halo import split
from bigmlcd.engine.tasks import Each, Mail, Out
from bigmlcd.kernels.arrays import Ints, Longs, group_by, join, number_keys
from bigmlcd.store.arrow import TEXT, from_numpy, places_or_missing
from bigmlcd.store.format import names
from bigmlcd.store.format.layers import as_text, order_layers


class BucketRows(NamedTuple):
    """`layers` are places in the piece's own list, and `labels` are hashes of the names."""

    nodes: pa.Array
    layers: Ints
    labels: Longs


class Key(NamedTuple):
    """What numbers one table's rows: each piece's layers, and the sorted hashes of communities."""

    layers: list[Ints]
    labels: Longs
    is_layered: bool

    def number(self, inbox: dict[int, BucketRows]) -> tuple[Longs, Longs]:
        """Return the layer and the community of each row in a bucket."""
        layers = join((self.layers[piece][rows.layers] for piece, rows in inbox.items()), np.int64)
        hashes, places = number_keys(join((rows.labels for rows in inbox.values()), np.int64))
        return layers, np.searchsorted(self.labels, hashes)[places]


def deal_tables(
    engine: Engine, tables: Sequence[PartitionSource], n_buckets: int
) -> tuple[list[Mail], list[Key], list[str]]:
    """Return each table's mail and key, and the names of all their layers."""
    steps = [engine.step(_deal, Each(table.pieces), n_buckets) for table in tables]
    found = [name for step in steps for layers, _ in step.reports for name in layers]
    number = {name: i for i, name in enumerate(order_layers(found, [], None))}
    keys = [
        Key(
            [np.array([number[n] for n in layers] or [0], np.int32) for layers, _ in step.reports],
            number_keys(join((labels for _, labels in step.reports), np.int64))[0],
            any(layers for layers, _ in step.reports),
        )
        for step in steps
    ]
    return [step.mail for step in steps], keys, [*number]


def by_owner(keys: Longs, n_owners: int) -> dict[int, Ints]:
    """Return the places of the keys that each task owns."""
    indptr, order = group_by((keys % n_owners).astype(np.int32), n_owners)
    return split(order, indptr)


def number_nodes(*inboxes: dict[int, BucketRows]) -> list[Ints]:
    """Number the nodes of one bucket, alike in all its tables."""
    columns = ([pa.nulls(0, TEXT), *(rows.nodes for rows in box.values())] for box in inboxes)
    return names.encode([pa.concat_arrays(column) for column in columns])[1]


def _deal(read: Callable[[], Membership], n_buckets: int) -> Out:
    rows = read()
    nodes, layers, layer_names = rows.node.cast(TEXT), np.zeros(len(rows.node), np.int32), []
    if rows.layer is not None:
        coded = rows.layer.dictionary_encode()
        layers, layer_names = places_or_missing(coded.indices), as_text(coded.dictionary)
    communities, (places,) = names.encode([rows.community])
    labels = names.hash_names(communities)
    mail = {
        bucket: BucketRows(nodes.take(from_numpy(at)), layers[at], labels[places[at]])
        for bucket, at in by_owner(names.hash_names(nodes), n_buckets).items()
    }
    return Out(send=mail, report=(layer_names, labels))
