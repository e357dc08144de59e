"""A result's summary in a notebook."""

from collections.abc import Mapping
from html import escape
from typing import Any

_FACTS = {
    "n_communities": ("Communities", "{:,}"),
    "modularity": ("Modularity", "{:.4f}"),
    "codelength": ("Code length", "{:.4f} bits"),
    "mean_entropy": ("Mean entropy", "{:.3f} bits"),
    "n_background": ("Background", "{:,}"),
    "n_nodes": ("Nodes", "{:,}"),
    "n_layers": ("Layers", "{:,}"),
    "n_edges": ("Edges", "{:,}"),
    "n_states": ("State nodes", "{:,}"),
}


def facts(summary: Mapping[str, Any]) -> dict[str, str]:
    """Return the main figures that a summary has, by title."""
    return {
        title: form.format(summary[key])
        for key, (title, form) in _FACTS.items()
        if summary.get(key) is not None
    }


def summary_html(summary: Mapping[str, Any]) -> str:
    rows = facts(summary)
    if largest := summary.get("largest_communities"):
        rows["Largest sizes"] = ", ".join(f"{size:,}" for size in largest[:5])
    for key in ("significant", "converged"):
        if key in summary:
            rows[key.capitalize()] = "yes" if summary[key] else "no"
    cells = "".join(
        f'<tr><th style="text-align: left">{escape(title)}</th><td>{escape(value)}</td></tr>'
        for title, value in rows.items()
    )
    return f"<table><caption>Result of {escape(str(summary['method']))}</caption>{cells}</table>"
