"""Frequency-time analysis of one waveform."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft

from geotomo.schema.registry import MeasurementStatus
from geotomo.waveforms.path_geometry import FASTEST_VELOCITY, slowest_velocity
from geotomo.waveforms.ridge_tracking import (
    FilterProperties,
    build_gaussian_filters,
    measure_peaks,
    track_ridge,
)
from geotomo.waveforms.signal_processing import band_pass, phase_factor, ramp
from geotomo.waveforms.signal_window import (
    Interval,
    UnusableWaveform,
    choose_gapless_run,
    choose_window,
)

# Below this signal-to-noise ratio a peak guides nothing, and its phase may have slipped.
MIN_GUIDE_SNR = 3.0

# Filters sharpen with distance, as dispersion spreads the wave: α = 20 at 1,000 km. Below the
# least α, a filter is too wide to belong to one period.
_ALPHA_AT_1000_KM = 20.0
_MIN_ALPHA = 10.0
# The filters reach this period, or about one wavelength, and span at least this ratio, so that a
# ridge has room to be followed beyond the periods that are asked for.
_LONGEST_PERIOD = 200.0
_SLOWEST_CYCLES = 2.5
_BAND_RATIO = 40
_BAND_MARGIN = 1.5
# A filter needs some room below the Nyquist frequency, and a bank some width to hold a ridge.
_MIN_SAMPLES_PER_PERIOD = 2.2
_MIN_BAND_RATIO = 1.2
_MIN_TRAVEL_SAMPLES = 6
# The noise of a closely cut record is judged by the quietest quarter of each envelope.
_QUIET_SHARE = 0.25
# Rounding in single precision, relative to the record's peak.
_ROUNDING_NOISE = 1e-6
# Noise is averaged over filters within this distance in log frequency, and is raised by this
# many filter widths over the window's length, which is about twice its standard error.
_NOISE_NEIGHBOURHOOD = 0.3
_NOISE_MARGIN = 4
# A correlation fades if its last sixth has less than this share of the early noise.
_FADED = 0.3
# Filters near the periods asked for choose the ridge; the others only break ties.
_WANTED_MARGIN = 1.25
_UNWANTED_WEIGHT = 0.2
# The phase-matched filter: the width of its smoothing in log frequency, its knots, the ratio
# above which a peak weighs no more, and the least log amplitude that is divided out.
_SMOOTHING = 0.12
_SMOOTHING_KNOTS = 48
_FULL_WEIGHT_SNR = 20
_LOG_WATER_LEVEL = -5
# The compressed pulse is kept whole for the first of these many periods, and gone by the second.
_PULSE_WINDOW = (1.0, 3.0)
# Noise alone seldom peaks above this ratio, so a higher peak beside the ridge is another wave.
_OTHER_ARRIVAL_SNR = 5.0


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
        longest = min(
            distance / low / _SLOWEST_CYCLES, max(_LONGEST_PERIOD, _BAND_MARGIN * self.periods[-1])
        )
        return min(self.periods[0] / _BAND_MARGIN, longest / _BAND_RATIO), longest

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


class FrequencyTimeAnalysis:
    """Gaussian filters on a waveform whose first sample is at the source's time; NaN in gaps."""

    def __init__(self, samples: np.ndarray, delta: float, distance: float, settings: FtanOptions):
        self.settings = settings
        self.delta = delta
        self.distance = distance
        low, high = settings.velocities or (float(slowest_velocity(distance)), FASTEST_VELOCITY)
        if distance / low < _MIN_TRAVEL_SAMPLES * delta:
            raise UnusableWaveform(MeasurementStatus.TOO_FEW_WAVELENGTHS)
        first, stop = choose_gapless_run(samples, distance / high / delta, distance / low / delta)
        self.span = Interval(first * delta, (stop - 1) * delta)
        level = samples[first:stop] - samples[first:stop].mean(dtype=float)
        self._scale = np.abs(level).max()
        level = (level / self._scale).astype(np.float32)
        self.window, lateness, self.closely_cut = choose_window(
            level,
            self.span,
            Interval(distance / high, distance / low),
            distance=None if settings.velocities else distance,
            of_earthquake=not settings.of_correlations,
        )
        low /= lateness

        longest = self._design_filters(low)
        self._transform(level, first, longest)
        if self.closely_cut:
            self._measure_noise_between_waves()
        else:
            quiet = int(self.window.end / delta) + 1 - first
            self._measure_trailing_noise(level[quiet : quiet + 2 * self.size])

    def _design_filters(self, low: float) -> float:
        """Set the filters' centres and widths, and return their longest period."""
        settings = self.settings
        finest = _MIN_SAMPLES_PER_PERIOD * self.delta
        shortest, longest = settings.band(self.distance, low)
        shortest = max(shortest, finest)
        if longest < _MIN_BAND_RATIO * shortest:
            if settings.periods.max() < finest:
                raise UnusableWaveform(MeasurementStatus.OUTSIDE_BAND)
            raise UnusableWaveform(MeasurementStatus.TOO_FEW_WAVELENGTHS)
        steps = np.linspace(0, 1, settings.filters)
        self.centres = 2 * np.pi / longest * (longest / shortest) ** steps
        usual = max(_ALPHA_AT_1000_KM * np.sqrt(self.distance / 1000), _MIN_ALPHA)
        self.alpha = settings.alpha or float(usual)
        self.widths = np.sqrt(2 * self.alpha) / self.centres
        return longest

    def _transform(self, level: np.ndarray, first: int, longest: float) -> None:
        last = min(self.window.end + longest, self.span.end)
        time = self.delta * np.arange(first, int(last / self.delta))
        rise = max(self.window.start, self.span.start + 2 * self.delta)
        taper = ramp(time, self.span.start, rise) * ramp(time, last, self.window.end)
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

    def _measure_trailing_noise(self, trailing: np.ndarray) -> None:
        """Each filter's RMS of the trailing noise, on the scale of its envelope."""
        ticks = np.arange(len(trailing), dtype=np.float32)
        taper = ramp(np.minimum(ticks, ticks[::-1]) + 1, 0, len(trailing) / 5)
        tapered = (trailing - trailing.mean()) * taper
        power = np.abs(fft.rfft(tapered, 2 * self.size)) ** 2 / (taper @ taper)
        density = np.convolve(power, [0.25, 0.5, 0.25], "same")[::2][: len(self.spectrum)]
        noise = np.sqrt(self.bank**2 @ density.astype(np.float32) * self.size / 2)
        self._set_noise(noise, len(trailing) * self.delta)
        if self.settings.of_correlations:
            self.noise *= self._estimate_fading(trailing)

    def _measure_noise_between_waves(self) -> None:
        """Each filter's RMS noise where its envelope is lowest. Waves can only raise this.

        Wide filters are used, since their pulses are short and leave more of the record free.
        """
        alpha = min(self.alpha, _MIN_ALPHA)
        bank = build_gaussian_filters(self.centres, alpha, self.spacing, len(self.spectrum))
        count = fft.next_fast_len(len(self.spectrum))
        step = self.size * self.delta / count
        inside = slice(int(self.window.start / step), int(self.window.end / step) + 1)
        envelopes = np.abs(fft.ifft(bank * self.spectrum, count, norm="forward")[:, inside])
        # The envelope of Gaussian noise has Rayleigh's distribution.
        noise = np.quantile(envelopes, _QUIET_SHARE, axis=1) / np.sqrt(-2 * np.log1p(-_QUIET_SHARE))
        self._set_noise(noise * (alpha / self.alpha) ** 0.25, self.window.end - self.window.start)

    def _set_noise(self, noise: np.ndarray, length: float) -> None:
        noise = np.maximum(noise, _ROUNDING_NOISE * self.size).astype(float)
        # A short window can be quiet by chance, which would pass noise off as a wave. So dips
        # are filled from neighbouring filters, and the level is raised by its own uncertainty.
        place = np.log(self.centres)
        near = np.abs(place - place[:, None]) < _NOISE_NEIGHBOURHOOD
        noise = np.maximum(noise, np.exp(near @ np.log(noise) / near.sum(axis=1)))
        self.noise = noise * (1 + _NOISE_MARGIN * self.widths / length)
        self.noise_length = length

    def _estimate_fading(self, trailing: np.ndarray) -> float:
        """How much more noise the waves lie in than follows them.

        A correlation of windows little longer than its lags fades linearly to nothing at its end.
        """
        ends = self.window.end + self.noise_length >= self.span.end - 2 * self.delta
        if (
            not ends
            or trailing[-len(trailing) // 6 :].std()
            > _FADED * trailing[: len(trailing) // 2 + 1].std()
        ):
            return 1.0
        return (self.span.end - self.window.start) / (self.noise_length / 2)

    def envelopes(self, spectrum: np.ndarray, oversampling: int = 1) -> tuple[np.ndarray, float]:
        """Each filter's envelope of a spectrum, and its sample interval."""
        count = fft.next_fast_len(oversampling * len(spectrum))
        signals = fft.ifft(self.bank * spectrum, count, norm="forward", overwrite_x=True)
        return np.abs(signals), self.size * self.delta / count

    def _track(
        self, image: tuple[np.ndarray, float], window: tuple[float, float], noise: np.ndarray
    ) -> np.ndarray:
        periods = 2 * np.pi / self.centres
        asked = self.settings.periods
        wanted = (periods > asked.min() / _WANTED_MARGIN) & (periods < asked.max() * _WANTED_MARGIN)
        weights = np.where(wanted, 1, _UNWANTED_WEIGHT)
        reach = max(1, 2 * np.log(self.centres[1] / self.centres[0]) * np.sqrt(2 * self.alpha))
        bank = FilterProperties(self.widths, noise, weights, float(reach))
        return track_ridge(*image, (float(window[0]), float(window[1])), bank)

    def _measure_peaks(self, spectrum: np.ndarray, times: np.ndarray) -> Ridge:
        time, frequency, lag, height, width = measure_peaks(
            self.bank, spectrum, self.spacing, times
        )
        return Ridge(time, frequency, lag, height, width, height / self.noise)

    def _measure(self, spectrum: np.ndarray, times: np.ndarray) -> Ridge:
        ridge = self._measure_peaks(spectrum, times)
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

    def find_other_arrivals(self, filters: np.ndarray) -> np.ndarray:
        """The instantaneous frequency of these filters' highest clear peak beside the ridge."""
        envelopes, step = self._image
        first, last = (int(time / step) for time in self.window)
        inside = envelopes[filters, first : last + 1]
        times = np.full(len(self.centres), np.nan)
        time = step * (first + np.arange(inside.shape[1]))[1:-1]
        peaks = (inside[:, 1:-1] > inside[:, :-2]) & (inside[:, 1:-1] >= inside[:, 2:])
        peaks &= ~(np.abs(time - self._times[filters, None]) < self.widths[filters, None])
        heights = inside[:, 1:-1] * peaks
        clear = heights.max(axis=1, initial=0) > _OTHER_ARRIVAL_SNR * self.noise[filters]
        if clear.any():
            times[filters[clear]] = time[heights[clear].argmax(axis=1)]
        frequency = self._measure_peaks(self.spectrum, times).frequency
        return frequency[frequency > 0]

    @cached_property
    def _match(self) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
        """The basic ridge, smoothed, at every frequency: group time, phase lag and amplitude."""
        guide = self.basic.only(self.basic.snr >= MIN_GUIDE_SNR)
        if len(guide.time) < 3:
            return None
        place = np.log(guide.frequency)
        knots = np.linspace(place[0], place[-1], _SMOOTHING_KNOTS)
        weights = np.gradient(place) * np.minimum(guide.snr, _FULL_WEIGHT_SNR) ** 2
        smooth = _smooth_local_linear(
            place, np.array([guide.time, np.log(guide.height) - place]), weights, knots
        )
        here = np.log(np.maximum(self.frequency, self.spacing))
        time, amplitude = (np.interp(here, knots, row) for row in smooth)
        lag = (np.cumsum(time) - time / 2) * self.spacing
        return (
            time,
            lag,
            np.exp(np.maximum(amplitude - amplitude.max(), _LOG_WATER_LEVEL)).astype(np.float32),
        )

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
