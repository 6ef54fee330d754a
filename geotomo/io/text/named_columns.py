"""CSV and other tables whose columns are found by name, such as SurfATT's and geotomo's own."""

from typing import Any

import numpy as np
import pandas as pd

from geotomo.errors import GeotomoError, listing
from geotomo.io.arrivals import tables as named_arrivals
from geotomo.io.plausibility import check_metres
from geotomo.io.readers import reader
from geotomo.io.source import Source
from geotomo.io.text import headings
from geotomo.io.text.common import runs_one_way
from geotomo.io.text.fields import Row, leading_numbers, number
from geotomo.io.text.headings import Column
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
_NAMES = headings.spellings(_OTHER_NAMES)
_OF_ARRIVALS = _NAMES | headings.spellings(named_arrivals.SPELLINGS)
_OF_PLACES = {"source", "receiver", "ray", *END_POINTS}
_AS_WRITTEN = ("source", "receiver", "phase", "origin_time", "arrival_time")
_WORDS = (*_AS_WRITTEN, "wave", "velocity_type")
_TRUTHS = {"true": 1, "yes": 1, "1": 1, "false": 0, "no": 0, "0": 0, "": 0}


def _known(row: Row) -> list[Column]:
    of_arrivals = headings.known_columns(row.fields, _OF_ARRIVALS)
    names = {column.name for column in of_arrivals}
    if "phase" in names and not names & {"velocity", "period"}:
        return of_arrivals
    return headings.known_columns(row.fields, _NAMES)


def _header(source: Source) -> Row | None:
    """The row near the top that names the most columns."""
    row = max(source.rows[:100], key=lambda row: len(_known(row)), default=None)
    return row if row and _known(row) else None


def _is_curve(header: Row) -> bool:
    names = {column.name for column in headings.known_columns(header.fields, _OF_ARRIVALS)}
    return {"period", "velocity"} <= names and not names & _OF_PLACES


def _recognise(source: Source) -> bool:
    header = _header(source)
    if header is None:
        return False
    names = {column.name for column in _known(header)}
    if _is_curve(header) and len(header.fields) == len(names) and not _starts_with_places(source):
        return True
    # A remark above a plain table need not name every column; a true header is held to it.
    whole = {*END_POINTS} < names and bool(names & {"velocity", "travel_time"})
    return len(_known(header)) >= 4 and (whole or not header.comment)


def _starts_with_places(source: Source) -> bool:
    """Whether a curve's headings stand above Yao's picks, whose first two rows are stations."""
    rows = [leading_numbers(row) for row in source.data_rows[:50]]
    return len(rows) > 2 and all(rows) and not runs_one_way([row[0] for row in rows])


@reader(recognise=_recognise)
def read(source: Source, *, stations: Any = None) -> pd.DataFrame:
    header = _header(source)
    if header is None:
        raise GeotomoError(f"{source.name} has no header row that names its columns")
    rows, found = headings.under(source, header, _known(header))
    columns = _by_name(source, header, found)
    headings.check_width(source, header, rows)
    table = pd.DataFrame({"line": [row.line for row in rows]})
    for name, column in columns.items():
        table[name] = _values(source, rows, column)
    if "velocity" in columns and columns["velocity"].word[:5] in ("phase", "group"):
        table["velocity_type"] = columns["velocity"].word[:5]
    if "phase" in table:
        return named_arrivals.completed(table, stations, source)
    if stations is not None:
        raise GeotomoError(f"{source.name} is not a table of arrivals, so it takes no stations=")
    if "ray" in table and not ((table["ray"] % 1 == 0) & (table["ray"].abs() < 2**53)).all():
        del table["ray"]
    return table


def _by_name(source: Source, header: Row, found: list[Column]) -> dict[str, Column]:
    columns: dict[str, Column] = {}
    for column in found:
        if column.name in columns:
            both = (repr(header.fields[one.position]) for one in (columns[column.name], column))
            raise source.fault(header, f"{' and '.join(both)} both name the {column.name}")
        columns[column.name] = column
    missing = [name for name in END_POINTS if name not in columns]
    if "velocity" not in columns and "travel_time" not in columns:
        missing.append("velocity or travel_time")
    if missing and "phase" not in columns and not _is_curve(header):
        raise source.fault(header, f"there is no column for {listing(missing)}")
    if "error" in columns:
        if "velocity" in columns and "travel_time" in columns:
            raise source.fault(header, "call the error column velocity_std or travel_time_std")
        name = "velocity_std" if "velocity" in columns else "travel_time_std"
        columns.setdefault(name, columns.pop("error")._replace(name=name))
    for name in ("velocity", "travel_time"):
        if name in columns and f"{name}_std" in columns and not columns[f"{name}_std"].units:
            columns[f"{name}_std"] = columns[f"{name}_std"]._replace(units=columns[name].units)
    return columns


def _values(source: Source, rows: list[Row], column: Column) -> np.ndarray | list[str | None]:
    name = column.name
    if name in _WORDS:
        words = headings.words_in(source, rows, column)
        return words if name in _AS_WRITTEN else [word and word.lower() for word in words]
    if name in ("major_arc", "synthetic"):
        cells = [headings.cell(row, column) for row in rows]
        for row, cell in zip(rows, cells, strict=True):
            if cell.lower() not in _TRUTHS and number(cell) not in (0, 1):
                raise source.fault(row, f"{name} is {cell!r}, not true or false")
        return np.array([_TRUTHS.get(cell.lower(), number(cell)) for cell in cells], dtype=bool)
    values, wanted = headings.numbers_in(source, rows, column), VARIABLES[name].units
    given = column.units or ("m" if name == "elevation" else None)
    if given and wanted not in (None, "1"):
        values *= conversion(given, str(wanted), f"{name} in {source.name}")
    if name == "elevation" and not column.units:
        check_metres(source.name, values)
    return values
