"""Workers and drivers die, disks fill and writers collide; results stay as they would have been."""

import os
import resource
import shutil
import signal
import subprocess
import sys
from collections import namedtuple

import pytest

import bigmlcd
from bigmlcd import InputError
from bigmlcd.engine import files
from bigmlcd.engine.checkpoints import Journal
from bigmlcd.engine.cluster import local_workers
from bigmlcd.engine.core import Engine
from bigmlcd.store.build.drafts import draft_store
from bigmlcd.store.network import manifest_of
from tests.operation.waiting import wait_until
from tests.support import planted, run_cli, stream_everything

METHODS = {
    "leiden": {},
    "mapeq": {},
    "bp": {"communities": 4},
    "dgfm3": {"communities": 4, "eigenpairs": 4, "trials": 2},
    "mpbtv": {"communities": 4, "eigenpairs": 4, "trials": 2},
    "extraction": {},
}


class CrashError(Exception):
    pass


@pytest.fixture(autouse=True)
def streamed(monkeypatch):
    stream_everything(monkeypatch, coarse_graphs=False)


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("store") / "net.zarr"
    return bigmlcd.import_network(
        planted(80, 2, degree=14, mixing=0.1)[0], path, shard_size=1000
    ).path


@pytest.fixture(scope="module")
def fragile_client(tmp_path_factory):
    with local_workers(2, tmp_path_factory.mktemp("dask")) as two:
        yield two


def before_steps(monkeypatch, engine_class, action):
    """Call `action(number)` before each step, and return the list that counts them."""
    steps, step = [], Engine.step

    def counted(engine, *arguments, **options):
        if type(engine).__name__ == engine_class:
            steps.append(None)
            action(len(steps))
        return step(engine, *arguments, **options)

    monkeypatch.setattr(Engine, "step", counted)
    return steps


def undisturbed(store, method):
    with pytest.MonkeyPatch.context() as patch:
        steps = before_steps(patch, "ThreadEngine", lambda _: None)
        return bigmlcd.detect(store, method, **METHODS[method]).to_arrow(), len(steps)


def kill_a_worker(client):
    client.wait_for_workers(2)
    os.kill(min(client.run(os.getpid).values()), signal.SIGKILL)


@pytest.mark.parametrize("method", METHODS)
def test_a_worker_dies_and_another_joins(store, fragile_client, monkeypatch, method):
    expected, n_steps = undisturbed(store, method)
    moment = min(n_steps // 2, 25)
    steps = before_steps(
        monkeypatch, "ClusterEngine", lambda n: n == moment and kill_a_worker(fragile_client)
    )
    assert (
        bigmlcd.detect(store, method, client=fragile_client, **METHODS[method]).to_arrow()
        == expected
    )
    assert len(steps) > moment


def test_a_worker_dies_during_import(fragile_client, monkeypatch, tmp_path):
    edges = planted()[0]
    steps = before_steps(
        monkeypatch, "ClusterEngine", lambda n: n == 8 and kill_a_worker(fragile_client)
    )
    network = bigmlcd.import_network(edges, tmp_path / "net", shard_size=500, client=fragile_client)
    assert len(steps) > 8
    assert bigmlcd.info(network, verify=True)["fingerprint"] == bigmlcd.info(edges)["fingerprint"]


def test_a_lost_part_comes_from_the_checkpoint(store, fragile_client, monkeypatch, tmp_path):
    expected, _ = undisturbed(store, "dgfm3")
    copy = shutil.copytree(store, tmp_path / "net.zarr")

    def disturb(number):
        if number == 14:  # Replaying from the start would need the store.
            for pack in copy.glob("data-*/pack-*"):
                shutil.rmtree(pack)
            kill_a_worker(fragile_client)
        if number == 16:
            monkeypatch.setattr("bigmlcd.engine.checkpoints.Journal._write", lambda _: None)

    before_steps(monkeypatch, "ClusterEngine", disturb)
    saving = {"output": tmp_path / "out", "checkpoint_every": 0}
    result = bigmlcd.detect(copy, "dgfm3", client=fragile_client, **saving, **METHODS["dgfm3"])
    assert result.to_arrow() == expected


def crash(store, method, output, moment):
    """Stop a run at a step, with checkpoints from just before."""
    write = Journal._write

    def fail(number):
        if number == moment:
            raise CrashError

    with pytest.MonkeyPatch.context() as patch:
        steps = before_steps(patch, "ThreadEngine", fail)
        patch.setattr(Journal, "_write", lambda self: len(steps) > moment - 4 and write(self))
        with pytest.raises(CrashError):
            bigmlcd.detect(store, method, output=output, checkpoint_every=0, **METHODS[method])


@pytest.mark.parametrize("method", METHODS)
def test_resuming_gives_the_same_result_with_fewer_steps(store, tmp_path, monkeypatch, method):
    (expected, n_steps), output = undisturbed(store, method), tmp_path / "out"
    moment = n_steps * 2 // 3
    crash(store, method, output, moment)
    assert [path.name for path in tmp_path.iterdir()] == ["out.checkpoint"]
    ran, run_step = [], Engine.run_step

    def counted(engine, function, *arguments, **options):
        if engine.journal is not None:  # The arcs and the flow come from the store again.
            ran.append((engine, function))
        return run_step(engine, function, *arguments, **options)

    monkeypatch.setattr(Engine, "run_step", counted)
    assert (
        bigmlcd.detect(store, method, output=output, resume=True, **METHODS[method]).to_arrow()
        == expected
    )
    computed = [
        f
        for e, f in ran
        if type(e).__name__ == "ThreadEngine" and getattr(f, "__name__", "") != "_restore"
    ]
    assert len(computed) <= n_steps - moment + 3
    assert [path.name for path in tmp_path.iterdir()] == ["out"]


def test_a_checkpoint_of_another_run_is_refused(store, tmp_path):
    output = tmp_path / "out"
    crash(store, "leiden", output, 10)
    for source, options, message in (
        (store, {"omega": 2}, "another --omega: 1.0, not 2"),
        (planted()[0], {}, "another input fingerprint"),
        (store, {"method": "mapeq"}, "another --method"),
    ):
        with pytest.raises(InputError, match=message):
            bigmlcd.detect(source, output=output, resume=True, **options)
    log = next(tmp_path.glob("out.checkpoint/steps-*"))
    log.write_bytes(log.read_bytes()[:-1] + b"?")
    with pytest.raises(InputError, match="is damaged"):
        bigmlcd.detect(store, output=output, resume=True)


@pytest.mark.parametrize(
    ("number", "status"), [(signal.SIGKILL, -9), (signal.SIGTERM, 143), (signal.SIGINT, 130)]
)
def test_the_driver_is_stopped_and_resumed(tmp_path, monkeypatch, launch, number, status):
    monkeypatch.undo()  # Other processes stream only a network that is large.
    store = bigmlcd.import_network(planted(30_000, 2, 100)[0], tmp_path / "net.zarr").path
    options = [
        "detect",
        store,
        "-o",
        tmp_path / "out",
        "--scratch",
        tmp_path / "scratch",
    ]
    where = ["--workers", 1] * (number == signal.SIGTERM)
    command = [sys.executable, "-m", "bigmlcd", *options, *where, "--checkpoint-every", 0]
    process = launch(*command, stderr=subprocess.PIPE, text=True)
    wait_until(lambda: len(list(tmp_path.glob("out.checkpoint/steps-*"))) > 5)
    process.send_signal(number)
    assert "Traceback" not in process.communicate(timeout=60)[1]
    assert process.returncode == status
    assert not (tmp_path / "out").exists()
    if number != signal.SIGKILL:
        assert not list((tmp_path / "scratch").iterdir())
    assert "Resuming from step" in run_cli(*options, "--resume").stderr
    assert bigmlcd.load_result(tmp_path / "out").to_arrow() == bigmlcd.detect(store).to_arrow()


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("command", ["import", "detect"])
def test_a_full_disk_harms_nothing(tmp_path, command):
    """A limit on the size of files makes writes fail as they do on a full disk."""
    planted(2000)[0].to_parquet(tmp_path / "edges.parquet")
    arguments = [command, "edges.parquet", "-o", "out", "--overwrite", "--quiet"]
    assert run_cli(*arguments, cwd=tmp_path).returncode == 0
    before = snapshot(tmp_path)
    run = subprocess.run(
        [sys.executable, "-m", "bigmlcd", *arguments],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000)),
    )
    assert (run.returncode, run.stderr.count("\n")) == (1, 1)
    assert "The disk is full" in run.stderr
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize("method", ["leiden", "mapeq", "bp"])
def test_too_little_scratch_space_is_refused_before_work(store, monkeypatch, method):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: namedtuple("Usage", "free")(10**6))
    monkeypatch.setattr("bigmlcd.blocks.ghosted._HELD_BYTES", 10**6)
    monkeypatch.setattr("bigmlcd.blocks.streamed._COARSE_BYTES", 10**6)
    with pytest.raises(InputError, match=r"of scratch space, and .* has 1 MB free"):
        bigmlcd.detect(store, method, memory="1GB")


@pytest.mark.parametrize("command", ["import", "detect"])
def test_a_second_writer_is_refused(tmp_path, command):
    planted()[0].to_csv(tmp_path / "edges.csv", index=False)
    with files.sole_writer(tmp_path / "out"):
        run = run_cli(command, "edges.csv", "-o", "out", cwd=tmp_path)
    assert run.returncode == 2
    assert "Another process is writing" in run.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["edges.csv"]


def test_on_an_object_store_the_first_to_finish_wins():
    url = "memory://writers/net.zarr"
    with draft_store(url) as slower:
        faster = bigmlcd.import_network(planted()[0], url, overwrite=True)
        with pytest.raises(InputError, match="Another process wrote"):
            slower.commit(manifest_of(faster))
    assert bigmlcd.info(url, verify=True)["n_nodes"] == 120
