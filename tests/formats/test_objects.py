"""Graphs and matrices in memory."""

import subprocess
import sys

import igraph
import networkx as nx
import numpy as np
import pytest

import bigmlcd
from bigmlcd import InputError
from tests.formats.support import counts, fingerprint, rows
from tests.support import planted


def test_graphs_and_matrices_give_the_network_of_their_table():
    edges, _ = planted(degree=20)
    edges["weight"] = 1.0 + edges.source % 3
    graphs = [
        nx.from_pandas_edgelist(part, edge_attr="weight") for _, part in edges.groupby("layer")
    ]
    matrices = [nx.to_scipy_sparse_array(graph, range(120)) for graph in graphs]
    stack = np.array([matrix.toarray() for matrix in matrices])
    sources = [
        graphs,
        dict(enumerate(graphs)),
        [igraph.Graph.Weighted_Adjacency(matrix, "undirected") for matrix in stack],
        nx.from_pandas_edgelist(edges, edge_attr=True, create_using=nx.MultiGraph),
        matrices,
        dict(enumerate(matrices)),
        list(stack),
        stack,
        stack.transpose(1, 2, 0),
    ]
    assert [fingerprint(source) for source in sources] == [fingerprint(edges)] * len(sources)


def test_direction_isolated_nodes_and_odd_names():
    graphs = {"to": nx.DiGraph([("b", 1)]), "with": nx.Graph([((0, 1), "b")]), "none": nx.Graph()}
    graphs["with"].add_node("alone")
    assert rows(graphs) == {("to", "b", "1"), ("with", "(0, 1)", "b")}
    assert counts(graphs) == (4, 3, 2)
    assert rows(np.array([[0, 0], [2, 0]])) == {(0, 1, 0, 2)}


def test_modularity_of_a_graph_is_that_of_networkx():
    graph = nx.karate_club_graph()
    graph.add_edge(0, 0, weight=3)
    result = bigmlcd.detect(graph)
    result.annotate(graph)
    groups = nx.utils.groups(nx.get_node_attributes(graph, "community")).values()
    assert result.summary["modularity"] == pytest.approx(nx.community.modularity(graph, groups))


def test_results_go_onto_graphs_and_frames():
    named = igraph.Graph.TupleList([("a", "b"), ("c", "d")])
    graphs = {"x": nx.Graph([("a", "c"), ("b", "e")]), "y": named}
    result = bigmlcd.detect(graphs, omega=0)
    expected = {(node, layer): community for node, layer, community in result.to_polars().rows()}
    result.annotate(graphs, name="group")
    found = {(node, "x"): group for node, group in graphs["x"].nodes(data="group")}
    assert found | {(v["name"], "y"): v["group"] for v in named.vs} == expected
    result.annotate(named)
    assert named.vs[0]["community"] == {layer: expected["a", layer] for layer in "xy"}
    with pytest.raises(InputError, match="no layer '0'"):
        result.annotate([named, named])


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (np.ones((3, 2)), "not a square matrix"),
        ([np.eye(2), np.eye(3)], "one size"),
        (np.array([[0, 1], [-1, 0]]), "row 1, column 0: the weight is -1"),
        (nx.Graph([(1, 2, {"weight": "x"})]), r"edge \(1, 2\): the weight is 'x'"),
        (nx.Graph([(1, "1")]), "two nodes of one name"),
        ([nx.path_graph(2), np.eye(2)], "cannot be read together"),
        (7, "Cannot read"),
    ],
)
def test_bad_objects(source, message):
    with pytest.raises(InputError, match=message):
        bigmlcd.read(source)


def test_reading_text_loads_no_other_reader(write):
    path = write("e.csv", "layer,source,target,weight\nx,a,b,1.5\n")
    code = (
        f"import sys, bigmlcd; bigmlcd.read({str(path)!r}); "
        "print({'pandas', 'scipy.io', 'scipy.sparse', 'openpyxl', 'fsspec'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
