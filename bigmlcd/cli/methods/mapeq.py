"""The lines that `--method mapeq` adds to the terminal summary."""

from typing import Any


def describe_codelength(summary: dict[str, Any]) -> str:
    if summary["codelength"] is None:
        return "none, since a walker needs weights above 0"
    return f"{summary['codelength']:.6f} bits (one module: {summary['one_module_codelength']:.6f})"


def describe(summary: dict[str, Any]) -> dict[str, object]:
    facts: dict[str, object] = {
        "Code length": describe_codelength(summary),
        "Modules": f"effective size {summary['effective_module_size']:.1f} nodes; "
        f"a node is in {summary['assignments_per_node']:.2f} on average",
    }
    if "depth" in summary:
        facts["Hierarchy"] = f"depth {summary['depth']}, {summary['n_leaf_modules']:,} leaf modules"
    for name in ("persistence", "compression"):
        if (gain := summary.get(f"{name}_gain")) is not None:
            facts[f"{name.capitalize()} gain"] = f"{gain:.1%}"
    return facts
