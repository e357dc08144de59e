"""Partitions: a table of node, layer and community, or the folder of a result."""

import os
from functools import partial

from bigmlcd.engine import files
from bigmlcd.errors import InputError
from bigmlcd.formats import columns
from bigmlcd.formats.table import TablePiece, check_names
from bigmlcd.formats.tables import open_table
from bigmlcd.store.labels import Membership, PartitionSource
from bigmlcd.store.layers import list_some

COMMUNITIES_FILE = "communities.parquet"


def open_partition(source: object, piece_rows: int) -> PartitionSource:
    if isinstance(source, str | os.PathLike) and files.is_folder(source):
        source = f"{os.fspath(source).rstrip('/')}/{COMMUNITIES_FILE}"
    table = open_table(source, piece_rows)
    roles = {role: columns.find_column(table, role) for role in ("node", "layer", "community")}
    if roles["node"] is None or roles["community"] is None:
        raise InputError(
            f"{table.name} has the columns {list_some(table.columns)}. A partition needs a header "
            "with node and community, and layer if it differs by layer."
        )
    found = {role: column for role, column in roles.items() if column is not None}
    pieces = [partial(_read_rows, piece, found) for piece in table.pieces]
    return PartitionSource(table.name, pieces, table.n_rows)


def _read_rows(piece: TablePiece, roles: dict[str, int]) -> Membership:
    read = zip(roles, piece.read(list(roles.values())), strict=True)
    checked = {role: check_names(piece, column, role) for role, column in read}
    return Membership(checked["node"], checked.get("layer"), checked["community"])
