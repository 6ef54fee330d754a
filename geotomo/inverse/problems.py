"""Linear problems: what the choice of regularisation and robust weighting need of a method."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from geotomo.geometry.grids import Grid
from geotomo.geometry.sphere import EARTH_RADIUS
from geotomo.inverse import passes
from geotomo.inverse.blocks import by_place
from geotomo.inverse.regularisers import regulariser
from geotomo.inverse.simd import LANES
from geotomo.inverse.solver import NormalEquations, Weighting
from geotomo.inverse.streaming import Kernel, StreamedKernel

_ROUGH_TOLERANCE = 5e-4
_TOLERANCE = 1e-6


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


class Trial(NamedTuple):
    """A rough solution, judged by the weighted RMS of its residuals and of the held-out ones."""

    model: np.ndarray
    roughness: float
    misfit: float
    held_out: float


class _Batch(NamedTuple):
    """Up to eight systems that are solved together. Each leaves out one fold, or none for -1."""

    left_out: list[int]
    weighting: Weighting
    sides: np.ndarray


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
        batches = self._batches(weights, folds)
        converged = self._solve(batches, strength, _ROUGH_TOLERANCE if rough else _TOLERANCE)
        model, held_out = self._latest[-1], None
        if folds is not None:
            predict = partial(passes.times_by_fold, models=self._by_fold(batches))
            kept = [batches[0].weighting.folds]
            held_out = self.data - self.equations.blocks.per_row(predict, kept)
        residual = self.data - self.equations.kernel @ model
        return Fit(model, residual, self._roughness(model), converged, held_out)

    def strength_range(self, weights: np.ndarray) -> tuple[float, float]:
        """From where single cells are left free to where the longest wavelength is damped."""
        equations = self.equations
        weighting = equations.weighting(weights)
        data = weighting.diagonal
        touched = data > 0
        weakest = 1e-3 * np.median(data[touched] / equations.penalty.diagonal()[touched])

        # The smoothest shapes over the covered area: a tilt along each of its principal axes.
        centres = self.grid.centres()
        centres -= np.average(centres, axis=0, weights=data)
        spread, axes = np.linalg.eigh((centres.T * data) @ centres)
        reach = np.sqrt(max(spread[-1] / data.sum(), self.grid.area.min() / EARTH_RADIUS**2))
        shapes = np.tanh(centres @ axes[:, 1:] / (2 * reach))
        squares = partial(passes.add_squares, models=shapes.T)
        seen = equations.blocks.total(squares, [weighting.weights], shapes.shape[1:])
        strongest = 10 * np.max(seen / np.sum((equations.regulariser @ shapes) ** 2, axis=0))
        return float(weakest), float(max(strongest, 1e4 * weakest))

    def _trials(self, weights: np.ndarray, folds: np.ndarray | None) -> Callable[[float], Trial]:
        """The weights go to the kernel once, and of the residuals only two sums come back."""
        batches, weight = self._batches(weights, folds), weights.sum()
        kept = [batches[0].weighting.weights, batches[0].weighting.folds, self._kept_data]

        def trial(strength: float) -> Trial:
            self._solve(batches, strength, _ROUGH_TOLERANCE)
            model, by_fold = self._latest[-1], None if folds is None else self._by_fold(batches)
            work = partial(passes.add_misfit, model=model, by_fold=by_fold)
            misfit, held_out = np.sqrt(self.equations.blocks.total(work, kept, (2,)) / weight)
            held_out = np.nan if folds is None else held_out
            return Trial(model, self._roughness(model), float(misfit), float(held_out))

        return trial

    def _batches(self, weights: np.ndarray, folds: np.ndarray | None) -> list[_Batch]:
        whole = self.equations.weighting(weights, folds)
        numbers = np.arange(len(whole.included))
        left_out = np.arange(-1, 0 if folds is None else len(numbers))
        batches = []
        for some in np.split(left_out, range(LANES, len(left_out), LANES)):
            weighting = replace(whole, included=(numbers[:, None] != some).astype(float))
            sides = self.equations.sides(weighting, self._kept_data)
            batches.append(_Batch(some.tolist(), weighting, sides))
        return batches

    def _solve(self, batches: list[_Batch], strength: float, tolerance: float) -> bool:
        """Replace the latest solutions, and say whether all converged."""
        converged = True
        for left_out, weighting, sides in batches:
            solve = self.equations.solver(weighting, strength, tolerance)
            fallback = self._latest.get(-1, np.zeros(self.equations.size))
            start = np.stack([self._latest.get(fold, fallback) for fold in left_out], axis=1)
            models, done = solve(sides, start)
            self._latest |= dict(zip(left_out, models.T.copy(), strict=True))
            converged &= done
        return converged

    def _by_fold(self, batches: list[_Batch]) -> np.ndarray:
        return np.stack([self._latest[fold] for fold in range(batches[-1].left_out[-1] + 1)])

    def _roughness(self, model: np.ndarray) -> float:
        return float(np.linalg.norm(self.equations.regulariser @ model))


def trials_of(
    problem: LinearProblem, weights: np.ndarray, folds: np.ndarray | None
) -> Callable[[float], Trial]:
    """A function that tries a strength under fixed weights and folds."""
    if type(problem) is GridProblem:  # a subclass may have a `fit` of its own
        return problem._trials(weights, folds)

    def rms(residual: np.ndarray | None) -> float:
        if residual is None:
            return np.nan
        return float(np.sqrt(np.average(residual**2, weights=weights)))

    def trial(strength: float) -> Trial:
        fit = problem.fit(weights, strength, folds=folds, rough=True)
        return Trial(fit.model, fit.roughness, rms(fit.residual), rms(fit.held_out))

    return trial
