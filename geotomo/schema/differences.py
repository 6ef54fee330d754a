"""Telling a difference of two models, as plain `a - b` gives it, from a velocity model."""

import numpy as np
import xarray as xr

from geotomo.parallel import compute

# A conflicting `long_name` is dropped by xarray, so a model plus a difference is a model again.
PREFIX = "difference of "
VELOCITIES = ("velocity", "vp", "vs", "vsv", "vsh")

# More negative values than this are not a few bad cells.
_NEGATIVE_SHARE = 0.05
_FASTEST = 20.0


def is_marked(variable: xr.Variable | xr.DataArray) -> bool:
    """Whether a variable's `long_name` says that it is a difference."""
    return str(variable.attrs.get("long_name", "")).startswith(PREFIX)


def is_difference(data: xr.Dataset) -> bool:
    """Whether a dataset is marked as a difference of models, or has the values of one."""
    velocities = [data.variables[name] for name in VELOCITIES if name in data.data_vars]
    axes = {"latitude", "depth", "layer"}
    if not velocities or "ray" in velocities[0].dims or not axes & {*data.dims, *data.coords}:
        return False
    if any(is_marked(one) for one in velocities):
        return True
    # Negative velocities in a file, or in an array made by hand, are a fault.
    is_derived = {"versions", "method", "synthetic"} & {*data.attrs} or "basis" in data.coords
    if not is_derived or not all(_may_be_subtracted(one) for one in velocities):
        return False
    return any(_passes_zero(_finite(one)) for one in velocities) or _appraisal_cancels(data)


def marked(data: xr.Dataset) -> xr.Dataset:
    """The dataset with every field named as a difference, unless its velocities are already."""
    data = data.copy()
    if not any(is_marked(data.variables[name]) for name in VELOCITIES if name in data.data_vars):
        for name in data.data_vars:
            attrs = data.variables[name].attrs
            attrs["long_name"] = f"{PREFIX}{attrs.get('long_name', name)}"
    return data


def _may_be_subtracted(variable: xr.Variable) -> bool:
    """Lazy values are read only if their graph holds a subtraction."""
    if variable.dtype.kind not in "fi":
        return False
    if not variable.chunks:
        return True
    layers = getattr(variable.data.__dask_graph__(), "layers", ())
    return any(str(name).startswith("sub") for name in layers)


def _finite(variable: xr.Variable) -> np.ndarray:
    values = np.ravel(compute(variable.data)[0] if variable.chunks else variable.values)
    return values[np.isfinite(values)]


def _passes_zero(values: np.ndarray) -> bool:
    if not values.size or values.min() > 0 or np.abs(values).max() > _FASTEST:
        return False
    negative = values[values < 0]
    positive = values[values > 0]
    if not positive.size:
        return True
    if not negative.size:
        return False
    is_fill_value = np.ptp(negative) == 0 and -negative[0] in (1, 9, 9.9, 9.99)
    is_continuous = positive.min() < _NEGATIVE_SHARE * np.median(positive)
    return bool(
        is_continuous or (negative.size >= _NEGATIVE_SHARE * values.size and not is_fill_value)
    )


def _appraisal_cancels(data: xr.Dataset) -> bool:
    """Where one model is faster everywhere, the counts and errors still show the subtraction."""
    for name in (f"{one}_std" for one in VELOCITIES):
        errors = _finite(data.variables[name]) if name in data.data_vars else np.empty(0)
        if (errors < 0).sum() > max(1, _NEGATIVE_SHARE * errors.size):
            return True
    counts = _finite(data.variables["ray_count"]) if "ray_count" in data.data_vars else np.empty(0)
    if not counts.size or (counts < 0).any():
        return bool(counts.size)
    # A corner without rays has no counts either, but has not lost what the two results differ in.
    lost_residuals = "source_longitude" in data.coords and "residual" not in data.coords
    lost_period = "velocity" in data and "period" not in data.coords
    return not counts.any() and (lost_residuals or lost_period)
