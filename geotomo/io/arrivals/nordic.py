"""SEISAN's Nordic and Nordic2: lines of 80 columns, the last of which gives the line's type."""

import math
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import pandas as pd

from geotomo.io.accounting import caution, note, skippable
from geotomo.io.arrivals import catalogue
from geotomo.io.arrivals.catalogue import Event, Line, Pick
from geotomo.io.readers import reader
from geotomo.io.source import Source
from geotomo.io.stations.lists import placed, station_table
from geotomo.io.text.fields import COMMENT_MARKS, number, plain_numerals

_WIDTH = 80
_DATE = re.compile(r" [ \d]{2}\d\d [ \d]\d[ \d]\d[ F][ \d]{4} [ \d.]{4}")
_CLOCK = {
    "year": slice(1, 5),
    "month": slice(6, 8),
    "day": slice(8, 10),
    "hour": slice(11, 13),
    "minute": slice(13, 15),
}
_MAGNITUDE_TYPES = (59, 67, 75)  # each follows its value of 4 columns
_BEST_MAGNITUDE_FIRST = "WLBSC"
_DIFFERENCE_CLASS = "9"
_TIME = re.compile(r"[ \d]{3}\d[ \d]{1,4}\.\d")


class OriginLayout(NamedTuple):
    second: slice
    latitude: slice
    longitude: slice
    depth: slice
    agency: slice


class PickLayout(NamedTuple):
    heading: str
    phase: slice
    quality: int
    hour: slice
    minute: slice
    second: slice
    amplitude: slice


_ORIGIN = OriginLayout(slice(16, 20), slice(23, 30), slice(30, 38), slice(38, 43), slice(45, 48))
_PRECISE = OriginLayout(slice(16, 22), slice(23, 32), slice(33, 43), slice(44, 52), slice(60, 63))
_OLD = PickLayout(
    heading=" STAT SP IPHAS",
    phase=slice(10, 14),
    quality=14,
    hour=slice(18, 20),
    minute=slice(20, 22),
    second=slice(22, 29),
    amplitude=slice(29, 40),
)
_LONG_PHASE = _OLD._replace(phase=slice(10, 18), quality=8)
_NEW = PickLayout(
    heading=" STAT COM NTLO",
    phase=slice(16, 24),
    quality=24,
    hour=slice(26, 28),
    minute=slice(28, 30),
    second=slice(30, 37),
    amplitude=slice(37, 44),
)


def _recognise(source: Source) -> bool:
    lines = [plain_numerals(line) for line in source.opening.lines[:200]]
    return any(
        line.upper().startswith((_OLD.heading, _NEW.heading))
        or (_DATE.match(line) and line[_WIDTH - 1 :].rstrip() == "1")
        for line in lines
    )


@reader(recognise=_recognise)
def read(source: Source, *, stations: Any = None) -> pd.DataFrame:
    events = []
    for at, block in enumerate(_split_events(source), 1):
        if (event := _read_event(block)) is not None:
            event.name = str(at)
            events.append(event)
    table = catalogue.pick_table(events)
    return placed(table, station_table(stations, source, catalogue.STATIONS_BESIDE))


def _type_of(text: str) -> str:
    """The line's type. That of an origin or a pick may be left blank."""
    if text.upper().startswith((_OLD.heading, _NEW.heading)):
        return "7"
    stated = text[_WIDTH - 1].upper()
    if stated != " ":
        return stated
    return "1" if _DATE.match(text) else "4"


def _is_like_pick(text: str) -> bool:
    has_time = any(_TIME.match(text, layout.hour.start) for layout in (_OLD, _NEW))
    return has_time and text[1] != " " and not _DATE.match(text)


def _split_events(source: Source) -> Iterator[list[Line]]:
    """Each event's lines. It ends at a blank line, or where an origin follows its picks."""
    block: list[Line] = []
    has_picks = False
    for at, written in enumerate([*source.lines, ""], 1):
        text = plain_numerals(written).ljust(_WIDTH)
        is_blank = not text[: _WIDTH - 1].strip()
        kind = _type_of(text)
        if block and (is_blank or (kind == "1" and has_picks)):
            yield block
            block = []
            has_picks = False
        if is_blank:
            continue
        is_title = not block and kind not in "17" and not _is_like_pick(text)
        if is_title or text.startswith(COMMENT_MARKS):
            note(catalogue.TITLES)
        else:
            block.append(Line(source, at, text))
            has_picks |= kind == "4"


def _read_event(block: list[Line]) -> Event | None:
    origins = [line for line in block if _type_of(line.text) == "1"]
    event = None
    with skippable():
        event = _read_origin(origins, block) if origins else None
    layout = None
    differenced = set()
    for line in block:
        kind = _type_of(line.text)
        if kind == "7":
            layout = _NEW if line.text.upper().startswith(_NEW.heading) else _OLD
        elif kind == "4":
            with skippable():
                own = line.event_above(event)
                if (reading := _read_pick(line, own, layout)) is not None:
                    own.picks.append(reading.pick)
                    if reading.is_difference:
                        differenced.add(reading.pick.receiver)
        elif kind != "1" and _is_like_pick(line.text) and kind != "5":
            caution("lines like picks that have another type in column 80, left out")
        elif kind not in "1H":
            note("lines of errors, comments, mechanisms and file names, not used")
    if event is not None:
        event.picks = catalogue.unweigh_class_9(event.picks, differenced)
    return event


def _read_origin(origins: list[Line], block: list[Line]) -> Event:
    """The first origin, with the digits of its line of type H if it has one."""
    first = origins[0]
    event = _read_hypocentre(first, _ORIGIN)
    for line in block:
        agency = line.text[_PRECISE.agency].strip()
        if _type_of(line.text) == "H" and agency in ("", first.text[_ORIGIN.agency].strip()):
            precise = _read_hypocentre(line, _PRECISE)
            # One of another origin, or from before the last relocation, would be far off.
            shift = abs(precise.latitude - event.latitude) + abs(
                precise.longitude - event.longitude
            )
            if shift < 0.002 and not math.isnan(precise.depth):
                event = precise
                break
            note(catalogue.OTHER_ORIGINS)
    others = sum(bool(line.text[_ORIGIN.latitude].strip()) for line in origins[1:])
    note(catalogue.OTHER_ORIGINS, others)
    note("events whose depth was fixed", first.text[43].upper() == "F")
    note("events marked as other than earthquakes", first.text[22].upper() not in " QV")
    magnitudes = [
        ((_BEST_MAGNITUDE_FIRST + scale).index(scale), value)
        for line in origins
        for at in _MAGNITUDE_TYPES
        for scale in line.text[at].upper()
        if (value := number(line.text[at - 4 : at].strip())) is not None and not math.isnan(value)
    ]
    event.magnitude = min(magnitudes, key=lambda pair: pair[0], default=(0, math.nan))[1]
    return event


def _read_hypocentre(line: Line, layout: OriginLayout) -> Event:
    text = line.text
    year, *clock = (line.value(text[columns], name, 0) for name, columns in _CLOCK.items())
    second = line.value(text[layout.second], "second", 0)
    event = Event(
        time=line.origin_time([catalogue.full_year(int(year)), *clock, second]),
        longitude=line.value(text[layout.longitude], "longitude", math.nan),
        latitude=line.value(text[layout.latitude], "latitude", math.nan),
        depth=line.value(text[layout.depth], "depth", math.nan),
    )
    return line.checked(event)


class Reading(NamedTuple):
    pick: Pick
    is_difference: bool


def _read_pick(line: Line, event: Event, layout: PickLayout | None) -> Reading | None:
    text = line.text
    if layout is None:
        layout = _NEW if _TIME.match(text, _NEW.hour.start) and "." not in text[18:30] else _OLD
    if layout is _OLD and text[_OLD.quality] not in " 0123456789":
        layout = _LONG_PHASE
    phase = text[layout.phase].strip()
    if not phase and text[layout.amplitude].strip():
        caution(catalogue.AMPLITUDES)
        return None
    if not text[layout.hour.start : layout.second.stop].strip():
        caution(catalogue.UNTIMED)
        return None
    clock = [
        line.value(text[getattr(layout, name)], name, 0) for name in ("hour", "minute", "second")
    ]
    if not catalogue.is_timed_phase(phase):
        return None
    quality = text[layout.quality].strip() or "0"
    if not quality.isdecimal():
        raise line.fault(f"the weight class is {quality!r}, which is not a digit")
    assert event.time is not None
    station = line.word(text[1:6])
    network = text[10:12].strip() if layout is _NEW else ""
    pick = Pick(
        receiver=f"{network}.{station}" if network else station,
        phase=phase,
        time=line.time_near(event.time, clock),
        weight=catalogue.linear_class_weight(int(quality)),
        line=line.number,
        location=text[12:14].strip() if network else None,
        channel=text[6:9] if network and " " not in text[6:9] else None,
    )
    return Reading(pick, quality == _DIFFERENCE_CLASS)
