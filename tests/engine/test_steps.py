import os
import threading
from contextlib import closing, suppress

import numpy as np
import pytest

from bigmlcd import InputError
from bigmlcd.engine.plan import PROCESS_BYTES, Plan, parse_size
from bigmlcd.engine.runtime import open_engine
from bigmlcd.engine.spill import PickedRows
from bigmlcd.engine.tasks import Each, Out
from bigmlcd.engine.threads import ThreadEngine


def exchange(engine, n_senders, n_receivers, size=3):
    """Sender i writes to each receiver j ≥ i. Local functions reach workers by value."""

    def send(i):
        mail = {j: np.full(size, 10 * i + j) for j in range(i, n_receivers)}
        return Out(np.full(size, i), mail, os.getpid())

    def receive(inbox):
        return [(sender, int(piece[-1])) for sender, piece in inbox.items()]

    step = engine.step(send, Each(range(n_senders)))
    received = engine.collect(receive, step.mail, n=n_receivers)
    assert received == [
        [(i, 10 * i + j) for i in range(min(j + 1, n_senders))] for j in range(n_receivers)
    ]
    assert [part[0] for part in engine.fetch(step.kept)] == list(range(n_senders))
    return step


@pytest.mark.parametrize("shape", [(1, 1), (7, 4), (2, 9)])
def test_mail_arrives_in_sender_order(engine, client, shape):
    assert set(exchange(engine, *shape).reports) == {os.getpid()}
    with open_engine(client=client) as cluster:
        assert os.getpid() not in exchange(cluster, *shape).reports


def test_a_step_uses_every_worker(client):
    with open_engine(client=client) as cluster:
        assert len(set(exchange(cluster, 6, 6).reports)) == 3


@pytest.mark.parametrize("size", [10_000, 600_000])
def test_what_does_not_fit_goes_to_scratch_and_is_cleaned_up(tmp_path, size):
    def spilled():
        return [path for path in tmp_path.rglob("*") if path.is_file()]

    with closing(ThreadEngine(Plan(PROCESS_BYTES + 1000, 0), tmp_path)) as engine:
        step = exchange(engine, 3, 3, size)
        picked = engine.pick(step.kept, [2, 2])
        assert len(spilled()) == 6
        del step
        assert engine.collect(np.sum, picked) == [2 * size] * 2
        del picked
        assert not spilled()
    assert not list(tmp_path.iterdir())


def test_selected_rows_arrive_as_arrays_and_are_held_once(tmp_path, engine, client):
    def send(i):
        values = np.arange(80_000.0).reshape(-1, 8) + i
        return Out(send={j: PickedRows(values, np.arange(j, 10_000)) for j in range(5)})

    def receive(inbox):
        return [(len(piece), piece[0, 0]) for piece in inbox.values()]

    tight = ThreadEngine(Plan(PROCESS_BYTES + 1000, 0), tmp_path)
    with closing(tight), open_engine(client=client) as cluster:
        for place in (engine, cluster, tight):
            mail = place.step(send, Each(range(2))).mail
            assert place.collect(receive, mail, n=5) == [
                [(10_000 - j, 8 * j + i) for i in range(2)] for j in range(5)
            ]
        assert 0 < sum(path.stat().st_size for path in tmp_path.glob("*/*")) < 2 * 2 * 640_000


def test_selections_borrow_scratch_files_and_outlive_their_owners(tmp_path):
    def send(rows):
        values = np.arange(1_200_000.0).reshape(-1, 2)
        return Out(values, {j: PickedRows(values, rows[j + 1 :]) for j in range(2)})

    def n_bytes():
        return sum(path.stat().st_size for path in tmp_path.glob("*/*"))

    with closing(ThreadEngine(Plan(PROCESS_BYTES + 1000, 0), tmp_path)) as engine:
        rows = engine.map(np.arange, Each([600_000]))
        kept, mail, _ = engine.step(send, rows)
        assert n_bytes() < 4_800_000 + 9_600_000 + 1000
        assert engine.collect(np.shape, kept) == [(600_000, 2)]
        del rows, kept
        for j, inbox in enumerate(engine.collect(dict, mail, n=2)):
            np.testing.assert_array_equal(inbox[0].ravel(), np.arange(2 * j + 2, 1_200_000))
        del mail
        assert not n_bytes()


@pytest.mark.parametrize("size", [10_000, 600_000])
def test_a_small_view_does_not_hold_its_scratch_file(tmp_path, size):
    with closing(ThreadEngine(Plan(PROCESS_BYTES + 1000, 0), tmp_path)) as engine:
        large = engine.map(np.arange, Each([size]))
        (view,) = engine.fetch(engine.map(lambda values: values[5:8], large))
    assert view.tolist() == [5, 6, 7]
    while (owner := getattr(view, "base", getattr(view, "obj", None))) is not None:
        view = owner
    assert len(view) <= 24


def test_twice_as_many_light_tasks_fit_in_a_memory_limit(tmp_path):
    def meets_another(barrier):
        with suppress(threading.BrokenBarrierError):
            return barrier.wait() >= 0
        return False

    with closing(ThreadEngine(Plan(PROCESS_BYTES + 150, 0), tmp_path, 2)) as engine:
        engine.reserve(100)
        with engine.light_tasks():
            assert all(engine.collect(meets_another, threading.Barrier(2, timeout=60), n=2))
        assert not any(engine.collect(meets_another, threading.Barrier(2, timeout=0.1), n=2))


def test_an_error_in_a_task_reaches_the_driver(engine, client):
    def fail(i):
        if i == 2:
            raise InputError("row 3")

    with open_engine(client=client) as cluster:
        for place in (engine, cluster):
            with pytest.raises(InputError, match="row 3"):
                place.map(fail, Each(range(4)))


def test_a_job_that_cannot_fit_is_refused_with_its_need():
    with open_engine(memory="1GB") as engine, pytest.raises(InputError, match=r"at least 1\.35 GB"):
        engine.reserve(10**9)


@pytest.mark.parametrize(
    ("text", "size"), [("4GB", 4 * 10**9), ("1.5 gib", 3 * 2**29), ("200M", 2 * 10**8), (77, 77)]
)
def test_sizes(text, size):
    assert parse_size(text) == size


@pytest.mark.parametrize("text", ["lots", "-1GB", "0", "4 GBs"])
def test_bad_sizes(text):
    with pytest.raises(InputError, match="--memory"):
        parse_size(text)
