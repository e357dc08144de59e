"""Plant a partition, then hand the store the pieces that sample its edges."""

import math
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from bigmlcd import progress
from bigmlcd.engine.core import Engine
from bigmlcd.engine.plan import format_size
from bigmlcd.engine.tasks import Each, Parts
from bigmlcd.errors import InputError
from bigmlcd.kernels.arrays import Array, Floats, Longs
from bigmlcd.store.arrow import TEXT, from_numpy
from bigmlcd.store.source import EdgeSource
from bigmlcd.synthetic import given, partitions, tiles
from bigmlcd.synthetic.layout import Runs, ranges
from bigmlcd.synthetic.nulls import BACKGROUND
from bigmlcd.synthetic.options import Parameters
from bigmlcd.synthetic.parameters import check_degree
from bigmlcd.synthetic.partitions import Planting
from bigmlcd.synthetic.pieces import UsersPiece, sampled_pieces
from bigmlcd.synthetic.sampling import expected_degrees

# Fixed, because the network for a seed follows from it.
ROWS_IN_A_PIECE = 2**19
_ROW_BYTES = 250
_TILE_BYTES = 400

_PLANTERS = {
    "given": given.read,
    "embedded": partitions.embedded,
    "overlapping": partitions.embedded,
    "modes": partitions.modes,
}


class Generated(NamedTuple):
    #: None when only the partition is wanted.
    source: EdgeSource | None
    truth: Parts[pa.Table]
    #: The number of rows that each community has.
    sizes: Longs


def generate(engine: Engine, p: Parameters) -> Generated:
    with progress.stage("planting communities"):
        planting = _PLANTERS.get(p.model, partitions.copied)(engine, p)
        runs, truth = planting.layout.runs, planting.truth
        is_corrected = p.edges == "dcsbm"
        flat = None if is_corrected else _flat_tiles(planting, p)
        bounds, n_rows = _cut_segments(runs, flat, p)
        _check_tiles(engine, runs, len(bounds) - 1, p)
        engine.reserve(n_rows * _ROW_BYTES)
        names = planting.layout.place(bounds)
        layer_names, community_names = planting.layer_names, planting.community_names
        del planting
        rows = Each(truth.by_segment(bounds))
        tables = engine.map(_truth_table, names, rows, layer_names, community_names)
    sizes = np.bincount(truth.labels, truth.stops - truth.starts).astype(np.int64)
    if p.edges == "none":
        return Generated(None, tables, sizes[sizes > 0])

    with progress.stage("drawing edges"):
        pieces: Parts[Any]
        if callable(p.edges):
            cells, n_edges = Each(runs.by_segment(bounds)), int(10 * bounds[-1])
            pieces = engine.map(UsersPiece, p.edges, p.seed, layer_names, cells, names)
        else:
            tiling = (
                tiles.degree_corrected_tiling(engine, runs, bounds, p)
                if flat is None
                else tiles.bernoulli_tiling(flat, bounds, p)
            )
            pieces = sampled_pieces(engine, names, runs, bounds, tiling, layer_names, p)
            n_edges = tiling.n_edges
    source = EdgeSource(
        name=f"The {p.model} model",
        pieces=pieces,
        n_rows=n_edges + int(bounds[-1]),
        description=f"the {p.model} model, seed {p.seed}",
        directed=p.directed,
        # Dates and fractions sort by themselves, and a declaration would make them text.
        layers=[name for name in layer_names.to_pylist() if type(name) in (int, str)],
    )
    return Generated(source, tables, sizes[sizes > 0])


def _flat_tiles(planting: Planting, p: Parameters) -> Array:
    """Tile a model without degree correction: a draw for each pair, and another in a community."""
    runs = planting.layout.runs
    layers = runs.whole_layers()
    p_in, p_out = _probabilities(runs, layers, p)
    groups = runs if p.model == "modes" else planting.truth
    rates = tiles.excess(p_in, p_out)[groups.layers]
    # Pairs that a community shares with the one before have had their second draw.
    own = groups._replace(starts=np.maximum(groups.starts, np.append(0, groups.stops[:-1])))
    shared = groups._replace(stops=own.starts)
    parts = [(layers, layers, p_out), (own, own, rates), (shared, own, rates)]
    if p.directed:
        parts.append((own, shared, rates * (shared.stops > shared.starts)))
    return np.concatenate([tiles.make_tiles(*part) for part in parts])


def _probabilities(runs: Runs, layers: Runs, p: Parameters) -> tuple[Floats, Floats]:
    """Return each layer's probability of an edge within a community, and between two."""
    sizes, n_nodes = (runs.stops - runs.starts).astype(float), layers.stops - layers.starts
    inside = np.bincount(runs.layers, sizes * (sizes - 1))
    outside, arcs = n_nodes * (n_nodes - 1.0) - inside, p.mean_degree * n_nodes
    if p.model == "modes":
        mixing = p.mixing * (outside > 0)
        p_in, p_out = (1 - mixing) * arcs / inside, mixing * arcs / np.maximum(outside, 1)
        if (p_out > p_in * (1 + 1e-9)).any():
            most = (outside / (inside + outside)).min()
            raise InputError(f"--mixing above {most:.3g} leaves no communities. Lower it.")
    elif p.edges == "sbm":
        p_in = arcs / np.maximum(inside + p.epsilon * outside, 1e-300) * (n_nodes > 1)
        p_out = p.epsilon * p_in
    else:
        p_out = np.where(layers.labels == BACKGROUND, p.p_noise, p.p_out)
        return np.full(len(p_out), p.p_in), p_out
    if p_in.max() > 1:
        raise InputError(
            f"--mean-degree {p.mean_degree:g} needs more edges than the communities have pairs. "
            "Lower it, or lower --communities."
        )
    return p_in, p_out


def _cut_segments(runs: Runs, flat: Array | None, p: Parameters) -> tuple[Longs, int]:
    """Return the bounds of the segments, and about how many rows the largest gives the store."""
    layers, n_states = runs.whole_layers(), int(runs.stops[-1])
    largest = int((layers.stops - layers.starts).max())
    if callable(p.edges):
        return np.append(layers.starts, n_states), largest
    edges_each = 0.0
    if flat is None:
        if p.model == "given":
            check_degree(p.min_degree, "--min-degree", largest)
        law = tiles.power_law(p)
        n_pairs = len(tiles.layer_pairs(len(layers.starts), p)[0]) / len(layers.starts)
        edges_each = float(expected_degrees(law, 0, 0, 2**14).mean())
        edges_each *= 1 + p.interlayer_ratio * math.ceil(n_pairs)
    elif p.edges != "none" and len(flat):
        degrees = flat["rate"] * (flat["target_stop"] - flat["target"])
        is_layer = np.isin(flat["source"], layers.starts) & np.isin(
            flat["source_stop"], layers.stops
        )
        edges_each = degrees[is_layer].max(initial=0) + degrees[~is_layer].max(initial=0)
    rows_each = (
        edges_each / (1 if p.directed else 2) + p.n_layers / p.modes * (p.model == "modes") + 1
    )
    size = max(int(ROWS_IN_A_PIECE / rows_each), 1)
    return np.append(np.arange(0, n_states, size), n_states), int(min(size, n_states) * rows_each)


def _check_tiles(engine: Engine, runs: Runs, n_segments: int, p: Parameters) -> None:
    """The driver holds a tile for each community, and for each pair of a layer's segments."""
    n_layers = int(runs.layers[-1]) + 1
    n_others = (n_layers if p.interlayer_pairs == "all" else 1) if p.interlayer_ratio else 0
    n_pairs = 0 if p.edges == "none" or callable(p.edges) else n_segments**2 // n_layers
    needed = (len(runs.starts) + n_pairs) * (1 + n_others) * _TILE_BYTES
    if needed > engine.plan.free_bytes:
        raise InputError(
            f"Planning this network of up to {n_segments * ROWS_IN_A_PIECE:,} edges takes "
            f"{format_size(needed)}. Ask for fewer nodes, edges or communities, or raise --memory."
        )


def _truth_table(
    names: pa.Array, runs: Runs, layer_names: pa.Array, community_names: pa.Array | None
) -> pa.Table:
    nodes = names.take(from_numpy(ranges(runs.starts, runs.stops - runs.starts)))
    labels = from_numpy(runs.spread(runs.labels))
    columns = [
        nodes.cast(pa.int64()) if pa.types.is_integer(nodes.type) else nodes,
        layer_names.take(from_numpy(runs.spread(runs.layers))),
        labels if community_names is None else community_names.take(labels),
    ]
    columns = [column.cast(pa.string()) if column.type == TEXT else column for column in columns]
    return pa.Table.from_arrays(columns, ["node", "layer", "community"])
