"""Tell a header from a row of data by how it differs from the rows below it."""

import re
from collections.abc import Sequence

from bigmlcd.formats.tables import columns
from bigmlcd.formats.tables.guessing import is_number, is_time

Rows = Sequence[Sequence[str]]

# Kinds of node, as headers name them.
_NOUNS = re.compile(
    r"(actor|airport|alter|article|author|bait|buyer|character|city|col|column|company|country"
    r"|customer|disease|drug|ego|employee|entity|firm|friend|gene|host|interactor|item|ligand"
    r"|manager|member|movie|node|page|paper|person|plant|player|pollinator|predator|prey|product"
    r"|protein|receptor|region|seller|species|station|student|team|term|tf|user|vertex|word)"
    r"s?(id|name)?[12ab]?"
)
# A column has a form if it has this many rows for each spelling, such as Aa9 for Gene12.
_ROWS_FOR_A_FORM = 4
# Layer, source, target layer, target and weight.
_MOST_EDGE_COLUMNS = 5


def differs_as_a_header(first: Sequence[str], rest: Rows) -> bool:
    rest = _others(first, rest)
    below = [set(column) - {""} for column in zip(*rest, strict=False)]
    has_numbers = [bool(column) and all(map(is_number, column)) for column in below]
    if below and not first[0] and all(first[1:]) and all(row[0] for row in rest):
        return True  # Over row names, as R and pandas write them.
    if (
        len(rest) > 2
        and not is_number(first[0])
        and first[1 : len(rest) + 1] == [x[0] for x in rest]
    ):
        return True  # A matrix, whose columns have the names of its rows.
    if any(map(is_number, first)):
        if not _is_counted(first) or len(below) < 2:
            return False
        # pandas writes every float with a point.
        has_floats = any(column and all("." in cell for cell in column) for column in below)
        is_wide = len(first) > _MOST_EDGE_COLUMNS
        return has_floats or is_wide or not any(map(is_number, below[0] | below[1]))
    over_times = (not is_time(x) and _has_times(c) for x, c in zip(first, below, strict=False))
    if any(has_numbers) or any(over_times):
        return True
    names = set[str]().union(*below)
    if len(first) < 2 or not names or not names.isdisjoint(first):
        return False
    if sum(map(_is_title, first)) >= 2 or columns.find_twins(first):
        stems = {cell[:-1] for cell in first if len(cell) > 1}
        return not any(name.rstrip("0123456789") in stems or name[:-1] in stems for name in names)
    forms = {*map(_form, names)}
    return len(rest) >= _ROWS_FOR_A_FORM * len(forms) and forms.isdisjoint(map(_form, first))


def may_be_a_header(first: Sequence[str], rest: Rows) -> bool:
    """Tell whether nothing shows that a row is data: no number, and no name that comes again."""
    names = {cell for row in _others(first, rest) for cell in row}
    if _is_counted(first):  # An edge from 0 to 1 is in doubt if it is listed again.
        return any(row[:2] == first[:2] for row in rest)
    coded = {form for form in map(_form, names) if "9" in form or "@" in form}
    is_data = (is_number(cell) or cell in names or _form(cell) in coded for cell in first if cell)
    return bool(names) and not any(is_data)


def are_nodes(first: Sequence[str], rest: Rows) -> bool:
    """Tell nodes named u and v from the columns of those names."""
    names = {cell for row in _others(first, rest) for cell in row}
    is_short = all(len(cell) == 1 for cell in first)
    return is_short and columns.is_header(first) and not names.isdisjoint(first)


def _is_counted(row: Sequence[str]) -> bool:
    """pandas names columns 0, 1, 2 and so on by default."""
    return list(row) == [*map(str, range(len(row)))]


def _others(first: Sequence[str], rest: Rows) -> Rows:
    """Joined files repeat their header."""
    return [row for row in rest if row != first and len(row) >= len(first)]


def _has_times(column: set[str]) -> bool:
    return bool(column) and all(map(is_time, column))


def _is_title(cell: str) -> bool:
    name = columns.simplify(cell)
    return len(name) > 1 and (name in columns.KNOWN or _NOUNS.fullmatch(name) is not None)


def _form(cell: str) -> str:
    letters = "".join("A" if c.isupper() else "a" if c.isalpha() else c for c in cell[:80])
    return re.sub(r"(.)\1+", r"\1", re.sub(r"\d", "9", letters))
