import os
import pickle
import subprocess
import sys

import numpy as np
import pytest

from bigmlcd.kernels.jit import inline, kernel, lean

CALLER = """
from bigmlcd.kernels.jit import kernel
from callee import value

@kernel
def doubled():
    return 2 * value()

print(doubled(), len(doubled.stats.cache_hits))
"""


def run(folder, number=1):
    """Return the program's result, and how often it found its kernel in the cache."""
    callee = f"from bigmlcd.kernels.jit import inline\n@inline\ndef value(): return {number}\n"
    (folder / "callee.py").write_text(callee)
    (folder / "caller.py").write_text(CALLER)
    env = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    command = [sys.executable, "-B", "caller.py"]
    return subprocess.check_output(command, cwd=folder, env=env, text=True).strip()


def test_the_cache_serves_later_runs_and_notices_an_edited_callee(tmp_path):
    assert [run(tmp_path), run(tmp_path), run(tmp_path, 4)] == ["2 0", "2 1", "8 0"]


def test_a_damaged_cache_file_is_a_miss_and_is_mended(tmp_path):
    run(tmp_path)
    (file,) = tmp_path.glob("cache/**/*.nbc")
    flipped = bytearray(file.read_bytes())
    flipped[len(flipped) // 2] ^= 1
    for damaged in (b"", flipped):
        file.write_bytes(damaged)
        assert run(tmp_path) == "2 0"
    assert run(tmp_path) == "2 1"


@inline
def shifted(x, by=1):
    return x + by


@lean
def checked(x):
    if x < 0:
        raise ValueError("negative")
    return x


@kernel
def spread(x):
    return np.array([shifted(checked(x)), shifted(x, 2), shifted(x, by=3)])


def test_kernels_call_kernels_raise_and_pickle():
    assert spread(1).tolist() == [2, 3, 4]
    assert shifted(1.5) == 2.5
    with pytest.raises(ValueError, match="negative"):
        spread(-1)
    assert pickle.loads(pickle.dumps(spread)) is spread


@lean
def extremes(a, b):
    return min(a, b), max(a, b)


@pytest.mark.parametrize(
    "pair",
    [(1, 2), (2.5, -1), (np.int32(-3), 7), (1.5, np.nan), (np.nan, 1.5), (np.uint64(3), 2.0)],
)
def test_min_and_max_are_those_of_python(pair):
    np.testing.assert_equal(extremes(*pair), (min(*pair), max(*pair)))
