"""Text with a node and its neighbours on each line: Cytoscape's SIF, and adjacency lists."""

from functools import partial

import numpy as np
import pyarrow as pa

from bigmlcd.engine import files
from bigmlcd.errors import InputError
from bigmlcd.formats.batches import Reader
from bigmlcd.formats.options import ReadOptions
from bigmlcd.formats.tables.delimited import Located
from bigmlcd.formats.tables.table import check_names
from bigmlcd.formats.text.cells import BLANKS, Dialect, TextCells
from bigmlcd.formats.text.decoding import open_text
from bigmlcd.formats.text.spans import Span, whole
from bigmlcd.kernels.arrays import Longs, offsets
from bigmlcd.store.arrow import from_flags, from_numpy, to_flags
from bigmlcd.store.source import Batch, EdgeSource


def open_sif(path: files.Location, options: ReadOptions, piece_rows: int) -> EdgeSource:
    """Rows are `node kind node ...`. Each kind of interaction is a layer."""
    return _open(path, "SIF", 2, options, piece_rows)


def open_adjacency_list(path: files.Location, options: ReadOptions, piece_rows: int) -> EdgeSource:
    return _open(path, "an adjacency list", 1, options, piece_rows)


def _open(
    path: files.Location, format: str, n_before: int, options: ReadOptions, piece_rows: int
) -> EdgeSource:
    span = whole(text := open_text(path, options.text))
    # In a file with tabs, names may hold spaces.
    dialect = Dialect(options.delimiter or ("\t" if b"\t" in span.head(2**20) else BLANKS))
    if n_before == 1:
        dialect = dialect._replace(comments=("#",))
    spans = [*span.cut(piece_rows, dialect)]
    pieces: list[Reader] = [partial(_read_edges, part, dialect, n_before) for part in spans]
    pieces += [partial(_read_lone_nodes, part, dialect) for part in spans]
    n_rows = max(sum(part.n_lines for part in spans), text.size // 16)
    return EdgeSource(
        *(text.name, pieces, n_rows, text.describe(format), options.directed),
        untyped=True,
        duplicates="max",
    )


def fan_out(cells: TextCells, n_before: int) -> tuple[Longs, pa.Array]:
    """Return the cells that follow the first `n_before` of each row, and the row of each."""
    counts = (cells.filled.astype(np.int64) - n_before).clip(min=0)
    rows = np.repeat(np.arange(len(cells)), counts)
    places = (cells.firsts + n_before - offsets(counts)[:-1])[rows] + np.arange(len(rows))
    found = cells.text.take(from_numpy(places))
    return rows[to_flags(found.is_valid())], found.drop_null()


def _read_edges(span: Span, dialect: Dialect, n_before: int) -> Batch:
    cells = span.cells(dialect)
    if n_before == 2 and (is_short := cells.filled == 2).any():
        raise InputError(
            f"{span.where(cells.lines[is_short.argmax()])}: expected a node, a kind of "
            "interaction and one or more nodes; or a node alone. Complete the row."
        )
    rows, targets = fan_out(cells, n_before)
    located = Located(span, cells.lines[rows])
    ends = [
        check_names(located, cells.column(i).take(from_numpy(rows)), role)
        for i, role in enumerate(("source", "layer")[:n_before])
    ]
    return Batch(ends[0], targets, ends[1] if n_before == 2 else None, skipped=cells.skipped)


def _read_lone_nodes(span: Span, dialect: Dialect) -> Batch:
    cells = span.cells(dialect)
    return Batch(cells.column(0).filter(from_flags(cells.filled == 1)))
