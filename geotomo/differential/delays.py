"""The delay between two similar waveforms, to a small fraction of a sample."""

from enum import IntEnum

import numpy as np

from geotomo.compiled import compiled, inner

LOBES = 8
"""The samples to each side that interpolation uses."""

# A second peak could as well be the right one, unless it is lower by this share of the mismatch.
_LEAST_LEAD = 0.2
_MOST_DISAGREEMENT = 1.0


class Outcome(IntEnum):
    """Why two records gave a delay, or none."""

    MEASURED = 0
    NO_RECORD = 1
    DISSIMILAR = 2
    AMBIGUOUS = 3


@inner
def _slide(
    fixed: np.ndarray, moving: np.ndarray, used: np.ndarray, length: int, correlation: np.ndarray
) -> None:
    """The normalised correlation of a window of `fixed` with each such window of `moving`.

    Both are (channel, sample), and the window of the middle lag starts at the middle lag's index.
    """
    start = len(correlation) // 2
    for lag in range(len(correlation)):
        product = 0.0
        own = 0.0
        other = 0.0
        for channel in range(len(used)):
            if used[channel]:
                for sample in range(length):
                    a = fixed[channel, start + sample]
                    b = moving[channel, lag + sample]
                    product += a * b
                    own += a * a
                    other += b * b
        correlation[lag] = product / np.sqrt(own * other) if own * other > 0 else 0.0


@inner
def _interpolate(values: np.ndarray, place: float) -> float:
    """By a sinc under a Blackman window."""
    total = 0.0
    for sample in range(int(place) - LOBES + 1, int(place) + LOBES + 1):
        angle = np.pi * (place - sample)
        window = 0.42 + 0.5 * np.cos(angle / LOBES) + 0.08 * np.cos(2 * angle / LOBES)
        total += values[sample] * (np.sin(angle) / angle * window if angle else 1.0)
    return total


@inner
def _find_peak(correlation: np.ndarray) -> tuple[float, float, float, bool]:
    """The peak's lag from the middle, its height, its squared frequency in rad a sample, and
    whether it stands alone."""
    first = LOBES + 1
    last = len(correlation) - LOBES - 2
    best = first
    for lag in range(first, last + 1):
        if correlation[lag] > correlation[best]:
            best = lag
    place = float(best)
    height = correlation[best]
    curvature = 0.0
    for step in (0.5, 0.2):
        left = _interpolate(correlation, place - step)
        right = _interpolate(correlation, place + step)
        curvature = (2 * height - left - right) / step**2
        if curvature > 0:
            place += max(-step, min(step, (right - left) / (2 * step * curvature)))
            height = _interpolate(correlation, place)
    is_alone = first < best < last and curvature > 0
    rival = correlation[best] - _LEAST_LEAD * (1 - height)
    for lag in range(first, last + 1):
        size = abs(correlation[lag])
        is_peak = size >= abs(correlation[lag - 1]) and size >= abs(correlation[lag + 1])
        if is_peak and abs(lag - best) > 1 and size > rival:
            is_alone = False
    return place - len(correlation) // 2, height, curvature / height, is_alone


@compiled
def measure_delays(
    windows: np.ndarray, pairs: np.ndarray, lengths: np.ndarray, lags: int, least: float
) -> np.ndarray:
    """For each pair of (record, channel, sample) windows: the samples by which the second is late,
    the coefficient, the variance for one independent sample a channel, and the `Outcome`.

    A window has `lags` samples before and after the `lengths` that are compared. A channel that
    starts with NaN is absent. Each record is slid along the other, and the two must agree.
    """
    found = np.full((len(pairs), 4), np.nan)
    correlation = np.empty(2 * lags + 1)
    for row in range(len(pairs)):
        one = windows[pairs[row, 0]]
        other = windows[pairs[row, 1]]
        used = ~np.isnan(one[:, 0] + other[:, 0])
        if not used.any():
            found[row, 3] = Outcome.NO_RECORD.value
            continue
        _slide(one, other, used, lengths[row], correlation)
        ahead, height, frequency, is_alone = _find_peak(correlation)
        _slide(other, one, used, lengths[row], correlation)
        behind, other_height, other_frequency, is_also_alone = _find_peak(correlation)
        coefficient = min((height + other_height) / 2, 1.0)
        if not coefficient >= least:
            found[row, 3] = Outcome.DISSIMILAR.value
        elif not (is_alone and is_also_alone) or abs(ahead + behind) > _MOST_DISAGREEMENT:
            found[row, 3] = Outcome.AMBIGUOUS.value
        else:
            found[row, 0] = (ahead - behind) / 2
            found[row, 1] = coefficient
            found[row, 2] = 2 * (coefficient**-2 - 1) / (frequency + other_frequency) / used.sum()
            found[row, 3] = Outcome.MEASURED.value
    return found
