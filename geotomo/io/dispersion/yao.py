"""Yao's picks, one pair a file: two `lon lat` lines, then `period velocity [unused valid]`."""

import re
from itertools import pairwise

import pandas as pd

from geotomo.errors import GeotomoError
from geotomo.io.readers import reader
from geotomo.io.source import Source
from geotomo.io.text.common import measurements, runs_one_way, sample, two_stations
from geotomo.schema.registry import END_POINTS

_FILE_NAME = re.compile(r"([CG])Disp\.(?:T\.)?(?:([^-_.]+)[-_]([^-_.]+)\.)?", re.IGNORECASE)


def _recognise(source: Source) -> bool:
    rows = sample(source)
    ends, picks = rows[:2], rows[2:]
    if not picks or any(len(end) not in (2, 3) for end in ends):
        return False
    fits = [len(row) in (2, 3, 4) and row[0] > 0 and row[1] >= 0 for row in picks]
    if sum(fits) <= 0.8 * len(picks):
        return False
    if _FILE_NAME.match(source.name):
        return True
    if _is_one_curve(rows):
        raise GeotomoError("if it is a dispersion curve, head its columns 'period velocity'")
    # Periods run one way; the rows of a station list do not.
    return runs_one_way([row[0] for row in picks if row])


def _is_one_curve(rows: list[list[float]]) -> bool:
    """Whether the first two rows go on as the others do, and so are no stations."""
    if any(len(row) < 2 for row in rows) or not runs_one_way([row[0] for row in rows]):
        return False
    return all(0.7 * later[1] < row[1] < 1.4 * later[1] for row, later in pairwise(rows[:3]))


@reader(recognise=_recognise)
def read(source: Source) -> pd.DataFrame:
    rows = source.data_rows
    if len(rows) < 3:
        raise GeotomoError(f"{source.name} needs two 'lon lat' lines and at least one pick")
    ends = two_stations(source)
    table = measurements(source, rows[2:], ["period", "velocity", "third column", "valid"], 2)
    table["velocity"] = table["velocity"].mask((table["velocity"] == 0) | (table["valid"] == 0))
    table = table[["period", "velocity", "line"]]
    table = table.assign(**dict(zip(END_POINTS, ends, strict=True)))
    if named := _FILE_NAME.match(source.name):
        table["velocity_type"] = "phase" if named[1].upper() == "C" else "group"
        table["source"], table["receiver"] = named[2], named[3]
    return table
