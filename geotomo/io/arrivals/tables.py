"""Arrivals in a table whose columns are found by name."""

import re
from typing import Any

import numpy as np
import pandas as pd

from geotomo.errors import GeotomoError, listing
from geotomo.io.accounting import caution, note
from geotomo.io.plausibility import are_kilometres, check_metres
from geotomo.io.stations.lists import placed, station_table
from geotomo.io.tables.arrival_headings import RESULTS, choose_arrival_columns
from geotomo.io.tables.choosing import lacking, read_quantity, report_rest
from geotomo.io.tables.origins import HYPOCENTRE, join_origins, origin_table, read_hypocentres
from geotomo.io.tables.weights import read_weights
from geotomo.io.tables.wide import phases_in, spread_phases
from geotomo.io.text.fields import name_key, plain_numerals
from geotomo.io.text.headings import Column
from geotomo.io.text.table import Table
from geotomo.schema.registry import END_POINTS, VARIABLES

_NUMBERS = ("receiver_longitude", "receiver_latitude", "travel_time", "travel_time_std", *RESULTS)
_LONGEST_TRAVEL_TIME = 3600.0
_SAME_SITE = 0.001  # degrees
_NO_EVENT = re.compile(r"-1(\.0*)?")
_CODES = {"network": r"\w{1,8}", "location": r"[-\w]{1,3}", "channel": r"\w{2,3}[?*]?"}


def read_arrivals(
    table: Table,
    *,
    stations: Any,
    events: Any,
    origin: Any,
    weights: str | None,
    sampling_rate: Any,
) -> pd.DataFrame:
    """One row for each pick, with its travel time, its station's position and its `line`."""
    source = table.source
    table.drop_summaries()
    columns = choose_arrival_columns(table)
    _check_complete(table, columns, has_events=events is not None)
    if events is not None:
        for axis in "xyz":
            columns.pop(axis, None)
    values = {
        "line": table.lines,
        **_read_names(table, columns),
        **read_hypocentres(table, columns, origin if events is None else None),
        **_read_times(table, columns),
    }
    for name in _NUMBERS:
        if name in columns:
            values[name] = read_quantity(table, columns[name], VARIABLES[name].units)
    if "synthetic" in columns:
        values["synthetic"] = table.truths(columns["synthetic"])
    if "ray" in columns:
        values["ray"] = table.loose_numbers(columns["ray"])
    has_positions = stations is None and "receiver_longitude" in columns
    if has_positions:
        values["receiver_depth"] = _read_heights(table, columns, values["receiver_latitude"])
    else:
        for name in [name for name in columns if name.startswith(("receiver_", "elev", "burial"))]:
            del columns[name]
    rows = pd.DataFrame(values, copy=False)
    if "phase" in columns:
        if sampling_rate is not None:
            raise GeotomoError(f"{source.name} counts no samples: it takes no sampling_rate=")
        if (weight := read_weights(table, columns, weights)) is not None:
            rows["weight"] = weight
    else:
        for name in ("weight", "weight_class", "quality", "probability"):
            columns.pop(name, None)
        rows = spread_phases(table, columns, rows, weights, sampling_rate)
    if "status" in columns:
        _apply_status(table, columns["status"], rows)
    rows = _keep_associated(table, columns, rows)
    _check_times(table, columns, rows)
    report_rest(table, columns.values(), has_errors="travel_time_std" in rows)
    if rows.empty:
        raise GeotomoError(f"{source.name} holds no picks")
    table.release()

    if events is not None:
        join_origins(rows, origin_table(events, source, origin), source.name)
    _complete_times(rows)
    if not has_positions:
        rows = placed(rows, station_table(stations, source, ["station*"]))
    elif "receiver" in rows:
        if "network" in rows:
            rows["receiver"] = _with_networks(rows["network"], rows["receiver"])
        rows["receiver"] = _spell_alike(rows)
    return rows.drop(columns=["arrival_time", *_CODES], errors="ignore")


def _check_complete(table: Table, columns: dict[str, Column], has_events: bool) -> None:
    missing = []
    if not phases_in(columns):
        if "phase" not in columns:
            missing.append("phase")
        if "travel_time" not in columns and "arrival_time" not in columns:
            missing.append("travel_time or arrival_time")
    if "receiver" not in columns and "receiver_longitude" not in columns:
        missing.append("receiver (the station's name)")
    for end in ("source", "receiver"):
        axes = [f"{end}_longitude", f"{end}_latitude"]
        if sum(axis in columns for axis in axes) == 1:
            missing += [axis for axis in axes if axis not in columns]
    tells_events = {"source"} if has_events else {"source", "source_longitude", "origin_time"}
    if not tells_events & columns.keys():
        error = lacking(table, [*missing, "source (the event's name)"], columns.values())
        raise GeotomoError(
            f"{error}. Picks straight from a picker such as PhaseNet must first be associated "
            "with events, for example by GaMMA or PyOcto"
        )
    if missing:
        raise lacking(table, missing, columns.values())


def _read_names(table: Table, columns: dict[str, Column]) -> dict[str, pd.Categorical]:
    names = {
        name: table.words(columns[name])
        for name in ("source", "receiver", "phase", *_CODES)
        if name in columns
    }
    if "source" in names and names["source"].isna().all() and "source_longitude" in columns:
        del names["source"]
    for name, pattern in _CODES.items():
        # A `location` may as well be the name of a place.
        if name in names and not all(
            re.fullmatch(pattern, code) for code in names[name].categories
        ):
            del names[name], columns[name]
    if "location" in names:  # spreadsheets and pandas turn 00 into 0
        codes = [
            code.zfill(2) if code.isdecimal() else code for code in names["location"].categories
        ]
        if len({*codes}) == len(codes):
            names["location"] = names["location"].rename_categories(codes)
    return names


def _read_times(table: Table, columns: dict[str, Column]) -> dict[str, pd.Series]:
    if (column := columns.get("travel_time")) and table.holds_times(column):
        raise table.fault(
            f"{table.heading(column)!r} holds dates, not travel times; give "
            f"columns={{{table.heading(column)!r}: 'arrival_time'}}"
        )
    names = [name for name in ("origin_time", "arrival_time") if name in columns]
    clocks = [name for name in names if "date" in columns and table.holds_clock(columns[name])]
    if not clocks:
        columns.pop("date", None)
    times: dict[str, pd.Series] = {
        name: table.times(columns[name], columns["date"] if name in clocks else None)
        for name in names
    }
    if len(clocks) == 2:  # one date serves both, so a pick may be past midnight
        late = times["origin_time"] - times["arrival_time"] > pd.Timedelta(hours=12)
        times["arrival_time"] += pd.to_timedelta(late.astype(int), "D")
        note("picks moved to the day after their origin", late.sum())
    return times


def _read_heights(table: Table, columns: dict[str, Column], latitude: np.ndarray) -> np.ndarray:
    """The stations' depths below sea level."""
    name = table.source.name
    if "receiver_depth" in columns:
        columns.pop("elevation", None)
        depth = read_quantity(table, columns["receiver_depth"], "km")
    elif column := columns.get("elevation"):
        depth = -read_quantity(table, column._replace(units=column.units or "m"), "km")
        if column.units in (None, "m") and table.source.is_text:
            _refuse_grouped_digits(table, column)
        if not column.units and table.source.is_in_memory and are_kilometres(depth):
            caution(
                "columns of elevations under 9, taken as km: if they are metres, give "
                f"columns={{{table.heading(column)!r}: 'elevation (m)'}}"
            )
            depth *= 1000
        elif not column.units:
            check_metres(name, depth)
    else:
        depth = np.full(len(latitude), np.nan)
    unknown = np.isnan(depth) & ~np.isnan(latitude)
    if unknown.any():
        has_column = bool({"receiver_depth", "elevation"} & columns.keys())
        report = caution if has_column or table.unused(columns.values()) else note
        advice = "" if has_column else ": columns= can name a column 'elevation'"
        report(f"picks at stations without a height, put at sea level{advice}", unknown.sum())
        depth = np.where(unknown, 0.0, depth)
    if burial := columns.get("burial"):
        depth += np.nan_to_num(
            read_quantity(table, burial._replace(units=burial.units or "m"), "km")
        )
        note("columns of depths taken as the sensors' below the ground")
    return depth


def _refuse_grouped_digits(table: Table, column: Column) -> None:
    """Among whole metres, 1,200 or 1.200 is hardly a height of 1.2 m."""
    cells = table.words(column)
    marked = [cell for cell in cells.categories if "." in plain_numerals(cell)]
    grouped = [cell for cell in marked if re.fullmatch(r"-?[1-9]\.\d{3}", plain_numerals(cell))]
    if grouped == marked and 0 < len(marked) < len(cells.categories):
        at = int(np.argmax(cells == marked[0]))
        raise table.fault(
            f"the elevation {marked[0]!r} is ambiguous; write metres without a thousands mark, or "
            "head the column 'elevation (km)'",
            at,
        )


def _apply_status(table: Table, column: Column, rows: pd.DataFrame) -> None:
    words = table.words(column)
    marks = [word.lower() == "rejected" for word in words.categories]
    rejected = np.array([*marks, False])[words.codes][rows.index]
    if rejected.any():
        rows["weight"] = np.where(rejected, 0.0, rows.get("weight", 1.0))
        note("picks marked as rejected, given weight 0", rejected.sum())


def _check_times(table: Table, columns: dict[str, Column], rows: pd.DataFrame) -> None:
    """Catch a column that was taken for another kind of time."""
    if "travel_time" in columns:
        heading = table.heading(columns["travel_time"])
        late = rows["travel_time"] > _LONGEST_TRAVEL_TIME
        if (rows["travel_time"] > 1e8).mean() > 0.5:
            raise table.fault(
                f"{heading!r} holds neither travel times nor seconds since 1970; write dates as "
                "2020-01-31T23:59:58.5"
            )
        caution(
            f"values of {heading!r} over an hour, taken as travel times in s: are they clock "
            "times, a spreadsheet's days, or ms?",
            late.sum() * (late.mean() > 0.5),
        )
    elif "arrival_time" in columns and "source" in rows:
        times = rows[:1000].groupby("source", observed=True)["arrival_time"]
        distinct = times.nunique()[times.count() > 3]
        if len(distinct) and (distinct == 1).all():
            raise table.fault(
                f"{table.heading(columns['arrival_time'])!r} has one time for all picks of an "
                "event; name the columns of both times, as in "
                "columns={'HEADING': 'origin_time', 'OTHER': 'arrival_time'}"
            )


def _keep_associated(table: Table, columns: dict[str, Column], rows: pd.DataFrame) -> pd.DataFrame:
    """The picks that belong to an event and have their names. `rows` keeps the table's index."""
    loose = np.zeros(len(rows), dtype=bool)
    if "source" in rows:
        names = rows["source"].array
        marks = [bool(_NO_EVENT.fullmatch(name)) for name in names.categories]
        # An associator's picks that were joined to its assignments have gaps in place of -1.
        loose = np.array([*marks, columns["source"].word in ("eventindex", "eventidx")])[
            names.codes
        ]
        note("picks that belong to no event, not read", loose.sum())
    for name in ("phase", "source", "receiver"):
        # A station with a position needs no name.
        if name in rows and not (name == "receiver" and "receiver_longitude" in columns):
            missing = np.zeros(len(table.lines), dtype=bool)
            missing[rows.index[rows[name].isna().to_numpy() & ~loose]] = True
            table.reject(missing, f"the {name} is missing")
    if "receiver" not in rows and "receiver_longitude" not in columns:
        raise GeotomoError(f"{table.source.name} names no stations, so it takes no stations=")
    kept = table.kept[rows.index] & ~loose
    return (rows if kept.all() else rows[kept]).reset_index(drop=True)


def _complete_times(rows: pd.DataFrame) -> None:
    """Work out the travel times that are not given, from the origin or else the first pick."""
    if "arrival_time" not in rows:
        return
    arrival = rows["arrival_time"]
    origin = rows.get("origin_time", pd.Series(pd.NaT, rows.index, arrival.dtype))
    given = rows.get("travel_time", pd.Series(np.nan, rows.index))
    keys = ["source"] if "source" in rows else [name for name in HYPOCENTRE if name in rows]
    if keys and (untimed := origin.isna() & given.isna() & arrival.notna()).any():
        groups = [rows[key] for key in keys]
        known = origin.fillna(arrival - pd.to_timedelta(given.where(given.abs() < 1e6), "s"))
        first = known.groupby(groups, observed=True, dropna=False).transform("first")
        note(
            "picks of events without an origin time, timed from their event's first",
            (untimed & first.isna()).sum(),
        )
        first = first.fillna(arrival.groupby(groups, observed=True, dropna=False).transform("min"))
        origin = origin.fillna(first.where(untimed))
        rows["origin_time"] = origin
    elapsed = (arrival - origin).dt.total_seconds()
    caution(
        "travel times that are not their arrival time less their origin time, used as they are",
        ((elapsed - given).abs() > 0.02).sum(),
    )
    rows["travel_time"] = given.fillna(elapsed)


def _spell_alike(rows: pd.DataFrame) -> pd.Series:
    """The stations' names, with one spelling for those that differ only in case, accents or
    keyboard and are at one place."""
    places = rows.groupby("receiver", observed=True, sort=False)[list(END_POINTS[2:])]
    least = places.min()
    moved = least.index[(places.max() - least > _SAME_SITE).any(axis=1)]
    caution(
        f"station names with more than one position ({listing(moved)}); each pick keeps its own",
        len(moved),
    )
    first: dict[tuple[Any, ...], str] = {}
    spelled = {
        name: first.setdefault((name_key(name), *place), name)
        for name, *place in least.itertuples()
    }
    names = rows["receiver"]
    return names if len(first) == len(spelled) else names.astype(object).map(spelled)


def _with_networks(networks: pd.Series, stations: pd.Series) -> pd.Series:
    """The stations' names, with their network's where two networks have the same."""
    pairs = pd.DataFrame({"network": networks, "station": stations}).dropna().drop_duplicates()
    shared = pairs["station"][pairs["station"].duplicated()].unique()
    if not len(shared):
        return stations
    note(f"station codes of several networks, named NET.STA ({listing(shared)})", len(shared))
    names = stations.astype(object)
    own = stations.isin(shared) & networks.notna()
    names[own] = networks[own].astype(object) + "." + names[own]
    return names
