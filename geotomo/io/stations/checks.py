"""What every station list is checked for, and what it must report.

A reader gives the `COLUMNS`, with NaN for a height that is not stated. It may add `delay` and
`weighted`, true for stations with a time correction or a weight of their own.
"""

import re
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from geotomo.errors import listing
from geotomo.io.accounting import bad_row, caution, note
from geotomo.io.source import Source
from geotomo.io.stations.identity import COLUMNS
from geotomo.io.text.fields import Row, plain_numerals

_HIGHEST = 9.0
_DEEPEST = 12.0
_FAR_FROM_ORIGIN = 5.0


def check_positions(file: Source, lines: Sequence[int], table: pd.DataFrame) -> pd.DataFrame:
    """Refuse impossible positions. A row that is set aside stays, without a position, because
    LOTOS finds a station by its row number."""
    table = table.astype(dict.fromkeys(COLUMNS[1:], float)).reset_index(drop=True)
    longitude, latitude, depth = (table[name] for name in COLUMNS[1:])
    faults = {
        "the position is not in degrees": (longitude.abs() > 720) | (latitude.abs() > 360),
        "the latitude is beyond 90; are the columns swapped?": latitude.abs() > 90,
        "the station is over 9 km high or 12 km deep; are metres and km mixed up?": (
            (depth < -_HIGHEST) | (depth > _DEEPEST)
        ),
    }
    wrong = np.zeros(len(table), dtype=bool)
    for fault, found in faults.items():
        for at in np.flatnonzero(found & ~wrong).tolist():
            named = "" if file.frame is None else f"station {table['receiver'][at]}: "
            bad_row(file.fault(Row(lines[at], []), named + fault))
        wrong |= found.to_numpy()
    unplaced = longitude.isna() | latitude.isna()
    _report(note, table, unplaced, f"stations of {file.name} without a position")
    offset = np.hypot(longitude, latitude)
    if offset[offset > 0].min() > _FAR_FROM_ORIGIN:
        _report(caution, table, offset == 0, f"stations of {file.name} at 0°N, 0°E, used as given")
    table.loc[wrong | unplaced, COLUMNS[1:]] = np.nan
    return table


def fill_heights(table: pd.DataFrame, name: str, matter: bool) -> pd.DataFrame:
    """The table with sea level for missing heights, which are reported."""
    missing = table["receiver_depth"].isna() & table["receiver_latitude"].notna()
    advice = table.attrs.pop("height_advice", "")
    deliberate = table.attrs.pop("without_heights", False)
    report = caution if matter and not deliberate else note
    _report(report, table, missing, f"stations of {name} without a height, put at 0 m", advice)
    return table.assign(receiver_depth=table["receiver_depth"].mask(missing, 0.0))


def report_corrections(table: pd.DataFrame, name: str, matter: bool) -> pd.DataFrame:
    """The table without its marks for delays and weights, which are reported."""
    for column, what in (("delay", "station delays"), ("weighted", "station weights")):
        if column in table:
            marked = table.pop(column).eq(True)
            _report(caution if matter else note, table, marked, f"{what} in {name}, not applied")
    return table


def refuse_grouped_digits(file: Source, lines: Sequence[int], cells: Sequence[str]) -> None:
    """Among whole metres, 1,200 or 1.200 is hardly a height of 1.2 m."""
    marked = [at for at, cell in enumerate(cells) if "." in plain_numerals(cell)]
    if marked and all(re.fullmatch(r"-?[1-9]\.\d{3}", plain_numerals(cells[at])) for at in marked):
        raise file.fault(
            Row(lines[marked[0]], []),
            f"the elevation {cells[marked[0]]!r} is ambiguous; write metres without a "
            "thousands mark, or head the column 'elevation (km)'",
        )


def _report(
    report: Callable[[str, int], None],
    table: pd.DataFrame,
    chosen: pd.Series,
    text: str,
    advice: str = "",
) -> None:
    if names := list(table["receiver"][chosen].dropna().unique()):
        report(f"{text} ({listing(names)}){advice}", len(names))
