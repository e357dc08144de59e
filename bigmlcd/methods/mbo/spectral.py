"""The paper's scheme on the whole network: decompose, run the starts, and keep the best."""

import math

from bigmlcd.blocks.ghosted import STATE_LOAD, Blocks, load_blocks
from bigmlcd.engine.core import Engine
from bigmlcd.engine.tasks import Parts
from bigmlcd.kernels.arrays import Longs
from bigmlcd.kernels.randomness import derive_seed
from bigmlcd.linalg import eigen
from bigmlcd.linalg.panels import count_panels
from bigmlcd.linalg.precision import for_rows
from bigmlcd.methods import operators
from bigmlcd.methods.mbo import search, tuning
from bigmlcd.methods.mbo.parameters import FlowParameters, MpbtvParameters
from bigmlcd.methods.mbo.scheme import MboRun, Scheme
from bigmlcd.methods.mbo.solution import Solution, Spectrum, class_scores
from bigmlcd.methods.mbo.tiles import START_BYTES, make_tiles
from bigmlcd.metrics.model import Model
from bigmlcd.store.network import Network, manifest_of

# In a product: an arc, and a state node without its rows of three panels.
_ARC_BYTES, _STATE_BYTES = 16, 128
_POLISH_BYTES = 80


def solve(
    engine: Engine,
    blocks: Blocks,
    model: Model,
    parameters: FlowParameters,
    classes: Parts[Longs] | None = None,
    is_rough: bool = False,
) -> Solution:
    """Run Algorithm 1. If `is_rough`, the labels are only a start, and rough eigenpairs will do."""
    # The operator of equation 4.7 or 5.2, and the eigenpairs that truncate equation 6.1.
    make = operators.modularity_matrix
    if isinstance(parameters, MpbtvParameters):
        make = operators.deformed_laplacian if is_rough else operators.negated_laplacian
    is_large = manifest_of(blocks.network).n_arcs > tuning.ROUGH_ARCS
    pairs = eigen.largest_eigenpairs(
        make(engine, blocks, model),
        search.count_eigenpairs(parameters),
        derive_seed(parameters.seed, "eigenpairs"),
        max_products=tuning.MOST_ROUGH_PRODUCTS if is_rough else eigen.MAX_PRODUCTS,
        resolution=tuning.ROUGH_RESIDUAL * (is_rough or is_large),
    )
    values, vectors, residuals, converged, n_products = pairs
    tiles = engine.map(make_tiles, vectors)
    del pairs, vectors

    scheme = Scheme(engine, blocks, model, tiles, values, parameters.dt)
    runs = search.search(scheme, parameters)
    best = search.ranked(runs)[0]
    (communities, n_used), dt = best.setting, scheme.time_step(best.setting)
    spectrum = Spectrum(values, residuals, n_used, dt, n_products, converged)
    facts = {
        "scheme": "spectral",
        "converged": converged and best.converged,
        "n_steps": best.n_steps,
    }

    def describe(run: MboRun) -> dict[str, object]:
        scores = {} if classes is None else class_scores(engine, scheme.labels(run), classes)
        row = {"steps": run.n_steps, "modularity": run.modularity, "start": "random"}
        return run.setting._asdict() | row | scores

    starts = [describe(run) for run in runs]
    return Solution(scheme.labels(best), best.modularity, communities, spectrum, facts, starts)


def cut_into_blocks(engine: Engine, network: Network, parameters: FlowParameters) -> Blocks:
    """Make two blocks, or as many more as memory needs."""
    manifest, n_pairs = manifest_of(network), search.count_eigenpairs(parameters)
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
    if parameters.polish or parameters.symmetrize or parameters.layer_weights is not None:
        per_arc = max(per_arc, _POLISH_BYTES)
    block_arcs = min(max(load // 2 + 1, tuning.SMALLEST_BLOCK), tuning.LARGEST_BLOCK)
    return load_blocks(engine, network, parameters.presence, math.ceil(per_arc), block_arcs)


def _product_bytes(n_arcs: int, n_states: int, task_bytes: int) -> float:
    """Return a product's memory by load. A block's ghosts are bounded by its arcs, and by all."""
    load, row = n_arcs + STATE_LOAD * n_states, for_rows(n_states).row_bytes
    own = _ARC_BYTES * n_arcs + (_STATE_BYTES + 3 * row) * n_states
    room = task_bytes - row * n_states
    return min(own + row * n_arcs, own * task_bytes / room if room > 0 else math.inf) / load
