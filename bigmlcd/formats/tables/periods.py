"""Cut a column of times into periods: from minutes to years, or of a given length."""

from datetime import datetime
from typing import NoReturn

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bigmlcd.errors import InputError
from bigmlcd.formats.tables.table import Locator, as_numbers, first_failure, with_decimal_points
from bigmlcd.kernels.arrays import Array
from bigmlcd.store.arrow import (
    TEXT,
    from_numpy,
    from_strings,
    places_or_missing,
    to_flags,
)
from bigmlcd.store.format import dates

# How much of 2024-01-31 12:30:00 names a layer.
_LENGTHS = {"minute": 16, "hour": 13, "day": 10, "month": 7, "year": 4}
# Unix times are rounded to this many seconds before they are named. Longer periods take days.
_SECONDS = {"minute": 60, "hour": 3600}
_DAY = 86_400
# Numbers from here on are times since 1970; below, they are years or dates such as 20240131.
_FIRST_UNIX_TIME = 10**8


def cut_times(
    piece: Locator, times: pa.Array, period: str | float | None, order: str | None
) -> pa.Array:
    """Name each time's period as ISO 8601 does. Without a period, respell the time itself."""
    if isinstance(period, int | float):
        return _cut_numbers(piece, times, period)
    coded = _rounded(piece, times, period).dictionary_encode()
    texts = coded.dictionary.cast(TEXT).to_pylist()

    def refuse(place: int, problem: str) -> NoReturn:
        row = int((places_or_missing(coded.indices) == place).argmax())
        raise InputError(f"{piece.locate(row)}: the time {texts[place][:40]!r} {problem}")

    found = dates.readings(texts, order)
    if not found:
        orders = [order] if order else dates.DATE_ORDERS
        fits = ([dates.parse_date(text, each) is not None for text in texts] for each in orders)
        place = max(each.index(False) for each in fits)
        if as_numbers(coded.dictionary) is not None:
            refuse(place, "is no date or Unix time. Cut numbers by a number, as in --period 3600.")
        refuse(place, "is not a date like the others. Write it as 2024-01-31, or check --columns.")
    names, *others = ([_name_period(date, period) for date in each] for each in found)
    if others and others[0] != names:
        place = next(i for i, name in enumerate(names) if name != others[0][i])
        refuse(place, "can be read in two ways. Give --date-order dmy or --date-order mdy.")
    if period != "year" and (bare := [i for i, text in enumerate(texts) if len(text) == 4]):
        refuse(bare[0], "is only a year. Use --period year, or a number as in --period 10.")
    layers = from_strings(names)
    return (layers.cast(pa.int64()) if period == "year" else layers).take(coded.indices)


def _name_period(date: datetime, period: str | None) -> str:
    if period == "week":
        return "{:04}-W{:02}".format(*date.isocalendar()[:2])
    if period == "quarter":
        return f"{date.year:04}-Q{(date.month + 2) // 3}"
    if period is None:
        return date.isoformat(" ")[:19].removesuffix(" 00:00:00")
    return date.isoformat(" ")[: _LENGTHS[period]] + ":00" * (period == "hour")


def _cut_numbers(piece: Locator, times: pa.Array, length: float) -> pa.Array:
    """Name each period by its start: a multiple of its length."""
    present = times.drop_null()
    if not pa.types.is_temporal(times.type):
        present = with_decimal_points(piece, present, "time")
    if pa.types.is_temporal(times.type) or (numbers := as_numbers(present)) is None:
        row = 0 if pa.types.is_temporal(times.type) else first_failure(present, as_numbers)
        raise InputError(
            f"{piece.locate(row)}: the time {present[row].as_py()!s:.40} is not a number. For "
            "dates, give --period minute, hour, day, week, month, quarter or year."
        )
    if not (is_sound := np.abs(numbers) < 2.0**63).all():
        row = int(is_sound.argmin())
        raise InputError(f"{piece.locate(row)}: the time is {numbers[row]}. Give a finite time.")
    if length == int(length):
        starts = (numbers // length).astype(np.int64) * int(length)
    else:  # Rounded, because 0.3 / 0.1 is just below 3.
        starts = np.round(np.floor(np.round(numbers / length, 9)) * length, 12)
    return _with_gaps(starts, times)


def _rounded(piece: Locator, times: pa.Array, period: str | None) -> pa.Array:
    """Drop what is finer than the period, so that few distinct times are left to parse."""
    is_fine = period in _SECONDS
    if pa.types.is_timestamp(times.type) and period:
        times = pc.local_timestamp(times) if times.type.tz else times
        return pc.floor_temporal(times, unit=period) if is_fine else times.cast(pa.date32())
    if (unix := _unix_times(piece, times, _SECONDS.get(period or "", _DAY))) is not None:
        return unix if is_fine else unix.cast(pa.date32())
    times = times.cast(TEXT)
    if is_fine:
        return pc.replace_substring_regex(times, r"([T ]\d?\d:\d\d):\d\d([.,]\d+)?", r"\1")
    if period:
        times = pc.replace_substring_regex(times, r"^(\d{8})(\d+|T[\d.]+Z?)$", r"\1")
        return pc.replace_substring_regex(times, dates.TIME, "")
    return times


def _unix_times(piece: Locator, times: pa.Array, step: int) -> pa.Array | None:
    """Read large numbers as seconds, or thousandths of them and so on, since 1970 in UTC."""
    if pa.types.is_temporal(times.type) or (numbers := as_numbers(times.drop_null())) is None:
        return None
    if not len(numbers) or not (numbers.min() >= _FIRST_UNIX_TIME and numbers.max() < 1e20):
        return None
    is_compact = to_flags(pc.match_substring_regex(times.cast(TEXT), dates.COMPACT))
    is_missing = to_flags(times.is_null())
    if (is_compact | is_missing).all():
        return None
    if 2 * is_compact.sum() > len(numbers):
        row = int((is_compact | is_missing).argmin())
        raise InputError(
            f"{piece.locate(row)}: the time {times[row].as_py()} is not YYYYMMDDhhmmss, or the "
            "start of it, as most others are. Mend it, or give Unix times throughout."
        )
    seconds = numbers / 1000.0 ** ((np.log10(numbers) - 8) // 3)
    rounded = (seconds // step).astype(np.int64) * step
    return _with_gaps(rounded, times).cast(pa.timestamp("s"))


def _with_gaps(values: Array, times: pa.Array) -> pa.Array:
    """Put the values of the times that are present in their rows."""
    present = from_numpy(values)
    if not times.null_count:
        return present
    return pc.replace_with_mask(pa.nulls(len(times), present.type), times.is_valid(), present)
