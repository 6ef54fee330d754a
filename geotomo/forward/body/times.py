"""Travel times, ray paths and kernels of arrivals."""

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from geotomo.errors import GeotomoError, warn
from geotomo.forward.body.earth import BodyRays, Earth
from geotomo.forward.body.fitting import fitting_grid
from geotomo.forward.integrity import checksums
from geotomo.forward.rows import SLOTS_A_CHUNK
from geotomo.geometry.grids import Grid
from geotomo.geometry.sphere import positions
from geotomo.schema.gridding import grid_coordinates
from geotomo.schema.picks import waves_of
from geotomo.schema.provenance import inherited, record
from geotomo.schema.registry import VARIABLES
from geotomo.schema.validation import labelled, ray_labels, validate

AXES = ("longitude", "latitude", "depth")


def body_rays(data: xr.Dataset) -> BodyRays:
    """The rays of validated arrivals. `wave` is -1 for labels that are never first arrivals."""
    source, receiver = (
        np.stack([data[f"{end}_{axis}"].values for axis in AXES], axis=1).astype(float)
        for end in ("source", "receiver")
    )
    return BodyRays(source, receiver, waves_of(data["phase"].values)[0])


def traceable(rays: BodyRays) -> np.ndarray:
    """Which rays have both ends and a first-arrival label; the others are reported."""
    known = np.isfinite(rays.source + rays.receiver).all(axis=1) & (rays.wave >= 0)
    if not known.all():
        warn(
            f"{(~known).sum():,} picks lack a position or are of later phases, and were not traced"
        )
    return known


def arrival_times(
    model: xr.Dataset, data: xr.Dataset, relocated: bool, ellipsoid: bool | None = None
) -> xr.DataArray:
    """First-arrival times for validated arrivals; see `predict`."""
    rays, added = body_rays(data), np.zeros(data.sizes["ray"])
    if relocated and "origin_shift" in model.coords:
        rays, added = _as_solved(validate(model), data, rays)
    known, time = traceable(rays), np.full(len(rays), np.nan)
    earth = Earth.of(model, ellipsoid)
    time[known] = earth.trace(rays[known]).time
    if earth.grid is not None:
        report_gaps(model, earth.grid, rays[known])
    labels = ray_labels(data, "phase")
    return xr.DataArray(labelled("travel_time", time + added, ["ray"]), labels, name="travel_time")


def report_gaps(volume: xr.Dataset, cells: Grid, rays: BodyRays) -> None:
    """Warn of times that rest on something other than the volume's own values."""
    masked = volume[[name for name in ("vp", "vs") if name in volume]].to_dataarray().isnull()
    masked = masked.any("variable")
    if count := int(masked.sum()):
        warn(f"{count:,} of {masked.size:,} cells are masked, and took the 1-D model's velocity")
    west, east, south, north = cells.region
    outside = np.ones(len(rays), dtype=bool)
    for fraction in np.linspace(1, 0, 33):
        if not outside.any():
            return
        longitude, latitude = positions(rays.arcs[outside].points([fraction])[:, 0])
        longitude = cells.unwrap(longitude)
        outside[outside] = (
            (longitude < west) | (longitude > east) | (latitude < south) | (latitude > north)
        )
    if outside.any():
        warn(
            f"{outside.sum():,} of {len(rays):,} rays lie wholly outside the volume (longitude "
            f"{west:g} to {east:g}, latitude {south:g} to {north:g}), and took its edge values"
        )


def _as_solved(model: xr.Dataset, data: xr.Dataset, rays: BodyRays) -> tuple[BodyRays, np.ndarray]:
    """The rays from the hypocentres that a result found, and its origin times and station terms.

    An event is the result's if it has the same name and the same position before relocation.
    """
    labels, first = np.unique(model["source"].values.astype(str), return_index=True)
    found = pd.Index(labels).get_indexer(data["source"].values.astype(str))
    row = first[found]
    same = found >= 0
    for column, axis in enumerate(AXES):
        initial = (
            data[f"initial_{axis}"].values
            if f"initial_{axis}" in data.coords
            else rays.source[:, column]
        )
        same &= np.isclose(
            model[f"initial_{axis}"].values[row], initial, rtol=0, atol=1e-6, equal_nan=True
        )
    solved = body_rays(model)
    shift = model["origin_shift"].values[row] - (
        data["origin_shift"].values if "origin_shift" in data.coords else 0
    )
    added = np.where(same, shift, 0) + station_terms(model, data)
    return BodyRays(
        np.where(same[:, None], solved.source[row], rays.source), rays.receiver, rays.wave
    ), added


def station_terms(model: xr.Dataset, data: xr.Dataset) -> np.ndarray:
    """For each pick, a result's delay for that station and wave; 0 if it has none."""
    if "station_term" not in model.coords:
        return np.zeros(data.sizes["ray"])
    own, wanted = (
        [one["receiver"].values, waves_of(one["phase"].values)[0]] for one in (model, data)
    )
    terms = pd.Series(model["station_term"].values).groupby(own).first()
    return terms.reindex(pd.MultiIndex.from_arrays(wanted)).fillna(0).to_numpy()


def body_paths(data: xr.Dataset, model: xr.Dataset) -> xr.Dataset:
    """The paths of arrivals, or of a result's own rays; see `ray_paths`."""
    data = validate(data)
    if "phase" not in data.variables:
        raise GeotomoError("ray paths need arrivals, with depths and phase labels")
    rays = body_rays(data)
    known = traceable(rays)
    traced = Earth.of(model).trace(rays[known], paths=True)
    assert traced.paths is not None
    paths, time = np.full((len(rays), *traced.paths.shape[1:]), np.nan), np.full(len(rays), np.nan)
    paths[known], time[known] = traced.paths, traced.time
    paths = paths[:, np.isfinite(paths[..., 0]).any(axis=0)]
    result = xr.Dataset(
        {
            f"path_{axis}": labelled(f"path_{axis}", paths[..., at], ("ray", "point"))
            for at, axis in enumerate(AXES)
        },
        {
            **ray_labels(data, "phase", "source_depth", "receiver_depth"),
            "path_time": labelled("path_time", time),
        },
        inherited(data),
    )
    return record(result, "ray_paths")


def with_body_kernel(
    data: xr.Dataset,
    model: xr.Dataset,
    spacing: object,
    grid: xr.Dataset | None,
    chunks: int | None,
) -> xr.Dataset:
    """Validated arrivals with the km of their rays at the nodes of a 3-D grid; see `kernel`."""
    earth, rays = Earth.of(model), body_rays(data)
    known = traceable(rays)
    if grid is None and spacing is None and earth.grid is not None:
        grid = model
    cells, levels = fitting_grid(earth, rays[known], spacing=spacing, grid=grid)
    matrix = earth.with_anomaly(cells, levels).trace(rays[known], kernel="length").kernel
    assert matrix is not None
    counts = np.zeros(len(rays), dtype=int)
    counts[known] = np.diff(matrix.indptr)
    filled = np.arange(max(counts.max(), 1)) < counts[:, None]
    index, weight = np.zeros(filled.shape, np.int32), np.zeros(filled.shape)
    index[filled] = matrix.indices
    weight[filled] = matrix.data
    size = chunks or max(1, SLOTS_A_CHUNK // filled.shape[1]), -1
    data = data.assign_coords(
        _grid_coordinates(cells, levels)
        | {"path_length": labelled("path_length", weight.sum(axis=1))}
    )
    added = {
        name: xr.Variable(("ray", "slot"), da.from_array(values, size), VARIABLES[name].attrs)
        for name, values in (("kernel_index", index), ("kernel_weight", weight))
    }
    return data.assign_coords(added | {"kernel_check": labelled("kernel_check", checksums(data))})


def _grid_coordinates(cells: Grid, levels: np.ndarray) -> dict[str, xr.Variable]:
    return {
        "depth": labelled("depth", levels),
        **grid_coordinates(cells),
        "basis": labelled("basis", "nodes"),
    }
