"""Compiled: two-point rays in a 1-D model, on the sphere through Earth flattening.

A branch is a local minimum of the travel time: the direct ray, a ray that turns, or a wave that
creeps along the top of a slower zone. Its time is `τ(p) + p Δ`, which is stationary in the ray
parameter p, so a roughly found p gives an accurate time.
"""

from math import exp, inf, log, sqrt

import numpy as np

from geotomo.compiled import compiled, inner
from geotomo.forward.body.profiles import Profile
from geotomo.geometry.sphere import EARTH_RADIUS

MOST_BRANCHES = 8
TIME, PARAMETER, BOTTOM = range(3)
"""A branch's columns: its time, ray parameter, and flattened deepest point."""


@compiled
def first_arrivals(
    profile: Profile, source: np.ndarray, receiver: np.ndarray, distance: np.ndarray
) -> np.ndarray:
    """For each ray: time, its derivatives by distance and by source depth, and the crust's
    delay."""
    result = np.empty((len(distance), 4))
    found = np.empty((MOST_BRANCHES, 3))
    for ray in range(len(distance)):
        count = branches(profile, source[ray], receiver[ray], distance[ray], found)
        best = np.argmin(found[:count, TIME])
        parameter = found[best, PARAMETER]
        start = flattened(source[ray])
        speed = _speed(profile, start)
        vertical = sqrt(max(1 / speed**2 - parameter**2, 0.0)) / (1 - source[ray] / EARTH_RADIUS)
        downwards = found[best, BOTTOM] > start + 1e-9
        result[ray, 0], result[ray, 1] = found[best, TIME], parameter
        result[ray, 2] = -vertical if downwards else vertical
        result[ray, 3] = crustal_delay(profile, source[ray], found, count)
    return result


@inner
def crustal_delay(profile: Profile, source: float, found: np.ndarray, count: int) -> float:
    """How much later than the first arrival the fastest wave within the crust comes."""
    if source >= profile.moho or profile.moho == inf:
        return 0.0
    first = crustal = inf
    for branch in range(count):
        first = min(first, found[branch, TIME])
        if found[branch, BOTTOM] < flattened(profile.moho):
            crustal = min(crustal, found[branch, TIME])
    return crustal - first


@inner
def flattened(depth: float) -> float:
    return -EARTH_RADIUS * log(1 - depth / EARTH_RADIUS)


@inner
def layer_of(knots: np.ndarray, value: float) -> int:
    """The interval of ascending knots that holds a value, or the nearest one."""
    low, high = 0, len(knots) - 1
    while high - low > 1:
        middle = (low + high) // 2
        if knots[middle] <= value:
            low = middle
        else:
            high = middle
    return low


@inner
def _within(profile: Profile, layer: int, depth: float) -> float:
    flat, speed = profile.flat, profile.speed
    share = (depth - flat[layer]) / (flat[layer + 1] - flat[layer])
    return speed[layer] + share * (speed[layer + 1] - speed[layer])


@inner
def _speed(profile: Profile, depth: float) -> float:
    return _within(profile, layer_of(profile.flat, depth), depth)


@inner
def _cosine(parameter: float, speed: float) -> float:
    return sqrt(max(1 - (parameter * speed) ** 2, 0.0))


@inner
def _across(parameter: float, height: float, upper: float, lower: float) -> float:
    """The distance covered in crossing a layer with those speeds at its top and bottom."""
    cosines = _cosine(parameter, upper) + _cosine(parameter, lower)
    return parameter * height * (upper + lower) / max(cosines, 1e-9)


@inner
def _leg(
    profile: Profile, parameter: float, top: float, bottom: float, timed: bool
) -> tuple[float, float]:
    """The distance and, if wanted, the time from one depth down to another."""
    layer = layer_of(profile.flat, top)
    upper = _within(profile, layer, top)
    above = _cosine(parameter, upper)
    distance = time = 0.0
    while top < bottom:
        last = layer == len(profile.flat) - 2
        end = bottom if last else min(bottom, profile.flat[layer + 1])
        lower = _within(profile, layer, end)
        below = _cosine(parameter, lower)
        height = end - top
        step = parameter * height * (upper + lower) / max(above + below, 1e-9)
        distance += step
        if timed and abs(lower - upper) > 1e-7 * upper:
            time += height / (lower - upper) * log(lower * (1 + above) / (upper * (1 + below)))
        elif timed:
            time += sqrt(height * height + step * step) / upper
        top, upper, above = end, lower, below
        layer += 1
    return distance, time


@inner
def _whole(
    profile: Profile, parameter: float, upper: float, lower: float, bottom: float, timed: bool
) -> tuple[float, float]:
    once = _leg(profile, parameter, upper, lower, timed)
    twice = _leg(profile, parameter, lower, bottom, timed)
    return once[0] + 2 * twice[0], once[1] + 2 * twice[1]


@inner
def _solve(
    profile: Profile,
    ends: tuple[float, float, float],
    family: tuple[float, float, float],
    short: float,
    long: float,
) -> tuple[float, float]:
    """The parameter and bottom of the ray that covers the distance, by false position.

    `family` is (fastest speed, 0, 0) for direct rays, or (0, shallowest, deepest) for turning
    ones. Either is mapped to 0..1 so that the distance, from `short` to `long`, is nearly linear.
    """
    upper, lower, distance = ends
    fastest, shallowest, deepest = family
    low, high = 0.0, 1.0
    below, above = short - distance, long - distance
    parameter, bottom = 0.0, lower
    side = 0
    for _ in range(40):
        at = low + (high - low) * below / (below - above) if above > below else low
        if fastest:
            # `at` scales the tangent of the flattest part of the ray.
            steepness = (lower - upper) / max(long, 1e-12)
            parameter = at / sqrt(at * at + steepness * steepness * (1 - at * at)) / fastest
        else:
            bottom = shallowest + at * at * (deepest - shallowest)
            parameter = 1 / _speed(profile, bottom)
        miss = _whole(profile, parameter, upper, lower, bottom, False)[0] - distance
        if abs(miss) <= 1e-4 * distance:
            break
        if miss < 0:
            low, below = at, miss
            above = above / 2 if side < 0 else above
            side = -1
        else:
            high, above = at, miss
            below = below / 2 if side > 0 else below
            side = 1
    return parameter, bottom


@inner
def _keep(
    profile: Profile,
    ends: tuple[float, float, float],
    ray: tuple[float, float],
    found: np.ndarray,
    count: int,
) -> int:
    """Add a branch; when the table is full it replaces the slowest."""
    reach, time = _whole(profile, ray[0], ends[0], ends[1], ray[1], True)
    time += ray[0] * (ends[2] - reach)
    row = count
    if count == MOST_BRANCHES:
        row = 0
        for other in range(count):
            row = other if found[other, TIME] > found[row, TIME] else row
        if time >= found[row, TIME]:
            return count
    found[row, TIME] = time
    found[row, PARAMETER], found[row, BOTTOM] = ray
    return max(count, row + 1)


@inner
def branches(
    profile: Profile, source: float, receiver: float, distance: float, found: np.ndarray
) -> int:
    """Fill rows of `found` with the branches between two depths; there is always one."""
    flat, speed = profile.flat, profile.speed
    upper, lower = flattened(min(source, receiver)), flattened(max(source, receiver))
    ends = upper, lower, distance
    first, last = layer_of(flat, upper), layer_of(flat, lower)
    at_upper, at_lower = _within(profile, first, upper), _within(profile, last, lower)
    fastest = max(at_upper, at_lower)
    for knot in range(first + 1, last + 1):
        fastest = max(fastest, speed[knot])

    count = 0
    grazing = _leg(profile, 1 / fastest, upper, lower, False)[0]
    # `shorter` is whether the family so far ends in a ray that falls short of the distance.
    shorter = grazing <= distance
    bottom, reach = lower, grazing
    if not shorter:
        direct = _solve(profile, ends, (fastest, 0.0, 0.0), 0.0, grazing)
        count = _keep(profile, ends, direct, found, count)
    joined = at_lower >= fastest
    for knot in range(last + 1, len(flat)):
        parameter = 1 / speed[knot]
        if speed[knot] <= fastest:
            joined = False
            continue
        onward = profile.reach[knot, first + 1] + profile.reach[knot, last + 1]
        onward += _across(parameter, flat[first + 1] - upper, at_upper, speed[first + 1])
        onward += _across(parameter, flat[last + 1] - lower, at_lower, speed[last + 1])
        if shorter and not joined:
            count = _keep(profile, ends, (1 / fastest, bottom), found, count)
        elif shorter and onward > distance:
            turning = _solve(profile, ends, (0.0, bottom, flat[knot]), reach, onward)
            count = _keep(profile, ends, turning, found, count)
        shorter = onward <= distance
        bottom, reach = flat[knot], onward
        fastest = speed[knot]
        joined = True
        if bottom - lower > distance and not shorter:
            break  # no first arrival dives deeper than it is long
    if shorter:
        count = _keep(profile, ends, (1 / fastest, bottom), found, count)
    return count


@inner
def outline(
    profile: Profile,
    source: float,
    receiver: float,
    distance: float,
    branch: np.ndarray,
    points: np.ndarray,
) -> int:
    """Fill `points` with a branch's (distance, depth) from source to receiver; return how many."""
    parameter, bottom = branch[PARAMETER], branch[BOTTOM]
    down = _descend(profile, parameter, flattened(source), bottom, points, 0)
    count = _descend(profile, parameter, flattened(receiver), bottom, points, down)
    legs = points[down - 1, 0] + points[count - 1, 0]
    for step in range((count - down + 1) // 2):
        for axis in range(2):
            a, b = down + step, count - 1 - step
            points[a, axis], points[b, axis] = points[b, axis], points[a, axis]
    fastest, highest = 0, 0.0
    for point in range(count):
        points[point, 0] = points[point, 0] if point < down else legs - points[point, 0]
        speed = _speed(profile, points[point, 1])
        if speed > highest:
            fastest, highest = point, speed
        points[point, 1] = EARTH_RADIUS * (1 - exp(-points[point, 1] / EARTH_RADIUS))
    # Any distance left over is crept where the model is fastest.
    for point in range(count, fastest, -1):
        points[point, 0] = points[point - 1, 0] + max(distance - legs, 0.0)
        points[point, 1] = points[point - 1, 1]
    for point in range(count + 1):
        points[point, 0] *= distance / (max(distance, legs) + 1e-30)
    return count + 1


@inner
def _descend(
    profile: Profile, parameter: float, top: float, bottom: float, points: np.ndarray, count: int
) -> int:
    layer, along = layer_of(profile.flat, top), 0.0
    points[count, 0], points[count, 1] = 0.0, top
    count += 1
    while top < bottom:
        end = bottom if layer == len(profile.flat) - 2 else min(bottom, profile.flat[layer + 1])
        # The ray curves most, and runs furthest, in its last layer.
        parts = 6 if end == bottom else 1
        start = top
        for part in range(1, parts + 1):
            stop = end - (end - start) * (1 - part / parts) ** 2
            upper, lower = _within(profile, layer, top), _within(profile, layer, stop)
            along += _across(parameter, stop - top, upper, lower)
            top = stop
            points[count, 0], points[count, 1] = along, top
            count += 1
        layer += 1
    return count
