"""Select an extraction's communities again, without searching."""

import dataclasses
import time
from contextlib import closing
from typing import Unpack

import pyarrow as pa

from bigmlcd.engine import files
from bigmlcd.engine.inline import InlineEngine
from bigmlcd.engine.tasks import Parts
from bigmlcd.errors import InputError
from bigmlcd.methods.extraction.catalogue import SEARCH_TABLES, read_catalogue
from bigmlcd.methods.extraction.parameters import Selection, SelectionKeywords
from bigmlcd.methods.extraction.selection import select
from bigmlcd.options.declaring import Keywords, declared
from bigmlcd.options.listing import takes
from bigmlcd.result import Result, check_result_output, load_result


@takes(Selection)
def refine(
    result: Result | files.Location,
    *,
    output: files.Location | None = None,
    overwrite: bool = False,
    **options: Unpack[SelectionKeywords],
) -> Result:
    """Choose an extraction's communities again from its candidates, without searching.

    An option that is left out stays as it was in `result`.

    Parameters
    ----------
    result : Result or path
        A result of ``detect(..., method="extraction")``.
    output : path or URL, optional
        Also save the new result there.
    overwrite : bool
        Replace an earlier output.

    Returns
    -------
    Result

    Examples
    --------
    >>> network, truth = bigmlcd.generate("embedded", n_nodes=100, n_layers=4, p_in=0.9)
    >>> result = bigmlcd.detect(network, "extraction")
    >>> bigmlcd.refine(result, min_size=50).summary["n_communities"]
    0
    """
    started = time.perf_counter()
    name = "This result" if isinstance(result, Result) else str(result)
    earlier = result if isinstance(result, Result) else load_result(result)
    summary = earlier.summary
    if summary["method"] != "extraction":
        raise InputError(
            f"{name} is from --method {summary['method']}, which keeps no candidates. "
            "Only a result of --method extraction can be refined."
        )
    parameters = summary["parameters"]
    before = {name: parameters[name] for name in declared(Selection) if name in parameters}
    keywords = Keywords(before | Keywords(options).rest)
    choice = keywords.take(Selection)
    keywords.refuse_rest("refine")
    if output is not None:
        check_result_output(output, overwrite)

    search = {table: earlier.to_arrow(table) for table in SEARCH_TABLES}
    with closing(InlineEngine()) as engine:
        catalogue = read_catalogue(engine, search, parameters["presence"] == "all")
        facts, held = select(engine, catalogue, choice)
        tables = {
            name: pa.concat_tables(engine.fetch(table)) if isinstance(table, Parts) else table
            for name, table in held.items()
        }
    parameters.update(dataclasses.asdict(choice))
    seconds = time.perf_counter() - started
    refined = Result(summary | facts | {"refine_seconds": seconds}, tables)
    if output is not None:
        refined.save(output, overwrite=overwrite)
    return refined
