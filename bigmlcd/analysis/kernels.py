"""The loop over a shard's arcs: how much weight each row has in each community."""

from typing import NamedTuple

from bigmlcd.kernels.arrays import Csr, Flags, Floats, Ints, Longs
from bigmlcd.kernels.jit import lean


class LabelledArcs(NamedTuple):
    """A shard, with a label at both ends of each arc. A label is a row of `sets`."""

    arcs: Csr
    #: Each row's node if a self-loop counts twice, as in an undirected layer; else empty.
    loop_nodes: Ints
    row_labels: Ints
    arc_labels: Ints
    #: The communities of each label.
    sets: Csr
    #: 1 to count the positive weights, -1 for the size of the negative ones.
    sign: float


class RowMeasures(NamedTuple):
    """`inner` has an entry for each community of each row; the others have one for each row."""

    strength: Floats
    participation: Floats
    inner: Floats


class LinkList(NamedTuple):
    """Room for the weights from rows to communities, keyed by source × len(wanted) + target."""

    #: The communities whose links are listed.
    wanted: Flags
    #: Whether a link is listed from its smaller community only.
    one_way: bool
    keys: Longs
    weights: Floats
    #: The kernel pauses once the list is this long. What is left holds the links of any one row.
    full: int


@lean
def measure_rows(
    shard: LabelledArcs,
    row: int,
    entry: int,
    tally: Floats,
    touched: Ints,
    measures: RowMeasures,
    links: LinkList,
) -> tuple[int, int, int]:
    """Go on from `row` and `entry` of `inner`. Return where to go on, and the links listed.

    With k_c the weight from a row to community c, its participation is 1 − Σ k_c² / (Σ k_c)²
    (Guimerà and Amaral 2005). `tally` has a 0 for each community, before and after.
    """
    arcs, sets, n_links = shard.arcs, shard.sets, 0
    while row < len(shard.row_labels) and n_links < links.full:
        loop = shard.loop_nodes[row] if len(shard.loop_nodes) else -1
        strength, n_touched = 0.0, 0
        for arc in range(arcs.indptr[row], arcs.indptr[row + 1]):
            weight = shard.sign * (arcs.weights[arc] if len(arcs.weights) else 1.0)
            if weight <= 0:
                continue
            if arcs.indices[arc] == loop:
                weight *= 2
            strength += weight
            label = shard.arc_labels[arc]
            for k in range(sets.indptr[label], sets.indptr[label + 1]):
                community = sets.indices[k]
                touched[n_touched] = community
                n_touched += tally[community] == 0
                tally[community] += weight

        label = shard.row_labels[row]
        for k in range(sets.indptr[label], sets.indptr[label + 1]):
            own = sets.indices[k]
            measures.inner[entry] = tally[own]
            entry += 1
            for i in range(n_touched if links.wanted[own] else 0):
                other = touched[i]
                if links.wanted[other] and (own <= other or not links.one_way):
                    links.keys[n_links] = own * len(links.wanted) + other
                    links.weights[n_links] = tally[other]
                    n_links += 1

        total, concentration = 0.0, 0.0
        for i in range(n_touched):
            total += tally[touched[i]]
        for i in range(n_touched):
            concentration += (tally[touched[i]] / total) ** 2
            tally[touched[i]] = 0
        measures.strength[row] = strength
        measures.participation[row] = 1 - concentration if n_touched else 0.0
        row += 1
    return row, entry, n_links
