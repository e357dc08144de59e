"""Separate scheduler and worker programs, with TLS, no shared folder, and everything on S3."""

import sys

import pytest
from distributed import Client, Security

import bigmlcd
from tests.operation.servers import s3_environment, tls_environment
from tests.operation.waiting import free_port, is_listening, wait_until
from tests.support import planted, run_cli

DASK = sys.executable, "-m", "dask"
QUIET = "--no-dashboard", "--dashboard-address", "127.0.0.1:0"


def test_a_job_on_a_tls_cluster_with_s3(launch, tmp_path):
    s3fs = pytest.importorskip("s3fs")
    s3_port, port, security = free_port(), free_port(), Security.temporary()
    env = s3_environment(s3_port) | tls_environment(security, tmp_path)
    address = f"tls://127.0.0.1:{port}"

    def folder(name):
        (tmp_path / name).mkdir()
        return tmp_path / name

    def start_worker(name, **changes):
        own = folder(name)
        options = "--host", "127.0.0.1", "--protocol", "tls", "--nthreads", 1, "--no-nanny", *QUIET
        return launch(
            *DASK, "worker", address, *options, "--local-directory", own, cwd=own, env=env | changes
        )

    launch(sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", s3_port, env=env)
    options = "--host", "127.0.0.1", "--port", port, "--protocol", "tls", *QUIET
    launch(*DASK, "scheduler", *options, cwd=folder("scheduler"), env=env)
    start_worker("one"), start_worker("two")
    wait_until(lambda: is_listening(s3_port))
    s3 = s3fs.S3FileSystem(
        key="dummy", secret="dummy", endpoint_url=env["AWS_ENDPOINT_URL"], use_listings_cache=False
    )
    s3.mkdir("nets")
    edges = planted(200, 2, degree=12)[0]
    s3.pipe("nets/edges.parquet", edges.to_parquet())
    driver, on_cluster = folder("driver"), ["--scheduler", address]
    detect = ["detect", "s3://nets/net.zarr", "-o", "s3://nets/out", *on_cluster]

    with Client(address, security=security, set_as_default=False, timeout=60) as client:
        client.wait_for_workers(2)
        arguments = "s3://nets/edges.parquet", "-o", "s3://nets/net.zarr", "--shard-size", 2500
        run = run_cli("import", *arguments, *on_cluster, cwd=driver, env=env)
        assert run.returncode == 0, run.stderr

        doomed = launch(
            sys.executable, "-m", "bigmlcd", *detect, "--checkpoint-every", 0, cwd=driver, env=env
        )
        wait_until(
            lambda: s3.exists("nets/out.checkpoint/checkpoint.json") or doomed.poll() is not None
        )
        doomed.kill()
        run = run_cli(*detect, "--resume", cwd=driver, env=env)
        assert "Resuming from step" in run.stderr
        s3.get("nets/out", str(tmp_path / "out"), recursive=True)
        expected = bigmlcd.detect(edges, shard_size=2500).to_arrow()
        assert bigmlcd.load_result(tmp_path / "out").to_arrow() == expected
        assert not s3.exists("nets/out.checkpoint")
        assert not list(driver.iterdir())

        # A worker whose S3 is another, empty, server.
        other_port, known = free_port(), set(client.nthreads())
        launch(sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", other_port, env=env)
        start_worker("blind", **s3_environment(other_port))
        client.wait_for_workers(3)
        wait_until(lambda: is_listening(other_port))
        (blind,) = set(client.nthreads()) - known
        run = run_cli(*detect, "--overwrite", cwd=driver, env=env)
        assert (run.returncode, f"Worker {blind} cannot see s3://nets/net.zarr" in run.stderr) == (
            2,
            True,
        )

        client.run(exec, "import bigmlcd; bigmlcd.__version__ = '0.0.1'", {}, workers=[blind])
        run = run_cli(*detect, "--overwrite", cwd=driver, env=env)
        assert f"Worker {blind} has bigmlcd version 0.0.1" in run.stderr
