"""Segments as one dataset of records: a trace for each channel and day, or channel and event."""

from fnmatch import fnmatchcase
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from geotomo.errors import GeotomoError, listing
from geotomo.geometry.sphere import wrap
from geotomo.io.waveforms.assembly import check_length, common_interval, rows_array
from geotomo.io.waveforms.instruments import response_variables
from geotomo.io.waveforms.segments import NANOSECONDS, Load, Oddities, Segment
from geotomo.schema.validation import labelled
from geotomo.waveforms.datasets import time_axis, variable
from geotomo.waveforms.path_geometry import geodesics, slowest_velocity
from geotomo.waveforms.signal_processing import SAME_SAMPLE, find_runs, place

EVENT = ["event_time", "event_longitude", "event_latitude", "event_depth"]

_DAY = 86400 * NANOSECONDS
_INTERVALS = (1e-9, 1000.0)
_EARLIEST, _LATEST = (pd.Timestamp(year, 1, 1).timestamp() for year in (1850, 2200))
_COMPONENTS = {**{letter: letter for letter in "ZNERT12"}, "3": "Z"}
_DESCRIPTION = [
    "station",
    "channel",
    "component",
    "station_longitude",
    "station_latitude",
    "sensor_azimuth",
    "sensor_dip",
]


def segment_table(segments: list[Segment], channels: Any, oddities: Oddities) -> pd.DataFrame:
    """The segments of ground motion that match the patterns `channels`, with their `stop`."""
    table = pd.DataFrame(map(vars, segments))
    held = table["channel"].unique()
    if channels is not None:
        patterns = [one.upper() for one in ([channels] if isinstance(channels, str) else channels)]
        wanted = [
            name
            for name in held
            if any(
                fnmatchcase(name if "." in one else name.rpartition(".")[2], one)
                for one in patterns
            )
        ]
        table = table[table["channel"].isin(wanted)]
    code = table["channel"].str.rpartition(".")[2] if len(table) else table["channel"]
    table = table.assign(component=code.str[-1:].map(_COMPONENTS))
    # The second of three letters names the instrument; these sense something else.
    seismic = table["component"].notna() & ~code.str.fullmatch(".[ACDEFIKMOQRSTUVW].")
    oddities["segments that are not ground motion, left out"] += int((~seismic).sum())
    table = table[seismic & (table["count"] > 0)]
    if table.empty:
        raise GeotomoError(
            f"none of the channels {listing(held, 12)} is ground "
            f"motion{'' if channels is None else f' and matches {channels!r}'}"
        )
    table = _believable(table, oddities)
    length = np.rint(table["count"] * table["delta"] * NANOSECONDS).astype(np.int64)
    return table.assign(
        stop=table["start"] + length, event_time=pd.to_datetime(table["event_time"])
    )


def _believable(table: pd.DataFrame, oddities: Oddities) -> pd.DataFrame:
    """One absurd interval would be imposed on all the records, and make millions of days."""
    start = table["start"].astype(float) / NANOSECONDS
    sound = table["delta"].between(*_INTERVALS) & (start > _EARLIEST)
    sound &= start + table["count"] * table["delta"] < _LATEST
    files = listing(table["file"][~sound].unique(), 3)
    if not sound.any():
        first = table.iloc[0]
        raise GeotomoError(
            f"{files}: the start, or the {first['count']:,} samples {first['delta']:g} s apart, "
            "cannot be a seismogram's; the header is damaged"
        )
    oddities[f"segments with an absurd start or interval, left out ({files})"] += int(
        (~sound).sum()
    )
    return table[sound].astype({"start": np.int64})


def records_dataset(
    segments: pd.DataFrame,
    events: pd.DataFrame | None,
    sampling_rate: float | None,
    oddities: Oddities,
    failures: dict[str, str],
) -> xr.Dataset:
    """The records. `events` cuts them; otherwise their own headers do, or else midnight."""
    pieces = _by_own_span(segments) if events is None else _by_event(segments, events, oddities)
    pieces = _one_sensor(pieces.reset_index(drop=True), oddities)
    delta = common_interval(pieces["delta"].to_numpy(), sampling_rate, oddities)
    step = delta * NANOSECONDS
    check_length((pieces["last"] - pieces["first"]).max() / step)
    traces, rows, count = [], [], 2
    columns = {name: pieces[name].to_numpy() for name in ("start", "first", "last", "load", "file")}
    for group in pieces.groupby(["span", "station", "channel"]).indices.values():
        start, first, last, loads, files = (column[group] for column in columns.values())
        order = np.argsort(last - first, kind="stable")
        # The longest segment keeps its samples, and the others are moved onto its clock.
        anchor = start[order[-1]]
        zero = anchor + round(np.ceil((first.min() - anchor) / step - SAME_SAMPLE) * step)
        length = int(np.ceil((last.max() - zero) / step - SAME_SAMPLE))
        if length < 2:
            continue
        count = max(count, length)
        shifts = (start - anchor) / step
        oddities["segments moved by a fraction of a sample"] += int(
            (np.abs(shifts - np.rint(shifts)) > 0.01).sum()
        )
        recorded = _recorded(first, last, step, oddities)
        fillers = {
            id(loads[at]): (files[at], partial(_fill, loads[at], int(zero), length, delta))
            for at in order
        }
        rows.append(list(fillers.values()))
        traces.append((group[order[-1]], zero, recorded))
    if not traces:
        raise GeotomoError("no record has more than one sample")

    check_length(count)
    table = pieces.iloc[[trace[0] for trace in traces]].reset_index(drop=True)
    table["start_time"] = np.array([trace[1] for trace in traces]).astype("datetime64[ns]")
    table["recorded_time"] = [trace[2] for trace in traces]
    table[["station_longitude", "event_longitude"]] = wrap(
        table[["station_longitude", "event_longitude"]]
    )
    usual = table["component"].map({"N": 0.0, "E": 90.0, "Z": 0.0})
    table["sensor_azimuth"] = table["sensor_azimuth"].fillna(usual)
    table["sensor_dip"] = (
        table["sensor_dip"].fillna(-90.0 * (table["component"] == "Z")).clip(-90, 90)
    )
    oddities["stations without a position; give stations="] += table["station"][
        table["station_latitude"].isna()
    ].nunique()
    names = [
        *_DESCRIPTION,
        "start_time",
        "recorded_time",
        *EVENT * int(table["event_time"].notna().any()),
    ]
    coordinates = {name: labelled(name, np.array(table[name]), ["trace"]) for name in names}
    coordinates |= response_variables(table["response"], delta, oddities)
    coordinates |= {
        "trace": xr.Variable("trace", np.arange(len(table))),
        "time": time_axis(count, delta),
    }
    values = rows_array(rows, count, 1, failures)
    return xr.Dataset({"waveform": variable("waveform", ("trace", "time"), values)}, coordinates)


def _by_own_span(segments: pd.DataFrame) -> pd.DataFrame:
    """A piece for each day of a segment, or for its earthquake; `first` and `last` bound it."""
    own = segments["event_time"].notna()
    noise = segments[~own]
    days = (noise["stop"] - 1) // _DAY - noise["start"] // _DAY + 1
    noise = noise.loc[noise.index.repeat(days)]
    midnight = (noise["start"] // _DAY + noise.groupby(level=0).cumcount()) * _DAY
    noise = noise.assign(
        span=midnight,
        first=np.maximum(noise["start"], midnight),
        last=np.minimum(noise["stop"], midnight + _DAY),
    )
    quakes = segments[own].sort_values([*EVENT[1:3], "event_time"])
    # One earthquake's files can differ in their origin time by its rounding.
    apart = (quakes[EVENT[1:3]].diff() != 0).any(axis=1) | (
        quakes["event_time"].diff() > pd.Timedelta("1s")
    )
    origin = quakes.groupby(apart.cumsum())["event_time"].transform("first")
    span = origin.to_numpy("datetime64[ns]").astype(np.int64) + apart.cumsum()
    quakes = quakes.assign(event_time=origin, span=span, first=quakes["start"], last=quakes["stop"])
    return pd.concat([part for part in (noise, quakes) if len(part)])


def _by_event(segments: pd.DataFrame, events: pd.DataFrame, oddities: Oddities) -> pd.DataFrame:
    """Each event's pieces: from its origin until the slowest waves have passed, and half again."""
    places = segments[["station_longitude", "station_latitude"]].dropna().drop_duplicates()
    if places.empty:
        raise GeotomoError("events= needs the stations' positions; give stations=")
    parts = []
    for number, event in enumerate(events[EVENT].to_dict("records")):
        distance = geodesics((event["event_longitude"], event["event_latitude"]), places.values.T)[
            0
        ].max()
        length = round(1.5 * distance / slowest_velocity(distance) * NANOSECONDS)
        first, last = event["event_time"].value - length // 20, event["event_time"].value + length
        part = segments[(segments["stop"] > first) & (segments["start"] < last)]
        oddities["events without records, left out"] += part.empty
        bounds = {"first": np.maximum(part["start"], first), "last": np.minimum(part["stop"], last)}
        parts.append(part.assign(span=number, **event, **bounds))
    if all(part.empty for part in parts):
        raise GeotomoError("the records cover none of the events")
    return pd.concat(parts)


def _one_sensor(pieces: pd.DataFrame, oddities: Oddities) -> pd.DataFrame:
    """Where a station has several sensors, its vertical and its horizontals come from one each.

    A seismometer is preferred, then the sensor with most channels, the fullest record to a tenth
    of the span, the kind that most stations have, and the highest rate.
    """
    pieces = pieces.assign(
        sensor=pieces["channel"].str[:-1],
        upright=pieces["component"] == "Z",
        length=pieces["last"] - pieces["first"],
    )
    slot = ["span", "station", "upright"]
    sensors = pieces.groupby([*slot, "sensor"], as_index=False).agg(
        channels=("channel", "nunique"), length=("length", "sum"), delta=("delta", "min")
    )
    kind = sensors["sensor"].str[-2:]
    merits = {
        "seismometer": ~kind.str.fullmatch(".[NG]"),
        "channels": sensors["channels"],
        "length": (
            10 * sensors["length"] / sensors.groupby(slot)["length"].transform("max")
        ).round(),
        "usual": kind.map(kind.value_counts()),
        "rate": -sensors["delta"],
    }
    ranked = sensors.assign(**merits).sort_values(list(merits), ascending=False, kind="stable")
    best = pd.MultiIndex.from_frame(ranked.drop_duplicates(slot)[[*slot, "sensor"]])
    kept = pd.MultiIndex.from_frame(pieces[[*slot, "sensor"]]).isin(best)
    if not kept.all():
        names = (pieces["station"] + " " + pieces["channel"])[~kept].unique()
        oddities[f"doubled channels, left out ({listing(names, 3)}; choose with channels=)"] += len(
            names
        )
    return pieces[kept].reset_index(drop=True)


def _recorded(first: np.ndarray, last: np.ndarray, step: float, oddities: Oddities) -> float:
    """The seconds that these pieces cover. Their gaps and overlaps are counted."""
    order = np.argsort(first)
    first, reached = first[order], np.maximum.accumulate(last[order])
    between = first[1:] - reached[:-1]
    oddities["gaps, which are NaN"] += int((between > step / 2).sum())
    oddities["overlaps, where the longer segment is kept"] += int((between < -step / 2).sum())
    return float(reached[-1] - first[0] - np.maximum(between, 0).sum()) / NANOSECONDS


def _fill(load: Load, zero: int, length: int, delta: float, row: np.ndarray) -> None:
    found = load(zero, zero + round(length * delta * NANOSECONDS))
    for start, own_delta, values in sorted(found, key=lambda samples: len(samples.values)):
        for first, stop in find_runs(np.isfinite(values)):
            offset = (start - zero) / NANOSECONDS + first * own_delta
            place(values[first:stop], own_delta, offset, row[:length], delta)
