"""Synthetic differential times, whose true hypocentres are then blurred."""

from typing import Any

import numpy as np
import xarray as xr

from geotomo.errors import GeotomoError
from geotomo.forward.body.differential import linked_times
from geotomo.geometry.sphere import from_local
from geotomo.schema.catalogue import for_each_wave
from geotomo.schema.differential_times import Links
from geotomo.schema.event_tables import AXES, cartesian, table_coordinates
from geotomo.schema.units import magnitude
from geotomo.schema.validation import labelled
from geotomo.synthetic.noise_model import NoiseModel

_GROSS = 20


def simulated_differences(
    data: xr.Dataset, truth: xr.Dataset, errors: NoiseModel, options: dict[str, Any]
) -> xr.Dataset:
    """See `simulate`. `data` is validated differential times.

    Differences of picks share the noise of those picks. Correlation times each have their own.
    """
    if unknown := options.keys() - {"scatter", "method"}:
        raise GeotomoError(f"differential times take no option {min(unknown)}")
    links = Links.of(data)
    generator = errors.generator
    time = linked_times(truth, data, relocated=False).values
    time[~np.isfinite(links.time)] = np.nan
    size = _seconds(data, links, errors.size, "noise")
    rays = links.rays
    of_picks = generator.standard_normal(len(rays.event)) / np.sqrt(2)
    shared = of_picks[rays.first] - of_picks[rays.second]
    time += size * np.where(links.is_correlation, generator.standard_normal(len(links)), shared)
    gross, blunders = errors.draw_outliers(np.isfinite(time))
    result = data.drop_vars(["is_outlier", "first_travel_time"], errors="ignore")
    if errors.outlier_share:
        time += blunders * _blunder_size(data, links, errors, size)
        result["is_outlier"] = labelled("is_outlier", gross, ["ray"])
    result["differential_time"] = labelled("differential_time", time, ["ray"])

    true = links.events[AXES].to_numpy(float)
    if (scatter := options.get("scatter")) is None:
        places = cartesian(true)
        scatter = np.nanmedian(np.linalg.norm(places[links.first] - places[links.second], axis=1))
        scatter /= 2
    steps = magnitude(scatter, "km", "scatter") * generator.standard_normal(true.shape)
    east, north, down = (steps - steps.mean(axis=0)).T
    longitude, latitude = from_local(east, north, (true[:, 0], true[:, 1]))
    events = links.events.assign(
        **{f"true_{axis}": links.events[axis] for axis in AXES},
        longitude=longitude,
        latitude=latitude,
        depth=np.maximum(true[:, 2] + down, np.minimum(true[:, 2], 0)),
    )
    result = result.drop_dims(["event", "station"])
    result = result.assign_coords(table_coordinates(events, links.stations))
    return result.drop_attrs(deep=False).assign_attrs(
        history=data.attrs.get("history", ""), synthetic=1
    )


def _blunder_size(data: xr.Dataset, links: Links, errors: NoiseModel, noise: np.ndarray) -> Any:
    """The default, a share of the time, means nothing for a difference that may be zero."""
    if errors.outlier_size != "20%":
        return _seconds(data, links, errors.outlier_size, "outlier_size")
    if not noise.any():
        raise GeotomoError("outliers without noise need an outlier_size, such as '0.2 s'")
    return _GROSS * noise


def _seconds(data: xr.Dataset, links: Links, size: Any, name: str) -> np.ndarray:
    if isinstance(size, str) and size == "stated":
        if "differential_time_std" not in data:
            raise GeotomoError(f"{name}='stated' needs data with differential_time_std")
        return np.nan_to_num(data["differential_time_std"].values)
    return for_each_wave(size, name)[links.wave]
