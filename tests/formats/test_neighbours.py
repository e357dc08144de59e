"""Networks from images and feature tables, against distance matrices, and pictures of results."""

import struct
from zlib import compress, crc32

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from PIL import Image
from scipy.spatial.distance import cdist

import bigmlcd
from bigmlcd import InputError
from bigmlcd.blocks.ghosted import load_blocks
from bigmlcd.engine.plan import Plan
from bigmlcd.formats.derived import knn_layers as neighbours
from bigmlcd.formats.derived.images import write_segmentation
from bigmlcd.formats.derived.pixels import read_pixels

RANDOM = np.random.default_rng(0)


def adjacency(engine, network):
    """Return a dense matrix for each layer."""
    (block,) = engine.fetch(load_blocks(engine, network, "all", 100).parts)
    nodes, layers = np.divmod(block.arcs.row_of_entries(), network.n_layers)
    matrices = np.zeros((network.n_layers, network.n_nodes, network.n_nodes))
    matrices[layers, nodes, block.arcs.indices // network.n_layers] = block.arcs.full_weights()
    return matrices


def flag(height=18, width=30):
    """Three stripes of one flat colour each, and the stripe of each pixel."""
    stripes = np.tile(np.arange(width) * 3 // width, (height, 1))
    return np.array([(0, 80, 160), (255, 255, 255), (240, 60, 50)], np.uint8)[stripes], stripes


@pytest.mark.parametrize("metric", ["pearson", "euclidean"])
@pytest.mark.parametrize("n_features", [4, 40])
def test_features_give_the_nearest_neighbours(engine, monkeypatch, metric, n_features):
    monkeypatch.setattr(neighbours, "piece_rows", lambda plan: 1000)
    tables, counts = [RANDOM.normal(size=(300, n_features)) for _ in range(2)], [7, 200]
    network = bigmlcd.read(tables, format="features", metric=metric, neighbours=counts)
    for table, count, found in zip(tables, counts, adjacency(engine, network), strict=True):
        distances = cdist(table, table, "correlation" if metric == "pearson" else metric)
        chosen = distances.argsort(axis=1).argsort(axis=1)
        weights = (1 - distances).clip(min=0) if metric == "pearson" else 1.0
        weights = weights * ((chosen > 0) & (chosen <= count))
        np.testing.assert_allclose(found, (weights + weights.T) / 2, atol=1e-6)


@pytest.mark.parametrize("metric", ["pearson", "euclidean"])
@pytest.mark.parametrize("n_features", [3, 40])
def test_equal_rows_make_no_hubs(engine, metric, n_features):
    table = np.repeat(RANDOM.normal(size=(2, n_features)), 300, axis=0)
    (matrix,) = adjacency(engine, bigmlcd.read(table, format="features", metric=metric))
    assert not matrix[:300, 300:].any()
    assert (matrix > 0).sum(axis=1).max() <= 25


def test_feature_files_name_their_layers_and_nodes(tmp_path):
    (tmp_path / "words.csv").write_text("id,a,b,c\n007,1,2,3\nNA,1,2,4\nodd,3,2,1\n")
    (tmp_path / "genes.csv").write_text(",x,y,z\nNA,1,5,3\nnew,2,6,3\n")
    paths = [tmp_path / "words.csv", tmp_path / "genes.csv"]
    found = bigmlcd.detect(paths, format="features").to_pandas()
    assert set(zip(found.layer, found.node, strict=True)) == {
        *(("words", node) for node in ("007", "NA", "odd")),
        *(("genes", node) for node in ("NA", "new")),
    }


@pytest.mark.parametrize("header", ["", "a;b;c\n"])
def test_features_with_decimal_commas(engine, tmp_path, header):
    table = RANDOM.normal(size=(30, 3)).round(2)
    rows = "".join(";".join(map(str, row)).replace(".", ",") + "\n" for row in table)
    (tmp_path / "t.csv").write_text(header + rows, encoding="utf-16")
    saved, clean = (bigmlcd.read(x, format="features") for x in (tmp_path / "t.csv", table))
    np.testing.assert_allclose(adjacency(engine, saved), adjacency(engine, clean))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("node,a,b,c\nx,1,2,3\ny,1,,3\n", {}, "t.csv, line 3: the feature 'b' is empty"),
        ("node,a,b,c\nx,1,2,3\ny,1,2,inf\n", {}, "line 3: the feature 'c' is 'inf'"),
        ("city,a,b,c\nx,1,2,3\ny,1,2,4\n", {}, "--columns node=city"),
        ("node,a,b,c\nx,1,2,3\nx,1,2,4\n", {}, "several rows for the node 'x'"),
        ("node,a,b,c\nx,1,2,3\ny,2,2,2\n", {}, "node 'y' are equal"),
        ("node,a,b\nx,1,2\ny,2,1\n", {}, "--metric euclidean"),
        ("node,a,b,c\n", {}, "two or more rows"),
        ("1,2,3\n3,1,2\n", {"metric": "cosine"}, "pearson or euclidean"),
        ("1,2,3\n3,1,2\n", {"neighbours": "1,2"}, "2 values for 1 layer"),
        ("1,2,3\n3,1,2\n", {"directed": True}, "--directed"),
    ],
)
def test_bad_features(tmp_path, text, options, message):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        bigmlcd.read(tmp_path / "t.csv", format="features", **options)


def test_unnamed_rows_must_match():
    tables = [pd.DataFrame(RANDOM.random((n, 3)), columns=[*"abc"]) for n in (5, 6)]
    with pytest.raises(InputError, match="does not name its nodes"):
        bigmlcd.read(tables, format="features")


def test_flat_colours_make_no_hubs(engine):
    pixels, stripes = flag()
    colour, position = adjacency(engine, bigmlcd.read(pixels, format="image", image_graph="rgb"))
    assert not colour[stripes.reshape(-1, 1) != stripes.ravel()].any()
    places = np.argwhere(stripes >= 0)
    assert position[cdist(places, places) == 1].all()
    assert cdist(places, places)[position > 0].max() <= 3
    for matrix, count in ((colour, 40), (position, 10)):
        np.testing.assert_allclose(matrix.sum(axis=1), count, rtol=1e-3)
        assert count <= (matrix > 0).sum(axis=1).min() <= (matrix > 0).sum(axis=1).max() < 2 * count


def test_the_perceptual_graph_joins_alike_and_adjacent_pixels(engine):
    pixels, stripes = flag()
    colour, position = adjacency(engine, bigmlcd.read(pixels, format="image"))
    apart, places = stripes.reshape(-1, 1) != stripes.ravel(), np.argwhere(stripes >= 0)
    assert not colour[apart].any()
    assert 5 < colour.sum(axis=1).mean() <= colour.sum(axis=1).max() <= 8
    np.testing.assert_array_equal(position > 0, cdist(places, places) == 1)
    assert position[apart].max() < 0.2 < position[~apart & (position > 0)].min()


def test_the_papers_graph_is_unweighted_and_by_correlation(engine):
    pixels = RANDOM.integers(0, 2**32, (12, 15, 3), np.uint32)
    network = bigmlcd.read(pixels, format="image", image_graph="paper", neighbours=[7, 4])
    colour, position = adjacency(engine, network)
    ranks = cdist(*[pixels.reshape(-1, 3)] * 2, "correlation").argsort(axis=1).argsort(axis=1)
    chosen = (ranks > 0) & (ranks <= 7)
    np.testing.assert_array_equal(colour, chosen | chosen.T)
    assert set(position.ravel()) == {0, 1}


def write_png(path, width, height, depth, kind, rows):
    def chunk(name, data):
        return struct.pack(">I", len(data)) + name + data + struct.pack(">I", crc32(name + data))

    header = chunk(b"IHDR", struct.pack(">IIBBBBB", width, height, depth, kind, 0, 0, 0))
    data = chunk(b"IDAT", compress(b"".join(b"\0" + row for row in rows)))
    path.write_bytes(b"\x89PNG\r\n\x1a\n" + header + data + chunk(b"IEND", b""))


@pytest.mark.parametrize(("kind", "n_channels"), [(0, 1), (4, 2), (2, 3), (6, 4)])
def test_a_16_bit_png_keeps_its_low_byte(tmp_path, kind, n_channels):
    values = RANDOM.integers(0, 2**12, (6, 7, n_channels)).astype(">u2")
    write_png(tmp_path / "deep.png", 7, 6, 16, kind, [row.tobytes() for row in values])
    found, given = (read_pixels(Plan(None, 2**33), x, "") for x in (tmp_path / "deep.png", values))
    np.testing.assert_array_equal(found.colours, given.colours)
    assert len(np.unique(found.colours)) > 32


@pytest.mark.parametrize(("side", "figure"), [(13_000, "13,000 × 13,000"), (99_000, "9,801,000,")])
def test_a_huge_image_is_refused_before_it_is_decoded(tmp_path, side, figure):
    write_png(tmp_path / "huge.png", side, side, 1, 0, [])
    with pytest.raises(InputError, match=f"huge.png has {figure}.*B of memory"):
        read_pixels(Plan(None, 24 * 2**30), tmp_path / "huge.png", "")


@pytest.mark.parametrize(
    ("mode", "graph"),
    [*((mode, None) for mode in ["RGB", "L", "P", "RGBA", "I;16"]), ("RGB", "rgb")],
)
def test_an_image_is_segmented_with_no_option(tmp_path, mode, graph):
    pixels, stripes = flag()
    image = Image.fromarray(pixels)
    if mode == "I;16":
        image = Image.fromarray((stripes * 20_000).astype(np.uint16))
    image.convert(mode, dither=Image.Dither.NONE).save(tmp_path / "flag.png")
    result = bigmlcd.detect(tmp_path / "flag.png", "dgfm3", image_graph=graph)
    attributes = result.summary["network_attributes"]
    write_segmentation(iter([result.to_arrow()]), attributes, tmp_path / "drawn")
    drawn = np.asarray(Image.open(tmp_path / "drawn"))
    np.testing.assert_array_equal(drawn, stripes)
    assert result.summary["parameters"]["omega"] == 10


@pytest.mark.parametrize("graph", ["perceptual", "rgb"])
def test_workers_build_the_same_network(client, graph):
    options = {"format": "image", "neighbours": 5, "image_graph": graph}
    here = bigmlcd.info(flag()[0], **options)
    assert bigmlcd.info(flag()[0], client=client, **options) == here


def test_many_segments_and_unassigned_pixels_are_drawn(tmp_path):
    table = pa.table({"node": range(299), "layer": ["position"] * 299, "community": range(299)})
    write_segmentation(iter([table[:99], table[99:]]), {"image_shape": [15, 20]}, tmp_path / "a")
    drawn = np.asarray(Image.open(tmp_path / "a")).reshape(300, 3)
    assert (drawn[1:] != drawn[:-1]).any(axis=1).all()
    assert drawn.any(axis=1).tolist() == [True] * 299 + [False]
    with pytest.raises(InputError, match="result of an image"):
        write_segmentation(iter([table]), {}, tmp_path / "b")


def test_bad_images(tmp_path):
    Image.fromarray(RANDOM.integers(0, 255, (40, 40), np.uint8)).save(tmp_path / "whole.png")
    (tmp_path / "cut.png").write_bytes((tmp_path / "whole.png").read_bytes()[:500])
    (tmp_path / "text.png").write_text("source,target\n")
    Image.new("RGB", (1, 1)).save(tmp_path / "dot.png")
    messages = {"cut": "truncated", "text": "unknown", "dot": "two pixels", "no": "no such file"}
    for name, message in messages.items():
        with pytest.raises(InputError, match=f"{name}.png.*{message}"):
            bigmlcd.read(tmp_path / f"{name}.png")
    with pytest.raises(InputError, match="one image"):
        bigmlcd.read([tmp_path / "whole.png"] * 2)
