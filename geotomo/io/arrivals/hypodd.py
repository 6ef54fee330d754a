"""hypoDD: `# year month day hour minute second lat lon depth magnitude eh ez rms id`, then
`station time weight phase` lines."""

from typing import Any

import numpy as np
import pandas as pd

from geotomo.io.readers import reader
from geotomo.io.source import Source
from geotomo.io.stations.lists import placed, station_table
from geotomo.io.text.common import check_known, measurements, origin_times
from geotomo.io.text.fields import Row, count_numbers, leading_numbers, plain_numerals

_CLOCK = ["year", "month", "day", "hour", "minute", "second"]
_HEADER = [*_CLOCK, "source_latitude", "source_longitude", "source_depth", "magnitude"]


def _is_header(row: Row) -> bool:
    """One with a typing error counts, or its picks would pass to the event before."""
    return row.comment and (count_numbers(row.fields[:3]) == 3 or _is_origin(row))


def _is_origin(row: Row) -> bool:
    return count_numbers(row.fields[:14]) > 10


@reader(
    recognise=lambda source: any(
        row.comment and len(leading_numbers(row)) >= 13 for row in source.rows[:50]
    )
)
def read(source: Source, *, stations: Any = None) -> pd.DataFrame:
    headers = [row for row in source.rows if _is_header(row)]
    first = headers[0].line if headers else 0
    rows = [
        row
        for row in source.rows
        if not row.comment
        and (
            row.line > first
            or len(row.fields) == 4 == 2 + len(leading_numbers(Row(0, row.fields[1:])))
        )
    ]
    for row in rows:
        if len(row.fields) < 4 or row.line < first or not headers:
            raise source.fault(row, "expected 'station time weight phase' below a '#' line")
        if len(row.fields) > 10 and count_numbers(row.fields[3:4]) and _is_origin(row):
            raise source.fault(row, "expected a pick; has this event's line lost its '#'?")
    events = measurements(source, headers, _HEADER, 9)
    check_known(source, headers, events[_HEADER[6:9]])
    events["origin_time"], carried = origin_times(source, headers, events[_CLOCK].to_numpy())
    names = pd.Series(
        [
            plain_numerals(row.fields[13]) if len(row.fields) > 13 else str(at)
            for at, row in enumerate(headers, 1)
        ],
        dtype=object,
    )
    repeat = names.groupby(names).cumcount()
    events["source"] = names.where(repeat == 0, names + "_" + (repeat + 1).astype(str))
    events = events.drop(columns=[*_CLOCK, "line"])

    picks = measurements(
        source, [Row(row.line, row.fields[1:3]) for row in rows], ["travel_time", "weight"]
    )
    picks["receiver"] = [source.word(row, row.fields[0]) for row in rows]
    picks["phase"] = [source.word(row, row.fields[3]) for row in rows]
    block = np.searchsorted([row.line for row in headers], picks["line"]) - 1
    flagged = int((picks["weight"] < 0).sum())
    # hypoDD's weights multiply residuals, and their sign is only a flag.
    table = picks.assign(weight=picks["weight"].pow(2)).join(
        events.iloc[block].reset_index(drop=True)
    )
    twin = source.name.lower().removesuffix(".gz").replace("phase", "station")
    table = placed(
        table, station_table(stations, source, [*([twin] if "station" in twin else []), "station*"])
    )
    table.attrs["oddities"] = {
        "negative weights, taken by their size": flagged,
        "origin times with second 60 or hour 24, carried over": carried,
        "event names that repeat within a file, numbered": int((repeat > 0).sum()),
        "events without picks, left out": len(headers) - len(np.unique(block)),
    }
    return table
