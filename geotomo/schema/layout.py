"""The layout that lets xarray subtract, concatenate and show results with side tables."""

import numpy as np
import xarray as xr

from geotomo.schema.registry import GRID_DIMS

_FIRST = ("depth", *GRID_DIMS)
_REFERENCE = ("reference_depth", "reference_vp", "reference_vs")


def with_side_indexes(data: xr.Dataset) -> xr.Dataset:
    """A result with the rows of each side table numbered: xarray aligns only labelled rows."""
    main = {dim for field in data.data_vars.values() for dim in field.dims}
    numbers = {
        dim: (dim, np.arange(size), {"long_name": f"number of the {dim}"})
        for dim, size in data.sizes.items()
        if main and dim not in (*main, *data.coords, "ray", "slot")
    }
    return data.assign_coords(numbers) if numbers else data


def with_grid_first(data: xr.Dataset) -> xr.Dataset:
    """A result with its grid before its side tables, since a repr shows only the first rows."""
    first = [dim for dim in _FIRST if dim in data.dims and dim in data.coords]
    if "method" not in data.attrs or list(data.dims)[: len(first)] == first:
        return data
    return data[list(dict.fromkeys([*first, *data.data_vars, *data.coords]))]


def without_padding(data: xr.Dataset) -> xr.Dataset:
    """One of several concatenated results, without the rows that only the others had.

    A reference model of which arithmetic has dropped a part is dropped whole.
    """
    status = data.coords.get("pick_status")
    ends = data.coords.get("source_longitude")
    # Padding turns the integers into floats.
    if status is not None and status.dtype.kind == "f" and ends is not None and ends.ndim == 1:
        own = status.notnull().any([dim for dim in status.dims if dim != "ray"])
        data = data.isel(ray=own.values)
    if not all(name in data.coords for name in _REFERENCE):
        return data.drop_vars(_REFERENCE, errors="ignore")
    known = data["reference_depth"].variable.notnull() | data["reference_vp"].variable.notnull()
    return data.isel(knot=known.values) if known.ndim == 1 and not known.all() else data
