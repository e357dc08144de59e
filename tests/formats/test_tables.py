import datetime

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import bigmlcd
from bigmlcd import InputError
from bigmlcd.store.format import hashing
from bigmlcd.store.format.names import encode
from tests.formats.support import counts, fingerprint, rows
from tests.support import planted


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
    edges.to_feather(tmp_path / "e.arrow", chunksize=70)
    pl.from_pandas(edges).write_ipc_stream(tmp_path / "f.arrows")
    edges.to_excel(tmp_path / "g.xlsx", index=False, startrow=2, startcol=1)
    for suffix in ("gz", "bz2"):
        edges.to_csv(tmp_path / f"h.csv.{suffix}", index=False)
    with pa.output_stream(tmp_path / "i.csv.zst") as file:
        file.write(edges.to_csv(index=False).encode())
    sources = [
        pl.from_pandas(edges).lazy(),
        dd.from_pandas(edges, npartitions=3),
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
        "\ufeffCoupling\r\n\r\n; a; b; c\r\na;0;2,0;0\r\nb;2,0;0;1\r\nc;0;1;0\r\n",
        "A,B,name,C,note\n0,1,c,0,x\n2,0,b,1,y\n0,2,a,0,z\n",
        "Factor;To Layer;From Layer\n2;a;b\n1;c;b\n",
        "0 2 0\n2 0 1\n0 1 0\n",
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


def test_layers_from_files_folders_sheets_and_dicts(tmp_path):
    edges, _ = planted()
    edges = edges.assign(layer=edges.layer * 5)
    layers = {layer: part[["source", "target"]] for layer, part in edges.groupby("layer")}
    (tmp_path / "each").mkdir()
    (tmp_path / "each/README.txt").write_text("One file a layer.")
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"about": ["three layers"]}).to_excel(book, sheet_name="notes", index=False)
        for layer, part in layers.items():
            part.to_csv(tmp_path / f"each/{layer}.csv", index=False)
            part.to_excel(book, sheet_name=str(layer), index=False)
    edges.to_parquet(tmp_path / "hive", partition_cols=["layer"])
    dd.from_pandas(edges, npartitions=3).to_parquet(tmp_path / "parts")
    names = ("each", "each/*.csv", "hive", "hive/*", "parts", "book.xlsx")
    assert {fingerprint(tmp_path / name) for name in names} == {fingerprint(edges)}
    assert fingerprint(layers) == fingerprint(edges)
    assert fingerprint(tmp_path / "book.xlsx", sheet="5") == fingerprint(layers[5])
    dd.from_pandas(layers[0], npartitions=3).to_parquet(tmp_path / "one")
    assert fingerprint(tmp_path / "one") == fingerprint(layers[0])


def test_workers_read_text_that_was_unpacked_and_frames_that_they_hold(
    tmp_path, client, monkeypatch
):
    monkeypatch.setattr("bigmlcd.formats.text.decoding._HELD_BYTES", 100)
    edges, _ = planted()
    edges.to_csv(tmp_path / "e.csv.gz", index=False, encoding="utf-16")
    frame = dd.from_pandas(edges, npartitions=2)
    (tmp_path / "scratch").mkdir()
    where = {"client": client, "scratch": tmp_path / "scratch"}
    for i, source in enumerate([tmp_path / "e.csv.gz", frame, client.persist(frame)]):
        network = bigmlcd.import_network(source, tmp_path / f"{i}.zarr", **where)
        assert fingerprint(network) == fingerprint(edges)
    assert not [*(tmp_path / "scratch").rglob("text")]


@pytest.mark.usefixtures("small_pieces")
def test_a_subset_of_layers(tmp_path):
    edges = planted()[0].sort_values("layer")
    edges.to_csv(path := tmp_path / "e.csv", index=False)
    summary = bigmlcd.info(path, layers="2,0")
    assert summary["fingerprint"] == fingerprint(edges[edges.layer != 1])
    assert summary["row_counts"] == {"rows of other layers": (edges.layer == 1).sum()}
    assert fingerprint(bigmlcd.read(path), layers=[0, 2]) == summary["fingerprint"]
    with pytest.raises(InputError, match="--layers: there is no layer '3'"):
        bigmlcd.import_network(path, tmp_path / "n.zarr", layers=[0, 3])
    assert not (tmp_path / "n.zarr").exists()


@pytest.mark.parametrize(
    "spelling",
    [
        *(
            "%Y-%m-%d",
            "%Y/%m/%d %H:%M",
            "%Y-%m-%dT%H:%M:%S+02:00",
            "%Y%m%d",
            "%d.%m.%Y",
            "%d/%m/%y",
        ),
        *("%m/%d/%Y %I:%M %p", "%d %b %Y", "%B %d, %Y", "%d-%b-%y", "%a, %d %b %Y %H:%M:%S GMT"),
        *("seconds", "milliseconds", "typed"),
    ],
)
def test_dates_order_layers_and_are_cut_into_periods(write, spelling):
    times = pd.to_datetime(["2024-02-01 23:30", "2023-12-25 00:10", "2024-01-02 12:00"])
    seconds = times.as_unit("s").astype(int)
    special = {"seconds": seconds, "milliseconds": seconds * 1000, "typed": times}
    names = special[spelling] if spelling in special else times.strftime(spelling)
    source = pd.DataFrame({"source": [*"abc"], "target": "z", "Date": names})
    if spelling != "typed":
        source = write("e.csv", source.to_csv(index=False))
    assert [*map(str, bigmlcd.read(source).layers)] == [str(names[i]) for i in (1, 2, 0)]
    assert bigmlcd.read(source, period="day").layers == ["2023-12-25", "2024-01-02", "2024-02-01"]
    assert bigmlcd.read(source, period="month").layers == ["2023-12", "2024-01", "2024-02"]
    assert rows(source, period="year") == {(2024, "a", "z"), (2023, "b", "z"), (2024, "c", "z")}


def test_dates_that_can_be_read_in_two_ways(write):
    path = write("e.csv", "source,target,time\na,b,01/02/2024\nb,c,02/01/2024\n")
    for options in ({}, {"period": "month"}):
        with pytest.raises(InputError, match=r"two ways.*--date-order"):
            bigmlcd.read(path, **options)
    assert rows(path, date_order="dmy") == {("2024-02-01", "a", "b"), ("2024-01-02", "b", "c")}
    assert rows(path, date_order="mdy", period="month") == {
        ("2024-01", "a", "b"),
        ("2024-02", "b", "c"),
    }
    with pytest.raises(InputError, match="line 3: the time 'soon' is not a date"):
        bigmlcd.read(write("e.csv", "source,target,time\na,b,2024-01-01\nb,c,soon"), period="day")


def test_the_limit_on_layers():
    edges = {"layer": np.arange(100_001), "source": [0] * 100_001, "target": [1] * 100_001}
    with pytest.raises(InputError, match=r"more than 100,000 layers.*--period"):
        bigmlcd.read(edges)


def test_a_huge_id_costs_no_more_than_a_small_one(write):
    for name, text in {
        "e.csv": "source,target\n1,{0}\n",
        "e.net": '*Vertices {0}\n1 "a"\n{0} "b"\n*Intra\n{0} 1 {0}\n',
        "e_multiplex.edges": "{0} 1 {0} 1\n",
    }.items():
        assert counts(write(name, text.format(10**18))) == (2, 1, 1)


@pytest.mark.parametrize(
    "options",
    [
        {"sheet": "a"},
        {"variable": "A"},
        {"encoding": "cp1250"},
        {"decimal": "comma"},
        {"metric": "x"},
    ],
)
def test_an_option_that_would_be_ignored_is_an_error(options):
    with pytest.raises(InputError, match=f"--{next(iter(options))} is for"):
        bigmlcd.read({"source": [1], "target": [2]}, **options)


def test_many_text_names_are_numbered_as_arrow_numbers_them(monkeypatch):
    texts = pa.array(np.random.default_rng(0).integers(0, 60_000, 150_000)).cast(pa.large_string())[
        7:
    ]
    expected = texts.dictionary_encode()
    for has_collisions in (False, True):
        if has_collisions:
            monkeypatch.setattr(hashing, "_hash", lambda _, __, hashes: hashes.fill(1))
        assert (hashing.encode_texts(texts) is None) == has_collisions
        distinct, (places,) = encode([texts])
        assert pa.DictionaryArray.from_arrays(places, distinct).equals(expected)
