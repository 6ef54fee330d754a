"""Station lines with hemisphere letters: SEISAN, HYPO71, Hypoinverse and VELEST."""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from geotomo.io.accounting import caution, note, skippable
from geotomo.io.source import Source
from geotomo.io.stations.checks import check_positions
from geotomo.io.stations.identity import COLUMNS
from geotomo.io.text.fields import COMMENT_MARKS, Row, count_numbers, number, plain_numerals

_NOWHERE = slice(0, 0)
_HEIGHT = slice(0, 4)
_LINES_TO_JUDGE_BY = 300
_FASTEST_P = 15.0


class Layout(NamedTuple):
    """A line up to its longitude, and the columns of `tail`, which starts with the elevation."""

    pattern: re.Pattern[str]
    example: str
    decimals: int = 2  # of minutes that are written without a point
    delays: slice = _NOWHERE
    network: slice = _NOWHERE
    channel: slice = _NOWHERE
    location: slice = _NOWHERE
    minus: slice = _NOWHERE


def _compile(pattern: str) -> re.Pattern[str]:
    return re.compile(pattern + "(?P<tail>.*)", re.IGNORECASE)


_MINUTES = r"[ \d]{2}\.[ \d]{2}|[ \d]\.\d{3}|[ \d]{4}\d"
_HYPO71 = Layout(
    _compile(
        r"(?P<minus>[-\w ])(?:(?P<weight>\*)(?P<short>.{4})|(?P<name>.{5}))"
        rf"(?P<lat>[ \d]{{2}})(?P<lat_min>{_MINUTES})(?P<ns>[NS ])"
        rf"(?P<lon>[ \d]{{3}})(?P<lon_min>{_MINUTES})(?P<ew>[EW ])"
    ),
    "  ABCD6023.05N  520.02E  21",
    delays=slice(4, 10),
)
_HYPOINVERSE_2 = Layout(
    _compile(
        r"(?P<name>\S.{4}) (?P<network>..) .(?P<channel>...) (?P<weight>.)"
        r"(?P<lat>[ \d]\d|\d ) (?P<lat_min>[ \d.]{7})(?P<ns>[NS ])"
        r" {0,2}(?P<lon>\d{1,3}) {1,2}?(?P<lon_min>[ \d.]{6}\d)(?P<ew>[EW ])"
    ),
    "ABCD  XX  HHZ  37 52.5720N122 14.1480W 243",
    decimals=4,
    delays=slice(11, 22),
    location=slice(42, 44),
    minus=slice(47, 48),
)
_HYPOINVERSE_1 = Layout(
    _compile(
        rf"(?P<name>\S.{{3}})(?P<weight>.)(?P<lat>[ \d]\d) (?P<lat_min>{_MINUTES})(?P<ns>[NS ])"
        # With neither a letter nor further fields, this could be anybody's degrees and minutes.
        rf"(?P<lon>[ \d]{{2}}\d) (?P<lon_min>{_MINUTES})(?P<ew>[EW]| (?=.{{13}}\.\d))"
    ),
    "ABCD 37 52.57N122 14.15W 243",
    delays=slice(11, 22),
    network=slice(42, 44),
    channel=slice(45, 48),
    location=slice(48, 50),
)
_VELEST = Layout(
    _compile(
        r"(?P<name>\s*+\S++(?=\s)|.{4,6}?)\s*+(?P<lat>\d{1,2}\.\d+)(?P<ns>[NS])"
        r"\s*(?P<lon>\d{1,3}\.\d+)(?P<ew>[EW])"
        r"\s*(?P<height>-?\d{1,9}+(?:\.\d*+)?+)(?![a-z]\d)"
    ),
    "ABCD16.2818N  92.1368W 1616",
    delays=slice(None),
)
_LAYOUTS = (_HYPOINVERSE_2, _HYPOINVERSE_1, _HYPO71, _VELEST)
_HEMISPHERES = re.compile(r"\d[NS].*\d[EW]", re.IGNORECASE)
_SETTING = re.compile(r"\s*(RESET|HEAD)\b", re.IGNORECASE)


def signed(degrees: str, hemisphere: str) -> float:
    """Degrees north or east, from a number and its letter."""
    return float(degrees) * (1 if hemisphere.upper() in "NE" else -1)


def read(file: Source) -> pd.DataFrame | None:
    """The stations, if the file has one of these layouts."""
    lines = {
        at: plain_numerals(line).rstrip().ljust(40)
        for at, line in enumerate(file.lines, 1)
        if line.strip() and not line.startswith(COMMENT_MARKS)
    }
    layout = _choose_layout(list(lines.values())[:_LINES_TO_JUDGE_BY])
    if layout is None:
        return None
    is_seisan = layout is _HYPO71 and file.name.lower().removesuffix(".gz").endswith(".hyp")
    matches = {at: layout.pattern.match(line) for at, line in lines.items()}
    if layout is _HYPO71 and (is_seisan or _has_thousandths(matches.values())):
        layout = layout._replace(decimals=3)
    stations: dict[int, dict[str, Any]] = {}
    unused = 0
    for done, (at, line) in enumerate(lines.items()):
        row = Row(at, [line])
        words = line.split()
        if stations and not matches[at] and _is_layer(words, layout):
            unused += len(lines) - done
            break
        if matches[at] or _resembles_station(line, bool(stations)):
            with skippable():
                stations[at] = _parse(file, row, matches[at], layout, is_seisan)
        else:
            unused += 1
    note(f"lines of {file.name} that are not stations, such as settings or a model", unused)
    table = pd.DataFrame(list(stations.values()))
    if table.empty:
        return pd.DataFrame(columns=COLUMNS)
    side, program = ("east", "SEISAN") if is_seisan else ("west", "HYPO71 and Hypoinverse")
    caution(
        f"longitudes in {file.name} without E or W, taken as {side} as in {program}",
        table.pop("unlettered").sum(),
    )
    return check_positions(file, list(stations), table)


def _choose_layout(lines: list[str]) -> Layout | None:
    has_settings = any(map(_SETTING.match, lines))

    def count(layout: Layout) -> int:
        matches = filter(None, map(layout.pattern.match, lines))
        if layout is _HYPO71 and not has_settings:
            return sum(match["ew"] != " " or match["ns"] != " " for match in matches)
        return len(list(matches))

    best = max(_LAYOUTS, key=count)
    # A list in free format may fit these columns in a few lines by chance.
    spaced = sum(bool(_HEMISPHERES.search(line)) for line in lines)
    return best if count(best) >= max(1, 0 if has_settings else spaced / 2) else None


def _has_thousandths(matches: Iterable[re.Match[str] | None]) -> bool:
    """Whether minutes without a point can only be SEISAN's, since they would be 60 or more."""
    fields = (match[part] for match in matches if match for part in ("lat_min", "lon_min"))
    return any("." not in field and (number(field) or 0) >= 6000 for field in fields)


def _is_layer(words: list[str], layout: Layout) -> bool:
    """Whether a line starts the velocity model, which follows the stations in SEISAN and HYPO71."""
    if layout.pattern is not _HYPO71.pattern or count_numbers(words[:2]) < 2:
        return False
    return 0 < (number(words[0]) or 0) < _FASTEST_P


def _resembles_station(line: str, among_stations: bool) -> bool:
    if _SETTING.match(line):
        return False
    digits = sum(map(str.isdigit, line))
    return bool(_HEMISPHERES.search(line)) or (among_stations and digits > 5)


def _parse(
    file: Source, row: Row, match: re.Match[str] | None, layout: Layout, blank_is_east: bool
) -> dict[str, Any]:
    fault = file.fault(row, f"expected a station such as {layout.example!r}")
    if not match:
        raise fault
    parts = match.groupdict("")
    tail = parts["tail"]
    latitude = _degrees(parts["lat"], parts.get("lat_min"), layout.decimals)
    longitude = _degrees(parts["lon"], parts.get("lon_min"), layout.decimals)
    height_field = parts.get("height") or _height_field(tail)
    height = number(height_field.strip())
    name = (parts["name"] or parts["short"]).strip()
    if latitude is None or longitude is None or height is None or not name:
        raise fault
    if "-" in (parts.get("minus"), tail[layout.minus]):  # heights below -999 m do not fit
        height = -abs(height)
    is_west = parts["ew"].upper() == "W" or (parts["ew"] == " " and not blank_is_east)
    after_height = " " * len(height_field) + tail[len(height_field) :]
    delays = re.findall(r"\d*\.\d+", (tail if "height" in parts else after_height)[layout.delays])
    return {
        "receiver": file.word(row, name),
        "receiver_longitude": -longitude if is_west else longitude,
        "receiver_latitude": -latitude if parts["ns"].upper() == "S" else latitude,
        "receiver_depth": -height / 1000,
        "network": parts.get("network", tail[layout.network]).strip(),
        "location": tail[layout.location].strip() or None,
        "channel": parts.get("channel", tail[layout.channel]).strip(),
        "delay": any(map(float, delays[:2])),
        "weighted": parts.get("weight", "") in tuple("*0123456789"),
        "unlettered": parts["ew"] == " ",
    }


def _height_field(tail: str) -> str:
    """Four columns, or five where a hand has pushed a whole number one to the right."""
    wider = re.match(r"[ \d-]{4}\d(?!\S)", tail)
    return wider[0] if wider and " " not in wider[0].strip() else tail[_HEIGHT]


def _degrees(degrees: str, minutes: str | None, decimals: int) -> float | None:
    whole = float(degrees.strip() or 0) if " " not in degrees.strip() else None
    if minutes is None or whole is None:
        return whole
    value = number(minutes.strip())
    if value is None or np.isnan(value):
        return None
    value /= 1 if "." in minutes else 10**decimals
    return whole + value / 60 if value <= 60 else None
