"""Differential times: their construction, their rows as plain arrays, and joining them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from geotomo.errors import GeotomoError, listing
from geotomo.schema.event_tables import (
    AXES,
    event_table,
    origin_offsets,
    station_table,
    table_coordinates,
    unite_events,
    unite_stations,
)
from geotomo.schema.picks import initial_status, waves_of
from geotomo.schema.registry import VARIABLES, PickStatus
from geotomo.schema.validation import labelled, validate

KIND = "differential times"
NO_EVENT = -1
"""The second event of an absolute time."""

_FIELDS = ("differential_time", "differential_time_std", "weight", "correlation_coefficient")
_TABLE_DIMS = ("event", "station")


def differential_dataset(
    rows: Mapping[str, Any], events: pd.DataFrame, stations: pd.DataFrame
) -> xr.Dataset:
    """A dataset of the columns `rows`, whose events and stations are named in the two tables."""
    variables = {name: labelled(name, values, ["ray"]) for name, values in rows.items()}
    fields = {name: variables.pop(name) for name in _FIELDS if name in variables}
    return validate(xr.Dataset(fields, variables | table_coordinates(events, stations)))


class Rays(NamedTuple):
    """The distinct rays of some links, in order of event, and each link's two of them.

    The `second` ray of an absolute time is -1.
    """

    event: np.ndarray
    station: np.ndarray
    wave: np.ndarray
    first: np.ndarray
    second: np.ndarray


@dataclass(frozen=True, eq=False)
class Links:
    """Differential times, and perhaps absolute ones, as plain arrays with a value for each.

    Attributes
    ----------
    events, stations
        Tables by name, with `longitude`, `latitude` and `depth`.
    first, second, station
        Rows of those tables. The `second` event of an absolute time is -1.
    wave
        0 for P, 1 for S, -1 for a later phase.
    crustal
        Whether the label says that the wave stayed in the crust, as Pg does.
    time
        The first event's travel time less the second's, in s, from the origins in `events`.
    weight
        An inverse variance, relative to the others of its dataset.
    is_correlation, dataset
        Whether waveforms gave it, and the number of the dataset that it came from.
    status
        A `PickStatus`: why it cannot be used in any model, or USED.
    """

    events: pd.DataFrame
    stations: pd.DataFrame
    first: np.ndarray
    second: np.ndarray
    station: np.ndarray
    wave: np.ndarray
    crustal: np.ndarray
    time: np.ndarray
    weight: np.ndarray
    is_correlation: np.ndarray
    dataset: np.ndarray
    status: np.ndarray

    @classmethod
    def of(cls, *datasets: xr.Dataset) -> "Links":
        """The rows of validated differential times and arrivals, one dataset after another.

        Events of one name are one event, at the position and origin time of the first dataset that
        has it. The other datasets' times are counted from that origin.
        """
        parts = [_links_of(data) for data in datasets]
        return _judged(parts[0] if len(parts) == 1 else _joined(parts))

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: np.ndarray) -> "Links":
        if rows.dtype == bool and rows.all():
            return self
        return replace(self, **{name: getattr(self, name)[rows] for name in _COLUMNS})

    @property
    def usable(self) -> np.ndarray:
        """Which rows can be fitted."""
        return self.status == PickStatus.USED

    @property
    def traceable(self) -> np.ndarray:
        """Which rows are of first arrivals, between places that are all known."""
        placed = np.append(_is_placed(self.events), True)
        known = placed[self.first] & placed[self.second] & _is_placed(self.stations)[self.station]
        return known & (self.wave >= 0)

    @cached_property
    def rays(self) -> Rays:
        """A ray serves many differences, and need be traced only once."""
        width = 2 * len(self.stations)
        channel = 2 * self.station + (self.wave > 0)
        paired = self.second != NO_EVENT
        ends = self.first, np.where(paired, self.second, self.first)
        coded = [pd.factorize(end.astype(np.int64) * width + channel) for end in ends]
        keys = np.union1d(coded[0][1], coded[1][1])
        first, second = (np.searchsorted(keys, own).astype(np.int32)[at] for at, own in coded)
        second[~paired] = NO_EVENT
        return Rays(keys // width, keys % width // 2, keys % 2, first, second)

    def among(self, events: pd.DataFrame) -> "Links":
        """The rows whose events are all in another table, numbered and timed as in that.

        It needs the columns of `self.events`, and lists each earthquake under the same name.
        """
        offsets = origin_offsets(self.events, events)
        known = np.append(np.isfinite(offsets), True)
        return self[known[self.first] & known[self.second]].with_origins(events, offsets)

    def with_origins(self, events: pd.DataFrame, offsets: np.ndarray) -> "Links":
        """The same under another table of these events, whose origins are `offsets` s later."""
        place = np.append(events.index.get_indexer(self.events.index), NO_EVENT).astype(np.int32)
        offsets = np.append(offsets, 0)
        return replace(
            self,
            events=events,
            first=place[self.first],
            second=place[self.second],
            time=self.time - offsets[self.first] + offsets[self.second],
        )


_COLUMNS = [name for name in Links.__dataclass_fields__ if name not in ("events", "stations")]


def _is_placed(table: pd.DataFrame) -> np.ndarray:
    return table[AXES].notna().all(axis=1).to_numpy()


def _links_of(data: xr.Dataset) -> Links:
    """A name that its table lacks, as after `sel(event=...)`, gets a row without a position."""
    count = data.sizes["ray"]
    events = event_table(data)
    first, events = _numbered(data["source"].values, events)
    station, stations = _numbered(data["receiver"].values, station_table(data))
    wave, crustal = waves_of(data["phase"].values)
    field = "differential_time" if "differential_time" in data.variables else "travel_time"
    if field == "differential_time":
        second, events = _numbered(data["second_source"].values, events)
        is_correlation = data["is_correlation"].values
        status = np.full(count, PickStatus.USED, np.int8)
    else:
        second = np.full(count, NO_EVENT, np.int32)
        is_correlation = np.zeros(count, bool)
        status = initial_status(data)
    return Links(
        events=events.fillna({"origin_shift": 0.0}),
        stations=stations,
        first=first,
        second=second,
        station=station,
        wave=wave.astype(np.int8),
        crustal=crustal,
        time=np.asarray(data[field].values, float),
        weight=_weights(data, f"{field}_std"),
        is_correlation=is_correlation,
        dataset=np.zeros(count, np.int16),
        status=status,
    )


def _numbered(names: np.ndarray, table: pd.DataFrame) -> tuple[np.ndarray, pd.DataFrame]:
    codes, distinct = pd.factorize(names, use_na_sentinel=False)
    distinct = pd.Index(distinct, dtype=object)
    if len(lacking := distinct[~distinct.isin(table.index)]):
        table = table.reindex(table.index.append(lacking).rename(table.index.name))
    return table.index.get_indexer(distinct).astype(np.int32)[codes], table


def _weights(data: xr.Dataset, error_name: str) -> np.ndarray:
    for name in data.variables.keys() & {"weight", error_name}:  # lazy values are not checked yet
        if VARIABLES[str(name)].outside(data[name].values).any():
            raise GeotomoError(f"a {name} is negative or infinite")
    weight = np.ones(data.sizes["ray"], np.float32)
    if "weight" in data.variables:
        weight[:] = np.nan_to_num(data["weight"].values, nan=1.0)
    if error_name in data.variables and (stated := (error := data[error_name].values) > 0).any():
        # The model errs too, so a very sharp measurement must not outweigh all the others.
        weight[stated] *= 2 / (1 + (error[stated] / np.median(error[stated])) ** 2)
    return weight


def _judged(links: Links) -> Links:
    placed = np.append(_is_placed(links.events), True)
    reasons = {
        PickStatus.ZERO_WEIGHT: links.weight == 0,
        PickStatus.ZERO_LENGTH: links.first == links.second,
        PickStatus.LATER_ARRIVAL: links.wave < 0,
        PickStatus.EVENT_NOT_USED: ~(placed[links.first] & placed[links.second]),
        PickStatus.UNKNOWN_STATION: ~_is_placed(links.stations)[links.station],
        PickStatus.MISSING: ~np.isfinite(links.time),
    }
    # Another dataset may have placed the station.
    status = links.status.copy()
    status[status == PickStatus.UNKNOWN_STATION] = PickStatus.USED
    for reason, rows in reasons.items():
        status[rows] = reason
    return replace(links, status=status)


def _joined(parts: list[Links]) -> Links:
    events, offsets = unite_events([part.events for part in parts])
    stations = unite_stations([part.stations for part in parts])
    for number, (part, offset) in enumerate(zip(parts, offsets, strict=True)):
        if np.isnan(offset).any():
            raise GeotomoError(
                f"the events {listing(part.events.index[np.isnan(offset)])} are different "
                "earthquakes in different datasets; give each earthquake one name in all of them"
            )
        station = stations.index.get_indexer(part.stations.index).astype(np.int32)[part.station]
        parts[number] = replace(
            part.with_origins(events, offset), station=station, dataset=part.dataset + number
        )
    columns = {name: np.concatenate([getattr(part, name) for part in parts]) for name in _COLUMNS}
    return Links(events=events, stations=stations, **columns)


def on_common_tables(parts: Sequence[xr.Dataset]) -> list[xr.Dataset]:
    """Differential times that can be stacked: with the same events, origin times and stations.

    Where one name means two earthquakes, every event's name gets its dataset's number before it.
    """
    links = [_links_of(part) for part in parts]
    events, offsets = unite_events([own.events for own in links])
    if any(np.isnan(offset).any() for offset in offsets):
        return on_common_tables([_prefixed(part, f"{at}:") for at, part in enumerate(parts, 1)])
    tables = table_coordinates(events, unite_stations([own.stations for own in links]))
    common = []
    for part, own, offset in zip(parts, links, offsets, strict=True):
        part = part.drop_dims(_TABLE_DIMS).assign_coords(tables)
        if offset.any():
            time = own.with_origins(events, offset).time
            part["differential_time"] = labelled("differential_time", time, ["ray"])
            if "first_travel_time" in part.coords:
                time = part["first_travel_time"].values - offset[own.first]
                part.coords["first_travel_time"] = labelled("first_travel_time", time)
        common.append(part)
    return common


def _prefixed(data: xr.Dataset, prefix: str) -> xr.Dataset:
    renamed = {}
    for name in ("event", "source", "second_source"):
        codes, distinct = pd.factorize(data[name].values)
        renamed[name] = labelled(name, np.array([prefix + one for one in distinct], object)[codes])
    return data.assign_coords(renamed)


def flat_table(data: xr.Dataset) -> pd.DataFrame:
    """A row for each differential time, with the positions of its two events and its station."""
    links = _links_of(data)
    along = (name for name, one in data.variables.items() if one.dims == ("ray",))
    table = pd.DataFrame({str(name): data[name].values for name in along}).set_index("ray")
    for prefix, rows in (("source", links.first), ("second_source", links.second)):
        for column in (*AXES, "origin_time"):
            table[f"{prefix}_{column}"] = links.events[column].to_numpy()[rows]
    for axis in AXES:
        table[f"receiver_{axis}"] = links.stations[axis].to_numpy()[links.station]
    return table


def group_labels(data: xr.Dataset, by: str) -> tuple[np.ndarray, np.ndarray]:
    """Two labels for each row, for resampling. They differ only by "event"."""
    links = _links_of(data)
    if by == "event":
        return links.first, links.second
    lesser, greater = np.sort([links.first, links.second], axis=0).astype(np.int64)
    pair = lesser * len(links.events) + greater
    labels = {
        "ray": np.arange(len(links)),
        "pair": pair,
        "station": links.station,
        "path": pair * len(links.stations) + links.station,
    }
    return labels[by], labels[by]
