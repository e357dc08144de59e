"""Matrix Market files. SciPy's reader holds a whole matrix, so lists of entries are read here."""

import io
from dataclasses import replace
from functools import partial

import numpy as np

from bigmlcd.engine import files
from bigmlcd.errors import InputError
from bigmlcd.formats.limits import check_memory
from bigmlcd.formats.networks.entries import Entries, Matrix, open_entries
from bigmlcd.formats.networks.numbered import read_ids
from bigmlcd.formats.options import ReadOptions
from bigmlcd.formats.tables.delimited import DelimitedPiece
from bigmlcd.formats.tables.table import read_weights
from bigmlcd.formats.text.cells import BLANKS, Dialect, split
from bigmlcd.formats.text.decoding import MAX_LINE_BYTES, Text, open_text
from bigmlcd.formats.text.spans import whole
from bigmlcd.store.format.layers import ONLY_LAYER
from bigmlcd.store.source import EdgeSource

_DIALECT = Dialect(BLANKS, ("%",))


def open_source(path: files.Location, options: ReadOptions, piece_rows: int) -> EdgeSource:
    """Nodes are numbered from 1, as in the file."""
    span = whole(text := open_text(path, options.text))
    banner = span.head(1).decode().lower().split()
    if len(banner) < 5 or "matrixmarket" not in banner[0] or banner[3] == "complex":
        raise InputError(
            f"{path}, line 1: expected a banner for real numbers, such as "
            "'%%MatrixMarket matrix coordinate real symmetric'."
        )
    if banner[2] == "array" or banner[4] == "skew-symmetric":
        return _open_whole(text, options, piece_rows)
    cells = split(head := span.head(2**16), _DIALECT)
    cells = cells if len(cells) else split(head := span.head(MAX_LINE_BYTES), _DIALECT)
    sizes = cells.row(0) if len(cells) else []
    if len(sizes) != 3 or not all(x.isascii() and x.isdecimal() and len(x) < 19 for x in sizes):
        where = span.where(cells.lines[0] if sizes else 1)
        raise InputError(f"{where}: expected the numbers of rows, columns and entries. Add them.")
    n_rows, n_columns, n_entries = map(int, sizes)
    body = span.after(min((head + b"\n").index(b"\n", cells.offsets[0]) + 1, len(head)), 0)
    body = replace(body, first_line=int(cells.lines[0]) + 2)
    width = 2 if banner[3] == "pattern" else 3
    pieces = [DelimitedPiece(part, _DIALECT, width) for part in body.cut(piece_rows, None)]
    matrix = Matrix(
        *(ONLY_LAYER, str(path), range(1, n_rows + 1), range(1, n_columns + 1)),
        parts=[partial(_read, piece, (n_rows, n_columns), options.signed) for piece in pieces],
        has_two_sides=n_rows != n_columns,
        is_half=banner[4] in ("symmetric", "hermitian"),
        n_stated=n_entries,
    )
    return open_entries(str(path), text.describe("Matrix Market"), [matrix], options, piece_rows)


def _read(piece: DelimitedPiece, shape: tuple[int, int], signed: bool) -> Entries:
    cells, places = piece.read(range(piece.n_columns)), []
    for role, column, size in zip(("row", "column"), cells, shape, strict=False):
        ids = read_ids(piece, column, role)
        if (outside := (ids < 1) | (ids > size)).any():
            at = int(outside.argmax())
            raise InputError(
                f"{piece.locate(at)}: the {role} is {ids[at]}, and the size line allows 1 to "
                f"{size}. Mend one of them."
            )
        places.append(ids - 1)
    values = read_weights(piece, cells[2], signed=signed) if cells[2:] else np.ones(len(cells[0]))
    return Entries(places[0], places[1], values)


def _open_whole(text: Text, options: ReadOptions, piece_rows: int) -> EdgeSource:
    import scipy.io

    from bigmlcd.formats.networks.matrices import open_matrices

    check_memory(text.name, 10 * text.size, options.text)
    content = text.read(0, text.size).removeprefix(b"\xef\xbb\xbf")
    try:
        n_entries = scipy.io.mminfo(io.BytesIO(content))[2]
        check_memory(text.name, 8 * n_entries, options.text)
        matrix = scipy.io.mmread(io.BytesIO(content))
    except (ValueError, OverflowError, RuntimeError) as error:
        raise InputError(f"{text.name} cannot be read as Matrix Market: {error}") from error
    source = open_matrices({0: matrix}, options, piece_rows, text.name, 1)
    return replace(source, description=f"Matrix Market {source.description}")
