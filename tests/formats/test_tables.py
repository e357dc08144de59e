import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import bigmlcd
from bigmlcd import InputError
from tests.support import planted


def fingerprint(source, **options):
    return bigmlcd.info(source, **options)["fingerprint"]


@pytest.fixture
def small_pieces(monkeypatch):
    monkeypatch.setattr("bigmlcd.formats.sources.piece_rows", lambda _: 50)


@pytest.mark.usefixtures("small_pieces")
def test_every_container_gives_the_same_network(tmp_path):
    edges, _ = planted()
    edges = edges.assign(
        source="n\n" + edges.source.astype(str), target="n\n" + edges.target.astype(str)
    )
    edges.to_csv(tmp_path / "a.csv", index=False)
    edges.to_csv(tmp_path / "b.tsv", index=False, sep="\t")
    edges.to_parquet(tmp_path / "c.parquet", row_group_size=20)
    edges.astype("category").to_parquet(tmp_path / "d.parquet")
    sources = [
        *tmp_path.iterdir(),
        pa.table(edges),
        pl.from_pandas(edges),
        [edges[:99], edges[99:]],
    ]
    sources.append(pl.from_pandas(edges).cast({"source": pl.Categorical}))
    assert {fingerprint(source) for source in sources} == {fingerprint(edges)}


def test_columns_by_alias_name_and_position(tmp_path):
    edges, _ = planted()
    edges.set_axis(["Type", "From", "TO"], axis=1).to_csv(tmp_path / "alias.csv", index=False)
    edges.set_axis(["x", "y", "z"], axis=1).to_csv(tmp_path / "named.csv", index=False)
    edges.to_csv(tmp_path / "bare.csv", index=False, header=False)
    assert {
        fingerprint(tmp_path / "alias.csv"),
        fingerprint(tmp_path / "named.csv", columns="layer=x,source=y,target=z"),
        fingerprint(tmp_path / "bare.csv", columns="layer=1,source=2,target=3"),
    } == {fingerprint(edges)}
    with pytest.raises(InputError, match="--columns"):
        bigmlcd.read(tmp_path / "bare.csv")


def test_names_come_back_as_they_went_in(tmp_path):
    (tmp_path / "e.csv").write_text('layer,source,target\n01,007,7\n01,NA,"a,b"\n1,7,null\n')
    table = bigmlcd.detect(tmp_path / "e.csv").to_pandas()
    assert set(table.node) == {"007", "7", "NA", "a,b", "null"}
    assert set(table.layer) == {"01", "1"}


@pytest.mark.parametrize(
    "layer",
    [datetime.date(2020, 5, 1), datetime.datetime(2020, 5, 1, 7, tzinfo=datetime.UTC), 0.5, "7"],
)
def test_typed_names_keep_their_type(layer):
    table = bigmlcd.detect({"layer": [layer], "source": [-3], "target": [10**18]}).to_arrow()
    assert table["node"].to_pylist() == [-3, 10**18]
    assert table["layer"].to_pylist() == [layer] * 2


def test_a_node_file_adds_nodes_and_state_nodes():
    edges = {"layer": ["a", "b"], "source": [1, 1], "target": [2, 2]}
    for nodes, presence, n_states in (
        ({"node": [1, 3]}, "active", 4),
        ({"node": [1, 3]}, "all", 6),
        ({"node": [3], "layer": ["b"]}, "active", 5),
    ):
        summary = bigmlcd.detect(edges, nodes=nodes, presence=presence).summary
        assert (summary["n_nodes"], summary["n_states"]) == (3, n_states)


@pytest.mark.usefixtures("small_pieces")
@pytest.mark.parametrize(
    ("row", "message"),
    [
        (b"a,b", "expected 3 fields, found 2"),
        (b"a,b,1,2", "expected 3 fields, found 4"),
        (b"a,b,heavy", "the weight is 'heavy'"),
        (b"a,b,NaN", "the weight is 'NaN'"),
        (b"a,b,-1", "the weight is '-1'"),
        (b"a,b,inf", "the weight is 'inf'"),
        (b"a,b,", "the weight is empty"),
        (b",b,1", "the source is empty"),
    ],
)
def test_a_bad_row_is_named_by_its_line(tmp_path, row, message):
    lines = [b"source,target,weight", *[b"x,y,1"] * 300, b"", b'"two\nlines",y,1', row, b"x,y,1"]
    (tmp_path / "e.csv").write_bytes(b"\n".join(lines))
    with pytest.raises(InputError, match=f"e.csv, line 305: {message}"):
        bigmlcd.read(tmp_path / "e.csv")


@pytest.mark.usefixtures("small_pieces")
def test_bad_parquet(tmp_path):
    weights = np.where(np.arange(200) == 170, np.nan, 1)
    edges = pa.table({"source": np.arange(200), "target": np.arange(200) + 1, "weight": weights})
    pq.write_table(edges, path := tmp_path / "e.parquet", row_group_size=110)
    with pytest.raises(InputError, match=r"e\.parquet, row 171: the weight"):
        bigmlcd.read(path)
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(InputError, match="cannot be read as Parquet"):
        bigmlcd.read(path)


@pytest.mark.parametrize(
    "text",
    [
        "0,2,0\n2,0,1\n0,1,0\n",
        "b,a,c\n0,2,1\n2,0,0\n1,0,0\n",
        ",a,b,c\nc,0,1,0\nb,2,0,1\na,0,2,0\n",
        "source_layer,target_layer,weight\na,b,2\nc,b,1\n",
    ],
)
def test_coupling_files(tmp_path, text):
    edges, truth = planted()
    edges, matrix = (
        edges.assign(layer=np.array([*"abc"])[edges.layer]),
        [[0, 2, 0], [2, 0, 1], [0, 1, 0]],
    )
    (tmp_path / "c.csv").write_text(text)
    table = pd.concat(truth.assign(layer=x, community=truth.community + (x == "a")) for x in "abc")
    scores = [
        bigmlcd.score(edges, table, coupling=coupling, layer_order="a,b,c")["modularity"]
        for coupling in (tmp_path / "c.csv", matrix, "ordinal")
    ]
    assert scores[0] == scores[1] != scores[2]


def test_formulas_stay_text_in_a_spreadsheet(tmp_path):
    result = bigmlcd.detect({"source": ["=1+1", "-5"], "target": ["@x", "a"]})
    result.save(tmp_path / "out.csv")
    result.save(tmp_path / "out.parquet")
    assert set(pd.read_csv(tmp_path / "out.csv").node) == {"'=1+1", "-5", "'@x", "a"}
    assert set(pd.read_parquet(tmp_path / "out.parquet").node) == {"=1+1", "-5", "@x", "a"}
