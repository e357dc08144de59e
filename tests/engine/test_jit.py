import os
import subprocess
import sys

CALLER = """
from bigmlcd.kernels.jit import kernel
from callee import value

@kernel
def doubled():
    return 2 * value()

print(doubled(), len(doubled.stats.cache_hits))
"""


def test_the_cache_serves_later_runs_and_notices_an_edited_callee(tmp_path):
    def run(number):
        callee = f"from bigmlcd.kernels.jit import inline\n@inline\ndef value(): return {number}\n"
        (tmp_path / "callee.py").write_text(callee)
        env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-B", "caller.py"]
        return subprocess.check_output(command, cwd=tmp_path, env=env, text=True).split()

    (tmp_path / "caller.py").write_text(CALLER)
    assert [run(1), run(1), run(4)] == [["2", "0"], ["2", "1"], ["8", "0"]]
