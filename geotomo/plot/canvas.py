"""Map axes: a fitting projection, coasts, borders, graticule and colour bar."""

from typing import Any

import cartopy.crs as ccrs
import matplotlib.pyplot as plt
import numpy as np
from cartopy.mpl.geoaxes import GeoAxes
from cartopy.mpl.ticker import LatitudeFormatter, LongitudeFormatter
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator

from geotomo.geometry.fitting import Region
from geotomo.plot.outlines import outlines

DEGREES = ccrs.PlateCarree()


def fitting_projection(region: Region) -> ccrs.Projection:
    """Robinson for the globe, stereographic near a pole, Albers for continents, else Mercator."""
    west, east, south, north = region
    middle = ((west + east) / 2 + 180) % 360 - 180
    if south > 30 and (north > 80 or east - west > 150):
        return ccrs.NorthPolarStereo(middle)
    if north < -30 and (south < -80 or east - west > 150):
        return ccrs.SouthPolarStereo(middle)
    if _is_global(region):
        return ccrs.Robinson(middle)
    if east - west > 25 and abs(south + north) > 40:
        sixth = (north - south) / 6
        parallels = south + sixth, north - sixth
        return ccrs.AlbersEqualArea(middle, (south + north) / 2, standard_parallels=parallels)
    return ccrs.Mercator(middle, min_latitude=-85, max_latitude=85)


def _is_global(region: Region) -> bool:
    west, east, south, north = region
    return east - west > 150 or max(-south, north) > 80


def _frame(region: Region, projection: ccrs.Projection) -> tuple[float, float, float, float]:
    if isinstance(projection, ccrs.Robinson):
        return (*projection.x_limits, *projection.y_limits)
    longitude, latitude = np.meshgrid(np.linspace(*region[:2], 61), np.linspace(*region[2:], 5))
    x, y = project(projection, longitude, latitude).reshape(-1, 2).T
    return np.nanmin(x), np.nanmax(x), np.nanmin(y), np.nanmax(y)


def aspect(region: Region) -> float:
    """The height of a region's map over its width, within what makes a usable figure."""
    left, right, bottom, top = _frame(region, fitting_projection(region))
    return float(np.clip((top - bottom) / (right - left), 0.3, 1.4))


def project(projection: ccrs.Projection, longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
    """Projected x and y along a last axis; NaN where the projection has no such point."""
    points = projection.transform_points(DEGREES, np.ravel(longitude), np.ravel(latitude))[:, :2]
    return np.where(np.isfinite(points), points, np.nan).reshape(*np.shape(longitude), 2)


def map_axes(region: Region, ax: Axes | None = None) -> GeoAxes:
    """Axes that show a region. Plain axes are replaced by map axes in the same place."""
    if ax is None:
        width = min(7.0, 5.2 / aspect(region))
        height = width * aspect(region)
        # Fixed margins in inches: layout engines misjudge the labels of map axes.
        left = 0.8 if region[3] - region[2] > 0.05 else 1.0
        figure = plt.figure(figsize=(left + width + 1.15, height + 0.75))
        size = figure.get_size_inches()
        ax = figure.add_axes((left / size[0], 0.4 / size[1], width / size[0], height / size[1]))
    if not isinstance(ax, GeoAxes):
        parent = ax.figure
        place = ax.get_subplotspec()
        box = ax.get_position().bounds
        ax.remove()
        add: Any = parent.add_subplot if place else parent.add_axes
        ax = add(place or box, projection=fitting_projection(region))
    assert isinstance(ax, GeoAxes)
    left, right, bottom, top = _frame(region, ax.projection)
    ax.set_xlim(left, right)
    ax.set_ylim(bottom, top)
    ax.set_autoscale_on(False)
    for kind, width, colour in (("coasts", 0.6, "0.1"), ("borders", 0.4, "0.3")):
        shown = (-180, 180, -90, 90) if isinstance(ax.projection, ccrs.Robinson) else region
        add_lines(ax, outlines(kind, shown), linewidths=width, colors=colour, zorder=3)
    _graticule(ax, region)
    return ax


def add_lines(ax: GeoAxes, lines: Any, **style: Any) -> LineCollection:
    """Draw lines of (longitude, latitude), broken where they wrap around the map."""
    pieces = []
    if len(lines):
        points = project(ax.projection, *np.concatenate(lines).T)
        wraps = np.abs(np.diff(points[:, 0])) > np.ptp(ax.projection.x_limits) / 8
        points[1:][wraps & ~_starts(lines)[1:]] = np.nan
        pieces = np.split(points, np.flatnonzero(_starts(lines))[1:])
    return ax.add_collection(LineCollection(pieces, **style), autolim=False)


def _starts(lines: Any) -> np.ndarray:
    lengths = np.array([len(line) for line in lines])
    starts = np.zeros(lengths.sum(), dtype=bool)
    starts[np.cumsum(lengths) - lengths] = True
    return starts


def _graticule(ax: GeoAxes, region: Region) -> None:
    lines = ax.gridlines(
        draw_labels={"bottom": "x", "left": "y"},
        x_inline=False,
        y_inline=isinstance(ax.projection, ccrs.Stereographic),
        rotate_labels=False,
        linewidth=0.3,
        color="0.3",
        alpha=0.4,
    )
    lines.xlabel_style = lines.ylabel_style = {"size": 8}
    if isinstance(ax.projection, ccrs.Robinson | ccrs.Stereographic):
        return
    west, east, south, north = region
    # Long labels need more room.
    count = 5 if east - west > 0.05 else 4
    meridians = MaxNLocator(count, steps=[1, 2, 5, 10]).tick_values(west, east)
    parallels = MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(south, north)
    lines.xlocator = plt.FixedLocator(list((np.array(meridians) + 180) % 360 - 180))
    lines.ylocator = plt.FixedLocator(parallels)
    lines.xformatter = LongitudeFormatter(number_format=_tick_format(meridians))
    lines.yformatter = LatitudeFormatter(number_format=_tick_format(parallels))


def _tick_format(ticks: Any) -> str:
    """A format with the decimals that tell evenly spaced ticks apart."""
    decimals = int(np.ceil(-np.log10(ticks[1] - ticks[0]) - 1e-6))
    return f".{decimals}f" if decimals > 1 else "g"


def colour_bar(ax: Axes, colours: ScalarMappable, text: str, extend: Any = "neither") -> None:
    """A bar as tall as the map beside it."""
    place = ax.inset_axes((1.025, 0, 0.03, 1))
    bar = ax.figure.colorbar(colours, cax=place, extend=extend)
    bar.set_label(text, size=9)
    place.set_yscale("linear")
    place.ticklabel_format(useOffset=False)
    place.tick_params(labelsize=8)
