"""The report: one HTML file that loads nothing else."""

import base64
from collections.abc import Iterator
from importlib import resources
from typing import Any

import jinja2

from bigmlcd import notebook
from bigmlcd.report import canvas, gallery, verdict
from bigmlcd.report.digest import Digest
from bigmlcd.report.members import Members, own_column
from bigmlcd.version import __version__

_LONGEST_NAME, _LONGEST_VALUE = 80, 200
_RANKINGS = {
    "flow": "their flow",
    "probability": "their probability, summed over the layers",
    None: "the number of layers in which they belong",
}


def render(digest: Digest, members: list[Members], absence: str | None) -> str:
    """`absence` says why there was no network to rank the members by, if there was none."""
    summary = digest.summary
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    template = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    return environment.from_string(template).render(
        headline=verdict.headline(summary),
        method=canvas.shorten(summary["method"], _LONGEST_NAME),
        verdict=verdict.verdict(digest),
        facts=notebook.facts(summary),
        pictures=list(_pictures(digest)),
        communities=list(_communities(digest, members)),
        absence=absence and canvas.shorten(absence, 3 * _LONGEST_VALUE),
        ranking=_RANKINGS[own_column(digest)],
        settings={
            name.replace("_", "-"): canvas.shorten(value, _LONGEST_VALUE)
            for name, value in summary.get("parameters", {}).items()
            if value is not None and value is not False
        },
        version=__version__,
    )


def _pictures(digest: Digest) -> Iterator[dict[str, Any]]:
    for kind in gallery.kinds(digest):
        if kind != "flows" or digest.is_ordered:
            figure = gallery.draw(digest, kind)
            yield {
                "kind": kind,
                "title": figure.axes[0].get_title("left"),
                "width": round(100 * figure.get_figwidth()),
                "svg": base64.b64encode(canvas.as_svg(figure)).decode(),
                "caption": gallery.caption(digest, kind),
            }


def _communities(digest: Digest, members: list[Members]) -> Iterator[dict[str, Any]]:
    for rank, (community, found) in enumerate(zip(digest.largest, members, strict=True)):
        yield {
            "number": community,
            "colour": canvas.colour(rank),
            "n_states": f"{digest.sizes[community]:,.0f}",
            "n_nodes": f"{found.n_nodes:,}",
            "members": [
                (canvas.shorten(name, _LONGEST_NAME), _number(weight))
                for name, weight in found.leading
            ],
        }


def _number(value: float) -> str:
    return f"{value:,.0f}" if 100 <= value < 1e12 else f"{value:.3g}"
