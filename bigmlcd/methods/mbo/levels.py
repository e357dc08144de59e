"""The network at one level of detail. A row is a state node, a node, or a *cell*: a set of them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple, TypeVar

import numpy as np

from bigmlcd.blocks.ghosted import Block, Blocks
from bigmlcd.engine.core import Engine
from bigmlcd.engine.halo import with_ghosts
from bigmlcd.engine.shared import Shared
from bigmlcd.engine.tasks import Each, Out, Parts
from bigmlcd.kernels.arrays import (
    Array,
    Csr,
    Floats,
    Ints,
    Longs,
    empty_csr,
    group_by,
    join,
    number_keys,
    offsets,
    sum_by_key,
)
from bigmlcd.kernels.tally import make_tally
from bigmlcd.methods.mbo import row_kernels, tuning
from bigmlcd.methods.mbo.row_kernels import LevelRows
from bigmlcd.metrics.coupling import coupling_arcs
from bigmlcd.metrics.model import Model

T = TypeVar("T")
# Row << 32 | column, and the weights of those entries.
_Entries = tuple[Longs, Floats]


@dataclass(frozen=True)
class MboLevel:
    """Part i has the rows from `bounds[i]` to `bounds[i + 1]`."""

    engine: Engine
    #: A small level is held by the driver, since a step would cost more than its work.
    parts: Parts[LevelRows] | list[LevelRows]
    bounds: Longs
    model: Model
    #: The most arcs that a part should have.
    capacity: int
    #: In an explicit step, scores within this share of a row's mean arc are a tie.
    tie_share: float = tuning.TIE_SHARE
    #: Sweeps end when this share of the rows moves, if that has stopped falling.
    stalled_share: float = tuning.SETTLED_SHARE

    @property
    def n_rows(self) -> int:
        return int(self.bounds[-1])

    def own_values(self, values: Array) -> Each:
        """Return an argument that gives each part the values of its own rows."""
        return Each(np.split(values, self.bounds[1:-1]))

    def collect(self, function: Callable[..., T], *arguments: Any) -> list[T]:
        """Return `function(rows, *arguments)` for each part."""
        if isinstance(self.parts, Parts):
            return self.engine.collect(function, self.parts, *arguments)
        plain = [x.value if isinstance(x, Shared) else x for x in arguments]
        return [
            function(rows, *(x.values[i] if isinstance(x, Each) else x for x in plain))
            for i, rows in enumerate(self.parts)
        ]


class Dense(NamedTuple):
    """The weights between some cells, and each cell's strength in each layer."""

    weights: Floats
    strengths: Floats


def state_level(engine: Engine, blocks: Blocks, model: Model, firsts: Longs) -> MboLevel:
    return _finest(engine, blocks, model, firsts, by_node=False)


def node_level(engine: Engine, blocks: Blocks, model: Model) -> MboLevel:
    return _finest(engine, blocks, model, blocks.bounds, by_node=True)


def contract(level: MboLevel, cells: Ints) -> MboLevel:
    """Return the level whose rows are the `cells`, which are numbered from 0 without gaps."""
    engine, n_cells = level.engine, int(cells.max()) + 1
    if isinstance(level.parts, Parts):
        whole = engine.broadcast(cells, len(level.parts))
        tallied, _, sizes = engine.step(_tally_cells, level.parts, whole)
        # Many parts may list the same pair of cells, and its owner must hold all their entries.
        if (size := sum(sizes) + n_cells) > tuning.MOST_LOCAL_SIZE:
            n_parts = min(size // level.capacity + 1, n_cells)
            bounds = np.arange(n_parts + 1) * n_cells // n_parts
            mail = engine.step(_deal_cells, tallied, bounds).mail
            del tallied
            parts = engine.map(_assemble, mail, Each([*pairwise(bounds.tolist())]))
            is_small = n_cells <= tuning.MOST_CELLS  # Their dense matrix comes here anyway.
            return replace(
                level, parts=[*engine.fetch(parts)] if is_small else parts, bounds=bounds
            )
        pieces = list(engine.fetch(tallied))
    else:
        pieces = [out.keep for out in level.collect(_tally_cells, cells)]
    rows = _assemble(dict(enumerate(pieces)), (0, n_cells))
    return replace(level, parts=[rows], bounds=np.array([0, n_cells]))


def row_volumes(level: MboLevel) -> Floats:
    """Return each row's strength, summed over the layers."""
    return join(level.collect(_row_volumes), np.float64)


def densify(level: MboLevel, chosen: Longs) -> Dense:
    """Return the matrices of the `chosen` rows of a contracted level."""
    places = np.full(level.n_rows, -1, np.int32)
    places[chosen] = np.arange(len(chosen))
    dense = Dense(np.zeros((len(chosen),) * 2), np.zeros((len(chosen), len(level.model.gamma))))
    for report in level.collect(_pick, Shared(places)):
        for matrix, (rows, columns, weights) in zip(dense, report, strict=True):
            matrix[rows, columns] = weights
    return dense


def _finest(engine: Engine, blocks: Blocks, model: Model, firsts: Longs, by_node: bool) -> MboLevel:
    each = Each(firsts[:-1].tolist())
    numbers, mail, _ = engine.step(_number_rows, blocks.parts, each, by_node)
    parts = engine.map(_make_rows, blocks.parts, each, numbers, mail, model, by_node)
    held = [*engine.fetch(parts)] if blocks.size <= tuning.MOST_LOCAL_SIZE else parts
    return MboLevel(
        engine, held, firsts, model, max(blocks.capacity, tuning.MOST_LOCAL_SIZE // 2, 1)
    )


def _number_rows(block: Block, first: int, by_node: bool) -> Out:
    copies = np.diff(block.node_ptr)
    numbers = np.arange(first, first + len(copies if by_node else block.keys), dtype=np.int32)
    numbers = np.repeat(numbers, copies) if by_node else numbers
    return Out(numbers, block.halo.outbox(numbers))


def _make_rows(
    block: Block, first: int, own: Ints, ghosts: dict[int, Ints], model: Model, by_node: bool
) -> LevelRows:
    numbers, states = with_ghosts(own, ghosts), np.arange(len(own) + 1)
    # Only explicit coupling can join two nodes.
    coupling = coupling_arcs(block, model) if model.explicit or not by_node else []
    row_ptr = block.node_ptr if by_node else states
    arcs, ties = (
        Csr(matrix.indptr[row_ptr], numbers[matrix.indices], matrix.weights)
        for matrix in (block.arcs, *(coupling or [empty_csr(len(own))]))
    )
    strengths = Csr(row_ptr, block.layers, block.strength)
    if by_node:
        return LevelRows(first, arcs, ties, strengths, np.arange(len(row_ptr)), 0.0)
    return LevelRows(first, arcs, ties, strengths, block.node_ptr, float(model.categorical))


def _tally_cells(rows: LevelRows, cells: Ints) -> Out:
    """Sum the part's arcs by pair of cells, and its strengths by cell and layer."""
    own = cells[rows.first : rows.first + rows.arcs.n_rows]
    present, places = number_keys(own)
    members = Csr(*group_by(places, len(present)), np.empty(0))
    copies = np.diff(rows.node_ptr)
    nodes = np.repeat(np.arange(len(copies), dtype=np.int32), copies)
    most = min(int(np.bincount(places, _degrees(rows)).max(initial=0)), int(cells.max()) + 1)
    tally, pieces, done = make_tally(most), [], 0
    while done < len(present):
        keys, weights = np.empty(most + 2**20, np.int64), np.empty(most + 2**20)
        done, n = row_kernels.sum_cells(rows, cells, members, nodes, done, tally, keys, weights)
        pieces.append((keys[:n].copy(), weights[:n].copy()))
    arcs = join((x[0] for x in pieces), np.int64), join((x[1] for x in pieces), np.float64)
    n_layers = int(rows.strengths.indices.max(initial=0)) + 1
    entries = places[rows.strengths.row_of_entries()] * np.int64(n_layers) + rows.strengths.indices
    entries, sums = sum_by_key(entries, rows.strengths.weights)
    strengths = present[entries // n_layers] << 32 | entries % n_layers, sums
    return Out([arcs, strengths], report=len(arcs[0]))


def _degrees(rows: LevelRows) -> Longs:
    copies = np.diff(rows.node_ptr)
    return np.asarray(np.diff(rows.arcs.indptr + rows.ties.indptr) + np.repeat(copies, copies))


def _deal_cells(tallied: list[_Entries], bounds: Longs) -> Out:
    mail: dict[int, list[_Entries]] = {owner: [] for owner in range(len(bounds) - 1)}
    for keys, weights in tallied:
        for owner, (start, stop) in enumerate(pairwise(np.searchsorted(keys >> 32, bounds))):
            mail[owner].append((keys[start:stop], weights[start:stop]))
    return Out(send=mail)


def _assemble(inbox: dict[int, list[_Entries]], span: tuple[int, int]) -> LevelRows:
    first, n_rows = span[0], span[1] - span[0]

    def matrix(*pieces: _Entries) -> Csr:
        keys, sums = sum_by_key(*map(np.concatenate, zip(*pieces, strict=True)))
        indptr = offsets(np.bincount((keys >> 32) - first, minlength=n_rows))
        return Csr(indptr, keys.astype(np.int32), sums)

    arcs, strengths = map(matrix, *inbox.values())
    return LevelRows(first, arcs, empty_csr(n_rows), strengths, np.arange(n_rows + 1), 0.0)


def _row_volumes(rows: LevelRows) -> Array:
    strengths = rows.strengths
    return np.bincount(strengths.row_of_entries(), strengths.weights, strengths.n_rows)


def _pick(rows: LevelRows, places: Ints) -> list[tuple[Array, Array, Array]]:
    picked = []
    for matrix, columns in (
        (rows.arcs, places[rows.arcs.indices]),
        (rows.strengths, rows.strengths.indices),
    ):
        own = places[rows.first + matrix.row_of_entries()]
        is_chosen = (own >= 0) & (columns >= 0)
        picked.append((own[is_chosen], columns[is_chosen], matrix.weights[is_chosen]))
    return picked
