"""Resolution length, from compiled sums of a gridded field over discs on the sphere."""

from math import asin, cos, floor, nan, pi, sin, sqrt

import numpy as np

from geotomo.compiled import compiled
from geotomo.geometry.grids import Grid
from geotomo.geometry.sphere import EARTH_RADIUS

_GROWTH = 1.25


def resolution_length(grid: Grid, resolution: np.ndarray) -> np.ndarray:
    """The diameter, in km, of the disc about each cell that holds one resolved parameter.

    The resolution matrix's diagonal sums to 1 within that disc. For a uniform circular averaging
    kernel this is its diameter; away from the rays it grows with the distance to them.
    It is NaN if the whole grid holds less than one parameter.
    """
    values = resolution.reshape(grid.shape)
    cumulative = np.concatenate([np.zeros((len(values), 1)), values.cumsum(axis=1)], axis=1)
    radii = radii_holding_one(
        cumulative, np.radians(grid.longitude_edges), np.radians(grid.latitude_edges)
    )
    return 2 * EARTH_RADIUS * radii.ravel()


@compiled
def radii_holding_one(
    cumulative: np.ndarray, meridians: np.ndarray, parallels: np.ndarray
) -> np.ndarray:
    """For each cell of an even grid, the angular radius within which a field sums to 1.

    `cumulative` holds the field's running sums along each row, starting at 0; edges are radians.
    """
    rows, columns = len(parallels) - 1, len(meridians) - 1
    radii = np.full((rows, columns), nan)
    width = (meridians[-1] - meridians[0]) / columns
    for row in range(rows):
        latitude = (parallels[row] + parallels[row + 1]) / 2
        area = width * (sin(parallels[row + 1]) - sin(parallels[row]))
        least = radius = sqrt(area / pi) / 2
        for column in range(columns):
            # Neighbours have much the same radius, so the search starts just inside the last.
            inner, inner_sum = 0.0, 0.0
            radius = max(least, radius / _GROWTH**2)
            while True:
                total = _disc_sum(cumulative, parallels, width, column + 0.5, latitude, radius)
                if total < 1 and radius < pi:
                    inner, inner_sum, radius = radius, total, min(pi, radius * _GROWTH)
                elif total >= 1 and inner == 0 and radius > least:
                    radius = max(least, radius / _GROWTH**2)
                else:
                    break
            if total >= 1:
                share = (1 - inner_sum) / (total - inner_sum)
                radii[row, column] = sqrt(inner**2 + share * (radius**2 - inner**2))
    return radii


@compiled
def _disc_sum(
    cumulative: np.ndarray,
    parallels: np.ndarray,
    width: float,
    column: float,
    latitude: float,
    radius: float,
) -> float:
    """Add up the disc in east-west strips; a row that it spans widely is one strip."""
    columns, turn = cumulative.shape[1] - 1, 2 * pi / width
    height = (parallels[-1] - parallels[0]) / (len(parallels) - 1)
    first = max(0, floor((latitude - radius - parallels[0]) / height) - 1)
    total = 0.0
    for row in range(first, len(parallels) - 1):
        south = max(parallels[row], latitude - radius)
        north = min(parallels[row + 1], latitude + radius)
        if south >= latitude + radius:
            break
        if north <= south:
            continue
        strips = int(4 * (north - south) / radius) + 1
        step = (north - south) / strips
        row_area = sin(parallels[row + 1]) - sin(parallels[row])
        for strip in range(strips):
            middle = south + (strip + 0.5) * step
            haversine = sin(radius / 2) ** 2 - sin((middle - latitude) / 2) ** 2
            reach = haversine / (cos(middle) * cos(latitude))
            half = 2 * asin(sqrt(min(max(reach, 0.0), 1.0))) / width
            share = 2 * cos(middle) * sin(step / 2) / row_area
            for edge, sign in ((column + half, 1.0), (column - half, -1.0)):
                turns = floor(edge / turn)
                place = min(edge - turns * turn, columns)
                cell = min(int(place), columns - 1)
                below, above = cumulative[row, cell], cumulative[row, cell + 1]
                running = below + (place - cell) * (above - below) + turns * cumulative[row, -1]
                total += sign * share * running
    return total
