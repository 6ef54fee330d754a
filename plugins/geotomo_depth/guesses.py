"""A profile of Vs read straight from a curve, to start from and as the prior's mean."""

import numpy as np

from geotomo.forward import Observables
from geotomo_depth.layout import ELLIPTICITY, GROUP, Layout, sharpened

_CRUST_VS = 3.9
_MANTLE_VS = 4.4
# A curve that still rises at its end is continued, by at most this power of depth, up to this Vs.
_STEEPEST = 0.6
_FASTEST = 4.5
# The half-space is kept this much faster than every mode.
_MARGIN = 1.15


def _phase_velocities(data: Observables, values: np.ndarray) -> np.ndarray:
    """Roughly, for group velocities. NaN for ellipticity."""
    phase = values * np.where(data.kind == GROUP, 1.12, 1)
    return np.where(data.kind == ELLIPTICITY, np.nan, phase)


def first_guess(
    layout: Layout, data: Observables, values: np.ndarray, depths: np.ndarray, *, extend: bool
) -> np.ndarray:
    """ln Vs from the rule that a wave feels the rock at a third or so of its wavelength.

    Below that it is constant, unless it is to `extend` the curve's trend.
    """
    phase = _phase_velocities(data, values)
    known = np.isfinite(phase)
    lowest = known & (data.mode == data.mode[known].min())
    position = np.log(phase * data.period * (1 + data.mode) / np.where(data.love, 4.5, 3))
    logs = np.log(phase * np.where(data.love, 1.04, 1.1))
    interfaces = [one._replace(in_start=None) for one in layout.interfaces]
    read_at = np.log(sharpened(layout.column, depths, interfaces) + 1e-9)

    def smoothed(at: np.ndarray) -> np.ndarray:
        wanted = np.clip(at, position[lowest].min(), position[lowest].max())
        near = np.exp(-0.5 * ((wanted[:, None] - position[lowest]) / 0.3) ** 2) + 1e-200
        return near @ logs[lowest] / near.sum(axis=1)

    guess = smoothed(read_at)
    if extend:
        # A wave averages the rock above its depth, which is therefore faster there than the wave.
        deepest = position[lowest].max()
        slope = np.clip(np.diff(smoothed(deepest - np.array([0.7, 0]))) / 0.7, 0, _STEEPEST)
        rise = slope * np.clip(read_at - deepest + 0.7, 0, 1.4)
        guess = np.maximum(guess, np.minimum(guess + rise, np.log(_FASTEST)))
    if (higher := known & ~lowest).any():
        # An overtone exists only above rock that is faster than itself.
        above = np.maximum(position[higher] - read_at[:, None], 0)
        guess = np.maximum(guess, (logs[higher] - _STEEPEST * above).max(axis=1))
    # A slight gradient keeps Love waves trapped in even the flattest guess.
    guess = np.maximum.accumulate(guess) + np.linspace(-0.02, 0.02, len(guess))
    for node, one in zip(layout.column.interfaces, interfaces, strict=True):
        if one.name == "moho":
            guess[: node + 1] = np.minimum(guess[: node + 1], np.log(_CRUST_VS))
            guess[node + 1 :] = np.maximum(guess[node + 1 :], np.log(_MANTLE_VS))
    return guess


def half_space_limits(data: Observables, values: np.ndarray) -> tuple[float, float]:
    """The ln Vs that the half-space needs for the overtones, and that is enough for every mode."""
    phase = np.nan_to_num(_phase_velocities(data, values))
    overtone = phase[data.mode > 0].max(initial=0)
    needed = np.log(1.02 * overtone) if overtone else -np.inf
    return needed, np.log(_MARGIN * phase.max()) if phase.any() else np.inf
