"""The MBO scheme: U ← one-hot of the row-wise argmax of Φ exp(Δt Λ) ΦᵀU, until nothing changes.

One step advances every start. The driver holds only each start's small matrix UᵀΦ, from which its
next labels follow.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bigmlcd.blocks.ghosted import Blocks
from bigmlcd.engine.core import Engine
from bigmlcd.engine.tasks import Parts
from bigmlcd.kernels.arrays import Array, Floats
from bigmlcd.methods.mbo import tiles as tiled
from bigmlcd.methods.mbo.kernels import Thresholding
from bigmlcd.methods.mbo.scoring import score_rules
from bigmlcd.methods.mbo.tuning import MOST_STEPS, RESTLESS_SHARE
from bigmlcd.metrics.model import Model


class Setting(NamedTuple):
    communities: int
    eigenpairs: int


class Start(NamedTuple):
    setting: Setting
    seed: int


class MboRun(NamedTuple):
    """Where a start ended."""

    setting: Setting
    rule: Thresholding
    n_steps: int
    converged: bool
    modularity: float


def time_step(eigenvalues: Floats) -> float:
    """Let the last eigenvector decay by 1 / e beside the first, unless their values are equal."""
    spread, size = float(eigenvalues[0] - eigenvalues[-1]), float(abs(eigenvalues).max())
    return 1 / (spread if spread > 1e-9 * size else size or 1.0)


@dataclass(frozen=True)
class Scheme:
    engine: Engine
    blocks: Blocks
    model: Model
    tiles: Parts[tiled.Tiles]
    eigenvalues: Floats
    dt: float | None

    def time_step(self, setting: Setting) -> float:
        return self.dt or time_step(self.eigenvalues[: setting.eigenpairs])

    def run(self, starts: Sequence[Start]) -> list[MboRun]:
        state, _, reports = self.engine.step(tiled.draw, self.blocks.parts, self.tiles, starts)
        flows = [
            _Flow(np.sum(sums, axis=0), self._decay(start.setting))
            for start, sums in zip(starts, zip(*reports, strict=True), strict=True)
        ]
        active, moving = flows, np.arange(len(flows))
        while active and active[0].n_steps < MOST_STEPS:
            rules = [flow.next_rule() for flow in active]
            state, _, reports = self.engine.step(tiled.advance, self.tiles, state, moving, rules)
            for shifts, _ in reports:
                for flow, shift in zip(active, shifts, strict=True):
                    flow.sums[: len(shift)] += shift
            n_moves = np.sum([moves for _, moves in reports], axis=0)
            moving = np.flatnonzero(n_moves > RESTLESS_SHARE * self.blocks.n_states)
            active = [active[place] for place in moving]
        del state
        rules = [flow.rule for flow in flows]
        scores = score_rules(self.engine, self.blocks, self.model, self.tiles, rules)
        return [
            MboRun(start.setting, flow.rule, flow.n_steps, flow not in active, score)
            for start, flow, score in zip(starts, flows, scores, strict=True)
        ]

    def labels(self, run: MboRun) -> Parts[Array]:
        return self.engine.map(_labels_of, self.tiles, run.rule)

    def _decay(self, setting: Setting) -> Floats:
        """Return exp(Δt Λ) over its largest entry, which changes no argmax and cannot overflow."""
        gaps: Floats = self.eigenvalues[: setting.eigenpairs] - self.eigenvalues[0]
        return np.exp(self.time_step(setting) * gaps)


class _Flow:
    """One start: UᵀΦ, with the sizes of the communities as a last column."""

    rule: Thresholding

    def __init__(self, sums: Floats, decay: Floats) -> None:
        self.sums, self._decay, self.n_steps = sums, decay, 0
        self._weights, self._drift = sums[:, :-1] * decay, 0.0

    def next_rule(self) -> Thresholding:
        is_rival = self.sums[:, -1] > 0
        self.sums[~is_rival] = 0
        # Empty communities all score 0: the first can win a row, and the second leaves it no lead.
        is_rival[np.flatnonzero(~is_rival)[:2]] = True
        weights = self.sums[:, :-1] * self._decay
        self._drift += 2 * float(np.sqrt(np.square(weights - self._weights).sum(axis=1).max()))
        self._weights, self.n_steps = weights, self.n_steps + 1
        self.rule = Thresholding(np.flatnonzero(is_rival), weights[is_rival], self._drift)
        return self.rule


def _labels_of(tiles: tiled.Tiles, rule: Thresholding) -> Array:
    return tiled.apply_rules(tiles, [rule]).ravel().astype(np.int64)
