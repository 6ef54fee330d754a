"""A 3-D grid that fits a set of body-wave rays."""

import logging
from typing import Any

import numpy as np
import xarray as xr

from geotomo.errors import GeotomoError
from geotomo.forward.body.earth import BodyRays, Earth, check_rays
from geotomo.forward.body.profiles import TOP
from geotomo.geometry.fitting import padded_grid, region_of, round_up
from geotomo.geometry.grids import MOST_CELLS, Grid
from geotomo.geometry.sphere import KM_PER_DEGREE
from geotomo.limits import gigabytes
from geotomo.schema.gridding import depths_of, grid_of, steps_for
from geotomo.schema.units import magnitude

logger = logging.getLogger(__name__)

_GROWTH = 1.15
_SAMPLED_RAYS = 1500


def fitting_grid(
    earth: Earth,
    rays: BodyRays,
    *,
    spacing: Any = None,
    vertical_spacing: Any = None,
    grid: xr.Dataset | None = None,
    quiet: bool = False,
) -> tuple[Grid, np.ndarray]:
    """The horizontal grid and the depths of a volume that holds the rays.

    Levels are even down to where three rays in four have turned, and ever further apart below.
    The default spacing is a tenth of the median ray, or more if there are few rays. It is logged,
    unless the grid is only a means to something else and `quiet` is set.
    """
    if grid is not None and spacing is not None:
        raise GeotomoError("give spacing or grid, not both")
    if not len(rays):
        raise GeotomoError("there are no rays to fit a grid to")
    if grid is not None and "depth" in grid.dims:
        if len(levels := depths_of(grid)) < 2:
            raise GeotomoError("a 3-D grid needs at least two depths")
        return grid_of(grid), levels
    check_rays(rays, bent=True)
    if grid is None and spacing is None:
        length = np.median(np.hypot(rays.arcs.length, rays.source[:, 2] - rays.receiver[:, 2]))
        spacing = f"{round_up(length / np.clip(len(rays) ** (1 / 3) / 2, 3, 10)):g} km"
        if not quiet:
            logger.info("chose a spacing of %s", spacing)
    return _fit(earth, rays, spacing, vertical_spacing, grid)


def _fit(
    earth: Earth, rays: BodyRays, spacing: Any, vertical_spacing: Any, grid: xr.Dataset | None
) -> tuple[Grid, np.ndarray]:
    if grid is not None:
        cells = grid_of(grid)
    else:
        # The few most distant rays would multiply the volume, and resolve none of it.
        near = rays.arcs.length <= 1.5 * np.quantile(rays.arcs.length, 0.99)
        region = region_of(rays.arcs[near])
        cells = padded_grid(region, steps_for(region, spacing))
    step = horizontal = float(f"{KM_PER_DEGREE * np.diff(cells.latitude)[0]:.6g}")

    paths = (
        earth.layered()
        .trace(rays[np.arange(0, len(rays), len(rays) // _SAMPLED_RAYS + 1)], paths=True)
        .paths
    )
    assert paths is not None
    bottoms = np.nanmax(paths[..., 2], axis=1)
    top = min(rays.source[:, 2].min(), rays.receiver[:, 2].min())
    usual = np.quantile(bottoms, 0.75)
    deepest = max(bottoms.max(), np.quantile(rays.source[:, 2], 0.999))
    if vertical_spacing is not None:
        step = magnitude(vertical_spacing, "km", "vertical_spacing", positive=True)
    elif usual - top < 8 * horizontal:
        step = round_up(max(usual - top, horizontal) / 10)  # a flat volume still needs its layers
    if (nodes := float(usual - top) / step * cells.size) > MOST_CELLS:
        raise GeotomoError(
            f"that spacing gives {nodes:,.0f} nodes, {gigabytes(8 * nodes)} for each variable; "
            f"the limit is {MOST_CELLS:,}"
        )
    levels = list(step * np.arange(np.floor(top / step), np.ceil(usual / step) + 2))
    while levels[-1] < deepest + step:
        levels.append(levels[-1] + step * round(_GROWTH * (levels[-1] - levels[-2]) / step + 0.4))
    return cells, np.unique(np.maximum(np.round(levels, 9), TOP))
