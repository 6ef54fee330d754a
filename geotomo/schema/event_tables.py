"""The tables of events and stations that differential times and relocations carry."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from geotomo.errors import GeotomoError, listing
from geotomo.geometry.sphere import EARTH_RADIUS, unit_vectors, wrap
from geotomo.schema.registry import VARIABLES
from geotomo.schema.validation import labelled
from geotomo.schema.variables.differential import RelocationStatus

AXES = ["longitude", "latitude", "depth"]

_TRUE = [f"true_{axis}" for axis in AXES]
_SPECIAL_NAMES = {"origin_time": "event_time", "status": "relocation_status"}
# Two catalogues' origins of one earthquake are within these, in s and km.
_SAME_TIME = 300.0
_SAME_PLACE = 100.0
_SAME_STATION = 0.1


def has_event_table(data: xr.Dataset) -> bool:
    """Whether a dataset's events lie along `event`, and are not repeated for each pick."""
    return "second_source" in data.variables or "relocation_status" in data.variables


def event_table(data: xr.Dataset) -> pd.DataFrame:
    """A row for each event by name, with at least its position, origin time and origin shift."""
    if has_event_table(data):
        columns = {variable: column for column, variable in _SPECIAL_NAMES.items()}
        table = _table_along(data, "event").rename(columns=columns)
        table = table.rename(columns=lambda name: name.removeprefix("event_"))
    else:
        names = {f"source_{axis}": axis for axis in AXES}
        names |= {name: name for name in ("origin_time", "magnitude", "origin_shift", *_TRUE)}
        table = _first_rows(data, "source", names)
    usual = {"origin_time": np.datetime64("NaT", "ns"), "origin_shift": 0.0}
    table = table.assign(**{name: value for name, value in usual.items() if name not in table})
    return table.rename_axis("source")


def station_table(data: xr.Dataset) -> pd.DataFrame:
    """A row for each station by name, with its position, which may be NaN."""
    if has_event_table(data):
        table = _table_along(data, "station")
        table = table.rename(columns=lambda name: name.removeprefix("station_"))
    else:
        table = _first_rows(data, "receiver", {f"receiver_{axis}": axis for axis in AXES})
    return table.rename_axis("receiver")


def _table_along(data: xr.Dataset, dim: str) -> pd.DataFrame:
    needed = [dim, *(f"{dim}_{axis}" for axis in AXES)]
    if any(name not in data.variables or data.variables[name].dims != (dim,) for name in needed):
        raise GeotomoError(
            f"this dataset needs {listing(needed)} along {dim}; select with a list, as in "
            f"sel({dim}=[name]), and join datasets with gt.concat"
        )
    names = pd.Index(data[dim].values, dtype=object)
    if not names.is_unique:
        raise GeotomoError(f"the {dim} {listing(names[names.duplicated()])} is listed twice")
    along = (name for name, one in data.variables.items() if one.dims == (dim,) and name != dim)
    return pd.DataFrame({str(name): data[name].values for name in along}, names)


def _first_rows(data: xr.Dataset, key: str, names: dict[str, str]) -> pd.DataFrame:
    """What is repeated for each pick of an event or a station, once."""
    codes, labels = pd.factorize(data[key].values, use_na_sentinel=False)
    first = np.unique(codes, return_index=True)[1]
    columns = {new: data[old].values for old, new in names.items() if old in data.variables}
    for axis in AXES:
        values = columns[axis]
        if (differs := np.abs(values - values[first][codes]) > 1e-6).any():
            raise GeotomoError(
                f"{labels[codes[np.argmax(differs)]]} has picks with different {key}_{axis}; give "
                "each place a name of its own"
            )
    index = pd.Index(labels, dtype=object)
    return pd.DataFrame({name: values[first] for name, values in columns.items()}, index)


def table_coordinates(events: pd.DataFrame, stations: pd.DataFrame) -> dict[str, xr.Variable]:
    """The two tables as coordinates. Columns that the registry lacks are not kept."""
    coordinates = {}
    for dim, table in (("event", events), ("station", stations)):
        coordinates[dim] = labelled(dim, table.index.to_numpy(object), [dim])
        for column, values in table.assign(longitude=wrap(table["longitude"])).items():
            name = _SPECIAL_NAMES.get(str(column), f"{dim}_{column}")
            if name in VARIABLES:
                coordinates[name] = labelled(name, np.array(values), [dim])
    return coordinates


def events_in_words(data: xr.Dataset) -> pd.DataFrame:
    """What `tomo.events()` gives for differential times or a relocation."""
    table = event_table(data)
    if "status" in table:
        words = {flag.value: flag.name.lower() for flag in RelocationStatus}
        return table.assign(status=table.pop("status").map(words))
    ends = (pd.Series(data[end].values).value_counts() for end in ("source", "second_source"))
    return table.assign(time_count=sum(end.reindex(table.index, fill_value=0) for end in ends))


def stations_in_words(data: xr.Dataset) -> pd.DataFrame:
    """What `tomo.stations()` gives for differential times or a relocation."""
    table = station_table(data)
    counts = pd.Series(data["receiver"].values).value_counts()
    return table.assign(time_count=counts.reindex(table.index, fill_value=0))


def cartesian(places: np.ndarray) -> np.ndarray:
    """Earth-centred km for rows that start with longitude, latitude and depth."""
    return unit_vectors(places[:, 0], places[:, 1]) * (EARTH_RADIUS - places[:, 2:3])


def origin_offsets(own: pd.DataFrame, other: pd.DataFrame) -> np.ndarray:
    """For each event of `own`, the seconds by which its origin in `other` is later.

    NaN if `other` lacks the event, or has another earthquake under its name.
    """
    other = other.reindex(own.index)
    dated = (other["origin_time"] - own["origin_time"]).dt.total_seconds().to_numpy()
    undated = (other["origin_shift"] - own["origin_shift"]).to_numpy()
    apart = cartesian(other[AXES].to_numpy(float)) - cartesian(own[AXES].to_numpy(float))
    is_far = np.linalg.norm(apart, axis=1) > _SAME_PLACE
    is_other = np.where(np.isnan(dated), is_far, np.abs(dated) > _SAME_TIME)
    return np.where(is_other, np.nan, np.where(np.isnan(dated), undated, dated))


def unite_events(tables: Sequence[pd.DataFrame]) -> tuple[pd.DataFrame, list[np.ndarray]]:
    """All the events, each as the first table that places it has it; and each table's
    `origin_offsets` to these, which are NaN where one name means two earthquakes."""
    united = _unite(tables)
    united["origin_shift"] = united["origin_shift"].fillna(0)
    return united, [origin_offsets(table, united) for table in tables]


def unite_stations(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """All the stations, each as the first table that places it has it."""
    united = _unite(tables)
    for table in tables:
        first, second = (
            unit_vectors(one["longitude"].to_numpy(), one["latitude"].to_numpy())
            for one in (table, united.loc[table.index])
        )
        apart = EARTH_RADIUS * np.linalg.norm(first - second, axis=1)
        if (moved := apart > _SAME_STATION).any():
            raise GeotomoError(
                f"the datasets put the stations {listing(table.index[moved])} up to "
                f"{apart[moved].max():.3g} km apart; read them all with one station list"
            )
    return united


def _unite(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    rows = pd.concat(tables)
    placed_first = rows.iloc[np.argsort(rows[AXES].isna().any(axis=1).to_numpy(), kind="stable")]
    return placed_first[~placed_first.index.duplicated()].reindex(rows.index.unique())
