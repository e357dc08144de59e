"""Build the arcs of a coarse graph, whose rows are the clusters of a finer one."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from itertools import pairwise
from typing import Any

import numpy as np

from bigmlcd.blocks.streamed import ArcBlock, count_blocks, deal_rounds
from bigmlcd.engine.tasks import Each, Out
from bigmlcd.kernels.arrays import Ints, Longs, balanced_cuts, group_by, join, number_keys, offsets
from bigmlcd.kernels.jit import lean, prefetch
from bigmlcd.kernels.tally import Tally, add, clear, make_tally, narrowed
from bigmlcd.methods.multilevel import limits
from bigmlcd.methods.multilevel.labels import count_labels
from bigmlcd.methods.multilevel.level import Arcs, Sizes, Visited
from bigmlcd.methods.multilevel.moves import LISTING, Links, Rule

# How many rows ahead a merge starts to load.
_ROWS_AHEAD = 8
# A link between clusters is held as mail, and then in its block.
_LINK_BYTES = 24
# With this many of a block's arcs for each pair of clusters, its merged links take little memory.
_ARCS_PER_FEW_LINKS = 4


def contract_arcs(
    arcs: Arcs, visit: Callable[..., Visited], known: tuple[Any, Any, Any], n_clusters: int
) -> Arcs:
    """Sum the weight between clusters. `known` is the graph, the terms and a state for `visit`,
    whose labels are the clusters."""
    if (engine := arcs.engine) is None:
        return _resident([_list(arcs.blocks, visit, known, arcs.sizes)], n_clusters)
    if n_clusters**2 > arcs.sizes.n_arcs:  # The first plan allowed for large clusters only.
        n_links = arcs.sizes.n_arcs + len(known[2].labelling.labels)
        engine.check_scratch(engine.held_bytes + _LINK_BYTES * n_links)
    n_blocks = count_blocks(engine, min(arcs.sizes.n_arcs, n_clusters**2) + n_clusters)
    # The rows in a cluster stand in for its arcs, which are not known yet.
    loads = np.minimum(count_labels(known[2].labelling.labels, n_clusters), n_clusters)
    bounds = balanced_cuts(loads, n_blocks)
    everyone = engine.broadcast(known, len(arcs.blocks))
    has_few_links = n_clusters**2 * len(arcs.blocks) < arcs.sizes.n_arcs / _ARCS_PER_FEW_LINKS
    with engine.light_tasks() if has_few_links else nullcontext():
        mail = engine.step(_send_links, arcs.blocks, visit, everyone, arcs.sizes, bounds).mail
    blocks, _, found = engine.step(
        _receive, mail, Each(list(pairwise(bounds.tolist()))), n_clusters
    )
    del mail
    sizes = Sizes(sum(x.n_arcs for x in found), max(x.most_arcs for x in found), 1)
    if sizes.n_arcs + n_clusters > limits.SMALL_COARSE_GRAPH:
        return Arcs(engine, blocks, sizes)
    rows = [Links(x.nodes, x.indptr, x.indices, x.weights) for x in engine.fetch(blocks)]
    return _resident(rows, n_clusters)


def _list(block: ArcBlock, visit: Callable[..., Visited], known: Any, sizes: Sizes) -> Links:
    count, _, notes = visit(block, block.places(), *known, Rule(LISTING, together=True), sizes)
    return _slice(notes.links, 0, count)


def _send_links(
    block: ArcBlock, visit: Callable[..., Visited], known: Any, sizes: Sizes, bounds: Longs
) -> Out:
    units = _list(block, visit, known, sizes)
    owners, places = number_keys(units.owners)
    merged = _merge(units, places, owners.astype(np.int32), int(bounds[-1]))
    del units
    cuts = np.searchsorted(owners, bounds).tolist()
    receivers = np.flatnonzero(np.diff(cuts)).tolist()
    return Out(send={j: _copy(_slice(merged, cuts[j], cuts[j + 1])) for j in receivers})


def _receive(inbox: dict[int, Links], span: tuple[int, int], n_clusters: int) -> Out:
    start, stop = span
    round_ptr, order = deal_rounds(start, stop - start)
    block = _make_block(list(inbox.values()), order + np.int32(start), round_ptr, n_clusters)
    return Out(block, report=_measure(block))


def _resident(pieces: Sequence[Links], n_clusters: int) -> Arcs:
    nodes = np.arange(n_clusters, dtype=np.int32)
    block = _make_block(pieces, nodes, np.array([0, n_clusters]), n_clusters)
    return Arcs(None, block, _measure(block))


def _make_block(pieces: Sequence[Links], nodes: Ints, round_ptr: Longs, n_labels: int) -> ArcBlock:
    """Merge rows by owner. `nodes` is a range of owners, in the order that the block will have."""
    rows = pieces[0] if len(pieces) == 1 else _stack(pieces)
    row_ptr, places, lowest = np.arange(len(nodes) + 1, dtype=np.int32), nodes.copy(), nodes.min()
    places[nodes - lowest] = row_ptr[:-1]
    _, indptr, indices, weights = _merge(rows, places[rows.owners - lowest], nodes, n_labels)
    arcs = indptr.astype(np.int32), indices.copy(), weights.copy()
    return ArcBlock(nodes, row_ptr, *arcs, round_ptr)


def _measure(block: ArcBlock) -> Sizes:
    return Sizes(len(block.indices), int(np.diff(block.indptr).max(initial=0)), 1)


def _slice(links: Links, start: int, stop: int) -> Links:
    arcs = slice(links.indptr[start], links.indptr[stop])
    indptr = links.indptr[start : stop + 1] - links.indptr[start]
    return Links(links.owners[start:stop], indptr, links.indices[arcs], links.weights[arcs])


def _copy(links: Links) -> Links:
    return Links._make(column.copy() for column in links)


def _stack(pieces: Sequence[Links]) -> Links:
    return Links(
        join((piece.owners for piece in pieces), np.int32),
        offsets(join((np.diff(piece.indptr) for piece in pieces), np.int64)),
        join((piece.indices for piece in pieces), np.int32),
        join((piece.weights for piece in pieces), np.float64),
    )


def _merge(rows: Links, groups: Ints, owners: Ints, n_labels: int) -> Links:
    """Sum the rows of each group."""
    indptr = rows.indptr.astype(np.int64, copy=False)
    lengths = np.bincount(groups, np.diff(indptr), len(owners)).clip(max=n_labels).astype(np.int64)
    size = int(lengths.sum()) + 1
    merged = Links(owners, offsets(lengths), np.empty(size, np.int32), np.empty(size))
    tally = make_tally(lengths.max(initial=0))
    _add_rows(rows._replace(indptr=indptr), *group_by(groups, len(owners)), lengths, tally, merged)
    return _slice(merged, 0, len(owners))


@lean
def _add_rows(
    rows: Links, group_ptr: Longs, order: Ints, lengths: Longs, room: Tally, merged: Links
) -> None:
    end = 0
    for group in range(len(lengths)):
        tally, count = narrowed(room, lengths[group]), 0
        for k in range(group_ptr[group], group_ptr[group + 1]):
            prefetch(rows.indptr, order[min(k + 2 * _ROWS_AHEAD, len(order) - 1)])
            soon = rows.indptr[order[min(k + _ROWS_AHEAD, len(order) - 1)]]
            prefetch(rows.indices, soon)
            prefetch(rows.weights, soon)
            for arc in range(
                np.uint64(rows.indptr[order[k]]), np.uint64(rows.indptr[order[k] + 1])
            ):
                count = add(tally, count, rows.indices[arc], rows.weights[arc])
        for slot in tally.used[:count]:
            merged.indices[end], merged.weights[end] = tally.labels[slot], tally.sums[slot]
            end += 1
        merged.indptr[group + 1] = end
        clear(tally, count)
