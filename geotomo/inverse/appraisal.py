"""Errors and resolution of a solution, with every other block marginalised."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from geotomo.errors import GeotomoError, unknown, whole_number
from geotomo.inverse.gauss_newton import Solution, total_of
from geotomo.inverse.linear.covariance import Posterior
from geotomo.inverse.linear.lsqr_system import LsqrSystem
from geotomo.inverse.linear.normal_system import NormalSystem
from geotomo.inverse.linear.stacking import joined
from geotomo.inverse.linear.system import LinearSystem
from geotomo.inverse.noise import noise_scale
from geotomo.inverse.space import Model
from geotomo.parallel import run_all

Pair = tuple[str, str]

# A few samples at a time, so that memory does not grow with their number.
_SAMPLES_AT_ONCE = 4
_RESAMPLINGS = 20


@dataclass(frozen=True)
class Appraisal:
    """What `appraise` found.

    Attributes
    ----------
    std
        The standard error of each block's values, by name.
    covariance
        For each pair of blocks that was asked for, that of their values at the same place.
    resolution
        Each block's part of the resolution matrix's diagonal. Samples by LSQR give none.
    resolved
        Its sum: the number of parameters that the data fix.
    scales
        For each term, the factor from the errors that its weights imply to those that its
        residuals show.
    doubts
        Phrases for a result's status, those of the solution among them.
    """

    std: Model
    covariance: dict[Pair, np.ndarray]
    scales: list[float]
    doubts: list[str]
    resolution: Model = field(default_factory=dict)
    resolved: float = np.nan

    @property
    def status(self) -> str:
        """The doubts as one text, or "ok"."""
        return "; ".join(self.doubts) or "ok"


def appraise(
    solution: Solution,
    *,
    exact: bool | None = None,
    pairs: Sequence[Pair] = (),
    samples: int | None = None,
    seed: int = 0,
) -> Appraisal:
    """The linearised posterior about a solution, with the noise level that the residuals show.

    The errors include what the priors leave unresolved. Priors with a named strength are relative
    to the noise, and grow with it; those of known size stay as they are. Where tuning chose a
    smoother model than the one that predicts best, their difference is added.

    Parameters
    ----------
    exact
        Use a dense inverse, or else samples. By default, up to 10,000 parameters.
    pairs
        Pairs of blocks, of one size, whose covariance is wanted.
    samples
        By default 64, or 20 for a problem that LSQR solves. That one is solved again with random
        targets for its priors, and with its terms' `groups` drawn with replacement, or else noise
        added to their data.
    """
    problem = solution.problem
    space = problem.space
    for name in {name for pair in pairs for name in pair} - space.keys():
        raise unknown("block", name, space)
    if any(space[first].mean.size != space[second].mean.size for first, second in pairs):
        raise GeotomoError("a covariance needs two blocks of the same size")
    if samples is not None:
        whole_number("samples", samples, 2)
    system = problem.system(solution)
    if samples and isinstance(system, NormalSystem):
        system.samples = samples
    if isinstance(system, LsqrSystem):
        del system
        return _resampled(solution, pairs, samples or _RESAMPLINGS, seed)
    if any(block.basis is not None for block in space.values()):
        raise GeotomoError("the errors of blocks with a basis need solver='lsqr'")
    places = [[np.arange(space.size)[space.slices[name]] for name in pair] for pair in pairs]
    columns = np.hstack([np.empty((2, 0), int), *places])
    strengths = {**solution.strengths, **solution.error_strengths}
    spread = system.posterior(total_of(solution.weights), strengths, columns, exact, seed)
    resolved = float(spread.resolution.sum())
    scales = _scales(solution, resolved)
    factor = float(np.sqrt(np.mean(np.square(scales))))
    if _depends_on(scales, solution):
        pairs_of = zip(solution.weights, scales, strict=True)
        weights = joined([own.total / scale**2 for own, scale in pairs_of])
        strengths = {name: value / factor**2 for name, value in strengths.items()}
        spread, factor = system.posterior(weights, strengths, columns, exact, seed), 1.0
    found = _described(solution, spread, pairs, scales, factor)
    return _with_bias(found, solution, system) if solution.best_strengths else found


def _with_bias(found: Appraisal, solution: Solution, system: LinearSystem) -> Appraisal:
    """A model that is smoother than the one that predicts best may be wrong by their difference."""
    strengths = {**solution.strengths, **solution.best_strengths}
    best = system.step(total_of(solution.weights), strengths, rough=True)[0]
    bias = solution.problem.space.offsets(best - solution.parameters[0])
    return replace(
        found,
        std={name: np.hypot(std, bias[name]) for name, std in found.std.items()},
        covariance={(a, b): own + bias[a] * bias[b] for (a, b), own in found.covariance.items()},
    )


def _scales(solution: Solution, resolved: float) -> list[float]:
    counts = [np.count_nonzero(weights.total) for weights in solution.weights]
    scales = []
    for at, (term, weights) in enumerate(
        zip(solution.problem.terms, solution.weights, strict=True)
    ):
        # An outlier adds as much noise to the model as its clipped residual would.
        residual, base = solution.residuals[at] * weights.outlier, weights.base
        if term.whiten:
            residual, base = term.whiten(base) @ residual, np.ones(len(base))
        used = weights.total > 0 if counts[at] < len(base) else slice(None)
        share = resolved * counts[at] / sum(counts)
        scales.append(noise_scale(residual[used], base[used], share, term.noise.stated))
    return scales


def _depends_on(scales: list[float], solution: Solution) -> bool:
    """Whether the noise levels change the posterior by more than a factor."""
    if not np.isfinite(scales).all() or min(scales) == 0 or {*scales} == {1.0}:
        return False
    priors = (prior for block in solution.problem.space.values() for prior in block.priors)
    return len(scales) > 1 or any(isinstance(prior.strength, int | float) for prior in priors)


def _described(
    solution: Solution, spread: Posterior, pairs: Sequence[Pair], scales: list[float], factor: float
) -> Appraisal:
    space, doubts = solution.problem.space, solution.doubts
    if np.isnan(factor):
        doubts.append("no residual is left to estimate the noise from")
    if not spread.converged:
        doubts.append("the posterior samples did not converge")
    covariance, first = {}, 0
    for pair in pairs:
        covariance[pair] = factor**2 * spread.covariance[first : first + space[pair[0]].size]
        first += space[pair[0]].size
    return Appraisal(
        std=space.offsets(factor * np.sqrt(spread.variance)),
        covariance=covariance,
        scales=scales,
        doubts=doubts,
        resolution=space.offsets(spread.resolution),
        resolved=float(spread.resolution.sum()),
    )


def _resampled(solution: Solution, pairs: Sequence[Pair], samples: int, seed: int) -> Appraisal:
    """Resampling alone would show the least spread where there are no data, so the priors are
    given random targets too, at the size of the weighted residuals."""
    weights = total_of(solution.weights)
    squares = [
        own.total * at**2 for own, at in zip(solution.weights, solution.residuals, strict=True)
    ]
    level = float(np.sqrt(joined(squares)[weights > 0].mean()))
    seeds = np.random.default_rng(seed).integers(2**62, size=samples)
    calls = [partial(_sample, solution, level, *one) for one in enumerate(seeds)]
    wanted = [*((name, name) for name in solution.model), *pairs]
    totals = dict.fromkeys(solution.model, np.zeros(1))
    products = dict.fromkeys(wanted, np.zeros(1))
    converged = True
    for first in range(0, samples, _SAMPLES_AT_ONCE):
        for offsets, done in run_all(calls[first : first + _SAMPLES_AT_ONCE], "resampling"):
            totals = {name: total + offsets[name] for name, total in totals.items()}
            products = {(a, b): sums + offsets[a] * offsets[b] for (a, b), sums in products.items()}
            converged &= done
    moments = {
        (a, b): (sums - totals[a] * totals[b] / samples) / (samples - 1)
        for (a, b), sums in products.items()
    }
    return Appraisal(
        std={name: np.sqrt(np.maximum(moments[name, name], 0)) for name in solution.model},
        covariance={pair: moments[pair] for pair in pairs},
        scales=[level] * len(solution.weights),
        doubts=solution.doubts + ["the posterior samples did not converge"] * (not converged),
    )


def _sample(solution: Solution, level: float, number: int, seed: int) -> tuple[Model, bool]:
    problem, generator = solution.problem, np.random.default_rng(seed)
    number %= len(problem.spaces)
    weights, noisy = [], []
    for term, own in zip(problem.terms, solution.weights, strict=True):
        weights.append(own.total)
        noisy.append(np.full(len(own.base), term.groups is None))
        if term.groups is not None:
            used = weights[-1] > 0
            group = np.unique(term.groups[used], return_inverse=True)[1]
            count = group.max() + 1
            weights[-1][used] *= np.bincount(generator.choice(count, count), minlength=count)[group]

    def perturb(data: np.ndarray, prior_rows: int) -> np.ndarray:
        noise = generator.normal(0, level, len(data) + prior_rows)
        noise[: len(data)] *= joined(noisy)
        noise[: len(data)] += data
        return noise

    system = problem.system(solution, number)
    guess = solution.parameters[number]
    parameters, converged = system.perturbed(joined(weights), solution.strengths, guess, perturb)
    offsets = problem.spaces[number].offsets(parameters)
    return {name: values.astype(float) for name, values in offsets.items()}, converged
