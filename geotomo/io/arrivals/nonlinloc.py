"""NonLinLoc's phase files (NLLOC_OBS), and its `.hyp` results, which repeat their lines."""

import math
import re
from typing import Any, NamedTuple

import pandas as pd

from geotomo.io.accounting import caution, note, skippable
from geotomo.io.arrivals import catalogue
from geotomo.io.arrivals.catalogue import Event, Line, Pick
from geotomo.io.arrivals.event_names import short_names
from geotomo.io.readers import reader
from geotomo.io.source import Source
from geotomo.io.stations.lists import placed, station_table
from geotomo.io.text.fields import Row, number, plain_numerals

_ERROR_TYPES = ("GAU", "BOX", "FIX")
# Picks of the worst class get an error such as 99999.9 s, which stands for no weight.
_UNUSED_ERROR = 999.0
_TIME_CORRECTION = 11  # of the fields after ">"


class Observation(NamedTuple):
    """The fields of a phase line, up to any ">"."""

    station: str
    instrument: str
    component: str
    onset: str
    phase: str
    first_motion: str
    date: str
    hour_minute: str
    second: str
    error_type: str
    error: str
    coda: str = ""
    amplitude: str = ""
    period: str = ""
    prior_weight: str = ""


_LEAST_FIELDS = len(Observation._fields) - len(Observation._field_defaults)
_ERROR_TYPE = Observation._fields.index("error_type")


def _is_observation(row: Row) -> bool:
    return len(row.fields) >= _LEAST_FIELDS and row.fields[_ERROR_TYPE].upper() in _ERROR_TYPES


@reader(recognise=lambda source: any(map(_is_observation, source.opening.rows[:50])))
def read_obs(source: Source, *, stations: Any = None) -> pd.DataFrame:
    """Events are separated by blank lines, and have no location."""
    events = [Event()]
    last_line = 0
    for row in source.rows:
        keyword = row.fields[0].upper()
        ends_event = keyword in ("PUBLIC_ID", "END_EVENT") or any(
            not line.strip(' \t,;"') for line in source.lines[last_line : row.line - 1]
        )
        last_line = row.line
        if ends_event and events[-1].picks:
            events.append(Event())
        if keyword == "PUBLIC_ID" and len(row.fields) > 1:
            events[-1].name = None if row.fields[1] == "None" else row.fields[1]
        elif row.comment or (len(row.fields) < _LEAST_FIELDS // 2 and not events[0].picks):
            note(catalogue.TITLES)
        else:
            with skippable():
                if (pick := _read_pick(Line(source, row.line), row.fields)) is not None:
                    events[-1].picks.append(pick)
    if not events[-1].picks and not events[-1].name:
        events.pop()
    named = [event for event in events if event.name]
    for event, name in zip(named, short_names([str(event.name) for event in named]), strict=True):
        event.name = name
    table = catalogue.pick_table(events)
    return placed(table, station_table(stations, source, catalogue.STATIONS_BESIDE))


def _starts_result(line: str) -> bool:
    return line.lstrip().upper().startswith('NLLOC "')


@reader(recognise=lambda source: any(map(_starts_result, source.opening.lines[:20])))
def read_hyp(source: Source, *, stations: Any = None, arrival_weights: str = "use") -> pd.DataFrame:
    is_weighted = catalogue.uses_arrival_weights(arrival_weights)
    blocks: list[list[Line]] = []
    for at, text in enumerate(source.lines, 1):
        if _starts_result(text):
            blocks.append([])
        if text.strip() and blocks:
            blocks[-1].append(Line(source, at, text))
        elif text.strip():
            is_pick = _is_observation(Row(at, text.split()))
            caution("picks above the first NLLOC line, left out", is_pick)
            note(catalogue.TITLES, not is_pick)
    table = catalogue.pick_table([_read_result(block, is_weighted) for block in blocks])
    return placed(table, station_table(stations, source, catalogue.STATIONS_BESIDE))


def _read_result(block: list[Line], is_weighted: bool) -> Event:
    path, outcome = [*re.findall(r'"([^"]*)"', block[0].text), "", ""][:2]
    is_located = outcome.upper() == "LOCATED"
    event = Event()
    keywords = {line.text.split()[0].upper(): line for line in block}
    if is_located and "GEOGRAPHIC" in keywords:
        transform = keywords.get("TRANSFORM")
        is_cartesian = transform is not None and "NONE" in transform.text.upper().split()
        caution("events located in km (TRANSFORM NONE), kept without a location", is_cartesian)
        with skippable():
            event = _read_origin(keywords["GEOGRAPHIC"], has_position=not is_cartesian)
    elif outcome.upper() == "REJECTED" and "GEOGRAPHIC" in keywords:
        with skippable():
            event = _read_origin(keywords["GEOGRAPHIC"], has_position=False)
    event.name = re.split(r"[/\\]", path)[-1].removesuffix(".grid0")
    if "QUALITY" in keywords:
        found = re.findall(r"M(?:amp|dur) +(\S+) +[1-9]", keywords["QUALITY"].text)
        event.magnitude = next(
            (value for value in map(number, found) if value is not None), math.nan
        )
    caution("events cut short before END_NLLOC", "END_NLLOC" not in keywords)
    in_phases = False
    for line in block:
        fields = line.text.split()
        if fields[0].upper() in ("PHASE", "END_PHASE", "END_NLLOC"):
            in_phases = fields[0].upper() == "PHASE"
        elif in_phases or _is_observation(Row(line.number, fields)):
            with skippable():
                if (pick := _read_pick(line, fields)) is not None:
                    results = fields[fields.index(">") + 1 :] if ">" in fields else []
                    event.picks.append(_weigh(line, pick, results, is_weighted and is_located))
    note(
        "events whose search statistics and error ellipsoids are not used", "STATISTICS" in keywords
    )
    return event


def _read_origin(line: Line, has_position: bool) -> Event:
    """`GEOGRAPHIC OT year month day hour minute second Lat y Long x Depth z`."""
    names = ["year", "month", "day", "hour", "minute", "second", "latitude", "longitude", "depth"]
    fields = re.sub(r"(?i)\b(geographic|ot|lat|long|depth)\b", " ", line.text).split()
    if len(fields) < len(names):
        raise line.fault("expected the origin time, Lat, Long and Depth")
    *clock, latitude, longitude, depth = map(line.value, fields, names)
    time = line.origin_time(clock)
    if not has_position:
        return Event(time=time)
    return line.checked(Event(time=time, longitude=longitude, latitude=latitude, depth=depth))


def _read_pick(line: Line, fields: list[str]) -> Pick | None:
    given = fields[: fields.index(">")] if ">" in fields else fields
    if not _is_observation(Row(line.number, given)):
        raise line.fault(
            "expected 'station instrument component onset phase motion date hhmm seconds GAU error'"
        )
    observation = Observation(*given[: len(Observation._fields)])
    note("phase lines with further fields, which are not used", len(given) > len(observation))
    date = line.value(observation.date, "the date")
    clock = [
        date // 10_000,
        date // 100 % 100,
        date % 100,
        *divmod(line.value(observation.hour_minute, "the hour and minute"), 100),
        line.value(observation.second, "the second"),
    ]
    time = line.date(clock)
    error = line.value(observation.error, "the error", math.nan)
    weight = line.value(observation.prior_weight, "the prior weight", math.nan)
    if not catalogue.is_timed_phase(observation.phase.strip("?")):
        return None
    note("picks whose error is unknown", not error > 0)
    note("picks with a boxcar error, taken as Gaussian", observation.error_type.upper() == "BOX")
    if error >= _UNUSED_ERROR:
        weight = 0.0
    return Pick(
        receiver=line.word(plain_numerals(observation.station)),
        phase=observation.phase,
        time=time,
        weight=weight if weight >= 0 else math.nan,  # NonLinLoc ignores a negative one
        travel_time_std=error if 0 < error < _UNUSED_ERROR else math.nan,
        line=line.number,
    )


def _weigh(line: Line, pick: Pick, results: list[str], is_weighted: bool) -> Pick:
    """The pick after the locator's verdict. Its other weights only repeat the stated errors."""
    if len(results) > _TIME_CORRECTION:
        caution(catalogue.CORRECTIONS, line.value(results[_TIME_CORRECTION], "Tcorr", 0) != 0)
    if not is_weighted or len(results) < 3 or pick.weight == 0:
        return pick
    predicted, _, weight = map(line.value, results, ["TTpred", "Res", "Weight"], [0, 0, 1])
    if weight > 0:
        return pick
    if predicted == 0:
        caution("picks that NonLinLoc skipped, as for want of a time grid, and which are used")
        return pick
    caution(f"picks that NonLinLoc gave weight 0, as here; {catalogue.TO_USE_THEM}")
    return pick._replace(weight=0.0)
