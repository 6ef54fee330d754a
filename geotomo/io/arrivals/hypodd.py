"""hypoDD: `# year month day hour minute second lat lon depth magnitude eh ez rms id`, then
`station time weight phase` lines."""

import glob
import math
from collections.abc import Callable, Sequence
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from geotomo.io.accounting import bad_row, caution, note, skippable
from geotomo.io.arrivals import catalogue, hypodd_key
from geotomo.io.arrivals.catalogue import Event, Line
from geotomo.io.readers import reader
from geotomo.io.source import Source
from geotomo.io.stations.lists import placed, station_table
from geotomo.io.text.common import measurements
from geotomo.io.text.fields import (
    Row,
    count_numbers,
    leading_numbers,
    plain_numerals,
)

_CLOCK = ["year", "month", "day", "hour", "minute", "second"]
_PLACE = ["source_latitude", "source_longitude", "source_depth"]
_HEADER = [*_CLOCK, *_PLACE, "magnitude", "horizontal_error", "depth_error", "rms"]
_PICK = ["station", "time", "weight", "phase"]
_NUMBERS = ["travel_time", "weight"]


def _is_header(row: Row) -> bool:
    """One with a typing error counts, or its picks would pass to the event before."""
    date = row.fields[:3]
    return all(map(str.isdecimal, date)) or count_numbers(date) == 3 or _is_origin(row)


def _is_origin(row: Row) -> bool:
    return count_numbers(row.fields[: len(_HEADER) + 1]) > 10


def is_pick(row: Row) -> bool:
    """Whether a row is `station time weight phase`."""
    numbers = leading_numbers(Row(row.line, row.fields[1:]))
    return not row.comment and len(row.fields) == len(_PICK) and len(numbers) == len(_NUMBERS)


def _recognise(source: Source) -> bool:
    rows = source.opening.rows[:50]
    return any(row.comment and len(leading_numbers(row)) >= len(_HEADER) for row in rows)


@reader(recognise=_recognise)
def read(source: Source, *, stations: Any = None) -> pd.DataFrame:
    key = hypodd_key.read_key(source)

    def read_event(row: Row) -> Event:
        return key.restore_event(_read_header(source, row))

    table = read_blocks(source, _is_header, read_event)
    name = source.name.lower().removesuffix(".gz")
    beside = [glob.escape(name + hypodd_key.STATIONS_SUFFIX), "station*"]
    if "phase" in name:
        beside.insert(1, glob.escape(name.replace("phase", "station")))
    listed = station_table(stations, source, beside)
    return placed(key.restore_stations(table), key.restore_stations(listed))


def _read_header(source: Source, row: Row) -> Event:
    line = Line(source, row.line)
    least = len(_CLOCK) + len(_PLACE)
    values = dict(zip(_HEADER, catalogue.read_row(source, row, _HEADER, least), strict=True))
    has_id = len(row.fields) > len(_HEADER)
    note("events without an id, numbered", not has_id)
    note("RMS residuals of events, not used", values["rms"] > 0)
    event = Event(
        name=plain_numerals(row.fields[len(_HEADER)]) if has_id else None,
        time=line.origin_time([values[name] for name in _CLOCK]),
        longitude=values["source_longitude"],
        latitude=values["source_latitude"],
        depth=values["source_depth"],
        magnitude=values["magnitude"],
        results=stated_errors(values),
    )
    return line.checked(event)


def stated_errors(values: dict[str, float]) -> dict[str, float]:
    """An event's errors in km. hypoDD has 0 for one that is unknown."""
    names = ("horizontal_error", "depth_error")
    return {name: values[name] for name in names if 0 < values[name] < math.inf}


def read_blocks(
    source: Source, is_header: Callable[[Row], bool], read_event: Callable[[Row], Event]
) -> pd.DataFrame:
    """The picks below '#' lines, with the events that `read_event` makes of those lines."""
    headers: list[Row] = []
    rows = []
    for row in source.rows:
        if headers and not row.comment and len(row.fields) == len(_PICK):
            rows.append(row)
        elif is_header(row) if row.comment else _has_lost_mark(row):
            headers.append(row)
        elif not row.comment and (headers or is_pick(row)):
            rows.append(row)
        else:
            note(catalogue.TITLES)
    events: list[Event] = []
    positions = np.full(len(headers) + 1, -1)
    for at, header in enumerate(headers, 1):
        with skippable():
            if not header.comment:
                raise source.fault(header, "expected a pick; has this event's line lost its '#'?")
            events.append(read_event(header))
            positions[at] = len(events) - 1
    owners = positions[np.searchsorted([row.line for row in headers], [row.line for row in rows])]
    is_sound = (owners >= 0) & np.array([len(row.fields) >= len(_PICK) for row in rows], bool)
    for row in compress(rows, ~is_sound):
        message = f"expected '{' '.join(_PICK)}' below a '#' line that can be read"
        bad_row(source.fault(row, message))
    picks = _read_picks(source, list(compress(rows, is_sound)))
    owners = positions[np.searchsorted([row.line for row in headers], picks["line"])]
    return catalogue.join_events(picks, events, owners)


def _has_lost_mark(row: Row) -> bool:
    """An event's line that has lost its '#' must still end the event before."""
    width = len(row.fields)
    if width == 1:
        return row.fields[0].isdecimal()
    return width > 10 and count_numbers(row.fields[3:4]) == 1 and _is_origin(row)


def _read_picks(source: Source, rows: Sequence[Row]) -> pd.DataFrame:
    cells = [Row(row.line, row.fields[1:3]) for row in rows]
    picks = measurements(source, cells, _NUMBERS, skip_bad=True)
    if len(picks) < len(rows):
        readable = set(picks["line"])
        rows = [row for row in rows if row.line in readable]
    for column, at in (("receiver", _PICK.index("station")), ("phase", _PICK.index("phase"))):
        words = [row.fields[at] for row in rows]
        if not "".join(words).isascii():
            words = list(map(source.word, rows, words))
        picks[column] = pd.Series(words, dtype=object)
    longer = sum(len(row.fields) > len(_PICK) for row in rows)
    caution("picks with fields after their phase, which are not used", longer)
    weight = picks["weight"]
    note("negative weights, taken by their size", (weight < 0).sum())
    caution(
        "weights above 1, taken as they are; hypoDD's run from 0 to 1, so are they classes?",
        (weight.abs() > 1).sum(),
    )
    # hypoDD's weights multiply residuals, and their sign is only a flag.
    return picks.assign(weight=weight**2)
