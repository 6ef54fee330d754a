"""Computer Programs in Seismology: 12 header lines, then thickness, Vp, Vs and density."""

import re

import numpy as np
import xarray as xr

from geotomo.errors import GeotomoError
from geotomo.io.accounting import caution, note
from geotomo.io.models.assembly import build_layers, mark_spherical
from geotomo.io.readers import reader
from geotomo.io.source import Source

_COLUMNS = ("thickness", "vp", "vs", "density")
_HEADER_LINES = 12
# Under this Qs, physical dispersion lowers velocities by over 0.5% between 1 and 100 s.
_LOW_Q = 300
_MARK = re.compile(r"MODEL(\W\d\d)?", re.IGNORECASE)


def _first_line(source: Source) -> int | None:
    marks = (row for row in source.rows[:20] if _MARK.fullmatch(row.fields[0]))
    return next((row.line for row in marks if len(row.fields) == 1), None)


@reader(recognise=lambda source: _first_line(source) is not None)
def read(source: Source) -> xr.Dataset:
    first = _first_line(source) or 1
    headings = (row.line for row in source.rows if row.fields[0].upper() in ("H(KM)", "H", "HR"))
    last = next(headings, first + _HEADER_LINES - 1)
    is_spherical = False
    # The second line is a title, which may say anything.
    for row in (row for row in source.rows if first + 1 < row.line < last):
        said = " ".join(row.fields).upper()
        if said in ("TRANSVERSE ISOTROPIC", "ANISOTROPIC", "VARIABLE VELOCITY"):
            raise source.fault(row, "only isotropic layers of constant velocity can be read")
        is_spherical |= said.startswith("SPH") and (len(row.fields) == 1 or "EARTH" in said[:16])
    rows = [row for row in source.rows if row.line > last and not row.comment]
    if not rows:
        raise GeotomoError(f"{source.name} has no layers after its {_HEADER_LINES} header lines")
    *values, _, qs = source.numbers(rows, [*_COLUMNS, "Qp", "Qs"], len(_COLUMNS)).T
    columns = dict(zip(_COLUMNS, values, strict=True))
    _report_attenuation(qs)
    # Layers of negative thickness lie above the reference depth, which is taken as sea level.
    height = -np.minimum(columns["thickness"][:-1], 0).sum()
    columns["thickness"] = np.abs(columns["thickness"])
    model = build_layers(source, rows, columns, -height if height else None)
    return mark_spherical(model) if is_spherical else model


def _report_attenuation(qs: np.ndarray) -> None:
    """A value under 1 is 1/Q, and 0 is no attenuation."""
    given = qs[qs > 0]
    low = np.maximum(given, 1 / given) < _LOW_Q
    caution(f"layers with a Qs under {_LOW_Q}, which is not used: dispersion is elastic", low.sum())
    note("layers with a high Q, which is not used", (~low).sum())
