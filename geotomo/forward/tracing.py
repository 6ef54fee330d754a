"""Compiled: exact lengths of great-circle arcs in the patches of a partition.

An arc is `p(θ) = a cos θ + b sin θ`. It meets a meridian where `p·n = 0`, and a parallel where
`p_z = A cos(θ - apex)` equals the sine of its latitude. Both have closed forms, so the tracer
steps from crossing to crossing and never samples.
"""

from math import atan2, cos, floor, inf, pi, sin, sqrt

import numpy as np

from geotomo.compiled import compiled, inner
from geotomo.forward.partition import Partition

Vector = tuple[float, float, float]

# Pieces shorter than this (radians; under a millimetre) are rounding, and join the next piece.
_SLIVER = 1e-10
# An arc whose plane is within this of the Earth's axis runs along a meridian.
_MERIDIONAL = 1e-13
_GAUSS_POINTS = (0.5 - sqrt(0.15), 0.5, 0.5 + sqrt(0.15))
_GAUSS_WEIGHTS = (5 / 18, 8 / 18, 5 / 18)


@compiled
def trace_rays(
    start: np.ndarray,
    tangent: np.ndarray,
    angle: np.ndarray,
    radius: float,
    partition: Partition,
    index: np.ndarray,
    weight: np.ndarray,
) -> None:
    """Fill zeroed (ray, slot) arrays with the cells that each arc touches and its km in each."""
    slot_of = np.zeros(partition.size, np.int32)
    pieces = piece_buffers(partition)
    for ray in range(len(angle)):
        a = (start[ray, 0], start[ray, 1], start[ray, 2])
        b = (tangent[ray, 0], tangent[ray, 1], tangent[ray, 2])
        add_arc(a, b, angle[ray], radius, partition, pieces, slot_of, index[ray], weight[ray], 0)


@compiled
def piece_buffers(partition: Partition) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Room for the end, parallel band and meridian band of every piece of any one arc."""
    most = len(partition.meridians.angle) + 2 * len(partition.parallels.angle) + 8
    return np.empty(most), np.empty(most, np.int64), np.empty(most, np.int64)


@inner
def add_arc(
    a: Vector,
    b: Vector,
    angle: float,
    scale: float,
    partition: Partition,
    pieces: tuple[np.ndarray, np.ndarray, np.ndarray],
    slot_of: np.ndarray,
    index: np.ndarray,
    weight: np.ndarray,
    used: int,
) -> int:
    """Add `scale` times an arc's angle in each cell to one row; return the slots now in use."""
    ends, rows, columns = pieces
    meridians, parallels = partition.meridians, partition.parallels
    begin = 0.0
    for piece in range(_cut(a, b, angle, partition, ends, rows, columns)):
        row, column, span = rows[piece], columns[piece], ends[piece] - begin
        south, north = parallels.low[row], parallels.high[row]
        west, east = meridians.low[column], meridians.high[column]
        shares = (1.0, 0.0, 0.0, 0.0)
        corners = 1
        if south != north or west != east:
            box = (
                meridians.angle[column],
                meridians.angle[column + 1],
                parallels.angle[row],
                parallels.angle[row + 1],
            )
            shares, corners = _corner_shares(a, b, begin, span, box), 4
        for corner in range(corners):
            if shares[corner] == 0:
                continue
            cell = (north if corner & 2 else south) * partition.columns
            cell += east if corner & 1 else west
            # slot_of is never cleared: an entry counts only if the row points back at it.
            slot = slot_of[cell]
            if slot >= used or index[slot] != cell:
                if used == len(index):
                    raise RuntimeError("a ray touches more cells than its kernel has slots")
                slot = slot_of[cell] = used
                index[slot] = cell
                used += 1
            weight[slot] += shares[corner] * span * scale
        begin = ends[piece]
    return used


@inner
def _corner_shares(
    a: Vector, b: Vector, begin: float, span: float, box: tuple[float, float, float, float]
) -> tuple[float, float, float, float]:
    """Mean bilinear weights of a patch's SW, SE, NW and NE corners along a piece of arc."""
    west, east, south, north = box
    mean_x = mean_y = mean_xy = 0.0
    for point in range(3):
        longitude, latitude = _position(a, b, begin + span * _GAUSS_POINTS[point])
        from_middle = longitude - (west + east) / 2
        from_middle -= 2 * pi * floor(from_middle / (2 * pi) + 0.5)
        x = min(max(0.5 + from_middle / (east - west), 0.0), 1.0)
        y = min(max((latitude - south) / max(north - south, 1e-300), 0.0), 1.0)
        mean_x += _GAUSS_WEIGHTS[point] * x
        mean_y += _GAUSS_WEIGHTS[point] * y
        mean_xy += _GAUSS_WEIGHTS[point] * x * y
    return (
        _clean(1 - mean_x - mean_y + mean_xy),
        _clean(mean_x - mean_xy),
        _clean(mean_y - mean_xy),
        _clean(mean_xy),
    )


@inner
def _clean(share: float) -> float:
    return share if share > 1e-13 else 0.0


@inner
def _position(a: Vector, b: Vector, angle: float) -> tuple[float, float]:
    cosine, sine = cos(angle), sin(angle)
    x, y = a[0] * cosine + b[0] * sine, a[1] * cosine + b[1] * sine
    return atan2(y, x), atan2(a[2] * cosine + b[2] * sine, sqrt(x * x + y * y))


@inner
def _band(lines: np.ndarray, value: float) -> int:
    """The band that holds a value. A value on a line belongs to the band above it."""
    low, high = 0, len(lines) - 1
    while high - low > 1:
        middle = (low + high) // 2
        if lines[middle] <= value + 1e-14:
            low = middle
        else:
            high = middle
    return low


@inner
def _column(lines: np.ndarray, longitude: float) -> int:
    return _band(lines, longitude - 2 * pi * floor((longitude - lines[0] + 1e-14) / (2 * pi)))


@inner
def _cut(
    a: Vector,
    b: Vector,
    angle: float,
    partition: Partition,
    ends: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
) -> int:
    """Cut an arc at every line it crosses; return the number of pieces."""
    if angle <= 0:
        return 0
    meridians, parallels = partition.meridians, partition.parallels
    last_row, column_count = len(parallels.angle) - 2, len(meridians.angle) - 1
    spin = a[0] * b[1] - a[1] * b[0]  # positive eastwards; its size is cos(apex latitude)
    reach = sqrt(a[2] * a[2] + b[2] * b[2])  # sin(apex latitude)
    meridional = abs(spin) < _MERIDIONAL

    row = _band(parallels.angle, atan2(a[2], sqrt(a[0] * a[0] + a[1] * a[1])))
    column = _column(meridians.angle, atan2(a[1], a[0]))
    apex = atan2(b[2], a[2])
    northwards = apex > 0
    next_pole = apex - pi if apex > 0 else apex  # the last one passed, to begin with
    here, count = 0.0, 0
    next_parallel = next_meridian = 0.0
    find_parallel = find_meridian = True
    while True:
        if find_parallel:
            next_parallel = inf
            for _ in range(2 if reach > _MERIDIONAL else 0):
                line = row + 1 if northwards else row
                sine, cosine = parallels.sine[line], parallels.cosine[line]
                # Two equal forms; each loses precision where the other keeps it.
                if cosine > 0.7:
                    gap = (reach - sine) * (reach + sine)
                else:
                    gap = (cosine - spin) * (cosine + spin)
                # A line on the equator's side is always crossed, even from a point that grazes it.
                inwards = sine < 0 if northwards else sine > 0
                if 0 < line <= last_row and (gap > 0 or inwards):
                    offset = atan2(sqrt(max(gap, 0.0)), sine)
                    next_parallel = apex - offset if northwards else apex + offset
                    break
                if not northwards:
                    apex += 2 * pi
                northwards = not northwards
        if find_meridian and meridional:
            next_meridian = next_pole = next_pole + pi
            column = _column(meridians.angle, _position(a, b, next_pole - pi / 2)[0])
        elif find_meridian:
            line = column + 1 if spin > 0 else column
            sine, cosine = meridians.sine[line], meridians.cosine[line]
            along_a, along_b = a[1] * cosine - a[0] * sine, b[1] * cosine - b[0] * sine
            next_meridian = atan2(-along_a, along_b) if spin > 0 else atan2(along_a, -along_b)
            if next_meridian < here - pi / 2:
                next_meridian += 2 * pi

        here = max(here, min(next_parallel, next_meridian))
        finished = here >= angle - _SLIVER or count == len(ends) - 1
        if finished or here - (ends[count - 1] if count else 0.0) > _SLIVER:
            ends[count] = angle if finished else here
            rows[count] = row
            columns[count] = column
            count += 1
        if finished:
            return count
        find_parallel = next_parallel <= next_meridian
        find_meridian = not find_parallel
        if find_parallel:
            row += 1 if northwards else -1
        elif spin > 0:
            column = column + 1 if column + 1 < column_count else 0
        else:
            column = column - 1 if column else column_count - 1
