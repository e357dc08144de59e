"""Planted networks for the benchmarks, made without bigmlcd."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq


def write_planted(folder, n_nodes, n_layers, n_groups=20, degree=10, mixing=0.3, seed=0):
    """Write edges.parquet and truth.parquet, and return their paths.

    Groups are equal. A share `mixing` of the edges is random, and with several layers a tenth of
    the nodes redraw their group in each. 50,000 nodes in 4 layers are "planted 1M".
    """
    random = np.random.default_rng(seed)
    usual, edges, truth = random.permutation(n_nodes) % n_groups, [], []
    for layer in range(n_layers):
        redrawn = (random.random(n_nodes) < 0.1) & (n_layers > 1)
        groups = np.where(redrawn, random.integers(0, n_groups, n_nodes), usual)
        source, target = _draw_edges(random, groups, n_nodes * degree // 2, mixing)
        edges.append(
            pa.table({"layer": np.full(len(source), layer), "source": source, "target": target})
        )
        truth.append(
            pa.table(
                {"node": np.arange(n_nodes), "layer": np.full(n_nodes, layer), "community": groups}
            )
        )
    paths = folder / "edges.parquet", folder / "truth.parquet"
    for tables, path in zip((edges, truth), paths, strict=True):
        pq.write_table(pa.concat_tables(tables), path)
    return paths


def _draw_edges(random, groups, n_edges, mixing):
    n_nodes, sizes = len(groups), np.bincount(groups)
    source = random.integers(0, n_nodes, n_edges)
    place = (np.cumsum(sizes) - sizes)[groups[source]] + random.integers(0, sizes[groups[source]])
    inside = np.argsort(groups, kind="stable")[place]
    target = np.where(random.random(n_edges) < mixing, random.integers(0, n_nodes, n_edges), inside)
    pairs = np.minimum(source, target) * n_nodes + np.maximum(source, target)
    return np.divmod(random.permutation(np.unique(pairs[source != target])), n_nodes)
