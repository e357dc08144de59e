import tempfile
from pathlib import Path

import infomap
import networkx as nx
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bigmlcd
from bigmlcd import InputError, Result
from bigmlcd.formats.partitions import open_partition
from tests.formats.support import fingerprint, rows
from tests.support import cases, planted, run_cli

AWKWARD = [
    "=1+1",
    "007",
    "7",
    "NA",
    " pad ",
    'a "b"',
    '"',
    "a,b;c\td",
    "#x",
    "# y",
    "*Intra",
    "<&>",
]
NAMES = st.sampled_from([*AWKWARD, "source", "Zoë", "名", "\\", "-- z"]) | st.text(
    st.characters(exclude_categories=["Cs", "Cc", "Cn"]), min_size=1, max_size=5
)


def membership(path, network=None):
    parts = [read() for read in open_partition(path, 1000, network).pieces]
    columns = ([str(x) for part in parts for x in part[i].to_pylist()] for i in range(3))
    return {(node, layer): community for node, layer, community in zip(*columns, strict=True)}


def of_result(result, first=1):
    return {(str(n), str(x)): str(c + first) for n, x, c, *_ in result.to_pandas().to_numpy(object)}


def named_edges():
    edges, _ = planted()
    ends = {end: "node " + edges[end].astype(str) for end in ("source", "target")}
    return edges.assign(layer=edges.layer.map(dict(enumerate(["z", "a b", "m"]))), **ends)


@settings(max_examples=15)
@given(cases(max_layers=3), st.lists(NAMES, min_size=15, max_size=15, unique=True))
def test_awkward_networks_come_back_from_every_writer(case, names):
    edges = case.edges.copy()
    for column in edges.columns.drop("weight", errors="ignore"):
        edges[column] = [names[i + 12 * ("layer" in column)] for i in edges[column]]
    network, directed = bigmlcd.read(edges, **case.reading), case.reading["directed"]
    result = bigmlcd.detect(network)
    with tempfile.TemporaryDirectory() as folder:
        for name in ("a.parquet", "a.net"):
            bigmlcd.export(network, path := Path(folder, name))
            assert fingerprint(path) == fingerprint(network)
        for name in ("a.csv", "a.tsv"):
            bigmlcd.export(network, path := Path(folder, name), exact=True)
            again = fingerprint(path, directed=directed, layer_order=network.layers)
            assert again == fingerprint(network)
        for name, first in {"r.clu": 1, "r.tree": 1, "r.parquet": 0, "r.csv": 0}.items():
            bigmlcd.export(result, path := Path(folder, name), exact=name == "r.csv")
            assert membership(path) == of_result(result, first)
        bigmlcd.export(result, path := Path(folder, "r.graphml"), network=network)
        graph = nx.read_graphml(path)
    state = {i: (data["label"], data["layer"]) for i, data in graph.nodes(data=True)}
    assert {state[i]: str(c) for i, c in graph.nodes(data="community")} == of_result(result, 0)
    table = pd.DataFrame(
        [(*state[a], *state[b], weight) for a, b, weight in graph.edges(data="weight")],
        columns=["source", "layer", "target", "target_layer", "weight"],
    )
    assert fingerprint(table, directed=directed, layer_order=network.layers) == fingerprint(network)


def run_infomap(net, *flags):
    run = infomap.Infomap(" ".join(["--silent --two-level", *flags]))
    run.read_file(str(net))
    return run, run.run()


def test_infomap_reads_our_network_and_we_read_its_results(tmp_path):
    network = bigmlcd.read(named_edges())
    bigmlcd.export(network, net := tmp_path / "a.net")
    run, found = run_infomap(net)
    expected = {
        (found.names[x.node_id], network.layers[x.layer_id - 1]): str(x.module_id)
        for x in found.nodes(states=True)
    }
    assert len(expected) == bigmlcd.info(network)["n_states"]
    (tmp_path / "far").mkdir()
    writers = {"clu": run.write_clu, "tree": run.write_tree, "ftree": run.write_flow_tree}
    table = pd.DataFrame(
        [(*k, v) for k, v in expected.items()], columns=["node", "layer", "module"]
    )
    for suffix, write in writers.items():
        write(str(near := tmp_path / f"out.{suffix}"), states=True)
        write(str(far := tmp_path / f"far/out.{suffix}"), states=True)
        assert membership(near) == membership(far, network) == expected
        assert membership(far, bigmlcd.read(net)) == expected
        assert bigmlcd.score(network, near) == bigmlcd.score(network, table)
    assert bigmlcd.compare(near, table)["nmi"] == pytest.approx(1)
    started = bigmlcd.detect(network, initial=near).summary
    assert started["modularity"] >= bigmlcd.score(network, near)["modularity"]


@pytest.mark.parametrize("name", ["multilayer", "multilayer_intra", "multilayer_intra_inter"])
def test_infomap_finds_the_same_in_its_samples_after_export(data, tmp_path, name):
    sample = data / f"formats/infomap/{name}.net"
    bigmlcd.export(sample, tmp_path / "a.net", directed=True)
    runs = [run_infomap(net, "--directed")[1] for net in (sample, tmp_path / "a.net")]
    assert runs[0].codelength == pytest.approx(runs[1].codelength)


@pytest.mark.parametrize("suffix", ["clu", "tree"])
def test_infomap_reads_our_results(tmp_path, suffix):
    network = bigmlcd.read(named_edges(), nodes={"node": ["an isolated one"]})
    result = bigmlcd.detect(network, omega=0.01, gamma=2)
    bigmlcd.export(network, tmp_path / "a.net")
    bigmlcd.export(result, path := tmp_path / f"ours.{suffix}", network=network)
    run, _ = run_infomap(tmp_path / "a.net", f"--no-infomap --cluster-data {path}")
    run.write_clu(str(tmp_path / "theirs.clu"), states=True)
    assert bigmlcd.compare(tmp_path / "theirs.clu", result)["nmi"] == pytest.approx(1)


def result_of(method, **columns):
    summary = {"method": method, "n_states": 3, "n_nodes": 3, "fingerprint": ""}
    return Result(summary, {"communities": pa.table({"layer": [1, 1, 1], **columns})})


def test_a_tree_keeps_paths_and_flow(tmp_path):
    result = result_of(
        "mapeq",
        node=[*"abc"],
        community=[0, 0, 0],
        flow=[0.5, 0.3, 0.2],
        path=["1:2", "1:1", "1:2"],
    )
    bigmlcd.export(result, tmp_path / "r.tree")
    assert (tmp_path / "r.tree").read_text().splitlines()[-3:] == [
        '1:1:1 0.3 "b" 0 2 1',
        '1:2:1 0.5 "a" 1 1 1',
        '1:2:2 0.2 "c" 2 3 1',
    ]


def test_overlap_and_background(tmp_path):
    result, path = (
        result_of("extraction", node=[*"aab"], community=[1, 0, 1]),
        tmp_path / "r.graphml",
    )
    bigmlcd.export(result, path, network={"layer": [1, 1], "source": [*"ab"], "target": [*"bc"]})
    nodes = nx.read_graphml(path).nodes.values()
    assert {x["label"]: x.get("communities") for x in nodes} == {"a": "0 1", "b": "1", "c": None}
    result.annotate({1: (graph := nx.path_graph("abc"))})
    assert nx.get_node_attributes(graph, "community") == {"a": [1, 0], "b": [1]}
    with pytest.raises(InputError, match="several communities"):
        bigmlcd.export(result, tmp_path / "r.clu")


def test_the_table_of_nodes_completes_a_copy(tmp_path, said):
    nodes = {"node": ["alone", "idle"], "layer": [None, "m"]}
    network = bigmlcd.read(named_edges(), nodes=nodes, shard_size=300)
    bigmlcd.export(network, tmp_path / "e.parquet")
    bigmlcd.export(network, tmp_path / "n.csv", table="nodes")
    assert "2 nodes have no edge" in said.text
    assert fingerprint(tmp_path / "e.parquet", nodes=tmp_path / "n.csv") == fingerprint(network)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("a.clu", {}, "A network is exported to"),
        ("a.net", {}, "line break"),
        ("a.net", {"exact": True}, "--exact is for"),
        ("a.csv", {"table": "x"}, "no table 'x'"),
        ("a.csv", {"network": "x"}, "--network is for"),
    ],
)
def test_a_refused_export_writes_nothing(tmp_path, name, options, message):
    with pytest.raises(InputError, match=message):
        bigmlcd.export({"source": ["a\nb"], "target": ["c"]}, tmp_path / name, **options)
    assert not [*tmp_path.iterdir()]


def test_the_command(write):
    path = write("a.mpx", "=1+1,b,x\n")
    bigmlcd.detect(path, output=path.parent / "out")
    run = run_cli("export", "out", "-o", "r.graphml", "--network", "a.mpx", cwd=path.parent)
    assert (run.stdout, len(nx.read_graphml(path.parent / "r.graphml").edges)) == (
        "Wrote r.graphml.\n",
        1,
    )
    bigmlcd.export(path, path.with_suffix(".csv"))
    assert rows(path.with_suffix(".csv")) == {("x", "'=1+1", "b")}
