"""Maps and volumes with one row a point, as `export` writes in text and `to_csv` in CSV."""

import re
from math import prod
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from geotomo.errors import GeotomoError
from geotomo.io.accounting import note
from geotomo.io.models.labels import apply_labels
from geotomo.io.readers import reader
from geotomo.io.source import Source
from geotomo.io.text import headings
from geotomo.io.text.headings import Column
from geotomo.io.text.table import Table, find_header, find_table
from geotomo.limits import check_memory
from geotomo.schema.registry import GRID_DIMS, VARIABLES
from geotomo.schema.units import conversion
from geotomo.schema.validation import labelled

_LABELS = ("wave", "velocity_type", "mode", "basis")
_AXES = (*_LABELS, "period", "depth", *GRID_DIMS)
# Station lists and tables of picks have these beside a longitude and a latitude.
_NOT_OF_GRIDS = ("elevation", "weight", "travel_time", "travel_time_std", "snr")
_FIELDS = [
    name for name, spec in VARIABLES.items() if spec.dims is None and name not in _NOT_OF_GRIDS
]
_NAMES = headings.spellings(
    dict.fromkeys((*_AXES, *_FIELDS, "elevation", "synthetic"), "")
    | {"longitude": "lon long", "latitude": "lat", "density": "rho", "moho_depth": "moho"}
    | {"station": "sta code name source receiver event phase lat1 evla stla sourcelatitude"}
)
_MAIN_FIELDS = {"velocity", "vp", "vs", "dvp", "dvs", "vp_vs", "vsv", "vsh", "moho_depth"}
_STATED_LABEL = re.compile(rf"({'|'.join(_LABELS)})=(\w+)")


def _recognise(source: Source) -> bool:
    header = find_header(source, _NAMES)
    if header is None:
        return False
    names = [column.name for column in headings.known_columns(header.fields, _NAMES)]
    is_exported = header.fields[:2] == ["longitude[degrees_east]", "latitude[degrees_north]"]
    once = all(names.count(axis) == 1 for axis in GRID_DIMS)
    return once and "station" not in names and (is_exported or bool({*names} & _MAIN_FIELDS))


@reader(recognise=_recognise)
def read(
    source: Source,
    *,
    period: float | None = None,
    periods: Any = None,
    wave: str | None = None,
    velocity_type: str | None = None,
) -> xr.Dataset:
    table = find_table(source, _NAMES)
    found = {column.name: column for column in table.columns} if table else {}
    if table is None or not found.keys() >= {*GRID_DIMS} or not len(table.lines):
        raise GeotomoError(f"{source.name} needs rows under the headings longitude and latitude")
    axes = {name: _read_column(table, found[name]) for name in _AXES if name in found}
    for name, values in axes.items():
        table.reject(pd.isna(values), lambda _, name=name: f"{name} is missing")  # type: ignore[misc]
    names = [name for name in found if name not in (*_AXES, "synthetic", "station")]
    fields = {name: _read_column(table, found[name]) for name in names}
    if not fields:
        raise table.fault("no column is a known variable; name one with columns=")
    table.report_unused(found.values())
    model = _gather(table, axes, fields)
    remarks = [" ".join(row.fields) for row in source.opening.rows[:10] if row.comment]
    if "synthetic" in remarks or ("synthetic" in found and table.truths(found["synthetic"]).any()):
        model.attrs["synthetic"] = 1
    hints = {"period": period, "periods": periods, "wave": wave, "velocity_type": velocity_type}
    return apply_labels(model, dict(_STATED_LABEL.findall(" ".join(remarks))), hints)


def _read_column(table: Table, column: Column) -> np.ndarray:
    spec = VARIABLES[column.name]
    if spec.dtype == "str":
        return np.asarray(table.words(column), dtype=object)
    if spec.dtype == "bool":
        return table.truths(column)
    values = table.numbers(column)
    if column.units and spec.units:
        whose = f"{column.name} in {table.source.name}"
        return values * conversion(column.units, spec.units, whose)
    return values


def _gather(table: Table, axes: dict[str, np.ndarray], fields: dict[str, np.ndarray]) -> xr.Dataset:
    codes, labels = {}, {}
    for name, values in axes.items():
        codes[name], labels[name] = pd.factorize(values[table.kept], sort=name not in _LABELS)
    shape = [len(own) for own in labels.values()]
    name = table.source.name
    for axis in GRID_DIMS:
        steps = np.diff(labels[axis])
        if steps.size and np.ptp(steps) > 0.02 * steps.min():
            raise GeotomoError(f"{name}: its {axis}s are not evenly spaced; grid the points first")
    check_memory(f"the grid of {name}", 8 * len(fields) * prod(shape), "grid the points first")
    places = np.ravel_multi_index(list(codes.values()), shape)
    for again in np.flatnonzero(pd.Series(places).duplicated()):
        raise table.fault("an earlier row has the same point", np.flatnonzero(table.kept)[again])
    note("points of the grid without a row, left as gaps", prod(shape) - len(places))
    variables = {}
    for field, values in fields.items():
        filled = np.full(prod(shape), np.nan)
        filled[places] = values[table.kept]
        dtype = float if np.isnan(filled).any() else VARIABLES[field].dtype
        variables[field] = (list(axes), filled.reshape(shape).astype(dtype))
    model = xr.Dataset(variables, {axis: labelled(axis, own) for axis, own in labels.items()})
    return model.squeeze([axis for axis in (*_LABELS, *GRID_DIMS) if model.sizes.get(axis) == 1])
