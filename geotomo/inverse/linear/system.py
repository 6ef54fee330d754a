"""One linearised problem, whichever solver serves it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from geotomo.inverse.folds import NEVER, Folds, add_trial_losses, loss_table
from geotomo.inverse.linear.covariance import Posterior
from geotomo.inverse.space import ModelSpace, Strengths
from geotomo.inverse.tuning import Trial


@dataclass(frozen=True)
class Fit:
    """One solution.

    `model` holds the parameters; for a map, the slowness anomaly in s/km at points that sample
    it. `residual` is data minus prediction, for data of zero weight too.
    """

    model: np.ndarray
    residual: np.ndarray
    roughness: float
    converged: bool = True
    held_out: np.ndarray | None = None
    """Each pick's residual in the solution found without its fold."""


class Tunable(Protocol):
    """What tuning and reweighting need of a linear problem."""

    def fit(self, weights: np.ndarray, strengths: Strengths, *, rough: bool = False) -> Fit:
        """Solve. `rough` allows haste."""

    def trials(self, weights: np.ndarray, folds: Folds | None) -> Callable[[Strengths, str], Trial]:
        """A function that tries strengths, and gives the roughness that one of them governs."""

    def strength_range(self, weights: np.ndarray, name: str) -> tuple[float, float]:
        """The weakest and strongest value worth trying."""


class LinearSystem:
    """Minimises `Σ weights × (data - G parameters)² + |L parameters|²`.

    `data` is what the whole departure from the priors' means must explain, so that the priors act
    on the model and not on its steps. Each solution starts from the latest one.
    """

    def __init__(self, space: ModelSpace, data: np.ndarray, guess: np.ndarray | None) -> None:
        self.space = space
        self.data = data
        self.latest = {NEVER: np.zeros(space.size) if guess is None else guess}

    def solve(
        self, weights: np.ndarray, strengths: Strengths, start: np.ndarray, rough: bool = False
    ) -> tuple[np.ndarray, bool]:
        """The parameters, and whether the solver converged."""
        raise NotImplementedError

    def predict(self, parameters: np.ndarray) -> np.ndarray:
        """`G parameters`."""
        raise NotImplementedError

    def coverage(self, weights: np.ndarray) -> np.ndarray:
        """The diagonal of `G' W G`."""
        raise NotImplementedError

    def posterior(
        self,
        weights: np.ndarray,
        strengths: Strengths,
        pairs: np.ndarray,
        exact: bool | None,
        seed: int,
    ) -> Posterior:
        """Variances and resolution, and the covariance of some pairs of parameters."""
        raise NotImplementedError

    def step(
        self, weights: np.ndarray, strengths: Strengths, rough: bool = False
    ) -> tuple[np.ndarray, bool]:
        """`solve`, from the latest solution."""
        self.latest[NEVER], converged = self.solve(weights, strengths, self.latest[NEVER], rough)
        return self.latest[NEVER], converged

    def probed_step(
        self, weights: np.ndarray, strengths: Strengths, names: Sequence[str]
    ) -> tuple[np.ndarray, np.ndarray, dict[str, float]]:
        """A rough `step`, the `coverage`, and how many parameters of some blocks the data fix.

        Those blocks' priors are diagonal. This estimate ignores what other blocks can absorb.
        """
        coverage = self.coverage(weights)
        own = {name: coverage[self.space.slices[name]] for name in names}
        resolved = {name: np.sum(own[name] / (own[name] + strengths[name])) for name in names}
        return self.step(weights, strengths, rough=True)[0], coverage, resolved

    def fit(self, weights: np.ndarray, strengths: Strengths, *, rough: bool = False) -> Fit:
        """`step`, with the residuals."""
        model, converged = self.step(weights, strengths, rough)
        roughness = np.sqrt(self.space.penalty(model, dict.fromkeys(strengths, 1.0)))
        return Fit(model, self.data - self.predict(model), float(roughness), converged)

    def trials(self, weights: np.ndarray, folds: Folds | None) -> Callable[[Strengths, str], Trial]:
        """A function that tries strengths, with all the data and without each fold."""
        count = 0 if folds is None else folds.count
        training = {fold: weights * ~folds.held(fold) for fold in range(count) if folds}
        # One fold leaves most of the data, and its solution stands for that of all.
        sets = training if count == 1 else {NEVER: weights, **training}

        def trial(strengths: Strengths, name: str) -> Trial:
            for fold, own in sets.items():
                start = self.latest.get(fold, self.latest[NEVER])
                self.latest[fold] = self.solve(own, strengths, start, rough=True)[0]
            models = [self.latest[fold] for fold in sets]
            residuals = [self.data - self.predict(model) for model in models]
            table = np.array(residuals * 2 if count == 1 else residuals)
            losses = np.zeros(loss_table(folds))
            units = () if folds is None else folds.units
            add_trial_losses(partial(chosen_rows, table), weights, units, folds, losses)
            if count == 1:
                losses[:, 0] = training[0] @ table[0] ** 2, training[0].sum()
            return Trial(models[0], self.roughness(models[0], name), losses)

        return trial

    def roughness(self, parameters: np.ndarray, name: str) -> float:
        """The size of what one named strength penalises."""
        return float(np.sqrt(self.space.governed_by(name).penalty(parameters, {name: 1.0})))

    def strength_range(self, weights: np.ndarray, name: str) -> tuple[float, float]:
        """From where single parameters are left free to where the smoothest shapes are damped."""
        regulariser = self.space.governed_by(name).regulariser({name: 1.0})
        coverage = self.coverage(weights)
        stiffness = regulariser.power(2).sum(axis=0)
        touched = (coverage > 0) & (stiffness > 0)
        if not touched.any():
            return 1.0, 1e4
        weakest = 1e-3 * np.median(coverage[touched] / stiffness[touched])
        columns = []
        for block, place in self.space.slices.items():
            if touched[place].any():
                own = self.space[block].smooth_shapes(coverage[place])
                columns.append(np.zeros((self.space.size, own.shape[1])))
                columns[-1][place] = own
        shapes = np.hstack(columns)
        penalties = np.sum((regulariser @ shapes) ** 2, axis=0)
        # A shape that the prior leaves free is never damped.
        damped = penalties > 1e-24 * (stiffness @ shapes**2)
        ratios = self.squares(weights, shapes[:, damped]) / penalties[damped]
        return float(weakest), float(max(10 * ratios.max(initial=0), 1e4 * weakest))

    def squares(self, weights: np.ndarray, shapes: np.ndarray) -> np.ndarray:
        """`m' G' W G m` for each column m."""
        return np.array([weights @ self.predict(shape) ** 2 for shape in shapes.T])


def chosen_rows(table: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """For each column of a table, the value in its chosen row."""
    return table[rows, np.arange(table.shape[1])]
