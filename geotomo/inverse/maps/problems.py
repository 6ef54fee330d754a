"""Linear problems with one strength: the interface for map methods that bring their own solver."""

from collections.abc import Callable
from functools import partial
from typing import Protocol

import numpy as np

from geotomo.geometry.grids import Grid
from geotomo.inverse.folds import NEVER, Folds, add_trial_losses, loss_table
from geotomo.inverse.linear import passes
from geotomo.inverse.linear.normal_system import NormalSystem
from geotomo.inverse.linear.streaming import Kernel
from geotomo.inverse.linear.system import Fit, Tunable, chosen_rows
from geotomo.inverse.space import Field, ModelSpace, Strengths
from geotomo.inverse.tuning import Trial

SLOWNESS = "slowness"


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
        if kernel.shape[1] != grid.size:
            raise ValueError("the kernel and the regulariser have different numbers of columns")
        self.data, self.grid = data, grid
        self._system = NormalSystem(ModelSpace(slowness=Field(grid, order)), data, None, kernel)
        self.equations = self._system.equations({SLOWNESS: 1.0})

    def fit(
        self,
        weights: np.ndarray,
        strength: float,
        *,
        folds: np.ndarray | None = None,
        rough: bool = False,
    ) -> Fit:
        """Solve, starting from the latest solutions."""
        system, strengths = self._system, {SLOWNESS: strength}
        if folds is None:
            return system.fit(weights, strengths, rough=rough)
        numbered, blocks = Folds.numbered(folds), self.equations.blocks
        batches = system.batches(weights, numbered)
        converged = system.solve_batches(batches, strengths, rough)
        model, *by_fold = system.models(batches)
        predict = partial(passes.times_by_fold, models=np.array(by_fold))
        held_out = self.data - blocks.per_row(predict, [blocks.keep(numbered.units[0])])
        residual = self.data - system.predict(model)
        return Fit(model, residual, system.roughness(model, SLOWNESS), converged, held_out)

    def strength_range(self, weights: np.ndarray) -> tuple[float, float]:
        """From where single cells are left free to where the longest wavelength is damped."""
        return self._system.strength_range(weights, SLOWNESS)


def tunable(problem: LinearProblem) -> Tunable:
    """A problem as the engine tunes it."""
    # A subclass may have a `fit` of its own.
    return problem._system if type(problem) is GridProblem else _OneStrength(problem)


class _OneStrength:
    def __init__(self, problem: LinearProblem) -> None:
        self._problem = problem

    def fit(self, weights: np.ndarray, strengths: Strengths, *, rough: bool = False) -> Fit:
        return self._problem.fit(weights, strengths[SLOWNESS], rough=rough)

    def strength_range(self, weights: np.ndarray, name: str) -> tuple[float, float]:
        return self._problem.strength_range(weights)

    def trials(self, weights: np.ndarray, folds: Folds | None) -> Callable[[Strengths, str], Trial]:
        assert folds is not None

        def trial(strengths: Strengths, name: str) -> Trial:
            fit = partial(self._problem.fit, strength=strengths[name], rough=True)
            if len(folds.units) == 1 and NEVER not in folds.of_unit:
                whole = fit(weights, folds=folds.of_unit[folds.units[0]])
                held_out = np.nan if whole.held_out is None else whole.held_out
                residual = partial(_either, whole.residual, held_out)
            else:
                parts = [fit(weights * ~folds.held(fold)).residual for fold in range(folds.count)]
                whole = fit(weights)
                residual = partial(chosen_rows, np.array([whole.residual, *parts]))
            losses = np.zeros(loss_table(folds))
            add_trial_losses(residual, weights, folds.units, folds, losses)
            return Trial(whole.model, whole.roughness, losses)

        return trial


def _either(fitted: np.ndarray, held_out: np.ndarray | float, chosen: np.ndarray) -> np.ndarray:
    return np.where(chosen == 0, fitted, held_out)
