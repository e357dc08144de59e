"""Search a network from its seeds, in waves, until the seeds or the effort run out."""

import bisect
import math
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bigmlcd import progress
from bigmlcd.engine.core import Engine
from bigmlcd.engine.tasks import Each, Mail, Parts
from bigmlcd.kernels.arrays import Csr, Floats, Longs
from bigmlcd.methods.extraction import batches, tuning
from bigmlcd.methods.extraction.batches import Candidates, Report, Rules, merge_candidates
from bigmlcd.methods.extraction.climb import Manner
from bigmlcd.methods.extraction.rows import NodeArcs
from bigmlcd.methods.extraction.seeds import N_TICKETS, deal_seeds, draw_tickets, post_sets

BYTES_PER_ARC = 60


class Effort(NamedTuple):
    """Stop after about `n_seeds` seeds, or once about `work` arcs and nodes have been looked at."""

    n_seeds: float = math.inf
    work: float = math.inf
    #: Or after this share of all the seeds.
    share: float = 1.0


class Findings(NamedTuple):
    candidates: Candidates
    #: "neighbourhoods"; the "seeds" taken from them; the searches "started" from the distinct
    #: ones; those that "joined" another's path or were "abandoned"; and the "work".
    counts: Counter[str]


@dataclass(frozen=True)
class Searcher:
    """Searches the network, or any other with its degrees."""

    engine: Engine
    rules: Rules

    def search(
        self,
        rows: Parts[NodeArcs],
        seed: int,
        effort: Effort,
        pinned: bool = False,
        sources: Parts[NodeArcs] | None = None,
    ) -> Findings:
        """Start from the neighbourhoods in `sources`, or else from those in `rows`."""
        sources = sources or rows
        tickets, _, reports = self.engine.step(draw_tickets, sources, seed)
        n_all, found = sum(reports), merge_candidates([])
        counts, taken = Counter(neighbourhoods=n_all), 0
        while size := _wave_size(effort, n_all, taken, counts["work"]):
            start, stop = (N_TICKETS * edge // n_all for edge in (taken, taken + size))
            n_batches = _count_batches(len(rows), size)
            thorough = math.isinf(effort.work) or taken < tuning.THOROUGH_SEEDS
            rules = self.rules._replace(
                known=found.keys[: tuning.MOST_KNOWN], manner=Manner(thorough, pinned)
            )
            with progress.stage(f"seeds {taken + 1:,} to {taken + size:,} of {n_all:,}"):
                dealt = self.engine.step(deal_seeds, sources, tickets, start, stop, n_batches)
                ended = self._wave(rows, dealt.mail, n_batches, rules)
            found = merge_candidates([found, *(report.found for report in ended)])
            counts = sum((report.counts for report in ended), counts)
            counts["seeds"] += sum(dealt.reports)
            taken += size
        return Findings(found, counts)

    def search_sets(self, rows: Parts[NodeArcs], sets: Csr, work: float) -> Findings:
        """Start from `sets` in their order, unless most of them outgrow a task."""
        found, counts, effort = merge_candidates([]), Counter[str](), Effort(work=work)
        while size := _wave_size(effort, sets.n_rows, taken := counts["seeds"], counts["work"]):
            n_batches = _count_batches(len(rows), size)
            places = np.arange(taken, taken + size)
            shares = Each([sets.take_rows(places[i::n_batches]) for i in range(n_batches)])
            rules = self.rules._replace(known=found.keys[: tuning.MOST_KNOWN])
            with progress.stage(f"clusters {taken + 1:,} to {taken + size:,} of {sets.n_rows:,}"):
                mail = self.engine.step(post_sets, shares, Each(range(n_batches))).mail
                ended = self._wave(rows, mail, n_batches, rules)
            found = merge_candidates([found, *(report.found for report in ended)])
            counts = sum((report.counts for report in ended), counts + Counter(seeds=size))
            if 2 * counts["abandoned"] > counts["seeds"]:
                break
        return Findings(found, counts)

    def _wave(
        self, rows: Parts[NodeArcs], seeds: Mail, n_batches: int, rules: Rules
    ) -> list[Report]:
        engine = self.engine
        if len(rows) == 1:
            whole = engine.pick(rows, [0] * n_batches)
            return engine.collect(batches.search_block, whole, seeds, rules)
        queues, requests, reports = engine.step(batches.start_batch, seeds, rules, n=n_batches)
        ended = list(reports)
        while any(report.n_waiting for report in reports):
            lent = engine.step(batches.lend_rows, rows, requests).mail
            queues, requests, reports = engine.step(batches.advance_batch, queues, lent, rules)
            del lent
            ended += reports
        return ended


def make_searcher(
    engine: Engine, rows: Parts[NodeArcs], totals: Floats, bounds: Longs, block_load: int
) -> Searcher:
    """A batch borrows about a block's worth of rows; one search, at most what a task can hold."""
    histogram = np.sum(engine.collect(_histogram_of_loads, rows), axis=0)
    most_load = max(engine.plan.task_bytes // BYTES_PER_ARC, block_load)
    batch_load = min(max(block_load, tuning.SMALLEST_LOAN), most_load)
    limits = (_nodes_within(load, histogram) for load in (batch_load, most_load))
    return Searcher(
        engine, Rules(totals, np.empty(0, np.int64), Manner(True, False), bounds, *limits)
    )


def _count_batches(n_blocks: int, n_seeds: int) -> int:
    return n_blocks if n_blocks > 1 else min(1 + n_seeds // 32, tuning.MOST_BATCHES)


def _wave_size(effort: Effort, n_all: int, taken: int, work: int) -> int:
    """Let a wave be as large as the cost of the earlier ones makes safe."""
    size = min(min(effort.n_seeds, math.ceil(effort.share * n_all)) - taken, tuning.LARGEST_WAVE)
    if math.isinf(effort.work):
        return int(size)
    if taken < tuning.THOROUGH_SEEDS:
        size = min(size, tuning.THOROUGH_SEEDS - taken)
    if not taken:
        return int(min(size, tuning.FIRST_WAVE))
    affordable = (effort.work - work) * taken / max(work, 1)
    return int(min(size, affordable, 32 * taken)) if affordable > min(taken / 8, size) else 0


def _histogram_of_loads(rows: NodeArcs) -> Floats:
    """Count the nodes, and sum their loads, by the load's power of two."""
    loads = rows.loads()
    _, powers = np.frexp(loads)
    return np.array([np.bincount(powers, None, 64), np.bincount(powers, loads, 64)], np.float64)


def _nodes_within(load: int, histogram: Floats) -> int:
    """Return how many nodes have rows of this load, when searches meet them by their degree."""
    counts, sums = histogram[:, histogram[1] > 0]
    if sums.sum() <= load:
        return int(histogram[0].sum())

    def chances(n_draws: int) -> Floats:
        return np.array(np.minimum(n_draws * (sums / counts) / sums.sum(), 1.0))

    n_draws = bisect.bisect(range(int(sums.sum())), load, key=lambda n: int(chances(n) @ sums))
    return max(int(chances(n_draws) @ counts), 1)
