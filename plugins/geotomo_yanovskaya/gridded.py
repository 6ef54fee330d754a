"""The same objective on a fine grid, for more paths than a dense matrix of them allows."""

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from geotomo.geometry import EARTH_RADIUS, Grid, local_axes
from geotomo.inverse import GridProblem, Measurements, dense_covariance
from geotomo.progress import progress
from geotomo_yanovskaya.appraisal import Appraisal

_SOLVED_NODES = 20_000
_MOST_REFINEMENT = 6
# The appraisal is dense. It is refined while that is quick, and coarsened only when it must be.
_QUICK_NODES, _MOST_NODES = 3500, 7500
_PADDING_GROWTH = 2.0
# A five-point Laplacian's potential at its source equals ln r at this share of a cell's diagonal.
_SOURCE_RADIUS = 0.1404
_ROWS_A_BATCH = 500


class GriddedForm:
    """One period's problem on bilinear nodes that include the points of the map."""

    def __init__(self, picks: Measurements) -> None:
        self._picks = picks
        self._grid = _working_grid(picks.grid, _refinement(picks.grid, _SOLVED_NODES))
        self.problem = self._problem_on(self._grid)

    def sample(
        self, weights: np.ndarray, strength: float, appraise: bool
    ) -> tuple[np.ndarray, Appraisal | None]:
        """The slowness anomaly at the grid's points and, on request, its appraisal."""
        wanted = self._picks.grid
        anomaly = _interpolated(self._grid, self.problem.fit(weights, strength).model, wanted)
        if not appraise:
            return anomaly, None
        refinement = min(_refinement(wanted, _QUICK_NODES), np.sqrt(_MOST_NODES / wanted.size))
        grid = _working_grid(wanted, refinement)
        *values, resolved = _averaging(self._problem_on(grid), weights, strength, wanted)
        variance, spread, elongation = (_interpolated(grid, one, wanted) for one in values)
        doubts = []
        if refinement < 1:
            step = np.diff(grid.latitude).min()
            doubts.append(f"errors and averaging areas are from a coarser, {step:.2g}° grid")
        return anomaly, Appraisal(variance, spread, elongation, resolved, doubts)

    def _problem_on(self, grid: Grid) -> GridProblem:
        kernel = self._picks.operator_on(grid, "nodes")
        return GridProblem(kernel, self._picks.anomaly, grid, order=1)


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


def _averaging(
    problem: GridProblem, weights: np.ndarray, strength: float, wanted: Grid
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """Variance, log spread and elongation at the nodes within `wanted`, and the resolved trace.

    With C the inverse of the normal matrix and P the penalty, the averaging kernels are the rows
    of `R = I - λ C P`, and noise contributes `diag(R C)` to `diag(C)`. The rest of `diag(C)` is
    the potential energy of `I - R`, which is what the log spread measures.
    """
    grid, equations = problem.grid, problem.equations
    covariance = dense_covariance(equations, weights, strength)
    touched = np.flatnonzero(equations.data_diagonal(weights) > 0)
    west, east, south, north = wanted.region
    columns = grid.periodic | ((grid.longitude >= west) & (grid.longitude <= east))
    inside = np.outer((grid.latitude >= south) & (grid.latitude <= north), columns).ravel()
    shown = np.union1d(np.flatnonzero(inside), touched)

    variance = np.zeros(grid.size)
    energy = np.zeros(grid.size)
    resolved = 0.0
    kernels = np.empty((len(shown), len(touched)), np.float32)
    for start in range(0, len(shown), _ROWS_A_BATCH):
        nodes = shown[start : start + _ROWS_A_BATCH]
        own = np.arange(len(nodes)), nodes
        rows = covariance[nodes] + covariance[:, nodes].T
        rows[own] /= 2
        resolution = -strength * (equations.penalty @ rows.T).T
        resolution[own] += 1
        variance[nodes] = np.einsum("ij,ij->i", resolution, rows)
        energy[nodes] = strength * (rows[own] - variance[nodes])
        kernels[start : start + _ROWS_A_BATCH] = resolution[:, touched]
        resolved += resolution[own].sum()
    del covariance

    height = EARTH_RADIUS * np.radians(np.diff(grid.latitude_edges))[:, None]
    source = _SOURCE_RADIUS * np.hypot(height, grid.area / height).ravel()
    elongation = np.zeros(grid.size, complex)
    elongation[shown] = _elongation(grid, kernels, shown, touched)
    return variance, 2 * np.pi * energy + np.log(source), elongation, resolved


def _elongation(
    grid: Grid, kernels: np.ndarray, shown: np.ndarray, touched: np.ndarray
) -> np.ndarray:
    """`q` for each kernel. `exp(2iφ)` is `(u·(east + i north))²` for the unit chord u, so the
    six products of u's components serve every point's own axes, at the poles too."""
    east, north = local_axes(grid.longitude, grid.latitude[:, None])
    axes, centres = (east + 1j * north).reshape(-1, 3)[shown], grid.centres()
    elongation = np.zeros(len(shown), complex)
    for start in range(0, len(shown), _ROWS_A_BATCH):
        batch = slice(start, start + _ROWS_A_BATCH)
        chords = _unit_chords(centres[shown[batch]], centres[touched])
        turns = np.einsum("kij,ik->ij", chords, axes[batch]) ** 2
        elongation[batch] = 2 * np.einsum("ij,ij->i", kernels[batch], turns)
    with progress("measuring the averaging areas", -(-len(touched) // _ROWS_A_BATCH)) as advance:
        for start in range(0, len(touched), _ROWS_A_BATCH):
            # By symmetry, pairs with later nodes count twice and those with earlier ones not.
            stop = start + _ROWS_A_BATCH
            chords = _unit_chords(centres[touched[start:]], centres[touched[start:stop]])
            chords[:, _ROWS_A_BATCH:] *= np.sqrt(2)
            for one, other in zip(*np.triu_indices(3), strict=True):
                mutual = kernels[:, start:] @ (chords[one] * chords[other])
                mutual = np.einsum("ij,ij->i", mutual, kernels[:, start:stop])
                elongation -= (1 + (one != other)) * axes[:, one] * axes[:, other] * mutual
            advance()
    return elongation


def _unit_chords(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Directions between two sets of points, shaped (3, first, second); zero where they meet."""
    chords = (first.T[:, :, None] - second.T[:, None]).astype(np.float32)
    return chords / np.maximum(np.sqrt(np.einsum("kij,kij->ij", chords, chords)), 1e-20)
