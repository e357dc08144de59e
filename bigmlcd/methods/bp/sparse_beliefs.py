"""A run whose messages list only their likeliest states."""

import math
from functools import partial

import numpy as np

from bigmlcd.engine.tasks import Out, Parts
from bigmlcd.kernels.arrays import Floats, join
from bigmlcd.methods.bp import sparse_kernels
from bigmlcd.methods.bp.graph import Graph
from bigmlcd.methods.bp.marginals import Marginals, by_state_node, by_variable
from bigmlcd.methods.bp.sparse import SENT, Entries, SparseMarginals, state_mask
from bigmlcd.methods.bp.sweeps import (
    Beliefs,
    Held,
    Orders,
    Sums,
    gather,
    hand_over,
    make_forces,
    repeat_sweep,
)
from bigmlcd.methods.bp.wiring import Wired


class SparseBeliefs(Beliefs):
    def __init__(
        self, wired: Wired, q: int, beta: float, tolerance: float, start: Parts[Marginals]
    ):
        super().__init__(wired, q, beta, tolerance, wired.engine.step(_begin, wired.graphs, start))

    @property
    def contrast(self) -> float:
        """0 if all marginals are uniform, and 1 if all are certain."""
        return math.fsum(report[1] for report in self._reports) / self._wired.census.n_variables

    def advance(self, measure: bool = False) -> None:
        """Sweep once."""
        orders, wired = self._orders(self._shares(), 1, measure), self._wired
        self._take(wired.engine.step(_sweep, wired.graphs, self._held, self._mail, orders))

    def marginals(self) -> Parts[Marginals]:
        return self._wired.engine.map(_marginals, self._wired.graphs, self._held, self._q)

    def free_energy(self) -> float:
        """Return the Bethe free energy, after a sweep that measured."""
        return self._free_energy(np.square(self._shares()).sum(axis=1))

    def _shares(self) -> Floats:
        *_, cells, volumes = zip(*self._reports, strict=True)
        size = len(self._wired.census.totals) * self._q
        table = np.bincount(join(cells, np.int64), join(volumes, np.float64), size)
        listed = self._as_shares(table.reshape(-1, self._q).astype(np.float64))
        return np.asarray(listed + (1 - listed.sum(axis=1, keepdims=True)) / self._q)


def _begin(graph: Graph, start: SparseMarginals) -> Out:
    marginals = by_variable(graph, start.entries).copy()
    messages = np.empty((graph.cut_ptr[-1], SENT), np.uint32)
    sparse_kernels.spread(graph, marginals, messages)
    return _finish(graph, Held(messages, marginals), Sums(), start.q)


def _sweep(graph: Graph, before: Held, inbox: dict[int, Entries], orders: Orders) -> Out:
    held, q = gather(before, inbox), orders.field.shape[1]
    forces, work = make_forces(graph, orders), sparse_kernels.make_work(q)
    sweep = partial(sparse_kernels.sweep, graph, forces, *held, work, orders.measure)
    return _finish(graph, held, repeat_sweep(sweep, orders, len(held.marginals)), q)


def _finish(graph: Graph, held: Held, sums: Sums, q: int) -> Out:
    volumes = np.zeros((len(graph.layer_strength), q))
    contrast = sparse_kernels.add_volumes(graph, held.marginals, state_mask(q), volumes)
    cells = np.flatnonzero(volumes).astype(np.int32)
    return hand_over(graph, held, (sums, contrast, cells, volumes.ravel()[cells]))


def _marginals(graph: Graph, held: Held, q: int) -> SparseMarginals:
    return SparseMarginals(by_state_node(graph, held.marginals), q)
