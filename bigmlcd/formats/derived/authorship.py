"""Collaboration networks from rows of (paper, author, layer).

Each two of a paper's N authors get weight 1 / (L (N − 1)) in each of its L layers, so an author's
strength is their number of joint papers (De Domenico et al. 2015).
"""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from bigmlcd import progress
from bigmlcd.engine.core import Engine
from bigmlcd.engine.halo import split
from bigmlcd.engine.tasks import Each, Out
from bigmlcd.errors import InputError
from bigmlcd.formats.options import ReadOptions
from bigmlcd.formats.tables.opening import open_table
from bigmlcd.formats.tables.table import Table, TablePiece, check_names
from bigmlcd.kernels.arrays import Array, Csr, Ints, balanced_cuts, group_by, number_keys, offsets
from bigmlcd.store.arrow import from_numpy
from bigmlcd.store.build.importing import piece_rows
from bigmlcd.store.format import names
from bigmlcd.store.format.layers import list_some, order_layers
from bigmlcd.store.source import Batch, EdgeSource

DEFAULT_MAX_AUTHORS = 100

_ALIASES = {
    "paper": ("paper", "paper_id", "article", "doi", "title", "id"),
    "author": ("author", "author_id", "name"),
    "layer": ("layer", "category", "subject", "topic", "task", "year"),
}


class _Papers(NamedTuple):
    """Each paper's authors and layers, as places among the names."""

    authors: Csr
    layers: Csr
    author_names: pa.Array
    layer_names: pa.Array | None


def open_source(engine: Engine, inputs: Sequence[object], options: ReadOptions) -> EdgeSource:
    cap, rows = options.max_authors, piece_rows(engine.plan)
    cap = DEFAULT_MAX_AUTHORS if cap is None else cap
    if cap < 2 or options.directed or options.nodes is not None:
        raise InputError(
            "--format authorship takes --max-authors from 2, and no --directed or --nodes."
        )
    tables = [
        open_table(source, rows, is_header=lambda _: True, text=options.text) for source in inputs
    ]
    roles = [_find_roles(table, options) for table in tables]
    if len({len(found) for found in roles}) > 1:
        raise InputError("Some inputs have a layer column and some do not. Add it to all.")
    jobs = [(piece, found) for t, found in zip(tables, roles, strict=True) for piece in t.pieces]
    n_buckets = 1 + sum(table.n_rows for table in tables) // rows
    with progress.stage("grouping by paper"):
        _, mail, layers = engine.step(_deal, Each(jobs), n_buckets)
        papers, _, reports = engine.step(_group, mail, cap, n=n_buckets)
    skipped = sum((counts for _, counts in reports), Counter[str]())
    if n_large := skipped[_too_large(cap)]:
        progress.log.warning(
            "Left out %d papers with more than %d authors. --max-authors raises the cap.",
            n_large,
            cap,
        )
    # A few large papers can make far more edges than there were rows.
    shares = [
        (b, k, n)
        for b, (size, _) in enumerate(reports)
        for n in [math.ceil(size / rows)]
        for k in range(n)
    ]
    if not shares:
        raise InputError(f"{tables[0].name} has no paper with 2 to {cap} authors, so no edges.")
    counts = Each([dict(skipped)] + [{}] * (len(shares) - 1))
    pieces = engine.map(
        _piece, engine.pick(papers, [b for b, _, _ in shares]), Each(shares), counts
    )
    used = ", ".join(f"{role}={tables[0].columns[i]}" for role, i in roles[0].items())
    seen = [name for found in layers for name in found]
    is_number = all(isinstance(name, int) for name in seen)
    order = order_layers([str(name) for name in seen], [], None)
    return EdgeSource(
        name=tables[0].name,
        pieces=pieces,
        n_rows=sum(size for size, _ in reports),
        description=f"authorship records with columns {used}",
        layers=[int(name) for name in order] if is_number else order,
        untyped=any(table.untyped for table in tables),
    )


def _find_roles(table: Table, options: ReadOptions) -> dict[str, int]:
    if unknown := set(options.columns) - set(_ALIASES):
        raise InputError(f"--columns: {unknown.pop()!r} is not one of {list_some([*_ALIASES])}.")
    header, roles = [name.strip().lower() for name in table.columns], {}
    for role, aliases in _ALIASES.items():
        wanted = [str(options.columns[role]).lower()] if role in options.columns else aliases
        if found := [header.index(name) for name in wanted if name in header]:
            roles[role] = found[0]
        elif role != "layer" or role in options.columns:
            raise InputError(
                f"{table.name} has the columns {list_some(table.columns)}, but no {role}. "
                "Name them with --columns paper=A,author=B,layer=C."
            )
    return roles


def _too_large(cap: int) -> str:
    return f"papers with more than {cap} authors left out"


def _deal(job: tuple[TablePiece, dict[str, int]], n_buckets: int) -> Out:
    piece, roles = job
    read = zip(roles, piece.read(list(roles.values())), strict=True)
    columns = [names.plain(check_names(piece, column, role)) for role, column in read]
    indptr, order = group_by((names.hash_names(columns[0]) % n_buckets).astype(np.int32), n_buckets)
    mail = {b: [c.take(from_numpy(at)) for c in columns] for b, at in split(order, indptr).items()}
    return Out(send=mail, report=columns[2].unique().to_pylist() if len(columns) > 2 else [])


def _group(inbox: dict[int, list[pa.Array]], cap: int) -> Out:
    if not inbox:
        return Out(report=(0, Counter()))
    coded = [names.encode(column) for column in zip(*inbox.values(), strict=True)]
    paper, author, *layer = (np.concatenate(places) for _, places in coded)
    authors, layers = _members(paper, author), _members(paper, layer[0] if layer else paper * 0)
    sizes = np.diff(authors.indptr)
    skipped = Counter(
        {
            "papers with one author": int((sizes == 1).sum()),
            _too_large(cap): int((sizes > cap).sum()),
        }
    )
    used = np.flatnonzero((sizes > 1) & (sizes <= cap))
    papers = _Papers(
        authors.take_rows(used), layers.take_rows(used), coded[1][0], coded[2][0] if layer else None
    )
    return Out(papers, report=(int(_edge_counts(papers).sum()), skipped))


def _members(papers: Ints, items: Ints) -> Csr:
    """List each paper's distinct items."""
    width = int(items.max()) + 1
    pairs, _ = number_keys(papers.astype(np.int64) * width + items)
    return Csr(offsets(np.bincount(pairs // width)), pairs % width, np.empty(0))


def _edge_counts(papers: _Papers) -> Array:
    sizes = np.diff(papers.authors.indptr)
    return np.asarray(sizes * (sizes - 1) // 2 * np.diff(papers.layers.indptr))


def _piece(
    papers: _Papers, share: tuple[int, int, int], skipped: dict[str, int]
) -> Callable[[], Batch]:
    _, number, n_shares = share
    cuts = balanced_cuts(_edge_counts(papers), n_shares)
    start, stop = cuts[min(number, len(cuts) - 1)], cuts[min(number + 1, len(cuts) - 1)]
    authors, layers = (rows.slice_rows(start, stop) for rows in papers[:2])
    used, places = number_keys(authors.indices)
    own = papers.author_names.take(from_numpy(used))
    return partial(
        _edges, _Papers(authors._replace(indices=places), layers, own, papers.layer_names), skipped
    )


def _edges(papers: _Papers, skipped: dict[str, int]) -> Batch:
    authors, paper = papers.authors, papers.authors.row_of_entries()
    n_later = authors.indptr[paper + 1] - np.arange(len(paper)) - 1
    first = np.repeat(np.arange(len(paper)), n_later)
    second = first + 1 + np.arange(len(first)) - np.repeat(offsets(n_later)[:-1], n_later)
    layers = papers.layers.take_rows(paper[first])
    pair = layers.row_of_entries()
    weights = 1 / (np.diff(papers.layers.indptr) * (np.diff(authors.indptr) - 1))
    source, target = (
        papers.author_names.take(from_numpy(authors.indices[end[pair]])) for end in (first, second)
    )
    layer = (
        None if papers.layer_names is None else papers.layer_names.take(from_numpy(layers.indices))
    )
    return Batch(
        source, target, layer, weight=from_numpy(weights[paper[first[pair]]]), skipped=skipped
    )
