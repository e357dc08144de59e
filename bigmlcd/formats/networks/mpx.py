"""multinet's .mpx files."""

import re
from collections.abc import Iterator, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bigmlcd.engine import files
from bigmlcd.errors import InputError
from bigmlcd.formats.batches import Reader
from bigmlcd.formats.networks.numbered import optional_weights
from bigmlcd.formats.options import ReadOptions
from bigmlcd.formats.tables.delimited import DelimitedPiece
from bigmlcd.formats.tables.table import check_names
from bigmlcd.formats.text.cells import Dialect
from bigmlcd.formats.text.decoding import open_text
from bigmlcd.formats.text.spans import Span, whole
from bigmlcd.store.arrow import places_or_missing, to_flags
from bigmlcd.store.format.layers import list_some
from bigmlcd.store.source import Batch, EdgeSource

TITLES = (
    r"(?:version|type)(?:[ \t]+[\w.]+)?|(?:(?:actor|vertex|node|edge)[ \t]+attributes"
    r"|layers|actors|vertices|nodes|edges)"
)

_DIALECT = Dialect(",", ("--", "# ", "##"))
_ROLES = {
    "actors": ("source",),
    "vertices": ("source", "layer"),
    "nodes": ("source", "layer"),
    "multiplex": ("source", "target", "layer"),
    "multilayer": ("source", "layer", "target", "target_layer"),
}
_ABSENT = 2**30


class _Values(NamedTuple):
    """The names of the values that follow an edge: its layer's own, then the shared ones."""

    own: Mapping[str, list[str]]
    shared: list[str]
    weight: str

    def of(self, layer: str | None) -> list[str]:
        return [*self.own.get(layer or "", ()), *self.shared]

    def weight_place(self, layer: str | None) -> int:
        names = [name.lower() for name in self.of(layer)]
        return names.index(self.weight.lower()) if self.weight.lower() in names else _ABSENT


def open_source(path: files.Location, options: ReadOptions, piece_rows: int) -> EdgeSource:
    text = open_text(path, options.text)
    found = whole(text).sections(b"#", rf"(?:{TITLES})[ \t,]*".encode())
    sections = [(" ".join(title.lower().strip(",").split()), span) for title, span in found]
    kind, (layers, directed, inter_directed) = _read_type(sections), _read_layers(sections)
    values = _read_values(text.name, sections, options)
    pieces: list[Reader] = []
    n_rows = 0
    for title, span in sections:
        is_edges = title in ("", "edges")
        if roles := _ROLES.get(kind if is_edges else title):
            for part in span.cut(piece_rows, _DIALECT):
                piece = DelimitedPiece(part, _DIALECT, len(roles), options.text.decimal)
                own = values if is_edges else None
                pieces.append(partial(_read_rows, piece, roles, own, options.signed))
                n_rows += part.n_lines
    names = dict.fromkeys(name for layer in [None, *values.own] for name in values.of(layer))
    unused = [name for name in names if name.lower() != values.weight.lower()]
    description = f"{text.describe('multinet')} {kind}"
    description += f" with weights from {values.weight!r}" * (len(unused) < len(names))
    description += f"; unused: {list_some(unused)} (--columns weight=NAME)" * bool(unused)
    return EdgeSource(
        name=text.name,
        pieces=pieces,
        n_rows=n_rows,
        description=description,
        directed=options.directed or frozenset(directed),
        layers=layers,
        untyped=True,
        inter_directed=options.directed or inter_directed,
        duplicates="max",
    )


def _rows(sections: list[tuple[str, Span]], wanted: str) -> Iterator[tuple[str, list[str]]]:
    for span in (span for title, span in sections if title == wanted):
        cells = span.cells(_DIALECT)
        for i in range(len(cells)):
            yield span.where(cells.lines[i]), cells.row(i)[: cells.filled[i]]


def _read_type(sections: list[tuple[str, Span]]) -> str:
    stated = [(span.where(-1), [t[5:]]) for t, span in sections if t.startswith("type ")]
    for where, row in [*stated, *_rows(sections, "type")]:
        if row[0].lower() not in ("multiplex", "multilayer"):
            raise InputError(f"{where}: the type is multiplex or multilayer, not {row[0][:40]!r}.")
        return row[0].lower()
    return "multiplex"


def _read_layers(sections: list[tuple[str, Span]]) -> tuple[list[str], set[str], bool | None]:
    layers: dict[str, None] = {}
    directed, between = set(), set()
    for where, row in _rows(sections, "layers"):
        if len(row) > 2 and re.fullmatch(r"(no[ _]?)?loops", row[-1], re.IGNORECASE):
            row = row[:-1]
        *names, direction = row
        if direction.lower() not in ("directed", "undirected") or not all(names) or len(row) > 3:
            raise InputError(f"{where}: write a layer as NAME,DIRECTED or NAME,UNDIRECTED.")
        layers |= dict.fromkeys(names)
        is_directed = direction.lower() == "directed"
        if len(set(names)) > 1:
            between.add(is_directed)
        elif is_directed:
            directed.update(names)
        if len(between) > 1:
            raise InputError(
                f"{where}: edges between layers must be all directed or all undirected. Choose one."
            )
    return list(layers), directed, between.pop() if between else None


def _read_values(path: str, sections: list[tuple[str, Span]], options: ReadOptions) -> _Values:
    own: dict[str, list[str]] = {}
    shared = []
    for where, row in _rows(sections, "edge attributes"):
        if len(row) == 2:
            shared.append(row[0])
        elif len(row) == 3:
            own.setdefault(row[0], []).append(row[1])
        else:
            raise InputError(f"{where}: write an attribute as NAME,TYPE or LAYER,NAME,TYPE.")
    values = _Values(own, shared, options.columns.get("weight", "weight"))
    if options.columns.keys() - {"weight"}:
        raise InputError(f"{path} fixes its columns. --columns can only give weight=ATTRIBUTE.")
    if options.columns and all(values.weight_place(layer) == _ABSENT for layer in [None, *own]):
        raise InputError(f"--columns: {path} declares no edge attribute {values.weight!r}.")
    return values


def _read_rows(
    piece: DelimitedPiece, roles: tuple[str, ...], values: _Values | None, signed: bool
) -> Batch:
    cells = piece.cells()
    read = {role: check_names(piece, cells.column(i), role) for i, role in enumerate(roles)}
    if values is None:
        return Batch(**read, skipped=cells.skipped)
    coded = read["layer"].dictionary_encode()
    layers, places = [*coded.dictionary.to_pylist(), None], places_or_missing(coded.indices)
    if "target_layer" in read:  # Edges between layers have the shared values only.
        places[~to_flags(pc.equal(read["layer"], read["target_layer"]))] = -1
    widths = len(roles) + np.array([len(values.of(layer)) for layer in layers])[places]
    if (extra := cells.filled > widths).any():
        row = int(extra.argmax())
        raise InputError(
            f"{piece.locate(row)}: expected {widths[row]} fields, found {cells.filled[row]}. "
            "Declare each value under #EDGE ATTRIBUTES, or give #TYPE multilayer."
        )
    positions = len(roles) + np.array([values.weight_place(layer) for layer in layers])[places]
    weights: pa.Array = cells.column(positions)
    cells.skipped["missing weights read as 1"] = weights.null_count - int(
        (positions >= _ABSENT).sum()
    )
    return Batch(**read, weight=optional_weights(piece, weights, signed), skipped=cells.skipped)
