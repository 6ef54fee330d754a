"""TomoATT's `src_rec` file: a source's line, then a line for each of its times."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from geotomo.errors import listing
from geotomo.geometry.sphere import KM_PER_DEGREE, Arcs
from geotomo.io.accounting import caution, note, skippable
from geotomo.io.arrivals import catalogue
from geotomo.io.arrivals.catalogue import Event, Line, Pick
from geotomo.io.readers import reader
from geotomo.io.source import Source
from geotomo.io.stations.lists import COLUMNS, placed, station_table
from geotomo.io.text.fields import Row, count_numbers, number, plain_numerals
from geotomo.io.text.times import YEARS
from geotomo.schema.registry import END_POINTS


class SourceFields(NamedTuple):
    number: str
    year: str
    month: str
    day: str
    hour: str
    minute: str
    second: str
    latitude: str
    longitude: str
    depth: str
    magnitude: str
    lines: str
    name: str
    weight: str = ""


class ReceiverFields(NamedTuple):
    """`values` are the time and any weight. Early versions put the distance before them."""

    source_number: str
    number: str
    name: str
    latitude: str
    longitude: str
    elevation: str
    phase: str
    values: list[str]


_SOURCE_WIDTH = len(SourceFields._fields) - 1
_RECEIVER_WIDTH = len(ReceiverFields._fields)
_DIFFERENCE_WIDTH = 11  # from here on TomoATT takes a line for a differential time
_DIFFERENCE_PHASE = 11
_ROWS_TO_JUDGE_BY = 200


def _is_source(row: Row) -> bool:
    """One with a typing error counts, or its times would pass to the source before."""
    numeric = row.fields[: _SOURCE_WIDTH - 1]
    return (
        len(row.fields) >= _DIFFERENCE_WIDTH
        and count_numbers(numeric) >= 10
        and not (_is_difference(row))
    )


def _is_difference(row: Row) -> bool:
    phase = "".join(row.fields[_DIFFERENCE_PHASE : _DIFFERENCE_PHASE + 1])
    return phase[:1].upper() in ("P", "S")


def _receiver_fields(row: Row) -> ReceiverFields:
    *named, _ = row.fields[:_RECEIVER_WIDTH]
    return ReceiverFields._make([*named, row.fields[len(named) :]])


def _is_receiver(row: Row) -> bool:
    if not _RECEIVER_WIDTH <= len(row.fields) < _DIFFERENCE_WIDTH:
        return False
    fields = _receiver_fields(row)
    numeric = [fields.source_number, fields.number, fields.latitude, fields.longitude]
    return count_numbers(numeric) == len(numeric) and number(fields.phase) is None


def _recognise(source: Source) -> bool:
    rows = [row for row in source.opening.rows[:_ROWS_TO_JUDGE_BY] if not row.comment]
    return any(
        _is_source(row)
        and YEARS[0] <= (number(row.fields[1]) or 0) <= YEARS[1]
        and (_is_receiver(below) or _is_difference(below))
        for row, below in itertools.pairwise(rows)
    )


@reader(recognise=_recognise)
def read(source: Source, *, stations: Any = None) -> pd.DataFrame:
    blocks: list[list[Row]] = []
    for row in source.rows:
        if not row.comment and _is_source(row):
            blocks.append([row])
        elif row.comment or not (blocks or _is_receiver(row)):
            note(catalogue.TITLES)
        elif blocks:
            blocks[-1].append(row)
        else:
            with skippable():
                Line(source, row.line).event_above(None)
    has_distances = _has_distances(blocks)
    events = [_read_event(source, block, has_distances) for block in blocks]
    table = catalogue.pick_table([event for event in events if event is not None])
    note("times with an epicentral distance, which is computed again", has_distances * len(table))
    if stations is not None:
        return placed(table, station_table(stations, source))
    if not table.empty:
        names = table[COLUMNS].drop_duplicates()["receiver"]
        moved = names[names.duplicated()].unique()
        caution(
            f"stations with more than one position ({listing(moved)}); each pick keeps its own",
            len(moved),
        )
    return table


def _has_distances(blocks: list[list[Row]]) -> bool:
    """Whether the number after the phase is the distance, in km or degrees, and not the time."""
    samples = []
    for first, *rows in blocks[:_ROWS_TO_JUDGE_BY]:
        for fields in map(_receiver_fields, filter(_is_receiver, rows[:5])):
            if len(fields.values) != 2:
                return len(fields.values) > 2
            origin = dict(zip(SourceFields._fields, first.fields, strict=False))
            ends = origin["longitude"], origin["latitude"], fields.longitude, fields.latitude
            samples.append([number(field) for field in (*ends, fields.values[0])])
    table = pd.DataFrame(samples, columns=[*END_POINTS, "stated"], dtype=float)
    table = table[(table.abs() < 1e5).all(axis=1)]
    if table.empty:
        return False
    columns = {name: table[name].to_numpy() for name in END_POINTS}
    distance = Arcs(**columns, major=np.zeros(len(table), dtype=bool)).length
    return any(
        np.isclose(table["stated"] * unit, distance, rtol=0.01, atol=0.006).mean() > 0.8
        for unit in (1, KM_PER_DEGREE)
    )


def _read_event(source: Source, block: list[Row], has_distances: bool) -> Event | None:
    first, *rows = block
    event = None
    weight = 1.0
    with skippable():
        line = Line(source, first.line)
        if len(first.fields) < _SOURCE_WIDTH:
            raise line.fault(f"expected a source: {' '.join(SourceFields._fields[:-1])}")
        fields = SourceFields(*first.fields[: len(SourceFields._fields)])
        weight = line.value(fields.weight, "weight", 1)
        announced = line.value(fields.lines, "the number of lines")
        event = _read_origin(line, fields)
        caution("sources with more or fewer lines than they announce", announced != len(rows))
    for row in rows:
        line = Line(source, row.line)
        with skippable():
            own = line.event_above(event)
            if _is_difference(row):
                caution("differential times (cs and cr lines), left out")
            else:
                own.picks.append(_read_pick(line, row, weight, has_distances))
    return event


def _read_origin(line: Line, fields: SourceFields) -> Event:
    clock = ("year", "month", "day", "hour", "minute", "second")
    event = Event(
        name=plain_numerals(fields.name),
        time=line.origin_time([line.value(getattr(fields, name), name) for name in clock]),
        longitude=line.value(fields.longitude, "longitude"),
        latitude=line.value(fields.latitude, "latitude"),
        depth=line.value(fields.depth, "depth"),
        magnitude=line.value(fields.magnitude, "magnitude", math.nan),
    )
    return line.checked(event)


def _read_pick(line: Line, row: Row, source_weight: float, has_distances: bool) -> Pick:
    if (
        not _RECEIVER_WIDTH + has_distances
        <= len(row.fields)
        <= _RECEIVER_WIDTH + has_distances + 1
    ):
        raise line.fault(
            "expected 'source receiver name latitude longitude elevation phase "
            f"{'distance ' * has_distances}time [weight]'"
        )
    fields = _receiver_fields(row)
    time, weight = [*fields.values[has_distances:], ""][:2]
    return Pick(
        receiver=line.word(fields.name),
        phase=fields.phase,
        time=line.value(time, "the time", math.nan),
        weight=source_weight * line.value(weight, "the weight", 1),
        line=line.number,
        receiver_longitude=line.value(fields.longitude, "longitude"),
        receiver_latitude=line.value(fields.latitude, "latitude"),
        receiver_depth=-line.value(fields.elevation, "elevation") / 1000,
    )
