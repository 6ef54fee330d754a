"""Compiled: from a column's layers to its velocity at every period."""

from typing import NamedTuple

import numpy as np

from geotomo.compiled import compiled, inner
from geotomo.forward import dispersion_curve
from geotomo_transdimensional.voronoi import (
    NUCLEUS_VELOCITY,
    Mesh,
    Runs,
    all_candidates,
    blank_candidates,
    blank_runs,
    find_runs,
    same_runs,
)

NOTHING, PHASE, SLOWNESS = range(3)
"""How much is known of a column. Bending rays needs its phase velocity, timing them both."""
VP, DENSITY, MIN_VS = range(3)
FIRST_SLOT, END_SLOT, IS_LOVE, IS_GROUP = range(4)


class Physics(NamedTuple):
    """Each row of `curves` is (first slot, end, is Love, is group); none means a 2-D map.

    `relations` holds Vp, density and the least Vs allowed beneath a top layer, over the prior's
    range of velocity, from `slowest` to `fastest`.
    """

    periods: np.ndarray
    curves: np.ndarray
    relations: np.ndarray
    slowest: float
    fastest: float


class Columns(NamedTuple):
    """One row a column. `known` says how much of `phase` and `slowness` is up to date."""

    runs: Runs
    phase: np.ndarray
    slowness: np.ndarray
    known: np.ndarray


@inner
def _interpolate_relation(physics: Physics, which: int, velocity: float) -> float:
    size = physics.relations.shape[1] - 1
    place = (velocity - physics.slowest) / (physics.fastest - physics.slowest) * size
    low = min(max(int(place), 0), size - 1)
    return physics.relations[which, low] + (place - low) * (
        physics.relations[which, low + 1] - physics.relations[which, low]
    )


@inner
def is_allowed(physics: Physics, runs: Runs, row: int, nuclei: np.ndarray) -> bool:
    """Whether a column keeps the low-velocity rule."""
    if runs.length[row] > 1:
        least = (
            _interpolate_relation(physics, MIN_VS, nuclei[runs.owner[row, 0], NUCLEUS_VELOCITY])
            - 1e-12
        )
        for run in range(1, runs.length[row]):
            if nuclei[runs.owner[row, run], NUCLEUS_VELOCITY] < least:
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
    wanted: int,
) -> bool:
    """Update `phase` from its warm start, and `slowness` if `wanted`; say if every mode exists.

    A missing mode gets the half-space's Vs, which is its limit, and is right for a uniform column.
    """
    count = runs.length[row]
    thickness = layers[0, :count]
    vp = layers[1, :count]
    vs = layers[2, :count]
    density = layers[3, :count]
    for run in range(count):
        bottom = min(runs.start[row, run + 1], len(mesh.tops) - 1)
        thickness[run] = mesh.tops[bottom] - mesh.tops[runs.start[row, run]]
        vs[run] = nuclei[runs.owner[row, run], NUCLEUS_VELOCITY]
        vp[run] = _interpolate_relation(physics, VP, vs[run])
        density[run] = _interpolate_relation(physics, DENSITY, vs[run])
    complete = True
    for curve in range(len(physics.curves)):
        first, end = physics.curves[curve, FIRST_SLOT], physics.curves[curve, END_SLOT]
        love = physics.curves[curve, IS_LOVE] == 1
        group = physics.curves[curve, IS_GROUP] == 1 and wanted == SLOWNESS
        periods = physics.periods[first:end]
        group_velocity = slowness[first : end if group else first]
        missing = dispersion_curve(
            thickness, vp, vs, density, periods, love, 0, phase[first:end], group_velocity
        )
        complete = complete and (missing == 0 or count == 1)
        for slot in range(first, end):
            speed = slowness[slot] if group else phase[slot]
            slowness[slot] = 1 / (speed if speed > 0 else vs[-1])
            phase[slot] = phase[slot] if phase[slot] > 0 else vs[-1]
    return complete


@compiled
def lay_columns(
    mesh: Mesh, physics: Physics, nuclei: np.ndarray, count: int
) -> tuple[Columns, bool]:
    """The unsolved columns of the first `count` nuclei, and whether all are allowed."""
    size, slots = len(mesh.x), len(physics.periods)
    runs = blank_runs(size, len(mesh.z))
    candidates = blank_candidates(count)
    allowed = True
    for column in range(size):
        all_candidates(mesh, column, nuclei, count, candidates)
        find_runs(mesh, candidates, count, runs, column)
        allowed = allowed and is_allowed(physics, runs, column, nuclei)
    phase = np.full((size, slots), np.nan)
    return Columns(runs, phase, np.zeros((size, slots)), np.full(size, NOTHING)), allowed


@compiled
def solve_columns(
    mesh: Mesh, physics: Physics, nuclei: np.ndarray, columns: Columns, wanted: np.ndarray
) -> bool:
    """Solve the columns of which less is known than is `wanted`; say if they have every mode."""
    runs, phase, slowness, known = columns
    layers = np.zeros((4, len(mesh.z)))
    previous = -1
    complete = True
    for column in mesh.members:
        if known[column] >= wanted[column]:
            continue
        twin = previous >= 0 and same_runs(runs, column, runs, previous)
        if previous >= 0 and (twin or known[column] == NOTHING):
            for slot in range(phase.shape[1]):
                phase[column, slot] = phase[previous, slot]
                slowness[column, slot] = slowness[previous, slot]
        known[column] = wanted[column]
        if not len(physics.curves):
            phase[column, 0] = nuclei[runs.owner[column, 0], NUCLEUS_VELOCITY]
            slowness[column, 0] = 1 / phase[column, 0]
        elif not (twin and known[previous] >= wanted[column]):
            complete &= solve_column(
                mesh,
                physics,
                runs,
                column,
                nuclei=nuclei,
                layers=layers,
                phase=phase[column],
                slowness=slowness[column],
                wanted=wanted[column],
            )
        previous = column
    return complete
