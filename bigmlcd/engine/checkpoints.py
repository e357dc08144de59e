"""Checkpoints for any driver, without its help.

A driver decides from reports alone. So a checkpoint is the reports of all steps so far, with the
parts and mail that the driver still holds. To resume, the driver runs again from its start, and
gets each recorded step's reports at once, until it is where it was.
"""

import json
import pickle
import time
import uuid
import weakref
import zlib
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from bigmlcd import progress
from bigmlcd.engine import files
from bigmlcd.engine.core import Engine
from bigmlcd.engine.spill import load
from bigmlcd.engine.tasks import Each, Mail, Out, Parts, Step
from bigmlcd.errors import InputError

DEFAULT_SECONDS = 30.0
STATE_FILE = "checkpoint.json"

# Unless the user sets an interval, it grows until writing takes at most this share of the time.
_WRITING_SHARE = 0.05
# What the first checkpoint is taken to write in a second.
_WRITING_BYTES = 250e6


class StaleCheckpointError(InputError):
    """A checkpoint of other input or parameters, or a damaged one."""


def checkpoint_folder(output: files.Location) -> str:
    return f"{files.absolute(output)}.checkpoint"


@contextmanager
def checkpointing(
    engine: Engine, url: str, identity: dict[str, Any], resume: bool, seconds: float | None
) -> Iterator[None]:
    """Record the steps that run inside. `identity` is what their results depend on."""
    journal = Journal(engine, url, json.loads(json.dumps(identity)), seconds)
    if resume and files.exists(f"{url}/{STATE_FILE}"):
        journal.load()
    elif resume:
        progress.log.info("There is no checkpoint at %s, so the run starts afresh.", url)
    elif files.exists(f"{url}/{STATE_FILE}"):
        progress.log.warning("Starting afresh; --resume would have gone on from %s.", url)
        discard(url)
    engine.journal = journal
    try:
        yield
    finally:
        engine.journal = None


def discard(url: str) -> None:
    """Remove a checkpoint, its state first, and nothing that is not part of one."""
    if files.is_folder(url):
        files.remove(f"{url}/{STATE_FILE}")
        for name in files.list_names(url):
            if name.startswith(("steps-", "held-")):
                files.remove(f"{url}/{name}")
        files.remove_if_empty(url)


class Journal:
    def __init__(self, engine: Engine, url: str, identity: dict[str, Any], seconds: float | None):
        self._engine, self._url, self._identity, self._seconds = engine, url, identity, seconds
        self._since, self._spent = time.monotonic(), 0.0
        self._n_steps = 0
        self._logs: list[str] = []
        self._unwritten: list[bytes] = []
        self._to_replay: deque[bytes] = deque()
        #: What the driver holds, as `12-kept` or `12-mail`, and the folder of each that is saved.
        self._live = weakref.WeakValueDictionary[str, Parts[Any] | Mail]()
        self._saved: dict[str, str] = {}

    def load(self) -> None:
        with _damage_explained(self._url):
            with files.open_file(f"{self._url}/{STATE_FILE}") as file:
                state = json.load(file)
            identity, self._logs, self._saved = state["identity"], state["logs"], state["saved"]
        for key, value in self._identity.items():
            if identity.get(key) != value:
                raise StaleCheckpointError(
                    f"The checkpoint at {self._url} is of a run with another {key}: "
                    f"{identity.get(key)}, not {value}. Run as before, or leave out --resume."
                )
        for name in self._logs:
            self._to_replay.extend(_read(self._url, name))
        progress.log.info("Resuming from step %d of %s.", len(self._to_replay), self._url)

    def step(self, name: str, n_tasks: int, run: Callable[[], Step]) -> Step:
        # Before the step, so that the driver has let go of what it took from the last one.
        if not self._to_replay and self._unwritten and self._is_due():
            self._write()
        number = self._n_steps
        if self._to_replay:
            reports = self._replay((name, n_tasks))
            kept, mail = (self._restore(f"{number}-{kind}", n_tasks) for kind in ("kept", "mail"))
            step = Step(kept.kept, mail.mail, reports)
        else:
            step = run()
            self._unwritten.append(pickle.dumps(((name, n_tasks), step.reports)))
        self._live[f"{number}-kept"], self._live[f"{number}-mail"] = step.kept, step.mail
        self._n_steps += 1
        return step

    def fetch(self, get: Callable[[], Any]) -> Any:
        if self._to_replay:
            return self._replay("fetch")
        self._unwritten.append(pickle.dumps(("fetch", value := get())))
        return value

    def _is_due(self) -> bool:
        cost = self._spent or self._engine.held_bytes / _WRITING_BYTES
        wait = max(DEFAULT_SECONDS, cost / _WRITING_SHARE)
        return time.monotonic() - self._since >= (wait if self._seconds is None else self._seconds)

    def _replay(self, expected: object) -> Any:
        recorded, value = pickle.loads(self._to_replay.popleft())
        if recorded != expected:
            raise StaleCheckpointError(
                f"The checkpoint at {self._url} does not fit. Leave out --resume."
            )
        return value

    def _restore(self, key: str, n_tasks: int) -> Step:
        if key not in self._saved:  # The driver drops it before it reaches the checkpoint.
            return Step(Parts([None] * n_tasks), Mail([None] * n_tasks, 0), [])
        names = Each([f"{self._saved[key]}/{task}" for task in range(n_tasks)])
        return self._engine.run_step(_restore, self._url, names, key.endswith("mail"))

    def _write(self) -> None:
        engine, url, started = self._engine, self._url, time.monotonic()
        live, before = dict(self._live), self._saved
        saved = {key: before.get(key) or f"held-{key}-{uuid.uuid4().hex[:8]}" for key in live}
        logs = [*self._logs, f"steps-{uuid.uuid4().hex[:8]}"]
        with progress.stage("checkpoint"):
            _save(self._unwritten, url, logs[-1], False)
            if not self._logs and engine.blind_workers(f"{url}/{logs[-1]}"):
                progress.log.warning("No checkpoints: the workers cannot see %s.", url)
                discard(url)
                engine.journal = None
                return
            fresh = {key: held for key, held in live.items() if key not in before}
            for key, held in fresh.items():
                parts = held if isinstance(held, Parts) else engine.outboxes(held)
                names = Each([f"{saved[key]}/{task}" for task in range(len(parts))])
                engine.run_step(_save, parts, url, names, isinstance(held, Mail))
            with files.staged(f"{url}/{STATE_FILE}") as draft:
                draft.write_text(
                    json.dumps({"identity": self._identity, "logs": logs, "saved": saved})
                )
            self._logs, self._saved, self._unwritten = logs, saved, []
            # A lost worker's parts now come from here, not from every step since the start.
            for key, held in fresh.items() if not engine.in_process else ():
                step = self._restore(key, len(held.handles))
                engine.substitute(held, step.kept if isinstance(held, Parts) else step.mail)
            for name in {*before.values()} - {*saved.values()}:
                files.remove(f"{url}/{name}")
        self._since = time.monotonic()
        self._spent = self._since - started


def _save(value: Any, url: str, name: str, is_mail: bool) -> Out:
    if is_mail:
        value = {receiver: load(piece) for receiver, piece in (value or {}).items()}
    data = pickle.dumps(value, protocol=5)
    with files.create_file(f"{url}/{name}") as file:
        file.write(zlib.crc32(data).to_bytes(4))
        file.write(data)
    return Out()


def _read(url: str, name: str) -> Any:
    with _damage_explained(url), files.open_file(f"{url}/{name}") as file:
        checksum, data = file.read(4), file.read()
        if zlib.crc32(data).to_bytes(4) != checksum:
            raise ValueError(f"{name} fails its checksum")
        return pickle.loads(data)


def _restore(url: str, name: str, is_mail: bool) -> Out:
    return Out(send=_read(url, name)) if is_mail else Out(keep=_read(url, name))


@contextmanager
def _damage_explained(url: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, KeyError, TypeError) as error:
        raise StaleCheckpointError(
            f"The checkpoint at {url} is damaged. Leave out --resume."
        ) from error
