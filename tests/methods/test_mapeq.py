import itertools

import infomap
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import normalized_mutual_info_score

import bigmlcd
from bigmlcd import InputError
from bigmlcd.blocks.streamed import stream_network
from bigmlcd.methods.mapeq import limits
from bigmlcd.methods.mapeq.dynamics import choose_dynamics
from bigmlcd.methods.mapeq.flow import compute_flow
from bigmlcd.methods.mapeq.level import state_level
from bigmlcd.methods.mapeq.parameters import WalkParameters
from bigmlcd.methods.multilevel.level import Arcs
from bigmlcd.methods.multilevel.moves import Rule
from tests.support import Case, cases, dense, planted, scatter, stream_everything


def entropy_terms(rates):
    rates = np.array([rate for rate in rates if rate > 0])
    return -(rates * np.log2(rates / rates.sum())).sum()


def dense_flows(edges, directed, rate):
    """Equations 2, 4 and 5, for a network in which every state node has a way out."""
    truth = dense(edges, directed=directed)
    weights = truth.adjacency - (not directed) * np.diag(truth.adjacency.diagonal()) / 2
    nodes = np.array([node for node, _ in truth.states])
    of_node = (nodes[:, None] == nodes[None, :]) @ weights
    steps = (1 - rate) * weights / weights.sum(1)[:, None] + rate * of_node / of_node.sum(1)[
        :, None
    ]
    mass = np.linalg.solve(
        np.eye(len(nodes)) - 0.85 * steps.T, 0.15 * weights.sum(1) / weights.sum()
    )
    return truth, nodes, mass[:, None] * steps


def tree_codelength(flows, nodes, paths, prefix=()):
    """The hierarchical map equation, by its definition."""
    inside = np.array([path[: len(prefix)] == prefix for path in paths])
    exit_rate = flows[np.ix_(inside, ~inside)].sum()
    children = {p[: len(prefix) + 1] for p, own in zip(paths, inside, strict=True) if own} - {
        prefix
    }
    if not children:
        visits = np.bincount(nodes[inside], flows.sum(0)[inside])
        return entropy_terms([exit_rate, *visits])
    members = [np.array([path[: len(child)] == child for path in paths]) for child in children]
    index = entropy_terms([exit_rate, *(flows[np.ix_(~m, m)].sum() for m in members)])
    return index + sum(tree_codelength(flows, nodes, paths, child) for child in children)


def nested(seed=0):
    """Four rings of five cliques, in two layers."""
    random, rows = np.random.default_rng(seed), []
    for layer, clique in itertools.product(range(2), range(20)):
        rows += [
            (layer, *pair) for pair in itertools.combinations(range(6 * clique, 6 * clique + 6), 2)
        ]
        for other in range(clique - clique % 5, clique):
            rows.append((layer, 6 * clique + random.integers(6), 6 * other + random.integers(6)))
    rows += [(0, 30 * ring, (30 * ring + 31) % 120) for ring in range(4)]
    return pd.DataFrame(rows, columns=["layer", "source", "target"])


def run_infomap(edges, directed, flags="--two-level", switches=False):
    peer = infomap.Infomap(f"--silent {flags}" + " --directed" * directed)
    for row in edges.itertuples():
        other, weight = getattr(row, "target_layer", row.layer), getattr(row, "weight", 1.0)
        if "target_layer" in edges and not switches:
            peer.add_multilayer_link((row.layer, row.source), (other, row.target), weight)
        elif other == row.layer:
            peer.add_multilayer_intra_link(row.layer, row.source, row.target, weight)
        else:
            peer.add_multilayer_inter_link(row.layer, row.source, other, weight)
    result = peer.run()
    rows = [
        (n.node_id, n.layer_id, n.module_id, n.flow, n.path[:-1]) for n in result.nodes(states=True)
    ]
    table = pd.DataFrame(rows, columns=["node", "layer", "community", "flow", "path"])
    return result.codelength, table.assign(path=[":".join(map(str, p)) for p in table.path])


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("rate", [0.0, 0.15, 1.0])
def test_equals_the_dense_equations(directed, rate):
    edges, _ = planted(20, 3, degree=14, mixing=0.5)
    edges = pd.concat([edges, edges[::2].rename(columns={"source": "target", "target": "source"})])
    edges = pd.concat(
        [
            edges,
            pd.DataFrame({"layer": np.arange(60) // 20, "source": np.arange(60) % 20, "target": 7}),
        ]
    )
    edges["weight"] = np.random.default_rng(0).uniform(0.2, 2, len(edges))
    truth, nodes, flows = dense_flows(edges, directed, rate)
    labels = np.random.default_rng(1).integers(0, 4, len(nodes))
    table = pd.DataFrame(truth.states, columns=["node", "layer"]).assign(community=labels)
    score = bigmlcd.score(edges, table, directed=directed, relax_rate=rate, shard_size=150)
    assert score["codelength"] == pytest.approx(
        tree_codelength(flows, nodes, [(c,) for c in labels])
    )
    assert score["one_module_codelength"] == pytest.approx(
        tree_codelength(flows, nodes, [()] * len(nodes))
    )


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("between", ["relax", "limit", "switch", "link"])
def test_agrees_with_infomap(directed, between):
    """The network is sparse, so the directed one has dangling state nodes."""
    random, (edges, _) = np.random.default_rng(0), planted(40, 4, degree=3, mixing=0.1)
    edges[::2] = edges[::2][["layer", "target", "source"]].to_numpy()
    edges.loc[len(edges)] = [1, 5, 5]
    if between in ("switch", "link"):
        states = pd.DataFrame(dense(edges).states, columns=["source", "layer"])
        others = states.set_axis(["target", "target_layer"], axis=1)
        pairs = states.merge(others, how="cross").query("layer < target_layer")
        pairs = pairs.query("source == target" if between == "switch" else "source != target")
        edges = pd.concat(
            [edges.assign(target_layer=edges.layer), pairs.sample(60, random_state=0)]
        )
    edges["weight"] = random.uniform(0.5, 3, len(edges))
    flags = "--two-level" + " --multilayer-relax-limit 1" * (between == "limit")
    expected, table = run_infomap(edges, directed, flags, between == "switch")
    options = {
        "directed": directed,
        "teleport": "uniform",
        "relax_limit": 1 if between == "limit" else None,
    }
    assert bigmlcd.score(edges, table, **options)["codelength"] == pytest.approx(expected, abs=1e-8)
    result = bigmlcd.detect(edges, "mapeq", trials=3, **options)
    assert result.summary["codelength"] <= expected * 1.001
    both = result.to_pandas().merge(table, on=["node", "layer"])
    assert np.allclose(both.flow_x, both.flow_y, atol=1e-9)


WALKS = st.sampled_from([{}, {"relax_limit": 1}, {"relax_by": "jsd"}])


def make_level(engine, case, walk, is_thorough=True):
    network = bigmlcd.read(case.edges, **case.reading)
    stream = stream_network(engine, network, "active", 0)
    arcs, walk = Arcs.of(stream), {} if "target_layer" in case.edges else walk
    dynamics = choose_dynamics(stream, arcs, WalkParameters(**walk))
    flow = compute_flow(stream, arcs, dynamics, np.ones(network.n_layers))
    return state_level(arcs, *flow, is_thorough)


def contract(level, n_clusters):
    clusters = scatter(level.n_rows, n_clusters)
    return level.contract(clusters, int(clusters.max()) + 1), clusters


@given(case=cases(), walk=WALKS, is_streamed=st.booleans())
def test_coarsening_keeps_differences_in_code_length(engine, case, walk, is_streamed):
    with pytest.MonkeyPatch.context() as patch:
        if is_streamed:
            stream_everything(patch)
        fine = make_level(engine, case, walk)
        middle, lower = contract(fine, 16)
        coarse, upper = contract(middle, 8)
    two, four = (scatter(coarse.n_rows, k) for k in (2, 4))
    expected = fine.quality(four[upper][lower]) - fine.quality(two[upper][lower])
    assert coarse.quality(four) - coarse.quality(two) == pytest.approx(expected, abs=1e-5)


@given(cases(), WALKS, st.booleans(), st.booleans(), st.booleans())
def test_predicted_saving_is_the_real_saving(engine, case, walk, contracted, together, thorough):
    level = make_level(engine, case, walk, thorough)
    if contracted:
        level, _ = contract(level, 12)
    before = scatter(level.n_rows, 5)
    after, saving = level.move(before, Rule(together=together), 0.0)
    assert saving == pytest.approx(level.quality(after) - level.quality(before), abs=1e-5)


@given(cases(), st.booleans())
def test_never_worse_than_one_module(case, multilevel):
    case.reading.pop("shard_size", None)
    result = bigmlcd.detect(case.edges, "mapeq", multilevel=multilevel, **case.reading)
    summary = result.summary
    assert summary["codelength"] <= summary["one_module_codelength"] + 1e-12
    assert result.to_pandas().flow.sum() == pytest.approx(1)
    assert bigmlcd.score(case.edges, result, **case.reading)["codelength"] == pytest.approx(
        summary["codelength"]
    )


@pytest.mark.parametrize("shard_size", [None, 600])
def test_multilevel_finds_the_nesting(monkeypatch, shard_size):
    if shard_size:
        stream_everything(monkeypatch)
    edges = nested()
    result = bigmlcd.detect(edges, "mapeq", multilevel=True, shard_size=shard_size)
    table = result.to_pandas()
    assert normalized_mutual_info_score(table.node // 30, table.community) == pytest.approx(1)
    assert normalized_mutual_info_score(table.node // 6, table.path) == pytest.approx(1)
    paths = [tuple(map(int, path.split(":"))) for path in table.path]
    assert [path[0] - 1 for path in paths] == table.community.tolist()
    _, nodes, flows = dense_flows(edges, False, 0.15)
    assert result.summary["codelength"] == pytest.approx(tree_codelength(flows, nodes, paths))


def test_multilevel_agrees_with_infomap():
    expected, table = run_infomap(nested(), False, flags="")
    assert table.path.str.contains(":").all()
    assert bigmlcd.score(nested(), table, teleport="uniform")["codelength"] == pytest.approx(
        expected
    )
    result = bigmlcd.detect(nested(), "mapeq", multilevel=True, teleport="uniform")
    assert result.summary["codelength"] == pytest.approx(expected)


def test_a_coarse_graph_that_would_outgrow_the_network_is_not_built(engine, monkeypatch):
    monkeypatch.setattr(limits, "SMALL_GRAPH", 0)
    level = make_level(engine, Case(planted(n_layers=8)[0]), {})
    assert level.would_grow(level.singletons(), level.n_rows)
    assert not level.would_grow(level.nodes(), 120)


def test_summary_of_two_layers_with_different_modules():
    """Nodes form a 4 × 4 grid; rows are cliques in layers 0 and 1, and columns in layer 2."""
    pairs = [*itertools.combinations(range(16), 2)]
    rows = [(layer, a, b) for layer in (0, 1) for a, b in pairs if a // 4 == b // 4]
    rows += [(2, a, b) for a, b in pairs if a % 4 == b % 4]
    edges = pd.DataFrame(rows, columns=["layer", "source", "target"])
    summary = bigmlcd.detect(edges, "mapeq", gains=True).summary
    assert (summary["n_communities"], summary["assignments_per_node"]) == (8, 2)
    assert summary["layer_similarity"] == [[1, 1, 0], [1, 1, 0], [0, 0, 1]]
    assert summary["effective_module_size"] == pytest.approx(
        16 / 2 ** entropy_terms([1 / 6, 1 / 12] * 4)
    )
    staying = [1 - rate * 4 / 9 for rate in (0.15, 1)]
    assert summary["persistence_gain"] == pytest.approx(staying[0] / staying[1] - 1)
    assert 0 < summary["compression_gain"] < 1


@pytest.mark.parametrize("is_streamed", [False, True])
@pytest.mark.parametrize(
    ("modes", "n_layers", "seed"), [(3, 9, 0), (3, 6, 0), (3, 6, 1), (2, 2, 2)]
)
def test_the_papers_modes_are_recovered(monkeypatch, modes, n_layers, seed, is_streamed):
    if is_streamed:
        stream_everything(monkeypatch, coarse_graphs=False)
    network, truth = bigmlcd.generate("modes", modes=modes, n_layers=n_layers, seed=seed)
    assert bigmlcd.compare(bigmlcd.detect(network, "mapeq"), truth, normalize="max")["nmi"] >= 0.95


@pytest.mark.usefixtures("streamed")
@pytest.mark.parametrize("shard_size", [None, 3000])
def test_tuning_splits_modules_that_are_too_large(monkeypatch, shard_size):
    monkeypatch.setattr(limits, "MANY_ROWS", 0)
    edges, groups = planted(400, 2, n_groups=20, degree=12, mixing=0.1)
    merged = groups.assign(community=groups.community // 5)
    table = bigmlcd.detect(edges, "mapeq", initial=merged, shard_size=shard_size).to_pandas()
    assert normalized_mutual_info_score(table.node % 20, table.community) > 0.99


def test_tuning_only_the_best_trials_is_as_good_as_infomap(monkeypatch, client):
    monkeypatch.setattr(limits, "THOROUGH_NETWORK", 0)
    edges = planted(300, 2, n_groups=30, degree=5, mixing=0.25)[0]
    peer, _ = run_infomap(edges.assign(weight=1.0), False, "--two-level", False)
    here, there = (
        bigmlcd.detect(edges, "mapeq", trials=4, teleport="uniform", client=x)
        for x in (None, client)
    )
    assert here.to_arrow() == there.to_arrow()
    assert here.summary["converged"]
    assert here.summary["codelength"] <= peer * 1.001


@pytest.mark.usefixtures("streamed")
def test_same_labels_on_threads_and_workers(client):
    for shard_size, trials in ((2500, 1), (None, 3)):
        network = bigmlcd.read(planted(200, 2, degree=12, mixing=0.1)[0], shard_size=shard_size)
        tables = [
            bigmlcd.detect(network, "mapeq", trials=trials, client=c).to_arrow()
            for c in (None, client)
        ]
        assert tables[0] == tables[1]
        assert len(tables[0]["community"].unique()) == 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"omega": 2}, "does not use --omega"),
        ({"relax_rate": 2}, "from 0 to 1"),
        ({"teleport": "far"}, "strength or uniform"),
        ({"inter_edges": "link"}, "no inter-layer edges"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        bigmlcd.detect(planted()[0], "mapeq", **options)


@pytest.mark.parametrize(
    ("name", "uniform", "strength"), [("aucs", 4.872340, 5.040296), ("auger", 4.156150, 4.497769)]
)
def test_infomap_partitions(data, name, uniform, strength):
    files = [data / "networks" / name / file for file in ("edges.csv", "infomap-partition.csv")]
    lengths = [bigmlcd.score(*files, teleport=t)["codelength"] for t in ("uniform", "strength")]
    assert lengths == pytest.approx([uniform, strength], abs=5e-7)


def test_as_short_as_infomap(data):
    # The best of 10 trials of Infomap 2.16.
    peer = {
        "aucs": 4.872340,
        "euair": 5.631897,
        "auger": 4.156150,
        "3sources": 6.737243,
        "cora": 9.814450,
        "arxiv": 4.439529,
    }
    ratios = {
        name: bigmlcd.detect(
            data / "networks" / name / "edges.csv", "mapeq", teleport="uniform", trials=10
        ).summary["codelength"]
        / length
        for name, length in peer.items()
    }
    assert max(ratios.values()) <= 1.001, ratios
    assert sum(ratio < 1 - 1e-6 for ratio in ratios.values()) >= 3


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("name", ["multilayer", "multilayer_intra", "multilayer_intra_inter"])
def test_infomaps_own_samples(data, name, directed):
    path = data / "formats" / "infomap" / f"{name}.net"
    peer = infomap.Infomap("--silent --two-level" + " --directed" * directed)
    peer.read_file(str(path))
    summary = bigmlcd.detect(path, "mapeq", teleport="uniform", directed=directed).summary
    assert summary["codelength"] == pytest.approx(peer.run().codelength)
