"""Edge tables as a source for the store: one or many, with layers from a column or from names."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from bigmlcd.errors import InputError
from bigmlcd.formats import paths
from bigmlcd.formats.batches import Reader, readers_of, warn_of_direction
from bigmlcd.formats.networks.entries import Matrix, open_entries
from bigmlcd.formats.options import ReadOptions
from bigmlcd.formats.tables import columns
from bigmlcd.formats.tables.adjacency import find_matrix
from bigmlcd.formats.tables.opening import open_table, open_tables
from bigmlcd.formats.tables.rows import row_readers
from bigmlcd.formats.tables.table import Table
from bigmlcd.formats.text.headers import may_be_a_header
from bigmlcd.progress import log
from bigmlcd.store.arrow import TEXT
from bigmlcd.store.format.layers import ONLY_LAYER, as_text, list_some, order_layers
from bigmlcd.store.source import EdgeSource

_DIRECTIONS = {"directed", "undirected", "mutual", "mixed"}


class _Input(NamedTuple):
    table: Table
    roles: dict[str, int]
    #: The layer of all its rows, if no column has it.
    layer: str | None = None
    #: What it is, if it is not a list of edges.
    matrix: Matrix | None = None


def open_source(inputs: Sequence[object], options: ReadOptions, piece_rows: int) -> EdgeSource:
    """Describe the inputs as pieces to read. Only their first lines are parsed here."""
    found = _open_inputs(inputs, options, piece_rows)
    first = found[0].table
    name = first.name + (f" and {len(found) - 1:,} more" if len(found) > 1 else "")
    if any(each.matrix for each in found):
        return _open_matrices(name, found, options, piece_rows)
    has_layer = ["layer" in each.roles or each.layer is not None for each in found]
    if any(has_layer) and not all(has_layer):
        bare = found[has_layer.index(False)].table
        raise InputError(f"{bare.name} has no layer column, though other inputs do. Add one.")
    if (options.period or options.date_order) and not any(has_layer):
        raise InputError(f"{first.name} has no time column. Name it: --columns layer=NAME.")
    is_as_written = not (options.period or options.date_order)
    notes = first.notes if len(found) == 1 and is_as_written and not options.columns else {}
    if notes.get("attributes", {}).get("signed"):
        options = replace(options, signed=True)
    pieces: list[Reader] = []
    for table, roles, layer, _ in found:
        pieces += row_readers(table, roles, layer, options)
    source = EdgeSource(
        name=name,
        pieces=pieces,
        n_rows=sum(each.table.n_rows for each in found),
        description=_describe(found[0], options),
        directed=options.directed,
        layers=_ordered_categories(found) if is_as_written else (),
        untyped=any(each.table.untyped or each.layer is not None for each in found),
    )
    source = with_notes(source, notes) if notes else source
    return add_nodes(source, options, piece_rows, any(has_layer))


def _open_matrices(
    name: str, found: list[_Input], options: ReadOptions, piece_rows: int
) -> EdgeSource:
    matrices = {}
    for table, _, layer, matrix in found:
        if matrix is None:
            raise InputError(
                f"{table.name} lists edges, and other inputs are matrices. Give one kind."
            )
        matrices[layer or ONLY_LAYER] = replace(matrix, layer=layer or ONLY_LAYER)
    if len(matrices) < len(found):
        raise InputError(f"{name} are matrices of one layer. Give each the name of its layer.")
    in_order = [matrices[layer] for layer in order_layers([*matrices], [], None)]
    description = f"an adjacency matrix in {found[0].table.format}"
    source = open_entries(name, description, in_order, options, piece_rows)
    return add_nodes(source, options, piece_rows, len(found) > 1)


def _ordered_categories(found: list[_Input]) -> list[str | int]:
    """If the layer column is an ordered categorical, return the categories that it uses."""
    categories: dict[Any, None] = {}
    used = set()
    for table, roles, _, _ in found:
        if roles.get("layer") not in table.ordered:
            return []
        for piece in table.pieces:
            for column in piece.read([roles[x] for x in ("layer", "target_layer") if x in roles]):
                if pa.types.is_dictionary(column.type) and not column.dictionary.type.num_fields:
                    values = column.dictionary
                    names = (
                        values.to_pylist() if pa.types.is_integer(values.type) else as_text(values)
                    )
                    categories |= dict.fromkeys(names)
                    used |= {names[i] for i in pc.unique(column.indices).drop_null().to_pylist()}
    return [name for name in categories if name in used]


def with_notes(source: EdgeSource, notes: Mapping[str, Any]) -> EdgeSource:
    """Restore what `export` noted in a Parquet or GraphML file."""
    directed = frozenset(notes.get("directed", ()))
    return replace(
        source,
        description=source.description + f"; {len(directed)} directed layers" * bool(directed),
        layers=notes.get("layers", ()),
        directed=source.directed or directed,
        inter_directed=bool(source.directed or notes.get("inter_directed")),
        attributes=notes.get("attributes", {}),
    )


def add_nodes(
    source: EdgeSource, options: ReadOptions, piece_rows: int, has_layers: bool = True
) -> EdgeSource:
    """Add the table of --nodes to a source."""
    if options.nodes is None:
        return source
    text = replace(options.text, delimiter=None, header=None)
    table = open_table(options.nodes, piece_rows, text=text)
    if not table.has_header and len(table.columns) > 1:  # Names with spaces, one a line.
        table = open_table(options.nodes, piece_rows, text=replace(text, delimiter=","))
    node = 0 if len(table.columns) == 1 else columns.find_column(table, "node")
    if node is None:
        raise InputError(f"{table.name} has several columns, and none named node. Rename one.")
    roles, names = {"source": node}, [*map(columns.simplify, table.columns)]
    if has_layers and "layer" in names:
        roles["layer"] = names.index("layer")
    return replace(
        source,
        pieces=[*readers_of(source), *row_readers(table, roles, None, options)],
        n_rows=source.n_rows + table.n_rows,
        description=f"{source.description}; nodes from {table.name}",
        untyped=source.untyped or table.untyped,
    )


def _open_inputs(inputs: Sequence[object], options: ReadOptions, piece_rows: int) -> list[_Input]:
    if isinstance(layers := inputs[0], Mapping) and are_layers(layers):
        inputs, names = list(layers.values()), [str(name) for name in layers]
    elif all(isinstance(source, str | os.PathLike) for source in inputs):
        names = (
            paths.layers_by_name([*map(str, inputs)]) or []
            if len(inputs) > 1 or options.by_file
            else []
        )
    else:
        names = [str(i) for i in range(len(inputs))] if len(inputs) > 1 else []
    found = []
    for i, source in enumerate(inputs):
        layer, chosen = _hive_layer(source, options)
        sheets = _open_sheets(source, replace(options, columns=chosen), piece_rows)
        for title, (table, roles, _, matrix) in sheets.items():
            own = layer or (names[i] if names else None)
            if len(sheets) > 1:
                own = f"{own}/{title}" if own else title
            if layer and "layer" not in chosen and not _is_named_layer(table, roles):
                roles.pop("layer", None)
            found.append(_Input(table, roles, None if "layer" in roles else own, matrix))
    return found


def are_layers(mapping: Mapping[object, object]) -> bool:
    """Tell a dict of frames, one a layer, from a dict of columns."""
    return bool(mapping) and all(hasattr(type(v), "columns") for v in mapping.values())


def _is_named_layer(table: Table, roles: dict[str, int]) -> bool:
    return "layer" in roles and "layer" in table.columns[roles["layer"]].lower()


def _hive_layer(source: object, options: ReadOptions) -> tuple[str | None, Mapping[str, str]]:
    """Return the layer that a folder such as `layer=a` gives, and the columns left to find."""
    values = paths.hive_values(source) if isinstance(source, str | os.PathLike) else {}
    if (wanted := options.columns.get("layer")) is not None:
        rest = {role: name for role, name in options.columns.items() if role != "layer"}
        return (values[wanted], rest) if wanted in values else (None, options.columns)
    keys = [key for key in values if columns.simplify(key) in columns.ALIASES["layer"]]
    keys = keys or [key for key in values if columns.simplify(key) in columns.ALIASES["step"]]
    named = [key for key in keys if "layer" in key.lower()]
    # year=2024/month=1 is one layer.
    return "-".join(values[key] for key in named or keys) or None, options.columns


def _open_sheets(source: object, options: ReadOptions, piece_rows: int) -> dict[str, _Input]:
    """Open a table, or those sheets of a workbook that hold edges."""
    text = options.text
    if text.header is None and any(not str(x).isdecimal() for x in options.columns.values()):
        text = replace(text, header=True)
    tables = open_tables(source, piece_rows, options.format, columns.is_header, text)
    if options.sheet is not None:
        if options.sheet not in tables:
            raise InputError(f"--sheet: {source} has the sheets {list_some([*tables])}.")
        tables = {options.sheet: tables[options.sheet]}
    found, errors = {}, {}
    for title, table in tables.items():
        try:
            if matrix := find_matrix(table, options):
                found[title] = _Input(table, {}, matrix=matrix)
            elif len(tables) == 1 or options.columns or columns.names_ends(table):
                found[title] = _Input(table, _find_roles(table, options))
            else:
                raise InputError(
                    f"{table.name} has no header with source and target. Add one, or give --sheet."
                )
        except InputError as error:
            errors[title] = error
    if not found:
        raise next(iter(errors.values()))
    if errors:
        log.warning("%s: no edge columns in sheet %s, so unused.", source, list_some([*errors]))
    return found


def _find_roles(table: Table, options: ReadOptions) -> dict[str, int]:
    direction, kinds = _find_direction(table)
    roles = columns.edge_columns(table, options.columns, options.period is not None, direction)
    has_direction = options.directed or options.undirected or options.bipartite
    if ("directed" in kinds or table.says_directed) and not has_direction:
        warn_of_direction(table.name, "marks edges as directed")
    if table.has_header and not options.bipartite:
        columns.warn_of_two_kinds(table, roles)
    if options.undirected or (options.directed and "directed" not in kinds):
        roles.pop("direction", None)
    first = table.sample[0] if table.sample else []
    is_unsettled = not table.has_header and options.header is None
    if is_unsettled and may_be_a_header(first, table.sample[1:]):
        log.warning(
            "%s: the first row, %s, was read as an edge. --header yes or --header no settles it.",
            *(table.name, list_some(first)),
        )
    return roles


def _find_direction(table: Table) -> tuple[int | None, set[str]]:
    """Find Gephi's column Type, of Directed and Undirected, and the words in its first piece."""
    names = [*map(columns.simplify, table.columns)]
    for place in (i for i, name in enumerate(names) if name in ("type", "direction")):
        for piece in table.pieces[:1]:
            (column,) = piece.read([place])
            column = column.dictionary_decode() if pa.types.is_dictionary(column.type) else column
            if column.type in (pa.string(), TEXT):
                kinds = {text.lower() for text in as_text(pc.unique(column).drop_null()[:9])}
                if kinds and kinds <= _DIRECTIONS:
                    return place, kinds
    return None, set()


def _describe(first: _Input, options: ReadOptions) -> str:
    table, roles, layer, _ = first
    parts = [columns.describe(table, roles)]
    parts += [f"layers by name, such as {layer!r}"] * (layer is not None)
    parts += [f"a layer for each {options.period}"] * bool(options.period)
    return "; ".join(parts)
