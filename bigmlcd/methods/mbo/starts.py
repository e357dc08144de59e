"""The starts of the multilevel scheme. The first is enough for a large network of clear structure.

| Start | Begins with | Is tried |
|---|---|---|
| nodes | A label for each node | Always, but for an image |
| fine | The same, gathered into smaller cells | For an image or a small network |
| sharp | The same, at twice the resolution | If it finds a few weak, unequal communities |
| layers | A label for each state node, uncoupled | If the network is small or its layers disagree |
| spectral | The spectral scheme on the whole network | If a few weak communities gather no cells |
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bigmlcd import progress
from bigmlcd.blocks.ghosted import Block, Blocks
from bigmlcd.engine.core import Engine
from bigmlcd.engine.tasks import Each, Parts
from bigmlcd.kernels.arrays import Ints, Longs, join, offsets
from bigmlcd.kernels.randomness import derive_seed
from bigmlcd.methods.mbo import spectral, tuning
from bigmlcd.methods.mbo.explicit import labels_in_use
from bigmlcd.methods.mbo.levels import MboLevel, node_level, state_level
from bigmlcd.methods.mbo.multilevel import Multilevel
from bigmlcd.methods.mbo.parameters import FlowParameters, MpbtvParameters, image_graph, is_image
from bigmlcd.methods.mbo.solution import Solution, Spectrum, class_scores
from bigmlcd.methods.undirected import as_plain
from bigmlcd.metrics.model import Model
from bigmlcd.metrics.modularity import modularity_terms


def solve(
    engine: Engine,
    blocks: Blocks,
    model: Model,
    parameters: FlowParameters,
    classes: Parts[Longs] | None = None,
) -> Solution:
    network, starts = blocks.network, MboStarts(engine, blocks, model, parameters, classes)
    solutions = [starts.from_nodes("fine" if is_image(network) else "nodes")]
    if not is_image(network):
        is_small = blocks.size <= tuning.SMALL_SIZE
        if starts.can_part and (is_small or starts.share_parted > tuning.DISAGREEING_SHARE):
            solutions.append(starts.from_layers())
        n_found = _best(solutions).starts[0]["communities"]
        is_weak = starts.n_main_cells > tuning.CELLS_OF_A_CLEAR_COMMUNITY * n_found
        if is_small:
            solutions.append(starts.from_nodes("fine"))
        elif starts.is_uneven and starts.share_inside < tuning.CLEAR_SHARE_INSIDE and not is_weak:
            solutions.append(starts.from_nodes("sharp"))
        if (
            is_weak
            and network.n_nodes > tuning.MOST_CELLS
            and 1 < n_found <= 2 * tuning.SEARCHED_EIGENPAIRS
        ):
            solutions.append(starts.from_spectrum(n_found))
    best, rows = _best(solutions), [solution.starts[0] for solution in solutions]
    binds = starts.unlimited - best.modularity > tuning.BINDING_GAIN * abs(starts.unlimited)
    return best._replace(facts=best.facts | {"limit_binds": binds}, starts=rows)


@dataclass
class MboStarts:
    engine: Engine
    blocks: Blocks
    model: Model
    parameters: FlowParameters
    classes: Parts[Longs] | None = None
    #: In the last start from the nodes: how many of the first cells held half of the nodes, and
    #: the share of the state nodes that then left their node's community.
    n_main_cells: int = 0
    share_parted: float = 0.0
    #: Whether it found a few communities of unequal size.
    is_uneven: bool = False
    #: The highest share of the edges' weight that a start has put inside communities.
    share_inside: float = 0.0
    #: About the highest modularity that a start would have had with no limit on the communities.
    unlimited: float = -np.inf

    @property
    def can_part(self) -> bool:
        """Whether a node's state nodes can be in different communities."""
        return self.blocks.network.n_layers > 1 and not self.model.shared

    def from_nodes(self, name: str) -> Solution:
        flow, level = self._flow(name), node_level(self.engine, self.blocks, self.model)
        by_node = flow.run(level, tuning.FINENESS[name])
        del level
        self.is_uneven = flow.limit is None and _are_few_and_unequal(np.bincount(by_node))
        labels = tied = np.repeat(by_node, np.diff(self._node_ptr))
        if self.can_part:
            with progress.stage("parting the layers"):
                labels = flow.settle(replace(self._states, stalled_share=tuning.TIED_SHARE), tied)
        self.n_main_cells, self.share_parted = flow.n_main_cells, float(np.mean(labels != tied))
        return self._solution(flow, labels, flow.splits[0].spectrum)

    def from_layers(self) -> Solution:
        flow = self._flow("layers")
        labels = flow.run(self._states, layers_apart=True)
        return self._solution(flow, labels, flow.splits[0].spectrum)

    def from_spectrum(self, n_communities: int) -> Solution:
        """Let the spectral scheme seek about this many communities."""
        engine, network, flow = self.engine, self.blocks.network, self._flow("spectral")
        n_pairs = None if flow.limit else min(n_communities, tuning.SEARCHED_EIGENPAIRS)
        wanted = replace(self.parameters, eigenpairs=n_pairs, dt=None)
        blocks = spectral.cut_into_blocks(engine, network, wanted)
        blocks, model = as_plain(engine, blocks, wanted.positive_model(network, "dgfm3"))
        rough = spectral.solve(engine, blocks, model, wanted, is_rough=True)
        labels = join(engine.fetch(rough.labels), np.int32)
        if self.model.shared:
            by_node = labels[self._node_ptr[:-1].clip(max=len(labels) - 1)]
            by_node = flow.settle(node_level(engine, self.blocks, self.model), by_node)
            labels = np.repeat(by_node, np.diff(self._node_ptr))
        else:
            labels = flow.settle(self._states, labels)
        return self._solution(flow, labels, rough.spectrum)

    @cached_property
    def _node_ptr(self) -> Longs:
        return offsets(join(self.engine.collect(_count_copies, self.blocks.parts), np.int64))

    @cached_property
    def _states(self) -> MboLevel:
        return state_level(self.engine, self.blocks, self.model, self._node_ptr[self.blocks.bounds])

    def _flow(self, name: str) -> Multilevel:
        parameters, graph = self.parameters, image_graph(self.blocks.network)
        image_limit = None if graph in (None, "perceptual") else tuning.IMAGE_SEGMENTS
        return Multilevel(
            name,
            is_balanced=isinstance(parameters, MpbtvParameters),
            limit=parameters.communities or image_limit,
            trials=parameters.trials,
            dt=parameters.dt,
            seed=derive_seed(parameters.seed, name),
        )

    def _solution(self, flow: Multilevel, labels: Ints, spectrum: Spectrum) -> Solution:
        engine, n_found = self.engine, len(labels_in_use(labels))
        by_block = Each(np.split(labels, self._node_ptr[self.blocks.bounds[1:-1]]))
        parts = engine.map(np.array, by_block, np.int64)
        with progress.stage("scoring"):
            sums = modularity_terms(engine, self.blocks, self.model, parts)
        score = sums.modularity(total := math.fsum(self.model.totals))
        self.share_inside = max(self.share_inside, sums.edges / (total or 1.0))
        row: dict[str, Any] = {
            "communities": n_found,
            "eigenpairs": spectrum.n_used,
            "steps": flow.n_sweeps,
            "modularity": score,
            "start": flow.name,
        }
        if self.classes is not None:
            row |= class_scores(engine, parts, self.classes)
        summary = {
            "scheme": "multilevel",
            "converged": all(split.n_steps < tuning.MOST_STEPS for split in flow.splits),
            "n_steps": flow.n_sweeps,
            "multilevel": {
                "start": flow.name,
                "level_sizes": flow.sizes,
                "n_splits": len(flow.splits),
            },
        }
        self.unlimited = max(self.unlimited, score + flow.forgone)
        return Solution(parts, score, flow.limit or n_found, spectrum, summary, [row])


def _best(solutions: list[Solution]) -> Solution:
    return max(solutions, key=lambda solution: round(solution.modularity, tuning.SCORE_DIGITS))


def _are_few_and_unequal(sizes: Longs) -> bool:
    large = sizes[sizes > tuning.LARGE_COMMUNITY_SHARE * sizes.sum()]
    return bool(2 * large.sum() > sizes.sum() and large.max() > tuning.UNEQUAL_SIZES * large.min())


def _count_copies(block: Block) -> Longs:
    return np.diff(block.node_ptr)
