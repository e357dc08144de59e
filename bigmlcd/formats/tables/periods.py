"""Cut a column of times into days, months or years."""

from typing import NoReturn

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bigmlcd.errors import InputError
from bigmlcd.formats.tables.table import TablePiece
from bigmlcd.store.arrow import TEXT, from_numpy, from_strings, places_or_missing, to_numpy
from bigmlcd.store.format import dates

#: How much of 2024-01-31 names a layer.
PERIODS = {"day": 10, "month": 7, "year": 4}

# Numbers from here on are times since 1970; below, they are years or dates such as 20240131.
_FIRST_UNIX_TIME = 10**8


def cut_times(
    piece: TablePiece, times: pa.Array, period: str | None, order: str | None
) -> pa.Array:
    """Name each time's period as ISO 8601 does. Without a period, respell the time itself."""
    if pa.types.is_timestamp(times.type) and period:
        times = (pc.local_timestamp(times) if times.type.tz else times).cast(pa.date32())
    times = _unix_days(times).cast(TEXT)
    if period:
        times = pc.replace_substring_regex(times, dates.TIME, "")
    coded = times.dictionary_encode()
    texts = coded.dictionary.to_pylist()

    def refuse(place: int, problem: str) -> NoReturn:
        row = int((places_or_missing(coded.indices) == place).argmax())
        raise InputError(f"{piece.locate(row)}: the time {texts[place][:40]!r} {problem}")

    found = dates.readings(texts, order)
    if not found:
        orders = [order] if order else dates.DATE_ORDERS
        fits = ([dates.parse_date(text, each) is not None for text in texts] for each in orders)
        place = max(each.index(False) for each in fits)
        refuse(place, "is not a date like the others. Write it as 2024-01-31, or check --columns.")
    names, *others = (
        [
            date.isoformat(" ")[: PERIODS.get(period or "", 19)].removesuffix(" 00:00:00")
            for date in x
        ]
        for x in found
    )
    if others and others[0] != names:
        place = next(i for i, name in enumerate(names) if name != others[0][i])
        refuse(place, "can be read in two ways. Give --date-order dmy or --date-order mdy.")
    if period != "year" and (bare := [i for i, text in enumerate(texts) if len(text) == 4]):
        refuse(bare[0], "is only a year. Use --period year.")
    layers = from_strings(names)
    return (layers.cast(pa.int64()) if period == "year" else layers).take(coded.indices)


def _unix_days(times: pa.Array) -> pa.Array:
    """Read large numbers as seconds, or thousandths of them and so on, since 1970 in UTC."""
    try:
        numbers = np.empty(0) if times.null_count else to_numpy(times, np.float64)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return times
    if not len(numbers) or not (numbers.min() >= _FIRST_UNIX_TIME and numbers.max() < 1e20):
        return times
    seconds = numbers / 1000.0 ** ((np.log10(numbers) - 8) // 3)
    return from_numpy((seconds // 86_400).astype(np.int32)).cast(pa.date32())
