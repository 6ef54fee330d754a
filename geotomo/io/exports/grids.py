"""`tomo.export`: maps and volumes for other programs."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import xarray as xr
from fsspec.implementations.local import LocalFileSystem

from geotomo.errors import GeotomoError, choice, listing, unknown
from geotomo.io.exports import bars, emc, gmt, vtk, xyz
from geotomo.io.source import Location, failures_of, file_to_write, without_credentials
from geotomo.io.storage.places import LocalFolder
from geotomo.schema.gridding import on_ascending_axes
from geotomo.schema.kinds import kind_of
from geotomo.schema.registry import GRID_DIMS
from geotomo.schema.tables import fields
from geotomo.schema.validation import validate

_WRITERS = {
    "emc": emc.encode,
    "gmt": gmt.encode,
    "xyz": xyz.encode,
    "vtk": vtk.encode,
    "bars": bars.encode,
}
_SUFFIXES = {
    ".nc": "emc",
    ".grd": "gmt",
    ".xyz": "xyz",
    ".txt": "xyz",
    ".vts": "vtk",
    ".bars": "bars",
}
_MAIN_FIELDS = ("velocity", "vs", "vp", "dvs", "dvp")


def export(
    data: xr.Dataset,
    path: Location,
    variables: str | Sequence[str] | None = None,
    *,
    format: str | None = None,
    attributes: Mapping[str, Any] | None = None,
    storage_options: dict[str, Any] | None = None,
) -> None:
    """Write a map or a volume for another program, in geotomo's units and without side tables.

    An existing file is replaced, and only once the new one is whole.

    Parameters
    ----------
    variables
        By default, all for EMC and VTK. For GMT, which takes one, and for text: the first of
        `velocity`, `vs`, `vp`, `dvs` and `dvp` that is there. For bars, `fast_azimuth` or
        `fast_azimuth_4psi`.
    format
        "emc" (EarthScope's netCDF), "gmt" (a grid, or a cube of them), "xyz" (`lon lat depth
        value` text), "vtk" (a structured grid for ParaView) or "bars" (`lon lat azimuth amplitude`
        text of the significant fast axes, for GMT). By default it follows from the suffix: .nc;
        .grd; .xyz or .txt; .vts; .bars.
    attributes
        Global attributes of an EMC or GMT file, such as `title`, `author_name` and `reference`.
    """
    format = _format_of(path, format)
    if attributes and format not in ("emc", "gmt"):
        raise GeotomoError(f"the {format} format has no place for attributes")
    if format == "bars":
        variables = bars.variables_for(data, variables)
    model = _gridded(validate(data), variables, only_main=format in ("gmt", "xyz"))
    if format == "emc":
        model.attrs.setdefault("id", Path(os.fspath(path).split("?")[0]).stem)
    _write(_WRITERS[format](model.assign_attrs(attributes or {})), path, storage_options)


def _format_of(path: Location, format: str | None) -> str:
    suffix = os.path.splitext(os.fspath(path).split("?")[0])[1].lower()
    if format is None and suffix not in _SUFFIXES:
        raise GeotomoError(
            f"cannot tell the format from {suffix!r}; end the name in {listing(_SUFFIXES)}, "
            f"or give format= ({listing(_WRITERS)})"
        )
    return choice("format", format or _SUFFIXES[suffix], list(_WRITERS))


def _gridded(
    data: xr.Dataset, variables: str | Sequence[str] | None, only_main: bool
) -> xr.Dataset:
    """The chosen fields in memory, along any one of depth and period, then latitude and longitude.

    The attribute `data_layout` says whether values fill cells or stand at vertices.
    """
    model = fields(data)
    gridded = [name for name, field in model.data_vars.items() if {*GRID_DIMS} <= {*field.dims}]
    if not gridded:
        raise GeotomoError(
            f"only fields on a grid are exported, and this dataset ({kind_of(data)}) has none; "
            "use tomo.to_csv"
        )
    if variables is None and only_main:
        variables = next((name for name in _MAIN_FIELDS if name in gridded), str(gridded[0]))
    chosen = [variables] if isinstance(variables, str) else list(variables or gridded)
    for name in chosen:
        if name not in gridded:
            raise unknown("variable", name, gridded)
        if model[name].dtype.kind not in "fiub":
            raise GeotomoError(f"{name} does not hold numbers; leave it out with variables=")
    model = _with_one_level_axis(on_ascending_axes(model[chosen]))
    if "basis" in data.coords:
        model.attrs["basis"] = data["basis"].values.item()
    return model.assign_attrs(data_layout=_layout(data)).compute()


def _layout(data: xr.Dataset) -> str:
    if kind_of(data) == "map" and "basis" in data.coords:
        return "cell" if data["basis"].values.item() == "cells" else "vertex"
    return data.attrs.get("data_layout", "cell" if kind_of(data) == "map" else "vertex")


def _with_one_level_axis(model: xr.Dataset) -> xr.Dataset:
    axis = "depth" if "depth" in model.coords else "period"
    others = [dim for dim in model.dims if dim not in (axis, *GRID_DIMS)]
    if several := [dim for dim in others if model.sizes[dim] != 1]:
        raise GeotomoError(f"select one {several[0]} first, as in sel({several[0]}=...)")
    model = model.squeeze(others)
    if axis in model.coords:
        model = model.sortby(axis) if axis in model.dims else model.expand_dims(axis)
        if not model.sizes[axis]:
            raise GeotomoError(f"there is nothing to export, as no {axis} is selected")
    labels = {
        name: model[name].values.item()
        for name in ("wave", "velocity_type", "mode")
        if name in model.coords
    }
    return (
        model.reset_coords(drop=True)
        .transpose(..., *GRID_DIMS)
        .assign_attrs(labels)
        .drop_encoding()
    )


def _write(content: bytes, location: Location, storage_options: dict[str, Any] | None) -> None:
    system, name = file_to_write(location, storage_options)
    target = Path(name).resolve() if isinstance(system, LocalFileSystem) else None
    if target is None or (target.exists() and not target.is_file()):
        with failures_of(f"write {without_credentials(location)}", system.storage_options):
            system.pipe_file(name, content)
    else:
        LocalFolder(target.parent).write(target.name, content)
