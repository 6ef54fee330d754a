"""From the tables that readers give to one dataset of arrivals, with its oddities counted."""

import json
import unicodedata
from collections import Counter
from pathlib import PurePath

import numpy as np
import pandas as pd
import xarray as xr

from geotomo.errors import listing, warn
from geotomo.io.plausibility import aperture, doubts_of_arrivals
from geotomo.io.text.fields import name_key
from geotomo.schema.picks import arrivals_from_rows, waves_of
from geotomo.schema.registry import PickStatus


def joined_arrivals(tables: list[pd.DataFrame]) -> xr.Dataset:
    """The picks of every table in order. What was set aside is warned of; all is in `oddities`."""
    oddities = sum((Counter(table.attrs.get("oddities", {})) for table in tables), Counter[str]())
    for table in tables:
        table.attrs = {}
    names = pd.concat(
        [table["source"].drop_duplicates() for table in tables if "source" in table]
        or [pd.Series()]
    )
    if len(tables) > 1 and (
        names.duplicated().any() or any("source" not in table for table in tables)
    ):
        oddities["event names that repeat between files; all now start with their file's"] = int(
            names.duplicated().sum()
        )
        stems = [PurePath(table["file"].iloc[0]).stem for table in tables]
        stems = (
            stems
            if len({*stems}) == len(stems)
            else [f"{stem}{at}" for at, stem in enumerate(stems, 1)]
        )
        tables = [
            table.assign(source=f"{stem}:" + _event_names(table))
            for stem, table in zip(stems, tables, strict=True)
        ]
    rows = pd.concat(tables, ignore_index=True)
    respelled = 0
    if "source" in rows:
        rows["source"], respelled = _spelled_alike(rows)

    def locate(row: int) -> str:
        return rows["file"][row] + (
            f", line {rows['line'][row]:.0f}" if "line" in rows else f", pick {row + 1}"
        )

    data = arrivals_from_rows(rows, locate)
    status, unknown = data["pick_status"].values, np.isnan(data["receiver_latitude"].values)
    lacking = listing(pd.unique(data["receiver"].values[unknown]), 8)
    losses = {text: count for text, count in oddities.items() if "left out" in text}
    losses |= {
        f"picks at unknown stations ({lacking})": unknown.sum(),
        "picks given twice": (status == PickStatus.DUPLICATE).sum(),
        "picks without a time": (status == PickStatus.MISSING).sum(),
        "picks of later phases": (status == PickStatus.LATER_ARRIVAL).sum(),
        "event names that differ from another only in case or keyboard, kept apart": respelled,
        **doubts_of_arrivals(data),
    }
    counts = {
        text: int(count)
        for text, count in {**oddities, **losses, **_remarks(data)}.items()
        if count
    }
    if reports := [f"{count:,} {text}" for text, count in losses.items() if count]:
        warn(f"{listing(rows['file'].unique(), 2)}: {'; '.join(reports)} (see attrs['oddities'])")
    if "synthetic" in rows and rows["synthetic"].eq(1).any():
        data.attrs["synthetic"] = 1
    return data.assign_attrs(oddities=json.dumps(counts))


def _event_names(table: pd.DataFrame) -> pd.Series:
    if "source" in table:
        return table["source"].astype(str)
    keys = [name for name in table if name.startswith("source_") or name == "origin_time"]
    return (table.groupby(keys, sort=False, dropna=False).ngroup() + 1).astype(str)


def _spelled_alike(rows: pd.DataFrame) -> tuple[np.ndarray, int]:
    """The event names with composed accents, and how many still differ from another only in
    spelling. Case may be all that tells two ids apart, so those are not joined."""
    codes, names = pd.factorize(rows["source"].astype(str), use_na_sentinel=False)
    composed = np.array([unicodedata.normalize("NFC", str(name)) for name in names], dtype=object)
    return composed[codes], len({*composed}) - len({name_key(name) for name in composed})


def _remarks(data: xr.Dataset) -> dict[str, int]:
    """What is kept as it is, since location and rejection deal with it."""
    names = (
        "source",
        "receiver",
        "phase",
        "source_longitude",
        "source_latitude",
        "source_depth",
        "distance",
        "travel_time",
    )
    picks = pd.DataFrame({name: data[name].values for name in names}).assign(
        wave=waves_of(data["phase"].values)[0]
    )
    by_event = picks.groupby("source", sort=False)
    events, pair = by_event.first(), picks.groupby(["source", "receiver"], sort=False)["wave"]
    depths = events["source_depth"].value_counts()
    lag = picks["travel_time"] - by_event["travel_time"].transform("median")
    shared = events.dropna().duplicated(
        ["source_longitude", "source_latitude", "source_depth"], keep=False
    )
    width = aperture(data["receiver_longitude"].values, data["receiver_latitude"].values)
    return {
        "picks of weight 0": (data["pick_status"].values == PickStatus.ZERO_WEIGHT).sum(),
        "S picks without a P": (
            (picks["wave"] == 1)
            & ~(picks["wave"] == 0).groupby([picks["source"], picks["receiver"]]).transform("any")
        ).sum(),
        "second picks of one phase at one station": (pair.transform("size") > 1)
        .mul(picks.duplicated(["source", "receiver", "phase"]))
        .sum(),
        "negative times": (picks["travel_time"] < 0).sum(),
        "times over 300 s from their event's others": (lag.abs() > 300).sum(),
        "events with fewer than 4 picks": (by_event.size() < 4).sum(),
        "events at a default depth": depths[depths > max(0.03 * len(events), 9)].sum(),
        "events that share a placeholder location": shared.sum(),
        "events far outside the network": (by_event["distance"].min() > width).sum(),
        "stations below sea level": len(
            {*data["receiver"].values[data["receiver_depth"].values > 0]}
        ),
    }
