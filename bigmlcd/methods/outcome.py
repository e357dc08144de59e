"""What a method returns, and the table that gives its labels the user's own names."""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from bigmlcd.blocks.ghosted import Block, Blocks
from bigmlcd.blocks.states import States
from bigmlcd.engine.core import Engine
from bigmlcd.engine.tasks import Each, Out, Parts
from bigmlcd.kernels.arrays import Array, Longs, join, number_keys
from bigmlcd.store.arrow import TEXT, from_numpy
from bigmlcd.store.network import Network, NodeNames, layer_names, name_parts, node_names

N_LARGEST = 10
# A table that is made in the driver comes in parts of about this many rows.
_PART_ROWS = 2**20


class Outcome(NamedTuple):
    """`summary` has the method's own keys. `tables` has "communities", and any others."""

    summary: dict[str, Any]
    tables: dict[str, Parts[pa.Table] | Iterator[pa.Table] | pa.Table]


class Ranking(NamedTuple):
    """Communities numbered from 0, largest first, then by their first state node."""

    communities: Parts[Longs]
    sizes: Longs
    #: The label that each community had.
    labels: Longs

    def summary(self) -> dict[str, Any]:
        return describe_sizes(self.sizes)


def describe_sizes(sizes: Array) -> dict[str, Any]:
    """Return a summary's keys for communities of these sizes, largest first."""
    return {
        "n_states": int(sizes.sum(dtype=np.int64)),
        "n_communities": len(sizes),
        "largest_communities": sizes[:N_LARGEST].tolist(),
    }


def rank_communities(engine: Engine, labels: Parts[Array]) -> Ranking:
    places, _, reports = engine.step(_count, labels)
    ids, where = number_keys(join((ids for ids, _ in reports), np.int64))
    sizes = np.bincount(where, join((sizes for _, sizes in reports), np.int64)).astype(np.int64)
    order = np.lexsort((_first_places(where, len(ids)), -sizes))
    ranks = np.empty(len(ids), np.int64)
    ranks[order] = np.arange(len(ids))
    by_block = np.split(ranks[where], np.cumsum([len(ids) for ids, _ in reports])[:-1])
    return Ranking(engine.map(np.take, Each(by_block), places), sizes[order], ids[order])


def state_tables(engine: Engine, blocks: Blocks, **columns: Parts[Array]) -> Parts[pa.Table]:
    """Make a row for each state node: node, layer, and `columns`."""
    bounds, network = blocks.bounds.tolist(), blocks.network
    names = Each([node_names(network, a, b) for a, b in itertools.pairwise(bounds)])
    return engine.map(
        _table, blocks.parts, names, layer_names(network), [*columns], *columns.values()
    )


class Coded(NamedTuple):
    """A column in which row i has `values[places[i]]`."""

    values: pa.Array
    places: Array


def stream_table(network: Network, states: States, **columns: Array | Coded) -> Iterator[pa.Table]:
    """Like `state_tables`, for columns that the driver holds."""
    layers, first = Coded(layer_names(network), states.layers), 0
    step = max(_PART_ROWS * network.n_nodes // len(states.layers), 1)
    for names in (part.read() for part in name_parts(network)):
        for start in range(first, first + len(names), step):
            stop = min(start + step, first + len(names))
            nodes = _name_nodes(names, states.nodes(start, stop) - first)
            others = [_slice(x, states.span(start, stop)) for x in (layers, *columns.values())]
            yield pa.Table.from_arrays([nodes, *others], ["node", "layer", *columns])
        first += len(names)


def _slice(column: Array | Coded, rows: slice) -> pa.Array:
    if isinstance(column, Coded):
        return column.values.take(from_numpy(column.places[rows]))
    return from_numpy(column[rows])


def _first_places(groups: Array, n_groups: int) -> Longs:
    first = np.full(n_groups, len(groups))
    np.minimum.at(first, groups, np.arange(len(groups)))
    return first


def _count(labels: Array) -> Out:
    """Report the block's communities and their sizes, in order of appearance."""
    ids, places = number_keys(labels)
    order = np.argsort(_first_places(places, len(ids)))
    return Out(np.argsort(order)[places], report=(ids[order], np.bincount(places)[order]))


def _name_nodes(names: pa.Array, places: Array) -> pa.Array:
    nodes = names.take(from_numpy(places))
    return nodes.cast(pa.string()) if nodes.type == TEXT else nodes


def _table(
    block: Block, names: NodeNames, layers: pa.Array, titles: list[str], *columns: Array
) -> pa.Table:
    owners = np.repeat(np.arange(len(block.node_ptr) - 1), np.diff(block.node_ptr))
    nodes = _name_nodes(names.read(), owners)
    arrays = [nodes, layers.take(from_numpy(block.layers)), *map(from_numpy, columns)]
    return pa.Table.from_arrays(arrays, ["node", "layer", *titles])
