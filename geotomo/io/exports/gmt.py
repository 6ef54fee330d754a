"""A netCDF grid for GMT, or a cube of grids along depth or period."""

import numpy as np
import xarray as xr

from geotomo.errors import GeotomoError, listing
from geotomo.io.exports.emc import netcdf_attributes
from geotomo.io.models.netcdf import to_netcdf
from geotomo.schema.gridding import grid_of


def encode(model: xr.Dataset) -> bytes:
    """One field in single precision. Cells get pixel registration, and vertices gridline."""
    if len(model.data_vars) > 1:
        raise GeotomoError(f"a GMT grid holds one variable, not {listing(model.data_vars)}")
    ((name, field),) = model.data_vars.items()
    grid, attrs = grid_of(model), dict(model.attrs)
    half_step = np.diff(grid.latitude).mean() / 2
    # Cells about a pole would reach beyond it.
    pixels = attrs["data_layout"] == "cell" and np.abs(grid.latitude).max() + half_step < 90.000001

    levels = [dim for dim in field.dims[:-2] if field.sizes[dim] == 1]
    attrs |= {dim: field[dim].item() for dim in levels}
    field = field.squeeze(levels, drop=True).astype("float32")
    if field.notnull().any():
        field.attrs["actual_range"] = np.array([field.min(), field.max()], dtype=float)
    for axis in field.dims:
        values = field[axis].values.astype(float)
        margin = pixels * (axis in ("latitude", "longitude")) * np.diff(values).mean() / 2
        extent = np.round([values[0] - margin, values[-1] + margin], 12)
        field[axis] = axis, values, field[axis].attrs | {"actual_range": extent}
    title = field.attrs.get("long_name", name) + " (synthetic)" * bool(attrs.get("synthetic"))
    attrs = {"title": title} | attrs | {"Conventions": "CF-1.7", "node_offset": int(pixels)}
    return to_netcdf(xr.Dataset({name: field}, attrs=netcdf_attributes(attrs)))
