"""Arrivals: their phase labels, which can be used, and their construction from a table."""

import re

import numpy as np
import pandas as pd
import xarray as xr

from geotomo.errors import GeotomoError
from geotomo.geometry.sphere import Arcs, wrap
from geotomo.schema.measurements import Locator, check_rows, row_number, station_names
from geotomo.schema.registry import END_POINTS, PickStatus
from geotomo.schema.validation import labelled, validate

_FIRST = re.compile(r"[ie]?([ps])(|n|g|b|\*|1)", re.IGNORECASE)
_OPTIONAL = ("travel_time_std", "weight")


def waves_of(phase: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each label: 0 for P, 1 for S, -1 if never a first arrival; and whether it is crustal."""
    codes, labels = pd.factorize(np.asarray(phase, dtype=object), use_na_sentinel=False)
    found = [_FIRST.fullmatch(str(label).strip()) for label in labels]
    wave = [-1 if match is None else "ps".index(match[1].lower()) for match in found]
    crustal = [match is not None and match[2].lower() in ("g", "b", "*") for match in found]
    return np.array(wave, dtype=int)[codes], np.array(crustal, dtype=bool)[codes]


def initial_status(data: xr.Dataset) -> np.ndarray:
    """Why each pick of validated arrivals cannot be used in any model; USED if it can."""
    unknown = sum(
        np.isnan(data[f"receiver_{axis}"].values) for axis in ("longitude", "latitude", "depth")
    )
    earlier = data["pick_status"].values if "pick_status" in data.variables else 0
    reasons = {
        PickStatus.MISSING: ~np.isfinite(data["travel_time"].values),
        PickStatus.UNKNOWN_STATION: unknown > 0,
        PickStatus.DUPLICATE: earlier == PickStatus.DUPLICATE,
        PickStatus.LATER_ARRIVAL: waves_of(data["phase"].values)[0] < 0,
        PickStatus.ZERO_WEIGHT: data["weight"].values == 0 if "weight" in data else False,
    }
    conditions = [np.broadcast_to(reason, data.sizes["ray"]) for reason in reasons.values()]
    return np.select(conditions, list(reasons), PickStatus.USED).astype(np.int8)


def arrivals_from_rows(rows: pd.DataFrame, locate: Locator = row_number) -> xr.Dataset:
    """Arrivals, one ray a row. Positions that are not known are NaN."""
    if rows.empty:
        raise GeotomoError("there are no picks")
    rows = rows.reset_index(drop=True)
    positions = [*END_POINTS, "source_depth", "receiver_depth"]
    rows = rows.reindex(columns=rows.columns.union([*positions, "origin_time"], sort=False))
    check_rows(rows, [*positions, *rows.columns.intersection(_OPTIONAL)], locate)
    try:
        origin = pd.DatetimeIndex(
            pd.to_datetime(rows["origin_time"], utc=True, format="ISO8601", cache=False)
        )
    except (ValueError, TypeError) as error:
        raise GeotomoError(
            f"origin_time must be a time such as 2020-01-31T23:59:58: {error}"
        ) from None
    for row in np.flatnonzero((origin < "1700-01-01") | (origin >= "2201-01-01")):
        raise GeotomoError(
            f"{locate(int(row))}: the origin's year, {origin.year[row]:g}, is no Gregorian one"
        )
    rows["origin_time"] = origin.tz_localize(None)
    if "source" not in rows:
        hypocentre = ["source_longitude", "source_latitude", "source_depth", "origin_time"]
        rows["source"] = rows.groupby(hypocentre, sort=False, dropna=False).ngroup() + 1
    a, b, c, d = (rows[name].to_numpy(float) for name in END_POINTS)
    arcs = Arcs(wrap(a), b, wrap(c), d, np.zeros(len(rows), dtype=bool))
    coordinates = {
        "ray": np.arange(len(rows)),
        "source": _as_text(rows["source"], "nan"),
        "receiver": station_names(rows.get("receiver"), arcs.receiver_longitude, d),
        **{name: np.require(getattr(arcs, name), requirements="W") for name in END_POINTS},
        "distance": arcs.length,
        "major_arc": arcs.major,
        "phase": _as_text(rows["phase"], ""),
    }
    for name in ("source_depth", "receiver_depth", "origin_time", "magnitude"):
        if name != "magnitude" or (name in rows and rows[name].notna().any()):
            coordinates[name] = np.array(rows[name])
    fields = [
        "travel_time",
        *(name for name in _OPTIONAL if name in rows and rows[name].notna().any()),
    ]
    data = xr.Dataset(
        {name: labelled(name, np.array(rows[name]), ["ray"]) for name in fields},
        {name: labelled(name, column) for name, column in coordinates.items()},
    )
    del arcs, rows
    status = initial_status(data)
    status[_find_repeats(data, status == PickStatus.USED)] = PickStatus.DUPLICATE
    return validate(data.assign_coords(pick_status=labelled("pick_status", status)))


def _as_text(names: pd.Series, missing: str) -> np.ndarray:
    """One string for each distinct name, which all its rows share."""
    codes, distinct = pd.factorize(names)
    return np.array([*map(str, distinct.tolist()), missing], dtype=object)[codes]


def _find_repeats(data: xr.Dataset, usable: np.ndarray) -> np.ndarray:
    """The usable picks that repeat an earlier one. Two different times for one phase both stay:
    the fit will tell which is right."""
    key = np.zeros(len(usable), dtype=np.int64)
    for name in ("source", "receiver", "phase"):
        codes, distinct = pd.factorize(data[name].values)
        key = key * len(distinct) + codes
    rows = np.flatnonzero(usable)
    rows = rows[pd.Index(key[rows]).duplicated(keep=False)]
    alike = pd.DataFrame({"key": key[rows], "time": data["travel_time"].values[rows]})
    return rows[alike.duplicated().to_numpy()]
