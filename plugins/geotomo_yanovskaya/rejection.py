"""The method's own rule for outliers: reject beyond `sigma` times the RMS, and solve again."""

from collections.abc import Callable

import numpy as np

from geotomo.inverse import Fit, Measurements

# No residual below this share of a travel time is an outlier, however exact the others are.
_LEAST_OUTLIER = 1e-4


def reject(
    fit: Callable[[np.ndarray], Fit],
    picks: Measurements,
    weights: np.ndarray,
    sigma: float | None,
    *,
    passes: int | None = None,
    tolerated: int = 0,
) -> tuple[np.ndarray, Fit]:
    """The weights with outliers at zero, and the last fit. `fit` solves under some weights.

    It ends once no more than `tolerated` paths lie beyond the limit.
    """
    for _ in range(passes or len(picks)):
        latest = fit(weights)
        outliers = _outliers(latest.residual, picks, weights, sigma)
        if outliers.sum() <= tolerated:
            break
        weights = np.where(outliers, 0, weights)
    return weights, latest


def clip(
    residual: np.ndarray, picks: Measurements, weights: np.ndarray, sigma: float | None
) -> np.ndarray:
    """The same rule without solving again, for residuals that outliers have not distorted."""
    while (outliers := _outliers(residual, picks, weights, sigma)).any():
        weights = np.where(outliers, 0, weights)
    return weights


def _outliers(
    residual: np.ndarray, picks: Measurements, weights: np.ndarray, sigma: float | None
) -> np.ndarray:
    if sigma is None:
        return np.zeros(len(picks), bool)
    size = np.abs(residual) * np.sqrt(weights)
    least = _LEAST_OUTLIER * np.median(picks.time * np.sqrt(picks.weights))
    return size > max(sigma * np.sqrt(np.mean(size[weights > 0] ** 2)), least)
