"""Multilayer Extraction (Wilson, Palowitch, Bhamidi and Nobel), from a network to its tables.

1. Initialisation (section 5.1): the seeds are neighbourhoods. Where those are too many to try,
   `clusters` and `outliers` add some more.
2. Extraction (section 5.2): each seed climbs to a local maximum of the score H (equation 3).
3. The same search of a rewired network shows what score chance gives. The paper has no such step.
4. Refinement (section 5.3): the best maxima are kept, unless they overlap (equation 21).
"""

from typing import Any

import numpy as np

from bigmlcd import progress
from bigmlcd.blocks.ghosted import load_blocks
from bigmlcd.engine.core import Engine
from bigmlcd.engine.tasks import Parts
from bigmlcd.errors import InputError
from bigmlcd.kernels.arrays import Longs, empty_csr, stack_rows
from bigmlcd.kernels.randomness import derive_seed
from bigmlcd.methods.extraction import tuning
from bigmlcd.methods.extraction.batches import Candidates, merge_candidates
from bigmlcd.methods.extraction.catalogue import make_catalogue
from bigmlcd.methods.extraction.chance import Chance, grade_layers
from bigmlcd.methods.extraction.clusters import dense_clusters
from bigmlcd.methods.extraction.outliers import outlying_nodes
from bigmlcd.methods.extraction.parameters import ExtractionParameters
from bigmlcd.methods.extraction.rewiring import rewire
from bigmlcd.methods.extraction.rows import NodeArcs, make_rows
from bigmlcd.methods.extraction.search import (
    BYTES_PER_ARC,
    Effort,
    Findings,
    Searcher,
    make_searcher,
)
from bigmlcd.methods.extraction.seeds import trim_neighbourhoods, without_small_parts
from bigmlcd.methods.extraction.selection import select
from bigmlcd.methods.outcome import Outcome
from bigmlcd.methods.undirected import check_undirected, symmetrised
from bigmlcd.metrics.model import make_model
from bigmlcd.store.network import Network, manifest_of

# What the driver holds for a node: its labels while they spread, and its places in candidates.
_NODE_BYTES = 64


def run(engine: Engine, network: Network, parameters: ExtractionParameters) -> Outcome:
    check_undirected(network, "extraction", parameters.symmetrize)
    manifest, everywhere = manifest_of(network), parameters.presence == "all"
    if manifest.n_inter_edges:
        progress.log.warning("Extraction scores edges within layers, and leaves out those between.")
    # A state node without an edge adds nothing to a score, so --presence matters only afterwards.
    blocks = load_blocks(engine, network, "active", BYTES_PER_ARC, tuning.BLOCK_ARCS)
    blocks, model = symmetrised(engine, blocks, make_model(network, 1.0, 1.0, None))
    if model.totals.sum() > 1e150:
        raise InputError("The weights are too large to square. Divide them by a constant.")
    if 0 < model.totals.sum() < 1e-120:
        raise InputError("The weights are too small to square. Multiply them by a constant.")
    outliers = empty_csr(0)
    if parameters.seeds == "auto":
        outliers = outlying_nodes(engine, blocks, model, derive_seed(parameters.seed, "spectrum"))
    rows, bounds, block_load = make_rows(engine, blocks), blocks.bounds, blocks.capacity
    del blocks
    engine.reserve(BYTES_PER_ARC * block_load, engine.held_bytes, _NODE_BYTES * network.n_nodes)

    searcher = make_searcher(engine, rows, model.totals, bounds, block_load)
    seed, effort = parameters.seed, _effort(parameters.seeds, manifest.n_arcs)
    first = searcher.search(rows, derive_seed(seed, "seeds"), effort)
    work = max(first.counts["work"], tuning.LEAST_WORK) * tuning.LATER_SHARE
    effort = Effort(max(first.counts["seeds"], 1), work)
    with progress.stage("rewired"):
        grades = grade_layers(engine, rows, network.n_layers)
        n_edges = np.array([layer.n_edges for layer in manifest.layers])
        rewired = rewire(engine, rows, n_edges, bounds, block_load, derive_seed(seed, "rewiring"))
        null = _search_by_chance(searcher, rewired, grades, seed, effort)
    with progress.stage("clustering"):
        clusters = dense_clusters(engine, rows, rewired, bounds, model, seed)
    del rewired
    work = max(tuning.CLUSTER_WORK_PER_ARC * manifest.n_arcs, tuning.LEAST_WORK)
    large = searcher.search_sets(rows, stack_rows([outliers, clusters]), work)
    found = merge_candidates([first.candidates, large.candidates])
    chance = Chance(null.candidates, grades, model.totals, network.n_nodes)
    if clusters.n_rows:
        sets = found.members.take_rows(np.flatnonzero(chance.judge(found).beyond_chance()))
        parted = searcher.search_sets(rows, without_small_parts(sets, network.n_nodes), work)
        found = merge_candidates([found, parted.candidates])
    with progress.stage("background"):
        second = _search_background(searcher, rows, found, chance, seed, effort)
    found = merge_candidates([found, second.candidates])

    with progress.stage("refining"):
        scores = chance.judge(found)
        catalogue = make_catalogue(engine, network, rows, bounds, found, scores, everywhere)
        summary, tables = select(engine, catalogue, parameters)
    summary |= {"n_states": int(catalogue.n_states.sum()), "n_blocks": len(rows)}
    return Outcome(summary | _describe_searches(first, large, null, second), tables)


def _effort(seeds: int | str, n_arcs: int) -> Effort:
    if seeds == "auto":
        work = max(tuning.WORK_PER_ARC * n_arcs, tuning.LEAST_WORK)
        return Effort(work=min(work, tuning.MOST_WORK))
    if isinstance(seeds, str):
        return Effort(share=1.0 if seeds == "all" else float(seeds.removesuffix("%")) / 100)
    return Effort(seeds)


def _search_by_chance(
    searcher: Searcher, rewired: Parts[NodeArcs], grades: Longs, seed: int, effort: Effort
) -> Findings:
    free = searcher.search(rewired, derive_seed(seed, "null seeds"), effort)
    if np.ptp(grades) <= 1:
        return free
    # Searches drift to the noisy layers, and would tell nothing about the quiet ones.
    effort = effort._replace(work=effort.work / 2)
    pinned = searcher.search(rewired, derive_seed(seed, "pinned seeds"), effort, pinned=True)
    found = merge_candidates([free.candidates, pinned.candidates])
    return Findings(found, free.counts + pinned.counts)


def _search_background(
    searcher: Searcher,
    rows: Parts[NodeArcs],
    found: Candidates,
    chance: Chance,
    seed: int,
    effort: Effort,
) -> Findings:
    """Look for small communities that the large ones have hidden."""
    covered = np.zeros(chance.n_nodes, np.bool_)
    communities = found.members.take_rows(np.flatnonzero(chance.judge(found).beyond_chance()))
    covered[communities.indices] = True
    sources = searcher.engine.map(trim_neighbourhoods, rows, covered)
    return searcher.search(rows, derive_seed(seed, "trimmed seeds"), effort, sources=sources)


def _describe_searches(
    first: Findings, large: Findings, null: Findings, second: Findings
) -> dict[str, Any]:
    counts = first.counts
    if n_abandoned := sum(x.counts["abandoned"] for x in (first, large, second)):
        progress.log.warning(
            "%d searches outgrew the memory of a task and were given up, so the largest "
            "communities may be missing. Raise --memory to follow them.",
            n_abandoned,
        )
    return {
        "converged": not n_abandoned,
        "n_neighbourhoods": counts["neighbourhoods"],
        "n_seeds": counts["seeds"],
        "n_repeated_seeds": counts["seeds"] - counts["started"],
        "n_joined_searches": counts["joined"],
        "n_abandoned_searches": n_abandoned,
        "n_cluster_seeds": large.counts["seeds"],
        "n_background_seeds": second.counts["seeds"],
        "n_null_seeds": null.counts["seeds"],
    }
