"""A scan on disk: what it was asked, a result for each finished point, and their table."""

import copy
import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from bigmlcd.engine import files
from bigmlcd.errors import InputError
from bigmlcd.methods.registry import parameters_class
from bigmlcd.options.declaring import declared, flag
from bigmlcd.result import SUMMARY_FILE, Result, load_result

if TYPE_CHECKING:
    import pandas

FORMAT_VERSION = 1
SCAN_FILE, TABLE_FILE, PICTURE_FILE, POINTS_FOLDER = "scan.json", "scan.csv", "scan.png", "points"
_DRAFT_FOLDER = f"{files.HIDDEN_PREFIX}scan"


class Scan:
    """A method's runs over a grid. Get one from `bigmlcd.scan`.

    Examples
    --------
    >>> edges = {"source": [*"aabddec"], "target": [*"bcceffd"]}  # Two triangles, joined
    >>> bigmlcd.scan(edges, gamma=[0.1, 0.8, 1.0]).result(gamma=0.8)
    <Result: 2 communities by leiden>
    """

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
        """Return a row for each point, as a pandas data frame."""
        return self.to_arrow().to_pandas()

    def result(self, **point: float) -> Result:
        """Return the run at a point; by default, at the centre of the largest stable region.

        Parameters
        ----------
        **point : float
            A value for each axis of the grid, such as ``gamma=1``.

        Returns
        -------
        Result
        """
        grid, regions = self._summary["grid"], self._summary["regions"]
        if not point and not regions:
            raise InputError(f"This scan has no stable region. Name a point of {grid}.")
        point = point or regions[0]["centre"]
        for row in self._summary["points"]:
            if point == {name: row[name] for name in grid}:
                if _find_difference(_read_summary(self._url), self._summary):
                    raise InputError(f"{self._url} has been replaced by another scan.")
                found = load_result(f"{files.current_folder(self._url)}/{row['result']}")
                found._owner = self._owner
                return found
        raise InputError(f"{point} is not a point of this scan, whose grid is {grid}.")

    def __repr__(self) -> str:
        n_points, n_regions = (len(self._summary[key]) for key in ("points", "regions"))
        return f"<Scan: {n_points} runs of {self._summary['method']}, {n_regions} stable regions>"


def is_scan(location: files.Location) -> bool:
    return files.exists(f"{files.current_folder(files.absolute(location))}/{SCAN_FILE}")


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


def choose_folder(url: str, asked: Mapping[str, Any], resume: bool) -> tuple[str, bool]:
    """Return where a scan's files go until it is finished, and whether it has begun there.

    A scan that replaces another is made in a draft, so that the other lasts until its end.
    """
    files.finish_upload(url)
    draft = f"{url}/{_DRAFT_FOLDER}"
    if not is_scan(url):
        return url, False
    if not resume:
        return draft, False
    refusals = []
    for folder in filter(is_scan, (draft, url)):
        if (difference := _find_difference(_read_summary(folder), asked)) is None:
            return folder, True
        refusals.append(difference)
    raise InputError(
        f"{url} {refusals[0]}. Choose another output, or --overwrite in place of --resume."
    )


def _find_difference(earlier: Mapping[str, Any], asked: Mapping[str, Any]) -> str | None:
    """Say why the runs of two scans must not be mixed, if so."""
    if earlier["fingerprint"] != asked["fingerprint"]:
        return "is a scan of another network"
    before, now = (
        {"method": scan["method"], **scan["parameters"], **scan["grid"]}
        for scan in (earlier, asked)
    )
    # An option that a scan's version did not have was at its default there.
    defaults = {k: x.default for k, x in declared(parameters_class(asked["method"])).items()}
    for name in before | now:
        old, new = (values.get(name, defaults.get(name)) for values in (before, now))
        if old != new:
            return f"was scanned with {flag(name)} {old}, not {new}"
        if earlier["digests"].get(name) != asked["digests"].get(name):
            return f"was scanned with other contents in {flag(name)}"
    return None


def start_scan(folder: str, asked: Mapping[str, Any]) -> None:
    """Clear away a draft that was given up. Its record goes first, so it is never resumed."""
    for name in (SCAN_FILE, POINTS_FOLDER, TABLE_FILE, PICTURE_FILE):
        files.remove(f"{folder}/{name}")
    _write_summary(folder, asked)


def finish_scan(folder: str, url: str, summary: Mapping[str, Any]) -> None:
    _write_summary(folder, summary)
    if folder != url:
        files.publish(folder, url, last=SCAN_FILE)


def is_finished(point_url: str) -> bool:
    if not files.exists(f"{point_url}/{SUMMARY_FILE}"):
        return False
    tables = load_result(point_url).summary["tables"]
    return all(files.exists(f"{point_url}/{name}.parquet") for name in tables)


def _write_summary(url: str, summary: Mapping[str, Any]) -> None:
    with files.staged(f"{url}/{SCAN_FILE}") as draft:
        text = json.dumps(summary, indent=2, ensure_ascii=False, allow_nan=False)
        draft.write_text(text + "\n", encoding="utf-8")


def _read_summary(url: str) -> dict[str, Any]:
    try:
        with files.open_file(f"{files.current_folder(url)}/{SCAN_FILE}") as file:
            summary: dict[str, Any] = json.load(file)
        is_newer = summary["format_version"] > FORMAT_VERSION
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{url}: {SCAN_FILE} is damaged. Scan again, with --overwrite.") from error
    if is_newer:
        raise InputError(f"{url} was written by a newer bigmlcd. Upgrade bigmlcd to read it.")
    return summary


def _is_scan_folder(entries: list[str]) -> bool:
    known = {SCAN_FILE, TABLE_FILE, PICTURE_FILE, POINTS_FOLDER}
    return SCAN_FILE in entries and known.issuperset(entries)
