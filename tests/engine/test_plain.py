"""Checkpoints hold plain data: it comes back as it was, and nothing else comes back at all."""

import io
import json
import pickle
import struct
import tracemalloc
import zlib
from collections import Counter

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from bigmlcd.engine import checkpoints, plain
from bigmlcd.engine.spill import Spilled
from bigmlcd.engine.tasks import Each, Holding
from bigmlcd.store.format.manifest import Kind, NamesInfo


def written(value):
    plain.write(value, file := io.BytesIO())
    return file.getvalue()


def read(data):
    return plain.read(io.BytesIO(data), len(data))


def described(value):
    if isinstance(value, np.ndarray | np.generic):
        return type(value), value.dtype, value.shape, value.tobytes()
    if isinstance(value, dict):
        return type(value), [(described(k), described(v)) for k, v in value.items()]
    if isinstance(value, list | tuple):
        return type(value), [*map(described, value)]
    return type(value), repr(value)


ARRAYS = arrays.arrays(
    st.sampled_from(["?", "i1", "<i4", ">u8", "f4", "f8", "M8[s]", "U3", "i4,f4"]).map(np.dtype),
    arrays.array_shapes(min_dims=0, min_side=0, max_side=3),
)
LEAVES = st.one_of(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text() | st.binary(),
    ARRAYS,
    ARRAYS.map(np.transpose),
    ARRAYS.map(lambda array: array[::2] if array.ndim else array),
    st.sampled_from([np.float64(0.1), np.int32(7), Kind.INTER, NamesInfo("a", 2), range(1, 9, 2)]),
)


@given(
    st.recursive(
        LEAVES,
        lambda inner: st.one_of(
            st.lists(inner, max_size=3),
            st.tuples(inner, inner),
            st.builds(Holding, inner, inner, inner),
            st.dictionaries(st.integers() | st.tuples(st.text()), inner, max_size=3),
        ),
        max_leaves=6,
    )
)
def test_values_come_back_as_they_were(value):
    assert described(read(written(value))) == described(value)


def test_arrow_data_and_other_containers_come_back():
    names = pa.array(["a", None, "ü"], pa.large_string())
    table = pa.table({"node": names.dictionary_encode(), "n": [1, 2, 3]})
    values = [names[1:], names[:0], table, table[:0], table["n"], {1, 2}, Counter(a=2), slice(3)]
    back = read(written(values))
    assert back == values
    assert [*map(type, back)] == [*map(type, values)]


@pytest.mark.parametrize("value", [print, np.array([None]), Spilled("file", ()), io.BytesIO()])
def test_other_values_are_not_written(value):
    with pytest.raises(plain.NotPlainError):
        written([1, value])


@pytest.mark.parametrize(
    "outline",
    [
        ["object", "builtins:print", ["hello"]],
        ["object", "bigmlcd.__main__:main", []],
        ["object", "bigmlcd.engine.spill:Path", ["file"]],
        ["object", "bigmlcd.engine.spill:load", ["file"]],
        ["object", "bigmlcd.engine.spill:Spilled", ["file", None, None]],
        ["object", "bigmlcd.engine.tasks:Holding", [1]],
        ["ndarray", "|O", [0], "C", 0],
        ["pickle", 0],
    ],
)
def test_other_values_are_not_read(outline):
    text = json.dumps([outline, [0]]).encode()
    with pytest.raises(ValueError, match=r"not plain|not a class|holds"):
        read(struct.pack("<QQI", len(text), 0, zlib.crc32(text)) + text)


def test_any_damage_is_found():
    data = written({"labels": np.arange(3), "empty": np.arange(0), "name": b"x"})
    for at in range(len(data)):
        for damaged in (data[:at], data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]):
            with pytest.raises(ValueError, match=r"."):
                read(damaged)


def report(number):
    return {"changes": np.full(2**18, number)}


def test_reports_wait_on_disk_and_are_replayed_one_at_a_time(engine, tmp_path):
    def drive(resume):
        with checkpoints.checkpointing(engine, str(tmp_path / "c"), {}, resume, 1e9):
            for number in range(40):
                (changes,) = engine.collect(report, Each([-1 if resume else number]))[0].values()
                assert changes[0] == changes[-1] == number
                changes[:] = 0
            if not resume:
                engine.journal._write()

    for resume in (False, True):
        tracemalloc.start()
        drive(resume)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 30e6  # Of 84 MB.


def test_unrecorded_steps_run_again_and_are_not_saved(engine, tmp_path):
    def drive(resume, factor):
        with checkpoints.checkpointing(engine, str(tmp_path / "c"), {}, resume, 0):
            with checkpoints.unrecorded(engine):
                arcs = engine.map(report, Each([factor]))
            return [engine.collect(lambda x: int(x["changes"][0]), arcs)[0] for _ in range(3)]

    assert drive(False, 1) == [1, 1, 1]
    assert not list(tmp_path.glob("c/held-*"))
    assert drive(True, 2) == [1, 1, 2]
    with checkpoints.unrecorded(engine):
        assert engine.collect(int, n=1) == [0]


def test_a_checkpoint_of_pickles_is_set_aside_unread(engine, tmp_path, monkeypatch, caplog):
    (folder := tmp_path / "out.checkpoint").mkdir()
    state = {"identity": {}, "logs": ["steps-01234567"], "saved": {}}
    (folder / "checkpoint.json").write_text(json.dumps(state))
    data = pickle.dumps([pickle.dumps((("int", 1), [5]))])
    (folder / "steps-01234567").write_bytes(zlib.crc32(data).to_bytes(4) + data)
    monkeypatch.delattr(pickle, "loads")
    with checkpoints.checkpointing(engine, str(folder), {}, True, None):
        assert engine.collect(int, n=1) == [0]
    (aside,) = tmp_path.iterdir()
    assert f"set aside as {aside}" in caplog.text
    assert len(list(aside.iterdir())) == 2


def test_a_checkpoint_names_nothing_outside_its_folder(engine, tmp_path):
    state = {"format_version": 2, "identity": {}, "logs": {}, "saved": {"0-kept": "../thesis"}}
    (tmp_path / "checkpoint.json").write_text(json.dumps(state))
    with (
        pytest.raises(checkpoints.StaleCheckpointError, match="is damaged"),
        checkpoints.checkpointing(engine, str(tmp_path), {}, True, None),
    ):
        pass


def test_a_run_goes_on_without_checkpoints_if_a_value_is_not_plain(engine, tmp_path, caplog):
    with checkpoints.checkpointing(engine, str(tmp_path / "c"), {}, False, 0):
        kept = engine.map(object, n=1)
        assert engine.collect(bool, kept) == engine.collect(bool, kept) == [True]
    assert "No checkpoints: builtins.object is not plain data" in caplog.text
