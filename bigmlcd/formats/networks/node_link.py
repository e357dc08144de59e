"""One JSON document with lists of nodes and links, as from NetworkX, D3 and Cytoscape."""

import json
from typing import Any

from bigmlcd.engine import files
from bigmlcd.errors import InputError
from bigmlcd.formats.limits import check_memory
from bigmlcd.formats.networks.attributed import AttributedGraph
from bigmlcd.formats.options import ReadOptions
from bigmlcd.formats.text.decoding import open_text
from bigmlcd.store.source import EdgeSource

# What Python's objects take for each byte of JSON.
_GROWTH = 12


def open_source(path: files.Location, options: ReadOptions, piece_rows: int) -> EdgeSource:
    text = open_text(path, options.text)
    check_memory(path, _GROWTH * text.size, options.text)
    try:
        document = json.loads(text.read(0, text.size))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} cannot be read as JSON ({error}). Mend it.") from error
    document = document if isinstance(document, dict) else {"links": document}
    lists = document["elements"] if isinstance(document.get("elements"), dict) else document
    nodes, links = (
        _records(lists.get("nodes", [])),
        _records(lists.get("links", lists.get("edges"))),
    )
    if nodes is None or links is None:
        raise InputError(
            f"{path} seems to be JSON, but with no list of links or edges, each an object with a "
            "source and a target. Save it so, or as CSV."
        )
    graph = AttributedGraph(text.name, options, piece_rows)
    graph.is_directed = document.get("directed") is True
    keys = [
        _text(node.get("id", node.get("key", node.get("name", i)))) for i, node in enumerate(nodes)
    ]
    for key, node in zip(keys, nodes, strict=True):
        graph.add_node(key, _values(node), 0)
    known = {*keys}

    def end(value: Any) -> str | None:
        """D3 may give a node's place in the list."""
        is_place = type(value) is int and str(value) not in known and 0 <= value < len(keys)
        return None if value is None else keys[value] if is_place else _text(value)

    for number, link in enumerate(links, 1):
        ends = (
            end(link.pop("source", link.pop("from", None))),
            end(link.pop("target", link.pop("to", None))),
        )
        graph.add_edge(ends, _values(link), -number)
    return graph.source(text.describe("JSON"))


def _records(items: Any) -> list[dict[str, Any]] | None:
    """Cytoscape and Graphology put the attributes one level down."""
    if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
        return None
    inner = (item.get("data", item.get("attributes")) for item in items)
    return [item | x if isinstance(x, dict) else item for item, x in zip(items, inner, strict=True)]


def _values(record: dict[str, Any]) -> dict[str, str]:
    return {title: _text(value) for title, value in record.items() if value is not None}


def _text(value: Any) -> str:
    """A list was a tuple. A lone surrogate, which JSON can spell and UTF-8 cannot, is escaped."""
    text = str(tuple(value) if isinstance(value, list) else value)
    return text.encode(errors="backslashreplace").decode()
