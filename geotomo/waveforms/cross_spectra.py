"""The compiled loops of noise correlation."""

import numpy as np

from geotomo.compiled import compiled, inner

# Frequencies at a time, so that every channel's windows stay in the cache.
_BLOCK = 1024


@compiled
def running_mean(values: np.ndarray, half: int) -> np.ndarray:
    """The mean of each value and `half` on either side, as far as the series reaches."""
    count = len(values)
    means = np.empty(count, dtype=np.float32)
    total = 0.0
    for at in range(min(half, count)):
        total += values[at]
    # The middle has a loop of its own, which is quicker for needing no tests or divisions.
    whole_from = min(half + 1, count)
    whole_until = max(count - half, whole_from)
    total = _cut_means(values, half, 0, whole_from, total, means)
    entering, middle = values[whole_from + half :], means[whole_from:whole_until]
    share = 1 / (2 * half + 1)
    for at in range(len(middle)):
        total += np.float64(entering[at]) - values[at]
        middle[at] = total * share
    _cut_means(values, half, whole_until, count, total, means)
    return means


@inner
def _cut_means(
    values: np.ndarray, half: int, first: int, stop: int, total: float, means: np.ndarray
) -> float:
    """Carry the sum on where an end of the series cuts the window short."""
    count = len(values)
    for at in range(first, stop):
        if at + half < count:
            total += values[at + half]
        if at > half:
            total -= values[at - half - 1]
        means[at] = total / (min(at + half + 1, count) - max(at - half, 0))
    return total


@compiled
def normalise(series: np.ndarray, half: int) -> None:
    """Divide (channel, sample) motion by its mean size over `half` samples on either side.

    The mean changes slowly, so it is found for blocks of samples. Gaps do not count in it.
    """
    block = half // 32 + 1
    sizes = np.zeros(series.shape[1] // block + 1, dtype=np.float32)
    known = np.zeros_like(sizes)
    _add_sizes(series, block, sizes, known)
    if half:
        sizes = running_mean(sizes, half // block) / running_mean(known, half // block)
    for row in series:
        _divide(row, block, sizes)


@inner
def _add_sizes(series: np.ndarray, block: int, sizes: np.ndarray, known: np.ndarray) -> None:
    for number in range(len(sizes)):
        part = series[:, number * block : (number + 1) * block]
        total = count = np.float32(0)
        for at in range(part.shape[1]):
            size = abs(part[0, at]) if len(series) == 1 else np.hypot(part[0, at], part[1, at])
            if not np.isnan(size):
                total += size
                count += np.float32(1)
        sizes[number], known[number] = total, count


@inner
def _divide(row: np.ndarray, block: int, sizes: np.ndarray) -> None:
    for number in range(len(sizes)):
        scale = np.float32(1) / sizes[number] if sizes[number] > 0 else np.float32(0)
        part = row[number * block : (number + 1) * block]
        for at in range(len(part)):
            part[at] *= scale


@compiled
def whiten(spectra: np.ndarray, half: int, gain: np.ndarray, out: np.ndarray) -> None:
    """Write one window's (channel, frequency) spectra to `out` (channel, real or imaginary, ...).

    They are divided by their joint, smoothed amplitude, unless `half` is negative, and
    multiplied by `gain`.
    """
    count, scale = len(gain), gain.copy()
    if half >= 0:
        power = np.zeros(count, dtype=np.float32)
        for channel in range(len(spectra)):
            row = spectra[channel]
            for at in range(count):
                power[at] += row[at].real * row[at].real + row[at].imag * row[at].imag
        amplitude = running_mean(np.sqrt(power), half)
        for at in range(count):
            scale[at] = gain[at] / amplitude[at] if amplitude[at] > 0 else np.float32(0)
    for channel in range(len(spectra)):
        row, real, imaginary = spectra[channel], out[channel, 0], out[channel, 1]
        for at in range(count):
            real[at], imaginary[at] = row[at].real * scale[at], row[at].imag * scale[at]


@compiled
def add_products(
    spectra: np.ndarray, channels: np.ndarray, weights: np.ndarray, sums: np.ndarray
) -> None:
    """Add conj(A) B over windows to each row of `sums` (row, real or imaginary, frequency).

    `spectra` is (window, channel, real or imaginary, frequency). `channels` (row, end) gives A
    and B: that channel alone if the second of its `weights` (row, end, 2) is NaN, else the
    weighted sum of it and the next.
    """
    mixed = np.empty((2, 2, _BLOCK), dtype=np.float32)
    for first in range(0, spectra.shape[3], _BLOCK):
        stop = min(first + _BLOCK, spectra.shape[3])
        for row in range(len(channels)):
            _add_block(spectra, channels[row], weights[row], first, stop, mixed, sums[row])


@inner
def _add_block(
    spectra: np.ndarray,
    channels: np.ndarray,
    weights: np.ndarray,
    first: int,
    stop: int,
    mixed: np.ndarray,
    sums: np.ndarray,
) -> None:
    real, imaginary = sums[0, first:stop], sums[1, first:stop]
    for window in range(len(spectra)):
        a, b = _parts(spectra[window], channels[0], weights[0], first, stop, mixed[0])
        c, d = _parts(spectra[window], channels[1], weights[1], first, stop, mixed[1])
        for at in range(stop - first):
            real[at] += a[at] * c[at] + b[at] * d[at]
            imaginary[at] += a[at] * d[at] - b[at] * c[at]


@inner
def _parts(
    window: np.ndarray, channel: int, weights: np.ndarray, first: int, stop: int, room: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A channel's real and imaginary parts: views, which only `inner` code may receive."""
    if np.isnan(weights[1]):
        return window[channel, 0, first:stop], window[channel, 1, first:stop]
    for part in range(2):
        north, east = window[channel, part, first:stop], window[channel + 1, part, first:stop]
        for at in range(stop - first):
            room[part, at] = weights[0] * north[at] + weights[1] * east[at]
    return room[0, : stop - first], room[1, : stop - first]
