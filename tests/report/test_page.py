import re
import sys
from html import unescape
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import bigmlcd
from bigmlcd.notebook import summary_html
from bigmlcd.report import directory
from tests.analysis.support import made_up
from tests.report.support import HUB, LAYERS, directory_of, page_of, pictures, text_of
from tests.support import planted, run_cli

EDGES = planted()[0]


def test_names_stay_text(odd):
    page = (odd / "page.html").read_text(encoding="utf-8")
    assert HUB in [unescape(name) for name in re.findall(r"<bdi>(.*?)</bdi>", page)]
    assert "<img src=x" not in page
    drawn = pictures(page)
    assert list(drawn) == ["sizes", "connections", "layers", "flows", "similarity"]
    for kind in list(drawn)[2:]:
        assert {LAYERS[0], "<b>&\\x07", "東京"} <= set(drawn[kind].itertext())
    assert all(link.startswith("data:") for link in re.findall(r'(?:src|href)="([^"]*)', page))
    assert HUB in directory_of(page)["names"]


def test_the_recorded_input_serves_while_it_is_unchanged(tmp_path):
    edges = EDGES.rename(columns={"source": "x", "target": "y"})
    edges.to_csv(path := tmp_path / "edges.csv", index=False)
    reading = {"columns": "source=x,target=y,layer=layer", "directed": True}
    result = bigmlcd.detect(path, **reading)
    assert "Best-connected members" in page_of(result, tmp_path)
    edges[1:].to_csv(path, index=False)
    assert "The network has changed" in page_of(result, tmp_path)
    path.unlink()
    assert "could not be read again. Members are ranked by the number" in page_of(result, tmp_path)


@pytest.mark.parametrize(
    ("method", "options", "kind", "words"),
    [
        ("bp", {"communities": 4}, "uncertainty", "4 significant communities"),
        ("mpbtv", {"communities": 4, "eigenpairs": 6}, "spectrum", "The modularity is"),
        ("mapeq", {}, "modules", "ranked by their flow"),
        ("extraction", {"seeds": 20}, "overlap", "times what a rewired network gives"),
        ("extraction", {"seeds": 20, "min_size": 1000}, "overlap", "No structure was found"),
    ],
)
def test_each_method_has_its_picture_and_verdict(method, options, kind, words, tmp_path):
    page = page_of(bigmlcd.detect(EDGES, method, **options), tmp_path)
    assert next(iter(pictures(page))) == kind
    assert words in page


def test_bp_on_noise_is_not_sold_as_structure(tmp_path):
    result = bigmlcd.detect(planted(mixing=1)[0], "bp", communities=2)
    assert "<h1>No structure was found</h1>" in page_of(result, tmp_path)


def test_segmentation_puts_each_pixel_in_its_place():
    image = np.zeros((12, 20, 3), np.uint8)
    image[:, 13:] = 255
    result = bigmlcd.detect(image, format="image", gamma=0.3)
    table = result.to_pandas().query("layer == 'position'").sort_values("node")
    pixels = bigmlcd.plot(result, "segmentation").axes[0].images[0].get_array()
    assert pixels.shape == image.shape
    pairs = set(zip(table.community, map(bytes, np.reshape(pixels.data, (-1, 3))), strict=True))
    assert len(pairs) == len({colour for _, colour in pairs}) == table.community.nunique() > 1


def test_the_page_stays_small_and_says_what_it_leaves_out(tmp_path, monkeypatch):
    """A thousand layers, long names, and many communities that change at every step."""
    monkeypatch.setattr("bigmlcd.report.page.MOST_TABLE_BYTES", 100_000)
    monkeypatch.setattr(directory, "MOST_BYTES", 100_000)
    random, n = np.random.default_rng(0), 100_000
    labels = np.where(random.random(n) < 0.9, random.integers(0, 12, n), np.arange(n))
    nodes = np.array([f"{node}{'n' * 300}" for node in range(100)], object)[np.arange(n) // 1000]
    rows = pd.DataFrame({"node": nodes, "layer": np.arange(n) % 1000, "community": labels})
    page = page_of(made_up(rows), tmp_path)
    assert len(page.encode()) < 2_000_000
    assert "40 of the 1,000 layers" in page
    assert f"The {page.count('<tr id=')} largest of {len(set(labels)):,} communities" in page
    assert 0 < (n_names := len(directory_of(page)["names"])) < 100
    assert f"The search has {n_names} of the 100 nodes" in page
    assert "n" * 100 not in page


def test_a_full_search_keeps_the_listed_members_and_then_the_best_connected(tmp_path, monkeypatch):
    monkeypatch.setattr(directory, "MOST_NAMES", 30)
    monkeypatch.setattr("bigmlcd.analysis.rosters.MOST_ROWS", 128)
    page = page_of(bigmlcd.detect(EDGES), tmp_path, network=EDGES)
    listed = {int(name) for name in re.findall(r"<bdi>(.*?)</bdi>", page)}
    degrees = np.bincount([*EDGES.source, *EDGES.target])
    ranked = sorted(range(120), key=lambda node: (node not in listed, -degrees[node], node))
    assert directory_of(page)["names"] == [str(node) for node in sorted(ranked[:30])]
    assert "The search has 30 of the 120 nodes" in page


def test_an_update_says_what_changed(tmp_path):
    """Yesterday, two groups were taken for one, and one was taken for two."""
    earlier = bigmlcd.detect(EDGES[EDGES.layer < 2], coupling="ordinal")
    rows = earlier.to_pandas()
    rows["community"] = np.where(rows.node % 16 == 3, 3, np.array([0, 0, 1, 2])[rows.node % 4])
    earlier = bigmlcd.Result(earlier.summary, {"communities": pa.Table.from_pandas(rows)})
    assert "What changed" not in page_of(earlier, tmp_path)
    result = bigmlcd.detect(EDGES, coupling="ordinal", initial=earlier, trials=2)
    text = text_of(page_of(result, tmp_path))
    assert "1 merged and 1 split off." in text
    assert "Community 4 split from 0 " in text
    assert "Community 3 merged into 2 " in text
    assert "From layer 1 to the last, 2" in text


def test_other_models_are_not_misdescribed(tmp_path):
    rows = pd.DataFrame({"node": np.arange(24) // 2, "layer": np.arange(24) % 2})
    rows = rows.assign(community=rows.node % 2, confidence=0.75)
    parameters = {"coupling": "shared", "null_model": "bipartite"}
    facts = {"modularity": 0.25, "network_attributes": {"signed": True}}
    page = page_of(made_up(rows, parameters=parameters, **facts), tmp_path)
    assert "The signed modularity, with the bipartite null model, is 0.250" in page
    assert "one community in all its layers" in page
    assert "keep their community" not in page
    assert list(pictures(page)) == ["sizes", "layers"]
    assert " 0 6 12 0.75 2 (all) 0 (2) 2 (2) " in text_of(page)


def test_one_layer_of_two_nodes(tmp_path):
    edges = pd.DataFrame({"source": ["a"], "target": ["b"]})
    page = page_of(result := bigmlcd.detect(edges), tmp_path, network=edges)
    assert list(pictures(page)) == ["sizes"]
    assert re.findall(r"<bdi>(.*?)</bdi>", page) == ["a", "b"]
    assert bigmlcd.plot(result).axes[0].patches[0].get_height() == 2


def test_plots_from_python(odd):
    heights = [bar.get_height() for bar in bigmlcd.plot(odd / "result", "sizes").axes[0].patches]
    assert heights == bigmlcd.load_result(odd / "result").summary["largest_communities"]
    assert bigmlcd.plot(bigmlcd.detect(EDGES))._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(bigmlcd.InputError, match="only sizes, layers, flows, similarity"):
        bigmlcd.plot(odd / "result", "spectrum")
    assert bigmlcd.plot(odd / "result", "connections").axes[1].images[0].get_array().shape == (4, 4)
    with pytest.raises(bigmlcd.InputError, match="needs edges"):
        bigmlcd.plot(bigmlcd.detect(EDGES), "connections")


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("page.html", {}, "--overwrite"),
        ("edges.csv", {"overwrite": True}, "end .* with .html"),
        ("new.html", {"network": EDGES}, "not the network of this result"),
        ("new.html", {"directed": True}, "is for reading --network"),
    ],
)
def test_refusals_write_nothing(odd, name, options, message):
    before = {path: path.stat().st_mtime_ns for path in odd.iterdir()}
    with pytest.raises(bigmlcd.InputError, match=message):
        bigmlcd.write_report(odd / "result", odd / name, **options)
    assert before == {path: path.stat().st_mtime_ns for path in odd.iterdir()}


def test_without_matplotlib(odd, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(bigmlcd.BigmlcdError, match=r"bigmlcd\[plots\]"):
        bigmlcd.write_report(odd / "result", odd / "new.html")


def test_command_and_workers_write_the_same_page(odd, tmp_path, client):
    done = run_cli("report", "result", "--network", "edges.csv", "-o", tmp_path / "a.html", cwd=odd)
    assert done.returncode == 0, done.stderr
    assert "Warning" not in done.stderr
    page = page_of(odd / "result", tmp_path, network=odd / "edges.csv", client=client)
    assert page == (tmp_path / "a.html").read_text(encoding="utf-8")


def test_notebook_summary():
    html = summary_html({"method": "<i>", "n_communities": 1200, "significant": False})
    texts = list(ElementTree.fromstring(html).itertext())
    assert texts == ["Result of <i>", "Communities", "1,200", "Significant", "no"]
