"""The format `csv`: any table of arrivals or dispersion whose columns are found by name."""

import re
from typing import Any

import pandas as pd

from geotomo.errors import GeotomoError, listing
from geotomo.io.arrivals.tables import read_arrivals
from geotomo.io.readers import reader
from geotomo.io.source import Source
from geotomo.io.tables import arrival_headings, dispersion
from geotomo.io.tables.wide import phases_in
from geotomo.io.text.common import runs_one_way
from geotomo.io.text.fields import Row, leading_numbers
from geotomo.io.text.headings import cell
from geotomo.io.text.layouts import header_above_data
from geotomo.io.text.table import Table, check_renamed, find_header, named_columns
from geotomo.schema.registry import END_POINTS

_ALL_NAMES = dispersion.NAMES | arrival_headings.NAMES
_BODY_WAVE = re.compile(r"[PSps][gnb]?")
_TIMES = {"time", "travel_time", "arrival_time", *arrival_headings.MERGED_TIMES}


def _names(source: Source, header: Row, spellings: dict[str, str]) -> set[str]:
    return {column.name for column in named_columns(source, header, spellings)}


def _holds_arrivals(source: Source, header: Row) -> bool:
    columns = named_columns(source, header, dispersion.NAMES)
    # A single letter, such as t or v, may mean anything.
    surface = {column.name for column in columns if len(column.word) > 1}
    found = named_columns(source, header, arrival_headings.NAMES)
    if surface & {"period", "velocity"}:
        # Bulletins give the period of an amplitude, or an apparent velocity, beside a pick.
        rows = [row for row in source.opening.rows[:110] if row.line > header.line][:10]
        labels = [cell(row, one) for one in found if one.name == "phase" for row in rows]
        return any(_BODY_WAVE.fullmatch(label) for label in labels)
    names = {column.name for column in found}
    if any(column.name == "phase" and column.word != "type" for column in found):
        return len(found) >= len(columns)
    return bool(phases_in(names)) or len(found) > len(columns)


def _recognise(source: Source) -> bool:
    source = source.opening
    header = find_header(source, _ALL_NAMES)
    if header is None:
        return False
    # A remark above a plain table need not name every column; a true header is held to it.
    above = header_above_data(source)
    is_header = not header.comment or (above is not None and above.line == header.line)
    if _holds_arrivals(source, header):
        names = _names(source, header, arrival_headings.NAMES)
        timed = bool(phases_in(names)) or ("phase" in names and bool(names & _TIMES))
        named = bool(names & {"receiver", "receiver_longitude"})
        below = [len(row.fields) for row in source.rows[:110] if row.line > header.line][:5]
        is_header = is_header or below.count(len(header.fields)) > len(below) / 2
        # Without its times it is still a table, and reading it says which column is missing.
        is_evident = not header.comment and {"source", "receiver", "phase"} <= names
        return is_header and len(names) >= 3 and (timed or is_evident) and named
    names = _names(source, header, dispersion.NAMES)
    is_curve = names & dispersion.ABSCISSAE and names & dispersion.ORDINATES
    if is_curve and not names & {"ray", *END_POINTS} and not {"source", "receiver"} < names:
        is_whole = len(names) == len(header.fields)
        return (is_header or is_whole) and not _starts_with_places(source, names)
    is_measured = bool(names & {*dispersion.ORDINATES, "time", "travel_time"})
    if is_measured and ({*END_POINTS} < names or (is_header and {"source", "receiver"} < names)):
        return True
    return len(names) >= 4 and not header.comment and bool(names & {*END_POINTS})


def _starts_with_places(source: Source, names: set[str]) -> bool:
    """Whether a curve's headings stand above Yao's picks, whose first two rows are stations."""
    rows = [leading_numbers(row) for row in source.data_rows[:50]]
    if "period" not in names or len(rows) < 3 or any(len(row) < 2 for row in rows):
        return False
    periods = [row[0] for row in rows]
    if runs_one_way(periods) or not runs_one_way(periods[2:]):
        return False
    fastest = max(row[1] for row in rows[2:])
    return any(min(row[:2]) <= 0 or row[1] > 2 * fastest for row in rows[:2])


@reader(recognise=_recognise)
def read(
    source: Source,
    *,
    stations: Any = None,
    events: Any = None,
    origin: Any = None,
    weights: str | None = None,
    sampling_rate: Any = None,
) -> pd.DataFrame:
    header = find_header(source, _ALL_NAMES)
    if header is None:
        above = header_above_data(source.opening)
        raise GeotomoError(
            f"{source.name} has no header row that names its columns; give columns= a name for "
            "each in order, such as ['lat1', 'lon1', 'lat2', 'lon2', None, 'velocity']"
            + (f", or for each of the headings {listing(above.fields, 12)}" if above else "")
        )
    hints = {"events": events, "origin": origin, "weights": weights, "sampling_rate": sampling_rate}
    kind: Any = arrival_headings if _holds_arrivals(source, header) else dispersion
    columns = named_columns(source, header, kind.NAMES)
    check_renamed(source, columns, kind.NAMES)
    table = Table(source, header, columns, kind.TEXT)
    if kind is arrival_headings:
        return read_arrivals(table, stations=stations, **hints)
    if given := [f"{name}=" for name, value in hints.items() if value is not None]:
        raise GeotomoError(
            f"{source.name} is not a table of arrivals, so it takes no {listing(given)}"
        )
    return dispersion.read_dispersion(table, stations)
