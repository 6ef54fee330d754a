"""The Earth that a test pattern perturbs."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from geotomo.errors import GeotomoError
from geotomo.limits import check_memory
from geotomo.schema.gridding import depths_of, grid_coordinates, grid_of
from geotomo.schema.kinds import kind_of
from geotomo.schema.layout import with_side_indexes
from geotomo.schema.provenance import record
from geotomo.schema.units import magnitude
from geotomo.schema.validation import standardise, validate
from geotomo.schema.volumes import (
    reference_profile,
    volume_dataset,
)

_BARE_GRID_VELOCITY = 3.0


def levels_of(like: xr.Dataset, *asked_for: Any) -> np.ndarray | None:
    """The depths of a 3-D grid, shaped to broadcast; None for a map, which takes no depth
    options."""
    if "depth" in like.dims:
        return depths_of(like)[:, None, None]
    if any(option is not None for option in asked_for):
        raise GeotomoError("options that shape a pattern in depth need a 3-D grid or a volume")
    return None


def perturbed(
    like: xr.Dataset,
    anomaly: np.ndarray,
    background: Any,
    name: str,
    settings: dict[str, Any],
    s_factor: float = 1.0,
) -> xr.Dataset:
    """A map or volume on the grid of `like`: its background times one plus a relative anomaly."""
    cells = grid_of(like)
    levels = levels_of(like)
    if levels is None:
        pattern = xr.DataArray(np.broadcast_to(anomaly, cells.shape), grid_coordinates(cells))
        reference = _reference(standardise(like), background)
        check_memory(
            f"{reference.size:,} maps of {cells.size:,} cells",
            16 * reference.size * cells.size,
            "choose a larger spacing or fewer periods",
        )
        truth = xr.Dataset(
            {"velocity": reference * (1 + pattern)}, {"reference_velocity": reference}
        )
    else:
        if not isinstance(background, xr.Dataset) and (
            background is not None or kind_of(like) != "volume"
        ):
            raise GeotomoError("a volume on a bare grid needs background=, a 1-D model")
        layered = reference_profile(like if background is None else background)
        factors = np.array([1, magnitude(s_factor, "1", "s_factor")])[:, None, None, None]
        change = factors * np.broadcast_to(anomaly, (len(levels), *cells.shape))
        truth = volume_dataset(*layered, cells, levels.ravel(), 1 / (1 + change) - 1)
        truth = with_side_indexes(truth)
    return record(
        validate(truth.assign_attrs(synthetic=1)), name, **settings, background=background
    )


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
