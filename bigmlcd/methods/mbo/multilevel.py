"""The multilevel scheme: gather rows into cells, divide the cells, and go back to the rows."""

from dataclasses import dataclass, field, replace

import numpy as np

from bigmlcd import progress
from bigmlcd.kernels.arrays import Ints
from bigmlcd.kernels.randomness import derive_seed
from bigmlcd.linalg.blas import one_blas_thread
from bigmlcd.methods.mbo import explicit, tuning
from bigmlcd.methods.mbo.explicit import renumbered
from bigmlcd.methods.mbo.levels import MboLevel, contract, densify, row_volumes
from bigmlcd.methods.mbo.splitting import Split, Splitter


@dataclass
class Multilevel:
    """One start, with a record of what it did."""

    name: str
    is_balanced: bool
    #: The most communities.
    limit: int | None
    trials: int
    dt: float | None
    seed: int
    #: The rows of each level, from the finest to the one that was split.
    sizes: list[int] = field(default_factory=list)
    splits: list[Split] = field(default_factory=list)
    n_sweeps: int = 0
    #: About how much higher the modularity would be without the limit.
    forgone: float = 0.0
    #: How many of the first cells hold half of the rows.
    n_main_cells: int = 0

    def run(self, level: MboLevel, fineness: float = 1.0, layers_apart: bool = False) -> Ints:
        """Return a label for each row.

        Cells gather at `fineness` times the resolution γ. If that is above 1, rows that are few
        enough are the cells themselves.
        """
        cells = np.arange(level.n_rows, dtype=np.int32)
        if fineness == 1 or level.n_rows > tuning.MOST_CELLS:
            finer = replace(level, model=level.model._replace(gamma=fineness * level.model.gamma))
            if fineness == 1 and level.n_rows > tuning.MANY_ROWS:
                finer = replace(finer, tie_share=tuning.WIDE_TIE_SHARE)
            with progress.stage("gathering cells"):
                cells = renumbered(self.settle(finer, cells, layers_apart))
        if not self.sizes:
            held = np.cumsum(np.sort(np.bincount(cells))[::-1])
            self.n_main_cells = int(np.searchsorted(held, level.n_rows / 2))
        self.sizes.append(level.n_rows)
        coarse = contract(level, cells)
        if tuning.MOST_CELLS < coarse.n_rows < tuning.STALLED_SHARE * level.n_rows:
            labels = self.run(coarse, fineness)
        elif coarse.n_rows > tuning.MOST_CELLS and fineness > 1:
            labels = self.run(coarse)
        else:
            self.sizes.append(coarse.n_rows)
            with progress.stage("splitting"):
                labels = self._mend(coarse, self._split(coarse))
        del coarse
        with progress.stage("refining"):
            return self.settle(level, labels[cells])

    def settle(self, level: MboLevel, labels: Ints, layers_apart: bool = False) -> Ints:
        seed = derive_seed(self.seed, self.n_sweeps)
        labels, n_sweeps = explicit.settle(level, labels, seed, tuning.MOST_SWEEPS, layers_apart)
        self.n_sweeps += n_sweeps
        return labels

    def _split(self, level: MboLevel) -> Ints:
        """Divide the largest cells. Any others found no cell to join, and stay as they are."""
        volumes = row_volumes(level)
        order = np.argsort(-np.round(volumes / (volumes.max() or 1), 12), kind="stable")
        largest = np.sort(order[: min(tuning.MOST_CELLS, max(np.count_nonzero(volumes), 1))])
        weights, strengths = densify(level, largest)
        with one_blas_thread():
            null = strengths * level.model.null_factors @ strengths.T
            masses = np.maximum(volumes[largest], weights.sum(axis=1)).clip(min=1e-300)
            splitter = Splitter(
                weights, null, masses, self.is_balanced, self.trials, self.dt, self.seed
            )
            found, self.splits = splitter.partition(self.limit)
            if self.limit is not None and len(largest) > self.limit:
                bound, free = (splitter.score(x) for x in (found, splitter.partition(None)[0]))
                self.forgone = (free - bound) / (float(volumes.sum()) or 1.0)
        labels = np.empty(level.n_rows, np.int32)
        labels[order] = np.arange(level.n_rows) - len(largest) + found.max() + 1
        labels[largest] = found
        return labels % np.int32(self.limit or level.n_rows)

    def _mend(self, level: MboLevel, labels: Ints) -> Ints:
        """Move cells, and then whole communities: an early split may have cut one in two."""
        for _ in range(tuning.MOST_MENDINGS):
            labels = renumbered(self.settle(level, labels))
            coarse = contract(level, labels)
            merged = renumbered(self.settle(coarse, np.arange(coarse.n_rows, dtype=np.int32)))
            labels = merged[labels]
            if merged.max() + 1 == coarse.n_rows:
                break
        return labels
