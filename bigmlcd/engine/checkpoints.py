"""Checkpoints for any driver, without its help.

A driver decides from reports alone. So a checkpoint is the reports of all steps so far, with the
parts and mail that the driver still holds. To resume, the driver runs again from its start, and
gets each recorded step's reports at once, until it is where it was.

A checkpoint's folder holds logs of reports (`steps-*`), a folder for each step's parts or mail
(`held-*`), and `checkpoint.json`, which names those that count. All of it is plain data.
"""

import json
import re
import shutil
import tempfile
import time
import uuid
import weakref
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import Any

from bigmlcd import progress
from bigmlcd.engine import files, plain
from bigmlcd.engine.core import Engine
from bigmlcd.engine.spill import Spilled, load
from bigmlcd.engine.tasks import Each, Mail, Out, Parts, Step
from bigmlcd.errors import InputError

DEFAULT_SECONDS = 30.0
STATE_FILE = "checkpoint.json"
#: Format 1, which had no number, held pickles.
FORMAT_VERSION = 2

# Unless the user sets an interval, it grows until saving takes at most this share of the time.
_WRITING_SHARE = 0.05
# What the first checkpoint is taken to write in a second.
_WRITING_BYTES = 250e6
# Reports wait for the next checkpoint in memory up to this size, and then in a scratch file.
_SPOOL_BYTES = 2**24
_ENTRY_NAME = re.compile(r"(steps|held-\d+-(kept|mail))-[0-9a-f]{8}")


class StaleCheckpointError(InputError):
    """A checkpoint of other input or parameters, or a damaged one."""


def checkpoint_folder(output: files.Location) -> str:
    return f"{files.absolute(output)}.checkpoint"


@contextmanager
def checkpointing(
    engine: Engine,
    url: str,
    identity: dict[str, Any],
    resume: bool,
    seconds: float | None,
    kind: "type[Journal] | None" = None,
) -> Iterator[None]:
    """Record the steps that run inside. `identity` is what their results depend on."""
    if _is_pickled(url):
        aside = f"{url}-old-{uuid.uuid4().hex[:8]}"
        files.move_folder(url, aside)
        progress.log.warning(
            "The checkpoint at %s is of an older bigmlcd, and is not safe to load. It is set aside "
            "as %s, which you can delete. The run starts afresh.", url, aside
        )  # fmt: skip
        resume = False
    identity = json.loads(json.dumps(identity))
    with closing((kind or Journal)(engine, url, identity, seconds)) as journal:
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


@contextmanager
def unrecorded(engine: Engine) -> Iterator[None]:
    """Leave the steps inside out of checkpoints: a resumed run simply runs them again.

    It is for parts that are quicker to make than to save, such as a copy of the store's arcs.
    These steps must not take the parts or mail of recorded steps, which a resumed run may not have.
    """
    journal, engine.journal = engine.journal, None
    try:
        yield
    finally:
        engine.journal = journal


def offer(engine: Engine, replaces_saved: bool = False) -> None:
    """Tell a `SparingJournal` that little is held now which will not be needed for long.

    `replaces_saved` says that a checkpoint would free as much room as it takes.
    """
    if isinstance(engine.journal, SparingJournal):
        engine.journal.consider(replaces_saved)


def discard(url: str) -> None:
    """Remove a checkpoint, its state first, and nothing that is not part of one."""
    if files.is_folder(url):
        names = files.list_names(url)
        files.tidy(f"{url}/{STATE_FILE}")
        for name in names:
            if _ENTRY_NAME.fullmatch(name) or name.startswith(".bigmlcd-"):
                files.tidy(f"{url}/{name}")
        files.remove_if_empty(url)


class Journal:
    """Stands between a driver and its engine, and records or replays each step."""

    def __init__(self, engine: Engine, url: str, identity: dict[str, Any], seconds: float | None):
        self._engine, self._url, self._identity, self._seconds = engine, url, identity, seconds
        self._since, self._spent = time.monotonic(), 0.0
        self._n_steps = 0
        self._is_recording = True
        #: The number of records in each log that is written.
        self._logs: dict[str, int] = {}
        self._unwritten = tempfile.SpooledTemporaryFile(_SPOOL_BYTES, dir=str(engine.scratch))  # noqa: SIM115
        self._n_unwritten = 0
        self._to_replay = _read_logs(url, {})
        self._n_to_replay = 0
        #: What the driver holds, as `12-kept` or `12-mail`, and the folder of each that is saved.
        self._live = weakref.WeakValueDictionary[str, Parts[Any] | Mail]()
        self._saved: dict[str, str] = {}

    def close(self) -> None:
        self._unwritten.close()
        self._to_replay.close()

    def load(self) -> None:
        with _damage_explained(self._url):
            state = _read_state(self._url)
            if state["format_version"] != FORMAT_VERSION:
                raise ValueError("another format")
            identity, self._logs, self._saved = (
                dict(state[k]) for k in ("identity", "logs", "saved")
            )
            # These names are read and later removed, so none may lead out of the folder.
            if not all(map(_ENTRY_NAME.fullmatch, [*self._logs, *self._saved.values()])):
                raise ValueError("a foreign name")
            self._n_to_replay = sum(len(range(count)) for count in self._logs.values())
        for key, value in self._identity.items():
            if identity.get(key) != value:
                raise StaleCheckpointError(
                    f"The checkpoint at {self._url} is of a run with another {key}: "
                    f"{identity.get(key)}, not {value}. Run as before, or leave out --resume."
                )
        self._to_replay = _read_logs(self._url, self._logs)
        progress.log.info("Resuming from step %d of %s.", self._n_to_replay, self._url)

    def step(self, name: str, n_tasks: int, run: Callable[[], Step]) -> Step:
        # Before the step, so that the driver has let go of what it took from the last one.
        if self._is_recording and self._n_unwritten and self._is_due():
            self._write()
        number = self._n_steps
        if self._n_to_replay:
            reports = self._replay((name, n_tasks))
            kept, mail = (self._restore(f"{number}-{kind}", n_tasks) for kind in ("kept", "mail"))
            step = Step(kept.kept, mail.mail, reports)
        else:
            step = run()
            self._record((name, n_tasks), step.reports)
        self._live[f"{number}-kept"], self._live[f"{number}-mail"] = step.kept, step.mail
        self._n_steps += 1
        return step

    def fetch(self, get: Callable[[], Any]) -> Any:
        if self._n_to_replay:
            return self._replay("fetch")
        self._record("fetch", value := get())
        return value

    def _record(self, what: object, value: Any) -> None:
        if self._is_recording:
            try:
                plain.write((what, value), self._unwritten)
                self._n_unwritten += 1
            except plain.NotPlainError as error:
                self._stop_recording(str(error))

    def _stop_recording(self, reason: str) -> None:
        progress.log.warning("No checkpoints: %s.", reason)
        self._is_recording = False
        self._unwritten.close()

    def _is_due(self) -> bool:
        waited = time.monotonic() - self._since
        if self._seconds is not None:
            return waited >= self._seconds
        cost = self._spent or (self._engine.held_bytes / _WRITING_BYTES if self._live else 0)
        return waited >= max(DEFAULT_SECONDS, cost / _WRITING_SHARE)

    def _replay(self, expected: object) -> Any:
        self._n_to_replay -= 1
        with _damage_explained(self._url):
            recorded, value = next(self._to_replay)
        if recorded != expected:
            raise StaleCheckpointError(
                f"The checkpoint at {self._url} does not fit. Leave out --resume."
            )
        self._since = time.monotonic()
        return value

    def _restore(self, key: str, n_tasks: int) -> Step:
        if key not in self._saved:  # The driver drops it before it reaches the checkpoint.
            return Step(Parts([None] * n_tasks), Mail([None] * n_tasks, 0), [])
        names = [f"{self._saved[key]}/{task}" for task in range(n_tasks)]
        if self._stays_saved(key, n_tasks):
            return Step(
                Parts([_Saved(self._url, (), name=name) for name in names]), Mail([], 0), []
            )
        return self._engine.run_step(_restore, self._url, Each(names), key.endswith("mail"))

    def _stays_saved(self, key: str, n_tasks: int) -> bool:
        """Tell whether tasks read these parts from the checkpoint, with no copy in scratch."""
        return False

    def _write(self) -> None:
        with progress.stage("checkpoint"):
            log = self._write_log()
            if not self._logs and self._engine.blind_workers(f"{self._url}/{log}"):
                discard(self._url)
                self._stop_recording(f"the workers cannot see {self._url}")
                return
            # The log is not timed: each report is written once, whatever the interval.
            started = time.monotonic()
            try:
                self._commit(self._logs | {log: self._n_unwritten})
            except plain.NotPlainError as error:
                self._stop_recording(str(error))
                return
        self._unwritten.seek(0)
        self._unwritten.truncate()
        self._n_unwritten = 0
        self._since = time.monotonic()
        self._spent = self._since - started

    def _write_log(self) -> str:
        name = f"steps-{uuid.uuid4().hex[:8]}"
        self._unwritten.seek(0)
        with files.create_file(f"{self._url}/{name}") as file:
            shutil.copyfileobj(self._unwritten, file, 2**22)
        return name

    def _commit(self, logs: dict[str, int]) -> None:
        """Save what the driver holds and is not saved yet, then the state that names it all."""
        engine, url, live, before = self._engine, self._url, dict(self._live), self._saved
        saved = {key: before.get(key) or f"held-{key}-{uuid.uuid4().hex[:8]}" for key in live}
        fresh = {key: held for key, held in live.items() if key not in before}
        for key, held in fresh.items():
            parts = held if isinstance(held, Parts) else engine.outboxes(held)
            names = Each([f"{saved[key]}/{task}" for task in range(len(parts))])
            engine.run_step(_save, parts, url, names, isinstance(held, Mail))
        state = {"identity": self._identity, "logs": logs, "saved": saved}
        with files.staged(f"{url}/{STATE_FILE}") as draft:
            draft.write_text(json.dumps({"format_version": FORMAT_VERSION, **state}))
        self._logs, self._saved = logs, saved
        # A lost worker's parts now come from here, not from every step since the start.
        for key, held in fresh.items():
            if not engine.in_process or self._stays_saved(key, len(held.handles)):
                step = self._restore(key, len(held.handles))
                engine.substitute(held, step.kept if isinstance(held, Parts) else step.mail)
        for name in {*before.values()} - {*saved.values()}:
            files.tidy(f"{url}/{name}")


class SparingJournal(Journal):
    """For a driver that holds much, and all of it in parts that are written once, as an import.

    It saves only when the driver offers, and on threads saved parts replace their scratch files.
    """

    def consider(self, replaces_saved: bool) -> None:
        seconds = DEFAULT_SECONDS if self._seconds is None else self._seconds
        is_due = time.monotonic() - self._since >= seconds or (replaces_saved and self._logs)
        if self._is_recording and self._n_unwritten and is_due:
            self._write()

    def _is_due(self) -> bool:
        return False

    def _stays_saved(self, key: str, n_tasks: int) -> bool:
        # A lone part is read by every task of a step, so it had better be in memory or mapped.
        is_near = self._engine.in_process and not files.is_url(self._url)
        return is_near and key.endswith("kept") and n_tasks > 1


@dataclass(frozen=True, slots=True)
class _Saved(Spilled):
    """A part in the checkpoint at `path`."""

    name: str = ""

    def load(self, briefly: bool = False) -> Any:
        return _restore(self.path, self.name, False).keep


def _is_pickled(url: str) -> bool:
    try:
        return files.exists(f"{url}/{STATE_FILE}") and "format_version" not in _read_state(url)
    except (ValueError, TypeError):  # Damaged, which `load` reports.
        return False


def _read_state(url: str) -> Any:
    with files.open_file(f"{url}/{STATE_FILE}") as file:
        return json.load(file)


def _read_logs(url: str, logs: dict[str, int]) -> Generator[Any, None, None]:
    """Yield the records one at a time: together they can be larger than memory."""
    for name, count in logs.items():
        with files.open_file(f"{url}/{name}") as file:
            size = files.file_size(f"{url}/{name}")
            for _ in range(count):
                yield plain.read(file, size)


def _save(value: Any, url: str, name: str, is_mail: bool) -> Out:
    if is_mail:
        value = {receiver: load(piece) for receiver, piece in (value or {}).items()}
    with files.create_file(f"{url}/{name}") as file:
        plain.write(value, file)
    return Out()


def _restore(url: str, name: str, is_mail: bool) -> Out:
    with _damage_explained(url):
        (value,) = _read_logs(url, {name: 1})
    return Out(send=value) if is_mail else Out(keep=value)


@contextmanager
def _damage_explained(url: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, KeyError, TypeError) as error:
        raise StaleCheckpointError(
            f"The checkpoint at {url} is damaged. Leave out --resume."
        ) from error
