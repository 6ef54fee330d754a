"""Linear problems: what the choice of regularisation and robust weighting need of a method."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import sparse

from geotomo.geometry.grids import Grid
from geotomo.geometry.sphere import EARTH_RADIUS
from geotomo.inverse.lanes import LANES
from geotomo.inverse.regularisers import regulariser
from geotomo.inverse.solver import NormalEquations


@dataclass(frozen=True)
class Fit:
    """One solution.

    `model` is the slowness anomaly in s/km at points that sample the map, and `residual` is data
    minus prediction, for picks of zero weight too.
    """

    model: np.ndarray
    residual: np.ndarray
    roughness: float
    converged: bool = True
    held_out: np.ndarray | None = None
    """Each pick's residual in the solution found without its fold."""


class LinearProblem(Protocol):
    """Minimises `Σ weights × residual² + strength × roughness²`."""

    def fit(
        self,
        weights: np.ndarray,
        strength: float,
        *,
        folds: np.ndarray | None = None,
        rough: bool = False,
    ) -> Fit:
        """Solve; also without each fold, if picks are numbered by fold. `rough` allows haste."""

    def strength_range(self, weights: np.ndarray) -> tuple[float, float]:
        """The weakest and strongest regularisation worth trying."""


class GridProblem:
    """Time anomalies `data`, in s, explained by slowness anomalies, in s/km, on a grid."""

    def __init__(self, kernel: sparse.csr_array, data: np.ndarray, grid: Grid, order: int) -> None:
        self.equations = NormalEquations(kernel, regulariser(grid, order), _by_place(kernel, grid))
        self.data, self.grid = data, grid
        self._latest: dict[int, np.ndarray] = {}

    def fit(
        self,
        weights: np.ndarray,
        strength: float,
        *,
        folds: np.ndarray | None = None,
        rough: bool = False,
    ) -> Fit:
        """Solve, starting from the latest solutions."""
        kernel = self.equations.kernel
        # Column -1 leaves nothing out.
        left_out = np.arange(-1, 0 if folds is None else folds.max() + 1)
        fold_of = np.zeros(len(weights), dtype=int) if folds is None else folds
        held_out, converged = np.zeros(len(weights)), True
        for first in range(0, len(left_out), LANES):
            batch = left_out[first : first + LANES]
            excluded = fold_of[:, None] == batch
            columns = weights[:, None] * ~excluded
            solve = self.equations.solver(columns, strength, 5e-4 if rough else 1e-6)
            fallback = self._latest.get(-1, np.zeros(kernel.shape[1]))
            start = np.stack([self._latest.get(fold, fallback) for fold in batch], axis=1)
            models, done = solve(kernel.T @ (columns * self.data[:, None]), start)
            self._latest |= dict(zip(batch.tolist(), models.T.copy(), strict=True))
            converged &= done
            if folds is not None:
                held_out += ((self.data[:, None] - kernel @ models) * excluded).sum(axis=1)
        model = self._latest[-1]
        roughness = float(np.linalg.norm(self.equations.regulariser @ model))
        residual = self.data - kernel @ model
        return Fit(model, residual, roughness, converged, None if folds is None else held_out)

    def strength_range(self, weights: np.ndarray) -> tuple[float, float]:
        """From where single cells are left free to where the longest wavelength is damped."""
        equations = self.equations
        data = equations.data_diagonal(weights)
        touched = data > 0
        weakest = 1e-3 * np.median(data[touched] / equations.penalty.diagonal()[touched])

        # The smoothest shapes over the covered area: a tilt along each of its principal axes.
        centres = self.grid.centres()
        centres -= np.average(centres, axis=0, weights=data)
        spread, axes = np.linalg.eigh((centres.T * data) @ centres)
        reach = np.sqrt(max(spread[-1] / data.sum(), self.grid.area.min() / EARTH_RADIUS**2))
        shapes = np.tanh(centres @ axes[:, 1:] / (2 * reach))
        seen = weights @ (equations.kernel @ shapes) ** 2
        strongest = 10 * np.max(seen / np.sum((equations.regulariser @ shapes) ** 2, axis=0))
        return float(weakest), float(max(strongest, 1e4 * weakest))


def _by_place(kernel: sparse.csr_array, grid: Grid) -> np.ndarray | None:
    """An order of the rays that keeps the cells in use in the cache, if the grid outgrows it."""
    if grid.size < 20_000 or kernel.nnz == 0:
        return None
    last_entry = kernel.nnz - 1
    first = kernel.indices[np.minimum(kernel.indptr[:-1], last_entry)]
    last = kernel.indices[np.maximum(kernel.indptr[1:] - 1, 0)]
    ends = np.sort([first, last], axis=0)
    rows, columns = np.divmod(ends, grid.shape[1])
    blocks = rows // 16 * grid.shape[1] + columns // 16
    return np.lexsort((*ends, *blocks))
