"""Yao's picks, one pair a file: two `lon lat` lines, then `period velocity [unused valid]`."""

import re
from statistics import median_low

import numpy as np
import pandas as pd

from geotomo.errors import GeotomoError
from geotomo.io.accounting import note
from geotomo.io.dispersion.unused import report_extra_fields
from geotomo.io.readers import reader
from geotomo.io.source import Source
from geotomo.io.text.common import measurements, runs_one_way, sample, two_stations
from geotomo.schema.registry import END_POINTS

_COLUMNS = ("period", "velocity", "third column", "valid")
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
    if _could_be_one_curve([row for row in rows if len(row) >= 2]):
        raise GeotomoError(
            "if it is a dispersion curve, head its columns 'period velocity' or give "
            "columns=['period', 'velocity'] (or 'frequency'); if its first two rows are stations, "
            "give format='yao'"
        )
    measured = [row[1] for row in picks if len(row) >= 2 and row[1] > 0]
    usual = median_low(measured or [0])
    # Between the two ranges, km/s and m/s, lie latitudes and depths.
    is_velocity = 0.05 < usual < 6 or 90 < usual < 6000
    # Periods run one way; the rows of a station list do not.
    return is_velocity and runs_one_way([row[0] for row in picks if row])


def _could_be_one_curve(rows: list[list[float]]) -> bool:
    """Whether the first two rows could be points of the same curve as the others."""
    points = np.array([row[:2] for row in rows]).clip(max=1e9)
    ends = points[:2]
    picks = points[2:][(points[2:] > 0).all(axis=1)]
    if not len(picks) or not (ends > 0).all():
        return False
    low, high = picks.min(axis=0), picks.max(axis=0)
    near = (ends > low / [4, 10]) & (ends < high * [4, 3])
    return bool(near[:, 1].all() and (near[:, 0].all() or runs_one_way(points[:, 0].tolist())))


@reader(recognise=_recognise)
def read(source: Source) -> pd.DataFrame:
    rows = source.data_rows
    if len(rows) < 3:
        raise GeotomoError(f"{source.name} needs two 'lon lat' lines and at least one pick")
    ends = two_stations(source)
    table = measurements(source, rows[2:], _COLUMNS, 2, skip_bad=True)
    report_extra_fields(rows[2:], _COLUMNS)
    note("values in the third column, which is not used", (table["third column"].abs() > 0).sum())
    note("picks marked as not valid", ((table["valid"] == 0) & (table["velocity"] > 0)).sum())
    table["velocity"] = table["velocity"].mask((table["velocity"] == 0) | (table["valid"] == 0))
    table = table[["period", "velocity", "line"]]
    table = table.assign(**dict(zip(END_POINTS, ends, strict=True)))
    if named := _FILE_NAME.match(source.name):
        table["velocity_type"] = "phase" if named[1].upper() == "C" else "group"
        table["source"], table["receiver"] = named[2], named[3]
    return table
