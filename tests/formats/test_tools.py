"""The files of Infomap, muxViz, the CoMuNe lab, multinet and MATLAB."""

import numpy as np
import pandas as pd
import pytest
import scipy.io
from scipy import sparse

import bigmlcd
from bigmlcd import InputError
from bigmlcd.store.network import manifest_of
from tests.formats.support import counts, fingerprint, rows

AARHUS = "comune/CS-Aarhus_Multiplex_Social/CS-Aarhus_multiplex.edges"


@pytest.mark.parametrize(
    ("name", "directed", "expected"),
    [
        ("../networks/aucs/edges.csv", False, (61, 5, 620)),
        (AARHUS, False, (61, 5, 620)),
        ("mpx/aucs.mpx", False, (61, 5, 620)),
        ("mpx/monastery.mpx", False, (18, 10, 510)),
        ("comune/EUAir_Multiplex_Transport", False, (450, 37, 3588)),
        ("comune/PierreAuger_Multiplex_Coauthorship", False, (514, 16, 7153)),
        ("matlab/Florentine_Families_adj.mat", False, (17, 2, 35)),
        ("matlab/adj_3sources.mat", False, (169, 3, 6488)),
        # Where nothing is published: the rows of the files, less those that repeat an edge.
        ("muxviz/data/StarWars/StarWars_config.txt", False, (92, 6, 495)),
        ("muxviz/data/general_multilayer", False, (20, 32, 661)),
        ("infomap/multilayer.net", True, (5, 2, 16)),
        ("infomap/multilayer_intra.net", True, (5, 2, 12)),
        ("infomap/multilayer_intra_inter.net", True, (5, 2, 14)),
    ],
)
def test_public_samples(data, name, directed, expected):
    assert counts(data / "formats" / name, directed=directed) == expected


def test_public_samples_agree_edge_by_edge(data):
    assert rows(data / "formats" / AARHUS) == rows(data / "formats/mpx/aucs.mpx")
    table = pd.read_csv(data / "networks/3sources/edges.csv")
    assert sorted(
        row[3] for row in rows(data / "formats/matlab/adj_3sources.mat")
    ) == pytest.approx(sorted(table.weight))


def test_infomap_sections(write):
    vertices = '# x\r\n*VERTICES 3\r\n0 "Ann "A" Lee" 1.0\r\n7 bo\r\n9 "alone"\r\n'
    ann = 'Ann "A" Lee'
    assert rows(write("a", vertices + "*arcs\n0 7 2 # two\n7 0\n0 5")) == {
        (0, ann, "bo", 3),
        (0, "5", ann, 1),
    }
    path = write("b", vertices + "*Multiplex\n1 0 1 7\n2 7 1 0 0.5\n")
    assert rows(path) == {(1, ann, "bo", 1, 1), (1, ann, "bo", 2, 0.5)}
    assert counts(path)[0] == 3
    assert rows(write("c.net", "1 2 3\n")) == {(0, 1, 2, 3)}
    with pytest.raises(InputError, match=r"line 6: bigmlcd does not read \*states"):
        bigmlcd.read(write("d", vertices + "*States\n1 1\n"))
    with pytest.raises(InputError, match="line 8: the target is 'x'"):
        bigmlcd.read(write("e", vertices + "*Intra\n1 0 7\n1 0 x\n"))


def test_infomap_switches_join_a_node_to_itself(write):
    path = write("a.net", "*Intra\n1 1 2\n2 1 3\n*Inter\n1 1 2 0.4\n2 1 1 0.6\n")
    layers = {(1, 1, 2, 1, 1), (2, 1, 3, 2, 1)}
    assert rows(path, directed=True) == layers | {(1, 1, 1, 2, 0.4), (2, 1, 1, 1, 0.6)}
    # Both ways add up to 1, so no weight needs listing.
    assert rows(path) == {row[:4] for row in layers} | {(1, 1, 1, 2)}
    assert manifest_of(bigmlcd.read(path)).attributes == {"inter_switches": True}


@pytest.mark.usefixtures("small_pieces")
def test_sections_stream_in_pieces(write):
    pairs = [(i, i + 1) for i in range(400)]
    expected = {(1, *pair) for pair in pairs}
    net = "*Vertices\n" + "".join(f"{i + 9} {i}\n" for i in range(401)) + "*Intra\n"
    assert rows(write("a", net + "".join(f"1 {a + 9} {b + 9}\n" for a, b in pairs))) == expected
    mpx = "#EDGES\n" + "".join(f"{a},{b},1\n" for a, b in pairs)
    assert rows(write("b", mpx)) == expected
    with pytest.raises(InputError, match="line 402: the layer is empty"):
        bigmlcd.read(write("b", mpx + "1,2"))


@pytest.mark.parametrize(
    ("nodes", "names"),
    [
        ("nodeID nodeLabel\n0 Ann Lee\n1 Bo\n2 Cy\n", ["Ann Lee", "Bo", "Cy"]),
        ("nodeID nodeLabel lat long\n0 Ann Lee 1 2\n1 Bo 3 4\n2 Cy 5 6", ["Ann Lee", "Bo", "Cy"]),
        ("nodeID nodeLabel nodeLat\n0 Ann Lee\n1 Bo\n2 Cy", ["Ann Lee", "Bo", "Cy"]),
        ("layerID layerLabel\r\n0\tLee, Ann\r\n1\tMo\r\n2\tCy\r\n", ["Lee, Ann", "Mo", "Cy"]),
        ("nodeID;nodeLabel\n0;Ann Lee\n1;Bo\n2;Cy\n", ["Ann Lee", "Bo", "Cy"]),
        ('0 "Ann Lee"\n1 Bo\n2 Cy\n', ["Ann Lee", "Bo", "Cy"]),
        ("nodeID nodeLabel\n0 Bo\n1 Bo\n2 Cy\n", ["Bo (0)", "Bo (1)", "Cy"]),
        ("nodeID nodeLabel\n0 1\n2 Cy\n", ["1", "1 (1)", "Cy"]),
        ("nodeID nodeAge nodeOffice\n0 40 1\n1 30 1\n2 50 2\n", [0, 1, 2]),
    ],
)
def test_comune_labels(write, nodes, names):
    write("X_nodes.txt", nodes)
    write("x_layers.txt", "nodeID nodeLabel\n1 no edges\n2 by air\n")
    path = write("x_multiplex.edges", "2\t0\t1\t1.0\n2\t1\t1\t2\n")
    assert rows(path) == {("by air", *names[:2], 1), ("by air", names[1], names[1], 2)}
    assert counts(path) == (3, 2, 2)


@pytest.mark.parametrize("folder", ["data/x/", "C:\\Users\\me\\x\\", "/home/else/", ""])
def test_muxviz_configs(write, folder):
    write("data/x/a.edges", "1 2\r\n2 3 0.5\n")
    write("data/x/b.edges", "1 1 2 1 3\n1 1 1 2 1\n")
    write("data/x/layers.txt", "layerID layerLabel\n1 A\n2 B\n")
    write("data/x/layout.txt", "nodeID nodeLabel nodeX\n1 p 0\n2 q 0\n3 r 1\n")

    def config(*lines):
        return write("data/x/c", "".join(f"{folder}{x};{folder}layout.txt\r\n" for x in lines))

    one = {("A", "p", "q", 1), ("A", "q", "r", 0.5)}
    assert rows(config("a.edges;A")) == one
    assert rows(config("a.edges;A", "a.edges;B")) == one | {("B", *row[1:]) for row in one}
    assert rows(config(f"b.edges;{folder}layers.txt")) == {
        ("A", "p", "q", "A", 3),
        ("A", "p", "p", "B", 1),
    }
    with pytest.raises(InputError, match="c, line 2: there is no file"):
        bigmlcd.read(config("a.edges;A", "gone.edges;B"))


def test_mpx(write):
    path = write(
        "a",
        "-- note\n#Version\n3.0\n#type\nmultiplex\n#LAYERS\nfan,DIRECTED,LOOPS\npal, undirected\n"
        "#EDGE ATTRIBUTES\nweight,NUMERIC\nfan,rank,NUMERIC\n#ACTORS\nalone,7\n#VERTICES\nz,pal\n"
        "#EDGES\na,b,fan,9,2\nb,a,fan,8,3\na,b,pal,4\nb,a,pal,4\n",
    )
    assert rows(path) == {("fan", "a", "b", 2), ("fan", "b", "a", 3), ("pal", "a", "b", 4)}
    assert rows(path, columns="weight=rank") == {
        ("fan", "a", "b", 9),
        ("fan", "b", "a", 8),
        ("pal", "a", "b", 1),
    }
    assert (counts(path)[0], bigmlcd.info(path)["n_states"]) == (4, 5)
    assert rows(write("b.mpx", "a,b,x\nb,a,x\n")) == {("x", "a", "b")}
    multilayer = "#LAYERS\nx,y,DIRECTED\n#EDGES\na,x,b,x\nb,y,a,x\n"
    assert rows(write("c", "#TYPE\nmultilayer\n" + multilayer)) == {
        ("x", "a", "b", "x"),
        ("y", "b", "a", "x"),
    }
    with pytest.raises(InputError, match=r"line 4: expected 3 fields.*#TYPE multilayer"):
        bigmlcd.read(write("c", multilayer))


def test_matlab(tmp_path):
    path, stack = tmp_path / "a.mat", np.zeros((3, 3, 2))
    stack[[0, 1], [1, 0], 0], stack[2, 2, 0], stack[2, 0, 1] = 2, 1, 5
    cells = np.empty(2, object)
    cells[:] = sparse.csc_array(stack[..., 0]), stack[..., 1]
    for content in (stack, cells, {"A": cells}):
        scipy.io.savemat(path, {"any": content, "truth": [[1], [2], [2]], "n": 3, "by": "us"})
        assert rows(path) == {(1, 1, 2, 2), (1, 3, 3, 0.5), (2, 3, 1, 5)}
    expected = fingerprint(path)
    scipy.io.savemat(path, {"A": stack, "B": stack * 2})
    with pytest.raises(InputError, match=r"'A', 'B'\. Choose one with --variable"):
        bigmlcd.read(path)
    assert fingerprint(path, variable="A") == expected
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(InputError, match="cannot be read as MATLAB"):
        bigmlcd.read(path)
