"""Search the network and a rewired copy of it, and select among the maxima."""

import math
from typing import Any

import numpy as np

from bigmlcd import progress
from bigmlcd.blocks.ghosted import load_blocks
from bigmlcd.engine.core import Engine
from bigmlcd.engine.tasks import Parts
from bigmlcd.errors import InputError
from bigmlcd.kernels.arrays import Longs
from bigmlcd.kernels.randomness import derive_seed
from bigmlcd.methods.extraction.batches import Candidates, merge_candidates
from bigmlcd.methods.extraction.chance import Chance, grade_layers
from bigmlcd.methods.extraction.naming import candidate_tables
from bigmlcd.methods.extraction.parameters import ExtractionParameters
from bigmlcd.methods.extraction.rewiring import rewire
from bigmlcd.methods.extraction.rows import Rows, make_rows
from bigmlcd.methods.extraction.search import (
    BYTES_PER_ARC,
    Effort,
    Findings,
    Searcher,
    make_searcher,
)
from bigmlcd.methods.extraction.seeds import trim_neighbourhoods
from bigmlcd.methods.extraction.selection import select, table
from bigmlcd.methods.outcome import Outcome
from bigmlcd.methods.undirected import check_undirected, symmetrised
from bigmlcd.metrics.model import make_model
from bigmlcd.store.network import Network, layer_names, manifest_of

# A search across blocks reads its rows again in every turn, so blocks are large.
BLOCK_ARCS = 2**24

# The default effort: this many looks at an arc or a node for each arc, within these bounds.
_WORK_PER_ARC, _LEAST_WORK, _MOST_WORK = 600, 5e8, 5e9
# Each of the later searches gets this share of the first one's work.
_LATER_SHARE = 1 / 4


def run(engine: Engine, network: Network, parameters: ExtractionParameters) -> Outcome:
    check_undirected(network, "extraction", parameters.symmetrize)
    manifest, everywhere = manifest_of(network), parameters.presence == "all"
    if manifest.n_inter_edges:
        progress.log.warning("Extraction scores edges within layers, and leaves out those between.")
    # A state node without an edge adds nothing to a score, so --presence matters only afterwards.
    blocks = load_blocks(engine, network, "active", BYTES_PER_ARC, BLOCK_ARCS)
    blocks, model = symmetrised(engine, blocks, make_model(network, 1.0, 1.0, None))
    if model.totals.sum() > 1e150:
        raise InputError("The weights are too large to square. Divide them by a constant.")
    rows, bounds, block_load = make_rows(engine, blocks), blocks.bounds, blocks.capacity
    del blocks

    searcher = make_searcher(engine, rows, model.totals, bounds, block_load)
    seed, effort = parameters.seed, _effort(parameters.seeds, manifest.n_arcs)
    first = searcher.search(rows, derive_seed(seed, "seeds"), effort)
    work = max(first.counts["work"], _LEAST_WORK) * _LATER_SHARE
    effort = Effort(max(first.counts["seeds"], 1), work)
    with progress.stage("rewired"):
        grades = grade_layers(engine, rows, network.n_layers)
        n_edges = np.array([layer.n_edges for layer in manifest.layers])
        rewired = rewire(engine, rows, n_edges, bounds, block_load, derive_seed(seed, "rewiring"))
        null = _search_by_chance(searcher, rewired, grades, seed, effort)
        del rewired
    chance = Chance(null.candidates, grades, model.totals, network.n_nodes)
    with progress.stage("background"):
        second = _search_background(searcher, rows, first.candidates, chance, seed, effort)

    with progress.stage("refining"):
        found = merge_candidates([first.candidates, second.candidates])
        search = candidate_tables(engine, network, rows, bounds, found, chance.judge(found))
        n_states = [network.n_nodes if everywhere else x.n_states for x in manifest.layers]
        search["layers"] = table(layer=layer_names(network), n_states=np.array(n_states))
        summary, tables = select(search, parameters, everywhere)
    summary |= {"n_states": sum(n_states), "n_blocks": len(rows)}
    return Outcome(summary | _describe_searches(first, null, second), {**tables})


def _effort(seeds: int | str, n_arcs: int) -> Effort:
    if seeds == "auto":
        return Effort(work=min(max(_WORK_PER_ARC * n_arcs, _LEAST_WORK), _MOST_WORK))
    return Effort(math.inf if seeds == "all" else int(seeds))


def _search_by_chance(
    searcher: Searcher, rewired: Parts[Rows], grades: Longs, seed: int, effort: Effort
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
    rows: Parts[Rows],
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


def _describe_searches(first: Findings, null: Findings, second: Findings) -> dict[str, Any]:
    counts = first.counts
    if n_abandoned := counts["abandoned"] + second.counts["abandoned"]:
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
        "n_background_seeds": second.counts["seeds"],
        "n_null_seeds": null.counts["seeds"],
    }
