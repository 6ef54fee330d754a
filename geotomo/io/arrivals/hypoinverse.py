"""Hypoinverse archives: a summary line, a line for each channel, and a terminator line.

Numbers have implied decimals. The Y2000 layout and the one before it differ only in columns.
"""

import itertools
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
from geotomo.io.text.fields import COMMENT_MARKS, plain_numerals

_WIDTH = 180
_SHADOW = "$"
_TRIAL = slice(6, 34)
_TERMINATOR_ID = slice(62, 72)
_SEA_LEVEL_DEPTH = slice(174, 179)


class Onset(NamedTuple):
    """The columns of a P or S reading."""

    wave: str
    remark: slice
    quality: int
    second: slice
    delay: slice


class Layout(NamedTuple):
    year_digits: int
    summary: re.Pattern[str]
    event_id: slice
    magnitudes: tuple[tuple[slice, int], ...]  # the best first, each with its decimals
    date: int
    station: tuple[slice, ...]
    network: slice
    channel: slice
    location: slice
    onsets: tuple[Onset, Onset]

    def is_station_line(self, text: str) -> bool:
        minute = text[self.date : self.date + self.year_digits + 8]
        return bool(text[:4].strip() and self.summary.match(minute))


_Y2000 = Layout(
    year_digits=4,
    summary=re.compile(r"(18|19|20)\d\d[ 01]\d[ 0-3]\d[ 0-2]\d[ 0-6]\d"),
    event_id=slice(136, 146),
    magnitudes=((slice(147, 150), 2), (slice(70, 73), 2), (slice(36, 39), 2)),
    date=17,
    station=(slice(0, 5),),
    network=slice(5, 7),
    channel=slice(9, 12),
    location=slice(111, 113),
    onsets=(
        Onset("P", remark=slice(13, 15), quality=16, second=slice(29, 34), delay=slice(66, 70)),
        Onset("S", remark=slice(46, 48), quality=49, second=slice(41, 46), delay=slice(70, 74)),
    ),
)
_BEFORE_2000 = Layout(
    year_digits=2,
    summary=re.compile(r"[ \d]\d[ 01]\d[ 0-3]\d[ 0-2]\d[ 0-6]\d"),
    event_id=slice(128, 138),
    magnitudes=((slice(139, 142), 2), (slice(67, 69), 1), (slice(34, 36), 1)),
    date=9,
    station=(slice(0, 4), slice(94, 95)),
    network=slice(98, 100),
    channel=slice(95, 98),
    location=slice(100, 102),
    onsets=(
        Onset("P", remark=slice(4, 6), quality=7, second=slice(19, 24), delay=slice(50, 54)),
        Onset("S", remark=slice(36, 38), quality=39, second=slice(31, 36), delay=slice(54, 58)),
    ),
)


def _find_layout(source: Source) -> Layout | None:
    """The layout in which a summary line is followed by a station line of that year or the next."""
    lines = [plain_numerals(line) for line in source.opening.lines[:200]]
    lines = [line for line in lines if line.strip() and not line.startswith(_SHADOW)]
    for layout in (_Y2000, _BEFORE_2000):
        digits = layout.year_digits
        for summary, below in itertools.pairwise(lines):
            if (
                layout.summary.match(summary)
                and layout.is_station_line(below)
                and not layout.summary.match(below)
                and (int(below[layout.date :][:digits]) - int(summary[:digits])) % 100 <= 1
            ):
                return layout
    return None


@reader(recognise=lambda source: _find_layout(source) is not None)
def read(source: Source, *, stations: Any = None) -> pd.DataFrame:
    layout = _find_layout(source) or _Y2000
    events = []
    event = None
    for at, written in enumerate(source.lines, 1):
        text = plain_numerals(written).ljust(_WIDTH)
        line = Line(source, at, text)
        with skippable():
            if text.startswith(_SHADOW):
                note("shadow lines, not used")
            elif text.startswith(COMMENT_MARKS):
                note(catalogue.TITLES)
            elif not text[:4].strip():
                if event is not None:
                    event.name = text[_TERMINATOR_ID].strip().lstrip("0") or event.name
                    note("trial hypocentres in terminators, not used", bool(text[_TRIAL].strip()))
                event = None
            elif layout.summary.match(text) or _is_mistyped_summary(text, layout):
                event = None  # so that the picks of a bad summary do not join the event before
                event = _read_summary(line, layout)
                events.append(event)
            elif events or layout.is_station_line(text):
                line.event_above(event).picks.extend(list(_read_picks(line, layout)))
            else:
                note(catalogue.TITLES)
    beside = [*catalogue.STATIONS_BESIDE, "*.sta"]
    return placed(catalogue.pick_table(events), station_table(stations, source, beside))


def _is_mistyped_summary(text: str, layout: Layout) -> bool:
    digits = sum(character.isdigit() for character in text[:8])
    return digits >= 6 and not layout.is_station_line(text)


def _read_fixed(line: Line, written: str, what: str, decimals: int = 0) -> float:
    """A Fortran field, whose decimal point may be implied. Blanks at its end are zeros."""
    if "." in written:
        return line.value(written, what)
    return line.value(written.lstrip().replace(" ", "0"), what, 0) / 10**decimals


def _read_minute(line: Line, start: int, layout: Layout) -> list[float]:
    """Year, month, day, hour and minute."""
    end = start + layout.year_digits
    year = catalogue.full_year(int(line.value(line.text[start:end], "year")))
    names = {"month": end, "day": end + 2, "hour": end + 4, "minute": end + 6}
    return [year, *(line.value(line.text[at : at + 2], name, 0) for name, at in names.items())]


def _read_angle(line: Line, written: str, what: str, signs: dict[str, int]) -> float:
    """Degrees, a hemisphere's letter, and minutes in four columns."""
    degrees, letter, minutes = written[:-5], written[-5].upper(), written[-4:]
    if letter not in signs or "-" in written:
        raise line.fault(f"{what} is {written!r}; expected degrees, a hemisphere and minutes")
    fraction = _read_fixed(line, minutes, what, 2) / 60
    if fraction > 1:
        raise line.fault(f"{what} is {written!r}, which has over 60 minutes")
    return signs[letter] * (_read_fixed(line, degrees, what) + fraction)


def _read_summary(line: Line, layout: Layout) -> Event:
    text = line.text
    rest = text[layout.year_digits + 8 :]
    second, latitude, longitude, depth = rest[:4], rest[4:11], rest[11:19], rest[19:24]
    clock = [*_read_minute(line, 0, layout), _read_fixed(line, second, "second", 2)]
    event = Event(text[layout.event_id].strip().lstrip("0"), line.origin_time(clock))
    note("years of two digits, taken as from 1960 to 2059", layout.year_digits == 2)
    event.latitude = _read_angle(line, latitude, "latitude", {" ": 1, "N": 1, "S": -1})
    event.longitude = _read_angle(line, longitude, "longitude", {" ": -1, "W": -1, "E": 1})
    if text[_SEA_LEVEL_DEPTH].strip():
        event.depth = _read_fixed(line, text[_SEA_LEVEL_DEPTH], "depth", 2)
    elif depth.strip():
        event.depth = _read_fixed(line, depth, "depth", 2)
        note("depths that may count from the model's surface, taken as below sea level")
    if event.latitude == event.longitude == 0:
        event.forget_location()
    sizes = (_read_fixed(line, text[at], "magnitude", places) for at, places in layout.magnitudes)
    event.magnitude = next(filter(None, sizes), math.nan)
    return line.checked(event)


def _read_picks(line: Line, layout: Layout) -> Iterator[Pick]:
    text = line.text
    minute = _read_minute(line, layout.date, layout)
    station = line.word("".join(text[part] for part in layout.station))
    network = text[layout.network].strip()
    stated = [onset for onset in layout.onsets if text[onset.second].strip(" 0.")]
    # As in Hypoinverse, a time counts only if it has a remark.
    onsets = [
        onset
        for onset in layout.onsets
        if text[onset.remark].strip() and text[onset.second].strip()
    ]
    caution("times without a P or S remark, left out", sum(one not in onsets for one in stated))
    caution(catalogue.AMPLITUDES, not onsets and not stated)
    for onset in onsets:
        remark = text[onset.remark].capitalize()
        quality = line.value(text[onset.quality], f"the {onset.wave} weight code", 0)
        second = _read_fixed(line, text[onset.second], f"the {onset.wave} second", 2)
        caution(catalogue.CORRECTIONS, bool(text[onset.delay].strip(" 0.")))
        yield Pick(
            receiver=f"{network}.{station}" if network else station,
            phase=remark if remark in (f"{onset.wave}n", f"{onset.wave}g") else onset.wave,
            time=line.date([*minute, second]),
            weight=catalogue.linear_class_weight(int(quality)),
            line=line.number,
            location=text[layout.location].strip() or None,
            channel=text[layout.channel].strip() or None,
        )
