"""How an import divides its work to fit in memory, and how much scratch space it needs."""

from dataclasses import dataclass

from bigmlcd.engine.core import Engine
from bigmlcd.engine.plan import Plan, check_space

DEFAULT_SHARD_SIZE = 2**22

# The working memory of a task: for each row that it reads, and each arc that it sorts.
_ROW_BYTES = 250
_ARC_BYTES = 80
# Larger pieces are no faster.
_MOST_PIECE_ROWS = 2**20
# A wave has at most this share of a large input's rows, which bounds the room for their names.
_LARGEST_WAVE = 1 / 24
# What an ID or a number takes, and an entry's key.
_ID_BYTES = 4
_KEY_BYTES = 8
# The share of all entries that is in the mail at once: a quarter, and ranges are uneven.
_MAILED_SHARE = 0.3
# The share of the edges that is copied out for a range of packs and, in turn, for its parts.
_COPIED_SHARE = 0.62


def piece_rows(plan: Plan) -> int:
    """Return how many rows a source should put in one piece."""
    return min(_MOST_PIECE_ROWS, plan.task_bytes // _ROW_BYTES)


@dataclass
class Budget:
    """The sizes of an import. They begin as those of a plain edge list, until some is read."""

    engine: Engine
    n_rows: int
    shard_size: int
    directed: bool
    #: For each row: its numbered edge, and its share of the names of its piece, with their IDs.
    edge_bytes: float = 9
    name_bytes: float = 24
    #: The distinct names so far.
    n_nodes: int = 0
    dictionary_bytes: int = 0

    @staticmethod
    def default_shard_size(plan: Plan) -> int:
        return min(DEFAULT_SHARD_SIZE, plan.task_bytes // _ARC_BYTES)

    @property
    def wave_rows(self) -> int:
        """Each wave goes through the whole dictionary, so waves grow with it."""
        fitting = self.engine.plan.task_bytes / (2 * (self.edge_bytes + self.name_bytes))
        return int(max(fitting, min(self.n_nodes, self.n_rows * _LARGEST_WAVE)))

    @property
    def mails_at_once(self) -> bool:
        return self.n_rows * (self.edge_bytes + self._mail_bytes) <= self.engine.plan.task_bytes

    @property
    def held_bytes(self) -> int:
        """The most that the import holds between steps, in memory and scratch files together."""
        edges, ids = self.n_rows * self.edge_bytes, self.n_nodes * _ID_BYTES
        # A step's input and output exist side by side.
        wave = 2 * min(self.wave_rows, self.n_rows) * (self.edge_bytes + self.name_bytes)
        naming = wave + 2 * (self.dictionary_bytes + ids) + 3 * ids
        mail = self.n_rows * self._mail_bytes * (1 if self.mails_at_once else _MAILED_SHARE)
        return int(edges + max(naming, ids + max(mail, edges * _COPIED_SHARE + mail / 4)))

    def reserve(self, share_read: float = 0) -> None:
        """Refuse the import if it cannot fit. The rows that were read have their room already."""
        engine, plan = self.engine, self.engine.plan
        reading = min(self.n_rows, piece_rows(plan)) * _ROW_BYTES
        sorting = min(2 * self.n_rows, self.shard_size) * _ARC_BYTES
        engine.reserve(max(reading, sorting) + self.n_nodes * _ID_BYTES)
        engine.held_bytes = self.held_bytes
        if engine.on_this_machine and self.held_bytes > plan.free_bytes // 8:
            taken = share_read * self.n_rows * self.edge_bytes + self.dictionary_bytes
            check_space(engine.scratch, self.held_bytes - int(taken))

    @property
    def _mail_bytes(self) -> float:
        """An edge has two entries, or three if directed, each with its weight."""
        return (2 + self.directed) * (_KEY_BYTES + max(self.edge_bytes - 2 * _ID_BYTES - 1, 0))
