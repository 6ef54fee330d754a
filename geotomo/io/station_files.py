"""Station lists in every form that arrivals come with, as one table."""

import os
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from geotomo.errors import GeotomoError, listing, warn
from geotomo.io import obspy_objects
from geotomo.io.source import Source, find_sources
from geotomo.io.text import Row, leading_numbers
from geotomo.schema.units import conversion

COLUMNS = ["receiver", "receiver_longitude", "receiver_latitude", "receiver_depth"]

_HEADINGS = {
    "receiver": "receiver station code name sta stationcode",
    "receiver_longitude": "longitude lon long stlo receiverlongitude",
    "receiver_latitude": "latitude lat stla receiverlatitude",
    "elevation": "elevation elev elv height altitude stel",
    "receiver_depth": "depth receiverdepth",
}
_NAMES = {word: name for name, words in _HEADINGS.items() for word in words.split()}
_VELEST = re.compile(
    r"(.{4,6}?)\s*(\d{1,2}\.\d+)([NS])\s*(\d{1,3}\.\d+)([EW])\s*(-?\d+)", re.IGNORECASE
)


def station_table(given: Any, source: Source | None, beside: Sequence[str] = ()) -> pd.DataFrame:
    """The stations that a hint gives: files, an ObsPy Inventory or a DataFrame.

    Without a hint, the first of the patterns `beside` that matches files next to `source` does.
    """
    if isinstance(given, pd.DataFrame):
        return _by_heading(given.reset_index() if given.index.name else given, "the station table")
    if hasattr(given, "networks"):
        return obspy_objects.station_rows(given)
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


def placed(picks: pd.DataFrame, stations: pd.DataFrame) -> pd.DataFrame:
    """The picks with their stations' positions, found by name; NaN where there is none.

    "NET.STA" also matches "STA", and letter case is ignored.
    """
    stations = stations[COLUMNS].dropna().drop_duplicates()
    codes = stations["receiver"].astype(str).str.upper()
    if (twice := codes[codes.duplicated()].unique()).size:
        warn(f"the stations {listing(twice)} have more than one position; the first is used")
    known = dict(
        zip(codes.str.rpartition(".")[2][::-1], range(len(codes) - 1, -1, -1), strict=True)
    )
    known |= dict(zip(codes[::-1], range(len(codes) - 1, -1, -1), strict=True))
    numbers, names = pd.factorize(picks["receiver"].astype(str).str.upper())
    rows = np.array(
        [known.get(name, known.get(name.rpartition(".")[2], -1)) for name in names], dtype=int
    )
    positions = np.vstack([stations[COLUMNS[1:]].to_numpy(float), np.full(3, np.nan)])[
        rows[numbers]
    ]
    return picks.assign(**dict(zip(COLUMNS[1:], positions.T, strict=True)))


def _read(file: Source) -> pd.DataFrame:
    if b"FDSNStationXML" in file.content[:2000]:
        return obspy_objects.station_rows(obspy_objects.parsed(file, "STATIONXML"))
    rows = [row for row in file.rows if not row.comment]
    if sources := [row for row in rows if row.fields[0].upper() in ("GTSRCE", "LOCSRCE")]:
        return _nonlinloc(file, sources)
    if any(_VELEST.match(line) for line in file.lines[:5]):
        return _velest(file)
    for header in file.rows[:20]:
        if {"receiver_longitude", "receiver_latitude"} <= {
            _heading(field)[0] for field in header.fields
        }:
            return _with_header(file, header, [row for row in rows if row.line > header.line])
    if (
        len(file.data_rows)
        and all(len(leading_numbers(row)) >= 3 for row in rows[-3:])
        and not _numbered(rows)
    ):
        return lotos_stations(file)
    start = next(
        (at for at, row in enumerate(rows) if len(leading_numbers(Row(0, row.fields[1:]))) >= 2), 0
    )
    return _by_position(file, rows[start:], ["latitude", "longitude", "elevation"], 2, 1e-3)


def lotos_stations(file: Source) -> pd.DataFrame:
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


def _numbered(rows: list[Row]) -> bool:
    """Whether the first field is a numeric code, not a longitude."""
    return all(row.fields[0].isdecimal() for row in rows[-3:]) and any(
        not row.fields[2].isdecimal() for row in rows[-3:]
    )


def _nonlinloc(file: Source, rows: list[Row]) -> pd.DataFrame:
    for row in rows:
        if row.fields[2:3] not in (["LATLON"], ["latlon"]):
            raise file.fault(row, "only LATLON stations can be read")
    rows = [Row(row.line, [row.fields[1], *row.fields[3:]]) for row in rows]
    return _by_position(file, rows, ["latitude", "longitude", "depth", "elevation"], 4, km=1)


def _by_position(
    file: Source, rows: list[Row], columns: list[str], least: int, km: float
) -> pd.DataFrame:
    """Rows of a name and then `columns`, whose elevation is in units of `km`."""
    values = pd.DataFrame(
        file.numbers([Row(row.line, row.fields[1:]) for row in rows], columns, least),
        columns=columns,
    )
    depth = values.get("depth", 0) - km * values["elevation"].fillna(0)
    names = [file.word(row, row.fields[0]) for row in rows]
    table = pd.DataFrame(
        dict(zip(COLUMNS, (names, values["longitude"], values["latitude"], depth), strict=True))
    )
    return _checked(file, rows, table)


def _velest(file: Source) -> pd.DataFrame:
    found, rows = [], []
    for at, line in enumerate(file.lines, 1):
        row, match = Row(at, [line]), _VELEST.match(line)
        if match:
            east, north = (1 if match[group].upper() in "NE" else -1 for group in (5, 3))
            found.append(
                (
                    file.word(row, match[1].strip()),
                    east * float(match[4]),
                    north * float(match[2]),
                    -int(match[6]) / 1000,
                )
            )
            rows.append(row)
        elif found and line.strip():
            raise file.fault(row, "expected a station such as 'ABCD16.2818N  92.1368W 1616'")
    return _checked(file, rows, pd.DataFrame(found, columns=COLUMNS))


def _heading(field: str) -> tuple[str | None, str | None]:
    word, _, units = re.sub(r"[\[(]", "(", field.lower()).partition("(")
    return _NAMES.get(re.sub(r"[\W_]", "", word)), units.strip(")] ") or None


def _with_header(file: Source, header: Row, rows: list[Row]) -> pd.DataFrame:
    columns: dict[str, Any] = {}
    for at, field in enumerate(header.fields):
        cells = [Row(row.line, ["".join(row.fields[at : at + 1])]) for row in rows]
        if _heading(field)[0] == "receiver":
            columns[field] = [file.word(cell, cell.fields[0]) for cell in cells]
        elif _heading(field)[0]:
            columns[field] = file.numbers(cells, [field])[:, 0]
        if _heading(field) in (("elevation", None), ("elevation", "m")):
            _refuse_grouped_digits(file, cells)
    return _checked(file, rows, _by_heading(pd.DataFrame(columns), file.name))


def _refuse_grouped_digits(file: Source, cells: list[Row]) -> None:
    """Among whole metres, 1,200 or 1.200 is hardly a height of 1.2 m."""
    marked = [cell for cell in cells if re.search("[.,]", cell.fields[0])]
    if marked and all(re.fullmatch(r"-?[1-9][.,]\d{3}", cell.fields[0]) for cell in marked):
        raise file.fault(
            marked[0],
            f"the elevation {marked[0].fields[0]!r} is ambiguous; write metres without a "
            "thousands mark, or head the column 'elevation (km)'",
        )


def _by_heading(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """Elevations are metres, and depths km below sea level, unless their headings say otherwise."""
    columns: dict[str, Any] = {}
    for heading in table.columns:
        meaning, units = _heading(str(heading))
        if meaning in ("elevation", "receiver_depth"):
            given = units or ("m" if meaning == "elevation" else "km")
            columns.setdefault(
                meaning, table[heading] * conversion(given, "km", f"{heading} in {name}")
            )
        elif meaning:
            columns.setdefault(meaning, table[heading])
    if missing := [
        column.removeprefix("receiver_") for column in COLUMNS[:3] if column not in columns
    ]:
        raise GeotomoError(
            f"{name} has no column for the stations' {listing(missing).replace('receiver', 'name')}"
        )
    if "elevation" in columns and "receiver_depth" in columns:
        raise GeotomoError(
            f"{name} has both elevation and depth; keep the one that places the sensors"
        )
    depth = (
        -columns.pop("elevation") if "elevation" in columns else columns.get("receiver_depth", 0.0)
    )
    return pd.DataFrame({**columns, "receiver_depth": depth}).fillna({"receiver_depth": 0})[COLUMNS]


def _checked(file: Source, rows: Sequence[Row], table: pd.DataFrame) -> pd.DataFrame:
    if table.empty:
        raise GeotomoError(f"{file.name} lists no stations")
    for wrong, fault in (
        (
            table["receiver_latitude"].abs() > 90,
            "the latitude is beyond 90; are the columns swapped?",
        ),
        (
            ~table["receiver_depth"].between(-9, 12),
            "the station is over 9 km high or 12 km deep; are metres and km mixed up?",
        ),
    ):
        if wrong.any():
            raise file.fault(rows[int(np.argmax(wrong))], fault)
    return table
