"""Noise correlation of every pair of stations, lazily and by day."""

from collections.abc import Sequence
from dataclasses import asdict
from functools import partial
from typing import Any

import dask
import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from geotomo.errors import GeotomoError, listing, warn
from geotomo.schema.measurements import ray_coordinates
from geotomo.schema.provenance import record
from geotomo.schema.validation import labelled, validate
from geotomo.waveforms import ground, recipes
from geotomo.waveforms.daily import LEAST_FILLED, Products, Recipe, correlated, normalised
from geotomo.waveforms.datasets import (
    CORRELATION_DIMS,
    PAIR,
    as_correlations,
    as_records,
    spacing,
    squeezed,
    variable,
)
from geotomo.waveforms.extending import extended, half_hours, on_pairs
from geotomo.waveforms.scales import geodesics

MOST_BYTES_A_DAY = 16e9


def correlate(
    records: xr.Dataset,
    *,
    periods: Any = None,
    components: str | Sequence[str] | None = None,
    max_lag: Any = None,
    window: Any = None,
    overlap: float | None = None,
    sampling_rate: Any = None,
    normalisation: str | None = None,
    whiten: bool | None = None,
    response: bool | None = None,
    extend: xr.Dataset | None = None,
) -> xr.Dataset:
    """Correlate continuous records between all pairs of stations, one UTC day at a time.

    Each station's day loses its trend and response, and is band-passed, resampled, normalised,
    cut into windows and whitened. A window needs 90% of its samples. The spectrum is conj(A) B,
    so positive lag is travel from `source` to `receiver`. Nothing is computed until the result
    is stacked, saved or loaded. Defaults follow the array's size, and are in the history.

    Parameters
    ----------
    periods
        The shortest and longest period to keep, s.
    components
        Pairs of Z, R, T, N and E. By default ZZ, RR and TT, as far as the records allow. R points
        from source to receiver at both stations, and T is 90° clockwise from it.
    max_lag, window, overlap
        The greatest lag and a window's length, s, and the share that windows overlap (0.5).
    sampling_rate
        Of the correlations, Hz.
    normalisation
        "running-mean" (the default; over half the longest period), "one-bit" or "none".
    whiten
        Flatten each window's spectrum within the band. True by default.
    response
        Remove the instrument responses, if the records have them. True by default.
    extend
        Earlier daily correlations, such as an opened store. Their options are used, and they are
        returned with the new days. A day is done again only if the records add to it.

    Returns
    -------
    xarray.Dataset
        `cross_correlation(day, component, ray, lag)`, the mean over `window_count` windows; NaN
        where there were none.
    """
    given = {name: value for name, value in locals().items() if name in Recipe.__annotations__}
    records, traces = as_records(records, "correlate")
    delta = spacing(records, "time")
    old = None if extend is None else as_correlations(extend, "extend=")
    recipe = None if old is None else recipes.stored(old, given, delta)
    traces = ground.usable(traces, recipe.response if recipe else response in (None, True))
    pairs = _pairs(traces, old)
    recipe = recipe or recipes.settled(given, traces, pairs, delta)
    _check_size(recipe, len(pairs))

    days = _days(traces, recipe)
    result = None if old is None else on_pairs(old, pairs)
    if days:
        blocks = records["waveform"].chunk(trace=1, time=-1).data.to_delayed().ravel()
        plan = partial(_day, recipe, pairs, blocks, delta, records.sizes["time"])
        responses = ground.response_table(records)
        new = _dataset(recipe, {day: plan(responses, day, own) for day, own in days.items()})
        result = new if result is None else extended(result, new, recipe.window)
    if result is None:
        raise GeotomoError(
            f"on no day do two stations have records as long as a window ({recipe.window:g} s)"
        )
    result = result.assign_coords(ray_coordinates(pairs))
    result.attrs = {**records.attrs, **recipes.as_attribute(recipe)}
    if old is not None:
        result.attrs |= {"history": old.attrs.get("history", "")}
    result = validate(squeezed(result, "component"))
    return record(result, "correlate", **asdict(recipe))


def _pairs(traces: pd.DataFrame, old: xr.Dataset | None) -> pd.DataFrame:
    """Every pair of stations, in order of name, with its length and headings."""
    columns = ["station", "station_longitude", "station_latitude"]
    places = [traces[columns].to_numpy()]
    if old is not None:
        ends = ((end, f"{end}_longitude", f"{end}_latitude") for end in PAIR[:2])
        places[:0] = [np.column_stack([old[name].values for name in end]) for end in ends]
    table = pd.DataFrame(np.vstack(places), columns=columns).drop_duplicates().infer_objects()
    first = table.groupby("station")[columns[1:]].transform("first")
    moved = geodesics(table[columns[1:]].values.T, first.values.T)[0] > 0.02
    if moved.any():
        names = listing(table["station"][moved].unique())
        warn(f"the stations {names} have more than one position; the first is used")
    stations = table.drop_duplicates("station").sort_values("station")
    if len(stations) < 2:
        raise GeotomoError(f"correlate needs two stations with positions, and has {len(stations)}")
    if len(stations) ** 2 * 1000 > MOST_BYTES_A_DAY:
        raise GeotomoError(f"{len(stations):,} stations are too many at once; select fewer")
    a, b = (stations.iloc[rows].to_numpy().T for rows in np.triu_indices(len(stations), 1))
    pairs = pd.DataFrame(dict(zip(PAIR, (a[0], b[0], *a[1:], *b[1:]), strict=True))).infer_objects()
    distance, leaving, arriving = geodesics(a[1:], b[1:])
    return pairs.assign(distance=distance, source_heading=leaving, receiver_heading=arriving)


def _check_size(recipe: Recipe, pairs: int) -> None:
    frequencies = 1.2 * recipe.size / recipe.sampling_rate / recipe.periods[0]
    needed = 8 * pairs * len(recipe.components) * (frequencies + recipe.lags)
    if needed > MOST_BYTES_A_DAY:
        raise GeotomoError(
            f"a day of {pairs:,} pairs would need {needed / 1e9:,.0f} GB, over the limit of "
            f"{MOST_BYTES_A_DAY / 1e9:g}; choose a shorter window, longer periods or fewer stations"
        )


def _days(traces: pd.DataFrame, recipe: Recipe) -> dict[pd.Timestamp, pd.DataFrame]:
    """The traces that could fill a window, for each day on which two stations have some."""
    traces = traces[traces["recorded_time"] >= LEAST_FILLED * recipe.window]
    # A day's first sample may fall just before midnight, but its first window does not.
    day = (traces["start_time"] + pd.Timedelta(seconds=recipe.window / 2)).dt.floor("D")
    traces = traces.assign(day=day).sort_values("recorded_time", ascending=False, kind="stable")
    if (twice := traces.duplicated(["day", "station", "component"])).any():
        warn(
            f"{twice.sum():,} traces of {listing(traces['station'][twice].unique())} are left out: "
            "a longer one has the same day and component; gt.read joins such records"
        )
    return {day: own for day, own in traces[~twice].groupby("day") if own["station"].nunique() > 1}


def _day(
    recipe: Recipe,
    pairs: pd.DataFrame,
    blocks: np.ndarray,
    delta: float,
    samples: int,
    responses: np.ndarray,
    day: pd.Timestamp,
    traces: pd.DataFrame,
) -> dict[str, Any]:
    """One day's variables. One task correlates it, fed by a task for each station's series."""
    zero = traces["start_time"].min()
    length = (traces["start_time"].max() - zero).total_seconds() + samples * delta
    count = round(length * recipe.sampling_rate)
    sampling = ground.Sampling(1 / recipe.sampling_rate, count, recipe.periods)
    letters = {*"".join(recipe.components)}
    series: dict[tuple[Any, str], Any] = {}
    spans = []
    for station, own in traces.groupby("station"):
        groups = ground.sensor_groups(own)
        if "NE" not in groups:
            groups |= {letter: own[own["component"] == letter][:1] for letter in "NE"}
        for name, group in groups.items():
            if len(group) and name != "T" and letters & {*("RTNE" if name == "NE" else name)}:
                recorded_by = ground.sensors(group, zero, delta, responses)
                prepare = partial(normalised, recipe, sampling, recorded_by)
                task = dask.delayed(prepare, name=f"prepare-{station}", pure=False)
                series[station, name] = task(*blocks[group.index])
                spans.append(
                    (
                        (group["start_time"].max() - day).total_seconds(),
                        group["recorded_time"].min(),
                    )
                )
    products = _products(recipe, pairs, list(series))
    task = dask.delayed(partial(correlated, recipe, products), name="correlate", pure=False)
    result, shape = task(*series.values()), (1, *products.shape)
    starts, lengths = np.reshape(spans, (-1, 2))[products.series].T
    recorded_from, recorded_time = np.zeros((2, *shape))
    recorded_from.flat[products.places] = starts.max(axis=0)
    recorded_time.flat[products.places] = lengths.min(axis=0)
    return {
        "cross_correlation": da.from_delayed(result[0], (*shape, 2 * recipe.lags + 1), np.float32),
        "window_count": da.from_delayed(result[1], shape, np.int32),
        "recorded_from": recorded_from,
        "recorded_time": recorded_time,
        "half_hours": half_hours(recorded_from, recorded_time),
    }


def _products(recipe: Recipe, pairs: pd.DataFrame, series: list[tuple[Any, str]]) -> Products:
    shape = len(recipe.components), len(pairs)
    numbers, weights = np.empty((*shape, 2), dtype=int), np.full((*shape, 2, 2), np.nan, np.float32)

    def found(stations: pd.Series, name: str) -> np.ndarray:
        known = {station: at for at, (station, group) in enumerate(series) if group == name}
        return stations.map(known).fillna(-1).to_numpy(int)

    for row, component in enumerate(recipe.components):
        for side, (end, letter) in enumerate(zip(PAIR[:2], component, strict=True)):
            numbers[row, :, side] = found(pairs[end], letter)
            if letter != "Z":
                both = found(pairs[end], "NE")
                mixture = ground.direction(letter, pairs[f"{end}_heading"].to_numpy())
                numbers[row, both >= 0, side] = both[both >= 0]
                weights[row, both >= 0, side] = mixture[both >= 0]
    there = (numbers >= 0).all(axis=-1)
    return Products(numbers[there], weights[there], np.flatnonzero(there), shape)


def _dataset(recipe: Recipe, days: dict[pd.Timestamp, dict[str, Any]]) -> xr.Dataset:
    axes = {
        "day": list(days),
        "component": recipe.components,
        "lag": np.arange(-recipe.lags, recipe.lags + 1) / recipe.sampling_rate,
    }
    data = xr.Dataset(coords={name: labelled(name, labels) for name, labels in axes.items()})
    for name in next(iter(days.values())):
        values = np.concatenate([day[name] for day in days.values()])
        data.coords[name] = variable(name, CORRELATION_DIMS[: values.ndim], values)
    return data.reset_coords("cross_correlation")
