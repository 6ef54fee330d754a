"""Predicted differential times, and times from the hypocentres of a relative relocation."""

from dataclasses import replace

import numpy as np
import xarray as xr

from geotomo.errors import warn
from geotomo.forward.body.earth import BodyRays, Earth
from geotomo.forward.body.times import report_gaps
from geotomo.schema.differential_times import KIND, Links
from geotomo.schema.event_tables import AXES, event_table, has_event_table, origin_offsets
from geotomo.schema.kinds import kind_of
from geotomo.schema.validation import labelled, ray_labels, validate


def linked_times(
    model: xr.Dataset, data: xr.Dataset, relocated: bool, ellipsoid: bool | None = None
) -> xr.DataArray:
    """The times of differential times or arrivals, from the origins that they state."""
    data = validate(data, (KIND, "arrivals"))
    links = Links.of(data)
    shift = np.zeros(len(links.events))
    if relocated and (has_event_table(model) or "origin_shift" in model.coords):
        links, shift = _as_solved(validate(model), links)
    known = links.traceable
    if not known.all():
        warn(
            f"{(~known).sum():,} times lack a position or are of later phases, and were not traced"
        )
    rays = links[known].rays
    ends = BodyRays(
        links.events[AXES].to_numpy(float)[rays.event],
        links.stations[AXES].to_numpy(float)[rays.station],
        rays.wave,
    )
    earth = Earth.of(model, ellipsoid)
    arrival = np.append(earth.trace(ends).time + shift[rays.event], 0)
    if earth.grid is not None:
        report_gaps(model, earth.grid, ends)
    time = np.full(len(links), np.nan)
    time[known] = arrival[rays.first] - arrival[rays.second]
    name = "differential_time" if kind_of(data) == KIND else "travel_time"
    labels = ray_labels(data, "second_source", "phase")
    return xr.DataArray(labelled(name, time, ["ray"]), labels, name=name)


def _as_solved(model: xr.Dataset, links: Links) -> tuple[Links, np.ndarray]:
    """The links with a result's hypocentres, and the seconds by which its origins are later."""
    solved = event_table(model)
    shift = origin_offsets(links.events, solved)
    places = solved[AXES].reindex(links.events.index)
    same = np.isfinite(shift) & places.notna().all(axis=1).to_numpy()
    events = links.events.copy()
    events.loc[same, AXES] = places[same]
    return replace(links, events=events), np.where(same, shift, 0)
