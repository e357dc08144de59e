"""Tell from a header, or from --columns, which column plays which role."""

import re
from collections.abc import Mapping, Sequence

from bigmlcd.errors import InputError
from bigmlcd.formats.table import Table
from bigmlcd.store.layers import list_some

ALIASES = {
    "source": ("source", "src", "from", "node1", "u", "sourcenode"),
    "target": ("target", "dst", "to", "node2", "v", "targetnode"),
    "layer": ("layer", "sourcelayer", "layer1", "relation", "type", "time", "year", "date"),
    "target_layer": ("targetlayer", "layer2"),
    "weight": ("weight", "w", "value"),
    "node": ("node", "nodeid", "id", "name", "vertex", "actor"),
    "community": ("community", "module", "cluster", "group", "class", "label"),
}
EDGE_ROLES = ("layer", "source", "target", "target_layer", "weight")


def is_header(fields: Sequence[str]) -> bool:
    known = {alias for aliases in ALIASES.values() for alias in aliases}
    return sum(_simple(field) in known for field in fields) >= min(2, len(fields))


def find_column(table: Table, role: str, taken: Sequence[int] = ()) -> int | None:
    """Return the column that has the role's best name."""
    names = [None if i in taken else _simple(name) for i, name in enumerate(table.columns)]
    for alias in ALIASES[role]:
        if names.count(alias) > 1:
            raise InputError(f"{table.name} has two columns named {alias!r}. Rename one.")
        if alias in names:
            return names.index(alias)
    return None


def edge_columns(table: Table, chosen: Mapping[str, str]) -> dict[str, int]:
    roles = {}
    for role, name in chosen.items():
        role = "layer" if role == "source_layer" else role
        if role not in EDGE_ROLES:
            raise InputError(f"--columns: {role!r} is not one of {list_some(EDGE_ROLES)}.")
        roles[role] = _named_column(table, str(name))
    if len(set(roles.values())) < len(roles):
        raise InputError("--columns gives one column two roles. Give each its own.")
    if not roles and not table.has_header and len(table.columns) == 2:
        return {"source": 0, "target": 1}
    for role in EDGE_ROLES:
        if role not in roles and (found := find_column(table, role, [*roles.values()])) is not None:
            roles[role] = found
    if "source" not in roles or "target" not in roles:
        has = f"the columns {list_some(table.columns)}" if table.has_header else "no header"
        raise InputError(
            f"{table.name} has {has}, so its source and target are not clear. Give them by name "
            "or position, as in --columns layer=1,source=2,target=3,weight=4."
        )
    if "target_layer" in roles and "layer" not in roles:
        raise InputError(f"{table.name} has a target layer only. Add --columns source_layer=NAME.")
    return {role: roles[role] for role in EDGE_ROLES if role in roles}


def parse_pairs(text: str, option: str) -> dict[str, str]:
    """Read `a=b,c=d`."""
    pairs = [item.rpartition("=") for item in text.split(",")]
    if not all(key.strip() and value.strip() for key, _, value in pairs):
        raise InputError(f"{option} takes NAME=VALUE pairs with commas between, not {text!r}.")
    return {key.strip(): value.strip() for key, _, value in pairs}


def _named_column(table: Table, name: str) -> int:
    for names, wanted in ((table.columns, name), ([*map(_simple, table.columns)], _simple(name))):
        if wanted in names:
            return names.index(wanted)
    if name.isdecimal() and 1 <= int(name) <= len(table.columns):
        return int(name) - 1
    raise InputError(
        f"--columns: {table.name} has no column {name!r}. It has {list_some(table.columns)}."
    )


def _simple(name: str) -> str:
    return re.sub(r"[\s_.-]", "", name).lower()
