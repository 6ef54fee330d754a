"""Travel-time fields and ray paths of surface waves, as datasets."""

from typing import Any

import numpy as np
import xarray as xr

from geotomo.errors import GeotomoError
from geotomo.forward.bent import Medium
from geotomo.forward.body.times import body_paths
from geotomo.forward.guides import guiding_maps
from geotomo.forward.kernels import defined_arcs, require_inside
from geotomo.geometry.sphere import positions
from geotomo.schema.gridding import grid_of, on_ascending_axes
from geotomo.schema.kinds import kind_of
from geotomo.schema.provenance import record
from geotomo.schema.registry import GRID_DIMS, VARIABLES, RayStatus
from geotomo.schema.tables import fields
from geotomo.schema.units import magnitudes
from geotomo.schema.validation import labelled, ray_labels, validate


def times_from(model: xr.Dataset, source: Any) -> xr.DataArray:
    """First-arrival times, in s, at every point of each map, from a (longitude, latitude).

    The eikonal equation is solved on the sphere by second-order factored fast marching, on the
    map's own points. The source may lie anywhere between them. Masked cells stay masked.
    """
    model = on_ascending_axes(validate(fields(model).compute(), "map"))
    cells, point = grid_of(model), magnitudes(source, "deg", "source")
    west, east, south, north = cells.region
    if point.shape != (2,) or not (
        west <= cells.unwrap(point[0]) <= east and south <= point[1] <= north
    ):
        raise GeotomoError(f"source must be a (longitude, latitude) within the map, not {source!r}")

    def solve(velocity: np.ndarray) -> np.ndarray:
        known = velocity > 0
        return np.where(
            known, Medium(cells, velocity, refine=False).times(*point) if known.any() else 0, np.nan
        )

    times = xr.apply_ufunc(
        solve,
        model["velocity"],
        input_core_dims=[GRID_DIMS],
        output_core_dims=[GRID_DIMS],
        vectorize=True,
    )
    return (
        times.rename("travel_time")
        .drop_attrs(deep=False)
        .assign_attrs(VARIABLES["travel_time"].attrs)
    )


def ray_paths(data: xr.Dataset, model: xr.Dataset) -> xr.Dataset:
    """First-arrival paths: of arrivals through a 1-D model or a volume, or of picks through a map.

    Returns
    -------
    xarray.Dataset
        `path_longitude` and `path_latitude` along (ray, point), from source to receiver and padded
        with NaN. Arrivals also have `path_depth` and `path_time`. Picks have a path at each period,
        and a `ray_status`: rays that are `lost` or major arcs are given their great circle.
    """
    if kind_of(model) != "map":
        return body_paths(data, model)
    data = validate(data)
    arcs, (cells, maps, periods) = defined_arcs(data), guiding_maps(model, data)
    require_inside(data, arcs, cells, "bend it through a larger map")
    status, found = np.full((len(arcs), len(maps)), RayStatus.GREAT_CIRCLE), {}
    for at, velocity in enumerate(maps):
        for rays, paths, counts, statuses, forwards in Medium(cells, velocity).paths(arcs):
            status[rays, at] = statuses
            for ray, path, count in zip(rays, np.degrees(paths), counts, strict=True):
                found[ray, at] = path[:count] if forwards else path[:count][::-1]
    for ray, at in zip(*np.nonzero(status >= RayStatus.LOST), strict=True):
        found[ray, at] = np.stack(
            positions(arcs[ray : ray + 1].points(np.linspace(0, 1, 50))[0]), axis=1
        )
    points = np.full((*status.shape, max(map(len, found.values())), 2), np.nan)
    for place, path in found.items():
        points[place][: len(path)] = path
    result = xr.Dataset(
        {
            f"path_{axis}": labelled(f"path_{axis}", points[..., at], ("ray", "period", "point"))
            for at, axis in enumerate(GRID_DIMS[::-1])
        },
        ray_labels(data),
    ).assign_coords(ray_status=labelled("ray_status", status, ("ray", "period")))
    result = result if periods is not None and periods.ndim else result.isel(period=0)
    return record(result if periods is None else result.assign_coords(period=periods), "ray_paths")
