"""swprepost's CSV: comments such as `#rayleigh 0`, then frequency, velocity and error (Hz, m/s)."""

import re

import pandas as pd

from geotomo.io.accounting import caution
from geotomo.io.dispersion.geopsy import remarks
from geotomo.io.dispersion.unused import report_extra_fields
from geotomo.io.readers import reader
from geotomo.io.source import Source
from geotomo.io.text.common import measurements
from geotomo.schema.curves import to_period_and_velocity

_COLUMNS = ("frequency", "velocity", "velocity_std")
_MARK = re.compile(r"swprepost v\d|\d+ potential descriptions", re.IGNORECASE)
_DESCRIPTION = re.compile(r"(rayleigh|love) (\d{1,4})", re.IGNORECASE)


@reader(recognise=lambda source: any(map(_MARK.match, remarks(source))))
def read(source: Source) -> pd.DataFrame:
    rows = source.data_rows
    table = measurements(source, rows, _COLUMNS, 2, skip_bad=True)
    report_extra_fields(rows, _COLUMNS, serious=True)
    table["velocity"] /= 1000
    table["velocity_std"] = table["velocity_std"].where(table["velocity_std"] != 0) / 1000
    if described := [match for match in map(_DESCRIPTION.fullmatch, remarks(source)) if match]:
        several = len(described) > 1
        caution("curves that may be one of several modes, taken as the first named", several)
        table = table.assign(wave=described[0][1].lower(), mode=int(described[0][2]))
    return to_period_and_velocity(table, lambda at: source.place(table["line"][at]))
