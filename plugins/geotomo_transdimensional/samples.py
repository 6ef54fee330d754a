"""The kept Voronoi models, evaluated on any grid."""

from functools import partial

import dask.array as da
import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from geotomo import GeotomoError
from geotomo.geometry import to_local
from geotomo_transdimensional.layered.samples import evaluate_layers

_SPACE = ("depth", "latitude", "longitude")
_NUCLEUS = ("longitude", "latitude", "depth", "velocity")


def evaluate_samples(model: xr.Dataset, grid: xr.Dataset) -> xr.Dataset:
    """Every kept model, lazily, at the points of a grid; see `tomo.samples`."""
    if "sampled_vs" in model.coords:
        return evaluate_layers(model, grid)
    if "nucleus_velocity" not in model.coords:
        raise GeotomoError("this dataset holds no samples: its nuclei or layers were dropped")
    layered = "depth" in model.coords
    axes = {
        axis: (grid if axis in grid.coords else model)[axis].variable
        for axis in (_SPACE if layered else _SPACE[1:])
    }
    origin = (float(model["frame_longitude"]), float(model["frame_latitude"]))
    stretch = float(model["depth_stretch"])
    meshes = np.meshgrid(*(np.ravel(axis.values) for axis in axes.values()), indexing="ij")
    places = dict(zip(axes, meshes, strict=True))
    east, north = to_local(places["longitude"], places["latitude"], origin)
    points = np.stack([east, north, stretch * places.get("depth", 0 * east)], axis=-1)

    columns = [model[f"nucleus_{name}"].variable.transpose(..., "nucleus") for name in _NUCLEUS]
    nuclei = np.stack([one.values for one in columns], axis=-2)
    dims = columns[0].dims[:-1]
    each = da.from_array(nuclei.reshape(-1, *nuclei.shape[-2:]), (1, -1, -1))
    values = each.map_blocks(
        partial(_nearest_velocity, points=points, origin=origin, stretch=stretch),
        drop_axis=[1, 2],
        new_axis=range(1, points.ndim),
        chunks=(1, *points.shape[:-1]),
        meta=np.empty((0,) * points.ndim),
    ).reshape(*nuclei.shape[:-2], *points.shape[:-1])
    scalars = [axis for axis, labels in axes.items() if not labels.ndim]
    field = xr.Variable((*dims, *axes), values).squeeze(scalars)
    labels = {
        name: model[name].variable
        for name in (*dims, "wave", "velocity_type")
        if name in model.coords and {*model[name].dims} <= {*dims}
    }
    if layered and "water_depth" in model.coords:
        labels |= {name: _nearest_cells(model[name], axes) for name in ("elevation", "water_depth")}
        field = field.where(axes["depth"].to_base_variable() >= -labels["elevation"] - 1e-9)
    return xr.Dataset({"vs" if layered else "velocity": field}, labels | axes)


def _nearest_cells(values: xr.DataArray, axes: dict[str, xr.Variable]) -> xr.Variable:
    places = {dim: axes[str(dim)].values for dim in values.dims}
    if "longitude" in places:
        middle = float(values["longitude"].mean())
        places["longitude"] = (places["longitude"] - middle + 180) % 360 + middle - 180
    return values.reset_coords(drop=True).compute().sel(places, method="nearest").variable


def _nearest_velocity(
    block: np.ndarray, *, points: np.ndarray, origin: tuple[float, float], stretch: float
) -> np.ndarray:
    """One draw's velocity at each point. Its nuclei are padded with NaN."""
    longitude, latitude, depth, velocity = block[0].astype(float)
    present = np.isfinite(velocity)
    if not present.any():
        return np.full((1, *points.shape[:-1]), np.nan)
    east, north = to_local(longitude[present], latitude[present], origin)
    tree = KDTree(np.stack([east, north, stretch * depth[present]], axis=1))
    return velocity[present][tree.query(points)[1]][None]
