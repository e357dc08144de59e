"""Arrow files (Feather), in pieces of record batches."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import pyarrow as pa

from bigmlcd.engine import files
from bigmlcd.errors import InputError
from bigmlcd.formats.tables.arrow_types import ordered_columns, plain_columns
from bigmlcd.formats.tables.frames import open_frame
from bigmlcd.formats.tables.table import Table, group_rows


@dataclass(frozen=True)
class ArrowPiece:
    """Rows `skip` to `skip + length` of some batches, which start at row `first_row`."""

    name: str
    url: str
    batches: tuple[int, ...]
    first_row: int
    skip: int
    length: int

    def read(self, columns: Sequence[int]) -> list[pa.Array]:
        with _opened(self.name, self.url) as file:
            table = pa.Table.from_batches(map(pa.ipc.open_file(file).get_batch, self.batches))
            table = table.select(columns).slice(self.skip, self.length)
            table.validate(full=True)
            return plain_columns(table)

    def locate(self, row: int) -> str:
        return f"{self.name}, row {self.first_row + self.skip + row + 1}"


def open_arrow(location: files.Location, piece_rows: int) -> Table:
    name, url = str(location), files.absolute(location)
    with _opened(name, url) as file:
        is_stream = file.read(6) != b"ARROW1"
        file.seek(0)
        if is_stream:  # It has no index, so it cannot be read in pieces.
            table = open_frame(pa.ipc.open_stream(file).read_all(), piece_rows, name)
            return replace(table, format="Arrow")
        reader = pa.ipc.open_file(file)
        sizes = [len(reader.get_batch(i)) for i in range(reader.num_record_batches)]
    pieces = [ArrowPiece(name, url, *place) for place in group_rows(sizes, piece_rows)]
    ordered = ordered_columns(reader.schema)
    return Table(name, "Arrow", reader.schema.names, pieces, sum(sizes), ordered=ordered)


@contextmanager
def _opened(name: str, url: str) -> Iterator[Any]:
    try:
        with files.open_file(url) if files.is_url(url) else pa.memory_map(url) as file:
            yield file
    except (pa.ArrowException, OSError, TypeError) as error:  # The last is from pandas's types.
        raise InputError(f"{name} cannot be read as Arrow ({error}). Write it again.") from error
