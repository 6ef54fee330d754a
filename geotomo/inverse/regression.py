"""Strengths and weights for one linear problem, each found in turn from the other."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from geotomo.inverse.linear.system import Tunable
from geotomo.inverse.tuning import Limit, TradeoffCurve, Trial, Tuning, best_predictor, choose

_MAX_REWEIGHTINGS = 20
# The RMS change in the weights' logarithms at which they have settled.
_SETTLED = 0.02
# The search under the final weights starts this many decades above the pilot's choice.
_ABOVE_PILOT = 1.5


@dataclass
class Choice:
    """Strengths by name, with the trade-off curves and the limits of those that were tuned."""

    strengths: dict[str, float] = field(default_factory=dict)
    curves: dict[str, dict[str, np.ndarray]] = field(default_factory=dict)
    limits: dict[str, list[Limit]] = field(default_factory=dict)


@dataclass(frozen=True)
class Regression:
    """`weigh` turns residuals into weights, if these depend on them; `advance` marks progress."""

    system: Tunable
    weigh: Callable[[np.ndarray], np.ndarray] | None
    advance: Callable[[], None]

    def tune(
        self, weights: np.ndarray, given: dict[str, float], names: Sequence[str], tuning: Tuning
    ) -> tuple[Choice, np.ndarray]:
        """Choose the named strengths. A first choice finds the weights, and a second uses them.

        Until its turn comes, a strength is at its guess, or else at its greatest.
        """
        choice, folds = Choice(dict(given)), tuning.folds
        assert folds is not None
        if not folds.count:
            for name in names:
                middle = np.sqrt(np.prod(self._range(weights, name, tuning)))
                choice.strengths[name] = float(middle)
                choice.limits[name] = [Limit.TOO_FEW]
            return choice, weights
        starts = {name: float(np.log10(tuning.guesses.get(name, np.inf))) for name in names}
        for name in names[1:]:
            greatest = self._range(weights, name, tuning)[1]
            choice.strengths[name] = min(10 ** starts[name], greatest)
        if self.weigh is not None:
            curve = self._curve(weights, choice, names[0], tuning)
            pilot = best_predictor(curve, 1, starts[names[0]])
            del curve
            choice.strengths[names[0]] = 10**pilot
            weights = self.reweight(weights, choice.strengths)
            starts[names[0]] = pilot + _ABOVE_PILOT
        for name in names:
            curve = self._curve(weights, choice, name, tuning)
            exponent, choice.limits[name] = choose(curve, tuning, starts[name])
            choice.strengths[name] = 10**exponent
            choice.curves[name] = curve.columns()
        return choice, weights

    def reweight(self, weights: np.ndarray, strengths: dict[str, float]) -> np.ndarray:
        """Iteratively reweighted least squares, until the weights settle."""
        for _ in range(_MAX_REWEIGHTINGS if self.weigh else 0):
            assert self.weigh is not None
            previous = weights
            weights = self.weigh(self.system.fit(weights, strengths, rough=True).residual)
            self.advance()
            if weight_change(previous, weights) < _SETTLED:
                break
        return weights

    def _range(self, weights: np.ndarray, name: str, tuning: Tuning) -> tuple[float, float]:
        return tuning.ranges.get(name) or self.system.strength_range(weights, name)

    def _curve(
        self, weights: np.ndarray, choice: Choice, name: str, tuning: Tuning
    ) -> TradeoffCurve:
        limits = self._range(weights, name, tuning)
        trial = self.system.trials(weights, tuning.folds)

        def attempt(strength: float) -> Trial:
            self.advance()
            return trial(choice.strengths | {name: strength}, name)

        return TradeoffCurve(attempt, limits, tuning, len(weights))


def weight_change(before: np.ndarray, after: np.ndarray) -> float:
    """The RMS change in the logarithms of the weights that are in use."""
    if not (before.all() and after.all()):
        used = (before > 0) & (after > 0)
        before, after = before[used], after[used]
    return float(np.sqrt(np.mean(np.log(after / before) ** 2)))
