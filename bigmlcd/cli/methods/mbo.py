"""The lines that `--method mpbtv` and `--method dgfm3` add to the terminal summary."""

from typing import Any

from bigmlcd.cli.terminal import count


def describe(summary: dict[str, Any]) -> dict[str, object]:
    chosen, solver = summary["chosen"], summary["eigensolver"]
    facts: dict[str, object] = {
        "Flow": f"best of {count(summary['n_starts'], 'start')}, with --communities "
        f"{chosen['communities']} --eigenpairs {chosen['eigenpairs']} --dt {chosen['dt']:.3g}",
        "Eigenpairs": f"{solver['n_pairs']} in {count(solver['n_products'], 'product')}, "
        f"largest residual {solver['largest_residual']:.1e}",
    }
    if summary["parameters"]["polish"]:
        facts["Before polishing"] = f"{summary['flow_modularity']:.6f}"
    return facts
