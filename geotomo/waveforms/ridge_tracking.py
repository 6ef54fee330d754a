"""The compiled loops of FTAN: following a ridge of envelope peaks, and measuring each exactly."""

from typing import NamedTuple

import numpy as np

from geotomo.compiled import compiled, inner

_MAX_PEAKS = 8
# Two peaks of one envelope are over two widths apart, so a step of less than one joins no others.
_LONGEST_STEP = 0.8
# A peak below this share of a later one is an overtone.
_OVERSHADOWED = 0.5
# The cost of a step of one width, against 1 for a clear peak: of two ridges, the smoother wins.
_STEP_PENALTY = 0.2
# A peak counts half at this signal-to-noise ratio.
_HALF_WEIGHT_SNR = 4
# A peak wider than so many undispersed pulses is two waves about to part.
_MAX_BROADENING = 3
# The columns of a table of peaks.
_TIME, _HEIGHT, _WIDTH = range(3)


class FilterProperties(NamedTuple):
    """Each filter's width of an undispersed pulse, its noise, and its weight in a ridge's score.

    `reach` lengthens the step between filters that lie far apart.
    """

    widths: np.ndarray
    noise: np.ndarray
    weights: np.ndarray
    reach: float


@compiled
def build_gaussian_filters(
    centres: np.ndarray, alpha: float, spacing: float, count: int
) -> np.ndarray:
    """Each filter's gain at `count` frequencies. Tails below 10⁻⁷ are zero."""
    bank = np.zeros((len(centres), count), dtype=np.float32)
    reach = np.sqrt(16 / alpha)
    for row, centre in enumerate(centres):
        step = spacing / centre
        first, stop = max(int((1 - reach) / step), 0), min(int((1 + reach) / step) + 1, count)
        # Successive values differ by a ratio, which itself changes by a constant one.
        offset = first * step - 1
        gain, ratio = np.exp(-alpha * offset**2), np.exp(-alpha * step * (2 * offset + step))
        change = np.exp(-2 * alpha * step**2)
        for at in range(first, stop):
            bank[row, at] = gain
            gain, ratio = gain * ratio, ratio * change
    return bank


@compiled
def track_ridge(
    envelopes: np.ndarray,
    step: float,
    window: tuple[float, float],
    filters: FilterProperties,
) -> np.ndarray:
    """The time of one unbroken ridge at each filter, NaN beyond its ends.

    The ridge is the chain of peaks that collects most: at each filter its weight, times the
    peak's share of the highest, discounted near the noise.
    """
    widths, noise, weights, reach = filters
    count = len(envelopes)
    peaks = np.zeros((count, _MAX_PEAKS, 3))
    scores = np.zeros((count, _MAX_PEAKS))
    before = np.full((count, _MAX_PEAKS), -1)
    for row in range(count):
        _find_peaks(envelopes[row], step, window, widths[row], peaks[row])
        strongest, highest, _ = peaks[row, peaks[row, :, _HEIGHT].argmax()]
        for peak, (time, height, width) in enumerate(peaks[row]):
            # The fundamental is the slowest mode, so it is not followed by a much stronger wave.
            if height == 0 or (height < _OVERSHADOWED * highest and time < strongest):
                peaks[row, peak, _HEIGHT] = 0
                continue
            for other in range(_MAX_PEAKS if row else 0):
                if not peaks[row - 1, other, _HEIGHT] > 0:
                    continue
                then = peaks[row - 1, other, _TIME]
                breadth = peaks[row - 1, other, _WIDTH]
                # A peak is wide where dispersion is steep, but also where two are about to part.
                wider = min(max(width, breadth), _MAX_BROADENING * widths[row])
                stride = abs(time - then) / (reach * max(wider, np.sqrt(width * breadth)))
                score = scores[row - 1, other] - _STEP_PENALTY * stride**2 * weights[row]
                if stride < _LONGEST_STEP and score > scores[row, peak]:
                    scores[row, peak] = score
                    before[row, peak] = other
            clear = height**2 / (height**2 + (_HALF_WEIGHT_SNR * noise[row]) ** 2)
            scores[row, peak] += weights[row] * clear * height / highest

    times = np.full(count, np.nan)
    row, peak = divmod(int(scores.argmax()), _MAX_PEAKS)
    while peak >= 0 and scores[row, peak] > 0:
        times[row] = peaks[row, peak, _TIME]
        row, peak = row - 1, before[row, peak]
    return times


@inner
def _find_peaks(
    envelope: np.ndarray, step: float, window: tuple[float, float], width: float, out: np.ndarray
) -> None:
    """The time, height and width of the highest peaks within the window."""
    for at in range(
        max(int(window[0] / step), 1), min(int(window[1] / step) + 2, len(envelope) - 1)
    ):
        left, top, right = envelope[at - 1], envelope[at], envelope[at + 1]
        if not (0 < left < top and 0 < right <= top):
            continue
        rise, fall = np.log(top / left), np.log(top / right)
        time = step * (at + (rise - fall) / (2 * (rise + fall)))
        lowest = 0
        for slot in range(1, len(out)):
            lowest = slot if out[slot, _HEIGHT] < out[lowest, _HEIGHT] else lowest
        if top > out[lowest, _HEIGHT] and window[0] <= time <= window[1]:
            out[lowest, _TIME] = time
            out[lowest, _HEIGHT] = top
            out[lowest, _WIDTH] = min(max(step / np.sqrt(rise + fall), width), time)


@compiled
def measure_peaks(
    bank: np.ndarray, spectrum: np.ndarray, spacing: float, times: np.ndarray
) -> np.ndarray:
    """Rows of group time, instantaneous frequency, phase lag, height and width at each peak.

    `bank` holds each filter, and `spectrum` the signal, at angular frequencies `spacing` apart, and
    `times` are close to the peaks. For a spectrum exp(-i lag), the group time is d lag / d
    frequency.
    """
    found = np.full((5, len(times)), np.nan)
    group_times, frequencies, lags, heights, widths = (
        found[0],
        found[1],
        found[2],
        found[3],
        found[4],
    )
    for row, time in enumerate(times):
        if np.isnan(time):
            continue
        value, slope, curvature = _evaluate_analytic_signal(bank[row], spectrum, spacing, time)
        if curvature.real >= 0:
            continue
        width = (-curvature.real) ** -0.5
        # One Newton step on the log of the signal, which is nearly a parabola.
        shift = min(max(slope.real * width**2, -width / 4), width / 4)
        frequency = (slope + curvature * shift).imag
        phase = np.angle(value) + (slope * shift + curvature * shift**2 / 2).imag
        # Dispersion within the filter turns the peak's phase by half the curvature's angle.
        lags[row] = frequency * (time + shift) - phase + np.angle(-curvature) / 2
        group_times[row] = time + shift
        frequencies[row] = frequency
        heights[row] = abs(value)
        widths[row] = width
    return found


@inner
def _evaluate_analytic_signal(
    gain: np.ndarray, spectrum: np.ndarray, spacing: float, time: float
) -> tuple[complex, ...]:
    """A filtered signal at one time, with the first two derivatives of its logarithm."""
    start = 0
    while gain[start] == 0 and start < len(gain) - 1:
        start += 1
    turn, phasor = np.exp(1j * spacing * time), np.exp(1j * spacing * time * start)
    value = first = second = 0j
    for at in range(start, len(gain)):
        if gain[at] == 0:
            break
        term = gain[at] * spectrum[at] * phasor
        value += term
        first += term * at
        second += term * (at * at)
        phasor *= turn
    slope = 1j * spacing * first / value
    return value, slope, -(spacing**2) * second / value - slope**2
