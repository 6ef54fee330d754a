"""Giving rays a kernel."""

import logging
from typing import Any

import numpy as np
import xarray as xr

from geotomo.errors import GeotomoError, choice, whole_number
from geotomo.forward.bent import bent
from geotomo.forward.body.times import with_body_kernel
from geotomo.forward.guides import guiding_maps
from geotomo.forward.integrity import checksums, has_kernel
from geotomo.forward.rows import half_width, lazy_rows, thin, zones
from geotomo.geometry.fitting import default_steps, padded_grid, region_of
from geotomo.geometry.grids import Grid
from geotomo.geometry.sphere import KM_PER_DEGREE, Arcs
from geotomo.schema.gridding import grid_coordinates, grid_of, steps_for
from geotomo.schema.kinds import kind_of
from geotomo.schema.provenance import record
from geotomo.schema.registry import BASES, KERNEL_CONTEXT, VARIABLES
from geotomo.schema.validation import arcs_of, labelled, name_rays, validate, with_end_points

logger = logging.getLogger(__name__)

RAY_KINDS = ("rays", "dispersion picks", "arrivals")


def kernel(
    data: xr.Dataset,
    *,
    spacing: Any = None,
    grid: xr.Dataset | None = None,
    basis: str = "cells",
    fresnel: bool = False,
    through: xr.Dataset | None = None,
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
    fresnel
        Spread each ray evenly across its first Fresnel zone, `sqrt(wavelength x (D - x) / D)` to
        each side at `x` along a path of length `D`. The wavelength is the period times the median
        velocity there, and the kernel gains a `period` dimension. Any part of a zone beyond a
        given grid counts in the nearest cells.
    through
        The model that bends the rays. For picks it is a map, whose phase velocity at each period
        guides them; the kernel gains `period` and a `ray_status`, is on that map's grid by default,
        and sums to the bent length. Arrivals need a 1-D model or a volume: their kernel is on the
        trilinear nodes of a 3-D grid, is traced at once, and sums to `path_length`.
    chunks
        Rays in each dask chunk. By default a chunk holds about 12 MB.

    Raises
    ------
    GeotomoError
        Naming the rays that leave a given grid.
    """
    data = with_end_points(validate(data, RAY_KINDS))
    basis = choice("basis", basis, BASES)
    rays = None if chunks is None else whole_number("chunks", chunks, 1)
    if kind_of(data) == "arrivals":
        if through is None or fresnel:
            raise GeotomoError(
                "the kernel of arrivals needs through= (a velocity model), and has no Fresnel zones"
            )
        data = with_body_kernel(without_kernel(data), through, spacing, grid, rays)
        return record(data, "kernel", spacing=spacing, grid=grid, through=through)
    if through is not None and fresnel:
        raise GeotomoError("bent rays have no Fresnel zones; give through or fresnel, not both")
    if through is not None and grid is None and spacing is None:
        grid = through
    arcs = defined_arcs(data)
    lengths = wavelengths_of(data) if fresnel else None
    margin = 0.0 if lengths is None else half_width(arcs, lengths.values.max()) / KM_PER_DEGREE
    cells = _choose_grid(data, arcs, spacing, grid, margin)

    data = without_kernel(data).assign_coords(
        {
            "distance": labelled("distance", arcs.length),
            "basis": labelled("basis", basis),
            **grid_coordinates(cells),
        }
    )
    added = {"kernel_check": labelled("kernel_check", checksums(data))}
    tracing, by_period = thin(arcs, cells, basis), False
    if lengths is not None:
        tracing, by_period = zones(arcs, cells, basis, np.ravel(lengths.values)), lengths.ndim > 0
        added["fresnel_wavelength"] = lengths
        added["kernel_period"] = labelled("kernel_period", data["period"].values, lengths.dims)
    if through is not None:
        own, maps, periods = guiding_maps(through, data)
        require_inside(data, arcs, own, "bend it through a larger map")
        tracing = bent(arcs, cells, basis, own, maps)
        by_period = periods is not None and periods.ndim > 0
        added["ray_shape"] = labelled("ray_shape", "bent")
        if periods is not None:
            added |= {
                "period": periods,
                "kernel_period": labelled("kernel_period", periods.values, periods.dims),
            }
    arrays = lazy_rows(arcs, tracing, rays, with_status=through is not None)
    for name, rows in zip(("kernel_index", "kernel_weight", "ray_status"), arrays, strict=False):
        variable = xr.Variable(("ray", "period", "slot")[: rows.ndim], rows, VARIABLES[name].attrs)
        added[name] = variable if by_period else variable.isel(period=0)
    step = float(f"{cells.latitude[1] - cells.latitude[0]:.9g}")
    settings = {"spacing": step, "region": np.round(cells.region, 9), "basis": basis}
    return record(
        data.assign_coords(added), "kernel", **settings, fresnel=fresnel or None, through=through
    )


def kernel_options(data: xr.Dataset) -> dict[str, Any]:
    """The options of `kernel`, other than the grid, that a dataset's kernel was built with."""
    basis = str(data["basis"].values.item()) if "basis" in data.coords else "cells"
    return {"basis": basis, "fresnel": "fresnel_wavelength" in data.coords}


def without_kernel(data: xr.Dataset) -> xr.Dataset:
    """The dataset less any kernel and its grid."""
    if not has_kernel(data):
        return data
    owned = [name for name, spec in VARIABLES.items() if spec.table == "kernel"]
    return data.drop_vars(
        [*owned, *KERNEL_CONTEXT, "depth", "longitude", "latitude"], errors="ignore"
    )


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


def _choose_grid(
    data: xr.Dataset, arcs: Arcs, spacing: Any, grid: xr.Dataset | None, margin: float
) -> Grid:
    if grid is not None and spacing is not None:
        raise GeotomoError("give spacing or grid, not both")
    if grid is not None:
        cells = grid_of(grid)
        require_inside(data, arcs, cells, "use a larger grid, or spacing= to fit one")
        return cells
    region = region_of(arcs)
    if spacing is not None:
        return padded_grid(region, steps_for(region, spacing), margin)
    count = int(data["velocity"].count("ray").max()) if "velocity" in data else len(arcs)
    steps = default_steps(region, count)
    cells = padded_grid(region, steps, margin)
    logger.info("chose a spacing of %g°: %d × %d cells", steps[1], *cells.shape)
    return cells


def wavelengths_of(data: xr.Dataset) -> xr.Variable:
    """Each period times the median velocity there, in km, for picks or maps."""
    if "velocity" not in data or "period" not in data.coords:
        raise GeotomoError("Fresnel zones need periods and velocities, as dispersion picks have")
    velocity, periods = data["velocity"].variable, data["period"].variable
    columns = velocity.set_dims([*dict.fromkeys(["period", *velocity.dims])])
    values = np.ma.masked_invalid(columns.values.reshape(columns.shape[0], -1))
    typical = np.ma.median(values, axis=1).filled(np.ma.median(values))
    lengths = np.ravel(periods.values) * typical
    if not np.isfinite(lengths).all():
        raise GeotomoError("Fresnel zones need a velocity, and every one is missing")
    return labelled("fresnel_wavelength", lengths.reshape(periods.shape), periods.dims)
