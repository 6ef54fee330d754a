"""The same objective on a fine grid, for more paths than a dense matrix of them allows."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from geotomo.geometry import Grid
from geotomo.inverse import GridProblem, MapCalibration, Measurements
from geotomo_yanovskaya.appraisal import Appraisal, Sample
from geotomo_yanovskaya.averaging import appraise_nodes
from geotomo_yanovskaya.covariance import covariance_of

_SOLVED_NODES = 20_000
_MOST_REFINEMENT = 6
# The appraisal is dense. It is refined while that is quick, and coarsened only when it must be.
_QUICK_NODES, _MOST_NODES = 3500, 7500
_PADDING_GROWTH = 2.0
_NODES_A_PATH, _LEAST_NODES = 4, 1000


class GriddedForm:
    """One period's problem on bilinear nodes that include the points of the map."""

    def __init__(self, picks: Measurements, calibration: MapCalibration | None) -> None:
        self._picks = picks
        self._calibration = calibration
        self._refinement = _refinement(picks.grid, _SOLVED_NODES)
        self._grid = _working_grid(picks.grid, self._refinement)
        self.problem = self._problem_on(self._grid)

    def sample(self, weights: np.ndarray, strength: float, appraise: bool, seed: int) -> Sample:
        """The solution at the grid's points and, on request, its appraisal."""
        nodes, terms = np.split(self.problem.fit(weights, strength).model, [self._grid.size])
        anomaly = _interpolated(self._grid, nodes, self._picks.grid)
        return Sample(anomaly, terms, self._appraise(weights, strength, seed) if appraise else None)

    def sketch(self, weights: np.ndarray, strength: float) -> np.ndarray:
        """The slowness anomaly at the grid's points, found in haste."""
        nodes = self.problem.fit(weights, strength, rough=True).model[: self._grid.size]
        return _interpolated(self._grid, nodes, self._picks.grid)

    def _appraise(self, weights: np.ndarray, strength: float, seed: int) -> Appraisal:
        wanted = self._picks.grid
        refinement = min(_refinement(wanted, _QUICK_NODES), np.sqrt(_MOST_NODES / wanted.size))
        grid = _working_grid(wanted, refinement)
        problem = self.problem if refinement == self._refinement else self._problem_on(grid)
        equations = problem.equations_at(strength) if self._calibration else problem.equations
        # The earlier rules keep their earlier arithmetic, and so their results.
        quick = self._calibration is not None
        covariance = covariance_of(equations, weights, strength, grid.shape, quick=quick, seed=seed)
        found = appraise_nodes(covariance, grid, strength, _inside(grid, wanted), quick=quick)
        doubts = []
        if refinement < 1:
            step = np.diff(grid.latitude).min()
            doubts.append(f"errors and averaging areas are from a coarser, {step:.2g}° grid")
        if covariance.left_out:
            doubts.append(f"the errors leave out {covariance.left_out:,} of the site terms")
        return replace(
            found,
            variance=_interpolated(grid, found.variance, wanted),
            log_spread=_interpolated(grid, found.log_spread, wanted),
            elongation=_interpolated(grid, found.elongation, wanted),
            doubts=doubts,
        )

    def _problem_on(self, grid: Grid) -> Any:
        if self._calibration:
            return self._calibration.problem_on(grid)
        kernel = self._picks.operator_on(grid, "nodes")
        return GridProblem(kernel, self._picks.anomaly, grid, order=1)


def calibration_grid(picks: Measurements) -> Grid:
    """Nodes that are fine enough to choose the smoothing on, and few enough to be quick."""
    nodes = min(max(_NODES_A_PATH * len(picks), _LEAST_NODES), _QUICK_NODES)
    return _working_grid(picks.grid, _refinement(picks.grid, nodes))


def _inside(grid: Grid, wanted: Grid) -> np.ndarray:
    west, east, south, north = wanted.region
    columns = grid.periodic | ((grid.longitude >= west) & (grid.longitude <= east))
    return np.outer((grid.latitude >= south) & (grid.latitude <= north), columns).ravel()


def _refinement(grid: Grid, nodes: int) -> int:
    return int(np.clip(np.sqrt(nodes / grid.size), 1, _MOST_REFINEMENT))


def _working_grid(grid: Grid, refinement: float) -> Grid:
    """The grid with its steps divided, and rings of ever wider cells out to the whole sphere."""
    west, east = grid.longitude[[0, -1]]
    if grid.periodic:
        longitude = np.linspace(west, west + 360, round(grid.shape[1] * refinement), endpoint=False)
    else:
        middle = (west + east) / 2
        longitude = _padded(grid.longitude, refinement, middle - 180, middle + 180)
    return Grid(longitude, _padded(grid.latitude, refinement, -90, 90))


def _padded(centres: np.ndarray, refinement: float, least: float, most: float) -> np.ndarray:
    count = max(2, round((len(centres) - 1) * refinement) + 1)
    inner, step = np.linspace(centres[0], centres[-1], count, retstep=True)
    widths = step * _PADDING_GROWTH ** np.arange(40)
    offsets = np.cumsum(widths)
    # The solution is all but constant a few widths of the map away.
    near = offsets < 8 * np.ptp(centres)
    below = offsets[near & (inner[0] - offsets - widths / 3 > least)]
    above = offsets[near & (inner[-1] + offsets + widths / 3 < most)]
    return np.concatenate([inner[0] - below[::-1], inner, inner[-1] + above])


def _interpolated(grid: Grid, values: np.ndarray, wanted: Grid) -> np.ndarray:
    table, longitude = values.reshape(grid.shape), grid.longitude
    if grid.periodic:
        table = np.hstack([table, table[:, :1]])
        longitude = np.append(longitude, longitude[0] + 360)
    between = RegularGridInterpolator(
        (grid.latitude, longitude), table, bounds_error=False, fill_value=None
    )
    return between((wanted.latitude[:, None], wanted.longitude)).ravel()
