"""Stretches of a text, cut at line ends so that each task can split one."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

from bigmlcd.errors import InputError
from bigmlcd.formats.text.cells import Dialect, TextCells, split
from bigmlcd.formats.text.decoding import MAX_LINE_BYTES, Text
from bigmlcd.formats.text.unpacking import BLOCK_BYTES, count_lines

_MOST_BYTES_IN_A_ROW = 32
_MOST_SECTIONS = 10_000


@dataclass(frozen=True)
class Span:
    text: Text
    start: int
    stop: int
    first_line: int = 1
    #: Known once the span is cut.
    n_lines: int = 0

    def cells(self, dialect: Dialect) -> TextCells:
        cells = split(self.text.read(self.start, self.stop), dialect)
        if cells.stop < self.stop - self.start:
            raise self._open_quote(cells.stop_line)
        return cells

    def where(self, line: int) -> str:
        return f"{self.text.name}, line {self.first_line + line}"

    def head(self, size: int) -> bytes:
        """Return whole lines from the start: at least `size` bytes, if there are as many."""
        with self.text.open() as file:
            file.seek(min(self.start + size, self.stop))
            file.readline()
            stop = min(file.tell(), self.stop)
            file.seek(self.start)
            return file.read(stop - self.start)

    def after(self, n_bytes: int, n_lines: int) -> "Span":
        return replace(self, start=self.start + n_bytes, first_line=self.first_line + n_lines)

    def cut(self, piece_rows: int, dialect: Dialect | None) -> Iterator["Span"]:
        """Yield spans of about `piece_rows` lines, or fewer long ones.

        With a dialect, no span ends inside quotes.
        """
        head, rest = self.head(2**16), self
        usual = piece_rows * min(len(head) // (count_lines(head) + 1) + 1, _MOST_BYTES_IN_A_ROW)
        size = usual
        while data := rest.head(size):
            is_last = rest.start + len(data) == rest.stop
            if dialect and not is_last and b'"' in data and data.count(b'"') % 2:
                data = data[: split(data, dialect).stop]
            if data:
                n_lines = count_lines(data)
                yield replace(rest, stop=rest.start + len(data), n_lines=n_lines + is_last)
                rest, size = rest.after(len(data), n_lines), usual
            elif (size := 2 * size) > 2 * MAX_LINE_BYTES:
                raise rest._open_quote(0)

    def sections(self, mark: bytes, title: bytes) -> list[tuple[str, "Span"]]:
        """Split at lines that are `mark` and a `title`. What comes before them has the title ""."""
        heading = re.compile(
            rb"(?im)^(?:\xef\xbb\xbf)?[ \t]*%s[ \t]*(%s)(?:\r\n?|\n|\Z)" % (re.escape(mark), title)
        )
        found, rest = [("", self)], self
        while data := rest.head(BLOCK_BYTES):
            at = line = 0
            for match in heading.finditer(data) if mark in data else ():
                at, line = match.end(), line + data.count(b"\n", at, match.end())
                name, last = found[-1]
                found[-1] = name, replace(last, stop=rest.start + match.start())
                found.append((match[1].decode().strip(), rest.after(at, line)))
                if len(found) > _MOST_SECTIONS:
                    raise InputError(f"{self.text.name} has over {_MOST_SECTIONS:,} sections.")
            rest = rest.after(len(data), count_lines(data))
        return found

    def _open_quote(self, line: int) -> InputError:
        return InputError(f"{self.where(line)}: a quote is not closed. Close it, or remove it.")


def whole(text: Text) -> Span:
    return Span(text, 0, text.size)
