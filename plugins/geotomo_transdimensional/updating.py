"""Compiled: the columns, velocities and times that a proposal changes, and no others."""

import numpy as np

from geotomo.compiled import compiled, inner
from geotomo_transdimensional.columns import (
    NOTHING,
    SLOWNESS,
    Physics,
    is_allowed,
    same_surface,
    solve_column,
)
from geotomo_transdimensional.state import BIRTH, DEATH, MOVE, VELOCITY, Model, Picks, Work
from geotomo_transdimensional.voronoi import (
    NUCLEUS_VELOCITY,
    Mesh,
    Runs,
    X,
    Y,
    blank_candidates,
    blank_runs,
    copy_runs,
    few_candidates,
    find_runs,
    is_touched,
    same_runs,
    tile_distance,
)

_BUCKETS = 1 << 14


@compiled
def new_work(mesh: Mesh, picks: Picks, model: Model) -> Work:
    columns, levels, tiles = len(mesh.x), len(mesh.z), len(mesh.boxes)
    work = Work(
        candidates=blank_candidates(len(model.nuclei) + levels + 1),
        changed=np.empty(columns, np.int64),
        runs=blank_runs(columns, levels),
        phase=np.empty_like(model.columns.phase),
        slowness=np.empty_like(model.columns.phase),
        layers=np.zeros((2, levels)),
        buckets=np.zeros(_BUCKETS, np.int64),
        shift=np.empty(len(picks.time)),
        precision=np.empty(len(picks.time)),
        tile_reach=np.empty(tiles),
        tiles=np.empty(tiles + 1, np.int64),
    )
    for tile in range(tiles):
        _measure_tile(mesh, model.columns.runs, tile, work)
    return work


@inner
def update_layers(
    mesh: Mesh,
    physics: Physics,
    model: Model,
    work: Work,
    move: int,
    nucleus: int,
    count: int,
    x: float,
    y: float,
) -> int:
    """Put the columns that change, with their new runs, in `work`; -1 if one breaks the rule.

    The `nucleus` stood at (x, y) before the move, which leaves `count` cells.
    """
    nuclei = model.nuclei
    runs = model.columns.runs
    in_use = model.rows[:count]
    placed = move != VELOCITY and move != DEATH
    changed = tiles = 0
    for tile in range(len(mesh.boxes)):
        reach = work.tile_reach[tile]
        was_near = move != BIRTH and tile_distance(mesh, tile, x, y) <= reach
        is_near = (
            placed and tile_distance(mesh, tile, nuclei[nucleus, X], nuclei[nucleus, Y]) <= reach
        )
        if not (was_near or is_near):
            continue
        before = changed
        for member in range(mesh.first[tile], mesh.first[tile + 1]):
            column = mesh.members[member]
            if not is_touched(mesh, runs, column, nuclei, nucleus=nucleus, placed=placed):
                continue
            if move == VELOCITY:
                copy_runs(runs, column, work.runs, changed)
            else:
                found = few_candidates(
                    mesh,
                    runs,
                    column,
                    nuclei,
                    in_use=in_use,
                    nucleus=nucleus,
                    placed=placed,
                    candidates=work.candidates,
                )
                find_runs(mesh, work.candidates, found, work.runs, changed)
            if not is_allowed(physics, work.runs, changed, nuclei, column):
                return -1
            # The sign marks a column whose owners moved without changing its layers.
            same = move == MOVE and same_runs(work.runs, changed, runs, column)
            work.changed[changed] = ~column if same else column
            changed += 1
        if changed > before and move != VELOCITY:
            tiles += 1
            work.tiles[tiles] = tile
    work.tiles[0] = tiles
    return changed


@inner
def is_timed(picks: Picks, column: int) -> bool:
    """Whether an entry of `Work.changed` changes any time."""
    return column >= 0 and picks.crossed[column]


@inner
def update_dispersion(
    mesh: Mesh, physics: Physics, picks: Picks, model: Model, work: Work, changed: int
) -> bool:
    """New slownesses of the changed columns that rays cross, identical ones solved once."""
    runs, phase, slowness = work.runs, work.phase, work.slowness
    for row in range(changed):
        column = work.changed[row]
        if not is_timed(picks, column):
            continue
        if not physics.layered:
            phase[row, 0] = model.nuclei[runs.owner[row, 0], NUCLEUS_VELOCITY]
            slowness[row, 0] = 1 / phase[row, 0]
            continue
        key = 0
        for run in range(runs.length[row]):
            key = (key * 8191 + runs.owner[row, run] * 131 + runs.start[row, run]) % 1_000_003
        # Buckets are never cleared: one counts only if it names a row solved in this very step.
        twin = work.buckets[key % _BUCKETS]
        if (
            twin < row
            and is_timed(picks, work.changed[twin])
            and same_runs(runs, row, runs, twin)
            and same_surface(physics, column, work.changed[twin])
        ):
            copy_row(phase, twin, phase, row)
            copy_row(slowness, twin, slowness, row)
            continue
        work.buckets[key % _BUCKETS] = row
        copy_row(model.columns.phase, column, phase, row)
        if not solve_column(
            mesh,
            physics,
            runs,
            row,
            nuclei=model.nuclei,
            layers=work.layers,
            phase=phase[row],
            slowness=slowness[row],
            wanted=SLOWNESS,
            column=column,
        ):
            return False
    return True


@inner
def update_times(
    picks: Picks, changed: np.ndarray, present: np.ndarray, proposed: np.ndarray, shift: np.ndarray
) -> None:
    """The `shift` of every time, if the `changed` columns took the `proposed` slownesses."""
    for pick in range(len(shift)):
        shift[pick] = 0.0
    slots = present.shape[1]
    for row, column in enumerate(changed):
        for slot in range(slots if is_timed(picks, column) else 0):
            change = proposed[row, slot] - present[column, slot]
            entry = column * slots + slot
            # Unsigned indices spare the test for a negative one.
            first, end = np.uint64(picks.pointers[entry]), np.uint64(picks.pointers[entry + 1])
            for link in range(first, end):
                shift[np.uint32(picks.pick[link])] += change * picks.length[link]


@inner
def copy_row(source: np.ndarray, row: int, target: np.ndarray, other: int) -> None:
    for at in range(source.shape[1]):
        target[other, at] = source[row, at]


@inner
def _measure_tile(mesh: Mesh, runs: Runs, tile: int, work: Work) -> None:
    reach = 0.0
    for member in range(mesh.first[tile], mesh.first[tile + 1]):
        reach = max(reach, runs.reach[mesh.members[member]])
    work.tile_reach[tile] = reach * (1 + 1e-9) + 1e-12


@inner
def commit(mesh: Mesh, picks: Picks, model: Model, work: Work, changed: int) -> None:
    columns = model.columns
    for row in range(changed):
        column = work.changed[row]
        copy_runs(work.runs, row, columns.runs, column if column >= 0 else ~column)
        if is_timed(picks, column):
            copy_row(work.phase, row, columns.phase, column)
            copy_row(work.slowness, row, columns.slowness, column)
        elif column >= 0:
            columns.known[column] = NOTHING
    for at in range(work.tiles[0]):
        _measure_tile(mesh, columns.runs, work.tiles[at + 1], work)
    for pick in range(len(work.shift)):
        model.residual[pick] -= work.shift[pick]
