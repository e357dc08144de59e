"""Select an extraction's communities again, without searching."""

import dataclasses
import time
from typing import Any

from bigmlcd.engine import files
from bigmlcd.errors import InputError
from bigmlcd.methods.extraction.parameters import Selection
from bigmlcd.methods.extraction.selection import SEARCH_TABLES, select
from bigmlcd.result import Result, check_result_output, load_result


def refine(
    result: Result | files.Location,
    *,
    overlap: float | str | None = None,
    overlap_measure: str | None = None,
    min_size: int | None = None,
    min_score: float | str | None = None,
    output: files.Location | None = None,
    overwrite: bool = False,
) -> Result:
    """Choose anew among the candidates of a result of `detect(..., method="extraction")`.

    An option that is left out stays as it was. With `output`, the new result is also saved there.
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
    given: dict[str, Any] = {
        "overlap": overlap,
        "overlap_measure": overlap_measure,
        "min_size": min_size,
        "min_score": min_score,
    }
    parameters = summary["parameters"]
    choice = Selection(**{k: parameters[k] if v is None else v for k, v in given.items()})
    if output is not None:
        check_result_output(output, overwrite)

    search = {table: earlier.to_arrow(table) for table in SEARCH_TABLES}
    facts, tables = select(search, choice, parameters["presence"] == "all")
    parameters.update(dataclasses.asdict(choice))
    seconds = time.perf_counter() - started
    refined = Result(summary | facts | {"refine_seconds": seconds}, tables)
    if output is not None:
        refined.save(output, overwrite=overwrite)
    return refined
