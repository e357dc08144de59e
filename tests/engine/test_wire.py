import numpy as np
import pyarrow as pa
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from bigmlcd.engine import wire
from bigmlcd.kernels.arrays import Csr

TYPES = st.sampled_from(["?", "i1", "u2", "i4", "i8", "f4", "f8", "c16", "M8[s]", "S3"])


@given(arrays.arrays(TYPES, arrays.array_shapes(min_side=0, max_side=9)))
def test_arrays_of_any_type_and_layout_arrive_as_they_were(array):
    for sent in (array, array.T, array[::2]):
        arrived = wire.unpack(wire.pack(sent))
        assert (arrived.dtype, arrived.shape) == (sent.dtype, sent.shape)
        assert arrived.tobytes() == sent.tobytes()
        assert arrived.flags.writeable


def test_labels_shrink_and_travel_in_pieces_inside_other_values(monkeypatch):
    monkeypatch.setattr(wire, "_PIECE_BYTES", 2**16)
    labels = np.random.default_rng(0).integers(0, 200, 100_001).astype(np.int32)
    table = pa.table({"name": ["a", None]})
    packed = wire.pack_if_large({"rows": Csr(labels, labels, labels[:0]), "table": table})
    assert sum(len(piece) for _, pieces in packed.arrays for piece in pieces) < labels.nbytes / 3
    arrived = wire.unpack(packed)
    np.testing.assert_array_equal(arrived["rows"].indices, labels)
    assert arrived["rows"].indices is arrived["rows"].indptr
    assert arrived["table"] == table
