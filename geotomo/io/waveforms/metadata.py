"""Positions, orientations and responses of traces, from an inventory or a station list."""

import os
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from geotomo.errors import listing
from geotomo.io.accounting import caution
from geotomo.io.source import Source, find_sources
from geotomo.io.stations.identity import COLUMNS, match_channels, match_stations
from geotomo.io.stations.inventories import channel_rows, is_inventory, read_inventory, station_rows
from geotomo.io.stations.lists import station_table
from geotomo.io.waveforms.segments import NANOSECONDS, relay_obspy_warnings
from geotomo.waveforms.datasets import variable
from geotomo.waveforms.path_geometry import geodesics

POSITION = ["station_longitude", "station_latitude"]

_ANGLES = ["sensor_azimuth", "sensor_dip"]
_TRACE = ["span", "station", "channel"]
_FREQUENCIES = 1024
_GROUND_UNITS = ("M", "NM", "MM", "CM")
# Positions closer than this, km, are two surveys of one site.
_SAME_SITE = 0.1


class Metadata(NamedTuple):
    """ObsPy inventories, and a plain station table that overrides their positions."""

    inventories: list[Any]
    table: pd.DataFrame | None


def load_metadata(stations: Any, beside: Source | None) -> Metadata:
    """What the hint `stations` gives."""
    if stations is None:
        return Metadata([], None)
    single = isinstance(stations, str | os.PathLike | pd.DataFrame) or hasattr(stations, "networks")
    inventories = []
    lists = []
    for place in [stations] if single or not isinstance(stations, Iterable) else stations:
        if hasattr(place, "networks"):
            inventories.append(place)
        elif isinstance(place, pd.DataFrame):
            lists.append(place)
        else:
            for file in beside.others(place) if beside else find_sources(place, None, None):
                if is_inventory(file):
                    inventories.append(read_inventory(file))
                else:
                    lists.append(file)
    return Metadata(inventories, station_table(lists, beside, heights=False) if lists else None)


def find_positions(items: pd.DataFrame, metadata: Metadata, what: str) -> np.ndarray:
    """Each item's longitude and latitude, or NaN. Items are as `match_stations` takes them."""
    positions = np.full((len(items), 2), np.nan)
    listed = [station_rows(inventory) for inventory in metadata.inventories]
    tables = [pd.concat(listed, ignore_index=True)] if listed else []
    for table in tables + ([] if metadata.table is None else [metadata.table]):
        if len(table):
            rows = match_stations(items, table, what)
            positions[rows >= 0] = table[COLUMNS[1:3]].to_numpy(float)[rows[rows >= 0]]
    return positions


def prefer_metadata(own: np.ndarray, stated: np.ndarray, names: pd.Series) -> np.ndarray:
    """The stated positions, or else the files' own. Disagreement is reported."""
    both = np.flatnonzero(np.isfinite(own + stated).all(axis=1))
    if len(both):
        moved = names.iloc[both[geodesics(own[both].T, stated[both].T)[0] > _SAME_SITE]].unique()
        caution(
            f"stations that stations= puts over 100 m from where their files do "
            f"({listing(moved, 3)}); stations= is used",
            len(moved),
        )
    return np.where(np.isnan(stated), own, stated)


def describe_pieces(pieces: pd.DataFrame, start: str = "first", stop: str = "last") -> pd.DataFrame:
    """Pieces of records as the items that stations are matched to, dated by their middles."""
    parts = pieces["channel"].str.rpartition(".")
    middle = pieces[start] // 2 + pieces[stop] // 2
    return pd.DataFrame(
        {
            "receiver": pieces["station"].to_numpy(),
            "location": parts[0].to_numpy(),
            "channel": parts[2].to_numpy(),
            "arrival_time": middle.to_numpy(np.int64).astype("datetime64[ns]"),
        }
    )


def apply_metadata(pieces: pd.DataFrame, metadata: Metadata) -> pd.DataFrame:
    """The pieces with the metadata of their own time, which override their headers.

    `response` is an ObsPy response or None. A station's files share any position that one gives.
    """
    pieces = pieces.assign(response=None, in_inventory=False)
    channels = channel_rows(metadata.inventories)
    if len(channels):
        pieces = _apply_channels(_cut_at_epochs(pieces, channels), channels)
    if metadata.inventories or metadata.table is not None:
        stated = find_positions(describe_pieces(pieces), metadata, "traces")
        pieces[POSITION] = prefer_metadata(pieces[POSITION].to_numpy(), stated, pieces["station"])
    pieces = _keep_one_epoch(pieces) if len(channels) else pieces
    in_order = pieces.sort_values("first").groupby("station")[POSITION]
    pieces[POSITION] = in_order.ffill().fillna(in_order.bfill())
    return _rename_moved(pieces)


def _cut_at_epochs(pieces: pd.DataFrame, channels: pd.DataFrame) -> pd.DataFrame:
    """The pieces, cut where an epoch of a channel begins or ends within them."""
    dates = channels[["start", "end"]].to_numpy("datetime64[ms]")
    # Open epochs often end beyond what nanoseconds can hold.
    times = np.clip(dates.astype(np.int64), -9 * 10**12, 9 * 10**12) * 10**6
    changes = np.unique(times[~np.isnat(dates)])
    # An epoch that ends a second before the next begins leaves no gap.
    changes = changes[np.diff(changes.astype(float), append=np.inf) > 1.001 * NANOSECONDS]
    after = np.searchsorted(changes, pieces["first"] + NANOSECONDS, side="right")
    cuts = np.maximum(np.searchsorted(changes, pieces["last"] - NANOSECONDS) - after, 0)
    if not cuts.any():
        return pieces
    rows = np.repeat(np.arange(len(pieces)), cuts + 1)
    part = pd.Series(rows).groupby(rows).cumcount().to_numpy()
    parts = pieces.iloc[rows].reset_index(drop=True)
    following = after[rows] + part
    parts["first"] = np.where(part > 0, changes.take(following - 1, mode="clip"), parts["first"])
    parts["last"] = np.where(part < cuts[rows], changes.take(following, mode="clip"), parts["last"])
    return parts


def _apply_channels(pieces: pd.DataFrame, channels: pd.DataFrame) -> pd.DataFrame:
    rows = match_channels(describe_pieces(pieces), channels)
    found: list[Any] = [*channels["metadata"], None]
    rows = np.where(rows < 0, len(channels), rows)
    stated = [(one.azimuth, one.dip) for one in found[:-1]]
    angles = np.array([*stated, (np.nan, np.nan)], dtype=float)[rows]
    pieces[_ANGLES] = np.where(np.isnan(angles), pieces[_ANGLES], angles)
    responses = [getattr(found[row], "response", None) for row in rows]
    return pieces.assign(response=responses, in_inventory=rows < len(channels))


def _keep_one_epoch(pieces: pd.DataFrame) -> pd.DataFrame:
    """Where the metadata change within one trace, only its longest unchanged stretch is kept."""
    pieces = pieces.sort_values([*_TRACE, "first"]).reset_index(drop=True)
    same_trace = (pieces[_TRACE] == pieces[_TRACE].shift()).all(axis=1)
    values = pieces[[*POSITION, *_ANGLES]].fillna(np.inf)
    changed = same_trace & (values != values.shift()).any(axis=1)
    responses = pieces["response"].to_numpy()
    for at in np.flatnonzero(same_trace):
        changed[at] |= responses[at] is not responses[at - 1] and responses[at] != responses[at - 1]
    if not changed.any():
        return pieces
    stretch = (changed | ~same_trace).cumsum()
    length = (pieces["last"] - pieces["first"]).groupby(stretch).transform("sum")
    kept = stretch == stretch[length.groupby((~same_trace).cumsum()).transform("idxmax")].to_numpy()
    cut = pieces[~kept].drop_duplicates(_TRACE)
    names = listing((cut["station"] + " " + cut["channel"]).unique(), 3)
    caution(f"traces whose metadata change within them, cut to one epoch ({names})", len(cut))
    return pieces[kept].reset_index(drop=True)


def _rename_moved(pieces: pd.DataFrame) -> pd.DataFrame:
    """A station that moved is STATION@DATE at its later places, as it is among arrivals."""
    places = pieces.sort_values("first").dropna(subset=POSITION)
    places = places.drop_duplicates(["station", *POSITION])
    names = pieces["station"].copy()
    for station, own in places[places.duplicated("station", keep=False)].groupby("station"):
        sites: dict[str, np.ndarray] = {}
        for first, position in zip(own["first"], own[POSITION].to_numpy(), strict=True):
            near = (key for key, at in sites.items() if geodesics(at, position)[0][0] <= _SAME_SITE)
            date = pd.Timestamp(first).strftime("%Y-%m-%d")
            name = next(near, f"{station}@{date}" if sites else str(station))
            sites.setdefault(name, position)
            names[(pieces["station"] == station) & (pieces[POSITION] == position).all(axis=1)] = (
                name
            )
        caution(f"later positions of {station}, named {station}@DATE", len(sites) - 1)
    return pieces.assign(station=names)


def report_responses(traces: pd.DataFrame, known: np.ndarray, has_inventory: bool) -> None:
    """Say which traces the inventory leaves in counts, and which it would correct twice."""
    names = traces["station"] + " " + traces["channel"]
    if has_inventory:
        caution("traces whose response to ground motion is not known", (~known).sum())
        absent = ~traces["in_inventory"]
        caution(
            "traces that match no channel of the inventory by location, code and date "
            f"({listing(names[absent].unique(), 3)}); no response or orientation is taken from it",
            absent.sum(),
        )
    twice = known & (traces["quantity"] != "")
    caution(
        f"traces marked as ground motion already ({listing(names[twice].unique(), 3)}); give "
        "response=False to correlate or ftan, or their response is removed again",
        twice.sum(),
    )
    quantities = sorted({*traces["quantity"][~known]} - {""})
    if len(quantities) > 1:
        caution(f"kinds of motion, whose phases differ ({listing(quantities)})", len(quantities))


def tabulate_responses(responses: pd.Series, delta: float) -> dict[str, xr.Variable]:
    """Each distinct response to velocity, tabulated up to the Nyquist frequency."""
    frequency = np.geomspace(min(1e-4, 1e-4 / delta), 0.5 / delta, _FREQUENCIES)
    numbers: dict[int, int] = {id(None): -1}
    table: list[np.ndarray] = []
    for response in responses:
        if id(response) not in numbers:
            values = _evaluate_response(response, frequency)
            numbers[id(response)] = -1 if values is None else len(table)
            table += [] if values is None else [values]
    index = np.array([numbers[id(response)] for response in responses])
    if not table:
        return {}
    dims = ("response", "response_frequency")
    return {
        "response_index": variable("response_index", ("trace",), index),
        "response_frequency": variable("response_frequency", dims[1:], frequency),
        "response_gain": variable("response_gain", dims, np.abs(table)),
        "response_phase": variable("response_phase", dims, np.unwrap(np.angle(table))),
    }


def _evaluate_response(response: Any, frequency: np.ndarray) -> np.ndarray | None:
    stages = response.response_stages
    if not stages or (stages[0].input_units or "").upper().split("/")[0] not in _GROUND_UNITS:
        return None
    try:
        with relay_obspy_warnings():
            values = response.get_evalresp_response_for_frequencies(
                frequency, "VEL", hide_sensitivity_mismatch_warning=True
            )
    except Exception:  # evalresp raises many kinds
        return None
    return values if np.isfinite(values).all() and values.any() else None
