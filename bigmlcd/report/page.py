"""The report: one HTML file that loads nothing else."""

import base64
import hashlib
from collections.abc import Iterator
from importlib import resources
from typing import Any

import jinja2
import numpy as np

from bigmlcd import notebook, progress
from bigmlcd.analysis.weighing import is_signed
from bigmlcd.report import canvas, directory, gallery, verdict
from bigmlcd.report.changes import find_changes
from bigmlcd.report.digest import Digest
from bigmlcd.report.listing import LONGEST_NAME, list_communities
from bigmlcd.report.members import Members, find_members
from bigmlcd.version import __version__

#: With the directory's 4 MB and the pictures, this keeps the page under 10 MB.
MOST_TABLE_BYTES = 4_000_000
_LONGEST_VALUE = 200
_RANKINGS = {
    "flow": "their flow",
    "probability": "their probability, summed over the layers",
    None: "the number of layers in which they belong",
}


def render(digest: Digest, absence: str | None) -> str:
    """`absence` says why the digest has no network, if it has none."""
    summary, script, members = digest.summary, _read("page.js"), find_members(digest)
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_read),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"commas": "{:,}".format, "shorten": canvas.shorten}
    environment.globals |= {
        "has_network": digest.network is not None,
        "has_confidence": digest.has_confidence,
        "has_layers": len(digest.all_layers) > 1,
    }
    rows = list(_rows(environment.get_template("row.html"), digest, members))
    return environment.get_template("page.html").render(
        headline=verdict.headline(summary),
        method=canvas.shorten(summary["method"], LONGEST_NAME),
        verdict=verdict.verdict(digest),
        facts=notebook.facts(summary),
        changes=find_changes(digest),
        directory=directory.make_directory(digest, members.leaders.nodes),
        n_nodes=int(digest.rosters.starts[-1]),
        most_names=directory.MOST_NAMES,
        most_megabytes=directory.MOST_BYTES // 10**6,
        rows=rows,
        in_table=set(digest.listed[: len(rows)].tolist()),
        n_communities=np.count_nonzero(digest.sizes),
        pictures=list(_pictures(digest)),
        absence=absence and canvas.shorten(absence, 3 * _LONGEST_VALUE),
        is_signed=digest.network is not None and is_signed(digest.network),
        ranking=_RANKINGS[digest.own_weight],
        settings={
            name.replace("_", "-"): canvas.shorten(value, _LONGEST_VALUE)
            for name, value in summary.get("parameters", {}).items()
            if value is not None and value is not False
        },
        version=__version__,
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _read(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text(encoding="utf-8")


def _pictures(digest: Digest) -> Iterator[dict[str, Any]]:
    with progress.stage("drawing"):
        for kind in gallery.worth_showing(digest):
            figure = gallery.draw(digest, kind)
            yield {
                "kind": kind,
                "title": figure.axes[0].get_title("left"),
                "width": round(100 * figure.get_figwidth()),
                "svg": base64.b64encode(canvas.as_svg(figure)).decode(),
                "caption": gallery.caption(digest, kind),
            }


def _rows(template: jinja2.Template, digest: Digest, members: Members) -> Iterator[str]:
    """Yield the table's rows as HTML, for as long as they fit."""
    room = MOST_TABLE_BYTES
    for entry in list_communities(digest, members):
        row = template.render(entry=entry)
        if (room := room - len(row.encode())) < 0:
            return
        yield row
