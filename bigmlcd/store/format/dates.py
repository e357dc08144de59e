"""Dates in their usual spellings."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta

DATE_ORDERS = ("dmy", "mdy")

#: The time of day at the end of a date.
TIME = (
    r"(?:T|,? +)(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? *([AaPp][Mm])? *(?:Z|UTC|GMT|[+-][\d:]+)?$"
)

#: YYYYMM, YYYYMMDD and so on to milliseconds. As Unix times, these would be in 1976 or after 2030.
COMPACT = (
    r"^(?:\d{4}[01]\d[0-3]\d"
    r"|(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:[0-3]\d[0-2]\d(?:[0-5]\d(?:[0-5]\d(?:\d{3})?)?)?)?)$"
)

MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_QUARTERS = (
    r"(?P<year>(\d\d){1,2})[ /_-]?q(?P<quarter>[1-4])",
    r"q(?P<quarter>[1-4])[ /_'’-]*(?P<year>(\d\d){1,2})",
    r"(?P<quarter>[1-4])q[ /_'’-]*(?P<year>(\d\d){1,2})",
)
_WEEKDAY = r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +"


def parse_date(text: str, order: str) -> datetime | None:
    """`order` settles 01/02/2024. A month, a quarter or a year stands for its first day."""
    if len(text) > 64:
        return None
    if text.isdecimal():
        return _compact_date(text)
    with suppress(ValueError):
        date = datetime.fromisoformat(text.upper())
        return date if date.tzinfo else date.replace(tzinfo=UTC)
    since_midnight = timedelta()
    if time := re.search(TIME, text):
        hours = int(time[1]) % 12 + 12 * (time[4].lower() == "pm") if time[4] else int(time[1])
        since_midnight = timedelta(hours=hours, minutes=int(time[2]), seconds=int(time[3] or 0))
        text = text[: time.start()]
    try:
        return datetime(*_calendar_day(text.lower(), order), tzinfo=UTC) + since_midnight
    except (ValueError, OverflowError):
        return None


def _compact_date(digits: str) -> datetime | None:
    """Read 2024, 202401, 20240131 and so on, down to 20240131120000."""
    if len(digits) != 4 and not re.fullmatch(COMPACT, digits):
        return None
    rest = [int(digits[at : at + 2]) for at in range(4, min(len(digits), 14), 2)]
    month, day, hour, minute, second = rest + [1, 1, 0, 0, 0][len(rest) :]
    try:
        return datetime(int(digits[:4]), month, day, hour, minute, second, tzinfo=UTC)
    except ValueError:
        return None


def _calendar_day(text: str, order: str) -> tuple[int, int, int]:
    for pattern in _QUARTERS:
        if found := re.fullmatch(pattern, text):
            return _year(found["year"]), 3 * int(found["quarter"]) - 2, 1
    text = re.sub(rf"{_WEEKDAY}|(?<=\d)(st|nd|rd|th)\b| of\b", "", text)
    parts = re.findall(r"\d+|[^\d\s,./年月日-]+", text)
    words = [part for part in parts if not part.isdecimal()]
    numbers = [part for part in parts if part.isdecimal()]
    if words:
        (word,) = words
        (month,) = (i + 1 for i, name in enumerate(MONTHS) if name.startswith(word.ljust(3)))
        if len(numbers) == 1 and (len(numbers[0]) == 4 or text.startswith(f"{word}-")):
            return _year(numbers[0]), month, 1
        day, year = reversed(numbers) if numbers and len(numbers[0]) == 4 else numbers
        return _year(year), month, int(day)
    if numbers and len(numbers[0]) == 4:
        year, month_text, day = numbers + ["1"] * (3 - len(numbers))
    elif len(numbers) == 2 and len(numbers[1]) == 4:
        (month_text, year), day = numbers, "1"
    else:
        day, month_text, year = numbers
        if order == "mdy":
            day, month_text = month_text, day
    return _year(year), int(month_text), int(day)


def _year(digits: str) -> int:
    if len(digits) not in (2, 4):
        raise ValueError(digits)
    return int(digits) + (0 if len(digits) == 4 else 2000 if int(digits) < 69 else 1900)


def readings(texts: list[str], order: str | None = None) -> list[list[datetime]]:
    """Return the dates under each order that fits them all. Dates with dots put the day first."""
    found: list[list[datetime]] = []
    for each in [order] if order else DATE_ORDERS:
        dates = []
        for text in texts:
            if (date := parse_date(text, each)) is None:
                break
            dates.append(date)
        else:
            found += [dates] * (dates not in found)
            if all(re.match(r"\d{4}|\d+\.", text) for text in texts):
                break
    return found
