"""Each model's planted partition or cover."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from bigmlcd.engine.core import Engine
from bigmlcd.engine.spill import size_of
from bigmlcd.engine.tasks import Each
from bigmlcd.errors import InputError
from bigmlcd.kernels.arrays import Longs
from bigmlcd.kernels.randomness import derive_seed
from bigmlcd.store.arrow import from_numpy
from bigmlcd.synthetic.copying import Process, make_process, sample_labels
from bigmlcd.synthetic.custom import custom_structure
from bigmlcd.synthetic.dependencies import named_structure
from bigmlcd.synthetic.layout import (
    PlantedLayout,
    PlantedMembers,
    Runs,
    ranges,
    shuffled_layout,
    sorted_layout,
)
from bigmlcd.synthetic.nulls import BACKGROUND, sample_nulls
from bigmlcd.synthetic.options import Parameters

STATES_IN_A_TASK = 2**20
STATE_BYTES = 80


class Planting(NamedTuple):
    layout: PlantedLayout
    #: The communities, layer by layer. They may overlap, and leave state nodes out.
    truth: Runs
    layer_names: pa.Array
    #: None when the labels are the names.
    community_names: pa.Array | None = None


def copied(engine: Engine, p: Parameters) -> Planting:
    dependency, times, eras = (
        custom_structure(engine, p) if p.model == "custom" else named_structure(p)
    )
    n_layers = len(times)
    working = min(p.n_nodes * n_layers, STATES_IN_A_TASK) * STATE_BYTES + size_of(dependency)
    engine.reserve(working + n_layers * 40 * (p.communities + p.updates))
    process = make_process(dependency, sample_nulls(p, times, eras), times, p.updates, p.seed)
    starts = range(0, p.n_nodes, max(STATES_IN_A_TASK // n_layers, 1))
    stops = [*starts[1:], p.n_nodes]
    task = partial(_copied_members, n_layers - p.noise_layers)
    layout = sorted_layout(engine, engine.map(task, process, Each(starts), Each(stops)))
    return Planting(layout, layout.runs.take(layout.runs.labels != BACKGROUND), _numbers(n_layers))


def _copied_members(n_planted: int, process: Process, start: int, stop: int) -> PlantedMembers:
    labels = sample_labels(process, start, stop)
    labels[:, n_planted:] = BACKGROUND
    nodes = np.repeat(np.arange(start, stop, dtype=np.int32), labels.shape[1])
    layers = np.tile(np.arange(labels.shape[1], dtype=np.int32), stop - start)
    return PlantedMembers(from_numpy(nodes), layers, labels.ravel())


def embedded(engine: Engine, p: Parameters) -> Planting:
    """Communities in a row, each sharing nodes with the next, in windows that cross the layers."""
    stride = p.community_size - p.shared_nodes
    if stride < 1:
        raise InputError(f"--shared-nodes must be below --community-size ({p.community_size}).")
    if (needed := stride * p.communities + p.shared_nodes) > p.n_nodes:
        raise InputError(
            f"{p.communities:,} --communities of --community-size {p.community_size:,} need "
            f"{needed:,} nodes. Raise --n-nodes, or lower one of them."
        )
    labels = np.arange(p.communities)
    first_layers = labels * (p.n_layers - p.community_layers) // max(p.communities - 1, 1)
    layers = ranges(first_layers, np.full(p.communities, p.community_layers))
    labels = np.repeat(labels, p.community_layers)
    starts = layers * p.n_nodes + labels * stride
    truth = Runs(starts, starts + p.community_size, layers, labels).take(np.argsort(starts))
    seeds = np.full(p.n_layers, derive_seed(p.seed, "order"))
    runs = _equal_runs(p.n_nodes, p.n_layers, 1)
    return Planting(shuffled_layout(engine, runs, p.n_nodes, seeds), truth, _numbers(p.n_layers))


def modes(engine: Engine, p: Parameters) -> Planting:
    """Independent partitions into equal communities. The layout has one layer for each mode."""
    if 2 * p.communities > p.n_nodes:
        raise InputError(f"--communities can be at most half of --n-nodes ({p.n_nodes}).")
    runs, copies = _equal_runs(p.n_nodes, p.modes, p.communities), p.n_layers // p.modes
    truth = runs.take(np.repeat(np.arange(len(runs.starts)), copies))
    truth = truth._replace(layers=truth.layers * copies + np.arange(len(truth.starts)) % copies)
    truth = truth.take(np.argsort(truth.layers, kind="stable"))
    seeds: Longs = np.array([derive_seed(p.seed, "order", mode) for mode in range(p.modes)])
    return Planting(shuffled_layout(engine, runs, p.n_nodes, seeds), truth, _numbers(p.n_layers))


def _equal_runs(n_nodes: int, n_layers: int, n_runs: int) -> Runs:
    cuts, labels = (
        np.arange(n_layers * n_runs + 1) * n_nodes // n_runs,
        np.arange(n_layers * n_runs),
    )
    return Runs(cuts[:-1], cuts[1:], labels // n_runs, labels)


def _numbers(count: int) -> pa.Array:
    return from_numpy(np.arange(count))
