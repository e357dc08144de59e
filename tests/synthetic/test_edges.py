"""What the edge models promise, in one segment and across many."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bigmlcd
from bigmlcd.synthetic import driver, sampling, tiles
from bigmlcd.synthetic.parameters import make_parameters


@pytest.fixture(params=[2**19, 9000], ids=["one segment", "many segments"])
def sample(request, engine, monkeypatch):
    monkeypatch.setattr(driver, "ROWS_IN_A_PIECE", request.param)
    return lambda model, **options: draw(engine, model, **options)


def draw(engine, model, **options):
    """Return the edges before the store merges any, and the truth with the expected degrees."""
    p, _ = make_parameters(model, options)
    source, tables, _ = driver.generate(engine, p)
    truth, law = pa.concat_tables(engine.fetch(tables)).to_pandas(), tiles.power_law(p)
    truth["out"] = sampling.expected_degrees(law, law.out_seed, 0, len(truth))
    truth["into"] = sampling.expected_degrees(law, law.in_seed, 0, len(truth))
    parts = []
    for rows in (piece() for piece in engine.fetch(source.pieces)):
        columns = rows.layer, rows.source, rows.target_layer or rows.layer, rows.target
        parts.append(pa.table(columns, ["a", "i", "b", "j"]).drop_null())
    edges = pa.concat_tables(parts).to_pandas().astype(int)
    ends = np.array([edges.a * p.n_nodes + edges.i, edges.b * p.n_nodes + edges.j])
    keys = ends if p.directed else np.sort(ends, axis=0)
    assert (ends[0] != ends[1]).all(), "a self-loop"
    assert len(np.unique(keys[0] * 2**31 + keys[1])) == len(edges), "a repeated edge"
    truth = truth.set_index(truth.layer * p.n_nodes + truth.node)
    return edges.assign(u=ends[0], v=ends[1]), truth


def block_counts(edges, truth):
    labels = truth.community
    return pd.crosstab(labels[edges.u].to_numpy(), labels[edges.v].to_numpy()).to_numpy()


def assert_poisson(counts, means):
    """Pearson's test, both ways: too little spread is as wrong as too much."""
    statistic = (np.square(counts - means) / means).sum()
    assert 1e-4 < stats.chi2(np.size(means)).cdf(statistic) < 1 - 1e-4


@pytest.mark.parametrize("exponent", [0, 1, 2, 3.5])
def test_expected_degrees_follow_the_truncated_power_law(exponent):
    values = sampling.expected_degrees(sampling.Degrees(3.0, 150.0, float(exponent)), 5, 0, 20_000)
    grid = np.geomspace(3, 150, 20_001)
    mass = np.append(0, np.cumsum(np.diff(grid) * grid[1:] ** -float(exponent)))
    assert stats.kstest(values, lambda x: np.interp(x, grid, mass / mass[-1])).pvalue > 0.01


@pytest.mark.parametrize("mixing", [0.1, 0.5, 1])
def test_blocks_have_the_edges_of_equation_d4(sample, mixing):
    # Hubs in small communities: many draws are repeats, and must be made again in their block.
    edges, truth = sample("multiplex", n_nodes=6000, n_layers=1, mixing=mixing, concentration=5)
    volumes = truth.groupby("community").out.sum().to_numpy()
    means = (1 - mixing) * np.diag(volumes) + mixing * np.outer(volumes, volumes) / volumes.sum()
    counts, upper = block_counts(edges, truth), np.triu_indices(10)
    halves = 1 + np.eye(10)
    assert_poisson(((counts + counts.T) / halves)[upper], (means / halves)[upper])


def test_no_mixing_leaves_no_edge_between_communities(sample):
    counts = block_counts(*sample("temporal", mixing=0, n_layers=40))
    assert counts.trace() == counts.sum() > 15_000


def test_degrees_are_poisson_about_their_expectation(sample):
    edges, truth = sample("multiplex", n_nodes=10_000, n_layers=2, communities=2, max_degree=20)
    degrees = np.bincount(np.append(edges.u, edges.v), minlength=20_000)[truth.index]
    assert_poisson(degrees, truth.out.to_numpy())


def test_dense_blocks_are_bernoulli_draws(sample):
    options = {"n_nodes": 300, "n_layers": 1, "min_degree": 120, "max_degree": 280, "mixing": 0.9}
    edges, truth = sample("multiplex", communities=3, concentration=np.inf, **options)
    truth = truth.sort_index()
    same = truth.community.to_numpy()[:, None] == truth.community.to_numpy()
    rates = 0.1 * same / truth.groupby("community").out.transform("sum").to_numpy()
    odds = np.minimum((rates + 0.9 / truth.out.sum()) * np.outer(truth.out, truth.out), 1)
    np.fill_diagonal(odds, 0)
    joined = np.zeros((300, 300))
    joined[edges.u, edges.v] = joined[edges.v, edges.u] = 1
    assert joined[odds == 1].all()
    for pairs in (same, ~same, odds < 0.45, odds > 0.7):
        spread = np.sqrt(2 * (odds * (1 - odds))[pairs].sum())
        assert abs((joined - odds)[pairs].sum()) < 4 * spread


@pytest.mark.parametrize("directed", [False, True])
def test_directed_and_interlayer_blocks(sample, directed):
    options = {"n_nodes": 3000, "n_layers": 3, "max_degree": 30, "concentration": 9}
    edges, truth = sample("temporal", directed=directed, interlayer_ratio=0.5, **options)
    if not directed:
        backwards = edges.a > edges.b
        edges.loc[backwards, ["a", "u", "b", "v"]] = edges.loc[
            backwards, ["b", "v", "a", "u"]
        ].values
    assert {*zip(edges.a, edges.b, strict=True)} == {(0, 0), (1, 1), (2, 2), (0, 1), (1, 2)}
    volumes = truth.groupby(["layer", "community"])[["out", "into"]].sum()
    for a, b, share in [(0, 1, 0.5), (1, 2, 0.5), (1, 1, 1)][: 2 + directed]:
        out, into = volumes.out[a].to_numpy(), volumes.into[b].to_numpy()
        total = share * (out.sum() + into.sum()) / (2 if directed else 4)
        out, into = out / out.sum(), into / into.sum()
        means = total * (0.7 * np.diag(out + into) / 2 + 0.3 * np.outer(out, into))
        assert_poisson(block_counts(edges[(edges.a == a) & (edges.b == b)], truth), means)
    if directed:
        within = edges[edges.a == edges.b]
        for end, own, other in ((within.u, "out", "into"), (within.v, "into", "out")):
            degrees = np.bincount(end, minlength=9000)[truth.index]
            assert np.corrcoef(degrees, truth[own])[0, 1] > 0.85
            assert abs(np.corrcoef(degrees, truth[other])[0, 1]) < 0.05


def assert_densities(edges, truth, n_nodes, layer, p_in, p_out, directed=False):
    """Check the pairs that share no community, one, and more than one."""
    rows, edges = truth[truth.layer == layer], edges[edges.a == layer]
    members = np.zeros((n_nodes, truth.community.max() + 1))
    members[rows.node, rows.community] = 1
    shared = np.minimum(members @ members.T, 2).astype(int)
    n_pairs = np.bincount(shared[~np.eye(n_nodes, dtype=bool)], minlength=3) // (2 - directed)
    counts = np.bincount(shared[edges.i, edges.j], minlength=3)
    for count, trials, odds in zip(counts, n_pairs, (p_out, p_in, p_in), strict=True):
        assert not trials or stats.binomtest(count, trials, odds).pvalue > 1e-4


def test_dynamic_block_model(sample):
    edges, truth = sample("dsbm", epsilon=0.6)
    assert len(edges) == pytest.approx(250 * 20 * 10 / 2, rel=0.02)
    assert (truth.groupby("node").community.nunique() == 1).all()
    assert_densities(edges, truth, 250, 7, 0.05, 0.03)
    counts = block_counts(edges, truth)
    assert counts.trace() / counts.sum() == pytest.approx(1 / 1.6, abs=0.015)


def test_block_model_with_noise_layers(sample):
    edges, truth = sample("msbm", communities=5, n_layers=3, noise_layers=1)
    assert set(truth.layer) == {0, 1}
    assert stats.chisquare(np.bincount(truth.community) / 2, [200, 100, 200, 100, 400])[1] > 0.001
    assert_densities(edges, truth, 1000, 1, 0.15, 0.05)
    assert_densities(edges, truth, 1000, 2, 0.1, 0.1)


@pytest.mark.parametrize("directed", [False, True])
def test_overlapping_communities(sample, directed):
    options = {"n_layers": 4, "n_nodes": 600, "community_size": 200, "shared_nodes": 120}
    edges, truth = sample("overlapping", directed=directed, **options)
    groups = truth.groupby("community")
    assert groups.layer.agg(set).tolist() == [{0, 1}, {1, 2}, {2, 3}]
    first, second, third = groups.node.agg(set)
    assert (len(first), len(first & second), len(first & third)) == (200, 120, 40)
    assert stats.kstest([*first], stats.uniform(0, 600).cdf).pvalue > 0.001
    for layer in range(4):
        assert_densities(edges, truth, 600, layer, 0.15, 0.05, directed)


def test_layers_sample_the_edges_of_their_mode(sample):
    edges, truth = sample("modes", n_nodes=2000)
    assert (truth.groupby(["layer", "community"]).size() == 500).all()
    assert (truth.community // 4 == truth.layer // 3).all()
    assert len(edges) == pytest.approx(3 * 2000 * 16 / 2, rel=0.02)
    counts = block_counts(edges, truth)
    assert counts.trace() / counts.sum() == pytest.approx(0.95, abs=0.005)
    pairs = [{*zip(rows.i, rows.j, strict=True)} for _, rows in edges.groupby("a")]
    assert len(pairs[3] & pairs[4]) / len(pairs[3]) == pytest.approx(1 / 3, abs=0.025)
    assert len(pairs[2] & pairs[3]) / len(pairs[3]) < 0.01
    labels = truth.pivot(index="node", columns="layer", values="community")
    assert stats.chi2_contingency(pd.crosstab(labels[0], labels[3])).pvalue > 0.001


def test_a_warning_when_the_edges_cannot_fit(caplog):
    bigmlcd.generate("multiplex", n_layers=2)
    assert "too small" not in caplog.text
    bigmlcd.generate("multiplex", n_layers=2, communities=500)
    assert "too small" in caplog.text


def test_tiles_grow_with_the_communities_not_their_square(engine):
    options = {"n_nodes": 60_000, "n_layers": 1, "communities": 5000, "max_degree": 5}
    p, _ = make_parameters("multiplex", options)
    runs = driver.partitions.copied(engine, p).layout.runs
    assert len(tiles.degree_corrected_tiling(engine, runs, np.array([0, 60_000]), p).tiles) <= 5001


@given(
    model=st.sampled_from(["multiplex", "temporal"]),
    n_nodes=st.integers(2, 30),
    n_layers=st.integers(1, 4),
    communities=st.integers(1, 40),
    mixing=st.sampled_from([0, 0.4, 1]),
    min_degree=st.sampled_from([0.5, 1]),
    directed=st.booleans(),
    interlayer_ratio=st.sampled_from([0, 1]),
    rows=st.sampled_from([40, 2**19]),
)
def test_every_state_node_exists_and_no_edge_repeats(rows, **options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(driver, "ROWS_IN_A_PIECE", rows)
        network, truth = bigmlcd.generate(**options)
    info = bigmlcd.info(network)
    assert info["n_states"] == len(truth.to_arrow()) == options["n_nodes"] * options["n_layers"]
    assert (info["row_counts"], info["weighted"]) == ({}, False)
    assert info["directed"] == options["directed"]
