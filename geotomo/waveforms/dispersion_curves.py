"""A ridge at the periods asked for: times, their errors, and why a period has none."""

from dataclasses import dataclass

import numpy as np

from geotomo.schema.registry import MeasurementStatus as Status
from geotomo.waveforms.frequency_time import (
    MIN_GUIDE_SNR,
    FrequencyTimeAnalysis,
    FtanOptions,
    Ridge,
)
from geotomo.waveforms.signal_processing import find_runs
from geotomo.waveforms.signal_window import UnusableWaveform

# A ridge is not bridged where neighbours differ more in log frequency, or by radians in phase.
_MAX_FREQUENCY_GAP = 0.35
_MAX_PHASE_SLIP = 1.0
# Scattered waves and uneven sources disturb a wave however little noise follows it.
_NOISE_FLOOR = 0.05
# The noise is known only from a window of so many pulse widths.
_MIN_NOISE_PULSES = 3
# A record that starts before waves of this speed, km/s, cannot have lost its beginning.
_FASTER_THAN_ANY_WAVE = 10
# A measured frequency within this distance in log frequency shows that a period has energy.
_SAME_FREQUENCY = 0.1


@dataclass
class MeasuredDispersion:
    """One path's measurements along period. `lag` is in radians, less a whole number of turns."""

    status: np.ndarray
    snr: np.ndarray
    time: np.ndarray
    time_error: np.ndarray
    lag: np.ndarray
    lag_error: np.ndarray


def measure_dispersion(
    samples: np.ndarray, delta: float, distance: float, settings: FtanOptions, periods: np.ndarray
) -> MeasuredDispersion:
    """A waveform's curve at `periods`, before any cut on its quality."""
    try:
        analysis = FrequencyTimeAnalysis(samples, delta, distance, settings)
    except UnusableWaveform as unusable:
        return _make_blank(len(periods), unusable.status)
    return sample_ridge(
        analysis, analysis.matched if settings.phase_matched else analysis.basic, periods
    )


def _make_blank(count: int, status: Status) -> MeasuredDispersion:
    return MeasuredDispersion(np.full(count, status, dtype=np.int8), *np.full((5, count), np.nan))


def sample_ridge(
    analysis: FrequencyTimeAnalysis, ridge: Ridge, periods: np.ndarray
) -> MeasuredDispersion:
    """The curve of one of an analysis's ridges."""
    frequency = 2 * np.pi / periods
    curve = _make_blank(len(periods), Status.OFF_RIDGE)
    found = np.zeros(len(periods), dtype=bool)
    if len(ridge.time) > 1:
        steps = np.append(np.diff(np.log(ridge.frequency)), np.inf)
        found = steps[np.searchsorted(ridge.frequency, frequency) - 1] < _MAX_FREQUENCY_GAP
    if found.any():
        _interpolate_ridge(curve, analysis, ridge, frequency, found)
        curve.status[found] = Status.PICKED
    if not found.all():
        _explain_missing(curve, analysis, frequency, ~found)
    pulse = np.sqrt(2 * analysis.alpha) / frequency
    # A pulse cut by either end of the record is displaced, and little noise is badly known.
    cut = curve.time + pulse * (2 if analysis.closely_cut else 1) > analysis.span.end
    cut |= analysis.noise_length < _MIN_NOISE_PULSES * pulse
    if analysis.span.start > analysis.distance / _FASTER_THAN_ANY_WAVE:
        cut |= curve.time - 2 * pulse < analysis.span.start
    curve.status[cut & (curve.status != Status.TOO_FEW_WAVELENGTHS)] = Status.RECORD_TOO_SHORT
    return curve


def _interpolate_ridge(
    curve: MeasuredDispersion,
    analysis: FrequencyTimeAnalysis,
    ridge: Ridge,
    frequency: np.ndarray,
    found: np.ndarray,
) -> None:
    at = frequency[found]
    curve.time[found] = np.interp(at, ridge.frequency, ridge.time)
    curve.snr[found] = np.interp(at, ridge.frequency, ridge.snr)
    # Noise moves a peak by its slope there over the envelope's curvature.
    pulse = np.sqrt(2 * analysis.alpha) / at
    width = np.maximum(np.interp(at, ridge.frequency, ridge.width), pulse)
    noise = np.hypot(1 / curve.snr[found], _NOISE_FLOOR)
    scatter = noise * width**2 / (np.sqrt(2) * pulse)
    # What the second pass changed stands for the bias of the filters and of other arrivals.
    change = curve.time[found] - np.interp(at, analysis.basic.frequency, analysis.basic.time)
    curve.time_error[found] = np.hypot(scatter, change / 2)
    curve.lag_error[found] = np.hypot(noise, change / pulse / 4)
    curve.lag[found] = _unwrap_phase(ridge, at)


def _unwrap_phase(ridge: Ridge, frequency: np.ndarray) -> np.ndarray:
    """The phase lag, unwrapped over the longest stretch where group time accounts for it."""
    steps = np.diff(ridge.frequency) * (ridge.time[1:] + ridge.time[:-1]) / 2
    slip = (np.diff(ridge.lag) - steps + np.pi) % (2 * np.pi) - np.pi
    sound = (np.abs(slip) < _MAX_PHASE_SLIP) & (
        np.minimum(ridge.snr[1:], ridge.snr[:-1]) >= MIN_GUIDE_SNR
    )
    stretches = find_runs(sound)
    if not len(stretches):
        return np.full(len(frequency), np.nan)
    first, last = stretches[np.diff(np.log(ridge.frequency[stretches])).argmax()]
    lag = ridge.lag[0] + np.append(0, np.cumsum(steps + slip))
    known = ridge.frequency[first : last + 1]
    before = np.clip(np.searchsorted(ridge.frequency, frequency) - 1, 0, len(steps) - 1)
    # Group time is the lag's slope, so the lag bows between its samples.
    bow = (frequency - ridge.frequency[before]) * (frequency - ridge.frequency[before + 1]) / 2
    bow *= (np.diff(ridge.time) / np.diff(ridge.frequency))[before]
    return np.interp(frequency, known, lag[first : last + 1], np.nan, np.nan) + bow


def _explain_missing(
    curve: MeasuredDispersion,
    analysis: FrequencyTimeAnalysis,
    frequency: np.ndarray,
    missed: np.ndarray,
) -> None:
    """Say why the ridge does not reach these periods."""
    centres = analysis.centres
    snr = np.interp(frequency, centres, analysis.highest_snr)
    curve.snr[missed] = snr[missed]
    # A filter that is on the ridge, yet measures another period, has no energy of its own.
    borrowed = missed & (np.interp(frequency, centres, analysis.on_ridge) > 0.5)
    if borrowed.any():
        borrowed[borrowed] = ~_has_energy(analysis, frequency[borrowed])
    curve.status[missed & (borrowed | (frequency > centres[-1]))] = Status.OUTSIDE_BAND
    curve.status[missed & (frequency < centres[0])] = Status.TOO_FEW_WAVELENGTHS
    curve.snr[(frequency > centres[-1]) | (frequency < centres[0])] = np.nan


def _has_energy(analysis: FrequencyTimeAnalysis, frequency: np.ndarray) -> np.ndarray:
    """Whether the first pass, or a wave beside the ridge, was measured at these frequencies."""
    place = np.log(frequency)[:, None]
    near = np.abs(np.log(analysis.centres) - place) < _MAX_FREQUENCY_GAP
    others = analysis.find_other_arrivals(np.flatnonzero(near.any(axis=0)))
    beside = (np.abs(np.log(others) - place) < _SAME_FREQUENCY).any(axis=1)
    first_pass = analysis.basic.frequency
    if not len(first_pass):
        return beside
    return beside | ((frequency >= first_pass[0]) & (frequency <= first_pass[-1]))
