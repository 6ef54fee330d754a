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


def reweigh(
    residual: np.ndarray, stated: np.ndarray, time: np.ndarray, distance: np.ndarray | None
) -> Weights:
    """Weights under which the residuals look like Gaussian noise.

    Beyond three robust standard deviations a pick pulls no harder than one at three (Huber's
    weights), and beyond thirty its pull fades.
    If `distance` is given, errors may also grow with a power of it between 0 and 1.
    """
    base = stated
    if distance is not None:
        growth = distance ** (-2 * _distance_exponent(np.abs(residual) * np.sqrt(stated), distance))
        base = stated * growth / np.median(growth)
    size = np.abs(residual) * np.sqrt(base)
    least = _LEAST_RELATIVE_ERROR * np.median(time * np.sqrt(base))
    limit = _THRESHOLD * max(_MEDIAN_TO_SIGMA * np.median(size), least)
    excess = np.maximum(size / limit, 1)
    return Weights(base, 1 / (excess * np.maximum(excess / _FADING, 1)))


def _distance_exponent(size: np.ndarray, distance: np.ndarray) -> float:
    """The slope of log median residual against log distance, shrunk by its own uncertainty."""
    bins = min(len(size) // _PICKS_A_BIN, 12)
    if bins < 3:
        return 0.0
    groups = np.array_split(np.argsort(distance, kind="stable"), bins)
    medians = np.array([(np.median(distance[rows]), np.median(size[rows])) for rows in groups])
    if not (medians > 0).all():
        return 0.0
    x, y = (np.log(medians) - np.log(medians).mean(axis=0)).T
    # The log of the median of n half-normal values has a variance of 1.36 / n.
    variance = 1.36 * bins / len(size)
    return float(np.clip(x @ y / (x @ x + variance / 0.5**2), 0, 1))
