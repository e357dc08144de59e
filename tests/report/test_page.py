import base64
import json
import os
import re
import shutil
import subprocess
import sys
from html import unescape
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import bigmlcd
from bigmlcd.notebook import summary_html
from tests.support import planted, run_cli

EDGES = planted()[0]
HUB = "</bdi><img src=x onerror=document.title='ran'>{{ 7 * 7 }}"
LAYERS = ["$\\frac{$ and $5", "<b>&\x07", "東京"]


@pytest.fixture(scope="module")
def odd(tmp_path_factory):
    """A folder with edges, a result and a page, whose names mean something to HTML or TeX."""
    folder = tmp_path_factory.mktemp("odd")
    spokes = pd.DataFrame({"layer": 0, "source": 0, "target": range(4, 120, 4)})
    edges = (
        pd.concat([EDGES, spokes])
        .astype(str)
        .replace({e: {"0": HUB} for e in ("source", "target")})
    )
    edges["layer"] = np.array(LAYERS)[edges.layer.astype(int)]
    edges.to_csv(folder / "edges.csv", index=False)
    result = bigmlcd.detect(folder / "edges.csv", coupling="ordinal", output=folder / "result")
    bigmlcd.write_report(result, folder / "page.html", network=folder / "edges.csv")
    return folder


def page_of(result, folder, **options):
    bigmlcd.write_report(result, folder / "page.html", overwrite=True, **options)
    return (folder / "page.html").read_text(encoding="utf-8")


def pictures(page):
    found = re.findall(r'<figure id="(\w+)">\s*<img [^>]*base64,([^"]*)"', page)
    return {kind: ElementTree.fromstring(base64.b64decode(svg)) for kind, svg in found}


def test_names_stay_text(odd):
    page = (odd / "page.html").read_text(encoding="utf-8")
    assert HUB in [unescape(name) for name in re.findall(r"<bdi>(.*?)</bdi>", page)]
    assert "<img src=x" not in page
    drawn = pictures(page)
    assert list(drawn) == ["sizes", "layers", "flows", "similarity"]
    for kind in list(drawn)[1:]:
        assert {LAYERS[0], "<b>&\\x07", "東京"} <= set(drawn[kind].itertext())
    assert all(link.startswith("data:") for link in re.findall(r'(?:src|href)="([^"]*)', page))


@pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not on PATH")
def test_in_a_browser(odd, tmp_path):
    # The page may run no script, so a frame around it does the looking.
    shutil.copy(odd / "page.html", tmp_path)
    (tmp_path / "frame.html").write_text(
        """<iframe src="page.html" width="400" onload="
        const page = this.contentDocument, all = (name) => [...page.querySelectorAll(name)];
        document.querySelector('pre').textContent = JSON.stringify({
            title: page.title,
            drawn: all('img').map((image) => image.naturalWidth > 0),
            names: all('bdi').map((name) => name.innerText),
            overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
        })"></iframe><pre></pre>"""
    )
    flags = """--headless --disable-gpu --disable-quic --no-first-run --disable-sync --dump-dom
        --disable-background-networking --disable-component-update --allow-file-access-from-files"""
    command = ["chromium", *flags.split(), f"--user-data-dir={tmp_path / 'profile'}"]
    command += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    address = (tmp_path / "frame.html").as_uri()
    done = subprocess.run([*command, address], capture_output=True, text=True, timeout=120)
    seen = json.loads(unescape(re.search(r"<pre>(.*)</pre>", done.stdout)[1]))
    assert seen["title"] == "4 communities · bigmlcd"
    assert seen["drawn"] == [True] * 4
    assert HUB in seen["names"]
    assert seen["overflow"] == 0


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


def test_the_page_stays_small(tmp_path):
    """A thousand layers, long names, and many communities that change at every step."""
    random, n = np.random.default_rng(0), 200_000
    labels = np.where(random.random(n) < 0.9, random.integers(0, 12, n), np.arange(n))
    nodes = pa.array([f"{node}{'n' * 300}" for node in range(200)]).take(np.arange(n) // 1000)
    table = pa.table({"node": nodes, "layer": np.arange(n) % 1000, "community": labels})
    summary = {"method": "made up", "tables": ["communities"], "n_states": n}
    result = bigmlcd.Result(summary | {"n_communities": len(set(labels))}, {"communities": table})
    page = page_of(result, tmp_path)
    assert len(page) < 2_000_000
    assert "40 of the 1,000 layers" in page
    assert "n" * 100 not in page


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
