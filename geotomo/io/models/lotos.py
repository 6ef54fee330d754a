"""LOTOS `ref_start.dat`: Vp/Vs, then `depth vp vs` rows. A ratio other than 0 overrides Vs."""

import xarray as xr

from geotomo.errors import GeotomoError
from geotomo.io.accounting import note
from geotomo.io.models.assembly import build_gradients, divide_by_ratio
from geotomo.io.readers import reader
from geotomo.io.source import Source
from geotomo.io.text.fields import Row, leading_numbers


def _rows(source: Source) -> list[Row]:
    rows = [row for row in source.rows if not row.comment]
    start = next(
        (
            at
            for at, row in enumerate(rows[:-1])
            if leading_numbers(row) and len(leading_numbers(rows[at + 1])) > 1
        ),
        0,
    )
    return rows[start:]


def _recognise(source: Source) -> bool:
    rows = [leading_numbers(row) for row in _rows(source)[:500]]
    if len(rows) < 2 or len(rows[0]) != 1 or not (rows[0][0] == 0 or 1 < rows[0][0] < 5):
        return False
    # A count of 2 to 4 stations looks like a ratio; but depths rise, and Vs is below Vp.
    layers = [row for row in rows[1:] if len(row) in (2, 3)]
    counted = rows[0][0] == len(rows) - 1 and all(len(row) == 2 for row in layers)
    return len(layers) > 0.7 * (len(rows) - 1) and not counted and all(row[1] > 0 for row in layers)


@reader(recognise=_recognise)
def read(source: Source) -> xr.Dataset:
    rows = _rows(source)
    if len(rows) < 2:
        raise GeotomoError(f"{source.name} needs Vp/Vs on its first line, then 'depth vp vs' rows")
    ratio = source.numbers(rows[:1], ["Vp/Vs"])[0]
    depth, vp, vs = source.numbers(rows[1:], ["depth", "vp", "vs"], 2 if ratio else 3).T
    if ratio:
        note("values of Vs, replaced by the Vp/Vs of the first line as in LOTOS", (vs > 0).sum())
        vs = divide_by_ratio(source, rows[0], vp, ratio)
    return build_gradients(source, rows[1:], {"depth": depth, "vp": vp, "vs": vs})
