"""The leading members of the largest communities. Rows meet strengths in bounded buckets."""

import itertools
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bigmlcd import progress
from bigmlcd.engine.core import Engine
from bigmlcd.engine.halo import split
from bigmlcd.engine.tasks import Each, Mail, Out
from bigmlcd.kernels.arrays import Floats, Ints, Longs, group_by, join, number_keys, sum_by_key
from bigmlcd.report.digest import Digest, column, layer_places
from bigmlcd.store.arrow import from_numpy, places_or_missing
from bigmlcd.store.format import names
from bigmlcd.store.format.groups import Group
from bigmlcd.store.format.manifest import Kind, PackInfo
from bigmlcd.store.format.packs import read_shards
from bigmlcd.store.network import (
    Network,
    NodeNames,
    layer_texts,
    manifest_of,
    node_names,
    pack_groups,
)

N_MEMBERS = 8

_ROWS_IN_A_BUCKET, _ROW_BYTES = 2**20, 200


class Member(NamedTuple):
    name: str | int
    weight: float


class Members(NamedTuple):
    n_nodes: int
    leading: list[Member]


class _Rows(NamedTuple):
    nodes: pa.Array
    layers: Ints
    ranks: Ints
    weights: Floats


def own_column(digest: Digest) -> str | None:
    """Name the column that ranks members when there is no network."""
    columns: list[str] = next((part.column_names for part in digest.parts()), [])
    return next((name for name in ("flow", "probability") if name in columns), None)


def leading_members(engine: Engine, digest: Digest, network: Network | None) -> list[Members]:
    """Rank the nodes of each of the largest communities by a sum over their state nodes in it.

    It is the sum of their strengths; without a network, of the method's own column, or of 1.
    """
    if not len(digest.largest):
        return []
    n_rows = int(digest.sizes.sum())
    if network is not None:
        n_rows = max(n_rows, sum(layer.n_states for layer in manifest_of(network).layers))
    bucket_rows = min(_ROWS_IN_A_BUCKET, engine.plan.task_bytes // _ROW_BYTES)
    n_buckets = 1 + n_rows // bucket_rows
    engine.reserve(min(n_rows, bucket_rows) * _ROW_BYTES)
    with progress.stage("ranking members"):
        if network is None:
            mails = _send_rows(engine, digest, [], own_column(digest), n_buckets)
            reports = engine.collect(_rank_alone, *mails, n=n_buckets)
        else:
            reports = _rank_in_network(engine, digest, network, n_buckets)
    found = [[r[rank] for r in reports if rank in r] for rank in range(len(digest.largest))]
    return [
        Members(sum(m.n_nodes for m in parts), _best([x for m in parts for x in m.leading]))
        for parts in found
    ]


def _rank_in_network(
    engine: Engine, digest: Digest, network: Network, n_buckets: int
) -> list[dict[int, Members]]:
    """Nodes are numbered in the order of their names, so a bucket is a range of both."""
    bounds = np.unique(np.linspace(0, network.n_nodes, n_buckets + 1).astype(np.int64))
    readers = Each([node_names(network, a, b) for a, b in itertools.pairwise(bounds.tolist())])
    splitters = pa.concat_arrays(engine.collect(_first_name, readers))[1:]
    packs, groups = Each(manifest_of(network).packs), Each(pack_groups(network))
    strengths = engine.step(_deal_strengths, packs, groups, bounds, network.n_layers).mail
    mails = _send_rows(engine, digest, layer_texts(network), None, splitters)
    return engine.collect(_rank_by_strength, readers, network.n_layers, strengths, *mails)


def _send_rows(
    engine: Engine, digest: Digest, layers: list[str], weight: str | None, buckets: int | pa.Array
) -> list[Mail]:
    mails = []
    for part in digest.parts():
        ranks = digest.ranks(column(part, "community"))
        if len(wanted := np.flatnonzero(ranks < len(digest.largest))):
            part = part.take(from_numpy(wanted))
            rows = _Rows(
                names.plain(part["node"].combine_chunks()),
                layer_places(part["layer"], layers),
                ranks[wanted],
                column(part, weight, np.float64) if weight else np.ones(len(part)),
            )
            mails.append(engine.step(_deal_rows, rows, buckets, n=1).mail)
    return mails


def _deal_rows(rows: _Rows, buckets: int | pa.Array) -> Out:
    """`buckets` is their number, or the names at which the second and later ones start."""
    if isinstance(buckets, int):
        owners, n = (names.hash_names(rows.nodes) % buckets).astype(np.int32), buckets
    else:
        owners, n = names.find_parts(rows.nodes, buckets), len(buckets) + 1
    indptr, order = group_by(owners, n)
    nodes, layers, ranks, weights = rows
    mail = {
        bucket: _Rows(nodes.take(from_numpy(at)), layers[at], ranks[at], weights[at])
        for bucket, at in split(order, indptr).items()
    }
    return Out(send=mail)


def _first_name(reader: NodeNames) -> pa.Array:
    return pa.concat_arrays([reader.read()[:1]])  # A slice would hold on to all of them.


def _deal_strengths(pack: PackInfo, group: Group, bounds: Longs, n_layers: int) -> Out:
    """Send the weight of each row's edges, keyed by the node's place in its bucket and layer."""
    mail: dict[int, list[tuple[Longs, Floats]]] = {}
    for shard in read_shards(pack, group):
        if shard.kind < Kind.INTER:
            arcs, cuts = shard.arcs, np.searchsorted(shard.nodes, bounds)
            sums = np.diff(arcs.indptr).astype(np.float64)
            if len(arcs.weights):
                sums[sums > 0] = np.add.reduceat(arcs.weights, arcs.indptr[:-1][sums > 0])
            for bucket in np.flatnonzero(np.diff(cuts)).tolist():
                rows = slice(cuts[bucket], cuts[bucket + 1])
                keys = (shard.nodes[rows].astype(np.int64) - bounds[bucket]) * n_layers
                mail.setdefault(bucket, []).append((keys + shard.layer, sums[rows]))
    return Out(send=mail)


def _join_rows(inboxes: tuple[dict[int, _Rows], ...]) -> _Rows | None:
    if not (parts := [rows for inbox in inboxes for rows in inbox.values()]):
        return None
    nodes, *others = zip(*parts, strict=True)
    return _Rows(pa.concat_arrays(nodes), *map(np.concatenate, others))


def _rank_alone(*inboxes: dict[int, _Rows]) -> dict[int, Members]:
    return _rank(rows) if (rows := _join_rows(inboxes)) else {}


def _rank_by_strength(
    reader: NodeNames,
    n_layers: int,
    strengths: dict[int, list[tuple[Longs, Floats]]],
    *inboxes: dict[int, _Rows],
) -> dict[int, Members]:
    if (rows := _join_rows(inboxes)) is None:
        return {}
    pieces = [piece for sent in strengths.values() for piece in sent]
    nodes = places_or_missing(pc.index_in(rows.nodes, reader.read())).astype(np.int64)
    _, places = number_keys(
        join([nodes * n_layers + rows.layers, *(p[0] for p in pieces)], np.int64)
    )
    sums = np.bincount(places, join([np.zeros(len(nodes)), *(p[1] for p in pieces)], np.float64))
    return _rank(rows._replace(weights=sums[places[: len(nodes)]].astype(np.float64)))


def _rank(rows: _Rows) -> dict[int, Members]:
    distinct = pc.unique(rows.nodes).sort()
    nodes, report = places_or_missing(pc.index_in(rows.nodes, distinct)), {}
    for rank in np.flatnonzero(np.bincount(rows.ranks)).tolist():
        members, sums = sum_by_key(nodes[rows.ranks == rank], rows.weights[rows.ranks == rank])
        best = np.argsort(-sums, kind="stable")[:N_MEMBERS]
        leading = distinct.take(from_numpy(members[best])).to_pylist()
        report[rank] = Members(len(members), list(map(Member, leading, sums[best].tolist())))
    return report


def _best(members: list[Member]) -> list[Member]:
    return sorted(members, key=lambda member: (-member.weight, member.name))[:N_MEMBERS]
