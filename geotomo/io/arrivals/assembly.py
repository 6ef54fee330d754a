"""From the tables that readers give to one dataset of arrivals, with its oddities counted."""

import unicodedata
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from geotomo.errors import GeotomoError, listing
from geotomo.io.accounting import caution, note
from geotomo.io.arrivals.catalogue import with_stated_results
from geotomo.io.plausibility import aperture, doubts_of_arrivals
from geotomo.io.screening import locator, screen_arrivals
from geotomo.io.stations.identity import reconcile_names
from geotomo.io.text.fields import name_key
from geotomo.schema.picks import arrivals_from_rows, waves_of
from geotomo.schema.registry import END_POINTS, PickStatus
from geotomo.schema.validation import labelled, validate

_HYPOCENTRE = ["source_longitude", "source_latitude", "source_depth"]
_OF_LOCATIONS = (
    *("origin_shift", "initial_longitude", "initial_latitude", "initial_depth"),
    "station_term",
)


def joined_arrivals(tables: list[pd.DataFrame]) -> xr.Dataset:
    """The picks of every table in order, with their oddities counted. The list is emptied."""
    for table in tables:
        for text, count in table.attrs.get("oddities", {}).items():
            (caution if "left out" in text else note)(text, count)
        table.attrs = {}
    if len(tables) > 1:
        tables[:] = [pd.concat(_name_apart(tables), ignore_index=True)]
        tables[0] = reconcile_names(tables[0].drop(columns="ray", errors="ignore"))
    rows = screen_arrivals(tables.pop().reset_index(drop=True))
    if rows.empty:
        raise GeotomoError("there are no picks")
    if "source" in rows:
        rows["source"] = _spell_alike(rows["source"])
    data = _with_results(arrivals_from_rows(rows, locator(rows, "pick")), rows)
    data = with_stated_results(data, rows)
    if "synthetic" in rows and rows["synthetic"].eq(1).any():
        data.attrs["synthetic"] = 1
    del rows

    status = data["pick_status"].values
    unknown = np.isnan(data["receiver_latitude"].values)
    lacking = listing(pd.unique(data["receiver"].values[unknown]), 8)
    picks = _as_frame(data)
    losses = {
        f"picks at unknown stations ({lacking})": unknown.sum(),
        "picks given twice": (status == PickStatus.DUPLICATE).sum(),
        "picks without a time": (status == PickStatus.MISSING).sum(),
        "picks of later phases": (status == PickStatus.LATER_ARRIVAL).sum(),
        **doubts_of_arrivals(picks),
    }
    for text, count in losses.items():
        caution(text, count)
    note("picks of weight 0", (status == PickStatus.ZERO_WEIGHT).sum())
    for text, count in _remarks(picks).items():
        note(text, count)
    return data.assign_attrs(oddities="{}")


def _name_apart(tables: list[pd.DataFrame]) -> list[pd.DataFrame]:
    """The tables, with each file's name before its events' if any name is not theirs alone."""
    named = [table["source"].drop_duplicates() for table in tables if "source" in table]
    repeated = pd.concat(named).astype(object).duplicated().sum() if named else 0
    if not repeated and len(named) == len(tables):
        return tables
    note("event names that repeat between files; all now start with their file's", repeated)
    stems = [PurePath(table["file"].iloc[0]).stem for table in tables]
    if len({*stems}) < len(stems):
        stems = [f"{stem}{at}" for at, stem in enumerate(stems, 1)]
    return [
        table.assign(source=f"{stem}:" + _event_names(table))
        for stem, table in zip(stems, tables, strict=True)
    ]


def _with_results(data: xr.Dataset, rows: pd.DataFrame) -> xr.Dataset:
    """The arrivals with what `to_csv` wrote of their labels and their location."""
    stated = {
        name: labelled(name, rows[name].to_numpy(float))
        for name in _OF_LOCATIONS
        if name in rows and rows[name].notna().any()
    }
    if "ray" in rows and (rows["ray"] % 1 == 0).all() and rows["ray"].is_unique:
        stated["ray"] = labelled("ray", rows["ray"].to_numpy())
    return validate(data.assign_coords(stated)) if stated else data


def _event_names(table: pd.DataFrame) -> pd.Series:
    if "source" in table:
        return table["source"].astype(str)
    keys = [name for name in table if name.startswith("source_") or name == "origin_time"]
    return (table.groupby(keys, sort=False, dropna=False).ngroup() + 1).astype(str)


def _spell_alike(given: pd.Series) -> pd.Categorical:
    """The event names with composed accents. Case may be all that tells two ids apart, so names
    that differ only in spelling are reported, and not joined."""
    codes, names = pd.factorize(given, use_na_sentinel=False)
    composed = [unicodedata.normalize("NFC", str(name)) for name in names.tolist()]
    merged, distinct = pd.factorize(np.array(composed, dtype=object))
    caution(
        "event names that differ from another only in case or keyboard, kept apart",
        len(distinct) - len({name_key(name) for name in distinct}),
    )
    return pd.Categorical.from_codes(merged[codes], pd.Index(distinct, dtype=object))


def _as_frame(data: xr.Dataset) -> pd.DataFrame:
    """The picks without a copy, with names as categories, which group quickly."""
    numbers = (*END_POINTS, "source_depth", "receiver_depth", "distance", "travel_time")
    columns: dict[str, Any] = {name: data[name].values for name in numbers}
    for name in ("source", "receiver", "phase"):
        codes, distinct = pd.factorize(data[name].values)
        columns[name] = pd.Categorical.from_codes(codes, pd.Index(distinct, dtype=object))
    phases = columns["phase"]
    columns["wave"] = waves_of(phases.categories)[0].astype(np.int8)[phases.codes]
    return pd.DataFrame(columns, copy=False)


def _remarks(picks: pd.DataFrame) -> dict[str, int]:
    """What is kept as it is, since location and rejection deal with it."""
    event, station, phase = (picks[name].cat.codes for name in ("source", "receiver", "phase"))
    by_event = picks.groupby(event, sort=False)
    events = by_event[_HYPOCENTRE].first()
    depths = events["source_depth"].value_counts()
    lag = picks["travel_time"] - by_event["travel_time"].transform("median")
    pair = event.astype(np.int64) * (int(station.max()) + 1) + station
    stations = picks.loc[~station.duplicated(), ["receiver_depth"]]
    sample = picks[:: len(picks) // 100_000 + 1]
    width = aperture(sample["receiver_longitude"].values, sample["receiver_latitude"].values)
    return {
        "S picks without a P": (~pair[picks["wave"] == 1].isin(pair[picks["wave"] == 0])).sum(),
        "second picks of one phase at one station": (
            (pair * (int(phase.max()) + 1) + phase).duplicated().sum()
        ),
        "negative times": (picks["travel_time"] < 0).sum(),
        "times over 300 s from their event's others": (lag.abs() > 300).sum(),
        "events with fewer than 4 picks": (by_event.size() < 4).sum(),
        "events at a default depth": depths[depths > max(0.03 * len(events), 9)].sum(),
        "events that share a placeholder location": events.dropna().duplicated(keep=False).sum(),
        "events far outside the network": (by_event["distance"].min() > width).sum(),
        "stations below sea level": (stations["receiver_depth"] > 0).sum(),
    }
