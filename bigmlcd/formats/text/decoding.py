"""Any text file as plain UTF-8: unpacked, decoded, and checked for overlong lines."""

import codecs
import io
import re
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import BinaryIO

from bigmlcd.engine import files
from bigmlcd.errors import InputError
from bigmlcd.formats.limits import scratch_folder
from bigmlcd.formats.options import TextOptions
from bigmlcd.formats.text.unpacking import count_lines, find_packing, first_block, unpacked
from bigmlcd.progress import log

MAX_LINE_BYTES = 2**24

_HELD_BYTES = 2**22
# What Windows-1252 text has not: unused bytes, UTF-8's accents, and other scripts' long runs.
_NOT_WESTERN = re.compile(
    rb"[\x81\x8d\x8f\x90\x9d]|[\xc2-\xc5][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}|[\x80-\xff]{4}"
)
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


@dataclass(frozen=True)
class Text:
    """UTF-8 that a task can seek in: the file itself, a copy in scratch, or a few bytes."""

    name: str
    content: str | bytes
    size: int
    #: What had to be undone, such as gzip or UTF-16.
    notes: tuple[str, ...] = ()
    owner: object = None

    def open(self) -> BinaryIO:
        content = self.content
        return io.BytesIO(content) if isinstance(content, bytes) else files.open_file(content)

    def read(self, start: int, stop: int) -> bytes:
        with self.open() as file:
            file.seek(start)
            return file.read(stop - start)

    def describe(self, format: str) -> str:
        return f"{format} ({', '.join(self.notes)})" if self.notes else format


class _UndecodableError(InputError):
    pass


def open_text(location: files.Location, options: TextOptions) -> Text:
    head = first_block(location)
    marked = _marked_encoding(head)
    encoding = marked or options.encoding or "utf-8"
    try:
        return _as_utf8(location, encoding, head, options)
    except _UndecodableError as error:
        if options.other_encoding and not marked:
            return _as_utf8(location, options.other_encoding, head, options)
        if marked or options.encoding or not _is_western(location, options):
            raise
        text = _as_utf8(location, "cp1252", head, options)
        log.warning("%s It was read as Windows-1252.", error)
        return text


def peek(location: files.Location, options: TextOptions) -> str:
    """Return the start of a file, roughly decoded, to tell its format by."""
    head = first_block(location)[: 2**16]
    encoding = _marked_encoding(head) or options.encoding or "utf-8"
    return head.decode(encoding, "replace").lstrip("\ufeff").replace("\r", "\n")


def _as_utf8(location: files.Location, encoding: str, head: bytes, options: TextOptions) -> Text:
    name, packing = str(location), find_packing(location)
    notes = (*filter(None, [packing]), *[encoding.upper()] * (encoding != "utf-8"))
    blocks = _decoded(name, unpacked(location, options), encoding)
    if b"\r" in head and b"\n" not in head:
        blocks, notes = (block.replace(b"\r", b"\n") for block in blocks), (*notes, "CR line ends")
    blocks = _checked(name, blocks)
    if not notes:
        return Text(name, files.absolute(location), sum(map(len, blocks)))
    held = bytearray()
    for block in blocks:
        held += block
        if len(held) > _HELD_BYTES:
            break
    else:
        return Text(name, bytes(held), len(held), notes)
    folder = files.TemporaryFolder(scratch_folder(options))
    with (copy := folder.path / "text").open("wb") as file:
        file.write(held)
        file.writelines(blocks)
    return Text(name, str(copy), copy.stat().st_size, notes, folder)


def _is_western(location: files.Location, options: TextOptions) -> bool:
    with closing(unpacked(location, options)) as blocks:
        return not any(_NOT_WESTERN.search(block) for block in blocks if not block.isascii())


def _marked_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of its delimiters and digits.
    even, odd = head[:4096:2].count(0), head[1:4096:2].count(0)
    if max(even, odd) > len(head[:4096]) // 16 + 10 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decoded(name: str, blocks: Iterable[bytes], encoding: str) -> Iterator[bytes]:
    decoder, line, is_ascii = codecs.getincrementaldecoder(encoding)(), 1, True
    try:
        for block in blocks:
            if encoding != "utf-8":
                block = decoder.decode(block).encode()
            elif not (is_ascii and block.isascii()):
                decoder.decode(block)
                is_ascii = False
            if (at := block.find(0)) >= 0:
                line += block.count(b"\n", 0, at)
                raise InputError(
                    f"{name}, line {line}: this is not text, nor a format that bigmlcd reads. "
                    "Save it as CSV or Parquet."
                )
            yield block
            line += count_lines(block)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError as error:
        before, after = error.object[: error.start], error.object[error.start :]
        line += before.decode(encoding, "replace").count("\n")
        near = before[-20:].rpartition(b"\n")[2] + after[:20].splitlines()[0]
        raise _UndecodableError(
            f"{name}, line {line}: {near.decode('cp1252', 'replace')!r} is not {encoding.upper()}. "
            "Name the encoding, as in --encoding cp1250, or save the file as UTF-8."
        ) from error
    except UnicodeError as error:
        raise InputError(f"{name} is not {encoding.upper()}. Check --encoding.") from error


def _checked(name: str, blocks: Iterable[bytes]) -> Iterator[bytes]:
    length = 0
    for block in blocks:
        first = block.find(b"\n")
        length += len(block) if first < 0 else first
        if length > MAX_LINE_BYTES:
            raise InputError(
                f"{name} has a line of more than {MAX_LINE_BYTES >> 20} MiB, which is the limit. "
                "Check that it is a table with one row a line."
            )
        if first >= 0:
            length = len(block) - block.rfind(b"\n") - 1
        yield block
