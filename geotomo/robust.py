"""Huber's loss: the one rule by which inversions and the locator treat outliers."""

from dataclasses import dataclass
from typing import Any

import numpy as np

MEDIAN_TO_SIGMA = 1.4826
"""Gaussian noise has this standard deviation for a median absolute value of 1."""


@dataclass(frozen=True)
class Huber:
    """A loss that is quadratic up to `threshold` and linear beyond.

    Beyond `fading` times the threshold a residual's pull fades, and beyond `limit` it has none.
    The threshold and the limit are in the residuals' units: one number, or one for each.
    """

    threshold: Any
    fading: float = np.inf
    limit: Any = np.inf

    def factor(self, size: np.ndarray) -> np.ndarray:
        """What multiplies the weight of a residual of this absolute size, from 0 to 1."""
        excess = np.maximum(size / self.threshold, 1)
        if np.isfinite(self.fading):
            excess *= np.maximum(excess / self.fading, 1)
        return np.divide(size <= self.limit, excess, out=excess)

    def cost(self, size: np.ndarray) -> np.ndarray:
        """The loss that those weights minimise, which is the square for small residuals."""
        excess = np.minimum(size, self.limit) / self.threshold
        loss = np.where(excess < 1, excess**2, 2 * np.minimum(excess, self.fading) - 1)
        if np.isfinite(self.fading):
            loss += 2 * self.fading * np.log(np.maximum(excess / self.fading, 1))
        return loss * self.threshold**2
