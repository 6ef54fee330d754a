"""LOTOS `rays.dat`: `lon lat depth n [date time]`, then n lines of `phase station time`."""

from typing import Any

import numpy as np
import pandas as pd

from geotomo.io.readers import reader
from geotomo.io.source import Source
from geotomo.io.stations.lists import COLUMNS, station_table
from geotomo.io.text.common import check_known, coded, iso_times, measurements, sample
from geotomo.io.text.fields import Row, leading_numbers

_PHASES = {1: "P", 2: "S", 11: "P attenuation", 12: "S attenuation"}


def _recognise(source: Source) -> bool:
    rows = sample(source)
    if len(rows) < 2 or len(rows[0]) < 4 or not rows[0][3].is_integer():
        return False
    picks = [row for row in rows[1:] if len(row) == 3]
    return len(picks) >= len(rows) / 2 and sum(
        row[0] in _PHASES and row[1].is_integer() for row in picks
    ) > 0.8 * len(picks)


@reader(recognise=_recognise)
def read(source: Source, *, stations: Any = None) -> pd.DataFrame:
    headers, rows, counts = _blocks(source)
    events = measurements(
        source, headers, ["source_longitude", "source_latitude", "source_depth"]
    ).drop(columns="line")
    check_known(source, headers, events)
    events["source"] = np.arange(1, len(headers) + 1).astype(str)
    events["origin_time"] = iso_times(pd.Series([" ".join(row.fields[4:6]) for row in headers]))
    picks = measurements(source, rows, ["phase", "station", "travel_time"])
    for odd in np.flatnonzero(~picks["phase"].isin(_PHASES)):
        coded(source, rows[odd], "phase", picks["phase"][odd], _PHASES)
    for odd in np.flatnonzero(
        ~(picks["station"].abs() < 1e9) | (picks["station"] != picks["station"].round())
    ):
        raise source.fault(rows[odd], "a station is its line number in the station file")

    # A station is its line number, whatever it is called.
    listed = station_table(stations, source, ["stat_ft.dat"])[COLUMNS].reset_index(drop=True)
    number = picks.pop("station").astype(int)
    places = listed.reindex(number - 1).reset_index(drop=True)
    places["receiver"] = places["receiver"].fillna(number.astype(str))
    table = pd.concat(
        [
            events.iloc[np.repeat(np.arange(len(counts)), counts)].reset_index(drop=True),
            places,
            picks,
        ],
        axis=1,
    )
    timed = table["phase"] < 10
    table = table[timed].assign(phase=table["phase"].map(_PHASES))
    table.attrs["oddities"] = {
        "attenuation lines, left out": int((~timed).sum()),
        "events without picks, left out": len(headers) - table["source"].nunique(),
    }
    return table


def _blocks(source: Source) -> tuple[list[Row], list[Row], list[int]]:
    rows, headers, picks, counts, at = source.data_rows, [], [], [], 0
    while at < len(rows):
        values = leading_numbers(rows[at])
        if len(values) < 4 or not (values[3].is_integer() and values[3] >= 0):
            raise source.fault(
                rows[at], "expected an event, 'lon lat depth n'; is the last event's n too small?"
            )
        count = int(values[3])
        block = rows[at + 1 : at + 1 + count]
        found = next(
            (
                place
                for place, row in enumerate(block)
                if len(row.fields) > 3 and len(leading_numbers(row)) > 3
            ),
            len(block),
        )
        if found < count:
            raise source.fault(rows[at], f"{count:,} picks are announced, but {found:,} follow")
        headers.append(rows[at])
        counts.append(count)
        picks += block
        at += 1 + count
    return headers, picks, counts
