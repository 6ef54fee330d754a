"""VELEST's fixed-width `.cnv`: an origin line, then picks of 12 columns, and a blank line."""

import re
from typing import Any

import numpy as np
import pandas as pd

from geotomo.io.formats.common import origin_times
from geotomo.io.obspy_objects import class_weight
from geotomo.io.readers import reader
from geotomo.io.source import Source
from geotomo.io.station_files import placed, station_table
from geotomo.io.text import Row

_ORIGIN = re.compile(
    r"([ \d]\d)([ \d]\d)([ \d]\d) ([ \d]\d)([ \d]\d) *([\d.]+) +([\d.]+)([NS]) *([\d.]+)([EW]) "
    r"*(-?\d*\.\d\d?) *(-?\d*\.\d+)?",
    re.IGNORECASE,
)
_PICK = re.compile(r"(.{4,6}?)([PS])([0-9 ]) *(-?\d*\.\d\d)", re.IGNORECASE)


@reader(recognise=lambda source: any(_ORIGIN.match(line) for line in source.lines[:20]))
def read(source: Source, *, stations: Any = None) -> pd.DataFrame:
    origins, headers, picks = [], [], []
    for at, line in enumerate(source.lines, 1):
        row, rest = Row(at, [line]), line.rstrip()
        if match := _ORIGIN.match(line):
            north, east = (1 if match[group].upper() in "NE" else -1 for group in (8, 10))
            clock = [float(match[group]) for group in range(1, 7)]
            clock[0] += 2000 if clock[0] < 60 else 1900
            origins.append(
                [
                    *clock,
                    east * float(match[9]),
                    north * float(match[7]),
                    float(match[11]),
                    float(match[12] or "nan"),
                ]
            )
            headers.append(row)
        elif origins and rest.strip() != "9999":
            while rest:
                if not (match := _PICK.match(rest)):
                    raise source.fault(row, f"{rest[:12]!r} is not a pick such as 'ABCDP1 17.81'")
                weight = class_weight(int(match[3].strip() or 0))
                picks.append(
                    (
                        len(origins),
                        source.word(row, match[1].strip()),
                        match[2].upper(),
                        weight,
                        float(match[4]),
                        at,
                    )
                )
                rest = rest[match.end() :]
    values = np.reshape(origins, (-1, 10))
    events = pd.DataFrame(
        values[:, 6:], columns=["source_longitude", "source_latitude", "source_depth", "magnitude"]
    )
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
