"""Where each cell's column lies, and what the start says about it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from geotomo.errors import GeotomoError
from geotomo.forward.modes.physics import is_usual_density, is_usual_ratio, solid_profile
from geotomo.schema.registry import GRID_DIMS
from geotomo.schema.units import magnitude
from geotomo.schema.validation import validate
from geotomo.schema.volumes import USUAL_VP_VS


@dataclass(frozen=True)
class Surface:
    """Each cell's solid surface, in km below sea level, and the depth of the water on it."""

    floor: np.ndarray
    water: np.ndarray

    @property
    def is_level(self) -> bool:
        """Whether all cells have the same."""
        return bool(np.ptp(self.floor) == 0 and np.ptp(self.water) == 0)


@dataclass(frozen=True)
class Start:
    """Profiles along `depth`, with one row or a row for each cell; NaN where there is no solid.

    `floor` is where the solid begins along `depth`. `vp_vs` and `density` are those of a volume,
    if it has other than the usual; a 1-D model gives its own to the column's physics.
    """

    depth: np.ndarray
    vs: np.ndarray
    floor: np.ndarray
    surface: Surface
    interfaces: dict[str, np.ndarray]
    is_volume: bool = False
    vp_vs: np.ndarray | None = None
    density: np.ndarray | None = None

    def sample(self, values: np.ndarray, depths: np.ndarray) -> np.ndarray:
        """One of its fields at (cell, node) depths below the solid's surface."""
        if not self.is_volume:
            return np.interp(depths, self.depth, values[0])
        found = np.full(depths.shape, np.nan)
        for cell, (profile, floor) in enumerate(zip(values, self.floor, strict=True)):
            if (known := np.isfinite(profile)).any():
                found[cell] = np.interp(depths[cell] + floor, self.depth[known], profile[known])
        return found


def read_start(start: xr.Dataset, cells: xr.DataArray) -> Start:
    """A 1-D model or a volume, beneath each cell."""
    start = validate(start, ("1-D model", "volume"))
    if "vs" not in start:
        raise GeotomoError("start needs vs")
    if "latitude" in start.dims:
        return _read_volume(start, cells)
    profile = solid_profile(start)
    floor = profile.top + profile.water_depth if profile.water_depth else 0.0
    if "elevation" in start.coords:
        floor = -float(start["elevation"])
    surface = Surface(np.full(cells.size, floor), np.full(cells.size, profile.water_depth))
    return Start(profile.depth, profile.vs[None], np.zeros(1), surface, {})


def _read_volume(start: xr.Dataset, cells: xr.DataArray) -> Start:
    start = start.sortby("depth")
    vs = start["vs"].reset_coords(drop=True).compute()
    fields = {"vs": vs.where(vs != 0)}
    if "vp" in start:
        vp = start["vp"].reset_coords(drop=True).compute()
        if not is_usual_ratio((vp / fields["vs"]).values):
            fields["vp_vs"] = vp / fields["vs"]
    if "density" in start:
        density = start["density"].reset_coords(drop=True).compute().where(vs != 0)
        vp = vs * fields.get("vp_vs", USUAL_VP_VS)
        if not is_usual_density(density.transpose(*vp.dims).values, vp.values):
            fields["density"] = density
    if "water_depth" in start.variables:
        water = start["water_depth"].reset_coords(drop=True)
        floor = (
            -start["elevation"].reset_coords(drop=True) if "elevation" in start.coords else water
        )
    else:
        water = floor = vs["depth"].where(vs > 0).min("depth").where((vs == 0).any("depth"), 0)
    surface = Surface(*(np.nan_to_num(_on_cells(one, cells, "nearest")) for one in (floor, water)))
    names = [name for name in ("moho", "bedrock") if f"{name}_depth" in start.variables]
    interfaces = {name: _on_cells(start[f"{name}_depth"], cells) for name in names}
    if "moho" in interfaces:
        interfaces["moho"] = interfaces["moho"] - surface.floor
    profiles = {name: _on_cells(values, cells) for name, values in fields.items()}
    return Start(
        depth=vs["depth"].values.astype(float),
        vs=profiles["vs"],
        floor=surface.floor,
        surface=surface,
        interfaces=interfaces,
        is_volume=True,
        vp_vs=profiles.get("vp_vs"),
        density=profiles.get("density"),
    )


def _on_cells(values: xr.DataArray, cells: xr.DataArray, method: Any = "linear") -> np.ndarray:
    """A row for each cell, NaN outside the grid, and along any depths."""
    values = values.reset_coords(drop=True).compute()
    differing = {}
    for axis in (axis for axis in GRID_DIMS if axis in values.dims):
        if axis not in cells.coords:
            raise GeotomoError(
                "a single curve has no place on a grid; select the grid's point with "
                "sel(latitude=..., longitude=..., method='nearest')"
            )
        wanted = cells[axis].variable
        if not wanted.equals(values[axis].variable):
            own = values[axis].values
            if axis == "longitude":
                middle = (own.min() + own.max()) / 2
                wanted = wanted - 360 * np.round((wanted - middle) / 360)
            differing[axis] = wanted.values
    if differing:
        values = values.astype(float).interp(differing, method=method)
    variable = values.variable
    if extra := {*variable.dims} - {*cells.dims, "depth"}:
        raise GeotomoError(f"select one {extra.pop()} of {values.name} first")
    sizes = dict(cells.sizes)
    if "depth" in variable.dims:
        sizes["depth"] = variable.sizes["depth"]
    rows = variable.set_dims(sizes).transpose(*sizes).values.astype(float)
    return rows.reshape(cells.size, *rows.shape[cells.ndim :])


def at_cells(given: Any, name: str, variable: str, cells: xr.DataArray) -> np.ndarray:
    """An option that is a length or a grid of them, in km, at each cell."""
    if not isinstance(given, xr.Dataset | xr.DataArray):
        given = xr.DataArray(magnitude(given, "km", name))
    if isinstance(given, xr.Dataset):
        if variable not in given.variables and len(given.data_vars) != 1:
            raise GeotomoError(f"name the variable of the {name} grid {variable}")
        given = given[variable if variable in given.variables else next(iter(given.data_vars))]
    aliases = {"lat": "latitude", "lon": "longitude"}
    given = given.rename({old: new for old, new in aliases.items() if old in given.dims})
    if given.name == "elevation" and variable != "elevation":
        raise GeotomoError(f"{name} is positive down; give a grid of elevation as topography=")
    if hasattr(given.data, "magnitude"):
        given = given.copy(data=given.data.m_as("km")).drop_attrs(deep=False)
    factor = magnitude(f"1 {given.attrs.get('units', 'km')}", "km", name)
    values = factor * _on_cells(given.rename(name), cells)
    limit = 100 if name in ("moho", "bedrock") else 12
    least = -limit if name == "topography" else 0
    if (wrong := (values < least) | (values > limit)).any():
        raise GeotomoError(
            f"{name} is {values[wrong][0]:g}, outside {least} to {limit} km; give metres with "
            "their units, as '500 m' or with assign_attrs(units='m')"
            + "; depths are positive down"
            * (least == 0)
        )
    return values


def surface_of(
    topography: Any, water_depth: Any, start: Start | None, cells: xr.DataArray
) -> Surface:
    """Below sea level the ground is under the sea, unless `water_depth` says otherwise."""
    water = (
        None if water_depth is None else at_cells(water_depth, "water_depth", "water_depth", cells)
    )
    if topography is not None:
        floor = -at_cells(topography, "topography", "elevation", cells)
        return Surface(floor, np.maximum(floor, 0) if water is None else water)
    if water is not None:
        return Surface(water, water)
    return Surface(*np.zeros((2, cells.size))) if start is None else start.surface
