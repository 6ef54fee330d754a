"""What the terms of a map's stations and events add to the times along some rays."""

import numpy as np
import pandas as pd
import xarray as xr

from geotomo.geometry.sphere import Arcs, local_axes
from geotomo.schema.variables.maps import SITE_TERMS


def with_site_terms(maps: xr.Dataset, volume: xr.Dataset) -> xr.Dataset:
    """A volume's maps, with the terms that it kept from the maps that it was fitted to.

    Other periods, waves and velocity types than those get none.
    """
    if "site_longitude" not in volume.coords or "reference_velocity" not in volume.coords:
        return maps
    names = ("site_longitude", "site_latitude", "reference_velocity", *SITE_TERMS)
    table = xr.Dataset({name: volume[name].variable for name in names if name in volume.coords})
    for axis in ("wave", "velocity_type", "period"):
        if axis not in volume.coords:
            return maps
        table = table if axis in table.dims else table.expand_dims(axis)
        if table.sizes[axis] != volume[axis].size:
            return maps
        table = table.assign_coords({axis: np.ravel(volume[axis].values)})
        table = table.reindex({axis: np.ravel(maps[axis].values)})
        table = table if axis in maps.dims else table.squeeze(axis)
    return maps.assign_coords({name: column.variable for name, column in table.items()})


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
