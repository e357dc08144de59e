"""Networks for tests, and oracles that share no code with the package."""

import json
import subprocess
import sys
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
from hypothesis import strategies as st


def run_cli(*arguments, cwd=None, env=None):
    command = [sys.executable, "-m", "bigmlcd", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, cwd=cwd, env=env, timeout=600)


class Peaks(NamedTuple):
    """In bytes. `planned_scratch` is the most that the job told the engine to expect."""

    memory: int
    scratch: int
    planned_scratch: int
    #: The result's summary, if the function returned a result.
    summary: dict | None


# Scratch files go only between steps, so their peak is at the end of one.
_MEASURE_PEAKS = """
import json, pathlib, sys
import bigmlcd
from bigmlcd.engine.core import Engine
from bigmlcd.engine.plan import peak_memory

function, arguments, options = json.loads(sys.argv[1])
run, check, used, planned = Engine.run_step, Engine.check_scratch, [0], [0]

def measuring(engine, *arguments, **options):
    step = run(engine, *arguments, **options)
    used.append(sum(file.stat().st_size for file in engine._spill_folder.glob("*")))
    planned.append(engine.held_bytes)
    return step

def planning(engine, n_bytes):
    planned.append(int(n_bytes))
    check(engine, n_bytes)

Engine.run_step, Engine.check_scratch = measuring, planning
result = getattr(bigmlcd, function)(*arguments, **options)
print(json.dumps([peak_memory(), max(used), max(planned), getattr(result, "summary", None)]))
"""


def measure_peaks(function, *arguments, **options):
    """Call `bigmlcd.<function>` in a new process, and return its peaks of memory and scratch.

    Give it paths and a `memory`. Compiling is no part of the plan, so run a small job first.
    """
    job = json.dumps([function, arguments, options], default=str)
    run = subprocess.run(
        [sys.executable, "-c", _MEASURE_PEAKS, job], capture_output=True, text=True, timeout=600
    )
    assert run.returncode == 0, run.stderr
    return Peaks(*json.loads(run.stdout))


def stream_everything(patch, coarse_graphs=True):
    """Make `leiden` and `mapeq` move in rounds across blocks, as they do in a large network."""
    patch.setattr("bigmlcd.methods.multilevel.limits.SMALL_NETWORK", 0)
    patch.setattr("bigmlcd.methods.mapeq.limits.THOROUGH_NETWORK", 0)
    if coarse_graphs:
        patch.setattr("bigmlcd.methods.multilevel.limits.SMALL_COARSE_GRAPH", 0)


def scatter(n_rows, n_labels):
    """Return arbitrary labels, numbered from 0 without gaps."""
    labels = (np.arange(n_rows) * 2654435761 >> 7) % n_labels
    return np.unique(labels, return_inverse=True)[1].astype(np.int32)


def planted(n_nodes=120, n_layers=3, n_groups=4, degree=8, mixing=0.2, seed=0):
    """Return an edge table and each node's group, which is the same in every layer."""
    random = np.random.default_rng(seed)
    size = n_layers * n_nodes * degree // 2
    source, target = random.integers(0, n_nodes, (2, size))
    inside = (target - target % n_groups + source % n_groups) % n_nodes
    target = np.where(random.random(size) < mixing, target, inside)
    edges = pd.DataFrame(
        {
            "layer": random.integers(0, n_layers, size),
            "source": np.minimum(source, target),
            "target": np.maximum(source, target),
        }
    )
    edges = edges[edges.source != edges.target].drop_duplicates().reset_index(drop=True)
    return edges, pd.DataFrame({"node": range(n_nodes), "community": np.arange(n_nodes) % n_groups})


@dataclass
class Case:
    """A small network with the options for reading it, and a model for it."""

    edges: pd.DataFrame
    reading: dict = field(default_factory=dict)
    model: dict = field(default_factory=dict)


@st.composite
def cases(draw, max_layers=9):
    """Weights, direction, self-loops, repeats, inter-layer edges, every coupling, and shards."""
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    n_nodes, n_layers = draw(st.integers(2, 12)), draw(st.integers(1, max_layers))
    size = draw(st.integers(1, 20)) * n_layers
    edges = pd.DataFrame({end: random.integers(0, n_nodes, size) for end in ("source", "target")})
    edges["layer"] = random.permutation(size) % n_layers
    if draw(st.booleans()):
        edges["weight"] = random.uniform(0.1, 3, size)
    model = {
        "gamma": random.uniform(0.2, 2, n_layers).tolist(),
        "omega": draw(st.sampled_from([1.0, 0.0, 0.3, 4.0])),
        "presence": draw(st.sampled_from(["active", "all"])),
    }
    coupling = draw(st.sampled_from(["categorical", "ordinal", "matrix", "explicit"]))
    if coupling == "explicit":
        edges["target_layer"] = np.where(
            random.random(size) < 0.3, random.integers(0, n_layers, size), edges.layer
        )
    elif coupling == "matrix":
        model["coupling"] = random.random((n_layers,) * 2) * random.integers(0, 2, (n_layers,) * 2)
    else:
        model["coupling"] = coupling
    reading = {"directed": draw(st.booleans())}
    if draw(st.booleans()):
        reading["shard_size"] = size // 2 + 1
    return Case(edges, reading, model)


@dataclass
class Dense:
    """The supra-matrices of a network, straight from the definitions."""

    states: list
    adjacency: np.ndarray
    null: np.ndarray
    coupling: np.ndarray

    def labels(self, table):
        community = table.set_index(["node", "layer"]).community
        assert len(community) == len(self.states)
        return community[self.states].to_numpy()

    def modularity(self, labels):
        total = self.adjacency.sum() + self.coupling.sum()
        same = labels[:, None] == labels[None, :]
        return (self.adjacency - self.null + self.coupling)[same].sum() / total if total else 0.0


def dense(edges, directed=False, gamma=1.0, omega=1.0, coupling=None, presence="active", **_):
    edges = edges.assign(
        weight=edges.get("weight", 1.0), target_layer=edges.get("target_layer", edges.layer)
    )
    layers = sorted({*edges.layer, *edges.target_layer})
    ends = [*zip(edges.source, edges.layer, strict=True)]
    others = [*zip(edges.target, edges.target_layer, strict=True)]
    states = sorted({*ends, *others})
    if presence == "all":
        states = [(node, layer) for node in sorted({n for n, _ in states}) for layer in layers]
    place = {state: i for i, state in enumerate(states)}
    weights = np.zeros((len(states),) * 2)
    np.add.at(weights, ([place[s] for s in ends], [place[s] for s in others]), edges.weight)
    weights = weights if directed else weights + weights.T

    node = np.array([node for node, _ in states])
    layer = np.array([layers.index(layer) for _, layer in states])
    same_layer = layer[:, None] == layer[None, :]
    adjacency, between = weights * same_layer, weights * ~same_layer
    null = np.zeros_like(weights)
    for number, resolution in enumerate(np.broadcast_to(gamma, len(layers))):
        part = adjacency * (layer == number)
        if part.any():
            null += resolution * np.outer(part.sum(1), part.sum(0)) / part.sum()
    if not between.any():
        steps = abs(np.subtract.outer(range(len(layers)), range(len(layers))))
        if coupling is None or isinstance(coupling, str):
            coupling = steps == 1 if coupling == "ordinal" else steps > 0
        between = coupling[np.ix_(layer, layer)] * (node[:, None] == node[None, :]) * ~same_layer
    return Dense(states, adjacency, null, omega * between)
