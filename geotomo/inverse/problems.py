"""Linear problems: what the choice of regularisation and robust weighting need of a method."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np

from geotomo.geometry.grids import Grid
from geotomo.geometry.sphere import EARTH_RADIUS
from geotomo.inverse import passes
from geotomo.inverse.blocks import by_place
from geotomo.inverse.lanes import LANES
from geotomo.inverse.regularisers import regulariser
from geotomo.inverse.solver import NormalEquations
from geotomo.inverse.streaming import Kernel, StreamedKernel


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
    """Time anomalies `data`, in s, explained by slowness anomalies, in s/km, on a grid.

    The kernel is a sparse matrix, or the `operator` of some `Measurements`.
    """

    def __init__(self, kernel: Kernel, data: np.ndarray, grid: Grid, order: int) -> None:
        outgrows_cache = grid.size >= 20_000 and not isinstance(kernel, StreamedKernel)
        rows = by_place(kernel, grid.shape[1]) if outgrows_cache else None
        self.equations = NormalEquations(kernel, regulariser(grid, order), rows)
        self.data, self.grid = data, grid
        self._latest: dict[int, np.ndarray] = {}
        self._kept_data = self.equations.blocks.keep(np.asarray(data, float))

    def fit(
        self,
        weights: np.ndarray,
        strength: float,
        *,
        folds: np.ndarray | None = None,
        rough: bool = False,
    ) -> Fit:
        """Solve, starting from the latest solutions."""
        equations, converged = self.equations, True
        whole = equations.weighting(weights, folds)
        numbers = np.arange(len(whole.included))
        # Set -1 leaves nothing out.
        left_out = np.arange(-1, 0 if folds is None else len(numbers))
        for first in range(0, len(left_out), LANES):
            batch = left_out[first : first + LANES]
            weighting = replace(whole, included=(numbers[:, None] != batch).astype(float))
            solve = equations.solver(weighting, strength, 5e-4 if rough else 1e-6)
            fallback = self._latest.get(-1, np.zeros(equations.size))
            start = np.stack([self._latest.get(fold, fallback) for fold in batch], axis=1)
            models, done = solve(equations.sides(weighting, self._kept_data), start)
            self._latest |= dict(zip(batch.tolist(), models.T.copy(), strict=True))
            converged &= done
        model, held_out = self._latest[-1], None
        if folds is not None:
            models = np.stack([self._latest[fold] for fold in numbers.tolist()])
            predict = partial(passes.times_by_fold, models=models)
            held_out = self.data - equations.blocks.per_row(predict, [whole.folds])
        roughness = float(np.linalg.norm(equations.regulariser @ model))
        return Fit(model, self.data - equations.kernel @ model, roughness, converged, held_out)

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
        seen = np.array([weights @ (equations.kernel @ shape) ** 2 for shape in shapes.T])
        strongest = 10 * np.max(seen / np.sum((equations.regulariser @ shapes) ** 2, axis=0))
        return float(weakest), float(max(strongest, 1e4 * weakest))
