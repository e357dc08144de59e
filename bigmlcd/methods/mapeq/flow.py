"""The flow of a random walker on a multilayer network (De Domenico et al. 2015, equations 1–6)."""

import numpy as np

from bigmlcd import progress
from bigmlcd.blocks.states import States
from bigmlcd.blocks.streamed import AHEAD, ArcBlock, Stream
from bigmlcd.engine.checkpoints import unrecorded
from bigmlcd.engine.shared import Shared
from bigmlcd.kernels.arrays import Array, Floats, Ints, empty_csr
from bigmlcd.kernels.jit import lean, prefetch
from bigmlcd.methods.mapeq.dynamics import Dynamics
from bigmlcd.methods.mapeq.stationary import fixed_point
from bigmlcd.methods.mapeq.switching import explicit_switches, similarity_switches
from bigmlcd.methods.mapeq.walk import Steps, Walk, no_switches, sum_around
from bigmlcd.methods.multilevel.level import Arcs
from bigmlcd.methods.multilevel.moves import open_node, run_of, weight_of
from bigmlcd.store.format.manifest import Kind
from bigmlcd.store.network import manifest_of

TELEPORTATION_RATE = 0.15

_NOTHING = np.empty(0)


def compute_flow(
    stream: Stream, arcs: Arcs, dynamics: Dynamics, layer_weights: Floats
) -> tuple[Walk, Steps]:
    """Iterate equation 4 to its fixed point, then record one step (equations 5 and 6)."""
    steps, states = _make_steps(stream, dynamics, layer_weights), Shared(stream.states)
    is_undirected = np.array_equal(steps.out, steps.into)

    def times(factors: Floats, values: Floats = _NOTHING) -> Floats:
        return np.concatenate(arcs.collect(_multiply, states, factors, Shared(values)))

    with progress.stage("flow"), unrecorded(stream.engine):
        strength = times(steps.out)
        has_edge = strength > 0 if is_undirected else strength + times(steps.into) > 0
        walk, leaving = _unit_walk(stream, arcs, steps, dynamics, strength, has_edge)
        can_move = leaving > 0
        landing = leaving if dynamics.teleport == "uniform" else strength
        del strength, leaving
        landing /= landing.sum() or 1.0
        # An undirected walk that is free to change layer is at each state node as often as its
        # strength says, so teleporting by strength changes nothing.
        is_free = steps.is_free or dynamics.between == "link"
        if is_undirected and is_free and dynamics.teleport == "strength":
            return _with_mass(walk, landing)._replace(visits=landing), steps

        def step(mass: Floats) -> Floats:
            new = times(steps.into, _emit(walk, steps, mass))
            new *= 1 - TELEPORTATION_RATE
            new += landing * (1 - (1 - TELEPORTATION_RATE) * mass.sum(where=can_move))
            return new

        mass = fixed_point(step, landing.copy(), 1 - TELEPORTATION_RATE)
        visits = times(steps.into, _emit(walk, steps, mass))
    moving = float(mass.sum(where=can_move))
    mass *= can_move / (moving or 1.0)
    visits /= moving or 1.0
    return _with_mass(walk, mass)._replace(visits=visits, net=mass - visits), steps


def _make_steps(stream: Stream, dynamics: Dynamics, layer_weights: Floats) -> Steps:
    manifest, n_layers = manifest_of(stream.network), stream.network.n_layers
    undirected = np.array([not layer.directed for layer in manifest.layers])
    links = float(dynamics.between == "link")
    roles: dict[Kind, tuple[Array | float, Array | float]] = {
        Kind.INTRA: (layer_weights, layer_weights * undirected),
        Kind.INTRA_REVERSED: (0.0, layer_weights),
        Kind.INTER: (links, links * (not manifest.inter_directed)),
        Kind.INTER_REVERSED: (0.0, links),
    }
    out, into = np.zeros((2, n_layers, len(stream.kinds)))
    for run, kind in enumerate(stream.kinds):
        out[:, run], into[:, run] = roles[kind]
    # In a unit of the heaviest layer, so that no flow for a unit of weight leaves single precision.
    unit = max(
        *(x.total_strength * w for x, w in zip(manifest.layers, layer_weights, strict=True)), 0
    )
    unit = max(unit, manifest.inter_strength) or 1.0
    out, into = out / unit, into / unit
    reach = n_layers if dynamics.relax_limit is None else dynamics.relax_limit
    most_copies = int(np.diff(stream.states.node_ptr).max())
    return Steps(out, into, int(reach), dynamics.is_free, unit, most_copies, 0.0)


def _unit_walk(
    stream: Stream, arcs: Arcs, steps: Steps, dynamics: Dynamics, strength: Floats, has_edge: Array
) -> tuple[Walk, Floats]:
    """Return the walk of a walker of mass 1 on each state node, and the weight of each one's ways
    to go, by which Infomap teleports: 1 for a relaxed walker."""
    node_ptr, layers = stream.states
    firsts, none = np.repeat(node_ptr[:-1], np.diff(node_ptr)), empty_csr(0)
    # `around` takes any `relaxed` that is not empty to mean that the walker can change layer.
    relaxed = _NOTHING if dynamics.between == "link" else np.ones(len(layers))
    walk = Walk(
        node_ptr, layers, firsts, _NOTHING, relaxed, no_switches(), _NOTHING, _NOTHING, none, none
    )
    if dynamics.between == "switch":
        walk = walk._replace(switches=explicit_switches(stream, arcs, strength, steps.unit))
    elif dynamics.between == "similarity":
        walk = walk._replace(switches=similarity_switches(arcs, walk, steps.reach, strength))
    elsewhere = np.zeros(len(layers))
    sum_around(walk, steps, strength, False, elsewhere)
    if dynamics.between in ("switch", "link"):  # Equation 1: staying weighs as the strength does.
        direct, leaving = np.ones(len(layers)), strength + elsewhere
    else:  # Equation 2. A state node without any edge is not there, for the walker.
        direct = _divide(np.full(len(layers), 1 - dynamics.relax_rate), strength)
        relaxed *= dynamics.relax_rate * has_edge
        _divide(relaxed, elsewhere)
        elsewhere *= relaxed
        leaving = elsewhere
        leaving += (1 - dynamics.relax_rate) * (strength > 0)
    _divide(relaxed, leaving[: len(relaxed)])
    return walk._replace(direct=_divide(direct, leaving)), leaving


def _with_mass(walk: Walk, mass: Floats) -> Walk:
    np.multiply(walk.direct, mass, walk.direct)
    np.multiply(walk.relaxed, mass[: len(walk.relaxed)], walk.relaxed)
    return walk


def _emit(walk: Walk, steps: Steps, mass: Floats) -> Floats:
    """Return the flow that leaves on each unit of weight of each state node's arcs."""
    rates = np.zeros(len(mass))
    if len(walk.relaxed):
        sum_around(walk, steps, walk.relaxed * mass, True, rates)
    rates += walk.direct * mass
    return rates


def _divide(top: Floats, bottom: Floats) -> Floats:
    """Divide in place. Dividing by 0 gives 0."""
    top *= bottom > 0
    return np.divide(top, bottom, top, where=bottom > 0)


def _multiply(block: ArcBlock, states: States, factors: Floats, values: Floats) -> Floats:
    """Sum the values at the other ends of each state node's arcs, or without any, the weights."""
    sums, first = np.zeros(block.row_ptr[-1]), int(states.node_ptr[block.nodes.min()])
    _add_arcs(block, states.node_ptr, states.layers, factors, values, first, sums)
    return sums


@lean
def _add_arcs(
    block: ArcBlock,
    node_ptr: Ints,
    layers: Ints,
    factors: Floats,
    values: Floats,
    first: int,
    sums: Floats,
) -> None:
    n_runs, last = factors.shape[1], np.uint64(len(block.indices) - 1)
    for place in range(len(block.nodes)):
        node = open_node(block, node_ptr, place)
        for row in range(node.first, node.stop):
            for run in range(n_runs):
                factor, total = factors[layers[row], run], 0.0
                if not factor:
                    continue
                for arc in run_of(block, node, row, run, n_runs):
                    prefetch(values, block.indices[min(arc + np.uint64(AHEAD), last)])
                    value = values[np.uint32(block.indices[arc])] if len(values) else 1.0
                    total += value * weight_of(block, arc)
                sums[row - first] += factor * total
