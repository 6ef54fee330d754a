"""Compiled: phase and group velocity, as roots of the secular function."""

from math import isfinite, nan

import numpy as np

from geotomo.compiled import compiled, inner
from geotomo.forward.modes.secular import HUGE, Stack, deepest_layer, secular

# The last secant step is at most this long, relatively, and leaves an error of that order.
_TOLERANCE = 1e-6
_DIFFERENCE = 2e-7
_MOST_STEPS = 200
# The work grows with the wavelengths in a layer, so without a floor it has no bound.
_LEAST_VS = 1e-4


@compiled
def dispersion_curve(
    thickness: np.ndarray,
    vp: np.ndarray,
    vs: np.ndarray,
    density: np.ndarray,
    periods: np.ndarray,
    love: bool,
    mode: int,
    phase: np.ndarray,
    group: np.ndarray,
) -> int:
    """Compiled: one mode's velocities in a layered model, for plugins' inner loops.

    Call it from Python or from numba, on float64 arrays in km, km/s, g/cm³ and s. The last layer is
    the half-space, and the first is water if its Vs is 0. Ascending or descending periods are
    fastest.

    Parameters
    ----------
    phase
        On entry, a nearby model's phase velocities as a warm start, or NaN for none. A poor start
        costs time, never the wrong mode. On exit, the phase velocities, NaN where there is no mode.
    group
        Filled with the group velocities, unless it is empty.

    Returns
    -------
    int
        How many periods have no such mode: all of them, if the model is not physical.
    """
    if not (len(thickness) == len(vp) == len(vs) == len(density) > 0):
        raise ValueError("thickness, vp, vs and density must have one value for each layer")
    if len(phase) != len(periods) or len(group) not in (0, len(periods)):
        raise ValueError("phase, and group unless it is empty, must have one value for each period")
    stack, missing = (thickness, vp, vs, density), 0
    sound = is_physical(stack) and mode >= 0
    last = before = change = nan
    for at, period in enumerate(periods):
        guess, reach = phase[at], 3e-4
        if guess > 0:
            # A neighbouring model is off by much the same at the next period.
            guess += change if isfinite(change) else 0.0
        elif at > 1 and isfinite(last + before) and periods[at - 1] != periods[at - 2]:
            share = (period - periods[at - 1]) / (periods[at - 1] - periods[at - 2])
            guess = last + (last - before) * min(max(share, -1.0), 1.5)
        else:
            guess, reach = last, 0.02
        speed = energy = nan
        if sound and period > 0:
            speed, energy = root(
                love, stack, 2 * np.pi / period, mode, guess, reach, len(group) > 0
            )
        change = speed - phase[at]
        before = last
        last = speed
        phase[at] = speed
        missing += not speed > 0
        if len(group):
            group[at] = energy
    return missing


@inner
def is_physical(stack: Stack) -> bool:
    thickness, vp, vs, density = stack
    for layer in range(len(vs)):
        solid = vs[layer] >= _LEAST_VS or (vs[layer] == 0 and layer == 0 and len(vs) > 1)
        sized = 0 <= thickness[layer] < np.inf or layer == len(vs) - 1
        if not (solid and sized and vs[layer] < vp[layer] < np.inf and 0 < density[layer] < np.inf):
            return False
    return True


@inner
def _ratio(value: float, power: int, other: float, other_power: int) -> float:
    return (
        value / other
        if power == other_power
        else value / other * HUGE ** float(power - other_power)
    )


@inner
def root(
    love: bool, stack: Stack, omega: float, mode: int, guess: float, reach: float, with_group: bool
) -> tuple[float, float]:
    """Phase and group velocity by the secant method, kept on its mode by the count.

    `reach` is how far off, relatively, the guess may well be.
    """
    vs = stack[2]
    ceiling = vs[-1] * (1 - 1e-12)
    if not guess > 0:
        guess = ceiling
        for layer in range(len(vs)):
            guess = min(guess, vs[layer] if vs[layer] else guess if love else stack[1][layer])
        guess *= 1.01 if love else 0.95
    low, high, speed = 0.0, np.inf, min(guess, ceiling)
    covered, last = 0.0, 0
    older = older_value = nan
    older_power, stride = 0, np.inf
    for _ in range(_MOST_STEPS):
        if speed > covered:
            # Another depth of stack is another function, which the secant must not mix with this.
            covered = min(1.03 * speed, ceiling)
            deeper = deepest_layer(stack, omega, covered)
            older, last = older if deeper == last else nan, deeper
        value, power, count = secular(love, stack, last, omega, speed, mode + 1)
        if count > mode:
            high = speed
        elif speed >= ceiling:
            return nan, nan
        else:
            low = speed
        adjacent = mode <= count <= mode + 1 and isfinite(value)
        following = nan
        if adjacent and isfinite(older):
            following = speed - (speed - older) / (
                1 - _ratio(older_value, older_power, value, power)
            )
            following = speed if value == 0 else following
        step, inside = abs(following - speed), low <= following <= min(high, ceiling)
        converged = inside and step < _TOLERANCE * speed and abs(speed - older) < 1e-3 * speed
        if converged or high - low < 1e-13 * speed:
            found = following if converged else speed
            if not with_group:
                return found, nan
            return found, _group(love, stack, last, omega, speed, mode, value, power)
        if low > 0 and high < np.inf:
            # The secant is trusted only while its steps shrink.
            if not (inside and 0 < step < 0.6 * stride):
                following = (low + high) / 2
            stride = max(abs(following - speed), stride / 8) if stride < np.inf else high - low
        elif not (inside and 0 < step < 10 * reach * speed):
            following = min(speed * (1 + reach), ceiling) if count <= mode else speed / (1 + reach)
            reach = min(4 * reach, 0.3)
        if adjacent:
            older, older_value, older_power = speed, value, power
        speed = following
    return nan, nan


@inner
def _group(
    love: bool,
    stack: Stack,
    last: int,
    omega: float,
    speed: float,
    mode: int,
    value: float,
    power: int,
) -> float:
    """From the slopes of the secular function at its root: `dc/dω = -F_ω / F_c`."""
    slower, slower_power, _ = secular(love, stack, last, omega, speed * (1 - _DIFFERENCE), mode + 9)
    higher, higher_power, _ = secular(love, stack, last, omega * (1 + _DIFFERENCE), speed, mode + 9)
    base = _ratio(value, power, slower, slower_power)
    return speed / (1 - (_ratio(higher, higher_power, slower, slower_power) - base) / (1 - base))


@compiled
def many_curves(
    thickness: np.ndarray,
    vp: np.ndarray,
    vs: np.ndarray,
    density: np.ndarray,
    periods: np.ndarray,
    love: bool,
    mode: int,
    group: bool,
) -> np.ndarray:
    """A curve for each row. Each starts cold, so that none depends on its neighbours or chunk."""
    phase = np.full((len(vs), len(periods)), nan)
    energy = np.empty((len(vs), len(periods) if group else 0))
    for row in range(len(vs)):
        dispersion_curve(
            thickness[row],
            vp[row],
            vs[row],
            density[row],
            periods,
            love,
            mode,
            phase[row],
            energy[row],
        )
    return energy if group else phase
