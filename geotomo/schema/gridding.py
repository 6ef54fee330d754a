"""Grids as datasets."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from geotomo.errors import GeotomoError
from geotomo.geometry.fitting import Region, square_steps
from geotomo.geometry.grids import Grid
from geotomo.geometry.sphere import KM_PER_DEGREE
from geotomo.limits import check_memory
from geotomo.schema.registry import VARIABLES
from geotomo.schema.units import angle_or_length, magnitudes
from geotomo.schema.validation import labelled, standardise, validate, with_indexes

_FINEST = 1e-9
# A volume has five variables, and as many again while it is made.
_BYTES_A_NODE = 80


def grid(region: Sequence[Any] | str, spacing: Any, *, depths: Any = None) -> xr.Dataset:
    """A dataset that holds only the centres of a grid's cells.

    Parameters
    ----------
    region
        The outer edges (west, east, south, north) in degrees, or "global". Across the
        antimeridian, (170, -170, ...) and (170, 190, ...) mean the same. A region that the
        spacing does not divide is extended to the east and north.
    spacing
        Degrees, or a length such as "5 km", which makes cells square in the region's middle.
    depths
        The levels of a 3-D grid, in km.

    Examples
    --------
    >>> import geotomo as gt
    >>> gt.grid((44, 64, 25, 40), "0.5 deg").sizes["longitude"]
    40
    """
    edges = checked_region(region)
    cells = Grid.over(edges, steps_for(edges, spacing))
    coordinates = grid_coordinates(cells)
    if depths is not None:
        coordinates["depth"] = labelled("depth", _levels(magnitudes(depths, "km", "depths"), cells))
    return validate(xr.Dataset(coords=coordinates))


def steps_for(region: Region, spacing: Any, name: str = "spacing") -> tuple[float, float]:
    """Longitude and latitude steps, in degrees, for a user's `spacing`."""
    size, is_length = angle_or_length(spacing, name)
    if not is_length and size > 90:
        raise GeotomoError(f"{name} is {size:g} degrees; for a length write '{size:g} km'")
    if size < _FINEST:
        raise GeotomoError(
            f"{name} is {spacing!r}, which gives over a billion cells to the degree or km"
        )
    return square_steps(region, size / KM_PER_DEGREE) if is_length else (size, size)


def grid_coordinates(cells: Grid) -> dict[str, xr.Variable]:
    """The `latitude` and `longitude` coordinates of a grid."""
    return {name: labelled(name, getattr(cells, name)) for name in ("latitude", "longitude")}


def on_ascending_axes(data: xr.Dataset) -> xr.Dataset:
    """The dataset with both grid axes ascending, continuous and without a repeated meridian."""
    if not isinstance(data, xr.Dataset | xr.DataArray):
        raise GeotomoError(
            f"a grid is a dataset such as gt.grid(region, spacing), not {type(data).__name__}"
        )
    for name in ("latitude", "longitude"):
        if name not in data.coords or data[name].dims != (name,) or data.sizes[name] < 2:
            raise GeotomoError(f"a grid needs a {name} dimension with at least two values")
    data = with_indexes(data)
    longitude = data["longitude"].values
    if (np.abs(np.diff(longitude)) > 180).any():
        unwrapped = np.unwrap(longitude, period=360)
        data = data.assign_coords(longitude=("longitude", unwrapped, data["longitude"].attrs))
    for name in ("latitude", "longitude"):
        if not data.indexes[name].is_monotonic_increasing:
            data = data.sortby(name)
    if abs(np.ptp(data["longitude"].values) - 360) < 1e-4:
        data = data.isel(longitude=slice(-1))
    return data


def grid_of(data: xr.Dataset) -> Grid:
    """The grid of any dataset with evenly spaced `longitude` and `latitude`, made ascending."""
    data = on_ascending_axes(data)
    axes = standardise(xr.Dataset(coords={n: data[n].variable for n in ("longitude", "latitude")}))
    for name in ("longitude", "latitude"):
        values = axes[name].values
        steps = np.diff(values.astype(float))
        if VARIABLES[name].outside(values).any() or np.ptp(values) > 360:
            raise GeotomoError(f"the grid's {name} runs from {values[0]:g} to {values[-1]:g}")
        if not np.ptp(steps) < 0.02 * steps.min():
            raise GeotomoError(
                f"the grid's {name} is not evenly spaced (steps of {steps.min():g} to "
                f"{steps.max():g}); mask cells with where(), without drop=True"
            )
    cells = Grid(axes["longitude"].values.astype(float), axes["latitude"].values.astype(float))
    check_memory(
        "a map of {:,} × {:,} cells".format(*cells.shape),
        16 * cells.size,
        "choose a larger spacing",
    )
    return cells


def depths_of(data: xr.Dataset) -> np.ndarray:
    """The ascending levels of a 3-D grid, in km."""
    depth = standardise(xr.Dataset(coords={"depth": data["depth"].variable}))["depth"]
    return _levels(depth.values.astype(float), grid_of(data))


def check_volume(levels: float, cells: Grid) -> None:
    """Refuse a 3-D grid whose volume could not be held."""
    check_memory(
        "a volume of {:,.0f} × {:,} × {:,} nodes".format(levels, *cells.shape),
        _BYTES_A_NODE * levels * cells.size,
        "choose a larger spacing or fewer depths",
    )


def _levels(depths: np.ndarray, cells: Grid) -> np.ndarray:
    if not np.isfinite(depths).all():
        raise GeotomoError("a grid's depths must all be finite numbers")
    levels = np.unique(depths)
    check_volume(len(levels), cells)
    return levels


def checked_region(region: Sequence[Any] | str) -> Region:
    if isinstance(region, str) and region.lower() == "global":
        return -180.0, 180.0, -90.0, 90.0
    edges = np.empty(0) if isinstance(region, str) else magnitudes(region, "deg", "region")
    if edges.shape != (4,) or not np.isfinite(edges).all():
        raise GeotomoError(f"region must be (west, east, south, north) or 'global', not {region!r}")
    west, east, south, north = edges.tolist()
    east += 360 * (east < west)
    if not (-90 <= south < north <= 90 and 0 < east - west <= 360 and abs(west) <= 360):
        raise GeotomoError(
            f"region {region!r} is not (west, east, south, north) with south < north within ±90"
        )
    return west, east, south, north
