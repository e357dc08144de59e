"""Tell from a header, or from --columns, which column plays which role."""

import re
from collections.abc import Collection, Mapping, Sequence

from bigmlcd.errors import InputError
from bigmlcd.formats.tables.guessing import guess_roles, has_fractions, is_number, suggest_roles
from bigmlcd.formats.tables.table import Table
from bigmlcd.progress import log
from bigmlcd.store.format.layers import list_some

_ENDS = ("node", "id", "nodeid", "name")
_TIMES = ("time", "timestamp", "datetime", "date", "year", "month", "day")
# These make layers unless --columns gives the ends of the edges and leaves them out.
_STEPS = ("t", "week", "snapshot", "wave", "period", "quarter", "timestep", "slice", "hour")
# These make layers only with --period.
_MOMENTS = (
    *("ts", "unixtime", "unixts", "epoch", "createdat", "created", "timeset", "start", "starttime"),
    *("startdate", "onset", "minute", "step", "round", "season", "session", "phase", "when"),
)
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
        *("layername", "relation", "type", *_TIMES),
    ),
    "target_layer": ("targetlayer", "layer2", "tolayer", "layerto", "dstlayer"),
    "weight": ("weight", "w", "value", "weights", "edgeweight"),
    "node": ("node", "nodeid", "id", "name", "vertex", "actor", "nodes"),
    "community": ("community", "module", "cluster", "group", "class", "label", "modularityclass"),
    "time": (*_TIMES, *_STEPS, *_MOMENTS),
    "step": _STEPS,
}
EDGE_ROLES = ("layer", "source", "target", "target_layer", "weight")

# Names that mean source, target and perhaps layer only in each other's company.
_COMPANIES = (
    *(("h", "t", "r"), ("head", "tail", "rel"), ("s", "o", "p"), ("i", "j"), ("s", "t")),
    *(("subject", "object", "predicate"), ("sender", "receiver"), ("sender", "recipient")),
    *(("origin", "destination"), ("origin", "dest"), ("ego", "alter"), ("caller", "callee")),
    *(("follower", "followee"), ("citing", "cited"), ("parent", "child"), ("row", "col")),
    *(("exporter", "importer"), ("src", "tgt"), ("src", "trg"), ("pre", "post")),
)
_AMOUNTS = (
    *("count", "score", "strength", "amount", "frequency", "freq", "correlation", "rating"),
    *("duration", "similarity", "volume", "sign"),
)
# What people rate, buy or write, and so the second side of a bipartite network.
_THINGS = re.compile(r"(item|movie|film|product|paper|article|book|song|artist|tag|event)s?(id)?")
# As NetworkX and igraph name their lists of node, node and weight.
_WEIGHTED_LIST = re.compile(r"\.(edgelist|ncol)(\.(gz|bz2))?$", re.IGNORECASE)
_WORDS = {
    alias for role, names in ALIASES.items() if role not in ("time", "step") for alias in names
}
KNOWN = _WORDS | {*ALIASES["time"], *(name for names in _COMPANIES for name in names)}


def is_header(fields: Sequence[str]) -> bool:
    names = [*map(simplify, fields)]
    n_known = sum(name in _WORDS for name in names)
    return n_known >= min(2, max(len(fields), 1)) or bool(_find_company(names))


def find_column(table: Table, role: str, taken: Collection[int] = ()) -> int | None:
    """Return the column that has the role's best name."""
    names = [None if i in taken else simplify(name) for i, name in enumerate(table.columns)]
    for alias in ALIASES[role]:
        if names.count(alias) > 1:
            raise InputError(f"{table.name} has two columns named {alias!r}. Rename one.")
        if alias in names:
            return names.index(alias)
    return None


def chosen_columns(table: Table, chosen: Mapping[str, str]) -> dict[str, int]:
    """Find the columns that --columns names."""
    roles = {}
    for role, name in chosen.items():
        role = "layer" if role == "source_layer" else role
        if role not in EDGE_ROLES:
            raise InputError(f"--columns: {role!r} is not one of {list_some(EDGE_ROLES)}.")
        roles[role] = _named_column(table, str(name))
    if len(set(roles.values())) < len(roles):
        raise InputError("--columns gives one column two roles. Give each its own.")
    return roles


def names_ends(table: Table) -> bool:
    """Tell whether the header says which columns are the source and the target."""
    return table.has_header and _find_ends(table, {}).keys() >= {"source", "target"}


def edge_columns(
    table: Table, chosen: Mapping[str, str], by_time: bool = False, direction: int | None = None
) -> dict[str, int]:
    """`direction` is a column that says whether each edge is directed, and so is no layer."""
    roles = chosen_columns(table, chosen)
    if direction is not None and direction not in roles.values():
        roles["direction"] = direction
    if not roles and _has_no_names(table):
        roles = _guess(table, by_time)
    elif table.has_header:
        roles = _find_ends(table, roles) | roles
        sought = [*["time"] * by_time, "layer", "target_layer", "weight"]
        for kind in sought + ["step"] * (not chosen.keys() >= {"source", "target"}):
            role = "layer" if kind in ("time", "step") else kind
            if (
                role not in roles
                and (found := find_column(table, kind, roles.values())) is not None
            ):
                roles[role] = found
        roles |= _two_left_over(table, roles)
    if "source" not in roles or "target" not in roles:
        raise _unclear(table)
    if table.has_header:
        warn_of_near_misses(table, roles, chosen, not chosen and not names_ends(table))
    if "target_layer" in roles and "layer" not in roles:
        raise InputError(f"{table.name} has a target layer only. Add --columns source_layer=NAME.")
    return {role: roles[role] for role in (*EDGE_ROLES, "direction") if role in roles}


def _widths(table: Table) -> set[int]:
    return {sum(map(bool, row)) for row in table.sample if not row[0].startswith(("#", "%"))}


def _unclear(table: Table) -> InputError:
    """Say what a table seems to be, whose ends were not found."""
    rows = [row for row in table.sample if len(row) >= len(table.columns)]
    named = [i for i, name in enumerate(table.columns) if name][:5]
    widths = _widths(table)
    example = "layer=1,source=2,target=3,weight=4"
    if rows:
        example = suggest_roles({i: [row[i] for row in rows] for i in named})
    mend = f"Give them by name or position, as in --columns {example}."
    if table.has_header:
        what = f"has the columns {list_some(table.columns)}"
    elif len(widths) > 2 or (len(table.columns) > 1 and 1 in widths):
        return InputError(
            f"{table.name} seems to be no table: its lines have from {min(widths)} to "
            f"{max(widths)} fields. If each is a node and its neighbours, give --format adjlist; "
            f"if it is an edge, --columns {example}."
        )
    elif len(table.columns) == 1:
        return InputError(
            f"{table.name} seems to be a list of names or other text, with no columns. If it lists "
            "edges, give --delimiter and perhaps --columns; if neighbours, --format adjlist."
        )
    elif len(rows) == len(table.columns) and all(is_number(x) for row in rows for x in row):
        what = "seems to be a matrix, or a few edges with no header"
        mend = f"Give --format adjacency, or --columns {example}."
    else:
        what = f"seems to be a table of {len(table.columns)} columns with no header"
    return InputError(f"{table.name} {what}, so its source and target are not clear. {mend}")


def warn_of_two_kinds(table: Table, roles: Mapping[str, int]) -> None:
    """User 1 and film 1 would be one node."""
    ends = roles["source"], roles["target"]
    n_things = sum(_THINGS.fullmatch(simplify(table.columns[i])) is not None for i in ends)
    sources, targets = ({row[i] for row in table.sample if i < len(row)} for i in ends)
    if n_things == 1 and (shared := sources & targets):
        log.warning(
            "%s: %r is in both %r and %r, and was read as one node. --bipartite makes it two.",
            *(table.name, min(shared), *(table.columns[i] for i in ends)),
        )


def find_twins(names: Sequence[str]) -> tuple[int, int] | None:
    """Find two names that differ only in a final 1 and 2, or A and B, and have no third."""
    places = {simplify(name): i for i, name in enumerate(names)}
    for name, place in places.items():
        for one, two, three in ("123", "abc"):
            stem = name[:-1]
            is_pair = stem and name == stem + one and stem + two in places
            if is_pair and stem + three not in places and "layer" not in stem:
                return place, places[stem + two]
    return None


def _find_company(names: Sequence[str]) -> dict[str, int]:
    for company in _COMPANIES:
        # Single letters are too common to be believed without their third.
        if {*company[: 3 if len(company[0]) == 1 else 2]} <= {*names}:
            roles = zip(("source", "target", "layer"), company, strict=False)
            return {role: names.index(name) for role, name in roles if name in names}
    return {}


def _find_ends(table: Table, roles: Mapping[str, int]) -> dict[str, int]:
    sought = [end for end in ("source", "target") if end not in roles]
    found = {end: find_column(table, end, roles.values()) for end in sought}
    if None in found.values() and len(sought) == 2:
        names = ["" if i in roles.values() else simplify(x) for i, x in enumerate(table.columns)]
        if company := _find_company(names):
            has_layer = any("layer" in name for name in names)
            return {role: i for role, i in company.items() if role != "layer" or not has_layer}
        if twins := find_twins(names):
            return dict(zip(sought, twins, strict=True))
    return {end: i for end, i in found.items() if i is not None}


def _two_left_over(table: Table, roles: Mapping[str, int]) -> dict[str, int]:
    """The ends are the only columns with no other role that can be nodes, or hold words."""
    sought = [end for end in ("source", "target") if end not in roles]
    left = [i for i, name in enumerate(table.columns) if name and i not in roles.values()]
    cells = {i: [row[i] for row in table.sample if i < len(row)] for i in left}
    names = {i: simplify(table.columns[i]) for i in left}
    if [*names.values()] == ["start", "end"] and len(table.columns) == 2:
        return dict(zip(sought, left, strict=False))
    if not {*names.values()}.isdisjoint([*ALIASES["node"], *ALIASES["community"]]):
        return {}
    left = [i for i in left if names[i] not in ALIASES["time"] and not names[i].endswith(_AMOUNTS)]
    if len(left) > len(sought) + 1:  # Too many to tell by elimination.
        return {}
    left = [i for i in left if not has_fractions(cells[i])]
    words = [i for i in left if not any(map(is_number, cells[i]))]
    if len(words) == 2 and not {*cells[words[0]]}.isdisjoint(cells[words[1]]):
        left = words
    return dict(zip(sought, left, strict=True)) if len(left) == len(sought) else {}


def _has_no_names(table: Table) -> bool:
    """R, pandas, Spark and Polars make up names such as V1, 0, _c0 and column_1."""
    made_up = (re.fullmatch(r"(v|x|c|col|column)?\d+|", simplify(x)) for x in table.columns)
    return not table.has_header or all(made_up)


def _guess(table: Table, by_time: bool) -> dict[str, int]:
    places = [i for i, name in enumerate(table.columns) if name]
    rows = [row for row in table.sample if len(row) >= len(table.columns)]
    if (not rows and len(places) != 2) or len(_widths(table)) > 2:
        return {}
    guessed = guess_roles([[row[i] for row in rows] for i in places], by_time)
    if not guessed and len(places) == 3 and _WEIGHTED_LIST.search(table.name):
        guessed = {"source": 0, "target": 1, "weight": 2}
        log.warning("%s: column 3 was read as weights. --columns gives other roles.", table.name)
    roles = {role: places[i] for role, i in guessed.items()}
    if (time := roles.pop("time", None)) is not None and by_time:
        roles["layer"] = time
    elif time is not None:
        log.warning(
            "%s: column %d seems to hold times, and is unused. --period cuts them into layers; if "
            "they are weights, give --columns source=%d,target=%d,weight=%d.",
            *(table.name, time + 1, roles["source"] + 1, roles["target"] + 1, time + 1),
        )
    return roles


def warn_of_near_misses(
    table: Table, roles: Mapping[str, int], chosen: Collection[str], of_all: bool = False
) -> None:
    """Warn of unused columns that seem to hold weights, layers or times; or else `of_all`."""
    has_layers = "layer" in roles and "layer" in simplify(table.columns[roles["layer"]])
    for i, name in enumerate(table.columns):
        plain = simplify(name)
        is_time = plain in ALIASES["time"] or re.search(r"time|date$|^date|year|month|week", plain)
        is_empty = table.sample and not any(row[i] for row in table.sample if i < len(row))
        if i in roles.values() or is_empty:
            continue
        if "weight" not in roles and (
            "weight" in plain or plain == "n" or plain.endswith(_AMOUNTS)
        ):
            role = "weight"
        elif not has_layers and (is_time or "layer" in plain or plain in ALIASES["layer"]):
            role = "layer"
        elif of_all and name and "weight" not in roles:
            role = "weight"
        else:
            continue
        if role not in chosen:
            log.warning("%s: %r is unused. --columns %s=%s uses it.", table.name, name, role, name)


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
