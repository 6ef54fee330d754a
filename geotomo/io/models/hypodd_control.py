"""The layered model in `hypoDD.inp`, of hypoDD 1 or 2. Lines that start with `*` are comments."""

import xarray as xr

from geotomo.errors import GeotomoError
from geotomo.io.accounting import note
from geotomo.io.models.assembly import build_layers_from_tops, divide_by_ratio
from geotomo.io.readers import reader
from geotomo.io.source import Source
from geotomo.io.text.fields import Row, leading_numbers

# The values of IMOD that give a 1-D model.
_ONE_RATIO, _RATIO_BY_LAYER, _UNIFORM = 0, 1, 5
_END_OF_LIST = -9
_WEIGHTING_WIDTH = 10


def _model_rows(source: Source) -> list[Row]:
    """The rows after the table of weighting, whose length ends the line above it; or none."""
    rows = [row for row in source.rows[:500] if not row.comment and leading_numbers(row)]
    lines = [leading_numbers(row) for row in rows]
    for at in range(2, min(len(lines), 12)):
        selection, clustering, solution = lines[at - 2 : at + 1]
        if (len(selection), len(clustering), len(solution)) not in ((3, 2, 3), (3, 5, 4)):
            continue
        if solution[-1] in range(1, 100):
            end = at + 1 + int(solution[-1])
            if all(len(line) == _WEIGHTING_WIDTH for line in lines[at + 1 : end]):
                return rows[end:]
    return []


@reader(recognise=lambda source: bool(_model_rows(source.opening)))
def read(source: Source) -> xr.Dataset:
    rows = _model_rows(source)
    if not rows:
        raise GeotomoError(f"{source.name} has no model after a table of NSET lines of weighting")
    kind = _ONE_RATIO
    if len(first := leading_numbers(rows[0])) == 1:
        if first[0] not in (_ONE_RATIO, _RATIO_BY_LAYER, _UNIFORM):
            raise source.fault(rows[0], f"IMOD is {first[0]:g}; only 0, 1 and 5 hold a 1-D model")
        kind = int(first[0])
        rows = rows[1:]
    if len(rows) < 3:
        raise GeotomoError(f"{source.name} ends within its model")
    if kind == _ONE_RATIO:
        ratio_row, top_row, vp_row = rows[:3]
        layers, *given = source.numbers([ratio_row], ["NLAY", "RATIO"])[0]
        if layers not in range(1, 1000):
            raise source.fault(ratio_row, f"NLAY is {layers:g}, which is no number of layers")
        count = int(layers)
        ratio_row = Row(ratio_row.line, [str(given[0])] * count)
    else:
        top_row, vp_row, ratio_row = rows[:3]
        count = 1 if kind == _UNIFORM else max(_count_values(top_row), 1)
    tops, vp, ratio = (
        source.numbers([row], [name] * count)[0]
        for row, name in ((top_row, "TOP"), (vp_row, "VEL"), (ratio_row, "RATIO"))
    )
    note("layers beyond those that hypoDD uses, left out", max(_count_values(top_row) - count, 0))
    columns = {"vp": vp, "vs": divide_by_ratio(source, ratio_row, vp, ratio)}
    return build_layers_from_tops(source, [vp_row] * count, tops, columns)


def _count_values(row: Row) -> int:
    values = leading_numbers(row)
    return len(values) - (values[-1] == _END_OF_LIST)
