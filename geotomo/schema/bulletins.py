"""Merging the bulletins of several agencies that report the same earthquakes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from geotomo.errors import GeotomoError, listing, warn
from geotomo.geometry.sphere import EARTH_RADIUS, unit_vectors
from geotomo.schema.event_tables import AXES, cartesian, event_table, station_table
from geotomo.schema.joining import concat
from geotomo.schema.picks import initial_status, waves_of
from geotomo.schema.provenance import record
from geotomo.schema.registry import PickStatus
from geotomo.schema.units import magnitude
from geotomo.schema.validation import arcs_of, labelled, validate

# Km. One code is one station within the first; two codes are one station within the second.
_SAME_CODE, _SAME_PLACE = 2.0, 0.02
# These belong to the locations of one agency alone.
_STALE = (
    *(f"initial_{axis}" for axis in AXES),
    *("origin_shift", "horizontal_error", "depth_error", "origin_time_error"),
    *("event_status", "residual", "station_term"),
)


def merge_bulletins(
    bulletins: Sequence[xr.Dataset], *, max_time: Any = 5.0, max_distance: Any = 50.0
) -> xr.Dataset:
    """One set of arrivals from several, with each earthquake and each pick once.

    Two events are one if their origins are within `max_time` s and their epicentres within
    `max_distance` km; the nearest are paired first. The earliest bulletin in the list gives such an
    event its name, origin and magnitude, and the others' picks are timed from that origin. A second
    pick of one wave at one station is kept, with the `pick_status` of a duplicate. An event or a
    station whose name is taken by another gets its bulletin's number as a prefix, as in "2:17".

    Examples
    --------
    >>> import geotomo as gt
    >>> def report(station, longitude, origin):
    ...     return gt.arrivals(
    ...         source="a", source_longitude=52, source_latitude=36, source_depth=9,
    ...         receiver=station, receiver_longitude=longitude, receiver_latitude=36,
    ...         receiver_depth=0, phase="P", travel_time=[8.0], origin_time=np.datetime64(origin),
    ...     )
    >>> both = [report("A", 52.4, "2020-05-07T20:18:21"), report("B", 51.5, "2020-05-07T20:18:22")]
    >>> gt.merge_bulletins(both).travel_time.values.tolist()
    [8.0, 9.0]
    """
    if isinstance(bulletins, xr.Dataset) or not len(bulletins):
        raise GeotomoError("gt.merge_bulletins takes a list of arrivals")
    max_time = magnitude(max_time, "s", "max_time", positive=True)
    max_distance = magnitude(max_distance, "km", "max_distance", positive=True)
    parts = [validate(one, "arrivals").drop_vars(_STALE, errors="ignore") for one in bulletins]
    for number, part in enumerate(parts, 1):
        if "origin_time" not in part.coords or part["origin_time"].isnull().all():
            raise GeotomoError(f"bulletin {number} has no origin times to match its events by")
    merged = parts[0]
    shared = 0
    for number, part in enumerate(parts[1:], 2):
        known = event_table(merged)
        partners = _match(event_table(part), known, max_time, max_distance)
        if partners.empty:
            warn(
                f"no event of bulletin {number} is within {max_time:g} s and {max_distance:g} km "
                "of an earlier one; are both in UTC?"
            )
        shared += len(partners)
        part = _adopt_stations(part, station_table(merged), number)
        part = _adopt_events(part, known, partners, number)
        first_new = merged.sizes["ray"]
        # Joined under one name, or concat would take each agency's origin for another earthquake.
        names = np.concatenate([one["source"].values.astype(str) for one in (merged, part)])
        merged = concat([merged, part]).assign_coords(source=labelled("source", names))
        merged = _mark_duplicates(merged, first_new)
    merged = merged.assign_coords(distance=labelled("distance", arcs_of(merged).length))
    return record(
        validate(merged),
        "merge_bulletins",
        max_time=max_time,
        max_distance=max_distance,
        shared_events=shared,
    )


def _match(
    new: pd.DataFrame, known: pd.DataFrame, max_time: float, max_distance: float
) -> pd.Series:
    """By name, the known event that each new one is, for those that have one."""
    new, known = (
        one.dropna(subset="origin_time").sort_values("origin_time") for one in (new, known)
    )
    new_times, known_times = (
        (one["origin_time"] - known["origin_time"].iloc[0]).dt.total_seconds().to_numpy()
        for one in (new, known)
    )
    first = np.searchsorted(known_times, new_times - max_time)
    counts = np.searchsorted(known_times, new_times + max_time, "right") - first
    own = np.repeat(np.arange(len(new)), counts)
    other = np.arange(counts.sum()) + np.repeat(first + counts - np.cumsum(counts), counts)
    new_places, known_places = (
        unit_vectors(one["longitude"].to_numpy(), one["latitude"].to_numpy())
        for one in (new, known)
    )
    # Events without an epicentre are matched by time alone.
    apart = np.nan_to_num(
        EARTH_RADIUS * np.linalg.norm(new_places[own] - known_places[other], axis=1)
    )
    separation = np.hypot((new_times[own] - known_times[other]) / max_time, apart / max_distance)
    partners: dict[Any, Any] = {}
    taken = set()
    for pair in np.argsort(separation, kind="stable"):
        name = new.index[own[pair]]
        if apart[pair] <= max_distance and name not in partners and other[pair] not in taken:
            partners[name] = known.index[other[pair]]
            taken.add(other[pair])
    return pd.Series(partners, dtype=object)


def _adopt_events(
    part: xr.Dataset, known: pd.DataFrame, partners: pd.Series, number: int
) -> xr.Dataset:
    """The arrivals with their partners' names, origins and magnitudes, at the same clock times."""
    names = pd.Series(part["source"].values, dtype=object)
    partner = names.map(partners)
    is_shared = partner.notna().to_numpy()
    theirs = known.reindex(partner)
    names = names.where(~names.isin(known.index), f"{number}:" + names.astype(str))
    values = {"source": np.where(is_shared, partner, names).astype(str)}
    columns = {f"source_{axis}": axis for axis in AXES} | {"origin_time": "origin_time"}
    for name, column in columns.items():
        values[name] = np.where(is_shared, theirs[column].to_numpy(), part[name].values)
    if "magnitude" in theirs:
        own = part["magnitude"].values if "magnitude" in part.coords else np.nan
        values["magnitude"] = np.where(theirs["magnitude"].notna(), theirs["magnitude"], own)
    later = (part["origin_time"].values - values["origin_time"]) / np.timedelta64(1, "s")
    time = part["travel_time"].values + np.where(is_shared, later, 0)
    part = part.assign(travel_time=labelled("travel_time", time, ["ray"]))
    return part.assign_coords({name: labelled(name, column) for name, column in values.items()})


def _adopt_stations(part: xr.Dataset, known: pd.DataFrame, number: int) -> xr.Dataset:
    """The arrivals with the names and positions of the stations that are known already."""
    table = station_table(part)
    places = cartesian(known[AXES].to_numpy(float))
    names = {}
    others = []
    for name, place in zip(table.index, cartesian(table[AXES].to_numpy(float)), strict=True):
        apart = pd.Series(np.linalg.norm(places - place, axis=1), known.index)
        if apart.get(name, 0) > _SAME_CODE:
            others.append(name)
            names[name] = f"{number}:{name}"
        elif name not in known.index and apart.min() < _SAME_PLACE:
            names[name] = apart.idxmin()
    if others:
        warn(
            f"bulletin {number} has {listing(others)} over {_SAME_CODE:g} km from the earlier "
            f"stations of those names; they are kept apart, as in '{number}:{others[0]}'"
        )
    receiver = pd.Series(part["receiver"].values, dtype=object)
    receiver = receiver.map(names).where(receiver.isin(names), receiver)
    theirs = known.reindex(receiver)
    values = {"receiver": receiver.to_numpy(str)}
    for axis in AXES:
        name = f"receiver_{axis}"
        values[name] = np.where(theirs[axis].notna(), theirs[axis], part[name].values)
    return part.assign_coords({name: labelled(name, column) for name, column in values.items()})


def _mark_duplicates(merged: xr.Dataset, first_new: int) -> xr.Dataset:
    """The usable picks from `first_new` on that repeat an earlier usable one."""
    status = initial_status(merged)
    wave = waves_of(merged["phase"].values)[0]
    keys = pd.MultiIndex.from_arrays([merged["source"].values, merged["receiver"].values, wave])
    usable = status == PickStatus.USED
    is_new = np.arange(len(status)) >= first_new
    status[usable & is_new & keys.isin(keys[usable & ~is_new])] = PickStatus.DUPLICATE
    return merged.assign_coords(pick_status=labelled("pick_status", status))
