"""GraphML and GEXF, parsed as streams. A file that declares an entity is refused."""

from dataclasses import dataclass, field
from xml.parsers import expat

from bigmlcd.engine import files
from bigmlcd.errors import InputError
from bigmlcd.formats.networks.attributed import AttributedGraph
from bigmlcd.formats.options import ReadOptions
from bigmlcd.formats.tables.table import parse_notes
from bigmlcd.formats.text.decoding import MAX_LINE_BYTES
from bigmlcd.formats.text.unpacking import unpacked
from bigmlcd.progress import log
from bigmlcd.store.source import EdgeSource

_DEEPEST = 1000
_DIRECTIONS = {"true": True, "1": True, "directed": True} | dict.fromkeys(
    ("false", "0", "undirected", "mutual"), False
)


def open_graphml(path: files.Location, options: ReadOptions, piece_rows: int) -> EdgeSource:
    return _Graphml(path, options, piece_rows).read("GraphML")


def open_gexf(path: files.Location, options: ReadOptions, piece_rows: int) -> EdgeSource:
    return _Gexf(path, options, piece_rows).read("GEXF")


@dataclass
class _Element:
    tag: str
    own: dict[str, str]
    line: int
    #: Of a node, an edge or a graph: the values of its attributes, by title.
    values: dict[str, str] = field(default_factory=dict)
    text: str = ""


class _Reader:
    """What both formats share. Each says what to do when an element starts and when it ends."""

    def __init__(self, path: files.Location, options: ReadOptions, piece_rows: int) -> None:
        self.path, self._options = path, options
        self.graph = AttributedGraph(str(path), options, piece_rows)
        self.open_elements = [_Element("", {}, 0)]
        #: By "node" or "edge": the title of each attribute's ID, and the default of each title.
        self.titles: dict[str, dict[str, str]] = {"node": {}, "edge": {}, "graph": {}}
        self.defaults: dict[str, dict[str, str]] = {"node": {}, "edge": {}, "graph": {}}
        self._parser = expat.ParserCreate()

    def read(self, format: str) -> EdgeSource:
        parser = self._parser
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler = self._add_text
        parser.EntityDeclHandler = parser.SkippedEntityHandler = self._refuse_entity
        try:
            n_bytes = 0
            for block in unpacked(self.path, self._options.text):
                parser.Parse(block if n_bytes else block.lstrip(b" \t\r\n"), False)
                if (n_bytes := n_bytes + len(block)) - parser.CurrentByteIndex > 2 * MAX_LINE_BYTES:
                    raise self.error("a tag is too long. Check that the file is whole.")
            parser.Parse(b"", True)
        except InputError:
            raise
        except (expat.ExpatError, LookupError, ValueError) as error:
            raise InputError(
                f"{self.path} cannot be read as {format} ({error}). Mend it, or save it again."
            ) from error
        return self.graph.source(format)

    def start(self, element: _Element) -> None:
        raise NotImplementedError

    def end(self, element: _Element) -> None:
        raise NotImplementedError

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.path}, line {self._parser.CurrentLineNumber}: {problem}")

    def owner(self) -> _Element:
        """Return the innermost node, edge or graph."""
        found = (x for x in reversed(self.open_elements) if x.tag in self.titles)
        return next(found, _Element("graph", {}, 0))

    def add(self, element: _Element, direction: str | None) -> None:
        values, own = self.defaults[element.tag] | element.values, element.own
        if element.tag == "node":
            self.graph.add_node(own.get("id"), values, element.line)
        else:
            is_directed = _DIRECTIONS.get(direction.lower()) if direction else None
            ends = own.get("source"), own.get("target")
            self.graph.add_edge(ends, values, element.line, is_directed)

    def _start(self, tag: str, own: dict[str, str]) -> None:
        if len(self.open_elements) > _DEEPEST:
            raise self.error(f"elements nest more than {_DEEPEST} deep. Check the file.")
        element = _Element(tag.rpartition(":")[2], own, self._parser.CurrentLineNumber)
        self.start(element)
        self.open_elements.append(element)

    def _end(self, tag: str) -> None:
        self.end(self.open_elements.pop())

    def _add_text(self, text: str) -> None:
        if (element := self.open_elements[-1]).tag in ("data", "default", "NodeLabel"):
            element.text += text
            if len(element.text) > MAX_LINE_BYTES:
                raise self.error(f"a value has more than {MAX_LINE_BYTES >> 20} MiB. Shorten it.")

    def _refuse_entity(self, name: str, *_: object) -> None:
        raise self.error(f"XML entities such as {name[:40]!r} are never expanded. Write them out.")


class _Graphml(_Reader):
    _n_graphs = 0

    def start(self, element: _Element) -> None:
        own = element.own
        if element.tag == "key":
            for kind in self._kinds(element):
                self.titles[kind][own.get("id", "")] = own.get("attr.name") or own.get("id", "")
        elif element.tag == "graph" and self.open_elements[-1].tag == "graphml":
            if self._n_graphs:
                raise self.error("a second graph starts here. Save each graph as a file.")
            self._n_graphs, self.graph.is_directed = 1, own.get("edgedefault") == "directed"
        elif element.tag == "hyperedge":
            raise self.error("a hyperedge joins more than two nodes. Replace it with edges.")

    def end(self, element: _Element) -> None:
        parent = self.open_elements[-1]
        if element.tag == "data" and parent.tag in self.titles:
            key = element.own.get("key", "")
            parent.values[self.titles[parent.tag].get(key, key)] = element.text
        elif element.tag in ("node", "edge"):
            self.add(element, element.own.get("directed"))
        elif element.tag == "default" and parent.tag == "key":
            for kind in self._kinds(parent):
                self.defaults[kind][self.titles[kind][parent.own.get("id", "")]] = element.text
        elif element.tag == "NodeLabel":  # As yEd writes it.
            self.owner().values.setdefault("label", element.text.strip())
        elif element.tag == "graph" and "bigmlcd" in element.values:
            self.graph.notes = parse_notes(element.values["bigmlcd"])

    def _kinds(self, key: _Element) -> list[str]:
        return [kind for kind in self.titles if key.own.get("for", "all") in (kind, "all")]


class _Gexf(_Reader):
    _has_spells = False

    def start(self, element: _Element) -> None:
        tag, own, parent = element.tag, element.own, self.open_elements[-1]
        if tag == "attvalue":
            owner, key = self.owner(), own.get("for") or own.get("id", "")
            title = self.titles[owner.tag].get(key, key)
            if title in owner.values and own.keys() & {"start", "end", "timestamp"}:
                self._warn_of_spells()
            owner.values[title] = own.get("value", "")
        elif tag in ("node", "edge"):
            kept = ("label",) if tag == "node" else ("weight", "kind", "start", "timestamp")
            element.values = {title: own[title] for title in kept if title in own}
        elif tag == "attribute" and (kind := parent.own.get("class", "")) in self.titles:
            self.titles[kind][own.get("id", "")] = own.get("title") or own.get("id", "")
        elif tag == "graph":
            self.graph.is_directed = own.get("defaultedgetype") == "directed"
        elif tag == "spell":
            self._warn_of_spells()

    def end(self, element: _Element) -> None:
        if element.tag in ("node", "edge"):
            self.add(element, element.own.get("type"))
        elif element.tag == "default" and self.open_elements[-1].tag == "attribute":
            group, attribute = self.open_elements[-2:]
            if (kind := group.own.get("class", "")) in self.titles:
                self.defaults[kind][self.titles[kind][attribute.own.get("id", "")]] = element.text

    def _warn_of_spells(self) -> None:
        if not self._has_spells:
            log.warning(
                "%s changes over time, in spells that are unused: each edge is read once, with its "
                "last values. For layers, save an edge for each time.",
                self.path,
            )
        self._has_spells = True
