import networkx as nx
import numpy as np
import pytest

import bigmlcd
from bigmlcd import InputError
from bigmlcd.store.network import manifest_of
from tests.formats.support import rows

SIGNED = {
    "a.csv": "source,target,weight\n1,2,-2\n",
    "a.net": "*Vertices 2\n*Edges\n1 2 -2\n",
    "b.net": "*Intra\n0 1 2 -2\n",
    "a_multiplex.edges": "0 1 2 -2\n",
    "a.mpx": "#EDGE ATTRIBUTES\nweight,NUMERIC\n#EDGES\n1,2,0,-2\n",
    "a.mtx": "%%MatrixMarket matrix coordinate real symmetric\n2 2 1\n2 1 -2\n",
    "a.gml": "graph [ edge [ source 1 target 2 weight -2 ] ]",
    "graph": nx.Graph([(1, 2, {"weight": -2})]),
    "matrix": np.array([[0, 0, 0], [0, 0, -2], [0, -2, 0]]),
}
KONECT = "% bip unweighted\n1 1\n1 2\n3 2\n"
SIDES = {(0, "1", "1 (target)"), (0, "1", "2 (target)"), (0, "3", "2 (target)")}


@pytest.mark.parametrize("name", SIGNED)
def test_a_negative_weight_needs_signed(write, tmp_path, name):
    source = write(name, SIGNED[name]) if "." in name else SIGNED[name]
    with pytest.raises(InputError, match="--signed"):
        bigmlcd.read(source)
    network = bigmlcd.import_network(source, tmp_path / "net", signed=True)
    assert manifest_of(network).signed
    assert rows(network) == {(0, 1, 2, -2)}


def test_sides_keep_their_names_unless_they_share_one():
    assert rows({"source": [1, 1, 3], "target": [1, 2, 2]}, bipartite=True) == SIDES
    assert rows({"source": [7, 8], "target": [1, 1]}, bipartite=True) == {(0, 7, 1), (0, 8, 1)}
    assert rows(np.array([[0, 1, 0]]), bipartite=True) == {(0, "0", "1 (target)")}


def test_a_bipartite_null_model_gets_its_sides_from_files_and_stores(write):
    content = KONECT + "2 3\n"
    table, konect = write("a.txt", content.partition("\n")[2]), write("out.a", content)
    stores = bigmlcd.read(konect), bigmlcd.read(table, directed=True)
    for source in (table, konect, *stores):
        summary = bigmlcd.detect(source, null_model="bipartite").summary
        # Barber's modularity of three separate edges, and the fourth between two of them.
        assert summary["modularity"] == pytest.approx(3 / 4 - (2 * 1 + 1 * 2 + 1 * 1) / 16)
        assert summary["n_nodes"] == 6
    with pytest.raises(InputError, match="--bipartite"):
        bigmlcd.detect(bigmlcd.read(table), null_model="bipartite")


@pytest.mark.parametrize("name", ["a.parquet", "a.net", "a.graphml"])
def test_an_export_keeps_the_sides(write, tmp_path, name):
    bigmlcd.export(write("out.a", KONECT), tmp_path / name)
    assert rows(tmp_path / name, bipartite=True) == SIDES


def test_appended_layers_name_their_sides_as_the_store_does(tmp_path):
    shared = {"layer": [1], "source": [7], "target": [7]}
    apart = {"layer": [2], "source": [8], "target": [7]}
    bigmlcd.import_network(shared, store := tmp_path / "net", bipartite=True)
    with pytest.raises(InputError, match="Give --bipartite"):
        bigmlcd.import_network(apart, store, append=True)
    grown = bigmlcd.import_network(apart, store, append=True, bipartite=True)
    assert rows(grown) == {(1, "7", "7 (target)"), (2, "8", "7 (target)")}
    bigmlcd.import_network(apart, store, bipartite=True, overwrite=True)
    with pytest.raises(InputError, match="a name on both sides"):
        bigmlcd.import_network(shared, store, append=True, bipartite=True)
