"""The options that say where a job runs, and how it goes on after a failure."""

import os
from dataclasses import dataclass
from typing import Any, TypedDict

from bigmlcd.errors import InputError
from bigmlcd.options import kinds
from bigmlcd.options.declaring import Options, option


def _check_size(size: Any, flag: str) -> int:
    from bigmlcd.engine.plan import parse_size

    return parse_size(size)


@dataclass(frozen=True)
class EngineOptions(Options):
    """With none, a job runs on threads."""

    title = "Where it runs"

    client: Any = option(None, kinds.NAME, "Run on this Dask client's workers.", python_only=True)
    workers: int | None = option(
        None, kinds.whole(), "Start this many local Dask processes.", by_default="threads"
    )
    scheduler: str | None = option(
        None, kinds.Kind("ADDRESS"), "Run on this Dask scheduler's workers."
    )
    #: In bytes.
    memory: int | None = option(
        None, kinds.Kind("SIZE", _check_size), "A bound on all processes together, such as 4GB."
    )
    scratch: str | os.PathLike[str] | None = option(
        None, kinds.path("DIR"), "Where data goes that does not fit in memory."
    )

    def __post_init__(self) -> None:
        if sum(choice is not None for choice in (self.client, self.workers, self.scheduler)) > 1:
            raise InputError("Give only one of --workers, --scheduler and client.")
        super().__post_init__()


class EngineKeywords(TypedDict, total=False):
    client: Any
    workers: int | None
    scheduler: str | None
    memory: int | str | None
    scratch: str | os.PathLike[str] | None


@dataclass(frozen=True)
class CheckpointOptions(Options):
    title = EngineOptions.title

    resume: bool = option(
        False, kinds.SWITCH, "Go on from the output's checkpoint, if there is one."
    )
    checkpoint_every: float | None = option(
        None,
        kinds.NON_NEGATIVE,
        "The seconds between checkpoints.",
        by_default="30, or longer if writing one is slow",
    )


class CheckpointKeywords(TypedDict, total=False):
    resume: bool
    checkpoint_every: float | None
