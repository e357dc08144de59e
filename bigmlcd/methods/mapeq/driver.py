"""Compute the flow, run the trials, and describe the best partition."""

import itertools
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from bigmlcd import progress
from bigmlcd.blocks.ghosted import Block, Blocks, load_blocks
from bigmlcd.engine.core import Engine
from bigmlcd.engine.tasks import Each, Out, Parts
from bigmlcd.errors import InputError
from bigmlcd.kernels.arrays import Array, Floats, Longs
from bigmlcd.kernels.randomness import derive_seed
from bigmlcd.methods.initial import initial_labels
from bigmlcd.methods.leiden.driver import BLOCK_ARCS, rough_partition
from bigmlcd.methods.mapeq import hierarchy, search, summary
from bigmlcd.methods.mapeq.dynamics import choose_dynamics
from bigmlcd.methods.mapeq.level import FlowLevel, state_level
from bigmlcd.methods.mapeq.parameters import MapeqParameters
from bigmlcd.methods.multilevel.climbing import Effort, Found
from bigmlcd.methods.multilevel.spread import Labels
from bigmlcd.methods.outcome import Outcome, rank_communities, state_tables
from bigmlcd.methods.tracking import track
from bigmlcd.metrics.flow import Flow, compute_flow
from bigmlcd.store.arrow import from_numpy, from_strings
from bigmlcd.store.network import Network

BYTES_PER_ARC = 110

# In arcs and state nodes. The search is thorough up to the first, or with trials up to the second.
_SMALL_NETWORK, _LARGE_NETWORK = 2**16, 2**19
# Across blocks, a ghost brings a label for each of its node's modules: at first, for each copy.
_MOST_COPIES_ALONE = 8

Search = Callable[[FlowLevel, Labels], Found[Labels]]


def run(engine: Engine, network: Network, parameters: MapeqParameters) -> Outcome:
    blocks = load_blocks(engine, network, "active", BYTES_PER_ARC, BLOCK_ARCS)
    dynamics = choose_dynamics(engine, blocks, parameters)
    if parameters.gains and dynamics.between != "relax":
        raise InputError("--gains compares relax rates, which inter-layer edges replace.")
    is_small = blocks.size <= (_SMALL_NETWORK if parameters.trials == 1 else _LARGE_NETWORK)
    flow = compute_flow(engine, blocks, dynamics)
    level = state_level(engine, blocks, flow, thorough=is_small)

    initial = earlier = None
    if parameters.initial is not None:
        initial, earlier = initial_labels(engine, blocks, parameters.initial)
    found, whole = _search(level, blocks, parameters, initial), level.as_homes(level.homes)
    labels, one_module = level.homes, float(whole.parent_costs.sum())
    if -found.quality < one_module - 1e-10:
        labels = engine.map(_place_flowless, blocks.parts, flow, found.labels)
    with progress.stage("hierarchy" if parameters.multilevel else "scoring"):
        tree = hierarchy.measure_tree(level, _grow(level, labels, parameters), whole)
    top, ranking = tree.depths[1], rank_communities(engine, tree.depths[1].labels)
    tracked = track(engine, blocks, ranking, earlier)
    tables = state_tables(
        engine, blocks, community=tracked.communities, flow=engine.map(_visits, flow)
    )
    facts: dict[str, Any] = {
        "codelength": tree.codelength,
        "one_module_codelength": one_module,
        "converged": found.converged,
        "n_blocks": len(blocks),
        "dynamics": vars(dynamics),
        **summary.describe_modules(engine, blocks, top),
    }
    if parameters.gains:
        facts |= summary.gains(engine, blocks, dynamics, top, -level.quality(top.labels))
    if parameters.multilevel:
        paths = tree.paths(tracked.numbers)
        tables = engine.map(_add_paths, tables, tree.depths[-1].labels, from_strings(paths))
        facts |= {"depth": max(path.count(":") for path in paths) + 1, "n_leaf_modules": len(paths)}
    return Outcome(
        ranking.summary() | facts | tracked.summary, {"communities": tables} | tracked.tables
    )


def _search(
    level: FlowLevel, blocks: Blocks, parameters: MapeqParameters, given: Labels | None
) -> Found[Labels]:
    """Each trial tunes the best of its starts."""
    engine, seed, names = level.spread.engine, parameters.seed, ["given"]
    is_quick = blocks.size > _LARGE_NETWORK and parameters.trials == 1
    if given is None:
        with progress.stage("modularity start"):
            given, is_fine = rough_partition(engine, blocks, seed)
        if is_quick and not is_fine:  # There are no modules to find within these.
            return _start("given", seed, level, given)._replace(converged=True)
        if len(blocks) == 1 or blocks.n_states <= _MOST_COPIES_ALONE * blocks.network.n_nodes:
            names.append("singletons")
        names += ["summed"] * (level.n_layers > 1)
    effort = Effort(3e-4, 2, 30) if level.thorough else Effort(1e-2, 1, 10)
    if is_quick:
        with progress.stage("first pass"):
            probe = partial(search.probe, seed=derive_seed(seed), effort=effort)
            (probed,) = _run_all(level, [probe], [given])
        if probed.converged:
            return probed
        given = probed.labels
    turns, per_trial = itertools.cycle(names), min(len(names), 2)
    jobs = [(t, next(turns)) for t in range(parameters.trials) for _ in range(per_trial)]
    starts = [partial(_start, name, derive_seed(seed, trial, name)) for trial, name in jobs]
    with progress.stage("starts"):
        found = _run_all(level, starts, [given] * len(starts))
    firsts = [max(found[k : k + per_trial], key=_quality) for k in range(0, len(found), per_trial)]
    trials = [partial(_tune, derive_seed(seed, trial), effort) for trial in range(len(firsts))]
    with progress.stage("trials"):
        return max(_run_all(level, trials, [first.labels for first in firsts]), key=_quality)


def _run_all(
    level: FlowLevel, searches: Sequence[Search], labels: Sequence[Labels]
) -> list[Found[Labels]]:
    """Run searches side by side if the network is one block, and in turn if it is many."""
    if len(level.spread) > 1:
        return [run(level, start) for run, start in zip(searches, labels, strict=True)]
    engine = level.spread.engine
    kept, _, reports = engine.step(
        _run_one, *level.for_tasks(len(searches)), Each(searches), engine.chain(labels)
    )
    return [found._replace(labels=engine.pick(kept, [i])) for i, found in enumerate(reports)]


def _run_one(
    shell: FlowLevel, part: Any, links: Any, homes: Longs, run: Search, labels: Longs
) -> Out:
    found = run(shell.in_task(part, links, homes), Parts([labels]))
    return Out(found.labels.handles[0], report=Found(found.quality, None, found.converged))


def _start(name: str, seed: int, level: FlowLevel, given: Labels) -> Found[Labels]:
    with progress.stage(name):
        return search.start(level, name, given, seed)


def _tune(seed: int, effort: Effort, level: FlowLevel, labels: Labels) -> Found[Labels]:
    return search.tune(level, Found(level.quality(labels), labels), seed, effort)


def _quality(found: Found[Labels]) -> float:
    return found.quality


def _grow(level: FlowLevel, labels: Labels, parameters: MapeqParameters) -> list[Labels]:
    if not parameters.multilevel:
        return [labels]
    engine = level.spread.engine
    grow = partial(hierarchy.grow_tree, seed=parameters.seed, trials=parameters.trials)
    table = level.gathered(grow, labels) or grow(level, labels)
    _, depth = engine.collect(np.shape, table)[0]
    return [engine.map(np.take, table, column, 1) for column in range(depth)]


def _place_flowless(block: Block, flow: Flow, labels: Longs) -> Array:
    """Put a state node without flow in its node's busiest module; the code does not mind."""
    is_idle = (flow.visits == 0) & (flow.sent == 0)
    if not is_idle.any():
        return labels
    nodes = np.repeat(np.arange(len(block.node_ptr) - 1), np.diff(block.node_ptr))
    busiest = np.lexsort((-flow.visits - flow.sent, nodes))[block.node_ptr[nodes]]
    return np.where(is_idle, labels[busiest], labels)


def _visits(flow: Flow) -> Floats:
    return flow.visits


def _add_paths(table: pa.Table, leaves: Longs, paths: pa.Array) -> pa.Table:
    return table.append_column("path", paths.take(from_numpy(leaves)).cast(pa.string()))
