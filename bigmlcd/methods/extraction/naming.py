"""Give the candidates the user's own names of nodes and layers."""

import itertools

import numpy as np
import pyarrow as pa

from bigmlcd.engine.core import Engine
from bigmlcd.engine.tasks import Each, Parts
from bigmlcd.kernels.arrays import Csr, Longs, number_keys, stack_rows
from bigmlcd.methods.extraction.batches import Candidates
from bigmlcd.methods.extraction.chance import Scores
from bigmlcd.methods.extraction.rows import Rows, lists
from bigmlcd.methods.extraction.selection import named, table
from bigmlcd.store.arrow import TEXT, from_numpy
from bigmlcd.store.network import Network, NodeNames, layer_names, node_names


def candidate_tables(
    engine: Engine,
    network: Network,
    rows: Parts[Rows],
    bounds: Longs,
    found: Candidates,
    scores: Scores,
) -> dict[str, pa.Table]:
    """Return the candidates, and the layers in which each of their nodes is present."""
    nodes, places = number_keys(found.members.indices)
    by_block = Each(np.split(nodes, np.searchsorted(nodes, bounds[1:-1])))
    readers = Each([node_names(network, a, b) for a, b in itertools.pairwise(bounds.tolist())])
    parts = list(engine.fetch(engine.map(_look_up, rows, readers, by_block)))
    names, layers = pa.concat_arrays([names for names, _ in parts]), layer_names(network)
    candidates = table(
        **scores._asdict(),
        nodes=named(_ascending(lists(found.members.indptr, places)), names),
        layers=named(_ascending(found.layers), layers),
    )
    present = named(stack_rows(present for _, present in parts), layers)
    return {"candidates": candidates, "candidate_nodes": table(node=names, layers=present)}


def _look_up(rows: Rows, reader: NodeNames, nodes: Longs) -> tuple[pa.Array, Csr]:
    places = nodes - rows.nodes[0]
    names = reader.read().take(from_numpy(places))
    present = lists(rows.node_ptr, rows.layers).take_rows(places)
    return names.cast(pa.string()) if names.type == TEXT else names, present


def _ascending(sets: Csr) -> Csr:
    keys = np.sort(sets.row_of_entries().astype(np.int64) << 32 | sets.indices)
    return lists(sets.indptr, keys & 2**32 - 1)
