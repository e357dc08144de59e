"""Declare options as the fields of a dataclass, and make that dataclass from keywords."""

import copy
import dataclasses
import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, TypeVar

from bigmlcd.errors import InputError
from bigmlcd.options.kinds import Kind


@dataclass(frozen=True)
class Option:
    default: Any
    kind: Kind
    help: str
    #: The default in words, where its value would not explain it. Empty text says nothing.
    by_default: str | None = None
    #: The heading above it in `--help`, if not the title of its dataclass.
    title: str | None = None
    #: For what only Python can give, such as a Dask client: it has no flag and no job-file key.
    python_only: bool = False


def option(default: Any, kind: Kind, help: str, **details: Any) -> Any:
    """Declare a field of a dataclass to be an option. `details` are those of `Option`."""
    return _field(Option(default, kind, help, **details))


def option_of(owner: type, name: str, **changes: Any) -> Any:
    """Take an option that `owner` declares, perhaps with another default or kind."""
    return _field(dataclasses.replace(declared(owner)[name], **changes))


def _field(declaration: Option) -> Any:
    metadata, default = {"option": declaration}, declaration.default
    if isinstance(default, dict | list):
        return dataclasses.field(default_factory=partial(copy.copy, default), metadata=metadata)
    return dataclasses.field(default=default, metadata=metadata)


def declared(owner: type) -> dict[str, Option]:
    """Return a dataclass's options by name, each with its title."""
    options = {}
    for field in dataclasses.fields(owner):
        if (found := field.metadata.get("option")) is not None:
            home = next(c for c in owner.__mro__ if field.name in c.__annotations__)
            title = found.title or getattr(home, "title", "")
            options[field.name] = dataclasses.replace(found, title=title)
    return options


@dataclass(frozen=True)
class Options:
    """A dataclass that checks its options. Extend `__post_init__` for those that must agree."""

    #: The heading in `--help` above the options that the class itself declares.
    title: ClassVar[str] = "Options"

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value, found = getattr(self, field.name), field.metadata.get("option")
            if found is not None and value is not found.default:
                object.__setattr__(self, field.name, found.kind.check(value, flag(field.name)))

    def given(self) -> dict[str, Any]:
        """Return the options that are not at their defaults."""
        values = {}
        for name, found in declared(type(self)).items():
            value = getattr(self, name)
            if type(value) is not type(found.default) or value != found.default:
                values[name] = value
        return values


T = TypeVar("T", bound=Options)


class Keywords:
    """The keywords of a call, to be dealt out to dataclasses. One that is None is as if absent."""

    def __init__(self, keywords: Mapping[str, Any]) -> None:
        self.rest = {name: value for name, value in keywords.items() if value is not None}

    def take(self, owner: type[T]) -> T:
        return owner(**{name: self.rest.pop(name) for name in declared(owner) if name in self.rest})

    def refuse_rest(self, function: str) -> None:
        if self.rest:
            raise InputError(f"{function} has no option {', '.join(map(repr, self.rest))}.")


def flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def plain_value(value: Any) -> Any:
    """Return an option's value as JSON can hold it. Data in memory is named by its type."""
    if value is None or isinstance(value, str | bool | int | float):
        return value
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, list | tuple):
        return [plain_value(item) for item in value]
    if isinstance(value, Mapping):
        items = {str(key): plain_value(item) for key, item in value.items()}
        if not any(isinstance(item, list | dict) for item in items.values()):
            return items
    if type(value).__module__ == "numpy":
        return value.tolist()
    return f"<{type(value).__name__}>"
