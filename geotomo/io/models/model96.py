"""Computer Programs in Seismology: 12 header lines, then thickness, Vp, Vs and density."""

import re

import xarray as xr

from geotomo.errors import GeotomoError
from geotomo.io.readers import reader
from geotomo.io.source import Source
from geotomo.io.text.common import check_layers
from geotomo.schema.validation import labelled

_COLUMNS = ("thickness", "vp", "vs", "density")
_HEADER_LINES = 12
_MARK = re.compile(r"MODEL(\W\d\d)?", re.IGNORECASE)


def _first_line(source: Source) -> int | None:
    marks = (row for row in source.rows[:20] if _MARK.fullmatch(row.fields[0]))
    return next((row.line for row in marks if len(row.fields) == 1), None)


@reader(recognise=lambda source: _first_line(source) is not None)
def read(source: Source) -> xr.Dataset:
    first = _first_line(source) or 1
    headings = (row.line for row in source.rows if row.fields[0].upper() in ("H(KM)", "H", "HR"))
    last = next(headings, first + _HEADER_LINES - 1)
    for row in source.rows:
        said = " ".join(row.fields).upper()
        if row.line < last and said in ("TRANSVERSE ISOTROPIC", "ANISOTROPIC", "VARIABLE VELOCITY"):
            raise source.fault(row, "only isotropic layers of constant velocity can be read")
    rows = [row for row in source.rows if row.line > last and not row.comment]
    if not rows:
        raise GeotomoError(f"{source.name} has no layers after its {_HEADER_LINES} header lines")
    values = source.numbers(rows, _COLUMNS)
    values[-1, 0] = 0  # the last layer is the half-space, whatever its thickness says
    check_layers(source, rows, dict(zip(_COLUMNS, values.T, strict=True)))
    layers = zip(_COLUMNS, values.T, strict=True)
    return xr.Dataset({name: labelled(name, column, ["layer"]) for name, column in layers})
