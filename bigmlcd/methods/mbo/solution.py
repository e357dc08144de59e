"""What either scheme returns, and the scores of a start against given classes."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from bigmlcd.blocks.ghosted import Blocks
from bigmlcd.blocks.labels import join_labels
from bigmlcd.engine.core import Engine
from bigmlcd.engine.tasks import Parts
from bigmlcd.formats.partitions import open_partition
from bigmlcd.kernels.arrays import Array, Floats, Longs, number_keys, sum_by_key
from bigmlcd.methods.initial import EarlierResult
from bigmlcd.metrics.assignment import assign_cells
from bigmlcd.metrics.information import agreement
from bigmlcd.progress import log
from bigmlcd.store.arrow import from_numpy, from_strings
from bigmlcd.store.build.importing import piece_rows


class Spectrum(NamedTuple):
    """The eigenvalues of M or of −(L + K), and how many the best start used, with what Δt."""

    values: Floats
    residuals: Floats
    n_used: int
    dt: float
    #: A dense decomposition takes no products.
    n_products: int = 0
    converged: bool = True


class Solution(NamedTuple):
    """The best start of a scheme."""

    labels: Parts[Array]
    modularity: float
    most_communities: int
    spectrum: Spectrum
    #: The keys of the summary that depend on the scheme.
    facts: dict[str, Any]
    #: A row of the `starts` table for each start.
    starts: list[dict[str, Any]]

    def summary(self) -> dict[str, Any]:
        values, residuals, n_used, dt, n_products, converged = self.spectrum
        return self.facts | {
            "chosen": {"communities": self.most_communities, "eigenpairs": n_used, "dt": dt},
            "n_starts": len(self.starts),
            "flow_modularity": self.modularity,
            "eigensolver": {
                "converged": converged,
                "n_pairs": len(values),
                "n_products": n_products,
                "largest_residual": float(residuals.max()),
            },
        }

    def tables(self, is_balanced: bool) -> dict[str, pa.Table]:
        values = -self.spectrum.values if is_balanced else self.spectrum.values
        spectrum = {"eigenvalue": values, "residual": self.spectrum.residuals}
        starts = {name: [row[name] for row in self.starts] for name in self.starts[0]}
        return {"spectrum": _table(spectrum), "starts": _table(starts)}


def read_classes(engine: Engine, blocks: Blocks, partition: object) -> Parts[Longs] | None:
    """Return each state node's class, or −1 if it has none."""
    if partition is None:
        return None
    partition = partition.table if isinstance(partition, EarlierResult) else partition
    source = open_partition(partition, piece_rows(engine.plan), blocks.network)
    joined = join_labels(engine, blocks, source)
    if joined.n_unlabelled:
        log.warning(
            "%s has no class for %d state nodes, such as %s. The scores leave them out.",
            *(source.name, joined.n_unlabelled, joined.example),
        )
    return joined.labels


def class_scores(engine: Engine, labels: Parts[Array], classes: Parts[Longs]) -> dict[str, float]:
    """Return the accuracy under the best one-to-one matching, and the NMI."""
    reports = engine.collect(_count_pairs, labels, classes)
    rows, columns, counts = map(np.concatenate, zip(*reports, strict=True))
    pairs, counts = sum_by_key(rows << 32 | number_keys(columns)[1], counts)
    rows, columns = np.divmod(pairs, 2**32)
    matched = counts[assign_cells(rows, columns, counts).cells].sum()
    return {"accuracy": float(matched / counts.sum()), "nmi": agreement(rows, columns, counts).nmi}


def _count_pairs(labels: Array, classes: Longs) -> tuple[Longs, Longs, Floats]:
    names, places = number_keys(classes[classes >= 0])
    keys = labels[classes >= 0].astype(np.int64) << 32 | places
    pairs, counts = sum_by_key(keys, np.ones(len(keys)))
    return pairs >> 32, names[pairs % 2**32], counts


def _table(columns: dict[str, Any]) -> pa.Table:
    arrays = [
        from_strings(values) if isinstance(values[0], str) else from_numpy(np.array(values))
        for values in columns.values()
    ]
    return pa.Table.from_arrays(arrays, [*columns])
