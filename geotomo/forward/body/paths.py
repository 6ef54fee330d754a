"""Compiled: travel time along a polygon through a 3-D model, and its gradient.

A vertex is (x, y, depth) in km, where x and y are longitude and latitude scaled to be true at the
ray's middle. Lengths use the sphere's metric. Slowness is the profile's, times one plus a
trilinear anomaly; the profile is averaged exactly along each side, so discontinuities are sharp.
"""

from math import ceil, sqrt
from typing import NamedTuple

import numpy as np

from geotomo.compiled import compiled, inner
from geotomo.forward.body.layered_rays import layer_of
from geotomo.forward.body.profiles import Profile
from geotomo.geometry.sphere import EARTH_RADIUS


class Field(NamedTuple):
    """A relative slowness anomaly on (depth, row, column), constant beyond its edges."""

    values: np.ndarray
    depth: np.ndarray
    step: float
    """The spacing, km, at which it is sampled along rays."""


class Frame(NamedTuple):
    """One ray's coordinates: the grid position of its origin, cells a km, and tan(latitude)."""

    column: float
    row: float
    columns_a_km: float
    rows_a_km: float
    tangent: float


@inner
def profile_at(profile: Profile, depth: float, layer: int) -> tuple[float, float, float, int]:
    """Slowness, its slope, and the vertical time to a depth, searching on from `layer`."""
    knots, slowness = profile.depth, profile.slowness
    while layer < len(knots) - 2 and depth >= knots[layer + 1]:
        layer += 1
    while layer > 0 and depth < knots[layer]:
        layer -= 1
    below = depth - knots[layer]
    slope = (slowness[layer + 1] - slowness[layer]) / (knots[layer + 1] - knots[layer])
    time = profile.vertical_time[layer] + below * (slowness[layer] + slope * below / 2)
    return slowness[layer] + slope * below, slope, time, layer


@inner
def _cell(position: float, size: int) -> tuple[int, float, float]:
    """The cell at a grid position, the share across it, and 1 if within the grid, else 0."""
    if not position > 0:
        return 0, 0.0, 0.0
    if position >= size - 1:
        return size - 2, 1.0, 0.0
    return int(position), position - int(position), 1.0


@inner
def _level(depths: np.ndarray, depth: float, level: int) -> tuple[int, float, float]:
    """The same in depth, with the inverse thickness in place of 1."""
    while level < len(depths) - 2 and depth >= depths[level + 1]:
        level += 1
    while level > 0 and depth < depths[level]:
        level -= 1
    inverse = 1 / (depths[level + 1] - depths[level])
    share = (depth - depths[level]) * inverse
    return level, min(max(share, 0.0), 1.0), inverse if 0 <= share <= 1 else 0.0


@inner
def anomaly_at(
    field: Field, frame: Frame, x: float, y: float, z: float, level: int
) -> tuple[float, float, float, float, int]:
    """The anomaly, its derivatives by x, y and depth, and the level that holds the point."""
    values = field.values
    i, u, inside_x = _cell(frame.column + x * frame.columns_a_km, values.shape[2])
    j, v, inside_y = _cell(frame.row + y * frame.rows_a_km, values.shape[1])
    k, w, per_km = _level(field.depth, z, level)
    a = values[k, j, i]
    b = values[k, j, i + 1]
    c = values[k, j + 1, i]
    d = values[k, j + 1, i + 1]
    da, db = values[k + 1, j, i] - a, values[k + 1, j, i + 1] - b
    dc, dd = values[k + 1, j + 1, i] - c, values[k + 1, j + 1, i + 1] - d
    a, b, c, d = a + w * da, b + w * db, c + w * dc, d + w * dd
    south, north = a + u * (b - a), c + u * (d - c)
    by_x = ((b - a) * (1 - v) + (d - c) * v) * frame.columns_a_km * inside_x
    by_z = ((da + u * (db - da)) * (1 - v) + (dc + u * (dd - dc)) * v) * per_km
    return south + v * (north - south), by_x, (north - south) * frame.rows_a_km * inside_y, by_z, k


@inner
def side_of(path: np.ndarray, side: int, frame: Frame) -> tuple[float, float, float, float]:
    """A side's length, the radius over the Earth's, and the parallel's scale with its slope."""
    turn = (path[side, 1] + path[side + 1, 1]) / (2 * EARTH_RADIUS)
    cosine, sine = 1 - turn * turn * (0.5 - turn * turn / 24), turn * (1 - turn * turn / 6)
    scale, slope = cosine - frame.tangent * sine, (-sine - frame.tangent * cosine) / EARTH_RADIUS
    radius = 1 - (path[side, 2] + path[side + 1, 2]) / (2 * EARTH_RADIUS)
    dx, dy = path[side + 1, 0] - path[side, 0], path[side + 1, 1] - path[side, 1]
    dz = path[side + 1, 2] - path[side, 2]
    return sqrt(radius**2 * ((scale * dx) ** 2 + dy * dy) + dz * dz + 1e-30), radius, scale, slope


@inner
def time_along(
    profile: Profile,
    field: Field,
    frame: Frame,
    path: np.ndarray,
    samples: int,
    gradient: np.ndarray,
) -> tuple[float, float]:
    """The time along a path and the spread of the anomaly on it; fills the time's gradient."""
    first = profile_at(profile, path[0, 2], layer_of(profile.depth, path[0, 2]))
    total = mean = square = 0.0
    level = layer_of(field.depth, path[0, 2])
    gradient[0, 0] = gradient[0, 1] = gradient[0, 2] = 0.0
    for side in range(len(path) - 1):
        x, y, z = path[side, 0], path[side, 1], path[side, 2]
        dx = path[side + 1, 0] - x
        dy = path[side + 1, 1] - y
        dz = path[side + 1, 2] - z
        second = profile_at(profile, z + dz, first[3])
        if first[3] == second[3] or abs(dz) < 1e-7:
            slowness = (first[0] + second[0]) / 2
            by_top = by_end = first[1] / 2
        else:
            slowness = (second[2] - first[2]) / dz
            by_top, by_end = (slowness - first[0]) / dz, (second[0] - slowness) / dz
        factor = all_x = all_y = all_z = end_x = end_y = end_z = 0.0
        for sample in range(samples):
            t = (sample + 0.5) / samples
            value, ax, ay, az, level = anomaly_at(
                field, frame, x + t * dx, y + t * dy, z + t * dz, level
            )
            factor += value
            all_x, all_y, all_z = all_x + ax, all_y + ay, all_z + az
            end_x, end_y, end_z = end_x + t * ax, end_y + t * ay, end_z + t * az
        mean += factor / samples
        square += (factor / samples) ** 2
        factor = 1 + factor / samples

        length, radius, scale, slope = side_of(path, side, frame)
        total += length * slowness * factor
        pull = slowness * factor / length
        weight = length * slowness / samples
        along_x = pull * (radius * scale) ** 2 * dx
        along_y = pull * radius**2 * dy
        along_z = pull * dz
        bow_y = pull * radius**2 * scale * slope * dx * dx / 2
        bow_z = -pull * radius * ((scale * dx) ** 2 + dy * dy) / (2 * EARTH_RADIUS)
        gradient[side, 0] += weight * (all_x - end_x) - along_x
        gradient[side, 1] += weight * (all_y - end_y) - along_y + bow_y
        gradient[side, 2] += weight * (all_z - end_z) - along_z + bow_z + length * factor * by_top
        gradient[side + 1, 0] = weight * end_x + along_x
        gradient[side + 1, 1] = weight * end_y + along_y + bow_y
        gradient[side + 1, 2] = weight * end_z + along_z + bow_z + length * factor * by_end
        first = second
    sides = len(path) - 1
    return total, sqrt(max(square / sides - (mean / sides) ** 2, 0.0))


@inner
def frame_of(frames: np.ndarray, ray: int) -> Frame:
    return Frame(frames[ray, 0], frames[ray, 1], frames[ray, 2], frames[ray, 3], frames[ray, 4])


@compiled
def path_kernels(
    profile: Profile,
    field: Field,
    frames: np.ndarray,
    paths: np.ndarray,
    vertices: np.ndarray,
    timed: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Sparse rows of each path's km at the field's nodes or, if `timed`, its seconds in the
    profile."""
    _, rows, columns = field.values.shape
    capacity = 0
    for ray in range(len(paths)):
        touched = 0
        for side in range(vertices[ray] - 1):
            length = side_of(paths[ray], side, frame_of(frames, ray))[0]
            touched += 8 * ceil(2 * length / field.step)
        capacity += min(touched, field.values.size)
    weights, indices = np.empty(capacity), np.empty(capacity, np.int32)
    counts = np.empty(len(paths), np.int64)
    entry_of = np.full(field.values.size, -1, np.int32)
    used = layer = level = 0
    for ray, path in enumerate(paths):
        frame = frame_of(frames, ray)
        start = used
        for side in range(vertices[ray] - 1):
            length = side_of(path, side, frame)[0]
            samples = ceil(2 * length / field.step)
            for sample in range(samples):
                t = (sample + 0.5) / samples
                x = path[side, 0] + t * (path[side + 1, 0] - path[side, 0])
                y = path[side, 1] + t * (path[side + 1, 1] - path[side, 1])
                z = path[side, 2] + t * (path[side + 1, 2] - path[side, 2])
                slowness, _, _, layer = profile_at(profile, z, layer)
                i, u, _ = _cell(frame.column + x * frame.columns_a_km, columns)
                j, v, _ = _cell(frame.row + y * frame.rows_a_km, rows)
                level, w, _ = _level(field.depth, z, level)
                for corner in range(8):
                    east, north, down = corner & 1, corner >> 1 & 1, corner >> 2
                    share = (
                        (u if east else 1 - u) * (v if north else 1 - v) * (w if down else 1 - w)
                    )
                    node = ((level + down) * rows + j + north) * columns + i + east
                    if share == 0:
                        continue
                    if entry_of[node] < start:
                        entry_of[node] = used
                        indices[used] = node
                        weights[used] = 0.0
                        used += 1
                    weights[entry_of[node]] += (
                        share * length / samples * (slowness if timed else 1.0)
                    )
        counts[ray] = used - start
    return weights[:used].copy(), indices[:used].copy(), counts
