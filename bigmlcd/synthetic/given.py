"""A partition that the user brings, with their own names."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bigmlcd.blocks.labels import Membership
from bigmlcd.engine.core import Engine
from bigmlcd.engine.tasks import Each, Out
from bigmlcd.errors import InputError
from bigmlcd.formats.partitions import open_partition
from bigmlcd.kernels.arrays import number_keys
from bigmlcd.metrics.buckets import by_owner
from bigmlcd.store.arrow import TEXT, from_numpy, from_strings, places_or_missing
from bigmlcd.store.format import names
from bigmlcd.store.format.layers import as_text, describe_type, order_layers, typed_names
from bigmlcd.synthetic.layout import PlantedMembers, sorted_layout
from bigmlcd.synthetic.options import Parameters
from bigmlcd.synthetic.partitions import STATE_BYTES, STATES_IN_A_TASK, Planting

_PIECE_ROWS = 2**19


def read(engine: Engine, p: Parameters) -> Planting:
    """The state nodes are the partition's rows. Without a layer column, it holds in each layer."""
    if p.partition is None:
        raise InputError("The given model needs --partition: a table of node, layer and community.")
    source = open_partition(p.partition, _PIECE_ROWS)
    engine.reserve(min(source.n_rows * p.n_layers, STATES_IN_A_TASK) * 2 * STATE_BYTES)
    n_buckets = 1 + source.n_rows * p.n_layers // STATES_IN_A_TASK
    _, mail, reports = engine.step(_deal, Each(source.pieces), n_buckets)
    if not (reports := [report for report in reports if report]):
        raise InputError(f"{source.name} has no rows. Give one row for each state node.")
    nodes, layers, communities = zip(*reports, strict=True)
    if layers[0] is None:
        layer_names = from_numpy(np.arange(p.n_layers))
    elif p.n_layers > 1:
        raise InputError(f"{source.name} names its own layers. Leave out --n-layers.")
    else:
        texts = order_layers([text for part in layers for text in as_text(part)], [], None)
        layer_names = typed_names(texts, describe_type(layers[0].type))
        if layers[0].type in (pa.string(), TEXT):
            layer_names = names.as_integers(from_strings(texts))
    community_names = names.as_integers(pc.unique(pa.concat_arrays(communities))).sort()
    node_type = pa.int64() if all(nodes) else TEXT
    members = engine.map(
        _members, mail, source.name, node_type, layer_names, community_names, n=n_buckets
    )
    layout = sorted_layout(engine, members)
    return Planting(layout, layout.runs, layer_names, community_names)


def _deal(read: Callable[[], Membership], n_buckets: int) -> Out:
    """Report whether the nodes are integers, and the distinct layers and communities."""
    rows = read()
    if not len(rows.node):
        return Out()
    nodes, communities = rows.node.cast(TEXT), rows.community.cast(TEXT)
    columns = nodes, None if rows.layer is None else rows.layer.cast(TEXT), communities
    mail = {
        bucket: tuple(None if c is None else c.take(from_numpy(at)) for c in columns)
        for bucket, at in by_owner(names.hash_names(nodes), n_buckets).items()
    }
    layers = None if rows.layer is None else pc.unique(rows.layer)
    return Out(
        send=mail, report=(names.as_integers(nodes).type != TEXT, layers, pc.unique(communities))
    )


def _members(
    inbox: dict[int, Membership],
    name: str,
    node_type: pa.DataType,
    layer_names: pa.Array,
    community_names: pa.Array,
) -> PlantedMembers:
    def column(index: int) -> pa.Array:
        return pa.concat_arrays([pa.nulls(0, TEXT), *(rows[index] for rows in inbox.values())])

    nodes = column(0).cast(node_type)
    labels = places_or_missing(pc.index_in(column(2), community_names.cast(TEXT)))
    if any(rows[1] is None for rows in inbox.values()):
        rows, layers = np.divmod(np.arange(len(nodes) * len(layer_names)), len(layer_names))
        nodes, labels = nodes.take(from_numpy(rows)), labels[rows]
    else:
        layers = places_or_missing(pc.index_in(column(1), layer_names.cast(TEXT)))
    _, states = number_keys(
        names.encode([nodes])[1][0].astype(np.int64) * len(layer_names) + layers
    )
    if len(repeats := np.flatnonzero(np.bincount(states)[states] > 1)):
        node, layer = nodes[repeats[0]].as_py(), layer_names[layers[repeats[0]]].as_py()
        raise InputError(f"{name} has two rows for node {node!r} in layer {layer!r}. Keep one.")
    return PlantedMembers(nodes, layers, labels)
