"""A symmetric operator on the state nodes that is never written out:

    A + coupling + diagonal + clique × (ones within each node) − Σ_l factor_l d_l d_lᵀ

A is the blocks' arcs, and d_l the strengths in layer l. Products are divided by a `unit` of weight,
so that panels of singles neither overflow nor vanish.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bigmlcd.blocks.ghosted import Block
from bigmlcd.blocks.streamed import AHEAD
from bigmlcd.engine.core import Engine
from bigmlcd.engine.halo import with_ghosts
from bigmlcd.engine.tasks import Out, Parts, Step
from bigmlcd.kernels.arrays import Array, Csr, Floats, Ints, Longs, empty_lines
from bigmlcd.kernels.jit import inline, lean, prefetch
from bigmlcd.kernels.lanes import WIDTH, add_scaled, load, repeat, store
from bigmlcd.linalg.panels import Panel
from bigmlcd.linalg.precision import Precision
from bigmlcd.linalg.strips import Strips, multiply_strips

_NO_PLACES, _NO_SUMS = np.empty(0, np.int32), np.empty((0, WIDTH))


class OperatorTerms(NamedTuple):
    """What the operator adds to one block's arcs, and those arcs in strips if that is faster."""

    #: Its columns are numbered as those of the strips are, or else as the block's.
    coupling: Csr
    diagonal: Floats
    strips: Strips | None


class Recurrence(NamedTuple):
    """y = scale × (operator − shift) x + carry × previous."""

    scale: float = 1.0
    shift: float = 0.0
    carry: float = 0.0


@dataclass(frozen=True)
class Operator:
    engine: Engine
    blocks: Parts[Block]
    terms: Parts[OperatorTerms]
    clique: float
    factors: Floats
    #: Whether the operator is restricted to the vectors that are equal on a node's state nodes.
    tied: bool
    #: Block i has the free entries from `starts[i]` to `starts[i + 1]`: those of its state nodes
    #: or, if `tied`, of its nodes.
    starts: Longs
    unit: float
    #: The least eigenvalue is about this or less, in units.
    least_diagonal: float
    #: That of its panels. Long sums are in doubles either way.
    precision: Precision

    @property
    def n_rows(self) -> int:
        return int(self.starts[-1])

    def spread(self, free: Parts[Array]) -> Panel:
        """Return the panel that has these free entries."""
        return self.engine.map(_spread, self.blocks, free) if self.tied else free

    def apply(self, panel: Panel) -> Panel:
        return self.recur(panel, [Recurrence()])

    def recur(
        self, panel: Panel, recurrences: list[Recurrence], dtype: type | None = None
    ) -> Panel:
        """Run a three-term recurrence from `panel`, at one step for each product.

        The result has the panel's precision, unless `dtype` is given.
        """
        n_layers = len(self.factors)
        _, mail, sums = self.engine.step(_share, self.blocks, panel, n_layers)
        step, previous = Step(panel, mail, sums), panel
        del mail
        for left, recurrence in zip(reversed(range(len(recurrences))), recurrences, strict=True):
            fields = -self.factors[:, None] * np.sum(step.reports, axis=0)
            scale, shift, carry = recurrence
            in_weights = Recurrence(scale / self.unit, shift * self.unit, carry)
            previous, step = step.kept, self.engine.step(
                _multiply, self.blocks, self.terms, step.kept, step.mail, previous, fields,
                self.clique, self.tied, in_weights, left > 0, None if left else dtype,
            )  # fmt: skip
        return step.kept


class _Rows(NamedTuple):
    """What a product reads of a block. Other fields would cost time to pass."""

    arcs: Csr
    #: If the arcs are in strips: row r's product with them is row `places[r]` of `by_strips`.
    places: Ints
    by_strips: Array
    coupling: Csr
    diagonal: Floats
    node_ptr: Longs
    layers: Ints
    strength: Floats


def _spread(block: Block, free: Array) -> Array:
    copies = np.diff(block.node_ptr)
    return np.repeat(free, copies[copies > 0], axis=0)


def _share(block: Block, x: Array, n_layers: int) -> Out:
    sums = np.zeros((n_layers, WIDTH))
    _sum_layers(block.layers, block.strength, x, sums)
    return Out(send=block.halo.outbox(x), report=sums)


def _multiply(
    block: Block,
    terms: OperatorTerms,
    x: Array,
    inbox: Mapping[int, Array],
    previous: Array,
    fields: Floats,
    clique: float,
    tied: bool,
    recurrence: Recurrence,
    share: bool,
    dtype: type | None,
) -> Out:
    y, sums = empty_lines(len(x), WIDTH, dtype or x.dtype), np.zeros_like(fields)
    if terms.strips is None:
        known, places, by_strips = with_ghosts(x, inbox) if inbox else x, _NO_PLACES, _NO_SUMS
    else:
        known, by_strips = multiply_strips(terms.strips, x, inbox, y.dtype)
        places = terms.strips.places
    states = block.node_ptr, block.layers, block.strength
    rows = _Rows(block.arcs, places, by_strips, terms.coupling, terms.diagonal, *states)
    _product(rows, clique, fields, recurrence, x, known, previous, y, sums)
    if tied:
        _average_copies(block.node_ptr, y)
        sums[:] = 0
        _sum_layers(block.layers, block.strength, y, sums)
    return Out(y, block.halo.outbox(y) if share else None, sums)


@lean
def _sum_layers(layers: Ints, strength: Floats, x: Array, sums: Floats) -> None:
    for row in range(len(x)):
        store(sums, layers[row], add_scaled(load(sums, layers[row]), strength[row], load(x, row)))


@lean
def _average_copies(node_ptr: Longs, x: Array) -> None:
    for node in range(len(node_ptr) - 1):
        states, mean = range(node_ptr[node], node_ptr[node + 1]), repeat(0.0)
        for row in states:
            mean = add_scaled(mean, 1 / len(states), load(x, row))
        for row in states:
            store(x, row, mean)


@inline
def _add_arcs(total: Any, arcs: Csr, row: int, x: Array) -> Any:
    last = np.uint64(len(arcs.indices) - 1)
    for arc in range(np.uint64(arcs.indptr[row]), np.uint64(arcs.indptr[row + 1])):
        prefetch(x, np.int64(arcs.indices[min(arc + np.uint64(AHEAD), last)]) * WIDTH)
        weight = arcs.weights[arc] if len(arcs.weights) else 1.0
        total = add_scaled(total, weight, load(x, arcs.indices[arc]))
    return total


@lean
def _product(
    rows: _Rows,
    clique: float,
    fields: Floats,
    recurrence: Recurrence,
    x: Array,
    known: Array,
    previous: Array,
    y: Array,
    sums: Floats,
) -> None:
    """Fill `y`, and add up each layer's d_lᵀ y. `fields` has each layer's −factor_l d_lᵀ x.

    `known` is `x` with its ghosts, as the columns number them.
    """
    for node in range(len(rows.node_ptr) - 1):
        states, copies = range(rows.node_ptr[node], rows.node_ptr[node + 1]), repeat(0.0)
        for row in states:
            copies = add_scaled(copies, clique, load(x, row))
        for row in states:
            layer, strength = rows.layers[row], rows.strength[row]
            total = add_scaled(copies, rows.diagonal[row] - recurrence.shift, load(x, row))
            total = add_scaled(total, strength, load(fields, layer))
            if len(rows.places):
                total = add_scaled(total, 1.0, load(rows.by_strips, rows.places[row]))
            else:
                total = _add_arcs(total, rows.arcs, row, known)
            total = _add_arcs(total, rows.coupling, row, known)
            total = add_scaled(repeat(0.0), recurrence.scale, total)
            total = add_scaled(total, recurrence.carry, load(previous, row))
            store(y, row, total)
            store(sums, layer, add_scaled(load(sums, layer), strength, total))
