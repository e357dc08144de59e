"""The deployment files parse, stay closed to the outside, and their commands run a job."""

import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from distributed import Client

import bigmlcd
from bigmlcd.jobs.job_file import read_job
from tests.operation.waiting import free_port, is_listening, wait_until
from tests.support import planted

DEPLOY = Path(__file__).parents[2] / "deploy"
COMPOSE = yaml.safe_load((DEPLOY / "compose.yaml").read_text())
KUBERNETES = {x["kind"]: x for x in yaml.safe_load_all((DEPLOY / "kubernetes.yaml").read_text())}
CLUSTER = KUBERNETES["DaskCluster"]["spec"]
PODS = [
    CLUSTER["scheduler"],
    CLUSTER["worker"],
    KUBERNETES["CronJob"]["spec"]["jobTemplate"]["spec"]["template"],
]
COMMANDS = {
    "compose": [COMPOSE["services"][name]["command"] for name in ("scheduler", "worker", "job")],
    "kubernetes": [pod["spec"]["containers"][0]["args"] for pod in PODS],
}


@pytest.fixture
def folder(tmp_path):
    planted()[0].to_csv(tmp_path / "edges.csv", index=False)
    job = 'store = "net.zarr"\n[import]\ninput = "edges.csv"\n[detect]\noutput = "out"\n'
    (tmp_path / "job.toml").write_text(job)
    return tmp_path


def test_nothing_is_open_or_runs_as_root(tmp_path):
    assert re.findall(r"^USER (\w+)", (DEPLOY / "Dockerfile").read_text(), re.MULTILINE) == [
        "10001"
    ]
    assert COMPOSE["networks"]["cluster"]["internal"]
    assert all(
        "ports" not in s and s["networks"] == ["cluster"] for s in COMPOSE["services"].values()
    )
    assert CLUSTER["scheduler"]["service"]["type"] == "ClusterIP"
    guarded = KUBERNETES["NetworkPolicy"]["spec"]["podSelector"]["matchLabels"]
    for pod in PODS:
        assert pod["spec"]["securityContext"]["runAsNonRoot"]
        assert pod["metadata"]["labels"] == guarded
    (tmp_path / "job.toml").write_text(KUBERNETES["ConfigMap"]["data"]["job.toml"])
    assert read_job(tmp_path / "job.toml").store.startswith("s3://")


def test_compose_builds_its_image_once_and_mounts_the_folder_that_it_names():
    services = COMPOSE["services"].values()
    assert [service["image"] for service in services if "build" in service] == ["bigmlcd"]
    for service in services:
        (source,) = (volume.partition(":")[0] for volume in service["volumes"])
        assert (service["image"], (DEPLOY / source).resolve()) == (
            "bigmlcd",
            DEPLOY.parent / "data",
        )


@pytest.mark.parametrize("name", COMMANDS)
def test_the_commands_run_as_local_processes(name, launch, folder):
    port = free_port()
    local = {
        r"^(tcp://.*:8786|\$\(DASK_SCHEDULER_ADDRESS\))$": f"tcp://127.0.0.1:{port}",
        r"\$\(POD_IP\)": "127.0.0.1",
        r"\$\(DASK_WORKER_NAME\)": "one",
        "^8786$": str(port),
        ":8787$": ":0",
        "^/job/": "",
    }
    scheduler, worker, job = ([sys.executable, "-m", *command] for command in COMMANDS[name])
    scheduler[scheduler.index("--host") + 1] = "127.0.0.1"
    for command in (scheduler, worker, job):
        for pattern, replacement in local.items():
            command[:] = [re.sub(pattern, replacement, word) for word in command]
    launch(*scheduler, cwd=folder)
    launch(*worker, "--host", "127.0.0.1", cwd=folder)
    wait_until(lambda: is_listening(port))
    subprocess.run(job, cwd=folder, check=True, timeout=300)
    assert bigmlcd.load_result(folder / "out").summary["n_communities"] == 4


def test_the_slurm_workers_command_runs_as_a_local_process(launch, folder, monkeypatch):
    pytest.importorskip("dask_jobqueue")
    monkeypatch.chdir(folder)
    subprocess.run(["bash", "-n", DEPLOY / "job.sbatch"], check=True)
    with (
        runpy.run_path(str(DEPLOY / "slurm_job.py"))["make_cluster"]("lo") as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        assert cluster.scheduler_address.startswith("tls://127.0.0.1:")
        script = cluster.job_script()
        assert "#SBATCH" in script
        launch("bash", "-c", script.replace("--nworkers 4", "--nworkers 1"), env=os.environ)
        assert bigmlcd.run_job("job.toml", client=client)["summary"]["n_communities"] == 4
