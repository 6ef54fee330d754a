"""ObsPy's catalogues and inventories as tables. ObsPy is imported only to parse a file."""

import io
import re
import warnings
from collections import Counter
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

from geotomo.errors import GeotomoError
from geotomo.io.source import Source
from geotomo.io.text.decoding import opening
from geotomo.io.text.fields import plain_numerals


@cache
def obspy_module(name: str = "") -> Any:
    """ObsPy or one of its modules, imported without its remarks on its own dependencies."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        return import_module(f"obspy.{name}".rstrip("."))


def parsed(source: Source, format: str) -> Any:
    """A file's Catalog, or its Inventory if the format is "STATIONXML"."""
    with warnings.catch_warnings():
        # ObsPy remarks on every field that geotomo does not use.
        warnings.simplefilter("ignore")
        obspy = obspy_module()
        read = obspy.read_inventory if format == "STATIONXML" else obspy.read_events
        content = _xml(source) if format.endswith("ML") else _text(source, format)
        try:
            return read(io.BytesIO(content), format=format)
        except Exception as error:
            raise GeotomoError(f"{source.name} cannot be read as {format}: {error}") from error


def _xml(source: Source) -> bytes:
    """The document; in UTF-8 if it was saved again as UTF-16, whatever it declares."""
    if b"\0" not in source.content[:100]:
        return source.content
    return re.sub(r"^\s*<\?xml[^>]*>", "", "\n".join(source.lines)).encode()


def _text(source: Source, format: str) -> bytes:
    """Nordic as one byte a character from its first origin line on, and NonLinLoc as UTF-8."""
    lines = [line if line.isascii() else plain_numerals(line) for line in source.lines]
    if format != "NORDIC":
        return "\n".join(lines).encode()
    start = next((at for at, line in enumerate(lines[:20]) if len(line.rstrip()) == 80), 0)
    return "\n".join(lines[start:]).encode("latin-1", errors="replace")


def is_inventory(source: Source) -> bool:
    """Whether a file is StationXML."""
    return "FDSNStationXML" in opening(source.content, 4000)


def station_rows(inventory: Any) -> pd.DataFrame:
    """Each station's name, longitude, latitude and sensor depth, boreholes included."""
    rows = []
    for network in inventory:
        for station in network:
            # A channel's elevation should be the sensor's, but is often the ground's.
            buried = (
                float(np.median([channel.depth or 0 for channel in station])) if len(station) else 0
            )
            position = (
                float(station.longitude),
                float(station.latitude),
                (buried - float(station.elevation)) / 1000,
            )
            rows.append((f"{network.code}.{station.code}", *position))
    return pd.DataFrame(
        rows, columns=["receiver", "receiver_longitude", "receiver_latitude", "receiver_depth"]
    )


def pick_rows(catalog: Any) -> pd.DataFrame:
    """One row for each phase pick, timed from its event's preferred origin."""
    rows, oddities = [], Counter[str]()
    for event in catalog:
        origin = event.preferred_origin() or next(iter(event.origins), None)
        size = event.preferred_magnitude() or next(iter(event.magnitudes), None)
        arrivals = {arrival.pick_id: arrival for arrival in (origin.arrivals if origin else [])}
        times = [pick.time for pick in event.picks if pick.time]
        if not times:
            oddities["events without picks, left out"] += 1
            continue
        start = origin.time if origin and origin.time else min(times)
        place = [None] * 3
        if origin is None or origin.evaluation_status == "rejected":
            oddities["events with a rejected location or none, kept without one"] += 1
        else:
            place = [
                origin.longitude,
                origin.latitude,
                None if origin.depth is None else origin.depth / 1000,
            ]
        name = str(event.resource_id).rpartition("/")[2].rpartition("=")[2]
        for pick in event.picks:
            arrival = arrivals.get(pick.resource_id)
            phase = (arrival and arrival.phase) or pick.phase_hint or ""
            if not pick.time or not phase or phase.upper().lstrip("I").startswith(("A", "M", "V")):
                oddities["amplitude lines without a phase, left out"] += 1
                continue
            time = pick.time - start
            if abs(time) > 43_200:  # Nordic lines have no date, so midnight misplaces them
                time = (time + 43_200) % 86_400 - 43_200
                oddities["picks moved to their origin's day"] += 1
            weight = 0.0 if pick.evaluation_status == "rejected" else _nordic_weight(pick)
            code = ".".join(
                filter(None, [pick.waveform_id.network_code, pick.waveform_id.station_code])
            )
            error = pick.time_errors.uncertainty if pick.time_errors else None
            rows.append(
                (name, *place, start.datetime, size and size.mag, code, phase, time, error, weight)
            )
    names = [
        "source",
        "source_longitude",
        "source_latitude",
        "source_depth",
        "origin_time",
        "magnitude",
    ]
    names += ["receiver", "phase", "travel_time", "travel_time_std", "weight"]
    table = pd.DataFrame(rows, columns=names)
    numeric = [name for name in names if name not in ("source", "origin_time", "receiver", "phase")]
    table = table.astype(dict.fromkeys(numeric, float))
    table.attrs["oddities"] = dict(oddities)
    return table


def class_weight(quality: int) -> float:
    """The inverse variance of the weight classes 0 (best) to 4 (unused), whose error doubles."""
    return 0.25**quality if quality < 4 else 0.0


def _nordic_weight(pick: Any) -> float | None:
    quality = getattr(pick, "extra", {}).get("nordic_pick_weight", {}).get("value")
    return class_weight(int(quality)) if str(quality).isdigit() else None
