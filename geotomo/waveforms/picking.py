"""Dispersion picks from waveforms, by frequency-time analysis."""

from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from geotomo.errors import GeotomoError, choice, warn, whole_number
from geotomo.parallel import run_all
from geotomo.schema.provenance import inherited, record
from geotomo.schema.registry import VARIABLES, VELOCITY_TYPES
from geotomo.schema.registry import MeasurementStatus as Status
from geotomo.schema.units import checked_periods, magnitude
from geotomo.schema.validation import labelled, validate
from geotomo.waveforms.cycle_ambiguity import is_implausible, reference_curve, resolve_cycles
from geotomo.waveforms.datasets import CORRELATION_DIMS, squeeze_dimensions, time_axis, variable
from geotomo.waveforms.dispersion_curves import MeasuredDispersion, measure_dispersion
from geotomo.waveforms.frequency_time import FrequencyTimeAnalysis, FtanOptions
from geotomo.waveforms.path_geometry import check_interval
from geotomo.waveforms.paths import Loader, Paths, build_paths, choose_words
from geotomo.waveforms.signal_window import UnusableWaveform

METHODS = ("phase-matched", "multiple-filter")

# The next term of the phase of J0, and of J0 - J2, beyond kr - π/4; in units of 1/kr.
_NEAR_FIELD = {"ZZ": -1 / 8, "RR": 7 / 8, "TT": 7 / 8}
# Energy that travels so much faster than the phase is not the fundamental mode's.
_MAX_GROUP_OVER_PHASE = 1.15
# Below this ratio, noise can turn the phase too far to choose a branch by.
_MIN_BRANCH_SNR = 5
_MAX_PERIODS = 100_000


class Thresholds(NamedTuple):
    """What a pick needs."""

    min_snr: float
    min_wavelengths: float


def ftan(
    data: xr.Dataset,
    periods: Any,
    *,
    wave: str | Sequence[str] | None = None,
    velocity_type: str | Sequence[str] = "group",
    method: str = "phase-matched",
    velocities: Any = None,
    min_snr: float = 7.0,
    min_wavelengths: float = 3.0,
    reference: Any = None,
    greens_function: bool = False,
    alpha: float | None = None,
    filters: int = 64,
    response: bool = True,
    ellipsoid: bool = True,
) -> xr.Dataset:
    """Measure the fundamental mode's dispersion in stacked correlations or earthquake records.

    Gaussian filters exp(-α ((ω - ω₀)/ω₀)²) give envelopes, whose peaks are followed along one
    unbroken ridge and assigned to their instantaneous periods. Two-sided correlations are folded.

    Parameters
    ----------
    periods
        Those to pick, s.
    wave
        "rayleigh" (Z, ZZ, or else RR), "love" (T, TT) or both. By default, all that are there.
    velocity_type
        "group", "phase" or both. Phase velocity needs correlations.
    method
        "phase-matched" isolates the mode that a first pass found, and measures it again.
        "multiple-filter" stops after the first pass.
    velocities
        The least and greatest group velocity to look for, km/s. By default the least falls from
        2 over long paths to 0.1 over 100 m.
    min_snr, min_wavelengths
        The least envelope peak over trailing RMS noise, and the shortest path, of a pick.
    reference
        What settles the 2π branch of phase velocity: a curve, picks, maps, a 1-D model or one
        velocity. By default the paths settle it between them.
    greens_function
        The correlations have been differentiated already, which turns their phase by π/2.
    alpha, filters
        The filters' sharpness, by default 20 √(distance / 1000 km) but at least 10; their number.
    response
        Remove the instrument responses from earthquake records that have them.
    ellipsoid
        Refer velocities to distances on WGS84. False takes the sphere of the `distance` coordinate.

    Returns
    -------
    xarray.Dataset
        Dispersion picks: `velocity`, `velocity_std`, `snr`, and `measurement_status`, which gives
        the reason for each pick that is NaN.
    """
    options = {name: value for name, value in locals().items() if name != "data"}
    settings = check_options(
        data, periods, method=method, velocities=velocities, alpha=alpha, filters=filters
    )
    thresholds = check_thresholds(min_snr, min_wavelengths)
    types = choose_words("velocity_type", velocity_type, VELOCITY_TYPES)
    paths = build_paths(data, wave, settings, ellipsoid=ellipsoid, response=response)
    if "phase" in types and "waveform" in data:
        raise GeotomoError(
            "one station's phase includes the earthquake's own; use two_station for phase velocity"
        )
    guide = choose_tracking_periods(settings, paths) if "phase" in types else settings.periods
    asked = np.searchsorted(guide, settings.periods)
    references = {name: reference_curve(reference, name, guide) for name in paths.components}
    results = []
    for name, component in paths.components.items():
        curve = measure_paths(paths, name, settings, guide)
        times = {"group": curve}
        if "phase" in types:
            lag = curve.lag + (-np.pi / 4 if greens_function else np.pi / 4)
            lag = resolve_phase(
                replace(curve, lag=lag),
                paths.distance,
                guide,
                wave=name,
                reference=references[name],
            )
            times["phase"] = _compute_phase_times(curve, lag, guide, component)
        results.append(
            [
                apply_thresholds(
                    times[kind], paths.distance[:, None], guide, thresholds, group_time=curve.time
                )
                for kind in types
            ]
        )
    columns = {
        field: np.array([[one[field][:, asked] for one in row] for row in results])
        for field in results[0][0]
    }
    axes = {"wave": list(paths.components), "velocity_type": types, "period": settings.periods}
    picks = build_picks(columns, paths.rays, axes, data)
    options["response"] = paths.response_removed
    if "phase" not in types:
        options["reference"] = None
    return record(picks, "ftan", **options | {"periods": settings.periods})


def _compute_phase_times(
    curve: MeasuredDispersion, lag: np.ndarray, periods: np.ndarray, component: str
) -> MeasuredDispersion:
    lag = lag - _NEAR_FIELD[component] / np.maximum(lag, np.pi)
    time, error = (values * periods / (2 * np.pi) for values in (lag, curve.lag_error))
    # Energy far ahead of phase means that the ridge has slid onto a precursor.
    found = curve.status == Status.PICKED
    slid = found & np.logical_or.accumulate(
        found & (time > _MAX_GROUP_OVER_PHASE * curve.time), axis=1
    )
    return replace(
        curve, status=np.where(slid, Status.OFF_RIDGE, curve.status), time=time, time_error=error
    )


def clean(
    data: xr.Dataset,
    periods: Any,
    *,
    wave: str | Sequence[str] | None = None,
    velocities: Any = None,
    alpha: float | None = None,
    filters: int = 64,
    response: bool = True,
) -> xr.Dataset:
    """The fundamental mode alone, as the phase-matched pass of `ftan` isolates it.

    The options are those of `ftan`. Correlations come back from lag 0, and earthquake records as
    Z and T from the origin time. A waveform in which no mode stands out is NaN.
    """
    settings = check_options(data, periods, velocities=velocities, alpha=alpha, filters=filters)
    paths = build_paths(data, wave, settings, ellipsoid=True, response=response)
    cleaning = partial(_clean_batch, paths.delta, settings)
    values = np.array(
        [np.vstack(_run_batches(paths, name, cleaning, "cleaning")) for name in paths.components]
    )
    if lost := int(np.isnan(values[..., 0]).sum()):
        warn(f"no mode stands out in {lost:,} of {values[..., 0].size:,} waveforms, which are NaN")
    components = list(paths.components.values())
    count = values.shape[-1]
    if "cross_correlation" in data:
        result = paths.rays.assign(
            cross_correlation=variable("cross_correlation", CORRELATION_DIMS[1:], values),
            component=labelled("component", components),
            lag=labelled("lag", paths.delta * np.arange(count)),
        )
        result = squeeze_dimensions(result, "component")
    else:
        names = {"station": "receiver", "start_time": "origin_time", "event_time": "origin_time"}
        for axis in ("longitude", "latitude"):
            names |= {f"station_{axis}": f"receiver_{axis}", f"event_{axis}": f"source_{axis}"}
        columns = {
            name: np.tile(paths.rays[old].values, len(values)) for name, old in names.items()
        }
        columns["component"] = np.repeat(components, len(paths.distance))
        result = xr.Dataset(
            {"waveform": variable("waveform", ("trace", "time"), values.reshape(-1, count))},
            {name: labelled(name, column, ["trace"]) for name, column in columns.items()},
        ).assign_coords(time=time_axis(count, paths.delta))
    return record(
        validate(result.assign_attrs(inherited(data))),
        "clean",
        periods=settings.periods,
        wave=wave,
        velocities=velocities,
        alpha=alpha,
        filters=filters,
        response=paths.response_removed,
    )


def _clean_batch(
    delta: float, settings: FtanOptions, load: Loader, distances: np.ndarray
) -> np.ndarray:
    waveforms = load()
    result = np.full(waveforms.shape, np.nan, dtype=np.float32)
    for row, (samples, distance) in enumerate(zip(waveforms, distances, strict=True)):
        try:
            analysis = FrequencyTimeAnalysis(samples, delta, distance, settings)
        except UnusableWaveform:
            continue
        if analysis.cleaned_spectrum.any():
            result[row] = analysis.waveform(analysis.cleaned_spectrum, len(samples))
    return result


def check_options(
    data: xr.Dataset,
    periods: Any,
    *,
    velocities: Any,
    alpha: Any,
    method: str = METHODS[0],
    filters: Any = 64,
) -> FtanOptions:
    """The options of an analysis, checked."""
    values = np.unique(checked_periods(periods))
    if values.size > _MAX_PERIODS:
        raise GeotomoError(f"that is {values.size:,} periods; the limit is {_MAX_PERIODS:,}")
    if whole_number("filters", filters, 8) > 1024:
        raise GeotomoError(f"filters can be at most 1024, not {filters}")
    return FtanOptions(
        periods=values,
        velocities=None if velocities is None else check_interval(velocities, "km/s", "velocities"),
        alpha=None if alpha is None else magnitude(alpha, "1", "alpha", positive=True),
        filters=filters,
        phase_matched=choice("method", str(method).replace("_", "-"), METHODS) == METHODS[0],
        of_correlations="cross_correlation" in data,
    )


def check_thresholds(min_snr: Any, min_wavelengths: Any) -> Thresholds:
    """The two cuts on quality, checked."""
    return Thresholds(
        magnitude(min_snr, "1", "min_snr"), magnitude(min_wavelengths, "1", "min_wavelengths")
    )


def choose_tracking_periods(settings: FtanOptions, paths: Paths) -> np.ndarray:
    """The periods asked for, among all the others at which a branch may be settled."""
    shortest, longest = settings.band_of_all(paths.distance)
    steps = np.arange(np.floor(8 * np.log2(max(shortest, 2 * paths.delta))), 8 * np.log2(longest))
    return np.union1d(settings.periods, 2 ** (steps / 8))


def _run_batches(paths: Paths, wave: str, work: Callable[..., Any], description: str) -> list[Any]:
    calls = [
        partial(work, paths.loader(wave, rows), paths.distance[rows]) for rows in paths.batches
    ]
    if not calls:
        raise GeotomoError("there are no waveforms")
    return run_all(calls, f"{description} {wave.title()} waves")


def measure_paths(
    paths: Paths, wave: str, settings: FtanOptions, periods: np.ndarray
) -> MeasuredDispersion:
    """Every path's curve, as (ray, period) arrays."""
    batches = _run_batches(
        paths, wave, partial(_measure_batch, paths.delta, settings, periods), "measuring"
    )
    curves = [curve for batch in batches for curve in batch]
    return MeasuredDispersion(
        *(
            np.array([getattr(one, field.name) for one in curves])
            for field in fields(MeasuredDispersion)
        )
    )


def _measure_batch(
    delta: float, settings: FtanOptions, periods: np.ndarray, load: Loader, distances: np.ndarray
) -> list[MeasuredDispersion]:
    return [
        measure_dispersion(samples, delta, distance, settings, periods)
        for samples, distance in zip(load(), distances, strict=True)
    ]


def resolve_phase(
    curve: MeasuredDispersion,
    distance: np.ndarray,
    periods: np.ndarray,
    *,
    wave: str,
    reference: np.ndarray,
    min_cycles: float = 1.0,
) -> np.ndarray:
    """Lags with their whole turns, judged where the wave is clear of noise and of its source."""
    clear = (
        (curve.status == Status.PICKED)
        & (curve.snr >= _MIN_BRANCH_SNR)
        & (curve.time >= min_cycles * periods)
    )
    known = np.where(clear, curve.lag, np.nan)
    turns = (
        resolve_cycles(known, curve.time, distance, periods=periods, wave=wave, reference=reference)
        - known
    )
    lag = curve.lag + np.fmax.reduce(turns, axis=1, keepdims=True)
    velocity = 2 * np.pi / periods * distance[:, None] / np.where(lag > 0, lag, np.nan)
    return np.where(is_implausible(velocity, periods, wave) & np.isnan(reference), np.nan, lag)


def apply_thresholds(
    curve: MeasuredDispersion,
    distance: Any,
    periods: np.ndarray,
    thresholds: Thresholds,
    *,
    group_time: np.ndarray,
) -> dict[str, np.ndarray]:
    """The fields of picks, from times of travel along (ray, period) and the cuts on them.

    The curve's time is that of the group or of the phase. Where it is unknown, `group_time`
    measures the path in wavelengths.
    """
    time = curve.time
    velocity = distance / np.where(time > 0, time, np.nan)
    found = curve.status == Status.PICKED
    off_ridge = np.isin(curve.status, (Status.OFF_RIDGE, Status.OUTSIDE_BAND))
    reasons = {
        Status.LOW_SNR: (found | off_ridge) & (curve.snr < thresholds.min_snr),
        Status.TOO_FEW_WAVELENGTHS: found
        & (np.where(np.isnan(time), group_time, time) < thresholds.min_wavelengths * periods),
        Status.BRANCH_UNRESOLVED: found & np.isnan(time),
        Status.OFF_RIDGE: found & (np.isnan(velocity) | VARIABLES["velocity"].outside(velocity)),
    }
    status = np.select(list(reasons.values()), list(reasons), curve.status)
    velocity[status != Status.PICKED] = np.nan
    return {
        "velocity": velocity,
        "velocity_std": velocity * curve.time_error / time,
        "snr": curve.snr,
        "measurement_status": status,
    }


def build_picks(
    columns: dict[str, np.ndarray],
    rays: xr.Dataset,
    axes: dict[str, Any],
    source: xr.Dataset,
) -> xr.Dataset:
    """Picks from (wave, velocity type, ray, period) fields, with their reasons counted."""
    dims = ("wave", "velocity_type", "ray", "period")
    picks = rays.drop_vars("origin_time", errors="ignore").assign(
        {name: variable(name, dims, values) for name, values in columns.items()}
        | {name: labelled(name, labels) for name, labels in axes.items()}
    )
    if not (columns["measurement_status"] == Status.PICKED).any():
        warn(f"there are no picks: {summarise_statuses(picks)}")
    return validate(squeeze_dimensions(picks, *dims[:2]).assign_attrs(inherited(source)))


def summarise_statuses(picks: xr.Dataset) -> str:
    """How many measurements came out each way, in words."""
    status = picks["measurement_status"].values
    counts = ((int((status == one).sum()), one.name.lower().replace("_", " ")) for one in Status)
    return ", ".join(f"{count:,} {name}" for count, name in sorted(counts, reverse=True) if count)
