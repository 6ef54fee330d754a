"""Compiled: padded kernel rows to compressed sparse rows."""

import numpy as np

from geotomo.compiled import compiled


@compiled
def compress_rows(
    index: np.ndarray, weight: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The weights, indices and count of each row's slots that are not padding."""
    total = 0
    for value in weight.ravel():
        total += value != 0
    # One spare element lets the loop write without a branch.
    weights, indices = np.empty(total + 1), np.empty(total + 1, np.int32)
    counts = np.empty(len(weight), np.int64)
    filled = 0
    for row in range(len(weight)):
        first = filled
        for slot in range(weight.shape[1]):
            weights[filled], indices[filled] = weight[row, slot], index[row, slot]
            filled += weight[row, slot] != 0
        counts[row] = filled - first
    return weights[:total], indices[:total], counts
