"""Segments as one dataset of records: a trace for each channel and day, or channel and event."""

from fnmatch import fnmatchcase
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from geotomo.errors import GeotomoError, listing
from geotomo.geometry.sphere import wrap
from geotomo.io.accounting import accounting, caution, note
from geotomo.io.waveforms.assembly import assemble_rows, check_length, choose_interval
from geotomo.io.waveforms.metadata import (
    POSITION,
    Metadata,
    apply_metadata,
    describe_pieces,
    find_positions,
    report_responses,
    tabulate_responses,
)
from geotomo.io.waveforms.orientation import orient
from geotomo.io.waveforms.segments import NANOSECONDS, Load, Segment
from geotomo.schema.validation import labelled
from geotomo.waveforms.datasets import time_axis, variable
from geotomo.waveforms.path_geometry import geodesics, slowest_velocity
from geotomo.waveforms.signal_processing import SAME_SAMPLE, find_runs, place

EVENT = ["event_time", "event_longitude", "event_latitude", "event_depth"]

_DAY = 86400 * NANOSECONDS
_INTERVALS = (1e-9, 1000.0)
_EARLIEST, _LATEST = (pd.Timestamp(year, 1, 1).timestamp() for year in (1850, 2200))
_DESCRIPTION = [
    "station",
    "channel",
    "component",
    "station_longitude",
    "station_latitude",
    "sensor_azimuth",
    "sensor_dip",
]


def tabulate_segments(segments: list[Segment], channels: Any) -> pd.DataFrame:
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
        note("channels not asked for, left out", len(held) - len(wanted))
        table = table[table["channel"].isin(wanted)]
    code = table["channel"].str.rpartition(".")[2] if len(table) else table["channel"]
    # The second of three letters names the instrument; these sense something else.
    seismic = code.str.fullmatch(".*[ZNERT123UVWXYABC]") & ~code.str.fullmatch(
        ".[ACDEFIKMOQRSTUVW]."
    )
    caution("segments that are not ground motion, left out", int((~seismic).sum()))
    note("segments without samples, left out", (table["count"] == 0).sum())
    table = table[seismic & (table["count"] > 0)]
    if table.empty:
        raise GeotomoError(
            f"none of the channels {listing(held, 12)} is ground "
            f"motion{'' if channels is None else f' and matches {channels!r}'}"
            + "; for records that name no channel, give component='Z'"
            * ("" in held)
        )
    table = _drop_damaged(table)
    length = np.rint(table["count"] * table["delta"] * NANOSECONDS).astype(np.int64)
    return table.assign(
        stop=table["start"] + length, event_time=pd.to_datetime(table["event_time"])
    )


def _drop_damaged(table: pd.DataFrame) -> pd.DataFrame:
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
    caution(f"segments with an absurd start or interval, left out ({files})", int((~sound).sum()))
    return table[sound].astype({"start": np.int64})


class _Trace(NamedTuple):
    """The row of a trace's longest piece, its start in ns, and the seconds that it holds."""

    piece: int
    start: int
    recorded_time: float


def cut_into_pieces(
    segments: pd.DataFrame, events: pd.DataFrame | None, metadata: Metadata, orientation: str
) -> pd.DataFrame:
    """The segments cut by `events`, their own headers or midnight, with their metadata."""
    if events is None:
        pieces = _cut_by_own_span(segments)
    else:
        pieces = _cut_by_event(segments, events, metadata)
    pieces = apply_metadata(pieces.reset_index(drop=True), metadata)
    return _keep_one_sensor(orient(pieces, orientation).reset_index(drop=True))


def build_records(
    pieces: pd.DataFrame, sampling_rate: float | None, failures: dict[str, str], has_inventory: bool
) -> xr.Dataset:
    """The records: the pieces of each channel and span joined into a trace."""
    delta = choose_interval(pieces["delta"].to_numpy(), sampling_rate)
    step = delta * NANOSECONDS
    check_length((pieces["last"] - pieces["first"]).max() / step)
    traces = []
    rows = []
    count = 2
    columns = {name: pieces[name].to_numpy() for name in ("start", "first", "last", "load", "file")}
    for group in pieces.groupby(["span", "station", "channel"]).indices.values():
        start, first, last, loads, files = (column[group] for column in columns.values())
        order = np.argsort(last - first, kind="stable")
        # The longest segment keeps its samples, and the others are moved onto its clock.
        anchor = start[order[-1]]
        zero = anchor + round(np.ceil((first.min() - anchor) / step - SAME_SAMPLE) * step)
        length = int(np.ceil((last.max() - zero) / step - SAME_SAMPLE))
        if length < 2:
            note("traces of a single sample, left out")
            continue
        count = max(count, length)
        shifts = (start - anchor) / step
        moved = np.abs(shifts - np.rint(shifts)) > 0.01
        caution("segments moved by a fraction of a sample", len({*start[moved]}))
        recorded = _count_recorded(first, last, step)
        fillers = {
            id(loads[at]): (files[at], partial(_fill, loads[at], int(zero), length, delta))
            for at in order
        }
        rows.append(list(fillers.values()))
        traces.append(_Trace(group[order[-1]], zero, recorded))
    if not traces:
        raise GeotomoError("no record has more than one sample")

    check_length(count)
    table = pieces.iloc[[trace.piece for trace in traces]].reset_index(drop=True)
    table["start_time"] = np.array([trace.start for trace in traces]).astype("datetime64[ns]")
    table["recorded_time"] = [trace.recorded_time for trace in traces]
    table[["station_longitude", "event_longitude"]] = wrap(
        table[["station_longitude", "event_longitude"]]
    )
    caution(
        "stations without a position; give stations=",
        table["station"][table["station_latitude"].isna()].nunique(),
    )
    names = [
        *_DESCRIPTION,
        "start_time",
        "recorded_time",
        *EVENT * int(table["event_time"].notna().any()),
    ]
    coordinates = {name: labelled(name, np.array(table[name]), ["trace"]) for name in names}
    coordinates |= tabulate_responses(table["response"], delta)
    index = coordinates["response_index"].values if "response_index" in coordinates else -1
    report_responses(table, np.broadcast_to(index, len(table)) >= 0, has_inventory)
    coordinates |= {
        "trace": xr.Variable("trace", np.arange(len(table))),
        "time": time_axis(count, delta),
    }
    values = assemble_rows(rows, count, 1, failures)
    return xr.Dataset({"waveform": variable("waveform", ("trace", "time"), values)}, coordinates)


def _cut_by_own_span(segments: pd.DataFrame) -> pd.DataFrame:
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


def _cut_by_event(segments: pd.DataFrame, events: pd.DataFrame, metadata: Metadata) -> pd.DataFrame:
    """Each event's pieces: from its origin until the slowest waves have passed, and half again."""
    with accounting():  # doubts about positions are reported for the pieces
        stated = find_positions(describe_pieces(segments, "start", "stop"), metadata, "traces")
    places = pd.DataFrame(np.where(np.isnan(stated), segments[POSITION], stated))
    places = places.dropna().drop_duplicates()
    note("records whose own event is replaced by events=", segments["event_time"].notna().sum())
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
        caution("events without records, left out", part.empty)
        bounds = {"first": np.maximum(part["start"], first), "last": np.minimum(part["stop"], last)}
        parts.append(part.assign(span=number, **event, **bounds))
    if all(part.empty for part in parts):
        raise GeotomoError("the records cover none of the events")
    pieces = pd.concat(parts)
    note("segments outside every event, left out", len(segments) - pieces.index.nunique())
    return pieces


def _keep_one_sensor(pieces: pd.DataFrame) -> pd.DataFrame:
    """Where a station has several sensors, its vertical and its horizontals come from one each.

    A seismometer is preferred, then the sensor with most channels, the fullest record to a tenth
    of the span, the kind that most stations have, and the highest rate.
    """
    pieces = pieces.assign(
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
        caution(
            f"doubled channels, left out ({listing(names, 3)}; choose with channels=)", len(names)
        )
    return pieces[kept].reset_index(drop=True)


def _count_recorded(first: np.ndarray, last: np.ndarray, step: float) -> float:
    """The seconds that these pieces cover. Their gaps and overlaps are counted."""
    order = np.argsort(first)
    first, reached = first[order], np.maximum.accumulate(last[order])
    between = first[1:] - reached[:-1]
    caution("gaps, which are NaN", int((between > step / 2).sum()))
    caution("overlaps, where the longer segment is kept", int((between < -step / 2).sum()))
    return float(reached[-1] - first[0] - np.maximum(between, 0).sum()) / NANOSECONDS


def _fill(load: Load, zero: int, length: int, delta: float, row: np.ndarray) -> None:
    found = load(zero, zero + round(length * delta * NANOSECONDS))
    for start, own_delta, values in sorted(found, key=lambda samples: len(samples.values)):
        for first, stop in find_runs(np.isfinite(values)):
            offset = (start - zero) / NANOSECONDS + first * own_delta
            place(values[first:stop], own_delta, offset, row[:length], delta)
