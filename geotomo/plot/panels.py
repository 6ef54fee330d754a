"""Figures of several maps."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from geotomo.errors import GeotomoError, unknown
from geotomo.plot import mapping
from geotomo.plot.canvas import aspect
from geotomo.plot.style import coverage_of, main_variable
from geotomo.schema.gridding import grid_of
from geotomo.schema.selection import select

_MAX_PANELS = 100


def maps(data: xr.Dataset, variable: str | None = None, **options: Any) -> list[Axes]:
    """One map for each period, and for each label of any other dimension, on one sheet.

    `options` are those of `map`; a list such as `period=[10, 20]` chooses the panels. A volume
    is shown at up to nine well-covered depths, or those in `depth`.
    """
    variable = variable or main_variable(data)
    data = select(data, {})
    if "depth" in data.dims:
        depths = np.atleast_1d(
            options.pop("depth") if "depth" in options else _telling_depths(data)
        )
        places = [None]
        if len(depths) > 1:
            data = mapping.covered_part(data, variable, options.get("min_rays"))
            places = sheet(data, len(depths))
        return [
            mapping.map(data, variable, ax=ax, depth=depth, **options)
            for depth, ax in zip(depths.tolist(), places, strict=True)
        ]
    data = select(data, {name: options.pop(name) for name in list(options) if name in data.coords})
    if variable not in data.variables:
        raise unknown("variable", variable, data.data_vars)
    dims = [dim for dim in data[variable].dims if dim not in ("latitude", "longitude")]
    labels = list(np.ndindex(*(data.sizes[dim] for dim in dims)))
    if len(labels) > _MAX_PANELS:
        raise GeotomoError(f"that is {len(labels):,} maps; select at most {_MAX_PANELS}")
    axes = sheet(data, len(labels)) if len(labels) > 1 else [None]
    return [
        mapping.map(data.isel(dict(zip(dims, place, strict=True))), variable, ax=ax, **options)
        for place, ax in zip(labels, axes, strict=True)
    ]


def _telling_depths(data: xr.Dataset) -> np.ndarray:
    depths = data["depth"].values
    if coverage_of(data, "vp", None)[0] and "depth" in data["ray_count"].dims:
        covered = (
            (data["ray_count"] >= 10)
            .sum([dim for dim in data["ray_count"].dims if dim != "depth"])
            .values
        )
        depths = depths[covered >= 0.3 * covered.max()]
    return depths[np.unique(np.linspace(0, len(depths) - 1, 9).round().astype(int))]


def sheet(data: xr.Dataset, count: int, columns: int | None = None) -> list[Any]:
    """Axes in rows, each shaped for a map of the dataset's grid with its labels and colour bar."""
    shape = aspect(grid_of(data).region)
    columns = columns or min(count, int(np.ceil(np.sqrt(count * shape))))
    rows = -(-count // columns)
    width = min(4.6, 3.4 / shape)
    height = width * shape
    beside = 1.7
    below = 0.7
    size = columns * (width + beside), rows * (height + below) + 0.35
    figure = plt.figure(figsize=size)
    layout = figure.add_gridspec(
        rows,
        columns,
        left=0.7 / size[0],
        right=1 - (beside - 0.7) / size[0],
        bottom=0.35 / size[1],
        top=1 - 0.7 / size[1],
        wspace=beside / width,
        hspace=below / height,
    )
    return [figure.add_subplot(layout[place]) for place in range(count)]
