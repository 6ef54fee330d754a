"""Arrivals in a table whose columns are found by name."""

from typing import Any

import pandas as pd

from geotomo.errors import GeotomoError, listing
from geotomo.io.source import Source
from geotomo.io.station_files import placed, station_table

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
    """A table of picks with travel times and the stations' positions, whichever way it gave
    them."""
    name, table = source.name if source else "the table", table.copy()
    missing = [column for column in ("phase",) if column not in table]
    if "travel_time" not in table and "arrival_time" not in table:
        missing.append("travel_time or arrival_time")
    if "source" not in table and "source_longitude" not in table:
        missing.append("source (the event's name)")
    if "receiver" not in table and "receiver_longitude" not in table:
        missing.append("receiver (the station's name)")
    if missing:
        raise GeotomoError(f"{name} has no column for {listing(missing)}")

    def place(row: Any) -> str:
        return f"{name}, line {table['line'][row]}" if "line" in table else f"{name}, row {row}"

    for column in ["phase", *(["receiver"] if "receiver_longitude" not in table else [])]:
        for row in table.index[table[column].isna()][:1]:
            raise GeotomoError(f"{place(row)}: the {column} is missing")
    for column in table.columns.intersection(["origin_time", "arrival_time"]):
        times = pd.to_datetime(table[column], utc=True, format="ISO8601", errors="coerce")
        for row in table.index[times.isna() & table[column].notna()][:1]:
            raise GeotomoError(
                f"{place(row)}: {column} is {table[column][row]!r}; write it as "
                "2020-01-31T23:59:58.5"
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
