"""Write a page, and take it apart."""

import base64
import gzip
import json
import re
from html import unescape
from xml.etree import ElementTree

import bigmlcd

HUB = "</bdi></script><img src=x onerror=document.title='ran'><!--{{ 7 * 7 }}"
LAYERS = ["$\\frac{$ and $5", "<b>&\x07", "東京"]


def page_of(result, folder, **options):
    bigmlcd.write_report(result, folder / "page.html", overwrite=True, **options)
    return (folder / "page.html").read_text(encoding="utf-8")


def pictures(page):
    found = re.findall(r'<figure id="(\w+)">\s*<img [^>]*base64,([^"]*)"', page)
    return {kind: ElementTree.fromstring(base64.b64decode(svg)) for kind, svg in found}


def directory_of(page):
    packed = re.search(r'<script id="directory"[^>]*>([^<]*)', page)[1]
    return json.loads(gzip.decompress(base64.b64decode(packed)))


def text_of(page):
    return " ".join(unescape(re.sub(r"<[^>]*>", " ", page[page.index("<body>") :])).split())
