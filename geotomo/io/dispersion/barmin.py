"""Barmin's tables: `id lat1 lon1 lat2 lon2 velocity weight orbit`, orbit 2 the major arc."""

import numpy as np
import pandas as pd

from geotomo.errors import GeotomoError
from geotomo.io.accounting import skippable
from geotomo.io.dispersion.plain import doubt_of_picks
from geotomo.io.dispersion.unused import report_extra_fields
from geotomo.io.readers import reader
from geotomo.io.source import Source
from geotomo.io.text.common import LATITUDE_FIRST, coded, measurements, sample
from geotomo.io.text.fields import Row

_COLUMNS = ("id", *LATITUDE_FIRST, "velocity", "weight", "orbit")
_ORBITS = {1: "minor arc", 2: "major arc"}


def _recognise(source: Source) -> bool:
    rows = sample(source)
    fits = [row for row in rows if len(row) >= 8 and row[0].is_integer() and row[7] in _ORBITS]
    if len(fits) <= len(rows) / 2:
        return False
    if doubt := doubt_of_picks(np.array([row[1:6] for row in fits])):
        raise GeotomoError(
            f"it is not taken as Barmin's table, because {doubt}; name its columns in order with "
            "columns=, or give format='barmin' if it is one"
        )
    return True


@reader(recognise=_recognise)
def read(source: Source) -> pd.DataFrame:
    table = measurements(source, source.data_rows, _COLUMNS, skip_bad=True)
    report_extra_fields(source.data_rows, _COLUMNS)
    known = table["orbit"].isin(_ORBITS)
    for line, orbit in zip(table["line"][~known], table["orbit"][~known], strict=True):
        with skippable():
            coded(source, Row(line, []), "orbit", orbit, _ORBITS)
    return table.assign(major_arc=table["orbit"] == 2)[known].drop(columns=["id", "orbit"])
