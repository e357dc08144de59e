"""The MBO scheme: U ← one-hot of the row-wise argmax of Φ exp(Δt Λ) ΦᵀU, until nothing changes.

One step advances every start. The driver holds only each start's small matrix UᵀΦ exp(Δt Λ), its
*weights*, from which its labels follow.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bigmlcd.engine.arrays import Array, Floats
from bigmlcd.engine.core import Engine
from bigmlcd.engine.halo import with_ghosts
from bigmlcd.engine.tasks import Out, Parts
from bigmlcd.linalg.lanes import WIDTH
from bigmlcd.methods.mbo import kernels
from bigmlcd.metrics.coupling import coupling_arcs, coupling_strength
from bigmlcd.metrics.model import Model
from bigmlcd.store.blocks import Block, Blocks

MAX_STEPS = 300
LABEL = np.dtype(np.uint16)
#: How many starts are scored in one pass over the arcs.
SCORED_TOGETHER = 32

# Every start sees this much of the eigenvectors while it is in the second-level cache.
_CHUNK_BYTES = 2**18


class Setting(NamedTuple):
    communities: int
    eigenpairs: int


class Start(NamedTuple):
    setting: Setting
    seed: int


class Run(NamedTuple):
    """Where a start ended."""

    setting: Setting
    weights: Floats
    n_steps: int
    converged: bool
    modularity: float


@dataclass(frozen=True)
class Scheme:
    engine: Engine
    blocks: Blocks
    model: Model
    tiles: Parts[Floats]
    eigenvalues: Floats
    dt: float | None

    def time_step(self, setting: Setting) -> float:
        """Without a given step, let the last eigenvector decay by 1 / e beside the first."""
        spread = self.eigenvalues[0] - self.eigenvalues[setting.eigenpairs - 1]
        is_resolved = spread > 1e-9 * abs(self.eigenvalues).max()
        return self.dt or (float(1 / spread) if is_resolved else 1.0)

    def run(self, starts: Sequence[Start]) -> list[Run]:
        decays = [
            np.exp(self.time_step(s) * (self.eigenvalues[: s.eigenpairs] - self.eigenvalues[0]))
            for s, _ in starts
        ]
        labels, _, reports = self.engine.step(_draw, self.blocks.parts, self.tiles, starts)
        sums = [np.sum(parts, axis=0) for parts in zip(*reports, strict=True)]
        weights, n_steps = list(sums), np.zeros(len(starts), int)
        active, rows = list(range(len(starts))), np.arange(len(starts))
        while active and n_steps.max() < MAX_STEPS:
            for start in active:
                weights[start] = sums[start] * decays[start]
            labels, _, reports = self.engine.step(
                _advance, self.tiles, labels, rows, [weights[start] for start in active]
            )
            for shifts, _ in reports:
                for start, shift in zip(active, shifts, strict=True):
                    sums[start] = sums[start] + shift
            n_steps[active] += 1
            rows = np.flatnonzero(np.sum([moves for _, moves in reports], axis=0))
            active = [active[row] for row in rows]
        del labels
        scores = self._score(weights)
        return [
            Run(start.setting, weights[i], int(n_steps[i]), i not in active, scores[i])
            for i, start in enumerate(starts)
        ]

    def labels(self, run: Run) -> Parts[Array]:
        return self.engine.map(_labels_of, self.blocks.parts, self.tiles, run.weights)

    def _score(self, weights: list[Floats]) -> list[float]:
        engine, parts, scores = self.engine, self.blocks.parts, []
        for first in range(0, len(weights), SCORED_TOGETHER):
            batch = weights[first : first + SCORED_TOGETHER]
            labels, mail, _ = engine.step(_publish, parts, self.tiles, batch)
            tallies = engine.collect(_tally, parts, labels, mail, self.model, max(map(len, batch)))
            inside, volumes, total = (np.sum(x, axis=0) for x in zip(*tallies, strict=True))
            expected = (self.model.null_factors[:, None] * np.square(volumes).sum(axis=2)).sum(0)
            scores += ((inside - expected) / (total or 1.0)).tolist()
        return scores


def make_tiles(vectors: Floats) -> Floats:
    n_rows, n_pairs = vectors.shape
    padded = np.pad(vectors, ((0, -n_rows % WIDTH), (0, 0)))
    return np.ascontiguousarray(padded.reshape(-1, WIDTH, n_pairs).transpose(0, 2, 1))


def _chunks(tiles: Floats) -> Iterator[tuple[Floats, slice]]:
    size = max(1, _CHUNK_BYTES // (tiles.shape[1] * WIDTH * tiles.itemsize))
    for first in range(0, len(tiles), size):
        yield tiles[first : first + size], slice(first * WIDTH, (first + size) * WIDTH)


def _draw(block: Block, tiles: Floats, starts: Sequence[Start]) -> Out:
    labels = np.empty((len(starts), len(block.keys)), LABEL)
    sums = [np.zeros(start.setting) for start in starts]
    for own, start in zip(labels, starts, strict=True):
        kernels.draw_labels(block.keys, start.seed, start.setting.communities, own)
    for chunk, rows in _chunks(tiles):
        for own, total in zip(labels, sums, strict=True):
            kernels.project(chunk, own[rows], total)
    return Out(labels, report=sums)


def _advance(tiles: Floats, labels: Array, active: Array, weights: list[Floats]) -> Out:
    labels = labels[active]
    return Out(labels, report=_threshold(tiles, labels, weights))


def _threshold(tiles: Floats, labels: Array, weights: list[Floats]) -> tuple[list[Floats], Array]:
    shifts, moves = [np.zeros(w.shape) for w in weights], np.zeros(len(weights), np.int64)
    winners = np.empty(WIDTH)
    for chunk, rows in _chunks(tiles):
        for i, (own, shift) in enumerate(zip(weights, shifts, strict=True)):
            moves[i] += kernels.threshold(chunk, own, labels[i, rows], shift, winners)
    return shifts, moves


def _labels_of(block: Block, tiles: Floats, weights: Floats) -> Array:
    return _columns(block, tiles, [weights])[:, 0].astype(np.int64)


def _columns(block: Block, tiles: Floats, weights: list[Floats]) -> Array:
    labels = np.zeros((len(weights), len(block.keys)), LABEL)
    _threshold(tiles, labels, weights)
    return np.ascontiguousarray(labels.T)


def _publish(block: Block, tiles: Floats, weights: list[Floats]) -> Out:
    labels = _columns(block, tiles, weights)
    return Out(labels, block.halo.outbox(labels))


def _tally(
    block: Block, own: Array, inbox: dict[int, Array], model: Model, n_communities: int
) -> tuple[Floats, Floats, float]:
    """Return each start's weight inside communities and its volumes, and the total strength."""
    labels, n_starts = with_ghosts(own, inbox), own.shape[1]
    # The strengths count a self-loop twice, and the arcs once.
    held = block.arcs.weights.sum() if len(block.arcs.weights) else len(block.arcs.indices)
    inside = np.full(n_starts, block.strength.sum() - held)
    for arcs in (block.arcs, *coupling_arcs(block, model)):
        kernels.add_weight_inside(arcs, labels, inside)
    if model.categorical:
        seen = np.zeros(n_communities, np.int64)
        kernels.add_copies_together(block.node_ptr, labels, model.categorical, seen, inside)
    volumes = np.zeros((len(model.gamma), n_starts, n_communities))
    kernels.add_volumes(block.layers, block.strength, labels, volumes)
    return inside, volumes, float(block.strength.sum() + coupling_strength(block, model).sum())
