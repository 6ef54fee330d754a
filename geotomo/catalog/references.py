"""The entries that are written out in a catalog: regions, stations and 1-D models."""

from typing import Any

import pandas as pd
import xarray as xr

from geotomo.catalog.entries import Entry, shipped_entries
from geotomo.errors import GeotomoError, unknown
from geotomo.schema.gridding import grid
from geotomo.schema.provenance import record
from geotomo.schema.volumes import model_1d

REFERENCE_TYPES = ("region", "stations", "1-D model")
_STATION_COLUMNS = {"longitude": 360, "latitude": 90, "elevation": 12_000}


def shipped(name: str) -> Any:
    """One of geotomo's own such entries, whatever a group's catalog calls by that name."""
    return build_reference(shipped_entries()[name])


def build_reference(entry: Entry) -> Any:
    """The region, station table or 1-D model that an entry holds."""
    values = entry.values
    if entry.type == "region":
        return _region(values["region"])
    if entry.type == "stations":
        return _stations(values["stations"])
    columns = values.keys() & {"depth", "vp", "vs", "density"}
    return add_credit(model_1d(**{column: values[column] for column in columns}), entry)


def add_credit(data: xr.Dataset, entry: Entry) -> xr.Dataset:
    """The dataset with its entry's credit, and the entry's name in its history."""
    credit = {"credit": entry.values["credit"]} if "credit" in entry.values else {}
    return record(data.assign_attrs(credit), "catalog", name=entry.name)


def _region(edges: list[Any]) -> tuple[float, ...]:
    if len(edges) != 4 or not all(type(edge) in (int, float) for edge in edges):
        raise GeotomoError("region must be [west, east, south, north] in degrees")
    grid(edges, 10)  # refuses what is no region
    return tuple(map(float, edges))


def _stations(stations: dict[str, Any]) -> pd.DataFrame:
    for name, station in stations.items():
        if not isinstance(station, dict) or not {"longitude", "latitude"} <= station.keys():
            raise GeotomoError(
                f"the station {name!r} needs a longitude and a latitude; "
                "quote a name with a dot in it"
            )
        for key, value in station.items():
            if key not in _STATION_COLUMNS:
                raise unknown(f"key of the station {name!r}:", key, _STATION_COLUMNS)
            limit = _STATION_COLUMNS[key]
            if not (type(value) in (int, float) and abs(value) <= limit):
                raise GeotomoError(f"the {key} of {name!r} must be a number within ±{limit}")
    index = pd.Index(list(stations), name="station")
    table = pd.DataFrame(list(stations.values()), index, list(_STATION_COLUMNS), dtype=float)
    return table.fillna({"elevation": 0})
