"""Scan, test the best run for significance, and tabulate its marginals."""

import math
from typing import Any

import numpy as np
import pyarrow as pa

from bigmlcd import progress
from bigmlcd.blocks.ghosted import STATE_LOAD, Block, Blocks, load_blocks
from bigmlcd.engine.core import Engine
from bigmlcd.engine.tasks import Out, Parts
from bigmlcd.kernels.arrays import Floats, Longs
from bigmlcd.linalg.eigen import bytes_per_row
from bigmlcd.methods.bp.kernels import LARGEST_CLIQUE
from bigmlcd.methods.bp.lanes import LANES, Singles
from bigmlcd.methods.bp.parameters import BpParameters
from bigmlcd.methods.bp.scan import Found, scan
from bigmlcd.methods.bp.significance import Verdict, judge
from bigmlcd.methods.bp.wiring import Wired, wire
from bigmlcd.methods.outcome import Outcome, rank_communities, state_tables
from bigmlcd.methods.undirected import check_undirected, symmetrised
from bigmlcd.metrics.model import Model
from bigmlcd.store.arrow import from_numpy
from bigmlcd.store.network import Network, manifest_of

_WIRING_BYTES = 90


def run(engine: Engine, network: Network, parameters: BpParameters) -> Outcome:
    check_undirected(network, "bp", parameters.symmetrize)
    model = parameters.model(network)
    blocks = load_blocks(
        engine, network, parameters.presence, _bytes_per_arc(network, model, parameters)
    )
    blocks, model = symmetrised(engine, blocks, model)
    with progress.stage("wiring"):
        wired = wire(engine, blocks, model)
    candidates, attempts = scan(wired, blocks, parameters)
    found, verdict = _choose(wired, blocks, candidates, parameters.seed)
    best = found.attempt
    at_limit = not parameters.communities and best.run.n_distinct == parameters.most_states
    if verdict.significant and at_limit:
        progress.log.warning(
            "The search ended at its limit of %d communities. Raise --max-communities for more.",
            parameters.most_states,
        )
    del wired, candidates
    with progress.stage("tabulating"):
        summary, tables = _tabulate(engine, blocks, found, parameters.marginals)
    summary |= best.summary() | {
        "converged": best.run.converged,
        **verdict._asdict(),
        "runs": [attempt.summary() for attempt in attempts],
        "n_blocks": len(blocks),
    }
    return Outcome(summary, dict(tables))


def _choose(
    wired: Wired, blocks: Blocks, candidates: list[Found], seed: int
) -> tuple[Found, Verdict]:
    """Return the first candidate that is significant, or else the first."""
    verdicts = []
    for found in candidates:
        verdicts.append(judge(wired, blocks, found.attempt, seed))
        if verdicts[-1].significant:
            return found, verdicts[-1]
    return candidates[0], verdicts[0]


def _bytes_per_arc(network: Network, model: Model, parameters: BpParameters) -> int:
    """Spread the working memory of the hungriest task over what `load_blocks` counts."""
    manifest, q = manifest_of(network), parameters.most_states
    everywhere = parameters.presence == "all"
    sizes = np.array([manifest.n_nodes if everywhere else x.n_states for x in manifest.layers])
    n_states, matrix = int(sizes.sum()), model.matrix
    n_coupled = int(np.minimum(sizes[matrix.row_of_entries()], sizes[matrix.indices]).sum())
    if model.categorical:
        n_coupled = n_states * (min(len(sizes), LARGEST_CLIQUE) - 1)
    # A sweep has its input, its output, and a copy of up to half of that.
    row = 10 * LANES * math.ceil(q / LANES)
    sweeping = (manifest.n_arcs + n_coupled) * max(row + 12, _WIRING_BYTES) + 2 * n_states * row
    solving = (manifest.n_arcs + n_coupled) * _WIRING_BYTES
    solving += n_states * bytes_per_row(q - 1, n_states)
    return math.ceil(max(sweeping, solving) / max(manifest.n_arcs + STATE_LOAD * n_states, 1))


def _tabulate(
    engine: Engine, blocks: Blocks, found: Found, with_marginals: bool
) -> tuple[dict[str, Any], dict[str, Parts[pa.Table]]]:
    ranking, n_layers = rank_communities(engine, found.labels), blocks.network.n_layers
    entropy, _, reports = engine.step(_entropy, blocks.parts, found.marginals, n_layers)
    sums, sizes = np.sum(reports, axis=0)
    columns: dict[str, Parts[Any]] = {
        "community": ranking.communities,
        "probability": engine.map(_probability, found.marginals),
        "entropy": entropy,
    }
    tables = {"communities": state_tables(engine, blocks, **columns)}
    if with_marginals:
        names = state_tables(engine, blocks)
        tables["marginals"] = engine.map(_add_marginals, names, found.marginals, ranking.labels)
    summary = {
        "mean_entropy": float(sums.sum() / sizes.sum()),
        "entropy_by_layer": [
            float(total / size) if size else None for total, size in zip(sums, sizes, strict=True)
        ],
    }
    return ranking.summary() | summary, tables


def _probability(marginals: Singles) -> Singles:
    return np.asarray(marginals.max(axis=1))


def _entropy(block: Block, marginals: Singles, n_layers: int) -> Out:
    entropy = np.abs((marginals * np.log2(marginals)).sum(axis=1))
    totals: list[Floats] = [
        np.bincount(block.layers, weights, n_layers).astype(np.float64)
        for weights in (entropy, None)
    ]
    return Out(entropy, report=totals)


def _add_marginals(table: pa.Table, marginals: Singles, ranked: Longs) -> pa.Table:
    """Add a column for each community, and then one for each state that is nobody's likeliest."""
    order = [*ranked, *np.setdiff1d(np.arange(marginals.shape[1]), ranked)]
    for community, column in enumerate(order):
        table = table.append_column(f"p{community}", from_numpy(marginals[:, column]))
    return table
