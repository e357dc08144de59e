"""A maximum-weight matching of sparse rows to columns, by shortest augmenting paths.

SciPy's sparse solver resets every column for each row, which is quadratic in the communities.
Here a search costs only what it visits.
"""

import heapq

import numpy as np

from bigmlcd.kernels.arrays import Csr, Longs
from bigmlcd.kernels.jit import kernel


@kernel
def best_assignment(table: Csr, n_columns: int) -> Longs:
    """Return the chosen entries. A row or a column may stay unmatched."""
    n_rows = len(table.indptr) - 1
    chosen, owners = np.full(n_rows, -1), np.full(n_columns, -1)
    prices, losses = np.zeros(n_columns), np.zeros(n_columns)
    # The search that last reached each column, and the row and entry by which it did.
    searches, rows, entries = np.full(n_columns, -1), owners.copy(), owners.copy()
    for start in range(n_rows):
        # A path ends with a row that takes a free column, or that gives its own up (entry -1).
        least, last_row, last_entry = 0.0, start, -1
        heap, passed = [(0.0, 0, -1)], [0][:0]
        while heap and (heap[0][0] < least or heap[0][2] < 0):
            loss, turn, column = heapq.heappop(heap)
            row = start
            if column >= 0:
                if loss > losses[column]:
                    continue
                passed.append(column)
                row = owners[column]
                loss += table.weights[chosen[row]] - prices[column]
                if loss < least:
                    least, last_row, last_entry = loss, row, -1
            for entry in range(table.indptr[row], table.indptr[row + 1]):
                column = table.indices[entry]
                further = loss - table.weights[entry] + prices[column]
                if further >= least:
                    continue
                if owners[column] < 0:
                    least, last_row, last_entry = further, row, entry
                elif searches[column] != start or further < losses[column]:
                    searches[column], losses[column] = start, further
                    rows[column], entries[column] = row, entry
                    heapq.heappush(heap, (further, turn + 1, int(np.int64(column))))
        for column in passed:
            prices[column] += least - losses[column]
        while True:
            freed, chosen[last_row] = chosen[last_row], last_entry
            if last_entry >= 0:
                owners[table.indices[last_entry]] = last_row
            if last_row == start:
                break
            last_row, last_entry = rows[table.indices[freed]], entries[table.indices[freed]]
    return chosen[chosen >= 0]
