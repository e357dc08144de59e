"""Tell the roles of unnamed columns from their first rows, where those leave no doubt."""

import re
from collections.abc import Mapping, Sequence
from itertools import combinations, pairwise

from bigmlcd.store.format.dates import DATE_ORDERS, parse_date

_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?")
# From 1979 to 2099, in seconds or in thousandths of them and so on; or as 202401311200.
_UNIX_TIME = re.compile(r"([3-9]\d{8}|[1-3]\d{9})(\d{3}){0,3}([.,]\d+)?|(19|20)\d{10}(\d\d)?")
_E_NOTATION = re.compile(r"[12](\.\d+)?[eE]\+?0?9")
# Sensors that record contacts report every 20 seconds.
_CONTACT_SECONDS = 20

Column = Sequence[str]


def is_number(text: str) -> bool:
    return _NUMBER.fullmatch(text) is not None


def is_time(text: str) -> bool:
    if is_number(text):
        return bool(_UNIX_TIME.fullmatch(text) or _E_NOTATION.fullmatch(text))
    return bool(re.search(r"\d\d", text)) and any(parse_date(text, x) for x in DATE_ORDERS)


def has_fractions(column: Column) -> bool:
    return any(re.fullmatch(r"[+-]?(\d*[.,]\d+([eE][+-]?\d+)?|\d+[eE]-\d+)", x) for x in column)


def guess_roles(columns: Sequence[Column], has_period: bool) -> dict[str, int]:
    """Return no roles if there is a doubt. The role "time" is a layer only with a period."""
    if len(columns) == 2:
        return {"source": 0, "target": 1}
    if len(columns) < 3:
        return {}
    first, second, third = columns[:3]
    times = [i for i, column in enumerate(columns[:5]) if all(map(is_time, column))]
    fractions = [i for i, column in enumerate(columns[:5]) if has_fractions(column)]
    if times == [2] and len(columns) == 3:
        return {"source": 0, "target": 1, "time": 2}
    if times == [3] and len(columns) == 4 and all(map(is_number, third)):
        # A layer may come first, unless the first two columns are the ones that share names.
        is_signed = any(cell.startswith("-") for cell in third)
        if 2 in fractions or is_signed or _n_shared(first, second) > 2 * _n_shared(second, third):
            return {"source": 0, "target": 1, "weight": 2, "time": 3}
        return {}
    # t i j, and perhaps the classes of i and j.
    is_contact = times == [0] or (not times and _counts_contacts(first, second, third))
    if has_period and not times and _rises(first):
        is_contact |= _n_shared(second, third) > 2 * _n_shared(first, second)
    if is_contact and len(columns) in (3, 5) and not {1, 2} & {*fractions}:
        return {"layer": 0, "source": 1, "target": 2}
    if len(columns) != 3:
        return {}
    if fractions == [2] or (has_period and _rises(third) and not _rises(first)):
        return {"source": 0, "target": 1, "time" if has_period else "weight": 2}
    return {"source": 0, "layer": 1, "target": 2} if _are_triples(first, second, third) else {}


def suggest_roles(columns: Mapping[int, Column]) -> str:
    """Spell for --columns the likeliest roles of the columns at some positions."""
    pairs = [*combinations(columns, 2)] or [(0, 1)]
    shared = {pair: _n_shared(*(columns.get(i, ()) for i in pair)) for pair in pairs}
    # The ends share names, and come first if that leaves a doubt.
    source, target = next(pair for pair in pairs if 2 * shared[pair] >= max(shared.values()))
    roles = {"source": source, "target": target}
    for i, column in columns.items():
        if i not in (source, target):
            is_weight = i > target and all(is_number(x) and not is_time(x) for x in column)
            roles.setdefault("weight" if is_weight else "layer", i)
    return ",".join(f"{role}={roles[role] + 1}" for role in sorted(roles, key=roles.__getitem__))


def _n_shared(one: Column, other: Column) -> int:
    return len({*one} & {*other})


def _rises(column: Column) -> bool:
    if not all(map(is_number, column)):
        return False
    return all(a <= b for a, b in pairwise(float(cell.replace(",", ".")) for cell in column))


def _counts_contacts(times: Column, sources: Column, targets: Column) -> bool:
    if not (all(cell.isdecimal() and len(cell) < 19 for cell in times) and _rises(times)):
        return False
    is_regular = all((int(cell) - int(times[0])) % _CONTACT_SECONDS == 0 for cell in times)
    return is_regular and len({*times}) > 2 and _n_shared(sources, targets) > 0


def _are_triples(heads: Column, relations: Column, tails: Column) -> bool:
    """Relations are few words that name no node."""
    kinds = {*relations}
    if any(map(is_number, kinds)) or not kinds.isdisjoint([*heads, *tails]):
        return False
    return len(kinds) < min(len({*heads}), len({*tails})) and _n_shared(heads, tails) > 0
