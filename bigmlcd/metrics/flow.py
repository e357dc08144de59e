"""The flow of a random walker on a multilayer network (De Domenico et al. 2015, equations 1–6).

A step has two parts: the walker picks one of its node's state nodes, then one of that state node's
arcs. The first part goes through a *hub*, so the links from each state node to every other layer's
neighbours are never written out. The flow from s to u is

    Σ_t w(t, u) × (direct[t] if s is t, + sources[hub of t, s])
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bigmlcd import progress
from bigmlcd.blocks.ghosted import Block, Blocks
from bigmlcd.engine.core import Engine
from bigmlcd.engine.halo import with_ghosts
from bigmlcd.engine.tasks import Out, Parts
from bigmlcd.kernels.arrays import Array, Csr, Floats, Ints, Longs, empty_csr, group_by, offsets
from bigmlcd.kernels.jit import lean
from bigmlcd.store.network import manifest_of

TELEPORTATION_RATE = 0.15

_TOLERANCE = 1e-11
_MAX_ITERATIONS = 300


@dataclass(frozen=True)
class Dynamics:
    """`between` is how the walker changes layer: relax, switch (equation 1) or link."""

    between: str
    relax_rate: float
    relax_limit: int | None
    teleport: str


class Walk(NamedTuple):
    """The walker's moves in one block. `direct` covers the ghosts too."""

    out: Csr
    into: Csr
    direct: Floats
    #: Hub h leads to the arcs of the state nodes from `hub_ptr[h]` to `hub_ptr[h + 1]`.
    hub_ptr: Longs
    #: For each hub, the state nodes that pass through it, and their flow for a unit of weight.
    sources: Csr


class Flow(NamedTuple):
    walk: Walk
    #: How often each state node is reached by a recorded step, and left by one.
    visits: Floats
    sent: Floats


class _Chain(NamedTuple):
    """A `Walk` for a walker of mass 1 on each state node, and where it teleports to."""

    walk: Walk
    landing: Floats
    can_move: Array


def compute_flow(engine: Engine, blocks: Blocks, dynamics: Dynamics) -> Parts[Flow]:
    """Iterate equation 4 to its fixed point, then record one step (equations 5 and 6)."""
    manifest = manifest_of(blocks.network)
    directed = np.array([layer.directed for layer in manifest.layers])
    with progress.stage("flow"):
        chains, _, totals = engine.step(
            _make_chain, blocks.parts, dynamics, directed, manifest.inter_directed
        )
        total = math.fsum(totals) or 1.0
        state = engine.step(_emit, blocks.parts, chains, engine.map(_first_guess, chains, total))
        for _ in range(_MAX_ITERATIONS):
            moving = math.fsum(mass for mass, _ in state.reports)
            teleporting = (1 - (1 - TELEPORTATION_RATE) * moving) / total
            state = engine.step(_iterate, blocks.parts, chains, state.kept, state.mail, teleporting)
            if math.fsum(change for _, change in state.reports) < _TOLERANCE:
                break
        moving = math.fsum(mass for mass, _ in state.reports) or 1.0
        direct = engine.step(_scale_direct, blocks.parts, chains, state.kept, moving)
        return engine.map(_record, chains, state.kept, state.mail, direct.kept, direct.mail, moving)


def _make_chain(block: Block, dynamics: Dynamics, directed: Array, inter_directed: bool) -> Out:
    out = into = block.arcs
    if directed.any():
        is_undirected = ~directed[block.layers]
        into = _side_by_side(block.arcs_in, _keep_rows(block.arcs, is_undirected))
    if dynamics.between == "link":
        out = _side_by_side(out, block.inter)
        into = _side_by_side(into, block.inter_in if inter_directed else block.inter)
    strength = _times(out, np.ones(len(block.keys) + block.halo.n_ghosts))

    # `leaving` is each state node's total weight of ways to go: 1 for a relaxed walker. Infomap
    # teleports by it.
    hub_ptr = np.arange(len(strength) + 1)
    if dynamics.between == "relax":
        hub_ptr, sources = _relaxed(block, strength, dynamics)
        direct = _divide(np.full(len(strength), 1 - dynamics.relax_rate), strength)
    else:
        is_switch = dynamics.between == "switch"
        sources = _switches(block, strength) if is_switch else empty_csr(len(strength))
        direct = np.ones(len(strength))
    hub_strength = np.add.reduceat(strength, hub_ptr[:-1]) if len(strength) else strength
    through_hubs = sources.weights * hub_strength[sources.row_of_entries()]
    leaving = direct * strength + np.bincount(sources.indices, through_hubs, len(strength))
    sources = sources._replace(weights=_divide(sources.weights, leaving[sources.indices]))
    walk = Walk(out, into, _divide(direct, leaving), hub_ptr, sources)
    landing = leaving if dynamics.teleport == "uniform" else strength
    return Out(_Chain(walk, landing, leaving > 0), report=float(landing.sum()))


def _relaxed(block: Block, strength: Floats, dynamics: Dynamics) -> tuple[Longs, Csr]:
    """Equation 2. A state node without any edge is not there, as far as the walker is concerned."""
    n_states, limit = len(strength), dynamics.relax_limit
    states = Csr(np.unique(block.node_ptr), np.arange(n_states, dtype=np.int32), np.empty(0))
    rate = dynamics.relax_rate * (block.strength + block.strength_in > 0)
    if limit is None:
        node_strength = np.bincount(states.row_of_entries(), strength)[states.row_of_entries()]
        return states.indptr, _without_zeros(states._replace(weights=_divide(rate, node_strength)))
    # With a limit, each state node is a hub for those of its node in the nearby layers.
    node = states.row_of_entries()
    low = np.maximum(np.searchsorted(block.keys, block.keys - limit), states.indptr[node])
    high = np.minimum(
        np.searchsorted(block.keys, block.keys + limit, "right"), states.indptr[node + 1]
    )
    indptr = offsets(high - low)
    near = (np.arange(indptr[-1]) - np.repeat(indptr[:-1] - low, high - low)).astype(np.int32)
    windows = Csr(indptr, near, np.empty(0))
    amounts = _divide(rate, _times(windows, strength))[near]
    return np.arange(n_states + 1), _without_zeros(windows._replace(weights=amounts))


def _switches(block: Block, strength: Floats) -> Csr:
    """Equation 1. The weight of staying in a layer is the state node's strength there."""
    arrivals = block.inter_in if len(block.inter_in.indices) else block.inter
    amounts = _divide(arrivals.full_weights(), strength[arrivals.row_of_entries()])
    return _without_zeros(arrivals._replace(weights=amounts))


def _first_guess(chain: _Chain, total: float) -> Floats:
    return chain.landing / total


def _emit(block: Block, chain: _Chain, mass: Floats, change: float = 0.0) -> Out:
    """Work out the flow that leaves on each unit of each state node's arcs."""
    walk = chain.walk
    rates = mass * walk.direct + np.repeat(_times(walk.sources, mass), np.diff(walk.hub_ptr))
    return Out((mass, rates), block.halo.outbox(rates), (float(mass[chain.can_move].sum()), change))


def _iterate(
    block: Block,
    chain: _Chain,
    state: tuple[Floats, Floats],
    inbox: dict[int, Floats],
    teleporting: float,
) -> Out:
    mass, rates = state
    arrived = _times(chain.walk.into, with_ghosts(rates, inbox))
    new = (1 - TELEPORTATION_RATE) * arrived + teleporting * chain.landing
    return _emit(block, chain, new, float(np.abs(new - mass).sum()))


def _scale_direct(block: Block, chain: _Chain, state: tuple[Floats, Floats], moving: float) -> Out:
    direct = chain.walk.direct * state[0] / moving
    return Out(direct, block.halo.outbox(direct))


def _record(
    chain: _Chain,
    state: tuple[Floats, Floats],
    rates: dict[int, Floats],
    direct: Floats,
    ghosts_direct: dict[int, Floats],
    moving: float,
) -> Flow:
    walk, mass = chain.walk, state[0] / moving
    sources = _without_zeros(
        walk.sources._replace(weights=walk.sources.weights * mass[walk.sources.indices])
    )
    visits = _times(walk.into, with_ghosts(state[1], rates)) / moving
    recorded = walk._replace(direct=with_ghosts(direct, ghosts_direct), sources=sources)
    return Flow(recorded, visits, mass * chain.can_move)


def _divide(top: Array, bottom: Array) -> Floats:
    quotients = np.zeros(len(top))
    np.divide(top, bottom, quotients, where=bottom > 0)
    return quotients


def _keep_entries(matrix: Csr, keep: Array) -> Csr:
    weights = matrix.weights[keep] if len(matrix.weights) else matrix.weights
    return Csr(offsets(keep)[matrix.indptr], matrix.indices[keep], weights)


def _without_zeros(matrix: Csr) -> Csr:
    return _keep_entries(matrix, matrix.weights > 0)


def _keep_rows(matrix: Csr, keep: Array) -> Csr:
    return _keep_entries(matrix, np.repeat(keep, np.diff(matrix.indptr)))


def _side_by_side(left: Csr, right: Csr) -> Csr:
    if not len(left.indices) or not len(right.indices):
        return left if len(left.indices) else right
    rows: Ints = np.concatenate([left.row_of_entries(), right.row_of_entries()])
    indptr, order = group_by(rows, left.n_rows)
    weights = np.concatenate([left.full_weights(), right.full_weights()])
    return Csr(indptr, np.concatenate([left.indices, right.indices])[order], weights[order])


def _times(matrix: Csr, vector: Floats) -> Floats:
    product = np.zeros(matrix.n_rows)
    _multiply(matrix, vector, product)
    return product


@lean
def _multiply(matrix: Csr, vector: Floats, product: Floats) -> None:
    for row in range(len(product)):
        total = 0.0
        for k in range(np.uint64(matrix.indptr[row]), np.uint64(matrix.indptr[row + 1])):
            value = vector[np.uint32(matrix.indices[k])]
            total += value * matrix.weights[k] if len(matrix.weights) else value
        product[row] = total
