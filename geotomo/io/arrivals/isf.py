"""Bulletins in the IASPEI Seismic Format (ISF, IMS1.0:short), such as the ISC's."""

import math
import re
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from geotomo.errors import GeotomoError
from geotomo.io.accounting import caution, note, skippable
from geotomo.io.arrivals import catalogue
from geotomo.io.arrivals.catalogue import Event, Line, Pick
from geotomo.io.readers import reader
from geotomo.io.source import Source
from geotomo.io.stations.lists import placed, station_table
from geotomo.io.text.fields import plain_numerals

_DATA_TYPE = re.compile(r"\s*DATA_TYPE\s+BULLETIN\s+(IMS1|ISF)", re.IGNORECASE)
_EVENT = re.compile(r"event +(\S+)", re.IGNORECASE)
_BLOCKS = {
    ("date", "time"): "origins",
    ("magnitude", "err"): "magnitudes",
    ("sta", "dist"): "phases",
    ("year", "volume"): "other",
    ("effects", "loctyp"): "other",
    ("net", "chan"): "other",
}
_DATE = ("year", "month", "day")
_TIME = ("hour", "minute", "second")
_MARKUP = re.compile(r"</?[a-z][^>]*>", re.IGNORECASE)  # the ISC's search adds links


@dataclass
class Entry:
    """An event's lines, block by block."""

    name: str
    origins: list[Line] = field(default_factory=list)
    magnitudes: list[Line] = field(default_factory=list)
    phases: list[Line] = field(default_factory=list)
    other: list[Line] = field(default_factory=list)


def _block_of(text: str) -> str | None:
    first, second = [*text[:40].lower().split(), "", ""][:2]
    return _BLOCKS.get((first, second))


def _recognise(source: Source) -> bool:
    lines = source.opening.lines[:200]
    # GSE2 has the same blocks in other columns, and no heading "Err" after "Time".
    return any(
        _DATA_TYPE.match(line) or line.lower().split()[:4] == ["date", "time", "err", "rms"]
        for line in lines
    )


@reader(recognise=_recognise)
def read(source: Source, *, stations: Any = None, arrival_weights: str = "use") -> pd.DataFrame:
    is_weighted = catalogue.uses_arrival_weights(arrival_weights)
    events = [_read_event(entry, is_weighted) for entry in _split_events(source)]
    table = catalogue.pick_table([event for event in events if event is not None])
    return placed(table, station_table(stations, source, catalogue.STATIONS_BESIDE))


def _split_events(source: Source) -> list[Entry]:
    entries: list[Entry] = []
    block = None
    for at, written in enumerate(source.lines, 1):
        text = plain_numerals(_MARKUP.sub("", written) if "<" in written else written)
        if not text.strip():
            continue
        if _DATA_TYPE.match(text) and "LONG" in text.upper():
            raise GeotomoError(f"{source.name} is IMS1.0:long; ask its agency for IMS1.0:short")
        if started := _EVENT.match(text):
            entries.append(Entry(started[1]))
            block = None
        elif text.strip().upper() == "STOP":
            block = None
        elif heading := _block_of(text):
            block = heading
        elif block and entries:
            getattr(entries[-1], block).append(Line(source, at, text.ljust(140)))
        elif re.search(r"\d\d:\d\d:\d\d", text[11:40]) and (block or entries):
            with skippable():
                raise Line(source, at).fault("this line is under no 'Event' line and heading")
        else:
            note(catalogue.TITLES)
    return entries


def _is_comment(line: Line) -> bool:
    return line.text.lstrip().startswith("(")


def _origin_id(line: Line) -> str:
    return line.text[128:].strip()


def _choose_origin(entry: Entry) -> Line | None:
    """The origin that the phases name, or else the one marked as prime, or else the last."""
    origins = []
    prime = None
    for line in entry.origins:
        if not _is_comment(line):
            origins.append(line)
        elif "#PRIME" in line.text.upper() and origins:
            prime = origins[-1]
    named = {
        found[1]
        for line in entry.phases[:1]
        if (found := re.search(r"#OrigID +([^\s)]+)", line.text, re.IGNORECASE))
    }
    chosen = next((line for line in origins if _origin_id(line) in named), prime)
    note(catalogue.OTHER_ORIGINS, max(len(origins) - 1, 0))
    if chosen is None and origins:
        caution("events with several origins and no prime one; the last is used", len(origins) > 1)
        return origins[-1]
    return chosen


def _read_event(entry: Entry, is_weighted: bool) -> Event | None:
    event = None
    if (origin := _choose_origin(entry)) is not None:
        with skippable():
            magnitude = _read_magnitude(entry, _origin_id(origin))
            event = replace(_read_origin(origin), name=entry.name, magnitude=magnitude)
    phases = [line for line in entry.phases if not _is_comment(line)]
    comments = sum(map(_is_comment, entry.origins + entry.magnitudes + entry.phases))
    note(catalogue.TITLES, comments + len(entry.other))
    # An event that was never located has no defining phase at all.
    is_weighted = is_weighted and any(map(_is_defining, phases))
    for line in phases:
        with skippable():
            own = line.event_above(event)
            if (pick := _read_pick(line, own)) is None:
                continue
            if is_weighted and not _is_defining(line):
                caution(
                    f"picks that are not time-defining, given weight 0; {catalogue.TO_USE_THEM}"
                )
                pick = pick._replace(weight=0.0)
            own.picks.append(pick)
    return event


def _is_defining(line: Line) -> bool:
    return line.text[73].upper() == "T"


def _read_clock(line: Line, written: str, names: tuple[str, ...]) -> list[float]:
    parts = re.split("[/:]", written)
    if len(parts) != len(names):
        raise line.fault(f"expected the {', '.join(names)}, not {written.strip()!r}")
    return list(map(line.value, parts, names))


def _read_origin(line: Line) -> Event:
    text = line.text
    clock = _read_clock(line, text[:10], _DATE) + _read_clock(line, text[11:22], _TIME)
    note("events whose depth was fixed", text[76].lower() == "f")
    note("events marked as other than earthquakes", text[116].lower() not in " ek")
    event = Event(
        time=line.origin_time(clock),
        latitude=line.value(text[36:44], "latitude", math.nan),
        longitude=line.value(text[45:54], "longitude", math.nan),
        depth=line.value(text[71:76], "depth", math.nan),
    )
    return line.checked(event)


def _read_magnitude(entry: Entry, origin_id: str) -> float:
    """The first magnitude of the chosen origin, or else the first of all."""
    lines = [line for line in entry.magnitudes if not _is_comment(line)]
    for line in sorted(lines, key=lambda line: line.text[30:].strip() != origin_id):
        return line.value(line.text[6:10], "magnitude", math.nan)
    return math.nan


def _read_pick(line: Line, event: Event) -> Pick | None:
    text = line.text
    phase = text[19:27].strip()
    if not text[28:40].strip():
        caution(catalogue.AMPLITUDES if text[83:92].strip() else catalogue.UNTIMED)
        return None
    clock = _read_clock(line, text[28:40], _TIME)
    if not catalogue.is_timed_phase(phase):
        return None
    assert event.time is not None
    return Pick(line.word(text[:5]), phase, line.time_near(event.time, clock), line=line.number)
