"""GML, parsed as a stream: keys and values, where a value may be a list of more in brackets."""

import html
import re
from collections.abc import Iterator

from bigmlcd.engine import files
from bigmlcd.errors import InputError
from bigmlcd.formats.networks.attributed import AttributedGraph
from bigmlcd.formats.options import ReadOptions
from bigmlcd.formats.text.decoding import MAX_LINE_BYTES, Text, open_text
from bigmlcd.store.source import EdgeSource

# A string, perhaps left open at the end of a line; a comment; a bracket; or a word.
_TOKEN = re.compile(r'"[^"]*"?|#.*|[\[\]]|[^\s\[\]"]+')
_CHARACTER = re.compile(r"&#?\w{1,10};")
_DEEPEST = 1000


def open_source(path: files.Location, options: ReadOptions, piece_rows: int) -> EdgeSource:
    text = open_text(path, options.text)
    graph, n_graphs = AttributedGraph(text.name, options, piece_rows), 0
    # The lists that are open: the key of each, its line, and its plain values.
    lists: list[tuple[str, int, dict[str, str]]] = [("", 0, {})]
    key = None
    for token, line in _tokens(text):
        if key is None and token == "]" and len(lists) > 1:
            kind, start, values = lists.pop()
            is_in_graph = len(lists) == 2 and lists[1][0] == "graph"
            if kind == "node" and is_in_graph:
                graph.add_node(values.get("id"), values, start)
            elif kind == "edge" and is_in_graph:
                graph.add_edge(
                    (values.pop("source", None), values.pop("target", None)), values, start
                )
            elif kind == "graph" and len(lists) == 1:
                graph.is_directed, n_graphs = values.get("directed") == "1", n_graphs + 1
        elif key is None and token[0] not in '["]':
            key = token
        elif key is not None and token == "[" and len(lists) < _DEEPEST:
            lists.append((key.lower(), line, {}))
            key = None
        elif key is not None and token not in ("[", "]"):
            lists[-1][2][key], key = _value(token), None
        else:
            raise InputError(f"{path}, line {line}: GML has no place for {token[:40]!r}. Mend it.")
    if len(lists) > 1:
        raise InputError(
            f"{path}, line {lists[-1][1]}: a bracket is not closed. Copy the file again."
        )
    if n_graphs != 1:
        raise InputError(f"{path} holds {n_graphs} GML graphs. Save each graph as a file.")
    return graph.source(text.describe("GML"))


def _tokens(text: Text) -> Iterator[tuple[str, int]]:
    open_string, start = "", 0
    with text.open() as file:
        for number, raw in enumerate(file, 1):
            line = raw.decode().lstrip("\ufeff")
            if open_string and '"' not in line and len(open_string) < MAX_LINE_BYTES:
                open_string += line
                continue
            if len(open_string) >= MAX_LINE_BYTES:
                break
            tokens, open_string = _TOKEN.findall(open_string + line), ""
            if tokens and tokens[-1][0] == '"' and tokens[-1].count('"') == 1:
                open_string, start = tokens.pop(), number
            yield from ((token, number) for token in tokens if token[0] != "#")
    if open_string:
        raise InputError(f"{text.name}, line {start}: a quote is not closed. Close it.")


def _value(token: str) -> str:
    if token[0] != '"':
        return token
    return _CHARACTER.sub(lambda found: html.unescape(found[0]), token[1:-1])
