"""Compiled: from a column's layers to its velocity at every period."""

from typing import NamedTuple

import numpy as np

from geotomo.compiled import compiled, inner
from geotomo.forward import dispersion_curve
from geotomo_transdimensional.voronoi import Mesh, Runs, blank_runs, find_runs


class Physics(NamedTuple):
    """Each row of `curves` is (first slot, end, is Love, is group); none means a 2-D map.

    `rules` tabulates Vp, density, and the least Vs allowed beneath a top layer, over the prior's
    range of velocity, from `slowest` to `fastest`.
    """

    periods: np.ndarray
    curves: np.ndarray
    rules: np.ndarray
    slowest: float
    fastest: float


@inner
def _rule(physics: Physics, which: int, velocity: float) -> float:
    size = physics.rules.shape[1] - 1
    place = (velocity - physics.slowest) / (physics.fastest - physics.slowest) * size
    low = min(max(int(place), 0), size - 1)
    return physics.rules[which, low] + (place - low) * (
        physics.rules[which, low + 1] - physics.rules[which, low]
    )


@inner
def is_allowed(physics: Physics, runs: Runs, row: int, nuclei: np.ndarray) -> bool:
    """Whether a column keeps the low-velocity rule."""
    if runs.length[row] > 1:
        least = _rule(physics, 2, nuclei[runs.owner[row, 0], 3]) - 1e-12
        for run in range(1, runs.length[row]):
            if nuclei[runs.owner[row, run], 3] < least:
                return False
    return True


@inner
def solve_column(
    mesh: Mesh,
    physics: Physics,
    runs: Runs,
    row: int,
    nuclei: np.ndarray,
    layers: np.ndarray,
    phase: np.ndarray,
    slowness: np.ndarray,
) -> bool:
    """Update `phase` from its warm start, fill `slowness`, and say whether every mode exists.

    A missing mode gets the half-space's Vs, which is its limit, and is right for a uniform column.
    """
    count = runs.length[row]
    for run in range(count):
        vs, end = nuclei[runs.owner[row, run], 3], min(runs.start[row, run + 1], len(mesh.tops) - 1)
        layers[0, run] = mesh.tops[end] - mesh.tops[runs.start[row, run]]
        layers[1, run], layers[2, run], layers[3, run] = (
            _rule(physics, 0, vs),
            vs,
            _rule(physics, 1, vs),
        )
    complete = True
    for curve in range(len(physics.curves)):
        first, end, group = (
            physics.curves[curve, 0],
            physics.curves[curve, 1],
            physics.curves[curve, 3],
        )
        missing = dispersion_curve(
            layers[0, :count],
            layers[1, :count],
            layers[2, :count],
            layers[3, :count],
            physics.periods[first:end],
            physics.curves[curve, 2] == 1,
            0,
            phase[first:end],
            slowness[first : end if group else first],
        )
        complete = complete and (missing == 0 or count == 1)
        for slot in range(first, end):
            speed = slowness[slot] if group else phase[slot]
            slowness[slot] = 1 / (speed if speed > 0 else layers[2, count - 1])
            phase[slot] = phase[slot] if phase[slot] > 0 else layers[2, count - 1]
    return complete


@compiled
def build_columns(
    mesh: Mesh, physics: Physics, nuclei: np.ndarray, count: int, wanted: np.ndarray
) -> tuple[Runs, np.ndarray, np.ndarray, bool]:
    """Every column's runs, the `wanted` ones' phase velocity and slowness, and whether all are
    allowed; from scratch, for the first `count` nuclei."""
    columns, slots = len(mesh.x), len(physics.periods)
    runs, layers = blank_runs(columns, len(mesh.z)), np.zeros((4, len(mesh.z)))
    phase, slowness, allowed = np.full((columns, slots), np.nan), np.zeros((columns, slots)), True
    packed, names, previous = np.empty((4, count)), np.arange(count), -1
    for one in range(count):
        packed[0, one], packed[1, one], packed[2, one] = (
            nuclei[one, 0],
            nuclei[one, 1],
            nuclei[one, 2],
        )
    for column in mesh.members:
        find_runs(mesh, column, packed, names, count, runs, column)
        allowed = allowed and is_allowed(physics, runs, column, nuclei)
        if not len(physics.curves):
            phase[column, 0] = nuclei[runs.owner[column, 0], 3]
            slowness[column, 0] = 1 / phase[column, 0]
        elif wanted[column]:
            for slot in range(slots if previous >= 0 else 0):
                phase[column, slot], slowness[column, slot] = (
                    phase[previous, slot],
                    slowness[previous, slot],
                )
            if previous < 0 or not same_runs(runs, column, runs, previous):
                solve_column(
                    mesh, physics, runs, column, nuclei, layers, phase[column], slowness[column]
                )
            previous = column
    return runs, phase, slowness, allowed


@inner
def same_runs(first: Runs, row: int, second: Runs, other: int) -> bool:
    if first.length[row] != second.length[other]:
        return False
    for run in range(first.length[row]):
        if (
            first.owner[row, run] != second.owner[other, run]
            or first.start[row, run] != second.start[other, run]
        ):
            return False
    return True
