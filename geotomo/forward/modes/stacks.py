"""Compiled: from a column's layers of Vs to its observables, and their derivatives.

Here Vp and density are filled in, water is put on top, and the Earth is flattened.
"""

from math import log, nan
from typing import NamedTuple

import numpy as np

from geotomo.compiled import compiled, inner
from geotomo.forward.modes.particle_motion import ellipticity_kernels, signed_ellipticity
from geotomo.forward.modes.perturbations import (
    DENSITY,
    STRETCH,
    VP,
    VS,
    WORK_SIZE,
    group_kernels,
    phase_kernels,
)
from geotomo.forward.modes.roots import dispersion_curve, is_physical
from geotomo.forward.modes.secular import Stack
from geotomo.geometry.sphere import EARTH_RADIUS

PHASE, GROUP, ELLIPTICITY = range(3)
TABLE_RANGE = (log(0.002), log(40.0))
"""The ln velocities, evenly spaced, at which the relations are tabulated."""

# Density's power in the flattening: exact for Love waves, empirical for Rayleigh (Biswas, 1972).
LOVE_DENSITY_POWER = 5.0
RAYLEIGH_DENSITY_POWER = 2.275
# No cut leaves a sliver thinner than this share of its depth, whose stiffness would drown the rest.
_THINNEST = 1e-3


class ColumnPhysics(NamedTuple):
    """All about a column but its Vs. `column_physics` makes one.

    Attributes
    ----------
    knots, vp_vs, density
        Vp/Vs and density at some depths below the solid's surface, and linear between. Either
        is empty if it follows its table instead.
    vp_vs_table, density_table
        Vp/Vs by ln Vs, and density by ln Vp.
    cuts
        Depths below the solid's surface at which a layer is split, as those values change.
    spherical
        Whether the Earth is flattened.
    water_depth, water_vp, water_density
        The water above, in km, km/s and g/cm³. A depth of 0 is dry land.
    """

    knots: np.ndarray
    vp_vs: np.ndarray
    density: np.ndarray
    vp_vs_table: np.ndarray
    density_table: np.ndarray
    cuts: np.ndarray
    spherical: bool
    water_depth: float
    water_vp: float
    water_density: float


class Observables(NamedTuple):
    """What is measured on a column, with one entry for each datum. `observables` makes one.

    `kind` is 0 for phase velocity, 1 for group velocity and 2 for ellipticity.
    """

    period: np.ndarray
    love: np.ndarray
    mode: np.ndarray
    kind: np.ndarray


class Layers(NamedTuple):
    """Solid layers, from the top down. The last is the half-space, whose thickness is ignored.

    `vp_vs` and `density` may be empty, and then come from the `ColumnPhysics`.
    """

    thickness: np.ndarray
    vs: np.ndarray
    vp_vs: np.ndarray
    density: np.ndarray


class _Parts(NamedTuple):
    """The layers as the solver gets them. `owner` is each part's layer, and -1 for water."""

    stack: Stack
    owner: np.ndarray
    top_radius: np.ndarray
    vp_slope: np.ndarray
    density_slope: np.ndarray


@inner
def _tabulated(table: np.ndarray, velocity: float) -> tuple[float, float]:
    """A relation's value, and the derivative of its log by ln velocity."""
    steps = (len(table) - 1) / (TABLE_RANGE[1] - TABLE_RANGE[0])
    place = (log(velocity) - TABLE_RANGE[0]) * steps if velocity > 0 else nan
    if not 0 <= place < len(table) - 1:
        return nan, nan
    low = int(place)
    rise = table[low + 1] - table[low]
    value = table[low] + (place - low) * rise
    return value, rise * steps / value


@inner
def _at_depth(knots: np.ndarray, values: np.ndarray, depth: float) -> float:
    """Just below a discontinuity, if the depth is on one."""
    upper = int(np.searchsorted(knots, depth, side="right")) - 1
    if not 0 <= upper < len(knots) - 1:
        return values[max(upper, 0)]
    share = (depth - knots[upper]) / (knots[upper + 1] - knots[upper])
    return values[upper] + share * (values[upper + 1] - values[upper])


@inner
def _rock(
    physics: ColumnPhysics, layers: Layers, layer: int, depth: float
) -> tuple[float, float, float, float]:
    """Vp, density, d ln Vp / d ln Vs and d ln density / d ln Vp."""
    vs = layers.vs[layer]
    ratio_slope = density_slope = 0.0
    if len(layers.vp_vs):
        ratio = layers.vp_vs[layer]
    elif len(physics.vp_vs):
        ratio = _at_depth(physics.knots, physics.vp_vs, depth)
    else:
        ratio, ratio_slope = _tabulated(physics.vp_vs_table, vs)
    if len(layers.density):
        density = layers.density[layer]
    elif len(physics.density):
        density = _at_depth(physics.knots, physics.density, depth)
    else:
        density, density_slope = _tabulated(physics.density_table, ratio * vs)
    return ratio * vs, density, 1 + ratio_slope, density_slope


@compiled
def rock_properties(
    physics: ColumnPhysics, points: Layers, depth: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Compiled: Vp and density at some depths below the solid's surface, given Vs there.

    `points` holds a Vs for each depth. Its thicknesses are not used.
    """
    vp, density = np.empty(len(depth)), np.empty(len(depth))
    for at in range(len(depth)):
        vp[at], density[at], _, _ = _rock(physics, points, at, depth[at])
    return vp, density


@compiled
def _split(physics: ColumnPhysics, layers: Layers, love: bool) -> _Parts:
    count = len(layers.vs)
    if not (count and len(layers.thickness) == count):
        raise ValueError("thickness and vs must have one value for each layer")
    if len(layers.vp_vs) not in (0, count) or len(layers.density) not in (0, count):
        raise ValueError("vp_vs and density must be empty, or have one value for each layer")
    most = count + len(physics.cuts) + 1
    values = np.zeros((7, most))
    thickness, vp, vs, density = values[0], values[1], values[2], values[3]
    radius, vp_slope, density_slope = values[4], values[5], values[6]
    owner = np.full(most, -1)
    part = int(physics.water_depth > 0)
    thickness[0] = physics.water_depth
    vp[0] = physics.water_vp
    density[0] = physics.water_density
    top, cut = 0.0, 0
    for layer in range(count):
        base = top + layers.thickness[layer] if layer < count - 1 else np.inf
        while True:
            while cut < len(physics.cuts) and physics.cuts[cut] <= top * (1 + _THINNEST):
                cut += 1
            inside = cut < len(physics.cuts) and physics.cuts[cut] < base * (1 - _THINNEST)
            bottom = physics.cuts[cut] if inside else base
            thickness[part] = 0.0 if bottom == np.inf else bottom - top
            vs[part] = layers.vs[layer] if layers.vs[layer] > 0 else nan
            rock = _rock(physics, layers, layer, (top + bottom) / 2)
            vp[part], density[part], vp_slope[part], density_slope[part] = rock
            owner[part] = layer
            part += 1
            top = bottom
            if not inside:
                break
    stack = thickness[:part], vp[:part], vs[:part], density[:part]
    if physics.spherical:
        _flatten(stack, love, radius)
    return _Parts(stack, owner[:part], radius[:part], vp_slope[:part], density_slope[:part])


@inner
def _flatten(stack: Stack, love: bool, top_radius: np.ndarray) -> None:
    thickness, vp, vs, density = stack
    power = LOVE_DENSITY_POWER if love else RAYLEIGH_DENSITY_POWER
    top = float(EARTH_RADIUS)
    for part in range(len(vs)):
        bottom = top - thickness[part]
        faster = 2 * EARTH_RADIUS / (top + bottom)
        thickness[part] = EARTH_RADIUS * log(top / bottom) if bottom > 0 else nan
        vp[part] *= faster
        vs[part] *= faster
        density[part] *= faster**-power
        top_radius[part] = top
        top = bottom


@inner
def _curve_end(data: Observables, first: int) -> int:
    """Where a run of data of one wave, mode and kind ends."""
    end = first + 1
    while (
        end < len(data.period)
        and data.love[end] == data.love[first]
        and data.mode[end] == data.mode[first]
        and data.kind[end] == data.kind[first]
    ):
        end += 1
    return end


@compiled
def column_values(
    physics: ColumnPhysics, layers: Layers, data: Observables, phase: np.ndarray, values: np.ndarray
) -> int:
    """Compiled: what some layers predict for each datum. Call it from Python or from numba.

    Parameters
    ----------
    phase
        On entry, a nearby model's phase velocities as a warm start, or NaN. On exit, this one's.
    values
        Filled with velocities in km/s, and with ln |H/V| for ellipticity; NaN without a mode.

    Returns
    -------
    int
        How many values are NaN: all, if the model is not physical.
    """
    if not len(phase) == len(values) == len(data.period):
        raise ValueError("phase and values must have one value for each datum")
    first = 0
    while first < len(data.period):
        end = _curve_end(data, first)
        love, kind = data.love[first], data.kind[first]
        if first == 0 or (physics.spherical and love != data.love[first - 1]):
            stack = _split(physics, layers, love).stack
        group = values[first : end if kind == GROUP else first]
        dispersion_curve(
            *stack, data.period[first:end], love, data.mode[first], phase[first:end], group
        )
        if kind == PHASE:
            for at in range(first, end):
                values[at] = phase[at]
        elif kind == ELLIPTICITY:
            work = np.empty((len(stack[0]), 3))
            for at in range(first, end):
                ratio = signed_ellipticity(stack, 2 * np.pi / data.period[at], phase[at], work)
                values[at] = np.log(abs(ratio))
        first = end
    missing = 0
    for value in values:
        missing += not abs(value) < np.inf
    return missing


@compiled
def _directions(parts: _Parts, by_vp: bool, by_depth: bool) -> np.ndarray:
    _, vp, vs, density = parts.stack
    directions = np.zeros((1 + by_vp + by_depth, 4, len(vs)))
    for part in range(int(parts.owner[0] < 0), len(vs)):
        heavier = density[part] * parts.density_slope[part]
        directions[0, VS, part] = vs[part]
        directions[0, VP, part] = vp[part] * parts.vp_slope[part]
        directions[0, DENSITY, part] = heavier * parts.vp_slope[part]
        if by_vp:
            directions[1, VP, part] = vp[part]
            directions[1, DENSITY, part] = heavier
        if by_depth:
            directions[-1, STRETCH, part] = 1.0
    return directions


@inner
def _by_top(parts: _Parts, spherical: bool, kernels: np.ndarray, result: np.ndarray) -> None:
    """Derivatives by the depth of each layer's top, from those by the parts' ln thickness."""
    thickness = parts.stack[0]
    for part in range(1, len(thickness)):
        if not 0 <= parts.owner[part - 1] < parts.owner[part]:
            continue
        change = 0.0
        for side, sign in ((part - 1, 1), (part, -1)):
            if thickness[side] > 0:
                change += sign * kernels[-1, side] / thickness[side]
        if spherical:
            # The two parts move down, so flattening makes them faster. Density's share is slight.
            faster = (kernels[0, part - 1] + kernels[0, part]) / 2
            change = (change * EARTH_RADIUS + faster) / parts.top_radius[part]
        result[parts.owner[part]] = change


@compiled
def column_kernels(
    physics: ColumnPhysics,
    layers: Layers,
    data: Observables,
    phase: np.ndarray,
    by_vp: bool,
    by_depth: bool,
) -> np.ndarray:
    """Compiled: the derivatives of `column_values`, shaped (3, datum, layer); 0 without a mode.

    The first are by ln Vs, with Vp and density following it. The second, if `by_vp`, are by ln Vp
    with density following. The third, if `by_depth`, are by the depth of each layer's top, in km.
    `phase` holds the roots that `column_values` found for these layers.
    """
    if len(phase) != len(data.period):
        raise ValueError("phase must have one value for each datum")
    result = np.zeros((3, len(phase), len(layers.vs)))
    for at in range(len(phase)):
        love = data.love[at]
        if at == 0 or (physics.spherical and love != data.love[at - 1]):
            parts = _split(physics, layers, love)
            stack = parts.stack
            sound = is_physical(stack)
            directions = _directions(parts, by_vp, by_depth)
            work = np.empty((2, len(parts.owner), WORK_SIZE))
            kernels = np.empty((len(directions), len(parts.owner)))
            spare = np.empty_like(kernels)
        omega, speed = 2 * np.pi / data.period[at], phase[at]
        if not (sound and 0 < speed < stack[2][-1]):
            continue
        if data.kind[at] == PHASE:
            phase_kernels(love, stack, omega, speed, directions, work, kernels)
        elif data.kind[at] == GROUP:
            mode = data.mode[at]
            group_kernels(love, stack, omega, speed, mode, directions, work, spare, kernels)
        else:
            ellipticity_kernels(stack, omega, speed, directions, work[0], kernels)
        if not abs(kernels.sum()) < np.inf:
            continue
        for part in range(int(parts.owner[0] < 0), len(parts.owner)):
            for which in range(1 + by_vp):
                result[which, at, parts.owner[part]] += kernels[which, part]
        if by_depth:
            _by_top(parts, physics.spherical, kernels, result[2, at])
    return result
