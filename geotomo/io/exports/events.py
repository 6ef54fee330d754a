"""Located events written for other programs."""

import os
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from geotomo.errors import GeotomoError, choice, warn
from geotomo.io.arrivals.hypodd_key import KEY_SUFFIX, STATIONS_SUFFIX, format_key
from geotomo.io.differences.relocations import format_relocations
from geotomo.io.exports.hypodd import format_hypodd
from geotomo.io.exports.quakeml import format_quakeml
from geotomo.io.source import Location, file_to_write
from geotomo.io.stations.identity import COLUMNS
from geotomo.io.text.spreadsheets import guarded
from geotomo.schema.catalogue import events
from geotomo.schema.picks import initial_status
from geotomo.schema.validation import validate

_SUFFIXES = {
    ".csv": "csv",
    ".xml": "quakeml",
    ".qml": "quakeml",
    ".quakeml": "quakeml",
    ".pha": "hypodd",
    ".dat": "hypodd",
    ".reloc": "reloc",
}
_UNDATED = pd.Timestamp("1970-01-01")
_OF_EVENTS = ["magnitude", "horizontal_error", "depth_error", "origin_time_error", "rms_residual"]
_OF_PICKS = ["source", *COLUMNS, "phase", "travel_time", "travel_time_std", "residual", "weight"]


def write_events(
    data: xr.Dataset,
    path: Location,
    *,
    format: str | None = None,
    storage_options: dict[str, Any] | None = None,
) -> None:
    """Write the events of arrivals, or of a result, as "csv", "quakeml" or "hypodd".

    The format follows from the suffix (.csv; .xml; .pha or .dat) unless it is given, and a further
    ".gz" compresses. CSV holds `tomo.events()`. The other two hold the picks as well, and `gt.read`
    gives them back with their names, weights and stations. They need dates, so events without one
    are put an hour apart from 1970-01-01.

    hypoDD's file holds only the usable picks of events that have a position. Its stations go to
    PATH.stations. Names that hypoDD cannot take are changed, with a key in PATH.key.csv.

    A result of "double_difference" holds no picks. It goes to "csv", or to hypoDD's "reloc".
    """
    format = events_format(path, format)
    data = validate(data)
    table = events(data)
    companions = {}
    if format == "csv":
        content = _format_csv(table, bool(data.attrs.get("synthetic")))
    elif format == "reloc":
        content, key = format_relocations(fill_dates(table))
    elif format == "quakeml":
        content = format_quakeml(fill_dates(table), _list_picks(data))
    else:
        content, companions[STATIONS_SUFFIX], key = format_hypodd(
            fill_dates(table), _list_picks(data)
        )
    system, name = file_to_write(path, storage_options)
    stem = name.removesuffix(".gz")
    # The key of an earlier file of this name must not outlive it.
    if format in ("hypodd", "reloc") and (key or system.exists(stem + KEY_SUFFIX)):
        companions[KEY_SUFFIX] = format_key(key)
    for suffix, text in companions.items():
        system.pipe_file(stem + suffix, text)
    with system.open(name, "wb", compression="infer") as file:
        file.write(content)


def events_format(path: Location, format: str | None = None) -> str:
    """The format that `write_events` would write."""
    suffix = os.path.splitext(os.fspath(path).lower().removesuffix(".gz"))[1]
    if format is None and suffix not in _SUFFIXES:
        raise GeotomoError(
            f"cannot tell the format from {suffix!r}; give format= (csv, quakeml, hypodd, reloc)"
        )
    return choice("format", format or _SUFFIXES[suffix], ("csv", "quakeml", "hypodd", "reloc"))


def _format_csv(table: pd.DataFrame, is_synthetic: bool) -> bytes:
    table = table.set_axis(pd.Index(guarded(table.index.to_series(), of_events=True)))
    if is_synthetic:
        table["synthetic"] = True
    return table.to_csv(lineterminator="\n").encode()


def fill_dates(table: pd.DataFrame) -> pd.DataFrame:
    """The events with every column, and with a date even where they are `undated`."""
    table = table.reindex(columns=table.columns.union(["origin_time", "status", *_OF_EVENTS]))
    undated = table["origin_time"].isna()
    if undated.any():
        warn(
            f"{undated.sum():,} events have no date, and were put an hour apart from "
            f"{_UNDATED.date()}"
        )
    invented = pd.Series(_UNDATED + pd.to_timedelta(np.arange(len(table)), "h"), table.index)
    dates = pd.to_datetime(table["origin_time"]).fillna(invented)
    return table.assign(origin_time=dates, undated=undated)


def _list_picks(data: xr.Dataset) -> pd.DataFrame:
    if "travel_time" not in data.variables or "phase" not in data.variables:
        raise GeotomoError("QuakeML and hypoDD files need arrivals, with their times and phases")
    picks = pd.DataFrame({name: data[name].values for name in _OF_PICKS if name in data.variables})
    picks = picks.reindex(columns=_OF_PICKS)
    has_status = "pick_status" in data.variables
    picks["pick_status"] = data["pick_status"].values if has_status else initial_status(data)
    is_timed = np.isfinite(picks["travel_time"])
    if not is_timed.all():
        warn(f"{(~is_timed).sum():,} picks without a time were not written")
    return picks[is_timed].fillna({"weight": 1.0})
