"""Pajek's .net and .paj files. Those with Infomap's multilayer sections go to that reader."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from bigmlcd.engine import files
from bigmlcd.errors import InputError
from bigmlcd.formats.batches import Reader, both_ways, join_sources, warn_of_direction
from bigmlcd.formats.bipartite import BIPARTITE
from bigmlcd.formats.limits import count_is_credible
from bigmlcd.formats.networks import infomap, pajek_rows
from bigmlcd.formats.networks.entries import name_readers
from bigmlcd.formats.networks.numbered import NamesById, make_labels, node_readers
from bigmlcd.formats.networks.pajek_events import as_intervals
from bigmlcd.formats.networks.pajek_rows import DIALECT, PajekSizes
from bigmlcd.formats.options import ReadOptions
from bigmlcd.formats.text.cells import split
from bigmlcd.formats.text.decoding import Text, open_text
from bigmlcd.formats.text.spans import Span, whole
from bigmlcd.progress import log
from bigmlcd.store.arrow import from_numpy, from_strings, texts_or_nulls
from bigmlcd.store.format.layers import ONLY_LAYER, as_text
from bigmlcd.store.source import Batch, EdgeSource

_LINKS = ("edges", "links", "arcs", "edgeslist", "arcslist", "matrix")
# What a project file holds beside networks. Each has a *Vertices of its own.
_OTHER_OBJECTS = ("partition", "vector", "permutation", "cluster", "hierarchy")
_WITH_EVENTS = ["vertices", "events"]
_RELATION = re.compile(r'\s*:\s*(\d{1,18})\s*(?:"(.*)"|(\S.*))?')


class _Section(NamedTuple):
    kind: str
    #: The rest of its heading.
    details: str
    span: Span


@dataclass(frozen=True)
class _Plan:
    """How the links of one section become edges."""

    nodes: NamesById
    layers: NamesById
    sizes: PajekSizes
    #: The relation of the rows that name none.
    relation: int | None
    #: The last time, if times are the layers.
    last_time: int | None
    #: The relations that are directed, though this section's rows are not.
    mirrored: frozenset[int | None]
    turns_to_second_mode: bool


def open_source(path: files.Location, options: ReadOptions, piece_rows: int) -> EdgeSource:
    text = open_text(path, options.text)
    preamble, headed = infomap.split_headings(whole(text))
    sections = [_Section(*each) for each in headed]
    if any(section.kind in infomap.MULTILAYER_SECTIONS for section in sections):
        return infomap.open_text_source(path, text, options, piece_rows)
    if [section.kind for section in sections if section.kind != "network"] == _WITH_EVENTS:
        vertices, events = sections[-2:]
        listed = text.read(vertices.span.start, vertices.span.stop).decode()
        text = as_intervals(f"{vertices.details}\n{listed}", events.span, options)
        preamble, headed = infomap.split_headings(whole(text))
        sections = [_Section(*each) for each in headed]
    networks: list[tuple[str, list[_Section]]] = [("", [_Section("links", "", preamble)])]
    is_network = True
    for section in sections:
        if section.kind == "network":
            networks.append((section.details.strip(' \t"'), []))
        is_network = section.kind == "network" or (
            is_network and section.kind not in _OTHER_OBJECTS
        )
        if is_network and section.kind != "network":
            networks[-1][1].append(section)
    networks = [each for each in networks if any(_has_rows(x.span) for x in each[1])] or networks[
        :1
    ]
    sources = [_open_network(text, own, options, piece_rows) for _, own in networks]
    if len(sources) == 1:
        return (
            infomap.noting_ids(sources[0], path)
            if "*Vertices" in sources[0].description
            else sources[0]
        )
    titles = from_strings([title or str(i + 1) for i, (title, _) in enumerate(networks)])
    names = as_text(make_labels(np.arange(len(titles)) + 1, titles, text.name).names)
    source = join_sources(sources, names)
    return replace(source, name=text.name, layers=source.layers or names)


def _has_rows(span: Span) -> bool:
    return span.stop - span.start > 2**20 or len(split(span.head(2**20), DIALECT)) > 0


def _open_network(
    text: Text, sections: list[_Section], options: ReadOptions, piece_rows: int
) -> EdgeSource:
    for kind, _, span in sections:
        if kind not in (*_LINKS, "vertices"):
            raise InputError(
                f"{span.where(-1)}: bigmlcd does not read *{kind} sections. Give the links under "
                "*Edges or *Arcs, or under *Events alone."
            )
    vertices = [section for section in sections if section.kind == "vertices"]
    nodes, skipped = infomap.read_vertices([(x.kind, x.span) for x in vertices], is_pajek=True)
    counts = [*map(int, re.findall(r"\b\d{1,18}\b", vertices[0].details))] if vertices else []
    sizes = PajekSizes(*[*counts, 0, 0][:2])
    links = [section for section in sections if section.kind in _LINKS]
    relations = [_RELATION.match(section.details) for section in links]
    parts = [[*_cut(section, sizes, options, piece_rows)] for section in links]
    found = [_survey(own, r and int(r[1])) for own, r in zip(parts, relations, strict=True)]

    named = {int(r[1]): r[2] or r[3] for r in relations if r}
    used = set[int | None]().union(*(each.relations for each in found))
    numbers = sorted({*named, *(number or 0 for number in used)} if named or used - {None} else ())
    titles = texts_or_nulls([named.get(number) for number in numbers])
    layers = make_labels(np.array(numbers, np.int64), titles, text.name)
    last_time = max((each.last_time for each in found if each.last_time is not None), default=None)
    if last_time is not None and numbers:
        log.warning("%s: the relations are the layers, so the times are unused.", text.name)
        last_time = None

    arcs = [each for each, x in zip(found, links, strict=True) if "arcs" in x.kind]
    with_arcs = set[int | None]().union(*(each.relations for each in arcs))
    has_matrix = any(section.kind == "matrix" for section in links) and not sizes.first_mode
    if (with_arcs or has_matrix) and not (options.directed or options.undirected):
        warn_of_direction(text.name, "has arcs")
    # Infomap's *Edges may be directed, but those beside *Arcs are not.
    is_mixed = options.directed and bool(with_arcs) and not sizes.first_mode
    directed: bool | frozenset[str] = options.directed
    if is_mixed and numbers and not has_matrix:
        own = np.array([number or 0 for number in with_arcs], np.int64)
        directed = frozenset(as_text(layers.of(own)))

    n_rows = sum(each.n_rows for each in found)
    pieces: list[Reader] = node_readers(nodes.names, piece_rows, skipped)
    if not any(each.has_zero for each in found):
        pieces += _unlisted(text.name, nodes, sizes.n_nodes, n_rows, piece_rows)
    for section, relation, own_parts in zip(links, relations, parts, strict=True):
        plan = _Plan(
            *(nodes, layers, sizes, relation and int(relation[1]), last_time),
            mirrored=frozenset(with_arcs if is_mixed and "edges" in section.kind else ()),
            turns_to_second_mode=bool(sizes.first_mode)
            and ("arcs" not in section.kind or options.bipartite),
        )
        pieces += [partial(_read, part, plan) for part in own_parts]
    kinds = ["vertices"] * bool(len(nodes.ids)) + [x.kind for x in links if _has_rows(x.span)]
    description = f"{text.describe('Pajek')} with "
    description += ", ".join(f"*{kind.title()}" for kind in dict.fromkeys(kinds))
    description += "; a layer for each time" * (last_time is not None)
    return EdgeSource(
        name=text.name,
        pieces=pieces,
        n_rows=n_rows + len(nodes.ids),
        description=description + "; bipartite" * bool(sizes.first_mode),
        directed=directed,
        layers=as_text(layers.names) if numbers or last_time is not None else [ONLY_LAYER],
        untyped=True,
        attributes={BIPARTITE: True} if sizes.first_mode else {},
        # A symmetric matrix lists each edge twice.
        duplicates="max" if has_matrix else "sum",
    )


def _cut(
    section: _Section, sizes: PajekSizes, options: ReadOptions, piece_rows: int
) -> Iterator[pajek_rows.PajekPart]:
    n_before = 0
    for span in section.span.cut(piece_rows, DIALECT):
        yield pajek_rows.PajekPart(
            section.kind, span, sizes, n_before, options.decimal, options.signed
        )
        if section.kind == "matrix":
            n_before += int(span.cells(DIALECT).widths.sum())
    if section.kind == "matrix" and n_before != (n_cells := sizes.n_rows * sizes.n_columns):
        raise InputError(
            f"{section.span.where(-1)}: the matrix has {n_before:,} numbers, and *Vertices asks "
            f"for {n_cells:,}. Mend one of them."
        )


class _Found(NamedTuple):
    relations: set[int | None]
    last_time: int | None
    n_rows: int
    has_zero: bool


def _survey(parts: list[pajek_rows.PajekPart], relation: int | None) -> _Found:
    """Find what a section's rows name. Those parts are parsed that may name a relation or time."""
    relations: set[int | None] = set()
    times, has_zero = [], False
    for i, part in enumerate(parts):
        data = part.span.text.read(part.span.start, part.span.stop)
        if i == 0 or not relations or b":" in data or b"[" in data:
            links = part.read()
            relations |= {relation if x < 0 else x for x in np.unique(links.relations).tolist()}
            has_zero |= bool((links.sources == 0).any() or (links.targets == 0).any())
            if links.times is not None:
                times.append(pajek_rows.last_time(links.times))
    n_rows = sum(part.span.n_lines for part in parts)
    return _Found(relations, max(times, default=None), n_rows, has_zero)


def _unlisted(
    name: str, nodes: NamesById, n_nodes: int, n_rows: int, piece_rows: int
) -> list[Reader]:
    """Declare the vertices that the file counts and does not list."""
    is_counted = not len(nodes.ids) or (nodes.ids[0] >= 1 and nodes.ids[-1] <= n_nodes)
    if not is_counted or len(nodes.ids) >= n_nodes or not count_is_credible(name, n_nodes, n_rows):
        return []
    if not len(nodes.ids):
        return name_readers(range(1, n_nodes + 1), piece_rows)
    ids = np.setdiff1d(np.arange(1, n_nodes + 1), nodes.ids)
    return node_readers(nodes.of(ids), piece_rows, Counter())


def _read(part: pajek_rows.PajekPart, plan: _Plan) -> Batch:
    links = part.read()
    sources, targets = links.sources, links.targets
    if plan.turns_to_second_mode:
        sources, targets = np.minimum(sources, targets), np.maximum(sources, targets)
    relations = np.where(links.relations < 0, plan.relation or 0, links.relations)
    rows, layers = np.arange(len(sources)), None
    if plan.last_time is not None:
        rows, times = pajek_rows.each_time(links, plan.last_time)
        layers = from_numpy(times)
    elif len(plan.layers.ids):
        layers = plan.layers.of(relations)
    batch = Batch(
        *(plan.nodes.of(sources[rows]), plan.nodes.of(targets[rows]), layers),
        weight=None if links.weights is None else from_numpy(links.weights[rows]),
        skipped=links.skipped,
    )
    if not plan.mirrored:
        return batch
    return both_ways(batch, np.isin(relations[rows], [number or 0 for number in plan.mirrored]))
