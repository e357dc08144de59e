"""The kinds of value that options take: how each is read from a flag's text, and checked."""

import csv
import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

from bigmlcd.errors import InputError


def _unchanged(value: Any, flag: str) -> Any:
    return value


@dataclass(frozen=True)
class Kind:
    """The values of an option. Both functions also get its flag, to name it in an error."""

    #: What stands for the value in `--help`. A switch has none.
    metavar: str
    #: Returns a value in its plain form, or raises `InputError`. It must accept what it returns.
    check: Callable[[Any, str], Any] = _unchanged
    #: Turns a flag's text into what a Python caller would give.
    parse: Callable[[str, str], Any] = _unchanged
    #: Whether text is a path, which a job file gives from its own folder.
    is_path: bool = False
    #: Text that means itself, and is no number or path.
    words: tuple[str, ...] = ()

    def or_words(self, *words: str) -> "Kind":
        """Also take these words, such as auto."""

        def check(value: Any, flag: str) -> Any:
            if isinstance(value, str) and value in words:
                return value
            return self.check(value, f"{flag}, unless it is {' or '.join(words)},")

        return replace(self, metavar="|".join((self.metavar, *words)), check=check, words=words)

    def or_text(self) -> "Kind":
        """Let Python callers and job files give the flag's text too."""

        def check(value: Any, flag: str) -> Any:
            return self.check(self.parse(value, flag) if isinstance(value, str) else value, flag)

        return replace(self, check=check)


def parse_number(text: str, flag: str) -> Any:
    """Text that is no number stays text, for the check to take or refuse."""
    for read in (int, float):
        with suppress(ValueError):
            return read(text)
    return text


def parse_pairs(text: str, flag: str) -> dict[str, str]:
    """Read `a=b,c=d`."""
    pairs = [item.rpartition("=") for item in text.split(",")]
    if not all(key.strip() and value.strip() for key, _, value in pairs):
        raise InputError(f"{flag} takes NAME=VALUE pairs with commas between, not {text!r}.")
    return {key.strip(): value.strip() for key, _, value in pairs}


def whole(least: int = 1, most: float = math.inf, metavar: str = "N") -> Kind:
    def check(value: Any, flag: str) -> int:
        is_whole = isinstance(value, Integral) and not isinstance(value, bool)
        if not (is_whole and least <= value <= most):
            span = f"{least} or more" if most == math.inf else f"from {least} to {most:,}"
            raise InputError(f"{flag} must be a whole number, {span}, not {value!r}.")
        return int(value)

    return Kind(metavar, check, parse_number)


def number(span: str, holds: Callable[[float], bool], metavar: str = "NUMBER") -> Kind:
    """A real number for which `holds` is true. `span` says so in words: "from 0 to 1"."""

    def check(value: Any, flag: str) -> float:
        if isinstance(value, bool) or not isinstance(value, Real) or not holds(float(value)):
            raise InputError(f"{flag} must be {span}, not {value!r}.")
        return float(value)

    return Kind(metavar, check, parse_number)


def choice(*words: str) -> Kind:
    def check(value: Any, flag: str) -> str:
        if not (isinstance(value, str) and value in words):
            raise InputError(f"{flag} is {' or '.join(words)}, not {value!r}.")
        return value

    return Kind("|".join(words), check, words=words)


def several(item: Kind, metavar: str) -> Kind:
    """One or more numbers: a sequence, or text with commas between."""

    def check(value: Any, flag: str) -> tuple[Any, ...]:
        if isinstance(value, str):
            value = [item.parse(part, flag) for part in value.split(",")]
            if words := [part for part in value if isinstance(part, str)]:
                raise InputError(f"{flag} takes numbers with commas between, not {words[0]!r}.")
        items = value if isinstance(value, Iterable) else [value]
        return tuple(item.check(one, f"Each of {flag}") for one in items)

    return Kind(metavar, check)


def path(metavar: str = "FILE", *words: str) -> Kind:
    """A path, one of `words`, or in Python the data itself. Whatever reads it checks it."""
    return Kind("|".join((*words, metavar)), is_path=True, words=words)


def _check_switch(value: Any, flag: str) -> bool:
    if isinstance(value, str):
        raise InputError(f"{flag} is true or false, without quotes; not {value!r}.")
    return bool(value)


def _check_layer_names(given: Any, flag: str) -> tuple[str, ...]:
    """In text, a name that holds a comma is quoted, as in CSV."""
    if isinstance(given, str):
        rows = csv.reader([given.replace("\n", " ").replace("\r", " ")], skipinitialspace=True)
        given = [name.strip() for name in next(rows)]
    if not isinstance(given, Iterable) or not (names := tuple(map(str, given))):
        raise InputError(f"{flag} takes one or more layers, as in work,lunch.")
    return names


def _parse_by_layer(text: str, flag: str) -> Any:
    pairs = parse_pairs(text, flag) if "=" in text else None
    try:
        if pairs is not None:
            return {layer: float(value) for layer, value in pairs.items()}
        if text == "auto":
            return text
        return [float(value) for value in text.split(",")] if "," in text else float(text)
    except ValueError:
        raise InputError(
            f"{flag} takes numbers, as in 1.5 or 1,0.5 or work=2; not {text!r}."
        ) from None


SWITCH = Kind("", _check_switch)
NAME = Kind("NAME")
NON_NEGATIVE = number("a finite number, 0 or more", lambda x: 0 <= x < math.inf)
POSITIVE = number("a finite number above 0", lambda x: 0 < x < math.inf)
PROBABILITY = number("from 0 to 1", lambda x: 0 <= x <= 1, "P")
LAYER_NAMES = Kind("A,B,...", _check_layer_names)
#: One number, one for each layer, or LAYER=VALUE pairs. Only the network can check them.
BY_LAYER = Kind("VALUES", parse=_parse_by_layer)
#: A result or a table of communities. A method gets a result as an `EarlierResult`.
PARTITION = path("PARTITION")
