"""Tapers, and moving a series to other sample times through its spectrum."""

from collections.abc import Callable
from fractions import Fraction

import numpy as np
from scipy import fft

from geotomo.compiled import compiled

Gain = Callable[[np.ndarray], np.ndarray]

# Times closer than this share of a sample are the same.
SAME_SAMPLE = 1e-3
# A band-pass ends at this multiple of its highest frequency.
_SKIRT = 1.2
# It has stopped ringing after so many of its longest periods.
_RINGING = 16


def ramp(x: np.ndarray, zero: float | np.ndarray, one: float | np.ndarray) -> np.ndarray:
    """A raised cosine from 0 at `zero` to 1 at `one`, which may lie either way round."""
    return np.sin(np.pi / 2 * np.minimum(np.maximum((x - zero) / (one - zero), 0), 1)) ** 2


def band_pass(frequency: np.ndarray, shortest: float, longest: float) -> np.ndarray:
    """A gain of 1 between two periods, which falls smoothly to 0 beyond them."""
    low, high = 1 / longest, 1 / shortest
    frequency = frequency.astype(np.float32)
    return ramp(frequency, low / 2, low) * ramp(frequency, _SKIRT * high, high)


def phase_factor(cycles: np.ndarray) -> np.ndarray:
    """exp(2πi cycles). Single precision is ample once whole turns are taken out."""
    angle = (2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)
    return np.cos(angle) + np.complex64(1j) * np.sin(angle)


def find_runs(mask: np.ndarray) -> np.ndarray:
    """The start and the stop of each run of true values, one row a run."""
    padded = np.concatenate([[False], mask, [False]])
    return np.flatnonzero(padded[1:] != padded[:-1]).reshape(-1, 2)


@compiled
def detrend(samples: np.ndarray) -> np.ndarray:
    """The samples less their least-squares line, in single precision."""
    count, middle = len(samples), (len(samples) - 1) / 2
    total = moment = 0.0
    for at in range(count):
        total += samples[at]
        moment += (at - middle) * samples[at]
    mean, slope = total / count, 12 * moment / max(count * (count**2 - 1.0), 1.0)
    result = np.empty(count, dtype=np.float32)
    for at in range(count):
        result[at] = samples[at] - mean - slope * (at - middle)
    return result


def find_covered(length: float, offset: float, delta: float, count: int) -> slice:
    """Which of the `count` times `offset + k delta` lie between 0 and `length`."""
    first = int(np.clip(np.ceil(-offset / delta - SAME_SAMPLE), 0, count))
    stop = int(np.clip(np.floor((length - offset) / delta + SAME_SAMPLE) + 1, first, count))
    return slice(first, stop)


def resample(
    samples: np.ndarray,
    delta: float,
    offset: float,
    new_delta: float,
    count: int,
    band: tuple[float, float] | None = None,
    gain: Gain | None = None,
) -> np.ndarray:
    """A series that ends near zero, at the times `offset + k new_delta` after its first sample.

    Those times must lie within it. On the way it is cut to a `band` of periods, and multiplied by
    `gain`, which is given frequencies in Hz.
    """
    ratio = Fraction(new_delta / delta).limit_denominator(1000)
    commensurate = abs(ratio * delta / new_delta - 1) * count < SAME_SAMPLE
    unit = ratio.numerator if commensurate else 1
    samples = samples.astype(np.float32, copy=False)
    margin = unit * int(_RINGING * band[1] / delta / unit + 64) if band else len(samples)
    in_blocks = commensurate and len(samples) > 32 * margin
    wanted = 8 * margin if in_blocks else int(1.02 * len(samples) + 64)
    size = unit * fft.next_fast_len(wanted // unit + 1, real=True)
    if in_blocks:
        skipped = int(offset / delta)
        samples, offset = _split_blocks(samples, skipped, size, margin), offset - skipped * delta

    new_size = int(size / ratio) if commensurate else int(size * delta / new_delta)
    kept = int(min(new_size / 2, _SKIRT / band[0] * size * delta if band else np.inf)) + 1
    spectrum = fft.rfft(samples, size)[..., :kept]
    frequency = np.arange(spectrum.shape[-1]) / (size * delta)
    factor = phase_factor(frequency * offset)
    if band is not None:
        factor *= band_pass(frequency, *band)
    if gain is not None:
        factor *= gain(frequency)
    if new_size < size:
        factor *= ramp(frequency, 0.5 / new_delta, 0.4 / new_delta)
    if not commensurate:
        return _evaluate_spectrum(spectrum * factor, size, count * new_delta / delta, count)
    result = fft.irfft(spectrum * (factor * np.float32(new_size / size)), new_size)
    if in_blocks:
        result = result[:, int(margin / ratio) : -int(margin / ratio)].ravel()
    return result[:count]


def _split_blocks(samples: np.ndarray, first: int, size: int, margin: int) -> np.ndarray:
    """Rows that cover the samples from `first` on, each with a margin at both ends.

    Many short transforms are several times faster than one long one.
    """
    step = size - 2 * margin
    padded = np.pad(samples, (margin, size))[first:]
    return np.lib.stride_tricks.sliding_window_view(padded, size)[::step]


def _evaluate_spectrum(spectrum: np.ndarray, size: int, span: float, count: int) -> np.ndarray:
    """A series at `count` even steps over a `span` of its samples, for any ratio of the two."""
    from scipy.signal import zoom_fft

    spectrum[0] /= 2
    return (2 / size * zoom_fft(spectrum.conj(), [0, span], count, fs=size).real).astype(np.float32)


def place(
    samples: np.ndarray, delta: float, start: float, target: np.ndarray, new_delta: float
) -> None:
    """Write a series that starts `start` seconds after `target` into it, resampling if need be."""
    length = (len(samples) - 1) * delta
    where = find_covered(length, -start, new_delta, len(target))
    count, offset = where.stop - where.start, where.start * new_delta - start
    if not count:
        return
    first = round(offset / delta)
    drift = count * abs(new_delta / delta - 1)
    if abs(offset / delta - first) + drift <= SAME_SAMPLE:
        target[where] = samples[first : first + count]
        return
    # Without the line between its ends, a series does not ring there.
    line = np.linspace(samples[0], samples[-1], len(samples), dtype=float)
    times = offset + new_delta * np.arange(count)
    restored = np.interp(times, [0, length], [line[0], line[-1]])
    target[where] = resample(samples - line, delta, offset, new_delta, count) + restored
