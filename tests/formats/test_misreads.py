"""Tables that could pass for another network: headers, times, directions and foreign text."""

import gzip

import pandas as pd
import pytest

import bigmlcd
from bigmlcd import InputError
from tests.formats.support import counts, rows, warnings_in

PAIRS = [("ann", "bob"), ("bob", "cy"), ("ann", "cy"), ("cy", "dee"), ("dee", "eve")]
NUMBERED = [(1, 2), (2, 3), (1, 3), (3, 4), (4, 5)]


def lines(pairs, pattern="{},{}"):
    return "".join(pattern.format(*pair, i=i + 1) + "\n" for i, pair in enumerate(pairs))


def edges(pairs):
    return {(0, *pair) for pair in pairs}


@pytest.mark.parametrize(
    "header", ["sender,receiver", '"V1","V2"', "Person A,Person B", "Absender,Empfänger", "0,1"]
)
def test_a_header_is_told_by_how_it_differs(write, said, header):
    assert rows(write("e.csv", f"{header}\n{lines(PAIRS)}")) == edges(PAIRS)
    assert not warnings_in(said)


@pytest.mark.parametrize("header", ["who,whom", "起点,终点", "start,end"])
def test_words_above_numbers_are_a_header(write, header):
    assert rows(write("e.csv", f"{header}\n{lines(NUMBERED)}")) == edges(NUMBERED)


@pytest.mark.parametrize(
    ("first", "pairs", "n_edges"), [("who,whom", PAIRS, 6), ("0,1", [(0, 1), (1, 2)], 2)]
)
def test_a_first_row_in_doubt_names_the_option(write, said, first, pairs, n_edges):
    path = write("e.csv", f"{first}\n{lines(pairs)}")
    assert counts(path, header="no")[2] == n_edges
    assert rows(path, header=True) == edges(pairs)
    assert not warnings_in(said)
    assert counts(path)[2] == n_edges
    assert "--header" in said.text


def test_row_numbers_and_default_titles_are_no_nodes(write):
    frame = pd.DataFrame(NUMBERED)
    assert rows(write("pandas.csv", frame.to_csv())) == edges(NUMBERED)
    weighted = frame.assign(w=0.5).set_axis(range(3), axis=1).to_csv(index=False)
    assert rows(write("weights.csv", weighted)) == {(0, *pair, 0.5) for pair in NUMBERED}
    assert rows(write("r.txt", '"V1" "V2"\n' + lines(PAIRS, '"{i}" "{}" "{}"'))) == edges(PAIRS)


@pytest.mark.parametrize(
    ("header", "warning"),
    [
        ("payer,payee,sum", "weight=sum"),
        ("Var1,Var2,Freq", "weight=Freq"),
        ("from,to,ts", "layer=ts"),
        ("userId,movieId,weight", "--bipartite"),
        ("# Directed graph: calls\n# FromNodeId,ToNodeId,Weight", "--directed"),
    ],
)
def test_what_goes_unused_is_named(write, said, header, warning):
    assert counts(write("e.csv", f"{header}\n{lines(PAIRS, '{},{},{i}')}")) == (5, 1, 5)
    (told,) = warnings_in(said)
    assert warning in told


@pytest.mark.parametrize("title", ["t", "week", "Snapshot"])
def test_a_column_of_steps_makes_layers(write, title):
    path = write("e.csv", f"from,to,{title}\n{lines(PAIRS, '{},{},{i}')}")
    assert bigmlcd.read(path).layers == [1, 2, 3, 4, 5]


def test_gephis_type_is_a_direction(write):
    path = write("e.csv", "Source,Target,Type,Weight\na,b,Directed,1\nb,c,Undirected,2\n")
    assert rows(path) == {(0, "a", "b", 1), (0, "b", "c", 2)}
    assert rows(path, directed=True) == {(0, "a", "b", 1), (0, "b", "c", 2), (0, "c", "b", 2)}


def test_unix_times_are_no_weights(write, said):
    assert rows(write("e.txt", lines(NUMBERED, "{} {} 170000000{i}"))) == edges(NUMBERED)
    assert "--period" in said.text
    ratings = write("ratings.csv", "1,2,-3,1289241911.7\n2,3,4,1389241911.5\n")
    assert rows(ratings, signed=True, period="year") == {(2010, 1, 2, -3), (2014, 2, 3, 4)}


@pytest.mark.parametrize(
    "time", ["202412301259", "20241230125959", "1735563599", "1735563599000", "2024-12-30T12:59Z"]
)
def test_each_spelling_of_a_time_falls_in_the_same_periods(write, time):
    path = write("e.csv", f"source,target,time\na,b,{time}\n")
    names = {
        "minute": "2024-12-30 12:59",
        "hour": "2024-12-30 12:00",
        "week": "2025-W01",
        "quarter": "2024-Q4",
    }
    assert {period: bigmlcd.read(path, period=period).layers[0] for period in names} == names


def test_a_contact_list_has_its_times_first(write):
    path = write("tij.dat", "7 1 2\n7 2 3\n31 1 3\n45 3 4\n")
    assert rows(path, period=30) == {(0, 1, 2), (0, 2, 3), (30, 1, 3), (30, 3, 4)}


def test_numbers_are_cut_by_a_number():
    table = {"time": [-0.05, 0.3, 0.39, 25.0], "source": [1, 2, 3, 4], "target": [2, 3, 4, 5]}
    assert bigmlcd.read(table, period=0.1).layers == [-0.1, 0.3, 25]
    assert bigmlcd.read(table, period=20).layers == [-20, 0, 20]
    with pytest.raises(InputError, match="--period 3600"):
        bigmlcd.read(table, period="hour")


@pytest.mark.parametrize(
    ("name", "content", "seems"),
    [
        ("a.txt", str(PAIRS), "printed tuples"),
        ("a.txt", lines(PAIRS, '["{}", "{}"]'), "printed tuples"),
        ("a.txt", "[[0 1]\n [1 2]]", "printed tuples"),
        ("a.txt", "  (0, 1)\t1\n  (1, 0)\t1\n", "a printed sparse matrix"),
        ("a.txt", "/* made by a tool */\ngraph {\n  a -- b\n}", "Graphviz"),
        ("a.txt", "edges:\n  - [a, b]\n", "YAML"),
        ("a.csv", "<!DOCTYPE html>\n<html>", "a web page"),
        ("a.csv", "version https://git-lfs.github.com/spec/v1\n", "a Git LFS pointer"),
        ("a.json", '{"a": ["b"], "b": ["a"]}', "JSON"),
        ("a.lgl", "# a\nb 1\nc 2\n", "in LGL format"),
        ("a.adjlist", "a 1\nb {}\nb 0\n", "a multiline adjacency list"),
        ("a.txt", "a b c d\nb c\nc d e\nd e\n", "no table.*--format adjlist"),
        ("a.txt", lines(PAIRS, "{} {} work"), "a table.*source=1,target=2,layer=3"),
        ("a.txt", "0 1 1\n1 0 1\n1 1 0\n", "a matrix.*--format adjacency"),
        ("a.pkl", b"\x80\x04K\x01.", "a Python pickle"),
        ("a.rds", gzip.compress(b"X\n\0\0\0\3", mtime=0), "R data"),
    ],
)
def test_a_file_that_is_not_understood_is_named(write, name, content, seems):
    with pytest.raises(InputError, match=f"{name} seems to be {seems}"):
        bigmlcd.read(write(name, content))


def test_a_missing_target_layer_is_the_edges_own(write):
    table = pd.DataFrame({"layer": [1, 2], "source": 1, "target": 2, "target_layer": [None, 1]})
    for source in (
        table,
        write("e.csv", table.to_csv()),
        write("f.csv", table.to_csv(na_rep="nan")),
    ):
        assert rows(source) == {(1, 1, 2, 1), (1, 2, 1, 2)}


def test_two_encodings_of_an_accent_get_a_warning_across_files(write, said):
    others = lines((f"n{i}", f"ü{i}") for i in range(5000))
    paths = [
        write(f"{i}.csv", f"source,target\n{others}{name},x\n{others}")
        for i, name in enumerate(["Jos\u00e9", "Jose\u0301"])
    ]
    assert bigmlcd.read(paths).n_nodes == 10_003
    assert r"'Jos\xe9' and 'Jose\u0301' are two nodes" in said.text


def test_encoding_and_decimal_reach_partitions_and_couplings(write, tmp_path):
    table = {"layer": ["šť", "šť", "b"], "source": ["ť", "ž", "ť"], "target": ["ž", "c", "c"]}
    bigmlcd.import_network(table, store := tmp_path / "net.zarr")
    partition = {"node": ["ť", "ž", "c"], "community": [0, 0, 1]}
    parts = write("p.csv", pd.DataFrame(partition).to_csv(index=False).encode("cp1250"))
    coupling = write("c.csv", "layer1;layer2;factor\nšť;b;1,250\n".encode("cp1250"))
    found = bigmlcd.score(store, parts, coupling=coupling, encoding="cp1250", decimal="comma")
    assert found["modularity"] == bigmlcd.score(store, partition, omega=1.25)["modularity"]
    assert bigmlcd.compare(parts, partition, encoding="cp1250")["nmi"] == pytest.approx(1)
    assert bigmlcd.detect(store, initial=parts, encoding="cp1250").summary["n_nodes"] == 3
