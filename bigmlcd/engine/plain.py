"""Write and read values as plain data: a JSON outline, then the bytes of the arrays.

Unlike a pickle, a record cannot name code to run. It holds numbers, text, NumPy and Arrow data and
the usual containers. It may also name one of bigmlcd's named tuples, frozen dataclasses or
enumerations, whose fields are then filled in without a call to its constructor.
"""

import dataclasses
import importlib
import json
import re
import struct
import zlib
from collections import Counter
from enum import Enum
from typing import IO, Any

import numpy as np
import pyarrow as pa
from numpy.lib.format import descr_to_dtype, dtype_to_descr

# The sizes of a record's outline and of its arrays, and the checksum of both.
_HEADER = struct.Struct("<QQI")
_LITERALS = (type(None), bool, int, float, str)
_COLLECTIONS = {kind.__name__: kind for kind in (list, tuple, set, frozenset)}
_MAPPINGS = {kind.__name__: kind for kind in (dict, Counter)}
_CLASS_NAME = re.compile(r"(bigmlcd(?:\.[a-z]\w*)+):(\w+)")


class NotPlainError(TypeError):
    """A value that is more than plain data, such as a function."""


def write(value: Any, file: IO[bytes]) -> None:
    """Append one record. Nothing is written if the value is not plain."""
    buffers: list[Any] = []
    outline = _outline(value, buffers)
    sizes = [len(buffer) for buffer in buffers]
    text = json.dumps([outline, sizes], separators=(",", ":")).encode()
    file.write(_HEADER.pack(len(text), sum(sizes), _checksum(text, buffers)) + text)
    for buffer in buffers:
        file.write(memoryview(buffer))


def read(file: IO[bytes], file_size: int) -> Any:
    """Read the next record, with writable arrays. Raise ValueError if it is damaged."""
    try:
        text_size, data_size, checksum = _HEADER.unpack(file.read(_HEADER.size))
        if file.tell() + text_size + data_size > file_size:
            raise ValueError("a record is cut short")
        outline, sizes = json.loads(text := file.read(text_size))
        if sum(sizes) != data_size or min(sizes, default=0) < 0:
            raise ValueError("a record's sizes disagree")
        buffers = [_read_buffer(file, size) for size in sizes]
        if _checksum(text, buffers) != checksum:
            raise ValueError("a record fails its checksum")
        return _build(outline, buffers)
    except (
        struct.error, pa.ArrowException, TypeError, LookupError, ImportError, RecursionError
    ) as error:  # fmt: skip
        raise ValueError(f"a record cannot be read: {error}") from error


def _checksum(text: bytes, buffers: list[Any]) -> int:
    checksum = zlib.crc32(text)
    for buffer in buffers:
        if len(buffer):  # zlib starts over at a buffer without an address.
            checksum = zlib.crc32(buffer, checksum)
    return checksum


def _read_buffer(file: Any, size: int) -> Any:
    buffer = np.empty(size, np.uint8)
    if size and file.readinto(buffer.data) != size:
        raise ValueError("a record is cut short")
    return buffer


def _outline(value: Any, buffers: list[Any]) -> Any:
    """Return a literal, or `[kind, ...]`, in which bytes are given by their place in `buffers`."""

    def place(buffer: Any) -> int:
        buffers.append(buffer)
        return len(buffers) - 1

    def each(values: Any) -> list[Any]:
        return [x if type(x) in _LITERALS else _outline(x, buffers) for x in values]

    kind = type(value)
    if kind in _LITERALS:
        return value
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        array = np.asarray(value)
        order = "F" if array.flags.f_contiguous and not array.flags.c_contiguous else "C"
        data = np.ascontiguousarray(array.T if order == "F" else array).reshape(-1).view(np.uint8)
        name = "ndarray" if isinstance(value, np.ndarray) else "scalar"
        return [name, _outline(dtype_to_descr(array.dtype), []), array.shape, order, place(data)]
    if kind in _COLLECTIONS.values():
        return [kind.__name__, each(value)]
    if kind in _MAPPINGS.values():
        return [kind.__name__, each(value), each(value.values())]
    if kind is bytes:
        return ["bytes", place(value)]
    if kind in (range, slice):
        return [kind.__name__, each((value.start, value.stop, value.step))]
    if isinstance(value, pa.Table):
        return ["table", place(_arrow_bytes(value))]
    if isinstance(value, pa.Array | pa.ChunkedArray):
        name = "array" if isinstance(value, pa.Array) else "column"
        return [name, place(_arrow_bytes(pa.table({"values": value})))]
    name = f"{kind.__module__}:{kind.__qualname__}"
    if _CLASS_NAME.fullmatch(name) and (fields := _fields_of(kind)) is not None:
        return ["object", name, each(getattr(value, field) for field in fields)]
    raise NotPlainError(f"{kind.__module__}.{kind.__qualname__} is not plain data")


def _build(outline: Any, buffers: list[Any]) -> Any:
    def each(outlines: list[Any]) -> list[Any]:
        return [_build(x, buffers) for x in outlines]

    match outline:
        case None | bool() | int() | float() | str():
            return outline
        case ["ndarray" | "scalar" as kind, description, shape, order, index]:
            if (dtype := descr_to_dtype(_build(description, []))).hasobject:
                raise ValueError("an array holds objects")
            array = buffers[index].view(dtype).reshape(shape, order=order)
            return array if kind == "ndarray" else array[()]
        case [kind, values] if kind in _COLLECTIONS:
            return _COLLECTIONS[kind](each(values))
        case [kind, keys, values] if kind in _MAPPINGS:
            return _MAPPINGS[kind](dict(zip(each(keys), each(values), strict=True)))
        case ["bytes", index]:
            return buffers[index].tobytes()
        case ["range" | "slice" as kind, bounds]:
            return (range if kind == "range" else slice)(*each(bounds))
        case ["table" | "column" | "array" as kind, index]:
            table = pa.ipc.open_stream(pa.py_buffer(buffers[index])).read_all()
            table.validate(full=True)
            if kind == "table":
                return table
            return table[0] if kind == "column" else table[0].combine_chunks()
        case ["object", name, values]:
            return _build_object(name, each(values))
    raise ValueError("a record holds an unknown kind of value")


def _fields_of(kind: Any) -> list[str] | None:
    """Return the fields that make up a class's values, or None if it is more than those."""
    if issubclass(kind, tuple):
        return list(kind._fields) if hasattr(kind, "_fields") else None
    if issubclass(kind, Enum):
        return ["value"]
    is_frozen = dataclasses.is_dataclass(kind) and vars(kind)["__dataclass_params__"].frozen
    # The engine's own classes stand for tasks and scratch files, which do hold pickles.
    if is_frozen and not kind.__module__.startswith("bigmlcd.engine."):
        return [field.name for field in dataclasses.fields(kind)]
    return None


def _build_object(name: str, values: list[Any]) -> Any:
    if not (match := _CLASS_NAME.fullmatch(name)):
        raise ValueError(f"{name} is not a class of bigmlcd")
    kind: Any = vars(importlib.import_module(match[1]))[match[2]]
    fields = _fields_of(kind) if isinstance(kind, type) and kind.__module__ == match[1] else None
    if fields is None or len(fields) != len(values):
        raise ValueError(f"{name} is not plain data")
    if issubclass(kind, tuple):
        return tuple.__new__(kind, values)
    if issubclass(kind, Enum):
        return kind(*values)
    built = object.__new__(kind)
    for field, value in zip(fields, values, strict=True):
        object.__setattr__(built, field, value)
    return built


def _arrow_bytes(table: pa.Table) -> pa.Buffer:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return sink.getvalue()
