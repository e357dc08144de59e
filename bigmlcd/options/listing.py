"""List options for people: in `--help`, in docstrings and on the reference page."""

import inspect
import textwrap
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar, get_args

from bigmlcd.options.declaring import Option, declared
from bigmlcd.options.kinds import Kind

F = TypeVar("F", bound=Callable[..., Any])


class Entry(NamedTuple):
    """An option as it is shown. `text` is its help, with its default and who takes it."""

    name: str
    kind: Kind
    text: str
    title: str
    python_only: bool = False


#: A dataclass of options, the methods' dataclasses by name, or a list that is ready.
Group = type | Mapping[str, type] | list[Entry]


def entries(*groups: Group, without: Collection[str] = ()) -> list[Entry]:
    found: list[Entry] = []
    for group in groups:
        if isinstance(group, list):
            found += group
            continue
        owners = group if isinstance(group, Mapping) else {"": group}
        by_name: dict[str, dict[str, Option]] = {}
        for label, owner in owners.items():
            for name, declaration in declared(owner).items():
                by_name.setdefault(name, {})[label] = declaration
        found += [_merge(name, users, len(owners)) for name, users in by_name.items()]
    return [entry for entry in found if entry.name not in without]


def _merge(name: str, users: dict[str, Option], n_methods: int) -> Entry:
    """Describe an option that several methods may declare, each in its own way."""
    first = next(iter(users.values()))
    helps = _users_by_text({user: found.help for user, found in users.items()})
    if len(helps) > 1:
        texts = _users_by_text(
            {user: entry_text(found.help, _default(found)) for user, found in users.items()}
        )
        text = " ".join(f"{who}: {said}" for said, who in texts.items())
    else:
        usual, *others = _users_by_text({u: _default(found) for u, found in users.items()}).items()
        defaults = [usual[0], *(f"for {who}: {said}" for said, who in others if said)]
        text = entry_text(first.help, "; ".join(filter(None, defaults)))
        if len(users) < n_methods and not all(user in (first.title or "") for user in users):
            text += f" For {', '.join(users)}."
    kind = replace(first.kind, metavar=max((x.kind.metavar for x in users.values()), key=len))
    titles = {found.title or "" for found in users.values()}
    return Entry(
        name, kind, text, titles.pop() if len(titles) == 1 else "Search", first.python_only
    )


def entry_text(help: str, default: str) -> str:
    return f"{help} Default: {default}." if default else help


def _users_by_text(texts: dict[str, str]) -> dict[str, str]:
    return {
        text: ", ".join(user for user in texts if texts[user] == text) for text in texts.values()
    }


def _default(found: Option) -> str:
    if found.by_default is not None:
        return found.by_default
    if isinstance(found.default, bool) or not isinstance(found.default, str | int | float):
        return ""
    return f"{found.default:g}" if isinstance(found.default, float) else str(found.default)


def takes(*groups: Group) -> Callable[[F], F]:
    """Show a function's `**options` by name: in its signature, and in its docstring before the
    Returns section, or else the Examples. Their types are those of its `Unpack[...]`."""
    listed = entries(*groups)

    def decorate(function: F) -> F:
        signature = inspect.signature(function)
        *own, options = signature.parameters.values()
        types = get_args(options.annotation)[0].__annotations__
        keywords = [
            inspect.Parameter(entry.name, inspect.Parameter.KEYWORD_ONLY, default=None)
            for entry in listed
        ]
        function.__dict__.update(
            __signature__=signature.replace(parameters=[*own, *keywords]),
            declared_options=listed,
            typed_options=set(types),
        )
        if doc := inspect.getdoc(function):
            lines = [
                f"{e.name}\n{textwrap.indent(textwrap.fill(e.text, 92), '    ')}" for e in listed
            ]
            section = "\n".join(["Other Parameters", "-" * 16, *lines, "", ""])
            heading = "Returns\n---" if "Returns\n---" in doc else "Examples\n---"
            function.__doc__ = doc.replace(heading, section + heading, 1)
        return function

    return decorate
