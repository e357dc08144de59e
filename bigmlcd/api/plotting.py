"""Draw one picture of a result or a scan."""

import os
from typing import Any

from bigmlcd.api.recorded import find_network, open_result
from bigmlcd.engine import files
from bigmlcd.engine.options import EngineOptions
from bigmlcd.engine.runtime import open_engine
from bigmlcd.errors import InputError
from bigmlcd.formats.options import ReadOptions
from bigmlcd.report import canvas, gallery
from bigmlcd.report.digest import Digest
from bigmlcd.report.heatmaps import heat_maps
from bigmlcd.result import Result
from bigmlcd.scans.folder import Scan, is_scan, load_scan


def plot(
    source: Result | Scan | files.Location, kind: str | None = None, *, network: Any = None
) -> Any:
    """Draw a result or a scan.

    Parameters
    ----------
    source : Result, Scan or path
        A result or a scan, or the folder of either.
    kind : str, optional
        sizes, connections, layers, flows or similarity; the method's own uncertainty, spectrum,
        overlap or modules; or an image's segmentation. The default is an overview.
    network : Network, path, data frame, graphs or matrices, optional
        The edges, for connections. The default is the result's own input, unless that is a URL.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> edges = {"source": [*"aabddec"], "target": [*"bcceffd"]}  # Two triangles, joined
    >>> bigmlcd.plot(bigmlcd.detect(edges), "sizes").savefig("sizes.png")
    """
    canvas.check_can_draw()
    if network is not None and kind != "connections":
        raise InputError("Only the picture connections takes a network. Leave it out.")
    if isinstance(source, str | os.PathLike) and is_scan(source):
        source = load_scan(source)
    if isinstance(source, Scan):
        if kind is not None:
            raise InputError(f"A scan has one picture. For {kind!r}, plot one of its results.")
        return heat_maps(source.summary)
    result = open_result(source)
    with open_engine(EngineOptions()) as engine:
        if kind == "connections":
            network, absence = find_network(engine, result, network, ReadOptions())
            if network is None:
                raise InputError(f"The picture connections needs edges. {absence} Give `network`.")
        digest = Digest(engine, result, network)
        return gallery.overview(digest) if kind is None else gallery.draw(digest, kind)
