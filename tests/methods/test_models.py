"""Shared labels, layer weights, signs, null models, fixed nodes, least sizes and consensus."""

import itertools

import bct
import igraph
import leidenalg
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import jensenshannon
from sklearn.metrics import adjusted_rand_score

import bigmlcd
from bigmlcd import InputError
from bigmlcd.methods.multilevel.moves import Rule, make_labelling
from tests.methods.test_leiden import make_level, partitions
from tests.methods.test_mapeq import tree_codelength
from tests.support import Case, cases, dense, planted, scatter, stream_everything

BOTH = pytest.mark.parametrize("method", ["leiden", "mapeq"])


@st.composite
def variants(draw):
    case = draw(cases(max_layers=4))
    edges, model, random = case.edges, case.model, np.random.default_rng(draw(st.integers(0, 99)))
    model["null_model"] = draw(st.sampled_from(["configuration", "constant", "bipartite"]))
    if model["null_model"] == "bipartite" or draw(st.booleans()):
        edges = edges.drop(columns="target_layer", errors="ignore")
    if model["null_model"] == "bipartite":
        edges, case.reading["directed"] = edges.assign(target=edges.target + 100), True
    if "target_layer" not in edges and draw(st.booleans()):
        model |= {"coupling": "shared", "omega": 1.0}
    if draw(st.booleans()):
        model["layer_weights"] = random.uniform(-1, 3, len(model["gamma"])).tolist()
    if draw(st.booleans()):
        is_inter = edges.layer != edges.get("target_layer", edges.layer)
        signs = np.where(is_inter | (random.random(len(edges)) < 0.6), 1, -1)
        edges = edges.assign(weight=random.uniform(0.1, 3, len(edges)) * signs)
        case.reading["signed"] = True
        model["negative_weight"] = draw(st.sampled_from([None, 0.0, 0.4, "asymmetric"]))
    return Case(edges, case.reading, model)


def objective(case):
    """Return the state nodes, the modularity matrix and 2μ, straight from the definitions."""
    model, null_model = dict(case.model), case.model.get("null_model", "configuration")
    if isinstance(model.get("coupling"), str) and model["coupling"] == "shared":
        model |= {"coupling": None, "omega": 0.0}
    plain = dense(case.edges, **case.reading, **model)
    layers = np.unique([layer for _, layer in plain.states], return_inverse=True)[1]
    weights = np.broadcast_to(model.get("layer_weights", 1.0), layers.max() + 1)
    gammas = np.broadcast_to(model.get("gamma", 1.0), len(weights))
    matrix, total = plain.coupling.copy(), plain.coupling.sum()
    for layer, (weight, gamma) in enumerate(zip(weights, gammas, strict=True)):
        inside = np.outer(layers == layer, layers == layer)
        signed = plain.adjacency * inside
        if null_model == "bipartite":
            signed = signed + signed.T
        plus, minus = signed.clip(min=0), -signed.clip(max=0)
        factor = 1.0 if model.get("negative_weight") is None else model["negative_weight"]
        counted = plus.sum() + (0 if factor == "asymmetric" else factor * minus.sum())
        if factor == "asymmetric":
            factor = plus.sum() / (plus.sum() + minus.sum() or 1)

        def expected(part):
            products = np.outer(part.sum(1), part.sum(0)) / (part.sum() or 1)
            if null_model == "bipartite":
                side = np.array([node >= 100 for node, _ in plain.states])
                return 2 * products * (side[:, None] != side)
            return products

        null = expected(plus) - factor * expected(minus)
        if null_model == "constant":
            null = inside & ~np.eye(len(layers), dtype=bool)
        matrix += weight * (plus - factor * minus - gamma * null)
        total += abs(weight) * counted
    return plain, matrix, total


def value(matrix, total, labels):
    return matrix[labels[:, None] == labels].sum() / total if total else 0.0


@settings(max_examples=120)
@given(variants(), st.booleans())
def test_every_model_equals_its_dense_formula(case, is_streamed):
    with pytest.MonkeyPatch.context() as patch:
        if is_streamed:
            stream_everything(patch)
        result = bigmlcd.detect(case.edges, **case.reading, **case.model)
        scored = bigmlcd.score(case.edges, result, **case.reading, **case.model)
    plain, matrix, total = objective(case)
    table = result.to_pandas()
    expected = pytest.approx(value(matrix, total, plain.labels(table)), abs=1e-9)
    assert (result.summary["modularity"], scored["modularity"]) == (expected, expected)
    if result.summary["parameters"]["coupling"] == "shared":
        assert (table.groupby("node").community.nunique() == 1).all()


@settings(max_examples=80)
@given(case=variants(), contracted=st.booleans())
def test_predicted_gain_is_the_change_of_the_formula(engine, case, contracted):
    level, (_, matrix, total) = make_level(engine, case), objective(case)
    rows = level.singletons()
    own_total = level.total + level.measure(rows).all_coupling
    if contracted:
        rows = scatter(rows.max() + 1, 9)[rows]
        level = level.contract(rows, int(rows.max()) + 1)
    before = scatter(rows.max() + 1, 3)[slice(None) if contracted else rows]
    after, gain = level.move(before, Rule(), 0.0)
    before, after = (x[rows] if contracted else x for x in (before, after))
    rise = value(matrix, 1, after) - value(matrix, 1, before)
    assert gain * total == pytest.approx(rise * own_total, abs=1e-3 * own_total)


@settings(max_examples=80)
@given(case=variants())
def test_no_link_is_skipped_that_would_win(engine, case):
    """A negative expected weight can make a light link the best."""
    level = make_level(engine, case)
    rows = level.singletons()
    before = scatter(rows.max() + 1, 5)[rows]
    graph = level.graph.value
    state = level.open_state(make_labelling(before, None, None)).value
    unbounded = state._replace(table=state.table._replace(ceilings=state.table.ceilings * 1e9))

    def proposals(known):
        block, rule = level.arcs.blocks, level.adapt(Rule())
        arguments = graph, level.terms, known, rule, level.arcs.sizes
        count, _, notes = level.visit(block, block.places(), *arguments)
        return notes.moves.rows[:count].tolist(), notes.moves.labels[:count].tolist()

    assert proposals(state) == proposals(unbounded)


@pytest.mark.parametrize(
    "model",
    [
        {"layer_weights": [2, -1], "omega": 0.2},
        {"null_model": "constant", "gamma": 0.5, "omega": 0.2},
        {"negative_weight": "asymmetric", "omega": 0.2},
        {"negative_weight": 1, "omega": 0.2},
    ],
)
def test_finds_the_brute_force_optimum(model):
    edges = planted(4, 2, 2, degree=5, mixing=0.7, seed=1)[0]
    is_signed = "negative_weight" in model
    edges["weight"] = (1 + edges.index % 3) * np.where(is_signed & (edges.index % 3 == 1), -1, 1)
    plain, matrix, total = objective(Case(edges, {}, model))
    best = max(value(matrix, total, np.array(x)) for x in partitions(len(plain.states)))
    found = bigmlcd.detect(edges, trials=5, signed=is_signed, **model)
    assert found.summary["modularity"] == pytest.approx(best)


@pytest.mark.parametrize("weights", [[1, 1, 1], [3, 1, -0.5]])
@pytest.mark.parametrize("null_model", ["configuration", "constant"])
def test_shared_labels_are_as_good_as_leidenalgs(weights, null_model):
    edges, _ = planted(300, 3, n_groups=10, degree=6, mixing=0.55)
    kind, gamma = leidenalg.RBConfigurationVertexPartition, 1.0
    if null_model == "constant":
        kind, gamma = leidenalg.CPMVertexPartition, 0.04
    graphs = [
        igraph.Graph(300, x[["source", "target"]].to_numpy()) for _, x in edges.groupby("layer")
    ]
    model = {"layer_weights": weights, "null_model": null_model, "gamma": gamma}
    model |= {"coupling": "shared", "presence": "all"}
    best = -np.inf
    for seed in range(5):
        labels, _ = leidenalg.find_partition_multiplex(
            graphs, kind, weights, n_iterations=-1, seed=seed, resolution_parameter=gamma
        )
        table = pd.DataFrame({"node": range(300), "community": labels})
        best = max(best, bigmlcd.score(edges, table, **model)["modularity"])
    assert bigmlcd.detect(edges, trials=5, **model).summary["modularity"] >= best - 0.0005


def test_trials_leave_the_local_optima_of_noisy_correlations():
    random = np.random.default_rng(0)
    series = 0.3 * random.normal(size=(12, 80))[random.integers(12, size=400)]
    matrix = np.triu(np.corrcoef(series + random.normal(size=(400, 80))), 1)
    matrix += matrix.T
    peer = max(bct.community_louvain(matrix, B="negative_asym", seed=x)[1] for x in range(5))
    found = bigmlcd.detect([matrix], signed=True, negative_weight="asymmetric", trials=5)
    assert found.summary["modularity"] >= peer


def test_the_sides_of_a_bipartite_network_may_share_names():
    pairs = [(user, (item + 3) % 6) for g in (range(3), range(3, 6)) for user in g for item in g]
    result = bigmlcd.detect(
        pd.DataFrame(pairs, columns=["source", "target"]), null_model="bipartite"
    )
    assert (result.summary["n_states"], result.summary["n_communities"]) == (12, 2)
    assert result.summary["modularity"] == pytest.approx(0.5)


def test_layer_weights_scale_the_walkers_edges():
    edges, groups = planted()
    scaled = edges.assign(weight=np.array([3, 1, 0.2])[edges.layer])
    given = bigmlcd.score(edges, groups, layer_weights={0: 3, 2: 0.2})["codelength"]
    assert given == pytest.approx(bigmlcd.score(scaled, groups)["codelength"])
    assert bigmlcd.score(edges, groups, layer_weights=[1, 1, -1])["codelength"] is None


@pytest.mark.parametrize("limit", [None, 1])
def test_relaxing_by_similarity_equals_the_dense_equations(limit):
    edges, _ = planted(20, 4, degree=8, mixing=0.3)
    edges["weight"] = np.random.default_rng(0).uniform(0.5, 3, len(edges))
    truth = dense(edges)
    nodes, layers = np.array(truth.states).T
    steps = truth.adjacency / truth.adjacency.sum(1)[:, None]
    by_node = steps @ np.eye(20)[nodes]
    alike = np.array([[1 - jensenshannon(p, q, 2) ** 2 for p in by_node] for q in by_node])
    alike *= (nodes[:, None] == nodes) & (abs(layers[:, None] - layers) <= (limit or 4))
    steps = 0.85 * steps + 0.15 * alike / alike.sum(1)[:, None] @ steps
    landing = 0.15 * truth.adjacency.sum(1) / truth.adjacency.sum()
    flows = np.linalg.solve(np.eye(len(nodes)) - 0.85 * steps.T, landing)[:, None] * steps
    result = bigmlcd.detect(edges, "mapeq", relax_by="jsd", relax_limit=limit)
    paths = [(label,) for label in truth.labels(result.to_pandas())]
    assert result.summary["n_communities"] > 1
    assert result.summary["codelength"] == pytest.approx(tree_codelength(flows, nodes, paths))


def test_one_module_is_explained(caplog):
    summary = bigmlcd.detect(planted(mixing=0.7)[0], "mapeq").summary
    assert summary["n_communities"] == 1
    assert "the walker leaves them on" in summary["explanation"]
    assert "--relax-rate" in caplog.text


@BOTH
@given(case=cases(), is_streamed=st.booleans(), least=st.integers(1, 3))
def test_fixed_nodes_stay_as_given(method, case, is_streamed, least):
    model = case.model if method == "leiden" else {}
    nodes = np.unique(case.edges.source)[::2]
    fixed = pd.DataFrame({"node": nodes, "community": np.array([*"abc"])[nodes % 3]})
    with pytest.MonkeyPatch.context() as patch:
        if is_streamed:
            stream_everything(patch)
        search = {"fixed": fixed, "min_size": least, "trials": 2, "consensus": least == 2}
        table = bigmlcd.detect(case.edges, method, **search, **case.reading, **model).to_pandas()
    both = table.merge(fixed, on="node")
    assert adjusted_rand_score(both.community_x, both.community_y) == 1


@BOTH
def test_the_rest_are_placed_around_fixed_nodes(method):
    edges, groups = planted(degree=12, mixing=0.1)
    fixed = groups[:40].replace({"community": {1: 0}})
    table = bigmlcd.detect(edges, method, fixed=fixed).to_pandas()
    assert adjusted_rand_score((table.node % 4).replace(1, 0), table.community) == 1


def cliques(*groups):
    return [pair for group in groups for pair in itertools.combinations(group, 2)]


@BOTH
@pytest.mark.parametrize("is_streamed", [False, True])
def test_a_small_community_joins_the_neighbour_that_costs_least(monkeypatch, method, is_streamed):
    if is_streamed:
        stream_everything(monkeypatch)
    pairs = cliques(range(7), range(7, 14), range(14, 18), range(20, 22))
    edges = pd.DataFrame([*pairs, (0, 14), (7, 15), (8, 16)], columns=["source", "target"])
    edges = pd.concat([edges.assign(layer=layer) for layer in range(2)])
    assert bigmlcd.detect(edges, method).summary["n_communities"] == 4
    result = bigmlcd.detect(edges, method, min_size=5)
    table = result.to_pandas()
    assert adjusted_rand_score(np.digitize(table.node, [7, 20]), table.community) == 1
    assert result.summary["n_undersized"] == 1
    key = "modularity" if method == "leiden" else "codelength"
    assert result.summary[key] == pytest.approx(bigmlcd.score(edges, result)[key])


@BOTH
def test_no_community_is_left_too_small(method):
    edges, _ = planted(400, 2, n_groups=60, degree=6, mixing=0.15)
    table = bigmlcd.detect(edges, method, min_size=25).to_pandas()
    assert 25 <= table.groupby("community").node.nunique().min() < 100


def test_confidence_marks_the_nodes_that_could_go_either_way():
    pairs = [*cliques(range(6), range(6, 12)), (12, 0), (12, 6)]
    edges = pd.DataFrame(pairs, columns=["source", "target"])
    table = bigmlcd.detect(edges, trials=40, consensus=True).to_pandas()
    assert (table.confidence[:12] == 1).all()
    assert 0.5 <= table.confidence[12] < 0.9


def test_consensus_is_nearer_to_the_truth_than_a_trial(client):
    edges, groups = planted(600, 1, n_groups=6, degree=9, mixing=0.6)
    agreed = bigmlcd.detect(edges, trials=16, consensus=True)
    singles = [bigmlcd.compare(bigmlcd.detect(edges, seed=x), groups)["ami"] for x in range(5)]
    assert bigmlcd.compare(agreed, groups)["ami"] > np.mean(singles)
    table = agreed.to_pandas()
    is_right = table.community == table.groupby(table.node % 6).community.transform(
        lambda x: x.mode()[0]
    )
    assert table.confidence[is_right].mean() > table.confidence[~is_right].mean()
    on_workers = bigmlcd.detect(edges, trials=16, consensus=True, client=client)
    assert on_workers.to_arrow() == agreed.to_arrow()


@pytest.mark.parametrize("search", ["genlouvain", "genlouvain-rand"])
def test_generalised_louvain_finds_clear_communities(search):
    edges, groups = planted(degree=12)
    result = bigmlcd.detect(edges, search=search, omega=0.5)
    assert bigmlcd.compare(result, groups)["ami"] > 0.97


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("leiden", {"coupling": "shared", "omega": 2}, "Leave out --omega"),
        ("leiden", {"negative_weight": 0.5}, "--signed"),
        ("leiden", {"layer_weights": [1, 2]}, "2 values for 3 layers"),
        ("leiden", {"layer_weights": 0}, "all 0"),
        ("leiden", {"consensus": True}, "--trials"),
        ("leiden", {"gamma": "auto", "null_model": "constant"}, "Give a number"),
        ("mapeq", {"layer_weights": [1, 1, -1]}, "mapeq needs --layer-weights above 0"),
        ("mapeq", {"signed": True}, "mapeq needs positive weights"),
        ("mapeq", {"null_model": "constant"}, "mapeq does not use --null-model"),
        ("mapeq", {"multilevel": True, "min_size": 3}, "one level"),
        ("bp", {"fixed": "f.csv"}, "bp does not use --fixed"),
    ],
)
def test_what_a_method_cannot_do_is_refused_by_name(method, options, message):
    with pytest.raises(InputError, match=message):
        bigmlcd.detect(planted()[0], method, **options)


def test_shared_labels_refuse_a_node_in_two_communities():
    edges, _ = planted()
    table = bigmlcd.detect(edges).to_pandas().assign(community=lambda t: t.layer)
    with pytest.raises(InputError, match="puts node 0 in two communities"):
        bigmlcd.score(edges, table, coupling="shared")
    with pytest.raises(InputError, match="--fixed puts node 0"):
        bigmlcd.detect(edges, fixed=table, coupling="shared")
