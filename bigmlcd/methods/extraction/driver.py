"""Search the network and a rewired copy of it, then select among the maxima."""

import itertools
import math
from typing import Any

import numpy as np
import pyarrow as pa

from bigmlcd.engine import progress
from bigmlcd.engine.arrays import Csr, Longs, number_keys, stack_rows
from bigmlcd.engine.core import Engine
from bigmlcd.engine.randomness import derive_seed
from bigmlcd.engine.tasks import Each, Parts
from bigmlcd.errors import InputError
from bigmlcd.methods.extraction.batches import Candidates, merge_candidates
from bigmlcd.methods.extraction.chance import chance_heights, grade_layers, uniform_heights
from bigmlcd.methods.extraction.parameters import ExtractionParameters
from bigmlcd.methods.extraction.rewiring import rewire
from bigmlcd.methods.extraction.rows import Rows, lists, make_rows
from bigmlcd.methods.extraction.search import (
    BYTES_PER_ARC,
    Effort,
    Findings,
    Searcher,
    make_searcher,
)
from bigmlcd.methods.extraction.selection import named, select, table
from bigmlcd.methods.outcome import Outcome
from bigmlcd.methods.undirected import check_undirected, symmetrised
from bigmlcd.metrics.model import make_model
from bigmlcd.store.arrow import TEXT, from_numpy
from bigmlcd.store.blocks import load_blocks
from bigmlcd.store.network import Network, NodeNames, layer_names, manifest_of, node_names

# A search across blocks reads its rows again in every turn, so blocks are large.
BLOCK_ARCS = 2**24

# The default effort: this many looks at an arc or a node for each arc, within these bounds.
_WORK_PER_ARC, _LEAST_WORK, _MOST_WORK = 600, 5e8, 5e9
_NULL_SHARE = 1 / 4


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
    effort = _effort(parameters.seeds, manifest.n_arcs)
    real = searcher.search(rows, derive_seed(parameters.seed, "seeds"), effort)
    members, candidate_nodes = _name_nodes(engine, network, rows, bounds, real.candidates)
    grades = grade_layers(engine, rows, network.n_layers)
    with progress.stage("rewired"):
        n_edges = np.array([layer.n_edges for layer in manifest.layers])
        seed = derive_seed(parameters.seed, "rewiring")
        rows = rewire(engine, rows, n_edges, bounds, block_load, seed)
        null = _search_by_chance(searcher, rows, real, grades, parameters.seed)
    del rows

    n_states = np.array([network.n_nodes if everywhere else x.n_states for x in manifest.layers])
    heights = {
        "score": real.candidates.heights,
        "null_score": chance_heights(real.candidates, null.candidates, grades),
        "uniform_score": uniform_heights(real.candidates, model.totals, network.n_nodes),
    }
    search = {
        "candidates": table(
            **{name: (values / network.n_nodes) ** 2 for name, values in heights.items()},
            nodes=members,
            layers=named(_ascending(real.candidates.layers), layer_names(network)),
        ),
        "candidate_nodes": candidate_nodes,
        "layers": table(layer=layer_names(network), n_states=n_states),
    }
    with progress.stage("refining"):
        summary, tables = select(search, parameters, everywhere)
    summary |= {"n_states": int(n_states.sum()), "n_blocks": len(bounds) - 1}
    return Outcome(summary | _describe_search(real, null), {**tables})


def _effort(seeds: int | str, n_arcs: int) -> Effort:
    if seeds == "auto":
        return Effort(work=min(max(_WORK_PER_ARC * n_arcs, _LEAST_WORK), _MOST_WORK))
    return Effort(math.inf if seeds == "all" else int(seeds))


def _search_by_chance(
    searcher: Searcher, rows: Parts[Rows], real: Findings, grades: Longs, seed: int
) -> Findings:
    """Search the rewired network from as many seeds, or for a share of the work."""
    work = max(real.counts["work"], _LEAST_WORK) * _NULL_SHARE
    effort = Effort(max(real.counts["seeds"], 1), work)
    free = searcher.search(rows, derive_seed(seed, "null seeds"), effort)
    if np.ptp(grades) <= 1:
        return free
    # Searches drift to the noisy layers, and would tell nothing about the quiet ones.
    effort = effort._replace(work=work / 2)
    pinned = searcher.search(rows, derive_seed(seed, "pinned seeds"), effort, pinned=True)
    found = merge_candidates([free.candidates, pinned.candidates])
    return Findings(found, free.counts + pinned.counts)


def _describe_search(real: Findings, null: Findings) -> dict[str, Any]:
    counts = real.counts
    if counts["abandoned"]:
        progress.log.warning(
            "%d searches outgrew the memory of a task and were given up, so the largest "
            "communities may be missing. Raise --memory to follow them.",
            counts["abandoned"],
        )
    return {
        "converged": not counts["abandoned"],
        "n_neighbourhoods": counts["neighbourhoods"],
        "n_seeds": counts["seeds"],
        "n_repeated_seeds": counts["seeds"] - counts["started"],
        "n_joined_searches": counts["joined"],
        "n_abandoned_searches": counts["abandoned"],
        "n_null_seeds": null.counts["seeds"],
    }


def _ascending(sets: Csr) -> Csr:
    keys = np.sort(sets.row_of_entries().astype(np.int64) << 32 | sets.indices)
    return lists(sets.indptr, keys & 2**32 - 1)


def _name_nodes(
    engine: Engine, network: Network, rows: Parts[Rows], bounds: Longs, found: Candidates
) -> tuple[pa.Array, pa.Table]:
    """Return each candidate's nodes by name, and the layers in which those nodes are present."""
    nodes, places = number_keys(found.members.indices)
    by_block = Each(np.split(nodes, np.searchsorted(nodes, bounds[1:-1])))
    readers = Each([node_names(network, a, b) for a, b in itertools.pairwise(bounds.tolist())])
    parts = list(engine.fetch(engine.map(_look_up, rows, readers, by_block)))
    names = pa.concat_arrays([names for names, _ in parts])
    present = named(stack_rows(layers for _, layers in parts), layer_names(network))
    members = _ascending(lists(found.members.indptr, places))
    return named(members, names), table(node=names, layers=present)


def _look_up(rows: Rows, reader: NodeNames, nodes: Longs) -> tuple[pa.Array, Csr]:
    places = nodes - rows.nodes[0]
    names = reader.read().take(from_numpy(places))
    present = lists(rows.node_ptr, rows.layers).take_rows(places)
    return names.cast(pa.string()) if names.type == TEXT else names, present
