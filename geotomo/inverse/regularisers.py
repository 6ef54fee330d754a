"""Roughness operators, scaled by true cell size on the sphere."""

import numpy as np
from scipy import sparse

from geotomo.errors import GeotomoError
from geotomo.geometry.grids import Grid


def regulariser(grid: Grid, order: int) -> sparse.csr_array:
    """The operator L for which `|L m|²` approximates an integral over the grid's surface.

    Order 0 gives ∬ m² dA, order 1 ∬ |∇m|² dA and order 2 ∬ (∇²m)² dA, with lengths in km, so
    one regularisation strength means the same on every grid. Nothing flows across the grid's
    edge: a constant is the only field of no roughness. Global grids close at the antimeridian.
    """
    if isinstance(order, bool) or order not in (0, 1, 2):
        raise GeotomoError(f"order must be 0, 1 or 2, not {order!r}")
    root_area = np.sqrt(grid.area.ravel())
    if order == 0:
        return sparse.diags_array(root_area, format="csr")
    gradient = _gradient(grid)
    if order == 1:
        return gradient
    return (sparse.diags_array(1 / root_area) @ (gradient.T @ gradient)).tocsr()


def _gradient(grid: Grid) -> sparse.csr_array:
    """A row for each pair of neighbours: their difference × √(shared edge / distance apart)."""
    cells = np.arange(grid.size).reshape(grid.shape)
    parallels = np.radians(grid.latitude_edges)
    heights, widths = np.diff(parallels), np.radians(np.diff(grid.longitude_edges))
    middles = (parallels[1:] + parallels[:-1]) / 2

    links = grid.shape[1] - (not grid.periodic)
    apart = np.radians(np.diff(grid.longitude, append=grid.longitude[0] + 360))[:links]
    eastward = np.outer(heights / np.cos(middles), 1 / apart)
    northward = np.outer(np.cos(parallels[1:-1]) / np.radians(np.diff(grid.latitude)), widths)

    first = np.concatenate([cells[:, :links].ravel(), cells[:-1].ravel()])
    second = np.concatenate([np.roll(cells, -1, axis=1)[:, :links].ravel(), cells[1:].ravel()])
    scale = np.sqrt(np.concatenate([eastward.ravel(), northward.ravel()]))
    rows = np.arange(len(scale))
    entries = np.concatenate([-scale, scale]), (np.tile(rows, 2), np.concatenate([first, second]))
    return sparse.csr_array(entries, shape=(len(rows), grid.size))
