"""Pajek's time events, such as `AA 1 2`, rewritten as links with the intervals when they hold."""

import re
from collections.abc import Iterator
from contextlib import suppress
from math import isfinite

from bigmlcd.errors import InputError
from bigmlcd.formats.limits import check_memory
from bigmlcd.formats.networks.pajek_rows import DIALECT
from bigmlcd.formats.options import ReadOptions
from bigmlcd.formats.tables.table import SIGNED_MEND
from bigmlcd.formats.text.decoding import Text
from bigmlcd.formats.text.spans import Span

# What Python holds for each byte of events.
_GROWTH = 30
# Add, hide, show, delete or change; a vertex, an arc or an edge.
_EVENT = re.compile(r"([AHSDC])([VAE])")

#: "A" or "E", and the two ends.
_Link = tuple[str, int, int]


class _History:
    def __init__(self, signed: bool) -> None:
        self.labels: dict[int, str] = {}
        #: The rows of each kind of link.
        self.rows: dict[str, list[str]] = {"A": [], "E": []}
        #: The first time at which the next event shows.
        self.time = 1
        self._signed = signed
        self._weights: dict[_Link, float] = {}
        self._at_vertex: dict[int, set[_Link]] = {}
        self._hidden: set[_Link | int] = set()
        #: The links that are visible: since when, and with which weight.
        self._shown: dict[_Link, tuple[int, float]] = {}

    def apply(self, code: str, fields: list[str]) -> None:
        """Raise ValueError, with the mend, for an event that cannot be applied."""
        if code in ("TI", "TE"):  # What follows happens as a time starts, or once it has ended.
            if (time := _whole(fields, 0) + (code == "TE")) < self.time and self._weights:
                raise ValueError("time runs backwards. Sort the events")
            self.time = time
        elif (event := _EVENT.fullmatch(code)) is None:
            raise ValueError(f"bigmlcd does not read the event {code[:9]}. Save intervals instead")
        elif event[2] == "V":
            self._change_vertex(event[1], _whole(fields, 0), fields[1:])
        else:
            ends = [_whole(fields, 0), _whole(fields, 1)]
            first, second = ends if event[2] == "A" else sorted(ends)
            self._change_link(event[1], (event[2], first, second), fields[2:])

    def end(self, last_time: int) -> None:
        self.time = last_time + 1
        for link in [*self._shown]:
            self._change_link("D", link, [])

    def _change_vertex(self, action: str, vertex: int, rest: list[str]) -> None:
        if action == "A" and rest:
            self.labels[vertex] = rest[0]
        if action != "C":
            (self._hidden.add if action == "H" else self._hidden.discard)(vertex)
        for link in [*self._at_vertex.get(vertex, ())]:
            self._change_link("D" if action == "D" else "C", link, [])

    def _change_link(self, action: str, link: _Link, rest: list[str]) -> None:
        if action == "D":
            self._weights.pop(link, None)
        elif action == "A" or (action == "C" and link in self._weights):
            self._weights[link] = self._weight(rest, 1 if action == "A" else self._weights[link])
            for vertex in link[1:]:
                self._at_vertex.setdefault(vertex, set()).add(link)
        if action != "C":
            (self._hidden.add if action == "H" else self._hidden.discard)(link)
        if link in self._shown and (shown := self._shown.pop(link))[0] < self.time:
            self.rows[link[0]].append(
                f"{link[1]} {link[2]} {shown[1]} [{shown[0]}-{self.time - 1}]"
            )
        if link in self._weights and self._hidden.isdisjoint([link, *link[1:]]):
            self._shown[link] = self.time, self._weights[link]

    def _weight(self, rest: list[str], weight: float) -> float:
        with suppress(IndexError, ValueError):  # It may be left out, or a style may follow.
            weight = float(rest[0])
        if not isfinite(weight) or (weight < 0 and not self._signed):
            mend = SIGNED_MEND.rstrip(".") if isfinite(weight) else "Give a finite number"
            raise ValueError(f"the weight is {rest[0]}. {mend}")
        return weight


def as_intervals(heading: str, events: Span, options: ReadOptions) -> Text:
    """Return the text of the same network. `heading` is what follows `*Vertices`."""
    check_memory(events.text.name, _GROWTH * (events.stop - events.start), options.text)
    history, last_time = _History(options.signed), 1
    for where, (code, *fields) in _rows(events):
        try:
            history.apply(code.upper(), fields)
        except ValueError as error:
            raise InputError(f"{where}: {error}.") from None
        last_time = int(fields[0]) if code.upper() in ("TI", "TE") else last_time
    history.end(last_time)
    lines = [f"*Vertices {heading}", *(f'{i} "{label}"' for i, label in history.labels.items())]
    for kind, title in (("A", "*Arcs"), ("E", "*Edges")):
        lines += [title, *history.rows[kind]]
    content = "\n".join(lines).encode()
    return Text(events.text.name, content, len(content), (*events.text.notes, "time events"))


def _rows(events: Span) -> Iterator[tuple[str, list[str]]]:
    for span in events.cut(2**16, DIALECT):
        cells = span.cells(DIALECT)
        yield from ((span.where(line), cells.row(row)) for row, line in enumerate(cells.lines))


def _whole(fields: list[str], place: int) -> int:
    if place >= len(fields) or not re.fullmatch(r"[0-9]{1,9}", fields[place]):
        raise ValueError(f"field {place + 2} is no whole number. Mend the event")
    return int(fields[place])
