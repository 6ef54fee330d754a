"""The hint `events=`: a table of origins, joined to the picks by the events' names."""

import os
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from geotomo.errors import GeotomoError, listing
from geotomo.geometry.sphere import from_local
from geotomo.io.accounting import caution, note
from geotomo.io.arrivals.catalogue import event_table
from geotomo.io.arrivals.event_lists import is_event_list, read_event_list
from geotomo.io.source import Source, find_sources, frame_source
from geotomo.io.tables.choosing import choose_columns, lacking, read_quantity
from geotomo.io.text.headings import Column, known_columns, spellings
from geotomo.io.text.table import Table, check_renamed, find_header, find_table
from geotomo.schema.registry import VARIABLES
from geotomo.schema.units import magnitudes
from geotomo.schema.validation import out_of_range

HYPOCENTRE = ("source_longitude", "source_latitude", "source_depth")

_NAMES = spellings(
    {
        "source": "eventid evid event eventindex eventidx sourceid evtname eventname idx id name",
        "origin_time": "sourceorigintime eventtime ot time datetime timestamp",
        "source_longitude": "evlo eventlongitude eventlon longitude lon long",
        "source_latitude": "evla eventlatitude eventlat latitude lat",
        "source_depth": "evdp eventdepth depth dep",
        "magnitude": "sourcemagnitude mag ml mw",
        "x": "",
        "y": "",
        "z": "",
    }
)
_LEAST_COLUMNS = 3
_WRITTEN = ("source", "pick_count", "gap")
# GaMMA gives 999 when it has no amplitudes.
_NO_MAGNITUDE = 99


def origin_table(given: Any, source: Source | None, origin: Any = None) -> pd.DataFrame:
    """The events of files or a DataFrame: `source`, and what they give of time, place and size.

    `origin` is the (longitude, latitude) about which local `x` and `y` are placed.
    """
    if isinstance(given, pd.DataFrame):
        files = [frame_source(given, "the event table", source)]
    else:
        several = isinstance(given, Iterable) and not isinstance(given, str | os.PathLike)
        files = [
            file
            for place in (given if several else [given])
            for file in (source.others(place) if source else find_sources(place, None, None))
        ]
    if not files:
        raise GeotomoError("events= names no file")
    events = pd.concat([_read(file, origin) for file in files], ignore_index=True)
    if not _keys(events["source"]).is_unique:
        events = events.drop_duplicates()
    if (twice := events["source"][_keys(events["source"]).duplicated()]).size:
        raise GeotomoError(
            f"{listing(file.name for file in files)}: the events {listing(twice.unique())} have "
            "more than one origin; keep one for each, or read each file of picks with its own"
        )
    return events


def holds_foreign_origins(path: str) -> bool:
    """Whether a file looks fit for `events=`, and is not one that `write_events` made."""
    (file,) = find_sources(path, None, None)
    try:
        if is_event_list(file):
            return True
        header = find_header(file, _NAMES)
    except GeotomoError:
        return False
    if header is None or header.comment or {*_WRITTEN} <= {*header.fields}:
        return False
    return len(known_columns(header.fields, _NAMES)) >= _LEAST_COLUMNS


def join_origins(picks: pd.DataFrame, events: pd.DataFrame, name: str) -> None:
    """Give the picks their events' columns. `name` is that of the picks' file."""
    codes, names = pd.factorize(picks["source"])
    rows = _keys(events["source"]).get_indexer(_keys(names))
    if len(rows) and (rows < 0).all():
        raise GeotomoError(
            f"no event of {name} ({listing(names, 3)}) is among those of events= "
            f"({listing(events['source'], 3)}); columns= can name another column 'source'"
        )
    caution(
        f"picks of events that events= does not list ({listing(names[rows < 0])})",
        (rows[codes] < 0).sum(),
    )
    note("events without picks", len(events) - len({*rows.tolist()} - {-1}))
    for column in events.columns.drop("source"):
        values = pd.Series(events[column].array.take(rows[codes], allow_fill=True), picks.index)
        if column in picks:
            note(f"columns of {name} replaced by those of events=")
            values = values.fillna(picks[column])
        picks[column] = values


def read_hypocentres(
    table: Table, columns: dict[str, Column], origin: Any
) -> dict[str, np.ndarray]:
    """The hypocentres and magnitudes that a table gives. Unused `x`, `y`, `z` leave `columns`."""
    values = {
        name: read_quantity(table, columns[name], VARIABLES[name].units)
        for name in (*HYPOCENTRE, "magnitude")
        if name in columns
    }
    if "magnitude" in values:
        sizes = values["magnitude"]
        values["magnitude"] = np.where(np.abs(sizes) < _NO_MAGNITUDE, sizes, np.nan)
    is_local = "x" in columns and "y" in columns
    if is_local and "z" in columns and "source_depth" not in values:
        values["source_depth"] = read_quantity(table, columns["z"], "km")
    else:
        columns.pop("z", None)
    if is_local and "source_longitude" not in values and origin is not None:
        centre = magnitudes(origin, "deg", "origin")
        if centre.shape != (2,) or not abs(centre[1]) <= 90:
            raise GeotomoError(f"origin must be (longitude, latitude), not {origin!r}")
        east, north = (read_quantity(table, columns[axis], "km") for axis in "xy")
        table.reject(
            np.hypot(east, north) > 3000,
            lambda at: (
                f"x and y are {east[at]:g} and {north[at]:g}, over 3,000 km from the "
                "origin; if they are metres, give columns={'x': 'x (m)', 'y': 'y (m)'}"
            ),
        )
        with np.errstate(invalid="ignore"):
            places = from_local(east, north, (centre[0], centre[1]))
        values["source_longitude"], values["source_latitude"] = places
        return values
    if is_local and "source_longitude" not in values:
        raise table.fault(
            "the events have only the local coordinates x and y; give the (longitude, latitude) of "
            f"x = y = 0 as origin=, or columns={{{table.heading(columns['x'])!r}: None}} to leave "
            "them without a location"
        )
    if origin is not None:
        raise GeotomoError(f"{table.source.name} needs no origin=, which is for local x and y")
    for axis in "xy":
        columns.pop(axis, None)
    return values


def _read(file: Source, origin: Any) -> pd.DataFrame:
    if origin is None and is_event_list(file):
        events = event_table(read_event_list(file))
        events["origin_time"] = events["origin_time"].dt.tz_localize("UTC")
        return events[["source", "origin_time", *HYPOCENTRE, "magnitude"]]
    table = find_table(file, _NAMES, text=("source",))
    if table is None or len(table.columns) < 2:
        raise GeotomoError(
            f"{file.name} is no table of events; events= needs headings such as event, time, "
            "longitude, latitude and depth, or hypoDD's event.dat"
        )
    check_renamed(file, table.columns, _NAMES)
    columns = choose_columns(table, table.columns, _NAMES)
    missing = [] if "source" in columns else ["source (the event's name)"]
    if sum(name in columns for name in HYPOCENTRE[:2]) == 1:
        missing += [name for name in HYPOCENTRE[:2] if name not in columns]
    if missing:
        raise lacking(table, missing, table.columns)
    events = pd.DataFrame(read_hypocentres(table, columns, origin), index=range(len(table.lines)))
    events["source"] = np.asarray(table.words(columns["source"]), dtype=object)
    table.reject(events["source"].isna(), lambda _: "the source is missing")
    if "origin_time" in columns:
        events["origin_time"] = table.times(columns["origin_time"])
    for name in events.columns.intersection(HYPOCENTRE):
        _reject_impossible(table, name, events[name].to_numpy())
    absent = [name for name in ("origin_time", *HYPOCENTRE) if name not in events]
    caution(f"columns that {file.name} lacks ({listing(absent)}): see columns=", len(absent))
    table.report_unused(columns.values())
    return events[table.kept]


def _reject_impossible(table: Table, name: str, values: np.ndarray) -> None:
    table.reject(VARIABLES[name].outside(values), lambda at: out_of_range(name, values[at]))


def _keys(names: Any) -> pd.Index:
    """pandas writes 7 as 7.0 in a column that has gaps."""
    words = np.asarray(names, dtype=object).tolist()
    return pd.Index([word.removesuffix(".0") for word in words], dtype=object)
