"""Station lists with headings: CSV, FDSN's text, Excel, Parquet, DataFrames and JSON."""

import json
import re
from typing import Any

import numpy as np
import pandas as pd

from geotomo.errors import GeotomoError, listing
from geotomo.io.accounting import caution, note
from geotomo.io.plausibility import check_metres
from geotomo.io.source import Source, frame_source
from geotomo.io.stations.angles import parse_angle
from geotomo.io.stations.checks import check_positions, refuse_grouped_digits
from geotomo.io.text import headings
from geotomo.io.text.fields import Row, number
from geotomo.io.text.headings import Column
from geotomo.io.text.table import Table, check_renamed, find_header, named_columns
from geotomo.io.text.times import iso_times
from geotomo.schema.units import conversion


def _prefixed(words: str) -> str:
    """The words, alone and after those that tables put before them."""
    prefixes = ("", "station", "sta", "st", "receiver", "site")
    return " ".join(prefix + word for word in words.split() for prefix in prefixes)


NAMES = headings.spellings(
    {
        "receiver": "station sta stn stat stnm kstnm netsta " + _prefixed("code name"),
        "id": "stationid staid traceid seedid nslc label site",
        "network": "net knetwk networkcode netcode stationnetworkcode",
        "location": "loc khole locationcode loccode stationlocationcode",
        "channel": "cha chan kcmpnm channelcode",
        "longitude": "stlo londeg longitudedegrees " + _prefixed("longitude lon long lng"),
        "latitude": "stla latdeg latitudedegrees " + _prefixed("latitude lat"),
        "longitude_minutes": "lonmin longmin",
        "latitude_minutes": "latmin",
        "longitude_seconds": "lonsec longsec",
        "latitude_seconds": "latsec",
        "longitude_hemisphere": "ew we londir lonhem",
        "latitude_hemisphere": "ns latdir lathem",
        "elevation": "stel masl elevmasl elevationmasl "
        + _prefixed("elevation elev ele elv height hgt altitude alt"),
        "depth": "receiverdepth stationdepth",
        "burial": "bur burialdepth boreholedepth sensordepth stdp",
        "local_depth": "",
        "z": "",
        "start": "starttime startdate begin begintime ondate opened installed",
        "end": "endtime enddate stop offdate closed removed",
        "delay": "pdelay sdelay pcorr scorr ptcor stcor pterm sterm stationterm correction",
        "weight": "",
    }
)
_TEXT = ("receiver", "id", "network", "location", "channel", "start", "end")
# A column of descriptions may have the heading of a code.
_CODES = {"network": r"\S{1,8}", "location": r"\S{1,2}", "channel": r"[\w?*]{1,3}"}
_HEMISPHERES = {"longitude": "EW", "latitude": "NS"}
_LENGTH = re.compile(r"(km|m|ft|feet|met(?:er|re)s?)(?:\b|(?=a\.?m?\.?s)).*")
_DATUM = re.compile(r"a\.?m?\.?s\.?l\.?|above (mean )?sea level")
_COORDS = ("latitude", "longitude", "elevation")  # in EQTransformer's station_list.json
_SHALLOW = 0.02  # km


def read_json(file: Source) -> pd.DataFrame | None:
    """PhaseNet's `{id: {"longitude": ...}}`, or a list of such records, if the file is JSON."""
    text = "\n".join(file.lines).strip()
    if not re.match(r"(\[\s*)?\{", text):
        return None
    try:
        records = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise GeotomoError(f"{file.name} is not valid JSON: {error}") from None
    items = list(records.values()) if isinstance(records, dict) else records
    if not items or not all(isinstance(item, dict) for item in items):
        raise GeotomoError(f"{file.name} should hold one object for each station")
    frame = pd.DataFrame(items)
    if all(isinstance(item.get("coords"), list) and len(item["coords"]) == 3 for item in items):
        frame[list(_COORDS)] = frame.pop("coords").tolist()
    if isinstance(records, dict):
        frame = frame.drop(columns="id", errors="ignore")
        frame.insert(0, "id", list(records))
    table = read(frame_source(frame, file.name, file))
    if table is not None:
        table.attrs.pop("without_heights", None)
    return table


def read(file: Source) -> pd.DataFrame | None:
    """The stations, if the file has headings for longitude and latitude."""
    header = find_header(file, NAMES)
    columns = named_columns(file, header, NAMES) if header else []
    names = [column.name for column in columns]
    check_renamed(file, columns, NAMES)
    # The headings of a DataFrame are its row -1.
    has_headings = bool(file.renamed) or any(row.line < 0 for row in file.rows[:1])
    if header is None or not {"longitude", "latitude"} <= {*names}:
        if has_headings:
            raise _missing(file, header.fields if header else file.rows[0].fields, names)
        return None
    if not has_headings:
        is_lotos = names[:3] == ["longitude", "latitude", "z"] and columns[0].position == 0
        if (is_lotos and not columns[2].units) or _is_remark(file, header, columns):
            return None
    if not {"receiver", "id"} & {*names}:
        raise _missing(file, header.fields, names)
    return _read_table(Table(file, header, columns, _TEXT))


def _is_remark(file: Source, header: Row, columns: list[Column]) -> bool:
    """Whether a line only mentions longitude and latitude, as a title may."""
    below = [row for row in file.opening.rows if row.line > header.line and not row.comment]
    places = [column for column in columns if column.name in _HEMISPHERES]
    return bool(below) and not any(
        all(re.search(r"\d", headings.cell(row, column)) for column in places) for row in below
    )


def _missing(file: Source, fields: list[str], names: list[str]) -> GeotomoError:
    found = {*names, "station"} if {"receiver", "id"} & {*names} else {*names}
    missing = [name for name in ("station", "longitude", "latitude") if name not in found]
    return GeotomoError(
        f"{file.name} has no column for the stations' {listing(missing).replace('station', 'name')}"
        f"; it has {listing(fields, 20)}. Name one with columns=, as {{'heading': {missing[0]!r}}}"
    )


def _read_table(table: Table) -> pd.DataFrame:
    file = table.source
    if not table.lines.size:
        raise GeotomoError(f"{file.name} lists no stations")
    columns = {column.name: column for column in reversed(table.columns)}
    name = _choose_name(table)
    used = [name]
    stations = pd.DataFrame({"receiver": _words(table, name)})
    for coordinate in _HEMISPHERES:
        stations[f"receiver_{coordinate}"] = _read_angle(table, columns, coordinate)
        used += [column for key, column in columns.items() if key.startswith(coordinate)]
    for part, pattern in _CODES.items():
        if part in columns:
            codes = _words(table, columns[part])
            if codes.dropna().astype(str).str.fullmatch(pattern).all():
                stations[part] = codes.fillna("")
                used.append(columns[part])
    for limit in ("start", "end"):
        if limit in columns:
            stations[limit] = _read_dates(table, columns[limit])
            used.append(columns[limit])
    if "start" in stations and "end" not in stations:
        stations["end"] = _next_starts(stations)
    stations["receiver_depth"] = _read_depth(table, columns, stations)
    used += [
        columns[key] for key in ("elevation", "depth", "burial", "local_depth") if key in columns
    ]
    for key, mark, neutral in (("delay", "delay", 0), ("weight", "weighted", 1)):
        values = [
            _words(table, one).fillna("").map(number) for one in table.columns if one.name == key
        ]
        if values:
            stations[mark] = ((pd.concat(values, axis=1).astype(float) - neutral).abs() > 0).any(
                axis=1
            )
    table.report_unused(used)
    nameless = stations["receiver"].isna() & stations["receiver_latitude"].notna()
    caution(f"rows of {file.name} without a station's name, left out", nameless.sum())
    stations.loc[~table.kept, ["receiver_longitude", "receiver_latitude"]] = np.nan
    stations = check_positions(file, table.lines.tolist(), stations)
    if not {"elevation", "depth"} & {*columns}:
        if unused := table.unused(used):
            stations.attrs["height_advice"] = (
                f"; if one of {listing(unused, 9)} is the height, name it with columns=, as "
                f"{{{unused[0]!r}: 'elevation (m)'}}"
            )
        # Whoever builds a DataFrame of names and positions alone knows that it has no heights.
        stations.attrs["without_heights"] = not unused and not file.content
    return stations


def _words(table: Table, column: Column) -> pd.Series:
    return pd.Series(np.asarray(table.words(column), dtype=object), dtype=object)


def _choose_name(table: Table) -> Column:
    """The column of codes: not one of descriptions, and a full id rather than a part of it."""
    given = table.source.opening.renamed
    names = [column for column in table.columns if column.name == "receiver"]
    ids = [column for column in table.columns if column.name == "id"]
    if chosen := [column for column in names + ids if column.position in given]:
        return chosen[0]
    words = {column: _words(table, column).fillna("") for column in names + ids}
    best = min(
        words,
        key=lambda column: (
            any(" " in word for word in words[column]),
            column.word.startswith("site"),
        ),
    )
    for column in ids:
        pairs = zip(words[best], words[column], strict=True)
        if all(code in full.split(".") for code, full in pairs):
            return column
    return best


def _read_angle(table: Table, columns: dict[str, Column], name: str) -> np.ndarray:
    """Degrees from one column, or from several for degrees, minutes, seconds and hemisphere."""
    column = columns[name]
    hemispheres = _HEMISPHERES[name]
    units = re.sub(r"deg(rees?)?|decimal|dec|dd|wgs ?84|[\W_º]", "", column.units or "").upper()
    if units in ("M", "KM", "RAD", "UTM"):
        raise table.fault(f"{table.heading(column)!r} is not in degrees")
    letter = units[:1] if units in (*hemispheres, "NORTH", "SOUTH", "EAST", "WEST") else ""
    parts = [columns.get(name + part) for part in ("", "_minutes", "_seconds", "_hemisphere")]
    cells = zip(*(_words(table, part).fillna("") for part in parts if part), strict=True)
    texts = [" ".join(row).strip() for row in cells]

    def parse(text: str) -> float | None:
        if (value := number(text)) is not None:
            return -abs(value) if letter in ("S", "W") else value
        value = parse_angle(text, hemispheres)
        return parse_angle(text + letter, hemispheres) if value is None else value

    values = [parse(text) for text in texts]

    def explain(at: int) -> str:
        if parse_angle(texts[at] + hemispheres[0], hemispheres) is None:
            return f"{name} is {texts[at][:60]!r}, which is not a number"
        return (
            f"{name} is {texts[at]!r}, but its hemisphere is not stated; give it with columns=, as "
            f"{{{table.heading(column)!r}: '{name} ({hemispheres[0]})'}}"
        )

    table.reject(np.array([value is None for value in values], dtype=bool), explain)
    return np.array(values, dtype=float)


def _read_dates(table: Table, column: Column) -> np.ndarray:
    """The start or end of each epoch; NaT where it is open."""
    words = _words(table, column).fillna("")
    times = iso_times(words).dt.tz_localize(None)
    if column.name == "end":  # an epoch includes the day or year on which it ends
        days = words.map(lambda word: {4: 365, 8: 1, 10: 1}.get(len(word), 0))
        times += pd.to_timedelta(days.astype(int), unit="D")
    unread = times.isna() & words.str.match(r"(?!2[2-9]\d\d|[3-9]\d{3}|0000|1[0-6]\d\d-)\d")
    caution(
        f"dates under {table.heading(column)!r} in {table.source.name} that are not written as "
        "2020-01-31, taken as open",
        unread.sum(),
    )
    return times.to_numpy().astype("datetime64[ms]")


def _next_starts(stations: pd.DataFrame) -> pd.Series:
    """Without ends, an epoch lasts until the station's next."""
    keys = [name for name in ("receiver", *_CODES) if name in stations]
    epochs = stations[[*keys, "start"]].drop_duplicates().sort_values("start")
    epochs["end"] = epochs.groupby(keys)["start"].shift(-1)
    return stations.merge(epochs, how="left", on=[*keys, "start"])["end"]


def _read_length(table: Table, column: Column, usual: str) -> np.ndarray:
    """A column in km."""
    file = table.source
    units = "" if _DATUM.fullmatch(column.units or "") else column.units or ""
    units = match[1] if (match := _LENGTH.fullmatch(units)) else units
    is_height = column.name == "elevation"
    if is_height and (units or usual) == "m" and file.is_text:
        cells = [table.cell(column, at) for at in range(len(table.lines))]
        refuse_grouped_digits(file, table.lines.tolist(), cells)
    # pint is slow to import.
    factor = {"m": 1e-3, "km": 1.0}.get(units or usual) or conversion(
        units, "km", f"{column.name} in {file.name}"
    )
    values = table.numbers(column) * factor
    if is_height and not units:
        check_metres(file.name, values)
    return values


def _read_depth(table: Table, columns: dict[str, Column], stations: pd.DataFrame) -> Any:
    """The sensors' depths in km below sea level; NaN where there is none."""
    name = table.source.name
    if "elevation" not in columns:
        if "depth" in columns:
            return _read_length(table, columns["depth"], "km")
        if "z" in columns:
            heading = table.heading(columns["z"])
            raise GeotomoError(
                f"{name} does not say which way z points; give columns={{{heading!r}: "
                f"'elevation (m)'}} or {{{heading!r}: 'depth (km)'}}"
            )
        return np.nan
    height = _read_length(table, columns["elevation"], "m")
    cover = columns.get("local_depth")
    if depth_column := columns.get("depth"):
        depth = _read_length(table, depth_column, "km")
        heading = table.heading(depth_column)
        if not (np.abs(depth + height) > _SHALLOW / 10).any():  # the same thing twice
            height = np.where(np.isnan(height), -depth, height)
        elif "channel" in columns and depth_column.units in (None, "m"):
            cover = depth_column
        elif (np.abs(depth) > 0).any():
            raise GeotomoError(
                f"{name} has both elevation and depth; give columns={{{heading!r}: 'burial (m)'}} "
                f"if the sensors are that far below the elevation, or {{{heading!r}: None}}"
            )
    if "burial" in columns:
        return np.nan_to_num(_read_length(table, columns["burial"], "m")) - height
    return _sensor_depths(table, cover, height, stations) if cover else -height


def _sensor_depths(
    table: Table, column: Column, height: np.ndarray, stations: pd.DataFrame
) -> np.ndarray:
    """By FDSN's rule a channel's elevation is the sensor's, but many networks give the ground's.

    A station's sensors at different depths show which it is.
    """
    cover = np.nan_to_num(_read_length(table, column, "m"))
    keys = [stations[key].fillna("") for key in ("network", "receiver") if key in stations]

    def spread(values: np.ndarray) -> np.ndarray:
        groups = pd.Series(values).groupby(keys)
        return (groups.transform("max") - groups.transform("min")).to_numpy()

    of_ground = spread(height) < spread(height + cover)
    doubtful = (cover > 0) & (spread(cover) == 0)
    heading = table.heading(column)
    for report, chosen in ((caution, cover > _SHALLOW), (note, cover <= _SHALLOW)):
        names = stations["receiver"][doubtful & chosen].unique()
        report(
            f"buried sensors in {table.source.name} ({listing(names)}) whose elevation is taken as "
            f"the sensor's; if it is the ground's, give columns={{{heading!r}: 'burial (m)'}}",
            len(names),
        )
    return np.where(of_ground, cover, 0) - height
