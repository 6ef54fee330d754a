"""Compiled: factored fast marching on the sphere, and rays traced back down its times.

The time is `T = D τ`, with D the great-circle angle from the source. τ is smooth at the source,
wherever between the nodes that lies, so second-order differences of it keep their order.
"""

from math import asin, atan2, cos, floor, inf, pi, sin, sqrt
from typing import NamedTuple

import numpy as np

from geotomo.compiled import compiled, inner

FOUND, AT_EDGE, LOST = 1, 2, 3
_FAR, _TRIAL, _SEEDED, _KNOWN = range(4)


class Nodes(NamedTuple):
    """An even grid in radians, and the seconds that a radian takes at each (row, column)."""

    west: float
    south: float
    width: float
    height: float
    periodic: bool
    slowness: np.ndarray


@inner
def _locate(nodes: Nodes, longitude: float, latitude: float) -> tuple[int, int, int, float, float]:
    """A point's row, its two columns, and its shares north and east, held within the grid."""
    rows, columns = nodes.slowness.shape
    x = (longitude - nodes.west) / nodes.width
    y = min(max((latitude - nodes.south) / nodes.height, 0.0), rows - 1.0)
    row = min(int(y), rows - 2)
    if nodes.periodic:
        return row, floor(x) % columns, (floor(x) + 1) % columns, y - row, x - floor(x)
    x = min(max(x, 0.0), columns - 1.0)
    column = min(int(x), columns - 2)
    return row, column, column + 1, y - row, x - column


@inner
def _between(values: np.ndarray, place: tuple[int, int, int, float, float]) -> float:
    row, west, east, v, u = place
    south = values[row, west] + u * (values[row, east] - values[row, west])
    return south + v * (
        values[row + 1, west] + u * (values[row + 1, east] - values[row + 1, west]) - south
    )


@inner
def _lift(
    keys: np.ndarray, heap: np.ndarray, where: np.ndarray, at: int, key: float, node: int
) -> None:
    while at > 1 and keys[at >> 1] > key:
        keys[at], heap[at] = keys[at >> 1], heap[at >> 1]
        where[heap[at]], at = at, at >> 1
    keys[at], heap[at], where[node] = key, node, at


@inner
def _remove_first(keys: np.ndarray, heap: np.ndarray, where: np.ndarray, size: int) -> None:
    """The hole sinks to a leaf by the smaller children, and the last entry rises from there."""
    key, node, at = keys[size], heap[size], 1
    keys[size] = inf
    while 2 * at < size:
        child = 2 * at + (keys[2 * at + 1] < keys[2 * at])
        keys[at], heap[at] = keys[child], heap[child]
        where[heap[at]], at = at, child
    if size > 1:
        _lift(keys, heap, where, at, key, node)


@inner
def _upwind(
    known: np.ndarray,
    factor: np.ndarray,
    around: tuple[int, int, int, int],
    slope: float,
    reach: float,
) -> tuple[float, float]:
    """Along one axis, the time's upwind slope as `a τ - b`. `reach` is D over the step."""
    before, second_before, after, second_after = around
    near, far, sign = (
        (before, second_before, 1.0)
        if known[before] <= known[after]
        else (after, second_after, -1.0)
    )
    if known[near] == inf:
        # Abreast of the source both neighbours are later, and τ is as good as level.
        return (abs(slope) if abs(slope) * reach <= 0.5 else 0.0), 0.0
    if known[far] <= known[near]:
        return sign * slope + 1.5 * reach, reach * (2 * factor[near] - 0.5 * factor[far])
    return sign * slope + reach, reach * factor[near]


@compiled
def march(nodes: Nodes, longitude: float, latitude: float) -> tuple[np.ndarray, np.ndarray]:
    """τ and D at the nodes, from a source in radians."""
    rows, columns = nodes.slowness.shape
    # Two rings of nodes that are never reached spare every test for an edge.
    stride, size = columns + 4, (rows + 4) * (columns + 4)
    known = np.full(size, inf)
    factor = np.zeros(size)
    state = np.full(size, _KNOWN, np.int8)
    geometry = np.zeros((size, 4))
    keys = np.full(size + 2, inf)
    heap = np.zeros(size + 2, np.int32)
    where = np.zeros(size, np.int32)
    apart = nodes.west + nodes.width * np.arange(columns) - longitude
    sines, haversines = np.sin(apart), np.sin(apart / 2) ** 2
    across = np.ones(rows + 4)
    for row in range(rows):
        parallel = nodes.south + row * nodes.height
        both = cos(parallel) * cos(latitude)
        rise = sin(parallel - latitude)
        level = sin((parallel - latitude) / 2) ** 2
        across[row + 2] = 1 / (nodes.width * max(cos(parallel), 1e-9))
        tilt = 2 * sin(parallel) * cos(latitude)
        for column in range(columns):
            node = (row + 2) * stride + column + 2
            haversine = min(level + both * haversines[column], 1.0)
            inverse = 1 / max(2 * sqrt(haversine * (1 - haversine)), 1e-300)
            geometry[node, 0] = 2 * asin(sqrt(haversine))
            geometry[node, 3] = nodes.slowness[row, column]
            geometry[node, 1] = cos(latitude) * sines[column] * inverse
            geometry[node, 2], state[node] = (rise - tilt * haversines[column]) * inverse, _FAR

    count, place = 0, _locate(nodes, longitude, latitude)
    for row in (place[0], place[0] + 1):
        for column in (place[1], place[2]):
            node = (row + 2) * stride + column + 2
            factor[node] = (_between(nodes.slowness, place) + geometry[node, 3]) / 2
            state[node] = _SEEDED
            count = count + 1
            _lift(keys, heap, where, count, factor[node] * geometry[node, 0], node)
    wrap = columns if nodes.periodic else 0
    while count:
        done = int(heap[1])
        known[done], state[done] = factor[done] * geometry[done, 0], _KNOWN
        _remove_first(keys, heap, where, count)
        count -= 1
        row = done // stride
        column = done - row * stride - 2
        if wrap and (column < 2 or column >= columns - 2):
            twin = done + (wrap if column < 2 else -wrap)
            known[twin], factor[twin] = known[done], factor[done]
        west, east = done - 1 + wrap * (column == 0), done + 1 - wrap * (column == columns - 1)
        for node, line in (
            (west, row),
            (east, row),
            (done - stride, row - 1),
            (done + stride, row + 1),
        ):
            if state[node] >= _SEEDED:
                continue
            angle, slowness = geometry[node, 0], geometry[node, 3]
            a, b = _upwind(
                known,
                factor,
                (node - 1, node - 2, node + 1, node + 2),
                geometry[node, 1],
                angle * across[line],
            )
            around = node - stride, node - 2 * stride, node + stride, node + 2 * stride
            c, d = _upwind(known, factor, around, geometry[node, 2], angle / nodes.height)
            norm, cross = a * a + c * c, a * d - b * c
            value = (
                a * b + c * d + sqrt(max(norm * slowness * slowness - cross * cross, 0.0))
            ) / norm
            if not (
                a * value >= b and c * value >= d and norm * slowness * slowness >= cross * cross
            ):
                value = min(
                    (b + slowness) / a if a > 0 and b else inf,
                    (d + slowness) / c if c > 0 and d else inf,
                )
            if not value < inf:
                value = factor[done]
            if state[node] == _FAR:
                state[node], factor[node], count = _TRIAL, value, count + 1
                _lift(keys, heap, where, count, value * angle, node)
            else:
                # A later estimate has more neighbours, and stands even if it is a little higher.
                factor[node] = value
                _lift(keys, heap, where, where[node], min(value * angle, keys[where[node]]), node)
    shape = rows + 4, stride
    return factor.reshape(shape)[2:-2, 2:-2].copy(), geometry[:, 0].copy().reshape(shape)[
        2:-2, 2:-2
    ].copy()


@inner
def _downhill(
    nodes: Nodes, slopes: np.ndarray, source: tuple[float, float], longitude: float, latitude: float
) -> tuple[float, float, float]:
    """The change of longitude and latitude for a radian towards the source, and D."""
    apart, cosine = longitude - source[0], max(cos(latitude), 1e-9)
    east = cos(source[1]) * sin(apart)
    north = sin(latitude - source[1]) - 2 * sin(latitude) * cos(source[1]) * sin(apart / 2) ** 2
    sine = max(sqrt(east * east + north * north), 1e-300)
    angle = atan2(sine, sin(latitude) * sin(source[1]) + cosine * cos(source[1]) * cos(apart))
    place = _locate(nodes, longitude, latitude)
    east = east / sine + angle * _between(slopes[0], place) / cosine
    north = north / sine + angle * _between(slopes[1], place)
    size = -1 / max(sqrt(east * east + north * north), 1e-300)
    return east * size / cosine, north * size, angle


@compiled
def trace_back(
    nodes: Nodes, slopes: np.ndarray, source: tuple[float, float], receivers: np.ndarray, most: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Paths from each receiver to the source, their lengths in points, and their statuses.

    `slopes` are those of ln τ by longitude and latitude.
    """
    rows, columns = nodes.slowness.shape
    paths = np.full((len(receivers), most, 2), np.nan)
    counts, statuses = np.zeros(len(receivers), np.int64), np.full(len(receivers), LOST, np.int8)
    west, east = nodes.west - nodes.width / 2, nodes.west + nodes.width * (columns - 0.5)
    south, north = nodes.south - nodes.height / 2, nodes.south + nodes.height * (rows - 0.5)
    for ray in range(len(receivers)):
        x, y, status = receivers[ray, 0], receivers[ray, 1], FOUND
        for point in range(most - 1):
            paths[ray, point, 0], paths[ray, point, 1] = x, y
            step = min(nodes.height, nodes.width * max(cos(y), 0.2))
            dx, dy, angle = _downhill(nodes, slopes, source, x, y)
            if angle < 1.5 * step:
                turns = floor((x - source[0]) / (2 * pi) + 0.5)
                paths[ray, point + 1, 0] = source[0] + 2 * pi * turns
                paths[ray, point + 1, 1] = source[1]
                counts[ray], statuses[ray] = point + 2, status
                break
            dx, dy, _ = _downhill(nodes, slopes, source, x + dx * step / 2, y + dy * step / 2)
            x, y = x + dx * step, y + dy * step
            x, y = x if nodes.periodic else min(max(x, west), east), min(max(y, south), north)
            beside = not nodes.periodic and min(x - west, east - x) < nodes.width
            if beside or min(y - south, north - y) < nodes.height:
                status = AT_EDGE
    return paths, counts, statuses
