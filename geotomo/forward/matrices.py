"""Kernels as matrices."""

from math import prod

import dask.array as da
import numpy as np
import xarray as xr
from scipy import sparse

from geotomo.errors import GeotomoError
from geotomo.forward.chunks import LazyRows, compress
from geotomo.forward.integrity import check_kernel, check_row_sums
from geotomo.schema.registry import VARIABLES
from geotomo.schema.validation import validate
from geotomo.schema.volumes import SPACE

_DENSE_VALUES_A_CHUNK = 8_000_000


def matrix(data: xr.Dataset) -> sparse.csr_array:
    """The kernel as a sparse (ray, cell) matrix in km, built chunk by chunk.

    `matrix @ slowness.ravel()` gives travel times for a (latitude, longitude) slowness in s/km.

    Raises
    ------
    GeotomoError
        If the grid was sliced, or end points edited, after the kernel was built, or if the matrix
        is too large for this machine's memory.
    """
    data = validate(data)
    check_kernel(data)
    result = rows_of(data).gathered("tomo.matrix()", copies=2)
    check_row_sums(data, result @ np.ones(result.shape[1]))
    return result


def rows_of(data: xr.Dataset) -> LazyRows:
    """The rows of a dataset that has passed `check_kernel`."""
    index, weight = padded_rows(data)
    if np.prod(weight.shape[1:-1]) > 1:
        raise GeotomoError("this kernel depends on period; select one first: sel(period=...)")
    return LazyRows(index, weight, prod(data.sizes[dim] for dim in _grid_dimensions(data)))


def kernel_array(data: xr.Dataset) -> xr.DataArray:
    """The kernel as a lazy, dense (ray, latitude, longitude) array in km, for looking at rays."""
    data = validate(data)
    check_kernel(data)
    shape = tuple(data.sizes[dim] for dim in _grid_dimensions(data))
    index, weight = padded_rows(data)
    rays = max(1, _DENSE_VALUES_A_CHUNK // prod(shape))
    if max(weight.chunks[0]) > rays:
        index, weight = index.rechunk({0: rays}), weight.rechunk({0: rays})
    dense = da.map_blocks(
        _densify,
        index,
        weight,
        shape=shape,
        new_axis=list(range(weight.ndim, weight.ndim + len(shape) - 1)),
        chunks=(*weight.chunks[:-1], *((size,) for size in shape)),
        meta=np.empty((0,) * (weight.ndim + len(shape) - 1)),
    )
    dims = (*_row_dimensions(data)[:-1], *_grid_dimensions(data))
    coordinates = {dim: data[dim].variable for dim in dims}
    return xr.DataArray(dense, coordinates, dims, "kernel", VARIABLES["kernel_weight"].attrs)


def padded_rows(data: xr.Dataset) -> tuple[da.Array, da.Array]:
    """Indices and weights with rays first and whole rows last, chunked alike."""
    dims = _row_dimensions(data)
    index, weight = (
        da.asarray(data[name].variable.transpose(*dims).data)
        for name in ("kernel_index", "kernel_weight")
    )
    weight = weight.rechunk({weight.ndim - 1: -1})
    return index.rechunk(weight.chunks), weight


def _grid_dimensions(data: xr.Dataset) -> tuple[str, ...]:
    return SPACE if "source_depth" in data.coords else SPACE[1:]


def _row_dimensions(data: xr.Dataset) -> tuple[str, ...]:
    others = (str(dim) for dim in data["kernel_weight"].dims if dim not in ("ray", "slot"))
    return ("ray", *others, "slot")


def _densify(index: np.ndarray, weight: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    size, rows = prod(shape), weight.shape[:-1]
    weights, indices, counts = compress(index, weight, size)
    dense = np.zeros((len(counts), size))
    np.add.at(dense, (np.repeat(np.arange(len(counts)), counts), indices), weights)
    return dense.reshape(*rows, *shape)
