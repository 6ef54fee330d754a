"""The headings of a table of arrivals, and what those mean that only the values can explain."""

import numpy as np
import pandas as pd

from geotomo.io.tables import wide
from geotomo.io.tables.choosing import SHARED_SPELLINGS, choose_columns
from geotomo.io.text.headings import Column, spellings
from geotomo.io.text.table import Table

TEXT = ("source", "receiver", "phase", "network", "location", "channel", "status", "elevation")
# What `to_csv` writes of located arrivals.
RESULTS = (
    *("pick_status", "event_status", "horizontal_error", "depth_error", "origin_time_error"),
    *("origin_shift", "initial_longitude", "initial_latitude", "initial_depth", "station_term"),
)
# What pandas calls `time` when it merges a table of events with one of picks, in either order.
MERGED_TIMES = ("time_x", "time_y")

_PLAIN = spellings(
    SHARED_SPELLINGS
    | {
        "phase": "phasehint phasetype",
        "source": SHARED_SPELLINGS["source"] + " eventid evid",
        "receiver": SHARED_SPELLINGS["receiver"] + " sta",
        "source_depth": "evdp eventdepth",
        "receiver_depth": "",
        "longitude": "lon",
        "latitude": "lat",
        "depth": "",
        "elevation": "stel stationelevation",
        "origin_time": "ot eventtime",
        "arrival_time": "picktime phasetime",
        "magnitude": "mag",
        **dict.fromkeys(RESULTS, ""),
    }
)
_FURTHER = wide.SPELLINGS | spellings(
    {
        "source": "eventindex eventidx sourceid eventname eventno eventnumber eqid",
        "receiver": "stationid stationcode stationname stn traceid seedid id",
        "phase": "phasename phaselabel pha type",
        "network": "net networkcode stationnetworkcode stationnetwork",
        "location": "loc locationcode stationlocationcode",
        "channel": "cha chan channelcode tracechannel stationchannelcode stationchannels",
        "source_longitude": "evlon eqlon",
        "source_latitude": "evlat eqlat",
        "source_depth": "evdep eqdepth",
        "receiver_longitude": "stlon stalon",
        "receiver_latitude": "stlat stalat",
        "longitude": "long",
        "elevation": "receiverelevation stationelev staelev stationelv elev ele elv height "
        "altitude alt",
        "origin_time": "sourceorigintime origin",
        "arrival_time": "timepick arrival arrtime peaktime",
        "time": "timestamp datetime",
        "date": "",
        **dict.fromkeys(MERGED_TIMES, ""),
        "magnitude": "sourcemagnitude eventmagnitude",
        "error": "timeuncertainty pickuncertainty pickerror phaseuncertainty",
        "weight": "phaseweight pickweight wt wgt",
        "weight_class": "weightcode qualityclass class",
        "quality": "qual",
        "status": "evaluationstatus",
        "probability": "phasescore phaseprob prob score peakvalue",
        **dict.fromkeys(("x", "y", "z", "distance"), ""),
    }
)
_FURTHER = {word: name for word, name in _FURTHER.items() if word not in _PLAIN}
NAMES = _PLAIN | _FURTHER

_ROWS_TO_JUDGE_BY = 20_000


def choose_arrival_columns(table: Table) -> dict[str, Column]:
    """The column for each name, with `time`, `error`, `longitude` and the like given their own."""
    columns = choose_columns(table, table.columns, _FURTHER)
    if not {"ray", "pick_status"} <= columns.keys():  # another program's units are not known
        for name in (*RESULTS, "ray", "distance", "major_arc"):
            columns.pop(name, None)
    if "status" in columns and np.isfinite(table.loose_numbers(columns["status"])).any():
        del columns["status"]  # codes whose meaning is not known
    if "phase" in columns:
        columns = {
            name: column for name, column in columns.items() if name not in wide.SPELLINGS.values()
        }
    _assign_merged_times(table, columns)
    if time := columns.pop("time", None):
        if not table.holds_times(time):
            name = "travel_time"
        elif "arrival_time" in columns or "phase" not in columns:
            name = "origin_time"
        elif "travel_time" in columns and "origin_time" not in columns:
            steady = _is_steady(table.times(time), _groups(table, columns, "source"))
            name = "origin_time" if steady else "arrival_time"
        else:
            name = "arrival_time"
        columns.setdefault(name, time._replace(name=name))
    if error := columns.pop("error", None):
        columns.setdefault("travel_time_std", error._replace(name="travel_time_std"))
    if "travel_time" in columns and "travel_time_std" in columns:
        error = columns["travel_time_std"]
        columns["travel_time_std"] = error._replace(
            units=error.units or columns["travel_time"].units
        )
    _assign_positions(table, columns)
    return columns


def _assign_merged_times(table: Table, columns: dict[str, Column]) -> None:
    """Of two merged times, the origin's is the one that is the same for all picks of an event."""
    merged = [columns.pop(name) for name in MERGED_TIMES if name in columns]
    for column in filter(table.holds_times, merged):
        steady = _is_steady(table.times(column), _groups(table, columns, "source"))
        name = "origin_time" if steady else "arrival_time"
        columns.setdefault(name, column._replace(name=name))


def _assign_positions(table: Table, columns: dict[str, Column]) -> None:
    """A plain longitude is the event's, unless it changes with the station alone."""
    plain: dict[str, Column] = {
        name: columns.pop(name) for name in ("longitude", "latitude") if name in columns
    }
    end = "source"
    if "source_longitude" in columns or "source_latitude" in columns:
        end = "receiver" if all(f"source_{name}" in columns for name in plain) else "source"
    elif plain and "receiver_longitude" not in columns and "receiver" in columns:
        events = _groups(table, columns, "source")
        stations = _groups(table, columns, "receiver")
        values = [table.loose_numbers(column) for column in plain.values()]
        if not all(_is_steady(one, events) for one in values) and all(
            _is_steady(one, stations) for one in values
        ):
            end = "receiver"
    for name, column in plain.items():
        columns.setdefault(f"{end}_{name}", column._replace(name=f"{end}_{name}"))
    if depth := columns.pop("depth", None):
        is_stations = (plain and end == "receiver") and (
            "source_depth" in columns
            or not _is_steady(table.loose_numbers(depth), _groups(table, columns, "source"))
        )
        name = "receiver_depth" if is_stations else "source_depth"
        if is_stations and "elevation" in columns:
            name = "burial"
        columns.setdefault(name, depth._replace(name=name))


def _groups(table: Table, columns: dict[str, Column], name: str) -> np.ndarray | None:
    if name in columns:
        return table.words(columns[name]).codes
    if name == "source" and "origin_time" in columns:
        return pd.factorize(table.times(columns["origin_time"]))[0]
    return None


def _is_steady(values: np.ndarray | pd.Series, groups: np.ndarray | None) -> bool:
    """Whether most groups of several rows have one value."""
    if groups is None:
        return True
    sample = pd.Series(values[:_ROWS_TO_JUDGE_BY]).groupby(groups[:_ROWS_TO_JUDGE_BY])
    varied = (sample.nunique() > 1)[sample.count() > 1]
    return bool(varied.sum() <= len(varied) / 4)
