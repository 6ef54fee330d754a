"""Test models: a pattern between -1 and 1, laid on the background of any gridded dataset.

Patterns are functions of position alone, so the same call on a finer grid gives the same Earth.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.path import Path

from geotomo.errors import GeotomoError
from geotomo.geometry.grids import Grid
from geotomo.geometry.profiles import Profile
from geotomo.geometry.sphere import EARTH_RADIUS, KM_PER_DEGREE, unit_vectors, wrap
from geotomo.schema.gridding import grid_of, steps_for
from geotomo.schema.units import angle_or_length, magnitude, magnitudes
from geotomo.synthetic.backgrounds import levels_of, perturbed


def checkerboard(
    like: xr.Dataset,
    size: Any,
    amplitude: float = 0.05,
    *,
    smooth: bool = False,
    gap: Any = 0,
    origin: Sequence[float] | None = None,
    background: Any = None,
    height: Any = None,
    profile: Any = None,
    s_factor: float = 1.0,
) -> xr.Dataset:
    """Squares that are alternately fast and slow, on the grid of `like`.

    Parameters
    ----------
    like
        A grid, picks with a kernel, or a result.
    size, gap
        The side of a square, and the neutral strip between two: degrees, or a length.
    amplitude
        The largest relative change of velocity: 0.05 is ±5%.
    smooth
        Half a sine wave in each square, not a constant.
    origin
        The (longitude, latitude) of a fast square's south-west corner; by default the grid's.
    background
        The velocity to perturb. By default each period's reference or median velocity in `like`,
        or 3 km/s on a bare grid. For a volume, a 1-D model; by default the reference of `like`.
    height
        In a volume, the km after which the sign turns with depth, from sea level; by default never.
    profile
        Two (longitude, latitude) points: the board is then drawn in the section between them, and
        does not vary across it.
    s_factor
        The S anomaly over the P anomaly, in a volume.

    Examples
    --------
    >>> import geotomo as gt
    >>> truth = gt.synthetic.checkerboard(gt.grid((0, 4, 0, 4), 1), size=2, amplitude=0.1)
    >>> truth.velocity.values[0].round(1).tolist()
    [3.3, 3.3, 2.7, 2.7]
    """
    cells = grid_of(like)
    levels = levels_of(like, height, profile)
    sides = steps_for(cells.region, size, "size")
    gaps = _gaps(cells, gap)
    if profile is None:
        east, north = (
            alternating(*axis, smooth)
            for axis in zip(_offsets(cells, origin), sides, gaps, strict=True)
        )
        pattern = east * north
    else:
        along = Profile.of(profile).project(cells.longitude, cells.latitude[:, None])[0]
        pattern = alternating(along / KM_PER_DEGREE, sides[1], gaps[1], smooth)
    if levels is not None and height is not None:
        thickness = magnitude(height, "km", "height", positive=True)
        pattern = pattern * alternating(
            np.maximum(levels, 0), thickness, thickness * gaps[1] / sides[1], smooth
        )
    settings = {
        "size": size,
        "amplitude": amplitude,
        "smooth": smooth,
        "gap": gap,
        "height": height,
        "profile": profile,
    }
    return perturbed(
        like, _amplitude(amplitude) * pattern, background, "checkerboard", settings, s_factor
    )


def stripes(
    like: xr.Dataset,
    size: Any,
    amplitude: float = 0.05,
    *,
    azimuth: Any = 0,
    smooth: bool = False,
    gap: Any = 0,
    origin: Sequence[float] | None = None,
    background: Any = None,
) -> xr.Dataset:
    """Fast and slow stripes, `size` wide, that run along `azimuth` (degrees east of north).

    The other options are those of `checkerboard`.
    """
    cells = grid_of(like)
    offsets = _offsets(cells, origin)
    sides = steps_for(cells.region, size, "size")
    strike = np.radians(magnitude(azimuth, "deg", "azimuth"))
    # The direction is true in the middle of the region, whatever the units of the size.
    narrowing = np.cos(np.radians(np.mean(cells.region[2:])))
    normal = np.array([np.cos(strike) * narrowing, -np.sin(strike)])
    normal /= np.linalg.norm(normal * sides)
    across = normal[0] * offsets[0] + normal[1] * offsets[1]
    pattern = alternating(across, 1.0, _gaps(cells, gap)[1] / sides[1], smooth)
    settings = {"size": size, "amplitude": amplitude, "azimuth": azimuth, "smooth": smooth}
    return perturbed(like, _amplitude(amplitude) * pattern, background, "stripes", settings)


def spikes(
    like: xr.Dataset,
    positions: Any,
    size: Any,
    amplitude: float | Sequence[float] = 0.05,
    *,
    smooth: bool = False,
    background: Any = None,
) -> xr.Dataset:
    """Discs of diameter `size` at each (longitude, latitude) of `positions`.

    `amplitude` is one for all or one each. Smooth spikes are Gaussians with `size` as their full
    width at half height. A disc always holds at least the cell nearest to it.
    """
    cells = grid_of(like)
    points = np.atleast_2d(magnitudes(positions, "deg", "positions"))
    if points.shape[1:] != (2,) or not np.isfinite(points).all():
        raise GeotomoError("positions must be a list of (longitude, latitude)")
    diameter, is_length = angle_or_length(size, "size")
    radius = diameter / 2 * (1 if is_length else KM_PER_DEGREE)
    west, east, south, north = cells.region
    anomaly = np.zeros(cells.shape)
    for (longitude, latitude), height in zip(
        points, each_amplitude(amplitude, len(points)), strict=True
    ):
        if not (west <= cells.unwrap(longitude) <= east and south <= latitude <= north):
            raise GeotomoError(f"the spike at {longitude:g}, {latitude:g} is outside the grid")
        chord = np.linalg.norm(cells.centres() - unit_vectors(longitude, latitude), axis=1)
        distance = 2 * EARTH_RADIUS * np.arcsin(np.minimum(chord / 2, 1)).reshape(cells.shape)
        disc = distance <= max(radius, distance.min())
        anomaly += height * (0.5 ** ((distance / radius) ** 2) if smooth else disc)
    settings = {"positions": points, "size": size, "amplitude": amplitude, "smooth": smooth}
    return perturbed(like, anomaly, background, "spikes", settings)


def polygons(
    like: xr.Dataset,
    outlines: Any,
    amplitude: float | Sequence[float] = 0.05,
    *,
    background: Any = None,
    depths: Any = None,
    profile: Any = None,
    width: Any = None,
    s_factor: float = 1.0,
) -> xr.Dataset:
    """Free shapes: each outline is a list of (longitude, latitude) corners.

    `amplitude` is one for all or one each. Where shapes overlap, the later one stands.
    In a volume they are prisms between `depths` (top, bottom). With a `profile`, the corners are
    (km along it, depth) instead, and the shapes reach `width` km to each side; by default, all the
    way. The other options are those of `checkerboard`.
    """
    cells = grid_of(like)
    levels = levels_of(like, depths, profile, width)
    x, y = np.meshgrid(cells.longitude, cells.latitude)
    extent: Any = True
    if levels is not None and profile is not None:
        (x, across), y = Profile.of(profile).project(x, y), levels
        extent = (
            True
            if width is None
            else np.abs(across) <= magnitude(width, "km", "width", positive=True)
        )
    if levels is not None and depths is not None:
        limits = magnitudes(depths, "km", "depths")
        extent = extent & (levels >= limits.min()) & (levels <= limits.max())
    shapes = outline_list(
        outlines, "(longitude, latitude)" if profile is None else "(distance, depth)"
    )
    anomaly = np.zeros(())
    for number, (corners, height) in enumerate(
        zip(shapes, each_amplitude(amplitude, len(shapes)), strict=True)
    ):
        if profile is None:
            corners[:, 0] = np.unwrap(corners[:, 0], period=360)
            x = corners[:, 0].mean() + wrap(x - corners[:, 0].mean())
        inside = within(corners, x, y) & extent
        if not inside.any():
            raise GeotomoError(
                f"polygon {number} holds no cell centre; are its coordinates in order?"
            )
        anomaly = np.where(inside, height, anomaly)
    settings = {"amplitude": amplitude, "depths": depths, "profile": profile, "width": width}
    return perturbed(like, anomaly, background, "polygons", settings, s_factor)


def alternating(offset: np.ndarray, size: float, gap: float, smooth: bool) -> np.ndarray:
    """Along one axis: +1 for `size`, 0 for `gap`, -1 for `size`, 0 for `gap`, and so on."""
    count, remainder = np.divmod(offset + 1e-9 * size, size + gap)
    shape = np.sin(np.pi * remainder / size) if smooth else 1.0
    return np.where(remainder < size, (1 - 2 * (count % 2)) * shape, 0.0)


def outline_list(outlines: Any, pair: str) -> list[np.ndarray]:
    """One outline or several, as arrays of corners."""
    try:
        several = outlines if np.ndim(outlines[0]) == 2 else [outlines]
        shapes = [np.array(corners, dtype=float) for corners in several]
    except (TypeError, ValueError, IndexError):
        shapes = []
    if not shapes or any(corners.shape[1:] != (2,) or len(corners) < 3 for corners in shapes):
        raise GeotomoError(f"each outline must be a list of at least three {pair}")
    return shapes


def within(corners: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Which points lie inside a plane polygon."""
    x, y = np.broadcast_arrays(x, y)
    return Path(corners).contains_points(np.stack([x.ravel(), y.ravel()], 1)).reshape(x.shape)


def _offsets(cells: Grid, origin: Sequence[float] | None) -> tuple[np.ndarray, np.ndarray]:
    corner = magnitudes(cells.region[::2] if origin is None else origin, "deg", "origin")
    if corner.shape != (2,):
        raise GeotomoError(f"origin must be (longitude, latitude), not {origin!r}")
    return (cells.longitude - cells.unwrap(corner[0]))[None], (cells.latitude - corner[1])[:, None]


def _gaps(cells: Grid, gap: Any) -> tuple[float, float]:
    return (
        (0.0, 0.0)
        if isinstance(gap, int | float) and gap == 0
        else steps_for(cells.region, gap, "gap")
    )


def _amplitude(amplitude: Any) -> float:
    return float(each_amplitude(amplitude, 1)[0])


def each_amplitude(amplitude: Any, count: int) -> np.ndarray:
    """An amplitude, as a fraction, for each of some shapes."""
    values = np.ravel(magnitudes(amplitude, "1", "amplitude"))
    if values.size not in (1, count):
        raise GeotomoError(f"amplitude must be one number, or {count}; it has {values.size}")
    if not (np.abs(values) < 1).all():
        raise GeotomoError(f"amplitude is a fraction (0.05 for 5%), not {amplitude!r}")
    return np.broadcast_to(values, count)
