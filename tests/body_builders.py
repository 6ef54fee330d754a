"""Synthetic arrivals from closed-form times in a constant gradient, with no ray tracing."""

import numpy as np

import geotomo as gt

RADIUS, KM = 6371.0, 6371.0 * np.pi / 180
TOP_SPEED, GRADIENT, RATIO = 5.0, 0.05, 1.75


def cartesian(points):
    lon, lat = np.radians(points[..., 0]), np.radians(points[..., 1])
    unit = np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)
    return unit * (RADIUS - points[..., 2:])


def speed(depth):
    """Linear in the squared radius, for which a sphere's times have a closed form."""
    return TOP_SPEED + GRADIENT * (RADIUS**2 - (RADIUS - depth) ** 2) / (2 * RADIUS)


def exact_times(sources, receivers):
    """v = a - b r² is the Poincaré ball, whose distances are known."""
    b = GRADIENT / (2 * RADIUS)
    a = TOP_SPEED + b * RADIUS**2
    apart = np.sum((cartesian(sources) - cartesian(receivers)) ** 2, axis=-1)
    speeds = speed(sources[..., 2]) * speed(receivers[..., 2])
    return np.arccosh(1 + 2 * a * b * apart / speeds) / (2 * np.sqrt(a * b))


def gradient_model(factor=1.0):
    depth = np.linspace(-5, 80, 18)
    model = gt.model_1d(depth=depth, vp=factor * speed(depth), vs=factor * speed(depth) / RATIO)
    return model.assign_coords(ellipsoid=False)  # as the closed form is


def geometry(events=40, stations=12, size=60.0, centre=(52.0, 36.0), seed=0):
    """Rows of (longitude, latitude, depth) within a square of `size` km."""
    generator = np.random.default_rng(seed)
    scale = size / 2 * np.array([1 / KM / np.cos(np.radians(centre[1])), 1 / KM, 1])
    sources = generator.uniform([-0.8, -0.8, 0.1], [0.8, 0.8, 0.7], (events, 3))
    receivers = generator.uniform([-1, -1, -0.06], [1, 1, 0], (stations, 3))
    return (points * scale + [*centre, 0] for points in (sources, receivers))


def arrivals_between(sources, receivers, noise=0.0, seed=0, located=True, **extra):
    """A P and an S at every station, timed from a clock that starts up to a minute early."""
    generator = np.random.default_rng(seed)
    event, station, wave = np.indices((len(sources), len(receivers), 2)).reshape(3, -1)
    time = exact_times(sources[event], receivers[station]) * RATIO**wave
    time += noise * (1 + wave) * generator.standard_normal(len(time))
    columns = {f"receiver_{axis}": receivers[station, at] for at, axis in enumerate(AXES)}
    if located:
        columns |= {f"source_{axis}": sources[event, at] for at, axis in enumerate(AXES)}
    else:
        time += generator.uniform(0, 60, len(sources))[event]
    names = {"source": event, "receiver": [f"S{number}" for number in station]}
    return gt.arrivals(
        **{**names, **columns, "phase": np.array(["P", "S"])[wave], "travel_time": time, **extra}
    )


AXES = ("longitude", "latitude", "depth")


def mislocation(located, sources):
    """Km from each event to its true place."""
    return np.linalg.norm(
        cartesian(located.tomo.events()[list(AXES)].to_numpy()) - cartesian(sources), axis=1
    )
