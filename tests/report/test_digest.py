"""What the pictures and the list of members are made from, against pandas."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bigmlcd
from bigmlcd.report import digest as digesting
from bigmlcd.report import members
from bigmlcd.report.digest import Digest
from tests.support import planted


def made_up(rows):
    summary = {"method": "made up", "tables": ["communities"]}
    return bigmlcd.Result(summary, {"communities": pa.Table.from_pandas(rows)})


def in_parts(patch, size):
    def parts(result):
        table = result.to_arrow()
        return (table[start : start + size] for start in range(0, len(table), size))

    patch.setattr(digesting, "table_parts", parts)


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
    digest = Digest(made_up(rows))
    network = bigmlcd.read(edges, directed=directed, shard_size=40) if with_network else None
    with pytest.MonkeyPatch.context() as patch:
        in_parts(patch, 150)
        patch.setattr(members, "_ROWS_IN_A_BUCKET", 100)
        found = members.leading_members(engine, digest, network)
    assert [digest.sizes[c] for c in digest.largest] == [*rows.community.value_counts()[:12]]
    for community, (n_nodes, leading) in zip(digest.largest, found, strict=True):
        own = rows[rows.community == community].groupby("node")
        sums = own["weight" if with_network else "flow"].sum()
        assert n_nodes == len(sums)
        assert leading == sorted(sums.items(), key=lambda item: (-item[1], item[0]))[:8]


@pytest.fixture
def drifting():
    random = np.random.default_rng(0)
    labels = random.integers(0, 4, 5000)
    layers = [labels := np.where(random.random(5000) < 0.3, 3 - labels, labels) for _ in range(3)]
    rows = pd.DataFrame(np.transpose(layers)).stack().rename_axis(["node", "layer"])
    return rows.reset_index(name="community").sample(frac=0.8, random_state=0)


def test_counts_flows_and_similarity(drifting, monkeypatch):
    in_parts(monkeypatch, 5000)
    digest = Digest(made_up(drifting))
    order, wide = digest.largest, drifting.pivot(index="node", columns="layer", values="community")
    counts = pd.crosstab(drifting.community, drifting.layer)
    columns = [int(name) for name in digest.layers]
    np.testing.assert_array_equal(digest.by_layer[:4], counts.loc[order, columns])
    both = wide[columns[1:]].dropna().to_numpy()
    np.testing.assert_array_equal(digest.flow(1, 2)[:4, :4], pd.crosstab(*both.T).loc[order, order])
    assert digest.similarity[1, 2] == pytest.approx(np.mean(both[:, 0] == both[:, 1]))


def test_a_large_result_is_sampled_by_node(drifting, monkeypatch):
    exact = Digest(made_up(drifting))
    similarity, flow = exact.similarity, exact.flow(0, 1)
    monkeypatch.setattr(digesting, "MOST_ROWS", 3000)
    sampled = Digest(made_up(drifting))
    assert sampled.sample.stride == 4
    assert len(sampled.sample.nodes) < 3300
    np.testing.assert_allclose(sampled.similarity, similarity, atol=0.05)
    assert sampled.flow(0, 1).sum() == pytest.approx(flow.sum(), rel=0.1)


def test_similarity_is_the_map_equations():
    result = bigmlcd.detect(planted(mixing=0.4)[0], "mapeq", relax_rate=0.1)
    expected = np.array(result.summary["layer_similarity"])
    assert 0 < expected[0, 1] < 1
    np.testing.assert_allclose(Digest(result).similarity, expected, atol=1e-6)


@pytest.mark.parametrize("order", [["2", "0", "1"], ["spring", "summer", "autumn"]])
def test_layers_keep_the_networks_order(order):
    edges = planted()[0]
    edges["layer"] = np.array(order)[edges.layer]
    # The first node is missing from the first layer.
    edges = edges[(edges.source > 0) | (edges.layer != order[0])]
    digest = Digest(bigmlcd.detect(edges, layer_order=order, coupling="ordinal"))
    assert digest.layers == order
    assert digest.is_ordered
