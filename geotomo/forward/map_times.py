"""Travel times through maps, along straight rays, Fresnel zones or bent rays."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import dask
import numpy as np
import xarray as xr
from scipy import sparse

from geotomo.errors import GeotomoError, choice, warn
from geotomo.forward.azimuths import ellipsoid_anisotropy, entry_azimuths
from geotomo.forward.bent import bent
from geotomo.forward.chunks import compress
from geotomo.forward.guides import matching_maps, phase_maps
from geotomo.forward.kernels import defined_arcs, kernel_options, require_inside, wavelengths_of
from geotomo.forward.rows import Tracing, lazy_rows, thin, zones
from geotomo.forward.site_terms import site_times
from geotomo.geometry.grids import Grid
from geotomo.geometry.sphere import Arcs
from geotomo.parallel import compute
from geotomo.schema.gridding import grid_of, on_ascending_axes
from geotomo.schema.registry import GRID_DIMS, KERNEL_CONTEXT, VARIABLES, RootStatus
from geotomo.schema.tables import fields
from geotomo.schema.validation import out_of_range, ray_labels, validate
from geotomo.schema.variables.maps import HARMONICS, SITE_TERMS


def map_times(
    model: xr.Dataset,
    rays: xr.Dataset,
    *,
    fresnel: bool | None,
    through: xr.Dataset | None,
    outside: str,
    site_terms: bool = True,
) -> xr.DataArray:
    """Times in s through the maps that belong to some rays; see `predict`."""
    outside = choice("outside", outside, ("error", "nan", "extend"))
    maps = on_ascending_axes(validate(fields(model), "map"))
    rays = validate(rays)
    arcs = defined_arcs(rays)
    cells = grid_of(maps)
    if outside == "error":
        require_inside(rays, arcs, cells, "pass outside='nan' or outside='extend' to go on")
    velocity = _loaded_velocity(maps, rays)
    guide = _guide(maps, fresnel, through)
    if guide is not None and outside == "error":
        require_inside(rays, arcs, grid_of(guide), "bend it through a larger map")
    tracing = _tracing(arcs, maps, velocity, fresnel=fresnel, guide=guide)
    slowness = 1 / np.asarray(velocity.values, dtype=float).reshape(-1, cells.size)
    times = _times(arcs, tracing, slowness, _anisotropy(model, rays, velocity, guide is not None))
    if site_terms and "site_longitude" in model.variables:
        times += _site_times(model, rays, velocity, arcs)
    unpredicted = np.isnan(times)
    if outside == "nan":
        beyond = ~cells.holds(arcs)
        times[beyond] = np.nan
        unpredicted[beyond] = False
    result = _labelled_times(times, velocity, rays)
    _report_unpredicted(result.copy(data=unpredicted.reshape(result.shape)), rays, maps)
    return result.transpose(..., *(dim for dim in ("ray", "period") if dim in result.dims))


def _loaded_velocity(maps: xr.Dataset, rays: xr.Dataset) -> xr.DataArray:
    velocity = matching_maps(maps["velocity"], rays).transpose(..., *GRID_DIMS)
    velocity = velocity.copy(data=velocity.values)
    if (wrong := VARIABLES["velocity"].outside(velocity.values)).any():  # if the maps were lazy
        raise GeotomoError(out_of_range("velocity", velocity.values[wrong][0], " in the map"))
    return velocity


def _guide(maps: xr.Dataset, fresnel: bool | None, through: xr.Dataset | None) -> xr.Dataset | None:
    """The maps that bend the rays, if they are bent."""
    if through is not None and fresnel:
        raise GeotomoError("bent rays have no Fresnel zones; give through or fresnel, not both")
    if through is not None or fresnel or maps.coords.get("ray_shape", "") != "bent":
        return through
    if "phase" not in np.ravel(maps.coords.get("velocity_type", "phase")):
        raise GeotomoError("this map was made with bent rays; give the phase map as through=")
    return maps


def _tracing(
    arcs: Arcs,
    maps: xr.Dataset,
    velocity: xr.DataArray,
    *,
    fresnel: bool | None,
    guide: xr.Dataset | None,
) -> Tracing:
    cells = grid_of(maps)
    made_with = kernel_options(maps)
    if guide is not None:
        return bent(arcs, cells, made_with["basis"], grid_of(guide), _guide_values(guide, velocity))
    if made_with["fresnel"] if fresnel is None else fresnel:
        return zones(arcs, cells, made_with["basis"], _wavelengths(velocity))
    return thin(arcs, cells, made_with["basis"])


def _guide_values(guide: xr.Dataset, velocity: xr.DataArray) -> np.ndarray:
    """A phase-velocity map for each map of `velocity`, as (map, latitude, longitude)."""
    phase = matching_maps(phase_maps(guide), velocity.coords.to_dataset())
    sizes = {dim: size for dim, size in velocity.sizes.items() if dim not in GRID_DIMS}
    sizes |= {dim: phase.sizes[dim] for dim in GRID_DIMS}
    phase = phase.squeeze([dim for dim in phase.dims if dim not in sizes])
    return phase.variable.set_dims(sizes).values.reshape(-1, *grid_of(guide).shape)


def _labelled_times(times: np.ndarray, velocity: xr.DataArray, rays: xr.Dataset) -> xr.DataArray:
    each = velocity.isel(latitude=0, longitude=0, drop=True)
    each = each.drop_vars(KERNEL_CONTEXT, errors="ignore")
    return xr.DataArray(
        times.reshape(len(times), *each.shape),
        coords={**{name: each[name].variable for name in each.coords}, **ray_labels(rays)},
        dims=("ray", *each.dims),
        name="travel_time",
        attrs=VARIABLES["travel_time"].attrs,
    )


def _wavelengths(maps: xr.DataArray) -> np.ndarray:
    """A wavelength for each map: the one it was made with, or from its own velocity."""
    lengths = maps.coords.get("fresnel_wavelength")
    if lengths is None:
        lengths = xr.DataArray(wavelengths_of(maps.to_dataset(name="velocity")))
    each = maps.isel(latitude=0, longitude=0, drop=True)
    return np.nan_to_num(lengths.variable.set_dims(dict(each.sizes)).values.ravel())


def _for_each_map(
    values: xr.DataArray, rays: xr.Dataset, velocity: xr.DataArray, own: tuple[str, ...]
) -> np.ndarray:
    """A variable as (map, value), with the maps of `velocity` and its `own` dimensions."""
    sizes = {dim: size for dim, size in velocity.sizes.items() if dim not in GRID_DIMS}
    if not {*values.dims}.isdisjoint(("period", "wave", "velocity_type")):
        values = matching_maps(values, rays)
    shape = {dim: values.sizes[dim] for dim in own}
    return values.variable.set_dims(sizes | shape).values.reshape(
        -1, int(np.prod([*shape.values()]))
    )


def _site_times(
    model: xr.Dataset, rays: xr.Dataset, velocity: xr.DataArray, arcs: Arcs
) -> np.ndarray:
    names = [
        name for name in ("site_longitude", "site_latitude", *SITE_TERMS) if name in model.variables
    ]
    columns = {name: _for_each_map(model[name], rays, velocity, ("site",)) for name in names}
    columns["reference_velocity"] = _for_each_map(model["reference_velocity"], rays, velocity, ())
    tables = (dict(zip(columns, rows, strict=True)) for rows in zip(*columns.values(), strict=True))
    return np.column_stack([site_times(table, arcs) for table in tables])


@dataclass(frozen=True)
class _Anisotropy:
    """For each harmonic n, the (map, cell) slowness that multiplies exp(-inψ), as a real part."""

    terms: dict[int, np.ndarray]
    grid: Grid
    bent: bool


def _anisotropy(
    model: xr.Dataset, rays: xr.Dataset, velocity: xr.DataArray, bent: bool
) -> _Anisotropy | None:
    model, terms = on_ascending_axes(model), {}
    for n, suffix in HARMONICS.items():
        names = f"azimuthal_amplitude{suffix}", f"fast_azimuth{suffix}"
        if names[0] not in model:
            continue
        if names[1] not in model:
            raise GeotomoError(f"the map has {names[0]} but no {names[1]}; keep both or neither")
        amplitude, fast = (_for_each_map(model[name], rays, velocity, GRID_DIMS) for name in names)
        # Anisotropy that was masked is none.
        relative = np.nan_to_num(amplitude / 100 * np.exp(1j * n * np.radians(fast)))
        terms[n] = -relative / velocity.values.reshape(relative.shape)
    if 2 in terms and "ellipsoid_share" in model.variables:
        share, reference = (
            _for_each_map(model[name], rays, velocity, ())
            for name in ("ellipsoid_share", "reference_velocity")
        )
        terms[2] -= np.nan_to_num(share / reference) * ellipsoid_anisotropy(grid_of(model))
    return _Anisotropy(terms, grid_of(model), bent) if terms else None


def _times(
    arcs: Arcs, tracing: Tracing, slowness: np.ndarray, anisotropy: _Anisotropy | None
) -> np.ndarray:
    """Times, shaped (ray, map), with one set of rows for all maps or one set each."""
    index, weight = lazy_rows(arcs, tracing)
    edges = np.cumsum([0, *weight.chunks[0]])
    blocks = [rows.to_delayed(optimize_graph=False)[..., 0] for rows in (index, weight)]
    tasks = []
    for at, maps in enumerate(np.split(np.arange(len(slowness)), len(tracing.tracers))):
        own = anisotropy and replace(
            anisotropy, terms={n: one[maps] for n, one in anisotropy.terms.items()}
        )
        integrate = dask.delayed(partial(_integrate, slowness[maps], own), pure=False)
        for chunk, ends in enumerate(pairwise(edges)):
            part = dask.delayed(arcs[slice(*ends)], traverse=False) if own else None
            tasks.append(integrate(blocks[0][chunk, at], blocks[1][chunk, at], part))
    parts, count = compute(*tasks), len(edges) - 1
    return np.hstack(
        [np.vstack(parts[first : first + count]) for first in range(0, len(parts), count)]
    )


def _integrate(
    slowness: np.ndarray,
    anisotropy: _Anisotropy | None,
    index: np.ndarray,
    weight: np.ndarray,
    arcs: Arcs,
) -> np.ndarray:
    lengths, cells, counts = compress(index, weight, slowness.shape[1])
    kernel = sparse.csr_array(
        (lengths, cells, np.append(0, np.cumsum(counts))), (len(counts), slowness.shape[1])
    )
    times = kernel @ slowness.T
    if anisotropy:
        azimuth = entry_azimuths(kernel, arcs[:], anisotropy.grid, anisotropy.bent)
        for n, term in anisotropy.terms.items():
            kernel.data = lengths * np.exp(-1j * n * azimuth)
            times += (kernel @ term.T).real
    return times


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
