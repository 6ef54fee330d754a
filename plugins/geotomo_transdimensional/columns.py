"""Compiled: from a column's layers to its velocity at every period."""

from typing import NamedTuple

import numpy as np

from geotomo.compiled import compiled, inner
from geotomo.forward import ColumnPhysics, Layers, Observables, column_values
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


class Physics(NamedTuple):
    """From Vs to a velocity in each slot. A 2-D map is not `layered`, and needs only its range.

    `least_vs` is the least Vs allowed beneath a top layer, over the prior's range of velocity,
    from `slowest` to `fastest`. Each column's solid begins at the depth `floor`, in the level
    `top_level`, and has `water` on it.
    """

    layered: bool
    slots: int
    least_vs: np.ndarray
    slowest: float
    fastest: float
    top_level: np.ndarray
    floor: np.ndarray
    water: np.ndarray
    column: ColumnPhysics
    observables: Observables
    phase_kinds: np.ndarray
    """Zeros, as the observables' kinds where only phase velocities are wanted."""


class Columns(NamedTuple):
    """One row a column. `known` says how much of `phase` and `slowness` is up to date."""

    runs: Runs
    phase: np.ndarray
    slowness: np.ndarray
    known: np.ndarray


@inner
def _least_beneath(physics: Physics, velocity: float) -> float:
    table = physics.least_vs
    size = len(table) - 1
    place = (velocity - physics.slowest) / (physics.fastest - physics.slowest) * size
    low = min(max(int(place), 0), size - 1)
    return table[low] + (place - low) * (table[low + 1] - table[low])


@inner
def _top_run(runs: Runs, row: int, level: int) -> int:
    """The run that holds the solid's surface. Those above it are in water or air."""
    run = 0
    while run + 1 < runs.length[row] and runs.start[row, run + 1] <= level:
        run += 1
    return run


@inner
def is_allowed(physics: Physics, runs: Runs, row: int, nuclei: np.ndarray, column: int) -> bool:
    """Whether a column, whose runs are in a row, keeps the low-velocity rule."""
    if runs.length[row] > 1:
        top = _top_run(runs, row, physics.top_level[column])
        least = _least_beneath(physics, nuclei[runs.owner[row, top], NUCLEUS_VELOCITY]) - 1e-12
        for run in range(top + 1, runs.length[row]):
            if nuclei[runs.owner[row, run], NUCLEUS_VELOCITY] < least:
                return False
    return True


@inner
def same_surface(physics: Physics, column: int, other: int) -> bool:
    return (
        physics.floor[column] == physics.floor[other]
        and physics.water[column] == physics.water[other]
    )


@inner
def _under_water(physics: ColumnPhysics, water_depth: float) -> ColumnPhysics:
    return ColumnPhysics(
        knots=physics.knots,
        vp_vs=physics.vp_vs,
        density=physics.density,
        vp_vs_table=physics.vp_vs_table,
        density_table=physics.density_table,
        cuts=physics.cuts,
        spherical=physics.spherical,
        water_depth=water_depth,
        water_vp=physics.water_vp,
        water_density=physics.water_density,
    )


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
    column: int,
) -> bool:
    """Update `phase` from its warm start, and `slowness` if `wanted`; say if every mode exists.

    A missing mode gets the half-space's Vs, which is its limit, and is right for a uniform column.
    """
    first = _top_run(runs, row, physics.top_level[column])
    count = runs.length[row] - first
    thickness = layers[0, :count]
    vs = layers[1, :count]
    top = physics.floor[column]
    for layer in range(count):
        bottom = mesh.tops[min(runs.start[row, first + layer + 1], len(mesh.tops) - 1)]
        thickness[layer] = bottom - top
        vs[layer] = nuclei[runs.owner[row, first + layer], NUCLEUS_VELOCITY]
        top = bottom
    period, love, mode, kind = physics.observables
    missing = column_values(
        _under_water(physics.column, physics.water[column]),
        Layers(thickness, vs, vs[:0], vs[:0]),
        Observables(period, love, mode, kind if wanted == SLOWNESS else physics.phase_kinds),
        phase,
        slowness,
    )
    for slot, speed in enumerate(slowness):
        slowness[slot] = 1 / (speed if speed > 0 else vs[-1])
        phase[slot] = phase[slot] if phase[slot] > 0 else vs[-1]
    return missing == 0 or count == 1


@compiled
def lay_columns(
    mesh: Mesh, physics: Physics, nuclei: np.ndarray, count: int
) -> tuple[Columns, bool]:
    """The unsolved columns of the first `count` nuclei, and whether all are allowed."""
    size = len(mesh.x)
    slots = physics.slots
    runs = blank_runs(size, len(mesh.z))
    candidates = blank_candidates(count)
    allowed = True
    for column in range(size):
        all_candidates(mesh, column, nuclei, count, candidates)
        find_runs(mesh, candidates, count, runs, column)
        allowed = allowed and is_allowed(physics, runs, column, nuclei, column)
    phase = np.full((size, slots), np.nan)
    return Columns(runs, phase, np.zeros((size, slots)), np.full(size, NOTHING)), allowed


@compiled
def solve_columns(
    mesh: Mesh, physics: Physics, nuclei: np.ndarray, columns: Columns, wanted: np.ndarray
) -> bool:
    """Solve the columns of which less is known than is `wanted`; say if they have every mode."""
    runs, phase, slowness, known = columns
    layers = np.zeros((2, len(mesh.z)))
    previous = -1
    complete = True
    for column in mesh.members:
        if known[column] >= wanted[column]:
            continue
        twin = previous >= 0 and same_runs(runs, column, runs, previous)
        twin = twin and same_surface(physics, column, previous)
        if previous >= 0 and (twin or known[column] == NOTHING):
            for slot in range(phase.shape[1]):
                phase[column, slot] = phase[previous, slot]
                slowness[column, slot] = slowness[previous, slot]
        known[column] = wanted[column]
        if not physics.layered:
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
                column=column,
            )
        previous = column
    return complete
