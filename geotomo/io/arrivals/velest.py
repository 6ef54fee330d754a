"""VELEST's fixed-width `.cnv`: an origin line, then picks of 12 columns, and a blank line."""

import re
from collections.abc import Iterator
from typing import Any

import pandas as pd

from geotomo.io.accounting import caution, note, skippable
from geotomo.io.arrivals import catalogue
from geotomo.io.arrivals.catalogue import Event, Line, Pick
from geotomo.io.readers import reader
from geotomo.io.source import Source
from geotomo.io.stations.lists import placed, station_table
from geotomo.io.text.fields import COMMENT_MARKS, plain_numerals

_DECIMAL = r"\d+\.?\d*|\.\d+"
_ORIGIN = re.compile(
    r"(?P<year>[ \d]\d)(?P<month>[ \d]\d)(?P<day>[ \d]\d) (?P<hour>[ \d]\d)(?P<minute>[ \d]\d)"
    rf" *(?P<second>-?(?:{_DECIMAL})) +(?P<latitude>{_DECIMAL})(?P<north>[NS])"
    rf" *(?P<longitude>{_DECIMAL})(?P<east>[EW]) *"
    r"(?P<depth>-?\d*\.\d\d?(?:\d+(?![\d.]))?) *(?P<magnitude>-?\d*\.\d+)?",
    re.IGNORECASE,
)
_LIKE_ORIGIN = re.compile(r"[ \d]{5}\d [ \d]{3}\d |.*\.\d{3,}[NS] .*\d[EW]", re.IGNORECASE)
_PICK = re.compile(
    r"(?P<station>.{4,6}?)(?P<phase>[PSM-])(?P<quality>[0-9 ]) *(?P<time>-?\d*\.\d\d)",
    re.IGNORECASE,
)
_MISTYPED = re.compile(r"( *\d+)?[a-z]\.?\d", re.IGNORECASE)
_ORIGIN_WIDTH = 120
_PHASES = {"P": "P", "S": "S", "M": "PmP", "-": "S-P"}
_END = "9999"


def _match_origin(text: str) -> re.Match[str] | None:
    text = plain_numerals(text[:_ORIGIN_WIDTH])
    match = _ORIGIN.match(text)
    return None if not match or _MISTYPED.match(text, match.end()) else match


@reader(recognise=lambda source: any(map(_match_origin, source.opening.lines[:20])))
def read(source: Source, *, stations: Any = None) -> pd.DataFrame:
    events = []
    event = None
    count = 0
    for at, written in enumerate(source.lines, 1):
        line = Line(source, at, plain_numerals(written).rstrip())
        if line.text.strip() in ("", _END):
            continue
        origin = _match_origin(line.text)
        if origin or _LIKE_ORIGIN.match(line.text[:_ORIGIN_WIDTH]):
            event = None  # so that the picks of a bad origin do not join the event before
            count += 1
        with skippable():
            if origin:
                event = _read_origin(line, origin, str(count))
                events.append(event)
            elif line.text.startswith(COMMENT_MARKS) or not (events or _PICK.match(line.text)):
                note(catalogue.TITLES)
            else:
                picks = list(_read_picks(line))
                line.event_above(event).picks.extend(picks)
    table = catalogue.pick_table(events)
    caution(
        "S - P times, kept as the phase 'S-P' but not fitted",
        (table["phase"] == _PHASES["-"]).sum(),
    )
    return placed(table, station_table(stations, source, ["*.sta"]))


def _read_origin(line: Line, match: re.Match[str], name: str) -> Event:
    clock = [float(match[part]) for part in ("month", "day", "hour", "minute", "second")]
    event = Event(
        name=name,
        time=line.origin_time([catalogue.full_year(int(match["year"])), *clock]),
        longitude=float(match["longitude"]) * (1 if match["east"].upper() == "E" else -1),
        latitude=float(match["latitude"]) * (1 if match["north"].upper() == "N" else -1),
        depth=float(match["depth"]),
        magnitude=float(match["magnitude"] or "nan"),
    )
    if event.longitude == event.latitude == 0:  # VELEST's sign for an event yet to be located
        event.forget_location()
    further = line.text[match.end() :].strip()
    note("origin lines with further fields, such as the gap, which are not used", bool(further))
    return line.checked(event)


def _read_picks(line: Line) -> Iterator[Pick]:
    at = 0
    while at < len(line.text):
        if not (match := _PICK.match(line.text, at)):
            raise line.fault(f"{line.text[at : at + 12]!r} is not a pick such as 'ABCDP1 17.81'")
        quality = int(match["quality"].strip() or 0)
        yield Pick(
            receiver=line.word(match["station"]),
            phase=_PHASES[match["phase"].upper()],
            time=float(match["time"]),
            weight=0.25**quality if quality < 4 else 0.0,
            line=line.number,
        )
        at = match.end()
