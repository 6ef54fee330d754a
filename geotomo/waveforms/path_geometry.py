"""Path geometry, and what may be expected of surface waves over a path of any length."""

from typing import Any

import numpy as np
from pyproj import Geod

from geotomo.errors import GeotomoError
from geotomo.geometry.sphere import EARTH_RADIUS
from geotomo.schema.units import magnitudes

FASTEST_VELOCITY = 5.5
"""No fundamental mode's energy travels faster, km/s."""


def slowest_velocity(distance: Any) -> Any:
    """The least group velocity to look for, km/s: soil over 100 m, crust over 1,000 km."""
    return np.clip(0.2 * np.asarray(distance) ** 0.3, 0.06, 2.0)


def geodesics(start: Any, end: Any, ellipsoid: bool = True) -> tuple[np.ndarray, ...]:
    """Between (longitude, latitude) pairs: km, and the heading at each end in degrees."""
    earth = Geod(ellps="WGS84") if ellipsoid else Geod(a=1000 * EARTH_RADIUS, f=0)
    ends = np.broadcast_arrays(*start, *end)
    # Lists, because pyproj takes an array of one element for a number.
    leaving, back, metres = map(np.array, earth.inv(*(np.ravel(one).tolist() for one in ends)))
    return metres / 1000, leaving, back + 180


def check_interval(value: Any, units: str, name: str) -> tuple[float, float]:
    """The least and the greatest of two or more positive quantities."""
    values = np.ravel(magnitudes(value, units, name))
    if values.size < 2 or not (np.isfinite(values).all() and 0 < values.min() < values.max()):
        raise GeotomoError(f"{name} must be two different positive numbers, not {value!r}")
    return float(values.min()), float(values.max())
