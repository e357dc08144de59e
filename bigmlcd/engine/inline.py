"""An engine for use inside a task, so that one driver serves both one block and many."""

from pathlib import Path

from bigmlcd.engine.plan import Plan
from bigmlcd.engine.tasks import Holding
from bigmlcd.engine.threads import ThreadEngine


class InlineEngine(ThreadEngine):
    """Runs steps of one task in the calling thread, and never writes scratch files."""

    on_this_machine = False

    def __init__(self) -> None:
        super().__init__(Plan(None, 0), Path(), n_threads=1)

    def _account(self, owner: object, holdings: list[Holding]) -> None:
        pass
