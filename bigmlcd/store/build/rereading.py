"""List a store's layers as edges again, to be sorted together with the new ones."""

import math

import numpy as np

from bigmlcd import progress
from bigmlcd.engine.core import Engine
from bigmlcd.engine.tasks import Each, Out
from bigmlcd.kernels.arrays import Longs, balanced_cuts
from bigmlcd.store.build.budget import Budget, piece_rows
from bigmlcd.store.build.revision import Revision
from bigmlcd.store.build.scanning import Wave
from bigmlcd.store.build.sorting import Directions, Edges, join_edges, narrow
from bigmlcd.store.format.groups import Group
from bigmlcd.store.format.manifest import Kind, PackInfo
from bigmlcd.store.format.packs import Shard, read_shards
from bigmlcd.store.network import Network, manifest_of, pack_groups


def reread(engine: Engine, base: Network, revision: Revision, budget: Budget) -> list[Wave]:
    """Return the edges of the old layers that are written again, if there are any."""
    manifest = manifest_of(base)
    written = (revision.old_places >= 0) & ~revision.untouched
    directed = np.array([layer.directed for layer in manifest.layers])
    tasks = []
    for pack, group in zip(manifest.packs, pack_groups(base), strict=True):
        n_rows = sum(s.n_arcs // 2 + s.n_rows for s in pack.shards if written[s.layer])
        n_shares = math.ceil(n_rows / piece_rows(engine.plan))
        tasks += [(pack, group, share, n_shares) for share in range(n_shares)]
        budget.n_rows += n_rows
    if not tasks:
        return []
    budget.reserve()
    directions = Directions(directed, manifest.inter_directed, written)
    with progress.stage("reading old layers"):
        step = engine.step(_list_share, Each(tasks), directions, revision.severed)
    return [Wave(step.kept, revision.old_places)]


def _list_share(
    task: tuple[PackInfo, Group, int, int], directions: Directions, severed: Longs
) -> Out:
    (pack, group, share, n_shares), none = task, np.empty(0, np.int32)
    parts = [Edges(none, none, none, none, np.empty(0))]
    for shard in read_shards(pack, group):
        if directions.written[shard.layer] and shard.kind != Kind.INTRA_REVERSED:
            cuts = balanced_cuts(np.diff(shard.arcs.indptr) + 1, n_shares)
            if share + 1 < len(cuts):
                rows = shard.slice_rows(cuts[share], cuts[share + 1])
                parts += [_list_edges(rows, directions), _list_lone_states(rows, severed)]
    return Out(narrow(join_edges(parts)))


def _list_edges(shard: Shard, directions: Directions) -> Edges:
    """An edge that two of the written shards hold is listed by one of them."""
    nodes, ends = shard.nodes[shard.arcs.row_of_entries()], shard.arcs.indices
    own, others = np.full(len(nodes), shard.layer, np.int32), shard.target_layers
    if shard.kind == Kind.INTRA:
        edges = Edges(own, nodes, own, ends, shard.arcs.weights)
        return edges if directions.layers[shard.layer] else edges.take(nodes <= ends)
    if shard.kind == Kind.INTER_REVERSED:
        return Edges(others, ends, own, nodes, shard.arcs.weights).take(~directions.written[others])
    is_listed = directions.inter | (own < others) | ~directions.written[others]
    return Edges(own, nodes, others, ends, shard.arcs.weights).take(is_listed)


def _list_lone_states(shard: Shard, severed: Longs) -> Edges:
    """Declare the rows without an arc, unless an edge to a dropped layer was what they had."""
    nodes = shard.nodes[(np.diff(shard.arcs.indptr) == 0) & (shard.kind == Kind.INTRA)]
    nodes = nodes[~np.isin(nodes.astype(np.int64) | shard.layer << 32, severed)]
    own = np.full(len(nodes), shard.layer, np.int32)
    return Edges(own, nodes, own, np.full_like(own, -1), np.empty(0))
