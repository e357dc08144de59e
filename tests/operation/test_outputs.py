"""No write loses data: not through a name, not through a failure, and not through a kill."""

import itertools
import os
import shutil
import sys
import threading
import uuid
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

import fsspec
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from fsspec.implementations.memory import MemoryFileSystem
from s3fs import S3FileSystem

import bigmlcd
from bigmlcd import InputError, Result
from bigmlcd.engine import files
from bigmlcd.engine.files import swaps
from bigmlcd.engine.files.access import list_files
from bigmlcd.scans.folder import load_scan
from tests.operation.waiting import wait_until
from tests.support import planted

FIXTURES = Path(__file__).parents[1] / "fixtures"
S3_WRITES = {"put_object", "copy_object", "delete_object", "delete_objects"}


def result(number, *others):
    table = pa.table({"node": [0, 1], "layer": [0, 0], "community": [number, number]})
    tables = dict.fromkeys(["communities", *others], table)
    summary = {"format_version": 1, "method": "leiden", "seed": number, "tables": list(tables)}
    return Result(summary, tables)


OLD, NEW = result(1, "marginals"), result(2, "modules")


def content(found):
    return found.summary, [found.to_arrow(name) for name in found.summary["tables"]]


def read_bytes(url):
    with files.open_file(url) as file:
        return file.read()


class WriteError(OSError):
    pass


@contextmanager
def failing(number, how):
    """Fail an object store's `number`th write, and yield a list that then is not empty.

    A write is "refused", or "unanswered" though it takes effect; "killed" stops all later ones too.
    """
    counter, failed = itertools.count(), []

    def is_hit():
        if next(counter) == number or (failed and how == "killed"):
            failed.append(number)
            return True
        return False

    def in_memory(write):
        def wrapped(system, *arguments, **options):
            is_failing = is_hit()
            if not is_failing or how == "unanswered":
                write(system, *arguments, **options)
            if is_failing:
                raise WriteError

        return wrapped

    async def call_s3(system, method, *arguments, call=S3FileSystem._call_s3, **options):
        is_failing = method in S3_WRITES and is_hit()
        if not is_failing or how == "unanswered":
            answer = await call(system, method, *arguments, **options)
        if is_failing:
            raise WriteError
        return answer

    with pytest.MonkeyPatch.context() as patch, suppress(WriteError):
        for name in ("pipe_file", "cp_file", "rm_file"):
            patch.setattr(MemoryFileSystem, name, in_memory(getattr(MemoryFileSystem, name)))
        patch.setattr(S3FileSystem, "_call_s3", call_s3)
        yield failed


def each_failure(bucket, write, prepare=None, kinds=("killed", "refused", "unanswered"), stride=1):
    """Yield a new URL for each write of `write(url)`, at which that one has failed."""
    # Requests to a server are slow, and only what the failure leaves differs between the kinds.
    for how in kinds if "memory" in bucket else ["killed"]:
        for number in itertools.count(stride // 2, stride):
            url = f"{bucket}/{how}{number}"
            if prepare:
                prepare(url)
            with failing(number, how) as failed:
                write(url)
            if not failed:
                break
            yield url, how


def test_a_result_is_old_or_new_after_any_failed_write(bucket):
    seen = set()
    for url, _ in each_failure(bucket, lambda url: NEW.save(url, overwrite=True), OLD.save):
        found = bigmlcd.load_result(url)
        assert content(found) in (content(OLD), content(NEW))
        seen.add(found.summary["seed"])
        with pytest.raises(InputError, match="add --overwrite"):
            NEW.save(url)
        result(3).save(url, overwrite=True)
        assert content(bigmlcd.load_result(url)) == content(result(3))
        assert list_files(url) == ["communities.parquet", "summary.json"]
    assert seen == {1, 2}


def test_a_first_result_is_absent_or_whole_and_is_tried_again_as_it_was(bucket):
    n_absent = 0
    for url, _ in each_failure(bucket, result(2).save):
        try:
            assert content(bigmlcd.load_result(url)) == content(result(2))
        except InputError:
            n_absent += 1
        if files.current_folder(url) != url or not files.exists(f"{url}/summary.json"):
            result(2).save(url)
        assert pq.read_table(pa.BufferReader(read_bytes(f"{url}/communities.parquet"))).num_rows
    assert n_absent >= 3


def test_a_store_is_old_or_new_after_any_failed_write(bucket, tmp_path):
    old, new, seen = planted(8, 1, degree=2)[0], planted(9, 1, degree=2, seed=1)[0], set()
    local = Path(bigmlcd.import_network(old, tmp_path / "old").path)
    known = [bigmlcd.info(edges)["fingerprint"] for edges in (old, new)]

    def prepare(url):
        fsspec.url_to_fs(url)[0].put(str(local), url, recursive=True)

    def write(url):
        bigmlcd.import_network(new, url, overwrite=True)

    if "s3" in bucket:  # One store takes all the failures, each of which leaves more behind.
        prepare(f"{bucket}/net")
        failures = (
            (f"{bucket}/net", "") for _ in each_failure(bucket, lambda _: write(f"{bucket}/net"))
        )
    else:
        failures = each_failure(bucket, write, prepare, ["unanswered"])
    for url, _ in failures:
        seen.add(known.index(bigmlcd.info(url, verify=True)["fingerprint"]))
        if "memory" in bucket or len(seen) == 2:
            write(url)
            assert bigmlcd.info(url, verify=True)["fingerprint"] == known[1]
            assert len(files.list_names(url)) == 2
            files.remove(url)
            if "s3" in bucket:
                break
    assert seen == {0, 1}


def test_a_first_store_is_absent_or_whole_and_is_tried_again_as_it_was():
    write = partial(bigmlcd.import_network, planted(8, 1, degree=2)[0])
    n_absent = 0
    for url, _ in each_failure(f"memory://{uuid.uuid4().hex}", write, kinds=["killed"]):
        if not files.exists(f"{url}/zarr.json"):
            n_absent += 1
            write(url)
        bigmlcd.info(url, verify=True)
    assert n_absent > 3


def test_a_scan_is_old_or_new_after_any_failed_write(bucket, monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    network, seen = bigmlcd.read(planted(8, 1, degree=2)[0]), set()
    old = bigmlcd.scan(network, gamma=[1, 2], output=tmp_path / "old").summary
    new = bigmlcd.scan(network, gamma=[2, 3]).summary

    def prepare(url):
        fsspec.url_to_fs(url)[0].put(str(tmp_path / "old"), url, recursive=True)

    def write(url, **how):
        return bigmlcd.scan(network, gamma=[2, 3], output=url, **how or {"overwrite": True})

    # A scan takes some 35 writes, of few kinds, and hundreds of requests.
    stride = 1 if "memory" in bucket else 20
    for url, _ in each_failure(bucket, write, prepare, ["killed"], stride):
        found = load_scan(url)
        assert found.summary in (old, new)
        seen.add(found.summary == new)
        for point in found.summary["points"]:
            run = found.result(gamma=point["gamma"])
            assert run.summary["parameters"]["seed"] == point["seed"]
            assert run.to_arrow().num_rows == run.summary["n_states"]
        can_resume = found.summary == new or files.exists(f"{url}/.bigmlcd-scan/scan.json")
        write(url, **{"resume" if can_resume else "overwrite": True})
        assert load_scan(url).summary == new
        assert {name.split("/")[0] for name in list_files(f"{url}/points")} == {
            "gamma-2",
            "gamma-3",
        }
    assert seen == {False, True}


def test_an_export_is_old_or_new_after_a_failed_write(bucket):
    def export(source):
        return lambda url: bigmlcd.export(source, f"{url}.csv", overwrite=True)

    endings = []
    for url, how in each_failure(bucket, export(NEW), export(OLD)):
        endings.append(read_bytes(f"{url}.csv").strip()[-1:])
        assert endings[-1] == (b"2" if how == "unanswered" else b"1")
        export(NEW)(url)
        assert read_bytes(f"{url}.csv").strip().endswith(b"2")
    assert endings


@pytest.mark.parametrize(
    ("bucket", "name"),
    [("memory", "run[1-5]"), ("memory", "run?"), ("memory", "*"), ("s3", "r*[1-5]")],
    indirect=["bucket"],
)
def test_a_name_is_never_a_pattern(bucket, name):
    system, edges = fsspec.url_to_fs(bucket)[0], planted(8, 1, degree=2)[0]
    others = {
        f"{bucket}/{x}": b"mine" for x in ("run1/summary.json", "run5/thesis.txt", "run5.csv")
    }
    for overwrite in (False, True):
        NEW.save(f"{bucket}/{name}", overwrite=overwrite)
        NEW.save(f"{bucket}/{name}.csv", overwrite=overwrite)
        if not overwrite:
            system.pipe(others)
    assert content(bigmlcd.load_result(f"{bucket}/{name}")) == content(NEW)
    files.remove(f"{bucket}/{name}")
    files.remove(f"{bucket}/{name}.csv")
    assert {f"{bucket}/{x}": read_bytes(f"{bucket}/{x}") for x in list_files(bucket)} == others

    store = bigmlcd.import_network(edges, f"{bucket}/{name}").path
    for path in list_files(store):  # A copy has the same folders inside.
        system.pipe_file(f"{bucket}/run2/{path}", read_bytes(f"{store}/{path}"))
    bigmlcd.import_network(edges, store, overwrite=True)
    for url in (store, f"{bucket}/run2"):
        assert bigmlcd.info(url, verify=True)["n_edges"] == len(edges)


def test_a_url_that_would_be_cut_short_is_refused():
    for name in ("run::2", "run?versionId=2"):
        with pytest.raises(InputError, match="has a meaning of its own"):
            NEW.save(f"memory://cut/{name}", overwrite=True)
    assert not files.exists("memory://cut")


def test_a_result_of_the_first_release_opens_at_a_url_and_is_replaced(bucket):
    for file in (FIXTURES / "result-v1").iterdir():
        fsspec.url_to_fs(bucket)[0].pipe_file(f"{bucket}/out/{file.name}", file.read_bytes())
    opened = bigmlcd.load_result(f"{bucket}/out")
    assert content(opened) == content(bigmlcd.load_result(FIXTURES / "result-v1"))
    NEW.save(f"{bucket}/out", overwrite=True)
    with pytest.raises(InputError, match="replaced or removed since it was opened"):
        opened.to_arrow()


def test_a_file_server_gets_whole_files_by_renaming(tmp_path):
    for saved in (OLD, NEW):
        saved.save(f"local://{tmp_path}/run[1]", overwrite=True)
    assert content(bigmlcd.load_result(tmp_path / "run[1]")) == content(NEW)
    assert len(list(tmp_path.rglob("*"))) == 4


@pytest.mark.parametrize("can_exchange", [True, False])
def test_a_local_result_survives_a_kill_at_any_moment(tmp_path, monkeypatch, can_exchange):
    """What is on the disk before each rename and removal is what a kill would leave."""
    live, moments = tmp_path / "live", []
    OLD.save(live / "out")

    def after_a_copy(call, *arguments, **options):
        moments.append(shutil.copytree(live, tmp_path / str(len(moments))))
        call(*arguments, **options)

    with monkeypatch.context() as patch:
        for name in ("rename", "replace", "unlink", "rmdir"):
            patch.setattr(os, name, partial(after_a_copy, getattr(os, name)))
        if not can_exchange:
            patch.setattr(swaps, "_exchange", lambda *_: False)
        NEW.save(live / "out", overwrite=True)
    has_gap = not all((folder / "out").exists() for folder in moments)
    assert has_gap == (not can_exchange or sys.platform != "linux")
    for folder in moments:
        assert content(bigmlcd.load_result(folder / "out")) in (content(OLD), content(NEW))
        result(3).save(folder / "out", overwrite=True)
        names = sorted(path.name for path in folder.rglob("*"))
        assert names == ["communities.parquet", "out", "summary.json"]


def test_a_second_writer_is_refused_in_a_new_folder(tmp_path):
    output, errors = tmp_path / "new" / "newer" / "out", []

    def save():
        with pytest.raises(InputError, match="Another process is writing") as caught:
            NEW.save(output)
        errors.append(caught)

    with files.sole_writer(output):
        output.parent.mkdir(parents=True, exist_ok=True)
        (thread := threading.Thread(target=save)).start()
        thread.join()
    assert errors
    assert not list(tmp_path.iterdir())


def test_the_next_run_removes_the_scratch_of_a_killed_one_and_no_other(tmp_path, launch):
    program = (
        "import sys, time; from bigmlcd.engine.runtime import open_engine\n"
        "with open_engine(scratch=sys.argv[1]) as engine:\n"
        "    (engine.scratch / 'spilled').touch(); time.sleep(600)"
    )
    (mine := tmp_path / "bigmlcd-notes").mkdir()
    other = launch(sys.executable, "-c", program, tmp_path)
    wait_until(lambda: any(tmp_path.glob("*/spilled")))
    bigmlcd.read(planted(8)[0], scratch=tmp_path)
    assert any(tmp_path.glob("*/spilled"))
    other.kill()
    other.wait()
    bigmlcd.read(planted(8)[0], scratch=tmp_path)
    assert list(tmp_path.iterdir()) == [mine]
