"""Graphs as NetworkX and igraph write them, and the files of Pajek, KONECT and Cytoscape."""

import json
from pathlib import Path

import igraph
import networkx as nx
import pytest

import bigmlcd
from bigmlcd import InputError
from tests.formats.support import counts, fingerprint, rows, warnings_in


def as_json(convert):
    return lambda graph, path: Path(path).write_text(json.dumps(convert(graph)))


def by_igraph(format):
    def write(graph, path):
        copy = igraph.Graph.from_networkx(graph, vertex_attr_hashable="name")
        copy.write(str(path), format)

    return write


WRITERS = {
    "a.graphml": nx.write_graphml,
    "a.graphml.gz": nx.write_graphml,
    "a.gexf": nx.write_gexf,
    "a.gml": nx.write_gml,
    "a.net": nx.write_pajek,
    "a.json": as_json(lambda graph: nx.node_link_data(graph, edges="links")),
    "a.cyjs": as_json(nx.cytoscape_data),
    "i.graphml": by_igraph("graphml"),
    "i.gml": by_igraph("gml"),
    "i.net": by_igraph("pajek"),
}


def random_graph(directed=False):
    graph = nx.gnm_random_graph(30, 120, seed=1, directed=directed)
    nx.set_edge_attributes(graph, {e: 1 + i % 7 / 4 for i, e in enumerate(graph.edges)}, "weight")
    return nx.relabel_nodes(graph, lambda node: f"n_{node * 7}")


@pytest.mark.usefixtures("small_pieces")
@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("name", WRITERS)
def test_a_peers_file_is_the_graph_that_it_wrote(tmp_path, name, directed):
    (graph := random_graph(directed)).add_node("alone")
    WRITERS[name](graph, path := tmp_path / name)
    options = {"directed": directed} if name.endswith(".net") else {}
    assert rows(path, **options) == rows(graph)
    assert counts(path, **options) == (31, 1, 120)


@pytest.mark.usefixtures("small_pieces")
def test_lists_of_edges_and_neighbours(tmp_path):
    graph = random_graph()
    nx.write_edgelist(graph, tmp_path / "dicts.txt")
    nx.write_weighted_edgelist(graph, tmp_path / "weights.txt")
    nx.to_pandas_edgelist(graph).to_json(tmp_path / "lines.txt", orient="records", lines=True)
    assert {fingerprint(path) for path in tmp_path.iterdir()} == {fingerprint(graph)}
    nx.write_adjlist(graph, path := tmp_path / "a.adjlist")
    assert rows(path) == {row[:3] for row in rows(graph)}
    nx.write_weighted_edgelist(club := nx.karate_club_graph(), path := tmp_path / "a.edgelist")
    assert rows(path) == rows(club)


@pytest.mark.parametrize("name", ["a.graphml", "a.gexf", "a.gml", "a.json"])
def test_edge_attributes_give_layers_and_node_attributes_sides(tmp_path, name):
    graph = nx.MultiGraph([("u", "f", {"layer": "saw"}), ("f", "v", {"layer": "rated"})])
    nx.set_node_attributes(graph, {"u": 0, "v": 0, "f": 1}, "bipartite")
    WRITERS[name](graph, path := tmp_path / name)
    assert rows(path, bipartite=True) == {("saw", "u", "f"), ("rated", "v", "f")}


@pytest.mark.parametrize("name", ["graphml", "gml", "net"])
def test_each_file_is_a_layer(tmp_path, name):
    graphs = {"wave2": random_graph(), "wave10": nx.path_graph("abc")}
    for layer, graph in graphs.items():
        WRITERS[f"a.{name}"](graph, tmp_path / f"{layer}.{name}")
    assert fingerprint(sorted(tmp_path.iterdir())) == fingerprint(graphs)


def test_workers_read_the_pieces_of_a_parsed_file(tmp_path, client, small_pieces):
    nx.write_graphml(graph := random_graph(), path := tmp_path / "a.graphml")
    network = bigmlcd.import_network(path, tmp_path / "net", client=client)
    assert rows(network) == rows(graph)


@pytest.mark.parametrize("root", ["graphml", "gexf"])
@pytest.mark.parametrize("entity", ['"text"', 'SYSTEM "secret.txt"'])
def test_xml_entities_are_never_expanded(write, root, entity):
    write("secret.txt", "secret")
    content = f'<!DOCTYPE x [<!ENTITY a {entity}>]><{root}><graph><node id="&a;"/></graph></{root}>'
    with pytest.raises(InputError, match="entities"):
        bigmlcd.read(write("a.xml", content))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('<graphml><graph>\n<edge source="a"/></graph></graphml>', "line 2: an edge lacks an end"),
        ('<graphml><graph><node id="a"/>', "cannot be read as GraphML"),
        ("graph [\nnode [ id 1 ]\nnode [ id 1 ] ]", "line 3: a node repeats the ID"),
        ("graph [\nedge [ source 1 target 2 weight -1 ] ]", "line 2.*--signed"),
        ("graph [\nnode [ id 1 ", "line 2: a bracket is not closed"),
        ("*Vertices 2\n*Events\nTI 1\nAE 1 2 -1\n", "line 4.*--signed"),
        ("*Vertices 2\n*Events\nTI 1\nCT 1 2\n", "line 4: bigmlcd does not read the event CT"),
        ("*Vertices 2\n*Matrix\n0 1 1\n", "line 2: the matrix has 3 numbers"),
        ('{"source": 1, "target": 2}\n{"source": 1\n', "line 2: this is no JSON object"),
    ],
)
def test_a_damaged_file_is_refused_by_line(write, content, message):
    with pytest.raises(InputError, match=message):
        bigmlcd.read(write("a.txt", content))


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (
            '*Vertices 3\n1 "a b" 0.1 0.2 ic Red\n2 b\n3 c\n*Arcs :1 "x"\n2 1 1 c Blue\n'
            '*Edges :2 "y"\n3 2\n',
            {("x", "b", "a b"), ("y", "b", "c")},
        ),
        ("*Vertices 3\n*Arcs\n1 2\n*Edges\n2 3\n", {(0, 1, 2), (0, 2, 3), (0, 3, 2)}),
        ("*Vertices 3\n*Arcslist\n1 2 3\n2 1\n", {(0, 1, 2), (0, 1, 3), (0, 2, 1)}),
        ("*Vertices 2\n*Matrix\n0 0\n2 0\n", {(0, 2, 1, 2)}),
        ("*Vertices 3\n*Arcs\n1: 1 2\n2: 2 3\n", {(1, 1, 2), (2, 2, 3)}),
        ("*Vertices 3\n*Arcs\n1 2 1 [1-2]\n2 3 1 [2-*]\n", {(1, 1, 2), (2, 1, 2), (2, 2, 3)}),
        (
            '*Vertices 3\n*Events\nTI 1\nAV 1 "a"\nAV 2 "b"\nAV 3 "c"\nAA 2 1 2\nAA 2 3\nTE 1\n'
            "HV 3\nTI 3\nSV 3\nCA 2 3 5\nDV 1\n",
            {(1, "b", "a", 2), (1, "b", "c", 1), (2, "b", "a", 2), (3, "b", "c", 5)},
        ),
        ("*Vertices 4 2\n*Edges\n1 3\n4 2\n", {(0, 1, 3), (0, 2, 4)}),
        (
            "*Network a\n*Vertices 2\n1 x\n2 y\n*Arcs\n1 2\n*Partition p\n*Vertices 2\n1\n2\n"
            "*Network b\n*Vertices 2\n1 y\n2 x\n*Arcs\n1 2\n",
            {("a", "x", "y"), ("b", "y", "x")},
        ),
    ],
)
def test_pajek(write, content, expected):
    assert rows(write("a.net", content), directed=True) == expected


def test_konects_times_and_signs(write, said):
    path = write("out.votes", "% asym signed\n% 2 3 3\n2 1 -1 1200000000\n2 3 +1 1300000000\n")
    found = rows(path, directed=True, signed=True, period="year")
    assert found == {(2008, 2, 1, -1), (2011, 2, 3, 1)}
    assert not warnings_in(said)


def test_sif_names_may_hold_spaces_beside_tabs(write):
    path = write("a.sif", "gene a\tpp\tb\tc\nb\tpd\tc\nalone\n")
    assert rows(path) == {("pp", "b", "gene a"), ("pp", "c", "gene a"), ("pd", "b", "c")}
    assert counts(path) == (4, 2, 3)


@pytest.mark.parametrize("attribute", ["name", "id", "_nx_name"])
def test_igraph_layers_are_matched_by_name(attribute):
    layers = [igraph.Graph([(0, 1)], vertex_attrs={attribute: [*x]}) for x in ("ab", "ca")]
    assert rows(layers) == {(0, "a", "b"), (1, "a", "c")}
