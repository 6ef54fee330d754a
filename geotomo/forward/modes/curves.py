"""Dispersion and sensitivity of 1-D models and volumes, as datasets."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from geotomo.errors import GeotomoError, choice, warn, whole_number
from geotomo.forward.modes.derivatives import dispersion_kernels
from geotomo.forward.modes.flattening import flatten_layers
from geotomo.forward.modes.particle_motion import many_ellipticities
from geotomo.forward.modes.roots import dispersion_curve, many_curves
from geotomo.limits import check_memory
from geotomo.schema.layers import LAYER_VARIABLES, as_layers
from geotomo.schema.provenance import inherited, record
from geotomo.schema.registry import VELOCITY_TYPES, WAVES, RootStatus
from geotomo.schema.units import checked_periods
from geotomo.schema.validation import labelled, standardise


def dispersion(
    model: xr.Dataset,
    periods: Any,
    *,
    wave: str | Sequence[str] = "rayleigh",
    velocity_type: str | Sequence[str] = "phase",
    mode: int | Sequence[int] = 0,
    flatten: bool | None = None,
) -> xr.Dataset:
    """Surface-wave velocities of a 1-D model, or beneath each point of a volume.

    Any other dimensions are kept, and dask-backed models stay lazy, so a volume gives maps. Missing
    `vp` is 1.73 Vs, and missing `density` is `usual_density` of Vp.

    Parameters
    ----------
    periods
        In s, in any order.
    wave, velocity_type, mode
        One each, or a list, which becomes a dimension. Mode 0 is the fundamental.
    flatten
        Take the layers as shells of a sphere, which matters beyond about 20 s. By default they are
        flat, unless the model's coordinate `spherical` is true.

    Returns
    -------
    xarray.Dataset
        `velocity`, and `root_status`, which says why it is NaN where it is: the mode does not exist
        at that period (it would be faster than the half-space's Vs), or the model is masked there.

    Examples
    --------
    >>> import geotomo as gt
    >>> poisson_solid = gt.layered(thickness=[0], vs=[1], vp=[3**0.5])
    >>> round(poisson_solid.tomo.dispersion([10]).velocity.item(), 4)
    0.9194
    """
    layers = as_layers(model)
    axes = _axes(periods, wave, velocity_type, mode)
    flatten = _is_spherical(model) if flatten is None else flatten
    velocity = _over_kinds(layers, axes, partial(_velocities, flatten=flatten), {})
    masked = (
        layers[list(LAYER_VARIABLES)].to_dataarray().isnull().any(["variable", "layer"]).variable
    )
    status = xr.where(
        velocity.notnull(),
        RootStatus.FOUND,
        xr.where(masked, RootStatus.NO_MODEL, RootStatus.NO_MODE),
    )
    result = xr.Dataset(
        {"velocity": velocity, "root_status": status.astype(np.int8).transpose(*velocity.dims)}
    )
    if (
        not velocity.chunks
        and (absent := int((status == RootStatus.NO_MODE).sum())) == velocity.size
    ):
        warn(
            f"the mode exists at none of the {absent:,} points asked for; is the half-space the "
            "fastest layer?"
        )
    return _finished(result, model, layers, axes, "dispersion", flatten)


def ellipticity(
    model: xr.Dataset, periods: Any, *, mode: int | Sequence[int] = 0, flatten: bool | None = None
) -> xr.Dataset:
    """The ratio H/V of a Rayleigh wave's horizontal to its vertical motion, on the solid's surface.

    The model and the options are as for `dispersion`. Periods are in s.

    Returns
    -------
    xarray.Dataset
        `ellipticity`, which is positive, and `prograde`, which gives the sense of the motion. H/V
        passes through infinity or zero where that changes. It is NaN where the mode does not exist,
        or is trapped so deep that the surface stays still.

    Examples
    --------
    >>> import geotomo as gt
    >>> poisson_solid = gt.layered(thickness=[0], vs=[1], vp=[3**0.5])
    >>> round(poisson_solid.tomo.ellipticity([10]).ellipticity.item(), 3)
    0.681
    """
    layers = as_layers(model)
    axes = _axes(periods, "rayleigh", "phase", mode)
    flatten = _is_spherical(model) if flatten is None else flatten
    signed = _over_kinds(layers, axes, partial(_ellipticities, flatten=flatten), {})
    result = xr.Dataset({"ellipticity": abs(signed), "prograde": signed < 0})
    return _finished(result, model, layers, axes, "ellipticity", flatten)


def sensitivity(
    model: xr.Dataset,
    periods: Any,
    *,
    wave: str | Sequence[str] = "rayleigh",
    velocity_type: str | Sequence[str] = "phase",
    mode: int | Sequence[int] = 0,
    flatten: bool | None = None,
) -> xr.Dataset:
    """The derivatives of `dispersion` by each layer's Vs, Vp and density, the others held fixed.

    Returns
    -------
    xarray.Dataset
        `vs_sensitivity`, `vp_sensitivity` and `density_sensitivity` along (period, layer), with
        each layer's `layer_top` and `thickness`. Divide by thickness for a kernel per km. A model
        that is linear between depths is first cut into thin layers.
    """
    layers = as_layers(model)
    axes = _axes(periods, wave, velocity_type, mode)
    flatten = _is_spherical(model) if flatten is None else flatten
    sizes = {"quantity": 3, "layer": layers.sizes["layer"]}
    kernels = _over_kinds(layers, axes, partial(_kernels, flatten=flatten), sizes)
    thickness = layers["thickness"].variable
    top = float(layers.coords.get("top_depth", 0)) + thickness.cumsum("layer") - thickness
    names = ("vs_sensitivity", "vp_sensitivity", "density_sensitivity")
    if "water_depth" in model.variables and "elevation" in model.variables:
        top = top - model["elevation"].variable - model["water_depth"].variable
    result = xr.Dataset(
        {name: kernels.isel(quantity=at) for at, name in enumerate(names)},
        {"thickness": thickness, "layer_top": top},
    )
    return _finished(result, model, layers, axes, "sensitivity", flatten)


def _axes(periods: Any, wave: Any, velocity_type: Any, mode: Any) -> dict[str, xr.Variable]:
    values = checked_periods(periods)
    checks: dict[str, tuple[Any, Callable[[Any], Any]]] = {
        "wave": (wave, lambda word: choice("wave", word, WAVES)),
        "velocity_type": (
            velocity_type,
            lambda word: choice("velocity_type", word, VELOCITY_TYPES),
        ),
        "mode": (mode, lambda number: whole_number("mode", number)),
    }
    axes = {
        name: labelled(name, [check(one) for one in given] if np.ndim(given) else check(given))
        for name, (given, check) in checks.items()
    }
    return {**axes, "period": labelled("period", values)}


def _over_kinds(
    layers: xr.Dataset,
    axes: dict[str, xr.Variable],
    function: Callable[..., np.ndarray],
    sizes: dict[str, int],
) -> xr.Variable:
    """`function` of rows of layers, for every wave, velocity type and mode."""
    kinds = [np.ravel(axes[name].values).tolist() for name in ("wave", "velocity_type", "mode")]
    listed = {name: axis.size for name, axis in axes.items() if axis.ndim}
    if not any(one.chunks for one in layers.data_vars.values()):
        models = layers["vs"].size // layers.sizes["layer"]
        count = models * prod([*listed.values(), *sizes.values()])
        check_memory(f"{count:,} values", 24 * count, "ask for fewer periods, or chunk the model")
    periods, order = np.unique(axes["period"].values, return_inverse=True)

    def block(*columns: np.ndarray) -> np.ndarray:
        shape = np.broadcast_shapes(*(one.shape for one in columns))
        rows = [
            np.array(np.broadcast_to(one, shape), dtype=float, order="C").reshape(-1, shape[-1])
            for one in columns
        ]
        values = np.stack(
            [function(rows, periods, *kind)[:, order] for kind in product(*kinds)], axis=1
        )
        return values.reshape(*shape[:-1], *listed.values(), *sizes.values())

    inputs = [
        one.chunk({"layer": -1}) if one.chunks else one
        for one in (layers[name].variable for name in LAYER_VARIABLES)
    ]
    result = xr.apply_ufunc(
        block,
        *inputs,
        input_core_dims=[["layer"]] * 4,
        output_core_dims=[[*listed, *sizes]],
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={
            "output_sizes": listed | {dim: size for dim, size in sizes.items() if dim != "layer"}
        },
        keep_attrs=False,
    )
    grid = [dim for dim in ("latitude", "longitude") if dim in result.dims]
    return result.transpose(..., *listed, *grid, *sizes)


def _is_spherical(model: xr.Dataset) -> bool:
    flags = np.unique(model["spherical"].values) if "spherical" in model.variables else [False]
    if len(flags) > 1:
        raise GeotomoError("only some of these models are spherical; give flatten=")
    return bool(flags[0])


def _velocities(
    rows: list[np.ndarray], periods: np.ndarray, wave: str, kind: str, mode: int, flatten: bool
) -> np.ndarray:
    if not flatten:
        return many_curves(*rows, periods, wave == "love", mode, kind == "group")
    rows = flatten_layers(*rows, wave=wave).columns
    phase = many_curves(*rows, periods, wave == "love", mode, False)
    if kind == "phase":
        return phase
    # In so many layers, the slopes that give group velocity need the root found once more.
    group = np.empty_like(phase)
    for at, roots in enumerate(phase):
        dispersion_curve(
            *(one[at] for one in rows), periods, wave == "love", mode, roots, group[at]
        )
    return group


def _ellipticities(
    rows: list[np.ndarray], periods: np.ndarray, wave: str, kind: str, mode: int, flatten: bool
) -> np.ndarray:
    rows = flatten_layers(*rows, wave=wave).columns if flatten else rows
    return many_ellipticities(*rows, periods, many_curves(*rows, periods, False, mode, False))


def _kernels(
    rows: list[np.ndarray], periods: np.ndarray, wave: str, kind: str, mode: int, flatten: bool
) -> np.ndarray:
    if flatten:
        flat = flatten_layers(*rows, wave=wave)
        return flat.sum_kernels(_kernels(flat.columns, periods, wave, kind, mode, flatten=False))
    phase = many_curves(*rows, periods, wave == "love", mode, False)
    kernels = np.empty((len(phase), len(periods), 3, rows[0].shape[1]))
    for at, roots in enumerate(phase):
        found = dispersion_kernels(
            *(one[at] for one in rows), periods, wave == "love", mode, roots, kind == "group"
        )
        kernels[at] = found.swapaxes(0, 1)
    return kernels


def _finished(
    result: xr.Dataset,
    model: xr.Dataset,
    layers: xr.Dataset,
    axes: dict[str, xr.Variable],
    step: str,
    flatten: bool,
) -> xr.Dataset:
    places = {name: layers[name].variable for name in layers.indexes if name in result.dims}
    labels = {
        name: axis
        for name, axis in axes.items()
        if name != "mode" or axis.ndim or axis.values.item()
    }
    result = result.assign_coords(places | labels)
    if "latitude" in result.dims:
        result.coords["basis"] = labelled("basis", model.coords.get("basis", "nodes"))
    result.attrs = inherited(model)
    return record(standardise(result), step, flatten=flatten or None)
