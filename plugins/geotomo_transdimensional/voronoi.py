"""Compiled: Voronoi cells seen down the columns of a grid.

Nuclei are rows of (x, y, z, velocity), z being stretched depth. A column is held as its runs: the
nucleus that owns each stretch of levels, and the level at which the stretch starts.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from geotomo.compiled import compiled, inner


class Mesh(NamedTuple):
    """Columns at (x, y), grouped in tiles whose `boxes` are (x0, x1, y0, y1)."""

    x: np.ndarray
    y: np.ndarray
    z: np.ndarray
    tops: np.ndarray
    """The true depth, km, at which each level's layer starts."""
    members: np.ndarray
    first: np.ndarray
    boxes: np.ndarray


class Runs(NamedTuple):
    """One row a column. `reach` is the greatest squared distance from a level to its owner."""

    owner: np.ndarray
    start: np.ndarray
    length: np.ndarray
    reach: np.ndarray


@compiled
def blank_runs(columns: int, levels: int) -> Runs:
    owner, start = np.zeros((columns, levels), np.int32), np.zeros((columns, levels + 1), np.int32)
    return Runs(owner, start, np.zeros(columns, np.int32), np.zeros(columns))


@inner
def find_runs(
    mesh: Mesh, column: int, packed: np.ndarray, slots: np.ndarray, count: int, runs: Runs, row: int
) -> None:
    """Fill a row of `runs` from nuclei `packed` as rows x, y, z and scratch, named by `slots`.

    Down a column, two squared distances differ linearly, so an owner's end has a closed form.
    """
    x, y, levels = mesh.x[column], mesh.y[column], len(mesh.z)
    for one in range(count):
        packed[3, one] = (packed[0, one] - x) ** 2 + (packed[1, one] - y) ** 2 + packed[2, one] ** 2
    level, length, reach = 0, 0, 0.0
    while level < levels:
        z, best, least = mesh.z[level], 0, inf
        for one in range(count):
            value = packed[3, one] - 2 * z * packed[2, one]
            if value < least:
                best, least = one, value
        if length == 0 or runs.owner[row, length - 1] != slots[best]:
            runs.owner[row, length], runs.start[row, length] = slots[best], level
            length += 1
        end = inf
        for one in range(count if level < levels - 1 else 0):
            deeper = 2 * (packed[2, one] - packed[2, best])
            if deeper > 0 and packed[3, one] - packed[3, best] < end * deeper:
                end = (packed[3, one] - packed[3, best]) / deeper
        level += 1
        while level < levels and mesh.z[level] < end:
            level += 1
        last = mesh.z[level - 1]
        reach = max(
            reach, max(least + z * z, packed[3, best] + last * (last - 2 * packed[2, best]))
        )
    runs.start[row, length], runs.length[row], runs.reach[row] = levels, length, reach


@inner
def is_touched(
    mesh: Mesh, runs: Runs, column: int, nuclei: np.ndarray, slot: int, placed: bool
) -> bool:
    """Whether a nucleus owns any of a column or, if `placed`, would from where it is now."""
    x, y = mesh.x[column], mesh.y[column]
    apart = (nuclei[slot, 0] - x) ** 2 + (nuclei[slot, 1] - y) ** 2
    placed = placed and apart <= runs.reach[column] * (1 + 1e-9)
    for run in range(runs.length[column]):
        owner = runs.owner[column, run]
        if owner == slot:
            return True
        if placed:
            lead = (nuclei[owner, 0] - x) ** 2 + (nuclei[owner, 1] - y) ** 2 - apart
            for z in (mesh.z[runs.start[column, run]], mesh.z[runs.start[column, run + 1] - 1]):
                if lead + (z - nuclei[owner, 2]) ** 2 - (z - nuclei[slot, 2]) ** 2 > 0:
                    return True
    return False


@inner
def tile_distance(mesh: Mesh, tile: int, x: float, y: float) -> float:
    """The squared horizontal distance to a tile, a little understated against rounding."""
    east = max(max(mesh.boxes[tile, 0] - x, x - mesh.boxes[tile, 1]), 0.0)
    north = max(max(mesh.boxes[tile, 2] - y, y - mesh.boxes[tile, 3]), 0.0)
    return (east * east + north * north) * (1 - 1e-9)


@compiled
def on_columns(
    mesh: Mesh, draws: np.ndarray, counts: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    """The velocities of some models, shaped (column, level, draw)."""
    values = np.empty((len(columns), len(mesh.z), len(draws)), np.float32)
    runs, packed, slots = (
        blank_runs(1, len(mesh.z)),
        np.empty((4, draws.shape[1])),
        np.arange(draws.shape[1]),
    )
    for draw in range(len(draws)):
        for one in range(counts[draw]):
            packed[0, one], packed[1, one], packed[2, one] = (
                draws[draw, one, 0],
                draws[draw, one, 1],
                draws[draw, one, 2],
            )
        for at, column in enumerate(columns):
            find_runs(mesh, column, packed, slots, counts[draw], runs, 0)
            for run in range(runs.length[0]):
                for level in range(runs.start[0, run], runs.start[0, run + 1]):
                    values[at, level, draw] = draws[draw, runs.owner[0, run], 3]
    return values
