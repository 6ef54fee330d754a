"""Rows with impossible values, refused or set aside one by one before a dataset is built."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from geotomo.errors import GeotomoError
from geotomo.geometry.sphere import Arcs
from geotomo.io.accounting import bad_row
from geotomo.schema.measurements import Locator
from geotomo.schema.registry import END_POINTS, VARIABLES
from geotomo.schema.validation import out_of_range

_Fault = tuple[np.ndarray, Callable[[int], str]]

_OF_ARRIVALS = (*END_POINTS, "source_depth", "receiver_depth", "travel_time_std", "weight")


def locator(rows: pd.DataFrame, otherwise: str = "row") -> Locator:
    """Words for where each row came from, out of its `file` and any `line`."""

    def locate(at: int) -> str:
        row = rows.iloc[at]
        units = " (read as m/s)" if row.get("in_metres") == 1 else ""
        if pd.isna(row.get("line")):
            return f"{row['file']}, {otherwise} {at + 1}{units}"
        word = "row" if row.get("is_frame") == 1 else "line"
        return f"{row['file']}, {word} {row['line']:.0f}{units}"

    return locate


def screen_arrivals(rows: pd.DataFrame) -> pd.DataFrame:
    """The picks whose values are possible."""
    faults = (_range_fault(rows, name) for name in _OF_ARRIVALS if name in rows)
    return _without(rows, faults, locator(rows, "pick"))


def screen_measurements(rows: pd.DataFrame) -> pd.DataFrame:
    """The dispersion measurements whose values are possible."""
    with np.errstate(all="ignore"):
        return _without(rows, _measurement_faults(rows), locator(rows))


def _without(rows: pd.DataFrame, faults: Iterator[_Fault], locate: Locator) -> pd.DataFrame:
    kept = np.ones(len(rows), dtype=bool)
    for wrong, message in faults:
        for at in np.flatnonzero(wrong & kept).tolist():
            bad_row(GeotomoError(f"{locate(at)}: {message(at)}"))
        kept &= ~wrong
    return rows if kept.all() else rows[kept].reset_index(drop=True)


def _range_fault(rows: pd.DataFrame, name: str, required: bool = False) -> _Fault:
    values = rows[name].to_numpy(float)

    def message(at: int) -> str:
        return f"{name} is missing" if np.isnan(values[at]) else out_of_range(name, values[at])

    return VARIABLES[name].outside(values) | (required & np.isnan(values)), message


def _measurement_faults(rows: pd.DataFrame) -> Iterator[_Fault]:
    yield _range_fault(rows, "period", required=True)
    if "mode" in rows:
        mode = rows["mode"].fillna(0).to_numpy(float)
        yield (mode % 1 != 0) | (mode < 0), lambda at: f"mode is {mode[at]:g}; the fundamental is 0"
    time = rows.get("travel_time", pd.Series(np.nan, rows.index)).to_numpy(float)
    if END_POINTS[0] in rows:
        yield from (_range_fault(rows, name, required=True) for name in END_POINTS)
        a, b, c, d = (rows[name].to_numpy(float) for name in END_POINTS)
        major = rows["major_arc"].eq(True) if "major_arc" in rows else np.zeros(len(rows))
        arcs = Arcs(a, b, c, d, np.asarray(major, dtype=bool))
        length = arcs.length
        yield (
            (length > 0) & ((time <= 0) | VARIABLES["velocity"].outside(length / time)),
            lambda at: (
                f"a travel time of {time[at]:g} s over {length[at]:.4g} km is not a surface "
                "wave's; check the time and the positions"
            ),
        )
        yield (
            arcs.undefined,
            lambda _: (
                "no single great circle joins end points that are antipodal, or the same "
                "point by the major arc"
            ),
        )
    if "velocity" in rows:
        wrong, message = _range_fault(rows, "velocity")
        yield wrong & np.isnan(time), message
    for name in rows.columns.intersection(["velocity_std", "travel_time_std", "weight"]):
        yield _range_fault(rows, name)
