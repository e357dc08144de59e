"""Open a result, and find the network in which it was found."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from bigmlcd.api.opening import as_network
from bigmlcd.engine import files
from bigmlcd.engine.core import Engine
from bigmlcd.errors import InputError
from bigmlcd.formats.options import ReadOptions
from bigmlcd.options.declaring import Keywords, flag
from bigmlcd.progress import log
from bigmlcd.result import Result, load_result
from bigmlcd.scans.folder import is_scan
from bigmlcd.store.format.manifest import read_manifest
from bigmlcd.store.network import Network, is_store, manifest_of

# Whatever fsspec would open, and the paths by which Windows reaches another machine.
_REMOTE = re.compile(r"://|^[/\\]{2}")


class NetworkSearch(NamedTuple):
    """A result's network, or else a sentence that says why it is not there."""

    network: Network | None
    absence: str | None = None


@dataclass(frozen=True)
class _Model:
    """The parameter of a run that decides how its network was opened."""

    null_model: object


def _model(summary: dict[str, Any]) -> _Model:
    return _Model(summary.get("parameters", {}).get("null_model"))


def open_result(result: object) -> Result:
    if isinstance(result, Result):
        return result
    if not isinstance(result, str | os.PathLike):
        raise InputError(f"Give a result or its folder, not a {type(result).__name__}.")
    if is_scan(result):
        raise InputError(f"{result} is a scan. Give one of the results in its folder points.")
    return load_result(result)


def check_reading(network: object, reading: ReadOptions) -> None:
    if network is None and (given := [*reading.given()]):
        raise InputError(f"{flag(given[0])} is for reading --network. Give both.")


def find_network(engine: Engine, result: Result, given: Any, reading: ReadOptions) -> NetworkSearch:
    """Open the `given` network, which must be the result's own; without one, its recorded input.

    Anyone may have written the summary, so a URL in it is opened only if the caller gives it too.
    """
    summary = result.summary
    if given is None:
        return _recorded_network(engine, summary)
    recorded = summary.get("reading") or {}
    is_recorded = isinstance(given, str | os.PathLike) and files.absolute(given) == summary.get(
        "input"
    )
    if is_recorded and not reading.given() and not _find_remote(recorded):
        reading = Keywords(recorded).take(ReadOptions)
    network = as_network(engine, given, reading, _model(summary))
    if manifest_of(network).fingerprint != summary.get("fingerprint"):
        raise InputError(
            "--network is not the network of this result. Give the input of the "
            "detection, with the same reading options, or leave it out."
        )
    return NetworkSearch(network)


def _recorded_network(engine: Engine, summary: dict[str, Any]) -> NetworkSearch:
    source, reading = summary.get("input"), summary.get("reading") or {}
    if not (source and isinstance(source, str) and isinstance(reading, dict)):
        return NetworkSearch(None, "This result does not record where its network is.")
    try:
        if url := _find_remote([source, reading]) or _find_remote(_parts_of_store(source)):
            log.warning(
                "The result's summary leads to %s, which is not opened unless you ask. "
                "If you trust it, give --network %s.",
                url,
                source,
            )
            return NetworkSearch(None, "The network is at a URL, which was not opened.")
        network = as_network(engine, source, Keywords(reading).take(ReadOptions), _model(summary))
    except (InputError, OSError) as error:
        log.warning("Going on without the network: %s", error)
        return NetworkSearch(None, "The network could not be read again.")
    if manifest_of(network).fingerprint != summary.get("fingerprint"):
        log.warning("Going on without the network: %s has changed.", source)
        return NetworkSearch(None, "The network has changed since this result.")
    return NetworkSearch(network)


def _parts_of_store(path: str) -> list[str]:
    """A store that came with the result names its own parts, and could name a URL."""
    if not is_store(path):
        return []
    return read_manifest(path).paths


def _find_remote(value: object) -> str | None:
    """Return the first text in nested JSON values that would be read from another machine."""
    if isinstance(value, str):
        return value if _REMOTE.search(value) else None
    items = (
        value.values() if isinstance(value, Mapping) else value if isinstance(value, list) else ()
    )
    return next(filter(None, map(_find_remote, items)), None)
