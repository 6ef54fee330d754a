"""Stacks of constant layers, as surface waves see a model."""

from collections.abc import Container
from typing import Any

import numpy as np
import xarray as xr

from geotomo.errors import GeotomoError
from geotomo.schema.provenance import record
from geotomo.schema.registry import VARIABLES
from geotomo.schema.relations import quadratic_density, usual_density
from geotomo.schema.surfaces import WATER, cut_at_surface, fill_above_solid, solid_surface
from geotomo.schema.units import magnitudes
from geotomo.schema.validation import labelled, validate
from geotomo.schema.volumes import USUAL_VP_VS, above_core

LAYER_VARIABLES = ("thickness", "vp", "vs", "density")

# A gradient is cut into layers no thicker than this share of their depth, and into at most eight.
_THICKEST, _MOST_PARTS = 0.12, 8
_LEAST_VS = 1e-3
# Vs may rise from water's 0 over this share of the water's depth, so that no depth is repeated.
_THIN_RAMP = 2e-3


def layered(*, thickness: Any, vs: Any = None, vp: Any = None, density: Any = None) -> xr.Dataset:
    """A 1-D model of constant layers, from the top down; the last is the half-space.

    `thickness` may leave out the half-space's, which is ignored. A top layer with `vs` 0 is water.
    Without them, Vp is 1.73 Vs and density is `usual_density` of Vp. DataArrays may bring further
    dimensions beside `layer`, and plain 2-D arrays are (model, layer).

    Raises
    ------
    GeotomoError
        Naming the layer, counted from 0, whose values are missing or impossible.
    """
    given = {"thickness": thickness, "vp": vp, "vs": vs, "density": density}
    columns = {name: _column(name, value) for name, value in given.items() if value is not None}
    if "vs" not in columns and "vp" not in columns:
        raise GeotomoError("layers need vs or vp")
    count = max(
        column.sizes.get("layer", 1) for name, column in columns.items() if name != "thickness"
    )
    above = columns["thickness"]
    above = above if "layer" in above.dims else above.expand_dims(layer=count - 1, axis=-1)
    sizes = above.sizes["layer"]
    columns["thickness"] = above.isel(
        layer=slice(count - 1) if sizes == count else slice(None)
    ).pad(layer=(0, 1), constant_values=0, keep_attrs=True)
    for name, column in columns.items():
        if "layer" not in column.dims:
            columns[name] = column.expand_dims(layer=count, axis=-1).copy()
        elif column.sizes["layer"] != count:
            raise GeotomoError(
                f"{name} has {sizes if name == 'thickness' else column.sizes['layer']} values "
                f"for {count} layers"
            )
    model = _completed(validate(xr.Dataset(columns)))
    _check(model, columns, allow_masked=False)
    return record(validate(model), "layered")


def layering(depth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Layers for a model that is linear between ascending depths, with the last as half-space.

    Returns their thickness, and the (layer, depth) matrix that gives their values.
    """
    thickness, upper, share = _cut(depth)
    rows, weights = np.arange(len(upper)), np.zeros((len(upper), len(depth)))
    weights[rows, np.minimum(upper + 1, len(depth) - 1)] = share
    weights[rows, upper] = 1 - share
    return thickness, weights


def _cut(depth: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each layer's thickness, the depth above it, and how far it lies towards the next."""
    steps = np.diff(depth)
    if not (steps >= 0).all():
        raise GeotomoError("the model's depths must not decrease; depth is positive down")
    thick = np.flatnonzero(steps)
    middle = depth[thick] + steps[thick] / 2 - depth[0]
    parts = np.minimum(np.ceil(steps[thick] / (_THICKEST * middle)), _MOST_PARTS).astype(int)
    upper, whole = np.repeat(thick, parts), np.repeat(parts, parts)
    share = (np.arange(len(upper)) - np.searchsorted(upper, upper) + 0.5) / whole
    return np.append(steps[upper] / whole, 0), np.append(upper, len(depth) - 1), np.append(share, 0)


def as_layers(model: xr.Dataset) -> xr.Dataset:
    """Any 1-D model or volume as thickness, Vp, Vs and density along `layer`."""
    # Surface waves need no reference model, and checking it would load a lazy one.
    if isinstance(model, xr.Dataset):
        model = model.drop_dims("knot", errors="ignore")
    model = above_core(validate(model, ("1-D model", "volume")))
    if "vs" not in model and "vp" not in model:
        raise GeotomoError("the model has anomalies only; it needs vp or vs")
    if "density" not in model and "vp" in model and _made_with_quadratic_density(model):
        model = model.assign(density=quadratic_density(model["vp"]).drop_attrs())
    if {"latitude", "longitude"} & {*model.coords} and "water_depth" in model.variables:
        return _with_surface(model)
    kept = {
        name: model[name].variable
        for name in (*LAYER_VARIABLES, "top_depth", *model.indexes)
        if name in model.variables
    }
    model = _completed(xr.Dataset(kept).set_coords(["top_depth"] if "top_depth" in kept else []))
    if "depth" not in model.dims:
        model = model.drop_dims(
            [
                dim
                for dim in model.dims
                if all(dim not in one.dims for one in model.data_vars.values())
            ]
        )
        _check(model, kept, allow_masked="latitude" in model.dims)
        above = xr.Variable("layer", np.arange(model.sizes["layer"]) < model.sizes["layer"] - 1)
        return model.assign(thickness=model["thickness"].variable.where(above, 0))
    if "latitude" in model.dims:
        model = model.sortby("depth")
    elif model["vs"].ndim == 1 and model["vs"].values[0] == 0 and model["vs"].values.any():
        return _with_ocean(model)
    _check(model, kept, allow_masked="latitude" in model.dims, along="depth")
    thickness, upper, towards = _cut(model["depth"].values.astype(float))
    lower = np.minimum(upper + 1, model.sizes["depth"] - 1)
    share = xr.Variable("layer", towards)
    values = {}
    for name in LAYER_VARIABLES[1:]:
        a, b = (
            model[name].variable.isel(depth=xr.Variable("layer", rows)) for rows in (upper, lower)
        )
        values[name] = (a + (b - a) * share).transpose(..., "layer")
    coordinates = {
        name: model[name].variable for name in model.indexes if name in values["vs"].dims
    }
    return xr.Dataset(
        {"thickness": ("layer", thickness), **values},
        {**coordinates, "top_depth": float(model["depth"][0])},
    )


def _made_with_quadratic_density(model: xr.Dataset) -> bool:
    """Results of the depth method from before it had a `density` option were fitted with that."""
    options = str(model.attrs.get("options", ""))
    return (
        model.attrs.get("method") == "depth" and '"vp_vs"' in options and '"density"' not in options
    )


def _with_surface(model: xr.Dataset) -> xr.Dataset:
    """The layers of a volume, or of a column of one, that is NaN above its solid surface."""
    if "depth" not in model.dims:
        raise GeotomoError("a model in layers has its water as a top layer, not as water_depth")
    model = model.sortby("depth")
    solid = {name: fill_above_solid(model, name) for name in LAYER_VARIABLES if name in model}
    layers = as_layers(model.assign(solid).drop_vars("water_depth"))
    return cut_at_surface(layers, solid_surface(model), model["water_depth"].variable)


def _with_ocean(model: xr.Dataset) -> xr.Dataset:
    """The layers of a model in depth whose first rows are water, which becomes one layer."""
    depth = model["depth"].values.astype(float)
    floor = int(np.argmax(model["vs"].values != 0))
    if depth[floor] - depth[floor - 1] > _THIN_RAMP * (depth[floor] - depth[0]):
        raise GeotomoError(
            f"Vs rises from 0 between {depth[floor - 1]:g} and {depth[floor]:g} km; give the sea "
            "floor's depth twice, for the water and for the solid"
        )
    solid = as_layers(model.isel(depth=slice(floor, None)))
    water = {name: model[name].values[:floor].mean() for name in LAYER_VARIABLES[1:]}
    water["thickness"] = depth[floor] - depth[0]
    return xr.Dataset(
        {name: ("layer", np.append(water[name], solid[name].values)) for name in LAYER_VARIABLES},
        {"top_depth": depth[0]},
    )


def _column(name: str, value: Any) -> xr.DataArray:
    if isinstance(value, xr.DataArray):
        return (
            value.rename({value.dims[0]: "layer"})
            if value.ndim == 1 and str(value.dims[0]).startswith("dim_")
            else value
        )
    values = magnitudes(value, str(VARIABLES[name].units), name)
    if values.ndim > 2:
        raise GeotomoError(f"{name} has {values.ndim} dimensions; give a DataArray that names them")
    return xr.DataArray(labelled(name, values, ("model", "layer")[2 - values.ndim :]))


def _completed(model: xr.Dataset) -> xr.Dataset:
    vs = model["vs"] if "vs" in model else model["vp"] / USUAL_VP_VS
    vp = model["vp"] if "vp" in model else (vs * USUAL_VP_VS).where(vs != 0, WATER["vp"])
    density = (
        model["density"]
        if "density" in model
        else usual_density(vp).where(vs != 0, WATER["density"]).drop_attrs()
    )
    return model.assign(vp=vp, vs=vs, density=density)


def _check(
    model: xr.Dataset, given: Container[str], allow_masked: bool, along: str = "layer"
) -> None:
    """Lazy models are not loaded for this; the solver gives NaN for what is wrong in them."""
    if any(one.chunks for one in model.data_vars.values()):
        return
    position, vs = xr.Variable(along, np.arange(model.sizes[along])), model["vs"].variable
    top = position == 0 if along == "layer" else position < 0
    faults = {
        "Vs is not below Vp": vs >= model["vp"].variable,
        # The solver's work grows with the wavelengths in a layer.
        "Vs is under 1 m/s; write 0 for water": (vs > 0) & (vs < _LEAST_VS),
        "Vs is 0, but only the top layer of a layered model, above a solid, can be water": (vs == 0)
        & ~(top & (position < position.size - 1)),
    }
    if not allow_masked:
        faults |= {
            f"{name} is missing": model[name].variable.isnull()
            for name in LAYER_VARIABLES
            if name in given  # the others follow from these
        }
    for fault, wrong in faults.items():
        if wrong.any():
            place = np.unravel_index(np.argmax(wrong.values), wrong.shape)
            where = ", ".join(
                f"{dim} {model[dim].values[at]}" for dim, at in zip(wrong.dims, place, strict=True)
            )
            raise GeotomoError(f"at {where}: {fault}")
