"""swprepost's CSV: comments such as `#rayleigh 0`, then frequency, velocity and error (Hz, m/s)."""

import re

import pandas as pd

from geotomo.errors import GeotomoError
from geotomo.io.accounting import caution
from geotomo.io.dispersion.geopsy import remarks
from geotomo.io.readers import reader
from geotomo.io.source import Source
from geotomo.io.text import headings
from geotomo.io.text.table import find_table
from geotomo.schema.curves import UNITS, to_period_and_velocity
from geotomo.schema.units import conversion

_NAMES = headings.spellings(
    {"frequency": "", "velocity": "", "velocity_std": "velocitystandarddeviation velstd"}
)
_MARK = re.compile(r"swprepost v\d|\d+ potential descriptions", re.IGNORECASE)
_DESCRIPTION = re.compile(r"(rayleigh|love) (\d{1,4})", re.IGNORECASE)


@reader(recognise=lambda source: any(map(_MARK.match, remarks(source))))
def read(source: Source) -> pd.DataFrame:
    table = find_table(source, _NAMES)
    if table is None or not {"frequency", "velocity"} <= {one.name for one in table.columns}:
        raise GeotomoError(f"{source.name} lacks the headings '#Frequency (Hz),Velocity (m/s)'")
    rows = pd.DataFrame({"line": table.lines})
    for column in table.columns:
        units = "Hz" if column.name == "frequency" else column.units or "m/s"
        factor = conversion(units, UNITS[column.name], f"{column.name} in {source.name}")
        rows[column.name] = table.numbers(column) * factor
    table.reject(
        ~rows["frequency"].between(0, 1e6, "right"), lambda _: "frequency must be positive"
    )
    table.report_unused(table.columns)
    if "velocity_std" in rows:
        rows["velocity_std"] = rows["velocity_std"].where(rows["velocity_std"] != 0)
    if described := [match for match in map(_DESCRIPTION.fullmatch, remarks(source)) if match]:
        several = len(described) > 1
        caution("curves that may be one of several modes, taken as the first named", several)
        rows = rows.assign(wave=described[0][1].lower(), mode=int(described[0][2]))
    return to_period_and_velocity(rows[table.kept].reset_index(drop=True))
