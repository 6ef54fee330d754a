"""Which of a model's maps belong to which picks."""

import numpy as np
import xarray as xr

from geotomo.errors import GeotomoError, warn
from geotomo.geometry.grids import Grid
from geotomo.schema.gridding import grid_of, on_ascending_axes
from geotomo.schema.selection import place_of
from geotomo.schema.tables import fields
from geotomo.schema.validation import validate

_AXES = ("wave", "velocity_type", "period")


def phase_maps(model: xr.Dataset) -> xr.DataArray:
    """The maps that bend rays. Group arrivals travel along the rays of the phase velocity."""
    maps = on_ascending_axes(validate(fields(model).compute(), "map"))["velocity"]
    if "velocity_type" not in maps.coords:
        return maps
    if "velocity_type" in maps.dims:
        maps = maps.isel(velocity_type=int(np.argmax(maps["velocity_type"].values == "phase")))
    if maps["velocity_type"] != "phase":
        warn("rays are bent through a group-velocity map; they truly follow the phase velocity")
    return maps.drop_vars("velocity_type")


def guiding_maps(
    model: xr.Dataset, rays: xr.Dataset
) -> tuple[Grid, np.ndarray, xr.Variable | None]:
    """The grid, the (period, latitude, longitude) velocities that bend some rays, and the
    periods."""
    maps = matching_maps(phase_maps(model), rays.drop_vars("velocity_type", errors="ignore"))
    if others := [
        dim
        for dim in maps.dims
        if dim not in ("period", "latitude", "longitude") and maps.sizes[dim] > 1
    ]:
        raise GeotomoError(
            f"bent rays differ with {others[0]}; select one first: sel({others[0]}=...)"
        )
    cells = grid_of(maps.coords.to_dataset())
    values = np.asarray(maps.transpose(..., "latitude", "longitude").values, dtype=float).reshape(
        -1, *cells.shape
    )
    return cells, values, maps["period"].variable if "period" in maps.coords else None


def matching_maps(maps: xr.DataArray, rays: xr.Dataset) -> xr.DataArray:
    """The maps at the periods, waves and velocity types of `rays`, with their dimensions.

    A map that does not say its period, such as a test model, serves for all.
    """
    for name in reversed([name for name in _AXES if name in rays.coords]):
        wanted = rays[name].variable
        if name not in maps.coords:
            maps = maps.expand_dims({name: wanted.size}) if wanted.ndim else maps
        else:
            offered = np.ravel(maps[name].values)
            advice = f" in the map; select the picks with sel({name}=...)"
            places = [place_of(name, label, offered, advice) for label in np.ravel(wanted.values)]
            maps = maps if name in maps.dims else maps.expand_dims(name)
            maps = maps.isel({name: places if wanted.ndim else places[0]})
        maps = maps.assign_coords({name: wanted})
    return maps
