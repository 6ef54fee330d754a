"""The samples and traces that a Markov-chain result carries."""

import dask.array as da
import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from geotomo.errors import GeotomoError
from geotomo.geometry.sphere import to_local
from geotomo.schema.provenance import inherited
from geotomo.schema.registry import VARIABLES
from geotomo.schema.validation import standardise
from geotomo.schema.volumes import SPACE


def traces(model: xr.Dataset) -> xr.Dataset:
    """Cell count, misfit, log likelihood and noise along `chain` and `draw`, as ArviZ takes
    them."""
    _require_samples(model)
    names = [
        name for name, spec in VARIABLES.items() if spec.table == "traces" and name in model.coords
    ]
    return xr.Dataset(
        {
            name: model[name].reset_coords(drop=True).transpose("chain", "draw", ...)
            for name in names
        }
    )


def samples(model: xr.Dataset, grid: xr.Dataset | None = None) -> xr.Dataset:
    """Every kept Voronoi model, lazily, on the result's own grid or on any other.

    Select from the result first to save work: `model.isel(chain=0, draw=-1).tomo.samples()`.
    """
    _require_samples(model)
    layered, like = "depth" in model.coords, standardise(model if grid is None else grid)
    axes = {
        axis: (like if axis in like.coords else model)[axis].variable
        for axis in SPACE[not layered :]
    }
    origin = (float(model["frame_longitude"]), float(model["frame_latitude"]))
    stretch = float(model["depth_stretch"])
    places = np.meshgrid(*(np.ravel(axis.values) for axis in axes.values()), indexing="ij")
    points = np.stack(
        [*to_local(places[-1], places[-2], origin), stretch * places[0] * layered], axis=-1
    )

    def evaluate(nuclei: np.ndarray) -> np.ndarray:
        longitude, latitude, depth, velocity = nuclei[0][:, np.isfinite(nuclei[0, 3])].astype(float)
        if not velocity.size:
            return np.full((1, *points.shape[:-1]), np.nan)
        tree = KDTree(np.stack([*to_local(longitude, latitude, origin), stretch * depth], axis=1))
        return velocity[tree.query(points)[1]][None]

    columns = [
        model[f"nucleus_{name}"].variable.transpose(..., "nucleus")
        for name in ("longitude", "latitude", "depth", "velocity")
    ]
    nuclei, dims = np.stack([one.values for one in columns], axis=-2), columns[0].dims[:-1]
    each = da.from_array(nuclei.reshape(-1, *nuclei.shape[-2:]), (1, -1, -1))
    values = each.map_blocks(
        evaluate,
        drop_axis=[1, 2],
        new_axis=range(1, points.ndim),
        chunks=(1, *points.shape[:-1]),
        meta=np.empty((0,) * points.ndim),
    ).reshape(*nuclei.shape[:-2], *points.shape[:-1])
    field = xr.Variable((*dims, *axes), values).squeeze(
        [axis for axis, labels in axes.items() if not labels.ndim]
    )
    labels = {
        name: model[name].variable
        for name in (*dims, "wave", "velocity_type")
        if name in model.coords and {*model[name].dims} <= {*dims}
    }
    attrs = inherited(model)
    return standardise(xr.Dataset({"vs" if layered else "velocity": field}, labels | axes, attrs))


def _require_samples(model: xr.Dataset) -> None:
    if "nucleus_velocity" not in model.coords:
        raise GeotomoError("this dataset holds no samples; they come with 'transdimensional'")
