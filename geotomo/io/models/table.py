"""1-D models in a table with headings: depth, top, bottom or thickness, and velocities."""

from typing import Any

import numpy as np
import xarray as xr

from geotomo.errors import GeotomoError
from geotomo.io.accounting import caution, note
from geotomo.io.models import assembly
from geotomo.io.models.assembly import Columns
from geotomo.io.models.shapes import refuse_unnamed_model
from geotomo.io.readers import reader
from geotomo.io.source import Source
from geotomo.io.text import headings
from geotomo.io.text.fields import Row
from geotomo.io.text.headings import Column
from geotomo.io.text.table import Table, check_renamed, find_header, find_table
from geotomo.schema.units import conversion

_NAMES = headings.spellings(
    {
        "depth": "dep z",
        "top": "topdepth depthtop layertop ztop depthtotop topoflayer",
        "bottom": "bottomdepth depthbottom layerbottom zbottom zbot base",
        "thickness": "thick thk h dz layerthickness",
        "vp": "pvelocity pvel velp velocityp pwavevelocity alpha",
        "vs": "svelocity svel vels velocitys swavevelocity shearvelocity shearwavevelocity beta",
        "density": "rho dens",
        "vp_vs": "vpvsratio",
        **dict.fromkeys(("vp_std", "vs_std", "spherical", "synthetic", "layer"), ""),
        "anisotropy": "vsv vsh vpv vph eta",
    }
)
_OF_OTHER_TABLES = headings.spellings(
    {"longitude": "lon long", "latitude": "lat", "period": "frequency", "station": "phase"}
)
_PLACES = ("thickness", "top", "bottom", "depth")
_SPEEDS = ("vp", "vs", "vp_std", "vs_std")
_UNITS = {
    **dict.fromkeys(_PLACES, "km"),
    **dict.fromkeys(_SPEEDS, "km/s"),
    "density": "g/cm^3",
    "vp_vs": "1",
}
# No velocity in km/s, and no density in g/cm³, is as large as this.
_LEAST_IN_SI = 20


def _recognise(source: Source) -> bool:
    header = find_header(source, _NAMES)
    if header is None or headings.known_columns(header.fields, _OF_OTHER_TABLES):
        return False
    names = {column.name for column in headings.known_columns(header.fields, _NAMES)}
    if not (names & {*_PLACES} and names & {"vp", "vs"}):
        return False
    # A remark such as "depth and vp from ..." heads no columns.
    below = (row for row in source.opening.data_rows[:5] if row.line > header.line)
    widths = [len(row.fields) for row in below]
    return bool(widths) and (
        len(header.fields) <= max(widths) or 2 * len(names) > len(header.fields)
    )


@reader(recognise=_recognise)
def read(source: Source, *, vp_vs: Any = None, layers: bool = False) -> xr.Dataset:
    """With `layers`, each depth is the top of a constant layer."""
    table = find_table(source, _NAMES)
    if table is None:
        refuse_unnamed_model(source)
        raise GeotomoError(f"{source.name} has no headings; name them in order with columns=")
    check_renamed(source, table.columns, _NAMES)
    found = _by_name(table)
    columns = _read_numbers(table, found)
    rows = [Row(line, []) for line in table.lines.tolist()]
    places = {name: columns.pop(name) for name in _PLACES if name in columns}
    ratio = columns.pop("vp_vs", None)
    if ratio is not None and "vs" not in columns:
        columns["vs"] = assembly.divide_by_ratio(source, table.header, columns["vp"], ratio)
    elif ratio is not None and "vp" not in columns:
        columns["vp"] = columns["vs"] * ratio
    columns = assembly.complete_velocities(columns, vp_vs)
    if layers and "depth" in places:
        places.setdefault("top", places.pop("depth"))
    model = _build(source, rows, places, columns)
    table.report_unused(found.values())
    if "spherical" in found and table.truths(found["spherical"]).all():
        model = assembly.mark_spherical(model)
    if "synthetic" in found and table.truths(found["synthetic"]).any():
        model.attrs["synthetic"] = 1
    return model


def _by_name(table: Table) -> dict[str, Column]:
    found: dict[str, Column] = {}
    for column in table.columns:
        if column.name == "anisotropy":
            caution("columns of anisotropy, not used: the model is taken as isotropic")
        elif found.setdefault(column.name, column) is not column:
            both = f"{table.heading(found[column.name])!r} and {table.heading(column)!r}"
            raise table.fault(
                f"{both} both name the {column.name}; choose one with columns=, as in "
                f"{{{table.heading(column)!r}: {column.name!r}}}"
            )
    for group in (_PLACES, ("vp", "vs")):
        if not found.keys() & {*group}:
            raise table.fault(f"there is no column for {' or '.join(group)}; name it with columns=")
    if not len(table.lines):
        raise table.fault("no rows follow the headings")
    return found


def _read_numbers(table: Table, found: dict[str, Column]) -> Columns:
    """The columns in geotomo's units. Those that state none may be in SI units."""
    columns = {}
    for name in (name for name in _UNITS if name in found):
        # Leaving out a row would change the others, so `bad_rows` does not apply.
        cells = [Row(line, [table.cell(found[name], at)]) for at, line in enumerate(table.lines)]
        values = table.source.numbers(cells, [name])[:, 0]
        if name in _PLACES or not np.isnan(values).all():
            columns[name] = values
    if "vp" not in columns and "vs" not in columns:
        raise table.fault("the velocities are all missing")
    units = {name: found[name].units for name in columns}
    for name, si_units in (("vp", "m/s"), ("vs", "m/s"), ("density", "kg/m^3")):
        if name in columns and not units[name] and (columns[name] > _LEAST_IN_SI).mean() > 0.5:
            units[name] = si_units
            note(f"values of {name} without units, read as {si_units}", len(table.lines))
    stated = next((units[name] for name in _PLACES if units.get(name)), None)
    if not stated and "m/s" in (units.get("vp"), units.get("vs")):
        stated = "m"
        caution(
            "depths without units, read as metres because velocities are in m/s (if they are "
            "not, put '(km)' after the heading, in the file or in columns=)",
            len(table.lines),
        )
    for name, values in columns.items():
        implied = stated if name in _PLACES else units.get(name.removesuffix("_std"))
        if (given := units[name] or implied) and name != "vp_vs":
            spelled = given.replace("gm/", "g/").replace("/cc", "/cm^3")
            factor = conversion(spelled, _UNITS[name], f"{name} in {table.source.name}")
            columns[name] = values if factor == 1 else np.round(values * factor, 12)
    return columns


def _build(source: Source, rows: list[Row], places: Columns, columns: Columns) -> xr.Dataset:
    if "thickness" in places:
        return _build_from_thickness(source, rows, places, columns)
    if "top" in places:
        tops = places["top"]
        bottoms = places.get("bottom", np.roll(tops, -1))
        for wrong in np.flatnonzero(~np.isclose(bottoms[:-1], tops[1:]) & ~np.isnan(tops[1:])):
            raise source.fault(rows[wrong], "this layer's bottom is not the next layer's top")
        return assembly.build_layers_from_tops(source, rows, tops, columns)
    if "bottom" in places:
        tops = np.append(0, places["bottom"][:-1])
        return assembly.build_layers_from_tops(source, rows, tops, columns)
    note(
        "depths joined by straight lines (give layers=True if they are the tops of layers)",
        len(rows) * bool(np.diff(places["depth"]).all()),
    )
    return assembly.build_gradients(source, rows, places | columns)


def _build_from_thickness(
    source: Source, rows: list[Row], places: Columns, columns: Columns
) -> xr.Dataset:
    thickness = places["thickness"]
    above = np.append(0, np.cumsum(thickness[:-1]))
    top = None
    # `to_csv` repeats the first top on every row.
    if "top" in places and (places["top"] == places["top"][0]).all():
        top = float(places["top"][0])
    elif (depths := places.get("top", places.get("depth"))) is not None:
        if np.allclose(depths - depths[0], above, rtol=0.01):
            top = float(depths[0])
        elif not np.allclose(depths[:-1], above[1:], rtol=0.01):
            caution("depths that disagree with the thicknesses, not used", len(rows))
    return assembly.build_layers(source, rows, {"thickness": thickness} | columns, top)
