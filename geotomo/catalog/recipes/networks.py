"""Invented stations and the rays between them."""

import numpy as np
import xarray as xr
from matplotlib.path import Path

import geotomo as gt


def scattered(count: int, outline: list[tuple[float, float]], seed: int) -> np.ndarray:
    """(longitude, latitude) of points inside an outline, random but not crowded."""
    generator = np.random.default_rng(seed)
    corners = np.array(outline)
    candidates = generator.uniform(corners.min(axis=0), corners.max(axis=0), (60 * count, 2))
    candidates = candidates[Path(corners).contains_points(candidates)]
    points = candidates[:1]
    for batch in candidates[1 : 1 + 4 * (count - 1)].reshape(-1, 4, 2):
        room = np.linalg.norm(batch[:, None] - points, axis=2).min(axis=1)
        points = np.vstack([points, batch[np.argmax(room)]])
    return points


def station_pairs(stations: np.ndarray) -> xr.Dataset:
    """Rays between every two invented stations, named SYN00, SYN01 and so on."""
    first, second = np.triu_indices(len(stations), 1)
    names = np.array([f"SYN{number:02d}" for number in range(len(stations))])
    return gt.rays(
        source=names[first],
        receiver=names[second],
        source_longitude=stations[first, 0],
        source_latitude=stations[first, 1],
        receiver_longitude=stations[second, 0],
        receiver_latitude=stations[second, 1],
    )
