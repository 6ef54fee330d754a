"""Station lists without headings, known by their shape: hypoDD, tomoDD, LOTOS, REAL, SPECFEM."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from geotomo.errors import GeotomoError, listing
from geotomo.io.accounting import caution, note, skippable
from geotomo.io.plausibility import check_metres
from geotomo.io.source import Source
from geotomo.io.stations.angles import parse_angle
from geotomo.io.stations.checks import check_positions, refuse_grouped_digits
from geotomo.io.stations.tables import NAMES
from geotomo.io.text import headings
from geotomo.io.text.fields import (
    Row,
    count_numbers,
    is_mistyped,
    leading_numbers,
    number,
    plain_numerals,
    row_numbers,
)

_ROWS_TO_JUDGE_BY = 50
_WORDS = ("receiver", "network", "channel")
_LETTERED = re.compile(r"(\S+) (\d[^A-Z]*[NS]) ?(\d[^A-Z]*[EW]) ?(.*)", re.IGNORECASE)
_PROJECTED = headings.spellings({"x": "east easting utmx", "y": "north northing utmy"})


class Layout(NamedTuple):
    """The columns in order, of which the first `least` must be there."""

    columns: tuple[str, ...]
    least: int
    km_per_unit: float = 1e-3


_HYPODD = Layout(("receiver", "latitude", "longitude", "elevation"), 3)
_LOTOS = Layout(("longitude", "latitude", "depth", "receiver"), 3, 1)
_REAL = Layout(("longitude", "latitude", "network", "receiver", "channel", "elevation"), 6, 1)
_SPECFEM = Layout(("receiver", "network", "latitude", "longitude", "elevation", "burial"), 6)


def read(file: Source) -> pd.DataFrame:
    """The stations of a file that no other reader knows."""
    rows = [_decimal_degrees(row) for row in file.rows if not row.comment]
    layout, rows = _choose_layout(file, rows)
    if not rows:
        raise GeotomoError(f"{file.name} lists no stations")
    try:
        return _read_rows(file, rows, layout)
    except GeotomoError as error:
        if "columns=" in str(error):
            raise
        order = ["station" if name == "receiver" else name for name in layout.columns]
        units = "km" if layout.km_per_unit == 1 else "m"
        order = [f"{name} ({units})" if name in ("elevation", "depth") else name for name in order]
        raise GeotomoError(
            f"{error}; if the columns are not these, correct columns={ {'stations': order} }"
        ) from None


def _read_rows(file: Source, rows: list[Row], layout: Layout) -> pd.DataFrame:
    above = [row for row in file.rows if row.line < rows[0].line]
    note(f"lines of {file.name} above its stations", sum(not row.comment for row in above))
    if above:
        _check_headings(file, above[-1], rows[0], layout)
    values = pd.DataFrame([_parse(file, row, layout) for row in rows], columns=layout.columns)
    values = values.astype({name: float for name in layout.columns if name not in _WORDS})
    lines = [row.line for row in rows]
    if layout is _LOTOS:
        values["receiver"] = _number_names(values["receiver"].fillna(""))
        depth = values["depth"]
    else:
        depth = (values.get("burial", 0) - values["elevation"]) * layout.km_per_unit
    if layout.km_per_unit != 1:
        at = layout.columns.index("elevation")
        refuse_grouped_digits(file, lines, ["".join(row.fields[at : at + 1]) for row in rows])
        check_metres(file.name, depth.to_numpy())
    _report_surplus(file, rows, layout)
    table = values.filter(_WORDS).assign(
        receiver_longitude=values["longitude"],
        receiver_latitude=values["latitude"],
        receiver_depth=depth,
    )
    return check_positions(file, lines, table)


def _decimal_degrees(row: Row) -> Row:
    """`name 12 3.0 S 21 6.0 E 350` as hypoDD would have it; any other row as it is."""
    if match := _LETTERED.fullmatch(plain_numerals(" ".join(row.fields))):
        angles = parse_angle(match[2], "NS"), parse_angle(match[3], "EW")
        if None not in angles:
            return Row(row.line, [row.fields[0], *map(str, angles), *match[4].split()])
    return row


def _choose_layout(file: Source, rows: list[Row]) -> tuple[Layout, list[Row]]:
    """The layout that most rows have, and the rows from the first station on."""
    sample = rows[-_ROWS_TO_JUDGE_BY:]
    for layout, fits in ((_REAL, _is_real), (_SPECFEM, _is_specfem)):
        if 2 * sum(map(fits, sample)) > len(sample):
            return layout, _from_first(rows, fits)
    numeric = [row for row in file.data_rows[-_ROWS_TO_JUDGE_BY:] if row in sample]
    if _starts_with_longitude(numeric):
        return _LOTOS, file.data_rows
    if rows and not any(re.match(r"[-+−.]?\d", "".join(row.fields[1:2])) for row in rows):
        raise file.fault(
            rows[-1],
            "this is no known layout of stations; name its columns in order, as columns="
            "{'stations': ['network', 'station', 'longitude', 'latitude', 'elevation (m)']}",
        )
    rows = _from_first(rows, _is_hypodd)
    _refuse_minutes(file, rows)
    return _HYPODD, rows


def _from_first(rows: list[Row], fits: Callable[[Row], bool]) -> list[Row]:
    start = next((at for at, row in enumerate(rows) if fits(row)), 0)
    # A faulty first station must not pass for a title.
    while start > 0 and (
        is_mistyped(rows[start - 1], rows[start]) or _has_decimals(rows[start - 1])
    ):
        start -= 1
    return rows[start:]


def _has_decimals(row: Row) -> bool:
    return sum(bool(re.match(r"[-+]?\d\w*[.,]\w", field)) for field in row.fields[:4]) >= 2


def _is_hypodd(row: Row) -> bool:
    return count_numbers(row.fields[1:3]) == 2


def _is_real(row: Row) -> bool:
    if len(row.fields) < len(_REAL.columns):
        return False
    longitude, latitude, network, _, channel, elevation = row.fields[: len(_REAL.columns)]
    is_code = number(network) is None or (len(network) == 2 and network.isdecimal())
    return (
        is_code and count_numbers([longitude, latitude, elevation]) == 3 and channel[:1].isalpha()
    )


def _is_specfem(row: Row) -> bool:
    if len(row.fields) < len(_SPECFEM.columns):
        return False
    name, network, *values = row.fields[: len(_SPECFEM.columns)]
    is_code = number(network) is None and len(network) <= 2 and len(name) >= len(network)
    return is_code and count_numbers(values) == len(values)


def _starts_with_longitude(rows: list[Row]) -> bool:
    """Whether most rows are `lon lat z`, and not a numeric code followed by its position."""
    numeric = [row for row in rows if len(leading_numbers(row)) >= 3]
    whole = sum(row.fields[0].isdecimal() for row in numeric)
    coded = whole > 0.7 * len(numeric) and any(not row.fields[2].isdecimal() for row in numeric)
    return len(numeric) > len(rows) / 2 and not coded


def _refuse_minutes(file: Source, rows: list[Row]) -> None:
    """Degrees and minutes would pass for a latitude, a longitude and an elevation."""

    def has_minutes(row: Row) -> bool:
        values = leading_numbers(Row(row.line, row.fields[1:]))
        if len(values) < 4 or not values[0].is_integer() or not 0 <= values[1] <= 60:
            return False
        with_seconds = len(values) >= 6 and values[1].is_integer() and values[3].is_integer()
        return with_seconds or (values[2].is_integer() and 0 < values[3] <= 60)

    if 2 * sum(map(has_minutes, rows)) > len(rows):
        raise file.fault(
            next(filter(has_minutes, rows)),
            "these look like degrees and minutes, but the hemispheres are not stated; put N or S "
            "after the latitude and E or W after the longitude, or give decimal degrees",
        )


def _check_headings(file: Source, header: Row, first: Row, layout: Layout) -> None:
    """A line of as many words as there are columns may say that they are something else."""
    if len(header.fields) != len(first.fields) or count_numbers(header.fields):
        return
    known = headings.known_columns(header.fields, NAMES | _PROJECTED)
    said = {column.position: column.name for column in known}
    expected = dict(enumerate(layout.columns))
    if layout is _LOTOS:
        said = {
            at: {"x": "longitude", "y": "latitude"}.get(name, name) for at, name in said.items()
        }
    places = ("longitude", "latitude", "elevation", "depth", "x", "y")
    wrong = [at for at, name in said.items() if name in places and expected.get(at, name) != name]
    mapping = "name them with columns=, as {'heading': 'longitude'}"
    if wrong:
        raise file.fault(
            header, f"the headings {listing(header.fields, 9)} are not all known; {mapping}"
        )
    if not header.comment and not {"longitude", "latitude"} & {*said.values()}:
        order = " ".join(layout.columns).replace("receiver", "station")
        caution(
            f"headings of {file.name} that are not known ({listing(header.fields, 9)}): the "
            f"columns are taken as {order}, unless you {mapping}",
            len(header.fields),
        )


def _parse(file: Source, row: Row, layout: Layout) -> dict[str, str | float]:
    """A row's values; none for a bad row that is set aside."""
    cells = dict(zip(layout.columns, row.fields, strict=False))
    names = [name for name in layout.columns if name not in _WORDS]
    least = sum(name not in _WORDS for name in layout.columns[: layout.least])
    with skippable():
        numeric = Row(row.line, [cells[name] for name in names if name in cells])
        values = dict(zip(names, row_numbers(file.fault, numeric, names, least), strict=True))
        return values | {name: file.word(row, cells[name]) for name in _WORDS if name in cells}
    return {}


def _number_names(names: pd.Series) -> pd.Series:
    """In LOTOS a station is its line number, so names may repeat or be absent."""
    line = pd.Series(np.arange(1, len(names) + 1)).astype(str)
    return names.where(~names.duplicated(keep=False), names + "_" + line).where(names != "", line)


def _report_surplus(file: Source, rows: list[Row], layout: Layout) -> None:
    surplus = [row.fields[len(layout.columns) :] for row in rows]
    # A further number may be a depth of burial or a delay.
    numbered = sum(any(abs(value) > 0 for value in leading_numbers(Row(0, one))) for one in surplus)
    last = layout.columns[-1].replace("receiver", "name")
    caution(f"lines of {file.name} with numbers after the {last}, which are not used", numbered)
    note(f"lines of {file.name} with further fields, not used", sum(map(any, surplus)) - numbered)
