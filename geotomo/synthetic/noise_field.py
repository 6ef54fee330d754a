"""Synthetic noise records: plane surface waves of random phase, from every direction."""

from functools import partial
from typing import Any

import dask
import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from scipy import fft
from scipy.interpolate import CubicSpline

from geotomo.errors import GeotomoError, whole_number
from geotomo.geometry.sphere import from_local, to_local, wrap
from geotomo.limits import check_memory
from geotomo.schema.provenance import record
from geotomo.schema.units import magnitude, magnitudes
from geotomo.schema.validation import labelled, validate
from geotomo.waveforms.datasets import time_axis, variable
from geotomo.waveforms.signal_processing import band_pass, phase_factor

_DIRECTIONS = 720
_WAVES_A_FREQUENCY = 4
_STATIONS_A_STEP = 8
_MOST_DAYS = 70_000
_FIRST_DAY = np.datetime64("2000-01-01", "ns")


def noise(
    model: xr.Dataset, stations: pd.DataFrame, *, days: int = 4, duration: Any = None, seed: int = 0
) -> xr.Dataset:
    """Vertical records of an even noise field, crossing maps of phase velocity along straight
    lines.

    The field holds the maps' periods, sampled three times in the shortest, and is made lazily.
    Beyond the maps the velocity is their mean. The ground is taken as flat, so keep to an array of
    under 1,000 km, and give `ellipsoid=False` to `ftan`.

    Parameters
    ----------
    stations
        A table with the columns station, longitude and latitude.
    duration
        Of each day's records, s. By default 20,000 of the shortest period, or the whole day.
    """
    model = validate(model, "map")
    if {*model["velocity"].dims} != {"period", "latitude", "longitude"} or model.sizes[
        "period"
    ] < 2:
        raise GeotomoError("noise needs one wave's phase-velocity maps, at two periods or more")
    if missing := {"station", "longitude", "latitude"} - {*getattr(stations, "columns", ())}:
        raise GeotomoError(f"stations must be a DataFrame with the column {min(missing)}")
    days, seed = whole_number("days", days, 1), whole_number("seed", seed)
    model = model.sortby("period", ascending=False)
    periods, delta = model["period"].values, float(model["period"].min()) / 3
    length = (
        60_000 * delta if duration is None else magnitude(duration, "s", "duration", positive=True)
    )
    count = max(int(min(length, 86400) / delta), 16)
    places = _places(stations)
    check_memory(
        f"{days:,} days of {count:,} samples at {len(stations):,} stations",
        # The days are lazy, but one is whole at a time and each has labels and a task.
        (4 * len(stations) + 50 * len(periods)) * count
        + days * (5000 + 200 * len(stations))
        + 8 * len(periods) * len(stations) * _DIRECTIONS,
        "choose fewer days or stations, or a shorter duration",
    )
    if days > _MOST_DAYS:
        raise GeotomoError(f"days is {days:,}, and dates run out after {_MOST_DAYS:,}")
    field = dask.delayed(
        partial(_day, _times(model, places), periods, delta, count), "noise", pure=False
    )
    blocks = [
        da.from_delayed(field([seed, day]), (len(stations), count), np.float32)
        for day in range(days)
    ]
    columns = {
        "station": np.tile(stations["station"].astype(str), days),
        "component": ["Z"] * (days * len(stations)),
        "station_longitude": np.tile(places[0], days),
        "station_latitude": np.tile(places[1], days),
        "start_time": np.repeat(
            _FIRST_DAY + np.arange(days).astype("timedelta64[D]"), len(stations)
        ),
    }
    records = xr.Dataset(
        {"waveform": variable("waveform", ("trace", "time"), da.concatenate(blocks))},
        {name: labelled(name, column, ["trace"]) for name, column in columns.items()},
        {"synthetic": 1},
    )
    records = validate(records.assign_coords(time=time_axis(count, delta)))
    return record(records, "noise", days=days, duration=count * delta, seed=seed)


def _places(stations: pd.DataFrame) -> np.ndarray:
    places = magnitudes(stations[["longitude", "latitude"]].to_numpy(), "deg", "stations")
    if not len(places):
        raise GeotomoError("stations is empty")
    for wrong in np.flatnonzero(~(np.abs(places) <= [360, 90]).all(axis=1)):
        raise GeotomoError(f"the station {stations['station'].iloc[wrong]} has no valid position")
    return places.T


def _times(model: xr.Dataset, places: np.ndarray) -> np.ndarray:
    """When each plane wave reaches each station, along (period, station, direction)."""
    slowness = 1 / model["velocity"].reset_coords(drop=True).compute()
    mean = slowness.mean(["latitude", "longitude"])
    if mean.isnull().any():
        raise GeotomoError("noise needs a velocity in every map")
    centre = float(model["longitude"].mean()), float(model["latitude"].mean())
    edges = np.meshgrid(model["longitude"].values[[0, -1]], model["latitude"].values[[0, -1]])
    east, north = (axis[:, None, None] for axis in to_local(places[0], places[1], centre))
    reach = np.hypot(*to_local(edges[0], edges[1], centre)).max() + np.hypot(east, north).max()
    steps = min(max(model.sizes["longitude"], model.sizes["latitude"]) + 20, 200)
    upstream = (np.arange(steps) + 0.5) * reach / steps
    heading = np.linspace(0, 2 * np.pi, _DIRECTIONS, endpoint=False)[:, None]
    anomaly, dims = slowness - mean, ("station", "direction", "step")

    def delays(some: slice) -> np.ndarray:
        points = from_local(
            east[some] - upstream * np.sin(heading),
            north[some] - upstream * np.cos(heading),
            centre,
        )
        met = anomaly.interp(
            longitude=xr.DataArray(centre[0] + wrap(points[0] - centre[0]), dims=dims),
            latitude=xr.DataArray(points[1], dims=dims),
        )
        return met.sum("step").transpose("period", ...).values * reach / steps

    # A few stations at a time, since each has a hundred thousand points.
    groups = (slice(at, at + _STATIONS_A_STEP) for at in range(0, len(east), _STATIONS_A_STEP))
    delay = np.concatenate([delays(some) for some in groups], axis=1)
    along = (east * np.sin(heading) + north * np.cos(heading))[..., 0]
    return mean.values[:, None, None] * along + delay


def _day(
    times: np.ndarray, periods: np.ndarray, delta: float, count: int, seed: list[int]
) -> np.ndarray:
    frequency = fft.rfftfreq(count, delta)
    gain = band_pass(frequency, periods[-1], periods[0])
    frequency = frequency[: np.flatnonzero(gain)[-1] + 1]
    rng, shape = np.random.default_rng(seed), (len(frequency), _WAVES_A_FREQUENCY)
    amplitudes = phase_factor(rng.random(shape)) * gain[: len(frequency), None]
    directions = rng.integers(0, _DIRECTIONS, shape)
    within = np.clip(frequency, 1 / periods[0], 1 / periods[-1])
    shares = CubicSpline(np.log(1 / periods), np.eye(len(periods)), bc_type="natural")(
        np.log(within)
    )
    records = np.empty((times.shape[1], count), dtype=np.float32)
    for station, samples in enumerate(records):
        time = np.einsum("fwp,fp->fw", times[:, station].T[directions], shares)
        spectrum = np.einsum("fw,fw->f", amplitudes, phase_factor(-frequency[:, None] * time))
        samples[:] = fft.irfft(spectrum, count, norm="ortho")
    return records
