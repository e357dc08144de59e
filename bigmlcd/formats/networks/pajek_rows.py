"""The rows of Pajek's sections of links, as numbers."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bigmlcd.errors import InputError
from bigmlcd.formats.networks.lists import fan_out
from bigmlcd.formats.networks.numbered import read_ids
from bigmlcd.formats.tables.delimited import Located
from bigmlcd.formats.tables.table import read_weights
from bigmlcd.formats.text.cells import BLANKS, Dialect, TextCells
from bigmlcd.formats.text.spans import Span
from bigmlcd.kernels.arrays import Floats, Ints, Longs, offsets
from bigmlcd.store.arrow import TEXT, from_flags, text_scalar, to_flags, to_numpy
from bigmlcd.store.format.layers import check_layer_count

DIALECT = Dialect(BLANKS, ("#", "%"), raw_quotes=True)

# What may follow a link in place of its weight: how to draw it, or when it is there.
_NO_WEIGHT = r"(?i)^(\[.*|[wcpsal]|ap|l[prc]|la|lphi|fos|font|[hak][12])$"
_INTERVALS = r"^\d{1,9}(-(\d{1,9}|\*))?(,\d{1,9}(-(\d{1,9}|\*))?)*$"
# How many edges the intervals of one piece may stand for.
_MOST_TIMED_EDGES = 2**25


class PajekSizes(NamedTuple):
    """As in `*Vertices 9 4`. Only a two-mode network has a first mode."""

    n_nodes: int
    first_mode: int

    @property
    def n_rows(self) -> int:
        return self.first_mode or self.n_nodes

    @property
    def n_columns(self) -> int:
        return self.n_nodes - self.first_mode


class PajekLinks(NamedTuple):
    sources: Longs
    targets: Longs
    weights: Floats | None
    #: -1 where the row names none.
    relations: Longs
    #: Such as 1-3,7-*. Null where a link is always there.
    times: pa.Array | None
    skipped: Counter[str]
    where: str


@dataclass(frozen=True)
class PajekPart:
    kind: str
    span: Span
    sizes: PajekSizes
    #: In a matrix, how many numbers come before this part.
    n_before: int
    decimal: str | None
    signed: bool

    def read(self) -> PajekLinks:
        cells = self.span.cells(DIALECT)
        if self.kind == "matrix":
            return self._matrix(cells)
        # A row may start with its relation, as in `2: 1 3`.
        located, first = self._located(cells.lines), cells.column(0)
        is_named = to_flags(pc.ends_with(first, ":"))
        relations = np.full(len(cells), -1)
        if is_named.any():
            numbers = pc.if_else(from_flags(is_named), pc.utf8_rtrim(first, ":"), text_scalar("-1"))
            relations = read_ids(located, numbers, "relation")
            shifted = {name: getattr(cells, name) - is_named for name in ("widths", "filled")}
            cells = replace(cells, firsts=cells.firsts + is_named, **shifted)
        sources = read_ids(located, cells.column(0), "source")
        if self.kind.endswith("list"):
            rows, names = fan_out(cells, 1)
            targets = np.abs(read_ids(self._located(cells.lines[rows]), names, "target"))
            return self._links(cells, sources[rows], targets, None, relations[rows])
        targets = read_ids(located, cells.column(1), "target")
        weights, times = self._weights(cells), self._times(cells)
        return self._links(cells, sources, targets, weights, relations)._replace(times=times)

    def _links(
        self,
        cells: TextCells,
        sources: Longs,
        targets: Longs,
        weights: Floats | None,
        relations: Longs,
    ) -> PajekLinks:
        return PajekLinks(
            sources, targets, weights, relations, None, cells.skipped, self.span.where(0)
        )

    def _located(self, lines: Ints) -> Located:
        return Located(self.span, lines, self.decimal)

    def _weights(self, cells: TextCells) -> Floats | None:
        located, column = self._located(cells.lines), cells.column(2)
        if column.null_count == len(column):
            return None
        if cells.widths.max() > 3 or pc.any(pc.starts_with(column, "[")).as_py():
            is_style = pc.match_substring_regex(column, _NO_WEIGHT)
            is_number = pc.match_substring_regex(cells.column(3), r"^[+-]?[\d.]")
            if (is_long := to_flags(is_number) & ~to_flags(is_style)).any():
                row = int(is_long.argmax())
                raise InputError(
                    f"{located.locate(row)}: expected 2 to 3 fields, found {cells.widths[row]}. "
                    "For links with layers, use *Intra or *Multilayer."
                )
            column = pc.if_else(is_style, text_scalar("1"), column)
        return read_weights(located, pc.coalesce(column, text_scalar("1")), signed=self.signed)

    def _times(self, cells: TextCells) -> pa.Array | None:
        if not pc.any(pc.starts_with(cells.text, "[")).as_py():
            return None
        found = pc.extract_regex(cells.joined(2, cells.widths), r"(?:^| )\[(?P<times>[^\]]*)\]")
        times = pc.replace_substring(found.flatten()[0], " ", "")
        if (is_odd := to_flags(pc.invert(pc.match_substring_regex(times, _INTERVALS)))).any():
            where = self.span.where(cells.lines[is_odd.argmax()])
            raise InputError(f"{where}: write times as whole numbers, as in [1-3,7,9-*].")
        return times if times.null_count < len(times) else None

    def _matrix(self, cells: TextCells) -> PajekLinks:
        rows, numbers = fan_out(cells, 0)
        values = read_weights(self._located(cells.lines[rows]), numbers, signed=self.signed)
        at = np.flatnonzero(values)
        sources, targets = np.divmod(at + self.n_before, max(self.sizes.n_columns, 1))
        targets += 1 + self.sizes.first_mode
        return self._links(cells, sources + 1, targets, values[at], np.full(len(at), -1))


def last_time(times: pa.Array) -> int:
    ends = pc.split_pattern_regex(pc.replace_substring(times, "*", "0"), "[,-]").flatten()
    return int(to_numpy(ends, np.int64).max())


def each_time(links: PajekLinks, last: int) -> tuple[Longs, Longs]:
    """Return a row and a time for each time at which a link is there."""
    given = pa.nulls(len(links.sources), TEXT) if links.times is None else links.times
    times = pc.replace_substring(pc.coalesce(given, text_scalar("1-*")), "*", str(last))
    lists = pc.split_pattern(times, ",")
    starts, stops = (
        to_numpy(pc.replace_substring_regex(lists.flatten(), other_end, ""), np.int64)
        for other_end in ("-.*", ".*-")
    )
    counts = (stops - starts + 1).clip(min=0)
    check_layer_count(int(counts.max(initial=0)))
    if counts.sum() > _MOST_TIMED_EDGES:
        raise InputError(
            f"{links.where}: the intervals from here on stand for {counts.sum():,} edges, and the "
            f"limit is {_MOST_TIMED_EDGES:,}. Use coarser times."
        )
    rows = np.repeat(to_numpy(pc.list_parent_indices(lists), np.int64), counts)
    return rows, np.repeat(starts - offsets(counts)[:-1], counts) + np.arange(len(rows))
