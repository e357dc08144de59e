"""`--method mapeq` on the command line."""

from typing import Any

from bigmlcd.cli.options import group

FLOW_OPTIONS = group(
    "Map equation",
    relax_rate=(float, "RATE", "How often the walker is free to change layer. Default: 0.15."),
    relax_limit=(int, "N", "Change to layers at most this far away, for ordered layers."),
    teleport=(str, "strength|uniform", "The paper's model (default), or Infomap's."),
    inter_edges=(str, "switch|link", "Inter-layer edges only change the layer, or are steps."),
)
OPTIONS = FLOW_OPTIONS + group(
    "Map equation",
    multilevel=(bool, "", "Find modules within modules, and write each state node's path."),
    gains=(bool, "", "Report persistence and compression gains against relax rate 1."),
)


def describe_codelength(summary: dict[str, Any]) -> str:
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
