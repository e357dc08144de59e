"""Find the nodes that go with the dropped layers, and take them out of the store's names."""

from itertools import pairwise

import numpy as np

from bigmlcd import progress
from bigmlcd.engine.core import Engine
from bigmlcd.engine.halo import split
from bigmlcd.engine.tasks import Each, Mail, Out
from bigmlcd.kernels.arrays import Array, Flags, Ints, join, number_keys
from bigmlcd.store.arrow import from_numpy
from bigmlcd.store.build.revision import Revision
from bigmlcd.store.build.scanning import Wave
from bigmlcd.store.build.sorting import NarrowEdges
from bigmlcd.store.format import names
from bigmlcd.store.format.groups import Group, write_group
from bigmlcd.store.format.manifest import NamesInfo, PackInfo
from bigmlcd.store.network import (
    Network,
    NodeNames,
    manifest_of,
    name_starts,
    node_names,
    pack_groups,
)

# A task decides on this many nodes.
_NODES_IN_A_RANGE = 2**20
# Parts of the names are joined while they are smaller than this, or each night would add one.
_MOST_JOINED_NAMES = 2**17


def find_leaving(
    engine: Engine, base: Network | None, revision: Revision, waves: list[Wave], n_ids: int
) -> Ints:
    """Return the IDs, ascending, of the nodes that only dropped layers have."""
    if not revision.dropped:
        return np.empty(0, np.int32)
    n_ranges = 1 + n_ids // _NODES_IN_A_RANGE
    with progress.stage("dropping nodes"):
        mails = [engine.step(_mention_ends, *wave, n_ranges).mail for wave in waves]
        if base is not None:
            packs = Each(manifest_of(base).packs), Each(pack_groups(base))
            mails.append(engine.step(_mention_rows, *packs, revision.untouched, n_ranges).mail)
        return join(engine.collect(_decide, Each(range(n_ranges)), *mails), np.int32)


def _mention(nodes: Array, stays: Flags, n_ranges: int) -> Out:
    """Send 2 × node + 1 for a node that something keeps, and 2 × node for one that it lets go."""
    keys, _ = number_keys((2 * nodes.astype(np.int64) + stays)[nodes >= 0])
    cuts = np.searchsorted(keys, 2 * _NODES_IN_A_RANGE * np.arange(n_ranges + 1))
    return Out(send=split((keys % (2 * _NODES_IN_A_RANGE)).astype(np.int32), cuts))


def _mention_ends(piece: NarrowEdges, places: Ints, n_ranges: int) -> Out:
    # A row with no layer declares a node, which stays.
    edges, is_kept = piece.widen(), np.append(places >= 0, True)
    stays = is_kept[edges.layers] & is_kept[edges.target_layers]
    return _mention(np.append(edges.sources, edges.targets), np.tile(stays, 2), n_ranges)


def _mention_rows(pack: PackInfo, group: Group, untouched: Flags, n_ranges: int) -> Out:
    """The layers that are written again keep their nodes by their edges."""
    stays = [untouched[shard.layer] for shard in pack.shards]
    by_row = np.repeat(stays, [shard.n_rows for shard in pack.shards])
    return _mention(group.read("nodes")["nodes"], by_row, n_ranges)


def _decide(number: int, *inboxes: dict[int, Ints]) -> Array:
    is_mentioned = np.zeros(2 * _NODES_IN_A_RANGE, bool)
    for inbox in inboxes:
        for keys in inbox.values():
            is_mentioned[keys] = True
    return np.flatnonzero(is_mentioned[::2] & ~is_mentioned[1::2]) + number * _NODES_IN_A_RANGE


def keep_names(
    engine: Engine, base: Network | None, leaving: Ints, folder: str
) -> tuple[list[NamesInfo], Mail]:
    """Return the parts of the old names that stay, and mail their hashes to task 0."""
    if base is None:
        return [], Mail([], 0)
    starts, firsts = name_starts(base).tolist(), [0]
    for part in range(1, len(starts) - 1):
        if starts[part + 1] - starts[firsts[-1]] > _MOST_JOINED_NAMES:
            firsts.append(part)
    kept, tasks = list[NamesInfo](), []
    for first, last in pairwise([*firsts, len(starts) - 1]):
        start, stop, path = starts[first], starts[last], f"{folder}/kept-names-{first}"
        gone = leaving[slice(*np.searchsorted(leaving, [start, stop]))] - start
        if not len(gone):
            kept += manifest_of(base).names[first:last]
        elif len(gone) < stop - start:
            kept.append(NamesInfo(path, stop - start - len(gone)))
        tasks.append((node_names(base, start, stop), gone, path))
    return kept, engine.step(_keep_part, Each(tasks), base.path).mail


def _keep_part(task: tuple[NodeNames, Ints, str], url: str) -> Out:
    part, gone, path = task
    own = part.read()
    if len(gone):
        own = own.take(from_numpy(np.delete(np.arange(len(own)), gone)))
        if len(own):
            write_group(url, path, names.name_arrays(own))
    return Out(send={0: names.hash_names(own).astype(np.uint32)})
