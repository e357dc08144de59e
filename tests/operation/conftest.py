import logging
import os
import signal
import subprocess
import uuid
from contextlib import suppress

import fsspec
import pytest

from bigmlcd.engine import files
from tests.operation.servers import s3_environment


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


@pytest.fixture(scope="session")
def s3_server():
    """The address of an S3 server in this process, whose listings have two entries a page."""
    from moto.server import ThreadedMotoServer

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MOTO_S3_DEFAULT_MAX_KEYS", "2")
        yield server.get_host_and_port()[1]
    server.stop()


@pytest.fixture(params=["memory", "s3"])
def bucket(request, monkeypatch):
    """The URL of an empty bucket."""
    url = f"{request.param}://b{uuid.uuid4().hex}"
    if request.param == "s3":
        environment = s3_environment(request.getfixturevalue("s3_server"))
        for name in os.environ.keys() - environment.keys():
            monkeypatch.delenv(name)
        for name, value in environment.items():
            monkeypatch.setenv(name, value)
        monkeypatch.setitem(
            fsspec.config.conf, "s3", {"endpoint_url": environment["AWS_ENDPOINT_URL"]}
        )
        fsspec.filesystem("s3").mkdir(url)
    yield url
    if request.param == "memory":
        files.remove(url)
