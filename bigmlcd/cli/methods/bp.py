"""The lines that `--method bp` adds to the terminal summary."""

from typing import Any

from bigmlcd.cli.terminal import count


def describe(summary: dict[str, Any]) -> dict[str, object]:
    sweeps = count(summary["n_sweeps"], "sweep")
    return {
        "Phase": f"{summary['phase']}, after {sweeps} at q = {summary['q']}, "
        f"beta = {summary['beta']:.3g}",
        "Mean entropy": f"{summary['mean_entropy']:.3f} bits",
        "Verdict": _verdict(summary),
    }


def _verdict(summary: dict[str, Any]) -> str:
    if summary["z_score"] is None:
        return "No structure was found: the beliefs favour no division of the network."
    z = f"z = {summary['z_score']:.1f}"
    if not summary["significant"]:
        return f"No structure was found: chance explains these communities ({z}). Do not use them."
    if summary["converged"]:
        return f"The structure is significant: it predicts edges that were hidden ({z})."
    return (
        f"The network has significant structure ({z}), but the beliefs did not settle, so these "
        "communities may miss it. Try another --omega, --gamma or --beta."
    )
