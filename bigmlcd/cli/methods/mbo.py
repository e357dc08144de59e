"""The lines that `--method mpbtv` and `--method dgfm3` add to the terminal summary."""

from typing import Any

from bigmlcd.cli.terminal import count


def describe(summary: dict[str, Any]) -> dict[str, object]:
    chosen, solver = summary["chosen"], summary["eigensolver"]
    starts = f"best of {count(summary['n_starts'], 'start')}"
    facts: dict[str, object] = {}
    if (multilevel := summary.get("multilevel")) is None:
        facts["Flow"] = (
            f"{starts}, with --communities {chosen['communities']} "
            f"--eigenpairs {chosen['eigenpairs']} --dt {chosen['dt']:.3g}"
        )
    else:
        facts["Flow"] = f"multilevel, {starts}: {multilevel['start']}"
        if sizes := multilevel["level_sizes"]:
            facts["Levels"] = (
                f"{' → '.join(f'{size:,}' for size in sizes)} rows by explicit steps, "
                f"then {count(multilevel['n_splits'], 'spectral split')} tried"
            )
    if multilevel is None or solver["n_products"]:
        facts["Eigenpairs"] = (
            f"{solver['n_pairs']} in {count(solver['n_products'], 'product')}, "
            f"largest residual {solver['largest_residual']:.1e}"
        )
    if classes := summary.get("classes"):
        facts["Against the classes"] = (
            "accuracy {accuracy:.3f}, NMI {nmi:.3f}; the highest of any start "
            "{highest_accuracy:.3f} and {highest_nmi:.3f}".format(**classes)
        )
    if summary["parameters"]["polish"]:
        facts["Before polishing"] = f"{summary['flow_modularity']:.6f}"
    return facts
