"""Read and check a job file."""

import os
import posixpath
import tomllib
from dataclasses import dataclass
from typing import Any

from bigmlcd.engine import files
from bigmlcd.engine.options import EngineOptions
from bigmlcd.errors import InputError
from bigmlcd.formats.options import ExportOptions, ReadOptions
from bigmlcd.methods import registry
from bigmlcd.options.listing import entries
from bigmlcd.report.options import ReportOptions
from bigmlcd.store.options import AppendOptions

# The declared options of each section. The job itself gives exports and reports their network.
_OPTIONS = {
    "import": entries(AppendOptions, ReadOptions),
    "detect": entries(registry.METHODS),
    "export": entries(ExportOptions, without=["network"]),
    "report": entries(ReportOptions, without=["network"]),
    "cluster": [entry for entry in entries(EngineOptions) if not entry.python_only],
}
_KEYS = {
    "": {"store", *_OPTIONS},
    "import": {"input", *(entry.name for entry in _OPTIONS["import"])},
    "export": {"output", *(entry.name for entry in _OPTIONS["export"])},
    "report": {"output", *(entry.name for entry in _OPTIONS["report"])},
    "cluster": {entry.name for entry in _OPTIONS["cluster"]},
}
_DETECT_KEYS = ("output", "method", "from_previous", "checkpoint_every")
# The keys that hold paths, each with the words that are not paths.
_PATH_KEYS = dict.fromkeys(("store", "input", "output"), ()) | {
    entry.name: entry.kind.words
    for listed in _OPTIONS.values()
    for entry in listed
    if entry.kind.is_path
}


@dataclass(frozen=True)
class Job:
    """Paths are absolute. A section that the file lacks is empty."""

    store: str
    importing: dict[str, Any]
    detection: dict[str, Any]
    exports: list[dict[str, Any]]
    report: dict[str, Any]
    where: dict[str, Any]


def read_job(path: files.Location) -> Job:
    """Paths in the file are relative to its folder."""
    try:
        with files.open_file(path) as file:
            content = tomllib.loads(file.read().decode("utf-8-sig"))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path} is not valid TOML in UTF-8: {error}.") from error
    folder = posixpath.dirname(files.absolute(path).replace(os.sep, "/"))

    def section(name: str, values: object, required: str | None) -> dict[str, Any]:
        title = f"{path}, [{name}]" if name else str(path)
        if values is None:
            return {}
        if not isinstance(values, dict):
            raise InputError(f"{title} must be a table of keys and values.")
        values = {key.replace("-", "_"): value for key, value in values.items()}
        if unknown := sorted(set(values) - _KEYS.get(name, set(values))):
            raise InputError(
                f"{title} has no key {unknown[0]!r}, only {', '.join(sorted(_KEYS[name]))}."
            )
        if required and required not in values:
            raise InputError(f'{title} needs {required} = "...".')
        return {key: _resolve(key, value, folder, title) for key, value in values.items()}

    top = section("", content, "store")
    exports = top.get("export", [])
    job = Job(
        store=top["store"],
        importing=section("import", top.get("import"), "input"),
        detection=section("detect", top.get("detect"), "output"),
        exports=[
            section("export", x, "output")
            for x in (exports if isinstance(exports, list) else [exports])
        ],
        report=section("report", top.get("report"), "output"),
        where=section("cluster", top.get("cluster"), None),
    )
    if not job.detection and (job.exports or job.report or not job.importing):
        raise InputError(f"{path} needs a [detect] section with an output.")
    if job.detection.get("from_previous") and "initial" in job.detection:
        raise InputError(f"{path}, [detect]: give from_previous or initial, not both.")
    try:
        registry.make_parameters(job.detection.get("method", "leiden"), method_options(job, "any"))
    except InputError as error:
        raise InputError(f"{path}, [detect]: {error}") from error
    return job


def method_options(job: Job, previous: str | None) -> dict[str, Any]:
    options = {key: value for key, value in job.detection.items() if key not in _DETECT_KEYS}
    return options | (
        {"initial": previous} if previous and job.detection.get("from_previous") else {}
    )


def _resolve(key: str, value: Any, folder: str, title: str) -> Any:
    is_matrix = key == "coupling" and isinstance(value, list)
    if key not in _PATH_KEYS or value in _PATH_KEYS[key] or is_matrix:
        return value
    if key == "input" and isinstance(value, list):
        return [_resolve(key, item, folder, title) for item in value]
    if not isinstance(value, str):
        raise InputError(f"{title}: {key} must be a path, in quotes.")
    return value if files.is_url(value) else posixpath.join(folder, value)
