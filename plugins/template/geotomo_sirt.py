"""A geotomo plugin to copy: one inversion method and one reader."""

import numpy as np
import pandas as pd
import xarray as xr

import geotomo as gt
from geotomo.errors import whole_number
from geotomo.inverse import MapSolution, Measurements, invert_periods
from geotomo.io import Source

ENDS = ["source_longitude", "source_latitude", "receiver_longitude", "receiver_latitude"]


@gt.method(takes="dispersion picks", gives="map", units={"damping": "km"})
def invert(data: xr.Dataset, *, iterations: int = 15, damping: float = 50.0) -> xr.Dataset:
    """Velocity maps by the simultaneous iterative reconstruction technique.

    Each iteration adds to a cell's slowness the mean residual per km of the rays that cross it.
    `damping` is a length of ray with no residual, which holds back poorly covered cells.
    """
    iterations = whole_number("iterations", iterations, 1)
    if not damping > 0:
        raise gt.GeotomoError(f"damping must be a positive length, not {damping}")

    def solve(picks: Measurements) -> MapSolution:
        weights = picks.weights / np.median(picks.weights)
        coverage = picks.kernel.T @ weights + damping
        slowness, residual = np.zeros(picks.grid.size), picks.anomaly
        for _ in range(iterations):
            slowness += picks.kernel.T @ (weights * residual / picks.distance) / coverage
            residual = picks.anomaly - picks.kernel @ slowness
        velocity = 1 / (1 / picks.reference_velocity + slowness)
        outliers = np.zeros(len(picks), dtype=bool)
        return MapSolution({"velocity": velocity}, residual, picks.weights, outliers)

    return invert_periods(data, solve)


@gt.reader(recognise=lambda source: source.rows[0].fields == ["PATH-TIMES"])
def read(source: Source) -> pd.DataFrame:
    """A line `PATH-TIMES`, then rows of `lon1 lat1 lon2 lat2 period time`."""
    columns, rows = [*ENDS, "period", "travel_time"], source.data_rows
    table = pd.DataFrame(source.numbers(rows, columns), columns=columns)
    return table.assign(line=[row.line for row in rows])
