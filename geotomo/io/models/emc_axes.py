"""The axes of a netCDF model, taken from its coordinates and never from its stated bounds."""

import numpy as np
import xarray as xr

from geotomo.errors import GeotomoError, listing
from geotomo.io.accounting import note
from geotomo.io.models.labels import LABELS
from geotomo.schema.gridding import on_ascending_axes
from geotomo.schema.units import conversion

_SPELLINGS = {
    "period": ("period",),
    "depth": ("depth", "dep", "z"),
    "latitude": ("latitude", "lat"),
    "longitude": ("longitude", "lon", "long"),
}
_BY_UNITS = {"degreesnorth": "latitude", "degreeseast": "longitude"}


def on_standard_axes(data: xr.Dataset) -> xr.Dataset:
    """The fields along ascending depth (km, down), latitude and longitude, in that order."""
    names = sorted(data.variables, key=lambda name: name in _SPELLINGS)  # the plainest name wins
    found = {axis: name for name in names if (axis := _axis_of(data[name]))}
    if missing := [axis for axis in ("latitude", "longitude") if axis not in found]:
        raise GeotomoError(
            f"there is no {missing[0]} axis among {listing(data.variables, 8) or 'its variables'}; "
            "only longitude-latitude grids are read, so regrid a projected model first"
        )
    dims = {data[name].dims[0]: axis for axis, name in found.items()}
    if len(dims) < len(found):
        raise GeotomoError("it lists points; only longitude-latitude grids are read")
    fields = {
        name: xr.Variable([dims.get(dim, dim) for dim in one.dims], one.values, one.attrs)
        for name, one in data.variables.items()
        if {data[found[axis]].dims[0] for axis in ("latitude", "longitude")} <= {*one.dims}
    }
    if not fields:
        raise GeotomoError("no variable lies on its grid")
    used = {dim for field in fields.values() for dim in field.dims}
    axes = {axis: _values(axis, data[name]) for axis, name in found.items() if axis in used}
    others = {dim: data[dim].variable for dim in used - {*axes} if dim in data.coords}
    others |= {
        name: data[name].variable
        for name in LABELS
        if name in data.variables and not data[name].ndim
    }
    left = [name for name in data.variables if name not in {*fields, *found.values(), *others}]
    note(f"variables that are not on the grid, left out ({listing(left, 12)})", len(left))
    if "depth" in axes and "surface" in str(data[found["depth"]].attrs.get("long_name")).lower():
        note("depths below the surface, taken as below sea level", len(axes["depth"]))
    model = on_ascending_axes(xr.Dataset(fields, axes | others, data.attrs))
    model = model.sortby("depth") if "depth" in axes else model
    model = model.assign_coords(
        {axis: _evened(model[axis].values) for axis in ("latitude", "longitude")}
    )
    return _about_greenwich(model).transpose(..., *(axis for axis in _SPELLINGS if axis in axes))


def _about_greenwich(model: xr.Dataset) -> xr.Dataset:
    """Longitudes from -180 to 180, as rays have them, unless that would cut a region in two."""
    longitude = model["longitude"].values
    is_global = np.isclose(np.ptp(longitude) + np.diff(longitude).mean(), 360)
    if longitude[-1] <= 180 or not (is_global or longitude[0] >= 180):
        return model
    wrapped = np.round(longitude - 360 * (longitude >= 180), 12)
    return model.assign_coords(longitude=wrapped).sortby("longitude")


def _axis_of(variable: xr.DataArray) -> str | None:
    if variable.ndim != 1:
        return None
    names = {str(variable.name).lower(), variable.attrs.get("standard_name")}
    by_units = _BY_UNITS.get(str(variable.attrs.get("units")).replace("_", "").lower())
    return next((axis for axis, words in _SPELLINGS.items() if names & {*words}), by_units)


def _values(axis: str, coordinate: xr.DataArray) -> np.ndarray:
    # By way of text, so that a single-precision 15.2 is selected as 15.2.
    values = coordinate.values.astype(str).astype(float)
    if not np.isfinite(values).all():
        raise GeotomoError(f"its {axis} axis has gaps")
    if axis in ("depth", "period"):
        wanted = "km" if axis == "depth" else "s"
        given = str(coordinate.attrs.get("units") or wanted).lower()
        values = np.round(values * conversion(given, wanted, axis), 12)
    return 0 - values if str(coordinate.attrs.get("positive")).lower() == "up" else values


def _evened(values: np.ndarray) -> np.ndarray:
    """Even steps again, where the file rounded them enough to hide that they are even."""
    even, steps = np.linspace(values[0], values[-1], len(values)), np.diff(values)
    rounded = np.ptp(steps) > 0.01 * steps.mean()
    return even if rounded and np.abs(values - even).max() < 0.05 * steps.mean() else values
