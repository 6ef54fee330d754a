"""Barmin's tables: `id lat1 lon1 lat2 lon2 velocity weight orbit`, orbit 2 the major arc."""

import numpy as np
import pandas as pd

from geotomo.io.readers import reader
from geotomo.io.source import Source
from geotomo.io.text.common import LATITUDE_FIRST, coded, measurements, sample


def _recognise(source: Source) -> bool:
    rows = sample(source)
    fits = [len(row) >= 8 and row[0].is_integer() and row[7] in (1, 2) for row in rows]
    return sum(fits) > len(rows) / 2


@reader(recognise=_recognise)
def read(source: Source) -> pd.DataFrame:
    rows = source.data_rows
    table = measurements(source, rows, ["id", *LATITUDE_FIRST, "velocity", "weight", "orbit"])
    for odd in np.flatnonzero(~table["orbit"].isin([1, 2])):
        coded(source, rows[odd], "orbit", table["orbit"][odd], {1: "minor arc", 2: "major arc"})
    return table.assign(major_arc=table["orbit"] == 2).drop(columns=["id", "orbit"])
