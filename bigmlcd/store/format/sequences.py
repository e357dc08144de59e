"""Names that count something, such as wave2, March or 1990-1994, in the order a person gives."""

import re
from collections.abc import Callable, Sequence
from itertools import pairwise, takewhile
from os.path import commonprefix
from typing import Any

from bigmlcd.store.format.dates import MONTHS, WEEKDAYS, readings

_Keys = Sequence[Any] | None

_SEASONS = ("spring", "summer", "autumn")
_COUNTS = "one two three four five six seven eight nine ten eleven twelve"
_RANKS = "first second third fourth fifth sixth seventh eighth ninth tenth eleventh twelfth"
# The seconds in each unit of a length of time. A bare m may be minutes or months.
_UNITS = {
    word: seconds
    for words, seconds in {
        "s sec second": 1,
        "min minute": 60,
        "h hr hour": 3600,
        "d day": 86_400,
        "w wk week": 604_800,
        "mo month": 2_629_800,
        "y yr year": 31_557_600,
    }.items()
    for word in words.split()
}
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
        (_number_words, cores),
        (_offsets, texts),
        (_clock_times, cores),
        (_lengths_of_time, cores),
        (_bands, cores),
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
            keys = _dates(starts) or _calendar_words(starts)
            # In 2024-W2 and 2024-W10, what precedes the hyphen starts no range.
            if keys is not None and len({*starts}) == len(starts):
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
            steps = {(place[b] - place[a]) % len(cycle) for a, b in pairwise(words)}
            if steps == {1} and not any(numbers):  # As in Nov, Dec, Jan.
                return range(len(words))
            return [
                ([n for n in own if n in _YEARS], place[word], own)
                for word, own in zip(words, numbers, strict=True)
            ]
    return None


def _number_words(texts: list[str]) -> _Keys:
    for words in (_COUNTS.split(), _RANKS.split(), _ROMAN if "ii" in texts else []):
        if all(text in words for text in texts):
            return [*map(words.index, texts)]
    return None


def _offsets(texts: list[str]) -> _Keys:
    """Beside t0 or t+1, the hyphen of t-1 is a minus sign."""
    found = _match_all(r"(\D*?)([+-]?\d{1,18})", texts)
    if not found or len({match[1] for match in found}) > 1:
        return None
    is_offset = any(match[2] == "0" or match[2][0] == "+" for match in found)
    return [int(match[2]) for match in found] if is_offset else None


def _clock_times(texts: list[str]) -> _Keys:
    found = _match_all(r"(\d\d?)(?:[:.](\d\d))? ?([ap])m", texts)
    return found and [(match[3], int(match[1]) % 12, match[2] or "") for match in found]


def _lengths_of_time(texts: list[str]) -> _Keys:
    found = _match_all(rf"(\d+(?:\.\d+)?)[ _]?({'|'.join(_UNITS)})s?", texts)
    return found and [float(match[1]) * _UNITS[match[2]] for match in found]


def _bands(texts: list[str]) -> _Keys:
    """Order the likes of <18, 18-24 and 65+."""
    found = _match_all(
        r"(<=?|≤|under |before )?(?:>=?|≥|over |after )? ?(\d+)(\+| ?[–-] ?\d+)?", texts
    )
    if not found or all(match[3] not in (None, "+") for match in found):
        return None  # Without an open end, 5-2024 may be a week and a year.
    return [(float(match[2]), not match[1], match[3] is not None) for match in found]


def _match_all(pattern: str, texts: list[str]) -> list[re.Match[str]] | None:
    found = [*takewhile(bool, (re.fullmatch(pattern, text) for text in texts))]
    return [match for match in found if match] if len(found) == len(texts) else None


def _numbers(texts: list[str]) -> _Keys:
    """Compare the numbers from left to right, but a year first, as in W5 2024."""
    parts = [_NUMBER.split(re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text)) for text in texts]
    # The first interval of a cut is closed at both ends.
    templates = {tuple(re.sub(r"[\s_()\[\]-]", "", word) for word in each[::2]) for each in parts}
    if len(templates) > 1 or len(parts[0]) == 1:
        return None
    keys = [[float(number) for number in each[1::2]] for each in parts]
    if all(key[-1] in _YEARS and key[0] < 100 for key in keys):
        is_date = len(keys[0]) > 2  # And one that `_dates` found in doubt.
        return None if is_date else [key[::-1] for key in keys]
    return keys
