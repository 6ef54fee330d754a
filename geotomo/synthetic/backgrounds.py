"""The Earth that a test pattern perturbs."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from geotomo.schema.gridding import grid_coordinates, grid_of
from geotomo.schema.provenance import record
from geotomo.schema.units import magnitude
from geotomo.schema.validation import standardise, validate

_BARE_GRID_VELOCITY = 3.0


def perturbed(
    like: xr.Dataset, anomaly: np.ndarray, background: Any, name: str, settings: dict[str, Any]
) -> xr.Dataset:
    """A map on the grid of `like`: its background times one plus a relative anomaly."""
    cells = grid_of(like)
    pattern = xr.DataArray(np.broadcast_to(anomaly, cells.shape), grid_coordinates(cells))
    reference = _reference(standardise(like), background)
    truth = xr.Dataset(
        {"velocity": reference * (1 + pattern)},
        {"reference_velocity": reference},
        {"synthetic": 1},
    )
    return record(validate(truth), name, **settings, background=background)


def _reference(like: xr.Dataset, background: Any) -> xr.DataArray:
    if background is not None:
        return xr.DataArray(magnitude(background, "km/s", "background", positive=True))
    if "reference_velocity" in like.coords:
        reference = like["reference_velocity"].compute()
    elif "velocity" in like:
        along = [dim for dim in ("ray", "latitude", "longitude") if dim in like["velocity"].dims]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # a period without picks is NaN
            reference = like["velocity"].compute().median(along)
    else:
        return xr.DataArray(_BARE_GRID_VELOCITY)
    kept = (*reference.dims, "period", "wave", "velocity_type")
    return reference.drop_vars([name for name in reference.coords if name not in kept]).drop_attrs()
