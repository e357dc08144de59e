"""Read a source in waves of pieces, and keep its edges between the IDs of nodes and layers."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple
from unicodedata import normalize

import numpy as np

from bigmlcd import progress
from bigmlcd.engine import checkpoints
from bigmlcd.engine.core import Engine
from bigmlcd.engine.tasks import Each, Parts
from bigmlcd.kernels.arrays import Ints
from bigmlcd.store.build.budget import Budget
from bigmlcd.store.build.dictionary import Dictionary
from bigmlcd.store.build.pieces import PieceReport, read_piece
from bigmlcd.store.build.sorting import NarrowEdges
from bigmlcd.store.format.layers import check_layer_count, warn_of_lookalikes
from bigmlcd.store.source import EdgeSource

# How many names the driver holds to find two encodings of one accent.
_MOST_ACCENTED = 50_000


class Wave(NamedTuple):
    """Edges between IDs, and the number in the store of each layer's ID, or -1 if it is dropped."""

    edges: Parts[NarrowEdges]
    layers: Ints


@dataclass
class ScannedInput:
    """What has been read of a source."""

    waves: list[Parts[NarrowEdges]] = field(default_factory=list)
    #: The ID of each layer, in the order of appearance.
    layers: dict[str, int] = field(default_factory=dict)
    layer_types: set[str] = field(default_factory=set)
    n_rows: int = 0
    has_inter_edges: bool = False
    edge_bytes: int = 0
    name_bytes: int = 0
    skipped: Counter[str] = field(default_factory=Counter)
    lookalikes: tuple[str, str] | None = None
    #: Some names beyond ASCII, by their composed form.
    accented: dict[str, str] = field(default_factory=dict)

    def add(self, report: PieceReport) -> Ints:
        """Count a piece, and return the IDs of its layers."""
        self.n_rows += report.n_rows
        self.has_inter_edges |= report.has_inter_edges
        self.edge_bytes += report.edge_bytes
        self.name_bytes += report.name_bytes + 4 * report.n_names
        self.skipped.update(report.skipped)
        self.lookalikes = self.lookalikes or report.lookalikes
        for name in report.accented if len(self.accented) < _MOST_ACCENTED else ():
            if (other := self.accented.setdefault(normalize("NFC", name), name)) != name:
                self.lookalikes = self.lookalikes or (other, name)
        if report.layers:
            self.layer_types.add(report.layer_type)
        ids = [self.layers.setdefault(name, len(self.layers)) for name in report.layers]
        check_layer_count(len(self.layers))
        return np.array(ids, np.int32)


def scan_source(
    engine: Engine, source: EdgeSource, dictionary: Dictionary, budget: Budget
) -> ScannedInput:
    scan, n_pieces, start = ScannedInput(), len(source.pieces), 0
    # By way of a step, so that a run that resumes on other workers has the same waves.
    (n_slots,) = engine.collect(int, engine.n_slots, n=1)
    while start < n_pieces:
        size = max(budget.wave_rows * n_pieces // max(budget.n_rows, 1), n_slots)
        stop = min(start + size, n_pieces)
        share = "" if size >= n_pieces else f", from {start / n_pieces:.0%}"
        with progress.stage(f"reading{share}"):
            readers = (
                engine.pick(source.pieces, range(start, stop))
                if isinstance(source.pieces, Parts)
                else Each(source.pieces[start:stop])
            )
            pieces, _, reports = engine.step(read_piece, readers, source.untyped)
        layer_ids = [scan.add(report) for report in reports]
        with progress.stage(f"numbering names{share}"):
            asked = dictionary.ask(pieces, reports)
            del pieces
            scan.waves.append(dictionary.answer(asked, layer_ids))
            del asked
        start = stop
        _revise(budget, scan, dictionary, start / n_pieces)
        checkpoints.offer(engine)
    warn_of_lookalikes("nodes", scan.lookalikes)
    return scan


def _revise(budget: Budget, scan: ScannedInput, dictionary: Dictionary, share_read: float) -> None:
    """Plan the rest by what has been read."""
    budget.n_nodes, budget.dictionary_bytes = dictionary.n_names, dictionary.n_bytes
    if scan.n_rows:
        budget.n_rows = scan.n_rows if share_read == 1 else max(budget.n_rows, scan.n_rows)
        budget.edge_bytes = scan.edge_bytes / scan.n_rows
        budget.name_bytes = scan.name_bytes / scan.n_rows
    budget.reserve(share_read)
