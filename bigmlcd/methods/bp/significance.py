"""Test whether communities are real: hide some edges, find them again, and look where those fall.

If a layer is random but for its degrees, the hidden edges pair their ends at random whatever the
others do. So no coupling and no search, however confident, can put more of them inside
communities than chance does.
"""

import dataclasses
import math
from functools import partial
from typing import NamedTuple

import numpy as np

from bigmlcd import progress
from bigmlcd.blocks.ghosted import Block, Blocks
from bigmlcd.engine.halo import with_ghosts
from bigmlcd.engine.tasks import Out, Parts
from bigmlcd.kernels.arrays import Csr, Floats, Ints, Longs, offsets, sum_by_key
from bigmlcd.kernels.randomness import derive_seed, uniforms
from bigmlcd.methods.bp.runs import propagate
from bigmlcd.methods.bp.scan import TRIVIAL, Attempt, most_likely
from bigmlcd.methods.bp.starts import Starts
from bigmlcd.methods.bp.wiring import Wired, wire
from bigmlcd.metrics.modularity import modularity, send_boundary

# A normal variable exceeds these 1 and 5 times in 100. The mean of many draws varies at most as
# one draw does, and in practice far less, so it gets the lower bar.
_CRITICAL_Z, _CRITICAL_MEAN_Z, _MANY_DRAWS = 2.326, 1.645, 5

# A small network hides more, and takes the mean of several draws.
_LEAST_SHARE, _MOST_SHARE, _ENOUGH_EDGES = 0.1, 0.3, 200
_MOST_DRAWS = 10
# With this many, a trace of the structure shows, and eigenvectors cost more than the sweeps.
_PLENTY_OF_EDGES = 2**22
# In mean weights. One heavy edge must not decide the test.
_HEAVIEST = 10.0


class Verdict(NamedTuple):
    significant: bool
    #: By how many standard deviations the hidden weight inside communities beats chance.
    z_score: float | None


class _Hidden(NamedTuple):
    """Arcs, with a number for each ordered pair of nodes that is the same in every layer."""

    rows: Ints
    columns: Ints
    layers: Ints
    weights: Floats
    pairs: Longs


def judge(wired: Wired, blocks: Blocks, attempt: Attempt, seed: int) -> Verdict:
    if attempt.phase == TRIVIAL:
        return Verdict(False, None)
    n_edges = max(blocks.network.n_edges, 1)
    share = min(max(_ENOUGH_EDGES / n_edges, _LEAST_SHARE), _MOST_SHARE)
    n_draws = min(math.ceil(5 * _ENOUGH_EDGES / (share * n_edges)), _MOST_DRAWS)
    with progress.stage("significance"):
        scores = [
            _draw(wired, blocks, attempt, share, derive_seed(seed, "hidden", draw))
            for draw in range(n_draws)
        ]
    z = math.fsum(scores) / n_draws
    return Verdict(z > (_CRITICAL_MEAN_Z if n_draws >= _MANY_DRAWS else _CRITICAL_Z), z)


def _draw(wired: Wired, blocks: Blocks, attempt: Attempt, share: float, seed: int) -> float:
    engine, q, n_layers = wired.engine, attempt.q, len(wired.model.gamma)
    keys = engine.step(_send_keys, blocks.parts).mail
    split = (blocks.parts, keys, blocks.network.n_nodes, n_layers, share, seed)
    hidden = engine.map(_hidden, *split, wired.census.unit)
    parts, _, totals = engine.step(_shown, *split)
    shown = dataclasses.replace(blocks, parts=parts)
    del keys, split
    model = wired.model._replace(totals=np.sum(totals, axis=0))
    rest = wire(engine, shown, model)
    beta = attempt.beta * rest.census.critical_beta(q) / wired.census.critical_beta(q)
    starts = Starts(engine, shown, model, q, seed)
    start = attempt.start if blocks.network.n_edges < _PLENTY_OF_EDGES else "random"
    run, marginals = propagate(rest, q, beta, starts.make(start, q, 0))
    labels = engine.step(most_likely, marginals).kept
    del rest, marginals
    if not run.converged or run.n_distinct == 1:
        # Weak structure may not survive the loss of edges. Any guess makes a valid test.
        kind = "spectral" if attempt.start == "random" else attempt.start
        spectral = engine.step(most_likely, starts.make(kind, q, 0)).kept
        labels = max(labels, spectral, key=partial(modularity, engine, shown, model))
    return _compare(wired, hidden, labels, q)


def _compare(wired: Wired, hidden: Parts[_Hidden], labels: Parts[Ints], q: int) -> float:
    engine, n_layers = wired.engine, len(wired.model.gamma)
    boundary = engine.step(send_boundary, wired.blocks, labels).mail
    reports = engine.collect(_tally, hidden, labels, boundary, n_layers, q)
    inside, volumes, squares = (np.sum(column, axis=0) for column in zip(*reports, strict=True))
    totals = volumes.sum(axis=1)
    # The chance that two different ends of a layer's hidden edges are in one community.
    pairs = np.square(totals) - squares
    chance = (np.square(volumes).sum(axis=1) - squares) / np.where(pairs > 0, pairs, 1)
    deviations = np.sqrt(np.maximum(chance * (1 - chance), 0))
    variance = math.fsum(engine.collect(_variance, hidden, deviations))
    excess = float(inside - (chance * totals).sum()) / 2
    return excess / math.sqrt(variance) if variance > 1e-9 else 0.0


def _send_keys(block: Block) -> Out:
    return send_boundary(block, block.keys)


def _choose(
    block: Block, ghosts: dict[int, Longs], n_nodes: int, n_layers: int, share: float, seed: int
) -> tuple[Ints, Longs, Longs]:
    """Return the arcs' rows, the hidden arcs and their pairs. A pair is hidden in every layer."""
    nodes, rows = with_ghosts(block.keys, ghosts) // n_layers, block.arcs.row_of_entries()
    ends = nodes[rows], nodes[block.arcs.indices]
    pairs = np.minimum(*ends) * n_nodes + np.maximum(*ends)
    chosen = np.flatnonzero((uniforms(seed, pairs) < share) & (ends[0] != ends[1]))
    return rows, chosen, ends[0][chosen] * n_nodes + ends[1][chosen]


def _hidden(
    block: Block,
    ghosts: dict[int, Longs],
    n_nodes: int,
    n_layers: int,
    share: float,
    seed: int,
    unit: float,
) -> _Hidden:
    rows, chosen, pairs = _choose(block, ghosts, n_nodes, n_layers, share, seed)
    weights = np.minimum(block.arcs.full_weights()[chosen] / np.float64(unit), _HEAVIEST)
    rows = rows[chosen]
    return _Hidden(rows, block.arcs.indices[chosen], block.layers[rows], weights, pairs)


def _shown(
    block: Block, ghosts: dict[int, Longs], n_nodes: int, n_layers: int, share: float, seed: int
) -> Out:
    rows, chosen, _ = _choose(block, ghosts, n_nodes, n_layers, share, seed)
    rows, columns = np.delete(rows, chosen), np.delete(block.arcs.indices, chosen)
    weights, n_own = block.arcs.weights, len(block.keys)
    weights = np.delete(weights, chosen) if len(weights) else weights
    arcs = Csr(offsets(np.bincount(rows, minlength=n_own)), columns, weights)
    loops_twice = arcs.full_weights() * (1 + (rows == columns))
    strength = np.bincount(rows, loops_twice, n_own).astype(np.float64)
    shown = block._replace(arcs=arcs, strength=strength, strength_in=strength)
    return Out(shown, report=np.bincount(block.layers, strength, n_layers).astype(np.float64))


def _tally(
    hidden: _Hidden, own: Ints, boundary: dict[int, Ints], n_layers: int, q: int
) -> tuple[float, Floats, Floats]:
    labels, weights = with_ghosts(own, boundary), hidden.weights
    inside = float(weights[labels[hidden.rows] == labels[hidden.columns]].sum())
    cells = hidden.layers.astype(np.int64) * q + labels[hidden.rows]
    volumes = np.bincount(cells, weights, n_layers * q).reshape(n_layers, q)
    squares = np.bincount(hidden.layers, np.square(weights), n_layers)
    return inside, volumes.astype(np.float64), squares.astype(np.float64)


def _variance(hidden: _Hidden, deviations: Floats) -> float:
    """A pair's edges in several layers may be one fact repeated, so their deviations add up."""
    _, sums = sum_by_key(hidden.pairs, hidden.weights * deviations[hidden.layers])
    return float(np.square(sums).sum()) / 2
