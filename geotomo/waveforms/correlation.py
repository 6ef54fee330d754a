"""Noise correlation of every pair of stations, lazily and by day."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import Any, NamedTuple

import dask
import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from geotomo.errors import GeotomoError, listing, warn
from geotomo.schema.measurements import ray_coordinates
from geotomo.schema.provenance import record
from geotomo.schema.validation import labelled, validate
from geotomo.waveforms import correlation_options, preprocessing
from geotomo.waveforms.daily_correlation import (
    MIN_WINDOW_COVERAGE,
    CorrelationOptions,
    CrossProducts,
    correlate_day,
    preprocess_day,
)
from geotomo.waveforms.datasets import (
    CORRELATION_DIMS,
    PAIR,
    as_correlations,
    as_records,
    spacing,
    squeeze_dimensions,
    variable,
)
from geotomo.waveforms.extending import half_hours, merge_days, reindex_pairs
from geotomo.waveforms.path_geometry import geodesics

MAX_BYTES_PER_DAY = 16e9


class _Samples(NamedTuple):
    """The records as a lazy block for each trace, with what is needed to make them motion."""

    blocks: np.ndarray
    delta: float
    length: int
    responses: np.ndarray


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
        Remove the instrument responses, if the records have them. True by default. The history
        says whether any were removed.
    extend
        Earlier daily correlations, such as an opened store. Their options are used, and they are
        returned with the new days. A day is done again only if the records add to it.

    Returns
    -------
    xarray.Dataset
        `cross_correlation(day, component, ray, lag)`, the mean over `window_count` windows; NaN
        where there were none.
    """
    given = {
        name: value
        for name, value in locals().items()
        if name in CorrelationOptions.__annotations__
    }
    records, traces = as_records(records, "correlate")
    delta = spacing(records, "time")
    has_responses = bool((traces["response_index"] >= 0).any())
    if response and not has_responses:
        warn("no response is removed, since the records have none; give StationXML to gt.read")
        given["response"] = None
    old = None if extend is None else as_correlations(extend, "extend=")
    options = None if old is None else correlation_options.read_stored(old, given, delta)
    traces = preprocessing.select_usable(
        traces, options.response if options else response in (None, True)
    )
    pairs = _list_pairs(traces, old)
    options = options or correlation_options.choose_defaults(given, traces, pairs, delta)
    if options.response and not has_responses:
        if old is None:
            options = replace(options, response=False)
        else:
            warn(
                "the days to extend were made with response=True, but these records have no "
                "responses; if those were removed before, give the same StationXML to gt.read"
            )
    _check_size(options, len(pairs))

    days = _group_days(traces, options)
    result = None if old is None else reindex_pairs(old, pairs)
    if days:
        blocks = records["waveform"].chunk(trace=1, time=-1).data.to_delayed().ravel()
        samples = _Samples(
            blocks, delta, records.sizes["time"], preprocessing.response_table(records)
        )
        plan = partial(_plan_day, options, pairs, samples)
        new = _assemble_days(options, {day: plan(day, own) for day, own in days.items()})
        result = new if result is None else merge_days(result, new, options.window)
    if result is None:
        raise GeotomoError(
            f"on no day do two stations have records as long as a window ({options.window:g} s)"
        )
    result = result.assign_coords(ray_coordinates(pairs))
    result.attrs = {**records.attrs, **correlation_options.as_attribute(options)}
    if old is not None:
        result.attrs |= {"history": old.attrs.get("history", "")}
    result = validate(squeeze_dimensions(result, "component"))
    done = replace(options, response=options.response and has_responses)
    return record(result, "correlate", **asdict(done))


def _list_pairs(traces: pd.DataFrame, old: xr.Dataset | None) -> pd.DataFrame:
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
    if len(stations) ** 2 * 1000 > MAX_BYTES_PER_DAY:
        raise GeotomoError(f"{len(stations):,} stations are too many at once; select fewer")
    a, b = (stations.iloc[rows].to_numpy().T for rows in np.triu_indices(len(stations), 1))
    pairs = pd.DataFrame(dict(zip(PAIR, (a[0], b[0], *a[1:], *b[1:]), strict=True))).infer_objects()
    distance, leaving, arriving = geodesics(a[1:], b[1:])
    return pairs.assign(distance=distance, source_heading=leaving, receiver_heading=arriving)


def _check_size(options: CorrelationOptions, pairs: int) -> None:
    frequencies = 1.2 * options.size / options.sampling_rate / options.periods[0]
    needed = 8 * pairs * len(options.components) * (frequencies + options.lags)
    if needed > MAX_BYTES_PER_DAY:
        raise GeotomoError(
            f"a day of {pairs:,} pairs would need {needed / 1e9:,.0f} GB, over the limit of "
            f"{MAX_BYTES_PER_DAY / 1e9:g}; choose a shorter window, longer periods or fewer "
            "stations"
        )


def _group_days(
    traces: pd.DataFrame, options: CorrelationOptions
) -> dict[pd.Timestamp, pd.DataFrame]:
    """The traces that could fill a window, for each day on which two stations have some."""
    traces = traces[traces["recorded_time"] >= MIN_WINDOW_COVERAGE * options.window]
    # A day's first sample may fall just before midnight, but its first window does not.
    day = (traces["start_time"] + pd.Timedelta(seconds=options.window / 2)).dt.floor("D")
    traces = traces.assign(day=day).sort_values("recorded_time", ascending=False, kind="stable")
    if (twice := traces.duplicated(["day", "station", "component"])).any():
        warn(
            f"{twice.sum():,} traces of {listing(traces['station'][twice].unique())} are left out: "
            "a longer one has the same day and component; gt.read joins such records"
        )
    return {day: own for day, own in traces[~twice].groupby("day") if own["station"].nunique() > 1}


def _plan_day(
    options: CorrelationOptions,
    pairs: pd.DataFrame,
    samples: _Samples,
    day: pd.Timestamp,
    traces: pd.DataFrame,
) -> dict[str, Any]:
    """One day's variables. One task correlates it, fed by a task for each station's series."""
    zero = traces["start_time"].min()
    length = (traces["start_time"].max() - zero).total_seconds() + samples.length * samples.delta
    count = round(length * options.sampling_rate)
    sampling = preprocessing.Sampling(1 / options.sampling_rate, count, options.periods)
    letters = {*"".join(options.components)}
    series: dict[tuple[Any, str], Any] = {}
    spans = []
    for station, own in traces.groupby("station"):
        groups = preprocessing.group_components(own)
        if "NE" not in groups:
            groups |= {letter: own[own["component"] == letter][:1] for letter in "NE"}
        for name, group in groups.items():
            if len(group) and name != "T" and letters & {*("RTNE" if name == "NE" else name)}:
                recorded_by = preprocessing.sensors(group, zero, samples.delta, samples.responses)
                prepare = partial(preprocess_day, options, sampling, recorded_by)
                task = dask.delayed(prepare, name=f"prepare-{station}", pure=False)
                series[station, name] = task(*samples.blocks[group.index])
                spans.append(
                    (
                        (group["start_time"].max() - day).total_seconds(),
                        group["recorded_time"].min(),
                    )
                )
    products = _list_products(options, pairs, list(series))
    task = dask.delayed(partial(correlate_day, options, products), name="correlate", pure=False)
    result = task(*series.values())
    shape = (1, *products.shape)
    starts, lengths = np.reshape(spans, (-1, 2))[products.series].T
    recorded_from, recorded_time = np.zeros((2, *shape))
    recorded_from.flat[products.places] = starts.max(axis=0)
    recorded_time.flat[products.places] = lengths.min(axis=0)
    return {
        "cross_correlation": da.from_delayed(result[0], (*shape, 2 * options.lags + 1), np.float32),
        "window_count": da.from_delayed(result[1], shape, np.int32),
        "recorded_from": recorded_from,
        "recorded_time": recorded_time,
        "half_hours": half_hours(recorded_from, recorded_time),
    }


def _list_products(
    options: CorrelationOptions, pairs: pd.DataFrame, series: list[tuple[Any, str]]
) -> CrossProducts:
    shape = len(options.components), len(pairs)
    numbers, weights = np.empty((*shape, 2), dtype=int), np.full((*shape, 2, 2), np.nan, np.float32)

    def found(stations: pd.Series, name: str) -> np.ndarray:
        known = {station: at for at, (station, group) in enumerate(series) if group == name}
        return stations.map(known).fillna(-1).to_numpy(int)

    for row, component in enumerate(options.components):
        for side, (end, letter) in enumerate(zip(PAIR[:2], component, strict=True)):
            numbers[row, :, side] = found(pairs[end], letter)
            if letter != "Z":
                both = found(pairs[end], "NE")
                mixture = preprocessing.direction(letter, pairs[f"{end}_heading"].to_numpy())
                numbers[row, both >= 0, side] = both[both >= 0]
                weights[row, both >= 0, side] = mixture[both >= 0]
    there = (numbers >= 0).all(axis=-1)
    return CrossProducts(numbers[there], weights[there], np.flatnonzero(there), shape)


def _assemble_days(
    options: CorrelationOptions, days: dict[pd.Timestamp, dict[str, Any]]
) -> xr.Dataset:
    axes = {
        "day": list(days),
        "component": options.components,
        "lag": np.arange(-options.lags, options.lags + 1) / options.sampling_rate,
    }
    data = xr.Dataset(coords={name: labelled(name, labels) for name, labels in axes.items()})
    for name in next(iter(days.values())):
        values = np.concatenate([day[name] for day in days.values()])
        data.coords[name] = variable(name, CORRELATION_DIMS[: values.ndim], values)
    return data.reset_coords("cross_correlation")
