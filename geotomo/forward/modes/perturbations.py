"""Compiled: exact derivatives of phase and group velocity by a change in each layer.

At any interface the secular function is `A B det(Z_above + Z_below)`, A and B being the pivots
above and below. With both sides known everywhere, a layer's derivative costs one step through that
layer alone, taken with an imaginary perturbation so that nothing is subtracted.
"""

from math import copysign, exp, log, nan

import numpy as np

from geotomo.compiled import inner
from geotomo.forward.modes.roots import root
from geotomo.forward.modes.secular import (
    HUGE,
    Impedance,
    Stack,
    deepest_layer,
    half_space,
    secular,
    through_layer,
    water,
)

VS, VP, DENSITY, STRETCH = range(4)
"""The rows of a direction: each layer's change in Vs, Vp, density and ln thickness."""

IMAGINARY = 1e-30
# numpy scalars, since numba compiles a callee again for each literal.
UNLIMITED = np.int64(1 << 40)
RAYLEIGH = np.False_
WORK_SIZE = 5
_LOG_SIZE, _SIGN = 3, 4
_FREQUENCY_STEP = 1e-4


@inner
def perturbed_layer(
    love: bool,
    stack: Stack,
    layer: int,
    is_last: bool,
    below: Impedance,
    k: float,
    omega: float,
    direction: np.ndarray,
) -> tuple[Impedance, complex]:
    """The impedance at a layer's top, and its pivots, after an imaginary step in a direction."""
    thickness, vp, vs, density = stack
    # A thicker layer acts as a slower and denser one, at a larger wavenumber.
    stretch = 0.0 if is_last else direction[STRETCH, layer]
    s = complex(vs[layer], IMAGINARY * (direction[VS, layer] - stretch * vs[layer]))
    p = complex(vp[layer], IMAGINARY * (direction[VP, layer] - stretch * vp[layer]))
    mass = complex(
        density[layer], IMAGINARY * (direction[DENSITY, layer] + stretch * density[layer])
    )
    wavenumber = complex(k, IMAGINARY * stretch * k)
    if is_last:
        return half_space(love, wavenumber, omega, p, s, mass), 1 + 0j
    z, product, _ = through_layer(
        love, below, wavenumber, omega, thickness[layer], p, s, mass, UNLIMITED
    )
    return z, product


@inner
def changes_layer(love: bool, direction: np.ndarray, layer: int) -> bool:
    """Whether a wave can feel a direction's change in a layer."""
    return (
        direction[VS, layer] != 0
        or direction[DENSITY, layer] != 0
        or direction[STRETCH, layer] != 0
        or (direction[VP, layer] != 0 and not love)
    )


@inner
def _note(row: np.ndarray, impedance: Impedance, pivots: float, before: np.ndarray) -> None:
    """Keep an impedance, and the product of the pivots so far as its log and its sign."""
    row[_LOG_SIZE] = before[_LOG_SIZE] + log(abs(pivots))
    row[_SIGN] = before[_SIGN] * copysign(1.0, pivots)
    row[0], row[1], row[2] = impedance


@inner
def _sweep(love: bool, stack: Stack, last: int, k: float, omega: float, work: np.ndarray) -> None:
    """Note what lies above and below each layer's top."""
    thickness, vp, vs, density = stack
    top = int(vs[0] == 0)
    # Seen from below, what lies above is the same stack mirrored, which flips the coupling term.
    above, below = work[0], work[1]
    above[top, _LOG_SIZE] = below[last, _LOG_SIZE] = 0.0
    above[top, _SIGN] = below[last, _SIGN] = 1.0
    load, pivot = 0.0, 1.0
    if top and not love:
        load, pivot, _ = water(k, omega, thickness[0], vp[0], density[0])
    _note(above[top], (0.0, 0.0, load), pivot, above[top])
    base = half_space(love, k, omega, vp[last], vs[last], density[last])
    _note(below[last], base, 1.0, below[last])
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
                    UNLIMITED,
                )
            _note(table[there], impedance, pivots, table[here])


@inner
def phase_kernels(
    love: bool,
    stack: Stack,
    omega: float,
    speed: float,
    directions: np.ndarray,
    work: np.ndarray,
    result: np.ndarray,
) -> None:
    """Fill `result`, shaped (direction, layer). `work` is shaped (2, layer, WORK_SIZE)."""
    thickness, vp, vs, density = stack
    if not speed > 0:
        result[:] = nan
        return
    result[:] = 0
    k = omega / speed
    top = int(vs[0] == 0)
    last = deepest_layer(stack, omega, speed)
    slope, power, _ = secular(love, stack, last, omega, complex(speed, IMAGINARY), UNLIMITED)
    _sweep(love, stack, last, k, omega, work)
    size = log(abs(slope.imag)) + power * log(HUGE)
    for layer in range(top, last + 1):
        if layer < last and thickness[layer] == 0:
            continue
        over, under = work[0, layer], work[1, min(layer + 1, last)]
        scale = -copysign(
            exp(over[_LOG_SIZE] + under[_LOG_SIZE] - size), over[_SIGN] * under[_SIGN] * slope.imag
        )
        below = complex(under[0], 0), complex(under[1], 0), complex(under[2], 0)
        for which in range(len(directions)):
            if changes_layer(love, directions[which], layer):
                z, product = perturbed_layer(
                    love, stack, layer, layer == last, below, k, omega, directions[which]
                )
                whole = (z[0] + over[0]) * (z[2] + over[2]) - (z[1] - over[1]) * (z[1] - over[1])
                result[which, layer] = scale * (product * whole).imag
    for which in range(len(directions) if top and not love else 0):
        p = complex(vp[0], IMAGINARY * directions[which, VP, 0])
        mass = complex(density[0], IMAGINARY * directions[which, DENSITY, 0])
        wet, factor, _ = water(complex(k, 0), omega, thickness[0], p, mass)
        under = work[1, 1]
        whole = factor * (under[0] * (under[2] + wet) - under[1] ** 2)
        scale = -copysign(exp(under[_LOG_SIZE] - size), under[_SIGN] * slope.imag)
        result[which, 0] = scale * whole.imag


@inner
def group_kernels(
    love: bool,
    stack: Stack,
    omega: float,
    speed: float,
    mode: int,
    directions: np.ndarray,
    work: np.ndarray,
    spare: np.ndarray,
    result: np.ndarray,
) -> None:
    """As `phase_kernels`, from their change with frequency (Rodi et al., 1975).

    `speed` is the phase velocity, and `spare` is shaped like `result`.
    """
    speed, energy = root(love, stack, omega, mode, speed, 1e-5, np.True_)
    ratio = energy / speed
    for shift, side in ((-_FREQUENCY_STEP, spare), (_FREQUENCY_STEP, result)):
        guess = speed * (1 + shift * (1 - 1 / ratio))
        beside = root(love, stack, omega * (1 + shift), mode, guess, 1e-6, np.False_)[0]
        phase_kernels(love, stack, omega * (1 + shift), beside, directions, work, side)
    for which in range(result.shape[0]):
        for layer in range(result.shape[1]):
            lower, higher = spare[which, layer], result[which, layer]
            slope = (higher - lower) / (2 * _FREQUENCY_STEP)
            result[which, layer] = ratio * (2 - ratio) * (lower + higher) / 2 + ratio**2 * slope
