"""Groups of options that several commands share. One that is not given is not passed on."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from bigmlcd.cli.terminal import log_as_json, reporting
from bigmlcd.errors import InputError

Command = Callable[..., None]

Input = Annotated[
    str, typer.Argument(metavar="INPUT", help="A store, or any file that import reads.")
]
Json = Annotated[
    bool, typer.Option("--json", help="Print the summary alone, as JSON.", rich_help_panel="Output")
]


def group(panel: str, **options: tuple[type, str, str]) -> list[inspect.Parameter]:
    """Declare each option as (type, metavar, help)."""
    return [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=None,
            annotation=Annotated[
                kind | None,
                typer.Option(
                    f"--{name.replace('_', '-')}",
                    metavar=metavar or None,
                    help=text,
                    rich_help_panel=panel,
                    show_default=False,
                ),
            ],
        )
        for name, (kind, metavar, text) in options.items()
    ]


READING = group(
    "Reading",
    format=(str, "NAME", "The input's format, when its content does not show it."),
    columns=(str, "ROLE=NAME,...", "As in layer=A,source=B,target=C,weight=D; names or positions."),
    nodes=(str, "FILE", "A table of nodes, for those without an edge."),
    directed=(bool, "", "Read each edge as from source to target."),
    duplicates=(str, "sum|max", "How repeated edges merge. Default: sum; max for .mpx."),
    layer_order=(str, "A,B,...", "Every layer, in order."),
    layers=(str, "A,B,...", "Keep only these layers."),
    period=(str, "day|month|year", "Cut a column of times into layers."),
    date_order=(str, "dmy|mdy", "Whether 01/02/2024 has the day or the month first."),
    encoding=(str, "NAME", "The text's encoding, such as cp1250, when it is not UTF-8."),
    delimiter=(str, "CHAR|tab|space", "What separates fields, when the file does not show it."),
    decimal=(str, "point|comma", "The decimal mark, for weights such as 1,234."),
    sheet=(str, "NAME", "For a workbook: the sheet to read. Default: all that hold edges."),
    variable=(str, "NAME", "For a MATLAB file: the variable that holds the layers."),
    shard_size=(int, "ARCS", "The size of a shard, and so of a task."),
    neighbours=(str, "K[,K...]", "For an image or features: nearest neighbours in each layer."),
    metric=(str, "pearson|euclidean", "For --format features: what near means."),
    max_authors=(int, "N", "For --format authorship: leave out papers with more authors."),
)
MODEL = group(
    "Model",
    gamma=(str, "VALUES", "Resolution: one, one a layer, LAYER=VALUE pairs, or auto. Default: 1."),
    omega=(str, "WEIGHT", "The coupling between layers, or auto for leiden. Default: 1."),
    coupling=(str, "categorical|ordinal|FILE", "Which layers are coupled. Default: all pairs."),
    presence=(str, "active|all", "Whether a node is only where it has edges. Default: active."),
)
WHERE = group(
    "Where it runs",
    workers=(int, "N", "Start this many local Dask processes. Default: threads."),
    scheduler=(str, "ADDRESS", "Run on this Dask scheduler's workers."),
    memory=(str, "SIZE", "A bound on all processes together, such as 4GB."),
    scratch=(str, "DIR", "Where data goes that does not fit in memory."),
)
OVERWRITE = group("Output", overwrite=(bool, "", "Replace an earlier output."))
_LOGGING = group(
    "Output",
    quiet=(bool, "", "Print warnings and errors only."),
    log_json=(bool, "", "Log JSON lines."),
)


def with_options(*groups: list[inspect.Parameter]) -> Callable[[Command], Command]:
    """Give a command these options and those of logging. It gets the given ones as `**options`."""
    shared = [option for options in (*groups, _LOGGING) for option in options]

    def decorate(command: Command) -> Command:
        own = [p for p in inspect.signature(command).parameters.values() if p.kind != p.VAR_KEYWORD]

        @functools.wraps(command)
        def run(**values: Any) -> None:
            for option in shared:
                if values[option.name] is None:
                    del values[option.name]
            if values.pop("log_json", False):
                log_as_json()
            for name, parse in (("gamma", parse_gamma), ("omega", _parse_omega)):
                if values.get(name, "auto") != "auto":
                    values[name] = parse(values[name])
            with reporting(quiet=values.pop("quiet", False)):
                command(**values)

        run.__signature__ = inspect.Signature([*own, *shared])  # type: ignore[attr-defined]
        run.__annotations__ = {p.name: p.annotation for p in (*own, *shared)}
        return run

    return decorate


def _parse_omega(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"--omega takes a number, or auto; not {text!r}.") from None


def parse_gamma(text: str) -> float | list[float] | dict[str, float]:
    from bigmlcd.formats.tables.columns import parse_pairs

    pairs = parse_pairs(text, "--gamma") if "=" in text else None
    try:
        if pairs is not None:
            return {layer: float(value) for layer, value in pairs.items()}
        return [float(value) for value in text.split(",")] if "," in text else float(text)
    except ValueError:
        raise InputError(
            f"--gamma takes numbers, as in 1.5 or 1,0.5 or work=2; not {text!r}."
        ) from None
