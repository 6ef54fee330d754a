"""Strengths and weights for one linear problem, each found in turn from the other."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from geotomo.inverse.linear.system import LinearSystem, Tunable
from geotomo.inverse.offsets import Evidence, Offsets, learnt_strengths, unabsorbed_share
from geotomo.inverse.tuning import (
    Limit,
    TradeoffCurve,
    Trial,
    Tuning,
    best_predictor,
    choose,
    gain_of,
    lowest,
    weakest_allowed,
)

_MAX_REWEIGHTINGS = 20
# A term at the edge of being gross may come and go for ever, and changes little either way.
_MAX_LEARNINGS = 8
# The RMS change in the weights' logarithms at which they have settled.
_SETTLED = 0.02
# The same for the share of each offset that its prior lets through.
_SETTLED_SHRINKAGE = 0.1
# The search under the final weights starts this many decades above the pilot's choice.
_ABOVE_PILOT = 1.5
# Beyond this gain over the smoothest model, the pilot's measure of it is good enough.
_CLEAR_GAIN = 0.3
# Offsets of this size, as a share of the noise, show that errors are shared.
_CLEARLY_SHARED = 0.15


@dataclass
class Choice:
    """Strengths by name, with the trade-off curves and the limits of those that were tuned."""

    strengths: dict[str, Any] = field(default_factory=dict)
    best_strengths: dict[str, float] = field(default_factory=dict)
    error_strengths: dict[str, float] = field(default_factory=dict)
    curves: dict[str, dict[str, np.ndarray]] = field(default_factory=dict)
    limits: dict[str, list[Limit]] = field(default_factory=dict)


@dataclass(frozen=True)
class Regression:
    """`weigh` turns residuals into weights, if these depend on them; `advance` marks progress."""

    system: Tunable
    weigh: Callable[[np.ndarray], np.ndarray] | None
    advance: Callable[[], None]
    offsets: Sequence[str] = ()
    """The blocks whose priors are learnt along with the weights."""
    rescaled: bool = False
    """Whether the weights' overall size follows the residuals, as tuned strengths then must."""
    weighted: bool = False
    """Whether the first weights come from a solution already, so that no pilot is needed."""
    _unabsorbed: dict[str, float] = field(default_factory=dict, init=False)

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
        gains = {}
        if (self.weigh is not None or self.offsets) and not self.weighted:
            first = names[0]
            curve = self._curve(weights, choice, first, tuning)
            choice.strengths[first] = 10 ** best_predictor(curve, 1, starts[first])
            if tuning.scatter and (gain := gain_of(curve)) > _CLEAR_GAIN:
                gains[first] = gain
            del curve
            weights = self.reweight(weights, choice.strengths, names)
            above = tuning.step if first in gains else _ABOVE_PILOT
            starts[first] = np.log10(choice.strengths[first]) + above
        if tuning.scatter and self.offsets:
            tuning = replace(tuning, scatter=tuning.scatter * self._sharing(weights, choice))
        for name in names:
            curve = self._curve(weights, choice, name, tuning)
            curve.gain = gains.get(name)
            exponent, choice.limits[name] = choose(curve, tuning, starts[name])
            choice.strengths[name] = 10**exponent
            choice.curves[name] = curve.columns()
            if tuning.scatter:
                choice.error_strengths[name] = 10 ** weakest_allowed(curve, exponent)
            elif tuning.rule == "smoothest":
                choice.best_strengths[name] = 10 ** min(lowest(curve), exponent)
        return choice, weights

    def reweight(
        self, weights: np.ndarray, strengths: dict[str, Any], tuned: Sequence[str] = ()
    ) -> np.ndarray:
        """Iteratively reweighted least squares, until the weights settle.

        The strengths of the `offsets` are replaced on the way, and those that were `tuned` keep
        their ratio to the weights.
        """
        settled = _SETTLED * (2 if self.offsets or self.weighted else 1)
        for _ in range(_MAX_LEARNINGS if self.offsets else _MAX_REWEIGHTINGS if self.weigh else 0):
            if self.offsets:
                residual, change = self._learn(weights, strengths)
            else:
                residual, change = self.system.fit(weights, strengths, rough=True).residual, 0.0
            if self.weigh:
                previous, weights = weights, self.weigh(residual)
                change = max(change, weight_change(previous, weights) / settled)
                if self.rescaled:
                    growth = weights.sum() / previous.sum()
                    strengths |= {
                        name: growth * strengths[name] for name in (*tuned, *self.offsets)
                    }
                del previous
            del residual
            self.advance()
            if change < 1:
                break
        return weights

    def _learn(self, weights: np.ndarray, strengths: dict[str, Any]) -> tuple[np.ndarray, float]:
        """The residuals, and how far the offsets will move, as a multiple of what is settled."""
        system = self.system
        assert isinstance(system, LinearSystem)
        model, coverage, resolved = system.probed_step(weights, strengths, self.offsets)
        residual = system.data - system.predict(model)
        freedom = max(np.count_nonzero(weights) - sum(resolved.values()), 1)
        noise = float(np.sqrt(weights @ residual**2 / freedom)) or 1.0
        change = 0.0
        for name in self.offsets:
            place, before = system.space.slices[name], strengths[name]
            own = coverage[place]
            share = unabsorbed_share(own, before, resolved[name], self._unabsorbed.get(name, 1.0))
            self._unabsorbed[name] = share
            block = system.space[name]
            assert isinstance(block, Offsets)
            evidence = Evidence(model[place], before, own, share, noise)
            strengths[name] = learnt_strengths(evidence, block.neighbours)
            shrinkage = own / (own + strengths[name]) - own / (own + before)
            change = max(change, float(np.sqrt(np.mean(shrinkage**2))) / _SETTLED_SHRINKAGE)
        return residual, change

    def _sharing(self, weights: np.ndarray, choice: Choice) -> float:
        """From about 0, if the offsets show that errors are independent, to 1.

        Smoothing beyond the best predictor guards against shared errors that no term describes.
        Without any, it would only lose structure.
        """
        assert isinstance(self.system, LinearSystem)
        blocks: Any = self.system.space
        variance = sum(
            1 / (np.median(choice.strengths[name]) * blocks[name].scale ** 2)
            for name in self.offsets
        )
        return float(min(variance * np.median(weights) / _CLEARLY_SHARED**2, 1))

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
