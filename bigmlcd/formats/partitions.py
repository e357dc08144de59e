"""Partitions: a table of node, layer and community, the folder of a result, or Infomap's."""

import os
from functools import partial

from bigmlcd.engine import files
from bigmlcd.engine.progress import log
from bigmlcd.errors import InputError
from bigmlcd.formats import columns, infomap_results, paths
from bigmlcd.formats.delimited import read_aloud
from bigmlcd.formats.table import Table, TablePiece, check_names, count_of
from bigmlcd.formats.tables import open_table
from bigmlcd.store.labels import Membership, PartitionSource
from bigmlcd.store.layers import list_some
from bigmlcd.store.network import Network

COMMUNITIES_FILE = "communities.parquet"


def open_partition(
    source: object, piece_rows: int, network: Network | None = None
) -> PartitionSource:
    """`network`, if it is known, tells what the IDs in a result of Infomap's stand for."""
    sources = [source]
    if isinstance(source, str | os.PathLike):
        if files.is_folder(source) and files.exists(table := f"{source}/{COMMUNITIES_FILE}"):
            source = table
        sources = [*paths.expand(source)]
        if len(sources) == 1 and infomap_results.is_result(str(sources[0])):
            return infomap_results.open_result(str(sources[0]), piece_rows, network)
    tables = [open_table(each, piece_rows) for each in sources]
    roles = [_find_roles(table) for table in tables]
    if (first := tables[0]).untyped:
        above = f"; {count_of(first.n_lines_above, 'lines above it')}" * bool(first.n_lines_above)
        log.info("Read %s as %s%s.", first.name, columns.describe(first, roles[0]), above)
    pieces = [
        partial(_read_rows, table.name, piece, found)
        for table, found in zip(tables, roles, strict=True)
        for piece in table.pieces
    ]
    name = first.name if len(tables) == 1 else str(source)
    return PartitionSource(name, pieces, sum(table.n_rows for table in tables))


def _find_roles(table: Table) -> dict[str, int]:
    roles = {role: columns.find_column(table, role) for role in ("node", "layer", "community")}
    if roles["node"] is None or roles["community"] is None:
        has = f"the columns {list_some(table.columns)}" if table.has_header else "no header"
        raise InputError(
            f"{table.name} has {has}. A partition needs a header with node and community, and "
            "layer if it differs by layer."
        )
    return {role: column for role, column in roles.items() if column is not None}


def _read_rows(name: str, piece: TablePiece, roles: dict[str, int]) -> Membership:
    read = zip(roles, read_aloud(name, piece, list(roles.values())), strict=True)
    checked = {role: check_names(piece, column, role) for role, column in read}
    return Membership(checked["node"], checked.get("layer"), checked["community"])
