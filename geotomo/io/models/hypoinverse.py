"""Hypoinverse's `.crh`: a title, then `velocity top` for each constant layer, written 2F5.2."""

import re
from typing import Any

import numpy as np
import xarray as xr

from geotomo.errors import GeotomoError
from geotomo.io.accounting import caution
from geotomo.io.models import assembly
from geotomo.io.models.shapes import has_suffix, refuse_unnamed_model
from geotomo.io.readers import reader
from geotomo.io.source import Location, Source
from geotomo.io.text.common import check_columns
from geotomo.io.text.fields import Row, leading_numbers

_WIDTH = 5
_FIXED = re.compile(r"[ \d.]{5}[ \d.]{0,4}[\d.]")
_MOST_LAYERS = 100
# Below 20 km, Vp is above this and Vs is under it, km/s.
_BETWEEN_VP_AND_VS = 5.0


def _layer_rows(source: Source) -> list[Row]:
    """The rows below the title, split by position where their numbers touch or have no point."""
    rows = []
    for row in source.rows:
        if row.comment:
            continue
        line = source.lines[row.line - 1][: 2 * _WIDTH]
        values = leading_numbers(row)
        is_free = len(values) >= 2 and values[0] < 20
        if not is_free and _FIXED.fullmatch(line):
            row = Row(row.line, [_with_point(line[at : at + _WIDTH].strip()) for at in (0, _WIDTH)])
        rows.append(row)
    starts = (at for at, row in enumerate(rows) if len(leading_numbers(row)) >= 2)
    return rows[next(starts, len(rows)) :]


def _with_point(field: str) -> str:
    return f"{field}e-2" if field.isdigit() else field


def _recognise(source: Source) -> bool:
    if has_suffix(source, ".crh"):
        return True
    if source.opening is source and 2 < len(source.rows) < _MOST_LAYERS:
        rows = _layer_rows(source)
        layers = [leading_numbers(row) for row in rows]
        if 1 < len(rows) < len(source.rows) and all(len(layer) == 2 for layer in layers):
            speeds, tops = np.transpose(layers)
            rising = (np.diff(tops) > 0).all() and (np.diff(speeds) >= 0).all()
            if rising and tops[0] == 0 and speeds[0] > 1 and speeds[-1] < 10:
                return True
    refuse_unnamed_model(source)
    return False


@reader(recognise=_recognise)
def read(source: Source, *, vp_vs: Any = None, s_model: Location | None = None) -> xr.Dataset:
    """The file holds Vp. `s_model` is another such file with Vs."""
    rows, vp, tops = _read_layers(source, "vp")
    if tops[-1] > 20 and vp.max() < _BETWEEN_VP_AND_VS:
        caution("velocities read as Vp, but as low as Vs (give a file of Vs as s_model=)", len(vp))
    columns = {"vp": vp}
    if s_model is not None:
        _, vs, s_tops = _read_layers(source.other(s_model), "vs")
        tops, p_layer, s_layer = assembly.merge_layerings(tops, s_tops)
        rows = [rows[layer] for layer in p_layer]
        columns = {"vp": vp[p_layer], "vs": vs[s_layer]}
    columns = assembly.complete_velocities(columns, vp_vs)
    return assembly.build_layers_from_tops(source, rows, tops, columns)


def _read_layers(source: Source, name: str) -> tuple[list[Row], np.ndarray, np.ndarray]:
    rows = _layer_rows(source)
    if not rows:
        raise GeotomoError(f"{source.name} has no 'velocity top' rows below its title")
    speeds, tops = source.numbers(rows, ["velocity", "top"]).T
    check_columns(source, rows, {name: speeds, "depth": tops})
    for wrong in np.flatnonzero(np.diff(tops) <= 0):
        raise source.fault(rows[wrong + 1], "the layers' tops must deepen")
    if tops[0] > 0:
        raise source.fault(rows[0], "the first layer's top must be 0; is the line above mistyped?")
    return rows, speeds, tops
