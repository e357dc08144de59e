"""The result of a method: a summary, and tables that are read on demand."""

import copy
import importlib
import json
import os
import re
import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import pyarrow as pa

from bigmlcd.engine import files
from bigmlcd.engine.core import Engine
from bigmlcd.engine.tasks import Parts
from bigmlcd.errors import InputError
from bigmlcd.formats.export import writers
from bigmlcd.formats.networks.graphs import annotate
from bigmlcd.formats.partitions import COMMUNITIES_FILE
from bigmlcd.notebook import summary_html

if TYPE_CHECKING:
    import pandas

FORMAT_VERSION = 1
SUMMARY_FILE = "summary.json"

# A table in memory, or the location of a Parquet file.
Held: TypeAlias = pa.Table | str


class Result:
    """Communities and their summary. Get one from `bigmlcd.detect` or `bigmlcd.load_result`.

    Examples
    --------
    >>> edges = {"source": [*"aabddec"], "target": [*"bcceffd"]}  # Two triangles, joined
    >>> result = bigmlcd.detect(edges)
    >>> result.summary["n_communities"]
    2
    >>> result.to_arrow().column_names
    ['node', 'layer', 'community']
    """

    def __init__(self, summary: dict[str, Any], tables: Mapping[str, Held], owner: object = None):
        self._summary, self._tables, self._owner = summary, tables, owner
        #: For a result that was opened: its folder, and what its summary file held then.
        self._opened: tuple[str, bytes] | None = None

    @property
    def summary(self) -> dict[str, Any]:
        """A copy of what `summary.json` holds."""
        return copy.deepcopy(self._summary)

    def to_arrow(self, table: str = "communities") -> pa.Table:
        """Return node, layer, community and the method's columns, or another of its tables.

        Parameters
        ----------
        table : str
            The name of one of the summary's `tables`.

        Returns
        -------
        pyarrow.Table

        Examples
        --------
        >>> edges = {"source": [*"aabddec"], "target": [*"bcceffd"]}  # Two triangles, joined
        >>> bigmlcd.detect(edges).to_arrow()["community"].to_pylist()
        [0, 0, 0, 1, 1, 1]
        """
        return pa.concat_tables(table_parts(self, table))

    def to_pandas(self, table: str = "communities") -> "pandas.DataFrame":
        """Return a table as a pandas data frame.

        Parameters
        ----------
        table : str
            The name of one of the summary's `tables`.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> edges = {"source": [*"aabddec"], "target": [*"bcceffd"]}  # Two triangles, joined
        >>> bigmlcd.detect(edges).to_pandas().groupby("community").node.sum().tolist()
        ['abc', 'def']
        """
        return self.to_arrow(table).to_pandas()

    def to_polars(self, table: str = "communities") -> Any:
        """Return a table as a Polars data frame.

        Parameters
        ----------
        table : str
            The name of one of the summary's `tables`.

        Returns
        -------
        polars.DataFrame

        Examples
        --------
        >>> edges = {"source": [*"aabddec"], "target": [*"bcceffd"]}  # Two triangles, joined
        >>> bigmlcd.detect(edges).to_polars().shape
        (6, 3)
        """
        return importlib.import_module("polars").from_arrow(self.to_arrow(table))

    def annotate(self, graphs: Any, column: str = "community", name: str | None = None) -> None:
        """Set a node attribute, by default named as the column, on NetworkX or igraph graphs.

        Give the list or dict that was read: each graph gets the values of its layer. A lone graph
        with several layers gets a dict by layer. Where communities can overlap, values are lists.
        An AnnData or a MuData gets a column of its `obs`.

        Parameters
        ----------
        graphs : graph, list or dict of graphs, AnnData or MuData
            What the network was read from. It is changed in place.
        column : str
            The column of the result to take the values from.
        name : str, optional
            The name of the attribute.

        Examples
        --------
        >>> import networkx
        >>> graph = networkx.barbell_graph(4, 0)
        >>> bigmlcd.detect(graph).annotate(graph)
        >>> graph.nodes[7]
        {'community': 1}
        """
        if column not in (known := next(table_parts(self)).column_names):
            raise InputError(f"This result has no column {column!r}, only {', '.join(known)}.")
        annotate(graphs, table_parts(self), column, name or column, can_overlap(self))

    def save(self, output: files.Location, *, overwrite: bool = False) -> None:
        """Write the result, whole or not at all.

        Parameters
        ----------
        output : path or URL
            A folder; or a .csv, .tsv or .parquet file, which gets the communities alone.
        overwrite : bool
            Replace an earlier output.

        Examples
        --------
        >>> edges = {"source": [*"aabddec"], "target": [*"bcceffd"]}  # Two triangles, joined
        >>> bigmlcd.detect(edges).save("communities.csv")
        """
        check_result_output(output, overwrite)
        suffix = table_suffix(output)
        with files.staged(output, last=SUMMARY_FILE) as draft:
            if suffix:
                writers.write_table(table_parts(self), draft, suffix)
            else:
                draft.mkdir()
                for name in self._tables:
                    _write_parquet(self, name, draft / f"{name}.parquet")
                text = json.dumps(self._summary, indent=2, ensure_ascii=False, allow_nan=False)
                (draft / SUMMARY_FILE).write_text(text + "\n", encoding="utf-8")

    def _repr_html_(self) -> str:
        return summary_html(self._summary)

    def __repr__(self) -> str:
        return (
            f"<Result: {self._summary['n_communities']:,} communities by {self._summary['method']}>"
        )


def load_result(path: files.Location) -> Result:
    """Open a result folder. Its tables are read when they are asked for.

    Parameters
    ----------
    path : path or URL
        A folder that `detect` or `Result.save` wrote.

    Returns
    -------
    Result

    Examples
    --------
    >>> edges = {"source": [*"aabddec"], "target": [*"bcceffd"]}  # Two triangles, joined
    >>> bigmlcd.detect(edges).save("out")
    >>> bigmlcd.load_result("out")
    <Result: 2 communities by leiden>
    """
    url = files.absolute(path)
    folder, text = _read_summary(url)
    if text is None:
        raise InputError(f"{path} is not a result folder: it has no {SUMMARY_FILE}.")
    try:
        summary = json.loads(text)
        is_newer, names = summary["format_version"] > FORMAT_VERSION, list(summary["tables"])
        if not all(re.fullmatch(r"[\w-]+", name) for name in names):
            raise ValueError("A table's name leads out of the folder.")
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path}: {SUMMARY_FILE} is damaged. Run the detection again.") from error
    if is_newer:
        raise InputError(f"{path} was written by a newer bigmlcd. Upgrade bigmlcd to read it.")
    result = Result(summary, {name: f"{folder}/{name}.parquet" for name in names})
    result._opened = url, text
    return result


def _read_summary(url: str) -> tuple[str, bytes | None]:
    """Return the folder in which a result's files are now, and its summary if it has one."""
    folder = files.current_folder(url)
    if not files.exists(f"{folder}/{SUMMARY_FILE}"):
        return folder, None
    with files.open_file(f"{folder}/{SUMMARY_FILE}") as file:
        return folder, file.read()


def _find_table(result: Result, table: str) -> Held:
    """Return a table or its file, and never that of a result which has replaced this one."""
    if table not in result._tables:
        raise InputError(f"This result has no table {table!r}, only {', '.join(result._tables)}.")
    if result._opened is None:
        return result._tables[table]
    url, text_before = result._opened
    folder, text = _read_summary(url)
    if text != text_before:
        raise InputError(f"{url} has been replaced or removed since it was opened. Open it again.")
    return f"{folder}/{table}.parquet"


def table_parts(result: Result, table: str = "communities") -> Iterator[pa.Table]:
    """Yield a table in one or more parts, never holding much of one that is on disk."""
    if isinstance(held := _find_table(result, table), str):
        from bigmlcd.formats.tables.parquet import stream_parquet

        yield from stream_parquet(held)
    else:
        yield held


def can_overlap(result: Result) -> bool:
    return bool(result._summary["method"] == "extraction")


def as_partition(partition: object) -> object:
    """Let a result stand wherever a table of communities can."""
    return _find_table(partition, "communities") if isinstance(partition, Result) else partition


def gather_tables(
    engine: Engine,
    tables: Mapping[str, Parts[pa.Table] | Iterator[pa.Table] | pa.Table],
    n_rows: int,
) -> tuple[dict[str, Held], object]:
    """Take tables off the engine: into memory, or into temporary files and their owner."""
    parts = {name: _in_parts(engine, table) for name, table in tables.items()}
    if n_rows * 100 <= engine.plan.task_bytes // 4:
        return {name: pa.concat_tables(table) for name, table in parts.items()}, None
    folder = files.TemporaryFolder(engine.scratch)
    for name, table in parts.items():
        writers.write_parquet(table, folder.path / f"{name}.parquet")
    return {name: str(folder.path / f"{name}.parquet") for name in parts}, folder


def _in_parts(engine: Engine, table: Any) -> Iterator[pa.Table]:
    if isinstance(table, Parts):
        return engine.fetch(table)
    return iter([table]) if isinstance(table, pa.Table) else iter(table)


def _write_parquet(result: Result, table: str, path: Path) -> None:
    if isinstance(held := _find_table(result, table), str) and result._opened is None:
        shutil.copyfile(held, path)  # It is a temporary file, which `gather_tables` wrote.
    else:
        writers.write_parquet(table_parts(result, table), path)


def check_result_output(output: files.Location, overwrite: bool) -> None:
    if os.fspath(output).lower().endswith((".h5ad", ".h5mu")):
        raise InputError(
            f"A result is a folder or a table. Write it to one, then add it to {output}: "
            f"bigmlcd export FOLDER -o {output} --overwrite."
        )
    files.check_output(output, overwrite, None if table_suffix(output) else _is_result_folder)


def table_suffix(output: files.Location) -> str | None:
    suffix = Path(os.fspath(output)).suffix.lower()
    return suffix if suffix in writers.TABLE_SUFFIXES else None


def _is_result_folder(entries: list[str]) -> bool:
    return SUMMARY_FILE in entries and COMMUNITIES_FILE in entries
