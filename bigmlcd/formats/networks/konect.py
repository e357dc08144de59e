"""KONECT's `out.` files: `% sym unweighted`, then rows of node, node, weight and time."""

import re

from bigmlcd.engine import files
from bigmlcd.errors import InputError
from bigmlcd.formats.batches import warn_of_direction
from bigmlcd.formats.bipartite import split_sides
from bigmlcd.formats.options import ReadOptions
from bigmlcd.formats.tables.delimited import DelimitedPiece
from bigmlcd.formats.tables.rows import row_readers
from bigmlcd.formats.tables.table import Table
from bigmlcd.formats.text.cells import BLANKS, Dialect, split
from bigmlcd.formats.text.decoding import open_text
from bigmlcd.formats.text.spans import whole
from bigmlcd.progress import log
from bigmlcd.store.source import EdgeSource

FIRST_LINE = r"\A\ufeff?\s*%[ \t]*(sym|asym|bip)\b[ \t]*(\w*)"

_DIALECT = Dialect(BLANKS, ("%",))


def open_source(path: files.Location, options: ReadOptions, piece_rows: int) -> EdgeSource:
    span = whole(text := open_text(path, options.text))
    head = span.head(2**16)
    if (declared := re.match(FIRST_LINE, head.decode())) is None:
        raise InputError(f"{path}, line 1: expected '% sym', '% asym' or '% bip'. Add one.")
    kind, weights = declared.groups()
    if weights == "dynamic":
        raise InputError(
            f"{path} lists edges as they were added and removed, which is no network. Save the "
            "edges that were there at each time, with a layer column."
        )
    width = min(int(split(head, _DIALECT).widths.max(initial=2)), 4)
    roles = {"source": 0, "target": 1} | ({"weight": 2} if width > 2 else {})
    if options.period is not None:
        if width < 4:
            raise InputError(f"{path} has no times, in a fourth column. Leave out --period.")
        roles["layer"] = 3
    elif width == 4:
        log.warning("%s: the times are unused. --period cuts them into layers.", path)
    if kind == "asym" and not (options.directed or options.undirected):
        warn_of_direction(path, "says '% asym'")
    spans = [*span.cut(piece_rows, None)]
    pieces = [DelimitedPiece(part, _DIALECT, width, options.decimal) for part in spans]
    table = Table(text.name, "KONECT", [], pieces, sum(part.n_lines for part in spans))
    source = EdgeSource(
        name=text.name,
        pieces=row_readers(table, roles, None, options),
        n_rows=table.n_rows,
        description=f"{text.describe('KONECT')}, {kind} {weights}".strip(),
        directed=options.directed,
        untyped=True,
    )
    if kind == "bip":  # Each side is numbered from 1.
        return split_sides(source, share_names=True)
    return source
