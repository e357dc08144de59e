"""The most state nodes that a one-to-one matching of two partitions' communities gets right."""

from typing import NamedTuple

import numpy as np

from bigmlcd.engine.core import Engine
from bigmlcd.engine.tasks import Parts
from bigmlcd.kernels.arrays import Flags
from bigmlcd.metrics.assignment import assign_cells, clear_winners, ranks_within
from bigmlcd.metrics.contingency import Cells, merge_cells

_CELL_BYTES = 100


class Matched(NamedTuple):
    n_states: int
    #: False when the table was too large to match exactly, which makes `n_states` a lower bound.
    is_exact: bool


def match_communities(engine: Engine, table: Parts[Cells], shape: tuple[int, int]) -> Matched:
    """Each part holds whole rows.

    A cell that outweighs the next largest of its row and of its column together is in every best
    matching. That settles most of two similar partitions; an assignment solver does the rest.
    """
    leaders = merge_cells(engine.collect(_leaders, table))
    rows, columns = leaders.split()
    sure = clear_winners(rows, columns, leaders.counts)
    free_rows, free_columns = np.ones(shape[0], np.bool_), np.ones(shape[1], np.bool_)
    free_rows[rows[sure]] = free_columns[columns[sure]] = False
    room = engine.plan.task_bytes // _CELL_BYTES // len(table)
    rest, is_whole = zip(*engine.collect(_rest, table, free_rows, free_columns, room), strict=True)
    open_cells = merge_cells(rest)
    chosen, is_exact = assign_cells(*open_cells.split(), open_cells.counts)
    n_states = leaders.counts[sure].sum() + open_cells.counts[chosen].sum()
    return Matched(int(n_states), is_exact and all(is_whole))


def _leaders(cells: Cells) -> Cells:
    """Keep the two largest cells of each row and of each column."""
    kept = np.minimum(*(ranks_within(groups, cells.counts) for groups in cells.split())) < 2
    return cells.take(kept)


def _rest(cells: Cells, free_rows: Flags, free_columns: Flags, room: int) -> tuple[Cells, bool]:
    rows, columns = cells.split()
    kept = np.flatnonzero(free_rows[rows] & free_columns[columns])
    is_whole = len(kept) <= room
    if not is_whole:
        kept = kept[np.argsort(ranks_within(rows[kept], cells.counts[kept]), kind="stable")[:room]]
    return cells.take(kept), is_whole
