"""Choosing the smoothing by how well one linearised step predicts picks that it did not see."""

from collections.abc import Callable
from typing import Any

import numpy as np

from geotomo.progress import progress
from geotomo_lotos.parameters import Pair
from geotomo_lotos.system import Strengths, System

_SMOOTHEST, _ROUGHEST, _FACTOR = 4.0, 0.01, 2.0
_SHARE, _LEAST_GAIN = 0.2, 0.03
# Three picks must remain beyond the four that the event itself takes.
_LEAST_KEPT = 7


def choose_smoothing(
    system: System,
    pair: Pair,
    strengths: Callable[[float], Strengths],
    seed: int,
) -> tuple[float, dict[str, np.ndarray]]:
    """The best smoothing, and the trade-off curve on the way down to it."""
    held = np.random.default_rng(seed).random(len(system.data)) < _SHARE
    kept = np.bincount(system.event, ~held)[system.event]
    held &= kept >= min(_LEAST_KEPT, np.median(kept))
    if held.sum() < 10:
        return 1.0, {}
    training = system.reweighted(~held)
    smoothing = _SMOOTHEST
    guess = None
    rows: list[tuple[Any, ...]] = []
    with progress("choosing the smoothing") as advance:
        while smoothing > _ROUGHEST:
            step = training.solve(pair, strengths(smoothing), guess)
            guess, gradient = step.parameters, pair.each[0].horizontal
            squares = system.residuals(step) ** 2
            misfits = (
                np.sqrt(np.average(squares[own], weights=system.weights[own]))
                for own in (~held, held)
            )
            rows.append(
                (smoothing, np.linalg.norm(gradient @ guess[: gradient.shape[1]]), *misfits)
            )
            advance()
            # Where the gain is lost in the scatter, the smoother model is the safer.
            if len(rows) > 1 and rows[-1][3] > (1 - _LEAST_GAIN) * rows[-2][3]:
                break
            smoothing /= _FACTOR
    tried, roughness, misfit, held_out = np.array(rows[::-1]).T
    curve = {
        "regularisation": tried,
        "roughness": roughness,
        "misfit": misfit,
        "held_out": held_out,
    }
    return smoothing * _FACTOR, curve
