"""A part of the normal matrix, dense, from a kernel that may be streamed."""

import numpy as np

from geotomo.inverse.linear import passes
from geotomo.inverse.linear.conjugate_gradients import NormalEquations
from geotomo.progress import progress

_VALUES_A_BAND = 4_000_000
_TILE = 256


def normal_matrix(
    equations: NormalEquations, weights: np.ndarray, columns: np.ndarray, dtype: type = float
) -> np.ndarray:
    """The lower triangle of `G' W G` for some columns of G, in their order, as LAPACK takes it.

    What lies above the diagonal means nothing.
    """
    weighting, size, count = equations.weighting(weights), equations.size, len(columns)
    total: np.ndarray = np.empty((count, count), dtype)
    lines = max(1, _VALUES_A_BAND // size)
    firsts = np.unique(columns // lines) * lines
    with progress("summing the normal matrix", len(firsts)) as advance:
        for first in firsts.tolist():
            band = equations.blocks.total(
                *weighting.of(passes.add_band, first=first), (lines, size)
            )
            for row in np.flatnonzero((columns >= first) & (columns < first + lines)).tolist():
                total[row] = band[columns[row] - first][columns]
            advance()
    for row in range(0, count, _TILE):
        for column in range(row, count, _TILE):
            tile = slice(row, row + _TILE), slice(column, column + _TILE)
            total[tile] += total[tile[::-1]].T
    return total.T
