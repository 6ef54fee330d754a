"""Compiled: the search for the greatest goal function, on tabulated times.

    G = Σ A B C / Σ B C

A falls from 1 to 0 as a residual grows to the tolerance. B is 1 within 100 km and falls with the
inverse of distance beyond. C is the pick's weight, doubled for an S that enters as S - P.
"""

from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from geotomo.compiled import compiled, inner

_NEAR = 100.0
_ACROSS, _DOWN = 11, 8
_STARTS, _HALVINGS = 3, 7


class Table(NamedTuple):
    """Time over straight distance, by (wave, station level, √depth, √distance)."""

    slowness: np.ndarray
    levels: tuple[float, float]
    depths: tuple[float, float]
    farthest: float


class Event(NamedTuple):
    """One event's picks. Stations are (east, north, depth) in km; `partner` is an S's P, or -1."""

    stations: np.ndarray
    wave: np.ndarray
    time: np.ndarray
    weight: np.ndarray
    partner: np.ndarray
    residual: np.ndarray
    share: np.ndarray


@compiled
def search_events(
    table: Table,
    first: np.ndarray,
    picks: Event,
    radius: np.ndarray,
    given: np.ndarray,
    limits: np.ndarray,
) -> np.ndarray:
    """Each event's best (east, north, depth, origin time).

    A coarse grid covers all within `radius`. Its best points, and the `given` position if there is
    one, are followed on ever finer grids, the tolerance narrowing with the step.
    """
    found = np.full((len(radius), 4), np.nan)
    top, bottom = table.depths
    for number, reach in enumerate(radius):
        own = slice(first[number], first[number + 1])
        event = Event(
            picks.stations[own], picks.wave[own], picks.time[own], picks.weight[own],
            picks.partner[own], picks.residual[own], picks.share[own],
        )  # fmt: skip
        step = 2 * reach / (_ACROSS - 1)
        deepest = min(bottom, top + 1.2 * reach)
        slowness = table.slowness[0, 0, table.slowness.shape[2] // 8, table.slowness.shape[3] // 4]
        starts = np.full((_STARTS + 1, 4), -inf)
        for i in range(_ACROSS):
            for j in range(_ACROSS):
                x, y = i * step - reach, j * step - reach
                best = -inf, 0.0
                for k in range(_DOWN):
                    z = top + (deepest - top) * ((k + 0.5) / _DOWN) ** 2
                    goal = _goal(table, event, x, y, z, limits, step * slowness)[0]
                    best = (goal, z) if goal > best[0] else best
                worst = np.argmin(starts[:_STARTS, 3])
                if best[0] > starts[worst, 3]:
                    starts[worst, 0], starts[worst, 1] = x, y
                    starts[worst, 2], starts[worst, 3] = best[1], best[0]
        starts[_STARTS, :3] = given[number]
        greatest = -inf
        for start in range(_STARTS + np.isfinite(given[number]).all()):
            x = starts[start, 0]
            y = starts[start, 1]
            z = min(max(starts[start, 2], top), bottom)
            for halving in range(2 if start == _STARTS else 1, _HALVINGS + 1):
                fine = step / 2**halving
                x, y, z = _climb(table, event, (x, y, z), fine, limits, fine * slowness)
            goal, origin = _goal(table, event, x, y, z, limits, 0.0)
            if goal > greatest:
                greatest = goal
                found[number, 0], found[number, 1], found[number, 2] = x, y, z
                found[number, 3] = origin
    return found


@inner
def _climb(
    table: Table,
    event: Event,
    here: tuple[float, float, float],
    step: float,
    limits: np.ndarray,
    blur: float,
) -> tuple[float, float, float]:
    best = _goal(table, event, here[0], here[1], here[2], limits, blur)[0]
    for _ in range(4):
        x, y, z = here
        for neighbour in range(27):
            there = (
                x + (neighbour % 3 - 1) * step,
                y + (neighbour // 3 % 3 - 1) * step,
                z + (neighbour // 9 - 1) * step,
            )
            if neighbour != 13 and table.depths[0] <= there[2] <= table.depths[1]:
                goal = _goal(table, event, there[0], there[1], there[2], limits, blur)[0]
                if goal > best:
                    best, here = goal, there
        if here == (x, y, z):
            break
    return here


@inner
def _goal(
    table: Table, event: Event, x: float, y: float, z: float, limits: np.ndarray, blur: float
) -> tuple[float, float]:
    """The goal function and the origin time. `blur` is the error, in s, of so coarse a grid."""
    values, residual, share = table.slowness, event.residual, event.share
    down = sqrt((z - table.depths[0]) / (table.depths[1] - table.depths[0])) * (values.shape[2] - 1)
    k = min(int(down), values.shape[2] - 2)
    w = down - k
    origin, total = 0.0, 1e-300
    for pick in range(len(residual)):
        distance = sqrt((x - event.stations[pick, 0]) ** 2 + (y - event.stations[pick, 1]) ** 2)
        along = min(sqrt(distance / table.farthest), 1.0) * (values.shape[3] - 1)
        i = min(int(along), values.shape[3] - 2)
        wave = event.wave[pick]
        depth = event.stations[pick, 2]
        u = along - i
        v = (depth - table.levels[0]) / (table.levels[1] - table.levels[0])
        slowness = 0.0
        for level in range(2):
            upper = values[wave, level, k, i] * (1 - u) + values[wave, level, k, i + 1] * u
            lower = values[wave, level, k + 1, i] * (1 - u) + values[wave, level, k + 1, i + 1] * u
            slowness += (upper + w * (lower - upper)) * (v if level else 1 - v)
        residual[pick] = event.time[pick] - slowness * sqrt(distance**2 + (z - depth) ** 2)
        share[pick] = event.weight[pick] * _NEAR / max(distance, _NEAR)
        if event.partner[pick] < 0:
            origin += share[pick] * residual[pick]
            total += share[pick]
    origin /= total
    tolerances = max(limits[0], blur), max(limits[1], 1.7 * blur)
    # Inverse-distance weights lead from the mean towards the median, where a blunder has no say.
    for iteration in range(4):
        mean, total = 0.0, 1e-300
        for pick in range(len(residual)):
            if event.partner[pick] < 0:
                off = abs(residual[pick] - origin) / tolerances[event.wave[pick]]
                pull = share[pick] * (
                    max(1 - off, 1e-9) if iteration == 3 else 1 / (0.01 + off * off)
                )
                mean += pull * residual[pick]
                total += pull
        origin = mean / total
    goal, total = 0.0, 1e-300
    for pick in range(len(residual)):
        paired = event.partner[pick] >= 0
        off = abs(residual[pick] - (residual[event.partner[pick]] if paired else origin))
        weight = share[pick] * (2 if paired else 1)
        goal += weight * max(1 - off / tolerances[event.wave[pick]], 0.0)
        total += weight
    return goal / total, origin
