"""`--method extraction` on arxiv, and on a large network with small planted communities.

The authors' software is in R and needs about a minute for 61 nodes, so there is no peer here.
"""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from scipy import sparse

import bigmlcd
from benchmarks.harness import markdown, measure, public_network, scratch


def write_communities(path, n_nodes, sizes, n_layers=4, degree=8.5, fewest_layers=2):
    """Write random layers in which some of the nodes are in communities of these sizes.

    A community is in `fewest_layers` or more, where its members have about 6 more edges each.
    Return each node's community, or -1.
    """
    random = np.random.default_rng(0)
    size = int(n_layers * n_nodes * degree / 2)
    edges = [np.stack([np.arange(size) % n_layers, *random.integers(0, n_nodes, (2, size))])]
    truth, nodes = np.full(n_nodes, -1), random.permutation(n_nodes)
    for number, members in enumerate(np.split(nodes, np.cumsum(sizes))[:-1]):
        truth[members] = number
        for layer in random.permutation(n_layers)[: random.integers(fewest_layers, n_layers + 1)]:
            drawn = random.choice(members, (2, 3 * len(members)))
            edges.append(np.vstack([np.full(drawn.shape[1], layer), drawn]))
    edges = np.hstack(edges)
    layer, source, target = edges[:, edges[1] != edges[2]]
    pq.write_table(pa.table({"layer": layer, "source": source, "target": target}), path)
    return truth


def coverages(details, truth):
    """Return the mean best Jaccard index of the planted communities, and of the found ones."""
    sets = details["nodes"].combine_chunks()
    if not len(sets):
        return 0.0, 0.0
    planted, found = truth[sets.flatten().to_numpy()], sets.value_parent_indices().to_numpy()
    sizes, inside = np.bincount(truth[truth >= 0]), planted >= 0
    cells = np.ones(inside.sum()), (planted[inside], found[inside])
    shared = sparse.coo_array(cells, (len(sizes), len(sets)))
    shared.sum_duplicates()
    shared.data /= sizes[shared.row] + np.bincount(found)[shared.col] - shared.data
    return shared.max(axis=1).toarray().mean(), shared.max(axis=0).toarray().mean()


def run_bigmlcd(watch, path, options, truth=None):
    # Load the compiled kernels first.
    tiny = {"layer": [0, 0, 0, 1], "source": [0, 1, 0, 2], "target": [1, 2, 2, 3]}
    bigmlcd.detect(tiny, "extraction", shard_size=4)
    store = path.with_suffix(".zarr") if "memory" in options else None
    reading = {"duplicates": "max", "memory": options.get("memory")}
    network = (
        bigmlcd.import_network(path, store, **reading) if store else bigmlcd.read(path, **reading)
    )
    with watch:
        result = bigmlcd.detect(network, "extraction", **options)
    summary = result.summary
    quality = (
        f"{summary['n_communities']:,} communities from "
        f"{summary['n_seeds']:,} of {summary['n_neighbourhoods']:,} seeds"
    )
    if truth is not None:
        planted, found = coverages(result.to_arrow("details"), truth)
        quality += f"; coverage of the planted {planted:.3f}, of the found {found:.3f}"
    return quality


def arxiv():
    edges = public_network("arxiv") / "edges.csv"
    rows = [measure("bigmlcd, all seeds", run_bigmlcd, edges, {"seeds": "all"})]
    return markdown("arXiv co-authors: 13 layers, 59,026 edges", rows)


def small_communities(n_nodes=500_000):
    with scratch() as folder:
        edges = folder / "edges.parquet"
        truth = write_communities(
            edges, n_nodes, np.random.default_rng(0).integers(20, 41, n_nodes // 90)
        )
        n_edges = pq.read_metadata(edges).num_rows
        rows = [measure("bigmlcd", run_bigmlcd, edges, {}, truth)]
    return markdown(f"{truth.max() + 1:,} small communities in {n_edges:,} edges", rows)


def two_sizes(n_nodes=500_000, memory="2GB"):
    """Half of the nodes are in communities of 5,000, and one in a hundred in those of 50."""
    sizes = [5000] * (n_nodes // 10_000) + [50] * (n_nodes // 5000)
    with scratch() as folder:
        edges = folder / "edges.parquet"
        truth = write_communities(edges, n_nodes, sizes, degree=6, fewest_layers=3)
        n_edges = pq.read_metadata(edges).num_rows
        rows = [measure(f"--memory {memory}", run_bigmlcd, edges, {"memory": memory}, truth)]
    title = f"{sizes.count(5000):,} communities of 5,000 nodes and {sizes.count(50):,} of 50"
    return markdown(f"{title}, in {n_edges:,} edges", rows)


# The simulations of the paper's section 7 and appendix D, at their full size.
TEST_BEDS = {
    "2 blocks, 5 layers, r = 0.06": ("msbm", {"communities": 2, "p_in": 0.11}),
    "5 blocks, 5 layers, r = 0.06": ("msbm", {"communities": 5, "p_in": 0.11}),
    "5 blocks in 5 of 50 layers": ("msbm", {"communities": 5, "n_layers": 50, "noise_layers": 45}),
    "6% of the nodes, 10 layers": ("embedded", {"n_layers": 10, "community_size": 60}),
    "disjoint, 90 layers": ("overlapping", {"shared_nodes": 0}),
    "overlapping, 90 layers": ("overlapping", {}),
}


def run_test_bed(watch, model, options, n_networks):
    matches = []
    for seed in range(n_networks):
        network, truth = bigmlcd.generate(model, seed=seed, **options)
        with watch:
            result = bigmlcd.detect(network, "extraction")
        matches.append(bigmlcd.compare(result, truth)["match"])
    return f"match {np.mean(matches):.3f}, at least {min(matches):.3f}"


def simulations(n_networks=3):
    rows = [measure(name, run_test_bed, *bed, n_networks) for name, bed in TEST_BEDS.items()]
    return markdown(f"The paper's test beds, {n_networks} networks each", rows)


CASES = {
    "simulations": simulations,
    "arxiv": arxiv,
    "small_communities": small_communities,
    "two_sizes": two_sizes,
    "two_sizes_large": lambda: two_sizes(6_000_000),
}
