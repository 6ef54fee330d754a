"""Rows on a block's values, taken to its parameters."""

import numpy as np
from scipy import sparse

from geotomo.compiled import compiled

Sparse = tuple[np.ndarray, np.ndarray, np.ndarray]

# Entries below this share of a row's mean are a third of the matrix, and 1% of its sum.
_NEGLIGIBLE = 0.1


def project(rows: sparse.csr_array, basis: sparse.csr_array) -> sparse.csr_array:
    """`rows @ basis` for single-precision matrices, less its negligible entries."""
    if rows.shape[1] != basis.shape[0]:
        raise ValueError("the Jacobian needs a column for each of its block's values")
    arrays = [(one.data, one.indices, one.indptr) for one in (rows, basis)]
    values, indices, pointers = _product(*arrays, basis.shape[1])
    shape = rows.shape[0], basis.shape[1]
    return sparse.csr_array((values, indices, pointers.astype(np.int32)), shape)


@compiled
def _product(rows: Sparse, basis: Sparse, size: int) -> Sparse:
    values, indices, pointers = rows
    shares, targets, starts = basis
    capacity = len(values) + size
    sums, columns = np.empty(capacity, np.float32), np.empty(capacity, np.int32)
    ends = np.zeros(len(pointers), np.int64)
    used = 0
    dense = np.zeros(size, np.float32)
    touched = np.empty(size + 1, np.uint32)
    seen = np.zeros(size, np.uint8)
    for row in range(len(pointers) - 1):
        if used + size >= len(sums):
            sums, columns = np.concatenate((sums, sums)), np.concatenate((columns, columns))
        count = np.uint64(0)
        total = 0.0
        for entry in range(np.uint64(pointers[row]), np.uint64(pointers[row + 1])):
            node, value = np.uint32(indices[entry]), values[entry]
            total += abs(value)
            for link in range(np.uint64(starts[node]), np.uint64(starts[node + np.uint32(1)])):
                # Whether a target is new cannot be predicted, so nothing branches on it.
                target = np.uint32(targets[link])
                touched[count] = target
                count += np.uint64(seen[target] == 0)
                seen[target] = 1
                dense[target] += value * shares[link]
        least = _NEGLIGIBLE * total / max(float(count), 1.0)
        for place in range(count):
            column = touched[place]
            sums[used], columns[used] = dense[column], column
            used += abs(dense[column]) >= least
            dense[column], seen[column] = 0, 0
        ends[row + 1] = used
    return sums[:used], columns[:used], ends
