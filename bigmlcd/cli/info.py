"""`bigmlcd info`."""

from typing import Annotated, Any

import typer

import bigmlcd
from bigmlcd.cli import options as shared
from bigmlcd.cli.terminal import count, describe_sizes, print_json, say, say_facts, say_table
from bigmlcd.engine.options import EngineOptions
from bigmlcd.formats.options import ReadOptions

_LAYERS_SHOWN = 40


@shared.with_options(ReadOptions, EngineOptions)
def command(
    source: shared.Input,
    verify: Annotated[bool, typer.Option("--verify", help="Check every chunk of a store.")] = False,
    as_json: shared.Json = False,
    **options: Any,
) -> None:
    """Describe a network and its layers."""
    summary = bigmlcd.info(source, verify=verify, **options)
    if as_json:
        print_json(summary)
        return
    facts = {
        "Network": f"{describe_sizes(summary)}, {count(summary['n_states'], 'state node')}",
        "Read as": summary["read_as"],
        "Between layers": count(summary["n_interlayer_edges"], "explicit edge"),
        "Shards": f"{summary['n_shards']:,}" + (", all verified" if verify else ""),
        "Fingerprint": summary["fingerprint"],
    }
    say_facts(facts)
    say()
    layers = summary["layers"]
    rows = [(str(x["name"]), x["n_nodes"], x["n_edges"], _kind(x)) for x in layers[:_LAYERS_SHOWN]]
    say_table(("Layer", "Nodes", "Edges", "Kind"), rows)
    if len(layers) > _LAYERS_SHOWN:
        say(f"and {count(len(layers) - _LAYERS_SHOWN, 'more layer')}; --json lists all")


def _kind(layer: dict[str, Any]) -> str:
    return ("directed" if layer["directed"] else "undirected") + ", weighted" * int(
        layer["weighted"]
    )
