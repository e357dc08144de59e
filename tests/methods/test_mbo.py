"""The gradient flows, against a dense MBO scheme and the paper's networks."""

import json
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment
from sklearn.metrics import adjusted_mutual_info_score, normalized_mutual_info_score

import bigmlcd
from benchmarks.planted import write_planted
from bigmlcd import InputError
from bigmlcd.blocks.ghosted import load_blocks
from bigmlcd.kernels.randomness import uniforms
from bigmlcd.linalg import precision
from bigmlcd.linalg.eigen import largest_eigenpairs
from bigmlcd.methods.mbo import explicit, levels, tuning
from bigmlcd.methods.mbo.scheme import Scheme, Setting, Start
from bigmlcd.methods.mbo.tiles import make_tiles
from bigmlcd.methods.operators import modularity_matrix
from bigmlcd.methods.parameters import ModelParameters
from tests.support import cases, dense, planted, run_cli

METHODS = ["mpbtv", "dgfm3"]


@pytest.mark.parametrize("shard_size", [None, 2000])
def test_every_start_ends_where_a_dense_scheme_does(engine, shard_size):
    edges, _ = planted(200, mixing=0.5)
    network, matrices = bigmlcd.read(edges, shard_size=shard_size), dense(edges)
    blocks, model = load_blocks(engine, network, "active", 100), ModelParameters().model(network)
    pairs = largest_eigenpairs(modularity_matrix(engine, blocks, model), 12)
    vectors = np.vstack(list(engine.fetch(pairs.vectors)))
    keys = np.concatenate([block.keys for block in engine.fetch(blocks.parts)])
    scheme = Scheme(engine, blocks, model, engine.map(make_tiles, pairs.vectors), pairs.values, 0.4)
    starts = [Start(Setting(c, k), seed) for c, k in [(3, 5), (7, 12), (20, 3)] for seed in (1, 2)]

    for ((c, k), seed), run in zip(starts, scheme.run(starts), strict=True):
        diffusion = vectors[:, :k] * np.exp(0.4 * pairs.values[:k]) @ vectors[:, :k].T
        history = [(uniforms(seed, keys) * c).astype(int)]
        while len(history) < 2 or (history[-1] != history[-2]).any():
            history.append((diffusion @ np.eye(c)[history[-1]]).argmax(axis=1))
        labels = np.concatenate(list(engine.fetch(scheme.labels(run))))
        np.testing.assert_array_equal(labels, history[-1])
        assert (run.n_steps, run.converged) == (len(history) - 1, True)
        assert run.modularity == pytest.approx(matrices.modularity(labels))


@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=15)
@given(case=cases(max_layers=4))
def test_the_best_start_wins_and_is_scored_right(method, case):
    options = {"symmetrize": True, "trials": 2, "eigenpairs": 3, "communities": 3}
    result = bigmlcd.detect(case.edges, method, **case.reading, **case.model, **options)
    matrices = dense(case.edges, **case.model)
    expected = matrices.modularity(matrices.labels(result.to_pandas()))
    assert result.summary["modularity"] == pytest.approx(expected)
    assert result.to_pandas("starts").modularity.max() == pytest.approx(expected)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("given", [{}, {"communities": 5}, {"eigenpairs": 4}])
def test_search_finds_planted_groups(method, given):
    edges, truth = planted(200, n_groups=5)
    result = bigmlcd.detect(edges, method, **given)
    found = result.to_pandas().merge(truth, on="node")
    assert result.summary["n_communities"] == 5
    assert adjusted_mutual_info_score(found.community_x, found.community_y) > 0.95
    assert not result.summary["limit_binds"]
    assert given.items() <= result.summary["chosen"].items()


@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=25)
@given(case=cases(max_layers=4), limit=st.sampled_from([None, 1, 2]))
def test_the_multilevel_scheme_is_scored_right_and_keeps_its_limit(method, case, limit):
    options = {"symmetrize": True, "trials": 2, "communities": limit}
    result = bigmlcd.detect(case.edges, method, **case.reading, **case.model, **options)
    matrices = dense(case.edges, **case.model)
    expected = matrices.modularity(matrices.labels(result.to_pandas()))
    assert result.summary["modularity"] == pytest.approx(expected)
    assert result.summary["n_communities"] <= (limit or np.inf)


@settings(max_examples=25)
@given(case=cases(max_layers=4), most_local=st.sampled_from([0, 2**18]))
def test_explicit_steps_and_contraction_equal_dense_ones(engine, case, most_local):
    network = bigmlcd.read(case.edges, **case.reading | {"directed": False})
    parameters, matrices = ModelParameters(**case.model), dense(case.edges, **case.model)
    blocks, model = load_blocks(engine, network, parameters.presence, 60), parameters.model(network)
    firsts = np.cumsum([0, *(len(block.keys) for block in engine.fetch(blocks.parts))])
    weights = matrices.adjacency + (matrices.coupling + matrices.coupling.T) / 2
    with mock.patch.multiple(tuning, MOST_LOCAL_SIZE=most_local):
        level = levels.state_level(engine, blocks, model, firsts)
        singles = np.arange(firsts[-1], dtype=np.int32)
        labels, n_sweeps = explicit.settle(level, singles, 0, tuning.MOST_SWEEPS)
        cells = explicit.renumbered(labels)
        coarse = levels.densify(levels.contract(level, cells), np.arange(cells.max() + 1))
    one_hot = np.eye(cells.max() + 1)[cells]
    between = ~np.eye(cells.max() + 1, dtype=bool)
    np.testing.assert_allclose(coarse.weights[between], (one_hot.T @ weights @ one_hot)[between])
    null = coarse.strengths * model.null_factors @ coarse.strengths.T
    np.testing.assert_allclose(null, one_hot.T @ matrices.null @ one_hot)

    # Once nothing moves, no row has a neighbour whose label scores higher than its own.
    apart = 1 - np.eye(len(cells))
    scores, links = ((weights - matrices.null) * apart) @ one_hot, (weights * apart) @ one_hot
    gains = (scores - scores[one_hot > 0][:, None]) * (links > 0)
    if n_sweeps < tuning.MOST_SWEEPS:
        assert (gains.max(axis=1) <= tuning.TIE_SHARE * links.sum(axis=1) + 1e-9).all()


@pytest.fixture(scope="module")
def many_groups():
    edges, truth = planted(3000, n_groups=60, degree=10, mixing=0.3)
    return bigmlcd.read(edges), truth


@pytest.mark.parametrize("method", METHODS)
def test_many_communities_need_no_option(many_groups, caplog, method):
    network, truth = many_groups
    summary = bigmlcd.detect(network, method).summary
    assert summary["modularity"] >= 0.995 * bigmlcd.score(network, truth)["modularity"]
    assert (summary["scheme"], summary["n_communities"]) == ("multilevel", 60)
    assert "held back" not in caplog.text


@pytest.mark.parametrize("limit", [{"communities": 5}, {"eigenpairs": 3}])
def test_a_limit_that_binds_is_named(many_groups, caplog, limit):
    assert bigmlcd.detect(many_groups[0], "dgfm3", trials=2, **limit).summary["limit_binds"]
    assert f"held back by --{next(iter(limit))}" in caplog.text


@pytest.mark.parametrize("method", METHODS)
def test_weak_communities_get_a_spectral_start(method):
    edges, truth = planted(4000, 1, 4, degree=8, mixing=0.45)
    summary = bigmlcd.detect(edges, method, communities=4, trials=4).summary
    assert summary["multilevel"]["start"] == "spectral"
    assert summary["modularity"] > bigmlcd.score(edges, truth)["modularity"]


def test_labels_that_overrun_weak_groups_get_a_sharper_start(tmp_path):
    edges, truth = write_planted(tmp_path, 25_000, 4, n_groups=20, mixing=0.62)
    summary = bigmlcd.detect(edges, "dgfm3").summary
    assert summary["multilevel"]["start"] == "sharp"
    assert summary["modularity"] >= bigmlcd.score(edges, truth)["modularity"]


def test_layers_that_disagree_are_each_recovered():
    layers = [planted(1200, 1, n, degree=12)[0].assign(layer=n) for n in (5, 7, 8)]
    found = bigmlcd.detect(pd.concat(layers), "dgfm3", omega=0.1).to_pandas()
    for n, layer in found.groupby("layer"):
        assert adjusted_mutual_info_score(layer.community, layer.node % n) > 0.95


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("options", [{}, {"eigenpairs": 4}])
def test_shared_coupling_gives_a_node_one_community(method, options):
    edges, _ = planted(200, degree=5)
    result = bigmlcd.detect(edges, method, coupling="shared", **options)
    table, matrices = result.to_pandas(), dense(edges, omega=0.0)
    assert table.groupby("node").community.nunique().max() == 1
    assert adjusted_mutual_info_score(table.community, table.node % 4) > 0.9
    assert result.summary["modularity"] == pytest.approx(
        matrices.modularity(matrices.labels(table))
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("options", [{}, {"eigenpairs": 6}])
def test_labels_do_not_depend_on_the_unit_of_weight(method, options):
    edges, _ = planted(150, n_groups=5, mixing=0.5)
    edges["weight"] = 1.0 + edges.index % 2
    first, *others = (
        bigmlcd.detect(edges.assign(weight=edges.weight * unit), method, omega=unit, **options)
        for unit in (1.0, 1e-50, 1e50)
    )
    for other in others:
        assert other.to_arrow().equals(first.to_arrow())


@pytest.mark.parametrize("options", [{}, {"eigenpairs": 4, "communities": 4}])
def test_every_start_is_scored_against_classes(options):
    edges, truth = planted(mixing=0.55)
    classes = truth.assign(community="class " + truth.community.astype(str))[:100]
    result = bigmlcd.detect(edges, "dgfm3", classes=classes, **options)
    joined = result.to_pandas().merge(classes, on="node")
    table = pd.crosstab(joined.community_x, joined.community_y).to_numpy()
    starts, scores = result.to_pandas("starts"), result.summary["classes"]
    assert scores == pytest.approx(
        {
            "accuracy": table[linear_sum_assignment(-table)].sum() / len(joined),
            "nmi": normalized_mutual_info_score(joined.community_x, joined.community_y),
            "highest_accuracy": starts.accuracy.max(),
            "highest_nmi": starts.nmi.max(),
        }
    )
    assert result.to_arrow().equals(bigmlcd.detect(edges, "dgfm3", **options).to_arrow())


def test_polish_finds_the_small_communities():
    pairs = [
        (first + i, first + j) for first in range(200, 224, 4) for j in range(4) for i in range(j)
    ]
    small = pd.DataFrame(pairs, columns=["source", "target"]).assign(layer=0)
    edges = pd.concat([planted(200, 1, n_groups=2, degree=16)[0], small])
    plain = bigmlcd.detect(edges, "dgfm3", communities=2).summary
    polished = bigmlcd.detect(edges, "dgfm3", communities=2, polish=True).summary
    assert (plain["n_communities"], polished["n_communities"]) == (2, 8)
    assert polished["modularity"] > polished["flow_modularity"] == plain["flow_modularity"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "edges",
    [
        {"source": [0], "target": [1]},
        {"source": [0], "target": [0]},
        {"layer": range(300), "source": [0] * 300, "target": [1] * 300},
    ],
    ids=["two nodes", "one node", "many layers"],
)
def test_degenerate_networks_are_one_community(method, edges):
    summary = bigmlcd.detect(pd.DataFrame(edges), method, gamma=0.5, trials=4).summary
    assert summary["converged"]
    assert summary["n_communities"] == 1


@pytest.mark.parametrize("method", ["dgfm3", "mpbtv"])
def test_singles_find_what_doubles_do(monkeypatch, method):
    network, options = bigmlcd.read(planted(150)[0]), {"eigenpairs": 6, "trials": 5}
    doubles = bigmlcd.detect(network, method, **options)
    monkeypatch.setattr(precision, "_MOST_DOUBLE_ROWS", 0)
    singles = bigmlcd.detect(network, method, **options)
    assert singles.summary["converged"]
    assert singles.summary["modularity"] == pytest.approx(doubles.summary["modularity"], abs=1e-3)
    spectra = [result.to_arrow("spectrum")["eigenvalue"] for result in (singles, doubles)]
    assert 0 < abs(np.subtract(*spectra)).max() < 1e-5


@pytest.mark.parametrize(
    ("eigenpairs", "most_double_rows"), [(1, 0), (1, 1000), (None, 0)], ids=str
)
def test_threads_and_workers_give_identical_labels(
    monkeypatch, client, eigenpairs, most_double_rows
):
    monkeypatch.setattr(precision, "_MOST_DOUBLE_ROWS", most_double_rows)
    if eigenpairs is None:
        for name, value in {"MOST_LOCAL_SIZE": 0, "SMALL_SIZE": 0}.items():
            monkeypatch.setattr(tuning, name, value)
    network = bigmlcd.read(planted(60, 2, 2, 24, mixing=0.05)[0], shard_size=600)
    options = {"communities": 2, "eigenpairs": eigenpairs, "trials": 3}
    here = bigmlcd.detect(network, "dgfm3", **options)
    there = bigmlcd.detect(network, "dgfm3", client=client, **options)
    assert here.summary["n_blocks"] > 1
    for table in ("communities", "spectrum", "starts"):
        assert here.to_arrow(table).equals(there.to_arrow(table))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"directed": True}, "--symmetrize"),
        ({"dt": 0}, "--dt"),
        ({"dt": float("nan")}, "--dt"),
        ({"omega": -1}, "--omega"),
        ({"eigenpairs": 0}, "--eigenpairs"),
        ({"communities": 10**5}, "leiden"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        bigmlcd.detect(planted()[0], "mpbtv", **options)


def test_command_line(tmp_path):
    planted()[0].to_csv(tmp_path / "edges.csv", index=False)
    options = ["--method", "mpbtv", "--eigenpairs", 3, "--dt", 0.5, "--polish"]
    done = run_cli("detect", "edges.csv", "-o", "out", *options, cwd=tmp_path)
    assert "--eigenpairs 3 --dt 0.5" in done.stdout, done.stderr
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert (summary["n_communities"], summary["parameters"]["gamma"]) == (4, 1.0)


# γ, communities, and for each method the eigenpairs and the lowest Q of a plain SciPy scheme.
PAPER = {
    "florentine": (0.6, 3, (4, 0.681), (7, 0.662)),
    "danio": (1.2, 16, (30, 0.973), (27, 0.966)),
    "hepatitis": (1.5, 40, (90, 0.611), (80, 0.617)),
    "herpes": (1, 11, (13, 0.907), (12, 0.908)),
    "oryctolagus": (0.4, 13, (18, 0.950), (18, 0.946)),
    "3sources": (1.2, 6, (10, 0.581), (12, 0.580)),
    "bbc": (0.8, 5, (4, 0.721), (11, 0.707)),
    "bbcs": (0.6, 5, (34, 0.506), (11, 0.506)),
    "citeseer": (0.6, 6, (20, 0.608), (27, 0.589)),
    "cora": (0.8, 7, (18, 0.516), (28, 0.498)),
    "webkb": (0.6, 5, (3, 0.351), (6, 0.465)),
    "wikipedia": (1, 10, (13, 0.673), (18, 0.543)),
    "beach": (0.1, 4, (9, 0.956), (9, 0.952)),
}


@pytest.mark.parametrize("name", PAPER)
def test_the_papers_networks(data, name):
    gamma, communities, *by_method = PAPER[name]
    folder = data / "networks" / name
    network = bigmlcd.read(folder / "edges.csv", nodes=folder / "nodes.csv")
    options = {"dt": 0.4, "trials": 50 if name in [*PAPER][:5] else 20}
    if name == "beach":
        options = {"dt": 1, "trials": 100, "omega": 10}
    options |= {"gamma": gamma, "communities": communities, "presence": "all"}
    for method, (eigenpairs, reference) in zip(METHODS, by_method, strict=True):
        summary = bigmlcd.detect(network, method, eigenpairs=eigenpairs, **options).summary
        assert summary["converged"]
        assert summary["modularity"] >= reference - 0.01
