"""Maps of gridded variables, and of rays."""

from typing import Any

import numpy as np
import xarray as xr
from cartopy.mpl.geoaxes import GeoAxes
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap

from geotomo.errors import GeotomoError
from geotomo.geometry.fitting import region_of
from geotomo.geometry.grids import Grid
from geotomo.geometry.sphere import positions
from geotomo.plot import style
from geotomo.plot.canvas import DEGREES, add_lines, colour_bar, map_axes, project
from geotomo.schema.gridding import grid_of, on_ascending_axes
from geotomo.schema.registry import END_POINTS
from geotomo.schema.selection import select
from geotomo.schema.stations import source_is_station
from geotomo.schema.validation import arcs_of, validate

_GRID = ("latitude", "longitude")
_MOST_RAYS = 20_000


def map(
    data: xr.Dataset,
    variable: str = "velocity",
    *,
    ax: Axes | None = None,
    min_rays: int | None = None,
    stations: bool = True,
    cmap: Any = None,
    vmin: float | None = None,
    vmax: float | None = None,
    **selection: Any,
) -> GeoAxes:
    """A map of any gridded variable, with coasts, borders and stations.

    Parameters
    ----------
    ax
        Where to draw. Plain axes are replaced by map axes with a fitting projection.
    min_rays
        Grey out cells that fewer rays touch; 0 greys only masked cells. By default a cell is
        greyed if no ray touches it or comes between its neighbours.
    cmap, vmin, vmax
        As in matplotlib. By default slow is warm, and the outer 1% of values saturate.
    selection
        Labels along the other dimensions, such as `period=10`.
    """
    data = on_ascending_axes(style.single(select(data, selection), variable, _GRID))
    if {*data[variable].dims} != {*_GRID}:
        raise GeotomoError(f"{variable} does not lie on the grid, so it has no map")
    cells = grid_of(data)
    values = data[variable].transpose(*_GRID).values.astype(float)
    values[~resolved(data, min_rays)] = np.nan

    ax = map_axes(cells.region, ax)
    palette, norm, extend = style.colours(variable, values, vmin, vmax)
    _paint(ax, cells, np.zeros(cells.shape), cmap=ListedColormap([style.UNRESOLVED]))
    mesh = _paint(ax, cells, values, cmap=cmap or palette, norm=norm)
    colour_bar(ax, mesh, style.label(data[variable]), extend)
    if stations and all(name in data.coords for name in END_POINTS):
        by_period = "pick_status" in data.coords and data["pick_status"].ndim == 1
        _stations(ax, data.isel(ray=data["pick_status"].values > 0) if by_period else data)
    ax.set_title(style.title(data), size=10)
    return ax


def resolved(data: xr.Dataset, min_rays: int | None) -> np.ndarray:
    """Which cells of one map are worth showing."""
    if "ray_count" not in data or min_rays == 0 or data["ray_count"].ndim != 2:
        return np.ones([data.sizes[dim] for dim in _GRID], dtype=bool)
    touched = data["ray_count"].transpose(*_GRID).values >= (min_rays or 1)
    if min_rays is not None:
        return touched
    # On a fine grid, single cells fall between rays that constrain them well.
    around = np.pad(touched, 1)
    between = (around[:-2, 1:-1] & around[2:, 1:-1]) | (around[1:-1, :-2] & around[1:-1, 2:])
    return touched | between


def coverage(data: xr.Dataset, *, ax: Axes | None = None, **selection: Any) -> GeoAxes:
    """The rays of picks or of a result, on a map; picks of one period are coloured by velocity.

    Beyond 20,000 rays an even share is drawn, and the title says so.
    """
    data = validate(select(data, selection))
    name = "residual" if "residual" in data.coords else "velocity"
    if name in data.variables and "ray" in data[name].dims:
        others = [dim for dim in data[name].dims if dim != "ray"]
        data = data.isel(ray=data[name].notnull().any(others).values)
    arcs = arcs_of(data)
    if not len(arcs):
        raise GeotomoError("there are no rays to draw")
    west, east, south, north = region_of(arcs)
    margin = 0.05 * max(east - west, north - south, 1e-6)
    sides = min(margin, (360 - east + west) / 2)
    ax = map_axes(
        (west - sides, east + sides, max(south - margin, -90), min(north + margin, 90)), ax
    )

    shown = np.linspace(0, len(arcs) - 1, min(len(arcs), _MOST_RAYS)).astype(int)
    fractions = np.linspace(0, 1, int(np.degrees(arcs.angle.max()) / 2) + 4)
    lines = np.stack(positions(arcs[shown].points(fractions)), axis=-1)
    # Thin the lines as their total length grows, so that dense coverage stays legible.
    crowding = np.degrees(arcs.angle[shown].sum()) / max(east - west, north - south, 1e-6)
    width = float(np.clip(7 / np.sqrt(crowding + 1), 0.05, 1))
    drawn = add_lines(ax, lines, linewidths=width, colors=style.INK, rasterized=len(shown) > 2000)
    if name == "velocity" and name in data and data[name].size == len(arcs):
        values = data[name].values.ravel()[shown]
        palette, norm, extend = style.colours(name, values)
        drawn.set_color(palette(norm(values)))
        colour_bar(ax, ScalarMappable(norm, palette), "Path velocity (km/s)", extend)
    _stations(ax, data)
    count = f"{len(arcs):,} paths" + (f" ({len(shown):,} drawn)" if len(shown) < len(arcs) else "")
    ax.set_title(": ".join(filter(None, [style.title(data), count])), size=10)
    return ax


def _paint(ax: GeoAxes, cells: Grid, values: np.ndarray, **colours: Any) -> Any:
    # Projecting the corners here is many times faster than cartopy's wrapping of cells.
    meridians = cells.longitude_edges + np.linspace(1e-7, -1e-7, cells.shape[1] + 1)
    corners = project(ax.projection, *np.meshgrid(meridians, cells.latitude_edges))
    x, y = corners[..., 0], corners[..., 1]
    shown = np.ma.masked_invalid(values)
    if (
        not np.isfinite(corners).all()
        or np.abs(np.diff(x)).max() > np.ptp(ax.projection.x_limits) / 2
    ):
        x, y, colours["transform"] = cells.longitude_edges, cells.latitude_edges, DEGREES
        return ax.pcolormesh(x, y, shown, rasterized=True, **colours)
    return Axes.pcolormesh(ax, x, y, shown, rasterized=True, **colours)


def _stations(ax: GeoAxes, data: xr.Dataset) -> None:
    """Triangles for receivers and virtual sources; dots for earthquakes."""
    arcs = arcs_of(validate(data))
    sources = arcs.source_longitude + 1j * arcs.source_latitude
    receivers = arcs.receiver_longitude + 1j * arcs.receiver_latitude
    recording = source_is_station(arcs)
    events, receivers = np.unique(sources[~recording]), np.union1d(sources[recording], receivers)
    for places, marker, largest in ((events, "o", 8), (receivers, "^", 36)):
        size = float(np.clip(36 * largest / max(len(places), 1), 1.5, largest))
        x, y = project(ax.projection, places.real, places.imag).T
        edge = 0.5 if size > 10 else 0
        ax.scatter(x, y, size, "k", marker=marker, edgecolors="w", linewidths=edge, zorder=4)
