"""tomoDD's `absolute.dat`: `# id`, then hypoDD's picks. The origins are in hypoDD's event list."""

import itertools
import math
from dataclasses import replace
from typing import Any

import pandas as pd

from geotomo.errors import GeotomoError, listing
from geotomo.io.accounting import caution, note
from geotomo.io.arrivals import hypodd
from geotomo.io.arrivals.catalogue import Event, Line
from geotomo.io.arrivals.event_lists import is_event_list, read_event_list, read_id
from geotomo.io.readers import reader
from geotomo.io.source import Source
from geotomo.io.stations.lists import placed, station_table
from geotomo.io.tables.origins import origin_table
from geotomo.io.text.fields import Row, count_numbers

_EVENTS_BESIDE = ("event.dat", "event.sel", "event*")


def _has_id(row: Row) -> bool:
    return row.comment and any(character.isdigit() for character in row.fields[0])


def _recognise(source: Source) -> bool:
    """Differential times have two ids after the '#', and are not claimed."""
    rows = source.opening.rows[:50]
    return any(
        row.comment and len(row.fields) == count_numbers(row.fields) == 1 and hypodd.is_pick(below)
        for row, below in itertools.pairwise(rows)
    )


@reader(recognise=_recognise)
def read(source: Source, *, events: Any = None, stations: Any = None) -> pd.DataFrame:
    origins = read_origins(source, events)
    seen = set()
    first = next((row.line for row in source.rows if _has_id(row)), 0)

    def is_header(row: Row) -> bool:
        """One with a typing error counts, or its picks would pass to the event before."""
        return _has_id(row) or (len(row.fields) == 1 and row.line > first)

    def read_event(row: Row) -> Event:
        line = Line(source, row.line)
        if len(row.fields) > 1:
            raise line.fault("expected '# id'; differential times are not arrivals")
        name = read_id(line, line.value(row.fields[0], "the event's id"))
        seen.add(name)
        return replace(origins[name]) if name in origins else Event(name)

    table = hypodd.read_blocks(source, is_header, read_event)
    lacking = sorted(seen - origins.keys(), key=int)
    if lacking and len(lacking) == len(seen):
        raise GeotomoError(
            f"none of the events of {source.name} ({listing(lacking)}) is in the event list; "
            "give the right one as events="
        )
    caution(
        f"events that the event list lacks ({listing(lacking)}), kept without an origin",
        len(lacking),
    )
    note("events in the event list that have no picks", len(origins.keys() - seen))
    return placed(table, station_table(stations, source, ["station.dat", "station*", "sta*"]))


def _find_event_files(source: Source, given: Any) -> list[Source]:
    if given is not None:
        places = given if isinstance(given, list | tuple) else [given]
        return [file for place in places for file in source.others(place)]
    found = next(filter(None, map(source.beside, _EVENTS_BESIDE)), [])
    if len(found) != 1:
        several = f" (one of {listing(file.name for file in found)})" if found else ""
        raise GeotomoError(
            f"{source.name} needs its event list, such as event.dat; give events={several}"
        )
    return found


def read_origins(source: Source, given: Any) -> dict[str, Event]:
    """The events by their ids, from event lists or from tables with headings."""
    files = [] if isinstance(given, pd.DataFrame) else _find_event_files(source, given)
    if files and any(map(is_event_list, files)):
        events = [event for file in files for event in read_event_list(file)]
    else:
        table = origin_table(files[0].name if given is None else given, source)
        events = [_event_of(row) for row in table.to_dict("records")]
    origins: dict[str, Event] = {}
    for event in events:
        # Their text is compared, since NaN does not equal NaN.
        if repr(origins.setdefault(str(event.name), event)) != repr(event):
            raise GeotomoError(
                f"{listing(file.name for file in files)}: the event {event.name} is listed with "
                "two origins; keep one"
            )
    return origins


def _event_of(row: dict[Any, Any]) -> Event:
    time = row.get("origin_time", pd.NaT)
    return Event(
        name=str(row["source"]).removesuffix(".0").lstrip("0") or "0",
        time=None if pd.isna(time) else time.tz_localize(None).floor("us").to_pydatetime(),
        longitude=row.get("source_longitude", math.nan),
        latitude=row.get("source_latitude", math.nan),
        depth=row.get("source_depth", math.nan),
        magnitude=row.get("magnitude", math.nan),
    )
