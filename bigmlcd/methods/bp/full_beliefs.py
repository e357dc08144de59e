"""A run whose messages have a probability for every state, as in the paper."""

from functools import partial
from typing import NamedTuple

import numpy as np

from bigmlcd.engine.tasks import Out, Parts
from bigmlcd.kernels.arrays import Floats, Longs
from bigmlcd.kernels.lanes import QUAD, Singles
from bigmlcd.methods.bp import full_kernels, moments
from bigmlcd.methods.bp.graph import Graph
from bigmlcd.methods.bp.marginals import Marginals, by_state_node, by_variable, in_full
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


class Survey(NamedTuple):
    #: How far apart each two columns are: 0 if they coincide, and at most 1.
    distances: Floats
    #: 0 if all marginals are uniform, and 1 if all are certain.
    contrast: float


class FullBeliefs(Beliefs):
    """Column t stands for `multiplicity[t]` states that coincide."""

    def __init__(
        self,
        wired: Wired,
        multiplicity: Longs,
        beta: float,
        tolerance: float,
        start: Parts[Marginals],
    ):
        """`start` has positive weights, by state node and column, for the first marginals."""
        self.multiplicity = multiplicity
        first = wired.engine.step(_begin, wired.graphs, start, multiplicity)
        super().__init__(wired, int(multiplicity.sum()), beta, tolerance, first)

    def advance(self, n_sweeps: int, merge: Longs | None = None, measure: bool = False) -> None:
        """Sweep up to `n_sweeps` times.

        `merge` first puts the columns in groups, for each of which its first column then stands.
        """
        engine, graphs = self._wired.engine, self._wired.graphs
        for in_a_step in self._steps(n_sweeps):
            columns, shares = None, self._shares()
            if merge is not None:
                columns = _padded(np.unique(merge, return_index=True)[1])
                self.multiplicity = np.bincount(merge, self.multiplicity).astype(np.int64)
                shares, merge = np.take(shares, columns, axis=1), None
            orders = self._orders(shares, in_a_step, measure)
            arguments = self._held, self._mail, orders, self.multiplicity, columns
            self._take(engine.step(_sweep, graphs, *arguments))
            del arguments
            if self.converged:
                break

    def survey(self) -> Survey:
        n, q = len(self.multiplicity), self._q
        sums = np.sum(self._wired.engine.collect(_distances, self._held), axis=0)
        # The 1 lets columns coincide that are both all but empty.
        distances = sums[:n, :n] / (np.add.outer(sums[-1, :n], sums[-1, :n]) + 1)
        purity = float(sums[-1, :n] @ self.multiplicity) / self._wired.census.n_variables
        return Survey(distances, (q * purity - 1) / (q - 1))

    def marginals(self) -> Parts[Marginals]:
        """Return the probability of each column. A lone column is split into its equal states."""
        wired = self._wired
        return wired.engine.map(_marginals, wired.graphs, self._held, self.multiplicity)

    def free_energy(self) -> float:
        """Return the Bethe free energy, after a sweep that measured."""
        shares = self._shares()[:, : len(self.multiplicity)]
        return self._free_energy(np.square(shares) @ self.multiplicity)

    def _shares(self) -> Floats:
        return self._as_shares(np.sum([volumes for _, volumes in self._reports], axis=0))


def _padded(columns: Longs) -> Longs:
    """Fill the last lanes with repeats of the first column."""
    return np.append(columns, np.full(-len(columns) % QUAD, columns[0]))


def _begin(graph: Graph, start: Marginals, multiplicity: Longs) -> Out:
    weights = by_variable(graph, in_full(start))
    weights = weights / (weights * multiplicity.astype(np.float32)).sum(axis=1, keepdims=True)
    marginals = np.take(weights, _padded(np.arange(len(multiplicity))), axis=1)
    messages = np.empty((graph.cut_ptr[-1], marginals.shape[1]), np.float32)
    moments.spread(graph, marginals, messages)
    return _finish(graph, Held(messages, marginals), Sums())


def _sweep(
    graph: Graph,
    before: Held,
    inbox: dict[int, Singles],
    orders: Orders,
    multiplicity: Longs,
    columns: Longs | None,
) -> Out:
    """`columns` are those to keep, if not all."""
    held = gather(before, inbox)
    if columns is not None:
        held = Held._make(np.take(x, columns, axis=1) for x in held)
    work = full_kernels.make_work(multiplicity, len(graph.slots))
    forces = make_forces(graph, orders)
    sweep = partial(full_kernels.sweep, graph, forces, *held, work, orders.measure)
    return _finish(graph, held, repeat_sweep(sweep, orders, len(held.marginals)))


def _finish(graph: Graph, held: Held, sums: Sums) -> Out:
    volumes = np.zeros((len(graph.layer_strength), held.marginals.shape[1]))
    moments.add_volumes(graph, held.marginals, volumes)
    return hand_over(graph, held, (sums, volumes))


def _distances(held: Held) -> Floats:
    width = held.marginals.shape[1]
    sums = np.zeros((width + 1, width))
    moments.add_distances(held.marginals, sums.astype(np.float32), sums)
    return sums


def _marginals(graph: Graph, held: Held, multiplicity: Longs) -> Singles:
    if len(multiplicity) == 1:
        return np.full((len(graph.layers), multiplicity[0]), 1 / multiplicity[0], np.float32)
    shares = held.marginals[:, : len(multiplicity)] * multiplicity.astype(np.float32)
    return by_state_node(graph, shares / shares.sum(axis=1, keepdims=True))
