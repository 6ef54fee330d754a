"""1-D models and volumes as plain arrays, and back."""

from typing import Any

import numpy as np
import xarray as xr

from geotomo.errors import GeotomoError
from geotomo.geometry.grids import Grid
from geotomo.schema.gridding import check_volume, grid_coordinates, grid_of, on_ascending_axes
from geotomo.schema.kinds import kind_of
from geotomo.schema.provenance import inherited, record
from geotomo.schema.registry import VARIABLES
from geotomo.schema.units import magnitudes
from geotomo.schema.validation import labelled, out_of_range, validate

SPACE = ("depth", "latitude", "longitude")
USUAL_VP_VS = 1.73

# A jump in velocity becomes a ramp this thick, km, or a tenth of the thinner layer beside it.
_RAMP = 0.2
_MANTLE_VP = 7.6
# A fluid below this depth, km, is the outer core.
SHALLOWEST_CORE = 2000


def model_1d(*, depth: Any, vp: Any, vs: Any = None, density: Any = None) -> xr.Dataset:
    """A 1-D model that is linear between depths, in km below sea level, and constant beyond.

    A depth given twice is a discontinuity. Without `vs`, Vp/Vs is 1.73.

    Examples
    --------
    >>> import geotomo as gt
    >>> gt.model_1d(depth=[0, 35, 35], vp=[5.8, 6.6, 8.0]).vs.values.round(2).tolist()
    [3.35, 3.82, 4.62]
    """
    columns = {"depth": magnitudes(depth, "km", "depth"), "vp": magnitudes(vp, "km/s", "vp")}
    columns["vs"] = columns["vp"] / USUAL_VP_VS if vs is None else magnitudes(vs, "km/s", "vs")
    if density is not None:
        columns["density"] = magnitudes(density, "g/cm^3", "density")
    count = columns["depth"].size
    for name, values in columns.items():
        if values.size not in (1, count) or values.ndim > 1:
            raise GeotomoError(f"{name} has {values.size} values for {count} depths")
    variables = {
        name: labelled(name, np.broadcast_to(values, count).copy(), ["depth"])
        for name, values in columns.items()
    }
    model = xr.Dataset(variables)
    velocity_profile(model)
    return record(validate(model), "model_1d")


def above_core(model: xr.Dataset) -> xr.Dataset:
    """A 1-D model down to its fluid core, if it has one. No wave is followed any deeper."""
    if "vs" not in model or model["vs"].dims not in (("depth",), ("layer",)):
        return model
    (dim,) = model["vs"].dims
    if dim == "layer" and model["thickness"].ndim > 1:
        return model
    depth = model["depth"] if dim == "depth" else model["thickness"].cumsum() - model["thickness"]
    core = np.flatnonzero((model["vs"].values == 0) & (depth.values > SHALLOWEST_CORE))
    return model.isel({dim: slice(core[0])}) if core.size and core[0] else model


def profile_nodes(model: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """A 1-D model's depths, twice at a discontinuity, with P and S velocities. Fluids are kept."""
    model = validate(validate(model, "1-D model").compute())
    speeds = np.array([np.asarray(speed, dtype=float) for speed in _both(model)])
    if speeds.ndim != 2:
        raise GeotomoError(
            f"a 1-D model has one dimension, not {model['vp' if 'vp' in model else 'vs'].dims}"
        )
    what = "depth" if "depth" in model.dims else "layer"
    for wrong, fault in (
        (np.isnan(speeds).any(axis=0), "a velocity is missing"),
        (speeds[1] >= speeds[0], "Vs is not below Vp"),
    ):
        if wrong.any():
            raise GeotomoError(
                f"at {what} {model[what].values[np.argmax(wrong)]:g} of the 1-D model, {fault}"
            )
    if what == "depth":
        depth = model["depth"].values.astype(float)
    else:
        top = float(model["top_depth"]) if "top_depth" in model.coords else 0.0
        bottoms = top + np.cumsum(model["thickness"].values[:-1])
        depth, speeds = np.append(top, np.repeat(bottoms, 2)), np.repeat(speeds, 2, axis=1)[:, :-1]
    if np.isnan(depth).any():
        raise GeotomoError("a depth or thickness of the 1-D model is missing")
    if not (np.diff(depth) >= 0).all():
        raise GeotomoError("the 1-D model's depths must not decrease; depth is positive down")
    return depth, speeds


def velocity_profile(model: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """A 1-D model's strictly ascending depths, with P and S velocities to be joined by lines."""
    model = above_core(validate(model, "1-D model"))
    depth, speeds = profile_nodes(model)
    if (fluid := speeds[1] == 0).any():
        raise GeotomoError(
            f"at depth {depth[np.argmax(fluid)]:g} of the 1-D model, Vs is 0, and body waves are "
            f"not traced through water{_advise_on_ocean(model, depth, fluid)}"
        )
    distinct = np.unique(depth)
    gaps = np.diff(distinct, prepend=-np.inf, append=np.inf)
    half = np.minimum(_RAMP, 0.1 * np.minimum(gaps[1:], gaps[:-1])) / 2
    first, last = np.searchsorted(depth, distinct), np.searchsorted(depth, distinct, "right") - 1
    kept = np.stack([np.ones(len(first), dtype=bool), last > first], axis=1)
    knots = distinct[:, None] + half[:, None] * (last > first)[:, None] * [-1, 1]
    return knots[kept], speeds[:, np.stack([first, last], axis=1)[kept]]


def _advise_on_ocean(model: xr.Dataset, depth: np.ndarray, fluid: np.ndarray) -> str:
    solid = int(np.argmin(fluid))
    if fluid[solid:].any():
        return ""
    if "depth" in model.dims:
        return f"; leave it out with isel(depth=slice({solid}, None))"
    return (
        f"; leave it out with isel(layer=slice({solid // 2}, None))"
        f".assign_coords(top_depth={depth[solid]:g})"
    )


def volume_anomalies(
    model: xr.Dataset,
) -> tuple[np.ndarray, np.ndarray, Grid, np.ndarray, np.ndarray]:
    """A volume as a 1-D model (its own reference, or its mean), a grid, levels and anomalies.

    The anomalies are relative slownesses. Masked cells take the 1-D model's velocity.
    """
    model = on_ascending_axes(validate(model, "volume")).sortby("depth")
    levels, speeds = model["depth"].values.astype(float), _both(model)
    if len(levels) < 2 or not (np.diff(levels) > 0).all():
        raise GeotomoError("a volume needs at least two depths, each once")
    if any({*speed.dims} != {*SPACE} for speed in speeds):
        raise GeotomoError(f"select one volume first: its velocities lie along {speeds[0].dims}")
    cells = grid_of(model)
    check_volume(len(levels), cells)
    values = np.array([speed.transpose(*SPACE).values for speed in speeds], dtype=float)
    # Lazy values were not checked on entry.
    for name, own in zip(("vp", "vs"), values, strict=True):
        if name in model and (wrong := VARIABLES[name].outside(own)).any():
            raise GeotomoError(out_of_range(name, own[wrong][0], " in the volume"))
    if (values == 0).any():
        raise GeotomoError(
            "the volume has a velocity of 0, and body waves are not traced through water"
        )
    if np.isnan(values).all():
        raise GeotomoError("the volume holds no velocities: every cell is masked")
    if "reference_depth" in model.coords:
        depth = model["reference_depth"].values
        velocity = np.array([model["reference_vp"].values, model["reference_vs"].values])
    else:
        known = np.isfinite(values).any(axis=(2, 3)).all(axis=0)
        if not known.any():
            raise GeotomoError("the volume holds no velocities")
        depth, velocity = levels[known], np.nanmean(values[:, known], axis=(2, 3))
    reference = np.array([np.interp(levels, depth, speed) for speed in velocity])
    anomaly = np.nan_to_num(reference[..., None, None] / values - 1)
    anomaly[np.abs(anomaly) < 1e-12] = 0
    return depth, velocity, cells, levels, anomaly


def reference_profile(model: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """The `velocity_profile` of a 1-D model, or the one that a volume's anomalies refer to."""
    return volume_anomalies(model)[:2] if kind_of(model) == "volume" else velocity_profile(model)


def volume_dataset(
    depth: np.ndarray, velocity: np.ndarray, grid: Grid, levels: np.ndarray, anomaly: np.ndarray
) -> xr.Dataset:
    """The volume of a 1-D model, which it keeps as its reference, and its slowness anomalies."""
    reference = np.array([np.interp(levels, depth, speed) for speed in velocity])[..., None, None]
    (vp, vs), (dvp, dvs) = reference / (1 + anomaly), 100 / (1 + anomaly) - 100
    fields = {"vp": vp, "vs": vs, "dvp": dvp, "dvs": dvs, "vp_vs": vp / vs}
    table = {"reference_depth": depth, "reference_vp": velocity[0], "reference_vs": velocity[1]}
    return xr.Dataset(
        {name: labelled(name, values, SPACE) for name, values in fields.items()},
        {
            "depth": labelled("depth", levels),
            **grid_coordinates(grid),
            **{name: labelled(name, values) for name, values in table.items()},
        },
    )


def lateral_mean(model: xr.Dataset, *, min_rays: int = 10) -> xr.Dataset:
    """The 1-D model about which a volume's fast and slow anomalies balance.

    At each depth it is the mean over the cells that `min_rays` rays touch. Depths without such
    cells keep the volume's reference. Invert again from it to refine a starting model.
    """
    model = on_ascending_axes(validate(model, "volume")).sortby("depth")
    depth, velocity, _, levels, anomaly = volume_anomalies(model)
    knots, speeds = np.union1d(depth, levels), []
    for wave, count in enumerate(("ray_count", "s_ray_count")):
        covered = np.ones(anomaly.shape[1:], dtype=bool)
        if count in model:
            covered = model[count].transpose(*SPACE).values >= min_rays
        change = (covered / (1 + anomaly[wave]) - covered).sum(axis=(1, 2))
        change /= np.maximum(covered.sum(axis=(1, 2)), 1)
        speeds.append(
            np.interp(knots, depth, velocity[wave]) * (1 + np.interp(knots, levels, change))
        )
    mean = model_1d(depth=knots, vp=speeds[0], vs=speeds[1])
    return record(mean.assign_attrs(inherited(model)), "lateral_mean", min_rays=min_rays)


def _both(model: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    if "vp" not in model and "vs" not in model:
        raise GeotomoError("the model has anomalies only; it needs vp or vs")
    vp = model["vp"] if "vp" in model else model["vs"] * USUAL_VP_VS
    return vp, model["vs"] if "vs" in model else vp / USUAL_VP_VS


def with_moho(model: xr.Dataset, moho: xr.Dataset) -> xr.Dataset:
    """A volume in which a 1-D model's crust is stretched to follow a map of Moho depth.

    The 1-D model's Moho is where Vp first reaches 7.6 km/s. `moho` holds `moho_depth`, or any one
    variable, on a grid; the stretching fades out over the 100 km below. Use it as a start.
    """
    depth, velocity = velocity_profile(model)
    own = moho_of(depth, velocity[0])
    if not 0 < own < np.inf:
        raise GeotomoError(
            "the 1-D model has no Moho: Vp must rise through 7.6 km/s below sea level"
        )
    moho = on_ascending_axes(
        moho.to_dataset(name="moho_depth") if isinstance(moho, xr.DataArray) else moho
    )
    if "moho_depth" not in moho and len(moho.data_vars) != 1:
        raise GeotomoError("name the Moho map's variable moho_depth")
    surface = moho["moho_depth" if "moho_depth" in moho else next(iter(moho.data_vars))]
    local = (
        validate(surface.to_dataset(name="moho_depth"))["moho_depth"].transpose(*SPACE[1:]).values
    )
    local = np.where(local > 0, local, own)

    base = max(local.max(), own)
    levels = np.concatenate([np.arange(-6, base + 4, 2.0), base + 4 + np.arange(5, 101, 10.0)])
    check_volume(len(levels), grid_of(moho))
    z = levels[:, None, None]
    in_mantle = z - (local - own) * np.clip(1 - (z - local) / 100, 0, 1)
    stretched = np.where(z < 0, z, np.where(z < local, z * own / local, in_mantle))
    knots = np.concatenate([levels, depth[depth > levels[-1]]])
    reference = np.array([np.interp(knots, depth, speed) for speed in velocity])
    anomaly = [
        np.interp(z, depth, speed) / np.interp(stretched, depth, speed) - 1 for speed in velocity
    ]
    return record(
        volume_dataset(knots, reference, grid_of(moho), levels, np.array(anomaly)), "with_moho"
    )


def moho_of(depth: np.ndarray, vp: np.ndarray) -> float:
    """The depth at which Vp first reaches that of the mantle; infinite if it never does."""
    return float(np.interp(_MANTLE_VP, np.maximum.accumulate(vp), depth, right=np.inf))
