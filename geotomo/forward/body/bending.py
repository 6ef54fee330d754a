"""Compiled: rays in a 3-D model by Fermat's principle.

Each branch of the 1-D model that could be the first arrival is bent, so both sides of a crossover
are tried. Vertices move across the starting path, by L-BFGS preconditioned with the stiffness of a
stretched string. Where the anomaly is strong, detours are tried as well.
"""

from math import ceil, inf, pi, sin, sqrt
from typing import NamedTuple

import numpy as np

from geotomo.compiled import compiled, inner
from geotomo.forward.body import layered_rays
from geotomo.forward.body.layered_rays import MOST_BRANCHES, TIME, layer_of
from geotomo.forward.body.paths import Field, Frame, frame_of, profile_at, time_along
from geotomo.forward.body.profiles import Profile

MOST_VERTICES = 49

_LEAST_SIDES = 18
_MEMORY, _MOST_STEPS = 5, 40
_TOLERANCE = 5e-5
# Beyond this spread of the anomaly along a ray, its time has several minima.
_STRONG = 0.09
_DETOURS, _DETOURS_BENT = 160, 6


class _Work(NamedTuple):
    """Scratch arrays. Offsets are (sideways, across) for each vertex, one after the other."""

    start: np.ndarray
    normals: np.ndarray
    path: np.ndarray
    gradient: np.ndarray
    stiffness: np.ndarray
    vectors: np.ndarray
    steps: np.ndarray
    changes: np.ndarray
    scalars: np.ndarray


@compiled
def bend_rays(
    profile: Profile, field: Field, frames: np.ndarray, ends: np.ndarray, contrast: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Trace rays whose `ends` are x and y of source, middle and receiver, both depths and distance.

    Returns, for each: the time, its gradient at the source, and the crust's delay; the vertices;
    and their number. `contrast` bounds how much the anomaly can favour one branch over another.
    """
    result = np.zeros((len(ends), 5))
    paths = np.zeros((len(ends), MOST_VERTICES, 3))
    counts = np.zeros(len(ends), np.int64)
    size = 2 * MOST_VERTICES
    work = _Work(
        np.zeros((MOST_VERTICES, 3)), np.zeros((size, 3)), np.zeros((MOST_VERTICES, 3)),
        np.zeros((MOST_VERTICES, 3)), np.zeros((2, size)), np.zeros((5, size)),
        np.zeros((_MEMORY, size)), np.zeros((_MEMORY, size)), np.zeros((2, _MEMORY)),
    )  # fmt: skip
    found = np.empty((MOST_BRANCHES, 3))
    points = np.empty((2 * len(profile.depth) + 20, 3))
    # The same detours for every ray keep the result a function of the model alone.
    spin = np.outer(np.arange(1, _DETOURS + 1), np.sqrt(np.array([2.0, 3, 5, 7, 11, 13])))
    detours = 2 * (spin % 1) - 1
    scores = np.empty(_DETOURS)
    for ray, end in enumerate(ends):
        frame = frame_of(frames, ray)
        source, receiver, distance = end[6], end[7], end[8]
        count = layered_rays.branches(profile, source, receiver, distance, found)
        first = found[:count, TIME].min()
        result[ray, 0] = inf
        result[ray, 4] = layered_rays.crustal_delay(profile, source, found, count)
        for branch in np.argsort(found[:count, TIME]):
            if found[branch, TIME] > first * (1 + contrast):
                break
            drawn = layered_rays.outline(profile, source, receiver, distance, found[branch], points)
            vertices, length = _lay_out(points[:drawn], end, field.step, work)
            samples = max(1, ceil(length / (vertices - 1) / field.step))
            _stiffen(profile, work, vertices)
            offsets = work.vectors[0, : 2 * vertices]
            offsets[:] = 0
            time, spread = _evaluate(profile, field, frame, work, vertices, samples, 0)
            if time > result[ray, 0] * (1 + contrast / 4):
                continue
            tries = 1
            if spread > _STRONG:
                for detour in range(_DETOURS):
                    _detour(detours[detour], length, offsets)
                    scores[detour] = _evaluate(profile, field, frame, work, vertices, samples, 0)[0]
                tries += _DETOURS_BENT
            for attempt in range(tries):
                offsets[:] = 0
                if attempt:
                    detour = int(np.argmin(scores))
                    scores[detour] = inf
                    _detour(detours[detour], length, offsets)
                time = _minimise(profile, field, frame, work, vertices, samples)
                if time < result[ray, 0]:
                    result[ray, 0], counts[ray] = time, vertices
                    for axis in range(3):
                        result[ray, 1 + axis] = _at_source(work, axis)
                        for vertex in range(vertices):
                            paths[ray, vertex, axis] = work.path[vertex, axis]
    return result, paths, counts


@inner
def _at_source(work: _Work, axis: int) -> float:
    """The derivative by the source's position, with the nearest vertices carried along."""
    total = 0.0
    for vertex in range(4):
        total += work.gradient[vertex, axis] * (1 - vertex / 4)
    return total


@inner
def _detour(shape: np.ndarray, length: float, offsets: np.ndarray) -> None:
    vertices = len(offsets) // 2
    for vertex in range(vertices):
        angle = pi * vertex / (vertices - 1)
        first = 0.2 * sin(angle)
        second = 0.08 * sin(2 * angle)
        third = 0.04 * sin(3 * angle)
        for way in range(2):
            bow = shape[way] * first + shape[2 + way] * second + shape[4 + way] * third
            offsets[2 * vertex + way] = length * bow * abs(shape[way] + shape[5 - way]) ** 0.5


@inner
def _lay_out(points: np.ndarray, end: np.ndarray, step: float, work: _Work) -> tuple[int, float]:
    """Place vertices along an outline, closer where it turns; return their number and its
    length."""
    length = 0.0
    for point in range(1, len(points)):
        dx, dz = points[point, 0] - points[point - 1, 0], points[point, 1] - points[point - 1, 1]
        length += sqrt(dx * dx + dz * dz)
    points[0, 2] = 0.0
    dip = inf
    for point in range(1, len(points)):
        dx, dz = points[point, 0] - points[point - 1, 0], points[point, 1] - points[point - 1, 1]
        piece, turn = sqrt(dx * dx + dz * dz), 0.0
        if piece > 1e-9 * length:
            turn = 0.0 if dip == inf else abs(dz / piece - dip)
            dip = dz / piece
        points[point, 2] = points[point - 1, 2] + piece + 0.25 * length * turn
    sides = min(max(ceil(length / (2 * step)), _LEAST_SIDES), MOST_VERTICES - 1)

    start, point = work.start, 0
    for vertex in range(sides + 1):
        wanted = points[-1, 2] * vertex / sides
        while point < len(points) - 2 and points[point + 1, 2] < wanted:
            point += 1
        share = (wanted - points[point, 2]) / max(points[point + 1, 2] - points[point, 2], 1e-30)
        along = points[point, 0] + share * (points[point + 1, 0] - points[point, 0])
        t = along / max(end[8], 1e-30)
        for axis in range(2):  # the parabola through three points of the great circle
            start[vertex, axis] = (1 - 2 * t) * ((1 - t) * end[axis] - t * end[4 + axis])
            start[vertex, axis] += 4 * t * (1 - t) * end[2 + axis]
        start[vertex, 2] = points[point, 1] + share * (points[point + 1, 1] - points[point, 1])
    start[0, 0], start[0, 1], start[0, 2] = end[0], end[1], end[6]
    start[sides, 0] = end[4]
    start[sides, 1] = end[5]
    start[sides, 2] = end[7]

    east, north = end[4] - end[0], end[5] - end[1]
    apart = sqrt(east * east + north * north)
    east, north = (east / apart, north / apart) if apart > 1e-9 else (1.0, 0.0)
    for vertex in range(sides + 1):
        before, after = start[max(vertex - 1, 0)], start[min(vertex + 1, sides)]
        ahead = (after[0] - before[0]) * east + (after[1] - before[1]) * north
        down = after[2] - before[2]
        free = 1.0 if 0 < vertex < sides else 0.0
        size = free / max(sqrt(ahead * ahead + down * down), 1e-30)
        sideways, across = work.normals[2 * vertex], work.normals[2 * vertex + 1]
        sideways[0] = -north * free
        sideways[1] = east * free
        sideways[2] = 0.0
        across[0] = -down * east * size
        across[1] = -down * north * size
        across[2] = ahead * size
    return sides + 1, length


@inner
def _stiffen(profile: Profile, work: _Work, vertices: int) -> None:
    """Factorise the tridiagonal Hessian of a string in the profile, as pivots and multipliers."""
    start = work.start
    pivots, multipliers = work.stiffness[0], work.stiffness[1]
    layer = layer_of(profile.depth, start[0, 2])
    behind = 0.0
    for vertex in range(vertices - 1):
        square = 1e-18
        for axis in range(3):
            square += (start[vertex + 1, axis] - start[vertex, axis]) ** 2
        length = sqrt(square)
        depth = start[vertex, 2]
        slowness, _, _, layer = profile_at(profile, depth, layer)
        ahead = slowness / length
        probe = 0.1 * length
        # Along the top of a fast layer the ray is held in depth far more than by its tension.
        bend = (
            profile_at(profile, depth - probe, layer)[0]
            + profile_at(profile, depth + probe, layer)[0]
        )
        held = max(bend - 2 * slowness, 0.0) / probe**2 * length
        for way in range(2 if vertex else 0):
            row = 2 * vertex + way
            multipliers[row] = behind / pivots[row - 2] if vertex > 1 else 0.0
            pivots[row] = (
                behind + ahead + held * work.normals[row, 2] ** 4 - multipliers[row] * behind
            )
        behind = ahead


@inner
def _relax(work: _Work, vertices: int, vector: np.ndarray) -> None:
    pivots, multipliers = work.stiffness[0], work.stiffness[1]
    last = 2 * vertices - 2
    for row in range(4, last):
        vector[row] += multipliers[row] * vector[row - 2]
    for row in range(last - 1, 1, -1):
        onward = multipliers[row + 2] * vector[row + 2] if row + 2 < last else 0.0
        vector[row] = vector[row] / pivots[row] + onward


@inner
def _evaluate(
    profile: Profile, field: Field, frame: Frame, work: _Work, vertices: int, samples: int, at: int
) -> tuple[float, float]:
    """The time for the offsets in `vectors[at]`; their gradient goes to `vectors[at + 1]`."""
    offsets, slope = work.vectors[at], work.vectors[at + 1]
    normals = work.normals
    for vertex in range(vertices):
        for axis in range(3):
            moved = offsets[2 * vertex] * normals[2 * vertex, axis]
            moved += offsets[2 * vertex + 1] * normals[2 * vertex + 1, axis]
            work.path[vertex, axis] = work.start[vertex, axis] + moved
    result = time_along(profile, field, frame, work.path[:vertices], samples, work.gradient)
    for row in range(2 * vertices):
        gradient = work.gradient[row // 2]
        slope[row] = gradient[0] * normals[row, 0] + gradient[1] * normals[row, 1]
        slope[row] += gradient[2] * normals[row, 2]
    return result


@inner
def _dot(first: np.ndarray, second: np.ndarray, size: int) -> float:
    total = 0.0
    for row in range(size):
        total += first[row] * second[row]
    return total


@inner
def _add(target: np.ndarray, base: np.ndarray, scale: float, other: np.ndarray, size: int) -> None:
    for row in range(size):
        target[row] = base[row] + scale * other[row]


@inner
def _minimise(
    profile: Profile, field: Field, frame: Frame, work: _Work, vertices: int, samples: int
) -> float:
    """The least time from the offsets in `vectors[0]`. Its path and gradient are left in `work`."""
    size = 2 * vertices
    offsets, slope = work.vectors[0], work.vectors[1]
    trial, trial_slope = work.vectors[2], work.vectors[3]
    step = work.vectors[4]
    curvatures, shares = work.scalars[0], work.scalars[1]
    time = _evaluate(profile, field, frame, work, vertices, samples, 0)[0]
    stored = idle = 0
    for _ in range(_MOST_STEPS):
        _add(step, slope, 0.0, slope, size)
        for age in range(min(stored, _MEMORY)):
            pair = (stored - 1 - age) % _MEMORY
            shares[pair] = _dot(work.steps[pair], step, size) / curvatures[pair]
            _add(step, step, -shares[pair], work.changes[pair], size)
        _relax(work, vertices, step)
        for age in range(min(stored, _MEMORY) - 1, -1, -1):
            pair = (stored - 1 - age) % _MEMORY
            back = _dot(work.changes[pair], step, size) / curvatures[pair]
            _add(step, step, shares[pair] - back, work.steps[pair], size)
        gain = _dot(step, slope, size)
        if not gain > _TOLERANCE * time:
            return time
        scale = min(1.0, 0.2 * time / gain)
        tried = inf
        for _ in range(5):
            _add(trial, offsets, -scale, step, size)
            tried = _evaluate(profile, field, frame, work, vertices, samples, 2)[0]
            if tried < time:
                break
            scale *= (
                max(0.1, 0.5 * scale * gain / (tried - time + scale * gain)) if tried < inf else 0.1
            )
        if not tried < time:
            return _evaluate(profile, field, frame, work, vertices, samples, 0)[0]
        pair = stored % _MEMORY
        curvature = scale * (gain - _dot(step, trial_slope, size))
        if curvature > 0.01 * scale * gain:
            _add(work.steps[pair], trial, -1.0, offsets, size)
            _add(work.changes[pair], trial_slope, -1.0, slope, size)
            curvatures[pair] = curvature
            stored += 1
        _add(offsets, trial, 0.0, trial, size)
        _add(slope, trial_slope, 0.0, trial_slope, size)
        idle = idle + 1 if time - tried < _TOLERANCE * time else 0
        time = tried
        if idle == 2:
            break
    return time
