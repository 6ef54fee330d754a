"""Computer Programs in Seismology: `SURF96 wave type flag mode period value error`."""

from typing import Any

import numpy as np
import pandas as pd

from geotomo.errors import GeotomoError
from geotomo.io.readers import reader
from geotomo.io.source import Source
from geotomo.io.text.common import coded, measurements
from geotomo.io.text.fields import Row, plain_numerals
from geotomo.schema.registry import END_POINTS
from geotomo.schema.units import magnitudes

_WAVES = {"R": "rayleigh", "L": "love"}
_TYPES = {"C": "phase", "U": "group"}


def _is_pick(row: Row) -> bool:
    return not row.comment and plain_numerals(row.fields[0]).upper() == "SURF96"


@reader(recognise=lambda source: any(_is_pick(row) for row in source.rows[:100]))
def read(source: Source, *, stations: Any = None) -> pd.DataFrame:
    """A dispersion curve; picks if `stations` gives the path's two (longitude, latitude)."""
    rows = [row for row in source.rows if not row.comment]
    rows = rows[next((at for at, row in enumerate(rows) if _is_pick(row)), 0) :]
    for row in rows:
        if not _is_pick(row) or len(row.fields) < 7:
            raise source.fault(row, "expected 'SURF96 wave type flag mode period value error'")
    values = [Row(row.line, row.fields[4:]) for row in rows]
    table = measurements(source, values, ["mode", "period", "velocity", "velocity_std"], 3)
    for wrong in np.flatnonzero(table["mode"].isna()):
        raise source.fault(rows[wrong], "the mode is missing; the fundamental is 0")
    table["wave"] = [coded(source, row, "wave", row.fields[1].upper(), _WAVES) for row in rows]
    table["velocity_type"] = [
        coded(source, row, "type", row.fields[2].upper(), _TYPES) for row in rows
    ]
    if stations is None:
        return table
    ends = magnitudes(stations, "deg", "stations")
    if ends.shape != (2, 2):
        raise GeotomoError("stations must be ((longitude, latitude), (longitude, latitude))")
    return table.assign(**dict(zip(END_POINTS, ends.ravel(), strict=True)))
