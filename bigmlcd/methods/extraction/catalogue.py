"""The candidates of a search, with the names of their nodes held by block."""

import itertools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bigmlcd.engine.core import Engine
from bigmlcd.engine.tasks import Each, Parts
from bigmlcd.kernels.arrays import Array, Csr, Longs, number_keys, offsets
from bigmlcd.methods.extraction.batches import Candidates
from bigmlcd.methods.extraction.chance import Scores
from bigmlcd.methods.extraction.rows import NodeArcs, lists
from bigmlcd.store.arrow import TEXT, from_numpy, to_numpy
from bigmlcd.store.network import Network, NodeNames, layer_names, manifest_of, node_names

#: The tables of a result from which `read_catalogue` makes a catalogue again.
SEARCH_TABLES = ("candidates", "candidate_nodes", "layers")


class Sets(NamedTuple):
    """Some candidates. Their nodes and layers ascend."""

    members: Csr
    layers: Csr
    scores: Scores

    def take(self, places: Array) -> "Sets":
        scores = Scores._make(column[places] for column in self.scores)
        return Sets(self.members.take_rows(places), self.layers.take_rows(places), scores)


class NodeListing(NamedTuple):
    """The names of some nodes, and the layers in which each is present."""

    names: pa.Array
    present: Csr


class Catalogue(NamedTuple):
    """Only the nodes of candidates are numbered. Directory i has those from `bounds[i]` on."""

    #: Best first.
    candidates: Sets
    directories: Parts[NodeListing]
    bounds: Longs
    layer_names: pa.Array
    #: Whether every node is in every layer, and the state nodes of each layer.
    everywhere: bool
    n_states: Longs


def make_catalogue(
    engine: Engine,
    network: Network,
    rows: Parts[NodeArcs],
    bounds: Longs,
    found: Candidates,
    scores: Scores,
    everywhere: bool,
) -> Catalogue:
    nodes, places = number_keys(found.members.indices)
    cuts = np.searchsorted(nodes, bounds)
    readers = Each([node_names(network, a, b) for a, b in itertools.pairwise(bounds.tolist())])
    directories = engine.map(_look_up, rows, readers, Each(np.split(nodes, cuts[1:-1])))
    sets = Sets(_ascending(lists(found.members.indptr, places)), _ascending(found.layers), scores)
    sizes = [network.n_nodes if everywhere else x.n_states for x in manifest_of(network).layers]
    return Catalogue(sets, directories, cuts, layer_names(network), everywhere, np.array(sizes))


def read_catalogue(engine: Engine, tables: Mapping[str, pa.Table], everywhere: bool) -> Catalogue:
    candidates, nodes, layers = (tables[name] for name in SEARCH_TABLES)
    names, titles = _whole(nodes["node"]), _whole(layers["layer"])
    scores = Scores._make(to_numpy(_whole(candidates[x]), np.float64) for x in Scores._fields)
    sets = Sets(
        _numbered(candidates["nodes"], names), _numbered(candidates["layers"], titles), scores
    )
    directories = engine.hold([NodeListing(names, _numbered(nodes["layers"], titles))])
    n_states = to_numpy(_whole(layers["n_states"]), np.int64)
    return Catalogue(sets, directories, np.array([0, len(names)]), titles, everywhere, n_states)


def _look_up(rows: NodeArcs, reader: NodeNames, nodes: Longs) -> NodeListing:
    places = nodes - rows.nodes[0]
    names = reader.read().take(from_numpy(places))
    present = lists(rows.node_ptr, rows.layers).take_rows(places)
    return NodeListing(names.cast(pa.string()) if names.type == TEXT else names, present)


def _ascending(sets: Csr) -> Csr:
    keys = np.sort(sets.row_of_entries().astype(np.int64) << 32 | sets.indices)
    return lists(sets.indptr, keys & 2**32 - 1)


def _numbered(column: pa.ChunkedArray, names: pa.Array) -> Csr:
    """Turn lists of names into lists of their places in `names`."""
    sets = _whole(column)
    lengths = to_numpy(pc.list_value_length(sets), np.int64)
    return lists(offsets(lengths), to_numpy(pc.index_in(sets.flatten(), names), np.int32))


def _whole(column: pa.ChunkedArray) -> pa.Array:
    return pa.concat_arrays(column.chunks) if column.num_chunks else pa.nulls(0, column.type)
