"""Compiled: rays as wide as their first Fresnel zone.

The zone is filled with strands, each a polygon of great-circle arcs at a fixed share of the
width. They are traced exactly, so as the width vanishes the kernel becomes the thin ray's.
"""

from math import atan2, ceil, cos, pi, sin, sqrt

import numpy as np

from geotomo.compiled import compiled, inner
from geotomo.forward.partition import Partition
from geotomo.forward.tracing import Vector, add_arc, piece_buffers

_SIDES = 20
_STRANDS_A_CELL = 4
_LEAST_STRANDS, _MOST_STRANDS = 9, 200


@compiled
def trace_zones(
    start: np.ndarray,
    tangent: np.ndarray,
    angle: np.ndarray,
    radius: float,
    wavelength: float,
    cell_size: float,
    partition: Partition,
    index: np.ndarray,
    weight: np.ndarray,
) -> None:
    """Fill zeroed (ray, slot) arrays; each km of a ray is spread evenly across its zone."""
    slot_of = np.zeros(partition.size, np.int32)
    pieces = piece_buffers(partition)
    for ray in range(len(angle)):
        a = (start[ray, 0], start[ray, 1], start[ray, 2])
        b = (tangent[ray, 0], tangent[ray, 1], tangent[ray, 2])
        widest = min(sqrt(wavelength * angle[ray] / radius) / 2, 1.0)
        strands = ceil(2 * widest * radius / cell_size * _STRANDS_A_CELL)
        strands, used = min(max(strands, _LEAST_STRANDS), _MOST_STRANDS), 0
        for strand in range(strands):
            offset = widest * (2 * (strand + 0.5) / strands - 1)
            here, behind = a, 0.0
            for side in range(1, _SIDES + 1):
                # The zone is an ellipse, and these are equal steps of its eccentric anomaly.
                along = angle[ray] * (1 - cos(pi * side / _SIDES)) / 2
                there = _beside(a, b, along, offset * sin(pi * side / _SIDES))
                heading, span = towards(here, there)
                if span > 0:
                    scale = radius * (along - behind) / (strands * span)
                    used = add_arc(
                        here, heading, span, scale, partition, pieces, slot_of, index[ray],
                        weight[ray], used,
                    )  # fmt: skip
                here, behind = there, along


@inner
def _beside(a: Vector, b: Vector, along: float, across: float) -> Vector:
    first = cos(along) * cos(across)
    second = sin(along) * cos(across)
    third = sin(across)
    return (
        a[0] * first + b[0] * second + (a[1] * b[2] - a[2] * b[1]) * third,
        a[1] * first + b[1] * second + (a[2] * b[0] - a[0] * b[2]) * third,
        a[2] * first + b[2] * second + (a[0] * b[1] - a[1] * b[0]) * third,
    )


@inner
def towards(here: Vector, there: Vector) -> tuple[Vector, float]:
    """The unit tangent at one point towards another, and the angle between them."""
    x, y, z = there[0] - here[0], there[1] - here[1], there[2] - here[2]
    along = x * here[0] + y * here[1] + z * here[2]
    x = x - along * here[0]
    y = y - along * here[1]
    z = z - along * here[2]
    sine = sqrt(x * x + y * y + z * z)
    return (x / sine, y / sine, z / sine), atan2(sine, 1 + along)
