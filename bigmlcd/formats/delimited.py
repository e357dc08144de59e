"""CSV and TSV files, cut at line ends into pieces that tasks parse with Arrow."""

import codecs
import csv
import io
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import BinaryIO

import pyarrow as pa
import pyarrow.csv

from bigmlcd.engine import files
from bigmlcd.errors import InputError
from bigmlcd.formats.table import Table, single

_HEAD_BYTES = 2**20


@dataclass(frozen=True)
class DelimitedPiece:
    name: str
    url: str
    start: int
    stop: int
    first_line: int
    delimiter: str
    n_columns: int

    def read(self, columns: Sequence[int]) -> list[pa.Array]:
        data, names = self._bytes(), [str(i) for i in range(self.n_columns)]
        if not data.strip(b"\r\n"):
            return [pa.nulls(0, pa.large_string()) for _ in columns]
        try:
            table = pyarrow.csv.read_csv(
                pa.py_buffer(data),
                pyarrow.csv.ReadOptions(
                    column_names=names, use_threads=False, block_size=len(data) + 1
                ),
                pyarrow.csv.ParseOptions(delimiter=self.delimiter, newlines_in_values=True),
                # As text: inference would turn 007 into 7, and NA into nothing.
                pyarrow.csv.ConvertOptions(
                    column_types=dict.fromkeys(names, pa.large_string()),
                    include_columns=[names[i] for i in columns],
                    null_values=[""],
                    strings_can_be_null=True,
                ),
            )
        except pa.ArrowInvalid as error:
            raise InputError(self._diagnose() or f"{self.name}: {error}") from error
        return [single(column) for column in table.columns]

    def locate(self, row: int) -> str:
        line, _ = next(itertools.islice(self._records(), row, None), (self.first_line, []))
        return f"{self.name}, line {line}"

    def _bytes(self) -> bytes:
        with files.open_file(self.url) as file:
            file.seek(self.start)
            return file.read(self.stop - self.start)

    def _records(self) -> Iterator[tuple[int, list[str]]]:
        """Parse again, slowly, for the line numbers that Arrow does not give."""
        text = self._bytes().decode(errors="surrogateescape")
        reader, line = csv.reader(io.StringIO(text, newline=""), delimiter=self.delimiter), 0
        try:
            for fields in reader:
                if fields:
                    yield self.first_line + line, fields
                line = reader.line_num
        except csv.Error as error:
            where = f"{self.name}, line {self.first_line + line}"
            raise InputError(f"{where}: {error}. Look for an unclosed quote.") from error

    def _diagnose(self) -> str | None:
        for line, fields in self._records():
            if len(fields) != self.n_columns:
                mend = "Complete the row" if len(fields) < self.n_columns else "Quote the name"
                return (
                    f"{self.name}, line {line}: expected {self.n_columns} fields, found "
                    f"{len(fields)}. {mend}, or remove it."
                )
            if any("\udc80" <= char <= "\udcff" for field in fields for char in field):
                return f"{self.name}, line {line}: this is not UTF-8. Save the file as UTF-8."
        return None


def open_delimited(
    location: files.Location,
    piece_rows: int,
    is_header: Callable[[Sequence[str]], bool],
    delimiter: str | None = None,
) -> Table:
    name, url = str(location), files.absolute(location)
    with files.open_file(location) as file:
        head = file.read(_HEAD_BYTES)
        body = head.removeprefix(codecs.BOM_UTF8).lstrip(b"\r\n")
        if not body.strip():
            raise InputError(f"{name} is empty. Give a table with a header and one or more rows.")
        first = body.splitlines(keepends=True)[0]
        if b"\0" in first or len(first) > csv.field_size_limit():
            raise InputError(f"{name} is not a UTF-8 table. Save it as CSV or Parquet.")
        text = first.decode(errors="replace")
        delimiter = delimiter or max(",\t;", key=text.count)
        fields = next(csv.reader([text], delimiter=delimiter))
        has_header = is_header(fields)
        start = len(head) - len(body) + has_header * len(first)
        row_bytes = len(head) // (head.count(b"\n") + 1) + 1
        file.seek(start)
        cuts = list(_cut(file, head.count(b"\n", 0, start) + 1, piece_rows * min(row_bytes, 32)))
    pieces = [DelimitedPiece(name, url, *cut[:3], delimiter, len(fields)) for cut in cuts]
    columns = fields if has_header else [str(i + 1) for i in range(len(fields))]
    label, n_rows = "TSV" if delimiter == "\t" else "CSV", sum(cut[3] for cut in cuts)
    return Table(name, label, columns, pieces, n_rows, untyped=True, has_header=has_header)


def _cut(file: BinaryIO, line: int, size: int) -> Iterator[tuple[int, int, int, int]]:
    """Yield each piece's start, stop, first line and number of lines. No cut is inside quotes."""
    start = file.tell()
    while data := file.read(size) + file.readline():
        n_bytes, n_lines, n_quotes = len(data), data.count(b"\n"), data.count(b'"')
        # A stray quote, as in 5", opens nothing: give up on closing it before long.
        while n_quotes % 2 and n_bytes < len(data) + _HEAD_BYTES and (more := file.readline()):
            n_bytes, n_lines, n_quotes = (
                n_bytes + len(more),
                n_lines + 1,
                n_quotes + more.count(b'"'),
            )
        yield start, start + n_bytes, line, n_lines + 1
        start, line = start + n_bytes, line + n_lines
