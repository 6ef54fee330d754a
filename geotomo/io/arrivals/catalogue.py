"""What the readers of catalogues share: events and their picks, gathered into one table."""

import math
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from geotomo.errors import GeotomoError, choice
from geotomo.io.accounting import caution, note
from geotomo.io.source import Source
from geotomo.io.text.fields import Row, number, row_numbers
from geotomo.io.text.times import YEARS
from geotomo.schema.registry import VARIABLES, EventStatus, PickStatus
from geotomo.schema.validation import labelled, out_of_range

DAY = 86_400
STATIONS_BESIDE = ("inventory*.xml", "station*")
AMPLITUDES = "amplitude lines without a phase, left out"
UNNAMED = "picks without a phase name, left out"
UNTIMED = "phase lines without a time, left out"
OTHER_ORIGINS = "other origins than their event's preferred one, not used"
TITLES = "comments and titles, not used"
CORRECTIONS = "picks with a station delay or time correction, which is not applied"
TO_USE_THEM = "to use them, give arrival_weights='ignore'"

_LOCATION_ERRORS = ("horizontal_error", "depth_error", "origin_time_error")


class Pick(NamedTuple):
    """`time` is a date, or the seconds since the event's origin. `weight` is an inverse variance.

    The fields from `location` on become columns only if some pick states them.
    """

    receiver: str
    phase: str
    time: datetime | float
    weight: float = math.nan
    travel_time_std: float = math.nan
    line: int | None = None
    location: str | None = None
    channel: str | None = None
    receiver_longitude: float | None = None
    receiver_latitude: float | None = None
    receiver_depth: float | None = None
    pick_status: int | None = None

    def since(self, origin: datetime | None) -> float:
        """The travel time in s."""
        if not isinstance(self.time, datetime):
            return self.time
        return (self.time - origin).total_seconds() if origin else math.nan


@dataclass
class Event:
    """An event without a name is numbered, and one without a time starts at its first pick."""

    name: str | None = None
    time: datetime | None = None
    longitude: float = math.nan
    latitude: float = math.nan
    depth: float = math.nan
    magnitude: float = math.nan
    results: dict[str, float] = field(default_factory=dict)
    picks: list[Pick] = field(default_factory=list)

    def forget_location(self) -> None:
        self.longitude = self.latitude = self.depth = math.nan
        self.results.clear()


def pick_table(events: Sequence[Event]) -> pd.DataFrame:
    """One row for each pick, with its event's name, origin and magnitude."""
    for event in events:
        dates = (pick.time for pick in event.picks if isinstance(pick.time, datetime))
        event.time = event.time or min(dates, default=None)
    picks = [pick for event in events for pick in event.picks]
    times = [pick.since(event.time) for event in events for pick in event.picks]
    table = pd.DataFrame(picks, columns=list(Pick._fields)).drop(columns="time")
    unstated = [name for name in Pick._field_defaults if table[name].isna().all()]
    table = table.drop(columns=unstated).assign(travel_time=np.array(times, dtype=float))
    counts = [len(event.picks) for event in events]
    return join_events(table, events, np.repeat(np.arange(len(events)), counts))


def event_table(events: Sequence[Event]) -> pd.DataFrame:
    """One row for each event, under a name of its own."""
    names = [event.name or str(at) for at, event in enumerate(events, 1)]
    columns = {
        "source": pd.Series(distinct_names(names), dtype=object),
        "source_longitude": [event.longitude for event in events],
        "source_latitude": [event.latitude for event in events],
        "source_depth": [event.depth for event in events],
        "origin_time": pd.to_datetime([event.time for event in events]).as_unit("ns"),
        "magnitude": [event.magnitude for event in events],
    }
    return pd.DataFrame(columns).join(pd.DataFrame([event.results for event in events]))


def join_events(picks: pd.DataFrame, events: Sequence[Event], owners: np.ndarray) -> pd.DataFrame:
    """The picks with the columns of their events, whose positions in `events` are `owners`."""
    table = event_table(events)
    picked = table.iloc[np.unique(owners)]
    unlocated = picked[["source_longitude", "source_latitude"]].isna().any(axis=1)
    caution("events without picks, left out", len(table) - len(picked))
    note("events with a rejected location or none, kept without one", unlocated.sum())
    note("events with an epicentre but no depth", picked["source_depth"][~unlocated].isna().sum())
    return picks.reset_index(drop=True).join(table.iloc[owners].reset_index(drop=True))


def distinct_names(names: Sequence[str]) -> list[str]:
    """The names, with _2, _3 and so on after those that repeat."""
    taken = set(names)
    uses = Counter[str]()
    distinct = []
    for name in names:
        uses[name] += 1
        if uses[name] > 1:
            while f"{name}_{uses[name]}" in taken:
                uses[name] += 1
            name = f"{name}_{uses[name]}"
            taken.add(name)
            caution("event names that repeat within a file, numbered")
        distinct.append(name)
    return distinct


def with_stated_results(data: xr.Dataset, rows: pd.DataFrame) -> xr.Dataset:
    """Arrivals with the location errors and statuses that their rows state."""
    stated = {
        name: rows[name].to_numpy(float)
        for name in _LOCATION_ERRORS
        if name in rows and rows[name].notna().any()
    }
    if "event_status" in rows and rows["event_status"].isin(list(EventStatus)).all():
        stated["event_status"] = rows["event_status"].to_numpy(np.int8)
    if "pick_status" in rows:
        found = data["pick_status"].to_numpy()
        is_stated = (found == PickStatus.USED) & rows["pick_status"].isin(list(PickStatus))
        stated["pick_status"] = np.where(is_stated, rows["pick_status"], found).astype(np.int8)
    return data.assign_coords({name: labelled(name, values) for name, values in stated.items()})


def uses_arrival_weights(hint: str) -> bool:
    return choice("arrival_weights", hint, ("use", "ignore")) == "use"


def linear_class_weight(quality: int) -> float:
    """The inverse variance of classes 0 to 4 that multiply residuals by 1, 3/4, 1/2, 1/4 and 0."""
    return max(1 - quality / 4, 0) ** 2


def unweigh_class_9(picks: list[Pick], receivers: set[str]) -> list[Pick]:
    """Nordic's class 9 on a P says that the clock is wrong, and the station's S shares it."""
    caution(
        "picks at stations of class 9, given weight 0: it asks for S - P times, which are not "
        "fitted",
        sum(pick.receiver in receivers for pick in picks),
    )
    return [pick._replace(weight=0.0) if pick.receiver in receivers else pick for pick in picks]


def is_amplitude(phase: str) -> bool:
    """Whether a label marks an amplitude, a coda's end or an azimuth: IAML, IVmB_BB, END, BAZ."""
    return phase.upper().lstrip("I").startswith(("A", "M", "V", "END", "CODA", "BAZ"))


def is_timed_phase(phase: str) -> bool:
    """Whether a label names a phase's arrival. Other readings are counted as left out."""
    if not phase or is_amplitude(phase):
        caution(AMPLITUDES if phase else UNNAMED)
        return False
    return True


def read_row(source: Source, row: Row, columns: Sequence[str], least: int) -> list[float]:
    """One row's numbers, with NaN for those after the first `least` that it lacks."""
    fields = row.fields[: len(columns)]
    if len(fields) == len(columns) and "_" not in "".join(fields):
        with suppress(ValueError):
            return list(map(float, fields))
    return row_numbers(source.fault, row, columns, least)


def full_year(year: int) -> int:
    """A year of two digits as one from 1960 to 2059."""
    return year if year > 99 else year + (2000 if year < 60 else 1900)


class Line(NamedTuple):
    """A line of a file, whose fields are read with errors that name it."""

    source: Source
    number: int
    text: str = ""

    def fault(self, message: str) -> GeotomoError:
        return self.source.fault(Row(self.number, []), message)

    def word(self, written: str) -> str:
        """A station's name."""
        if not (name := written.strip()):
            raise self.fault("the station is missing")
        return name if name.isascii() else self.source.word(Row(self.number, []), name)

    def value(self, written: str, what: str, blank: float | None = None) -> float:
        """A field's number. An empty one is an error, unless `blank` stands for it."""
        found = number(written.strip())
        if found is None or math.isinf(found):
            raise self.fault(f"{what} is {written.strip()[:60]!r}, which is not a number")
        if not math.isnan(found):
            return found
        if blank is None:
            raise self.fault(f"{what} is missing")
        return blank

    def date(self, clock: Sequence[float], last_hour: int = 24) -> datetime:
        """The time of year, month, day, hour, minute and second. Seconds may run over."""
        year, month, day, hour, minute, second = clock
        is_sound = (
            year % 1 == month % 1 == day % 1 == hour % 1 == minute % 1 == 0
            and YEARS[0] <= year <= YEARS[1]
            and 1 <= month <= 12
            and 1 <= day <= 31
            and 0 <= hour <= last_hour
            and 0 <= minute <= 60
            and abs(second) < DAY
        )
        if is_sound:
            midnight = datetime(int(year), int(month), 1) + timedelta(day - 1)
            if midnight.month == month:
                return midnight + timedelta(0, 3600 * hour + 60 * minute + second)
        raise self.fault("the time is not a Gregorian date and a time of day")

    def origin_time(self, clock: Sequence[float]) -> datetime:
        """As `date`, with a count of the times that run over."""
        time = self.date(clock)
        *_, hour, minute, second = clock
        if hour >= 24 or minute >= 60 or not 0 <= second < 60:
            note("origin times with second 60 or hour 24, carried over")
        return time

    def time_near(self, origin: datetime, clock: Sequence[float]) -> datetime:
        """An hour, minute and second on the day that brings them nearest to the origin time."""
        time = self.date([origin.year, origin.month, origin.day, *clock], last_hour=48)
        if days := round((time - origin).total_seconds() / DAY):
            note("picks on the other side of midnight from their origin")
        return time - timedelta(days)

    def checked(self, event: Event) -> Event:
        """The event, if its position is a possible one."""
        for axis in ("longitude", "latitude", "depth"):
            name = f"source_{axis}"
            value = getattr(event, axis)
            least, most = VARIABLES[name].valid or (-math.inf, math.inf)
            if value < least or value > most:
                raise self.fault(out_of_range(name, value))
        return event

    def event_above(self, event: Event | None) -> Event:
        """The event of a line of picks."""
        if event is None:
            raise self.fault("these picks have no origin line above them that can be read")
        return event
