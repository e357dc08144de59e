"""The lines that `--method extraction` adds to the terminal summary."""

from typing import Any

from bigmlcd.cli.terminal import count


def describe(summary: dict[str, Any]) -> dict[str, object]:
    n_seeds, n_all = summary["n_seeds"], summary["n_neighbourhoods"]
    seeds = f"all {n_all:,}" if n_seeds == n_all else f"a sample of {n_seeds:,} from {n_all:,}"
    seeds += "" if n_seeds == n_all else " (--seeds takes more)"
    if n_clusters := summary.get("n_cluster_seeds"):
        seeds += f", and {count(n_clusters, 'cluster')}"
    facts: dict[str, object] = {
        "Seeds": seeds,
        "Candidates": f"{summary['n_candidates']:,}, "
        f"of which {summary['n_passing']:,} reach the least size and score",
        "Overlap": f"at most {summary['overlap']:g} ({summary['parameters']['overlap_measure']})",
        "Background": f"{count(summary['n_background'], 'state node')} "
        f"({summary['n_background'] / max(summary['n_states'], 1):.0%})",
    }
    best, null = summary["best_score"], summary["best_null_score"]
    if best is not None:
        against = f", {best / null:.2f} times what the same degrees give by chance" if null else ""
        facts["Best score"] = f"{best:.6g}{against}"
    return facts
