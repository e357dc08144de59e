"""Edge tables and node tables as a source for the store."""

from collections.abc import Callable, Sequence
from functools import partial

import pyarrow as pa

from bigmlcd.errors import InputError
from bigmlcd.formats import columns
from bigmlcd.formats.options import ReadOptions
from bigmlcd.formats.table import Table, TablePiece, check_names, read_weights
from bigmlcd.formats.tables import open_table
from bigmlcd.store.arrow import from_numpy
from bigmlcd.store.source import Batch, EdgeSource


def open_source(inputs: Sequence[object], options: ReadOptions, piece_rows: int) -> EdgeSource:
    """Describe the inputs as pieces to read. Only their first lines are parsed here."""
    wanted = [name for name in options.columns.values() if not str(name).isdecimal()]

    def is_header(fields: Sequence[str]) -> bool:
        return bool(wanted) or columns.is_header(fields)

    tables = [open_table(source, piece_rows, options.format, is_header) for source in inputs]
    roles = [columns.edge_columns(table, options.columns) for table in tables]
    if len({"layer" in found for found in roles}) > 1:
        bare = next(t for t, found in zip(tables, roles, strict=True) if "layer" not in found)
        raise InputError(f"{bare.name} has no layer column, though other inputs do. Add one.")
    pieces: list[Callable[[], Batch]] = [
        partial(_read_edges, piece, found)
        for table, found in zip(tables, roles, strict=True)
        for piece in table.pieces
    ]
    n_rows = sum(table.n_rows for table in tables)
    if options.nodes is not None:
        nodes = open_table(options.nodes, piece_rows)
        found = _node_columns(nodes, "layer" in roles[0])
        pieces += [partial(_read_edges, piece, found) for piece in nodes.pieces]
        n_rows += nodes.n_rows
        tables.append(nodes)
    return EdgeSource(
        name=tables[0].name,
        pieces=pieces,
        n_rows=n_rows,
        description=_describe(tables[0], roles[0]),
        directed=options.directed,
        untyped=any(table.untyped for table in tables),
    )


def _describe(table: Table, roles: dict[str, int]) -> str:
    names = {role: table.columns[i] for role, i in roles.items()}
    used = ", ".join(role if role == name else f"{role}={name}" for role, name in names.items())
    unused = [name for i, name in enumerate(table.columns) if i not in roles.values()]
    return f"{table.format} with columns {used}" + (
        f"; unused: {', '.join(unused)}" if unused else ""
    )


def _node_columns(table: Table, has_layers: bool) -> dict[str, int]:
    node = 0 if len(table.columns) == 1 else columns.find_column(table, "node")
    if node is None:
        raise InputError(f"{table.name} has several columns, and none named node. Rename one.")
    layer = table.columns.index("layer") if has_layers and "layer" in table.columns else None
    return {"source": node} | ({} if layer is None else {"layer": layer})


def _read_edges(piece: TablePiece, roles: dict[str, int]) -> Batch:
    read: dict[str, pa.Array] = dict(zip(roles, piece.read(list(roles.values())), strict=True))
    for role, column in read.items():
        if role == "weight":
            read[role] = from_numpy(read_weights(piece, column))
        elif role != "target_layer":  # Empty there means the same layer.
            read[role] = check_names(piece, column, role)
    return Batch(**read)
