"""Clusters that start empty, lack bigmlcd or files, or lose a part: each works or says why not."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from dask import config as dask_config
from distributed import Client, LocalCluster

import bigmlcd
from bigmlcd import InputError
from bigmlcd.engine import files, machine
from bigmlcd.engine.runtime import open_engine
from bigmlcd.engine.tasks import Each
from tests.operation.waiting import free_port, is_listening, wait_until
from tests.support import planted, run_cli

QUIET = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"


def fail(error):
    raise error


def die_once(value, mark):
    if value == 1 and not Path(mark).exists():
        Path(mark).touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return 10 * value


def test_steps_that_only_report_pass_by_the_scheduler_until_they_need_it(tmp_path):
    with open_engine(workers=2) as engine:
        scheduler, parts = engine.client.cluster.scheduler, engine.hold([0, 1, 2, 3, 4])
        n_tasks = scheduler.n_tasks
        assert engine.collect(divmod, parts, Each([1, 1, 2, 2, 3])) == [
            (0, 0), (1, 0), (1, 0), (1, 1), (1, 1)
        ]  # fmt: skip
        with pytest.raises(ConnectionResetError, match="its own"):
            engine.collect(fail, ConnectionResetError("its own"), n=2)
        assert scheduler.n_tasks == n_tasks
        assert engine.collect(abs, engine.pick(parts, [1, 0, 3])) == [1, 0, 3]
        assert engine.collect(die_once, parts, tmp_path / "died") == [0, 10, 20, 30, 40]
        engine.client.wait_for_workers(2)
        assert len(set(engine.collect(os.getpid, n=2))) == 2


def test_a_local_worker_returns_however_long_it_takes_to_start():
    impatient = {"distributed.deploy.lost-worker-timeout": "10ms"}
    with dask_config.set(impatient), open_engine(workers=1) as engine:
        (first,) = engine.collect(os.getpid, n=1)
        os.kill(first, signal.SIGKILL)
        assert engine.collect(os.getpid, n=1) != [first]


def test_a_job_ends_when_no_local_worker_can_start_again():
    def lose_the_worker():
        with open_engine(workers=1) as engine:
            (nanny,) = engine.client.cluster.workers.values()
            nanny.process.worker_kwargs["unknown_to_a_worker"] = 1
            os.kill(nanny.pid, signal.SIGKILL)
            engine.collect(os.getpid, n=1)

    with pytest.raises(bigmlcd.BigmlcdError, match=r"could not be started again.*--resume"):
        lose_the_worker()


def test_a_cluster_that_adapts_from_no_workers_starts():
    with (
        LocalCluster(
            n_workers=0,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        cluster.adapt(minimum=0, maximum=1, interval="50ms")
        with open_engine(client=client) as engine:
            assert engine.collect(abs, Each([-1, -2])) == [1, 2]
            with pytest.raises(KeyError, match="its own"):
                engine.collect(fail, KeyError("its own"), n=1)


@pytest.fixture
def dask(launch, tmp_path):
    """Start a scheduler or a worker, in a folder that may hold a `bigmlcd` which fails."""
    port = free_port()

    def start(role, failure=None):
        (folder := tmp_path / f"{role}-{time.monotonic_ns()}").mkdir()
        if failure:
            (folder / "bigmlcd.py").write_text(f"raise {failure!r}")
        options = [start.address, "--nthreads", 1, "--no-nanny"]
        options = options if role == "worker" else ["--port", port]
        process = launch(sys.executable, "-m", "dask", role, *options, *QUIET, cwd=folder)
        wait_until(lambda: is_listening(port))
        return process

    start.address = f"tcp://127.0.0.1:{port}"
    planted()[0].to_csv(tmp_path / "edges.csv", index=False)
    return start


def test_a_job_goes_on_after_every_worker_was_lost(dask):
    _, first = dask("scheduler"), dask("worker")
    with Client(dask.address, set_as_default=False) as client, open_engine(client=client) as engine:
        parts = engine.hold([-1, -2])
        first.kill()
        wait_until(lambda: not client.nthreads())
        dask("worker")
        assert engine.collect(abs, parts) == [1, 2]


def test_a_scheduler_without_bigmlcd(dask, tmp_path):
    dask("scheduler", ModuleNotFoundError("No module named 'bigmlcd'"))
    run = run_cli("info", tmp_path / "edges.csv", "--scheduler", dask.address)
    assert (run.returncode, run.stderr.count("\n")) == (2, 1)
    assert "The scheduler cannot import bigmlcd (ModuleNotFoundError: No module" in run.stderr


def test_workers_that_lack_something_are_named_however_late_they_join(dask, tmp_path):
    dask("scheduler"), dask("worker")
    with Client(dask.address, set_as_default=False) as client:
        with open_engine(client=client) as engine:
            # This path stands in for a disk that only the driver and one worker have.
            (first,) = client.nthreads()
            client.run(os.chdir, tmp_path)
            engine.check_visible(only_here := "/proc/self/cwd/edges.csv")
            blind = dask("worker")
            client.wait_for_workers(2)
            (late,) = client.nthreads().keys() - {first}
            with pytest.MonkeyPatch.context() as patch:
                patch.chdir(tmp_path)
                with pytest.raises(InputError, match=f"Worker {late} has joined, but cannot see"):
                    engine.collect(int, n=2)
                with (
                    open_engine(client=client) as other,
                    pytest.raises(InputError, match=f"Worker {late} cannot see {only_here}"),
                ):
                    other.collect(files.content_hash, only_here, n=2)
            blind.kill()
            dask("worker", ImportError("libllvm is missing"))
            wait_until(lambda: client.nthreads().keys() - {first, late})
            with pytest.raises(InputError, match=r"cannot import .*libllvm is missing.*--resume"):
                engine.collect(int, n=2)
        with pytest.raises(InputError, match="cannot import bigmlcd"), open_engine(client=client):
            pass


def test_inputs_that_only_the_driver_sees_are_imported(dask, tmp_path, monkeypatch, caplog):
    dask("scheduler"), dask("worker")
    edges = planted()[0]
    edges[:100].to_csv(tmp_path / "one.csv", index=False)
    edges[100:].to_csv(tmp_path / "two.csv.gz", index=False)
    monkeypatch.chdir(tmp_path)
    inputs = ["/proc/self/cwd/one.csv", "/proc/self/cwd/two.csv.gz"]  # The worker is elsewhere.
    with Client(dask.address, set_as_default=False) as client:
        assert bigmlcd.read(inputs, client=client).n_edges == len(edges)
        assert bigmlcd.import_network(inputs, tmp_path / "a", client=client).n_edges == len(edges)
        assert not caplog.text.count("imports it alone")
        monkeypatch.setattr("bigmlcd.api.opening._EDGE_BYTES", 10**9)
        assert bigmlcd.import_network(inputs, tmp_path / "b", client=client).n_edges == len(edges)
        assert "this machine imports it alone" in caplog.text
        with pytest.raises(InputError, match="cannot see /proc/self/cwd/c/"):
            bigmlcd.import_network(inputs, "/proc/self/cwd/c", client=client)


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM])
def test_a_lost_scheduler(dask, launch, tmp_path, number):
    scheduler, _ = dask("scheduler"), dask("worker")
    options = "--shard-size", 500, "--trials", 1000, "--checkpoint-every", 0, "--quiet"
    driver = launch(
        *(sys.executable, "-m", "bigmlcd", "detect", "edges.csv", "-o", "out", *options),
        *("--scheduler", dask.address),
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
    )
    wait_until((tmp_path / "out.checkpoint/checkpoint.json").exists)
    scheduler.send_signal(number)
    message = driver.communicate(timeout=90)[1]
    assert (driver.returncode, message.count("\n")) == (1, 1), message
    assert f"scheduler at {dask.address} was lost. Start it again, and add --resume" in message


@pytest.mark.parametrize(
    ("membership", "limits"),
    [
        (
            "0::/slurm/job_7/step_0\n",
            {
                "slurm/job_7/memory.max": "1000000",
                "slurm/job_7/step_0/memory.max": "max",
                "slurm/job_8/memory.max": "5",
                "slurm/cpu.max": "50000 100000",
                "slurm/job_7/cpu.max": "max 100000",
            },
        ),
        (
            "4:memory:/slurm/job_7/step_0\n2:cpu,cpuacct:/hidden/by/a/container\n0::/\n",
            {
                "memory/slurm/job_7/memory.limit_in_bytes": "1000000",
                "memory/memory.limit_in_bytes": str(2**63),
                "cpu,cpuacct/cpu.cfs_quota_us": "100000",
                "cpu,cpuacct/cpu.cfs_period_us": "100000",
            },
        ),
    ],
)
def test_the_limits_of_a_job_s_own_control_group_count(tmp_path, monkeypatch, membership, limits):
    for name, text in {"membership": membership.strip(), **limits}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(machine, "_MEMBERSHIPS", tmp_path / "membership")
    monkeypatch.setattr(machine, "_CGROUPS", tmp_path)
    with open_engine() as engine:
        assert (engine.plan.available, engine.n_slots) == (500_000, 1)


def test_slurm_s_memory_counts_without_control_groups(monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "700")
    assert machine.machine_memory() == 700 * 2**20
