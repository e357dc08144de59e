"""Lay a result over its network: for each layer, the communities of the store's node numbers."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bigmlcd import progress
from bigmlcd.analysis.columns import compact, starts_a_run
from bigmlcd.analysis.rosters import MOST_ROWS, Roster, Rosters, find_rosters
from bigmlcd.engine.core import Engine
from bigmlcd.engine.halo import split
from bigmlcd.engine.tasks import Each, Out, Parts
from bigmlcd.errors import InputError
from bigmlcd.kernels.arrays import Array, Csr, Ints, Longs, group_by, join, offsets
from bigmlcd.store.arrow import from_numpy, places_or_missing
from bigmlcd.store.format.layers import as_text
from bigmlcd.store.network import (
    Network,
    NodeNames,
    layer_names,
    name_starts,
    node_names,
)

#: A layer with at least this share of the nodes holds a label for every node: it is then hardly
#: larger than a list of its own, and no task has to spread it out.
_LEAST_DENSE_SHARE = 1 / 8


class Labels(NamedTuple):
    """The communities of one layer's nodes. Label 0 is none.

    Without `sets`, label c + 1 is community c. With them, a label is a row that lists communities.
    """

    #: None when there is a label for every node.
    nodes: Array | None
    labels: Array
    sets: Csr | None


class Owners(NamedTuple):
    """The store's nodes from `starts[i]` to the next start belong to roster `rosters[i]`."""

    starts: Longs
    rosters: Ints


@dataclass(frozen=True)
class LabelledNetwork:
    """A result on its network."""

    network: Network
    rosters: Rosters
    #: The store's number for each node of each roster.
    numbers: Parts[Array]
    owners: Owners
    #: The result's number for each of the store's layers, or -1 if it has no row.
    layer_places: Ints
    #: Small layers share a part of `labels`. This is each one's part.
    layer_parts: Ints
    labels: Parts[dict[int, Labels]]


def label_network(engine: Engine, rosters: Rosters, network: Network) -> LabelledNetwork:
    """Match nodes by name. The store's names are dealt to the rosters, like the result's rows."""
    if network.path is not None:
        engine.check_visible(network.path)
    place = {name: i for i, name in enumerate(as_text(rosters.layers))}
    places = np.array([place.get(name, -1) for name in as_text(layer_names(network))], np.int32)
    # A layer larger than a roster has a part to itself.
    ends = offsets(rosters.layer_sizes) // MOST_ROWS
    is_large = ends[1:] > ends[:-1]
    layer_parts = (np.cumsum(starts_a_run(ends[:-1]) | is_large) - 1).astype(np.int32)

    with progress.stage("matching names"):
        starts = name_starts(network).tolist()
        readers = Each([node_names(network, start, stop) for start, stop in pairwise(starts)])
        _, names, runs = engine.step(_deal_names, readers, Each(starts[:-1]), rosters.splitters)
        numbers, mail, _ = engine.step(_match, rosters.parts, names, layer_parts)
        del names
        n_parts = int(layer_parts.max(initial=0)) + 1
        labels = engine.map(_gather, mail, network.n_nodes, rosters.overlaps, n=n_parts)
    owners = Owners(
        join((run.starts for run in runs), np.int64),
        join((run.rosters for run in runs), np.int32),
    )
    return LabelledNetwork(network, rosters, numbers, owners, places, layer_parts, labels)


def _deal_names(reader: NodeNames, start: int, splitters: pa.Array) -> Out:
    names = reader.read().cast(splitters.type)
    owners = find_rosters(names, splitters)
    indptr, order = group_by(owners, len(splitters) + 1)
    mail = {to: (names.take(from_numpy(at)), at + start) for to, at in split(order, indptr).items()}
    firsts = np.flatnonzero(starts_a_run(owners))
    return Out(send=mail, report=Owners(firsts + start, owners[firsts]))


def _match(roster: Roster, inbox: dict[int, tuple[pa.Array, Ints]], layer_parts: Ints) -> Out:
    """Keep the store's number of each node, and send its rows to their layers."""
    known = pa.concat_arrays([roster.names[:0], *(names for names, _ in inbox.values())])
    numbers = join((numbers for _, numbers in inbox.values()), np.int64)
    if not known.equals(roster.names):
        places = places_or_missing(pc.index_in(roster.names, known))
        if (places < 0).any():
            raise InputError(
                f"The result has a node {roster.names[int(places.argmin())].as_py()!r}, and its "
                "network has none. Run the detection again."
            )
        numbers = numbers[places]
    numbers = compact(numbers)

    nodes = np.repeat(numbers, roster.lengths)
    indptr, order = group_by(roster.layers.astype(np.int32), len(layer_parts))
    mail: dict[int, dict[int, tuple[Array, Array]]] = {}
    for layer, rows in split(order, indptr).items():
        mail.setdefault(int(layer_parts[layer]), {})[layer] = nodes[rows], roster.communities[rows]
    return Out(numbers, mail)


def _gather(
    inbox: dict[int, dict[int, tuple[Array, Array]]], n_nodes: int, overlaps: bool
) -> dict[int, Labels]:
    pieces: dict[int, list[tuple[Array, Array]]] = {}
    for sent in inbox.values():
        for layer, piece in sent.items():
            pieces.setdefault(layer, []).append(piece)
    make = _cover_labels if overlaps else _partition_labels
    return {layer: make(rows, n_nodes) for layer, rows in pieces.items()}


def _partition_labels(pieces: list[tuple[Array, Array]], n_nodes: int) -> Labels:
    nodes, communities = zip(*pieces, strict=True)
    dtype = np.min_scalar_type(max(int(part.max()) for part in communities) + 1)
    if sum(map(len, nodes)) < _LEAST_DENSE_SHARE * n_nodes:
        return Labels(np.concatenate(nodes), np.concatenate(communities).astype(dtype) + 1, None)
    labels = np.zeros(n_nodes, dtype)
    for some, theirs in pieces:
        labels[some] = theirs.astype(dtype) + 1
    return Labels(None, labels, None)


def _cover_labels(pieces: list[tuple[Array, Array]], n_nodes: int) -> Labels:
    nodes, communities = (np.concatenate(arrays) for arrays in zip(*pieces, strict=True))
    firsts = np.flatnonzero(starts_a_run(nodes))
    indptr = np.concatenate([[0], firsts, [len(nodes)]])
    sets = Csr(indptr, communities.astype(np.int32), np.empty(0))
    return Labels(nodes[firsts], compact(np.arange(len(firsts)) + 1), sets)
