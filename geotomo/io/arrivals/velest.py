"""VELEST's fixed-width `.cnv`: an origin line, then picks of 12 columns, and a blank line."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from geotomo.io.arrivals.obspy_catalogues import class_weight
from geotomo.io.readers import reader
from geotomo.io.source import Source
from geotomo.io.stations.lists import placed, signed, station_table
from geotomo.io.text.common import check_known, origin_times
from geotomo.io.text.fields import COMMENT_MARKS, Row, plain_numerals

_DECIMAL = r"(\d+\.?\d*|\.\d+)"
_ORIGIN = re.compile(
    rf"([ \d]\d)([ \d]\d)([ \d]\d) ([ \d]\d)([ \d]\d) *{_DECIMAL} +{_DECIMAL}([NS]) *"
    rf"{_DECIMAL}([EW]) *(-?\d*\.\d\d?) *(-?\d*\.\d+)?",
    re.IGNORECASE,
)
_PICK = re.compile(r"(.{4,6}?)([PS])([0-9 ]) *(-?\d*\.\d\d)", re.IGNORECASE)
_MISTYPED = re.compile(r"( *\d+)?[a-z]\.?\d", re.IGNORECASE)
_ORIGIN_WIDTH = 120


def _origin(line: str) -> list[float] | None:
    """Year to second, longitude, latitude, depth and magnitude, if the line is an origin's."""
    line = plain_numerals(line[:_ORIGIN_WIDTH])
    if not (match := _ORIGIN.match(line)) or _MISTYPED.match(line, match.end()):
        return None
    year, *clock = (float(match[group]) for group in range(1, 7))
    place = signed(match[9], match[10]), signed(match[7], match[8]), float(match[11])
    return [year + (2000 if year < 60 else 1900), *clock, *place, float(match[12] or "nan")]


def _picks(source: Source, row: Row, line: str) -> Iterator[tuple[str, str, float, float]]:
    """The station, phase, weight and time of each pick on a line."""
    at = 0
    while at < len(line):
        if not (match := _PICK.match(line, at)):
            raise source.fault(row, f"{line[at : at + 12]!r} is not a pick such as 'ABCDP1 17.81'")
        weight = class_weight(int(match[3].strip() or 0))
        yield source.word(row, match[1].strip()), match[2].upper(), weight, float(match[4])
        at = match.end()


@reader(recognise=lambda source: any(_origin(line) for line in source.lines[:20]))
def read(source: Source, *, stations: Any = None) -> pd.DataFrame:
    origins, headers, picks = [], [], []
    for at, written in enumerate(source.lines, 1):
        row, line = Row(at, [written]), plain_numerals(written).rstrip()
        if origin := _origin(line):
            origins.append(origin)
            headers.append(row)
        elif line.strip() == "9999" or line.startswith(COMMENT_MARKS):
            continue
        elif origins:
            picks += [(len(origins), *pick, at) for pick in _picks(source, row, line)]
        elif _PICK.match(line):
            raise source.fault(row, "these picks have no origin line above them that can be read")
    values = np.reshape(origins, (-1, 10))
    events = pd.DataFrame(
        values[:, 6:], columns=["source_longitude", "source_latitude", "source_depth", "magnitude"]
    )
    check_known(source, headers, events.drop(columns="magnitude"))
    events["origin_time"], carried = origin_times(source, headers, values[:, :6])
    table = pd.DataFrame(
        picks, columns=["source", "receiver", "phase", "weight", "travel_time", "line"]
    )
    table = table.join(events.iloc[table["source"] - 1].reset_index(drop=True))
    table = placed(table, station_table(stations, source, ["*.sta"]))
    table.attrs["oddities"] = {
        "origin times with second 60 or hour 24, carried over": carried,
        "events without picks, left out": len(events) - table["source"].nunique(),
    }
    return table
