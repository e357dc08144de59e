"""What the pictures and the list of members are made from, against pandas."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bigmlcd
from bigmlcd.analysis import rosters
from bigmlcd.report import digest as digesting
from bigmlcd.report import gallery
from bigmlcd.report.changes import find_changes
from bigmlcd.report.digest import Digest
from bigmlcd.report.listing import list_communities
from bigmlcd.report.members import find_members
from tests.analysis.support import made_up
from tests.support import planted


@settings(max_examples=20)
@given(st.integers(0, 2**32), st.booleans(), st.booleans(), st.booleans())
def test_members_are_those_of_a_join(engine, seed, directed, named, with_network):
    random = np.random.default_rng(seed)
    edges = pd.DataFrame(
        random.integers(0, (30, 30, 3), (90, 3)), columns=["source", "target", "layer"]
    )
    edges = edges[edges.source != edges.target].assign(weight=lambda e: 1.0 + e.source % 3)
    if named:
        edges = edges.astype({"source": str, "target": str, "layer": str})
    ends = pd.concat(edges.assign(node=edges[end]) for end in ("source", "target"))
    states = ends.groupby(["node", "layer"], as_index=False).weight.sum()
    # A cover, in no order.
    rows = pd.concat(states.sample(frac=0.4, random_state=c).assign(community=c) for c in range(14))
    rows = rows.sample(frac=0.9, random_state=0).assign(flow=lambda r: r.weight % 4)
    rows["confidence"] = random.integers(0, 5, len(rows)) / 4
    network = bigmlcd.read(edges, directed=directed, shard_size=40) if with_network else None
    digest = Digest(engine, made_up(rows), network)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(rosters, "MOST_ROWS", 128)
        entries = list(list_communities(digest, find_members(digest)))
    assert len(digest.rosters.parts) > 1
    assert [entry.n_states for entry in entries] == [*rows.community.value_counts()]
    for entry in entries:
        own = rows[rows.community == entry.number]
        sums = own.groupby("node")["weight" if with_network else "flow"].sum()
        best = sorted(sums.items(), key=lambda item: (-item[1], item[0]))[:5]
        assert entry.members == [(str(name), f"{weight:g}") for name, weight in best]
        assert (entry.n_nodes, entry.n_layers) == (len(sums), own.layer.nunique())
        assert entry.confidence == f"{own.confidence.mean():.2f}"


@pytest.mark.parametrize("directed", [False, True])
def test_connections_and_the_share_inside(engine, monkeypatch, directed):
    monkeypatch.setattr(digesting, "MOST_CONNECTED", 4)
    edges = planted(mixing=0.5)[0]
    network, labels = bigmlcd.read(edges, directed=directed), np.arange(120) ** 2 % 11
    rows = pd.DataFrame({"node": np.arange(360) // 3, "layer": np.arange(360) % 3})
    digest = Digest(engine, made_up(rows.assign(community=labels[rows.node])), network)
    weights = np.zeros((11, 11))
    np.add.at(weights, (labels[edges.source], labels[edges.target]), 1)
    weights = (weights + weights.T)[np.ix_(digest.listed, digest.listed)]
    inside = [entry.inside for entry in list_communities(digest, find_members(digest))]
    assert inside == [f"{share:.0%}" for share in weights.diagonal() / weights.sum(axis=1)]
    np.testing.assert_array_equal(digest.connections, weights[:4, :4] * (1 - np.eye(4)))
    assert "4 of the 6 communities" in gallery.caption(digest, "connections")


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        (range(10), ["all", "0 to 2, 4, 6 to 7, …", "3"]),
        ("jihgfedcba", ["j, i, h, …", "f, j, i, …", "g"]),
    ],
)
def test_a_communitys_layers_in_words(engine, names, expected):
    cells = [(0, layer, 0) for layer in range(10)] + [(2, 4, 1), (3, 3, 2)]
    cells += [(1, layer, 1) for layer in (0, 1, 2, 4, 6, 7, 9)]
    rows = pd.DataFrame(cells, columns=["node", "layer", "community"])
    digest = Digest(engine, made_up(rows.assign(layer=np.array([*names])[rows.layer])))
    assert [entry.layers for entry in list_communities(digest, find_members(digest))] == expected


@pytest.fixture
def drifting():
    random = np.random.default_rng(0)
    labels = random.integers(0, 4, 5000)
    layers = [labels := np.where(random.random(5000) < 0.3, 3 - labels, labels) for _ in range(3)]
    rows = pd.DataFrame(np.transpose(layers)).stack().rename_axis(["node", "layer"])
    return rows.reset_index(name="community").sample(frac=0.8, random_state=0).sort_index()


def test_counts_flows_and_similarity(engine, drifting, monkeypatch):
    monkeypatch.setattr(rosters, "MOST_ROWS", 4096)
    digest = Digest(engine, made_up(drifting))
    order, wide = digest.largest, drifting.pivot(index="node", columns="layer", values="community")
    counts = pd.crosstab(drifting.community, drifting.layer)
    columns = [int(name) for name in digest.layers]
    np.testing.assert_array_equal(digest.by_layer[:4], counts.loc[order, columns])
    both = wide[columns[1:]].dropna().to_numpy()
    np.testing.assert_array_equal(digest.flow(1, 2)[:4, :4], pd.crosstab(*both.T).loc[order, order])
    assert digest.similarity[1, 2] == pytest.approx(np.mean(both[:, 0] == both[:, 1]))


def test_a_large_result_is_sampled_by_node(engine, drifting, monkeypatch):
    exact = Digest(engine, made_up(drifting))
    similarity, flow = exact.similarity, exact.flow(0, 1)
    monkeypatch.setattr(digesting, "MOST_ROWS", 3000)
    sampled = Digest(engine, made_up(drifting))
    assert sampled.sample.stride == 4
    assert len(sampled.sample.nodes) < 3300
    np.testing.assert_allclose(sampled.similarity, similarity, atol=0.05)
    assert sampled.flow(0, 1).sum() == pytest.approx(flow.sum(), rel=0.1)


def test_similarity_is_the_map_equations(engine):
    result = bigmlcd.detect(planted(mixing=0.4)[0], "mapeq", relax_rate=0.1)
    expected = np.array(result.summary["layer_similarity"])
    assert 0 < expected[0, 1] < 1
    np.testing.assert_allclose(Digest(engine, result).similarity, expected, atol=1e-6)


@pytest.mark.parametrize("order", [["2", "0", "1"], ["spring", "summer", "autumn"]])
def test_layers_keep_the_networks_order(engine, order):
    edges = planted()[0]
    edges["layer"] = np.array(order)[edges.layer]
    # The first node is missing from the first layer.
    edges = edges[(edges.source > 0) | (edges.layer != order[0])]
    digest = Digest(engine, bigmlcd.detect(edges, layer_order=order, coupling="ordinal"))
    assert digest.layers == order
    assert digest.is_ordered


def test_the_colours_tell_high_similarities_apart(engine):
    """Each layer moves 1% more of the nodes, so any two are at least 95% alike."""
    rows = pd.DataFrame({"node": np.arange(600) // 6, "layer": np.arange(600) % 6})
    digest = Digest(engine, made_up(rows.assign(community=1 * (rows.node < rows.layer))))
    image = gallery.draw(digest, "similarity").axes[0].images[0]
    np.testing.assert_allclose(image.get_array()[0, 1:], [0.99, 0.98, 0.97, 0.96, 0.95])
    assert (np.diff(image.norm(image.get_array()[0, 1:])) < -0.05).all()
    assert "from 95.0% to 99.0%" in gallery.caption(digest, "similarity")


def test_the_last_layer_of_an_update(engine, drifting, monkeypatch):
    monkeypatch.setattr(rosters, "MOST_ROWS", 4096)
    events = pd.DataFrame({"event": "born", "community": range(40), "other": None})
    result = made_up(drifting, events=events.assign(n_states=range(40)))
    counts, events, newest = find_changes(Digest(engine, result))
    assert counts == {"born": 40}
    assert [event.community for event in events] == [*range(39, 9, -1)]
    wide = drifting.pivot(index="node", columns="layer", values="community")
    both, sizes = wide[[1, 2]].dropna(), pd.crosstab(drifting.community, drifting.layer)
    assert newest[:4] == ("1", "2", len(both), (both[1] != both[2]).sum())
    assert newest[4:6] == (wide[2].count() - len(both), wide[1].count() - len(both))
    gains = (sizes[2] - sizes[1]).sort_values(ascending=False, kind="stable")
    assert newest.grown == [(c, sizes[1][c], sizes[2][c]) for c in gains.index[gains > 0]]
    assert [growth.community for growth in newest.shrunk] == [*gains.index[gains < 0][::-1]]
