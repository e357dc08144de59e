"""Leiden on a MuData's neighbour graphs, beside `muon.tl.leiden`."""

import warnings

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

import bigmlcd
from benchmarks.harness import markdown, measure, scratch

MODALITIES = ("rna", "atac")


def draw_graphs(folder, n_cells, n_types=40, n_dimensions=8, n_neighbours=15, seed=0):
    """Write a neighbour graph for each modality, weighted as UMAP's are.

    Cell types are Gaussian clouds whose sizes fall as 1 / rank. Each modality puts a quarter of
    the types on top of others, so that it takes both to tell all apart.
    """
    random = np.random.default_rng(seed)
    shares = 1 / np.arange(3, n_types + 3)
    types = random.choice(n_types, n_cells, p=shares / shares.sum())
    for modality in MODALITIES:
        centres = random.normal(0, 3, (n_types, n_dimensions))
        hidden, hiding = random.permutation(n_types)[: n_types // 4 * 2].reshape(2, -1)
        centres[hidden] = centres[hiding]
        points = centres[types] + random.normal(size=(n_cells, n_dimensions))
        distances, nearest = KDTree(points).query(points, n_neighbours, eps=0.5, workers=-1)
        beyond = distances[:, 1:] - distances[:, 1:2]
        weights = np.exp(-1.5 * beyond / beyond.mean(axis=1, keepdims=True))
        starts = np.arange(n_cells + 1) * (n_neighbours - 1)
        arcs = sparse.csr_matrix((weights.ravel(), nearest[:, 1:].ravel(), starts), (n_cells,) * 2)
        graph = (arcs + arcs.T - arcs.multiply(arcs.T)).astype(np.float32)
        sparse.save_npz(folder / f"{modality}.npz", graph, compressed=False)


def load(folder, n_cells=None):
    import anndata
    import mudata

    warnings.simplefilter("ignore")
    modalities = {}
    for name in MODALITIES:
        graph = sparse.load_npz(folder / f"{name}.npz")[:n_cells, :n_cells]
        data = modalities[name] = anndata.AnnData(np.zeros((graph.shape[0], 1), np.float32))
        data.obs_names, data.var_names = [f"cell-{i}" for i in range(data.n_obs)], [name]
        data.obsp["connectivities"] = graph
        data.uns["neighbors"] = {"connectivities_key": "connectivities"}
    return mudata.MuData(modalities)


def quality(data, column):
    """Score a column of `obs` by the sum of the layers' modularities, each weighted by its 2m."""
    labels, gain, total = data.obs[column].cat.codes.to_numpy(), 0.0, 0.0
    for name in MODALITIES:
        graph = data[name].obsp["connectivities"].astype(np.float64).tocoo()
        volumes = np.bincount(labels[graph.row], graph.data)
        inside = graph.data[labels[graph.row] == labels[graph.col]].sum()
        gain, total = gain + inside - volumes @ volumes / volumes.sum(), total + volumes.sum()
    return f"Q = {gain / total:.5f}, {labels.max() + 1} communities"


def run_bigmlcd(watch, folder):
    # Load the compiled kernels first: a peer's import is not timed either.
    bigmlcd.detect(load(folder, 2000), coupling="shared")
    data = load(folder)
    with watch:
        bigmlcd.detect(data, coupling="shared").annotate(data)
    return quality(data, "community")


def run_muon(watch, folder):
    data = load(folder)
    import muon

    with watch:
        # By default muon leaves the weights out, and so has another objective.
        muon.tl.leiden(data, random_state=1, partition_kwargs={"weights": "weight"})
    return quality(data, "leiden")


def beside_muon(n_cells):
    with scratch() as folder:
        draw_graphs(folder, n_cells)
        rows = [measure("bigmlcd", run_bigmlcd, folder), measure("muon", run_muon, folder)]
    return markdown(f"{n_cells:,} cells in two modalities, from a MuData to its `obs`", rows)


CASES = {"small": lambda: beside_muon(10_000), "muon": lambda: beside_muon(200_000)}
