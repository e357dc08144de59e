"""The lines that `--method leiden` adds to the terminal summary."""

from typing import Any


def describe(summary: dict[str, Any]) -> dict[str, object]:
    if not (found := summary.get("estimated")):
        return {}
    values = ", ".join(f"{name} {found[name]:.4g}" for name in ("gamma", "omega") if name in found)
    return {"Estimated": values + ("" if found["converged"] else " (did not settle)")}
