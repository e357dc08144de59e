import datetime
import uuid
from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pytest

import bigmlcd
from bigmlcd import InputError

DAYS = [datetime.date(2024, 2, 1), datetime.date(2024, 1, 1)]
TINY = pa.array([2, 1], pa.int8())
# Each column's values descend. With it is the name of the first layer that it gives.
NAMED = [
    (pa.array([2**64 - 1, 1], pa.uint64()), "1"),
    (pa.array(np.array([2, 1.5], np.float16)), "1.5"),
    (pa.array(DAYS, pa.date64()), "2024-01-01"),
    (pa.array([7200, 3600], pa.time32("s")), "01:00:00"),
    (pa.array([10 * 86_400, 2 * 86_400 + 60], pa.duration("s")), "2 days 00:01:00"),
    (pa.array([2, 1], pa.decimal32(5, 0)), "1"),
    (pa.array([b"\xff\0", b"\0\1"], pa.binary(2)), "ff00"),
    (pa.array([b"a2", b"a1"], pa.binary_view()), "a1"),
    (pa.RunEndEncodedArray.from_arrays([1, 2], ["a2", "a1"]), "a1"),
    (pa.array([uuid.UUID(int=i).bytes for i in (1, 2)], pa.uuid()), str(uuid.UUID(int=1))),
    (pa.array(pd.PeriodIndex(DAYS, freq="M").array), "2024-01"),
    (pa.array(pd.IntervalIndex.from_breaks([5, 10, 15])[::-1].array), "(5, 10]"),
]
UNNAMED = [
    pa.nulls(2),
    pa.array([b"\xff", b"b"]),
    pa.array([(1, 2, 3), (0, 1, 1)], pa.month_day_nano_interval()),
    pa.array([[1], [2]], pa.list_view(pa.int8())),
    pa.array([{"a": 1}, {"a": 2}]),
    pa.array([[("a", 1)], []], pa.map_(pa.string(), pa.int8())),
    pa.UnionArray.from_sparse(pa.array([0, 1], pa.int8()), [TINY, pa.array(["a", "b"])]),
    pa.FixedShapeTensorArray.from_numpy_ndarray(np.ones((2, 2))),
]


def table(**columns):
    return pa.table({"source": ["x", "y"], "target": ["y", "z"]} | columns)


@pytest.mark.parametrize(("column", "first"), NAMED, ids=[str(x.type) for x, _ in NAMED])
def test_a_type_names_layers_and_nodes(tmp_path, column, first):
    pyarrow.feather.write_feather(table(layer=column, source=column), path := tmp_path / "e.arrow")
    network = bigmlcd.read(path)
    assert (str(network.layers[0]), network.n_nodes) == (first, 4)
    with suppress(InputError):  # As weights, it is read or refused.
        assert bigmlcd.read(table(weight=column)).n_edges == 2


@pytest.mark.parametrize("column", UNNAMED, ids=lambda column: str(column.type))
@pytest.mark.parametrize("role", ["source", "layer", "weight"])
def test_another_type_is_refused_by_row(column, role):
    with pytest.raises(InputError, match=f"row 0.*the {role}"):
        bigmlcd.read(table(**{role: column}))


def test_binned_layers_are_named_by_their_intervals(tmp_path):
    frame = pd.DataFrame({"source": [1, 2], "target": [2, 3], "layer": pd.cut([15, 2], [0, 5, 20])})
    assert bigmlcd.read(frame).layers == ["(0, 5]", "(5, 20]"]
    frame.to_feather(path := tmp_path / "e.feather")
    with suppress(InputError):  # pandas itself may fail to read this back.
        assert bigmlcd.read(path).layers == ["(0, 5]", "(5, 20]"]
