"""The units that resampling keeps together: paths, stations, events or single rays."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from geotomo.errors import GeotomoError, choice
from geotomo.schema.end_points import path_numbers, source_is_station, station_numbers
from geotomo.schema.validation import arcs_of


@dataclass(frozen=True)
class Groups:
    """Each ray's group, numbered in order of appearance, and the other it also belongs to.

    The two differ only for rays between two stations, grouped by station.
    """

    own: np.ndarray
    other: np.ndarray
    count: int


def groups_of(data: xr.Dataset, by: str, least: int) -> Groups:
    """Group a validated dataset's rays, insisting on at least `least` groups."""
    by, arcs = choice("by", by, ("path", "station", "event", "ray")), arcs_of(data)
    if by != "ray" and "phase" in data.coords:
        # Hypocentres move and stations may have no position, so arrivals go by their names.
        source, receiver = (pd.factorize(data[end].values)[0] for end in ("source", "receiver"))
        own = other = {"event": source, "station": receiver, "path": source * len(arcs) + receiver}[
            by
        ]
    elif by == "station":
        source, receiver = station_numbers(arcs)
        own, other = receiver, np.where(source_is_station(arcs), source, receiver)
    elif by == "event":
        named = "source" in data.coords
        own = other = pd.factorize(data["source"].values)[0] if named else station_numbers(arcs)[0]
    else:
        own = other = path_numbers(arcs) if by == "path" else np.arange(len(arcs))
    numbers, labels = pd.factorize(np.stack([other, own], axis=1).ravel())
    if len(labels) < least:
        raise GeotomoError(f"this needs at least {least} {by}s, and the data have {len(labels)}")
    return Groups(numbers[1::2], numbers[::2], len(labels))
