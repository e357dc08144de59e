import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from bigmlcd.engine.cluster import local_workers
from bigmlcd.engine.runtime import open_engine

# No deadline: the first example pays for compiling.
settings.register_profile(
    "quick",
    max_examples=40,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def data():
    """The folder of public data sets."""
    if not os.environ.get("BIGMLCD_DATA"):
        pytest.skip("BIGMLCD_DATA does not name the folder of public data")
    return Path(os.environ["BIGMLCD_DATA"]).resolve()


@pytest.fixture(scope="session")
def engine():
    with open_engine() as threads:
        yield threads


@pytest.fixture(scope="session")
def client(tmp_path_factory):
    """A client of three worker processes."""
    with local_workers(3, tmp_path_factory.mktemp("dask")) as three:
        yield three


@pytest.fixture
def caplog(caplog):
    # A running LocalCluster silences every handler of Dask's loggers, and this is one of them.
    caplog.handler.setLevel(0)
    return caplog
