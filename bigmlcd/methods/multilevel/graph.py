"""One block of the graph that a search moves nodes on, at any level of coarsening."""

from typing import NamedTuple

import numpy as np

from bigmlcd.kernels.arrays import Array, Csr, Flags, Ints, Longs, group_by, offsets
from bigmlcd.kernels.jit import inline, lean, prefetch

# A tie with at most this many members is cheaper as arcs, which merge as the graph coarsens.
SMALL_TIE = 6
# With fewer nodes than this, what a kernel reads at random is in the cache already.
CACHED_NODES = 2**16


class Graph(NamedTuple):
    """A symmetric graph without self-loops. Columns past its rows are ghosts.

    A *tie* is a clique that is left implicit, such as a node's state nodes under categorical
    coupling: two members with amounts a and b are joined with weight a × b.
    """

    #: Weights are float32, and always present.
    arcs: Csr
    #: Each node's strength in each slot of the null model, of which a layer has one or two.
    volumes: Csr
    #: Each node's ties, with its amounts.
    ties: Csr
    #: Each tie's members, ghosts included, with their amounts.
    members: Csr

    @property
    def n_nodes(self) -> int:
        return self.arcs.n_rows

    @property
    def size(self) -> int:
        """What it costs to hold and search, in arcs."""
        return (
            len(self.arcs.indices)
            + len(self.volumes.indices)
            + len(self.ties.indices)
            + self.n_nodes
        )


class Sums(NamedTuple):
    """A sparse accumulator: `touched` lists the places where the positive `values` are not 0."""

    values: Array
    touched: Ints


def make_sums(length: int) -> Sums:
    return Sums(np.zeros(length), np.empty(length + 1, np.int32))


@inline
def add(sums: Sums, count: int, place: int | np.uint32, value: float) -> int:
    """Add a positive value, and return the new number of touched places. It never branches."""
    before = sums.values[place]
    sums.touched[count] = place
    sums.values[place] = before + value
    return count + int(before == 0)


@inline
def wake_neighbours(graph: Graph, labels: Ints, node: int, active: Flags) -> None:
    arcs, ties, members = graph.arcs, graph.ties, graph.members
    for other in arcs.indices[arcs.indptr[node] : arcs.indptr[node + 1]]:
        active[np.uint32(other)] |= labels[np.uint32(other)] != labels[node]
    for tie in ties.indices[ties.indptr[node] : ties.indptr[node + 1]]:
        for other in members.indices[members.indptr[tie] : members.indptr[tie + 1]]:
            active[other] |= labels[other] != labels[node]


def transpose(matrix: Csr, n_columns: int) -> Csr:
    """Transpose a weighted matrix, leaving out its columns from `n_columns` on."""
    indptr, order = group_by(np.minimum(matrix.indices, n_columns), n_columns + 1)
    order = order[: indptr[-2]]
    return Csr(indptr[:-1], matrix.row_of_entries()[order], matrix.weights[order])


def with_ties(arcs: Csr, volumes: Csr, members: Csr) -> Graph:
    """Complete a graph with the list of each node's ties."""
    return Graph(arcs, volumes, transpose(members, arcs.n_rows), members)


def contract(graph: Graph, clusters: Ints, n_clusters: int, small_tie: int = SMALL_TIE) -> Graph:
    """Merge the nodes, ghosts too, of each cluster. A cluster of ghosts alone gets empty rows.

    A tie that is left with at most `small_tie` members becomes arcs.
    """
    groups = group_by(clusters[: graph.n_nodes], n_clusters)
    members = merge_rows(graph.members, None, clusters, n_clusters)
    sizes = np.diff(members.indptr)
    is_small = sizes <= small_tie
    room = len(graph.arcs.indices) + int((sizes * (sizes - 1))[is_small].sum())
    arcs = allocate(n_clusters, min(room, n_clusters**2), np.float32)
    _merge_arcs(graph, groups, clusters, members, is_small, make_sums(n_clusters), arcs)
    volumes = merge_rows(graph.volumes, groups)
    return with_ties(trim(arcs), volumes, members.take_rows(np.flatnonzero(~is_small)))


def merge_rows(
    matrix: Csr,
    groups: tuple[Longs, Ints] | None,
    columns: Ints | None = None,
    n_columns: int | None = None,
) -> Csr:
    """Sum the rows of each group (see `group_by`), and the columns that `columns` maps together."""
    if groups is None:
        groups = np.arange(matrix.n_rows + 1), np.arange(matrix.n_rows, dtype=np.int32)
    if columns is None or n_columns is None:
        n_columns, columns = int(matrix.indices.max(initial=0)) + 1, np.empty(0, np.int32)
    merged = allocate(len(groups[0]) - 1, len(matrix.indices), matrix.weights.dtype)
    _merge_rows(matrix, groups, columns, make_sums(n_columns), merged)
    return trim(merged)


def add_matrices(terms: list[tuple[Csr, Array | float]], n_rows: int) -> Csr:
    """Return Σ diag(factor) × matrix in float32, without self-loops. Repeats are not merged."""
    room = offsets(sum((np.diff(matrix.indptr) for matrix, _ in terms), np.zeros(n_rows, int)))
    total, ends = allocate(n_rows, int(room[-1]), np.float32), room[:-1].copy()
    for matrix, factor in terms:
        _append_rows(matrix, np.broadcast_to(factor, n_rows).astype(np.float64), ends, total)
    if np.array_equal(ends, room[1:]):
        return total._replace(indptr=room)
    # Self-loops left gaps: read rows and gaps as alternating rows, and take the even ones.
    gapped = np.append(np.stack([room[:-1], ends], axis=1), room[-1])
    return total._replace(indptr=gapped).take_rows(np.arange(0, 2 * n_rows, 2))


def allocate(n_rows: int, room: int, dtype: type | np.dtype[np.generic]) -> Csr:
    return Csr(np.zeros(n_rows + 1, np.int64), np.empty(room, np.int32), np.empty(room, dtype))


def trim(matrix: Csr) -> Csr:
    # The pages beyond were never touched, so they cost no memory.
    size = matrix.indptr[-1]
    return Csr(matrix.indptr, matrix.indices[:size], matrix.weights[:size])


@inline
def flush(sums: Sums, count: int, row: int, skip: int, matrix: Csr) -> None:
    """Write the sums, except that at `skip`, as the next row, and clear them."""
    end = matrix.indptr[row]
    for column in sums.touched[:count]:
        if column != skip:
            matrix.indices[end], matrix.weights[end] = column, sums.values[column]
            end += 1
        sums.values[column] = 0
    matrix.indptr[row + 1] = end


@lean
def _merge_rows(
    matrix: Csr, groups: tuple[Longs, Ints], columns: Ints, sums: Sums, merged: Csr
) -> None:
    (indptr, rows), is_wide = groups, len(sums.values) >= CACHED_NODES and not len(columns)
    for group in range(len(indptr) - 1):
        count = 0
        for i in range(indptr[group], indptr[group + 1]):
            if is_wide and i + 4 < len(rows):
                for k in range(matrix.indptr[rows[i + 4]], matrix.indptr[rows[i + 4] + 1]):
                    prefetch(sums.values, matrix.indices[k])
            for k in range(matrix.indptr[rows[i]], matrix.indptr[rows[i] + 1]):
                column = columns[matrix.indices[k]] if len(columns) else matrix.indices[k]
                count = add(sums, count, np.uint32(column), matrix.weights[k])
        flush(sums, count, group, -1, merged)


@inline
def _look_ahead(arcs: Csr, nodes: Ints, i: int, clusters: Ints, sums: Sums) -> None:
    """Load in stages what the next rows need: a cluster's rows lie all over memory."""
    if len(clusters) < CACHED_NODES or i + 12 >= len(nodes):
        return
    prefetch(arcs.indptr, nodes[i + 12])
    prefetch(arcs.indices, arcs.indptr[nodes[i + 8]])
    prefetch(arcs.weights, arcs.indptr[nodes[i + 8]])
    for other in arcs.indices[arcs.indptr[nodes[i + 4]] : arcs.indptr[nodes[i + 4] + 1]]:
        prefetch(clusters, other)
    for other in arcs.indices[arcs.indptr[nodes[i + 2]] : arcs.indptr[nodes[i + 2] + 1]]:
        prefetch(sums.values, clusters[np.uint32(other)])


@lean
def _merge_arcs(
    graph: Graph,
    groups: tuple[Longs, Ints],
    clusters: Ints,
    members: Csr,
    is_small: Flags,
    sums: Sums,
    merged: Csr,
) -> None:
    arcs, ties, (indptr, nodes) = graph.arcs, graph.ties, groups
    for cluster in range(len(indptr) - 1):
        count = 0
        for i in range(indptr[cluster], indptr[cluster + 1]):
            _look_ahead(arcs, nodes, i, clusters, sums)
            node = nodes[i]
            for arc in range(np.uint64(arcs.indptr[node]), np.uint64(arcs.indptr[node + 1])):
                other = np.uint32(clusters[np.uint32(arcs.indices[arc])])
                count = add(sums, count, other, arcs.weights[arc])
            for k in range(ties.indptr[node], ties.indptr[node + 1]):
                tie = ties.indices[k]
                if is_small[tie]:
                    for m in range(members.indptr[tie], members.indptr[tie + 1]):
                        weight = ties.weights[k] * members.weights[m]
                        count = add(sums, count, members.indices[m], weight)
        flush(sums, count, cluster, cluster, merged)


@lean
def _append_rows(matrix: Csr, factors: Array, ends: Longs, total: Csr) -> None:
    for row in range(len(ends)):
        for k in range(matrix.indptr[row], matrix.indptr[row + 1]):
            weight = factors[row] * (matrix.weights[k] if len(matrix.weights) else 1.0)
            if matrix.indices[k] != row:
                total.indices[ends[row]] = matrix.indices[k]
                # An accumulator takes 0 for untouched, so no weight may round to it.
                total.weights[ends[row]] = max(weight, 1e-36)
                ends[row] += 1
