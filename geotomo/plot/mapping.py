"""Maps of gridded variables, and of rays."""

from typing import Any

import numpy as np
import xarray as xr
from cartopy.mpl.geoaxes import GeoAxes
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap

from geotomo.errors import GeotomoError
from geotomo.geometry.fitting import Region, region_of
from geotomo.geometry.grids import Grid
from geotomo.geometry.sphere import positions
from geotomo.plot import style
from geotomo.plot.canvas import DEGREES, add_lines, colour_bar, map_axes, project
from geotomo.schema.end_points import source_is_station
from geotomo.schema.gridding import grid_of, on_ascending_axes
from geotomo.schema.registry import END_POINTS, GRID_DIMS, PickStatus
from geotomo.schema.selection import select
from geotomo.schema.units import magnitude
from geotomo.schema.validation import arcs_of, standardise, validate

_MOST_RAYS = 20_000


def map(
    data: xr.Dataset,
    variable: str | None = None,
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
    variable
        By default the velocity of a map, or `dvp` (else `vs`) of a volume.
    ax
        Where to draw. Plain axes are replaced by map axes with a fitting projection.
    min_rays
        Grey out cells that fewer rays touch; 0 greys only masked cells. By default a cell is
        greyed if no ray touches it or comes between its neighbours; in a volume, below five rays.
    cmap, vmin, vmax
        As in matplotlib. By default slow is warm, and the outer 1% of values saturate.
    selection
        Labels along the other dimensions, such as `period=10`. Any `depth` within a volume will do,
        and the events near it are shown.
    """
    variable = variable or style.main_variable(data)
    data = on_ascending_axes(style.single(sliced(data, selection), variable, GRID_DIMS))
    if {*data[variable].dims} != {*GRID_DIMS}:
        raise GeotomoError(f"{variable} does not lie on the grid, so it has no map")
    cells = grid_of(data)
    values = data[variable].transpose(*GRID_DIMS).values.astype(float)
    values[~resolved(data, min_rays, variable)] = np.nan

    cut = "s_ray_count" in data and ax is None
    ax = map_axes(_covered_region(cells, np.isfinite(values)) if cut else cells.region, ax)
    palette, norm, extend = style.colours(style.scale_of(data[variable]), values, vmin, vmax)
    _paint(ax, cells, np.zeros(cells.shape), cmap=ListedColormap([style.UNRESOLVED]))
    mesh = _paint(ax, cells, values, cmap=cmap or palette, norm=norm)
    colour_bar(ax, mesh, style.label(data[variable]), extend)
    if stations and all(name in data.coords for name in END_POINTS):
        draw_ends(ax, data)
    ax.set_title(style.title(data), size=10)
    return ax


def sliced(data: xr.Dataset, selection: dict[str, Any]) -> xr.Dataset:
    """The dataset at some labels. A volume is interpolated to a depth, with the events near it."""
    selection = dict(selection)
    if "depth" not in data.dims or selection.get("depth") is None:
        return select(data, selection)
    depth = magnitude(selection.pop("depth"), "km", "depth")
    data = select(data, selection).sortby("depth")
    levels = data["depth"].values
    if not levels[0] <= depth <= levels[-1]:
        raise GeotomoError(
            f"depth {depth:g} km is outside the volume, {levels[0]:g} to {levels[-1]:g} km"
        )
    if len(levels) == 1:
        return data.isel(depth=0)
    low = min(int(np.searchsorted(levels, depth, "right")) - 1, len(levels) - 2)
    share = (depth - levels[low]) / (levels[low + 1] - levels[low])
    upper = data.isel(depth=low)
    lower = data.isel(depth=low + 1)
    mixed = {
        name: one.variable + share * (lower[name].variable - one.variable)
        for name, one in upper.items()
    }
    result = lower if share == 1 else upper.assign(mixed if share else {})
    result = result.assign_attrs(slab=float(levels[low + 1] - levels[low]))
    return standardise(result.assign_coords(depth=depth))


def resolved(data: xr.Dataset, min_rays: int | None, variable: str = "velocity") -> np.ndarray:
    """Which cells of one map are worth showing."""
    count, least = style.coverage_of(data, variable, min_rays)
    if count is None or data[count].ndim != 2:
        return np.ones([data.sizes[dim] for dim in GRID_DIMS], dtype=bool)
    touched = data[count].transpose(*GRID_DIMS).values >= least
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
    if "phase" in data.coords:
        data = data.isel(ray=np.isfinite(arcs_of(data).length))
    name = "residual" if "residual" in data.coords else "velocity"
    if name in data.variables and "ray" in data[name].dims:
        others = [dim for dim in data[name].dims if dim != "ray"]
        data = data.isel(ray=data[name].notnull().any(others).values)
    arcs = arcs_of(data)
    if not len(arcs):
        raise GeotomoError("there are no rays to draw")
    west, east, south, north = region = surrounding(data)
    ax = map_axes(region, ax)

    shown = np.linspace(0, len(arcs) - 1, min(len(arcs), _MOST_RAYS)).astype(int)
    fractions = np.linspace(0, 1, int(np.degrees(arcs.angle.max()) / 2) + 4)
    lines = np.stack(positions(arcs[shown].points(fractions)), axis=-1)
    # Thin the lines as their total length grows, so that dense coverage stays legible.
    crowding = np.degrees(arcs.angle[shown].sum()) / max(east - west, north - south, 1e-6)
    width = float(np.clip(7 / np.sqrt(crowding + 1), 0.05, 1))
    drawn = add_lines(ax, lines, linewidths=width, colors=style.INK, rasterized=len(shown) > 2000)
    if name == "velocity" and name in data and data[name].size == len(arcs):
        colour_lines(ax, drawn, name, data[name].values.ravel()[shown], "Path velocity (km/s)")
    draw_ends(ax, data)
    count = f"{len(arcs):,} paths" + (f" ({len(shown):,} drawn)" if len(shown) < len(arcs) else "")
    ax.set_title(": ".join(filter(None, [style.title(data), count])), size=10)
    return ax


def colour_lines(
    ax: Axes, lines: LineCollection, name: str, values: np.ndarray, text: str, *limits: float
) -> None:
    """Colour each line by its value of a variable, with a bar labelled `text`."""
    palette, norm, extend = style.colours(name, values, *limits)
    lines.set_color(palette(norm(values)))
    colour_bar(ax, ScalarMappable(norm, palette), text, extend)


def covered_part(data: xr.Dataset, variable: str, min_rays: int | None) -> xr.Dataset:
    """A volume of arrivals, cut to where most rays run, so that no distant event shrinks it."""
    count, least = style.coverage_of(data, variable, min_rays)
    if count is None or "s_ray_count" not in data:
        return data
    data = on_ascending_axes(data)
    others = [dim for dim in data[count].dims if dim not in GRID_DIMS]
    rays = data[count].where(data[count] >= least).sum(others).transpose(*GRID_DIMS).values
    shares = [rays.sum(axis=axis).cumsum() / max(rays.sum(), 1) for axis in (1, 0)]
    central = [np.diff(share.clip(0.03, 0.97), prepend=0.03) > 0 for share in shares]
    west, east, south, north = _covered_region(grid_of(data), np.outer(*central))
    return data.sel(longitude=slice(west, east), latitude=slice(south, north))


def _covered_region(cells: Grid, covered: np.ndarray) -> Region:
    """A volume's grid reaches out to its most distant events, far beyond what is resolved."""
    rows, columns = np.nonzero(covered)
    if not rows.size:
        return cells.region
    margin = 2 + max(np.ptp(rows), np.ptp(columns)) // 10
    west, east = cells.longitude_edges[
        np.clip([columns.min() - margin, columns.max() + 1 + margin], 0, cells.shape[1])
    ]
    south, north = cells.latitude_edges[
        np.clip([rows.min() - margin, rows.max() + 1 + margin], 0, cells.shape[0])
    ]
    return west, east, south, north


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
        x = cells.longitude_edges
        y = cells.latitude_edges
        colours["transform"] = DEGREES
        return ax.pcolormesh(x, y, shown, rasterized=True, **colours)
    return Axes.pcolormesh(ax, x, y, shown, rasterized=True, **colours)


def surrounding(data: xr.Dataset) -> Region:
    """A region a little larger than a dataset's rays."""
    west, east, south, north = region_of(arcs_of(data))
    margin = 0.05 * max(east - west, north - south, 1e-6)
    sides = min(margin, (360 - east + west) / 2)
    return west - sides, east + sides, max(south - margin, -90), min(north + margin, 90)


def draw_ends(ax: GeoAxes, data: xr.Dataset) -> None:
    """Triangles for receivers and virtual sources; dots for earthquakes, near a slice's depth."""
    # Only the rays are checked: a field may be a difference, outside the range of its name.
    rays = data.drop_vars([name for name, field in data.items() if "ray" not in field.dims])
    arcs, near = arcs_of(validate(rays)), np.ones(data.sizes["ray"], dtype=bool)
    used = np.isfinite(arcs.length)
    if "pick_status" in data.coords and data["pick_status"].ndim == 1:
        used &= np.isin(
            data["pick_status"].values,
            [PickStatus.USED, PickStatus.DOWNWEIGHTED, PickStatus.REJECTED],
        )
    if "source_depth" in data.coords and "depth" in data.coords and data["depth"].ndim == 0:
        near = np.abs(data["source_depth"].values - float(data["depth"])) <= data.attrs.get(
            "slab", 5
        )
    arcs, near = arcs[used], near[used]
    sources = arcs.source_longitude + 1j * arcs.source_latitude
    receivers = arcs.receiver_longitude + 1j * arcs.receiver_latitude
    recording = source_is_station(arcs) & ("phase" not in data.coords)
    events = np.unique(sources[~recording & near])
    receivers = np.union1d(sources[recording], receivers)
    for places, marker, largest in ((events, "o", 8), (receivers, "^", 36)):
        size = float(np.clip(36 * largest / max(len(places), 1), 1.5, largest))
        x, y = project(ax.projection, places.real, places.imag).T
        edge = 0.5 if size > 10 else 0
        ax.scatter(x, y, size, "k", marker=marker, edgecolors="w", linewidths=edge, zorder=4)
