"""Names that count something, such as wave2, March or 1990-1994, in the order a person gives."""

import re
from collections.abc import Callable, Sequence
from os.path import commonprefix
from typing import Any

from bigmlcd.store.format.dates import MONTHS, WEEKDAYS, readings

_Keys = Sequence[Any] | None

_SEASONS = ("spring", "summer", "autumn")
_ROMAN = [
    tens + ones
    for tens in ("", "x", "xx")
    for ones in ("", "i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix")
][1:]
# What may stand between the two ends of a range. A hyphen is tried last, as dates hold it too.
_RANGE_MARKS = (r"\s+(?:to|until|-)\s+|\s*(?:–|—|\.\.|--|_to_)\s*|,\s", "/", "_", "-")
# A hyphen after a letter or digit is no minus sign, and 1.2.3 or v1.10 is no fraction.
_NUMBER = re.compile(r"((?:(?<![\w.])-)?(?:(?<![\dv.])\d+\.\d+(?![.]?\d)|\d+|(?<!\w)inf(?!\w)))")
_YEARS = range(1800, 2200)


def order_sequence(names: Sequence[str]) -> list[str] | None:
    """Sort names that differ only in a number, date, month or the like. Return None for others."""
    texts = [name.casefold().strip() for name in names]
    cores = _without_shared_words(texts)
    finders: list[tuple[Callable[[list[str]], _Keys], list[str]]] = [
        (_dates, cores),
        (_range_starts, [text.strip("[]()") for text in cores]),
        (_range_starts, texts),
        (_calendar_words, cores),
        (_roman_numerals, cores),
        (_numbers, texts),
    ]
    for find, given in finders:
        if (keys := find(given)) is not None:
            return [name for _, name in sorted(zip(keys, names, strict=True))]
    return None


def _without_shared_words(texts: list[str]) -> list[str]:
    """Drop the words with which all texts begin or end, as in calls_jan and calls_feb."""
    for _ in range(2):
        shared = re.match(r"(\D*[\s_.:=/-])?", commonprefix(texts))  # noqa: RUF071
        texts = [text[shared.end() if shared else 0 :][::-1] for text in texts]
    return texts


def _dates(texts: list[str]) -> _Keys:
    """Dates that 01/02/2024 leaves in doubt give no order."""
    found = readings(texts)
    orders = {tuple(sorted(range(len(texts)), key=dates.__getitem__)) for dates in found}
    return found[0] if len(orders) == 1 else None


def _range_starts(texts: list[str]) -> _Keys:
    for mark in _RANGE_MARKS:
        starts = []
        for text in texts:
            if len(cuts := [*re.finditer(mark, text)]) % 2 == 0:
                break
            middle = cuts[len(cuts) // 2]
            start, end = text[: middle.start()], text[middle.end() :]
            year = re.search(r"\d{4}$", end)
            is_short = year and not re.search(r"\d{4}", start)  # As in Jan-Mar 2024.
            starts.append(f"{start} {year[0]}" if year and is_short else start)
        else:
            if (keys := _dates(starts) or _calendar_words(starts)) is not None:
                return keys
    return None


def _calendar_words(texts: list[str]) -> _Keys:
    """Order months, weekdays, or the seasons of numbered years."""
    parts = [re.findall(r"\d+|[^\W\d_]+", text.replace("fall", "autumn")) for text in texts]
    words = [" ".join(part for part in each if not part.isdecimal()) for each in parts]
    numbers = [[int(part[:18]) for part in each if part.isdecimal()] for each in parts]
    # Winter 2024 may be the year's first season or its last; terms of study make it the first.
    for cycle in (
        MONTHS,
        WEEKDAYS,
        ("winter", *_SEASONS) if any(numbers) else (*_SEASONS, "winter"),
    ):
        place = {full[:n]: i for i, full in enumerate(cycle) for n in range(3, len(full) + 1)}
        if all(word in place for word in words) and len({*map(len, numbers)}) == 1:
            return [
                ([n for n in own if n in _YEARS], place[word], own)
                for word, own in zip(words, numbers, strict=True)
            ]
    return None


def _roman_numerals(texts: list[str]) -> _Keys:
    is_roman = "ii" in texts and all(text in _ROMAN for text in texts)
    return [*map(_ROMAN.index, texts)] if is_roman else None


def _numbers(texts: list[str]) -> _Keys:
    """Compare the numbers from left to right, but a year first, as in W5 2024."""
    parts = [_NUMBER.split(text) for text in texts]
    # The first interval of a cut is closed at both ends.
    templates = {tuple(re.sub(r"[\s_()\[\]-]", "", word) for word in each[::2]) for each in parts}
    if len(templates) > 1 or len(parts[0]) == 1:
        return None
    keys = [[float(number) for number in each[1::2]] for each in parts]
    if all(key[-1] in _YEARS and key[0] < 100 for key in keys):
        is_date = len(keys[0]) > 2  # And one that `_dates` found in doubt.
        return None if is_date else [key[::-1] for key in keys]
    return keys
