"""Minimise the map equation: compute the flow, run the trials, and describe the best partition."""

from typing import Any

import numpy as np
import pyarrow as pa

from bigmlcd import progress
from bigmlcd.blocks.streamed import stream_network
from bigmlcd.engine.core import Engine
from bigmlcd.errors import InputError
from bigmlcd.kernels.arrays import Flags, Ints
from bigmlcd.kernels.jit import lean
from bigmlcd.methods.initial import read_given
from bigmlcd.methods.mapeq import hierarchy, limits, summary
from bigmlcd.methods.mapeq.dynamics import choose_dynamics, flow_layer_weights
from bigmlcd.methods.mapeq.flow import compute_flow
from bigmlcd.methods.mapeq.guide import make_guide, rough_partitions
from bigmlcd.methods.mapeq.level import FlowLevel, state_level
from bigmlcd.methods.mapeq.parameters import MapeqParameters
from bigmlcd.methods.mapeq.trials import find_candidates, plan_trials
from bigmlcd.methods.mapeq.walk import Walk
from bigmlcd.methods.multilevel.climbing import Candidate
from bigmlcd.methods.multilevel.finishing import choose, make_outcome
from bigmlcd.methods.multilevel.labels import rank_labels, renumber
from bigmlcd.methods.multilevel.level import Arcs
from bigmlcd.methods.outcome import Coded, Outcome
from bigmlcd.methods.tracking import track
from bigmlcd.store.arrow import from_strings
from bigmlcd.store.network import Network


def run(engine: Engine, network: Network, parameters: MapeqParameters) -> Outcome:
    layer_weights = flow_layer_weights(network, parameters.layer_weights)
    stream = stream_network(engine, network, "active", limits.STATE_BYTES)
    arcs = Arcs.of(stream)
    dynamics = choose_dynamics(stream, arcs, parameters)
    if parameters.gains and dynamics.between not in ("relax", "similarity"):
        raise InputError("--gains compares relax rates, which inter-layer edges replace.")
    given = read_given(stream, "mapeq", parameters)
    with progress.stage("modularity"):
        guide = make_guide(stream, arcs, layer_weights, given.pins)
        rough = {}
        if given.initial is None:
            rough = rough_partitions(guide, dynamics, parameters.seed)

    # Equations 2 to 6: the walker's flow.
    size = stream.n_arcs + stream.n_states
    is_thorough = size <= limits.THOROUGH_NETWORK or (arcs.is_resident and parameters.trials > 1)
    walk, steps = compute_flow(stream, arcs, dynamics, layer_weights)
    level = state_level(arcs, walk, steps, is_thorough, given.pins)
    one_module = float(level.as_one_module().flat_costs[0])

    # Equations 7 to 10: the modules with the shortest code.
    trials = plan_trials(level, guide, rough, given, one_module, parameters)
    del guide  # Its volumes are large, and only the trials that need them hold on.
    found = find_candidates(engine, level, trials, parameters)
    chosen = choose(engine, level, (_simplified(level, x, one_module) for x in found), parameters)
    with progress.stage("hierarchy" if parameters.multilevel else "scoring"):
        depths = [chosen.ranked.labels]
        if parameters.multilevel:
            depths = hierarchy.grow_tree(level, depths[0], parameters.seed, parameters.trials)
            chosen = chosen._replace(ranked=rank_labels(depths[0].copy()))
        tree = hierarchy.measure_tree(level, depths)

    facts: dict[str, Any] = {
        "codelength": tree.codelength,
        "one_module_codelength": one_module,
        "dynamics": vars(dynamics),
        **summary.describe_modules(stream, tree.depths[1]),
    }
    if len(chosen.ranked.sizes) == 1 and rough:
        facts["explanation"] = summary.explain_one_module(level, [*rough.values()], one_module)
        progress.log.warning("%s", facts["explanation"])
    if parameters.gains:
        facts |= summary.gains(stream, level, dynamics, layer_weights, chosen.ranked.labels)
    tracked, columns = track(stream.states, chosen.ranked, given.earlier), {}
    if parameters.multilevel:
        paths = tree.paths(tracked.numbers)
        columns["path"] = Coded(from_strings(paths).cast(pa.string()), tree.depths[-1].labels)
        facts |= {"depth": max(path.count(":") for path in paths) + 1, "n_leaf_modules": len(paths)}
    return make_outcome(stream, chosen, tracked, facts, flow=walk.visits, **columns)


def _simplified(level: FlowLevel, found: Candidate, one_module: float) -> Candidate:
    """Prefer one module if its code is no longer. Leave no module that has no flow."""
    if level.pins is None and -found.quality >= one_module - limits.LEAST_LEVEL_SAVING:
        return found._replace(quality=-one_module, labels=np.zeros_like(found.labels))
    labels, is_fixed = (
        found.labels.copy(),
        np.zeros(0, np.bool_) if level.pins is None else level.pins >= 0,
    )
    _place_flowless(level.graph.value, is_fixed, labels)
    return found._replace(labels=renumber(labels)[0])


@lean
def _place_flowless(walk: Walk, is_fixed: Flags, labels: Ints) -> None:
    """Put a state node without flow in its node's busiest module; the code does not mind."""
    for node in range(len(walk.node_ptr) - 1):
        rows, busiest, most = range(walk.node_ptr[node], walk.node_ptr[node + 1]), 0, -1.0
        for row in rows:
            flow = 2 * walk.visits[row] + (walk.net[row] if len(walk.net) else 0.0)
            if flow > most:
                busiest, most = row, flow
        for row in rows:
            is_idle = walk.visits[row] == 0 and not (len(walk.net) and walk.net[row] != 0)
            if is_idle and not (len(is_fixed) and is_fixed[row]):
                labels[row] = labels[busiest]
