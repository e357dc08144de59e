"""Infomap's .net files.

The format has no place for the names or the direction of layers. `export` keeps them in comments
at the top, such as `# layer 2 "work" directed`, which Infomap passes over.
"""

import re
from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bigmlcd.engine import files
from bigmlcd.errors import InputError
from bigmlcd.formats.networks.numbered import (
    NO_LABELS,
    NamesById,
    RowMeaning,
    make_labels,
    node_readers,
    read_ids,
)
from bigmlcd.formats.options import ReadOptions
from bigmlcd.formats.paths import Member
from bigmlcd.formats.tables.delimited import DelimitedPiece
from bigmlcd.formats.text.cells import BLANKS, Dialect, split
from bigmlcd.formats.text.decoding import Text
from bigmlcd.formats.text.spans import Span, whole
from bigmlcd.kernels.arrays import join
from bigmlcd.store.arrow import from_strings
from bigmlcd.store.format.layers import ONLY_LAYER, as_text
from bigmlcd.store.source import EdgeSource

DIALECT = Dialect(BLANKS, ("#", "%"), raw_quotes=True)
#: The attribute that says in which file a network's nodes have their IDs.
NUMBERED_IN = "infomap_file"
INTER_NOTE = "# links between layers are "
#: The attributes of a network that are kept as comments, such as `# the network is signed`.
KIND_NOTE, KINDS = "# the network is ", ("signed", "bipartite", "targets_marked")
MULTILAYER_SECTIONS = ("multilayer", "multiplex", "intra", "inter")

_EXPLICIT = ("layer", "source", "target_layer", "target")
_ROLES = {
    "multilayer": _EXPLICIT,
    "multiplex": _EXPLICIT,
    "intra": ("layer", "source", "target"),
    "inter": ("layer", "source", "target_layer"),
    **dict.fromkeys(("edges", "links", "arcs"), ("source", "target")),
}
_NOTE = re.compile(r'^# (node|layer) (\d{1,18}) "(.*)"( directed)?[ \t\r]*$', re.MULTILINE)
_PIECE_ROWS = 2**20
# A quoted name runs to the last quote, unless Pajek's coordinates or styles follow an earlier one.
_PAJEK_STYLE = r'"\s+(-?[\d.]+\s+-?[\d.]+|[ibl]c|font|url|box|ellipse|diamond|triangle)\s.*$'


class InfomapNotes(NamedTuple):
    nodes: NamesById
    layers: NamesById
    directed: frozenset[str]
    inter_directed: bool | None
    kinds: frozenset[str]


def open_text_source(
    path: files.Location, text: Text, options: ReadOptions, piece_rows: int
) -> EdgeSource:
    """Read a file with multilayer sections. One without them is read as Pajek's."""
    preamble, sections = split_sections(whole(text))
    notes, (nodes, skipped) = read_notes(preamble), read_vertices(sections)
    options = replace(options, signed=options.signed or "signed" in notes.kinds)
    if len(preamble.cells(DIALECT)):  # Links may come with no heading.
        sections.insert(0, ("links", preamble))
    links = [(title, span) for title, span in sections if title != "vertices"]
    pieces, n_rows, used = node_readers(nodes.names, piece_rows, skipped), len(nodes.ids), {}
    for title, span in links:
        if title not in _ROLES:
            raise InputError(
                f"{span.where(-1)}: bigmlcd does not read *{title} sections. Give the links under "
                "*Multilayer, *Intra and *Inter, or *Edges."
            )
        rows = RowMeaning(_ROLES[title], nodes, notes.layers)
        readers, n_lines = rows.readers(span, DIALECT, piece_rows, options)
        pieces, n_rows = pieces + readers, n_rows + n_lines
        if len(split(span.head(2**16), DIALECT)) or n_lines > 2**10:
            used[title] = "layer" in rows.roles
    if len(set(used.values())) > 1:
        raise InputError(f"{path} has links with layers and links without. Give each a layer.")
    attributes: dict[str, object] = dict.fromkeys(sorted(notes.kinds), True)
    if {"inter", "multilayer", "multiplex"} & set(used):
        attributes["inter_switches"] = "inter" in used
    source = EdgeSource(
        name=text.name,
        pieces=pieces,
        n_rows=n_rows,
        description=f"{text.describe('Infomap')} with "
        + ", ".join(f"*{title.title()}" for title in ["vertices"] * bool(len(nodes.ids)) + [*used]),
        directed=options.directed or notes.directed or False,
        layers=as_text(notes.layers.names) if all(used.values()) else [ONLY_LAYER],
        untyped=True,
        attributes=attributes,
        inter_directed=options.directed or notes.inter_directed,
    )
    return noting_ids(source, path) if len(nodes.ids) else source


def noting_ids(source: EdgeSource, path: files.Location) -> EdgeSource:
    if isinstance(path, Member):  # It is gone when the result is read.
        return source
    return replace(source, attributes={**source.attributes, NUMBERED_IN: files.absolute(path)})


def split_headings(span: Span) -> tuple[Span, list[tuple[str, str, Span]]]:
    """Return what comes before the first heading, and each lower-case title, its rest and body."""
    (_, preamble), *sections = span.sections(b"*", rb"[a-z][^\r\n]*")
    parts = [(re.split("(?i)([a-z]+)", heading, maxsplit=1), body) for heading, body in sections]
    return preamble, [(title.lower(), rest, body) for (_, title, rest), body in parts]


def split_sections(span: Span) -> tuple[Span, list[tuple[str, Span]]]:
    preamble, sections = split_headings(span)
    return preamble, [(title, body) for title, _, body in sections if title != "network"]


def read_vertices(
    sections: list[tuple[str, Span]], is_pajek: bool = False
) -> tuple[NamesById, Counter[str]]:
    ids, names, skipped = [], [], Counter[str]()
    spans = [span for title, span in sections if title == "vertices"]
    for part in (part for span in spans for part in span.cut(_PIECE_ROWS, DIALECT)):
        cells = (piece := DelimitedPiece(part, DIALECT, 2)).cells()
        ids.append(read_ids(piece, cells.column(0), "ID"))
        names.append(cells.column(1))
        if is_pajek:
            names[-1] = pc.replace_substring_regex(names[-1], _PAJEK_STYLE, "")
        skipped += cells.skipped
    if not names:
        return NO_LABELS, skipped
    return make_labels(join(ids, np.int64), pa.concat_arrays(names), spans[0].text.name), skipped


def read_notes(span: Span) -> InfomapNotes:
    """Read the comments at the top of a file."""
    ids: dict[str, list[int]] = {"node": [], "layer": []}
    names: dict[str, list[str]] = {"node": [], "layer": []}
    directed, kinds, inter_directed = set(), set(), None
    with span.text.open() as file:
        for raw in file:
            if (line := raw.decode().strip("\ufeff \t\r\n")) and not line.startswith("#"):
                break
            if note := _NOTE.match(line):
                ids[note[1]].append(int(note[2]))
                names[note[1]].append(note[3])
                directed |= {note[3]} if note[4] else set()
            elif line.startswith(INTER_NOTE):
                inter_directed = line == INTER_NOTE + "directed"
            kinds |= {kind for kind in KINDS if line == KIND_NOTE + kind}
    nodes, layers = (
        make_labels(np.array(ids[kind], np.int64), from_strings(names[kind]), span.text.name)
        for kind in ids
    )
    return InfomapNotes(nodes, layers, frozenset(directed), inter_directed, frozenset(kinds))
