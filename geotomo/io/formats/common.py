"""What several formats share."""

from collections.abc import Sequence
from statistics import median_low

import numpy as np
import pandas as pd

from geotomo.errors import GeotomoError
from geotomo.io.source import Location, Source
from geotomo.io.text import Row, leading_numbers

LATITUDE_FIRST = ("source_latitude", "source_longitude", "receiver_latitude", "receiver_longitude")

_ROWS_TO_JUDGE_BY = 50


def sample(source: Source) -> list[list[float]]:
    """The leading numbers of the first data rows, to recognise a format by."""
    return [leading_numbers(row) for row in source.data_rows[:_ROWS_TO_JUDGE_BY]]


def usual_width(rows: list[list[float]]) -> int:
    """How many numbers most rows have, so that one bad row does not hide the format."""
    return median_low([len(row) for row in rows]) if rows else 0


def measurements(
    source: Source, rows: Sequence[Row], columns: Sequence[str], least: int | None = None
) -> pd.DataFrame:
    """Rows of numbers as a table with the given column names and each row's `line`."""
    table = pd.DataFrame(source.numbers(rows, columns, least), columns=list(columns))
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
    return source.numbers(rows[1:], columns)


def companion(source: Source, hint: str, given: Location | None, names: Sequence[str]) -> Source:
    """The file that a hint names, or else the first of `names` that lies beside `source`."""
    if given is not None:
        return source.other(given)
    for name in names:
        if found := source.beside(name):
            return found[0]
    raise GeotomoError(f"{source.name} needs {names[0]} beside it, or its path as {hint}=")


def every_pair(sources: np.ndarray, receivers: np.ndarray) -> pd.DataFrame:
    """End points for each source and receiver, receiver fastest, from (latitude, longitude)."""
    ends = np.repeat(sources, len(receivers), axis=0), np.tile(receivers, (len(sources), 1))
    return pd.DataFrame(np.hstack(ends), columns=list(LATITUDE_FIRST))
