"""What several formats share."""

from collections.abc import Sequence
from statistics import median_low

import numpy as np
import pandas as pd

from geotomo.errors import GeotomoError
from geotomo.io.source import Location, Source
from geotomo.io.text.fields import Row, leading_numbers
from geotomo.schema.registry import VARIABLES
from geotomo.schema.validation import out_of_range

LATITUDE_FIRST = ("source_latitude", "source_longitude", "receiver_latitude", "receiver_longitude")

_ROWS_TO_JUDGE_BY = 50


def sample(source: Source) -> list[list[float]]:
    """The leading numbers of the first data rows, to recognise a format by."""
    return [leading_numbers(row) for row in source.data_rows[:_ROWS_TO_JUDGE_BY]]


def usual_width(rows: list[list[float]]) -> int:
    """How many numbers most rows have, so that one bad row does not hide the format."""
    return median_low([len(row) for row in rows]) if rows else 0


def runs_one_way(values: list[float]) -> bool:
    """Whether values only rise or only fall, as the periods of a curve do."""
    return values in (sorted(values), sorted(values, reverse=True))


def measurements(
    source: Source,
    rows: Sequence[Row],
    columns: Sequence[str],
    least: int | None = None,
    *,
    skip_bad: bool = False,
) -> pd.DataFrame:
    """Rows of numbers as a table with the given column names and each row's `line`.

    With `skip_bad`, the user's `bad_rows="skip"` applies, and the table may have fewer rows.
    """
    try:
        values = source.numbers(rows, columns, least)
    except GeotomoError:
        if not skip_bad:
            raise
        rows = source.readable(rows, columns, least)
        values = source.numbers(rows, columns, least)
    table = pd.DataFrame(values, columns=list(columns))
    return table.assign(line=[row.line for row in rows])


def coded(source: Source, row: Row, what: str, code: object, meanings: dict) -> str:
    """The word for one of a format's codes."""
    if code not in meanings:
        known = ", ".join(f"{key} ({word})" for key, word in meanings.items())
        shown = f"{code:g}" if isinstance(code, float) else code
        raise source.fault(row, f"{what} is {shown}, not one of {known}")
    return meanings[code]


def counted_points(source: Source, columns: Sequence[str]) -> np.ndarray:
    """The points of a file that starts with their number."""
    rows = source.data_rows
    if not rows:
        raise GeotomoError(f"{source.name} is empty")
    count = source.numbers(rows[:1], ["the number of stations"]).item()
    if count != len(rows) - 1:
        raise source.fault(rows[0], f"{count:g} stations are announced, but {len(rows) - 1} follow")
    points = source.numbers(rows[1:], columns)
    for row, column in np.argwhere(~np.isfinite(points)):
        raise source.fault(rows[row + 1], f"{columns[column]} is missing")
    if "latitude" in columns:
        check_columns(source, rows[1:], dict(zip(columns, points.T, strict=True)))
    return points


def two_stations(source: Source) -> tuple[float, ...]:
    """The end points that Yao's files start with, as two lines of `lon lat`."""
    rows = source.data_rows[:2]
    ends = source.numbers(rows, ["longitude", "latitude"])
    for row, (longitude, latitude) in zip(rows, ends, strict=True):
        if not (abs(latitude) <= 90 and abs(longitude) <= 360):
            raise source.fault(
                row, f"there is no place {longitude:g} {latitude:g}; longitude comes first"
            )
    return tuple(ends.ravel())


def companion(source: Source, hint: str, given: Location | None, names: Sequence[str]) -> Source:
    """The file that a hint names, or else the first of `names` that lies beside `source`."""
    if given is not None:
        return source.other(given)
    for name in names:
        if found := source.beside(name):
            return found[0]
    raise GeotomoError(f"{source.name} needs {names[0]} beside it, or its path as {hint}=")


def pair_ends(sources: np.ndarray, receivers: np.ndarray, numbers: np.ndarray) -> pd.DataFrame:
    """The end points of pairs that are numbered receiver fastest, from (latitude, longitude)."""
    source, receiver = np.divmod(numbers, max(len(receivers), 1))
    ends = np.hstack([sources[source], receivers[receiver]])
    return pd.DataFrame(ends, columns=list(LATITUDE_FIRST))


def check_columns(source: Source, rows: Sequence[Row], columns: dict[str, np.ndarray]) -> None:
    """Refuse values that are missing or outside their variable's range, naming the line."""
    for name, column in columns.items():
        for wrong in np.flatnonzero(VARIABLES[name].outside(column) | np.isnan(column)):
            raise source.fault(rows[int(wrong)], out_of_range(name, column[wrong]))
