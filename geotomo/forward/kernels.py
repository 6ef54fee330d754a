"""Lazy great-circle kernels as padded rows."""

import logging
from collections.abc import Callable
from operator import getitem
from typing import Any

import numpy as np
import xarray as xr
from dask.array import Array
from dask.base import tokenize

from geotomo.errors import GeotomoError, choice, whole_number
from geotomo.forward.integrity import KERNEL_VARIABLES, checksums, has_kernel
from geotomo.forward.partition import Partition, partition_of
from geotomo.forward.tracing import trace_rays
from geotomo.geometry.fitting import default_steps, padded_grid, region_of
from geotomo.geometry.grids import Grid
from geotomo.geometry.sphere import EARTH_RADIUS, Arcs
from geotomo.schema.gridding import grid_coordinates, grid_of, steps_for
from geotomo.schema.provenance import record
from geotomo.schema.registry import BASES, VARIABLES
from geotomo.schema.validation import arcs_of, labelled, name_rays, validate

logger = logging.getLogger(__name__)

RAY_KINDS = ("rays", "dispersion picks")
_SLOTS_A_CHUNK = 1_000_000


def kernel(
    data: xr.Dataset,
    *,
    spacing: Any = None,
    grid: xr.Dataset | None = None,
    basis: str = "cells",
    chunks: int | None = None,
) -> xr.Dataset:
    """The dataset with a lazy kernel: each ray's exact great-circle length, in km, in each cell.

    Row `r` of `kernel_index` lists the cells that ray `r` touches, numbered row by row from the
    south-west, and `kernel_weight` its length in each; unused slots have weight 0. Each row sums
    to the ray's `distance`. A ray along an edge is given to one of the cells beside it.

    Parameters
    ----------
    spacing
        Degrees, or a length such as "5 km". The grid covers the rays and two cells more.
    grid
        `gt.grid(...)`, or any dataset with evenly spaced `longitude` and `latitude`.
        With neither option, a spacing is chosen, logged and written to the history.
    basis
        "cells": slowness is constant in each cell. "nodes": it is bilinear between the cells'
        centres, and constant from the outermost centres to the grid's edge.
    chunks
        Rays in each dask chunk. By default a chunk holds about 12 MB.

    Raises
    ------
    GeotomoError
        Naming the rays that leave a given grid.
    """
    data = validate(data, RAY_KINDS)
    basis = choice("basis", basis, BASES)
    arcs = defined_arcs(data)
    cells = _choose_grid(data, arcs, spacing, grid)
    if grid is not None:
        require_inside(data, arcs, cells, "use a larger grid, or spacing= to fit one")
    step = float(f"{cells.latitude[1] - cells.latitude[0]:.9g}")
    if spacing is None and grid is None:
        logger.info("chose a spacing of %g°: %d × %d cells", step, *cells.shape)
    data = with_kernel(data, arcs, cells, basis, chunks)
    return record(data, "kernel", spacing=step, region=np.round(cells.region, 9), basis=basis)


def defined_arcs(data: xr.Dataset) -> Arcs:
    """The arcs of a validated dataset, refusing those that have no single path."""
    arcs = arcs_of(data)
    if not len(arcs):
        raise GeotomoError("the dataset has no rays")
    if arcs.undefined.any():
        raise GeotomoError(
            f"no single great circle joins the end points of {name_rays(data, arcs.undefined)}"
        )
    return arcs


def require_inside(data: xr.Dataset, arcs: Arcs, cells: Grid, mend: str) -> None:
    """Refuse rays that leave the grid anywhere along their length."""
    outside = ~cells.holds(arcs)
    if outside.any():
        west, east, south, north = cells.region
        raise GeotomoError(
            f"{name_rays(data, outside)} {'leaves' if outside.sum() == 1 else 'leave'} the grid "
            f"(longitude {west:g} to {east:g}, latitude {south:g} to {north:g}); {mend}"
        )


def with_kernel(
    data: xr.Dataset, arcs: Arcs, cells: Grid, basis: str, chunks: int | None = None
) -> xr.Dataset:
    """A validated dataset with a new kernel in place of any it had."""
    if has_kernel(data):
        data = data.drop_vars([*KERNEL_VARIABLES, "longitude", "latitude"], errors="ignore")
    data = data.assign_coords(
        {
            "distance": labelled("distance", arcs.length),
            "basis": labelled("basis", basis),
            **grid_coordinates(cells),
        }
    )
    check = checksums(data)
    slots = _slot_bound(arcs, cells, basis)
    rays = max(1, _SLOTS_A_CHUNK // slots) if chunks is None else whole_number("chunks", chunks, 1)
    partition = partition_of(cells, basis)
    rows = _lazy_rows(_thin_rows, arcs, (partition, slots), (slots,), rays, tokenize(check))
    variables = {
        name: xr.Variable(("ray", "slot"), array, VARIABLES[name].attrs)
        for name, array in rows.items()
    }
    return data.assign_coords({**variables, "kernel_check": labelled("kernel_check", check)})


def _choose_grid(data: xr.Dataset, arcs: Arcs, spacing: Any, grid: xr.Dataset | None) -> Grid:
    if grid is not None and spacing is not None:
        raise GeotomoError("give spacing or grid, not both")
    if grid is not None:
        return grid_of(grid)
    region = region_of(arcs)
    if spacing is not None:
        return padded_grid(region, steps_for(region, spacing))
    count = int(data["velocity"].count("ray").max()) if "velocity" in data else len(arcs)
    return padded_grid(region, default_steps(region, count))


def _slot_bound(arcs: Arcs, cells: Grid, basis: str) -> int:
    """The most cells that any ray can touch, from the lines that it can cross."""
    extent = arcs.extent
    ends = np.abs(arcs.source_latitude - arcs.receiver_latitude)
    # Up to the northernmost point, down to the southernmost, and on to the other end.
    climb = 2 * (extent.north - extent.south) - np.where(arcs.major, 0, ends)
    lines = climb / np.diff(cells.latitude).min() + extent.width / np.diff(cells.longitude).min()
    crossings = int(lines.max()) + 5
    return min(cells.size, 2 * crossings + 8 if basis == "nodes" else crossings + 1)


def _thin_rows(arcs: Arcs, partition: Partition, slots: int) -> tuple[np.ndarray, np.ndarray]:
    index, weight = np.zeros((len(arcs), slots), np.int32), np.zeros((len(arcs), slots))
    trace_rays(arcs.start, arcs.tangent, arcs.angle, EARTH_RADIUS, partition, index, weight)
    return index, weight


class _Chunk:
    """One chunk's work, opaque so that dask does not search its arguments for keys."""

    def __init__(self, build: Callable[..., Any], *arguments: Any) -> None:
        self.build, self.arguments = build, arguments

    def __call__(self) -> Any:
        return self.build(*self.arguments)


def _lazy_rows(
    build: Callable[..., tuple[np.ndarray, np.ndarray]],
    arcs: Arcs,
    arguments: tuple[Any, ...],
    row_shape: tuple[int, ...],
    rays: int,
    identity: str,
) -> dict[str, Array]:
    """Dask arrays of indices and weights, each pair of chunks from one call of `build`."""
    token = tokenize(identity, row_shape, rays)
    starts = range(0, len(arcs), rays)
    traced = {
        (f"trace-{token}", chunk): (_Chunk(build, arcs[start : start + rays], *arguments),)
        for chunk, start in enumerate(starts)
    }
    sizes = tuple(min(rays, len(arcs) - start) for start in starts)
    arrays = {}
    for part, name in enumerate(("kernel_index", "kernel_weight")):
        key, zeros = f"{name}-{token}", (0,) * len(row_shape)
        parts = {(key, source[1], *zeros): (getitem, source, part) for source in traced}
        shape = (sizes, *((size,) for size in row_shape))
        arrays[name] = Array({**traced, **parts}, key, shape, dtype=VARIABLES[name].dtype)
    return arrays
