"""Travel times through a map."""

import dask.array as da
import numpy as np
import xarray as xr

from geotomo.errors import GeotomoError, choice, warn
from geotomo.forward.bent import bent
from geotomo.forward.body.times import arrival_times
from geotomo.forward.guides import matching_maps, phase_maps
from geotomo.forward.kernels import defined_arcs, kernel_options, require_inside, wavelengths_of
from geotomo.forward.modes.curves import dispersion
from geotomo.forward.rows import Tracing, lazy_rows, thin, zones
from geotomo.geometry.sphere import Arcs
from geotomo.parallel import compute
from geotomo.schema.gridding import grid_of, on_ascending_axes
from geotomo.schema.kinds import kind_of
from geotomo.schema.registry import KERNEL_CONTEXT, VARIABLES, RootStatus
from geotomo.schema.tables import fields
from geotomo.schema.validation import out_of_range, ray_labels, validate


def predict(
    model: xr.Dataset,
    rays: xr.Dataset,
    *,
    fresnel: bool | None = None,
    through: xr.Dataset | None = None,
    outside: str = "error",
    relocated: bool = True,
) -> xr.DataArray:
    """Travel times, in s, through a model along any rays, under the rays' labels.

    Picks get a time at each of their periods, whether or not it was measured; bare rays get one
    at each of the map's. A ray through a masked (NaN) cell gets NaN. A volume gives picks
    the times through its own dispersion maps.

    Arrivals get their first-arrival time through a 1-D model or a volume. Beyond a volume's edges
    its anomalies are carried outwards, and masked cells have its 1-D model's velocity.

    Those cells, rays wholly outside a volume, and picks that get NaN are counted in warnings.

    Parameters
    ----------
    fresnel
        Average over Fresnel zones (see `kernel`). By default, if the map was made with them.
    through
        A map to bend the rays through: the model itself, or the phase-velocity map for a model of
        group velocity. A phase map that was made with bent rays bends them by default.
    outside
        What a ray that leaves the map gets: an "error" that names it, "nan", or the time with
        the map's edge values carried outwards ("extend").
    relocated
        For the arrivals that a result was made from, or others of its events: use its hypocentres,
        origin times and station terms, so that `travel_time` less the prediction is the residual.
    """
    if kind_of(model) in ("volume", "1-D model") and kind_of(rays) == "dispersion picks":
        if kind_of(model) == "1-D model":
            raise GeotomoError(
                "a 1-D model has no map; use tomo.dispersion(periods) for its velocities"
            )
        kinds = {
            name: rays[name].values.tolist()
            for name in ("wave", "velocity_type")
            if name in rays.coords
        }
        if "nucleus_velocity" in model.coords:
            model = _mean_maps(model)
        else:
            model = dispersion(model, rays["period"].values, **kinds)
    if kind_of(model) in ("volume", "1-D model"):
        return arrival_times(model, validate(rays, "arrivals"), relocated)
    outside = choice("outside", outside, ("error", "nan", "extend"))
    model = on_ascending_axes(validate(fields(model), "map"))
    rays = validate(rays)
    arcs, cells = defined_arcs(rays), grid_of(model)
    if outside == "error":
        require_inside(rays, arcs, cells, "pass outside='nan' or outside='extend' to go on")
    velocity = matching_maps(model["velocity"], rays).transpose(..., "latitude", "longitude")
    velocity = velocity.copy(data=velocity.values)
    if (wrong := VARIABLES["velocity"].outside(velocity.values)).any():  # if the maps were lazy
        raise GeotomoError(out_of_range("velocity", velocity.values[wrong][0], " in the map"))
    made_with = kernel_options(model)
    slowness = 1 / np.asarray(velocity.values, dtype=float).reshape(-1, cells.size)
    if through is None and not fresnel and model.coords.get("ray_shape", "") == "bent":
        if "phase" not in np.ravel(model.coords.get("velocity_type", "phase")):
            raise GeotomoError("this map was made with bent rays; give the phase map as through=")
        through = model
    if through is not None:
        if fresnel:
            raise GeotomoError("bent rays have no Fresnel zones; give through or fresnel, not both")
        guide = matching_maps(phase_maps(through), velocity.coords.to_dataset())
        each = {
            dim: size
            for dim, size in velocity.sizes.items()
            if dim not in ("latitude", "longitude")
        }
        own, sizes = grid_of(through), {dim: guide.sizes[dim] for dim in ("latitude", "longitude")}
        if outside == "error":
            require_inside(rays, arcs, own, "bend it through a larger map")
        guide = guide.squeeze([dim for dim in guide.dims if dim not in each and dim not in sizes])
        maps = guide.variable.set_dims(each | sizes).values.reshape(-1, *own.shape)
        tracing = bent(arcs, cells, made_with["basis"], own, maps)
    elif made_with["fresnel"] if fresnel is None else fresnel:
        tracing = zones(arcs, cells, made_with["basis"], _wavelengths(velocity))
    else:
        tracing = thin(arcs, cells, made_with["basis"])
    times = _times(arcs, tracing, slowness)
    unpredicted = np.isnan(times)
    if outside == "nan":
        beyond = ~cells.holds(arcs)
        times[beyond], unpredicted[beyond] = np.nan, False
    others = velocity.isel(latitude=0, longitude=0, drop=True).drop_vars(
        KERNEL_CONTEXT, errors="ignore"
    )
    result = xr.DataArray(
        times.reshape(len(arcs), *others.shape),
        {**{name: others[name].variable for name in others.coords}, **ray_labels(rays)},
        ("ray", *others.dims),
        "travel_time",
        VARIABLES["travel_time"].attrs,
    )
    _report_unpredicted(result.copy(data=unpredicted.reshape(result.shape)), rays, model)
    return result.transpose(..., *(dim for dim in ("ray", "period") if dim in result.dims))


def _mean_maps(model: xr.Dataset) -> xr.Dataset:
    """A sampled volume's maps: the mean of its samples', not those of its smooth mean."""
    velocity = model["predicted_velocity"].where(model["vs"].notnull().any("depth").variable)
    kept = (*velocity.dims, "period", "wave", "velocity_type", *KERNEL_CONTEXT)
    return velocity.drop_vars([name for name in velocity.coords if name not in kept]).to_dataset(
        name="velocity"
    )


def _wavelengths(maps: xr.DataArray) -> np.ndarray:
    """A wavelength for each map: the one it was made with, or from its own velocity."""
    lengths = maps.coords.get("fresnel_wavelength")
    if lengths is None:
        lengths = xr.DataArray(wavelengths_of(maps.to_dataset(name="velocity")))
    each = maps.isel(latitude=0, longitude=0, drop=True)
    return np.nan_to_num(lengths.variable.set_dims(dict(each.sizes)).values.ravel())


def _times(arcs: Arcs, tracing: Tracing, slowness: np.ndarray) -> np.ndarray:
    """Times, shaped (ray, map), with one set of rows for all maps or one set each."""
    index, weight = lazy_rows(arcs, tracing)
    groups = np.split(slowness, len(tracing.tracers))
    columns = [
        da.map_blocks(
            _integrate,
            index[:, at],
            weight[:, at],
            slowness=maps,
            chunks=(weight.chunks[0], (len(maps),)),
            meta=np.empty((0, 0)),
        )
        for at, maps in enumerate(groups)
    ]
    return np.hstack(compute(*columns))


def _integrate(index: np.ndarray, weight: np.ndarray, slowness: np.ndarray) -> np.ndarray:
    rows, slots = np.nonzero(weight)
    cells, lengths = index[rows, slots], weight[rows, slots]
    return np.stack([np.bincount(rows, lengths * one[cells], len(index)) for one in slowness], 1)


def _report_unpredicted(unpredicted: xr.DataArray, rays: xr.Dataset, maps: xr.Dataset) -> None:
    if not unpredicted.any():
        return
    wanted, what = xr.ones_like(unpredicted).variable, "times"
    if "velocity" in rays and rays["velocity"].sizes.items() <= unpredicted.sizes.items():
        wanted, what = wanted & rays["velocity"].notnull().variable, "picks"
    causes = {
        RootStatus.NO_MODEL: "masked or unsolved columns of the volume",
        RootStatus.NO_MODE: "columns in which the mode does not exist at that period",
    }
    statuses = np.unique(maps["root_status"]) if "root_status" in maps else np.empty(0)
    gaps = " or ".join(text for status, text in causes.items() if status in statuses)
    if count := int((unpredicted.variable & wanted).sum()):
        warn(
            f"{count:,} of {int(wanted.sum()):,} {what} get NaN: "
            f"their rays cross {gaps or 'masked cells'}"
        )
