"""Choosing the strength of regularisation, by cross-validation or at the L-curve's corner."""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import CubicSpline

from geotomo.inverse.problems import LinearProblem, trials_of

RULES = ("cross-validation", "l-curve")


class Curve:
    """Misfit, roughness and held-out misfit at the strengths tried, for one set of weights.

    A model with a slowness anomaly below `least_anomaly` is implausible, however well it predicts.
    """

    def __init__(
        self,
        problem: LinearProblem,
        weights: np.ndarray,
        folds: np.ndarray | None,
        least_anomaly: float,
        advance: Callable[[], None],
    ) -> None:
        self._advance = advance
        self._points: dict[float, tuple[float, float, float]] = {}
        self._least_anomaly = least_anomaly
        self.implausible: set[float] = set()
        # Twice the standard error of an RMS of this many residuals.
        self.clear_rise = 1 + np.sqrt(2 / len(weights))
        self.weakest, self.strongest = np.log10(problem.strength_range(weights))
        self._try = trials_of(problem, weights, folds)

    def score(self, exponent: float) -> float:
        """Add the strength `10 ** exponent`: its held-out misfit, infinite if it is implausible."""
        if exponent not in self._points:
            trial = self._try(10**exponent)
            self._points[exponent] = trial.misfit, trial.roughness, trial.held_out
            if trial.model.min() < self._least_anomaly and exponent < self.strongest:
                self.implausible.add(exponent)
            self._advance()
        return np.inf if exponent in self.implausible else self._points[exponent][2]

    def held_back(self) -> bool:
        """Whether an implausible model predicts better than every plausible one."""
        return min(self._points, key=lambda exponent: self._points[exponent][2]) in self.implausible

    def columns(self) -> dict[str, np.ndarray]:
        """The curve by rising strength."""
        exponents = sorted(self._points)
        values = np.reshape([self._points[exponent] for exponent in exponents], (-1, 3)).T
        names = ("misfit", "roughness", "held_out")
        return {
            "regularisation": 10 ** np.array(exponents),
            **dict(zip(names, values, strict=True)),
        }


def best_predictor(curve: Curve, step: float, start: float = np.inf) -> float:
    """The exponent of least held-out misfit, walking down from the smooth end in `step` decades.

    Weak regularisation is slow to solve, so the walk stops once the misfit has clearly risen.
    """
    exponents = [min(start, curve.strongest)]
    scores = [curve.score(exponents[0])]
    while exponents[-1] > curve.weakest and np.isfinite(scores[-1]):
        exponents.append(max(exponents[-1] - step, curve.weakest))
        scores.append(curve.score(exponents[-1]))
        if scores[-1] > curve.clear_rise * min(scores):
            break
    while np.argmin(scores) == 0 and exponents[0] < curve.strongest:
        exponents.insert(0, min(exponents[0] + step, curve.strongest))
        scores.insert(0, curve.score(exponents[0]))
    best = int(np.argmin(scores))
    if best in (0, len(scores) - 1):
        return exponents[best]
    if np.isinf(scores[best + 1]):
        good, bad = exponents[best], exponents[best + 1]
        while good - bad > step / 4 + 1e-9:
            middle = (good + bad) / 2
            good, bad = (middle, bad) if curve.score(middle) < curve.score(good) else (good, middle)
        return good
    near = slice(best - 1, best + 2)
    bend, slope, _ = np.polyfit(np.subtract(exponents[near], exponents[best]), scores[near], 2)
    return float(exponents[best] - slope / (2 * bend)) if bend > 0 else exponents[best]


def corner(curve: Curve) -> float | None:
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
