"""Sparse and streamed systems whose priors factorise cheaply, as those of maps do."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from geotomo.inverse.folds import NEVER, Folds, fold_classes, loss_table, without_units
from geotomo.inverse.linear import passes
from geotomo.inverse.linear.conjugate_gradients import NormalEquations, Weighting
from geotomo.inverse.linear.covariance import SAMPLES, Posterior, posterior
from geotomo.inverse.linear.row_blocks import by_place
from geotomo.inverse.linear.simd import LANES
from geotomo.inverse.linear.streaming import Kernel, StreamedKernel
from geotomo.inverse.linear.system import LinearSystem
from geotomo.inverse.space import Field, ModelSpace, Strengths
from geotomo.inverse.tuning import Trial

_ROUGH_TOLERANCE = 5e-4
_TOLERANCE = 1e-6
_PROBE_TOLERANCES = np.array([_ROUGH_TOLERANCE, *[1e-2] * (LANES - 1)])
_CACHED_CELLS = 20_000


class Batch(NamedTuple):
    """Up to eight systems that are solved together. Each leaves out one fold, or none."""

    left_out: list[int]
    weighting: Weighting
    rhs: np.ndarray


class NormalSystem(LinearSystem):
    """Solved by conjugate gradients, the folds of a cross-validation all at once."""

    samples = SAMPLES

    def __init__(
        self, space: ModelSpace, data: np.ndarray, guess: np.ndarray | None, kernel: Kernel
    ) -> None:
        super().__init__(space, data, guess)
        first, order = next(iter(space.values())), None
        outgrows_cache = space.size >= _CACHED_CELLS and not isinstance(kernel, StreamedKernel)
        if outgrows_cache and isinstance(first, Field):
            order = by_place(kernel, first.grid.shape)
        self._equations = NormalEquations(kernel, sparse.csr_array((0, space.size)), order)
        self._probed = np.zeros((space.size, LANES - 1))
        self._blocks = self._equations.blocks
        self._kept_data = self._blocks.keep(np.asarray(data, float))

    def equations(self, strengths: Strengths) -> NormalEquations:
        """The normal equations, with the strengths inside their regulariser."""
        return self._equations.regularised_by(self.space.regulariser(strengths))

    def step(
        self, weights: np.ndarray, strengths: Strengths, rough: bool = False
    ) -> tuple[np.ndarray, bool]:
        converged = self.solve_batches(self.batches(weights, None), strengths, rough)
        return self.latest[NEVER], converged

    def probed_step(
        self, weights: np.ndarray, strengths: Strengths, names: Sequence[str]
    ) -> tuple[np.ndarray, np.ndarray, dict[str, float]]:
        """The idle lanes carry random signs, for Hutchinson's estimate of the traces."""
        ((_, weighting, rhs),) = self.batches(weights, None)
        probes, generator = np.zeros_like(self._probed), np.random.default_rng(0)
        places = {name: self.space.slices[name] for name in names}
        for name, place in places.items():
            signs = generator.choice([-1.0, 1.0], probes[place].shape)
            probes[place] = signs * np.sqrt(weighting.diagonal[place] + strengths[name])[:, None]
        solve = self.equations(strengths).solver(weighting, 1.0, _PROBE_TOLERANCES)
        start = np.column_stack([self.latest[NEVER], self._probed])
        found = solve(np.column_stack([rhs, probes]), start)[0]
        self.latest[NEVER], self._probed = found[:, 0].copy(), found[:, 1:]
        resolved = {}
        for name, place in places.items():
            diagonal = weighting.diagonal[place] + strengths[name]
            variance = (probes[place] * self._probed[place]).mean(axis=1) / diagonal
            resolved[name] = float(np.sum(1 - strengths[name] * variance))
        return self.latest[NEVER], weighting.diagonal, resolved

    def predict(self, parameters: np.ndarray) -> np.ndarray:
        return self._equations.kernel @ parameters

    def coverage(self, weights: np.ndarray) -> np.ndarray:
        return self._equations.data_diagonal(weights)

    def squares(self, weights: np.ndarray, shapes: np.ndarray) -> np.ndarray:
        work = partial(passes.add_squares, models=shapes.T)
        return self._blocks.total(work, [self._blocks.keep(weights)], shapes.shape[1:])

    def posterior(
        self,
        weights: np.ndarray,
        strengths: Strengths,
        pairs: np.ndarray,
        exact: bool | None,
        seed: int,
    ) -> Posterior:
        equations = self.equations(strengths)
        return posterior(
            equations, weights, 1.0, exact=exact, seed=seed, pairs=pairs, samples=self.samples
        )

    def trials(self, weights: np.ndarray, folds: Folds | None) -> Callable[[Strengths, str], Trial]:
        """The weights go to the kernel once, and of the residuals only sums come back."""
        batches = self.batches(weights, folds)
        units = [self._blocks.keep(one) for one in (() if folds is None else folds.units)]
        kept = [batches[0].weighting.weights, self._kept_data, *units]

        def trial(strengths: Strengths, name: str) -> Trial:
            self.solve_batches(batches, strengths, rough=True)
            models = self.models(batches)
            work = partial(passes.add_losses, folds=without_units(folds), models=models)
            losses = self._blocks.total(work, kept, loss_table(folds))
            return Trial(models[0], self.roughness(models[0], name), losses)

        return trial

    def batches(self, weights: np.ndarray, folds: Folds | None) -> list[Batch]:
        classes, fitted = (None, np.ones((1, 0))) if folds is None else fold_classes(folds)
        whole = self._equations.weighting(weights, classes)
        included = np.column_stack([np.ones(len(fitted)), fitted])
        batches = []
        for first in range(0, included.shape[1], LANES):
            weighting = replace(whole, included=included[:, first : first + LANES])
            left_out = [first + lane - 1 for lane in range(weighting.included.shape[1])]
            rhs = self._equations.rhs(weighting, self._kept_data)
            batches.append(Batch(left_out, weighting, rhs))
        return batches

    def solve_batches(self, batches: list[Batch], strengths: Strengths, rough: bool) -> bool:
        """Replace the latest solutions, and say whether all converged."""
        equations, converged = self.equations(strengths), True
        for left_out, weighting, rhs in batches:
            solve = equations.solver(weighting, 1.0, _ROUGH_TOLERANCE if rough else _TOLERANCE)
            starts = [self.latest.get(fold, self.latest[NEVER]) for fold in left_out]
            models, done = solve(rhs, np.stack(starts, axis=1))
            self.latest |= dict(zip(left_out, models.T.copy(), strict=True))
            converged &= done
        return converged

    def models(self, batches: list[Batch]) -> np.ndarray:
        """The latest solution with all the data, and those without each fold, as rows."""
        return np.stack([self.latest[fold] for batch in batches for fold in batch.left_out])
