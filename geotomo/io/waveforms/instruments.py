"""Positions, orientations and responses of traces, from an inventory or a station list."""

import os
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from geotomo.io.arrivals import obspy_catalogues
from geotomo.io.source import Source, find_sources
from geotomo.io.stations.lists import placed, station_table
from geotomo.io.waveforms.segments import Oddities, channel_name, obspy_remarks, station_name
from geotomo.waveforms.datasets import variable

_POSITION = ["station_longitude", "station_latitude"]
_FREQUENCIES = 1024
_GROUND_UNITS = ("M", "NM", "MM", "CM")


def metadata(stations: Any, beside: Source | None) -> tuple[list[Any], pd.DataFrame | None]:
    """The inventories and the plain station table that a hint gives."""
    if isinstance(stations, pd.DataFrame):
        return [], station_table(stations, None)
    single = isinstance(stations, str | os.PathLike) or hasattr(stations, "networks")
    inventories, lists = [], []
    for place in (
        []
        if stations is None
        else [stations]
        if single or not isinstance(stations, Iterable)
        else stations
    ):
        if hasattr(place, "networks"):
            inventories.append(place)
            continue
        files = beside.others(place) if beside else find_sources(place, None, None)
        if all(map(obspy_catalogues.is_inventory, files)):
            inventories += [obspy_catalogues.parsed(file, "STATIONXML") for file in files]
        else:
            lists.append(place)
    return inventories, station_table(lists, beside) if lists else None


def equipped(
    segments: pd.DataFrame, inventories: list[Any], stations: pd.DataFrame | None
) -> pd.DataFrame:
    """The segments with what the metadata say, which overrides their own headers.

    `response` is an ObsPy response or None. A station's files share any position that one gives.
    """
    segments = segments.assign(response=None)
    sites: dict[str, tuple[float, float]] = {}
    epochs: dict[tuple[str, str], list[Any]] = {}
    for network in (network for inventory in inventories for network in inventory):
        for station in network:
            name = station_name(network.code, station.code)
            sites[name] = sites[station.code] = float(station.longitude), float(station.latitude)
            for channel in station:
                code = channel_name(channel.location_code, channel.code)
                for known_as in (name, station.code):
                    epochs.setdefault((known_as, code), []).append(channel)
    columns = [*_POSITION, "sensor_azimuth", "sensor_dip"]
    stated, responses = np.full((len(segments), 4), np.nan), [None] * len(segments)
    for row, one in enumerate(segments.itertuples() if sites else ()):
        stated[row, :2] = sites.get(one.station, np.nan)
        middle = (one.start + one.stop) // 2
        for channel in epochs.get((one.station, one.channel), ()):
            begun = channel.start_date is None or channel.start_date.ns <= middle
            if begun and (channel.end_date is None or middle <= channel.end_date.ns):
                stated[row] = np.array(
                    [channel.longitude, channel.latitude, channel.azimuth, channel.dip], float
                )
                responses[row] = channel.response
    if stations is not None:
        listed = placed(pd.DataFrame({"receiver": segments["station"]}), stations)
        found = listed[["receiver_longitude", "receiver_latitude"]].to_numpy()
        stated[:, :2] = np.where(np.isnan(found), stated[:, :2], found)
    segments[columns] = np.where(np.isnan(stated), segments[columns], stated)
    segments[_POSITION] = segments[_POSITION].fillna(
        segments.groupby("station")[_POSITION].transform("first")
    )
    return segments.assign(response=responses)


def response_variables(
    responses: pd.Series, delta: float, oddities: Oddities
) -> dict[str, xr.Variable]:
    """Each distinct response to velocity, tabulated up to the Nyquist frequency."""
    frequency = np.geomspace(min(1e-4, 1e-4 / delta), 0.5 / delta, _FREQUENCIES)
    numbers: dict[int, int] = {id(None): -1}
    table: list[np.ndarray] = []
    for response in responses:
        if id(response) not in numbers:
            values = _evaluated(response, frequency)
            numbers[id(response)] = -1 if values is None else len(table)
            table += [] if values is None else [values]
    index = np.array([numbers[id(response)] for response in responses])
    if responses.notna().any():
        oddities["traces whose response to ground motion is not known"] += int((index < 0).sum())
    if not table:
        return {}
    dims = ("response", "response_frequency")
    return {
        "response_index": variable("response_index", ("trace",), index),
        "response_frequency": variable("response_frequency", dims[1:], frequency),
        "response_gain": variable("response_gain", dims, np.abs(table)),
        "response_phase": variable("response_phase", dims, np.unwrap(np.angle(table))),
    }


def _evaluated(response: Any, frequency: np.ndarray) -> np.ndarray | None:
    stages = response.response_stages
    if not stages or (stages[0].input_units or "").upper().split("/")[0] not in _GROUND_UNITS:
        return None
    try:
        with obspy_remarks():
            values = response.get_evalresp_response_for_frequencies(
                frequency, "VEL", hide_sensitivity_mismatch_warning=True
            )
    except Exception:  # evalresp raises many kinds
        return None
    return values if np.isfinite(values).all() and values.any() else None
