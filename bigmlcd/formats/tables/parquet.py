"""Parquet files, in pieces of whole or partial row groups."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from bigmlcd.engine import files
from bigmlcd.errors import InputError
from bigmlcd.formats.tables.arrow_types import ordered_columns, plain_columns
from bigmlcd.formats.tables.table import NOTES_KEY, Table, group_rows, parse_notes


@dataclass(frozen=True)
class ParquetPiece:
    """Rows `skip` to `skip + length` of some row groups, which start at row `first_row`."""

    name: str
    url: str
    groups: tuple[int, ...]
    first_row: int
    skip: int
    length: int

    def read(self, columns: Sequence[int]) -> list[pa.Array]:
        try:
            with files.open_file(self.url) as file:
                reader = pq.ParquetFile(file, buffer_size=2**20, pre_buffer=False)
                names = [reader.schema_arrow.names[i] for i in columns]
                batches, row, stop = [], 0, self.skip + self.length
                for batch in reader.iter_batches(self.length, self.groups, names, False):
                    if row + len(batch) > self.skip:
                        batches.append(batch[max(self.skip - row, 0) : stop - row])
                    if (row := row + len(batch)) >= stop:
                        break
        except (pa.ArrowException, OSError, UnicodeError) as error:
            raise _damaged(self.name, error) from error
        return plain_columns(pa.Table.from_batches(batches).select(names))

    def locate(self, row: int) -> str:
        return f"{self.name}, row {self.first_row + self.skip + row + 1}"


def open_parquet(location: files.Location, piece_rows: int) -> Table:
    name, url = str(location), files.absolute(location)
    try:
        with files.open_file(location) as file:
            reader = pq.ParquetFile(file)
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise _damaged(name, error) from error
    sizes = [reader.metadata.row_group(i).num_rows for i in range(reader.num_row_groups)]
    pieces = [ParquetPiece(name, url, *place) for place in group_rows(sizes, piece_rows)]
    schema = reader.schema_arrow
    notes, ordered = _notes(name, schema), ordered_columns(schema)
    return Table(name, "Parquet", schema.names, pieces, sum(sizes), notes=notes, ordered=ordered)


def _notes(name: str, schema: pa.Schema) -> dict[str, Any]:
    try:
        return parse_notes((schema.metadata or {}).get(NOTES_KEY, "{}"))
    except ValueError as error:
        raise _damaged(name, error) from error


def _damaged(name: str, error: Exception) -> InputError:
    return InputError(f"{name} cannot be read as Parquet ({error}). Write or copy it again.")


def stream_parquet(location: files.Location) -> Iterator[pa.Table]:
    """Yield a file in one or more tables of bounded size."""
    try:
        with files.open_file(location) as file:
            reader = pq.ParquetFile(file, pre_buffer=False)
            if not reader.metadata.num_rows:
                yield reader.schema_arrow.empty_table()
            for batch in reader.iter_batches(2**20, use_threads=False):
                yield pa.Table.from_batches([batch])
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise _damaged(str(location), error) from error
