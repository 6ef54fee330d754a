"""Compiled: closed-form integrals of ln|d| and of d / conj(d) along polygonal paths in a plane.

Points are complex numbers. Path `i` has the vertices `first[i]` to `first[i + 1] - 1`. The side
that starts at a vertex has a unit `heading`, and carries `density` km of ray for each unit of its
length. Each integral is a signed sum of an antiderivative over the ends of the sides, taken in
the frame in which one side runs along +x.
"""

from math import atan2, copysign, log, pi

import numpy as np

from geotomo.compiled import compiled, inner


@compiled
def between_paths(
    vertices: np.ndarray,
    heading: np.ndarray,
    density: np.ndarray,
    first: np.ndarray,
    rows: np.ndarray,
    logs: np.ndarray,
    turns: np.ndarray,
) -> None:
    """Fill `rows` of the lower triangles of S (`logs`) and Q (`turns`), and their mirror images."""
    most = np.diff(first).max()
    sizes, angles = np.empty((most, most)), np.empty((most, most))
    bearing = np.angle(heading)
    for one in rows:
        for other in range(one + 1):
            for i in range(first[one + 1] - first[one]):
                for j in range(first[other + 1] - first[other]):
                    sizes[i, j], angles[i, j] = _polar(
                        vertices[first[one] + i] - vertices[first[other] + j]
                    )
            total_log, total_turn = 0.0, 0j
            for i in range(first[one + 1] - first[one] - 1):
                for j in range(first[other + 1] - first[other] - 1):
                    a, b = first[one] + i, first[other] + j
                    frame = heading[a].conjugate()
                    pair_log, pair_turn = _between_sides(
                        (vertices[a] - vertices[b]) * frame,
                        (vertices[a] - vertices[b + 1]) * frame,
                        ((vertices[a + 1] - vertices[a]) * frame).real,
                        heading[b] * frame,
                        (sizes[i, j], sizes[i + 1, j], sizes[i, j + 1], sizes[i + 1, j + 1]),
                        (angles[i, j], angles[i + 1, j], angles[i, j + 1], angles[i + 1, j + 1]),
                        bearing[a],
                    )
                    total_log += density[a] * density[b] * pair_log
                    total_turn += density[a] * density[b] * pair_turn * heading[a] * heading[a]
            logs[one, other] = logs[other, one] = total_log
            turns[one, other] = turns[other, one] = total_turn


@compiled
def from_points(
    vertices: np.ndarray,
    heading: np.ndarray,
    density: np.ndarray,
    first: np.ndarray,
    points: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """K and k, shaped (point, path)."""
    logs = np.zeros((len(points), len(first) - 1))
    turns = np.zeros(logs.shape, np.complex128)
    bearing = np.angle(heading)
    for at, point in enumerate(points):
        for path in range(len(first) - 1):
            size, angle = _polar(vertices[first[path]] - point)
            for side in range(first[path], first[path + 1] - 1):
                next_size, next_angle = _polar(vertices[side + 1] - point)
                frame = heading[side].conjugate()
                start, end = (vertices[side] - point) * frame, (vertices[side + 1] - point) * frame
                y, length = start.imag, end.real - start.real
                swept = _in_frame(next_angle, bearing[side], y) - _in_frame(angle, bearing[side], y)
                along = end.real * next_size - start.real * size - length - y * swept
                turn = length + 2j * y * complex(next_size - size, -swept)
                logs[at, path] += density[side] * along
                turns[at, path] += density[side] * turn * heading[side] * heading[side]
                size, angle = next_size, next_angle
    return logs, turns


@inner
def _polar(offset: complex) -> tuple[float, float]:
    """The log of the length, and the angle. At zero the log's factor vanishes, so any will do."""
    square = offset.real * offset.real + offset.imag * offset.imag
    return 0.5 * log(square) if square > 0 else 0.0, atan2(offset.imag, offset.real)


@inner
def _in_frame(angle: float, bearing: float, y: float) -> float:
    """An angle from a side's heading. Its sign is that of `y`, so rounding never splits a side."""
    apart = abs(angle - bearing)
    return copysign(min(apart, 2 * pi - apart), y)


@inner
def _between_sides(
    near: complex,
    far: complex,
    length: float,
    direction: complex,
    sizes: tuple[float, float, float, float],
    angles: tuple[float, float, float, float],
    bearing: float,
) -> tuple[float, complex]:
    """Both double integrals. `near` and `far` lead from the second side's ends to the first's
    start, and `direction` is the second side's, all in the first side's frame."""
    mean_turn = (1 + direction * direction) / 2
    area = length * ((near - far) * direction.conjugate()).real
    logs, turns = 0j, 0j
    for corner in range(4):
        offset = (far if corner & 2 else near) + (length if corner & 1 else 0.0)
        angle = _in_frame(angles[corner], bearing, far.imag if corner & 2 else near.imag)
        sign = 1.0 if corner == 0 or corner == 3 else -1.0
        square = offset * offset
        norm = offset.real * offset.real + offset.imag * offset.imag
        logs += sign * square * complex(sizes[corner], angle)
        turns += sign * (norm - mean_turn * square.conjugate()) * complex(sizes[corner], -angle)
    if copysign(1.0, near.imag) != copysign(1.0, far.imag) and near.imag != far.imag:
        # The offsets sweep across the logarithm's cut, the negative x axis: undo the jump.
        x = near.real + (far.real - near.real) * near.imag / (near.imag - far.imag)
        jump = copysign(2 * pi, near.imag) * (min(x + length, 0.0) ** 2 - min(x, 0.0) ** 2)
        logs += 1j * jump
        turns -= 1j * jump * (1 - mean_turn)
    return -(
        logs * direction.conjugate()
    ).real / 2 - 1.5 * area, area * mean_turn - direction * turns
