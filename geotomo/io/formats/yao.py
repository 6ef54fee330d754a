"""Yao's picks, one pair a file: two `lon lat` lines, then `period velocity [unused valid]`."""

import re

import pandas as pd

from geotomo.errors import GeotomoError
from geotomo.io.formats.common import measurements, sample
from geotomo.io.readers import reader
from geotomo.io.source import Source
from geotomo.schema.registry import END_POINTS

_FILE_NAME = re.compile(r"([CG])Disp\.(?:T\.)?(?:([^-_.]+)[-_]([^-_.]+)\.)?", re.IGNORECASE)


def _recognise(source: Source) -> bool:
    rows = sample(source)
    ends, picks = rows[:2], rows[2:]
    if not picks or any(len(end) not in (2, 3) for end in ends):
        return False
    fits = [len(row) in (2, 3, 4) and row[0] > 0 and row[1] >= 0 for row in picks]
    # Periods run one way; the rows of a station list do not.
    periods = [row[0] for row in picks if row]
    ordered = periods in (sorted(periods), sorted(periods, reverse=True))
    return sum(fits) > 0.8 * len(picks) and (ordered or bool(_FILE_NAME.match(source.name)))


@reader(recognise=_recognise)
def read(source: Source) -> pd.DataFrame:
    rows = source.data_rows
    if len(rows) < 3:
        raise GeotomoError(f"{source.name} needs two 'lon lat' lines and at least one pick")
    ends = source.numbers(rows[:2], ["longitude", "latitude"])
    for row, (_, latitude) in zip(rows, ends, strict=False):
        if abs(latitude) > 90:
            raise source.fault(row, f"latitude is {latitude:g}; this format has longitude first")
    table = measurements(source, rows[2:], ["period", "velocity", "third column", "valid"], 2)
    table["velocity"] = table["velocity"].mask((table["velocity"] == 0) | (table["valid"] == 0))
    table = table[["period", "velocity", "line"]]
    table = table.assign(**dict(zip(END_POINTS, ends.ravel(), strict=True)))
    if named := _FILE_NAME.match(source.name):
        table["velocity_type"] = "phase" if named[1].upper() == "C" else "group"
        table["source"], table["receiver"] = named[2], named[3]
    return table
