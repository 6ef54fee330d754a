"""Compiled: the secular function of a stack of layers, with a count of the modes below.

The impedance Z (force over displacement) of all that lies beneath is carried up through each
layer's exact dynamic stiffness. That is Gaussian elimination of the stack's symmetric stiffness
matrix, so its negative pivots count the modes that are slower than the trial velocity (Wittrick and
Williams, 1971). No mode can then be skipped. The product of the pivots has no poles, and vanishes
at each mode.

Everything here also takes complex numbers, whose imaginary parts carry exact derivatives.
"""

from math import ceil, floor, pi, sqrt
from typing import Any

import numpy as np

from geotomo.compiled import inner

Number = Any
Impedance = tuple[Number, Number, Number]
"""The horizontal, coupling and vertical terms. Love waves use the first alone."""

Stack = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]
"""Thickness, Vp, Vs and density. The top layer is water if its Vs is 0."""

# A layer less than half a vertical wavelength thick has no modes of its own when clamped.
_THICKEST_PHASE = 3.0
# Layers below this many e-foldings of the mode change its velocity by under 1e-8.
_DECAY = 10.0
HUGE = 2.0**300


@inner
def _even_odd(square: Number) -> tuple[Number, Number]:
    """cosh x and sinh x / x for x² of either sign, both scaled down together when large."""
    if abs(square.real) < 1:
        q = square
        even = 1 + q * (
            1 / 2
            + q
            * (
                1 / 24
                + q
                * (
                    1 / 720
                    + q * (1 / 40320 + q * (1 / 3628800 + q * (1 / 479001600 + q / 87178291200)))
                )
            )
        )
        odd = 1 + q * (
            1 / 6
            + q
            * (
                1 / 120
                + q * (1 / 5040 + q * (1 / 362880 + q * (1 / 39916800 + q * (1 / 6227020800))))
            )
        )
        return even, odd
    if square.real < 0:
        x = np.sqrt(-square)
        return np.cos(x), np.sin(x) / x
    x = np.sqrt(square)
    decay = np.exp(-2 * x)
    return (1 + decay) * (np.e / 2), (1 - decay) * (np.e / 2) / x


@inner
def half_space(
    love: bool, k: Number, omega: float, vp: Number, vs: Number, density: Number
) -> Impedance:
    rigidity, shear = density * vs * vs, omega * omega / (vs * vs)
    s = np.sqrt(k * k - shear)
    if love:
        return rigidity * s, 0 * s, 0 * s + 1
    p = np.sqrt(k * k - omega * omega / (vp * vp))
    scale = rigidity / (k * k - p * s)
    return scale * shear * p, scale * k * (2 * k * k - shear - 2 * p * s), scale * shear * s


@inner
def through_layer(
    love: bool,
    below: Impedance,
    k: Number,
    omega: float,
    thickness: float,
    vp: Number,
    vs: Number,
    density: Number,
    most: int,
) -> tuple[Impedance, Number, int]:
    """The impedance at a layer's top, the product of its pivots, and how many are negative.

    It stops early once more than `most` are, since the rest is then of no use.
    """
    k2 = k * k
    rigidity = density * vs * vs
    inertia = density * omega * omega
    shear = omega * omega / (vs * vs)
    s, parts = k2 - shear, 1
    if -s.real * thickness**2 > _THICKEST_PHASE**2:
        parts = ceil(sqrt(-s.real) * thickness / _THICKEST_PHASE)
    height, product, count = thickness / parts, 0 * s + 1, 0
    z11, z12, z22 = below
    if love:
        even, odd = _even_odd(s * height * height)
        for _ in range(parts):
            pivot = even + z11 * odd * height / rigidity
            z11 = (rigidity * s * odd * height + z11 * even) / pivot
            product, count = product * pivot, count + (pivot.real < 0)
            if count > most:
                break
        return (z11, z12, z22), product, count

    # The stiffness of motion that is even (e) and odd (o) about the layer's middle.
    p, half = k2 - omega * omega / (vp * vp), height / 2
    (cp, sp), (cs, ss) = _even_odd(p * half * half), _even_odd(s * half * half)
    ps = sp * half * cs
    sc = ss * half * cp
    cc = cp * cs
    both = sp * ss * half * half
    even, odd = p * ps - k2 * sc, s * sc - k2 * ps
    inverse = 0.5 / (even * odd)
    e, o = odd * inverse, even * inverse
    e11 = -inertia * p * both * e
    e12 = rigidity * k * ((k2 + s) * sc - 2 * p * ps) * e
    e22 = -inertia * cc * e
    o11 = -inertia * cc * o
    o12 = rigidity * k * ((k2 + s) * ps - 2 * s * sc) * o
    o22 = -inertia * s * both * o
    k11 = e11 + o11
    k12 = e12 + o12
    k22 = e22 + o22
    c11 = e11 - o11
    c12 = e12 - o12
    c22 = e22 - o22
    scale = 4 * even * odd / (inertia * inertia)
    for _ in range(parts):
        d11, d12, d22 = k11 + z11, k12 + z12, k22 + z22
        pivot = d11 * d22 - d12 * d12
        product, count = product * pivot * scale, count + negatives(pivot.real, d11.real)
        inverse = 1 / pivot
        x1, x2 = (d22 * c11 - d12 * c12) * inverse, (d11 * c12 - d12 * c11) * inverse
        y1, y2 = (d22 * c12 - d12 * c22) * inverse, (d11 * c22 - d12 * c12) * inverse
        z11 = k11 - c11 * x1 - c12 * x2
        z12 = c11 * y1 + c12 * y2 - k12
        z22 = k22 - c12 * y1 - c22 * y2
        if count > most:
            break
    return (z11, z12, z22), product, count


@inner
def negatives(determinant: float, first: float) -> int:
    """The negative eigenvalues of a symmetric 2 × 2 matrix."""
    return 1 if determinant < 0 else 2 if first < 0 else 0


@inner
def water(
    k: Number, omega: float, thickness: float, vp: Number, density: Number
) -> tuple[Number, Number, int]:
    """An ocean's vertical impedance at its floor, its pivot, and its own modes below."""
    square = (k * k - omega * omega / (vp * vp)) * thickness**2
    even, odd = _even_odd(square)
    return (
        -density * omega**2 * thickness * odd / even,
        even,
        floor(sqrt(max(-square.real, 0.0)) / pi + 0.5),
    )


@inner
def secular(
    love: bool, stack: Stack, last: int, omega: float, speed: Number, most: int
) -> tuple[Number, int, int]:
    """The function, as a value and a power of HUGE, and the number of slower modes.

    Layer `last` serves as the half-space. The value means nothing if the count exceeds `most`.
    """
    thickness, vp, vs, density = stack
    k = omega / speed
    one, top = 0 * k + 1, int(vs[0] == 0)
    below = half_space(love, k, omega, vp[last] * one, vs[last] * one, density[last] * one)
    product, power, count = one, 0, 0
    for layer in range(last - 1, top - 1, -1):
        if thickness[layer] > 0:
            below, pivots, found = through_layer(
                love,
                below,
                k,
                omega,
                thickness[layer],
                vp[layer] * one,
                vs[layer] * one,
                density[layer] * one,
                most,
            )
            product, count = product * pivots, count + found
            if count > most:
                return one, 0, count
            if abs(product.real) > HUGE:
                product, power = product / HUGE, power + 1
    z11, z12, z22 = below
    if top and not love:
        load, pivot, found = water(k, omega, thickness[0], vp[0] * one, density[0] * one)
        z22, product, count = z22 + load, product * pivot, count + found
    surface = z11 * z22 - z12 * z12
    return product * surface, power, count + negatives(surface.real, z11.real)


@inner
def deepest_layer(stack: Stack, omega: float, speed: float) -> int:
    """The layer below which no mode up to `speed` has any amplitude."""
    thickness, _, vs, _ = stack
    layer = len(vs) - 1
    while layer > 0 and vs[layer - 1] > speed:
        layer -= 1
    decay = 0.0
    while layer < len(vs) - 1:
        decay += omega * thickness[layer] * sqrt(1 / speed**2 - 1 / vs[layer] ** 2)
        if decay > _DECAY:
            break
        layer += 1
    return layer
