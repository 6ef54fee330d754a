"""Phase and station files for ph2dt, which prepares hypoDD's input.

It reads names of 7 characters, ids that it writes in 9 digits, and a phase's first letter. It
gives a pair the mean of two weights, so a pick of weight 0 must not be written at all.
"""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from geotomo.errors import GeotomoError, listing, warn
from geotomo.io.arrivals.hypodd_key import Entry
from geotomo.io.exports.labels import fit_station_names
from geotomo.io.stations.identity import COLUMNS
from geotomo.schema.picks import waves_of
from geotomo.schema.registry import PickStatus

_NAME_WIDTH = 7
_EVENT_ID = re.compile(r"0|[1-9][0-9]{0,8}")
_UNFIT = [PickStatus.REJECTED, PickStatus.DUPLICATE, PickStatus.LATER_ARRIVAL]
_LEAST_WEIGHT = 1e-6


class Files(NamedTuple):
    phases: bytes
    stations: bytes
    key: list[Entry]


def format_hypodd(events: pd.DataFrame, picks: pd.DataFrame) -> Files:
    """The files' contents. What they cannot hold is warned of."""
    events, picks = _select(events, picks)
    is_fit = all(_EVENT_ID.fullmatch(name) for name in events.index)
    events = events.assign(label=events.index if is_fit else range(1, len(events) + 1))
    stations = picks[COLUMNS].drop_duplicates()
    stations["label"] = fit_station_names(list(stations["receiver"]), _NAME_WIDTH)
    picks = picks.merge(stations, on=COLUMNS, how="left")
    # hypoDD's weights multiply residuals, and run from 0 to 1.
    factor = np.sqrt(picks["weight"] / max(picks["weight"].max(), 1)).clip(lower=_LEAST_WEIGHT)
    texts = [
        f"{pick.label:7} {pick.travel_time:9.4f} {weight:.6f} {_format_phase(pick.phase)}\n"
        for pick, weight in zip(picks.itertuples(), factor, strict=True)
    ]
    blocks = pd.Series(texts).groupby(picks["source"].to_numpy()).agg("".join)
    filled = events.fillna(dict.fromkeys(events.select_dtypes("number"), 0))
    phases = "".join(_format_event(event) + blocks[event.Index] for event in filled.itertuples())
    places = "".join(
        f"{one.label:7} {one.receiver_latitude:11.7f} {one.receiver_longitude:12.7f} "
        f"{0 - 1000 * one.receiver_depth:9.2f}\n"
        for one in stations.dropna().itertuples()
    )
    return Files(phases.encode(), places.encode(), _list_changes(events, stations))


def _select(events: pd.DataFrame, picks: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    is_placed = events[["longitude", "latitude", "depth"]].notna().all(axis=1)
    picks = picks[picks["source"].isin(events.index[is_placed])]
    picks = picks.assign(wave=waves_of(picks["phase"].to_numpy())[0])
    usable = picks[
        (picks["wave"] >= 0) & (picks["weight"] > 0) & ~picks["pick_status"].isin(_UNFIT)
    ]
    # ph2dt would pair one event's Pg with another's Pn.
    by_path = usable.sort_values("travel_time").groupby(["source", "receiver", "wave"])
    first = usable[usable["phase"] == by_path["phase"].transform("first").reindex(usable.index)]
    if first.empty:
        raise GeotomoError(
            "a hypoDD file needs events with a position and usable picks; run tomo.locate first"
        )
    is_picked = events.index.isin(first["source"])
    omitted = {
        "events without a position": (~is_placed).sum(),
        "events without a usable pick": (is_placed & ~is_picked).sum(),
        "picks that are rejected, repeated, of weight 0 or of later phases": (
            len(picks) - len(first)
        ),
        "standard errors of picks": (first["travel_time_std"] > 0).sum(),
    }
    if reports := [f"{count:,} {text}" for text, count in omitted.items() if count]:
        warn(f"{'; '.join(reports)} were not written, as hypoDD cannot use them; QuakeML holds all")
    if lacking := list(first["receiver"][first[COLUMNS].isna().any(axis=1)].unique()):
        warn(f"the stations {listing(lacking)} have no position; add them to the station file")
    if (largest := first["weight"].max()) > 1:
        warn(f"the weights were divided by {largest:g}, as hypoDD's are at most 1")
    return events[is_picked], first


def _format_phase(phase: str) -> str:
    """The label from its P or S on, with that letter in upper case."""
    bare = phase.strip().lstrip("iIeE")
    return bare[0].upper() + bare[1:]


def _format_event(event: pd.Series) -> str:
    time = event.origin_time.round("100us")
    return (
        f"# {time:%Y %m %d %H %M} {time.second + time.microsecond / 1e6:7.4f} "
        f"{event.latitude:.6f} {event.longitude:.6f} {event.depth:.4f} {event.magnitude:.2f} "
        f"{event.horizontal_error:.4f} {event.depth_error:.4f} {event.rms_residual:.3f} "
        f"{event.label}\n"
    )


def _list_changes(events: pd.DataFrame, stations: pd.DataFrame) -> list[Entry]:
    entries = []
    for event in events.itertuples():
        unknown = {"origin_time": event.undated, "magnitude": np.isnan(event.magnitude)}
        words = " ".join(name for name, is_unknown in unknown.items() if is_unknown)
        entries.append(Entry("event", str(event.label), event.Index, words))
    entries += [Entry("station", one.label, one.receiver) for one in stations.itertuples()]
    return [entry for entry in entries if entry.label != entry.name or entry.unknown]
