"""CSV and other tables whose columns are found by name, such as SurfATT's and geotomo's own."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from geotomo.errors import GeotomoError, listing
from geotomo.io.formats import named_arrivals
from geotomo.io.readers import reader
from geotomo.io.source import Source
from geotomo.io.text import Row, number
from geotomo.schema.registry import END_POINTS, VARIABLES
from geotomo.schema.units import conversion

# Compared in lower case, without spaces or punctuation. A column's own name always counts.
_OTHER_NAMES = {
    "source_longitude": "evlo lon1 longitude1 sourcelon srclon eventlon eventlongitude",
    "source_latitude": "evla lat1 latitude1 sourcelat srclat eventlat eventlatitude",
    "receiver_longitude": "stlo lon2 longitude2 receiverlon reclon stationlon stationlongitude",
    "receiver_latitude": "stla lat2 latitude2 receiverlat reclat stationlat stationlatitude",
    "source": "evtname event station1 sta1",
    "receiver": "staname station station2 sta2",
    "period": "per",
    "velocity": "vel phasevelocity groupvelocity",
    "velocity_std": "velstd velocityerror velerr",
    "travel_time": "tt ttime time",
    "travel_time_std": "ttstd timestd timeerror",
    "error": "std sigma err uncertainty",
    **dict.fromkeys(("wave", "velocity_type", "mode", "snr", "weight"), ""),
    **dict.fromkeys(("ray", "major_arc", "synthetic"), ""),
}
_NAMES = {
    spelling: name
    for name, others in _OTHER_NAMES.items()
    for spelling in (name.replace("_", ""), *others.split())
}
_OF_ARRIVALS = {
    spelling: name
    for name, others in named_arrivals.SPELLINGS.items()
    for spelling in (name.replace("_", ""), *others.split())
}
_AS_WRITTEN = ("source", "receiver", "phase", "origin_time", "arrival_time")
_WORDS = (*_AS_WRITTEN, "wave", "velocity_type")
_TRUTHS = {"true": 1, "yes": 1, "1": 1, "false": 0, "no": 0, "0": 0, "": 0}
_UNITS = re.compile(r"(.*?)\s*(?:[(\[](.+)[)\]])?")


class _Column(NamedTuple):
    position: int
    heading: str
    units: str | None


def _headings(row: Row) -> list[tuple[str, _Column]]:
    parts = [_UNITS.fullmatch(field) or ("", field, None) for field in row.fields]
    words = [re.sub(r"[\W_]", "", part[1].lower()) for part in parts]
    meanings = {_NAMES.get(word) or _OF_ARRIVALS.get(word) for word in words}
    names = (
        _NAMES | _OF_ARRIVALS
        if "phase" in meanings and not meanings & {"velocity", "period"}
        else _NAMES
    )
    return [
        (names[word], _Column(at, word, parts[at][2]))
        for at, word in enumerate(words)
        if word in names
    ]


def _header(source: Source, least: int) -> Row | None:
    """The row near the top that names the most columns, if it names `least`."""
    row = max(source.rows[:100], key=lambda row: len(_headings(row)), default=None)
    return row if row and len(_headings(row)) >= least else None


def _recognise(source: Source) -> bool:
    header = _header(source, 4)
    if header is None:
        return False
    # A remark above a plain table need not name every column; a true header is held to it.
    names = {name for name, _ in _headings(header)}
    return not header.comment or (
        {*END_POINTS} < names and bool(names & {"velocity", "travel_time"})
    )


@reader(recognise=_recognise)
def read(source: Source, *, stations: Any = None) -> pd.DataFrame:
    header = _header(source, 1)
    if header is None:
        raise GeotomoError(f"{source.name} has no header row that names its columns")
    columns = _columns(source, header)
    # Files that were pasted together repeat the header.
    rows = [
        row
        for row in source.rows
        if row.line > header.line and not row.comment and row.fields != header.fields
    ]
    if rows and _gives_units(rows[0], arrivals="phase" in columns):
        units = dict(enumerate(field.strip("()[]-") for field in rows.pop(0).fields))
        columns = {
            name: column._replace(units=column.units or units.get(column.position))
            for name, column in columns.items()
        }
    width = len(header.fields)
    for row in rows:
        if len(row.fields) > width and not row.fields[width].startswith("#"):
            raise source.fault(
                row,
                f"there are {len(row.fields)} fields under {width} headings; is the separator "
                "also a decimal comma, or part of a name?",
            )
    table = pd.DataFrame({"line": [row.line for row in rows]})
    for name, column in columns.items():
        cells = ["".join(row.fields[column.position : column.position + 1]) for row in rows]
        table[name] = _values(source, name, column, rows, cells)
    if "velocity" in columns and columns["velocity"].heading[:5] in ("phase", "group"):
        table["velocity_type"] = columns["velocity"].heading[:5]
    if "phase" in table:
        return named_arrivals.completed(table, stations, source)
    if stations is not None:
        raise GeotomoError(f"{source.name} places its own stations, so it takes no stations=")
    if "ray" in table and not (table["ray"] % 1 == 0).all():
        del table["ray"]
    return table


def _gives_units(row: Row, arrivals: bool) -> bool:
    if arrivals:  # a pick may hold only names and dates
        return not any(character.isdigit() for field in row.fields for character in field)
    return all(number(field) is None or not field for field in row.fields)


def _columns(source: Source, header: Row) -> dict[str, _Column]:
    columns: dict[str, _Column] = {}
    for name, column in _headings(header):
        if name in columns:
            both = (repr(header.fields[one.position]) for one in (columns[name], column))
            raise source.fault(header, f"{' and '.join(both)} both name the {name}")
        columns[name] = column
    missing = [name for name in END_POINTS if name not in columns]
    if "velocity" not in columns and "travel_time" not in columns:
        missing.append("velocity or travel_time")
    if missing and "phase" not in columns:
        raise source.fault(header, f"there is no column for {listing(missing)}")
    if "error" in columns:
        if "velocity" in columns and "travel_time" in columns:
            raise source.fault(header, "call the error column velocity_std or travel_time_std")
        measured = "velocity" if "velocity" in columns else "travel_time"
        columns.setdefault(f"{measured}_std", columns.pop("error"))
    for name in ("velocity", "travel_time"):
        if name in columns and f"{name}_std" in columns and not columns[f"{name}_std"].units:
            columns[f"{name}_std"] = columns[f"{name}_std"]._replace(units=columns[name].units)
    return columns


def _values(
    source: Source, name: str, column: _Column, rows: list[Row], cells: list[str]
) -> np.ndarray | list[str | None]:
    if name in _WORDS:
        words = [source.word(row, cell) or None for row, cell in zip(rows, cells, strict=True)]
        return words if name in _AS_WRITTEN else [word and word.lower() for word in words]
    if name in ("major_arc", "synthetic"):
        for row, cell in zip(rows, cells, strict=True):
            if cell.lower() not in _TRUTHS and number(cell) not in (0, 1):
                raise source.fault(row, f"{name} is {cell!r}, not true or false")
        return np.array([_TRUTHS.get(cell.lower(), number(cell)) for cell in cells], dtype=bool)
    lines = [Row(row.line, [cell]) for row, cell in zip(rows, cells, strict=True)]
    values = source.numbers(lines, [name])[:, 0]
    wanted = VARIABLES[name].units
    given = column.units or ("m" if name == "elevation" else None)
    if given and wanted not in (None, "1"):
        values *= conversion(given.lower(), str(wanted), f"{name} in {source.name}")
    return values
