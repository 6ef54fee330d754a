"""Differential times beside the arrivals."""

import numpy as np
import xarray as xr

from geotomo import GeotomoError, concat
from geotomo.errors import warn
from geotomo.location import Picks
from geotomo.schema import Links


def split_kinds(data: xr.Dataset | list[xr.Dataset]) -> tuple[xr.Dataset, list[xr.Dataset]]:
    """All the arrivals as one dataset, and the datasets of differential times."""
    datasets = [data] if isinstance(data, xr.Dataset) else data
    arrivals = [one for one in datasets if "differential_time" not in one]
    if not arrivals:
        raise GeotomoError(
            "lotos needs arrivals too, since differences do not fix the velocities outside the "
            "clusters: gt.invert([arrivals, pairs], 'lotos'). To relocate only, use "
            "'double_difference'"
        )
    differences = [one for one in datasets if "differential_time" in one]
    return concat(arrivals) if arrivals[1:] else arrivals[0], differences


def link_events(differences: list[xr.Dataset], arrivals: xr.Dataset, picks: Picks) -> Links:
    """The usable differences between the picks' earthquakes, numbered and timed as those."""
    events = Links.of(arrivals.isel(ray=picks.rows[picks.first[:-1]])).events
    given = Links.of(*differences)
    links = given.among(events)
    links = links[links.usable & ~picks.is_placed[links.first] & ~picks.is_placed[links.second]]
    if not len(links):
        raise GeotomoError(
            "no usable differential time joins two events of the arrivals; both must give an "
            "earthquake the same name, as tomo.events() lists it"
        )
    if ignored := np.count_nonzero(given.usable) - len(links):
        warn(
            f"{ignored:,} of {len(given):,} differential times were not used: they are of shots, "
            "of blasts, or of events that the arrivals lack or cannot locate"
        )
    return links
