"""Compare two partitions or covers."""

import os
from typing import Any, Unpack

from bigmlcd.engine import files
from bigmlcd.engine.options import EngineKeywords, EngineOptions
from bigmlcd.engine.runtime import open_engine
from bigmlcd.errors import InputError
from bigmlcd.formats.options import PartitionOptions
from bigmlcd.formats.partitions import open_partition
from bigmlcd.metrics.comparison import compare_tables
from bigmlcd.metrics.options import CompareKeywords, CompareOptions
from bigmlcd.options.declaring import Keywords
from bigmlcd.options.listing import takes
from bigmlcd.progress import log
from bigmlcd.result import as_partition
from bigmlcd.store.build.importing import piece_rows
from bigmlcd.synthetic import TRUTH_FILE


class _Keywords(CompareKeywords, EngineKeywords, total=False):
    encoding: str | None


@takes(CompareOptions, PartitionOptions, EngineOptions)
def compare(first: Any, second: Any, **options: Unpack[_Keywords]) -> dict[str, Any]:
    """Measure how far two partitions or covers agree.

    Rows join on node and layer names. A table without a layer column holds in every layer.

    Parameters
    ----------
    first, second : Result, path or data frame
        A result, the folder of a generated network, or a table of node, layer and community.

    Returns
    -------
    dict
        `nmi`, `ami`, `accuracy`, `coverage` and `match`. A measure that is not defined, such as NMI
        for overlapping communities, is None.

    Examples
    --------
    >>> found = {"node": [*"abcd"], "community": [0, 0, 1, 1]}
    >>> known = {"node": [*"abcd"], "community": ["red", "red", "red", "blue"]}
    >>> bigmlcd.compare(found, known)["accuracy"]
    0.75
    """
    keywords = Keywords(options)
    measures, where = keywords.take(CompareOptions), keywords.take(EngineOptions)
    encoding = keywords.take(PartitionOptions).encoding
    keywords.refuse_rest("compare")
    with open_engine(where) as engine:
        tables = [
            open_partition(_locate(one), piece_rows(engine.plan), encoding=encoding)
            for one in (first, second)
        ]
        summary = compare_tables(engine, tables[0], tables[1], measures.normalize)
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
