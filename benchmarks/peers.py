"""Contestants that run other tools. Building a peer's graph is left out of its time."""

import numpy as np
import pandas as pd


def read_edges(path):
    return pd.read_parquet(path) if path.suffix == ".parquet" else pd.read_csv(path)


def run_leidenalg(watch, path, n_iterations):
    """Categorical coupling with γ = ω = 1, on the state nodes that have an edge."""
    import igraph
    import leidenalg

    edges = read_edges(path)
    ends = pd.concat(
        edges[["layer", end]].set_axis(["layer", "node"], axis=1) for end in ("source", "target")
    )
    states = ends.drop_duplicates().reset_index(drop=True)
    pairs = (
        pd.MultiIndex.from_frame(states)
        .get_indexer(pd.MultiIndex.from_frame(ends))
        .reshape(2, -1)
        .T
    )
    copies = states.reset_index().merge(states.reset_index(), on="node")
    coupling = copies[copies.index_x < copies.index_y][["index_x", "index_y"]].to_numpy()
    layers = [
        leidenalg.RBConfigurationVertexPartition(igraph.Graph(len(states), pairs[rows]))
        for rows in edges.groupby("layer").indices.values()
    ]
    layers.append(
        leidenalg.CPMVertexPartition(igraph.Graph(len(states), coupling), resolution_parameter=0)
    )
    optimiser = leidenalg.Optimiser()
    optimiser.set_rng_seed(0)
    with watch:
        optimiser.optimise_partition_multiplex(layers, n_iterations=n_iterations)
    return (
        f"Q = {sum(layer.quality() for layer in layers) / (2 * len(pairs) + 2 * len(coupling)):.5f}"
    )


def run_plm(watch, path):
    import networkit

    edges = read_edges(path)
    pairs = tuple(np.array(edges[end], np.uint64) for end in ("source", "target"))
    graph = networkit.Graph(int(max(ends.max() for ends in pairs)) + 1)
    graph.addEdges(pairs)
    with watch:
        partition = networkit.community.PLM(graph, refine=True).run().getPartition()
    return f"Q = {networkit.community.Modularity().getQuality(partition, graph):.5f}"


def run_infomap(watch, path, trials):
    import infomap

    edges, peer = read_edges(path), infomap.Infomap(f"--silent --two-level -N {trials}")
    for row in zip(pd.factorize(edges.layer)[0].tolist(), edges.source, edges.target, strict=True):
        peer.add_multilayer_intra_link(*row, 1.0)
    with watch:
        result = peer.run()
    return f"{result.codelength:.4f} bits, {result.num_top_modules:,} modules"
