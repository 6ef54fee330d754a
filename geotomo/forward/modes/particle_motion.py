"""Compiled: the ellipticity of Rayleigh waves at the solid's surface, and its derivatives.

At a mode the surface's impedance Z is singular, and the motion is its null vector.
"""

from math import nan

import numpy as np

from geotomo.compiled import compiled, inner
from geotomo.forward.modes.perturbations import (
    IMAGINARY,
    RAYLEIGH,
    UNLIMITED,
    changes_layer,
    perturbed_layer,
)
from geotomo.forward.modes.secular import (
    Impedance,
    Number,
    Stack,
    deepest_layer,
    half_space,
    secular,
    through_layer,
    water,
)

# Z's two rows must give one motion to this share. They do not for a mode trapped at depth.
_CONSISTENT = 1e-3
_EXACT = 1e-6


@inner
def _surface(stack: Stack, last: int, omega: float, speed: Number, below: np.ndarray) -> Impedance:
    """The surface's impedance, with any water's load. `below` gets that at each layer's top."""
    thickness, vp, vs, density = stack
    k = omega / speed
    one = 0 * k + 1
    top = int(vs[0] == 0)
    z = half_space(RAYLEIGH, k, omega, vp[last] * one, vs[last] * one, density[last] * one)
    for layer in range(last - 1, top - 1, -1):
        for term in range(3):
            below[layer + 1, term] = z[term].real
        if thickness[layer] > 0:
            p, s, mass = vp[layer] * one, vs[layer] * one, density[layer] * one
            z = through_layer(RAYLEIGH, z, k, omega, thickness[layer], p, s, mass, UNLIMITED)[0]
    load = water(k, omega, thickness[0], vp[0] * one, density[0] * one)[0] if top else 0 * one
    return z[0], z[1], z[2] + load


@inner
def _inconsistency(z: Impedance) -> float:
    return abs(z[0] * z[2] - z[1] ** 2) / (abs(z[0] * z[2]) + z[1] ** 2)


@inner
def _polished(
    stack: Stack, last: int, omega: float, speed: float, below: np.ndarray
) -> tuple[float, Impedance]:
    """The root, refined by Newton's method if the surface needs that, and its impedance."""
    z = _surface(stack, last, omega, speed, below)
    for _ in range(2):
        if not _inconsistency(z) > _EXACT:
            break
        value = secular(RAYLEIGH, stack, last, omega, complex(speed, IMAGINARY), UNLIMITED)[0]
        speed -= IMAGINARY * value.real / value.imag
        z = _surface(stack, last, omega, speed, below)
    return speed, z


@inner
def signed_ellipticity(stack: Stack, omega: float, speed: float, below: np.ndarray) -> float:
    """H/V of the mode at a root, positive if retrograde. `below` is work space of (layer, 3).

    It is NaN for a mode that is trapped so deep that it does not move the surface.
    """
    if not speed > 0:
        return nan
    last = deepest_layer(stack, omega, speed)
    horizontal, coupling, vertical = z = _polished(stack, last, omega, speed, below)[1]
    if not _inconsistency(z) < _CONSISTENT:
        return nan
    return coupling / horizontal if abs(horizontal) > abs(vertical) else vertical / coupling


@compiled
def many_ellipticities(
    thickness: np.ndarray,
    vp: np.ndarray,
    vs: np.ndarray,
    density: np.ndarray,
    periods: np.ndarray,
    phase: np.ndarray,
) -> np.ndarray:
    """`signed_ellipticity` for each row of layers, at the roots that `many_curves` found."""
    result, work = np.empty(phase.shape), np.empty((vs.shape[1], 3))
    for row in range(len(vs)):
        stack = thickness[row], vp[row], vs[row], density[row]
        for at, period in enumerate(periods):
            result[row, at] = signed_ellipticity(stack, 2 * np.pi / period, phase[row, at], work)
    return result


@inner
def _change(weights: Impedance, z: Impedance) -> float:
    return (weights[0] * z[0].imag + weights[1] * z[1].imag + weights[2] * z[2].imag) / IMAGINARY


@inner
def ellipticity_kernels(
    stack: Stack,
    omega: float,
    speed: float,
    directions: np.ndarray,
    below: np.ndarray,
    result: np.ndarray,
) -> None:
    """Fill `result`, shaped (direction, layer), with the derivatives of ln |H/V|.

    The derivatives by the surface's impedance are carried down through each layer in turn.
    """
    thickness, vp, vs, density = stack
    last = deepest_layer(stack, omega, speed)
    speed, (horizontal, coupling, vertical) = _polished(stack, last, omega, speed, below)
    by_speed = _surface(stack, last, omega, complex(speed, IMAGINARY), below)
    direct = (0.0, -1 / coupling, 1 / vertical)
    if abs(horizontal) > abs(vertical):
        direct = (-1 / horizontal, 1 / coupling, 0.0)
    # The root moves too, so that the determinant stays zero.
    determinant = (vertical, -2 * coupling, horizontal)
    shift = _change(direct, by_speed) / _change(determinant, by_speed)
    weights = (
        direct[0] - shift * determinant[0],
        direct[1] - shift * determinant[1],
        direct[2] - shift * determinant[2],
    )
    result[:] = 0
    k = omega / speed
    for layer in range(int(vs[0] == 0), last + 1):
        if layer < last and thickness[layer] == 0:
            continue
        row = below[min(layer + 1, last)]
        under = complex(row[0], 0), complex(row[1], 0), complex(row[2], 0)
        for which in range(len(directions)):
            if changes_layer(RAYLEIGH, directions[which], layer):
                z = perturbed_layer(
                    RAYLEIGH, stack, layer, layer == last, under, k, omega, directions[which]
                )[0]
                result[which, layer] = _change(weights, z)
        if layer == last:
            break
        p, s, mass = complex(vp[layer], 0), complex(vs[layer], 0), complex(density[layer], 0)
        passed = (0.0, 0.0, 0.0)
        for term in range(3):
            moved = (
                complex(row[0], IMAGINARY * (term == 0)),
                complex(row[1], IMAGINARY * (term == 1)),
                complex(row[2], IMAGINARY * (term == 2)),
            )
            z = through_layer(
                RAYLEIGH, moved, complex(k, 0), omega, thickness[layer], p, s, mass, UNLIMITED
            )[0]
            passed = (passed[1], passed[2], _change(weights, z))
        weights = passed
