"""Figures of azimuthal anisotropy."""

from typing import Any

import numpy as np
import xarray as xr
from cartopy.mpl.geoaxes import GeoAxes
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patheffects import withStroke
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from geotomo.errors import GeotomoError, whole_number
from geotomo.geometry.grids import Grid
from geotomo.geometry.sphere import KM_PER_DEGREE, Arcs, from_local, local_axes, positions, to_local
from geotomo.plot import mapping, style
from geotomo.plot.canvas import project
from geotomo.schema.azimuthal import require_harmonic, suffix_of
from geotomo.schema.gridding import grid_of, on_ascending_axes
from geotomo.schema.registry import GRID_DIMS, PickStatus
from geotomo.schema.selection import select
from geotomo.schema.units import magnitude, magnitudes
from geotomo.schema.validation import arcs_of

_USUAL_BARS = 1000
_STEP_KM = 0.01
_MOST_POINTS = 5000
_LEAST_PATHS = 10


def fast_axes(
    model: xr.Dataset,
    variable: str | None = None,
    *,
    harmonic: int = 2,
    significant: bool = True,
    every: int | None = None,
    scale: Any = None,
    ax: Axes | None = None,
    min_rays: int | None = None,
    **options: Any,
) -> GeoAxes:
    """Bars along the fast axes, as long as the amplitude, over a map of velocity or `variable`.

    Parameters
    ----------
    harmonic
        2, or 4 for the crosses of the 4ψ term.
    significant
        Leave out the bars that are not `azimuthal_significant`, if the map says which are.
    every
        Draw a bar in every so many rows of cells, and about as far apart along the rows. By
        default a full map has several hundred.
    scale
        The amplitude, in percent, of a bar that reaches the next one. Give it to compare maps.
    options
        Those of `map`, and labels such as `period=20`.

    Examples
    --------
    >>> import geotomo as gt
    >>> truth = gt.synthetic.anisotropy(gt.grid((5, 15, 43, 49), 0.5), size=2)
    >>> ax = truth.tomo.plot.fast_axes()
    """
    names = require_harmonic(model, harmonic)
    labels = {name: options.pop(name) for name in list(options) if name in model.coords}
    model = on_ascending_axes(style.single(select(model, labels), names[0], GRID_DIMS))
    ax = mapping.map(model, variable, ax=ax, min_rays=min_rays, **{"stations": False} | options)
    assert isinstance(ax, GeoAxes)
    cells = grid_of(model)
    amplitude, azimuth = (model[name].transpose(*GRID_DIMS).values for name in names)
    shown = mapping.resolved(model, min_rays) & (amplitude > 0) & np.isfinite(azimuth)
    mask = f"azimuthal_significant{suffix_of(harmonic)}"
    note = ""
    if significant and mask in model:
        shown &= model[mask].transpose(*GRID_DIMS).values == 1
    elif "azimuthal_coverage" in model:
        note = ", significant or not"
    if not shown.any():
        text = f"No significant {harmonic}ψ anisotropy"
        ax.text(0.02, 0.03, text, transform=ax.transAxes, size=8, backgroundcolor="w", zorder=6)
        return ax

    every = _usual_step(cells) if every is None else whole_number("every", every, 1)
    chosen = shown & _lattice(cells, every)
    rows, columns = np.nonzero(chosen if chosen.any() else shown)
    if scale is None:
        scale = np.percentile(amplitude[shown], 90)
    scale = magnitude(scale, "percent", "scale", positive=True)
    places = cells.longitude[columns], cells.latitude[rows]
    # Bars have one scale on the page, although the projection's own varies.
    row_height = KM_PER_DEGREE * np.diff(cells.latitude).mean()
    apart = every * row_height * np.median(np.hypot(*_steps(ax, places, 0 * rows).T)) / _STEP_KM
    per_percent = min(apart, 0.15 * np.ptp(ax.get_ylim())) / scale
    centre = project(ax.projection, *places)
    bars: list[np.ndarray] = []
    for turn in range(0, 180, 360 // harmonic):
        step = _steps(ax, places, azimuth[rows, columns] + turn)
        half = step * (per_percent * amplitude[rows, columns] / 2 / np.hypot(*step.T))[:, None]
        bars.extend(np.stack([centre - half, centre + half], axis=1))
    halo = [withStroke(linewidth=2.1, foreground="w", alpha=0.6)]
    lines = LineCollection(bars, colors="k", linewidths=1.1, path_effects=halo, zorder=5)
    ax.add_collection(lines, autolim=False)
    decade = 10 ** np.floor(np.log10(scale))
    key = decade * max(step for step in (1, 2, 5) if step * decade <= 1.001 * scale)
    text = f"{key:g}% {harmonic}ψ{note}"
    legend = AnchoredSizeBar(
        ax.transData,
        key * per_percent,
        text,
        "lower left",
        pad=0.4,
        sep=3,
        fontproperties={"size": 8},
    )
    ax.add_artist(legend).set_zorder(6)
    return ax


def _usual_step(cells: Grid) -> int:
    area = cells.shape[1] * _column_width(cells).sum()
    return int(np.ceil(np.sqrt(area / _USUAL_BARS)))


def _column_width(cells: Grid) -> np.ndarray:
    """In each row, a cell's width over its height."""
    ratio = np.diff(cells.longitude).mean() / np.diff(cells.latitude).mean()
    return ratio * np.maximum(np.cos(np.radians(cells.latitude)), 1e-6)


def _lattice(cells: Grid, every: int) -> np.ndarray:
    """Cells that lie about `every` rows apart in both directions, near the poles too."""
    width = _column_width(cells)
    if width.max() < 2 * width.min():
        width = np.full(len(width), np.median(width))
    strides = np.clip(np.round(every / width), 1, cells.shape[1]).astype(int)[:, None]
    rows = np.arange(cells.shape[0])[:, None] % every == min(every, cells.shape[0]) // 2
    return rows & (np.arange(cells.shape[1]) % strides == strides // 2)


def _steps(ax: GeoAxes, places: tuple[np.ndarray, np.ndarray], azimuth: np.ndarray) -> np.ndarray:
    """A short step on the ground along each azimuth, in the projection's x and y."""
    east, north = _STEP_KM * np.sin(np.radians(azimuth)), _STEP_KM * np.cos(np.radians(azimuth))
    centre = project(ax.projection, *places)
    ahead = project(ax.projection, *from_local(east, north, places)) - centre
    behind = centre - project(ax.projection, *from_local(-east, -north, places))
    # At the edge of a global map, one of the two steps comes out on the other side.
    return np.where((np.hypot(*ahead.T) < np.hypot(*behind.T))[:, None], ahead, behind)


def azimuthal_residuals(
    model: xr.Dataset,
    *,
    near: Any = None,
    radius: Any = None,
    bins: int = 18,
    ax: Axes | None = None,
    **selection: Any,
) -> Axes:
    """Residuals against each path's azimuth at its middle, with the 2ψ and 4ψ terms that fit them.

    Residuals are shown as a share of the velocity, so fast directions are high. After an isotropic
    inversion they show whether anisotropy is needed; after one with it, what is left. Outliers are
    left out, and the rest count with their weights.

    Parameters
    ----------
    near, radius
        A (longitude, latitude) and a distance in km: only paths whose middle lies there. Regions
        with different fast axes cancel each other otherwise.
    bins
        Of the means, over 180°.

    Examples
    --------
    >>> import geotomo as gt
    >>> model = gt.catalog.open("demo-picks").tomo.invert(spacing=1, regularisation=1e4)
    >>> ax = model.tomo.plot.azimuthal_residuals(near=(25, 38), radius=300)
    """
    if not all(name in model.coords for name in ("residual", "pick_weight", "reference_velocity")):
        raise GeotomoError("this figure needs the residuals of a map; they come with invert")
    model = style.single(select(model, selection), "residual", ("ray",))
    bins = whole_number("bins", bins, 1)
    used = model["pick_status"].values == PickStatus.USED
    arcs = arcs_of(model)[used]
    middle, azimuth = _middles(arcs)
    time = arcs.length / float(model["reference_velocity"])
    inside = _within(middle, near, radius)
    if inside.sum() < _LEAST_PATHS:
        raise GeotomoError(f"only {inside.sum()} paths lie there, and the fit needs {_LEAST_PATHS}")
    azimuth = azimuth[inside]
    anomaly = (-100 * model["residual"].values[used] / time)[inside]
    weights = (model["pick_weight"].values[used] * time**2)[inside]

    ax = style.new_axes(ax)
    some = slice(None, None, len(azimuth) // _MOST_POINTS + 1)
    ax.scatter(azimuth[some], anomaly[some], 3, "0.75", linewidths=0, rasterized=True)
    centres, means, errors = _binned(azimuth, anomaly, weights, bins)
    label = f"means of {len(azimuth):,} paths"
    ax.errorbar(centres, means, errors, fmt="o", color=style.INK, markersize=4, label=label)
    root = np.sqrt(weights)
    terms, _, _, singular = np.linalg.lstsq(_harmonics(azimuth) * root[:, None], anomaly * root)
    # Over a narrow fan of azimuths, the terms cannot be told apart.
    if singular[-1] > 0.02 * singular[0]:
        angles = np.linspace(0, 180, 181)
        for harmonic, line, name in ((2, "--", "2ψ"), (4, "-", "with 4ψ")):
            term = complex(*terms[harmonic - 1 : harmonic + 1])
            fast = np.degrees(np.angle(term)) % 360 / harmonic
            curve = _harmonics(angles)[:, : harmonic + 1] @ terms[: harmonic + 1]
            label = f"{name}: {abs(term):.2f}%, fast at {fast:.0f}°"
            ax.plot(angles, curve, line, color=style.ACCENT, label=label)
    else:
        ax.plot([], [], " ", label="too few azimuths for a fit")
    reach = max(np.percentile(np.abs(anomaly), 80), 1.8 * np.abs(means).max(), 1e-6)
    ax.axhline(0, color="0.4", linewidth=0.5)
    ax.set(xlim=(0, 180), ylim=(-reach, reach), xticks=range(0, 181, 30), title=style.title(model))
    ax.set(xlabel="Azimuth (° from north)", ylabel="Residual path velocity (%)")
    ax.legend(fontsize=8)
    return ax


def _middles(arcs: Arcs) -> tuple[tuple[np.ndarray, np.ndarray], np.ndarray]:
    """The middle of each arc, and its azimuth there, from 0 to 180°."""
    points = arcs.points([0.5])[:, 0]
    heading = np.cross(np.cross(arcs.start, arcs.tangent), points)
    middle = positions(points)
    east, north = (np.einsum("ij,ij->i", heading, axis) for axis in local_axes(*middle))
    return middle, np.degrees(np.arctan2(east, north)) % 180


def _within(places: tuple[np.ndarray, np.ndarray], near: Any, radius: Any) -> np.ndarray:
    if near is None and radius is None:
        return np.ones(len(places[0]), bool)
    if radius is None or np.shape(near) != (2,):
        raise GeotomoError("give both near=(longitude, latitude) and radius= in km")
    longitude, latitude = magnitudes(near, "deg", "near")
    distance = np.hypot(*to_local(*places, (longitude, latitude)))
    return distance <= magnitude(radius, "km", "radius", positive=True)


def _binned(
    azimuth: np.ndarray, values: np.ndarray, weights: np.ndarray, bins: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The centre, weighted mean and standard error of each bin that holds a path."""
    numbers, member = np.unique((azimuth * bins / 180).astype(int) % bins, return_inverse=True)
    total = np.bincount(member, weights)
    means = np.bincount(member, weights * values) / total
    errors = np.sqrt(np.bincount(member, (weights * (values - means[member])) ** 2)) / total
    return (numbers + 0.5) * 180 / bins, means, errors


def _harmonics(azimuth: np.ndarray) -> np.ndarray:
    """Columns for a constant, cos 2ψ, sin 2ψ, cos 4ψ and sin 4ψ."""
    waves = [wave(n * np.radians(azimuth)) for n in (2, 4) for wave in (np.cos, np.sin)]
    return np.column_stack([np.ones(len(azimuth)), *waves])
