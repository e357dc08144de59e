"""The messages of one run, held by block, and the steps that sweep them.

A sweep is one step. Each block then mails the messages on its cut edges, and reports its part of
θ_t = Σ d_i ψ_t(i), from which the driver makes the layers' fields.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bigmlcd.engine.halo import split
from bigmlcd.engine.tasks import Out, Step
from bigmlcd.kernels.arrays import Array, Floats
from bigmlcd.kernels.lanes import Singles
from bigmlcd.methods.bp.graph import Forces, Graph
from bigmlcd.methods.bp.tuning import FOLLOWING_SHARE, LEAST_SLACK
from bigmlcd.methods.bp.wiring import Wired


class Held(NamedTuple):
    """What a block keeps between sweeps. The messages on cut edges are in the mail."""

    messages: Array
    marginals: Array


class Orders(NamedTuple):
    """What the driver tells every block for a step."""

    beta: float
    clique: float
    field: Singles
    #: γβ for each layer, and 0 for an empty one.
    stiffness: Floats
    totals: Floats
    #: A block that is the whole network makes several sweeps in a step, unless it converges.
    n_sweeps: int
    tolerance: float
    #: Whether to sum the terms of the free energy.
    measure: bool


class Sums(NamedTuple):
    """What a block reports of its last sweep."""

    n_sweeps: int = 0
    change: float = math.inf
    log_z: float = 0.0


class Beliefs:
    """What runs with full and with sparse messages have in common."""

    def __init__(self, wired: Wired, q: int, beta: float, tolerance: float, first: Step):
        self._wired, self._q, self._beta = wired, q, beta * wired.census.unit
        self.tolerance, self.n_sweeps = tolerance, 0
        self._take(first)

    @property
    def converged(self) -> bool:
        return self.change < self.tolerance

    def _free_energy(self, squares: Floats) -> float:
        """Equation 2.5 for each variable, given Σ_t (θ_t / 2m)² by layer."""
        census = self._wired.census
        # The kernels leave e^βw out of each factor, and the even share 1 / q out of the field.
        null = self._wired.model.gamma * census.totals @ (squares / 2 - 1 / self._q)
        energy = self._log_z / self._beta + census.wired_weight / 2 + float(null)
        return -energy * census.unit / census.n_variables

    def _orders(self, shares: Floats, n_sweeps: int, measure: bool) -> Orders:
        """`shares` is θ / 2m."""
        model, census = self._wired.model, self._wired.census
        stiffness = self._beta * model.gamma * (census.totals > 0)
        field = (stiffness[:, None] * (shares - 1 / self._q)).astype(np.float32)
        clique = self._beta * model.categorical / census.unit
        return Orders(
            self._beta, clique, field, stiffness, census.totals, n_sweeps, self.tolerance, measure
        )

    def _steps(self, n_sweeps: int) -> list[int]:
        """Return the sweeps of each step."""
        return [n_sweeps] if len(self._wired.graphs) == 1 else [1] * n_sweeps

    def _take(self, step: Step) -> None:
        """Each report begins with the block's `Sums`."""
        self._held, self._mail, self._reports = step
        sums = [report[0] for report in step.reports]
        self._log_z = math.fsum(part.log_z for part in sums)
        self.n_sweeps += sums[0].n_sweeps
        #: The mean probability that moved in the last sweep.
        self.change = math.fsum(part.change for part in sums) / self._wired.census.n_variables

    def _as_shares(self, volumes: Floats) -> Floats:
        totals = self._wired.census.totals
        return np.asarray(volumes / np.where(totals, totals, 1)[:, None])


def gather(held: Held, inbox: dict[int, Array]) -> Held:
    """Return copies to sweep in place, with the messages of the cut edges in their slots."""
    return Held(np.concatenate([held.messages, *inbox.values()]), held.marginals.copy())


def make_forces(graph: Graph, orders: Orders) -> Forces:
    slack = (graph.weights if len(graph.weights) else np.ones(1, np.float32)) * -orders.beta
    np.maximum(np.exp(slack, out=slack), LEAST_SLACK, out=slack)
    # Blocks that sweep at once would each correct all of a layer's imbalance, and overshoot. So a
    # block takes some of the others to change as it does.
    own = np.minimum(graph.layer_strength / FOLLOWING_SHARE, orders.totals)
    own[own < 1e-30] = np.inf
    response = (orders.stiffness / own).astype(np.float32)
    return Forces(slack, orders.field, np.zeros_like(orders.field), response, orders.clique)


def repeat_sweep(sweep: Callable[[], tuple[float, float]], orders: Orders, size: int) -> Sums:
    """`size` is the number of the block's variables."""
    for done in range(1, orders.n_sweeps + 1):
        sums = Sums(done, *sweep())
        if sums.change < orders.tolerance * size:
            break
    return sums


def hand_over(graph: Graph, held: Held, report: object) -> Out:
    inner, cut = held.messages[: graph.cut_ptr[0]], held.messages[graph.cut_ptr[0] :]
    # Two views of one array would hold all of it in memory when only one goes to a scratch file.
    inner, cut = (inner.copy(), cut) if len(inner) < len(cut) else (inner, cut.copy())
    return Out(Held(inner, held.marginals), split(cut, graph.cut_ptr - graph.cut_ptr[0]), report)
