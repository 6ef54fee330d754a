"""Choosing the strength of a prior, by cross-validation or at the L-curve's corner."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from geotomo.inverse.folds import Folds

RULES = ("smoothest", "cross-validation", "l-curve")

_SHARE_OF_GAIN, _MOST_GIVEN_UP = 0.2, 0.025
# The standard deviation of |r| and of r² for Gaussian r, over their mean.
_VARIATION = {1: np.sqrt(np.pi / 2 - 1), 2: np.sqrt(2)}


class Limit(StrEnum):
    """Why a search did not end at a clear best strength."""

    TOO_FEW = "too few data to choose the regularisation"
    STRONGEST = "no model predicts better than the smoothest one tried"
    WEAKEST = "the weakest regularisation tried predicts best"
    IMPLAUSIBLE = "smoothed to keep the model plausible"
    NO_CORNER = "the L-curve has no corner, so cross-validation chose"


@dataclass(frozen=True)
class Tuning:
    """How `solve` chooses the strengths that it is not given, one after another.

    Attributes
    ----------
    rule
        "cross-validation" takes the strength that predicts held-out data best, "smoothest" the
        greatest one that predicts about as well, and "l-curve" the corner of roughness against
        misfit.
    folds
        By default five random folds of each term's `groups`, or else of its data.
    errors, tolerance
        "About as well" is within this many standard errors of the difference between the two
        scores, or within this share of the best score, whichever is more.
    scatter
        Also within this many times the part of the score's own standard error that comes from
        errors which a unit's data share; but never more than 2.5%, or a fifth of what the best
        model gains over the smoothest.
    step
        Between the strengths tried, in decades.
    ranges, guesses
        By a strength's name: its least and greatest value, and where the search starts. By
        default it runs from where the smoothest shapes are damped to where nothing is.
    plausible
        Takes the parameters of a trial, and says whether such a model may be chosen.
    seed
        Of the default folds.
    """

    rule: str = "cross-validation"
    folds: Folds | None = None
    errors: float = 1.0
    tolerance: float = 0.0
    scatter: float = 0.0
    step: float = 0.5
    ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    guesses: Mapping[str, float] = field(default_factory=dict)
    plausible: Callable[[np.ndarray], bool] | None = None
    seed: int = 0


class Trial(NamedTuple):
    """A rough solution, with the sums of `add_trial_losses`."""

    model: np.ndarray
    roughness: float
    losses: np.ndarray


class _Point(NamedTuple):
    misfit: float
    roughness: float
    held_out: float
    by_unit: np.ndarray
    """Each held-out unit's part in the score, about a mean of zero, as a share of the score."""


class TradeoffCurve:
    """Misfit, roughness and held-out misfit at the strengths tried, for one set of weights."""

    def __init__(
        self,
        attempt: Callable[[float], Trial],
        limits: tuple[float, float],
        tuning: Tuning,
        count: int,
    ) -> None:
        self._attempt = attempt
        self._plausible = tuning.plausible
        self._power = 2 if tuning.folds is None else tuning.folds.power
        self._points: dict[float, _Point] = {}
        self.gain: float | None = None
        """The share by which the best score is below the strongest's, if that is known already."""
        self.implausible: set[float] = set()
        # Twice the standard error of an RMS of this many residuals.
        self.clear_rise = 1 + np.sqrt(2 / count)
        self.weakest, self.strongest = np.log10(limits)
        self._scored = count * (1 if tuning.folds is None else tuning.folds.scorings)

    def score(self, exponent: float) -> float:
        """Add the strength `10 ** exponent`: its held-out misfit, infinite if it is implausible."""
        if exponent not in self._points:
            trial = self._attempt(10**exponent)
            self._points[exponent] = self._point(trial)
            if self._plausible and exponent < self.strongest and not self._plausible(trial.model):
                self.implausible.add(exponent)
        return np.inf if exponent in self.implausible else self._points[exponent].held_out

    def standard_error(self, exponent: float, other: float | None = None) -> float:
        """Of a score, or of its difference from another on the same data, as a share of it."""
        parts = self._points[exponent].by_unit
        if other is not None:
            parts = parts - self._points[other].by_unit
        return float(np.sqrt(parts @ parts * len(parts) / max(len(parts) - 1, 1)))

    def shared_error(self, exponent: float) -> float:
        """The part of a score's standard error that independent noise does not explain."""
        independent = _VARIATION[self._power] / self._power / np.sqrt(self._scored)
        return float(np.sqrt(max(self.standard_error(exponent) ** 2 - independent**2, 0)))

    def held_back(self) -> bool:
        """Whether an implausible model predicts better than every plausible one."""
        best = min(self._points, key=lambda exponent: self._points[exponent].held_out)
        return best in self.implausible

    def tried(self) -> list[float]:
        """The exponents, rising."""
        return sorted(self._points)

    def columns(self) -> dict[str, np.ndarray]:
        """The curve by rising strength."""
        points = [self._points[exponent] for exponent in self.tried()]
        names = ("misfit", "roughness", "held_out")
        return {
            "regularisation": 10 ** np.array(self.tried()),
            **{name: np.array([getattr(point, name) for point in points]) for name in names},
        }

    def _point(self, trial: Trial) -> _Point:
        misfit = float(np.sqrt(trial.losses[0, 0] / trial.losses[1, 0]))
        loss, weight = trial.losses[:, 1:][:, trial.losses[1, 1:] > 0]
        if not weight.size:
            return _Point(misfit, trial.roughness, np.nan, weight)
        mean = loss.sum() / weight.sum()
        parts = (loss - mean * weight) / (self._power * (loss.sum() or 1))
        return _Point(misfit, trial.roughness, float(mean ** (1 / self._power)), parts)


def choose(curve: TradeoffCurve, tuning: Tuning, start: float) -> tuple[float, list[Limit]]:
    """The exponent that a rule chooses, searching from `start`, and any limits that it met."""
    limits = []
    if tuning.rule == "l-curve":
        if (exponent := corner(curve)) is not None:
            return exponent, []
        limits.append(Limit.NO_CORNER)
    if tuning.rule == "smoothest":
        exponent = smoothest(curve, tuning, start)
    else:
        exponent = best_predictor(curve, tuning.step, start)
    if exponent >= curve.strongest:
        limits.append(Limit.STRONGEST)
    elif curve.held_back():
        limits.append(Limit.IMPLAUSIBLE)
    elif exponent <= curve.weakest:
        limits.append(Limit.WEAKEST)
    return exponent, limits


def smoothest(curve: TradeoffCurve, tuning: Tuning, start: float) -> float:
    """The greatest exponent whose score is as good as the best, within their scatter."""
    best = min(_walk(curve, tuning.step, start, tuning.tolerance), key=curve.score)
    least, shared = curve.score(best), 0.0
    if tuning.scatter and least > 0:
        gain = gain_of(curve) if curve.gain is None else curve.gain
        shared = min(
            tuning.scatter * curve.shared_error(best), _SHARE_OF_GAIN * gain, _MOST_GIVEN_UP
        )

    def loss(exponent: float) -> float:
        return 1 - least / curve.score(exponent) if curve.score(exponent) > least else 0.0

    chosen = best
    while chosen < curve.strongest:
        near = [one for one in curve.tried() if 0 < one - chosen < 1.01 * tuning.step]
        following = near[0] if near else min(chosen + tuning.step, curve.strongest)
        missed = loss(following)
        if missed > max(
            tuning.errors * curve.standard_error(following, best), tuning.tolerance, shared
        ):
            if not tuning.scatter or loss(chosen) > shared:
                break
            # Near its least the score is a parabola, so its root is interpolated.
            between = np.interp(
                np.sqrt(shared), np.sqrt([loss(chosen), missed]), [chosen, following]
            )
            return max(float(between), lowest(curve))
        chosen = following
    return chosen


def gain_of(curve: TradeoffCurve) -> float:
    """The share by which the best score so far is below that of the strongest regularisation."""
    smooth = curve.score(curve.strongest)
    return 1 - min(map(curve.score, curve.tried())) / smooth if smooth else 0.0


def weakest_allowed(curve: TradeoffCurve, chosen: float) -> float:
    """The exponent for the errors. If no model clearly beats the smoothest, the data only bound
    the structure, and a decade above the weakest prior that predicts as well is its likely size."""
    tried = curve.tried()
    best = min(tried, key=curve.score)
    if curve.strongest not in tried or gain_of(curve) > 2 * curve.standard_error(
        curve.strongest, best
    ):
        return chosen
    allowed = (
        one
        for one in tried
        if (1 - curve.standard_error(one, best)) * curve.score(one) <= curve.score(best)
    )
    return min(chosen, min(allowed) + 1)


def best_predictor(curve: TradeoffCurve, step: float, start: float = np.inf) -> float:
    """The exponent of least held-out misfit, between those tried `step` decades apart."""
    exponents = _walk(curve, step, start)
    scores = [curve.score(exponent) for exponent in exponents]
    best = int(np.argmin(scores))
    if 0 < best < len(scores) - 1 and np.isinf(scores[best + 1]):
        good, bad = exponents[best], exponents[best + 1]
        while good - bad > step / 4 + 1e-9:
            middle = (good + bad) / 2
            good, bad = (middle, bad) if curve.score(middle) < curve.score(good) else (good, middle)
        return good
    return lowest(curve, exponents)


def lowest(curve: TradeoffCurve, exponents: list[float] | None = None) -> float:
    """Where a parabola through the best of some exponents and its neighbours is least."""
    exponents = exponents or curve.tried()
    scores = [curve.score(exponent) for exponent in exponents]
    best = int(np.argmin(scores))
    near = slice(best - 1, best + 2)
    if best in (0, len(scores) - 1) or np.isinf(scores[near]).any():
        return exponents[best]
    bend, slope, _ = np.polyfit(np.subtract(exponents[near], exponents[best]), scores[near], 2)
    return float(exponents[best] - slope / (2 * bend)) if bend > 0 else exponents[best]


def _walk(curve: TradeoffCurve, step: float, start: float, least_gain: float = 0) -> list[float]:
    """Falling exponents that bracket the best score.

    Weak regularisation is slow to solve, so the walk down stops once the misfit has clearly
    risen, or has fallen by less than a share that is asked for.
    """
    rise = 1 - least_gain if least_gain else curve.clear_rise
    exponents = [max(min(start, curve.strongest), curve.weakest)]
    scores = [curve.score(exponents[0])]
    while exponents[-1] > curve.weakest and np.isfinite(scores[-1]):
        exponents.append(max(exponents[-1] - step, curve.weakest))
        scores.append(curve.score(exponents[-1]))
        if scores[-1] > rise * min(scores[:-1]):
            break
    while np.argmin(scores) == 0 and exponents[0] < curve.strongest:
        exponents.insert(0, min(exponents[0] + step, curve.strongest))
        scores.insert(0, curve.score(exponents[0]))
    return exponents


def corner(curve: TradeoffCurve) -> float | None:
    """The exponent at which log roughness against log misfit bends most, if it is an L at all."""
    count = int(np.ceil(2 * (curve.strongest - curve.weakest))) + 1
    exponents = np.linspace(curve.weakest, curve.strongest, count)
    for exponent in exponents[::-1]:
        if np.isinf(curve.score(exponent)):
            exponents = exponents[exponents >= exponent]
            break
    columns = curve.columns()
    points = np.stack([columns["misfit"], columns["roughness"]], axis=1)
    if len(points) < 5 or not (points > 0).all():
        return None
    spline = CubicSpline(exponents, np.log10(points))
    fine = np.linspace(exponents[1], exponents[-2], 20 * count)
    (dx, dy), (ddx, ddy) = spline(fine, 1).T, spline(fine, 2).T
    # Where the curve has all but stopped, its curvature is rounding.
    curvature = (dx * ddy - dy * ddx) / np.maximum(np.hypot(dx, dy), 0.02) ** 3
    best = int(np.argmax(curvature))
    if curvature[best] > 0 and 0 < best < len(fine) - 1:
        return float(fine[best])
    # Data that can be fitted exactly leave no L on log axes. On linear ones they have a knee.
    scaled = (10 ** spline(fine) - points.min(axis=0)) / np.ptp(points, axis=0)
    best = int(np.argmin(scaled.sum(axis=1)))
    return float(fine[best]) if 0 < best < len(fine) - 1 else None
