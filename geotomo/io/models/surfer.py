"""Surfer's ASCII grid of topography, in metres and positive up, as LOTOS's `topo.grd`."""

import numpy as np
import xarray as xr

from geotomo.errors import GeotomoError
from geotomo.io.accounting import note
from geotomo.io.plausibility import check_metres
from geotomo.io.readers import reader
from geotomo.io.source import Source
from geotomo.io.text.common import check_columns
from geotomo.io.text.fields import Row
from geotomo.schema.validation import labelled

_BLANK = 1e38


def _start(source: Source) -> int | None:
    """The line of the format's mark."""
    marks = (row for row in source.rows[:10] if " ".join(row.fields).upper() == "DSAA")
    return next((row.line for row in marks), None)


@reader(recognise=lambda source: _start(source) is not None)
def read(source: Source) -> xr.Dataset:
    start = _start(source) or 1
    rows = [row for row in source.rows if row.line > start and not row.comment]
    if len(rows) < 5:
        raise GeotomoError(f"{source.name} ends within its header")
    (columns, lines), longitude, latitude = source.numbers(
        rows[:3], ["first value", "second value"]
    )
    cells = [Row(row.line, [field]) for row in rows[4:] for field in row.fields]
    whole = all(count.is_integer() and 2 <= count < 1e12 for count in (columns, lines))
    if not whole or len(cells) != columns * lines:
        raise source.fault(
            rows[0], f"{columns:g} × {lines:g} values are announced, but {len(cells):,} follow"
        )
    check_columns(source, [rows[1]] * 2, {"longitude": longitude})
    check_columns(source, [rows[2]] * 2, {"latitude": latitude})
    metres = source.numbers(cells, ["elevation"])[:, 0]
    elevation = np.where(metres < _BLANK, metres / 1000, np.nan)
    check_columns(source, cells, {"elevation": np.where(np.isnan(elevation), 0, elevation)})
    note("blanked nodes, left as gaps", np.isnan(elevation).sum())
    check_metres(source.name, elevation)
    axes = {
        "latitude": np.linspace(latitude[0], latitude[1], int(lines)),
        "longitude": np.linspace(longitude[0], longitude[1], int(columns)),
    }
    return xr.Dataset(
        {"elevation": labelled("elevation", elevation.reshape(int(lines), -1), list(axes))},
        {name: labelled(name, values) for name, values in axes.items()},
    )
