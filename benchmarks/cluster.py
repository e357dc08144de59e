"""What workers cost and send, a cluster of separate hosts, and a job under SLURM."""

import json
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pyarrow.parquet as pq
from distributed import Security

import bigmlcd
from benchmarks.harness import SkippedError, scratch
from benchmarks.hosts import INTERFACE, private_network
from benchmarks.planted import write_planted
from tests.operation.servers import s3_environment, tls_environment

BIGMLCD, DASK = ((sys.executable, "-m", name) for name in ("bigmlcd", "dask"))
NO_DASHBOARD = "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
DELAY_SECONDS = 0.002
# In a network namespace of its own, the loopback device counts this job's bytes alone.
_COUNTED = 'ip link set lo up && "$@" && grep lo: /proc/net/dev >&2'
_WAIT_FOR_WORKERS = """
import sys, distributed
distributed.Client(sys.argv[1], timeout=120).wait_for_workers(int(sys.argv[2]), timeout=120)
"""
_MAKE_BUCKET = """
import s3fs
s3 = s3fs.S3FileSystem()
s3.mkdir("nets")
s3.put_file("edges.parquet", "nets/edges.parquet")
"""


def _detect_counted(store, method, output, *where):
    """Return a run's summary, and the bytes that its processes sent each other."""
    words = "unshare", "--map-root-user", "--net", "sh", "-c", _COUNTED, "sh", *BIGMLCD, "detect"
    words += store, "-o", output, "--overwrite", "--method", method, "--json", "--quiet", *where
    done = subprocess.run([*map(str, words)], capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return json.loads(done.stdout), int(done.stderr.rpartition("lo:")[2].split()[0])


def workers(n_nodes, methods):
    """Time the solving, which leaves out starting the processes. Every byte of TCP counts."""
    if not (shutil.which("unshare") and shutil.which("ip")):
        raise SkippedError("counting bytes needs Linux's unshare and ip")
    lines = [
        "| | Threads | 1 worker | 2 workers | 1 ÷ 2 workers | 2 workers ÷ threads "
        "| Bytes sent an edge |",
        "|---|--:|--:|--:|--:|--:|--:|",
    ]
    bigmlcd.compile_kernels(methods)
    with scratch() as folder:
        edges, _ = write_planted(folder, n_nodes, 4, n_groups=100)
        network = bigmlcd.import_network(edges, folder / "net.zarr")
        for method in methods:
            seconds, labels = [], []
            for where in ([], ["--workers", 1], ["--workers", 2]):
                summary, n_bytes = _detect_counted(network.path, method, folder / "out", *where)
                seconds.append(summary["solve_seconds"])
                labels.append(bigmlcd.load_result(folder / "out").to_arrow()["community"])
            assert labels[0] == labels[1] == labels[2], f"{method} depends on where it runs"
            threads, one, two = seconds
            lines.append(
                f"| `{method}` | {threads:.1f} s | {one:.1f} s | {two:.1f} s | {one / two:.2f} "
                f"| {two / threads:.2f} | {n_bytes / network.n_edges:,.0f} |"
            )
            print(lines[-1], file=sys.stderr, flush=True)
    return "\n".join([f"**{network.n_edges:,} edges in 100 groups**", "", *lines, ""])


def hosts(n_nodes=100_000):
    """Each part is a host with its own folder, the store is on S3, and Dask speaks TLS."""
    names = "s3", "scheduler", "driver", "worker1", "worker2", "worker3"
    with private_network(names, DELAY_SECONDS) as (found, link):
        s3, scheduler, driver, *machines = found.values()
        edges, _ = write_planted(s3.folder, n_nodes, 4, n_groups=100)
        expected = bigmlcd.detect(edges)
        address = _start_services(s3, scheduler, found.values())
        _start_workers(machines[:2], address, driver, 2)
        lines = [
            "| Step | Seconds | Bytes an edge through Dask | To and from S3 |",
            "|---|--:|--:|--:|",
        ]

        def step(title, *words, meanwhile=None):
            before, started = link.carried.copy(), time.monotonic()
            running = driver.start(*BIGMLCD, *words)
            if meanwhile:
                meanwhile(running)
            driver.finish(running)
            carried, seconds = link.carried - before, time.monotonic() - started
            stored = sum(n for ends, n in carried.items() if s3.address in ends)
            sent, stored = (
                n / expected.summary["n_edges"] for n in (carried.total() - stored, stored)
            )
            lines.append(f"| {title} | {seconds:.0f} | {sent:.0f} | {stored:.0f} |")
            print(lines[-1], file=sys.stderr, flush=True)
            return carried

        def received(host, carried):
            return sum(n for (_, receiver), n in carried.items() if receiver == host.address)

        def replace_a_worker(running):
            """Once the first worker has had half of what it got in the undisturbed run."""
            halfway = received(machines[0], link.carried) + received(machines[0], undisturbed) / 2
            while received(machines[0], link.carried.copy()) < halfway and running.poll() is None:
                time.sleep(0.05)
            machines[0].kill()
            _start_workers(machines[2:], address, driver, 2)

        store, remote = "s3://nets/net.zarr", ("--scheduler", address)
        step("`import`", "import", "s3://nets/edges.parquet", "-o", store, *remote)
        undisturbed = step("`detect`", "detect", store, "-o", "s3://nets/calm", *remote)
        words = "detect", store, "-o", "s3://nets/disturbed", *remote
        title = "`detect`, with a worker killed and another added"
        carried = step(title, *words, meanwhile=replace_a_worker)
        assert carried[s3.address, machines[2].address], "The new worker read no part of the store."
        step("`export`", "export", "s3://nets/disturbed", "-o", "disturbed.parquet")
        driver.run(*BIGMLCD, "export", "s3://nets/calm", "-o", "calm.parquet")
        for name in ("calm", "disturbed"):
            assert pq.read_table(driver.folder / f"{name}.parquet") == expected.to_arrow()
    title = (
        f"**`leiden` on {expected.summary['n_edges']:,} edges; the labels are those of threads**"
    )
    return "\n".join([title, "", *lines, ""])


def _start_services(s3, scheduler, everyone):
    security = Security.temporary()
    for host in everyone:
        tls = tls_environment(security, host.folder)
        host.environment = s3_environment(9000, s3.address) | {
            name: value.replace(str(host.folder), str(host.home)) for name, value in tls.items()
        }
    s3.start(sys.executable, "-m", "moto.server", "-H", s3.address, "-p", 9000)
    while "Running on" not in (s3.folder / "log").read_text():
        time.sleep(0.1)
    s3.run(sys.executable, "-c", _MAKE_BUCKET)
    scheduler.start(
        *DASK, "scheduler", "--host", scheduler.address, "--protocol", "tls", *NO_DASHBOARD
    )
    return f"tls://{scheduler.address}:8786"


def _start_workers(machines, address, driver, n_in_all):
    for host in machines:
        options = "--host", host.address, "--protocol", "tls", "--nthreads", 1, *NO_DASHBOARD
        host.start(*DASK, "worker", address, *options)
    driver.run(sys.executable, "-c", _WAIT_FOR_WORKERS, address, n_in_all)


def slurm(n_nodes=50_000):
    if not all(map(shutil.which, ("slurmctld", "slurmd", "sbatch", "munged"))):
        raise SkippedError("install SLURM and MUNGE; in Debian, slurm-wlm")
    with private_network(["node"], 0) as (found, _):
        node, here = found["node"], Path(__file__).parent
        edges, _ = write_planted(node.folder, n_nodes, 4)
        shutil.copytree(here.parent / "deploy", node.folder / "deploy")
        (node.folder / "job.toml").write_text(
            'store = "net.zarr"\n[import]\ninput = "edges.parquet"\n[detect]\noutput = "out"\n'
        )
        node.environment["PATH"] = f"{Path(sys.executable).parent}:{node.environment['PATH']}"
        version = node.run("bash", here / "slurm.sh", node.address, INTERFACE).strip()
        result = bigmlcd.load_result(node.folder / "out")
        assert result.to_arrow() == bigmlcd.detect(edges).to_arrow()
    return (
        f"Under {version}, `job.sbatch` imports {result.summary['n_edges']:,} edges on four "
        "workers and finds the labels that threads find.\n"
    )


CASES = {
    "workers": lambda: workers(1_000_000, ["leiden", "mapeq"]),
    "wide_workers": lambda: workers(1_000_000, ["bp", "dgfm3"]),
    "hosts": hosts,
    "slurm": slurm,
}
