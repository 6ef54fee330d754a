"""Station lists in every form that arrivals come with, as one table."""

import os
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from geotomo.errors import GeotomoError, listing
from geotomo.io.plausibility import check_metres
from geotomo.io.source import Source, find_sources
from geotomo.io.stations import inventories
from geotomo.io.stations.identity import COLUMNS, placed
from geotomo.io.text import headings
from geotomo.io.text.fields import (
    COMMENT_MARKS,
    Row,
    count_numbers,
    is_mistyped,
    leading_numbers,
    plain_numerals,
)
from geotomo.io.text.headings import Column
from geotomo.schema.units import conversion, magnitudes

__all__ = ["COLUMNS", "placed", "signed", "station_table"]

_NAMES = headings.spellings(
    {
        "receiver": "station code name sta stationcode",
        "receiver_longitude": "longitude lon long stlo",
        "receiver_latitude": "latitude lat stla",
        "elevation": "elev elv height altitude alt stel",
        "receiver_depth": "depth",
        "z": "",
    }
)
_VELEST = re.compile(
    r"(.{4,6}?)\s*(\d{1,2}\.\d+)([NS])\s*(\d{1,3}\.\d+)([EW])\s*(-?\d{1,9}+)(?![a-z]\d)",
    re.IGNORECASE,
)
_ROWS_TO_JUDGE_BY = 50


def station_table(given: Any, source: Source | None, beside: Sequence[str] = ()) -> pd.DataFrame:
    """The stations that a hint gives: files, an ObsPy Inventory or a DataFrame.

    Without a hint, the first of the patterns `beside` that matches files next to `source` does.
    """
    if isinstance(given, pd.DataFrame):
        return _of_frame(given.reset_index() if given.index.name else given)
    if hasattr(given, "networks"):
        return inventories.station_rows(given)
    if given is None:
        files = next(
            (found for pattern in beside if source and (found := source.beside(pattern))), []
        )
        if not files:
            raise GeotomoError(
                f"{source.name if source else 'the table'} needs its stations; give stations="
            )
    else:
        places = (
            [given]
            if isinstance(given, str | os.PathLike) or not isinstance(given, Iterable)
            else given
        )
        files = [
            file
            for place in places
            for file in (source.others(place) if source else find_sources(place, None, None))
        ]
    table = pd.concat([_read(file) for file in files], ignore_index=True)
    return table.drop_duplicates(ignore_index=True) if len(files) > 1 else table


def signed(degrees: str, hemisphere: str) -> float:
    """Degrees north or east, from VELEST's number and letter."""
    return float(degrees) * (1 if hemisphere.upper() in "NE" else -1)


def _read(file: Source) -> pd.DataFrame:
    if inventories.is_inventory(file):
        return inventories.station_rows(inventories.read_inventory(file, responses=False))
    rows = [row for row in file.rows if not row.comment]
    if sources := [row for row in rows if row.fields[0].upper() in ("GTSRCE", "LOCSRCE")]:
        return _nonlinloc(file, sources)
    if any(_VELEST.match(plain_numerals(line)) for line in file.lines[:10]):
        return _velest(file)
    for header in file.rows[:20]:
        columns = headings.known_columns(header.fields, _NAMES)
        names = [column.name for column in columns]
        if names[:3] == [*COLUMNS[1:3], "z"] and columns[0].position == 0 and not columns[2].units:
            return _lotos(file)
        if {*COLUMNS[1:3]} <= {*names}:
            return _with_header(file, header, columns)
    if _starts_with_longitude(file.data_rows[-_ROWS_TO_JUDGE_BY:]):
        return _lotos(file)
    start = next((at for at, row in enumerate(rows) if count_numbers(row.fields[1:3]) == 2), 0)
    start -= start > 0 and is_mistyped(rows[start - 1], rows[start])
    return _by_position(file, rows[start:], ["latitude", "longitude", "elevation"], 2, "m")


def _lotos(file: Source) -> pd.DataFrame:
    """`lon lat z [name]`, with z in km and positive down. Names may repeat or be absent."""
    rows = file.data_rows
    table = pd.DataFrame(
        file.numbers(rows, ["longitude", "latitude", "depth"]), columns=COLUMNS[1:]
    )
    names = pd.Series([file.word(row, " ".join(row.fields[3:4])) for row in rows], dtype=object)
    line = pd.Series(np.arange(1, len(rows) + 1)).astype(str)
    table["receiver"] = names.where(~names.duplicated(keep=False), names + "_" + line).where(
        names != "", line
    )
    return _checked(file, rows, table)


def _starts_with_longitude(rows: list[Row]) -> bool:
    """Whether most rows are `lon lat z`, and not a numeric code followed by its position."""
    numeric = [row for row in rows if len(leading_numbers(row)) >= 3]
    whole = sum(row.fields[0].isdecimal() for row in numeric)
    coded = whole > 0.7 * len(numeric) and any(not row.fields[2].isdecimal() for row in numeric)
    return len(numeric) > len(rows) / 2 and not coded


def _nonlinloc(file: Source, rows: list[Row]) -> pd.DataFrame:
    for row in rows:
        if "".join(row.fields[2:3]).upper() != "LATLON":
            raise file.fault(row, "only LATLON stations can be read")
    rows = [Row(row.line, [row.fields[1], *row.fields[3:]]) for row in rows]
    return _by_position(file, rows, ["latitude", "longitude", "depth", "elevation"], 4, "km")


def _by_position(
    file: Source, rows: list[Row], columns: list[str], least: int, units: str
) -> pd.DataFrame:
    """Rows of a name and then `columns`, whose elevation is in `units`."""
    cells = [Row(row.line, row.fields[1:]) for row in rows]
    values = pd.DataFrame(file.numbers(cells, columns, least), columns=columns)
    height = values["elevation"] * {"m": 1e-3, "km": 1}[units]
    if units == "m":
        _refuse_grouped_digits(file, rows, len(columns))
        check_metres(file.name, height.to_numpy())
    names = [file.word(row, row.fields[0]) for row in rows]
    depth = values.get("depth", 0) - height.fillna(0)
    table = dict(zip(COLUMNS, (names, values["longitude"], values["latitude"], depth), strict=True))
    return _checked(file, rows, pd.DataFrame(table))


def _velest(file: Source) -> pd.DataFrame:
    found, rows = [], []
    for at, line in enumerate(file.lines, 1):
        row = Row(at, [line])
        if match := _VELEST.match(plain_numerals(line)):
            name = file.word(row, match[1].strip())
            place = signed(match[4], match[5]), signed(match[2], match[3])
            found.append((name, *place, -int(match[6]) / 1000))
            rows.append(row)
        elif found and line.strip() and not line.startswith(COMMENT_MARKS):
            raise file.fault(row, "expected a station such as 'ABCD16.2818N  92.1368W 1616'")
    return _checked(file, rows, pd.DataFrame(found, columns=COLUMNS))


def _with_header(file: Source, header: Row, columns: list[Column]) -> pd.DataFrame:
    rows, columns = headings.under(file, header, columns)
    # Text may trail a station's row, but whole numbers in surplus were split at decimal commas.
    whole = [row for row in rows if not re.search(r"\d[.,٫]\d", " ".join(row.fields))]
    headings.check_width(file, header, whole)
    chosen = _chosen(columns, file.name)
    if "elevation" in chosen and chosen["elevation"].units in (None, "m"):
        _refuse_grouped_digits(file, rows, chosen["elevation"].position)
    values = {
        name: (headings.words_in if name == "receiver" else headings.numbers_in)(file, rows, column)
        for name, column in chosen.items()
    }
    return _checked(file, rows, _in_kilometres(pd.DataFrame(values), chosen, file.name))


def _of_frame(table: pd.DataFrame) -> pd.DataFrame:
    name = "the station table"
    chosen = _chosen(headings.known_columns([str(one) for one in table.columns], _NAMES), name)
    values = {key: table.iloc[:, column.position] for key, column in chosen.items()}
    for key in values.keys() - {"receiver"}:
        values[key] = pd.Series(magnitudes(values[key], "1", f"{key} in {name}"), table.index)
    stations = _in_kilometres(pd.DataFrame(values), chosen, name)
    for row, fault in _faults(stations):
        raise GeotomoError(f"{name}, station {stations['receiver'].iloc[row]}: {fault}")
    return stations


def _refuse_grouped_digits(file: Source, rows: list[Row], position: int) -> None:
    """Among whole metres, 1,200 or 1.200 is hardly a height of 1.2 m."""
    cells = ((row, plain_numerals("".join(row.fields[position : position + 1]))) for row in rows)
    marked = [(row, cell) for row, cell in cells if "." in cell]
    if marked and all(re.fullmatch(r"-?[1-9]\.\d{3}", cell) for _, cell in marked):
        row = marked[0][0]
        raise file.fault(
            row,
            f"the elevation {row.fields[position]!r} is ambiguous; write metres without a "
            "thousands mark, or head the column 'elevation (km)'",
        )


def _chosen(columns: list[Column], name: str) -> dict[str, Column]:
    """The first column of each name, with at most one that gives the height."""
    chosen = {column.name: column for column in reversed(columns)}
    if missing := [
        column.removeprefix("receiver_") for column in COLUMNS[:3] if column not in chosen
    ]:
        raise GeotomoError(
            f"{name} has no column for the stations' {listing(missing).replace('receiver', 'name')}"
        )
    if "elevation" in chosen and "receiver_depth" in chosen:
        raise GeotomoError(
            f"{name} has both elevation and depth; keep the one that places the sensors"
        )
    if chosen.pop("z", None) and len(chosen) == 3:
        raise GeotomoError(
            f"{name} does not say which way z points; call it elevation (m) or depth (km)"
        )
    return chosen


def _in_kilometres(table: pd.DataFrame, columns: dict[str, Column], name: str) -> pd.DataFrame:
    """Elevations are metres, and depths km below sea level, unless their headings say otherwise."""
    depth = pd.Series(0.0, table.index)
    for key, usual, sign in (("elevation", "m", -1), ("receiver_depth", "km", 1)):
        if key in columns:
            depth = (
                sign
                * table[key]
                * conversion(columns[key].units or usual, "km", f"{key} in {name}")
            )
    if "elevation" in columns and not columns["elevation"].units:
        check_metres(name, depth.to_numpy())
    return table.assign(receiver_depth=depth.fillna(0))[COLUMNS]


def _checked(file: Source, rows: Sequence[Row], table: pd.DataFrame) -> pd.DataFrame:
    if table.empty:
        raise GeotomoError(f"{file.name} lists no stations")
    for row, fault in _faults(table):
        raise file.fault(rows[row], fault)
    return table


def _faults(table: pd.DataFrame) -> list[tuple[int, str]]:
    """For each kind of impossible position, the first row that has it."""
    longitude, latitude, depth = (table[name] for name in COLUMNS[1:])
    faults = {
        "the position is not in degrees": (longitude.abs() > 720) | (latitude.abs() > 360),
        "the latitude is beyond 90; are the columns swapped?": latitude.abs() > 90,
        "the station is over 9 km high or 12 km deep; are metres and km mixed up?": (
            ~depth.between(-9, 12)
        ),
    }
    return [(int(np.argmax(wrong)), fault) for fault, wrong in faults.items() if wrong.any()]
