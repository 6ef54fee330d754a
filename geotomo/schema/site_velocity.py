"""Vs30, the time-averaged shear velocity of the top 30 m."""

import numpy as np
import xarray as xr

from geotomo.errors import GeotomoError, warn
from geotomo.schema.posteriors import samples
from geotomo.schema.surfaces import fill_above_solid, solid_surface
from geotomo.schema.validation import labelled, validate
from geotomo.schema.volumes import above_core

_DEPTH = 0.03
# Waves sense down to about half a wavelength. These bounds, in km, are generous.
_LONGEST_SHORT_WAVELENGTH = 0.1
_SHORTEST_LONG_WAVELENGTH = 0.04


def vs30(model: xr.Dataset) -> xr.DataArray:
    """30 m over the time that an S wave takes through the top 30 m of the solid, in km/s.

    A volume gives a map. The coordinate `vs30_std` is the standard error: from the samples of a
    sampler's result, or from the posterior covariance of the depth method. Any other model's
    `vs_std` is taken as fully correlated, which is an upper bound. It warns if the data that a
    result was fitted to do not resolve the top 30 m.

    Examples
    --------
    >>> import geotomo as gt
    >>> soil = gt.layered(thickness=["10 m"], vs=["200 m/s", "400 m/s"])
    >>> round(soil.tomo.vs30().item(), 6)
    0.3
    """
    model = above_core(validate(model, ("1-D model", "volume")))
    if "vs" not in model:
        raise GeotomoError("Vs30 needs a model with vs")
    _check_wavelengths(model)
    if "draw" in model.dims:
        grid = None
        if "latitude" not in model.coords:  # one curve's samples are exact at any depth
            floor = -float(model.coords.get("elevation", 0))
            grid = xr.Dataset(coords={"depth": floor + np.linspace(1e-9, _DEPTH, 301)})
        drawn = _average(samples(model, grid), "vs").compute()
        over = [dim for dim in ("chain", "draw") if dim in drawn.dims]
        value, error = drawn.mean(over), drawn.std(over)
    else:
        value, error = _average(model, "vs"), None
        if "vs30_std" in model.coords:
            error = model["vs30_std"].variable
        elif "vs_std" in model:
            error = _average(model.assign(faster=model["vs"] + model["vs_std"]), "faster") - value
    coordinates = {
        name: model[name].variable
        for name in (*value.dims, "latitude", "longitude")
        if name in model.coords and {*model[name].dims} <= {*value.dims}
    }
    if error is not None:
        coordinates["vs30_std"] = labelled("vs30_std", error.values, error.dims)
    return xr.DataArray(labelled("vs30", value.values, value.dims), coordinates, name="vs30")


def _average(model: xr.Dataset, name: str) -> xr.Variable:
    speed, floor = model[name].variable, xr.Variable((), np.nan)
    if "depth" in speed.dims:
        along, depth = "depth", model["depth"].variable.to_base_variable()
        if "water_depth" in model.variables:
            speed, floor = fill_above_solid(model, name), solid_surface(model)
    else:
        along, depth = "layer", model["thickness"].variable
    return xr.apply_ufunc(
        _through_layers if along == "layer" else _through_nodes,
        depth.compute(),
        speed.compute(),
        floor.compute(),
        input_core_dims=[[along], [along], []],
        keep_attrs=False,
    )


def _through_layers(thickness: np.ndarray, vs: np.ndarray, _: np.ndarray) -> np.ndarray:
    solid = np.where(vs == 0, 0, thickness)
    solid[..., -1] = _DEPTH
    crossed = np.diff(np.minimum(np.cumsum(solid, axis=-1), _DEPTH), prepend=0)
    return _DEPTH / (crossed / np.where(crossed > 0, vs, 1)).sum(axis=-1)


def _through_nodes(depth: np.ndarray, vs: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """Vs is linear between depths, and the solid starts at `floor`, or else at its first node."""
    order = np.argsort(depth, kind="stable")
    depth = np.append(depth[order], depth.max() + 1e4)
    vs = vs[..., [*order, order[-1]]]
    floor = np.where(np.isnan(floor), depth[(vs != 0).argmax(axis=-1)], floor)[..., None]
    reached = np.clip(depth, floor, floor + _DEPTH)
    crossed = np.diff(reached)
    with np.errstate(invalid="ignore", divide="ignore"):
        slope = np.diff(vs) / np.diff(depth)
        top = vs[..., :-1] + slope * (reached[..., :-1] - depth[:-1])
        rise = slope * crossed / top
        times = crossed / top * np.where(np.abs(rise) < 1e-9, 1, np.log1p(rise) / rise)
    return _DEPTH / np.where(crossed > 0, times, 0).sum(axis=-1)


def _check_wavelengths(model: xr.Dataset) -> None:
    if "observed_velocity" not in model.coords or "observed_ellipticity" in model.coords:
        return
    wavelengths = model["observed_velocity"].variable * model["period"].variable
    shortest, longest = float(wavelengths.min()), float(wavelengths.max())
    if shortest > _LONGEST_SHORT_WAVELENGTH:
        warn(
            f"the shortest wavelength is {1000 * shortest:,.0f} m, so the data do not resolve the "
            "top 30 m: Vs30 is that of deeper ground, and its error is too small"
        )
    elif longest < _SHORTEST_LONG_WAVELENGTH:
        warn(
            f"the longest wavelength is {1000 * longest:.0f} m, so the data do not reach 30 m: "
            "Vs30 rests on the start or the prior"
        )
