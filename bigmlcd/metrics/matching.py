"""The most state nodes that a one-to-one matching of two partitions' communities gets right."""

from typing import NamedTuple

import numpy as np

from bigmlcd.engine.core import Engine
from bigmlcd.engine.tasks import Parts
from bigmlcd.kernels.arrays import Array, Csr, Flags, Floats, Longs, number_keys, offsets
from bigmlcd.metrics.assignment import best_assignment
from bigmlcd.metrics.contingency import Cells, merge_cells

_CELL_BYTES = 100


class Matched(NamedTuple):
    n_states: int
    #: False when only the largest cells fitted in memory, which makes `n_states` a lower bound.
    is_exact: bool


def match_communities(engine: Engine, table: Parts[Cells], shape: tuple[int, int]) -> Matched:
    """Each part holds whole rows.

    A cell that outweighs the next largest of its row and of its column together is in every best
    matching. That settles most of two similar partitions; an assignment solver does the rest.
    """
    leaders = merge_cells(engine.collect(_leaders, table))
    rows, columns = leaders.split()
    rivals = _runner_up(rows, leaders.counts, shape[0])[rows]
    sure = leaders.counts > rivals + _runner_up(columns, leaders.counts, shape[1])[columns]
    free_rows, free_columns = np.ones(shape[0], np.bool_), np.ones(shape[1], np.bool_)
    free_rows[rows[sure]] = free_columns[columns[sure]] = False
    room = engine.plan.task_bytes // _CELL_BYTES // len(table)
    rest, is_whole = zip(*engine.collect(_rest, table, free_rows, free_columns, room), strict=True)
    return Matched(int(leaders.counts[sure].sum() + _assign(merge_cells(rest))), all(is_whole))


def _ranks(groups: Longs, counts: Array) -> Longs:
    """Number each group's cells from its largest."""
    order = np.lexsort((-counts, groups))
    ranks = np.empty(len(order), np.int64)
    ranks[order] = np.arange(len(order)) - np.searchsorted(groups[order], groups[order])
    return ranks


def _runner_up(groups: Longs, counts: Array, n_groups: int) -> Floats:
    second = _ranks(groups, counts) == 1
    return np.bincount(groups[second], counts[second], n_groups).astype(np.float64)


def _leaders(cells: Cells) -> Cells:
    """Keep the two largest cells of each row and of each column."""
    kept = np.minimum(*(_ranks(groups, cells.counts) for groups in cells.split())) < 2
    return cells.take(kept)


def _rest(cells: Cells, free_rows: Flags, free_columns: Flags, room: int) -> tuple[Cells, bool]:
    rows, columns = cells.split()
    kept = np.flatnonzero(free_rows[rows] & free_columns[columns])
    is_whole = len(kept) <= room
    if not is_whole:
        kept = kept[np.argsort(_ranks(rows[kept], cells.counts[kept]), kind="stable")[:room]]
    return cells.take(kept), is_whole


def _assign(cells: Cells) -> float:
    """`cells` ascend by key."""
    (_, rows), (labels, columns) = map(number_keys, cells.split())
    table = Csr(offsets(np.bincount(rows)), columns, cells.counts)
    return float(cells.counts[best_assignment(table, len(labels))].sum())
