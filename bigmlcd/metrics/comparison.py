"""How far two partitions or covers agree: NMI, AMI, accuracy, coverage and match."""

from typing import Any

import numpy as np

from bigmlcd import progress
from bigmlcd.blocks.labels import PartitionSource
from bigmlcd.engine.core import Engine
from bigmlcd.engine.tasks import Out, Parts
from bigmlcd.kernels.arrays import Array, Floats, Longs, join, number_keys, sum_by_key
from bigmlcd.metrics.contingency import Cells, Contingency, Share, count_shared, merge_cells
from bigmlcd.metrics.information import SizeCounts, agreement_of_sizes
from bigmlcd.metrics.matching import match_communities

# A layer's number and a count share one key.
_COUNT_BITS = 42
_PARTITION_KEYS = ("nmi", "ami", "layer_nmi", "layer_ami", "accuracy", "accuracy_is_exact")


def compare_tables(
    engine: Engine, first: PartitionSource, second: PartitionSource, normalize: str
) -> dict[str, Any]:
    """Return every measure; one that is not defined for these tables is None."""
    with progress.stage("joining rows"):
        table = count_shared(engine, first, second)
    a, b = table.sides
    overlapping, summary = a.overlaps or b.overlaps, dict[str, Any].fromkeys(_PARTITION_KEYS)
    layers: list[dict[str, Any]] = []
    with progress.stage("comparing"):
        states, _, reports = engine.step(_state_cells, table.shares, n=table.n_owners)
        if not overlapping and a.n_unjoined < a.n_rows:
            summary, layers = _partition_measures(engine, table, states, reports, normalize)
        by_state = by_node = None
        if table.both_have_layers:
            by_state = _coverage(engine, states, a.states, b.states)
        del states
        if table.has_nodes:
            nodes = engine.map(_node_cells, table.shares, n=table.n_owners)
            by_node = _coverage(engine, nodes, a.nodes, b.nodes)
    order = slice(None, None, -1 if table.is_swapped else 1)
    return summary | {
        "coverage": by_node and by_node[order],
        "match": by_node and sum(by_node) / 2,
        "state_coverage": by_state and by_state[order],
        "state_match": by_state and sum(by_state) / 2,
        "normalize": normalize,
        "overlapping": overlapping,
        "n_communities": [len(a.states), len(b.states)][order],
        "n_rows": [a.n_rows, b.n_rows][order],
        "n_unjoined_rows": [a.n_unjoined, b.n_unjoined][order],
        "layers": layers,
    }


def _partition_measures(
    engine: Engine, table: Contingency, states: Parts[Cells], reports: list[Any], normalize: str
) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    histograms = [_by_group(merge_cells([report[i] for report in reports])) for i in range(3)]
    scores = {}
    for group, joint in histograms[2].items():
        nmi, ami = agreement_of_sizes(histograms[0][group], histograms[1][group], joint, normalize)
        scores[group] = {"n_states": int(joint.values @ joint.repeats), "nmi": nmi, "ami": ami}
    whole = scores.pop(0)
    a, b = table.sides
    matched = match_communities(engine, states, (len(a.states), len(b.states)))
    means = [sum(layer[key] for layer in scores.values()) / len(scores) for key in ("nmi", "ami")]
    accuracy = matched.n_states / whole["n_states"]
    values = whole["nmi"], whole["ami"], *means, accuracy, matched.is_exact
    layers = [{"name": table.layers[g - 1], **one} for g, one in scores.items() if table.layers]
    return dict(zip(_PARTITION_KEYS, values, strict=True)), layers


def _by_group(histogram: Cells) -> dict[int, SizeCounts]:
    groups, values = np.divmod(histogram.keys, 2**_COUNT_BITS)
    firsts = np.flatnonzero(np.diff(groups, prepend=-1))
    parts = (np.split(x.astype(np.float64), firsts[1:]) for x in (values, histogram.counts))
    return dict(zip(groups[firsts].tolist(), map(SizeCounts, *parts), strict=True))


def _histogram(items: Longs, layers: Array, counts: Array) -> Cells:
    """Count the items of each size: over all layers as group 0, and in layer l as group l + 1."""
    n_layers, places = int(layers.max(initial=0)) + 1, number_keys(items)[1].astype(np.int64)
    keys, sizes = sum_by_key(places * n_layers + layers, counts)
    by_layer = (keys % n_layers + 1) << _COUNT_BITS | sizes.astype(np.int64)
    entries = np.append(np.bincount(places, counts).astype(np.int64), by_layer)
    return Cells(*sum_by_key(entries, np.ones(len(entries))))


def _state_cells(inbox: dict[int, Share]) -> Out:
    """Keep the rows that this task owns, and report the sizes of rows, columns and cells."""
    keys, counts = (join((share.states[i] for share in inbox.values()), np.int64) for i in (0, 1))
    layers = join((share.layers for share in inbox.values()), np.int64)
    margins = merge_cells([share.margins for share in inbox.values()])
    histograms = (
        _histogram(keys >> 32, layers, counts),
        _histogram(*margins.split(), margins.counts),
        _histogram(keys, layers, counts),
    )
    return Out(Cells(*sum_by_key(keys, counts)), report=histograms)


def _node_cells(inbox: dict[int, Share]) -> Cells:
    return merge_cells([share.nodes for share in inbox.values()])


def _coverage(engine: Engine, table: Parts[Cells], first: Longs, second: Longs) -> list[float]:
    """Equation 22 of Wilson et al., both ways: the mean of each community's best Jaccard index."""
    best = np.zeros(len(first)), np.zeros(len(second))
    for report in engine.collect(_best_matches, table, first, second):
        for values, (labels, found) in zip(best, report, strict=True):
            np.maximum.at(values, labels, found)
    return [float(values.sum()) / max(len(values), 1) for values in best]


def _best_matches(cells: Cells, first: Longs, second: Longs) -> list[tuple[Longs, Floats]]:
    rows, columns = cells.split()
    jaccard, report = cells.counts / (first[rows] + second[columns] - cells.counts), []
    for labels, places in map(number_keys, (rows, columns)):
        report.append((labels, np.zeros(len(labels))))
        np.maximum.at(report[-1][1], places, jaccard)
    return report
