"""Arrow arrays to and from NumPy. Arrow's own conversions import pandas, which is slow."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bigmlcd.kernels.arrays import Array, Flags, Ints, Longs, offsets

INTEGER, TEXT = pa.int64(), pa.large_string()


def to_numpy(values: pa.Array, dtype: Any) -> Array:
    """Copy numbers without nulls to a writable array."""
    if not len(values):
        return np.empty(0, dtype)
    values = values.cast(pa.from_numpy_dtype(dtype), safe=False)
    return np.frombuffer(values.buffers()[1], dtype)[values.offset :][: len(values)].copy()


def from_numpy(values: Array) -> pa.Array:
    """Wrap numbers without a copy."""
    buffer = pa.py_buffer(np.ascontiguousarray(values))
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [None, buffer])


def to_flags(values: pa.Array) -> Flags:
    """Null is false."""
    return to_numpy(pc.and_kleene(values, pc.is_valid(values)), np.int8).view(bool)


def from_flags(flags: Flags) -> pa.Array:
    return from_numpy(flags.view(np.int8)).cast(pa.bool_())


def from_strings(texts: Sequence[str]) -> pa.Array:
    encoded = [text.encode() for text in texts]
    ends = offsets(np.array([len(text) for text in encoded], np.int64))
    return text_array(ends, b"".join(encoded))


def texts_or_nulls(texts: Sequence[str | None]) -> pa.Array:
    is_text = from_flags(np.array([text is not None for text in texts], bool))
    return pc.if_else(is_text, from_strings([text or "" for text in texts]), pa.nulls(1, TEXT)[0])


def text_scalar(text: str) -> pa.Scalar:
    return from_strings([text])[0]


def concatenate(*parts: str | pa.Array) -> pa.Array:
    """Join columns and constants, row by row, as text."""
    texts = [text_scalar(part) if isinstance(part, str) else part.cast(TEXT) for part in parts]
    return pc.binary_join_element_wise(*texts, text_scalar(""))


def text_array(ends: Longs, utf8: Any) -> pa.Array:
    return pa.Array.from_buffers(
        TEXT, len(ends) - 1, [None, pa.py_buffer(ends), pa.py_buffer(utf8)]
    )


def places_or_missing(places: pa.Array) -> Ints:
    missing = from_numpy(np.array([-1], np.int32))[0]
    return to_numpy(pc.coalesce(places, missing) if places.null_count else places, np.int32)
