"""tomoDD's `MOD`: a step and three counts; longitudes, latitudes and depths; Vp; then Vp/Vs."""

from math import prod
from typing import Any

import numpy as np
import xarray as xr

from geotomo.errors import GeotomoError
from geotomo.io.accounting import note
from geotomo.io.models.assembly import complete_velocities, divide_by_ratio
from geotomo.io.readers import reader
from geotomo.io.source import Source
from geotomo.io.text.common import check_columns
from geotomo.io.text.fields import Row, leading_numbers
from geotomo.limits import check_memory
from geotomo.schema.validation import labelled
from geotomo.schema.volumes import SPACE

_LEAST_NODES = 4


def _counts(row: Row) -> list[int]:
    """The numbers of longitudes, latitudes and depths; none if the row is no such header."""
    values = leading_numbers(row)
    whole = all(count in range(_LEAST_NODES, 10_000) for count in values[1:])
    return [int(count) for count in values[1:]] if len(values) == 4 and whole else []


def _recognise(source: Source) -> bool:
    rows = source.opening.data_rows[:4]
    if len(rows) < 4 or not (counts := _counts(rows[0])):
        return False
    axes = [leading_numbers(row) for row in rows[1:]]
    return [*map(len, axes)] == counts and all((np.diff(axis) > 0).all() for axis in axes)


@reader(recognise=_recognise)
def read(source: Source, *, vp_vs: Any = None) -> xr.Dataset:
    rows = source.data_rows
    if not rows or not (counts := _counts(rows[0])):
        raise GeotomoError(f"{source.name} must start with a step and three counts of 4 or more")
    cells = [Row(row.line, [field]) for row in rows[1:] for field in row.fields]
    nodes = prod(counts)
    if len(cells) - sum(counts) not in (nodes, 2 * nodes):
        raise source.fault(
            rows[0],
            f"{nodes:,} nodes are announced, each with Vp and Vp/Vs, but "
            f"{max(len(cells) - sum(counts), 0):,} values follow the axes",
        )
    numbers = source.numbers(cells, ["value"])[:, 0]
    longitude, latitude, depth, vp, ratio = np.split(numbers, np.cumsum([*counts, nodes]))
    axes = {"depth": depth[1:-1], "latitude": latitude[1:-1], "longitude": longitude[1:-1]}
    _check_axes(source, axes)
    check_columns(source, cells[sum(counts) :], {"vp": vp})
    columns = {"vp": vp}
    if ratio.size:
        columns["vs"] = divide_by_ratio(source, cells[-nodes], vp, ratio)
    fields = {
        name: labelled(name, values.reshape(counts[::-1])[1:-1, 1:-1, 1:-1], SPACE)
        for name, values in complete_velocities(columns, vp_vs).items()
    }
    model = xr.Dataset(fields, {name: labelled(name, values) for name, values in axes.items()})
    note("outer nodes, which are padding, left out", nodes - model["vp"].size)
    return _on_even_grid(model)


def _check_axes(source: Source, axes: dict[str, np.ndarray]) -> None:
    for name, values in axes.items():
        if not (np.diff(values) > 0).all():
            raise GeotomoError(f"{source.name}: its {name}s must ascend")
    centred = all(axes[name][0] <= 0 <= axes[name][-1] for name in ("latitude", "longitude"))
    if centred or np.abs(axes["latitude"]).max() > 90 or np.abs(axes["longitude"]).max() > 360:
        raise GeotomoError(
            f"{source.name}: its nodes seem to be x and y in km; only longitudes and latitudes "
            "are read"
        )


def _on_even_grid(model: xr.Dataset) -> xr.Dataset:
    """Grids are evenly spaced, and tomoDD is linear between its nodes."""
    for name in ("latitude", "longitude"):
        values = model[name].values
        steps = np.diff(values)
        if np.ptp(steps) > 1e-6 * steps.min():
            count = round(np.ptp(values) / steps.min()) + 1
            size = model["vp"].size * count // len(values)
            check_memory(
                f"an even grid of {size:,} nodes", 32 * size, "space its nodes more evenly"
            )
            model = model.interp({name: np.linspace(values[0], values[-1], count)})
            note(f"uneven {name}s, interpolated to their smallest step", len(values))
    return model
