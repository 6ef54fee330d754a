"""Which part of a waveform holds the surface waves, and which part only noise."""

from typing import NamedTuple

import numpy as np

from geotomo.schema.registry import MeasurementStatus
from geotomo.waveforms.signal_processing import find_runs

_MIN_SAMPLES = 16
# The last quarter of a record is kept for measuring the noise.
_SIGNAL_SHARE = 0.75
# An earthquake's record is cut closely if that quarter reaches this share of its peak. It must
# still last until a crustal Rayleigh wave has arrived, km/s. Its ends are tapered over a share.
_LATE_AMPLITUDE = 0.5
_CRUSTAL_VELOCITY = 3.0
_END_TAPER = 0.05
# Late waves are sought in blocks of a quarter of the usual window, up to four windows out, and
# the noise up to ten. They must hold a share of the peak energy, and stand well above the noise.
_BLOCKS_PER_WINDOW = 4
_SEARCHED_BLOCKS = 16
_NOISE_BLOCKS = 40
_LATE_ENERGY = 0.1
_LATE_ENERGY_OVER_NOISE = 20
_LATE_MARGIN = 1.25


class Interval(NamedTuple):
    """Seconds after the source's time."""

    start: float
    end: float


class SignalWindow(NamedTuple):
    """Where to look for waves. `lateness` is the factor by which slow waves lengthened it."""

    window: Interval
    lateness: float
    closely_cut: bool


class UnusableWaveform(Exception):
    """A waveform in which nothing can be measured."""

    def __init__(self, status: MeasurementStatus) -> None:
        self.status = status


def choose_gapless_run(samples: np.ndarray, earliest: float, latest: float) -> tuple[int, int]:
    """The stretch without gaps or padding that covers most of the samples between two."""
    pieces = find_runs(np.isfinite(samples))
    if not len(pieces):
        raise UnusableWaveform(MeasurementStatus.NO_RECORD)
    first, stop = pieces[np.diff(np.clip(pieces, earliest, latest)).argmax()]
    changes = np.flatnonzero(samples[first:stop] != samples[stop - 1])
    if not len(changes):
        raise UnusableWaveform(MeasurementStatus.DEAD_CHANNEL)
    if changes[-1] + 2 < _MIN_SAMPLES:
        raise UnusableWaveform(MeasurementStatus.RECORD_TOO_SHORT)
    return int(first), int(first + changes[-1] + 2)


def choose_window(
    level: np.ndarray,
    span: Interval,
    arrivals: Interval,
    *,
    distance: float | None,
    of_earthquake: bool,
) -> SignalWindow:
    """The window in samples of peak 1 that cover `span`, for waves expected within `arrivals`.

    `distance` is None if the user gave the velocities, which are then taken as they are.
    """
    delta = (span.end - span.start) / (len(level) - 1)
    # A record that ends early must still hold the faster waves.
    needed = max(arrivals.end / 2, 2 / (1 / arrivals.start + 1 / arrivals.end))
    noise_from = _SIGNAL_SHARE * span.end
    closely_cut = noise_from < needed
    if span.start > needed or (closely_cut and not of_earthquake):
        raise UnusableWaveform(MeasurementStatus.RECORD_TOO_SHORT)
    if of_earthquake and needed <= noise_from < arrivals.end:
        late = level[int((noise_from - span.start) / delta) :]
        closely_cut = np.abs(late).max() > _LATE_AMPLITUDE
    if not closely_cut:
        first = round(span.start / delta)
        lateness = _estimate_lateness(level, first, arrivals.end / delta) if distance else 1.0
        end = min(arrivals.end * lateness, noise_from)
        return SignalWindow(Interval(max(arrivals.start, span.start), end), lateness, False)

    edge = _END_TAPER * (span.end - span.start)
    window = Interval(max(arrivals.start, span.start + edge), min(arrivals.end, span.end - edge))
    if distance:
        needed = min(needed, distance / _CRUSTAL_VELOCITY)
    if span.end < needed or window.end - window.start < _MIN_SAMPLES * delta:
        raise UnusableWaveform(MeasurementStatus.RECORD_TOO_SHORT)
    return SignalWindow(window, 1.0, True)


def _estimate_lateness(level: np.ndarray, first: int, latest: float) -> float:
    """How many times later than sample `latest` strong waves still arrive, as in sediments."""
    block = max(int(latest / _BLOCKS_PER_WINDOW), 1)
    energy = np.concatenate([np.zeros(first, level.dtype), level[: _NOISE_BLOCKS * block] ** 2])
    energy = energy[: len(energy) // block * block].reshape(-1, block).mean(axis=1)
    if len(energy) < 2 * _BLOCKS_PER_WINDOW:
        return 1.0
    searched = energy[:_SEARCHED_BLOCKS]
    noise = np.median(energy[_BLOCKS_PER_WINDOW:])
    strong = searched > max(_LATE_ENERGY * searched.max(), _LATE_ENERGY_OVER_NOISE * noise)
    if not strong[_BLOCKS_PER_WINDOW - 1 :].any():
        return 1.0
    return max(1.0, _LATE_MARGIN * (np.flatnonzero(strong)[-1] + 1) / _BLOCKS_PER_WINDOW)
