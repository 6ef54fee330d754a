"""Synthetic data from a forward model that shares no code with geotomo's."""

import numpy as np

import geotomo as gt

RADIUS = 6371.0


def rays_between(ends, **extra):
    """Rays from rows of (lon1, lat1, lon2, lat2)."""
    return gt.rays(**end_points(ends), **extra)


def end_points(ends):
    names = ("source_longitude", "source_latitude", "receiver_longitude", "receiver_latitude")
    return dict(zip(names, np.atleast_2d(np.asarray(ends, dtype=float)).T, strict=True))


def network(stations, region=(50, 56, 30, 35), seed=0):
    """The end points of every pair of random stations."""
    generator = np.random.default_rng(seed)
    places = generator.uniform(region[::2], region[1::2], (stations, 2))
    first, second = np.triu_indices(stations, 1)
    return np.hstack([places[first], places[second]])


def sample_path(ends, count, major=False):
    """Longitudes and latitudes of the midpoints of `count` equal steps, and the path's length."""
    lon1, lat1, lon2, lat2 = np.radians(ends)
    a, b = (
        np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
        for lon, lat in ((lon1, lat1), (lon2, lat2))
    )
    minor = 2 * np.arcsin(np.linalg.norm(a - b) / 2)
    angle = minor - 2 * np.pi if major else minor
    along = (np.arange(count)[:, None] + 0.5) / count * angle
    x, y, z = ((np.sin(minor - along) * a + np.sin(along) * b) / np.sin(minor)).T
    latitude = np.degrees(np.arctan2(z, np.hypot(x, y)))
    return np.degrees(np.arctan2(y, x)), latitude, abs(angle) * RADIUS


def smooth_earth(longitude, latitude):
    return 3.0 * (1 + 0.05 * np.sin(longitude * np.pi / 3) * np.cos(latitude * np.pi / 2.5))


def times_through(ends, velocity, count=400):
    """Travel times by quadrature through a function of longitude and latitude."""
    paths = (sample_path(row, count) for row in ends)
    return np.array([length * np.mean(1 / velocity(lon, lat)) for lon, lat, length in paths])


def picks_through(ends, velocity=smooth_earth, noise=0.0, seed=0, **extra):
    """One period's picks with Gaussian noise of `noise` seconds."""
    errors = noise * np.random.default_rng(seed).standard_normal(len(ends))
    time = times_through(ends, velocity) + errors
    return gt.dispersion_picks(**end_points(ends), travel_time=time, period=20, **extra)


def noisy_picks():
    ends = network(22)
    generator = np.random.default_rng(1)
    time = times_through(ends, smooth_earth)[:, None] / [1.0, 1.15]
    time *= 1 + 0.003 * generator.standard_normal(time.shape)
    time[generator.random(len(time)) < 0.1, 1] = np.nan
    return gt.dispersion_picks(**end_points(ends), travel_time=time, periods=[10, 20])


def rms(values):
    return float(np.sqrt(np.nanmean(np.asarray(values) ** 2)))
