"""What each model costs beside the plain one, and its objective beside its peer's best of five."""

import numpy as np
import pandas as pd

import bigmlcd
from benchmarks.harness import markdown, measure, public_network, scratch
from benchmarks.planted import write_planted

N_SEEDS = 5


def run_model(watch, store, options):
    bigmlcd.detect(store, **options)  # Loads the compiled kernels.
    with watch:
        summary = bigmlcd.detect(store, **options).summary
    return f"Q = {summary['modularity']:.4f}, {summary['n_communities']:,} communities"


def costs(n_nodes=100_000, n_groups=100):
    with scratch() as folder:
        edges, truth = map(pd.read_parquet, write_planted(folder, n_nodes, 4, n_groups))
        groups = truth.community.to_numpy().reshape(4, -1)
        is_inside = groups[edges.layer, edges.source] == groups[edges.layer, edges.target]
        is_foe = ~is_inside & (edges.index % 2 == 0)
        plain = bigmlcd.import_network(edges, folder / "plain").path
        signs = edges.assign(weight=np.where(is_foe, -1, 1))
        signed = bigmlcd.import_network(signs, folder / "signed", signed=True).path
        # Half the nodes, each on both sides: as many state nodes and edges as the others have.
        half = pd.read_parquet(write_planted(folder, n_nodes // 2, 4, n_groups)[0])
        both = pd.concat([half, half.rename(columns={"source": "target", "target": "source"})])
        both["target"] += n_nodes // 2
        two = bigmlcd.import_network(both, folder / "sides", directed=True).path
        models = {
            "plain": (plain, {}),
            "`--coupling shared`": (plain, {"coupling": "shared"}),
            "`--layer-weights`": (plain, {"layer_weights": [1.5, 1, 1, 0.5]}),
            "`--signed`": (signed, {}),
            "`--null-model constant`": (plain, {"null_model": "constant", "gamma": 0.001}),
            "`--null-model bipartite`": (two, {"null_model": "bipartite"}),
            "`--fixed`, a hundredth": (plain, {"fixed": truth[truth.node % 100 == 0]}),
            "`--min-size`": (plain, {"min_size": 50}),
        }
        rows = [measure(name, run_model, *model) for name, model in models.items()]
    return markdown(f"`leiden` on {len(edges):,} planted edges in {n_groups} groups", rows)


def _as_partition(labels):
    return pd.DataFrame({"node": range(len(labels)), "community": labels})


def _leidenalg(edges, n_nodes, model):
    import igraph
    import leidenalg

    is_constant = model.get("null_model") == "constant"
    kind = leidenalg.CPMVertexPartition if is_constant else leidenalg.RBConfigurationVertexPartition
    graphs = [
        igraph.Graph(
            n_nodes, x[["source", "target"]].to_numpy(), edge_attrs={"weight": x.weight.tolist()}
        )
        for _, x in edges.groupby("layer")
    ]
    options = {
        "weights": "weight",
        "resolution_parameter": model.get("gamma", 1),
        "n_iterations": -1,
    }
    for seed in range(N_SEEDS):
        weights = model.get("layer_weights")
        yield leidenalg.find_partition_multiplex(graphs, kind, weights, seed=seed, **options)[0]


def _leidenalg_bipartite(edges, n_nodes):
    """Barber's modularity, which leidenalg builds from three constant models."""
    import igraph
    import leidenalg

    graph = igraph.Graph(n_nodes, edges[["source", "target"]].to_numpy())
    graph.vs["type"] = np.isin(np.arange(n_nodes), edges.target).astype(int).tolist()
    for seed in range(N_SEEDS):
        parts = leidenalg.CPMVertexPartition.Bipartite(
            graph, resolution_parameter_01=1 / len(edges), degree_as_node_size=True
        )
        optimiser = leidenalg.Optimiser()
        optimiser.set_rng_seed(seed)
        optimiser.optimise_partition_multiplex(parts, [1, -1, -1], n_iterations=-1)
        yield parts[0].membership


def _numbered(edges):
    nodes, names = pd.factorize(pd.concat([edges.source, edges.target]))
    source, target = nodes.reshape(2, -1)
    layer, weight = pd.factorize(edges.layer)[0], edges.get("weight", 1.0)
    return edges.assign(source=source, target=target, layer=layer, weight=weight), len(names)


def _compare(name, title, network, model, rivals):
    peer = max(bigmlcd.score(network, _as_partition(x), **model)["modularity"] for x in rivals)
    own = [bigmlcd.detect(network, trials=n, **model).summary["modularity"] for n in (1, N_SEEDS)]
    return f"| {name} | {title} | {own[0]:.5f} | {own[1]:.5f} | {peer:.5f} |"


def quality(names=("aucs", "euair", "auger", "3sources", "cora")):
    import bct

    lines = ["| Network | Model | 1 trial | 5 trials | Peer's best of 5 |", "|---|---|--:|--:|--:|"]
    tables = {name: pd.read_csv(public_network(name) / "edges.csv") for name in names}
    with scratch() as folder:
        tables["planted"] = pd.read_parquet(write_planted(folder, 3000, 3, 30, mixing=0.55)[0])
    for name, table in tables.items():
        edges, n_nodes = _numbered(table)
        opposed = [1.0] * edges.layer.max() + [-0.5]
        density = 4 * edges.weight.sum() / edges.layer.nunique() / n_nodes**2
        for title, model in {
            "shared": {},
            "shared, one layer negative": {"layer_weights": opposed},
            "shared, constant": {"null_model": "constant", "gamma": density},
        }.items():
            rivals, shared = (
                _leidenalg(edges, n_nodes, model),
                {"coupling": "shared", "presence": "all"},
            )
            lines.append(_compare(name, title, bigmlcd.read(edges), model | shared, rivals))
        # The sources and the targets of all layers, as two sides.
        sides = edges.assign(target=edges.target + n_nodes, layer=0, weight=1)
        sides, n_nodes = _numbered(sides.drop_duplicates(["source", "target"]))
        network, model = bigmlcd.read(sides, directed=True), {"null_model": "bipartite"}
        rivals = _leidenalg_bipartite(sides, n_nodes)
        lines.append(_compare(name, "bipartite", network, model, rivals))
    random = np.random.default_rng(0)
    series = 0.3 * random.normal(size=(12, 80))[random.integers(12, size=400)]
    matrix = np.triu(np.corrcoef(series + random.normal(size=(400, 80))), 1)
    matrix += matrix.T
    rivals = (bct.community_louvain(matrix, B="negative_asym", seed=x)[0] for x in range(N_SEEDS))
    network, model = bigmlcd.read([matrix], signed=True), {"negative_weight": "asymmetric"}
    lines.append(_compare("correlations", "asymmetric signs, beside bctpy", network, model, rivals))
    return "\n".join(["**The objective, beside leidenalg's**", "", *lines, ""])


CASES = {"costs": costs, "quality": quality}
