import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bigmlcd
from bigmlcd import InputError
from tests.support import cases, dense, planted


@settings(max_examples=120)
@given(cases(), st.integers(1, 6))
def test_equals_the_dense_formula(case, n_communities):
    truth = dense(case.edges, **case.reading, **case.model)
    labels = np.random.default_rng(0).integers(0, n_communities, len(truth.states))
    table = pd.DataFrame(truth.states, columns=["node", "layer"]).assign(community=labels)
    score = bigmlcd.score(case.edges, table, **case.reading, **case.model)
    assert score["modularity"] == pytest.approx(truth.modularity(labels), abs=1e-12)


@pytest.mark.parametrize("directed", [False, True])
def test_one_layer_equals_networkx(directed):
    graph = nx.gnm_random_graph(30, 90, seed=1, directed=directed)
    graph.add_edge(3, 3)
    nx.set_edge_attributes(graph, {edge: 1 + sum(edge) % 3 for edge in graph.edges}, "weight")
    table = {"node": list(graph), "community": [node % 3 for node in graph]}
    score = bigmlcd.score(nx.to_pandas_edgelist(graph), table, directed=directed, gamma=0.7)
    groups = [range(k, 30, 3) for k in range(3)]
    assert score["modularity"] == pytest.approx(
        nx.community.modularity(graph, groups, resolution=0.7)
    )


@pytest.mark.parametrize(
    ("name", "coupling", "expected"),
    [
        ("aucs", "categorical", 0.598186),
        ("aucs", "ordinal", 0.540355),
        ("auger", "categorical", 0.549599),
        ("auger", "ordinal", 0.670864),
    ],
)
def test_infomap_partitions(data, name, coupling, expected):
    folder = data / "networks" / name
    score = bigmlcd.score(folder / "edges.csv", folder / "infomap-partition.csv", coupling=coupling)
    assert score["modularity"] == pytest.approx(expected, abs=5e-7)


def test_a_partition_must_fit_the_network():
    edges, truth = planted()
    extra = pd.concat([truth, pd.DataFrame({"node": [999], "community": [0]})])
    assert bigmlcd.score(edges, extra)["n_unmatched_rows"] == 1
    for table, message in (
        (truth[truth.node != 7], "no community for 3 state nodes, such as node 7"),
        (pd.concat([truth, truth[5:6].assign(community=9)]), "node 5 .* in two communities"),
        (truth.assign(node=truth.node + 500), "No row"),
        (truth.rename(columns={"node": "x"}), "needs a header with node"),
    ):
        with pytest.raises(InputError, match=message):
            bigmlcd.score(edges, table)


def test_gamma_by_name_equals_gamma_by_position():
    edges, truth = planted()
    by_name, by_position = (bigmlcd.score(edges, truth, gamma=g) for g in ({1: 2.5}, [1, 2.5, 1]))
    assert (
        by_name["modularity"]
        == by_position["modularity"]
        < bigmlcd.score(edges, truth)["modularity"]
    )
