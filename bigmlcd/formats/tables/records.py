"""Text with a record a line, as tables: JSON lines, and NetworkX's `a b {'weight': 2}`."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bigmlcd.errors import InputError
from bigmlcd.formats.tables import columns
from bigmlcd.formats.tables.table import Table, single
from bigmlcd.formats.text.decoding import Text
from bigmlcd.formats.text.spans import Span, whole
from bigmlcd.kernels.arrays import Longs
from bigmlcd.store.arrow import TEXT, from_flags, from_strings, text_scalar, to_flags

# A name is a word, or a tuple as NetworkX prints the nodes of a grid.
_NAME = r"\([^()]*\)|[^\s,;{]+"
NETWORKX_EDGE = (
    rf"^(?P<source>{_NAME})[\s,;]+(?P<target>{_NAME})[\s,;]+(?P<data>\{{(?:['\"].*)?\}})$"
)
_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
# Keys that are looked for in every line. Others count only if they are in the first lines.
_SOUGHT_KEYS = ("weight", "layer", "target_layer")
_HEAD_BYTES = 2**16


def _lines(span: Span) -> tuple[pa.Array, Longs]:
    """Return the lines that are neither empty nor comments, and their numbers."""
    text = from_strings([span.text.read(span.start, span.stop).decode()])
    lines = pc.utf8_trim(pc.split_pattern(text, "\n").flatten(), " \t\r\ufeff")
    kept = ~to_flags(pc.match_substring_regex(lines, r"^(#[^{]*|//.*|)$"))
    return lines.filter(from_flags(kept)), np.flatnonzero(kept)


@dataclass(frozen=True)
class _RecordPiece:
    span: Span
    keys: Sequence[str]

    def locate(self, row: int) -> str:
        numbers = _lines(self.span)[1]
        return self.span.where(numbers[row] if row < len(numbers) else 0)

    def _completed(self, key: str, values: pa.Array) -> pa.Array:
        """A record without a weight weighs 1."""
        values = values.cast(TEXT)
        is_weight = columns.simplify(key) in columns.ALIASES["weight"]
        return pc.coalesce(values, text_scalar("1")) if is_weight else values


@dataclass(frozen=True)
class JsonPiece(_RecordPiece):
    #: The types that the keys have in the first lines.
    types: Sequence[pa.DataType]

    def read(self, columns: Sequence[int]) -> list[pa.Array]:
        import pyarrow.json

        schema = pa.schema({self.keys[i]: self.types[i] for i in columns})
        data = self.span.text.read(self.span.start, self.span.stop)
        try:
            table = pyarrow.json.read_json(
                pa.BufferReader(data),
                pyarrow.json.ReadOptions(use_threads=False, block_size=len(data) + 1),
                pyarrow.json.ParseOptions(schema, unexpected_field_behavior="ignore"),
            )
            read = [single(table[key]) for key in schema.names]
        except pa.ArrowInvalid:  # Mixed types, comments, or a fault whose line must be found.
            records = _json_records(self.span)
            read = [self._column(records, key) for key in schema.names]
        return [self._completed(self.keys[i], x) for i, x in zip(columns, read, strict=True)]

    def _column(self, records: list[dict[str, Any]], key: str) -> pa.Array:
        values = [record.get(key) for record in records]
        for row, value in enumerate(values):
            if isinstance(value, list | dict):
                raise InputError(f"{self.locate(row)}: {key!r} is nested. Give text or a number.")
        spelled = (v if v is None or isinstance(v, str) else json.dumps(v) for v in values)
        return pa.array([v and v.encode(errors="replace") for v in spelled], TEXT)


def _json_records(span: Span) -> list[dict[str, Any]]:
    records = []
    lines, numbers = _lines(span)
    for line, number in zip(lines.to_pylist(), numbers, strict=True):
        try:
            record = json.loads(line)
        except (ValueError, RecursionError):
            record = None
        if not isinstance(record, dict):
            raise InputError(f"{span.where(number)}: this is no JSON object. Mend it or remove it.")
        records.append(record)
    return records


def open_json_lines(text: Text, piece_rows: int) -> Table:
    spans = [*whole(text).cut(piece_rows, None)]
    seen: dict[str, set[type]] = {}
    for record in _json_records(_head(text)):
        for key, value in record.items():
            seen.setdefault(key, set()).add(type(value))
    for key in _later_keys(spans, seen, '"'):
        seen[key] = {float if key == "weight" else str}
    types = [
        pa.string() if not kinds <= {int, float} else pa.int64() if kinds == {int} else pa.float64()
        for kinds in seen.values()
    ]
    for i, key in enumerate(seen):
        if types[i] == pa.int64() and columns.simplify(key) in columns.ALIASES["weight"]:
            types[i] = pa.float64()
    pieces = [JsonPiece(span, [*seen], types) for span in spans]
    n_rows = sum(span.n_lines for span in spans)
    return Table(text.name, text.describe("JSON lines"), [*seen], pieces, n_rows, untyped=True)


class NetworkxPiece(_RecordPiece):
    def read(self, columns: Sequence[int]) -> list[pa.Array]:
        edges = pc.extract_regex(_lines(self.span)[0], NETWORKX_EDGE)
        if edges.null_count:
            raise InputError(
                f"{self.locate(int(to_flags(edges.is_null()).argmax()))}: expected two names "
                "without spaces and a dict. Write the graph as GraphML or CSV instead."
            )
        *ends, data = edges.flatten()
        return [ends[i] if i < 2 else self._attribute(data, self.keys[i]) for i in columns]

    def _attribute(self, data: pa.Array, key: str) -> pa.Array:
        # NumPy prints its scalars as np.float64(1.5).
        value = rf"(?:np\.\w+\()?(?P<value>{_QUOTED}|[^,()}}]+)"
        (found,) = pc.extract_regex(data, rf"(?:^\{{|, )'\Q{key}\E': {value}").flatten()
        found = pc.replace_substring_regex(found, r"""^['"](.*)['"]$""", r"\1")
        return self._completed(key, pc.replace_substring_regex(found, r"""\\(['"\\])""", r"\1"))


def open_networkx(text: Text, piece_rows: int) -> Table:
    spans = [*whole(text).cut(piece_rows, None)]
    head = whole(text).head(_HEAD_BYTES).decode()
    keys = dict.fromkeys(re.findall(r"(?:\{|, )'([^'\\]+)': ", head))
    names = ["source", "target", *(key for key in keys if key not in ("source", "target"))]
    names += _later_keys(spans, keys, "'")
    pieces = [NetworkxPiece(span, names) for span in spans]
    n_rows = sum(span.n_lines for span in spans)
    return Table(text.name, text.describe("a NetworkX edge list"), names, pieces, n_rows, True)


def _head(text: Text) -> Span:
    return Span(text, 0, len(whole(text).head(_HEAD_BYTES)))


def _later_keys(spans: list[Span], known: dict[str, Any], quote: str) -> list[str]:
    sought, found = [key for key in _SOUGHT_KEYS if key not in known], []
    for span in spans:
        data = span.text.read(span.start, span.stop)
        found += [k for k in sought if k not in found and f"{quote}{k}{quote}:".encode() in data]
    return found
