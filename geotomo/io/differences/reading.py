"""hypoDD's `dt.cc` (`station dt weight phase`) and `dt.ct` (`station t1 t2 weight phase`)."""

import itertools
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from geotomo.errors import GeotomoError, choice, listing
from geotomo.io.accounting import caution, note
from geotomo.io.arrivals.hypodd_key import read_key
from geotomo.io.differences.blocks import Blocks, is_header, is_measurement, read_blocks
from geotomo.io.differences.companions import read_events, read_stations
from geotomo.io.differences.sign import agreement_with_catalogue
from geotomo.io.readers import reader
from geotomo.io.source import Source
from geotomo.schema.differential_times import Links, differential_dataset
from geotomo.schema.event_tables import AXES
from geotomo.schema.registry import PickStatus

_CORRELATION = ("dt", "weight")
_CATALOGUE = ("t1", "t2", "weight")
_VOID = -999
# In standard errors, for the evidence of the sign.
_CERTAIN = 3.0


def _recognise(source: Source, numbers: int) -> bool:
    rows = itertools.pairwise(source.opening.rows[:2000])
    return any(is_header(row) and is_measurement(below, numbers) for row, below in rows)


@reader(recognise=partial(_recognise, numbers=len(_CORRELATION)))
def read_correlations(
    source: Source, *, events: Any = None, stations: Any = None, sign: Any = "auto"
) -> xr.Dataset:
    """`sign` is "12" for the first event's time less the second's, as hypoDD has it, or "21"."""
    sign = choice("sign", sign, ("auto", "12", "21"))
    pairs, rows = read_blocks(source, _CORRELATION)
    is_void = (pairs["correction"] == _VOID).to_numpy()
    caution(f"pairs whose origin time correction is {_VOID}, left out", is_void.sum())
    note("pairs without an origin time correction, taken as 0", pairs["correction"].isna().sum())
    rows = rows[~is_void[rows["pair"].to_numpy(int)]]
    time = (
        rows["dt"].to_numpy(float)
        - pairs["correction"].fillna(0).to_numpy()[rows["pair"].to_numpy(int)]
    )
    columns = {"differential_time": time, "is_correlation": np.ones(len(time), bool)}
    data = _assemble(source, Blocks(pairs, rows), columns, events, stations)
    links = Links.of(data)
    _report(links)
    if _is_reversed(links, sign):
        data["differential_time"] = data["differential_time"].copy(data=-time)
    return data


@reader(recognise=partial(_recognise, numbers=len(_CATALOGUE)))
def read_catalogue(source: Source, *, events: Any = None, stations: Any = None) -> xr.Dataset:
    pairs, rows = read_blocks(source, _CATALOGUE)
    stated = pairs["correction"].fillna(0) != 0
    caution("pairs with a third number, which dt.ct does not have, not used", stated.sum())
    columns = {
        "differential_time": (rows["t1"] - rows["t2"]).to_numpy(float),
        "first_travel_time": np.array(rows["t1"], float),
        "is_correlation": np.zeros(len(rows), bool),
    }
    data = _assemble(source, Blocks(pairs, rows), columns, events, stations)
    _report(Links.of(data))
    return data


def _is_reversed(links: Links, sign: str) -> bool:
    agreement = agreement_with_catalogue(links)
    if sign != "auto":
        is_against = agreement * (1 if sign == "21" else -1) > _CERTAIN
        caution(f"times whose events' positions contradict sign={sign!r}", is_against * len(links))
        return sign == "21"
    if agreement < -_CERTAIN:
        caution(
            "times that are the second event's less the first's, as the events' positions show, "
            "reversed (sign='12' keeps them)",
            len(links),
        )
    elif agreement < _CERTAIN:
        caution(
            "times whose sign the events' positions cannot confirm, taken as the first event's "
            "less the second's (say so with sign='12', or give sign='21')",
            len(links),
        )
    return agreement < -_CERTAIN


def _assemble(
    source: Source, blocks: Blocks, columns: dict[str, np.ndarray], events: Any, stations: Any
) -> xr.Dataset:
    pairs, rows = blocks
    if rows.empty:
        raise GeotomoError(f"{source.name} holds no differential times that can be used")
    source.release()
    key = read_key(source)
    listed = read_events(source, events, key)
    ids = pd.Index(pd.unique(pairs[["first", "second"]].to_numpy().ravel()), dtype=object)
    if not ids.isin(listed.index).any():
        raise GeotomoError(
            f"none of the events of {source.name} ({listing(ids)}) is in the event list; give the "
            "right one as events="
        )
    lacking = ids[~ids.isin(listed.index)]
    listed = listed.reindex(listed.index.append(lacking)).fillna({"origin_shift": 0.0})
    listed.loc[lacking, "name"] = lacking
    names = listed["name"].to_numpy(object)
    owner = rows["pair"].to_numpy(int)
    for name, end in (("source", "first"), ("second_source", "second")):
        columns[name] = names[listed.index.get_indexer(pairs[end])][owner]

    receiver, phase = rows["receiver"].cat, rows["phase"].cat
    places = read_stations(source, stations, receiver.categories, key)
    if places[AXES].isna().any(axis=1).all():
        raise GeotomoError(
            f"none of the stations of {source.name} ({listing(places['name'])}) is in the station "
            "list; give the right one as stations="
        )
    columns["receiver"] = places["name"].to_numpy(object)[receiver.codes]
    columns["phase"] = phase.categories.to_numpy(object)[phase.codes]
    weight = rows["weight"].to_numpy(float)
    note("negative weights, taken by their size", (weight < 0).sum())
    note("weights above 1, taken as they are", (np.abs(weight) > 1).sum())
    columns["weight"] = weight**2  # hypoDD's weights multiply residuals
    tables = (table.drop_duplicates("name").set_index("name") for table in (listed, places))
    return differential_dataset(columns, *tables)


def _report(links: Links) -> None:
    counts = np.bincount(links.status, minlength=len(PickStatus))
    stations, events = (
        listing(table.index[table[AXES].isna().any(axis=1)], 8)
        for table in (links.stations, links.events)
    )
    caution(f"times at unknown stations ({stations})", counts[PickStatus.UNKNOWN_STATION])
    caution(f"times of events without a position ({events})", counts[PickStatus.EVENT_NOT_USED])
    caution("times of later phases", counts[PickStatus.LATER_ARRIVAL])
    caution("times that pair an event with itself", counts[PickStatus.ZERO_LENGTH])
    note("times of weight 0", counts[PickStatus.ZERO_WEIGHT])
    rays = links.rays
    lesser, greater = np.minimum(rays.first, rays.second), np.maximum(rays.first, rays.second)
    keys = np.sort(lesser.astype(np.int64) * len(rays.event) + greater)
    note("times that repeat a pair, station and wave, all kept", (keys[1:] == keys[:-1]).sum())
    paired = np.zeros(len(links.events), bool)
    paired[links.first] = paired[links.second] = True
    note("events in the event list that have no differential times", (~paired).sum())
