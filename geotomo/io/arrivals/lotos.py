"""LOTOS `rays.dat`: `lon lat depth n [date time]`, then n lines of `phase station time`."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from geotomo.errors import GeotomoError
from geotomo.io.accounting import bad_row, caution, note, skippable
from geotomo.io.arrivals import catalogue
from geotomo.io.arrivals.catalogue import Event, Line
from geotomo.io.readers import reader
from geotomo.io.source import Source
from geotomo.io.stations.lists import COLUMNS, station_table
from geotomo.io.text.common import coded, measurements, sample
from geotomo.io.text.fields import Row, count_numbers, leading_numbers
from geotomo.io.text.times import iso_times

_PHASES = {1: "P", 2: "S", 11: "P attenuation", 12: "S attenuation"}
_HEADER = ["source_longitude", "source_latitude", "source_depth", "the number of picks"]
_PICK = ["phase", "station", "travel_time"]
_HIGHEST_EVENT = -10.0
_DEEPEST_EVENT = 800.0
_LONGEST_TIME = 3600.0


class Block(NamedTuple):
    header: Row
    picks: list[Row]


def _recognise(source: Source) -> bool:
    """The first row must be a possible event, and nearly all rows of three possible picks."""
    first, *rows = sample(source) or [[]]
    if len(first) < len(_HEADER):
        return False
    longitude, latitude, depth, count = first[: len(_HEADER)]
    is_event = (
        abs(longitude) <= 360
        and abs(latitude) <= 90
        and _HIGHEST_EVENT <= depth <= _DEEPEST_EVENT
        and count.is_integer()
        and count >= 0
    )
    picks = [row for row in rows if len(row) == len(_PICK)]
    possible = sum(
        phase in _PHASES and station.is_integer() and station >= 1 and abs(time) < _LONGEST_TIME
        for phase, station, time in picks
    )
    return is_event and len(picks) >= (len(rows) + 1) / 2 and possible >= 0.8 * len(picks)


@reader(recognise=_recognise)
def read(source: Source, *, stations: Any = None) -> pd.DataFrame:
    note(catalogue.TITLES, len(source.rows) - len(source.data_rows))
    blocks = []
    events = []
    for at, block in enumerate(_split_events(source), 1):
        try:
            events.append(_read_event(source, block, str(at)))
            blocks.append(block)
        except GeotomoError as fault:
            bad_row(fault)
            caution("picks of events that cannot be read, left out", len(block.picks))
    picks = _read_picks(source, [row for block in blocks for row in block.picks])
    owners = np.searchsorted([block.header.line for block in blocks], picks["line"]) - 1

    # A station is its line number, whatever it is called.
    listed = station_table(stations, source, ["stat_ft.dat"])[COLUMNS].reset_index(drop=True)
    number = picks.pop("station").astype(int)
    places = listed.reindex(number - 1).reset_index(drop=True)
    places["receiver"] = places["receiver"].astype(object).fillna(number.astype(str))
    table = catalogue.join_events(picks.join(places), events, owners)
    return table.assign(origin_time=_read_dates([block.header for block in blocks]).array[owners])


def _split_events(source: Source) -> list[Block]:
    """A row of more than three numbers starts an event, so one wrong count shifts no other."""
    blocks: list[Block] = []
    for row in source.data_rows:
        if not blocks or (len(row.fields) > len(_PICK) and _is_header(row)):
            blocks.append(Block(row, []))
        else:
            blocks[-1].picks.append(row)
    return blocks


def _is_header(row: Row) -> bool:
    """One with a typing error counts, unless it starts as a pick does."""
    if (found := count_numbers(row.fields[: len(_HEADER)])) != len(_PICK):
        return found == len(_HEADER)
    numbers = leading_numbers(row)
    return len(numbers) < len(_PICK) or numbers[0] not in _PHASES


def _read_event(source: Source, block: Block, name: str) -> Event:
    line = Line(source, block.header.line)
    longitude, latitude, depth, count = catalogue.read_row(
        source, block.header, _HEADER, len(_HEADER)
    )
    found = len(block.picks)
    if not (count.is_integer() and count >= 0):
        raise line.fault("expected an event, 'lon lat depth n'")
    if count > found:
        raise line.fault(f"{count:,.0f} picks are announced, but {found:,} follow")
    if count < found:
        raise source.fault(
            block.picks[int(count)],
            f"expected an event, 'lon lat depth n'; is the n of line {line.number} too small?",
        )
    return line.checked(Event(name, longitude=longitude, latitude=latitude, depth=depth))


def _read_dates(headers: list[Row]) -> pd.Series:
    written = [" ".join(row.fields[len(_HEADER) : len(_HEADER) + 2]) for row in headers]
    dates = iso_times(pd.Series(written, dtype=object))
    unread = dates.isna() & np.array(
        [bool(re.search(r"\d.*[-/:]", text)) for text in written], dtype=bool
    )
    caution("events whose date cannot be read, left without one", unread.sum())
    further = sum(map(bool, written)) - dates.notna().sum() - unread.sum()
    note("events with text after their count that is no date, not used", further)
    return dates


def _read_picks(source: Source, rows: list[Row]) -> pd.DataFrame:
    picks = measurements(source, rows, _PICK, skip_bad=True)
    note("picks with text after their time, not used", sum(len(row.fields) > 3 for row in rows))
    is_coded = picks["phase"].isin(_PHASES)
    for pick in picks[~is_coded].itertuples():
        with skippable():
            coded(source, Row(pick.line, []), "phase", pick.phase, _PHASES)
    is_numbered = (picks["station"].abs() < 1e9) & (picks["station"] == picks["station"].round())
    for line in picks["line"][is_coded & ~is_numbered]:
        bad_row(Line(source, line).fault("a station is its line number in the station file"))
    picks = picks[is_coded & is_numbered]
    is_timed = picks["phase"] < 10
    caution("attenuation lines, left out", (~is_timed).sum())
    picks = picks[is_timed].reset_index(drop=True)
    return picks.assign(phase=picks["phase"].map(_PHASES))
