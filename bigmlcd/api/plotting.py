"""Draw one picture of a result or a scan."""

import os
from typing import Any

from bigmlcd.api.reporting import open_result
from bigmlcd.engine import files
from bigmlcd.errors import InputError
from bigmlcd.report import canvas, gallery
from bigmlcd.report.digest import Digest
from bigmlcd.report.heatmaps import heat_maps
from bigmlcd.result import Result
from bigmlcd.scans.folder import Scan, is_scan, load_scan


def plot(source: Result | Scan | files.Location, kind: str | None = None) -> Any:
    """Draw a result or a scan.

    Parameters
    ----------
    source : Result, Scan or path
        A result or a scan, or the folder of either.
    kind : str, optional
        sizes, layers, flows or similarity; the method's own uncertainty, spectrum, overlap or
        modules; or an image's segmentation. The default is an overview.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> edges = {"source": [*"aabddec"], "target": [*"bcceffd"]}  # Two triangles, joined
    >>> bigmlcd.plot(bigmlcd.detect(edges), "sizes").savefig("sizes.png")
    """
    canvas.check_can_draw()
    if isinstance(source, str | os.PathLike) and is_scan(source):
        source = load_scan(source)
    if isinstance(source, Scan):
        if kind is not None:
            raise InputError(f"A scan has one picture. For {kind!r}, plot one of its results.")
        return heat_maps(source.summary)
    digest = Digest(open_result(source))
    return gallery.overview(digest) if kind is None else gallery.draw(digest, kind)
