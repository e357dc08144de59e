"""What a run tells its user: log lines, and the stage that long work is in."""

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from typing import Protocol

log = logging.getLogger("bigmlcd")

COMPILING_TOPIC = "bigmlcd-compiling"


class Display(Protocol):
    def show(self, stage: str, done: int, total: int) -> None:
        """Hear that `done` of the current step's `total` tasks have ended."""

    def clear(self) -> None:
        """Make way for other output."""


_display: ContextVar[Display | None] = ContextVar("display", default=None)
_stages: ContextVar[tuple[str, ...]] = ContextVar("stages", default=())


@contextmanager
def showing(display: Display) -> Iterator[None]:
    token = _display.set(display)
    try:
        yield
    finally:
        display.clear()
        _display.reset(token)


@contextmanager
def stage(name: str) -> Iterator[None]:
    """Name the steps that run inside. Stages nest."""
    token = _stages.set((*_stages.get(), name))
    try:
        yield
    finally:
        _stages.reset(token)


def advance(done: int, total: int) -> None:
    if (display := _display.get()) is not None:
        display.show(", ".join(_stages.get()), done, total)


def clear() -> None:
    if (display := _display.get()) is not None:
        display.clear()


@cache
def announce_compiling() -> None:
    """Say once why the first run is slow. A worker tells its client."""
    if distributed := sys.modules.get("distributed"):
        with suppress(ValueError):  # Not on a worker.
            distributed.get_worker().log_event(COMPILING_TOPIC, os.getpid())
            return
    log.info("Compiling kernels. This happens once; later runs start at once.")
