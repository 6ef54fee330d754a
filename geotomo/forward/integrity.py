"""Noticing a kernel that no longer belongs to its rays or its grid."""

import hashlib

import numpy as np
import xarray as xr

from geotomo.errors import GeotomoError
from geotomo.schema.registry import END_POINTS
from geotomo.schema.validation import name_rays

KERNEL_VARIABLES = ("kernel_index", "kernel_weight", "kernel_check")
_GRID_VARIABLES = ("longitude", "latitude", "basis")
_REBUILD = "build it again with tomo.kernel(...)"


def has_kernel(data: xr.Dataset) -> bool:
    """Whether any part of a kernel is present."""
    return any(name in data.variables for name in KERNEL_VARIABLES)


def checksums(data: xr.Dataset) -> np.ndarray:
    """One number a ray that changes with its end points or the grid, and survives selection."""
    digest = hashlib.sha256(str(data["basis"].values.item()).encode())
    in_depth = "path_length" in data.coords and "source_depth" in data.coords
    for name in ("longitude", "latitude", *(["depth"] if in_depth else [])):
        digest.update(np.asarray(data[name].values, dtype="<f8").tobytes() + b"|")
    state = np.full(data.sizes["ray"], int.from_bytes(digest.digest()[:8]), dtype=np.uint64)
    for name in (
        *END_POINTS,
        "major_arc",
        *(["source_depth", "receiver_depth"] if in_depth else []),
    ):
        state ^= (np.nan_to_num(np.asarray(data[name].values, dtype=float)) + 0.0).view(np.uint64)
        state *= np.uint64(0x9E3779B97F4A7C15)
        state ^= state >> np.uint64(32)
    # 52 bits survive a trip through floating point.
    return (state >> np.uint64(12)).astype(np.int64)


def check_kernel(data: xr.Dataset) -> None:
    """Refuse a validated dataset whose kernel is absent, incomplete or stale."""
    if not has_kernel(data):
        raise GeotomoError("this dataset has no kernel; build one with tomo.kernel(...)")
    for name in (*KERNEL_VARIABLES, *_GRID_VARIABLES):
        if name not in data.variables:
            raise GeotomoError(f"the kernel has lost its {name}; {_REBUILD}")
    if "kernel_period" in data.coords and not np.allclose(data["kernel_period"], data["period"]):
        raise GeotomoError(f"the periods were changed after the kernel was built; {_REBUILD}")
    stale = checksums(data) != data["kernel_check"].values
    if stale.all() and stale.size:
        raise GeotomoError(
            f"the grid or the end points were changed after the kernel was built; {_REBUILD}"
        )
    if stale.any():
        raise GeotomoError(
            f"the end points or the grid of {name_rays(data, stale)} were changed after the "
            f"kernel was built; {_REBUILD}"
        )


def check_row_sums(data: xr.Dataset, sums: np.ndarray, used: np.ndarray | None = None) -> None:
    """Refuse rows that do not add up to their ray's length, as after a selection of slots.

    `sums` are those of all rows, or of the ones that are `used`.
    """
    lengths = data["path_length" if "path_length" in data.coords else "distance"].values
    if used is not None:
        given, sums = sums, np.array(lengths, dtype=float)
        sums[used] = given
    wrong = ~np.isclose(sums, lengths, rtol=1e-6, atol=1e-6)
    if "ray_shape" in data.coords:
        wrong &= sums < lengths  # no path is shorter than the great circle
    if "kernel_period" in data.coords and "velocity" in data:
        # Joined datasets have empty rows at the periods that only the others hold.
        velocity = data["velocity"].variable
        measured = velocity.notnull().any([dim for dim in velocity.dims if dim != "ray"])
        wrong &= (sums != 0) | measured.values
    if wrong.any():
        raise GeotomoError(
            f"the kernel of {name_rays(data, wrong)} does not add up to its distance; {_REBUILD}"
        )
