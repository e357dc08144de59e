"""The page in Chromium, used as a reader would use it."""

import os
import shutil
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright

import bigmlcd
from bigmlcd.report import directory
from tests.analysis.support import made_up
from tests.report.support import HUB, LAYERS

# CI installs it, so there its absence is a failure.
pytestmark = pytest.mark.skipif(
    not shutil.which("chromium") and "CI" not in os.environ, reason="chromium is not on PATH"
)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"))


@contextmanager
def visit(browser, path, **options):
    """Open a page on a phone's width. It must log no error and load nothing else."""
    page = browser.new_page(viewport={"width": 400, "height": 800}, offline=True, **options)
    faults = []
    page.on("pageerror", faults.append)
    page.on("console", lambda message: faults.append(message.text))
    page.on("request", lambda request: request.url == path.as_uri() or faults.append(request.url))
    page.goto(path.as_uri())
    yield page
    assert page.evaluate("document.documentElement.scrollWidth") <= 400
    assert not faults
    page.close()


def search(page, query, status):
    """Return the first match's name, and its layers and communities."""
    page.get_by_label("Find a node").fill(query)
    expect(page.get_by_role("status")).to_contain_text(status)
    first = page.locator("#matches > li:first-child")
    layers, numbers = (first.locator(tag).all_text_contents() for tag in ("small", "a"))
    return first.locator("bdi").all_text_contents(), [*zip(layers, map(int, numbers), strict=True)]


def column(page, number):
    return page.locator(f"#communities tbody tr:visible td:nth-child({number})").all_text_contents()


def test_names_with_markup_are_found_and_stay_text(browser, odd):
    rows = bigmlcd.load_result(odd / "result").to_pandas().set_index(["node", "layer"]).community
    with visit(browser, odd / "page.html") as page:
        assert HUB in page.locator("#communities bdi").all_inner_texts()
        for query, name in (("<img src", HUB), ("zoe", "Zoë"), ("__proto__", "__proto__")):
            search(page, "<nobody>", "No match.")
            expected = [(layer.replace("\x07", "\\x07"), rows[name, layer]) for layer in LAYERS]
            assert search(page, query, "1 match") == ([name], expected)
            assert not page.locator("#matches img, #matches b").count()
        assert search(page, "11", "11 matches; these are the first 10")[0] == ["11"]
        assert page.title() == "4 communities · bigmlcd"
        drawn = page.locator("img").evaluate_all("all => all.map(image => image.naturalWidth > 0)")
        assert drawn == [True] * 5


@pytest.fixture(scope="module")
def many(tmp_path_factory):
    """A page of 300 communities in 30 layers. Node 299 moves in layer 12, and misses layer 20."""
    nodes, layers = np.divmod(np.arange(400 * 30), 30)
    rows = pd.DataFrame({"node": nodes, "layer": layers, "community": np.minimum(nodes, 299)})
    rows.loc[(nodes == 299) & (layers >= 12), "community"] = 250
    rows = rows[((nodes != 299) | (layers != 20)) & ((nodes != 7) | (layers < 2))]
    path = tmp_path_factory.mktemp("many") / "page.html"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(directory, "MOST_NAMES", 350)
        bigmlcd.write_report(made_up(rows), path)
    return path


def test_the_table_sorts_and_unfolds(browser, many):
    with visit(browser, many) as page:
        assert column(page, 3)[:3] == ["3,012", "47", "30"]
        assert len(column(page, 1)) == 20
        page.get_by_role("button", name="State nodes").click()
        assert column(page, 1)[:3] == ["7", "0", "1"]
        page.get_by_role("button", name="State nodes").click()
        assert column(page, 1)[:3] == ["299", "250", "0"]
        page.get_by_role("button", name="Layers").click()
        page.get_by_role("button", name="Show all 300").click()
        assert column(page, 4)[-1] == "2 (0 to 1)"
        page.get_by_role("button", name="Community").click()
        assert column(page, 1) == [str(number) for number in range(300)]


def test_a_match_leads_to_its_community(browser, many):
    with visit(browser, many) as page:
        assert search(page, "399", "No match among the names that this page holds") == ([], [])
        stays = [("layers 0 to 11", 299), ("layers 12 to 19", 250), ("layers 21 to 29", 250)]
        assert search(page, "299", "1 match") == (["299"], stays)
        search(page, "123", "")
        expect(page.locator("#c123")).to_be_hidden()
        page.get_by_role("link", name="123").click()
        expect(page.locator("#c123")).to_be_in_viewport()


def test_without_scripts_the_whole_table_shows(browser, many):
    with visit(browser, many, java_script_enabled=False) as page:
        assert len(column(page, 1)) == 300
        expect(page.locator("#query")).to_be_hidden()
