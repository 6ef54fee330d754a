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
    source = arcs.source_longitude, arcs.source_latitude
    receiver = arcs.receiver_longitude, arcs.receiver_latitude
    forwards = (source[0] < receiver[0]) | ((source[0] == receiver[0]) & (source[1] < receiver[1]))
    # One coordinate at a time becomes a digit, which keeps millions of rays in little memory.
    numbers = np.zeros(len(arcs), np.int64)
    for one, other in zip((*source, *receiver), (*receiver, *source), strict=True):
        # Stations repeat, so hashing is quicker than sorting.
        digits, distinct = pd.factorize(
            np.where(forwards, one, other), sort=True, use_na_sentinel=False
        )
        base = len(distinct)
        if int(numbers.max(initial=0)) * base > 2**60:
            numbers = _ranks(numbers)
        numbers = numbers * base + digits
    return _ranks(2 * numbers + arcs.major)


def _ranks(values: np.ndarray) -> np.ndarray:
    """How many distinct values lie below each."""
    order = np.argsort(values)
    values = values[order]
    ranks = np.zeros(len(values), np.int64)
    ranks[order[1:]] = np.cumsum(values[1:] != values[:-1])
    return ranks


def source_is_station(arcs: Arcs) -> np.ndarray:
    """Which rays start at a station rather than at an earthquake.

    A source that also receives is a station. If most sources do, all are: in a list of station
    pairs, the first station never receives.
    """
    source, receiver = station_numbers(arcs)
    mostly = np.isin(np.unique(source), receiver).mean() > 0.4 if len(arcs) else False
    return np.isin(source, receiver) | mostly
