"""Compiled: the columns, velocities and times that a proposal changes, and no others."""

import numpy as np

from geotomo.compiled import inner
from geotomo_transdimensional.columns import Physics, is_allowed, same_runs, solve_column
from geotomo_transdimensional.state import (
    BIRTH,
    MOVE,
    VELOCITY,
    Model,
    Picks,
    Work,
)
from geotomo_transdimensional.voronoi import (
    Mesh,
    Runs,
    find_runs,
    is_touched,
    tile_distance,
)

BUCKETS = 1 << 14


@inner
def relayer(
    mesh: Mesh,
    physics: Physics,
    model: Model,
    work: Work,
    move: int,
    slot: int,
    count: int,
    x: float,
    y: float,
) -> int:
    """Put the columns that change, with their new runs, in `work`; -1 if one breaks the rule."""
    nuclei, placed, changed, tiles = model.nuclei, move in (MOVE, BIRTH), 0, 0
    for one in range(0 if move == VELOCITY else count):
        for axis in range(3):
            work.packed[axis, one] = nuclei[model.slots[one], axis]
    for tile in range(len(mesh.boxes)):
        was_near = move != BIRTH and tile_distance(mesh, tile, x, y) <= work.tile_reach[tile]
        if not (
            was_near
            or (
                placed
                and tile_distance(mesh, tile, nuclei[slot, 0], nuclei[slot, 1])
                <= work.tile_reach[tile]
            )
        ):
            continue
        before = changed
        for member in range(mesh.first[tile], mesh.first[tile + 1]):
            column = mesh.members[member]
            if not is_touched(mesh, model.runs, column, nuclei, slot, placed):
                continue
            if move == VELOCITY:
                _copy_runs(model.runs, column, work.runs, changed)
            elif move == BIRTH and len(mesh.z) == 1:
                # A newborn that wins the only level needs no search.
                _copy_runs(model.runs, column, work.runs, changed)
                work.runs.owner[changed, 0] = slot
                work.runs.reach[changed] = (nuclei[slot, 0] - mesh.x[column]) ** 2 + (
                    nuclei[slot, 1] - mesh.y[column]
                ) ** 2
            else:
                find_runs(mesh, column, work.packed, model.slots, count, work.runs, changed)
            if not is_allowed(physics, work.runs, changed, nuclei):
                return -1
            # The sign marks a column whose owners moved without changing its layers.
            same = move == MOVE and same_runs(work.runs, changed, model.runs, column)
            work.changed[changed], changed = ~column if same else column, changed + 1
        work.tiles[tiles + 1], tiles = tile, tiles + (changed > before and move != VELOCITY)
    work.tiles[0] = tiles
    return changed


@inner
def redisperse(
    mesh: Mesh, physics: Physics, picks: Picks, model: Model, work: Work, changed: int
) -> bool:
    """New slownesses of the changed columns that rays cross, identical ones solved once."""
    runs, slots = work.runs, len(physics.periods)
    for row in range(changed):
        column = work.changed[row]
        if column < 0 or not picks.crossed[column]:
            continue
        if not len(physics.curves):
            work.phase[row, 0] = model.nuclei[runs.owner[row, 0], 3]
            work.slowness[row, 0] = 1 / work.phase[row, 0]
            continue
        key = 0
        for run in range(runs.length[row]):
            key = (key * 8191 + runs.owner[row, run] * 131 + runs.start[row, run]) % 1_000_003
        # Buckets are never cleared: one counts only if it names a row solved in this very step.
        twin = work.buckets[key % BUCKETS]
        if (
            twin < row
            and work.changed[twin] >= 0
            and picks.crossed[work.changed[twin]]
            and same_runs(runs, row, runs, twin)
        ):
            for slot in range(slots):
                work.phase[row, slot], work.slowness[row, slot] = (
                    work.phase[twin, slot],
                    work.slowness[twin, slot],
                )
            continue
        work.buckets[key % BUCKETS] = row
        for slot in range(slots):
            work.phase[row, slot] = model.phase[column, slot]
        if not solve_column(
            mesh, physics, runs, row, model.nuclei, work.layers, work.phase[row], work.slowness[row]
        ):
            return False
    return True


@inner
def retime(picks: Picks, model: Model, work: Work, changed: int) -> tuple[int, float]:
    """Shift the times of the rays that cross the changed columns; their number, and the gain."""
    slots, touched, gain = model.slowness.shape[1], 0, 0.0
    for row in range(changed):
        column = work.changed[row]
        for slot in range(slots if column >= 0 and picks.crossed[column] else 0):
            change, entry = (
                work.slowness[row, slot] - model.slowness[column, slot],
                column * slots + slot,
            )
            for link in range(
                np.uint64(picks.pointers[entry]), np.uint64(picks.pointers[entry + 1])
            ):
                pick = np.uint32(picks.pick[link])
                work.touched[np.uint64(touched)] = pick
                touched += work.seen[pick] == 0
                work.seen[pick] = 1
                work.shift[pick] += change * picks.length[link]
    for at in range(touched):
        one = work.touched[at]
        gain += work.shift[one] * (model.residual[one] - work.shift[one] / 2) * work.precision[one]
    return touched, gain


@inner
def _copy_runs(source: Runs, row: int, target: Runs, other: int) -> None:
    length = source.length[row]
    for run in range(length):
        target.owner[other, run], target.start[other, run] = (
            source.owner[row, run],
            source.start[row, run],
        )
    target.start[other, length], target.length[other], target.reach[other] = (
        source.start[row, length],
        length,
        source.reach[row],
    )


@inner
def measure_tile(mesh: Mesh, runs: Runs, tile: int, work: Work) -> None:
    reach = 0.0
    for member in range(mesh.first[tile], mesh.first[tile + 1]):
        reach = max(reach, runs.reach[mesh.members[member]])
    work.tile_reach[tile] = reach * (1 + 1e-9) + 1e-12


@inner
def commit(mesh: Mesh, picks: Picks, model: Model, work: Work, changed: int) -> None:
    for row in range(changed):
        column = work.changed[row]
        _copy_runs(work.runs, row, model.runs, column if column >= 0 else ~column)
        for slot in range(model.phase.shape[1] if column >= 0 and picks.crossed[column] else 0):
            model.phase[column, slot], model.slowness[column, slot] = (
                work.phase[row, slot],
                work.slowness[row, slot],
            )
    for at in range(work.tiles[0]):
        measure_tile(mesh, model.runs, work.tiles[at + 1], work)
