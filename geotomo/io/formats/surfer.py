"""Surfer's ASCII grid of topography, in metres and positive up, as LOTOS's `topo.grd`."""

import numpy as np
import xarray as xr

from geotomo.errors import GeotomoError
from geotomo.io.readers import reader
from geotomo.io.source import Source
from geotomo.io.text import Row
from geotomo.schema.validation import labelled

_BLANK = 1e38


def _start(source: Source) -> int | None:
    return next(
        (at for at, line in enumerate(source.lines[:10]) if line.strip().upper() == "DSAA"), None
    )


@reader(recognise=lambda source: _start(source) is not None)
def read(source: Source) -> xr.Dataset:
    rows = [row for row in source.rows if row.line > (_start(source) or 0) + 1 and not row.comment]
    if len(rows) < 5:
        raise GeotomoError(f"{source.name} ends within its header")
    (columns, lines), longitude, latitude = source.numbers(
        rows[:3], ["first value", "second value"]
    )
    cells = [Row(row.line, [field]) for row in rows[4:] for field in row.fields]
    if len(cells) != columns * lines or min(columns, lines) < 2:
        raise source.fault(
            rows[0], f"{columns:g} × {lines:g} values are announced, but {len(cells):,} follow"
        )
    metres = source.numbers(cells, ["elevation"]).reshape(int(lines), int(columns))
    return xr.Dataset(
        {
            "elevation": labelled(
                "elevation",
                np.where(metres < _BLANK, metres / 1000, np.nan),
                ("latitude", "longitude"),
            )
        },
        {
            "longitude": labelled(
                "longitude", np.linspace(longitude[0], longitude[1], int(columns))
            ),
            "latitude": labelled("latitude", np.linspace(latitude[0], latitude[1], int(lines))),
        },
    )
