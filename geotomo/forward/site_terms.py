"""What the terms of a map's stations and events add to the times along some rays."""

import numpy as np
import pandas as pd

from geotomo.geometry.sphere import Arcs, local_axes
from geotomo.schema.variables.maps import SITE_TERMS


def site_times(sites: dict[str, np.ndarray], arcs: Arcs) -> np.ndarray:
    """Seconds for each ray, from one map's table. Sites are known by their exact position."""
    places = sites["site_longitude"] + 1j * sites["site_latitude"]
    listed = np.isfinite(places)
    known = pd.Index(places[listed])
    source = known.get_indexer(arcs.source_longitude + 1j * arcs.source_latitude)
    receiver = known.get_indexer(arcs.receiver_longitude + 1j * arcs.receiver_latitude)
    # An end that is not listed has the index -1, which takes the zero at the end.
    terms = {
        name: np.append(np.nan_to_num(sites[name][listed]), 0)
        if name in sites
        else np.zeros(len(known) + 1)
        for name in SITE_TERMS
    }
    delay, clock = terms["station_delay"], terms["station_clock"]
    times = delay[source] + delay[receiver] + clock[receiver] - clock[source]
    times += terms["event_delay"][source]
    if "event_east" in sites:
        east, north = local_axes(arcs.source_longitude, arcs.source_latitude)
        shift = (
            terms["event_east"][source, None] * east + terms["event_north"][source, None] * north
        )
        times -= np.einsum("ij,ij->i", shift, arcs.tangent) / sites["reference_velocity"]
    return times
