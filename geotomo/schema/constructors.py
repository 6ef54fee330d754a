"""Building rays, dispersion picks and arrivals from arrays or a DataFrame."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from geotomo.errors import GeotomoError, listing
from geotomo.schema.measurements import picks_from_rows, ray_coordinates
from geotomo.schema.picks import arrivals_from_rows
from geotomo.schema.provenance import record
from geotomo.schema.registry import END_POINTS, VARIABLES
from geotomo.schema.units import magnitudes
from geotomo.schema.validation import validate

_PICK_FIELDS = ("velocity", "velocity_std", "travel_time", "travel_time_std", "snr", "weight")


def rays(
    table: pd.DataFrame | None = None,
    *,
    source_longitude: Any = None,
    source_latitude: Any = None,
    receiver_longitude: Any = None,
    receiver_latitude: Any = None,
    source: Any = None,
    receiver: Any = None,
    major_arc: Any = None,
) -> xr.Dataset:
    """Rays without measurements, to build kernels for or predict times along.

    Each argument is one value for all rays or one a ray, and overrides the column of that name
    in `table`. Positions are in degrees. Stations without names are named by their position.

    Examples
    --------
    >>> import geotomo as gt
    >>> ray = gt.rays(
    ...     source_longitude=0, source_latitude=0, receiver_longitude=1, receiver_latitude=0
    ... )
    >>> round(ray.distance.item(), 2)
    111.19
    """
    rows = _frame(_columns(**locals()))
    return record(validate(xr.Dataset(coords=ray_coordinates(rows))), "rays")


def dispersion_picks(
    table: pd.DataFrame | None = None,
    *,
    source_longitude: Any = None,
    source_latitude: Any = None,
    receiver_longitude: Any = None,
    receiver_latitude: Any = None,
    velocity: Any = None,
    period: Any = None,
    periods: Any = None,
    velocity_std: Any = None,
    travel_time: Any = None,
    travel_time_std: Any = None,
    snr: Any = None,
    weight: Any = None,
    wave: Any = None,
    velocity_type: Any = None,
    source: Any = None,
    receiver: Any = None,
    major_arc: Any = None,
) -> xr.Dataset:
    """Surface-wave velocities along rays, on the dimensions (ray, period).

    Give one row a measurement, with `period` as one value or one a row; rows of one pair at
    different periods then share a ray, and a pair repeated at one period gets a ray each time.
    Or give `velocity` as a (ray, period) array, NaN where missing, with `periods`.
    Each argument overrides the column of that name in `table`.

    Parameters
    ----------
    velocity, velocity_std
        km/s, or quantities. `travel_time` and `travel_time_std`, in s, may stand in for them.
    weight
        Relative inverse variances. A pick of weight 0 is not inverted.
    wave, velocity_type
        "rayleigh" (the default) or "love"; "phase" (the default) or "group". They become
        dimensions when rows differ.
    major_arc
        True for rays that go the long way round.

    Examples
    --------
    >>> import geotomo as gt
    >>> picks = gt.dispersion_picks(
    ...     source_longitude=50, source_latitude=30,
    ...     receiver_longitude=[52, 55], receiver_latitude=[33, 31],
    ...     velocity=[[3.0, 3.4], [3.1, 3.5]], periods=[10, 20],
    ... )
    >>> picks.velocity.shape
    (2, 2)
    """
    if periods is not None:
        if period is not None:
            raise GeotomoError("give period or periods, not both")
        period = periods
    del periods
    columns = _columns(**locals())
    if "period" not in columns:
        raise GeotomoError("dispersion picks need period= or periods=")
    if "velocity" not in columns and "travel_time" not in columns:
        raise GeotomoError("dispersion picks need velocity= or travel_time=")
    if any(columns[name].ndim == 2 for name in _PICK_FIELDS if name in columns):
        columns = _one_row_a_measurement(columns)
    return record(picks_from_rows(_frame(columns)), "dispersion_picks")


def arrivals(
    table: pd.DataFrame | None = None,
    *,
    source_longitude: Any = None,
    source_latitude: Any = None,
    source_depth: Any = None,
    receiver_longitude: Any = None,
    receiver_latitude: Any = None,
    receiver_depth: Any = None,
    travel_time: Any = None,
    phase: Any = None,
    travel_time_std: Any = None,
    weight: Any = None,
    origin_time: Any = None,
    magnitude: Any = None,
    source: Any = None,
    receiver: Any = None,
) -> xr.Dataset:
    """Body-wave travel times: one ray a pick, in the order given.

    Each argument overrides the column of that name in `table`. Depths are km below sea level,
    so a station on a hill has a negative one. `travel_time` is in s after `origin_time` (UTC),
    which may be left out, as may the hypocentres of events that `source` names. To look stations
    up in a second table, use `gt.read(table, stations=...)`.
    """
    rows = _frame(_columns(**locals(), needs=("travel_time", "phase")))
    if "source" not in rows:
        _require(rows, ("source_longitude", "source_latitude"))
    _require(rows, ("receiver_longitude", "receiver_latitude", "receiver_depth"))
    return record(arrivals_from_rows(rows), "arrivals")


def _columns(
    table: pd.DataFrame | None, needs: tuple[str, ...] = END_POINTS, **given: Any
) -> dict[str, np.ndarray]:
    if table is not None and not isinstance(table, pd.DataFrame):
        raise GeotomoError(f"table must be a DataFrame, not {type(table).__name__}")
    columns = {}
    for name, value in given.items():
        if value is None and table is not None and name in table:
            value = table[name]
        if value is not None:
            units = VARIABLES[name].units
            columns[name] = magnitudes(value, units, name) if units else np.asarray(value)
    _require(columns, needs)
    return columns


def _require(columns: Any, names: tuple[str, ...]) -> None:
    missing = [name for name in names if name not in columns]
    if missing:
        raise GeotomoError(f"missing {listing(missing)}: give each as an argument or a column")


def _frame(columns: dict[str, np.ndarray]) -> pd.DataFrame:
    flat = _broadcast(columns)
    if any(values.ndim > 1 for values in columns.values()):
        raise GeotomoError(f"each argument must have one value a row, but {_shapes(columns)}")
    return pd.DataFrame(flat)


def _one_row_a_measurement(columns: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Flatten (ray, period) arrays, with a `ray` column so that each row stays one ray."""
    shaped = {
        name: values[:, None] if values.ndim == 1 and name != "period" else values
        for name, values in columns.items()
    }
    count = max(len(values) for values in shaped.values() if values.ndim == 2)
    return _broadcast({**shaped, "ray": np.arange(count)[:, None]})


def _broadcast(columns: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    try:
        arrays = np.broadcast_arrays(*columns.values())
    except ValueError:
        raise GeotomoError(f"the arguments' shapes do not agree: {_shapes(columns)}") from None
    return {name: array.ravel() for name, array in zip(columns, arrays, strict=True)}


def _shapes(columns: dict[str, np.ndarray]) -> str:
    return ", ".join(f"{name} is {values.shape}" for name, values in columns.items() if values.ndim)
