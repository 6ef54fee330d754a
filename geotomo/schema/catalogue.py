"""Events and stations as tables, and choosing picks and events."""

from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from geotomo.errors import GeotomoError, warn, whole_number
from geotomo.geometry.sphere import local_axes
from geotomo.schema.end_points import source_is_station
from geotomo.schema.event_tables import events_in_words, has_event_table, stations_in_words
from geotomo.schema.gridding import checked_region
from geotomo.schema.picks import initial_status, waves_of
from geotomo.schema.provenance import record
from geotomo.schema.registry import EventStatus, PickStatus
from geotomo.schema.units import magnitude
from geotomo.schema.validation import arcs_of, validate

_OF_EVENTS = (
    "origin_time",
    "magnitude",
    "horizontal_error",
    "depth_error",
    "origin_time_error",
    "event_status",
    "true_longitude",
    "true_latitude",
    "true_depth",
)


def events(data: xr.Dataset) -> pd.DataFrame:
    """One row for each source of arrivals or of a result, in order of appearance.

    `pick_count` counts the picks in use, and `gap` is the widest angle, in degrees, between their
    stations. After location there are also standard errors, `rms_residual` and a `status`.

    Differential times and their relocation give their own table of events.
    """
    if has_event_table(data := validate(data)):
        return events_in_words(data)
    picks = _picks(data)
    names = [name for name in picks if name.startswith("source_") or name in _OF_EVENTS]
    table = (
        picks.groupby("source", sort=False)[names]
        .first()
        .rename(columns=lambda name: name.removeprefix("source_"))
    )
    used = picks[picks["used"]]
    table["pick_count"] = used.groupby("source").size().reindex(table.index, fill_value=0)
    table["gap"] = _gaps(used).reindex(table.index)
    if "residual" in picks:
        table["rms_residual"] = (used["residual"] ** 2).groupby(used["source"]).mean() ** 0.5
    if "event_status" in table:
        table["status"] = table.pop("event_status").map(
            {flag.value: flag.name.lower() for flag in EventStatus}
        )
    return table


def stations(data: xr.Dataset) -> pd.DataFrame:
    """One row for each station, with its P and S picks and any station terms, in s.

    Both ends of station pairs are listed. Sources that are earthquakes are not: see `events`. A
    station that the station file lacks has no position.
    """
    if has_event_table(data := validate(data)):
        return stations_in_words(data)
    picks = _picks(data)
    names = [name for name in picks if name.startswith("receiver_")]
    ends = picks[["receiver", *names]]
    if (paired := _starts_at_station(data)).any():
        sources = picks[paired].filter(regex="^source")
        ends = pd.concat([ends, sources.rename(columns=lambda x: x.replace("source", "receiver"))])
    table = (
        ends.groupby("receiver", sort=False)[names]
        .first()
        .rename(columns=lambda name: name.removeprefix("receiver_"))
    )
    for wave, letter in enumerate("ps" if "phase" in picks else ""):
        own = picks[waves_of(picks["phase"].to_numpy())[0] == wave].groupby("receiver")
        table[f"{letter}_count"] = own.size().reindex(table.index, fill_value=0)
        if "station_term" in picks:
            table[f"{letter}_term"] = own["station_term"].first()
    return table


def select(
    data: xr.Dataset,
    *,
    min_picks: int | None = None,
    max_distance: Any = None,
    max_gap: Any = None,
    max_residual: Any = None,
    min_magnitude: float | None = None,
    max_magnitude: float | None = None,
    start_time: Any = None,
    end_time: Any = None,
    region: Any = None,
) -> xr.Dataset:
    """The usable picks within the limits, of the events that then meet theirs.

    Parameters
    ----------
    min_picks, max_gap
        For an event: its picks, and the widest angle between their stations, in degrees.
    max_distance, max_residual
        For a pick: the epicentral distance in km, and the residual in s as one number or (P, S).
        Residuals come from `locate`.
    min_magnitude, max_magnitude
        Both are included.
    start_time, end_time
        Of the origin, in UTC unless a zone is given, such as "2012-08-11". The end is not included.
    region
        The (west, east, south, north) of the epicentres, in degrees.

    Events that lack a value which a limit needs are left out, and counted in a warning.
    """
    data = validate(data, "arrivals")
    picks = _picks(data)
    keep = initial_status(data) == PickStatus.USED
    keep &= _is_between(picks, "magnitude", min_magnitude, max_magnitude)
    keep &= _is_between(picks, "origin_time", start_time, end_time)
    if region is not None:
        west, east, south, north = checked_region(region)
        keep &= _is_between(picks, "source_latitude", south, north)
        keep &= (picks["source_longitude"].to_numpy() - west) % 360 <= east - west
    if max_distance is not None:
        keep &= arcs_of(data).length <= magnitude(max_distance, "km", "max_distance", positive=True)
    if max_residual is not None:
        if "residual" not in picks:
            raise GeotomoError("max_residual needs residuals; run tomo.locate(model) first")
        limits = for_each_wave(max_residual, "max_residual")
        keep &= np.abs(picks["residual"].to_numpy()) <= limits[waves_of(data["phase"].values)[0]]
    kept, source = picks[keep], picks["source"]
    if min_picks is not None:
        keep &= source.map(kept.groupby("source").size()).to_numpy() >= whole_number(
            "min_picks", min_picks
        )
    if max_gap is not None:
        keep &= source.map(_gaps(kept)).to_numpy() <= magnitude(
            max_gap, "deg", "max_gap", positive=True
        )
    limits_given = {
        "min_picks": min_picks,
        "max_distance": max_distance,
        "max_gap": max_gap,
        "max_residual": max_residual,
    }
    of_events = {
        "min_magnitude": min_magnitude,
        "max_magnitude": max_magnitude,
        "start_time": None if start_time is None else str(start_time),
        "end_time": None if end_time is None else str(end_time),
        "region": region,
    }
    limits_given |= {name: value for name, value in of_events.items() if value is not None}
    return record(data.isel(ray=keep), "select", **limits_given, kept=int(keep.sum()), of=len(keep))


def for_each_wave(value: Any, name: str) -> np.ndarray:
    """A time for P and one for S, from one value, a pair, or {"P": ..., "S": ...}."""
    if isinstance(value, dict):
        value = [
            {str(key).upper(): item for key, item in value.items()}.get(letter) for letter in "PS"
        ]
    pair = (
        list(value)
        if isinstance(value, list | tuple) or np.ndim(getattr(value, "magnitude", value))
        else [value] * 2
    )
    times = np.array([magnitude(item, "s", name) for item in pair])
    if len(times) != 2 or (times < 0).any():
        raise GeotomoError(f"{name} must be one time, or one for P and one for S, not {value!r}")
    return times


def _is_between(picks: pd.DataFrame, name: str, least: Any, most: Any) -> np.ndarray:
    """Which picks are of events with a value in a range. A range of time leaves out its end."""
    if least is None and most is None:
        return np.ones(len(picks), bool)
    what = name.removeprefix("source_").replace("_", " ")
    if name not in picks or picks[name].isna().all():
        raise GeotomoError(f"these arrivals have no {what} to select by")
    values = picks[name]
    is_time = name == "origin_time"
    least, most = (
        limit if limit is None else _utc(limit) if is_time else magnitude(limit, "1", what)
        for limit in (least, most)
    )
    if least is not None and most is not None and least > most:
        raise GeotomoError(f"the range of {what} is reversed: from {least} to {most}")
    if lacking := picks["source"][values.isna()].nunique():
        warn(f"{lacking:,} events have no {what}, and were left out")
    inside = values.notna() if least is None else values >= least
    if most is not None:
        inside &= values < most if is_time else values <= most
    return inside.to_numpy()


def _utc(value: Any) -> pd.Timestamp:
    # A bare number would count nanoseconds from 1970.
    if not isinstance(value, Real):
        with suppress(TypeError, ValueError):
            if pd.notna(time := pd.Timestamp(value)):
                return time if time.tzinfo is None else time.tz_convert(None)
    raise GeotomoError(f"{value!r} is not a time; write it as '2012-08-11' or '2012-08-11T12:23'")


def _picks(data: xr.Dataset) -> pd.DataFrame:
    if "source" not in data.coords or "receiver" not in data.coords:
        raise GeotomoError("this dataset has no rays, so it has no events or stations")
    picks = pd.DataFrame(
        {str(name): one.values for name, one in data.variables.items() if one.dims == ("ray",)}
    )
    status = picks.get("pick_status", pd.Series(PickStatus.USED, picks.index))
    arcs = arcs_of(data)
    east, north = (
        np.einsum("ij,ij->i", arcs.tangent, axis)
        for axis in local_axes(arcs.source_longitude, arcs.source_latitude)
    )
    return picks.assign(
        used=status.isin([PickStatus.USED, PickStatus.DOWNWEIGHTED]),
        azimuth=np.degrees(np.arctan2(east, north)),
    )


def _starts_at_station(data: xr.Dataset) -> np.ndarray:
    """Which rays join two stations. A source with a depth or an origin time is an earthquake."""
    count = data.sizes["ray"]
    if "phase" in data.variables:
        return np.zeros(count, dtype=bool)
    if "cross_correlation" in data.variables or count == 1:
        paired = np.ones(count, dtype=bool)
    else:
        paired = source_is_station(arcs_of(data))
    for name in ("origin_time", "source_depth"):
        if name in data.variables:
            paired &= data[name].isnull().values
    return paired


def _gaps(picks: pd.DataFrame) -> pd.Series:
    ordered = picks.sort_values("azimuth")
    by_event = ordered.groupby("source")["azimuth"]
    return (
        by_event.diff()
        .fillna(360 - by_event.transform("max") + by_event.transform("min"))
        .groupby(ordered["source"])
        .max()
    )
