"""Solving a linear problem with its regularisation and weights chosen from the data."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from geotomo.errors import choice, whole_number
from geotomo.inverse.periods import Measurements
from geotomo.inverse.problems import Fit, LinearProblem
from geotomo.inverse.robust import DistanceBins, Weights, reweigh
from geotomo.inverse.tradeoff import RULES, Curve, best_predictor, corner
from geotomo.progress import progress
from geotomo.schema.units import magnitude

# With fewer independent paths, held-out residuals and their spread say nothing.
_LEAST_PATHS = 5
_MOST_REWEIGHTINGS = 20


@dataclass(frozen=True)
class Estimate:
    """A solution with the strength and weights behind it, and any doubts about it."""

    fit: Fit
    strength: float
    weights: Weights
    curve: dict[str, np.ndarray]
    doubts: list[str]


def regularisation_option(name: str, value: object) -> float | str:
    """An option called `name` as a positive strength, "cross-validation" or "l-curve"."""
    if isinstance(value, str) and value[:1].isalpha():
        return choice(name, value.replace("_", "-"), RULES)
    return magnitude(value, "1", name, positive=True)


def estimate(
    problem: LinearProblem,
    picks: Measurements,
    regularisation: float | str,
    *,
    robust: bool = True,
    folds: int = 5,
    seed: int = 0,
    guess: float = np.inf,
) -> Estimate:
    """Solve `problem` for one period's `picks`.

    Parameters
    ----------
    regularisation
        A strength, "cross-validation" or "l-curve".
    robust
        Reduce the weight of outliers and, if the picks state no errors, let errors grow with
        distance. The strength is chosen once to find the weights, and again under them.
    folds, seed
        Of the cross-validation. Repeats of one path share a fold, since they share errors.
    guess
        The strength that the search starts from; by default the strongest worth trying.
    """
    folds, seed = whole_number("folds", folds, 2), whole_number("seed", seed)
    weights = Weights(picks.weights, np.ones(len(picks)))
    fold_of = picks.folds(folds, seed) if isinstance(regularisation, str) else None
    robust = robust and len(picks) >= 2 * _LEAST_PATHS
    bins = DistanceBins(picks.distance) if robust and not picks.errors_stated else None
    doubts: list[str] = []
    curve: dict[str, np.ndarray] = {}
    with progress("solving") as advance:
        if robust:
            # Against a uniform Earth only gross errors stand out; they must not steer the search.
            weights = reweigh(picks.anomaly, picks.weights, picks.time, None)
        if not isinstance(regularisation, str):
            strength = regularisation
        elif picks.path_count < _LEAST_PATHS:
            strength = float(np.sqrt(np.prod(problem.strength_range(weights.total))))
            doubts.append("too few paths to choose the regularisation")
        else:
            start, least = np.log10(guess), _least_anomaly(picks)
            if robust:
                pilot = best_predictor(
                    Curve(problem, weights.total, fold_of, least, advance), 1, start
                )
                weights = _reweighted(problem, picks, bins, weights.total, 10**pilot, advance)
                start = pilot + 1.5
            trials = Curve(problem, weights.total, fold_of, least, advance)
            strength = 10 ** _choose(trials, regularisation, start, doubts)
            curve = trials.columns()
            del trials
        if robust:
            weights = _reweighted(problem, picks, bins, weights.total, strength, advance)
        fit = problem.fit(weights.total, strength)
    if not fit.converged:
        doubts.append("the solver did not converge")
    return Estimate(fit, strength, weights, curve, doubts)


def _least_anomaly(picks: Measurements) -> float:
    """The slowness anomaly of a cell twice as fast as the fastest paths.

    A station's clock error is shared by all its paths, so held-out paths reward a map that puts
    it into the station's cell, at any velocity. That is no map of the Earth.
    """
    fastest = np.quantile(picks.distance / picks.time, 0.99)
    return float(1 / (2 * fastest) - 1 / picks.reference_velocity)


def _choose(curve: Curve, rule: str, start: float, doubts: list[str]) -> float:
    if rule == "l-curve":
        exponent = corner(curve)
        if exponent is not None:
            return exponent
        doubts.append("the L-curve has no corner, so cross-validation chose")
    exponent = best_predictor(curve, 0.5, start)
    if exponent >= curve.strongest:
        doubts.append("no map predicts better than a uniform one")
    elif curve.held_back():
        doubts.append("smoothed to keep velocities plausible; a station's times may be off")
    return exponent


def _reweighted(
    problem: LinearProblem,
    picks: Measurements,
    bins: DistanceBins | None,
    total: np.ndarray,
    strength: float,
    advance: Callable[[], None],
) -> Weights:
    for _ in range(_MOST_REWEIGHTINGS):
        fit = problem.fit(total, strength, rough=True)
        weights = reweigh(fit.residual, picks.weights, picks.time, bins)
        del fit
        advance()
        change, total = np.sqrt(np.mean(np.log(weights.total / total) ** 2)), weights.total
        if change < 0.02:
            break
    return weights
