"""Compiled: Voronoi cells seen down the columns of a grid.

Nuclei are rows of (x, y, z, velocity), z being stretched depth. A column is held as its runs: the
nucleus that owns each stretch of levels, and the level at which the stretch starts.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from geotomo.compiled import compiled, inner

X, Y, Z, NUCLEUS_VELOCITY = range(4)
WEST, EAST, SOUTH, NORTH = range(4)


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


class Candidates(NamedTuple):
    """The nuclei that may own part of one column, and their squared distances from its top."""

    name: np.ndarray
    z: np.ndarray
    apart: np.ndarray


@compiled
def blank_runs(columns: int, levels: int) -> Runs:
    return Runs(
        owner=np.zeros((columns, levels), np.int32),
        start=np.zeros((columns, levels + 1), np.int32),
        length=np.zeros(columns, np.int32),
        reach=np.zeros(columns),
    )


@compiled
def blank_candidates(size: int) -> Candidates:
    return Candidates(np.empty(size, np.int32), np.empty(size), np.empty(size))


@inner
def _across(mesh: Mesh, column: int, nuclei: np.ndarray, name: int) -> float:
    """The squared horizontal distance from a column to a nucleus."""
    return (nuclei[name, X] - mesh.x[column]) ** 2 + (nuclei[name, Y] - mesh.y[column]) ** 2


@inner
def _enter(candidates: Candidates, place: int, name: int, across: float, z: float) -> None:
    candidates.name[place] = name
    candidates.z[place] = z
    candidates.apart[place] = across + z * z


@inner
def all_candidates(
    mesh: Mesh, column: int, nuclei: np.ndarray, count: int, candidates: Candidates
) -> None:
    for name in range(count):
        _enter(candidates, name, name, _across(mesh, column, nuclei, name), nuclei[name, Z])


@inner
def few_candidates(
    mesh: Mesh,
    runs: Runs,
    column: int,
    nuclei: np.ndarray,
    in_use: np.ndarray,
    nucleus: int,
    placed: bool,
    candidates: Candidates,
) -> int:
    """Those that can matter once `nucleus` is gone or, if `placed`, is where it is now.

    They are the other owners, itself, and whichever might inherit the levels that it owned.
    """
    found = 0
    vacated = -1
    for run in range(runs.length[column]):
        name = runs.owner[column, run]
        if name == nucleus:
            vacated = run
        else:
            _enter(candidates, found, name, _across(mesh, column, nuclei, name), nuclei[name, Z])
            found += 1
    if placed:
        _enter(
            candidates, found, nucleus, _across(mesh, column, nuclei, nucleus), nuclei[nucleus, Z]
        )
        found += 1
    if vacated < 0:
        return found

    top = mesh.z[runs.start[column, vacated]]
    bottom = mesh.z[runs.start[column, vacated + 1] - 1]
    middle, half = (top + bottom) / 2, (bottom - top) / 2
    # No heir is further from those levels than any one nucleus is from their far end.
    bound = inf
    for one in range(found):
        z = candidates.z[one]
        bound = min(bound, candidates.apart[one] - z * z + (abs(z - middle) + half) ** 2)
    for name in in_use:
        across, z = _across(mesh, column, nuclei, name), nuclei[name, Z]
        if across + max(abs(z - middle) - half, 0.0) ** 2 <= bound:
            bound = min(bound, across + (abs(z - middle) + half) ** 2)
            _enter(candidates, found, name, across, z)
            found += 1
    return found


@inner
def find_runs(mesh: Mesh, candidates: Candidates, count: int, runs: Runs, row: int) -> None:
    """Fill a row of `runs` from the first `count` candidates.

    Down a column, two squared distances differ linearly, so an owner's end has a closed form.
    """
    levels = len(mesh.z)
    level = length = 0
    reach = 0.0
    while level < levels:
        z = mesh.z[level]
        best, least = 0, inf
        for one in range(count):
            value = candidates.apart[one] - 2 * z * candidates.z[one]
            if value < least:
                best, least = one, value
        if length == 0 or runs.owner[row, length - 1] != candidates.name[best]:
            runs.owner[row, length] = candidates.name[best]
            runs.start[row, length] = level
            length += 1
        end = inf
        for one in range(count if level < levels - 1 else 0):
            deeper = 2 * (candidates.z[one] - candidates.z[best])
            further = candidates.apart[one] - candidates.apart[best]
            if deeper > 0 and further < end * deeper:
                end = further / deeper
        level += 1
        while level < levels and mesh.z[level] < end:
            level += 1
        last = mesh.z[level - 1]
        at_last = candidates.apart[best] + last * (last - 2 * candidates.z[best])
        reach = max(reach, max(least + z * z, at_last))
    runs.start[row, length] = levels
    runs.length[row] = length
    runs.reach[row] = reach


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


@inner
def copy_runs(source: Runs, row: int, target: Runs, other: int) -> None:
    length = source.length[row]
    for run in range(length):
        target.owner[other, run] = source.owner[row, run]
        target.start[other, run] = source.start[row, run]
    target.start[other, length] = source.start[row, length]
    target.length[other] = length
    target.reach[other] = source.reach[row]


@inner
def is_touched(
    mesh: Mesh, runs: Runs, column: int, nuclei: np.ndarray, nucleus: int, placed: bool
) -> bool:
    """Whether a nucleus owns any of a column or, if `placed`, would from where it is now."""
    apart = _across(mesh, column, nuclei, nucleus)
    placed = placed and apart <= runs.reach[column] * (1 + 1e-9)
    for run in range(runs.length[column]):
        owner = runs.owner[column, run]
        if owner == nucleus:
            return True
        if placed:
            lead = _across(mesh, column, nuclei, owner) - apart
            for z in (mesh.z[runs.start[column, run]], mesh.z[runs.start[column, run + 1] - 1]):
                if lead + (z - nuclei[owner, Z]) ** 2 - (z - nuclei[nucleus, Z]) ** 2 > 0:
                    return True
    return False


@inner
def tile_distance(mesh: Mesh, tile: int, x: float, y: float) -> float:
    """The squared horizontal distance to a tile, a little understated against rounding."""
    east = max(max(mesh.boxes[tile, WEST] - x, x - mesh.boxes[tile, EAST]), 0.0)
    north = max(max(mesh.boxes[tile, SOUTH] - y, y - mesh.boxes[tile, NORTH]), 0.0)
    return (east * east + north * north) * (1 - 1e-9)


@compiled
def on_columns(
    mesh: Mesh, draws: np.ndarray, counts: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    """The velocities of some models, shaped (column, level, draw)."""
    values = np.empty((len(columns), len(mesh.z), len(draws)), np.float32)
    runs = blank_runs(1, len(mesh.z))
    candidates = blank_candidates(draws.shape[1])
    for draw in range(len(draws)):
        nuclei = draws[draw].astype(np.float64)
        for at, column in enumerate(columns):
            all_candidates(mesh, column, nuclei, counts[draw], candidates)
            find_runs(mesh, candidates, counts[draw], runs, 0)
            for run in range(runs.length[0]):
                for level in range(runs.start[0, run], runs.start[0, run + 1]):
                    values[at, level, draw] = nuclei[runs.owner[0, run], NUCLEUS_VELOCITY]
    return values
