"""The options and the summary of `--method mpbtv` and `--method dgfm3`."""

from typing import Any

from bigmlcd.cli.options import group
from bigmlcd.cli.terminal import count

OPTIONS = group(
    "mpbtv and dgfm3",
    eigenpairs=(int, "K", "How many eigenpairs stand for the operator. Default: search for it."),
    dt=(float, "TIME", "The time step of the diffusion. Default: from the eigenvalues."),
    polish=(bool, "", "Finish with local moves, which find the small communities."),
)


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
