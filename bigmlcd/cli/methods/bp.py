"""The lines that `--method bp` adds to the terminal summary."""

from typing import Any

from bigmlcd.cli.terminal import count
from bigmlcd.methods.bp.tuning import CRITICAL_Z


def describe(summary: dict[str, Any]) -> dict[str, object]:
    sweeps = count(summary["n_sweeps"], "sweep")
    return {
        "Phase": f"{summary['phase']}, after {sweeps} at q = {summary['q']}, "
        f"beta = {summary['beta']:.3g}",
        "Start": _start(summary),
        "Mean entropy": f"{summary['mean_entropy']:.3f} bits",
        "Verdict": _verdict(summary),
    }


def _start(summary: dict[str, Any]) -> str:
    messages = f"{summary.get('messages', 'full')} messages"
    if summary["start"] not in ("anchors", "leiden"):
        return f"{summary['start']}, with {messages}"
    found = f"the {summary['sizing']['n_communities']:,} communities of a quick clustering"
    leaning = "a few anchors in each of" if summary["start"] == "anchors" else "a lean towards"
    return f"{leaning} {found}, with {messages}"


def _verdict(summary: dict[str, Any]) -> str:
    if summary["z_score"] is None:
        return "No structure was found: the beliefs favour no division of the network."
    z = f"z = {summary['z_score']:.1f}"
    if not summary["significant"] and summary["z_score"] > CRITICAL_Z:
        return (
            f"The network has structure ({z}), but these communities do not show it. "
            "Try another --omega, --gamma or --beta."
        )
    if not summary["significant"]:
        return f"No structure was found: chance explains these communities ({z}). Do not use them."
    if summary["converged"]:
        return f"The structure is significant: it predicts edges that were hidden ({z})."
    return (
        f"The structure is significant: it predicts edges that were hidden ({z}). The beliefs did "
        "not settle, so some state nodes may change community with --seed."
    )
