"""Which end points are stations, and which rays share one."""

import numpy as np
import pandas as pd

from geotomo.geometry.sphere import Arcs


def station_numbers(arcs: Arcs) -> tuple[np.ndarray, np.ndarray]:
    """Numbers for the sources and receivers by position, whatever the order of the rays."""
    longitude = np.concatenate([arcs.source_longitude, arcs.receiver_longitude])
    latitude = np.concatenate([arcs.source_latitude, arcs.receiver_latitude])
    numbers = pd.factorize(longitude + 1j * latitude, sort=True)[0]
    return numbers[: len(arcs)], numbers[len(arcs) :]


def path_numbers(arcs: Arcs) -> np.ndarray:
    """Numbers from 0 that are equal for rays along one path, in either direction."""
    source, receiver = station_numbers(arcs)
    pair = np.minimum(source, receiver) * 2 * len(arcs) + np.maximum(source, receiver)
    return np.unique(2 * pair + arcs.major, return_inverse=True)[1]


def source_is_station(arcs: Arcs) -> np.ndarray:
    """Which rays start at a station rather than at an earthquake.

    A source that also receives is a station. If most sources do, all are: in a list of station
    pairs, the first station never receives.
    """
    source, receiver = station_numbers(arcs)
    mostly = np.isin(np.unique(source), receiver).mean() > 0.4 if len(arcs) else False
    return np.isin(source, receiver) | mostly
