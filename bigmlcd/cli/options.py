"""Turn declared options into a command's flags."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any

import typer

from bigmlcd.cli.terminal import log_as_json, reporting
from bigmlcd.options import kinds
from bigmlcd.options.declaring import Keywords, Options, flag, option
from bigmlcd.options.listing import Entry, Group, entries

Command = Callable[..., None]

Input = Annotated[
    str, typer.Argument(metavar="INPUT", help="A store, or any file that import reads.")
]
Json = Annotated[
    bool, typer.Option("--json", help="Print the summary alone, as JSON.", rich_help_panel="Output")
]
Overwrite = Annotated[
    bool, typer.Option("--overwrite", help="Replace an earlier output.", rich_help_panel="Output")
]


@dataclass(frozen=True)
class LogOptions(Options):
    title = "Output"

    quiet: bool = option(False, kinds.SWITCH, "Print warnings and errors only.")
    log_json: bool = option(False, kinds.SWITCH, "Log JSON lines.")


def with_options(*groups: Group) -> Callable[[Command], Command]:
    """Give a command a flag for each of these options, and for those of logging.

    The command gets the given ones, parsed, as `**options`.
    """
    flags = [entry for entry in entries(*groups, LogOptions) if not entry.python_only]

    def decorate(command: Command) -> Command:
        own = [p for p in inspect.signature(command).parameters.values() if p.kind != p.VAR_KEYWORD]

        @functools.wraps(command)
        def run(**values: Any) -> None:
            arguments = {parameter.name: values.pop(parameter.name) for parameter in own}
            keywords = Keywords(values)
            logging = keywords.take(LogOptions)
            if logging.log_json:
                log_as_json()
            options = {
                entry.name: entry.kind.parse(keywords.rest[entry.name], flag(entry.name))
                for entry in flags
                if entry.name in keywords.rest
            }
            with reporting(quiet=logging.quiet):
                command(**arguments, **options)

        # Typer reads a command's flags from its signature.
        parameters = [*own, *map(_as_parameter, flags)]
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {p.name: p.annotation for p in parameters}
        return run

    return decorate


def _as_parameter(entry: Entry) -> inspect.Parameter:
    details = typer.Option(
        flag(entry.name),
        metavar=entry.kind.metavar or None,
        help=entry.text,
        rich_help_panel=entry.title,
        show_default=False,
    )
    value_type = str if entry.kind.metavar else bool
    return inspect.Parameter(
        entry.name,
        inspect.Parameter.KEYWORD_ONLY,
        default=None,
        annotation=Annotated[value_type | None, details],
    )
