"""Compiled: exact derivatives of velocity by each layer's Vs, Vp and density."""

from math import nan

import numpy as np

from geotomo.compiled import compiled
from geotomo.forward.modes.perturbations import WORK_SIZE, group_kernels, phase_kernels
from geotomo.forward.modes.roots import is_physical


@compiled
def dispersion_kernels(
    thickness: np.ndarray,
    vp: np.ndarray,
    vs: np.ndarray,
    density: np.ndarray,
    periods: np.ndarray,
    love: bool,
    mode: int,
    phase: np.ndarray,
    group: bool,
) -> np.ndarray:
    """Compiled: derivatives of phase or group velocity, shaped (Vs-Vp-density, period, layer).

    `phase` holds the roots that `dispersion_curve` found for the same model; where it is NaN, so
    are the derivatives. Those of group velocity follow from the phase derivatives' change with
    frequency (Rodi et al., 1975).
    """
    if not (
        len(thickness) == len(vp) == len(vs) == len(density) > 0 and len(phase) == len(periods)
    ):
        raise ValueError("the layers, and the periods and their roots, must agree in number")
    stack = thickness, vp, vs, density
    result = np.full((3, len(periods), len(vs)), nan)
    work = np.empty((2, len(vs), WORK_SIZE))
    kernels = np.empty((3, len(vs)))
    spare = np.empty((3, len(vs)))
    directions = np.zeros((3, 4, len(vs)))
    for which in range(3):
        directions[which, which] = 1.0
    for at, period in enumerate(periods):
        omega, speed = 2 * np.pi / period, phase[at]
        if not (is_physical(stack) and period > 0 and 0 < speed < vs[-1]):
            continue
        if group:
            group_kernels(love, stack, omega, speed, mode, directions, work, spare, kernels)
        else:
            phase_kernels(love, stack, omega, speed, directions, work, kernels)
        for which in range(3):
            for layer in range(len(vs)):
                result[which, at, layer] = kernels[which, layer]
    return result
