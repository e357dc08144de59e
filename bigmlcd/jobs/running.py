"""Import, detect and export from one file. What is already up to date is not done again."""

from typing import Any, Unpack

from bigmlcd.api.detection import detect
from bigmlcd.api.exporting import export
from bigmlcd.api.reporting import check_report_output, write_report
from bigmlcd.engine import files
from bigmlcd.engine.checkpoints import StaleCheckpointError
from bigmlcd.engine.options import EngineKeywords, EngineOptions
from bigmlcd.errors import InputError
from bigmlcd.jobs.feeding import import_new_files
from bigmlcd.jobs.job_file import Job, method_options, read_job
from bigmlcd.methods import registry
from bigmlcd.methods.parameters import parameter_hashes, record
from bigmlcd.options.declaring import Keywords
from bigmlcd.options.listing import takes
from bigmlcd.progress import log
from bigmlcd.result import SUMMARY_FILE, Result, load_result
from bigmlcd.store.network import Network, manifest_of, open_store


@takes(EngineOptions)
def run_job(path: files.Location, **options: Unpack[EngineKeywords]) -> dict[str, Any]:
    """Import, detect and export as a TOML job file says. What is up to date is not done again.

    A job owns its outputs: it replaces them without being asked. The keywords override its
    ``[cluster]`` section.

    Parameters
    ----------
    path : path or URL
        The job file. Paths in it are relative to its folder.

    Returns
    -------
    dict
        The files that were `imported`, whether it `detected`, and the result's `summary`.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("edges.csv").write_text("source,target\\na,b\\nb,c\\n")
    >>> job = 'store = "net.zarr"', 'import.input = "edges.csv"', 'detect.output = "out"'
    >>> _ = Path("job.toml").write_text("\\n".join(job))
    >>> bigmlcd.run_job("job.toml")["detected"]
    True
    >>> bigmlcd.run_job("job.toml")["detected"]
    False
    """
    keywords = Keywords(options)
    given = keywords.take(EngineOptions).given()
    keywords.refuse_rest("run_job")
    job = read_job(path)
    if job.report:
        check_report_output(job.report["output"], True)
    chooses_cluster = {"client", "workers", "scheduler"}
    overridden = chooses_cluster if chooses_cluster & set(given) else set()
    place = {key: value for key, value in job.where.items() if key not in overridden} | given
    done: dict[str, Any] = {
        "imported": import_new_files(job, place) if job.importing else [],
        "detected": False,
    }
    if not job.detection:
        return done
    if not files.exists(job.store):
        raise InputError(f"{path}: there is no store at {job.store}. Add an [import] section.")
    network = open_store(job.store)
    result, done["detected"] = _detect(job, network, place)
    for section in job.exports:
        with_edges = str(section["output"]).lower().endswith((".clu", ".tree", ".graphml"))
        export(result, network=network if with_edges else None, overwrite=True, **section)
        log.info("Wrote %s.", section["output"])
    if job.report:
        write_report(result, network=network, overwrite=True, **job.report, **place)
        log.info("Wrote %s.", job.report["output"])
    return done | {"summary": result.summary}


def _detect(job: Job, network: Network, place: dict[str, Any]) -> tuple[Result, bool]:
    output, method = job.detection["output"], job.detection.get("method", "leiden")
    previous = load_result(output) if files.exists(f"{output}/{SUMMARY_FILE}") else None
    options = method_options(job, output if previous else None)
    if previous is not None and _is_current(previous.summary, job, network, options):
        log.info("%s is up to date.", output)
        return previous, False
    options |= place | {"checkpoint_every": job.detection.get("checkpoint_every")}
    try:
        return detect(network, method, output=output, overwrite=True, resume=True, **options), True
    except StaleCheckpointError:  # Left by an earlier night's input.
        return detect(network, method, output=output, overwrite=True, **options), True


def _is_current(
    summary: dict[str, Any], job: Job, network: Network, options: dict[str, Any]
) -> bool:
    method = job.detection.get("method", "leiden")
    parameters = registry.make_parameters(method, options)
    wanted, hashes = record(parameters, network), parameter_hashes(parameters)
    if job.detection.get("from_previous"):
        wanted["initial"] = summary["parameters"].get("initial")
        hashes.pop("initial", None)
    return (
        (summary["method"], summary["parameters"]) == (method, wanted)
        and summary["fingerprint"] == manifest_of(network).fingerprint
        and hashes.items() <= summary.get("parameter_hashes", {}).items()
    )
