"""One phase's velocity with depth, laid out for the compiled ray tracers."""

from typing import NamedTuple

import numpy as np

from geotomo.geometry.sphere import EARTH_RADIUS
from geotomo.limits import check_memory

TOP, BOTTOM = -10.0, 1000.0
"""The depths, km, to which every model is extended at constant velocity."""

# Between knots this close, velocity and slowness are both as good as linear, flattened or not.
_VELOCITY_STEP, _THICKEST = 0.012, 20.0
_BYTES_A_PAIR = 56


class Profile(NamedTuple):
    """Knots of a 1-D model. `flat` and `speed` are depth and velocity in the flattened Earth."""

    depth: np.ndarray
    slowness: np.ndarray
    vertical_time: np.ndarray
    flat: np.ndarray
    speed: np.ndarray
    reach: np.ndarray
    """`reach[k, j]`: the distance from knot j down to where a ray turns at knot k."""
    moho: float
    """The depth of the crust's base; infinite if the model has no mantle."""


def profile_of(depth: np.ndarray, velocity: np.ndarray, moho: float) -> Profile:
    """The profile of velocities that are linear between strictly ascending depths."""
    corners = np.unique(np.concatenate([[TOP, BOTTOM], depth[(depth > TOP) & (depth < BOTTOM)]]))
    change = np.abs(np.diff(np.log(np.interp(corners, depth, velocity))))
    thickest = np.maximum(_THICKEST, 0.1 * corners[:-1])
    parts = np.ceil(np.maximum(change / _VELOCITY_STEP, np.diff(corners) / thickest)).astype(int)
    layers = zip(corners[:-1], corners[1:], parts, strict=True)
    knots = np.concatenate(
        [*(np.linspace(a, b, n, endpoint=False) for a, b, n in layers), [BOTTOM]]
    )
    check_memory(
        f"tracing rays in a 1-D model of {len(knots):,} layers",
        _BYTES_A_PAIR * len(knots) ** 2,
        "resample it; a few hundred depths are ample",
    )
    slowness = 1 / np.interp(knots, depth, velocity)
    time = np.concatenate([[0], np.cumsum(np.diff(knots) * (slowness[1:] + slowness[:-1]) / 2)])

    stretch = EARTH_RADIUS / (EARTH_RADIUS - knots)
    flat, speed = EARTH_RADIUS * np.log(stretch), stretch / slowness
    sine = speed / speed[:, None]
    cosine = np.sqrt(np.clip(1 - sine**2, 0, None))
    steps = np.diff(flat) * (sine[:, 1:] + sine[:, :-1])
    steps = np.tril(steps / np.maximum(cosine[:, 1:] + cosine[:, :-1], 1e-9), -1)
    reach = np.pad(np.cumsum(steps[:, ::-1], axis=1)[:, ::-1], [(0, 0), (0, 1)])
    return Profile(knots, slowness, time, flat, speed, np.ascontiguousarray(reach), float(moho))
