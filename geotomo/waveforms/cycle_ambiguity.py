"""Resolving the 2π ambiguity of a phase lag."""

from itertools import product
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from geotomo.errors import GeotomoError
from geotomo.schema.kinds import kind_of
from geotomo.schema.selection import select
from geotomo.schema.units import magnitude

# Round figures that span continents and oceans: period, phase velocity, and its relative spread.
_GLOBAL_CURVES = {
    "rayleigh": (
        [20, 30, 50, 100, 200, 300],
        [3.55, 3.8, 3.95, 4.1, 4.55, 5.25],
        [9, 7, 5, 3, 3, 3],
    ),
    "love": ([20, 30, 50, 100, 200, 300], [3.9, 4.1, 4.3, 4.6, 4.9, 5.2], [11, 9, 6, 4, 3, 3]),
}
_MIN_SPREAD = 0.03
# In units of chi-square: the best branch must fit, and be twenty times likelier than the next.
_MAX_MISFIT = 16.0
_MIN_LEAD = 6.0
_MIN_PATHS = 5
_IMPLAUSIBLE_SPREADS = 6
# Path lengths in wavelengths, tried in turn, and the band of periods that decides together.
_MIN_CYCLES = (2.5, 1.5, 0)
_DECIDING_BAND = 1.5
# ln(phase velocity / group velocity) is usually a tenth. It is seldom less, and is much more only
# in sediments: its spread above goes by the group velocity, km/s.
_USUAL_EXCESS = 0.1
_SPREAD_BELOW = 0.07
_SPREAD_ABOVE = ([1.5, 3.0], [0.3, 0.09])
# One velocity for all paths is sought on the shortest paths, up to 40 wavelengths in steps of an
# eighth. Its mean cosine of phase residuals must be high, and clearly above the next peak's.
_ARRAY_PATHS = 300
_ARRAY_STEPS = 320
_MIN_COHERENCE = 0.6
_MIN_COHERENCE_LEAD = 0.2


class _Phases(NamedTuple):
    """One path along period: what was measured, and the expected velocity with its spread."""

    lag: np.ndarray
    time: np.ndarray
    frequency: np.ndarray
    expected: np.ndarray
    spread: np.ndarray


def reference_curve(reference: Any, wave: str, periods: np.ndarray) -> np.ndarray:
    """Phase velocities from a number, 1-D model, curve, picks or maps; NaN where it has none."""
    if reference is None:
        return np.full(len(periods), np.nan)
    if not isinstance(reference, xr.Dataset):
        return np.full(len(periods), magnitude(reference, "km/s", "reference", positive=True))
    if kind_of(reference) == "1-D model":
        from geotomo.forward import dispersion

        return dispersion(reference, periods, wave=wave)["velocity"].values
    if "velocity" not in reference or "period" not in reference.coords:
        raise GeotomoError(f"reference must hold phase velocities, and is {kind_of(reference)}")
    wanted = {"wave": wave, "velocity_type": "phase"}
    curve = select(reference, {key: wanted[key] for key in wanted if key in reference.coords})
    table = curve["velocity"].reset_coords(drop=True).to_series().dropna()
    known = table.groupby("period").median() if "period" in curve.dims else table[:0]
    if len(known) < 2:
        raise GeotomoError("reference needs two periods or more; or give one velocity, in km/s")
    return np.interp(periods, known.index, known.values, np.nan, np.nan)


def resolve_cycles(
    lags: np.ndarray,
    group_times: np.ndarray,
    distances: np.ndarray,
    *,
    periods: np.ndarray,
    wave: str,
    reference: np.ndarray,
) -> np.ndarray:
    """(path, period) lags with their whole turns; NaN along paths where two branches would do.

    A branch should lie near the reference; or without one, near the velocity that explains all
    paths at once; or failing that, near any Earth's. The paths so settled then guide the rest.
    """
    frequency = 2 * np.pi / periods
    expected = np.where(
        np.isnan(reference), _fit_array_velocity(lags, distances, frequency), reference
    )
    known, usual, percent = _GLOBAL_CURVES[wave]
    unguided = np.isnan(expected)
    spread = np.where(unguided, np.interp(periods, known, percent) / 100, _MIN_SPREAD)
    expected[unguided] = np.interp(periods[unguided], known, usual, np.nan, np.nan)

    settled = np.full_like(lags, np.nan)
    for _ in range(2):
        for path in np.flatnonzero(np.isnan(settled).all(axis=1)):
            phases = _Phases(lags[path], group_times[path], frequency, expected, spread)
            settled[path] = lags[path] + 2 * np.pi * _count_cycles(phases, distances[path])
        enough = np.isfinite(settled).sum(axis=0) >= _MIN_PATHS
        if enough.any():
            velocity = (distances[:, None] * frequency / settled)[:, enough]
            low, expected[enough], high = _quantiles(velocity, [0.16, 0.5, 0.84])
            spread[enough] = np.maximum((high - low) / expected[enough], _MIN_SPREAD)
    return settled


def _quantiles(columns: np.ndarray, shares: list[float]) -> np.ndarray:
    """`np.nanquantile` down columns that hold a number, without its Python loop over them."""
    ordered, each = np.sort(columns, axis=0), np.arange(columns.shape[1])
    place = np.outer(shares, np.count_nonzero(~np.isnan(ordered), axis=0) - 1)
    below, above = (ordered[rounded(place).astype(int), each] for rounded in (np.floor, np.ceil))
    return below + (above - below) * (place % 1)


def is_implausible(velocity: np.ndarray, periods: np.ndarray, wave: str) -> np.ndarray:
    """Which phase velocities lie six spreads from any Earth's, as after a slip or a clock error."""
    known, usual, percent = _GLOBAL_CURVES[wave]
    factor = np.exp(_IMPLAUSIBLE_SPREADS * np.interp(periods, known, percent) / 100)
    expected = np.interp(periods, known, usual, np.nan, np.nan)
    return (velocity < expected / factor) | (velocity > expected * factor)


def _count_cycles(phases: _Phases, distance: float) -> float:
    """One path's turns, or NaN.

    Branches lie furthest apart at long periods, but within two wavelengths the wave overlaps its
    precursors and its phase may have slipped. So longer periods decide only if they must.
    """
    lag, time, frequency, expected, spread = phases
    sound = np.isfinite(lag) & (time > 0)
    guided = sound & np.isfinite(expected)
    # Energy that outruns the expected phase is a precursor's, and the phase slips in passing it.
    passed = np.logical_or.accumulate(guided & (time * expected * (1 + 2 * spread) < distance))
    if (guided & ~passed).any():
        guided &= ~passed
    for among, min_cycles in product((guided, sound & np.isnan(expected)), _MIN_CYCLES):
        usable = among & (frequency * time >= 2 * np.pi * min_cycles)
        if usable.any():
            long = usable & (frequency <= _DECIDING_BAND * frequency[usable].min())
            deciding = _Phases(*(values[long] for values in phases))
            if np.isfinite(turns := _choose_branch(deciding, distance)):
                return turns
    return np.nan


def _choose_branch(phases: _Phases, distance: float) -> float:
    lag, time, frequency, expected, spread = phases
    # Phase travels at between 0.7 and 3 times the speed of energy.
    cycles = np.mean(frequency * time) / (2 * np.pi)
    own = np.mean(lag) / (2 * np.pi)
    turns = np.arange(np.floor(cycles / 3 - own) - 1, 1.5 * cycles - own + 2)
    phase_time = np.maximum(lag + 2 * np.pi * turns[:, None], 1e-9) / frequency
    excess = np.log(time / phase_time) - _USUAL_EXCESS
    ahead = np.interp(distance / time, *_SPREAD_ABOVE)
    misfit = np.mean((excess / np.where(excess < 0, _SPREAD_BELOW, ahead)) ** 2, axis=1)
    if np.isfinite(expected[0]):
        off = np.log(distance / phase_time / expected) / spread
        misfit = np.where(excess.mean(axis=1) > 0, np.minimum(misfit, _MIN_LEAD), misfit)
        misfit += np.mean(off**2, axis=1)
    best, second = np.argsort(misfit)[:2]
    clear = misfit[best] < _MAX_MISFIT and misfit[second] - misfit[best] > _MIN_LEAD
    return turns[best] if clear else np.nan


def _fit_array_velocity(
    lags: np.ndarray, distances: np.ndarray, frequency: np.ndarray
) -> np.ndarray:
    """At each period, the one velocity that fits paths of all lengths; NaN if there is none."""
    velocity = np.full(len(frequency), np.nan)
    for column, lag in enumerate(lags.T):
        rows = np.flatnonzero(np.isfinite(lag))
        if len(rows) < _MIN_PATHS:
            continue
        # Short paths feel the least heterogeneity, and a few hundred are plenty.
        rows = rows[np.argsort(distances[rows])][:_ARRAY_PATHS]
        length = distances[rows]
        wavenumbers = (
            np.arange(1, _ARRAY_STEPS) * np.pi / 4 / _quantiles(length[:, None], [0.75])[0]
        )
        fit = np.cos(wavenumbers[:, None] * length - lag[rows], dtype=np.float32).mean(axis=1)
        peaks = np.flatnonzero((fit[1:-1] > fit[:-2]) & (fit[1:-1] >= fit[2:])) + 1
        if len(peaks) > 1:
            second, best = peaks[np.argsort(fit[peaks])[-2:]]
            if fit[best] > _MIN_COHERENCE and fit[best] - fit[second] > _MIN_COHERENCE_LEAD:
                left, top, right = fit[best - 1 : best + 2]
                vertex = best + 1 + (right - left) / (2 * (2 * top - left - right))
                velocity[column] = frequency[column] / (vertex * wavenumbers[0])
    return velocity
