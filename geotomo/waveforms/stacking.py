"""Stacking daily correlations, a few days at a time."""

from functools import partial
from typing import Any

import dask
import numpy as np
import xarray as xr
from scipy import fft

from geotomo.errors import GeotomoError, choice, warn
from geotomo.parallel import compute, current_client, threads
from geotomo.progress import progress
from geotomo.schema.provenance import record
from geotomo.schema.units import magnitude
from geotomo.schema.validation import arcs_of, labelled, name_rays
from geotomo.waveforms.datasets import (
    CORRELATION_DIMS,
    as_correlations,
    fold,
    spacing,
    split_sides,
    squeeze_dimensions,
    variable,
)
from geotomo.waveforms.path_geometry import FASTEST_VELOCITY, slowest_velocity

METHODS = ("linear", "selected", "weighted", "phase-weighted")
PARTS = ("both", "symmetric", "causal", "acausal")


def stack(
    correlations: xr.Dataset,
    method: str = "linear",
    *,
    part: str = "both",
    min_snr: float = 4.0,
    power: float = 2.0,
) -> xr.Dataset:
    """Stack daily correlations. Memory does not grow with the number of days.

    Parameters
    ----------
    method
        "linear" weights each day by its windows. "selected" does so for the days whose
        signal-to-noise ratio reaches `min_snr`, and "weighted" weights by that ratio squared.
        "phase-weighted" multiplies the linear stack by the coherence of the days' instantaneous
        phases, raised to `power`; that suppresses noise, but alters the wave's spectrum, and
        leaves peaks of noise that can pass for waves.
    part
        "both" keeps the two sides. "causal" (source to receiver), "acausal" and their mean,
        "symmetric", run from lag 0. Correlations that are stacked already are only cut.

    Returns
    -------
    xarray.Dataset
        `cross_correlation(component, ray, lag)` with `day_count`; NaN where no day was used.
    """
    method = choice("stacking method", str(method).replace("_", "-"), METHODS)
    part = choice("part", part, PARTS)
    min_snr = magnitude(min_snr, "1", "min_snr")
    power = magnitude(power, "1", "power", positive=True)
    data = as_correlations(correlations, "stack")
    delta = spacing(data, "lag")
    _select_part(np.zeros(data.sizes["lag"]), data["lag"].values, part)
    done: dict[str, Any] = {"part": part}
    if "day" in data.dims:
        data = _stack_days(data, method, min_snr, power)
        used = {"selected": {"min_snr": min_snr}, "phase-weighted": {"power": power}}
        done = {"method": method, **done, **used.get(method, {})}
    if part != "both":
        values = _select_part(data["cross_correlation"].values, data["lag"].values, part)
        data = data.drop_dims("lag").assign(
            cross_correlation=variable("cross_correlation", CORRELATION_DIMS[1:], values),
            lag=labelled("lag", delta * np.arange(values.shape[-1])),
        )
    return record(squeeze_dimensions(data, "component"), "stack", **done)


def _select_part(values: np.ndarray, lag: np.ndarray, part: str) -> np.ndarray:
    if part == "both":
        return values
    kept = fold(values, lag) if part == "symmetric" else split_sides(values, lag)[part == "acausal"]
    if kept is None:
        raise GeotomoError(f"these correlations have no {part} part")
    return kept


def _stack_days(data: xr.Dataset, method: str, min_snr: float, power: float) -> xr.Dataset:
    if not data.sizes["day"]:
        raise GeotomoError("there are no days to stack")
    daily = data["cross_correlation"]
    # Files may each hold a stack of several days, which then stand in for windows.
    several = data.coords.get("day_count", xr.ones_like(daily.isel(lag=0, drop=True), int))
    windows = data.coords.get("window_count", several.clip(min=1))
    terms = partial(_weigh_day, method, min_snr, data["lag"].values, arcs_of(data).length)
    values, counts = (_split_days(one.variable) for one in (daily, windows))
    totals: dict[str, Any] = {}
    at_once = 2 * len(threads(current_client()))
    with progress("stacking days", len(values)) as advance:
        for first in range(0, len(values), at_once):
            days = zip(values[first : first + at_once], counts[first:], strict=False)
            # Days are added in order, so that the sum does not depend on the scheduler.
            for day in compute(*(dask.delayed(terms, "weigh", pure=False)(*one) for one in days)):
                totals = {name: totals.get(name, 0) + term for name, term in day.items()}
                advance()

    weight = np.where(totals["weight"] > 0, totals["weight"], np.nan)[..., None]
    stacked = totals["sum"] / weight
    if method == "phase-weighted":
        stacked *= (np.abs(totals["phasors"]) / weight) ** power
    if (empty := totals["days"] == 0).any():
        cause = f"reaches min_snr={min_snr:g}" if method == "selected" else "has a usable window"
        warn(
            f"{empty.sum():,} of {empty.size:,} stacks are empty, since no day {cause}: "
            f"{name_rays(data, empty.any(axis=0))}"
        )
    dims = CORRELATION_DIMS[1:]
    used = {"day_count": totals["windows"]}
    if "window_count" in data.coords:
        used = {"day_count": totals["days"], "window_count": totals["windows"]}
    coordinates = {name: variable(name, dims[:2], values) for name, values in used.items()}
    result = data.drop_dims("day").assign_coords(coordinates)
    return result.assign(cross_correlation=variable("cross_correlation", dims, stacked))


def _split_days(values: xr.Variable) -> list[Any]:
    if values.chunks is None:
        return list(values.values[:, None])
    whole = dict.fromkeys(values.dims, -1) | {"day": 1}
    # Optimising would give the two arrays their own copies of the tasks that they share.
    return list(values.chunk(whole).data.to_delayed(optimize_graph=False).ravel())


def _weigh_day(
    method: str,
    min_snr: float,
    lag: np.ndarray,
    distance: np.ndarray,
    values: np.ndarray,
    windows: np.ndarray,
) -> dict[str, np.ndarray]:
    """What one day adds to each sum."""
    values, windows = values[0], windows[0]
    present = np.isfinite(values).any(axis=-1)
    # A day that lacks some lags leaves them missing in the stack, not too small.
    values = np.where(present[..., None], values, 0)
    weight = np.where(present, windows, 0).astype(float)
    if method == "selected":
        weight *= _snr(values, lag, distance) >= min_snr
    elif method == "weighted":
        weight = present * _snr(values, lag, distance) ** 2
    used = weight > 0
    terms = {"sum": values * weight[..., None], "weight": weight}
    terms |= {"days": used.astype(int), "windows": windows * used}
    if method == "phase-weighted":
        spectrum = fft.rfft(np.nan_to_num(values), size := fft.next_fast_len(2 * len(lag)))
        analytic = fft.ifft(spectrum, size)[..., : len(lag)]
        terms["phasors"] = np.exp(1j * np.angle(analytic)) * weight[..., None]
    return terms


def _snr(values: np.ndarray, lag: np.ndarray, distance: np.ndarray) -> np.ndarray:
    """The peak where surface waves can arrive, over the RMS of what follows."""
    values, time = np.nan_to_num(values).astype(float), np.abs(lag)
    latest = np.minimum(distance / slowest_velocity(distance), 0.75 * time.max())[:, None]
    signal = (time >= distance[:, None] / FASTEST_VELOCITY) & (time <= latest)
    noise = (time > latest) & (values != 0)
    power = np.sum(values**2 * noise, axis=-1) / np.maximum(noise.sum(axis=-1), 1)
    return np.abs(values * signal).max(axis=-1) / np.sqrt(np.where(power > 0, power, np.inf))
