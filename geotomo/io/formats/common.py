"""What several formats share."""

from collections.abc import Sequence
from statistics import median_low

import numpy as np
import pandas as pd
import xarray as xr

from geotomo.errors import GeotomoError
from geotomo.io.source import Location, Source
from geotomo.io.text import Row, leading_numbers
from geotomo.schema.registry import VARIABLES
from geotomo.schema.validation import labelled, out_of_range
from geotomo.schema.volumes import model_1d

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


def origin_times(source: Source, rows: Sequence[Row], clock: np.ndarray) -> tuple[np.ndarray, int]:
    """Times from columns of year to second, and how many had a second of 60 or an hour of 24."""
    days = pd.to_datetime(
        pd.DataFrame(clock[:, :3], columns=["year", "month", "day"]), errors="coerce"
    )
    wrong = (
        days.isna()
        | ~days.dt.year.between(1700, 2200)
        | ~((clock[:, 3:] >= 0) & (clock[:, 3:] <= [24, 60, 120])).all(axis=1)
    )
    if wrong.any():
        raise source.fault(
            rows[int(np.argmax(wrong))], "the origin time is not a date and a time of day"
        )
    within = pd.to_timedelta(np.round(clock[:, 3:] @ [3600e6, 60e6, 1e6]), "us")
    return (days + within).to_numpy(), int((clock[:, 3:] >= [24, 60, 60]).any(axis=1).sum())


def check_layers(source: Source, rows: Sequence[Row], columns: dict[str, np.ndarray]) -> None:
    """Refuse a 1-D model's impossible values, naming the line."""
    for name, column in columns.items():
        for wrong in np.flatnonzero(VARIABLES[name].outside(column) | np.isnan(column)):
            raise source.fault(rows[int(wrong)], out_of_range(name, column[wrong]))
    for wrong in np.flatnonzero(columns["vs"] >= columns["vp"]):
        raise source.fault(rows[int(wrong)], "Vs is not below Vp")


def checked_model(
    source: Source, rows: Sequence[Row], depth: np.ndarray, vp: np.ndarray, vs: np.ndarray
) -> xr.Dataset:
    """A 1-D model that is linear between depths."""
    check_layers(source, rows, {"depth": depth, "vp": vp, "vs": vs})
    for wrong in np.flatnonzero(np.diff(depth) < 0):
        raise source.fault(rows[int(wrong) + 1], "depths must not decrease; depth is positive down")
    return model_1d(depth=depth, vp=vp, vs=vs).drop_attrs(deep=False)


def layered_model(
    source: Source, rows: Sequence[Row], tops: np.ndarray, vp: np.ndarray, vs: np.ndarray
) -> xr.Dataset:
    """A 1-D model of constant layers, the last a half-space."""
    check_layers(source, rows, {"depth": tops, "vp": vp, "vs": vs})
    columns = {"thickness": np.append(np.diff(tops), 0), "vp": vp, "vs": vs}
    layers = {name: labelled(name, column, ["layer"]) for name, column in columns.items()}
    return xr.Dataset(layers, {"top_depth": labelled("top_depth", tops[0])})
