"""The messages of one run, held by block, and the steps that sweep them."""

import math
from typing import NamedTuple

import numpy as np

from bigmlcd.engine.halo import split
from bigmlcd.engine.tasks import Out, Parts, Step
from bigmlcd.kernels.arrays import Floats, Longs
from bigmlcd.methods.bp import kernels, moments
from bigmlcd.methods.bp.kernels import Forces, Graph
from bigmlcd.methods.bp.lanes import LANES, Singles
from bigmlcd.methods.bp.wiring import Wired

#: A run has converged once a sweep moves less probability than this for each state node.
TOLERANCE = 1e-5
# The share of a layer that a block expects to follow its changes. Under a half, the field can swing
# ever wider; a whole holds back blocks that are communities, whose changes cancel.
_FOLLOWING = 0.55


class _Held(NamedTuple):
    """What a block keeps between sweeps. The messages on cut edges are in the mail."""

    messages: Singles
    marginals: Singles


class _Setting(NamedTuple):
    beta: float
    clique: float
    multiplicity: Singles
    field: Singles
    #: γβ for each layer, and 0 for an empty one.
    stiffness: Floats
    totals: Floats
    #: The columns to keep, if not all.
    columns: Longs | None
    measure: bool


class _Totals(NamedTuple):
    n_sweeps: int = 0
    change: float = math.inf
    log_z: float = 0.0


class Survey(NamedTuple):
    #: How far apart each two columns are: 0 if they coincide, and at most 1.
    distances: Floats
    #: 0 if all marginals are uniform, and 1 if all are certain.
    contrast: float


class Beliefs:
    """Messages about q states. Column t stands for `multiplicity[t]` states that coincide."""

    def __init__(self, wired: Wired, beta: float, multiplicity: Longs, start: Parts[Singles]):
        """`start` has positive weights, by state node and column, for the first marginals."""
        self._wired, self._beta = wired, beta * wired.census.unit
        self.multiplicity, self.n_sweeps = multiplicity, 0
        self._take(wired.engine.step(_begin, wired.graphs, start, multiplicity))

    @property
    def converged(self) -> bool:
        return self.change < TOLERANCE

    def advance(self, n_sweeps: int, merge: Longs | None = None, measure: bool = False) -> None:
        """Sweep up to `n_sweeps` times. Blocks exchange cut messages and θ after each sweep.

        `merge` first puts the columns in groups, for each of which its first column then stands.
        """
        engine, graphs = self._wired.engine, self._wired.graphs
        in_a_step = n_sweeps if len(graphs) == 1 else 1
        for _ in range(n_sweeps // in_a_step):
            setting, merge = self._prepare(merge, measure), None
            self._take(engine.step(_sweep, graphs, self._held, self._mail, setting, in_a_step))
            if self.converged:
                break

    def survey(self) -> Survey:
        n, q = len(self.multiplicity), int(self.multiplicity.sum())
        sums = np.sum(self._wired.engine.collect(_distances, self._held), axis=0)
        # The 1 lets columns coincide that are both all but empty.
        distances = sums[:n, :n] / (np.add.outer(sums[-1, :n], sums[-1, :n]) + 1)
        purity = float(sums[-1, :n] @ self.multiplicity) / self._wired.census.n_states
        return Survey(distances, (q * purity - 1) / (q - 1))

    def marginals(self) -> Parts[Singles]:
        """Return the probability of each column. A lone column is split into its equal states."""
        return self._wired.engine.map(_marginals, self._held, self.multiplicity)

    def free_energy(self) -> float:
        """Return the Bethe free energy for each state node, after a sweep that measured."""
        census, n = self._wired.census, len(self.multiplicity)
        squares = np.square(self._shares[:, :n]) @ self.multiplicity
        # The kernel leaves e^βw out of each factor, and the even share 1 / q out of the field.
        null = self._wired.model.gamma * census.totals @ (squares / 2 - 1 / self.multiplicity.sum())
        energy = self._log_z / self._beta + census.wired_weight / 2 + float(null)
        return -energy * census.unit / census.n_states

    def _prepare(self, merge: Longs | None, measure: bool) -> _Setting:
        model, census = self._wired.model, self._wired.census
        columns, shares = None, self._shares
        if merge is not None:
            columns = _padded(np.unique(merge, return_index=True)[1])
            self.multiplicity = np.bincount(merge, self.multiplicity).astype(np.int64)
            shares = np.take(shares, columns, axis=1)
        weights = np.zeros(shares.shape[1], np.float32)
        weights[: len(self.multiplicity)] = self.multiplicity
        stiffness = self._beta * model.gamma * (census.totals > 0)
        field = (stiffness[:, None] * (shares - 1 / self.multiplicity.sum())).astype(np.float32)
        clique = self._beta * model.categorical / census.unit
        return _Setting(
            self._beta, clique, weights, field, stiffness, census.totals, columns, measure
        )

    def _take(self, step: Step) -> None:
        self._held, self._mail, reports = step
        census, (volumes, totals) = self._wired.census, zip(*reports, strict=True)
        #: θ / 2m
        self._shares = np.sum(volumes, axis=0) / np.where(census.totals, census.totals, 1)[:, None]
        self._log_z = math.fsum(part.log_z for part in totals)
        self.n_sweeps += totals[0].n_sweeps
        #: The mean probability that moved in the last sweep.
        self.change = math.fsum(part.change for part in totals) / census.n_states


def _padded(columns: Longs) -> Longs:
    """Fill the last lanes with repeats of the first column."""
    return np.append(columns, np.full(-len(columns) % LANES, columns[0]))


def _begin(graph: Graph, start: Singles, multiplicity: Longs) -> Out:
    start = start / (start * multiplicity.astype(np.float32)).sum(axis=1, keepdims=True)
    marginals = np.take(start, _padded(np.arange(len(multiplicity))), axis=1)
    messages = np.empty((graph.cut_ptr[-1], marginals.shape[1]), np.float32)
    moments.spread(graph, marginals, messages)
    return _hand_over(graph, messages, marginals, _Totals())


def _sweep(
    graph: Graph, held: _Held, inbox: dict[int, Singles], setting: _Setting, n_sweeps: int
) -> Out:
    messages, marginals = np.concatenate([held.messages, *inbox.values()]), held.marginals.copy()
    if setting.columns is not None:
        messages, marginals = (np.take(x, setting.columns, axis=1) for x in (messages, marginals))
    slack = (graph.weights if len(graph.weights) else np.ones(1, np.float32)) * -setting.beta
    np.maximum(np.exp(slack, out=slack), kernels.LEAST_SLACK, out=slack)
    # Blocks that sweep at once would each correct all of a layer's imbalance, and overshoot. So a
    # block takes some of the others to change as it does.
    own = np.minimum(graph.layer_strength / _FOLLOWING, setting.totals)
    own[own < 1e-30] = np.inf
    response = (setting.stiffness / own).astype(np.float32)
    forces = Forces(slack, setting.multiplicity, setting.field, response, setting.clique)
    work = kernels.make_work(*setting.field.shape)
    for done in range(1, n_sweeps + 1):
        sums = kernels.sweep(graph, forces, messages, marginals, work, setting.measure)
        totals = _Totals(done, *sums)
        if totals.change < TOLERANCE * len(marginals):
            break
    return _hand_over(graph, messages, marginals, totals)


def _hand_over(graph: Graph, messages: Singles, marginals: Singles, totals: _Totals) -> Out:
    inner, cut = messages[: graph.cut_ptr[0]], messages[graph.cut_ptr[0] :]
    # Two views of one array would hold all of it in memory when only one goes to a scratch file.
    inner, cut = (inner.copy(), cut) if len(inner) < len(cut) else (inner, cut.copy())
    volumes = np.zeros((len(graph.layer_strength), marginals.shape[1]))
    moments.add_volumes(graph, marginals, volumes)
    mail = split(cut, graph.cut_ptr - graph.cut_ptr[0])
    return Out(_Held(inner, marginals), mail, (volumes, totals))


def _distances(held: _Held) -> Floats:
    width = held.marginals.shape[1]
    sums = np.zeros((width + 1, width))
    moments.add_distances(held.marginals, sums.astype(np.float32), sums)
    return sums


def _marginals(held: _Held, multiplicity: Longs) -> Singles:
    if len(multiplicity) == 1:
        return np.full((len(held.marginals), multiplicity[0]), 1 / multiplicity[0], np.float32)
    shares = held.marginals[:, : len(multiplicity)] * multiplicity.astype(np.float32)
    return np.asarray(shares / shares.sum(axis=1, keepdims=True))
