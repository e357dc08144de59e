import os
import signal
import subprocess
from contextlib import suppress

import pytest


@pytest.fixture
def launch():
    """Start programs, each in a process group of its own that ends with the test."""
    started = []

    def start(*command, **options):
        options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL} | options
        started.append(subprocess.Popen([*map(str, command)], start_new_session=True, **options))
        return started[-1]

    yield start
    for process in started:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
