"""Layers of a volume whose solid surface varies from column to column, under air or water."""

import numpy as np
import xarray as xr

WATER = {"vp": 1.5, "vs": 0.0, "density": 1.03}


def solid_surface(model: xr.Dataset) -> xr.Variable:
    """The depth below sea level of the ground or the sea floor, in a volume with `water_depth`."""
    if "elevation" in model.variables:
        return -model["elevation"].variable
    return model["water_depth"].variable


def fill_above_solid(model: xr.Dataset, name: str) -> xr.Variable:
    """A field of ascending depths, with each column's first solid value carried upwards."""
    in_solid = model["depth"].variable >= solid_surface(model) - 1e-9
    return xr.apply_ufunc(
        _fill_upwards,
        _in_one_chunk(model[name].variable),
        _in_one_chunk(in_solid),
        input_core_dims=[["depth"], ["depth"]],
        output_core_dims=[["depth"]],
        dask="parallelized",
        output_dtypes=[float],
        keep_attrs=True,
    )


def _in_one_chunk(values: xr.Variable) -> xr.Variable:
    return values.chunk({"depth": -1}) if values.chunks else values


def _fill_upwards(values: np.ndarray, in_solid: np.ndarray) -> np.ndarray:
    values, in_solid = np.broadcast_arrays(values, in_solid)
    first = np.take_along_axis(values, in_solid.argmax(axis=-1)[..., None], axis=-1)
    return np.where(in_solid, values, first)


def cut_at_surface(layers: xr.Dataset, surface: xr.Variable, water: xr.Variable) -> xr.Dataset:
    """Layers that start at `top_depth` everywhere, cut off at the surface and put under water."""
    thickness = layers["thickness"].variable
    bottom = float(layers["top_depth"]) + thickness.cumsum("layer")
    below = (bottom - surface).clip(min=0)
    # The first layer reaches up to a surface that is above it. A sliver would drown the others.
    is_first = xr.Variable("layer", np.arange(thickness.size) == 0)
    cut = below.where(is_first | (below < thickness), thickness)
    cut = cut.where(~(cut < 1e-4 * thickness) & (thickness > 0), 0)
    columns = {"thickness": _under(water, cut)}
    for name, value in WATER.items():
        columns[name] = _under(xr.Variable((), value), layers[name].variable)
    return xr.Dataset(columns, {name: layers[name].variable for name in layers.indexes})


def _under(top: xr.Variable, layers: xr.Variable) -> xr.Variable:
    padded = layers.pad(layer=(1, 0), mode="edge")
    is_solid = xr.Variable("layer", np.arange(padded.sizes["layer"]) > 0)
    return padded.where(is_solid, top).transpose(..., "layer")
