"""The units that resampling keeps together: paths, stations, events or single rays."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from geotomo.errors import GeotomoError, choice
from geotomo.resolution.runs import Observations
from geotomo.schema.differential_times import group_labels
from geotomo.schema.end_points import path_numbers, source_is_station, station_numbers
from geotomo.schema.registry import END_POINTS
from geotomo.schema.validation import arcs_of

_UNITS = ("path", "station", "event", "ray")


@dataclass(frozen=True)
class Groups:
    """Each ray's group, numbered in order of appearance, and the other it also belongs to.

    The two differ only for rays between two stations, grouped by station.
    """

    own: np.ndarray
    other: np.ndarray
    count: int


def groups_of(sets: Sequence[Observations], by: str, least: int) -> Groups:
    """Group the rows of some datasets, insisting on at least `least` groups in each."""
    own = []
    other = []
    count = 0
    for observations in sets:
        first, second = _group_labels(observations, by)
        numbers, labels = pd.factorize(np.stack([second, first], axis=1).ravel())
        if len(labels) < least:
            raise GeotomoError(
                f"this needs at least {least} {by}s, and the data have {len(labels)}"
            )
        own.append(numbers[1::2] + count)
        other.append(numbers[::2] + count)
        count += len(labels)
    return Groups(np.concatenate(own), np.concatenate(other), count)


def _group_labels(observations: Observations, by: str) -> tuple[np.ndarray, np.ndarray]:
    data = observations.data
    rows = np.arange(len(observations))
    if by not in _UNITS and by in data.coords and data[by].dims == (observations.dim,):
        labels = pd.factorize(data[by].values, use_na_sentinel=False)[0]
        return labels, labels
    if "second_source" in data.coords:
        return group_labels(data, choice("by", by, (*_UNITS, "pair")))
    by = choice("by", by, _UNITS)
    has_rays = observations.dim == "ray" and all(name in data.variables for name in END_POINTS)
    if by == "ray" or (by == "path" and not has_rays):
        return rows, rows
    if not has_rays:
        raise GeotomoError(
            f"{observations.kind.name} have no rays to group by {by}; give by= the name of a "
            f"coordinate along {observations.dim}"
        )
    arcs = arcs_of(data)
    if "phase" in data.coords:
        # Hypocentres move and stations may have no position, so arrivals go by their names.
        source, receiver = (pd.factorize(data[end].values)[0] for end in ("source", "receiver"))
        labels = {"event": source, "station": receiver, "path": source * len(arcs) + receiver}[by]
    elif by == "station":
        source, receiver = station_numbers(arcs)
        return receiver, np.where(source_is_station(arcs), source, receiver)
    elif by == "event":
        named = "source" in data.coords
        labels = pd.factorize(data["source"].values)[0] if named else station_numbers(arcs)[0]
    else:
        labels = path_numbers(arcs)
    return labels, labels
