"""Compare two partitions or covers."""

import os
from typing import Any, Unpack

from bigmlcd.api.options import refuse_options, split_options
from bigmlcd.engine import files
from bigmlcd.engine.runtime import Where, open_engine
from bigmlcd.errors import InputError
from bigmlcd.formats.partitions import open_partition
from bigmlcd.methods.parameters import check_choice
from bigmlcd.metrics.comparison import compare_tables
from bigmlcd.metrics.information import NORMALIZERS
from bigmlcd.progress import log
from bigmlcd.result import as_partition
from bigmlcd.store.build.importing import piece_rows
from bigmlcd.synthetic import TRUTH_FILE


def compare(
    first: Any, second: Any, *, normalize: str = "arithmetic", **options: Unpack[Where]
) -> dict[str, Any]:
    """Return NMI, AMI, accuracy, coverage and match of two results, or tables of communities.

    Rows join on node and layer names; a table without a layer column holds in every layer.
    `normalize` divides by the `arithmetic` mean of the two entropies, their `max`, or the `joint`
    entropy. A measure that is not defined, such as NMI for overlapping communities, is None.
    """
    reading, where, unknown = split_options(options)
    refuse_options("compare", unknown | dict(reading))
    check_choice(normalize, "--normalize", NORMALIZERS)
    with open_engine(**where) as engine:
        tables = [open_partition(_locate(one), piece_rows(engine.plan)) for one in (first, second)]
        summary = compare_tables(engine, tables[0], tables[1], normalize)
    counts = list(zip(tables, summary["n_unjoined_rows"], summary["n_rows"], strict=True))
    if all(n_unjoined == n_rows > 0 for _, n_unjoined, n_rows in counts) and not summary["match"]:
        raise InputError(
            f"No row of {tables[0].name} names a node of {tables[1].name}. "
            "Check that both use the same node and layer names."
        )
    for table, n_unjoined, n_rows in counts:
        if n_unjoined:
            log.warning(
                "%s: %s of %s rows did not join.", table.name, f"{n_unjoined:,}", f"{n_rows:,}"
            )
    if summary["match"] is None:
        log.warning("Nodes are in too many communities to work out their coverage and match.")
    return summary


def _locate(partition: Any) -> object:
    """Let the folder of a generated network stand for its truth."""
    if isinstance(partition, str | os.PathLike):
        truth = f"{os.fspath(partition).rstrip('/')}/{TRUTH_FILE}"
        if files.is_folder(partition) and files.exists(truth):
            return truth
    return as_partition(partition)
