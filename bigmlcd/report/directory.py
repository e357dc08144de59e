"""What the page's search box looks through: nodes' names, and their communities by layer."""

import base64
import gzip
import json
from typing import NamedTuple

import numpy as np

from bigmlcd import progress
from bigmlcd.analysis.columns import starts_a_run
from bigmlcd.analysis.rosters import Roster, concatenate
from bigmlcd.analysis.weighing import Strengths
from bigmlcd.engine.tasks import Each
from bigmlcd.kernels.arrays import Array, Floats, Longs
from bigmlcd.report import canvas
from bigmlcd.report.digest import Digest
from bigmlcd.report.members import by_roster, row_weights, titles

#: The directory stops at whichever of these it meets first. A stay is a run of successive layers
#: that a node spends in one community.
MOST_NAMES, _MOST_STAYS, MOST_BYTES = 250_000, 2_000_000, 4_000_000
LONGEST_NAME = 200
#: Up to this many ordered layers, a node's entry lists each. Beyond that it lists its stays.
MOST_SPELLED = 20


class Directory(NamedTuple):
    #: JSON, compressed with gzip, in base 64. So no name in it can be taken for markup.
    packed: str
    n_names: int


class _Candidates(NamedTuple):
    nodes: Longs
    weights: Floats
    n_stays: Array


def make_directory(digest: Digest, first: Longs) -> Directory:
    """Hold all nodes if they fit; else the nodes `first`, and then the best connected."""
    engine, rosters = digest.engine, digest.rosters
    weighing, favoured = (digest.strengths, digest.own_weight), by_roster(digest, np.unique(first))
    with progress.stage("indexing names"):
        starts = Each(rosters.starts[:-1].tolist())
        parts = engine.fetch(engine.map(_nominate, rosters.parts, starts, favoured, *weighing))
        best = next(parts)
        for part in parts:
            best = _heaviest(_Candidates(*map(np.concatenate, zip(best, part, strict=True))))
        ranked = best.nodes[best.n_stays.cumsum() <= _MOST_STAYS]
        nodes = np.sort(ranked)
        stays = concatenate(engine.collect(_stays_of, rosters.parts, by_roster(digest, nodes)))
        places = np.searchsorted(nodes, ranked)
        while len(packed := _pack(digest, stays.take(np.sort(places)))) > MOST_BYTES:
            places = places[: int(0.9 * len(places) * MOST_BYTES / len(packed))]
    return Directory(packed, len(places))


def _stays(roster: Roster) -> Roster:
    """Join each stay's rows into one, which has its first layer and the value "n_layers"."""
    nodes = roster.node_of_rows()
    is_first = starts_a_run(nodes) | starts_a_run(roster.communities)
    firsts = np.flatnonzero(is_first | starts_a_run(roster.layers - np.arange(len(nodes))))
    return roster._replace(
        lengths=np.bincount(nodes[firsts], minlength=len(roster.names)),
        layers=roster.layers[firsts],
        communities=roster.communities[firsts],
        values={"n_layers": np.diff(firsts, append=len(nodes))},
    )


def _stays_of(roster: Roster, nodes: Longs) -> Roster:
    return _stays(roster.take(nodes))


def _nominate(
    roster: Roster, start: int, favoured: Longs, strengths: Strengths | None, own_weight: str | None
) -> _Candidates:
    by_row = row_weights(roster, strengths, own_weight)
    weights = np.bincount(roster.node_of_rows(), by_row).astype(np.float64)
    weights[favoured] = np.inf
    return _heaviest(_Candidates(start + np.arange(len(weights)), weights, _stays(roster).lengths))


def _heaviest(candidates: _Candidates) -> _Candidates:
    best = np.argsort(-candidates.weights, kind="stable")[:MOST_NAMES]
    return _Candidates(candidates.nodes[best], candidates.weights[best], candidates.n_stays[best])


def _pack(digest: Digest, stays: Roster) -> str:
    # A layer that none of these nodes is in goes unnamed, so that few enough nodes always fit.
    n_layers, stops = len(digest.all_layers), stays.layers + stays.values["n_layers"]
    begun, ended = (np.bincount(ends, minlength=n_layers + 1) for ends in (stays.layers, stops))
    is_used = (begun - ended).cumsum() > 0
    content = {
        "names": titles(stays, LONGEST_NAME),
        "nStays": stays.lengths.tolist(),
        "firstLayers": stays.layers.tolist(),
        "nLayers": stays.values["n_layers"].tolist(),
        "communities": stays.communities.tolist(),
        "layers": [
            canvas.shorten(name, LONGEST_NAME) if is_used[i] else ""
            for i, name in enumerate(digest.all_layers)
        ],
        "spellsLayers": n_layers <= MOST_SPELLED or not digest.is_ordered,
        "colours": dict(zip(digest.largest.tolist(), canvas.PALETTE, strict=False)),
    }
    text = json.dumps(content, ensure_ascii=False, separators=(",", ":"))
    return base64.b64encode(gzip.compress(text.encode(), 6, mtime=0)).decode()
