"""Kernels as matrices."""

from math import prod

import dask
import dask.array as da
import numpy as np
import xarray as xr
from scipy import sparse

from geotomo.errors import GeotomoError
from geotomo.forward.compression import compress_rows
from geotomo.forward.integrity import check_kernel, check_row_sums
from geotomo.parallel import compute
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
        If the grid was sliced, or end points edited, after the kernel was built.
    """
    data = validate(data)
    check_kernel(data)
    return checked_matrix(data)


def checked_matrix(data: xr.Dataset) -> sparse.csr_array:
    """`matrix` for a dataset that has passed `check_kernel`."""
    index, weight = padded_rows(data)
    if np.prod(weight.shape[1:-1]) > 1:
        raise GeotomoError("this kernel depends on period; select one first: sel(period=...)")
    result = sparse_rows(index, weight, prod(data.sizes[dim] for dim in _grid_dimensions(data)))
    check_row_sums(data, result @ np.ones(result.shape[1]))
    return result


def sparse_rows(index: da.Array, weight: da.Array, size: int) -> sparse.csr_array:
    """One period's padded rows as a matrix with `size` columns, compressed chunk by chunk."""
    blocks = (rows.to_delayed(optimize_graph=False).ravel() for rows in (index, weight))
    compress = dask.delayed(_compress, pure=True)
    parts = compute(*(compress(*block, size) for block in zip(*blocks, strict=True)))
    weights, indices, counts = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    pointers = np.concatenate([[0], np.cumsum(counts)])
    pointers = pointers.astype(np.int32 if pointers[-1] < 2**31 else np.int64)
    return sparse.csr_array((weights, indices, pointers), shape=(len(counts), size))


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


def _compress(
    index: np.ndarray, weight: np.ndarray, size: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    # One memory layout means one compilation.
    slots = weight.shape[-1]
    weights, indices, counts = compress_rows(
        np.require(index.reshape(-1, slots), np.int32, ["C", "W"]),
        np.require(weight.reshape(-1, slots), np.float64, ["C", "W"]),
    )
    if indices.size and not 0 <= indices.min() <= indices.max() < size:
        raise GeotomoError("kernel_index points beyond the grid; build the kernel again")
    return weights, indices, counts


def _densify(index: np.ndarray, weight: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    size, rows = prod(shape), weight.shape[:-1]
    weights, indices, counts = _compress(index, weight, size)
    dense = np.zeros((len(counts), size))
    np.add.at(dense, (np.repeat(np.arange(len(counts)), counts), indices), weights)
    return dense.reshape(*rows, *shape)
