"""Columns of numbers, as they wait between steps and as they reach the user."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from bigmlcd.kernels.arrays import Array, Flags, Floats
from bigmlcd.store.arrow import TEXT, from_numpy


def compact(values: Array) -> Array:
    """Return whole numbers from 0 up in the smallest type that holds them; others as they are."""
    if not len(values) or not 0 <= values.min() <= (largest := values.max()) < 2**32:
        return values
    small = values.astype(np.min_scalar_type(int(largest)))
    return small if values.dtype.kind != "f" or np.array_equal(small, values) else values


def starts_a_run(values: Array) -> Flags:
    """Mark each value that differs from the one before it."""
    return np.concatenate([np.ones(min(len(values), 1), bool), values[1:] != values[:-1]])


def ratio(above: Array, below: Array | int) -> Floats:
    """Divide, with NaN where `below` is not positive."""
    return np.asarray(np.divide(above, below, np.full(above.shape, np.nan), where=below > 0))


def as_table(columns: Mapping[str, Array | pa.Array]) -> pa.Table:
    """Make a table of 64-bit numbers and plain strings, in which NaN is a missing value."""
    return pa.Table.from_arrays([_as_column(values) for values in columns.values()], [*columns])


def _as_column(values: Array | pa.Array) -> pa.Array:
    if not isinstance(values, np.ndarray):
        return values.cast(pa.string()) if values.type == TEXT else values
    if values.dtype.kind != "f":
        return from_numpy(values.astype(np.int64))
    is_valid = np.packbits(~np.isnan(values), bitorder="little")
    buffers = [pa.py_buffer(is_valid), pa.py_buffer(np.ascontiguousarray(values, np.float64))]
    return pa.Array.from_buffers(pa.float64(), len(values), buffers)
