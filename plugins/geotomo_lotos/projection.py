"""Compiled: rows on the regular grid, taken to one lattice's parameters."""

import numpy as np

from geotomo.compiled import compiled

Sparse = tuple[np.ndarray, np.ndarray, np.ndarray]

# Entries below this share of a row's mean are a third of the matrix, and 1% of its sum.
_NEGLIGIBLE = 0.1


@compiled
def project(rows: Sparse, to_grid: Sparse, parameters: int, size: int) -> Sparse:
    """`rows @ block_diag(to_grid, I)` in single precision. Matrices are (values, indices,
    pointers); the result has `size` columns, of which the first `parameters` are those of
    `to_grid`."""
    values, indices, pointers = rows
    shares, targets, starts = to_grid
    nodes, capacity = len(starts) - 1, len(values) + size
    sums, columns = np.empty(capacity, np.float32), np.empty(capacity, np.int32)
    ends, used = np.zeros(len(pointers), np.int64), 0
    dense, touched = np.zeros(size, np.float32), np.empty(size + 1, np.uint32)
    seen = np.zeros(size, np.uint8)
    for row in range(len(pointers) - 1):
        if used + size > len(sums):
            sums, columns = np.concatenate((sums, sums)), np.concatenate((columns, columns))
        count, total = np.uint64(0), 0.0
        for entry in range(np.uint64(pointers[row]), np.uint64(pointers[row + 1])):
            node, value = np.uint32(indices[entry]), values[entry]
            if node >= nodes:
                sums[used], columns[used] = value, parameters + indices[entry] - nodes
                used += 1
                continue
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
