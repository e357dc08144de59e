import itertools
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bigmlcd
from bigmlcd.blocks.ghosted import load_blocks
from bigmlcd.methods.extraction import batches, rewiring, search, tuning
from bigmlcd.methods.extraction.overlap import keep_distinct
from bigmlcd.methods.extraction.rows import join_rows, lists, make_rows
from bigmlcd.methods.extraction.seeds import without_small_parts
from tests.support import planted, run_cli

TABLES = ("communities", "details", "layers", "overlap", "candidates")


def extract(network, **options):
    return bigmlcd.detect(network, "extraction", **options)


def public(data, name, **options):
    folder = data / "networks" / name
    return extract(folder / "edges.csv", nodes=folder / "nodes.csv", **options)


def random_layers(n_nodes, n_layers, density, groups=(), seed=0):
    """Each group is (nodes, layers, density)."""
    random, tables = np.random.default_rng(seed), []
    for layer in range(n_layers):
        chances = np.full((n_nodes, n_nodes), density)
        for nodes, layers, inside in groups:
            if layer in layers:
                chances[np.ix_(nodes, nodes)] = inside
        source, target = np.nonzero(np.triu(random.random(chances.shape) < chances, 1))
        tables.append(pd.DataFrame({"layer": layer, "source": source, "target": target}))
    return pd.concat(tables, ignore_index=True)


class DenseScore:
    """Equations 2 and 3, from matrices."""

    def __init__(self, edges):
        self.nodes = sorted({*edges.source, *edges.target})
        self.place, self.matrices = {node: i for i, node in enumerate(self.nodes)}, {}
        for layer, rows in edges.groupby("layer"):
            matrix = np.zeros((len(self.nodes),) * 2)
            ends = rows.source.map(self.place), rows.target.map(self.place)
            np.add.at(matrix, ends, rows.get("weight", 1.0))
            matrix += matrix.T
            self.matrices[layer] = matrix - np.outer(matrix.sum(0), matrix.sum(0)) / matrix.sum()

    def __call__(self, nodes, layers):
        if len(nodes) < 2:
            return 0.0
        places = [self.place[node] for node in nodes]
        scale = len(self.nodes) * np.sqrt(len(nodes) * (len(nodes) - 1) / 2)
        excess = [np.triu(self.matrices[x][np.ix_(places, places)], 1).sum() for x in layers]
        return (np.maximum(excess, 0).sum() / scale) ** 2 / len(layers)

    def check_maxima(self, candidates):
        all_layers = [*self.matrices]
        for found in candidates.itertuples():
            assert found.score == pytest.approx(self(found.nodes, found.layers), rel=1e-9)
            rivals = [self({*found.nodes} ^ {node}, found.layers) for node in self.nodes]
            for size in range(1, len(all_layers) + 1):
                rivals += [self(found.nodes, x) for x in itertools.combinations(all_layers, size)]
            assert max(rivals) <= found.score * (1 + 1e-9)


@given(st.integers(0, 2**32), st.booleans(), st.booleans(), st.booleans())
def test_candidates_are_local_maxima_of_the_dense_score(seed, weighted, sharded, directed):
    random = np.random.default_rng(seed)
    n_nodes, n_layers, size = random.integers(4, 25), random.integers(1, 5), random.integers(8, 150)
    edges = pd.DataFrame({end: random.integers(0, n_nodes, size) for end in ("source", "target")})
    edges["layer"] = random.integers(0, n_layers, size)
    if weighted:
        edges["weight"] = random.lognormal(0, 1.5, size)
    shard_size = int(size) // 2 if sharded else None
    result = extract(edges, shard_size=shard_size, directed=directed, symmetrize=directed)
    candidates = result.to_pandas("candidates")
    DenseScore(edges).check_maxima(candidates)
    assert len({(*c.nodes, "in", *c.layers) for c in candidates.itertuples()}) == len(candidates)
    assert candidates.score.is_monotonic_decreasing


@pytest.mark.parametrize("shard_size", [None, 3000])
def test_large_sets_reach_local_maxima_too(shard_size):
    edges = random_layers(200, 3, 0.1, [(range(50), (0, 1), 0.3)])
    candidates = extract(edges, shard_size=shard_size, seeds=150).to_pandas("candidates")
    score = DenseScore(edges)
    assert candidates.score[0] >= score(range(50), (0, 1))
    assert [*candidates.layers[0]] == [0, 1]
    score.check_maxima(candidates[:: max(len(candidates) // 8, 1)])


def test_aucs(data):
    result = public(data, "aucs")
    assert result.summary["n_candidates"] == 20
    assert result.summary["n_repeated_seeds"] > 0
    assert result.summary["n_joined_searches"] > 100
    best = result.to_pandas("details").nlargest(1, "score").iloc[0]
    assert best.score == pytest.approx(0.006716451, abs=1e-9)
    assert [*best.nodes] == [8, 20, 37, 40, 41, 42, 45]
    assert {*best.layers} == {"lunch", "leisure", "work"}
    assert public(data, "aucs", overlap=0, overlap_measure="cells").summary["n_communities"] == 6
    by_paper = bigmlcd.refine(result, overlap=0, overlap_measure="jaccard", min_score=0)
    assert by_paper.summary["n_communities"] <= 2
    assert bigmlcd.refine(by_paper, overlap=1).summary["n_communities"] == 20


def test_the_rules_of_the_authors_software_give_table_2_for_aucs(data):
    rules = {"min_score": 0, "min_size": 5, "overlap": "stable", "overlap_with": "all"}
    sets = public(data, "aucs", **rules).to_pandas("details").nodes
    assert (len(sets), 61 - len({*itertools.chain(*sets)})) == (6, 11)


def test_euair(data):
    best = public(data, "euair").to_pandas("details").nlargest(1, "score").iloc[0]
    assert best.score == pytest.approx(4.283663e-05, rel=1e-6)
    assert (len(best.nodes), [*best.layers]) == (21, ["Ryanair"])


@pytest.mark.parametrize(("n_nodes", "n_layers", "density"), [(200, 4, 0.05), (1500, 1, 0.004)])
def test_noise_has_candidates_but_no_community(n_nodes, n_layers, density):
    result = extract(random_layers(n_nodes, n_layers, density))
    summary = result.summary
    assert (summary["n_communities"], summary["n_background"]) == (0, summary["n_states"])
    assert summary["best_score"] == pytest.approx(summary["best_null_score"], rel=0.3)
    assert bigmlcd.refine(result, min_score=0).summary["n_communities"] > 10


def test_a_noisy_layer_does_not_hide_the_community_of_a_quiet_one():
    quiet = random_layers(200, 1, 0.01, [(range(8), (0,), 1.0)])
    noisy = random_layers(200, 1, 0.1, seed=1).assign(layer=1, weight=10.0)
    details = extract(pd.concat([quiet.assign(weight=1.0), noisy])).to_pandas("details")
    assert [([*d.nodes], [*d.layers]) for d in details.itertuples()] == [([*range(8)], [0])]


def overlap_of(first, second, measure):
    (nodes, layers), (its_nodes, its_layers) = first, second
    if measure == "jaccard":
        pairs = (nodes, its_nodes), (layers, its_layers)
        return sum(len(a & b) / len(a | b) for a, b in pairs) / 2
    cells = [{*itertools.product(*sets)} for sets in (first, second)]
    return len(cells[0] & cells[1]) / min(map(len, cells))


def subsets(n):
    return st.sets(st.integers(0, n), min_size=1)


@given(st.lists(st.tuples(subsets(12), subsets(4)), max_size=25), st.booleans(), st.booleans())
def test_refinement_equals_comparing_all_pairs(sets, by_cells, against_all):
    measure, limits = "cells" if by_cells else "jaccard", np.arange(21) / 20
    members, layers = (
        lists(np.cumsum([0, *(len(s[k]) for s in sets)]), np.array([x for s in sets for x in s[k]]))
        for k in (0, 1)
    )
    kept = keep_distinct(members, layers, limits, measure, against_all)
    for column, limit in enumerate(limits):
        taken = []
        for i, candidate in enumerate(sets):
            rivals = range(i) if against_all else taken
            if all(overlap_of(candidate, sets[j], measure) <= limit + 1e-9 for j in rivals):
                taken.append(i)
        assert np.flatnonzero(kept[:, column]).tolist() == taken


@pytest.fixture(scope="module")
def overlapping():
    groups = [(range(20), (0, 1), 0.6), (range(16, 30), (1, 2), 0.7)]
    edges = random_layers(100, 3, 0.015, groups)
    edges = edges[(edges.layer != 0) | (edges.source != 0)]  # Node 0 is absent from layer 0.
    return edges.assign(
        layer=edges.layer.map("abc".__getitem__),
        **{end: edges[end].map("n{:02}".format) for end in ("source", "target")},
    )


@pytest.mark.parametrize("presence", ["active", "all"])
@pytest.mark.parametrize(("shard_size", "table_rows"), [(None, 2**18), (300, 30)])
def test_tables_agree_with_each_other(overlapping, monkeypatch, presence, shard_size, table_rows):
    monkeypatch.setattr(tuning, "MOST_TABLE_ROWS", table_rows)
    result = extract(overlapping, presence=presence, min_score=0, shard_size=shard_size)
    rows, details, layers, curve, _ = map(result.to_pandas, TABLES)
    states = {*zip(overlapping.source, overlapping.layer, strict=True)}
    states |= {*zip(overlapping.target, overlapping.layer, strict=True)}
    if presence == "all":
        states = {(node, layer) for node, _ in states for layer in "abc"}
    expected = {
        (*cell, d.community, d.score)
        for d in details.itertuples()
        for cell in {*itertools.product(d.nodes, d.layers)} & states
    }
    assert sorted(rows.itertuples(index=False, name=None)) == sorted(expected)
    assert rows.duplicated(["node", "layer"]).any()
    sizes = rows.groupby("community").size()
    assert sizes.is_monotonic_decreasing
    assert result.summary["largest_communities"] == sizes.tolist()[:10]
    background = states - {*zip(rows.node, rows.layer, strict=True)}
    assert layers.n_background.tolist() == [sum(x == name for _, x in background) for name in "abc"]
    assert result.summary["n_states"] == len(states)
    assert curve.n_communities[50] == len(details) == result.summary["n_communities"]


def test_refining_a_saved_result_equals_detecting_again(overlapping, tmp_path):
    extract(overlapping, output=tmp_path / "first")
    options = {"overlap": "stable", "overlap_measure": "jaccard", "min_size": 5, "min_score": 1e-5}
    refined, fresh = bigmlcd.refine(tmp_path / "first", **options), extract(overlapping, **options)
    for name in TABLES:
        pd.testing.assert_frame_equal(refined.to_pandas(name), fresh.to_pandas(name))
    assert refined.summary["parameters"] == fresh.summary["parameters"]
    curve, details = fresh.to_pandas("overlap"), fresh.to_pandas("details")
    window = curve[curve.n_communities == len(details)]
    assert len(window) == curve.n_communities.value_counts().max()
    assert fresh.summary["overlap"] == window.overlap.min()
    assert details.nodes.map(len).min() >= 5


def test_a_sample_of_seeds_is_stated(overlapping):
    summary = extract(overlapping, seeds=50).summary
    assert 25 < summary["n_seeds"] < 80 < summary["n_neighbourhoods"]
    assert (
        0.1
        < extract(overlapping, seeds="20%").summary["n_seeds"] / summary["n_neighbourhoods"]
        < 0.3
    )
    assert extract(overlapping, seeds="all").summary["n_seeds"] == summary["n_neighbourhoods"]


@pytest.mark.parametrize("sizes", [[], [*[50] * 12, 1500, 3000]], ids=["noise", "planted"])
def test_clusters_lead_to_communities_that_a_sample_of_neighbourhoods_misses(sizes):
    random, n_nodes = np.random.default_rng(0), 20_000
    groups = np.split(random.permutation(n_nodes), np.cumsum(sizes, dtype=int))[:-1]
    ends = [random.choice(x, (2, 10 * len(x))) for x in (range(n_nodes), *groups)]
    edges = pd.DataFrame(np.hstack(ends).T, columns=["source", "target"])
    edges["layer"] = random.integers(0, 2, len(edges))
    result = extract(edges, seeds=20, duplicates="max", shard_size=150_000)
    found = [{*nodes} for nodes in result.to_pandas("details").nodes]
    assert len(found) == len(groups)
    assert (result.summary["n_cluster_seeds"] > 0) == bool(groups)
    for group in map(set, groups):
        assert max(len(group & nodes) / len(group | nodes) for nodes in found) > 0.9


def test_a_set_is_searched_again_without_a_far_smaller_and_better_one():
    sets = [[0, 1], [*range(10)], [*range(20, 30)], [20, 21]]
    seeds = without_small_parts(lists(np.cumsum([0, *map(len, sets)]), np.hstack(sets)), 30)
    assert (seeds.n_rows, seeds.indices.tolist()) == (1, [*range(2, 10)])


@pytest.mark.parametrize(("unit", "fault"), [(1e200, "too large"), (1e-200, "too small")])
def test_weights_whose_squares_cannot_be_held_are_refused(overlapping, unit, fault):
    with pytest.raises(bigmlcd.InputError, match=fault):
        extract(overlapping.assign(weight=unit))


def test_workers_give_what_threads_give(overlapping, client, monkeypatch):
    monkeypatch.setattr(tuning, "FEWEST_NODES_TO_CLUSTER", 0)
    monkeypatch.setattr(tuning, "MOST_TABLE_ROWS", 100)
    network = bigmlcd.read(overlapping, shard_size=300)
    here, there = extract(network, seeds="all"), extract(network, seeds="all", client=client)
    assert here.summary["n_blocks"] > 2
    assert here.summary["n_communities"] == 2
    assert all(here.to_arrow(name).equals(there.to_arrow(name)) for name in TABLES)


def test_a_batch_borrows_about_a_block(monkeypatch):
    edges, _ = planted(3000, 2, n_groups=200, degree=6, mixing=0.1)
    loans, renumber = [], batches._renumber
    monkeypatch.setattr(tuning, "SMALLEST_LOAN", 0)
    monkeypatch.setattr(
        batches, "_renumber", lambda x: loans.append(x.loads().sum()) or renumber(x)
    )
    result = extract(edges, shard_size=len(edges) // 2, seeds=1000)
    assert max(loans) < 1.3 * (2 * len(edges) + 2 * 6000) / result.summary["n_blocks"]
    whole = extract(edges, seeds=1000)
    found, expected = ({*map(tuple, x.to_pandas("details").nodes)} for x in (result, whole))
    assert len(found & expected) > 0.9 * len(expected) > 100


def test_searches_that_outgrow_a_task_are_reported(monkeypatch, overlapping, caplog):
    monkeypatch.setattr(search, "_nodes_within", lambda *_: 20)
    caplog.set_level("WARNING", "bigmlcd")
    summary = extract(overlapping, shard_size=300, seeds=40).summary
    assert summary["n_abandoned_searches"] > 0
    assert not summary["converged"]
    assert "Raise --memory" in caplog.text


@pytest.mark.parametrize(("shard_size", "bucket_edges"), [(None, 2**17), (900, 300)])
def test_rewiring_keeps_degrees_and_loses_communities(
    engine, monkeypatch, shard_size, bucket_edges
):
    monkeypatch.setattr(tuning, "BUCKET_EDGES", bucket_edges)
    edges, _ = planted(300, 2, n_groups=10, mixing=0)
    edges["weight"] = np.where(edges.layer, np.arange(len(edges)) % 5 + 1, 1)
    blocks = load_blocks(engine, bigmlcd.read(edges, shard_size=shard_size), "active", 60)
    parts, n_edges = make_rows(engine, blocks), np.bincount(edges.layer)
    rewired = rewiring.rewire(engine, parts, n_edges, blocks.bounds, blocks.capacity, 0)
    rows = join_rows(engine.fetch(rewired))
    states = rows.arcs.row_of_entries()
    arcs = np.c_[rows.layers[states], rows.node_of_states()[states], rows.arcs.indices]
    weights = dict(zip(map(tuple, arcs.tolist()), rows.arcs.weights, strict=True))
    assert len(weights) == 2 * len(edges)
    assert all(u != v and weights[layer, v, u] == w for (layer, u, v), w in weights.items())
    before = np.r_[edges[["layer", "source"]], edges[["layer", "target"]]]
    assert sorted(before.tolist()) == sorted(arcs[:, :2].tolist())
    assert sorted(weights.values()) == sorted([*edges.weight] * 2)
    assert rows.strength == pytest.approx(np.bincount(states, rows.arcs.weights))
    assert np.mean((arcs[:, 1] - arcs[:, 2]) % 10 == 0) < 0.13


def cliques(n_layers):
    pairs = [(u + k, v + k) for k in (0, 5, 10) for u, v in itertools.combinations(range(5), 2)]
    return [(layer, *pair) for layer in range(n_layers) for pair in pairs]


@pytest.mark.parametrize("shard_size", [None, 20])
@pytest.mark.parametrize(
    ("rows", "n_communities"),
    [([(0, 0, 1)], 0), ([(0, 0, 0), (1, 1, 1)], 0), (cliques(1), 3), ([*cliques(2), (2, 0, 0)], 3)],
)
def test_awkward_networks(rows, n_communities, shard_size, tmp_path):
    edges = pd.DataFrame(rows, columns=["layer", "source", "target"])
    nodes = pd.DataFrame({"node": range(40)})
    extract(edges, nodes=nodes, shard_size=shard_size, output=tmp_path / "out")
    refined = bigmlcd.refine(tmp_path / "out", overlap="stable", output=tmp_path / "again.csv")
    assert refined.summary["n_communities"] == n_communities
    assert pd.read_csv(tmp_path / "again.csv").community.nunique() == n_communities


def test_a_thousand_layers():
    edges = pd.DataFrame(cliques(1000), columns=["layer", "source", "target"])
    assert extract(edges).summary["largest_communities"] == [5000] * 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"overlap": 1.5}, "--overlap is a number from 0 to 1"),
        ({"overlap": "nan"}, "--overlap is a number from 0 to 1"),
        ({"overlap_measure": "nodes"}, "cells or jaccard"),
        ({"min_size": 1}, "--min-size"),
        ({"min_score": "high"}, "--min-score"),
        ({"seeds": "some"}, "--seeds"),
        ({"seeds": "120%"}, "--seeds as a share"),
        ({"gamma": 2}, "does not use --gamma"),
        ({"directed": True}, "--symmetrize"),
    ],
)
def test_bad_options(overlapping, options, message):
    with pytest.raises(bigmlcd.InputError, match=message):
        extract(overlapping, **options)


def test_command_line(overlapping, tmp_path):
    overlapping.to_csv(tmp_path / "edges.csv", index=False)
    detect = ["detect", "edges.csv", "--method", "extraction", "--seeds", "all", "-o", "out"]
    assert "Communities  2 " in run_cli(*detect, cwd=tmp_path).stdout
    done = run_cli("refine", "out", "-o", "none", "--min-score", 1, "--overlap", 0, cwd=tmp_path)
    assert "Communities  0\n" in done.stdout
    summary = json.loads((tmp_path / "none" / "summary.json").read_text())
    assert summary["parameters"]["overlap"] == summary["n_communities"] == 0
    restored = bigmlcd.refine(tmp_path / "none", min_score="auto", overlap=0.5)
    assert restored.to_arrow().equals(bigmlcd.load_result(tmp_path / "out").to_arrow())


def test_only_an_extraction_can_be_refined():
    with pytest.raises(bigmlcd.InputError, match="is from --method leiden"):
        bigmlcd.refine(Path(__file__).parents[1] / "fixtures" / "result-v1")
