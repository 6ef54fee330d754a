"""Compiled: exact derivatives of phase velocity by each layer's Vs, Vp and density.

At any interface the secular function is `A B det(Z_above + Z_below)`, A and B being the pivots
above and below. With both sides known everywhere, a layer's derivative costs one step through that
layer alone, taken with an imaginary perturbation so that nothing is subtracted.
"""

from math import copysign, exp, log, nan

import numpy as np

from geotomo.compiled import compiled, inner
from geotomo.forward.modes.roots import is_physical, root
from geotomo.forward.modes.secular import (
    HUGE,
    Stack,
    deepest_layer,
    half_space,
    secular,
    through_layer,
    water,
)

_IMAGINARY = 1e-30
_FREQUENCY_STEP = 1e-4
_UNLIMITED = 1 << 40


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
    result, work = np.full((3, len(periods), len(vs)), nan), np.empty((2, len(vs), 5))
    sides = np.empty((3, 3, len(vs)))
    for at, period in enumerate(periods):
        omega, speed = 2 * np.pi / period, phase[at]
        if not (is_physical(stack) and period > 0 and 0 < speed < vs[-1]):
            continue
        _phase_kernel(love, stack, omega, speed, work, sides[1])
        if group:
            speed, energy = root(love, stack, omega, mode, speed, 1e-5, True)
            ratio = energy / speed
            for side in (0, 2):
                shift = (side - 1) * _FREQUENCY_STEP
                guess = speed * (1 + shift * (1 - 1 / ratio))
                beside = root(love, stack, omega * (1 + shift), mode, guess, 1e-6, False)[0]
                _phase_kernel(love, stack, omega * (1 + shift), beside, work, sides[side])
        for which in range(3):
            for layer in range(len(vs)):
                value = sides[1, which, layer]
                if group:
                    slope = (sides[2, which, layer] - sides[0, which, layer]) / (
                        2 * _FREQUENCY_STEP
                    )
                    value = ratio * (2 - ratio) * value + ratio**2 * slope
                result[which, at, layer] = value
    return result


@inner
def _note(
    row: np.ndarray, impedance: tuple[float, float, float], pivots: float, before: np.ndarray
) -> None:
    """Keep an impedance, and the product of the pivots so far as its log and its sign."""
    row[3], row[4] = before[3] + log(abs(pivots)), before[4] * copysign(1.0, pivots)
    row[0], row[1], row[2] = impedance


@inner
def _phase_kernel(
    love: bool, stack: Stack, omega: float, speed: float, work: np.ndarray, result: np.ndarray
) -> None:
    thickness, vp, vs, density = stack
    if not speed > 0:
        result[:] = nan
        return
    result[:] = 0
    k = omega / speed
    top = int(vs[0] == 0)
    last = deepest_layer(stack, omega, speed)
    slope, power, _ = secular(love, stack, last, omega, complex(speed, _IMAGINARY), _UNLIMITED)
    # Seen from below, what lies above is the same stack mirrored, which flips the coupling term.
    above, below = work[0], work[1]
    above[top, 3] = below[last, 3] = 0.0
    above[top, 4] = below[last, 4] = 1.0
    load, pivot = 0.0, 1.0
    if top and not love:
        load, pivot, _ = water(k, omega, thickness[0], vp[0], density[0])
    _note(above[top], (0.0, 0.0, load), pivot, above[top])
    _note(
        below[last], half_space(love, k, omega, vp[last], vs[last], density[last]), 1.0, below[last]
    )
    for step in range(last - top):
        for table, layer, here, there in (
            (above, top + step, top + step, top + step + 1),
            (below, last - 1 - step, last - step, last - 1 - step),
        ):
            impedance, pivots = (table[here, 0], table[here, 1], table[here, 2]), 1.0
            if thickness[layer] > 0:
                impedance, pivots, _ = through_layer(
                    love,
                    impedance,
                    k,
                    omega,
                    thickness[layer],
                    vp[layer],
                    vs[layer],
                    density[layer],
                    _UNLIMITED,
                )
            _note(table[there], impedance, pivots, table[here])

    size, wavenumber = log(abs(slope.imag)) + power * log(HUGE), complex(k, 0)
    for layer in range(top, last + 1):
        if layer < last and thickness[layer] == 0:
            continue
        over, under = above[layer], below[min(layer + 1, last)]
        scale = -copysign(exp(over[3] + under[3] - size), over[4] * under[4] * slope.imag)
        for which in range(0, 3, 2 if love else 1):
            s = complex(vs[layer], _IMAGINARY * (which == 0))
            p = complex(vp[layer], _IMAGINARY * (which == 1))
            mass = complex(density[layer], _IMAGINARY * (which == 2))
            if layer == last:
                z, product = half_space(love, wavenumber, omega, p, s, mass), 1 + 0j
            else:
                z = complex(under[0], 0), complex(under[1], 0), complex(under[2], 0)
                z, product, _ = through_layer(
                    love, z, wavenumber, omega, thickness[layer], p, s, mass, _UNLIMITED
                )
            whole = (z[0] + over[0]) * (z[2] + over[2]) - (z[1] - over[1]) * (z[1] - over[1])
            result[which, layer] = scale * (product * whole).imag
    for which in range(1, 3 if top and not love else 1):
        p = complex(vp[0], _IMAGINARY * (which == 1))
        mass = complex(density[0], _IMAGINARY * (which == 2))
        wet, factor, _ = water(wavenumber, omega, thickness[0], p, mass)
        under = below[1]
        whole = factor * (under[0] * (under[2] + wet) - under[1] ** 2)
        result[which, 0] = -copysign(exp(under[3] - size), under[4] * slope.imag) * whole.imag
