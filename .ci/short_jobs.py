"""A short job of each kind, for `lower-bounds`. The argument is a Python that has moto."""

import os
import subprocess
import sys
import urllib.request
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
from distributed import Client, LocalCluster
from PIL import Image
from servers import s3_environment
from waiting import free_port, is_listening, wait_until

import bigmlcd

GROUPS = [range(start, start + 12) for start in (0, 12, 24)]
PAIRS = [pair for group in GROUPS for pair in combinations(group, 2)] + [(0, 12), (13, 24)]
EDGES = pd.DataFrame(
    [(layer, *pair) for layer in "ab" for pair in PAIRS], columns=["layer", "source", "target"]
)
METHODS = {
    "leiden": {},
    "mapeq": {},
    "bp": {"communities": 3},
    "dgfm3": {"communities": 3, "eigenpairs": 3},
    "mpbtv": {"communities": 3, "eigenpairs": 3},
    "extraction": {},
}


def command(*words):
    print("bigmlcd", *words, flush=True)
    subprocess.run([sys.executable, "-m", "bigmlcd", *words, "--quiet"], check=True)


def check(result):
    assert result.summary["n_communities"] == len(GROUPS), result.summary
    assert len(result.to_pandas()) == 72


def read_each_format():
    EDGES.to_csv("edges.csv.gz", index=False)
    EDGES.to_parquet("edges.parquet")
    EDGES.to_excel("edges.xlsx", index=False)
    command("import", "edges.csv.gz", "-o", "net.zarr", "--shard-size", "400")
    bigmlcd.export("net.zarr", "edges.net")
    for source in ("net.zarr", "edges.parquet", "edges.xlsx", "edges.net", EDGES):
        assert bigmlcd.info(source, verify=True)["n_edges"] == len(EDGES)


def run_each_method():
    for method, options in METHODS.items():
        print(method, flush=True)
        check(bigmlcd.detect("net.zarr", method, output=method, **options))
    command("report", "leiden", "-o", "report.html")
    command("scan", "net.zarr", "-o", "scan", "--gamma", "0.8,1")
    command("generate", "multiplex", "--n-nodes", "200", "--n-layers", "2", "-o", "made")
    command("compare", "leiden", "mapeq")


def segment_an_image():
    pixels = np.random.default_rng(0).integers(0, 20, (12, 12, 3), np.uint8)
    pixels[:, 6:] += 200
    Image.fromarray(pixels).save("image.png")
    bigmlcd.export(bigmlcd.detect("image.png"), "segments.png")
    assert Image.open("segments.png").size == (12, 12)


def run_on_workers():
    command("detect", "net.zarr", "-o", "local", "--workers", "2", "--checkpoint-every", "1")
    check(bigmlcd.load_result("local"))
    closed = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=1, worker_dashboard_address="127.0.0.1:0", **closed) as cluster,
        Client(cluster) as client,
    ):
        check(bigmlcd.detect("net.zarr", client=client))
        check(bigmlcd.detect("net.zarr", scheduler=cluster.scheduler_address))


def run_a_job_on_s3(python):
    port = free_port()
    environment = s3_environment(port)
    os.environ.clear()
    os.environ.update(environment)
    words = [python, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(port)]
    with subprocess.Popen(words, stderr=subprocess.DEVNULL) as server:
        try:
            wait_until(lambda: is_listening(port))
            urllib.request.urlopen(
                urllib.request.Request(f"http://127.0.0.1:{port}/nets", method="PUT")
            )
            for seed in (1, 2):  # The second run replaces the result of the first.
                Path("job.toml").write_text(
                    'store = "s3://nets/net.zarr"\n[import]\ninput = "edges.parquet"\n'
                    f'[detect]\noutput = "s3://nets/out"\nseed = {seed}\n'
                )
                command("run", "job.toml")
            command("export", "s3://nets/out", "-o", "out.csv")
            assert pd.read_csv("out.csv").community.nunique() == len(GROUPS)
        finally:
            server.kill()


if __name__ == "__main__":
    read_each_format()
    run_each_method()
    segment_an_image()
    run_on_workers()
    run_a_job_on_s3(sys.argv[1])
