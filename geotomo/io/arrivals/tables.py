"""Arrivals in a table whose columns are found by name."""

from typing import Any

import pandas as pd

from geotomo.errors import GeotomoError, listing
from geotomo.io.source import Source
from geotomo.io.stations.lists import placed, station_table
from geotomo.io.text.common import iso_times

# An arrivals table's own names for what dispersion tables name otherwise, or do not have.
SPELLINGS = {
    "phase": "phasehint phasetype",
    "source": "eventid evid",
    "source_longitude": "longitude lon",
    "source_latitude": "latitude lat",
    "source_depth": "evdp depth eventdepth",
    "receiver": "sta",
    "receiver_depth": "",
    "elevation": "stel stationelevation",
    "origin_time": "ot eventtime",
    "arrival_time": "picktime phasetime",
    "magnitude": "mag",
}


def completed(table: pd.DataFrame, stations: Any, source: Source | None) -> pd.DataFrame:
    """A table of picks with travel times and station positions, whichever way it gave them."""
    name, table = source.name if source else "the table", table.copy()
    if "source" in table and table["source"].isna().all():
        del table["source"]
    missing = [] if "phase" in table else ["phase"]
    if "travel_time" not in table and "arrival_time" not in table:
        missing.append("travel_time or arrival_time")
    if "source" not in table and "source_longitude" not in table:
        missing.append("source (the event's name)")
    if "receiver" not in table and "receiver_longitude" not in table:
        missing.append("receiver (the station's name)")
    for end in ("source", "receiver"):
        if f"{end}_longitude" in table and f"{end}_latitude" not in table:
            missing.append(f"{end}_latitude")
    if missing:
        raise GeotomoError(f"{name} has no column for {listing(missing)}")

    def place(row: Any) -> str:
        return f"{name}, line {table['line'][row]}" if "line" in table else f"{name}, row {row}"

    # A station with a position needs no name.
    for column in table.columns.intersection(["phase", "source", "receiver"]):
        if column == "receiver" and "receiver_longitude" in table:
            continue
        for row in table.index[table[column].isna()][:1]:
            raise GeotomoError(f"{place(row)}: the {column} is missing")
    for column in table.columns.intersection(["origin_time", "arrival_time"]):
        times = iso_times(table[column])
        for row in table.index[times.isna() & table[column].notna()][:1]:
            raise GeotomoError(
                f"{place(row)}: {column} is {table[column][row]!r}; write it as "
                "2020-01-31T23:59:58.5, in the Gregorian calendar"
            )
        table[column] = times
    if "travel_time" not in table:
        if "origin_time" not in table:
            table["origin_time"] = table.groupby(
                "source" if "source" in table else "source_longitude"
            )["arrival_time"].transform("min")
        table["travel_time"] = (table["arrival_time"] - table["origin_time"]).dt.total_seconds()
    if stations is not None and "receiver" not in table:
        raise GeotomoError(f"{name} names no stations, so it takes no stations=")
    if stations is not None or "receiver_longitude" not in table:
        return placed(table, station_table(stations, source, ["station*"]))
    if "receiver_depth" not in table:
        table["receiver_depth"] = -table["elevation"] if "elevation" in table else 0.0
    return table
