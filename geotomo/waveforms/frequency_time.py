"""Frequency-time analysis of one waveform."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft

from geotomo.schema.registry import MeasurementStatus
from geotomo.waveforms.path_geometry import FASTEST_VELOCITY, slowest_velocity
from geotomo.waveforms.ridge_tracking import build_gaussian_filters, measure_peaks, track_ridge
from geotomo.waveforms.signal_processing import band_pass, find_runs, phase_factor, ramp

# Below this signal-to-noise ratio a peak guides nothing, and its phase may have slipped.
MIN_GUIDE_SNR = 3.0

_MIN_ALPHA = 10.0
_LONGEST_PERIOD = 200.0
_SMOOTHING = 0.12
# The compressed pulse is kept whole for the first of these many periods, and gone by the second.
_PULSE_WINDOW = (1.0, 3.0)


@dataclass(frozen=True)
class FtanOptions:
    """The options that every waveform of one call shares."""

    periods: np.ndarray
    velocities: tuple[float, float] | None = None
    alpha: float | None = None
    filters: int = 64
    phase_matched: bool = True
    of_correlations: bool = False

    def band(self, distance: float, low: float | None = None) -> tuple[float, float]:
        """The filters' periods along a path whose waves are no slower than `low`.

        They run up to about one wavelength, and depend on the periods asked for only if those
        lie far outside. So a pick does not change with the others that are asked for.
        """
        low = low or (self.velocities[0] if self.velocities else float(slowest_velocity(distance)))
        longest = min(distance / low / 2.5, max(_LONGEST_PERIOD, 1.5 * self.periods[-1]))
        return min(self.periods[0] / 1.5, longest / 40), longest

    def band_of_all(self, distances: np.ndarray) -> tuple[float, float]:
        """The periods that any of these paths needs."""
        lengths = np.maximum(distances, 1e-3)
        return self.band(lengths.min())[0], max(self.band(lengths.max())[1], self.periods[-1])


class Ridge(NamedTuple):
    """A mode's peaks in order of rising instantaneous angular frequency.

    `lag` is its phase lag, known up to whole turns; `time` and `width` are in seconds.
    """

    time: np.ndarray
    frequency: np.ndarray
    lag: np.ndarray
    height: np.ndarray
    width: np.ndarray
    snr: np.ndarray

    def only(self, which: np.ndarray | slice) -> "Ridge":
        return Ridge(*(values[which] for values in self))


class UnusableWaveform(Exception):
    """A waveform in which nothing can be measured."""

    def __init__(self, status: MeasurementStatus) -> None:
        self.status = status


class FrequencyTimeAnalysis:
    """Gaussian filters on a waveform whose first sample is at the source's time; NaN in gaps."""

    def __init__(self, samples: np.ndarray, delta: float, distance: float, settings: FtanOptions):
        self.settings, self.delta, self.distance = settings, delta, distance
        low, high = settings.velocities or (float(slowest_velocity(distance)), FASTEST_VELOCITY)
        if distance / low < 6 * delta:
            raise UnusableWaveform(MeasurementStatus.TOO_FEW_WAVELENGTHS)
        first, stop = _choose_gapless_run(samples, distance / high / delta, distance / low / delta)
        start, end = first * delta, (stop - 1) * delta
        if stop - first < 16:
            raise UnusableWaveform(MeasurementStatus.RECORD_TOO_SHORT)
        level = samples[first:stop] - samples[first:stop].mean(dtype=float)
        self._scale = np.abs(level).max()
        level = (level / self._scale).astype(np.float32)
        # A record that ends early must still hold the faster waves, and some noise after them.
        needed = distance / min(2 * low, (low + high) / 2)
        if 0.75 * end < needed or start > needed:
            raise UnusableWaveform(MeasurementStatus.RECORD_TOO_SHORT)
        if not settings.velocities:
            low /= _estimate_late_arrival(level, first, distance / low / delta)
        self.window = max(distance / high, start), min(distance / low, 0.75 * end)
        self.span = start, end

        shortest, longest = settings.band(distance, low)
        shortest = max(shortest, 2.2 * delta)
        if longest < 1.2 * shortest:
            too_fine = settings.periods.max() < 2.2 * delta
            raise UnusableWaveform(
                MeasurementStatus.OUTSIDE_BAND
                if too_fine
                else MeasurementStatus.TOO_FEW_WAVELENGTHS
            )
        self.centres = (
            2 * np.pi / longest * (longest / shortest) ** np.linspace(0, 1, settings.filters)
        )
        self.alpha = settings.alpha or float(max(20 * np.sqrt(distance / 1000), _MIN_ALPHA))
        self.widths = np.sqrt(2 * self.alpha) / self.centres

        self._transform(level, first, longest)
        quiet = int(self.window[1] / delta) + 1 - first
        self._measure_noise(level[quiet : quiet + 2 * self.size])

    def _transform(self, level: np.ndarray, first: int, longest: float) -> None:
        last = min(self.window[1] + longest, self.span[1])
        time = self.delta * np.arange(first, int(last / self.delta))
        rise = max(self.window[0], self.span[0] + 2 * self.delta)
        taper = ramp(time, self.span[0], rise) * ramp(time, last, self.window[1])
        self.size = fft.next_fast_len(int((last + 3 * self.widths[0]) / self.delta), real=True)
        padded = np.zeros(self.size, dtype=np.float32)
        padded[first : first + len(time)] = level[: len(time)] * taper
        self.spacing = 2 * np.pi / (self.size * self.delta)
        highest = self.centres[-1] * (1 + 3 / np.sqrt(self.alpha))
        self.spectrum = fft.rfft(padded)[: int(highest / self.spacing) + 1]
        self.frequency = self.spacing * np.arange(len(self.spectrum))
        self.bank = build_gaussian_filters(
            self.centres, self.alpha, self.spacing, len(self.spectrum)
        )

    def _measure_noise(self, trailing: np.ndarray) -> None:
        """Each filter's RMS of the trailing noise, on the scale of its envelope."""
        ticks = np.arange(len(trailing), dtype=np.float32)
        taper = ramp(np.minimum(ticks, ticks[::-1]) + 1, 0, len(trailing) / 5)
        tapered = (trailing - trailing.mean()) * taper
        power = np.abs(fft.rfft(tapered, 2 * self.size)) ** 2 / (taper @ taper)
        density = np.convolve(power, [0.25, 0.5, 0.25], "same")[::2][: len(self.spectrum)]
        noise = np.sqrt(self.bank**2 @ density.astype(np.float32) * self.size / 2)
        # Single precision has noise of its own.
        noise = np.maximum(noise, 1e-6 * self.size).astype(float)
        self.noise_length = len(trailing) * self.delta
        # A short window can be quiet by chance, which would pass noise off as a wave. So dips
        # are filled from neighbouring filters, and the level is raised by its own uncertainty.
        place = np.log(self.centres)
        near = np.abs(place - place[:, None]) < 0.3
        noise = np.maximum(noise, np.exp(near @ np.log(noise) / near.sum(axis=1)))
        noise *= 1 + 4 * self.widths / self.noise_length
        self.noise = noise * (
            self._estimate_fading(trailing) if self.settings.of_correlations else 1
        )

    def _estimate_fading(self, trailing: np.ndarray) -> float:
        """How much more noise the waves lie in than follows them.

        A correlation of windows little longer than its lags fades linearly to nothing at its end.
        """
        ends = self.window[1] + self.noise_length >= self.span[1] - 2 * self.delta
        if (
            not ends
            or trailing[-len(trailing) // 6 :].std()
            > 0.3 * trailing[: len(trailing) // 2 + 1].std()
        ):
            return 1.0
        return (self.span[1] - self.window[0]) / (self.noise_length / 2)

    def envelopes(self, spectrum: np.ndarray, oversampling: int = 1) -> tuple[np.ndarray, float]:
        """Each filter's envelope of a spectrum, and its sample interval."""
        count = fft.next_fast_len(oversampling * len(spectrum))
        signals = fft.ifft(self.bank * spectrum, count, norm="forward", overwrite_x=True)
        return np.abs(signals), self.size * self.delta / count

    def _track(
        self, image: tuple[np.ndarray, float], window: tuple[float, float], noise: np.ndarray
    ) -> np.ndarray:
        periods, asked = 2 * np.pi / self.centres, self.settings.periods
        worth = np.where((periods > asked.min() / 1.25) & (periods < asked.max() * 1.25), 1, 0.2)
        reach = max(1, 2 * np.log(self.centres[1] / self.centres[0]) * np.sqrt(2 * self.alpha))
        return track_ridge(*image, window, self.widths, noise, worth, float(reach))

    def _measure(self, spectrum: np.ndarray, times: np.ndarray) -> Ridge:
        peaks = measure_peaks(self.bank, spectrum, self.spacing, times)
        ridge = Ridge(*np.vstack([peaks, peaks[3] / self.noise]))
        ridge = ridge.only(np.isfinite(ridge.time) & (ridge.frequency > 0))
        # Near a hole in the spectrum, the instantaneous frequency can turn back.
        highest = np.maximum.accumulate(ridge.frequency)
        return ridge.only(np.diff(highest, prepend=0) > 1e-4 * highest)

    @cached_property
    def basic(self) -> Ridge:
        """The ridge of the waveform as recorded."""
        return self._measure(self.spectrum, self._times)

    @cached_property
    def _image(self) -> tuple[np.ndarray, float]:
        return self.envelopes(self.spectrum)

    @cached_property
    def _times(self) -> np.ndarray:
        return self._track(self._image, self.window, self.noise)

    @property
    def on_ridge(self) -> np.ndarray:
        """Which filters the basic ridge passes through."""
        return np.isfinite(self._times)

    @property
    def highest_snr(self) -> np.ndarray:
        """Each filter's signal-to-noise ratio at its highest, on the ridge or not."""
        envelopes, step = self._image
        first, last = (int(time / step) for time in self.window)
        return envelopes[:, first : last + 1].max(axis=1) / self.noise

    @cached_property
    def _match(self) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
        """The basic ridge, smoothed, at every frequency: group time, phase lag and amplitude."""
        guide = self.basic.only(self.basic.snr >= MIN_GUIDE_SNR)
        if len(guide.time) < 3:
            return None
        place = np.log(guide.frequency)
        knots = np.linspace(place[0], place[-1], 48)
        weights = np.gradient(place) * np.minimum(guide.snr, 20) ** 2
        smooth = _smooth_local_linear(
            place, np.array([guide.time, np.log(guide.height) - place]), weights, knots
        )
        here = np.log(np.maximum(self.frequency, self.spacing))
        time, amplitude = (np.interp(here, knots, row) for row in smooth)
        lag = (np.cumsum(time) - time / 2) * self.spacing
        return time, lag, np.exp(np.maximum(amplitude - amplitude.max(), -5)).astype(np.float32)

    @cached_property
    def _pulse(self) -> np.ndarray:
        """The spectrum of the mode alone, compressed to a flat pulse at time 0."""
        assert self._match is not None
        _, lag, amplitude = self._match
        count = fft.next_fast_len(len(self.spectrum) + 16)
        pulse = fft.ifft(self.spectrum * phase_factor(lag / (2 * np.pi)) / amplitude, count)
        # Each half octave gets a window of its own length, so short periods are cut out closely.
        octaves = np.log2(self.centres[[0, -1]])
        knots = np.linspace(octaves[0], octaves[1], int(2 * np.ptp(octaves)) + 2)
        time = np.abs(fft.fftfreq(count, self.spacing / (2 * np.pi)))
        cycles = (time * 2 ** knots[:, None] / (2 * np.pi)).astype(np.float32)
        spectra = fft.fft(pulse * ramp(cycles, *_PULSE_WINDOW[::-1]))[:, : len(self.spectrum)]
        here = np.clip(np.log2(np.maximum(self.frequency, self.spacing)), *octaves)
        shares = np.maximum(1 - np.abs(here - knots[:, None]) / (knots[1] - knots[0]), 0)
        return (shares.astype(np.float32) * spectra).sum(axis=0)

    @cached_property
    def matched(self) -> Ridge:
        """The ridge of the cleaned waveform.

        It is measured while still compressed, where the filters' width biases it least.
        """
        if self._match is None:
            return self.basic
        time, lag, _ = self._match
        middle = self.size * self.delta / 2
        centred = self._pulse * phase_factor(-self.frequency * middle / (2 * np.pi))
        times = self._track(self.envelopes(centred), (0.0, 2 * middle), 0 * self.noise)
        ridge = self._measure(centred, times)
        known = self.basic.frequency
        ridge = ridge.only((ridge.frequency >= known[0]) & (ridge.frequency <= known[-1]))
        at = ridge.frequency
        return ridge._replace(
            time=ridge.time - middle + np.interp(at, self.frequency, time),
            lag=ridge.lag - at * middle + np.interp(at, self.frequency, lag),
            # Cleaning hides the noise, but does not remove what lay under the wave.
            snr=np.interp(at, known, self.basic.snr),
        )

    @cached_property
    def cleaned_spectrum(self) -> np.ndarray:
        """The mode alone, as far as its ridge reaches, with its dispersion restored."""
        if self._match is None:
            return np.zeros_like(self.spectrum)
        _, lag, amplitude = self._match
        passed = band_pass(self.frequency / (2 * np.pi), *2 * np.pi / self.basic.frequency[[-1, 0]])
        return self._pulse * amplitude * passed * phase_factor(-lag / (2 * np.pi))

    def waveform(self, spectrum: np.ndarray, count: int) -> np.ndarray:
        """The samples of a spectrum between the filters' periods, in the input's units."""
        passed = band_pass(self.frequency / (2 * np.pi), *2 * np.pi / self.centres[[-1, 0]])
        samples = fft.irfft(spectrum * passed, self.size)[:count] * self._scale
        return np.pad(samples, (0, count - len(samples)))


def _estimate_late_arrival(level: np.ndarray, first: int, latest: float) -> float:
    """How many times later than sample `latest` strong waves still arrive, as in sediments."""
    block = max(int(latest / 4), 1)
    energy = np.concatenate([np.zeros(first, level.dtype), level[: 40 * block] ** 2])
    energy = energy[: len(energy) // block * block].reshape(-1, block).mean(axis=1)
    if len(energy) < 8:
        return 1.0
    strong = energy[:16] > max(0.1 * energy[:16].max(), 20 * np.median(energy[4:]))
    return max(1.0, 1.25 * (np.flatnonzero(strong)[-1] + 1) / 4) if strong[3:].any() else 1.0


def _choose_gapless_run(samples: np.ndarray, earliest: float, latest: float) -> tuple[int, int]:
    """The stretch without gaps or padding that covers most of the samples between two."""
    pieces = find_runs(np.isfinite(samples))
    if not len(pieces):
        raise UnusableWaveform(MeasurementStatus.NO_RECORD)
    first, stop = pieces[np.diff(np.clip(pieces, earliest, latest)).argmax()]
    changes = np.flatnonzero(samples[first:stop] != samples[stop - 1])
    if not len(changes):
        raise UnusableWaveform(MeasurementStatus.DEAD_CHANNEL)
    return int(first), int(first + changes[-1] + 2)


def _smooth_local_linear(
    x: np.ndarray, rows: np.ndarray, weights: np.ndarray, at: np.ndarray
) -> np.ndarray:
    """Rows of values smoothed by a weighted straight line about each of the points `at`."""
    offset = x - at[:, None]
    exponent = (offset / _SMOOTHING) ** 2 / 2
    near = weights * np.exp(exponent.min(axis=1, keepdims=True) - exponent)
    near /= near.sum(axis=1, keepdims=True)
    centre = (near * offset).sum(axis=1, keepdims=True)
    spread = (near * (offset - centre) ** 2).sum(axis=1, keepdims=True) + (_SMOOTHING / 10) ** 2
    return rows @ (near * (1 - centre * (offset - centre) / spread)).T
