"""Modularity by gradient flows (Bergermann and Stoll).

With `eigenpairs`, `spectral` runs the paper's Algorithm 1 on the whole network:

1. `operators` gives −(L + K) of equation 4.7 for mpbtv, or M of equation 5.2 for dgfm3.
2. `linalg` finds the largest eigenpairs, with which equation 6.1 diffuses the labels.
3. `scheme` diffuses and thresholds from random starts, until no label changes.
4. The start of the highest modularity (equation 3.1) wins.

Without, `multilevel` gathers the nodes into cells by explicit steps of the same flow, runs
Algorithm 1 on the cells and again on each community, and so finds any number of communities.
"""

from dataclasses import replace
from typing import Any

from bigmlcd import progress
from bigmlcd.blocks.ghosted import Blocks, load_blocks
from bigmlcd.engine.core import Engine
from bigmlcd.methods.leiden.bridge import cluster_blocks
from bigmlcd.methods.mbo import spectral, starts, tuning
from bigmlcd.methods.mbo.parameters import FlowParameters, MpbtvParameters, is_image
from bigmlcd.methods.mbo.solution import Solution, read_classes
from bigmlcd.methods.outcome import Outcome, rank_communities, state_tables
from bigmlcd.methods.parameters import record
from bigmlcd.methods.undirected import as_plain, check_undirected
from bigmlcd.metrics.model import Model
from bigmlcd.metrics.modularity import modularity
from bigmlcd.progress import log
from bigmlcd.store.network import Network

# What a task of the multilevel scheme holds for an arc: most while it contracts a level.
_ARC_BYTES = 80
# What the driver holds meanwhile: labels of state nodes, and those of nodes with their volumes.
_STATE_BYTES, _NODE_BYTES = 16, 24


def run(engine: Engine, network: Network, parameters: FlowParameters) -> Outcome:
    is_balanced = isinstance(parameters, MpbtvParameters)
    method = "mpbtv" if is_balanced else "dgfm3"
    check_undirected(network, method, parameters.symmetrize)
    parameters = parameters.completed(network)
    model = parameters.positive_model(network, method)
    is_spectral = parameters.eigenpairs is not None
    if is_spectral:
        blocks = spectral.cut_into_blocks(engine, network, parameters)
    else:
        blocks = load_blocks(engine, network, parameters.presence, _ARC_BYTES)
        shared_bytes = _STATE_BYTES * blocks.n_states + _NODE_BYTES * network.n_nodes
        engine.reserve(_ARC_BYTES * blocks.capacity, engine.held_bytes, shared_bytes)
    blocks, model = as_plain(engine, blocks, model)
    classes = read_classes(engine, blocks, parameters.classes)

    solve = spectral.solve if is_spectral else starts.solve
    solution = solve(engine, blocks, model, parameters, classes)
    labels, score = solution.labels, solution.modularity
    summary = {"parameters": record(parameters, network), "n_blocks": len(blocks)}
    summary |= solution.summary()
    if classes is not None:
        summary["classes"] = _class_summary(solution.starts)
    if is_spectral:
        _warn_if_unconverged(summary)
        summary["limit_binds"] = not (is_image(network) or parameters.polish) and (
            _gains_without_limits(engine, blocks, model, parameters, solution)
        )
    if summary["limit_binds"] and not is_image(network) and not parameters.polish:
        _warn_of_limits(parameters)

    if parameters.polish:
        with progress.stage("polishing"):
            labels = cluster_blocks(engine, blocks, model, parameters.seed, initial=labels)
            score = modularity(engine, blocks, model, labels)
    with progress.stage("ranking"):
        ranking = rank_communities(engine, labels)
        table = state_tables(engine, blocks, community=ranking.communities)
    summary = ranking.summary() | summary | {"modularity": score}
    return Outcome(summary, {"communities": table, **solution.tables(is_balanced)})


def _class_summary(rows: list[dict[str, Any]]) -> dict[str, float]:
    """Return the scores of the start that won, and the highest of any start, as the paper does."""
    winner = max(rows, key=lambda row: round(row["modularity"], tuning.SCORE_DIGITS))
    scores = {name: winner[name] for name in ("accuracy", "nmi")}
    return scores | {f"highest_{name}": max(row[name] for row in rows) for name in scores}


def _gains_without_limits(
    engine: Engine, blocks: Blocks, model: Model, parameters: FlowParameters, solution: Solution
) -> bool:
    """Whether one multilevel start, which is cheap, finds more communities and a far higher Q."""
    with progress.stage("checking the limits"):
        free = replace(parameters, communities=None, eigenpairs=None, dt=None)
        other = starts.MboStarts(engine, blocks, model, free).from_nodes("nodes")
        n_found = len(rank_communities(engine, solution.labels).sizes)
    gain = other.modularity - solution.modularity
    return other.most_communities > n_found and gain > tuning.BINDING_GAIN * abs(other.modularity)


def _warn_of_limits(parameters: FlowParameters) -> None:
    names = [name for name in ("communities", "eigenpairs") if getattr(parameters, name)]
    log.warning(
        "The flow is held back by %s: more communities have a higher modularity. Raise %s, or "
        "leave %s out.",
        " and ".join(f"--{name} {getattr(parameters, name)}" for name in names),
        *["them" if len(names) > 1 else "it"] * 2,
    )


def _warn_if_unconverged(summary: dict[str, Any]) -> None:
    if not (solver := summary["eigensolver"])["converged"]:
        log.warning(
            "The eigenpairs did not converge in %d products (largest residual %.1e), so the flow "
            "used approximate ones. Fewer --eigenpairs converge sooner.",
            solver["n_products"],
            solver["largest_residual"],
        )
    if summary["n_steps"] >= tuning.MOST_STEPS:
        log.warning("The best start was still changing after %d steps.", tuning.MOST_STEPS)
