"""Locations written back onto the arrivals that they came from."""

import numpy as np
import pandas as pd
import xarray as xr

from geotomo.forward.body.times import AXES
from geotomo.forward.kernels import without_kernel
from geotomo.location.picks import Noise, Picks
from geotomo.location.refining import Location
from geotomo.location.surface import Surface
from geotomo.schema.picks import initial_status
from geotomo.schema.registry import EventStatus, PickStatus
from geotomo.schema.validation import arcs_of, labelled

# Km. With a larger standard error, not even the crust and the mantle are told apart.
_MAX_ERROR = 25.0


def event_status(
    picks: Picks, location: Location, noise: Noise, surface: Surface, max_error: float = _MAX_ERROR
) -> np.ndarray:
    """An event is poorly constrained if its error exceeds `max_error` km or half a typical ray."""
    rays, hypocentres = picks.rays(location.hypocentres), location.hypocentres
    length = np.hypot(rays.arcs.length, rays.source[:, 2] - rays.receiver[:, 2])
    typical = picks.total(length) / np.diff(picks.first)
    errors = location.errors(picks, noise)
    at_surface = location.pinned & (
        hypocentres[:, 2] < surface.depth(*hypocentres[:, :2].T) + 0.1 * typical
    )
    reasons = {
        EventStatus.TOO_FEW_PICKS: picks.total(location.in_use(picks, noise))
        < np.maximum(picks.free.sum(axis=1), 1),
        EventStatus.POORLY_CONSTRAINED: np.maximum(errors[:, 0], errors[:, 1] * ~at_surface)
        > np.minimum(typical / 2, max_error),
        EventStatus.AT_SURFACE: at_surface,
        EventStatus.NOT_CONVERGED: ~location.settled,
    }
    return np.select(list(reasons.values()), list(reasons), EventStatus.LOCATED)


def located_arrivals(
    data: xr.Dataset,
    picks: Picks,
    location: Location,
    noise: Noise,
    surface: Surface,
    inverted: np.ndarray | None = None,
) -> xr.Dataset:
    """The arrivals with new sources, times from the new origins, errors, residuals and statuses.

    Events that `picks` lacks stay as they were. `inverted` marks the events that an inversion used.
    """
    data = without_kernel(data)
    names = data["source"].values
    event = pd.Index(names[picks.rows[picks.first[:-1]]]).get_indexer(names)

    def of_events(values: np.ndarray, otherwise: np.ndarray | float) -> np.ndarray:
        return np.where(event >= 0, values[event], otherwise)

    def of_picks(values: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
        otherwise[picks.rows] = values
        return otherwise

    hypocentres, errors = location.hypocentres, location.errors(picks, noise)
    shift = of_events(hypocentres[:, 3], 0.0)
    values = {
        "origin_shift": shift
        + (data["origin_shift"].values if "origin_shift" in data.coords else 0)
    }
    for column, axis in enumerate(AXES):
        values[f"initial_{axis}"] = data.coords.get(
            f"initial_{axis}", data[f"source_{axis}"]
        ).values
        values[f"source_{axis}"] = of_events(hypocentres[:, column], data[f"source_{axis}"].values)
    if "origin_time" in data.coords:
        values["origin_time"] = data["origin_time"].values + (shift * 1e9).round().astype(
            "timedelta64[ns]"
        )
    for column, name in enumerate(("horizontal_error", "depth_error", "origin_time_error")):
        values[name] = of_events(errors[:, column], np.nan)
    values["event_status"] = of_events(
        event_status(picks, location, noise, surface), EventStatus.TOO_FEW_PICKS
    )

    reasons = {
        PickStatus.LATER_ARRIVAL: location.later,
        PickStatus.REJECTED: ~location.in_use(picks, noise),
        PickStatus.EVENT_NOT_USED: np.zeros(len(picks), dtype=bool)
        if inverted is None
        else ~inverted[picks.event],
    }
    before = initial_status(data)
    now = of_picks(
        np.select(list(reasons.values()), list(reasons), PickStatus.USED),
        np.full(len(event), PickStatus.EVENT_NOT_USED),
    )
    values["pick_status"] = np.where(before == PickStatus.USED, now, before)
    values["residual"] = of_picks(location.residual, np.full(len(event), np.nan))

    data = data.assign_coords({name: labelled(name, column) for name, column in values.items()})
    data = data.assign(
        travel_time=labelled("travel_time", data["travel_time"].values - shift, ["ray"])
    )
    return data.assign_coords(distance=labelled("distance", arcs_of(data).length))
