"""A scan on disk: what it was asked, a result for each finished point, and their table."""

import copy
import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from bigmlcd.engine import files
from bigmlcd.errors import InputError
from bigmlcd.result import SUMMARY_FILE, Result, load_result

if TYPE_CHECKING:
    import pandas

FORMAT_VERSION = 1
SCAN_FILE, TABLE_FILE, PICTURE_FILE, POINTS_FOLDER = "scan.json", "scan.csv", "scan.png", "points"


class Scan:
    """A method's runs over a grid. Get one from `bigmlcd.scan`."""

    def __init__(self, url: str, summary: dict[str, Any], owner: object = None) -> None:
        self._url, self._summary, self._owner = url, summary, owner

    @property
    def summary(self) -> dict[str, Any]:
        """A copy of what `scan.json` holds, with the stable `regions`."""
        return copy.deepcopy(self._summary)

    def to_arrow(self) -> pa.Table:
        """Return a row for each point."""
        return pa.Table.from_pylist(self._summary["points"])

    def to_pandas(self) -> "pandas.DataFrame":
        return self.to_arrow().to_pandas()

    def result(self, **point: float) -> Result:
        """Return the run at a point; by default, at the centre of the largest stable region."""
        grid, regions = self._summary["grid"], self._summary["regions"]
        if not point and not regions:
            raise InputError(f"This scan has no stable region. Name a point of {grid}.")
        point = point or regions[0]["centre"]
        for row in self._summary["points"]:
            if point == {name: row[name] for name in grid}:
                found = load_result(f"{self._url}/{row['result']}")
                found._owner = self._owner
                return found
        raise InputError(f"{point} is not a point of this scan, whose grid is {grid}.")

    def __repr__(self) -> str:
        n_points, n_regions = (len(self._summary[key]) for key in ("points", "regions"))
        return f"<Scan: {n_points} runs of {self._summary['method']}, {n_regions} stable regions>"


def is_scan(location: files.Location) -> bool:
    return files.exists(f"{files.absolute(location)}/{SCAN_FILE}")


def load_scan(location: files.Location) -> Scan:
    url = files.absolute(location)
    if "points" not in (summary := _read_summary(url)):
        raise InputError(f"The scan in {location} did not finish. Run it again with --resume.")
    return Scan(url, summary)


def check_scan_output(output: files.Location, overwrite: bool, resume: bool) -> None:
    if overwrite and resume:
        raise InputError("--resume keeps the finished runs and --overwrite drops them. Give one.")
    if not (overwrite or resume) and is_scan(output):
        raise InputError(f"{output} holds a scan. Add --resume to go on with it, or --overwrite.")
    files.check_output(output, overwrite or resume, _is_scan_folder)


def check_same_scan(url: str, asked: Mapping[str, Any]) -> None:
    """Refuse to mix the runs of two scans."""
    earlier, mend = (
        _read_summary(url),
        "Choose another output, or --overwrite in place of --resume.",
    )
    if earlier["fingerprint"] != asked["fingerprint"]:
        raise InputError(f"{url} is a scan of another network. {mend}")
    before, now = (
        {"method": scan["method"], **scan["parameters"], **scan["grid"]}
        for scan in (earlier, asked)
    )
    for name in before | now:
        option = f"--{name.replace('_', '-')}"
        if before.get(name) != now.get(name):
            raise InputError(
                f"{url} was scanned with {option} {before.get(name)}, not {now.get(name)}. {mend}"
            )
        if earlier["digests"].get(name) != asked["digests"].get(name):
            raise InputError(f"{url} was scanned with other contents in {option}. {mend}")


def start_scan(url: str, asked: Mapping[str, Any]) -> None:
    """Clear away an earlier scan. Its runs go first, so they never pass for those of this one."""
    for name in (POINTS_FOLDER, TABLE_FILE, PICTURE_FILE):
        files.remove(f"{url}/{name}")
    write_summary(url, asked)


def is_finished(point_url: str) -> bool:
    return files.exists(f"{point_url}/{SUMMARY_FILE}")


def write_summary(url: str, summary: Mapping[str, Any]) -> None:
    with files.staged(f"{url}/{SCAN_FILE}") as draft:
        text = json.dumps(summary, indent=2, ensure_ascii=False, allow_nan=False)
        draft.write_text(text + "\n", encoding="utf-8")


def _read_summary(url: str) -> dict[str, Any]:
    try:
        with files.open_file(f"{url}/{SCAN_FILE}") as file:
            summary: dict[str, Any] = json.load(file)
        is_newer = summary["format_version"] > FORMAT_VERSION
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{url}: {SCAN_FILE} is damaged. Scan again, with --overwrite.") from error
    if is_newer:
        raise InputError(f"{url} was written by a newer bigmlcd. Upgrade bigmlcd to read it.")
    return summary


def _is_scan_folder(entries: list[str]) -> bool:
    visible = {name for name in entries if not name.startswith(".bigmlcd-")}
    known = {SCAN_FILE, TABLE_FILE, PICTURE_FILE, POINTS_FOLDER}
    return not visible or (SCAN_FILE in visible and visible <= known)
