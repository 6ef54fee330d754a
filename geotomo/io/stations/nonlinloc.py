"""NonLinLoc's GTSRCE and LOCSRCE statements, alone or in a control file."""

from collections import Counter

import numpy as np
import pandas as pd

from geotomo.geometry.sphere import EARTH_RADIUS
from geotomo.io.accounting import caution, note, skippable
from geotomo.io.source import Source
from geotomo.io.stations.angles import parse_angle
from geotomo.io.stations.checks import check_positions
from geotomo.io.stations.identity import COLUMNS
from geotomo.io.text.fields import Row, number

_KEYWORDS = ("GTSRCE", "LOCSRCE")
# The number of fields that one coordinate takes.
_WIDTHS = {"XYZ": 1, "LATLON": 1, "LATLONDM": 3, "LATLONDS": 4}
_NOT_APPLIED = {
    "LOCDELAY": "station delays",
    "LOCALIAS": "station aliases",
    "LOCEXCLUDE": "exclusions of stations",
    "INCLUDE": "included files",
}
# PROJ's name of each projection, and its parameters between the ellipsoid and the rotation.
_PROJECTIONS = {
    "LAMBERT": ("lcc", ["lat_0", "lon_0", "lat_1", "lat_2"]),
    "TRANS_MERC": ("tmerc", ["lat_0", "lon_0"]),
    "AZIMUTHAL_EQUIDIST": ("aeqd", ["lat_0", "lon_0"]),
}
_ELLIPSOIDS = {
    "WGS-84": "WGS84",
    "GRS-80": "GRS80",
    "WGS-72": "WGS72",
    "AUSTRALIAN": "aust_SA",
    "KRASOVSKY": "krass",
    "INTERNATIONAL": "intl",
    "HAYFORD-1909": "intl",
    "CLARKE-1880": "clrk80",
    "CLARKE-1866": "clrk66",
    "AIRY": "airy",
    "BESSEL": "bessel",
    "SPHERE": "sphere",
}


def read(file: Source) -> pd.DataFrame | None:
    """The stations, if the file has such statements."""
    rows = [Row(row.line, " ".join(row.fields).split()) for row in file.rows if not row.comment]
    keywords = [row.fields[0].upper() if row.fields else "" for row in rows]
    if not any(keyword in _KEYWORDS for keyword in keywords):
        return None
    transform = rows[keywords.index("TRANS")] if "TRANS" in keywords else None
    stations = {}
    others = Counter[str]()
    for row, keyword in zip(rows, keywords, strict=True):
        if keyword in _KEYWORDS:
            with skippable():
                stations[row.line] = _parse(file, row, transform)
        else:
            others[keyword] += 1
    for keyword, what in _NOT_APPLIED.items():
        caution(f"{what} in {file.name} ({keyword}), not applied", others.pop(keyword, 0))
    note(f"lines of {file.name} that are not stations", others.total())
    table = pd.DataFrame(list(stations.values()), columns=COLUMNS)
    return check_positions(file, list(stations), table)


def _parse(file: Source, row: Row, transform: Row | None) -> tuple[str, float, float, float]:
    form = "".join(row.fields[2:3]).upper()
    if form not in _WIDTHS:
        raise file.fault(row, f"expected a label and then one of {', '.join(_WIDTHS)}")
    values = row.fields[3:]
    width = _WIDTHS[form]
    if width == 1:
        names = ["x", "y"] if form == "XYZ" else ["latitude", "longitude"]
        latitude, longitude = file.numbers([Row(row.line, values)], names)[0]
    else:
        latitude = parse_angle(" ".join(values[:width]), "NS")
        longitude = parse_angle(" ".join(values[width : 2 * width]), "EW")
        if latitude is None or longitude is None:
            parts = "degrees, minutes" + ", seconds" * (form == "LATLONDS")
            raise file.fault(row, f"expected {parts} and N or S, then {parts} and E or W")
    depth, elevation = file.numbers([Row(row.line, values[2 * width :])], ["depth", "elevation"])[0]
    if form == "XYZ":
        if transform is None:
            raise file.fault(row, "XYZ stations need the TRANS statement in the same file")
        longitude, latitude = _unproject(file, transform, x=latitude, y=longitude)
    return file.word(row, row.fields[1]), longitude, latitude, depth - elevation


def _unproject(file: Source, transform: Row, x: float, y: float) -> tuple[float, float]:
    """Longitude and latitude from km on the grid that a TRANS statement defines."""
    kind, *words = [*(field.upper() for field in transform.fields[1:]), ""]
    if kind == "GLOBAL":
        return x, y
    if kind in ("SIMPLE", "SDC"):
        names = ["latitude", "longitude", "rotation"]
        latitude, longitude, rotation = file.numbers([Row(transform.line, words)], names)[0]
        east, north = _rotate(x, y, rotation)
        if kind == "SDC":
            return _short_distance(longitude, latitude, east, north)
        latitude += np.degrees(north / EARTH_RADIUS)
        return longitude + np.degrees(east / EARTH_RADIUS) / np.cos(np.radians(latitude)), latitude
    if kind not in _PROJECTIONS or words[0] not in _ELLIPSOIDS:
        raise file.fault(transform, "this TRANS does not place XYZ stations; give them as LATLON")
    projection, names = _PROJECTIONS[kind]
    *values, rotation = file.numbers([Row(transform.line, words[1:])], [*names, "rotation"])[0]
    if number(words[len(names) + 2]) not in (0, None) and words[len(names) + 2]:
        raise file.fault(transform, "a false easting is not read; give the stations as LATLON")
    from pyproj import Proj
    from pyproj.exceptions import ProjError

    parameters = {name: float(value) for name, value in zip(names, values, strict=True)}
    try:
        grid = Proj({"proj": projection, "ellps": _ELLIPSOIDS[words[0]], **parameters})
    except ProjError as error:
        raise file.fault(transform, f"this is no valid projection: {error}") from None
    east, north = _rotate(x, y, rotation)
    return grid(1000 * east, 1000 * north, inverse=True)


def _rotate(x: float, y: float, rotation: float) -> tuple[float, float]:
    """East and north, where north lies `rotation` degrees clockwise of the y axis."""
    turned = complex(x, y) * np.exp(1j * np.radians(rotation))
    return turned.real, turned.imag


def _short_distance(
    longitude: float, latitude: float, east: float, north: float
) -> tuple[float, float]:
    """North is measured along the meridian, and east along the parallel halfway to the station."""
    from pyproj import Geod

    earth = Geod(ellps="WGS72")
    reached = earth.fwd(longitude, latitude, 0, 1000 * north)[1]
    middle = np.radians((latitude + reached) / 2)
    radius = earth.a * np.cos(middle) / np.sqrt(1 - earth.es * np.sin(middle) ** 2)
    return longitude + np.degrees(1000 * east / radius), reached
