"""A job's import: the store remembers its input files, so that none goes in twice."""

import re
from dataclasses import replace
from typing import Any

from bigmlcd.api.importing import StoreChange, write_store
from bigmlcd.engine import files
from bigmlcd.engine.checkpoints import StaleCheckpointError
from bigmlcd.engine.options import CheckpointOptions, EngineOptions
from bigmlcd.errors import InputError
from bigmlcd.formats.options import ReadOptions
from bigmlcd.formats.paths import expand
from bigmlcd.jobs.job_file import Job
from bigmlcd.options.declaring import Keywords
from bigmlcd.progress import log
from bigmlcd.store.format.manifest import MANIFEST_FILE, read_manifest
from bigmlcd.store.options import AppendOptions


def import_new_files(job: Job, place: dict[str, Any]) -> list[str]:
    """Import the files that the store has not seen, which it knows by name and content."""
    options = dict(job.importing)
    patterns = [given] if isinstance(given := options.pop("input"), str) else given
    keywords = Keywords(options | place)
    appending, where = keywords.take(AppendOptions), keywords.take(EngineOptions)
    reading = replace(keywords.take(ReadOptions), by_file=appending.append)
    options.pop("append", None)
    settings = {key: files.content_hash(v) if key == "nodes" else v for key, v in options.items()}

    manifest = read_manifest(job.store) if files.exists(f"{job.store}/{MANIFEST_FILE}") else None
    seen = manifest.attributes.get("job", {}) if manifest else {}
    root = _common_folder(patterns)
    paths = {file.removeprefix(root): file for pattern in patterns for file in expand(pattern)}
    hashes, stamps = _identify(paths, seen)
    old = _follow_moves(seen.get("inputs", {}), hashes) if appending.append else {}
    if changed := [name for name, content in old.items() if hashes.get(name, content) != content]:
        raise InputError(
            f"{paths[changed[0]]} has changed since it went into {job.store}, and append adds new "
            "files only. Put late edges in a file of their own, with merge = true; or run once "
            "with append = false to import everything again."
        )
    new = [name for name in paths if name not in old]
    is_too_long = manifest and len(manifest.layers) > (
        appending.keep_layers or len(manifest.layers)
    )
    is_same = (seen.get("inputs"), seen.get("options")) == (hashes, settings)
    if not is_too_long and (not new or is_same):
        log.info("%s is up to date.", job.store)
        return []
    if appending.merge:
        _warn_of_copies({name: hashes[name] for name in new}, old)

    if manifest is None:
        appending = AppendOptions(keep_layers=appending.keep_layers)
    change = StoreChange(
        appending,
        overwrite=not appending.append,
        saving=CheckpointOptions(resume=True),
        attributes={"job": {"inputs": old | hashes, "options": settings, "stamps": stamps}},
        follows=manifest.fingerprint if manifest else None,
    )
    inputs = [paths[name] for name in new]
    try:
        write_store(inputs, job.store, reading, where, change)
    except StaleCheckpointError:  # Left by an earlier night's input.
        write_store(inputs, job.store, reading, where, replace(change, saving=CheckpointOptions()))
    return inputs


def _common_folder(patterns: list[str]) -> str:
    """Files are known by their path below this, so that a job's folder can move."""
    folder = re.split(r"[*?[]", patterns[0])[0]
    while folder and not (folder[-1] == "/" and all(x.startswith(folder) for x in patterns)):
        folder = folder[:-1]
    return folder


def _identify(paths: dict[str, str], seen: dict[str, Any]) -> tuple[dict[str, str], dict[str, str]]:
    """Return the files' hashes and stamps. A year's files are not read again each night."""
    stamps = {name: files.stamp(path) for name, path in paths.items()}
    is_known = dict(stamps.items() & seen.get("stamps", {}).items())
    hashes = {
        name: seen["inputs"][name] if name in is_known else files.content_hash(path)
        for name, path in paths.items()
    }
    return hashes, stamps


def _follow_moves(old: dict[str, str], now: dict[str, str]) -> dict[str, str]:
    """Rename the files whose path has gained or lost a folder, as when `input` gains a pattern."""
    renamed, missing = dict(old), dict[str, list[str]]()
    for name in old.keys() - now.keys():
        missing.setdefault(old[name], []).append(name)
    for name in now.keys() - old.keys():
        for before in missing.get(now[name], ()):
            if name.endswith(f"/{before}") or before.endswith(f"/{name}"):
                renamed[name] = renamed.pop(before, now[name])
    return renamed


def _warn_of_copies(new: dict[str, str], old: dict[str, str]) -> None:
    earlier = {content: name for name, content in old.items()}
    if name := next((name for name, content in new.items() if content in earlier), None):
        log.warning(
            "%s has the same content as %s, which the store has. If they are of the same layers, "
            "those edges now count twice.", name, earlier[new[name]]
        )  # fmt: skip
