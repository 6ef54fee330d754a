"""TauP's models of a sphere: `depth vp vs [density [Qp Qs]]`, linear between depths.

`.tvel` has two lines of title. `.nd` has none, and names discontinuities on lines of their own.
"""

import re

import numpy as np
import xarray as xr

from geotomo.errors import GeotomoError
from geotomo.io.accounting import note
from geotomo.io.models.assembly import build_gradients, mark_spherical
from geotomo.io.models.shapes import has_suffix, is_model
from geotomo.io.readers import reader
from geotomo.io.source import Source
from geotomo.io.text.common import sample
from geotomo.io.text.fields import Row, count_numbers, leading_numbers

_COLUMNS = ("depth", "vp", "vs", "density")
_USUAL_NAMES = re.compile(r"mantle|moho|(outer|inner)[-_ ]?core|cmb|ico?b", re.IGNORECASE)


def _recognise_nd(source: Source) -> bool:
    rows = source.opening.rows
    if has_suffix(source, ".nd"):
        return any(len(leading_numbers(row)) >= 3 for row in rows)
    named = any(_USUAL_NAMES.fullmatch(" ".join(row.fields)) for row in rows if not row.comment)
    return named and is_model([row for row in sample(source.opening) if row])


def _recognise_tvel(source: Source) -> bool:
    return has_suffix(source, ".tvel") and bool(source.opening.data_rows)


@reader(recognise=_recognise_nd)
def read_nd(source: Source) -> xr.Dataset:
    rows = _below_titles(source)
    layers = [
        row for row in rows if count_numbers(row.fields[:3]) or not row.fields[0][:1].isalpha()
    ]
    note("names of discontinuities, not used", len(rows) - len(layers))
    return _build(source, layers)


@reader(recognise=_recognise_tvel)
def read_tvel(source: Source) -> xr.Dataset:
    return _build(source, _below_titles(source))


def _below_titles(source: Source) -> list[Row]:
    """Titles may hold numbers, as in "1066 model", but not two among their first three words."""
    rows = [row for row in source.rows if not row.comment]
    starts = (at for at, row in enumerate(rows) if count_numbers(row.fields[:3]) >= 2)
    return rows[next(starts, len(rows)) :]


def _build(source: Source, rows: list[Row]) -> xr.Dataset:
    if not rows:
        raise GeotomoError(f"{source.name} has no 'depth vp vs' rows")
    columns = dict(zip(_COLUMNS, source.numbers(rows, _COLUMNS, 3).T, strict=True))
    if not np.nan_to_num(columns["density"]).any():
        del columns["density"]
    note("rows with Q, which is not used", sum(len(leading_numbers(row)) > 4 for row in rows))
    return mark_spherical(build_gradients(source, rows, columns))
