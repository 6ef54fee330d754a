"""Computer Programs in Seismology: `SURF96 wave type flag mode period value error`."""

from math import isnan
from typing import Any

import pandas as pd

from geotomo.errors import GeotomoError
from geotomo.io.accounting import note, skippable
from geotomo.io.dispersion.unused import report_extra_fields
from geotomo.io.readers import reader
from geotomo.io.source import Source
from geotomo.io.text.common import coded, measurements
from geotomo.io.text.fields import Row, leading_numbers, plain_numerals
from geotomo.schema.registry import END_POINTS
from geotomo.schema.units import magnitudes

_WAVES = {"R": "rayleigh", "L": "love"}
_TYPES = {"C": "phase", "U": "group"}
_ATTENUATION = "G"
_NUMBERS = ("mode", "period", "velocity", "velocity_std")


def _is_pick(row: Row) -> bool:
    return not row.comment and plain_numerals(row.fields[0]).upper() == "SURF96"


@reader(recognise=lambda source: any(_is_pick(row) for row in source.rows[:100]))
def read(source: Source, *, stations: Any = None) -> pd.DataFrame:
    """A dispersion curve; picks if `stations` gives the path's two (longitude, latitude)."""
    rows = [row for row in source.rows if not row.comment]
    start = next((at for at, row in enumerate(rows) if _is_pick(row)), 0)
    note("lines above the first SURF96 line, not used", start)
    values = []
    kinds = {}
    for row in rows[start:]:
        with skippable():
            if not _is_pick(row) or len(row.fields) < 7:
                raise source.fault(row, "expected 'SURF96 wave type flag mode period value error'")
            _, wave, kind, _, *numbers = (field.upper() for field in row.fields)
            if kind == _ATTENUATION:
                note("measurements of attenuation, left out")
                continue
            if any(map(isnan, leading_numbers(Row(row.line, numbers[:1])))):
                raise source.fault(row, "the mode is missing; the fundamental is 0")
            kinds[row.line] = (
                coded(source, row, "wave", wave, _WAVES),
                coded(source, row, "type", kind, _TYPES),
            )
            values.append(Row(row.line, row.fields[4:]))
    table = measurements(source, values, _NUMBERS, 3, skip_bad=True)
    report_extra_fields(values, _NUMBERS)
    table["wave"] = [kinds[line][0] for line in table["line"]]
    table["velocity_type"] = [kinds[line][1] for line in table["line"]]
    if stations is None:
        return table
    ends = magnitudes(stations, "deg", "stations")
    if ends.shape != (2, 2):
        raise GeotomoError("stations must be ((longitude, latitude), (longitude, latitude))")
    return table.assign(**dict(zip(END_POINTS, ends.ravel(), strict=True)))
