"""One pass over a network's edges: each state node's weights, and those between communities.

A task takes one pack of the store and the labels of its layers, so no edge is copied or sent.
Edges between layers are left out.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from bigmlcd import progress
from bigmlcd.analysis.columns import compact, starts_a_run
from bigmlcd.analysis.kernels import LabelledArcs, LinkList, RowMeasures, measure_rows
from bigmlcd.analysis.labelling import LabelledNetwork, Labels, Owners
from bigmlcd.analysis.rosters import Roster
from bigmlcd.engine.core import Engine
from bigmlcd.engine.halo import split
from bigmlcd.engine.tasks import Each, Out, Parts
from bigmlcd.kernels.arrays import (
    Array,
    Csr,
    Flags,
    Floats,
    Ints,
    Longs,
    group_by,
    join,
    sum_by_key,
)
from bigmlcd.store.format.groups import Group
from bigmlcd.store.format.manifest import Kind, PackInfo
from bigmlcd.store.format.packs import Shard, read_shards
from bigmlcd.store.network import Network, manifest_of, pack_groups

#: A task's working memory for each arc of its pack, and for each node of the network.
_ARC_BYTES, _NODE_BYTES = 40, 4
#: How many links a task lists before it sums them by pair.
_MOST_LISTED = 2**19


class Wanted(NamedTuple):
    """What a pass measures. Whatever is left out costs neither time nor memory."""

    strengths: bool = True
    participation: bool = False
    #: The communities whose links are summed.
    linked: Longs | None = None
    #: 1 for the positive edges, -1 for the size of the negative ones.
    sign: float = 1.0


class Strengths(NamedTuple):
    """A value for each row of a roster, `compact`. Edges in and out are added together."""

    total: Array
    #: The weight to the row's own community.
    inner: Array
    #: Of the edges out of each row, and of those into it; they differ only in a directed layer.
    participation_out: Array
    participation_in: Array


class CommunityLinks(NamedTuple):
    """Weights by source × number of communities + target, ascending, `compact`.

    They are sums of the adjacency matrix. If no layer is directed, only source ≤ target is there.
    """

    keys: Array
    weights: Array


class Weighed(NamedTuple):
    strengths: Parts[Strengths]
    #: What each task found; a pair is in many.
    links: Parts[CommunityLinks]
    #: The sum of all strengths in each of the result's layers.
    volumes: Floats


class _Layout(NamedTuple):
    """What the tasks need to know of a `LabelledNetwork`."""

    n_nodes: int
    n_communities: int
    n_rosters: int
    owners: Owners
    layer_places: Ints
    directed: Flags


class _Measured(NamedTuple):
    """Rows of shards, once for each of their communities, on their way to a roster."""

    nodes: Array
    #: 2 × the result's layer, plus 1 for the edges into a node of a directed layer.
    matrices: Array
    strength: Array
    inner: Array
    participation: Array


def is_signed(network: Network) -> bool:
    return manifest_of(network).signed


def signs_of(network: Network) -> dict[str, float]:
    """Return the signs that a network's weights can have, by the prefix of their columns."""
    return {"": 1.0, "negative_": -1.0} if is_signed(network) else {"": 1.0}


def is_directed(network: Network) -> bool:
    return any(layer.directed for layer in manifest_of(network).layers)


def sum_links(parts: Iterable[CommunityLinks]) -> CommunityLinks:
    parts = list(parts)
    keys = join((part.keys for part in parts), np.int64)
    keys, weights = sum_by_key(keys, join((part.weights for part in parts), np.float64))
    return CommunityLinks(compact(keys), compact(weights))


def weigh(engine: Engine, labelling: LabelledNetwork, wanted: Wanted) -> Weighed:
    network, rosters = labelling.network, labelling.rosters
    manifest, groups = manifest_of(network), pack_groups(network)
    layout = _Layout(
        network.n_nodes,
        len(rosters.sizes),
        len(rosters.parts),
        labelling.owners,
        labelling.layer_places,
        np.array([layer.directed for layer in manifest.layers]),
    )
    largest = max(sum(s.n_arcs + s.n_rows for s in pack.shards) for pack in manifest.packs)
    engine.reserve(max(largest * _ARC_BYTES + layout.n_nodes * _NODE_BYTES, rosters.task_bytes))
    is_directed_layer = np.zeros(len(rosters.layers) + 1, bool)
    is_directed_layer[layout.layer_places] = layout.directed

    # A task for each pack and each part of the labels that it needs, which is mostly one.
    packs, parts = [], []
    for number, pack in enumerate(manifest.packs):
        layers = layout.layer_places[[s.layer for s in pack.shards if s.kind < Kind.INTER]]
        needed = np.unique(labelling.layer_parts[layers[layers >= 0]]).tolist()
        packs += [number] * len(needed)
        parts += needed
    with progress.stage("weighing edges"):
        links, mail, reports = engine.step(
            _weigh_pack,
            Each([manifest.packs[number] for number in packs or [0]]),
            Each([groups[number] for number in packs or [0]]),
            engine.pick(labelling.labels, parts or [0]),
            layout,
            wanted,
        )
        strengths = engine.map(
            _place, rosters.parts, labelling.numbers, mail, is_directed_layer[:-1], wanted
        )
    volumes = np.zeros(len(rosters.layers))
    for layer, volume in (item for report in reports for item in report):
        volumes[layer] += volume
    return Weighed(strengths, links, volumes)


def _weigh_pack(
    pack: PackInfo, group: Group, labels: dict[int, Labels], layout: _Layout, wanted: Wanted
) -> Out:
    """Keep the pack's links, send its rows' measures to their rosters, and report its volumes."""
    is_linked = np.zeros(layout.n_communities, bool)
    is_linked[[] if wanted.linked is None else wanted.linked] = True
    measured, links, volumes = [], list[CommunityLinks](), []
    for shard, labelled in _label_shards(read_shards(pack, group), labels, layout, wanted.sign):
        layer, is_incoming = int(layout.layer_places[shard.layer]), shard.kind != Kind.INTRA
        counts = np.diff(labelled.sets.indptr)[labelled.row_labels]
        # A directed edge is listed at its source alone.
        measures, found = _measure(labelled, counts, is_linked & (not is_incoming), layout)
        links += found
        volumes.append((layer, float(measures.strength.sum())))
        if wanted.strengths:
            rows = np.repeat(np.arange(len(counts)), counts)
            matrices = np.full(len(rows), 2 * layer + is_incoming)
            shares = measures.participation[rows] if wanted.participation else np.zeros(len(rows))
            strength = measures.strength[rows]
            measured.append(
                _Measured(shard.nodes[rows], matrices, strength, measures.inner, shares)
            )
    return Out(sum_links(links), _address(measured, layout), volumes)


def _label_shards(
    shards: Iterable[Shard], labels: dict[int, Labels], layout: _Layout, sign: float
) -> Iterator[tuple[Shard, LabelledArcs]]:
    """Yield the shards of the labelled layers, each with its labels."""
    n = layout.n_communities
    singles = Csr(np.arange(-1, n + 1).clip(0), np.arange(n, dtype=np.int32), np.empty(0))
    spread = np.zeros(layout.n_nodes, np.int32)  # Untouched pages cost nothing.
    for shard in shards:
        if (
            shard.kind >= Kind.INTER
            or (own := labels.get(layout.layer_places[shard.layer])) is None
        ):
            continue
        nodes, ends = shard.nodes, shard.arcs.indices
        loop_nodes = nodes[:0] if layout.directed[shard.layer] else nodes
        by_node = own.labels
        if own.nodes is not None:
            spread[own.nodes], by_node = own.labels, spread
        at_rows, at_arcs = (by_node.take(at).astype(np.int32, copy=False) for at in (nodes, ends))
        if own.nodes is not None:
            spread[own.nodes] = 0
        sets = singles if own.sets is None else own.sets
        labelled = LabelledArcs(shard.arcs, loop_nodes, at_rows, at_arcs, sets, sign)
        yield shard, labelled


def _measure(
    shard: LabelledArcs, counts: Longs, is_linked: Flags, layout: _Layout
) -> tuple[RowMeasures, list[CommunityLinks]]:
    """`counts` are the communities of each row."""
    n_rows, n = len(counts), layout.n_communities
    measures = RowMeasures(np.empty(n_rows), np.empty(n_rows), np.empty(counts.sum()))
    room = _MOST_LISTED + int(counts.max(initial=0)) * int(is_linked.sum())
    one_way = not layout.directed.any()
    listed = LinkList(is_linked, one_way, np.empty(room, np.int64), np.empty(room), _MOST_LISTED)
    tally, touched = np.zeros(n), np.empty(n + 1, np.int32)
    row, entry, links = 0, 0, []
    while row < n_rows:
        row, entry, n_links = measure_rows(shard, row, entry, tally, touched, measures, listed)
        links.append(sum_links([CommunityLinks(listed.keys[:n_links], listed.weights[:n_links])]))
    return measures, links


def _address(measured: list[_Measured], layout: _Layout) -> dict[int, _Measured]:
    if not measured:
        return {}
    rows = _Measured(*(compact(np.concatenate(part)) for part in zip(*measured, strict=True)))
    runs = np.searchsorted(layout.owners.starts, rows.nodes, side="right") - 1
    indptr, order = group_by(layout.owners.rosters[runs], layout.n_rosters)
    return {to: _Measured(*(part[at] for part in rows)) for to, at in split(order, indptr).items()}


def _place(
    roster: Roster, numbers: Array, inbox: dict[int, _Measured], directed: Flags, wanted: Wanted
) -> Strengths:
    """Add up what was measured for each row. A row without an edge has zeros."""
    if not wanted.strengths:
        return Strengths(*[np.empty(0)] * 4)
    pieces = list(inbox.values()) or [_Measured(*[np.empty(0, np.uint8)] * 5)]
    sent = _Measured(*map(np.concatenate, zip(*pieces, strict=True)))
    layers, is_incoming = sent.matrices >> 1, (sent.matrices & 1).astype(bool)
    by_number = np.argsort(numbers, kind="stable")
    keys = by_number[np.searchsorted(numbers[by_number], sent.nodes)] * len(directed) + layers
    rows = np.searchsorted(roster.state_keys(len(directed)), keys)
    # The rows of a state node in several communities came one after another.
    if not (is_first := starts_a_run(rows) | starts_a_run(is_incoming)).all():
        places = np.arange(len(rows))
        rows += places - np.maximum.accumulate(places * is_first)

    def add(values: Array) -> Array:
        return compact(np.bincount(rows, values, len(roster.layers)))

    outward = inward = np.empty(0)
    if wanted.participation:
        outward = inward = add(sent.participation * ~is_incoming)
        if directed.any():
            inward = add(sent.participation * (is_incoming | ~directed[layers]))
    return Strengths(add(sent.strength), add(sent.inner), outward, inward)
