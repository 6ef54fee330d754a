"""FMST: `otimes.dat` has `flag time error` for each of `sources.dat` and `receivers.dat`."""

import numpy as np
import pandas as pd

from geotomo.errors import GeotomoError
from geotomo.io.accounting import note
from geotomo.io.dispersion.unused import report_extra_fields
from geotomo.io.readers import reader
from geotomo.io.source import Location, Source
from geotomo.io.text.common import companion, counted_points, measurements, pair_ends, sample

_COLUMNS = ("flag", "travel_time", "travel_time_std")


def _recognise(source: Source) -> bool:
    rows = sample(source)
    return sum(len(row) == 3 and row[0] in (0, 1) for row in rows) > 0.7 * len(rows)


@reader(recognise=_recognise)
def read(
    source: Source,
    *,
    stations: Location | None = None,
    sources: Location | None = None,
    receivers: Location | None = None,
) -> pd.DataFrame:
    files = [
        companion(source, hint, given or stations, [f"{hint}.dat"])
        for hint, given in (("sources", sources), ("receivers", receivers))
    ]
    starts, ends = (counted_points(file, ["latitude", "longitude"]) for file in files)
    rows = source.data_rows
    if len(rows) != len(starts) * len(ends):
        raise GeotomoError(
            f"{source.name} has {len(rows):,} lines, but {len(starts)} sources and {len(ends)} "
            f"receivers need {len(starts) * len(ends):,}"
        )
    table = measurements(source, rows, _COLUMNS, 1)
    report_extra_fields(rows, _COLUMNS)
    note(
        "times with a flag of 0, left out", (table["flag"].eq(0) & table["travel_time"].gt(0)).sum()
    )
    for row, (flag, time) in zip(rows, table[["flag", "travel_time"]].to_numpy(), strict=True):
        if flag not in (0, 1) or (flag == 1 and pd.isna(time)):
            raise source.fault(row, "expected a flag of 0, or a flag of 1 and a time")
    pairs = pair_ends(starts, ends, np.arange(len(table)))
    return table.join(pairs)[table["flag"] == 1].drop(columns="flag")
