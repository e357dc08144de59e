"""Late edges go into a store once, whatever fails, is killed or is run twice."""

import itertools
import os
import shutil
from contextlib import contextmanager, suppress

import fsspec
import pandas as pd
import pytest

import bigmlcd
from bigmlcd import InputError
from bigmlcd.engine import files
from bigmlcd.engine.core import Engine
from bigmlcd.jobs import feeding
from bigmlcd.store.network import manifest_of
from tests.operation.test_outputs import each_failure
from tests.store.contents import assert_holds, contents
from tests.store.test_appending import NIGHTLY, night
from tests.store.test_large_imports import divide_finely

JOB = """
store = "net.zarr"

[import]
input = "days/*.csv"
append = true
merge = true
keep_layers = 3
"""


@pytest.fixture
def job(tmp_path):
    (tmp_path / "days").mkdir()
    (tmp_path / "job.toml").write_text(JOB)
    return tmp_path / "job.toml"


def deliver(job, layer, folder="days"):
    """Write a night's layer, with late edges for the one before."""
    rows = pd.concat([night(layer, 8, 3), night(max(layer - 1, 0), 8, 3, seed=1)[:5]])
    rows.to_csv(job.parent / folder / f"{layer}.csv", index=False)
    return rows


def assert_job_holds(job, delivered, first_layer):
    rows = pd.concat(delivered)
    assert_holds(bigmlcd.read(job.parent / "net.zarr"), rows[rows.layer >= first_layer])


def test_a_job_merges_each_file_once_and_keeps_its_window(job, monkeypatch):
    delivered = [deliver(job, layer) for layer in range(4)]
    bigmlcd.run_job(job)
    assert_job_holds(job, delivered, 1)
    delivered.append(deliver(job, 4))
    (job.parent / "days/0.csv").unlink()
    hashed, content_hash = [], files.content_hash
    monkeypatch.setattr(files, "content_hash", lambda x: hashed.append(x) or content_hash(x))
    assert bigmlcd.run_job(job)["imported"] == hashed == [f"{job.parent}/days/4.csv"]
    os.utime(job.parent / "days/4.csv", (0, 0))
    assert not bigmlcd.run_job(job)["imported"]
    assert_job_holds(job, delivered, 2)

    job.write_text(JOB.replace("= 3", "= 2"))
    assert not bigmlcd.run_job(job)["imported"]
    assert_job_holds(job, delivered, 3)


def test_files_are_known_when_patterns_change_or_the_job_moves(job, tmp_path_factory, caplog):
    delivered = [deliver(job, 0)]
    bigmlcd.run_job(job)
    (job.parent / "late").mkdir()
    delivered.append(deliver(job, 1, "late"))
    job.write_text(JOB.replace('"days/*.csv"', '["late/*.csv", "days/*.csv", "days/0.csv"]'))
    assert len(bigmlcd.run_job(job)["imported"]) == 1
    moved = shutil.copytree(job.parent, tmp_path_factory.mktemp("moved") / "job") / job.name
    assert not bigmlcd.run_job(moved)["imported"]
    assert_job_holds(moved, delivered, 0)
    (job.parent / "late/1.csv").rename(job.parent / "late/renamed.csv")
    bigmlcd.run_job(job)
    assert "late/renamed.csv has the same content as late/1.csv" in caplog.text


def test_two_runs_at_once_do_not_both_merge(job, monkeypatch):
    delivered = [deliver(job, 0)]
    bigmlcd.run_job(job)
    delivered.append(deliver(job, 1))

    def overtaken(*arguments):
        monkeypatch.undo()
        delivered.append(deliver(job, 2))
        bigmlcd.run_job(job)
        feeding.write_store(*arguments)

    monkeypatch.setattr(feeding, "write_store", overtaken)
    with pytest.raises(InputError, match="Another process wrote"):
        bigmlcd.run_job(job)
    assert_job_holds(job, delivered, 0)


def test_after_any_failed_write_the_store_is_old_or_new_and_a_retry_adds_once(tmp_path):
    rows = [night(layer, 4, 1) for layer in range(3)]
    # An earlier drop leaves files for this one to remove, after its manifest.
    bigmlcd.import_network(pd.concat([night(0, 4).assign(layer=-1), *rows]), tmp_path / "old")
    old = bigmlcd.import_network([], tmp_path / "old", append=True, keep_layers=3)
    rows.append(night(2, 4, 1, seed=1))
    rows[-1].to_csv(late := tmp_path / "late.csv", index=False)
    known, seen = [contents(old), contents(bigmlcd.read(pd.concat(rows[1:])))], set()

    def prepare(url):
        fsspec.url_to_fs(url)[0].put(old.path, url, recursive=True)

    def write(url):
        bigmlcd.import_network(late, url, keep_layers=2, resume=True, **NIGHTLY)

    for url, _ in each_failure(f"memory://{tmp_path.name}", write, prepare, ["killed"]):
        seen.add(known.index(contents(bigmlcd.read(url))))
        write(url)
        assert contents(bigmlcd.read(url)) == known[1]
        files.remove(url)
    assert seen == {0, 1}


def test_a_manifest_whose_answer_is_lost_counts_as_written(tmp_path, monkeypatch):
    bigmlcd.import_network(night(0, 4), url := f"memory://{tmp_path.name}")
    upload = files.access.upload

    def unanswered(*arguments):
        upload(*arguments)
        raise TimeoutError

    monkeypatch.setattr(files.access, "upload", unanswered)
    assert_holds(bigmlcd.import_network(night(0, 4), url, **NIGHTLY), pd.concat([night(0, 4)] * 2))


@contextmanager
def interrupted(n_steps=None):
    """Stop after so many steps. Yield the names of the functions of those that ran."""
    ran, run = [], Engine.run_step

    def counting(engine, function, *arguments, **options):
        if len(ran) == n_steps:
            raise KeyboardInterrupt
        ran.append(getattr(function, "__name__", ""))
        return run(engine, function, *arguments, **options)

    with pytest.MonkeyPatch.context() as patch, suppress(KeyboardInterrupt):
        patch.setattr(Engine, "run_step", counting)
        yield ran


@pytest.mark.parametrize("appends", [False, True])
def test_an_import_resumes_from_anywhere(tmp_path, monkeypatch, appends):
    divide_finely(monkeypatch, 60)
    pd.concat(night(layer, 20, 5) for layer in (2, 3, 4)).to_csv(tmp_path / "e.csv", index=False)
    options = {"checkpoint_every": 0, "shard_size": 170}
    options |= NIGHTLY | {"keep_layers": 4} if appends else {}
    old = pd.concat(night(layer, 20, 5, seed=1) for layer in range(3))

    def run(name, n_steps=None, resume=False):
        if appends and not resume:
            bigmlcd.import_network(old, tmp_path / name)
        with interrupted(n_steps) as ran:
            bigmlcd.import_network(tmp_path / "e.csv", tmp_path / name, resume=resume, **options)
        return ran

    n_steps, whole, redone = len(run("whole")), bigmlcd.read(tmp_path / "whole"), []
    for stop in [*range(n_steps // 5, n_steps - 4, n_steps // 5), n_steps - 1]:
        assert len(run(f"net{stop}", stop)) == stop
        redone.append(run(f"net{stop}", resume=True))
        network = bigmlcd.read(tmp_path / f"net{stop}")
        assert contents(network) == contents(whole)
        assert manifest_of(network).fingerprint == manifest_of(whole).fingerprint
    assert all(len(a) > len(b) for a, b in itertools.pairwise(redone))
    assert "read_piece" not in redone[-1]
    assert not [*tmp_path.glob("*/*/checkpoint")]
    assert not run("whole", resume=True)


def test_workers_go_on_with_what_threads_began_but_not_with_other_input(
    tmp_path, monkeypatch, client, caplog
):
    divide_finely(monkeypatch, 60)
    (rows := night(0, 60)).to_csv(path := tmp_path / "e.csv", index=False)
    for name in ("first", "second"):
        with interrupted(20):
            bigmlcd.import_network(path, tmp_path / name, checkpoint_every=0)
    with caplog.at_level("INFO", "bigmlcd"):
        resumed = bigmlcd.import_network(path, tmp_path / "first", resume=True, client=client)
    assert "Resuming from step" in caplog.text
    assert_holds(resumed, rows)
    rows[1:].to_csv(path, index=False)
    with pytest.raises(InputError, match="another input"):
        bigmlcd.import_network(path, tmp_path / "second", resume=True)
    assert_holds(bigmlcd.import_network(path, tmp_path / "second"), rows[1:])
    assert len([*(tmp_path / "second").iterdir()]) == 2
