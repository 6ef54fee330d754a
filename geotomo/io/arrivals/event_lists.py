"""The event list of hypoDD and tomoDD: `event.dat` or `event.sel`."""

import math

from geotomo.io.accounting import caution, note, skippable
from geotomo.io.arrivals import catalogue, hypodd
from geotomo.io.arrivals.catalogue import Event, Line
from geotomo.io.source import Source
from geotomo.io.text.fields import Row, leading_numbers

_EVENT = [
    "date",
    "time",
    "latitude",
    "longitude",
    "depth",
    "magnitude",
    "horizontal_error",
    "depth_error",
    "rms",
    "id",
    "type",
]
_DATE_DIGITS = (6, 8)


def is_event_list(file: Source) -> bool:
    """Whether a file's rows start with a date and a time as whole numbers, and have an id."""
    return any(
        len(leading_numbers(row)) >= len(_EVENT) - 1
        and len(row.fields[0]) in _DATE_DIGITS
        and "".join(row.fields[:2]).isdecimal()
        for row in file.opening.data_rows[:5]
    )


def read_event_list(file: Source) -> list[Event]:
    """The events, named by their ids."""
    note(catalogue.TITLES, len(file.rows) - len(file.data_rows))
    events = []
    for row in file.data_rows:
        with skippable():
            events.append(_read_origin(file, row))
    return events


def read_id(line: Line, value: float) -> str:
    if not value.is_integer():
        raise line.fault(f"the event's id is {value:g}, which is not a whole number")
    return str(int(value))


def _read_origin(file: Source, row: Row) -> Event:
    """`YYYYMMDD HHMMSScc lat lon depth magnitude eh ez rms id [type]`, without leading zeros."""
    line = Line(file, row.line)
    values = dict(zip(_EVENT, catalogue.read_row(file, row, _EVENT, len(_EVENT) - 1), strict=True))
    date = values["date"]
    time = values["time"]
    if not math.isfinite(date + time) or time % 1:
        raise line.fault("expected the date and time as YYYYMMDD HHMMSScc")
    clock = [
        catalogue.full_year(int(date // 10_000)),
        date // 100 % 100,
        date % 100,
        time // 1_000_000,
        time // 10_000 % 100,
        time % 10_000 / 100,
    ]
    caution("shots and blasts, whose known places are not held fixed", values["type"] > 0)
    event = Event(
        name=read_id(line, values["id"]),
        time=line.origin_time(clock),
        longitude=values["longitude"],
        latitude=values["latitude"],
        depth=values["depth"],
        magnitude=values["magnitude"],
        results=hypodd.stated_errors(values),
    )
    return line.checked(event)
