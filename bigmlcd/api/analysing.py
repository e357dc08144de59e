"""Tables of what a result's nodes and communities are like."""

from typing import Literal, Unpack

import pyarrow as pa

from bigmlcd import progress
from bigmlcd.analysis.allegiance import allegiance_table
from bigmlcd.analysis.community_tables import communities_table, links_table
from bigmlcd.analysis.labelling import label_network
from bigmlcd.analysis.node_tables import nodes_table, states_table
from bigmlcd.analysis.options import TABLES, AnalysisKeywords, AnalysisOptions
from bigmlcd.analysis.rosters import read_rosters
from bigmlcd.api.keywords import InputKeywords
from bigmlcd.api.recorded import check_reading, find_network, open_result
from bigmlcd.engine import files
from bigmlcd.engine.core import Engine
from bigmlcd.engine.options import EngineOptions
from bigmlcd.engine.runtime import open_engine
from bigmlcd.engine.tasks import Parts
from bigmlcd.errors import InputError
from bigmlcd.formats.export.writers import TABLE_SUFFIXES, write_table
from bigmlcd.formats.options import ReadOptions
from bigmlcd.options.declaring import Keywords
from bigmlcd.options.listing import takes
from bigmlcd.progress import log
from bigmlcd.result import Result, table_suffix


class _Keywords(AnalysisKeywords, InputKeywords, total=False):
    pass


@takes(AnalysisOptions, ReadOptions, EngineOptions)
def analyse(
    result: Result | files.Location,
    table: Literal["nodes", "states", "communities", "links", "allegiance"] = "nodes",
    *,
    output: files.Location | None = None,
    overwrite: bool = False,
    **options: Unpack[_Keywords],
) -> pa.Table | None:
    """Measure a result's nodes or communities, as a table.

    Edges come from `network`: by default the result's own input, if that is still there,
    unchanged and no URL. The options of `read` say how to read `network`.

    Parameters
    ----------
    result : Result or path
        A result, or its folder.
    table : str
        nodes: flexibility, promiscuity, and mean participation and z-score.
        states: each node's strength, participation and z-score in each layer.
        communities: each one's size, inner and outer weight and conductance in each layer.
        links: the weight between communities.
        allegiance: how often each two of the nodes `among` are in one community.
    output : path or URL, optional
        A .csv, .tsv or .parquet file. The table is written in parts, so it may exceed memory.
    overwrite : bool
        Replace an earlier output.

    Returns
    -------
    pyarrow.Table or None
        The table, unless it went to `output`.

    Examples
    --------
    >>> edges = {"source": [*"aabddec"], "target": [*"bcceffd"]}  # Two triangles, joined
    >>> result = bigmlcd.detect(edges)
    >>> bigmlcd.analyse(result, "links", network=edges).to_pydict()
    {'source': [0, 0, 1], 'target': [0, 1, 1], 'weight': [3.0, 1.0, 3.0]}
    >>> bigmlcd.analyse(result, "nodes", network=edges, output="nodes.csv")
    """
    keywords = Keywords(options)
    reading, where = keywords.take(ReadOptions), keywords.take(EngineOptions)
    wanted = keywords.take(AnalysisOptions)
    keywords.refuse_rest("analyse")
    check_reading(wanted.network, reading)
    suffix = None if output is None else table_suffix(output)
    if table not in TABLES:
        raise InputError(f"There is no table {table!r}, only {', '.join(TABLES)}.")
    if wanted.among is not None and table != "allegiance":
        raise InputError("--among is for the table allegiance. Leave it out, or ask for that.")
    if wanted.exact and suffix not in (".csv", ".tsv"):
        raise InputError("--exact is for .csv and .tsv. Leave it out.")
    if output is not None:
        if suffix is None:
            raise InputError(f"A table goes to {', '.join(TABLE_SUFFIXES)}. Name {output} so.")
        files.check_output(output, overwrite)
    opened = open_result(result)
    with open_engine(where) as engine, progress.stage(table):
        parts = engine.fetch(_tabulate(engine, opened, table, wanted, reading))
        if output is None or suffix is None:
            return pa.concat_tables(parts)
        with files.staged(output) as draft:
            write_table(parts, draft, suffix, wanted.exact)
    return None


def _tabulate(
    engine: Engine, result: Result, table: str, wanted: AnalysisOptions, reading: ReadOptions
) -> Parts[pa.Table]:
    is_shared = result.summary.get("parameters", {}).get("coupling") == "shared"
    if is_shared and table in ("nodes", "allegiance"):
        log.warning(
            "With --coupling shared no node can change community, so flexibility and promiscuity "
            "are 0, and allegiance is 0 or 1."
        )
    if table == "allegiance":
        if wanted.network is not None:
            raise InputError("Allegiance needs no edges. Leave out --network.")
        return allegiance_table(engine, read_rosters(engine, result, None), wanted.among)
    network, absence = find_network(engine, result, wanted.network, reading)
    if network is None:
        if table in ("states", "links"):
            raise InputError(f"The table {table} needs edges. {absence} Give --network.")
        log.warning("%s The table lacks the columns that need edges; --network adds them.", absence)
    rosters = read_rosters(engine, result, network)
    labelling = None if network is None else label_network(engine, rosters, network)
    if table == "nodes":
        return nodes_table(engine, rosters, labelling)
    if table == "communities":
        return communities_table(engine, rosters, labelling)
    assert labelling is not None
    return states_table(engine, labelling) if table == "states" else links_table(engine, labelling)
