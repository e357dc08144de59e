"""What the user sees: results on stdout; log lines and progress on stderr."""

import json
import logging
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

from bigmlcd import progress

if TYPE_CHECKING:
    from rich.progress import Progress

_SECONDS_BETWEEN_LINES = 10.0


def printable(text: str) -> str:
    """Spell out control characters, so that a name cannot drive the terminal."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def print_json(summary: Mapping[str, Any]) -> None:
    progress.clear()
    print(json.dumps(summary, indent=2))


def say(line: str = "") -> None:
    """Print a line of the result, unless --quiet."""
    if progress.log.isEnabledFor(logging.INFO):
        progress.clear()
        print(printable(line))


def say_facts(facts: Mapping[str, object]) -> None:
    width = max(map(len, facts))
    for name, value in facts.items():
        say(f"{name:<{width}}  {value}")


def say_table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """Align whole numbers to the right, and text to the left."""
    cells = [[f"{v:,}" if isinstance(v, int) else printable(str(v)) for v in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(header, *cells, strict=True)]
    aligns = [">" if isinstance(value, int) else "<" for value in rows[0]]
    for row in (header, *cells):
        say("  ".join(f"{c:{a}{w}}" for c, a, w in zip(row, aligns, widths, strict=True)).rstrip())


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def describe_sizes(summary: Mapping[str, Any]) -> str:
    return ", ".join(count(summary[f"n_{noun}s"], noun) for noun in ("node", "layer", "edge"))


@contextmanager
def reporting(quiet: bool) -> Iterator[None]:
    handler, level = _Handler(), progress.log.level
    progress.log.addHandler(handler)
    progress.log.setLevel(logging.WARNING if quiet else logging.INFO)
    try:
        with ExitStack() as stack:
            if not quiet:
                stack.enter_context(
                    progress.showing(
                        _Bar() if sys.stderr.isatty() and not _Handler.as_json else _Lines()
                    )
                )
            yield
    finally:
        progress.log.removeHandler(handler)
        progress.log.setLevel(level)


def log_as_json() -> None:
    """Make every later line on stderr a JSON object."""
    _Handler.as_json = True


def tell(level: str, message: str) -> None:
    """Print a line on stderr. `level` is info, warning or error."""
    if _Handler.as_json:
        now = datetime.now(UTC).isoformat(timespec="milliseconds")
        line = json.dumps({"time": now, "level": level, "message": message})
    else:
        line = ("" if level == "info" else f"{level.capitalize()}: ") + printable(message)
    # Looked up each time, because a live bar puts its own stream there.
    print(line, file=sys.stderr, flush=True)


class _Handler(logging.Handler):
    as_json = False

    def emit(self, record: logging.LogRecord) -> None:
        tell(record.levelname.lower(), record.getMessage())


class _Lines:
    def __init__(self) -> None:
        self._started = self._last = time.monotonic()

    def show(self, stage: str, done: int, total: int) -> None:
        if (now := time.monotonic()) - self._last >= _SECONDS_BETWEEN_LINES:
            self._last = now
            progress.log.info(
                "[%.0f s] %s: %d of %d tasks", now - self._started, stage, done, total
            )

    def clear(self) -> None:
        pass


class _Bar:
    def __init__(self) -> None:
        self._bar: Progress | None = None

    def show(self, stage: str, done: int, total: int) -> None:
        if self._bar is None:
            from rich import console
            from rich import progress as bars

            self._bar = bars.Progress(
                bars.SpinnerColumn(),
                bars.BarColumn(20),
                bars.MofNCompleteColumn(),
                bars.TextColumn("{task.description}", markup=False),
                console=console.Console(stderr=True),
                transient=True,
                redirect_stdout=False,
            )
            self._bar.add_task(stage)
            self._bar.start()
        self._bar.update(self._bar.task_ids[0], description=stage, completed=done, total=total)

    def clear(self) -> None:
        if self._bar is not None:
            self._bar.stop()
            self._bar = None
