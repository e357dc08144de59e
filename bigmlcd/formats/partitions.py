"""Partitions: a table of node, layer and community, the folder of a result, or Infomap's."""

import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import pyarrow.compute as pc

from bigmlcd.blocks.labels import Membership, PartitionSource
from bigmlcd.engine import files
from bigmlcd.engine.core import Engine
from bigmlcd.engine.tasks import Each
from bigmlcd.errors import InputError
from bigmlcd.formats import paths
from bigmlcd.formats.networks import infomap_results
from bigmlcd.formats.side_files import current_call, side_text
from bigmlcd.formats.tables import columns
from bigmlcd.formats.tables.delimited import read_aloud
from bigmlcd.formats.tables.opening import open_table
from bigmlcd.formats.tables.table import Table, TablePiece, check_names, count_of
from bigmlcd.progress import log
from bigmlcd.store.arrow import TEXT
from bigmlcd.store.format.layers import list_some
from bigmlcd.store.network import Network

COMMUNITIES_FILE = "communities.parquet"


def open_partition(
    source: object, piece_rows: int, network: Network | None = None, encoding: str | None = None
) -> PartitionSource:
    """`network`, if it is known, tells what the IDs in a result of Infomap's stand for."""
    sources = [source]
    if isinstance(source, str | os.PathLike):
        if files.is_folder(source) and files.exists(table := f"{source}/{COMMUNITIES_FILE}"):
            source = table
        sources = [*paths.expand(source)]
        if len(sources) == 1 and infomap_results.is_result(str(sources[0])):
            return infomap_results.open_result(str(sources[0]), piece_rows, network)
    text = side_text(encoding) if encoding else current_call(network).text
    tables = [open_table(each, piece_rows, text=text) for each in sources]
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
    n_rows = sum(table.n_rows for table in tables)
    return PartitionSource(name, pieces, n_rows, all("path" in found for found in roles))


def count_depths(engine: Engine, source: PartitionSource) -> int:
    """Return how deep the partition's modules nest."""
    return max(engine.collect(_deepest, Each(source.pieces))) if source.has_paths else 1


def at_depth(source: PartitionSource, depth: int) -> PartitionSource:
    """Return the modules that the paths name down to `depth`."""
    return replace(source, pieces=[partial(_cut_paths, read, depth) for read in source.pieces])


def _deepest(read: Callable[[], Membership]) -> int:
    paths = read().path
    return 1 + (
        (paths is not None and pc.max(pc.count_substring(paths.cast(TEXT), ":")).as_py()) or 0
    )


def _cut_paths(read: Callable[[], Membership], depth: int) -> Membership:
    rows = read()
    assert rows.path is not None
    pattern = rf"^([^:]*(?::[^:]*){{0,{depth - 1}}}).*$"
    return rows._replace(community=pc.replace_substring_regex(rows.path.cast(TEXT), pattern, r"\1"))


def _find_roles(table: Table) -> dict[str, int]:
    roles = {role: columns.find_column(table, role) for role in ("node", "layer", "community")}
    if roles["node"] is None or roles["community"] is None:
        has = f"the columns {list_some(table.columns)}" if table.has_header else "no header"
        raise InputError(
            f"{table.name} has {has}. A partition needs a header with node and community, and "
            "layer if it differs by layer."
        )
    roles["path"] = table.columns.index("path") if "path" in table.columns else None
    return {role: column for role, column in roles.items() if column is not None}


def _read_rows(name: str, piece: TablePiece, roles: dict[str, int]) -> Membership:
    read = zip(roles, read_aloud(name, piece, list(roles.values())), strict=True)
    checked = {role: check_names(piece, column, role) for role, column in read}
    return Membership(
        checked["node"], checked.get("layer"), checked["community"], checked.get("path")
    )
