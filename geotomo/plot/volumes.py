"""Figures of volumes and 1-D models."""

from typing import Any

import numpy as np
import xarray as xr
from cartopy.mpl.geoaxes import GeoAxes
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator
from scipy.interpolate import RegularGridInterpolator

from geotomo.errors import GeotomoError
from geotomo.forward.wavefronts import ray_paths
from geotomo.geometry.profiles import Profile
from geotomo.geometry.sphere import KM_PER_DEGREE
from geotomo.plot import mapping, style
from geotomo.plot.canvas import add_lines, colour_bar, map_axes, project
from geotomo.schema.gridding import grid_of, on_ascending_axes
from geotomo.schema.kinds import kind_of
from geotomo.schema.registry import PickStatus
from geotomo.schema.selection import select
from geotomo.schema.units import magnitude
from geotomo.schema.validation import validate
from geotomo.schema.volumes import SPACE

_MAX_RAYS = 1500


def section(
    data: xr.Dataset,
    variable: str | None = None,
    *,
    profile: Any,
    width: Any = None,
    max_depth: Any = None,
    ax: Axes | None = None,
    min_rays: int | None = None,
    cmap: Any = None,
    vmin: float | None = None,
    vmax: float | None = None,
    **selection: Any,
) -> Axes:
    """A vertical section of a volume, with the events and stations near it.

    Parameters
    ----------
    variable
        By default `dvp`, or `vs` if there is none.
    profile
        Its two ends, as (longitude, latitude).
    width
        Events and stations within this many km to either side are shown; by default two cells.
    max_depth
        By default, as deep as the section is covered.
    min_rays, cmap, vmin, vmax
        As in `map`.
    """
    variable = variable or style.main_variable(data)
    line = Profile.of(profile)
    data = on_ascending_axes(style.single(select(data, selection), variable, SPACE))
    if {*data[variable].dims} != {*SPACE}:
        raise GeotomoError(f"{variable} is not a volume, so it has no section")
    data = data.sortby("depth")
    cells = grid_of(data)
    levels = data["depth"].values
    spacing = KM_PER_DEGREE * np.diff(cells.latitude)[0]
    along = np.linspace(0, line.length, 400)
    longitude, latitude = line.points(along)

    def sampled(name: str, depths: np.ndarray) -> np.ndarray:
        axes = levels, cells.latitude, cells.longitude
        between = RegularGridInterpolator(
            axes, data[name].transpose(*SPACE).values.astype(float), bounds_error=False
        )
        return between((depths[:, None], latitude, cells.unwrap(longitude)))

    def shown(depths: np.ndarray) -> np.ndarray:
        count, least = style.coverage_of(data, variable, min_rays)
        values = sampled(variable, depths)
        return (
            values if count is None else np.where(sampled(count, depths) >= least, values, np.nan)
        )

    if np.isnan(sampled(variable, levels)).all():
        raise GeotomoError("the profile does not cross the volume; is longitude first?")
    covered = np.flatnonzero(np.isfinite(shown(levels)).mean(axis=1) > 0.02)
    bottom = levels[min(covered[-1] + 1, len(levels) - 1)] if covered.size else levels[-1]
    depths = np.linspace(
        levels[0], bottom if max_depth is None else magnitude(max_depth, "km", "max_depth"), 200
    )
    values = shown(depths)

    ax = _section_axes(ax, line, (depths[0], depths[-1]))
    ax.set_facecolor(style.UNRESOLVED)
    palette, norm, extend = style.colours(style.scale_of(data[variable]), values, vmin, vmax)
    mesh = ax.pcolormesh(
        along,
        depths,
        np.ma.masked_invalid(values),
        cmap=cmap or palette,
        norm=norm,
        rasterized=True,
    )
    colour_bar(ax, mesh, style.label(data[variable]), extend)
    _ends(
        ax,
        data,
        line,
        2 * spacing if width is None else magnitude(width, "km", "width", positive=True),
    )
    ax.set_title("\n".join(filter(None, [_between(line), style.title(data)])), size=10)
    return ax


def rays(
    data: xr.Dataset,
    *,
    profile: Any = None,
    width: Any = None,
    phase: str = "P",
    ax: Axes | None = None,
    **selection: Any,
) -> Axes | GeoAxes:
    """Rays and the nodes of the first lattice, from above or projected onto a `profile`.

    `data` is the result of `ray_paths`, or a volume whose own rays are then traced. At most 1,500
    are drawn. Within a profile, `width` limits the nodes and rays to those near it. Paths of
    surface waves are coloured by period, unless one is selected with `period=`.
    """
    data = select(data, selection)
    if "path_longitude" in data and "path_depth" not in data:
        if profile is not None:
            raise GeotomoError("paths of surface waves have no depth, so they take no profile")
        return _surface_rays(validate(data, "ray paths"), ax)
    wave = "ps".find(str(phase).lower())
    if len(str(phase)) != 1 or wave < 0 or "phase" not in data.coords:
        raise GeotomoError(
            "rays need ray paths or a result of local tomography, and phase 'P' or 'S'"
        )
    data = validate(data)
    chosen = np.char.startswith(np.char.upper(data["phase"].values.astype(str)), phase.upper())
    if "pick_status" in data.coords:
        chosen &= data["pick_status"].values == PickStatus.USED
    rows = np.flatnonzero(chosen)
    if not rows.size:
        raise GeotomoError(f"there are no {phase} rays to draw")
    some = data.isel(ray=rows[:: len(rows) // _MAX_RAYS + 1])
    paths = some if kind_of(data) == "ray paths" else ray_paths(some, data)
    x, y, z = (
        paths[f"path_{axis}"].transpose("ray", "point").values
        for axis in ("longitude", "latitude", "depth")
    )
    nodes = np.empty((3, 0))
    if "node_depth" in data.coords:
        own = (data["node_wave"] == wave) & (
            data["node_orientation"] == data["node_orientation"][0]
        )
        nodes = np.array(
            [data[f"node_{axis}"].values[own.values] for axis in ("longitude", "latitude", "depth")]
        )
    strokes: dict[str, Any] = {
        "colors": style.INK,
        "linewidths": 0.25,
        "alpha": 0.5,
        "rasterized": True,
    }
    dots: dict[str, Any] = {
        "s": 1.5,
        "c": style.ACCENT,
        "linewidths": 0,
        "rasterized": True,
        "zorder": 0.5,
    }

    if profile is None:
        ax = above = map_axes(mapping.surrounding(some), ax)
        add_lines(ax, np.stack([x, y], axis=-1), **strokes)
        lines = np.unique(nodes[0] + 1j * nodes[1])
        ax.scatter(*project(above.projection, lines.real, lines.imag).T, **dots)
        mapping.draw_ends(ax, some)
    else:
        line = Profile.of(profile)
        reach = (
            line.length / 20 if width is None else magnitude(width, "km", "width", positive=True)
        )
        (along, across) = line.project(x, y)
        (node_along, node_across) = line.project(nodes[0], nodes[1])
        z = np.where(np.abs(across) <= reach, z, np.nan)
        if np.isnan(z).all():
            raise GeotomoError(f"no ray comes within {reach:g} km of the profile")
        ax = _section_axes(ax, line, (np.nanmin(z), np.nanmax(z) * 1.05))
        ax.add_collection(
            LineCollection(list(np.stack([along, z], axis=-1)), **strokes), autolim=False
        )
        near = np.abs(node_across) <= reach
        ax.scatter(node_along[near], nodes[2][near], **dots)
        _ends(ax, some, line, reach)
    count = f"{len(x):,} of {len(rows):,} {phase.upper()} rays" + ", and nodes (red)" * bool(
        nodes.size
    )
    ax.set_title(" ".join(filter(None, [count, style.title(data)])), size=10)
    return ax


def _surface_rays(paths: xr.Dataset, ax: Axes | None) -> GeoAxes:
    total = paths.sizes["ray"]
    if not paths["path_longitude"].size:
        raise GeotomoError("there are no rays to draw")
    some = paths.isel(ray=slice(None, None, total // _MAX_RAYS + 1))
    x, y = (some[f"path_{axis}"].transpose(..., "point") for axis in ("longitude", "latitude"))
    above = map_axes(mapping.surrounding(some), ax)
    lines = np.stack([x.values, y.values], axis=-1).reshape(-1, x.sizes["point"], 2)
    drawn = add_lines(above, lines, colors=style.INK, linewidths=0.4, rasterized=True)
    if some.sizes.get("period", 1) > 1:
        periods = some["period"].broadcast_like(x.isel(point=0)).values.ravel()
        limits = periods.min(), periods.max()
        mapping.colour_lines(above, drawn, "period", periods, "Period (s)", *limits)
    mapping.draw_ends(above, some)
    count = f"{some.sizes['ray']:,} of {total:,} rays"
    above.set_title(": ".join(filter(None, [style.title(paths), count])), size=10)
    return above


def convergence(data: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """The mean absolute P and S residual after each iteration; 0 is the starting model."""
    if "p_mean_residual" not in data.coords:
        raise GeotomoError(
            "there is no table of iterations; it comes with 'lotos' and 'minimum_1d'"
        )
    ax = style.new_axes(ax)
    for number, wave in enumerate("ps"):
        text = f"{wave.upper()}, {data[f'{wave}_count'].values[-1]:,.0f} picks"
        ax.plot(
            data["iteration"],
            data[f"{wave}_mean_residual"],
            "o-",
            color=style.colour(number),
            label=text,
        )
    ax.set(
        xlabel="Iteration",
        ylabel="Mean absolute residual (s)",
        ylim=(0, None),
        title=style.title(data),
    )
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend(frameon=False)
    return ax


def _between(line: Profile) -> str:
    return " to ".join(
        f"{longitude:.5g}°, {latitude:.5g}°" for longitude, latitude in (line.start, line.end)
    )


def _section_axes(ax: Axes | None, line: Profile, depths: tuple[float, float]) -> Axes:
    height = float(np.clip(7 * (depths[1] - depths[0]) / line.length, 2, 5))
    ax = style.new_axes(ax, (8.5, height + 1))
    ax.set(xlim=(0, line.length), ylim=depths[::-1], xlabel="Distance (km)", ylabel="Depth (km)")
    ax.set_autoscale_on(False)
    return ax


def _ends(ax: Axes, data: xr.Dataset, line: Profile, width: float) -> None:
    if "source_depth" not in data.coords:
        return
    used = (
        data["pick_status"].values == PickStatus.USED
        if "pick_status" in data.coords
        else slice(None)
    )
    for end, marker, size in (("source", "o", 4), ("receiver", "^", 40)):
        places = np.unique(
            np.array(
                [data[f"{end}_{axis}"].values[used] for axis in ("longitude", "latitude", "depth")]
            ),
            axis=1,
        )
        along, across = line.project(places[0], places[1])
        near = (np.abs(across) <= width) & (along >= 0) & (along <= line.length)
        ax.scatter(
            along[near],
            places[2][near],
            size,
            "k",
            marker=marker,
            linewidths=0,
            zorder=4,
            clip_on=end == "source",
        )
