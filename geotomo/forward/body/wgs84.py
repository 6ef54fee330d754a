"""True distances on the WGS84 ellipsoid, as corrections to those on the sphere.

Each ray takes the ellipsoid's scales east and north at its middle. The curvature of the Earth
along the ray stays the sphere's, which changes a crustal time by a few parts in 100,000.
"""

import numpy as np
import xarray as xr

from geotomo.geometry.sphere import EARTH_RADIUS, Arcs

_EQUATORIAL_RADIUS = 6378.137
_FLATTENING = 1 / 298.257223563
_ECCENTRICITY_SQUARED = _FLATTENING * (2 - _FLATTENING)
# Results with one of these and no `ellipsoid` are from the time when every ray was on a sphere.
_OF_RESULTS = ("origin_shift", "model_change")


def on_ellipsoid(model: xr.Dataset, chosen: bool | None) -> bool:
    """What was chosen; else the geometry that the model was found with; else True."""
    if chosen is not None:
        return bool(chosen)
    if "ellipsoid" in model.coords:
        return bool(model["ellipsoid"].all())
    return not any(name in model.coords for name in _OF_RESULTS)


def local_scales(latitude: np.ndarray) -> np.ndarray:
    """The true length of a degree east and of a degree north, over the sphere's."""
    shrinking = 1 - _ECCENTRICITY_SQUARED * np.sin(np.radians(latitude)) ** 2
    eastward = _EQUATORIAL_RADIUS / EARTH_RADIUS / np.sqrt(shrinking)
    return np.array([eastward, eastward * (1 - _ECCENTRICITY_SQUARED) / shrinking])


def stretch_of(arcs: Arcs) -> np.ndarray:
    """The geodesic's length over the great circle's, for local and regional distances."""
    half = arcs.length / EARTH_RADIUS / 2
    height = arcs.start[:, 2] * np.cos(half) + arcs.tangent[:, 2] * np.sin(half)
    rise = arcs.tangent[:, 2] * np.cos(half) - arcs.start[:, 2] * np.sin(half)
    northerly = np.minimum(rise**2 / np.maximum(1 - height**2, 1e-12), 1)
    eastward, northward = local_scales(np.degrees(np.arcsin(np.clip(height, -1, 1))))
    return np.sqrt(eastward**2 * (1 - northerly) + northward**2 * northerly)
