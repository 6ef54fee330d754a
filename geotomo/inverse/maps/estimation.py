"""The noise model and the tuning of one period's map."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from geotomo.errors import choice, whole_number
from geotomo.inverse.folds import LEAST_UNITS, NEVER, Folds
from geotomo.inverse.linear.system import Fit
from geotomo.inverse.maps.measurements import Measurements
from geotomo.inverse.maps.problems import SLOWNESS, LinearProblem, tunable
from geotomo.inverse.noise import NoiseModel, Weights
from geotomo.inverse.regression import Choice, Regression
from geotomo.inverse.tuning import RULES, Limit, Tuning
from geotomo.progress import progress
from geotomo.schema.units import magnitude

# Units are dealt into at most this many groups, which is ample for a standard error.
_MOST_UNITS = 2000
# Holding out one of fewer stations takes away too much of an earthquake's paths.
_LEAST_RECEIVERS = 20
# Fewer paths cannot vouch for a cell beyond this many times the range of their own velocities.
_MANY_PATHS, _BEYOND_PICKS = 20, 1.2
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
    """An option called `name` as a positive strength, or as the name of a rule of `Tuning`."""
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
        A strength, "smoothest", "cross-validation" or "l-curve".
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
            tuning = map_tuning(picks, regularisation, folds, seed, guess=guess)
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


def map_tuning(
    picks: Measurements,
    rule: str,
    folds: int,
    seed: int,
    *,
    guess: float = np.inf,
    cells: int | None = None,
) -> Tuning:
    """ "smoothest" holds out stations, and the other rules paths.

    No rule accepts a cell twice as fast as the fastest paths. A station's clock error is shared by
    all its paths, so held-out paths reward a map that puts it into the station's cell, at any
    velocity. The first `cells` parameters are the map's.
    """
    fastest = np.quantile(picks.distance / picks.time, 0.99)
    least = float(1 / (2 * fastest) - 1 / picks.reference_velocity)
    tuning = Tuning(
        rule, guesses={SLOWNESS: guess}, plausible=lambda model: model[:cells].min() >= least
    )
    if rule == "smoothest" and picks.path_count < _MANY_PATHS:
        anomalies = picks.anomaly / picks.distance
        middle, reach = (
            (anomalies.max() + anomalies.min()) / 2,
            _BEYOND_PICKS * np.ptp(anomalies) / 2,
        )
        tuning = replace(
            tuning, plausible=lambda model: np.abs(model[:cells] - middle).max() <= reach
        )
    if rule == "smoothest":
        return replace(tuning, folds=_station_folds(picks, folds, seed), errors=0, scatter=1)
    if picks.path_count < LEAST_UNITS:
        return replace(tuning, folds=Folds((np.zeros(len(picks), np.uint8),), np.array([NEVER])))
    return replace(tuning, folds=Folds.numbered(picks.folds(folds, seed)))


def _station_folds(picks: Measurements, count: int, seed: int) -> Folds:
    """Every path of a station is held out together; of an event, where stations are too few."""
    sites = picks._sites
    units = sites.is_station
    if units.sum() < min(_LEAST_RECEIVERS, (~units).sum()):
        units = ~units
    total = min(int(units.sum()), _MOST_UNITS)
    numbers = np.full(len(sites), total, np.uint16)
    numbers[units] = np.random.default_rng(seed).permutation(units.sum()) % total
    enough = min(total, picks.path_count) >= LEAST_UNITS
    of_unit = np.append(np.arange(total) % count if enough else np.full(total, NEVER), NEVER)
    ends = (
        numbers[end] for end, own in zip(sites.ends, sites.counts, strict=True) if own[units].any()
    )
    return Folds(tuple(ends), of_unit, power=1)


def map_doubts(limits: Iterable[Limit]) -> list[str]:
    """Phrases for a map's status. Data so exact that they need no smoothing are no fault."""
    return [_IN_WORDS.get(limit, str(limit)) for limit in limits if limit != Limit.WEAKEST]
