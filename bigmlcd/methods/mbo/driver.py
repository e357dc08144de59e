"""Modularity by gradient flows (Bergermann and Stoll): decompose, run the starts, keep the best."""

import math
from typing import Any

import numpy as np
import pyarrow as pa

from bigmlcd import progress
from bigmlcd.blocks.ghosted import STATE_LOAD, Blocks, load_blocks
from bigmlcd.engine.core import Engine
from bigmlcd.kernels.randomness import derive_seed
from bigmlcd.linalg import eigen
from bigmlcd.linalg.panels import count_panels
from bigmlcd.linalg.precision import for_rows
from bigmlcd.methods import operators
from bigmlcd.methods.leiden.bridge import cluster_blocks
from bigmlcd.methods.mbo import search
from bigmlcd.methods.mbo.parameters import FlowParameters, MpbtvParameters
from bigmlcd.methods.mbo.scheme import MAX_STEPS, Run, Scheme
from bigmlcd.methods.mbo.tiles import START_BYTES, make_tiles
from bigmlcd.methods.outcome import Outcome, rank_communities, state_tables
from bigmlcd.methods.parameters import record
from bigmlcd.methods.undirected import check_undirected, symmetrised
from bigmlcd.metrics.modularity import modularity
from bigmlcd.progress import log
from bigmlcd.store.arrow import from_numpy
from bigmlcd.store.network import Network, manifest_of

# A product takes a nanosecond or two for an arc, so a smaller network gains nothing from blocks.
_SMALLEST_BLOCK = 2**20
# Each further block copies more ghosts.
_LARGEST_BLOCK = 2**24
# In a product: an arc, and a state node without its rows of three panels.
_ARC_BYTES, _STATE_BYTES = 16, 64
# The time step is 1 / the spread of the eigenvalues, so the flow hardly feels this share of it.
_RESOLUTION = 0.02
_POLISH_BYTES = 80


def run(engine: Engine, network: Network, parameters: FlowParameters) -> Outcome:
    is_balanced = isinstance(parameters, MpbtvParameters)
    check_undirected(network, "mpbtv" if is_balanced else "dgfm3", parameters.symmetrize)
    parameters = parameters.completed(network)
    model = parameters.model(network)
    blocks, model = symmetrised(engine, cut_into_blocks(engine, network, parameters), model)

    make = operators.negated_laplacian if is_balanced else operators.modularity_matrix
    pairs = eigen.largest_eigenpairs(
        make(engine, blocks, model),
        search.count_eigenpairs(parameters, network),
        derive_seed(parameters.seed, "eigenpairs"),
        resolution=_RESOLUTION * (manifest_of(network).n_arcs > _LARGEST_BLOCK),
    )
    scheme = Scheme(
        engine, blocks, model, engine.map(make_tiles, pairs.vectors), pairs.values, parameters.dt
    )
    spectrum = _table(
        eigenvalue=-pairs.values if is_balanced else pairs.values, residual=pairs.residuals
    )
    solver = {
        "converged": pairs.converged,
        "n_pairs": len(pairs.values),
        "n_products": pairs.n_products,
        "largest_residual": float(pairs.residuals.max()),
    }
    del pairs

    runs = search.search(scheme, parameters)
    best = max(runs, key=lambda run: run.modularity)
    labels = scheme.labels(best)
    summary: dict[str, Any] = {
        "parameters": record(parameters, network),
        "converged": solver["converged"] and best.converged,
        "n_blocks": len(blocks),
        "chosen": best.setting._asdict() | {"dt": scheme.time_step(best.setting)},
        "n_starts": len(runs),
        "n_steps": best.n_steps,
        "flow_modularity": best.modularity,
        "eigensolver": solver,
    }
    del scheme
    _warn(summary, best)
    if parameters.polish:
        with progress.stage("polishing"):
            labels = cluster_blocks(engine, blocks, model, parameters.seed, initial=labels)
    with progress.stage("scoring"):
        ranking = rank_communities(engine, labels)
        summary["modularity"] = modularity(engine, blocks, model, ranking.communities)
        table = state_tables(engine, blocks, community=ranking.communities)
    tables = {"communities": table, "spectrum": spectrum, "starts": _starts_table(runs)}
    return Outcome(ranking.summary() | summary, tables)


def cut_into_blocks(engine: Engine, network: Network, parameters: FlowParameters) -> Blocks:
    """Make two blocks, or as many more as memory needs."""
    manifest, n_pairs = manifest_of(network), search.count_eigenpairs(parameters, network)
    n_states = sum(
        manifest.n_nodes if parameters.presence == "all" else x.n_states for x in manifest.layers
    )
    n_pairs, load = min(n_pairs, n_states), manifest.n_arcs + STATE_LOAD * n_states
    flow_bytes = START_BYTES * search.most_starts(parameters, n_pairs)
    flow_bytes += count_panels(n_pairs) * for_rows(n_states).row_bytes
    row_bytes = max(eigen.bytes_per_row(n_pairs, n_states), flow_bytes)
    per_arc = row_bytes * n_states / load
    if engine.plan.limit is None:
        per_arc /= 4  # Most of that is the basis, which lasts however it is cut.
    else:
        per_arc = max(per_arc, _product_bytes(manifest.n_arcs, n_states, engine.plan.task_bytes))
    if parameters.polish or parameters.symmetrize:
        per_arc = max(per_arc, _POLISH_BYTES)
    block_arcs = min(max(load // 2 + 1, _SMALLEST_BLOCK), _LARGEST_BLOCK)
    return load_blocks(engine, network, parameters.presence, math.ceil(per_arc), block_arcs)


def _product_bytes(n_arcs: int, n_states: int, task_bytes: int) -> float:
    """Return a product's memory by load. A block's ghosts are bounded by its arcs, and by all."""
    load, row = n_arcs + STATE_LOAD * n_states, for_rows(n_states).row_bytes
    own = _ARC_BYTES * n_arcs + (_STATE_BYTES + 3 * row) * n_states
    room = task_bytes - row * n_states
    return min(own + row * n_arcs, own * task_bytes / room if room > 0 else math.inf) / load


def _warn(summary: dict[str, Any], best: Run) -> None:
    if not (solver := summary["eigensolver"])["converged"]:
        log.warning(
            "The eigenpairs did not converge in %d products (largest residual %.1e), so the flow "
            "used approximate ones. Fewer --eigenpairs converge sooner.",
            solver["n_products"],
            solver["largest_residual"],
        )
    if not best.converged:
        log.warning("The best start was still changing after %d steps.", MAX_STEPS)


def _starts_table(runs: list[Run]) -> pa.Table:
    return _table(
        communities=[run.setting.communities for run in runs],
        eigenpairs=[run.setting.eigenpairs for run in runs],
        steps=[run.n_steps for run in runs],
        modularity=[run.modularity for run in runs],
    )


def _table(**columns: Any) -> pa.Table:
    return pa.Table.from_arrays([from_numpy(np.array(c)) for c in columns.values()], [*columns])
