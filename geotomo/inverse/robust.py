"""Weights learnt from residuals: for outliers, and for errors that grow with distance."""

from dataclasses import dataclass

import numpy as np

_THRESHOLD = 3.0
_FADING = 10.0
_MEDIAN_TO_SIGMA = 1.4826
_PICKS_A_BIN = 30
# No travel time is trusted to better than this fraction; it keeps exact data from having outliers.
_LEAST_RELATIVE_ERROR = 1e-4


@dataclass(frozen=True)
class Weights:
    """Inverse variances in s⁻², and the factor (at most 1) by which outliers are reduced."""

    base: np.ndarray
    outlier: np.ndarray

    @property
    def total(self) -> np.ndarray:
        """The weights to solve with."""
        return self.base * self.outlier


class DistanceBins:
    """Paths in a few groups of one size, from the shortest to the longest."""

    def __init__(self, distance: np.ndarray) -> None:
        self.distance = distance
        count = min(len(distance) // _PICKS_A_BIN, 12)
        self._groups = _equal_groups(distance, count) if count >= 3 else []
        self._typical = self._medians(distance)

    def exponent(self, size: np.ndarray) -> float:
        """The slope of log median `size` against log distance, shrunk by its own uncertainty."""
        medians = np.column_stack([self._typical, self._medians(size)])
        if not self._groups or not (medians > 0).all():
            return 0.0
        x, y = (np.log(medians) - np.log(medians).mean(axis=0)).T
        # The log of the median of n half-normal values has a variance of 1.36 / n.
        variance = 1.36 * len(self._groups) / len(size)
        return float(np.clip(x @ y / (x @ x + variance / 0.5**2), 0, 1))

    def _medians(self, values: np.ndarray) -> list[float]:
        return [np.median(values[rows]) for rows in self._groups]


def _equal_groups(values: np.ndarray, count: int) -> list[np.ndarray]:
    """The groups that a stable argsort would give, in a fraction of its time."""
    places = np.zeros(len(values), np.uint8)
    for group in np.array_split(np.sort(values), count)[1:]:
        places += values >= group[0]
        places += values > group[0]
    return np.array_split(np.argsort(places, kind="stable").astype(np.uint32), count)


def reweigh(
    residual: np.ndarray, stated: np.ndarray, time: np.ndarray, bins: DistanceBins | None
) -> Weights:
    """Weights under which the residuals look like Gaussian noise.

    Beyond three robust standard deviations a pick pulls no harder than one at three (Huber's
    weights), and beyond thirty its pull fades.
    If `bins` are given, errors may also grow with a power of distance between 0 and 1.
    """
    base = stated
    if bins is not None:
        base = bins.distance ** (-2 * bins.exponent(np.abs(residual) * np.sqrt(stated)))
        base = stated * base / np.median(base)
    least = _LEAST_RELATIVE_ERROR * np.median(time * np.sqrt(base), overwrite_input=True)
    excess = np.abs(residual) * np.sqrt(base)
    excess /= _THRESHOLD * max(_MEDIAN_TO_SIGMA * np.median(excess), least)
    np.maximum(excess, 1, out=excess)
    excess *= np.maximum(excess / _FADING, 1)
    return Weights(base, np.reciprocal(excess, out=excess))
