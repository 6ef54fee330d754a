"""One day of noise: each station normalised and transformed once, then all pairs multiplied."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from geotomo.waveforms.cross_spectra import add_products, normalise, whiten
from geotomo.waveforms.preprocessing import Sampling, Sensor, mask_flat_runs, recover_motion
from geotomo.waveforms.signal_processing import band_pass, ramp

MIN_WINDOW_COVERAGE = 0.9
_WINDOWS_PER_BATCH = 16
_ROWS_PER_BATCH = 64


@dataclass(frozen=True)
class CorrelationOptions:
    """The options of `correlate`, all settled, in seconds."""

    periods: tuple[float, float]
    sampling_rate: float
    max_lag: float
    window: float
    overlap: float
    normalisation: str
    whiten: bool
    response: bool
    components: tuple[str, ...]

    @cached_property
    def lags(self) -> int:
        """Samples on either side of zero."""
        return round(self.max_lag * self.sampling_rate)

    @cached_property
    def width(self) -> int:
        """Samples in a window."""
        return round(self.window * self.sampling_rate)

    @cached_property
    def size(self) -> int:
        """The length of a transform that no kept lag wraps round in."""
        return fft.next_fast_len(self.width + self.lags, real=True)

    def starts(self, count: int) -> np.ndarray:
        """The first sample of each window in a series."""
        return np.arange(0, count - self.width + 1, max(round(self.width * (1 - self.overlap)), 1))


@dataclass(frozen=True)
class CrossProducts:
    """The correlations of one day: which series to multiply, and where each result goes.

    `series` (row, end) numbers the stations' series, and `weights` (row, end, 2) mix north and
    east, NaN for a vertical. `places` are flat indices into `shape`, (component, ray).
    """

    series: np.ndarray
    weights: np.ndarray
    places: np.ndarray
    shape: tuple[int, int]


def preprocess_day(
    options: CorrelationOptions, sampling: Sampling, recorded_by: list[Sensor], *records: np.ndarray
) -> np.ndarray:
    """A station's motion with earthquakes weighted down; NaN in gaps.

    Two horizontals share their weights, so that they can be rotated afterwards.
    """
    series = recover_motion(
        [mask_flat_runs(np.ravel(one)) for one in records], recorded_by, sampling
    )
    if options.normalisation == "none":
        return series
    by_mean = options.normalisation == "running-mean"
    normalise(series, round(options.periods[1] / 4 / sampling.delta) if by_mean else 0)
    return series


def correlate_day(
    options: CorrelationOptions, products: CrossProducts, *series: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mean correlation over windows (1, component, ray, lag), and the windows in each."""
    values = np.full((np.prod(products.shape), 2 * options.lags + 1), np.nan, dtype=np.float32)
    counts = np.zeros(len(values), dtype=np.int32)
    if len(products.places):
        sums, shared = _sum_cross_spectra(options, products, series)
        counts[products.places] = shared
        found = np.flatnonzero(shared)
        for first in range(0, len(found), _ROWS_PER_BATCH):
            rows = found[first : first + _ROWS_PER_BATCH]
            lagged = fft.irfft(sums[rows, 0] + np.complex64(1j) * sums[rows, 1], options.size)
            kept = np.hstack([lagged[:, -options.lags :], lagged[:, : options.lags + 1]])
            values[products.places[rows]] = kept / shared[rows, None]
    return values.reshape(1, *products.shape, -1), counts.reshape(1, *products.shape)


def _sum_cross_spectra(
    options: CorrelationOptions, products: CrossProducts, series: tuple[np.ndarray, ...]
) -> tuple[np.ndarray, np.ndarray]:
    starts = options.starts(series[0].shape[1])
    frequency = fft.rfftfreq(options.size, 1 / options.sampling_rate)
    gain = np.trim_zeros(band_pass(frequency, *options.periods), "b")
    if not options.whiten:
        gain = np.full_like(gain, options.width**-0.5)
    # The amplitude is smoothed over half the lowest frequency, so that its scatter stays.
    half = max(round(0.25 / options.periods[1] / frequency[1]), 1) if options.whiten else -1
    ticks = np.arange(options.width, dtype=np.float32)
    taper = ramp(np.minimum(ticks, ticks[::-1]), 0, options.width / 20)

    rows = np.cumsum([0, *map(len, series)])
    used = np.zeros((len(series), len(starts)), dtype=bool)
    sums = np.zeros((len(products.places), 2, len(gain)), dtype=np.float32)
    room = np.empty((_WINDOWS_PER_BATCH, rows[-1], 2, len(gain)), dtype=np.float32)
    for first in range(0, len(starts), _WINDOWS_PER_BATCH):
        batch = starts[first : first + _WINDOWS_PER_BATCH]
        for number, station in enumerate(series):
            windows = np.zeros((len(batch), len(station), options.size), dtype=np.float32)
            for window, start in zip(windows[..., : options.width], batch, strict=True):
                np.multiply(station[:, start : start + options.width], taper, out=window)
            gaps = np.isnan(windows)
            filled = np.ones(len(batch), dtype=bool)
            if gaps.any():
                filled = gaps[:, 0].sum(axis=1) <= (1 - MIN_WINDOW_COVERAGE) * options.width
                windows[gaps] = 0
                windows[~filled] = 0
            used[number, first : first + len(batch)] = filled
            for spectra, out in zip(fft.rfft(windows), room, strict=False):
                whiten(spectra, half, gain, out[rows[number] : rows[number + 1]])
        add_products(room[: len(batch)], rows[products.series], products.weights, sums)
    return sums, used[products.series].all(axis=1).sum(axis=1)
