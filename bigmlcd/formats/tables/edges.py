"""Edge tables as a source for the store: one or many, with layers from a column or from names."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import pyarrow as pa

from bigmlcd.errors import InputError
from bigmlcd.formats import paths
from bigmlcd.formats.options import ReadOptions
from bigmlcd.formats.tables import columns
from bigmlcd.formats.tables.delimited import read_counting
from bigmlcd.formats.tables.opening import open_table, open_tables
from bigmlcd.formats.tables.periods import cut_times
from bigmlcd.formats.tables.table import Table, TablePiece, check_names, read_weights
from bigmlcd.progress import log
from bigmlcd.store.arrow import from_numpy, text_scalar
from bigmlcd.store.format.layers import list_some
from bigmlcd.store.source import Batch, EdgeSource


class _Input(NamedTuple):
    table: Table
    roles: dict[str, int]
    #: The layer of all its rows, if no column has it.
    layer: str | None = None


def open_source(inputs: Sequence[object], options: ReadOptions, piece_rows: int) -> EdgeSource:
    """Describe the inputs as pieces to read. Only their first lines are parsed here."""
    found = _open_inputs(inputs, options, piece_rows)
    has_layer = ["layer" in each.roles or each.layer is not None for each in found]
    if any(has_layer) and not all(has_layer):
        bare = found[has_layer.index(False)].table
        raise InputError(f"{bare.name} has no layer column, though other inputs do. Add one.")
    if (options.period or options.date_order) and not any(has_layer):
        raise InputError(
            f"{found[0].table.name} has no time column. Name it: --columns layer=NAME."
        )
    pieces: list[Callable[[], Batch]] = []
    for table, roles, layer in found:
        pieces += _readers(table, roles, layer, options)
    first = found[0].table
    source = EdgeSource(
        name=first.name + (f" and {len(found) - 1:,} more" if len(found) > 1 else ""),
        pieces=pieces,
        n_rows=sum(each.table.n_rows for each in found),
        description=_describe(found[0], options),
        directed=options.directed,
        untyped=any(each.table.untyped or each.layer is not None for each in found),
    )
    if (
        first.notes
        and len(found) == 1
        and not (options.columns or options.period or options.date_order)
    ):
        source = _with_notes(source, first.notes)
    return add_nodes(source, options, piece_rows, any(has_layer))


def _with_notes(source: EdgeSource, notes: Mapping[str, Any]) -> EdgeSource:
    """Restore what `export` noted in a Parquet file."""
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
    text = replace(options.text, delimiter=None)
    table = open_table(options.nodes, piece_rows, text=text)
    if not table.has_header and len(table.columns) > 1:  # Names with spaces, one a line.
        table = open_table(options.nodes, piece_rows, text=replace(text, delimiter=","))
    node = 0 if len(table.columns) == 1 else columns.find_column(table, "node")
    if node is None:
        raise InputError(f"{table.name} has several columns, and none named node. Rename one.")
    roles, names = {"source": node}, [*map(columns.simplify, table.columns)]
    if has_layers and "layer" in names:
        roles["layer"] = names.index("layer")
    assert isinstance(source.pieces, Sequence)
    return replace(
        source,
        pieces=[*source.pieces, *_readers(table, roles, None, options)],
        n_rows=source.n_rows + table.n_rows,
        description=f"{source.description}; nodes from {table.name}",
        untyped=source.untyped or table.untyped,
    )


def _open_inputs(inputs: Sequence[object], options: ReadOptions, piece_rows: int) -> list[_Input]:
    if isinstance(layers := inputs[0], Mapping) and are_layers(layers):
        inputs, names = list(layers.values()), [str(name) for name in layers]
    elif all(isinstance(source, str) for source in inputs):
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
        for title, (table, roles, _) in sheets.items():
            own = layer or (names[i] if names else None)
            if len(sheets) > 1:
                own = f"{own}/{title}" if own else title
            if layer and "layer" not in chosen and not _is_named_layer(table, roles):
                roles.pop("layer", None)
            found.append(_Input(table, roles, None if "layer" in roles else own))
    return found


def are_layers(mapping: Mapping[object, object]) -> bool:
    """Tell a dict of frames, one a layer, from a dict of columns."""
    return bool(mapping) and all(hasattr(type(v), "columns") for v in mapping.values())


def _is_named_layer(table: Table, roles: dict[str, int]) -> bool:
    return "layer" in roles and "layer" in table.columns[roles["layer"]].lower()


def _hive_layer(source: object, options: ReadOptions) -> tuple[str | None, Mapping[str, str]]:
    """Return the layer that a folder such as `layer=a` gives, and the columns left to find."""
    values = paths.hive_values(source) if isinstance(source, str) else {}
    if (wanted := options.columns.get("layer")) is not None:
        rest = {role: name for role, name in options.columns.items() if role != "layer"}
        return (values[wanted], rest) if wanted in values else (None, options.columns)
    keys = [key for key in values if columns.simplify(key) in columns.ALIASES["layer"]]
    named = [key for key in keys if "layer" in key.lower()]
    # year=2024/month=1 is one layer.
    return "-".join(values[key] for key in named or keys) or None, options.columns


def _open_sheets(source: object, options: ReadOptions, piece_rows: int) -> dict[str, _Input]:
    """Open a table, or those sheets of a workbook that hold edges."""
    is_named = any(not str(name).isdecimal() for name in options.columns.values())
    is_header = (lambda _: True) if is_named else columns.is_header
    tables = open_tables(source, piece_rows, options.format, is_header, options.text)
    if options.sheet is not None:
        if options.sheet not in tables:
            raise InputError(f"--sheet: {source} has the sheets {list_some([*tables])}.")
        tables = {options.sheet: tables[options.sheet]}
    found, errors = {}, {}
    for title, table in tables.items():
        try:
            if len(tables) > 1 and not table.has_header and not options.columns:
                raise InputError(f"{table.name} has no header. Add one, or give --sheet.")
            roles = columns.edge_columns(table, options.columns, options.period is not None)
            found[title] = _Input(table, roles)
        except InputError as error:
            errors[title] = error
    if not found:
        raise next(iter(errors.values()))
    if errors:
        log.warning("%s: no edge columns in sheet %s, so unused.", source, list_some([*errors]))
    return found


def _describe(first: _Input, options: ReadOptions) -> str:
    table, roles, layer = first
    parts = [columns.describe(table, roles)]
    parts += [f"layers by name, such as {layer!r}"] * (layer is not None)
    parts += [f"a layer for each {options.period}"] * bool(options.period)
    return "; ".join(parts)


def _readers(
    table: Table, roles: dict[str, int], layer: str | None, options: ReadOptions
) -> list[Callable[[], Batch]]:
    read = partial(_read_edges, roles, layer, options.period, options.date_order)
    return [partial(read, p, table.n_lines_above * (i == 0)) for i, p in enumerate(table.pieces)]


def _read_edges(
    roles: dict[str, int],
    layer: str | None,
    period: str | None,
    date_order: str | None,
    piece: TablePiece,
    n_lines_above: int,
) -> Batch:
    cells, skipped = read_counting(piece, list(roles.values()))
    read: dict[str, pa.Array] = dict(zip(roles, cells, strict=True))
    if layer is not None:
        read["layer"] = pa.repeat(text_scalar(layer), len(cells[0]))
    for role, column in read.items():
        if role == "weight":
            read[role] = from_numpy(read_weights(piece, column))
        elif role != ("target_layer" if "target" in roles else "layer"):  # These may be empty.
            read[role] = check_names(piece, column, role)
        if "layer" in role and (period or date_order):
            read[role] = cut_times(piece, read[role], period, date_order)
    return Batch(**read, skipped=skipped + Counter({"lines above the table": n_lines_above}))
