"""The noise model and the tuning of one period's map."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from geotomo.errors import choice, whole_number
from geotomo.inverse.folds import LEAST_UNITS, NEVER, Folds
from geotomo.inverse.linear.system import Fit
from geotomo.inverse.maps.measurements import Measurements
from geotomo.inverse.maps.problems import SLOWNESS, LinearProblem, tunable
from geotomo.inverse.noise import NoiseModel, Weights
from geotomo.inverse.regression import Choice, Regression
from geotomo.inverse.tuning import Limit, Tuning
from geotomo.progress import progress
from geotomo.schema.units import magnitude

_RULES = ("cross-validation", "l-curve")
_IN_WORDS = {
    Limit.TOO_FEW: "too few paths to choose the regularisation",
    Limit.STRONGEST: "no map predicts better than a uniform one",
    Limit.IMPLAUSIBLE: "smoothed to keep velocities plausible; a station's times may be off",
}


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
        return choice(name, value.replace("_", "-"), _RULES)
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
    noise = pick_noise(picks, robust)
    weights = noise.weigh(picks.anomaly, fitted=False)

    def weigh(residual: np.ndarray) -> np.ndarray:
        nonlocal weights
        weights = noise.weigh(residual)
        return weights.total

    with progress("solving") as advance:
        regression = Regression(tunable(problem), weigh if noise.adapts else None, advance)
        if isinstance(regularisation, str):
            tuning = path_tuning(picks, regularisation, folds, seed, guess)
            chosen = regression.tune(weights.total, {}, [SLOWNESS], tuning)[0]
        else:
            chosen = Choice({SLOWNESS: regularisation})
        strength = chosen.strengths[SLOWNESS]
        fit = problem.fit(regression.reweight(weights.total, chosen.strengths), strength)
    doubts = map_doubts(chosen.limits.get(SLOWNESS, ()))
    if not fit.converged:
        doubts.append("the solver did not converge")
    return Estimate(fit, strength, weights, chosen.curves.get(SLOWNESS, {}), doubts)


def pick_noise(picks: Measurements, robust: bool) -> NoiseModel:
    """Outliers and, for picks that state no errors, errors that grow with distance."""
    distance = None if picks.errors_stated else picks.distance
    return NoiseModel(
        picks.weights, picks.errors_stated, robust, distance=distance, observed=picks.time
    )


def path_tuning(
    picks: Measurements, rule: str, folds: int, seed: int, guess: float = np.inf
) -> Tuning:
    """A rule that holds out paths, and accepts no cell twice as fast as the fastest paths.

    A station's clock error is shared by all its paths, so held-out paths reward a map that puts
    it into the station's cell, at any velocity. That is no map of the Earth.
    """
    if picks.path_count < LEAST_UNITS:
        by_path = Folds((np.zeros(len(picks), np.uint8),), np.array([NEVER]))
    else:
        by_path = Folds.numbered(picks.folds(folds, seed))
    fastest = np.quantile(picks.distance / picks.time, 0.99)
    least = float(1 / (2 * fastest) - 1 / picks.reference_velocity)
    return Tuning(
        rule, by_path, guesses={SLOWNESS: guess}, plausible=lambda model: model.min() >= least
    )


def map_doubts(limits: Iterable[Limit]) -> list[str]:
    """Phrases for a map's status. Data so exact that they need no smoothing are no fault."""
    return [_IN_WORDS.get(limit, str(limit)) for limit in limits if limit != Limit.WEAKEST]
