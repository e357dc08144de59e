"""Tell from a header, or from --columns, which column plays which role."""

import re
from collections.abc import Mapping, Sequence

from bigmlcd.errors import InputError
from bigmlcd.formats.tables.table import Table
from bigmlcd.progress import log
from bigmlcd.store.format.layers import list_some

_ENDS = ("node", "id", "nodeid", "name")
TIMES = ("time", "timestamp", "datetime", "date", "year", "month", "day")
ALIASES = {
    "source": (
        *("source", "src", "from", "node1", "u", "nodefrom", "nodea", "actor1", "fromactor", "id1"),
        *(side + end for side in ("source", "src", "from") for end in _ENDS),
    ),
    "target": (
        *("target", "dst", "to", "node2", "v", "nodeto", "nodeb", "actor2", "toactor", "id2"),
        *(side + end for side in ("target", "dst", "to") for end in _ENDS),
        *("destination", "dest"),
    ),
    "layer": (
        *("layer", "sourcelayer", "layer1", "fromlayer", "layerfrom", "srclayer", "layerid"),
        *("layername", "relation", "type", *TIMES),
    ),
    "target_layer": ("targetlayer", "layer2", "tolayer", "layerto", "dstlayer"),
    "weight": ("weight", "w", "value", "weights", "edgeweight"),
    "node": ("node", "nodeid", "id", "name", "vertex", "actor", "nodes"),
    "community": ("community", "module", "cluster", "group", "class", "label", "modularityclass"),
    "time": TIMES,
}
EDGE_ROLES = ("layer", "source", "target", "target_layer", "weight")

_KNOWN = {alias for aliases in ALIASES.values() for alias in aliases}


def is_header(fields: Sequence[str]) -> bool:
    return sum(simplify(field) in _KNOWN for field in fields) >= min(2, max(len(fields), 1))


def find_column(table: Table, role: str, taken: Sequence[int] = ()) -> int | None:
    """Return the column that has the role's best name."""
    names = [None if i in taken else simplify(name) for i, name in enumerate(table.columns)]
    for alias in ALIASES[role]:
        if names.count(alias) > 1:
            raise InputError(f"{table.name} has two columns named {alias!r}. Rename one.")
        if alias in names:
            return names.index(alias)
    return None


def edge_columns(table: Table, chosen: Mapping[str, str], by_time: bool = False) -> dict[str, int]:
    roles = {}
    for role, name in chosen.items():
        role = "layer" if role == "source_layer" else role
        if role not in EDGE_ROLES:
            raise InputError(f"--columns: {role!r} is not one of {list_some(EDGE_ROLES)}.")
        roles[role] = _named_column(table, str(name))
    if len(set(roles.values())) < len(roles):
        raise InputError("--columns gives one column two roles. Give each its own.")
    if not roles and not table.has_header:
        roles = _unnamed_columns(table)
    if by_time and "layer" not in roles and (time := find_column(table, "time")) is not None:
        roles["layer"] = time
    for role in EDGE_ROLES:
        if role not in roles and (found := find_column(table, role, [*roles.values()])) is not None:
            roles[role] = found
    if "source" not in roles or "target" not in roles:
        has = f"the columns {list_some(table.columns)}" if table.has_header else "no header"
        raise InputError(
            f"{table.name} has {has}, so its source and target are not clear. Give them by name "
            "or position, as in --columns layer=1,source=2,target=3,weight=4."
        )
    if table.has_header and not chosen.keys() & {"weight", "layer"}:
        _warn_of_near_misses(table, roles)
    if "target_layer" in roles and "layer" not in roles:
        raise InputError(f"{table.name} has a target layer only. Add --columns source_layer=NAME.")
    return {role: roles[role] for role in EDGE_ROLES if role in roles}


def _unnamed_columns(table: Table) -> dict[str, int]:
    """Two columns are an edge. A third is its weight if it alone has fractions."""
    if len(table.columns) == 2:
        return {"source": 0, "target": 1}
    has_fractions = [
        any(re.fullmatch(r"\d*[.,]\d+", cell) for cell in column)
        for column in zip(*table.sample, strict=False)
    ]
    return {"source": 0, "target": 1, "weight": 2} if has_fractions == [False, False, True] else {}


def _warn_of_near_misses(table: Table, roles: Mapping[str, int]) -> None:
    for i, name in enumerate(table.columns):
        for role in {"weight", "layer"} - roles.keys():
            if role in simplify(name) and i not in roles.values():
                log.warning(
                    "%s: %r is unused. --columns %s=%d uses it.", table.name, name, role, i + 1
                )


def describe(table: Table, roles: Mapping[str, int]) -> str:
    names = {role: table.columns[i] for role, i in roles.items()}
    used = ", ".join(role if role == name else f"{role}={name}" for role, name in names.items())
    unused = [name or str(i + 1) for i, name in enumerate(table.columns) if i not in roles.values()]
    text = f"{table.format} with {'' if table.has_header else 'no header and '}columns {used}"
    return text + f"; unused: {list_some(unused)}" * bool(unused)


def _named_column(table: Table, name: str) -> int:
    for names, wanted in ((table.columns, name), ([*map(simplify, table.columns)], simplify(name))):
        if wanted in names:
            return names.index(wanted)
    if name.isdecimal() and 1 <= int(name) <= len(table.columns):
        return int(name) - 1
    raise InputError(
        f"--columns: {table.name} has no column {name!r}. It has {list_some(table.columns)}."
    )


def simplify(name: str) -> str:
    return re.sub(r"[\s_.#%-]", "", name).lower()
