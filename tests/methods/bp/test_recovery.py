"""What the method finds, and whether its verdict can be trusted."""

import itertools

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_mutual_info_score

import bigmlcd
from bigmlcd.kernels.arrays import Csr
from bigmlcd.methods.bp import search, sizing
from bigmlcd.methods.bp.alignment import permute_states
from bigmlcd.methods.bp.marginals import most_likely
from bigmlcd.methods.leiden.bridge import cluster_blocks
from tests.support import planted

COUPLINGS = [(1, None), (4, "ordinal"), (4, "categorical")]


def ami(result, truth):
    both = result.to_pandas().merge(truth, on=[key for key in ("node", "layer") if key in truth])
    return adjusted_mutual_info_score(both.community_x, both.community_y)


def verdicts(n_networks, mixing):
    settings = itertools.cycle(itertools.product((0.5, 1, 2), COUPLINGS))
    for seed, (omega, (n_layers, coupling)) in zip(range(n_networks), settings, strict=False):
        edges, _ = planted(1320 // n_layers, n_layers, 3, 8, mixing, seed)
        yield bigmlcd.detect(edges, "bp", communities=3, omega=omega, coupling=coupling).summary


def test_football_conferences(data):
    folder = data / "networks" / "football"
    result = bigmlcd.detect(folder / "edges.csv", "bp", gamma=3)
    assert ami(result, pd.read_csv(folder / "truth.csv")) >= 0.89
    assert (result.summary["phase"], result.summary["significant"]) == ("retrieval", True)


def test_layers_together_reveal_what_none_shows_alone():
    network, truth = bigmlcd.generate("dsbm", epsilon=0.6)
    alone, ordinal, categorical = (
        bigmlcd.detect(network, "bp", communities=2, **model)
        for model in ({"omega": 0}, {"omega": 4, "coupling": "ordinal"}, {})
    )
    assert bigmlcd.compare(alone, truth)["layer_ami"] < 0.05
    assert ami(ordinal, truth.to_pandas()) > 0.7
    assert ami(categorical, truth.to_pandas()) > 0.95
    assert [x.summary["significant"] for x in (alone, ordinal, categorical)] == [False, True, True]


def test_the_scan_finds_the_number_of_communities():
    edges, truth = planted(700, 2, 7, 14, 0.25)
    result = bigmlcd.detect(edges, "bp")
    assert result.summary["n_communities"] == 7
    assert ami(result, truth) > 0.98
    assert max(run["q"] for run in result.summary["runs"]) < 32


def skewed(n_nodes, n_groups, n_layers=3, degree=10, mixing=0.3):
    """Return edges and groups, with heavy tails in the degrees and in the groups' sizes."""
    random = np.random.default_rng(0)
    sizes = random.pareto(1.5, n_groups).clip(max=10) + 1
    groups = np.sort(random.choice(n_groups, n_nodes, p=sizes / sizes.sum()))
    stubs = np.repeat(np.arange(n_nodes), (4 + 4 * random.pareto(1.8, n_nodes)).astype(int))
    starts, size = np.searchsorted(groups[stubs], range(n_groups + 1)), n_layers * n_nodes * degree
    source, anywhere = random.choice(stubs, (2, size // 2))
    inside = stubs[random.integers(starts[groups[source]], starts[groups[source] + 1])]
    ends = np.sort([source, np.where(random.random(size // 2) < mixing, anywhere, inside)], axis=0)
    names = random.permutation(n_nodes)
    edges = pd.DataFrame({"source": names[ends[0]], "target": names[ends[1]]})
    edges["layer"] = random.integers(n_layers, size=len(edges))
    truth = pd.DataFrame({"node": names, "community": groups})
    return edges[edges.source != edges.target].drop_duplicates(), truth


@pytest.mark.parametrize(
    ("model", "shard_size"),
    [({}, None), ({}, 30_000), ({"omega": 20}, None), ({"coupling": "shared"}, 30_000)],
)
@pytest.mark.usefixtures("one_search")
def test_many_skewed_communities_spread_from_anchors(model, shard_size, caplog):
    edges, truth = skewed(5000, 50)
    result = bigmlcd.detect(edges, "bp", shard_size=shard_size, **model)
    summary = result.summary
    assert summary["modularity"] > 0.99 * bigmlcd.score(edges, truth, **model)["modularity"]
    assert ami(result, truth) > 0.95
    assert (summary["start"], summary["messages"]) == ("anchors", "sparse")
    assert (summary["phase"], summary["significant"]) == ("retrieval", True)
    assert len(summary["runs"]) <= 3
    assert not caplog.text


@pytest.mark.usefixtures("one_search")
def test_the_labels_come_from_the_beliefs_and_not_from_the_clustering(monkeypatch):
    def spoil(labels):
        random = np.random.default_rng(0)
        return np.where(random.random(len(labels)) < 0.4, random.permutation(labels), labels)

    def spoiled(engine, *arguments):
        return engine.map(spoil, cluster_blocks(engine, *arguments))

    monkeypatch.setattr(sizing, "cluster_blocks", spoiled)
    edges, truth = planted(8000, 1, 40, 16, 0.2)
    result = bigmlcd.detect(edges, "bp")
    assert result.summary["sizing"]["modularity"] < result.summary["modularity"] / 2
    assert ami(result, truth) > 0.97


@pytest.mark.usefixtures("one_search")
def test_a_limit_on_sparse_states_warns(caplog):
    result = bigmlcd.detect(planted(2000, 1, 20, 14)[0], "bp", max_communities=9, messages="sparse")
    assert result.summary["n_communities"] == 9
    assert "limit of 9 communities. Raise --max-communities" in caplog.text


def test_the_lowest_free_energy_can_choose_the_run():
    edges, _ = planted(200, 1, 8, 10, 0.2)
    options = {"communities": 5, "beta": 1.5, "trials": 4, "choose_by": "free-energy"}
    summary = bigmlcd.detect(edges, "bp", **options).summary
    energies = [run["free_energy"] for run in summary["runs"] if run["phase"] == "retrieval"]
    assert summary["free_energy"] == min(energies) < max(energies) - 1e-3


def test_the_verdict_on_a_weak_temporal_network_is_that_of_its_labels():
    network, truth = bigmlcd.generate(
        "temporal", n_layers=80, mixing=0.8, copy_probability=0.99, seed=2
    )
    model = {"omega": 4, "coupling": "ordinal"}
    result = bigmlcd.detect(network, "bp", communities=5, **model)
    assert result.summary["significant"]
    assert bigmlcd.compare(result, truth)["layer_ami"] > 0.8
    # At β*, the beliefs converge on a trace of the structure.
    hot = bigmlcd.detect(network, "bp", communities=5, beta=0.5275, **model)
    assert (hot.summary["phase"], hot.summary["significant"]) == ("faint", False)


def test_a_verdict_is_not_lent_to_other_labels(monkeypatch):
    def shuffling(marginals):
        is_whole = next(calls) < 2
        return most_likely(
            np.random.default_rng(0).permutation(marginals) if is_whole else marginals
        )

    # The two runs on the whole network go wrong, and the one that is tested does not.
    calls = itertools.count()
    monkeypatch.setattr(search, "most_likely", shuffling)
    edges, truth = planted(1500, 1, 3, 14)
    result = bigmlcd.detect(edges, "bp", communities=3)
    assert [run["modularity"] > 0.3 for run in result.summary["runs"]] == [False, False, True]
    assert result.summary["significant"]
    assert ami(result, truth) > 0.95


@pytest.mark.usefixtures("one_search", "rough_spectra")
def test_hidden_edges_reach_neither_the_clustering_nor_the_beliefs():
    edges, _ = planted(1000, 4, 3, 8, 1.0)
    summary = bigmlcd.detect(edges, "bp", messages="sparse", omega=3).summary
    assert summary["contrast"] > 0.5
    assert abs(summary["z_score"]) < 2.5


def test_the_scan_warns_when_it_ends_at_its_limit(caplog):
    summary = bigmlcd.detect(planted(600, 1, 6, 14)[0], "bp", max_communities=3).summary
    assert summary["n_communities"] == 3
    assert "--max-communities" in caplog.text


@pytest.mark.parametrize("coupling", ["ordinal", "categorical"])
def test_weakly_coupled_layers_get_the_same_labels(coupling):
    edges, _ = planted(100, 10, 2, 14, 0.1)
    runs = bigmlcd.detect(edges, "bp", communities=2, omega=0.01, coupling=coupling).summary["runs"]
    truth = pd.DataFrame({"node": range(100), "community": np.arange(100) % 2})
    planted_score = bigmlcd.score(edges, truth, omega=0.01, coupling=coupling)["modularity"]
    # From noise, each layer first settles on labels of its own.
    (from_noise,) = (run for run in runs if run["start"] == "random")
    assert from_noise["modularity"] == pytest.approx(planted_score, abs=1e-4)


def test_matching_mends_a_break_in_the_middle_of_a_chain():
    truth = np.array([[0, 1, 2]] * 3 + [[2, 0, 1]] * 3).ravel()
    layers = np.arange(18) // 3
    rows, columns = np.nonzero((truth[:, None] == truth) & (abs(layers[:, None] - layers) == 1))
    links = Csr(np.searchsorted(rows, np.arange(19)), columns, np.ones(len(rows)))
    np.testing.assert_array_equal(permute_states(links, 3), truth)


@pytest.mark.usefixtures("rough_spectra")
def test_noise_is_seldom_significant_although_runs_converge_on_it():
    summaries = list(verdicts(40, mixing=1.0))
    assert sum(summary["significant"] for summary in summaries) <= 2
    assert any(summary["phase"] == "retrieval" for summary in summaries)


def test_planted_communities_are_significant():
    assert all(summary["significant"] for summary in verdicts(9, mixing=0.35))


def test_copies_of_one_random_layer_are_not_structure():
    layer, _ = planted(400, 1, 2, 8, 1.0)
    edges = pd.concat(layer.assign(layer=number) for number in range(6))
    assert not bigmlcd.detect(edges, "bp", communities=3).summary["significant"]


def test_a_complete_graph_is_trivial():
    edges = pd.DataFrame(itertools.combinations(range(20), 2), columns=["source", "target"])
    result = bigmlcd.detect(edges, "bp", communities=4, beta=0.2)
    summary = result.summary
    assert (summary["phase"], summary["n_communities"]) == ("trivial", 1)
    assert (summary["significant"], summary["mean_entropy"]) == (False, 2.0)
    assert (result.to_pandas().probability == 0.25).all()


def test_a_hub_of_degree_100_000_hides_nothing():
    n = 100_000
    edges, truth = planted(n, 1, 2, 8, 0.1)
    edges = pd.concat([edges, pd.DataFrame({"layer": 0, "source": n, "target": range(n)})])
    result = bigmlcd.detect(edges, "bp", communities=2)
    assert (result.summary["phase"], result.summary["significant"]) == ("retrieval", True)
    assert ami(result, truth) > 0.9
    assert np.isfinite(result.to_pandas().entropy).all()


@pytest.mark.parametrize("scale", [1e-60, 1e60])
@pytest.mark.parametrize(
    "options", [{"communities": 3}, {"messages": "sparse", "coupling": "ordinal"}]
)
def test_the_unit_of_weight_does_not_matter(scale, options):
    edges, _ = planted(300, 2, 3, 12)
    edges["weight"] = np.random.default_rng(0).lognormal(0, 1, len(edges))
    plain, scaled = (
        bigmlcd.detect(edges.assign(weight=edges.weight * x), "bp", omega=x, **options)
        for x in (1, scale)
    )
    pd.testing.assert_frame_equal(plain.to_pandas(), scaled.to_pandas(), atol=1e-3)
    assert scaled.summary["z_score"] == pytest.approx(plain.summary["z_score"], rel=0.01)
    assert scaled.summary["beta"] * scale == pytest.approx(plain.summary["beta"])


def test_heavy_edges_bind_their_ends_and_enormous_ones_do_not_overflow():
    edges, _ = planted(300, 1, 3, 14, 0.3)
    is_heavy = (np.arange(len(edges)) < 60) & (edges.source % 3 != edges.target % 3)
    heavy, enormous = (
        bigmlcd.detect(edges.assign(weight=np.where(is_heavy, weight, 1.0)), "bp", communities=3)
        for weight in (100, 1e30)
    )
    labels = heavy.to_pandas().set_index("node").community
    np.testing.assert_array_equal(labels[edges.source[is_heavy]], labels[edges.target[is_heavy]])
    assert np.isfinite(enormous.to_pandas()[["probability", "entropy"]]).all(axis=None)
    assert np.isfinite(enormous.summary["free_energy"])
