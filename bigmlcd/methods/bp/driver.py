"""Modularity belief propagation (Weir, Walker, Zdeborová and Mucha), from a network to a table.

1. `search` chooses q, β* (equation 2.9) and the starts.
2. `runs` iterates the messages (equation 2.4), and gives the Bethe free energy (equation 2.5).
3. `significance` tests the best run on edges that were hidden from it.
4. Each state node gets its likeliest state.
"""

from typing import Any

import numpy as np
import pyarrow as pa

from bigmlcd import progress
from bigmlcd.blocks.ghosted import Block, Blocks, load_blocks
from bigmlcd.engine.core import Engine
from bigmlcd.engine.tasks import Out, Parts
from bigmlcd.kernels.arrays import Longs
from bigmlcd.methods.bp.marginals import Marginals, entropy, highest_probability, in_full
from bigmlcd.methods.bp.parameters import BpParameters
from bigmlcd.methods.bp.planning import Limits, plan_limits
from bigmlcd.methods.bp.search import SIZED_STARTS, Found
from bigmlcd.methods.bp.significance import Answer, BeliefProblem, find_and_test
from bigmlcd.methods.outcome import Outcome, rank_communities, state_tables
from bigmlcd.methods.undirected import as_plain, check_undirected
from bigmlcd.store.arrow import from_numpy
from bigmlcd.store.network import Network

# What a task holds for each state node and state while it writes out the marginals.
_MARGINAL_BYTES = 16


def run(engine: Engine, network: Network, parameters: BpParameters) -> Outcome:
    check_undirected(network, "bp", parameters.symmetrize)
    model = parameters.positive_model(network, "bp")
    limits = plan_limits(network, model, parameters)
    blocks = load_blocks(engine, network, parameters.presence, limits.bytes_per_arc)
    blocks, model = as_plain(engine, blocks, model)

    answer = find_and_test(BeliefProblem(engine, blocks, model, parameters, limits))
    _warn_of_limits(answer, parameters, limits)
    found, verdict, attempts, clustering = answer
    with progress.stage("tabulating"):
        summary, tables = _tabulate(engine, blocks, found, parameters.marginals)
    summary |= found.attempt.summary() | {
        "converged": found.attempt.run.converged,
        **verdict._asdict(),
        "sizing": clustering
        and {"n_communities": len(clustering.sizes), "modularity": clustering.modularity},
        "runs": [attempt.summary() for attempt in attempts],
        "n_blocks": len(blocks),
    }
    del summary["all_edges"]
    return Outcome(summary, dict(tables))


def _warn_of_limits(answer: Answer, parameters: BpParameters, limits: Limits) -> None:
    best = answer.found.attempt
    if parameters.communities or not answer.verdict.significant:
        return
    if best.start in SIZED_STARTS and answer.clustering:
        limit, is_bound = limits.most_states, answer.clustering.n_states > limits.most_states
    else:
        limit, is_bound = limits.most_full_states, best.n_distinct == limits.most_full_states
    if is_bound:
        mend = "Raise --max-communities"
        if limit < limits.most_states:
            mend = "Add --messages full and a higher --max-communities"
        elif parameters.marginals and not parameters.max_communities:
            mend = "Leave out --marginals"
        progress.log.warning(
            "The search ended at its limit of %d communities. %s for more.", limit, mend
        )


def _tabulate(
    engine: Engine, blocks: Blocks, found: Found, with_marginals: bool
) -> tuple[dict[str, Any], dict[str, Parts[pa.Table]]]:
    ranking, n_layers = rank_communities(engine, found.labels), blocks.network.n_layers
    entropies, _, reports = engine.step(_entropy, blocks.parts, found.marginals, n_layers)
    sums, sizes = np.sum(reports, axis=0)
    columns: dict[str, Parts[Any]] = {
        "community": ranking.communities,
        "probability": engine.map(highest_probability, found.marginals),
        "entropy": entropies,
    }
    tables = {"communities": state_tables(engine, blocks, **columns)}
    if with_marginals:
        if found.attempt.setup.sparse:
            n_bytes = blocks.n_states * found.attempt.setup.q * _MARGINAL_BYTES
            engine.reserve(n_bytes // len(blocks), n_bytes // 4)
        names = state_tables(engine, blocks)
        tables["marginals"] = engine.map(_add_marginals, names, found.marginals, ranking.labels)
    summary = {
        "mean_entropy": float(sums.sum() / sizes.sum()),
        "entropy_by_layer": [
            float(total / size) if size else None for total, size in zip(sums, sizes, strict=True)
        ],
    }
    return ranking.summary() | summary, tables


def _entropy(block: Block, marginals: Marginals, n_layers: int) -> Out:
    bits = entropy(marginals)
    totals = [np.bincount(block.layers, weights, n_layers) for weights in (bits, None)]
    return Out(bits, report=np.array(totals, np.float64))


def _add_marginals(table: pa.Table, marginals: Marginals, ranked: Longs) -> pa.Table:
    """Add a column for each community, and then one for each state that is nobody's likeliest."""
    full = in_full(marginals)
    order = [*ranked, *np.setdiff1d(np.arange(full.shape[1]), ranked)]
    for community, column in enumerate(order):
        table = table.append_column(f"p{community}", from_numpy(full[:, column]))
    return table
