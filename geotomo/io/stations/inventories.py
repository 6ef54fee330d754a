"""ObsPy's inventories as station tables. ObsPy is imported only to parse a file."""

import io
import re
import warnings
from collections.abc import Iterable
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

from geotomo.errors import GeotomoError
from geotomo.io.accounting import caution, note
from geotomo.io.source import Source
from geotomo.io.stations.codes import StationId
from geotomo.io.stations.identity import COLUMNS
from geotomo.io.text.decoding import opening

# How each of ObsPy's formats begins. FDSN's text is a table, and is read as one.
_SIGNATURES = {
    "STATIONXML": r"<(\w+:)?FDSNStationXML",
    "SC3ML": r"<(\w+:)?seiscomp\b(?s:.*)<(\w+:)?Inventory\b",
    "INVENTORYXML": r"geofon\.gfz-potsdam\.de/ns/Inventory",
    "XSEED": r"<xseed\b",
    "SEED": r"\A\d{6}V[ *]0(?:05|08|10|11)",
    "RESP": r"(?m)^B050F03\s+Station:",
}
# ObsPy's remarks on these cannot bear on a position.
_OF_RESPONSES = re.compile(
    r"response|stage|filter|sensitivity|decimation|gain|units?\b|datalogger|sampl|version",
    re.IGNORECASE,
)
_PARTS = ["location", "channel", "start", "end"]
_MISSING_HEIGHT = 123456  # ObsPy's mark in RESP and SEED


def is_inventory(source: Source) -> bool:
    """Whether a file is StationXML, or other metadata that ObsPy reads."""
    return _format_of(source) is not None


def _format_of(source: Source) -> str | None:
    start = opening(source.content, 4000)
    return next((name for name, mark in _SIGNATURES.items() if re.search(mark, start)), None)


def read_inventory(source: Source, responses: bool = True) -> Any:
    """A file's ObsPy Inventory. ObsPy's warnings are passed on.

    If the `responses` will not be used, warnings about them are only listed.
    """
    format = _format_of(source) or "STATIONXML"
    content = source.content
    if format != "SEED" and b"\0" in content[:100]:  # saved again as UTF-16, whatever it declares
        content = re.sub(r"^\s*<\?xml[^>]*>", "", "\n".join(source.lines)).encode()
    with warnings.catch_warnings(record=True) as remarks:
        warnings.simplefilter("always")
        read = import_module("obspy").read_inventory
        try:
            # The name of SeisComP's format depends on the version of ObsPy.
            inventory = read(io.BytesIO(content), format=None if format == "SC3ML" else format)
        except Exception as error:
            raise GeotomoError(f"{source.name} cannot be read as {format}: {error}") from error
    for remark in remarks:
        if issubclass(remark.category, UserWarning) and "Deprecat" not in remark.category.__name__:
            text = " ".join(str(remark.message).split())[:200]
            report = note if not responses and _OF_RESPONSES.search(text) else caution
            report(f"warnings of ObsPy on {source.name} ({text})")
    return inventory


def channel_rows(inventories: Iterable[Any]) -> pd.DataFrame:
    """A station table with a row for each epoch of each channel.

    `metadata` is ObsPy's Channel, with its azimuth, dip and response.
    """
    rows = [
        (*_channel_row(network, station, channel), channel)
        for inventory in inventories
        for network in inventory
        for station in network
        for channel in station
    ]
    return _table(rows, [*COLUMNS, *_PARTS, "metadata"])


def station_rows(inventory: Any) -> pd.DataFrame:
    """A station table with a row for each epoch of a station, or of its channels if they differ."""
    rows = []
    for network in inventory:
        for station in network:
            channels = [_channel_row(network, station, channel) for channel in station]
            places = {row[1 : len(COLUMNS)] for row in channels}
            if len(places) > 1:
                rows += channels
                continue
            place = places.pop() if places else _place(station, station, 0)
            rows.append((_name(network, station), *place, None, None, *_epoch(station)))
    return _table(rows, [*COLUMNS, *_PARTS])


def _name(network: Any, station: Any) -> str:
    return str(StationId(network.code, station.code))


def _channel_row(network: Any, station: Any, channel: Any) -> tuple[Any, ...]:
    place = _place(station, channel, float(channel.depth or 0))
    start, end = (
        own or inherited for own, inherited in zip(_epoch(channel), _epoch(station), strict=True)
    )
    return _name(network, station), *place, channel.location_code, channel.code, start, end


def _place(station: Any, sensor: Any, buried: float) -> tuple[float, float, float]:
    """Longitude, latitude and km below sea level. A channel at 0, 0 is at its station."""
    site = sensor if sensor.longitude or sensor.latitude else station
    ground = float(station.elevation)
    height = float(site.elevation) or (0 if buried and ground == buried else ground)
    if _MISSING_HEIGHT in (ground, height):
        return np.nan, np.nan, np.nan
    # A channel's elevation should be the sensor's, but is often the ground's.
    if abs(height - ground) < abs(height - (ground - buried)):
        height -= buried
    return float(site.longitude), float(site.latitude), -height / 1000


def _epoch(item: Any) -> list[Any]:
    return [None if date is None else date.datetime for date in (item.start_date, item.end_date)]


def _table(rows: list[tuple[Any, ...]], columns: list[str]) -> pd.DataFrame:
    table = pd.DataFrame(rows, columns=columns, dtype=object)
    # Open epochs often end in 2599 or later, which nanoseconds cannot hold.
    dates = {name: np.array(table[name].tolist(), "datetime64[ms]") for name in ("start", "end")}
    return table.astype(dict.fromkeys(COLUMNS[1:], float)).assign(**dates)
