"""Synthetic arrival times, whose true sources are then forgotten."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from geotomo.errors import GeotomoError
from geotomo.forward.body.earth import Earth
from geotomo.forward.body.times import AXES, body_rays, traceable
from geotomo.forward.kernels import without_kernel
from geotomo.schema.catalogue import for_each_wave
from geotomo.schema.picks import initial_status
from geotomo.schema.units import magnitude, split_units
from geotomo.schema.validation import arcs_of, labelled
from geotomo.synthetic.noise_model import NoiseModel

_KEPT = ("ray", "source", "receiver", "phase", "origin_time", "magnitude", "major_arc")


def simulated_arrivals(
    data: xr.Dataset, truth: xr.Dataset, errors: NoiseModel, time: np.ndarray | None
) -> xr.Dataset:
    """See `simulate`. `data` is validated arrivals; `time` is from a method's own forward model."""
    data = without_kernel(data)
    rays = body_rays(data)
    if time is None:
        known = traceable(rays)
        time = np.full(len(rays), np.nan)
        time[known] = Earth.of(truth).trace(rays[known]).time
    gross, blunders = errors.draw_outliers(np.isfinite(time))
    draws = errors.generator.standard_normal(len(time))
    noise = draws * _size(data, errors.size, time, rays.wave, "noise")
    time = (
        time + noise + blunders * _size(data, errors.outlier_size, time, rays.wave, "outlier_size")
    )

    # Each event is put under its first station, with the clock started at its first pick.
    event = pd.factorize(data["source"].values)[0]
    order = np.lexsort((time, event))
    earliest = order[np.searchsorted(event[order], event)]
    start = np.nan_to_num(time[earliest])
    coordinates = {
        name: data[name].variable
        for name in data.coords
        if name in _KEPT or str(name).startswith("receiver_")
    }
    for column, axis in enumerate(AXES):
        coordinates[f"true_{axis}"] = labelled(f"true_{axis}", rays.source[:, column])
        coordinates[f"source_{axis}"] = labelled(f"source_{axis}", rays.receiver[earliest, column])
    if "origin_time" in coordinates:
        coordinates["origin_time"] = labelled(
            "origin_time", data["origin_time"].values + (start * 1e9).astype("timedelta64[ns]")
        )
    fields = {name: data[name].variable for name in ("travel_time_std", "weight") if name in data}
    fields["travel_time"] = labelled("travel_time", time - start, ["ray"])
    if errors.outlier_share:
        fields["is_outlier"] = labelled("is_outlier", gross, ["ray"])
    result = xr.Dataset(
        fields, coordinates, {"history": data.attrs.get("history", ""), "synthetic": 1}
    )
    result.coords["distance"] = labelled("distance", arcs_of(result).length)
    return result.assign_coords(pick_status=labelled("pick_status", initial_status(result)))


def _size(data: xr.Dataset, size: Any, time: np.ndarray, wave: np.ndarray, name: str) -> np.ndarray:
    """Seconds of error for each pick."""
    if isinstance(size, str) and size == "stated":
        if "travel_time_std" not in data:
            raise GeotomoError(f"{name}='stated' needs picks with travel_time_std")
        return np.nan_to_num(data["travel_time_std"].values)
    if not isinstance(size, dict) and split_units(size, name)[1] in ("%", "percent"):
        return time * magnitude(size, "1", name)
    return for_each_wave(size, name)[wave]
