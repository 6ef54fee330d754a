"""`tomo.locate`, and starting models compared by how well they locate."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from geotomo.errors import GeotomoError, warn
from geotomo.forward.body.earth import Earth
from geotomo.forward.body.profiles import BOTTOM
from geotomo.forward.body.times import station_terms
from geotomo.location.picks import Noise, Picks
from geotomo.location.refining import Location, refine
from geotomo.location.results import located_arrivals
from geotomo.location.search import search
from geotomo.location.surface import Surface
from geotomo.progress import progress
from geotomo.schema.catalogue import events, for_each_wave
from geotomo.schema.provenance import record
from geotomo.schema.units import magnitude
from geotomo.schema.validation import validate

_SAMPLED_EVENTS = 150
_STEPS, _LAST_STEPS = 25, 100


def locate(
    data: xr.Dataset,
    model: xr.Dataset,
    *,
    topography: xr.Dataset | None = None,
    max_residual: Any = None,
    max_depth: Any = 700.0,
    shots: Any = None,
    blasts: Any = None,
    ellipsoid: bool | None = None,
) -> xr.Dataset:
    """Locate every event of some arrivals in a 1-D model or a volume.

    A global search for the greatest goal function needs no starting location. Its result is refined
    with exact times, so that no grid shows in it. A volume's station terms are applied.

    Parameters
    ----------
    topography
        A grid of `elevation`. Events stay below it or, without it, below the nearest stations.
    max_residual
        Picks beyond this, in s, have no say and are marked rejected: one limit, or (P, S).
        By default, five robust standard deviations of the residuals.
    max_depth
        No event is placed deeper, in km below sea level.
    shots, blasts
        Names of events that stay where they are. Shots keep their origin times too.
    ellipsoid
        Distances on WGS84, or False for a sphere. By default those that `model` was found with,
        and otherwise WGS84.

    Returns
    -------
    xarray.Dataset
        The arrivals with new sources and origin times, `travel_time` counted from those, and
        `residual` and `pick_status`. `tomo.events()` gives each event's errors and status.
    """
    data = validate(data, "arrivals")
    picks = Picks.of(data, shots, blasts)
    earth = Earth.of(model, ellipsoid)
    surface = Surface(picks.receiver, topography)
    limit = None if max_residual is None else for_each_wave(max_residual, "max_residual")
    picks = replace(picks, time=picks.time - station_terms(model, data)[picks.rows])
    location, noise = first_locations(earth, picks, surface, limit, max_depth)
    location = refine(
        earth,
        picks,
        location.hypocentres,
        noise,
        surface,
        max_depth=magnitude(max_depth, "km", "max_depth"),
        steps=_LAST_STEPS,
        thorough=True,
    )
    result = located_arrivals(data, picks, location, noise, surface)
    outcomes = events(result)["status"].value_counts()
    if doubtful := outcomes.drop(["located", "at_surface"], errors="ignore").to_dict():
        counts = ", ".join(
            f"{count:,} {status.replace('_', ' ')}" for status, count in doubtful.items()
        )
        warn(f"of {outcomes.sum():,} events: {counts} (see the status in tomo.events())")
    return record(
        result,
        "locate",
        model=model,
        max_residual=noise.limit.round(4),
        topography=topography,
        ellipsoid=earth.ellipsoid,
    )


def first_locations(
    earth: Earth, picks: Picks, surface: Surface, limit: np.ndarray | None, max_depth: Any
) -> tuple[Location, Noise]:
    """Every event located from nothing, with the noise that a sample of them shows."""
    max_depth = magnitude(max_depth, "km", "max_depth")
    if not 0 < max_depth < BOTTOM:
        raise GeotomoError(f"max_depth must be between 0 and {BOTTOM:g} km, not {max_depth:g}")
    count = len(picks.catalogue)
    layered = earth.layered()
    sample = picks.of_events(np.arange(count) % (count // _SAMPLED_EVENTS + 1) == 0)

    def located(some: Picks, noise: Noise) -> Location:
        hypocentres = search(layered, some, noise, surface, max_depth)
        location = refine(
            layered, some, hypocentres, noise, surface, max_depth=max_depth, steps=_STEPS
        )
        if earth.grid is None:
            return location
        return refine(
            earth, some, location.hypocentres, noise, surface, max_depth=max_depth, steps=_STEPS
        )

    with progress("locating"):
        noise = Noise.measure(sample, located(sample, Noise.guess(picks)).residual, limit)
        if earth.grid is not None:
            # The 1-D part misfits more than the whole, so only the last steps use the final noise.
            wide = located(picks, Noise.guess(picks)).hypocentres
            return refine(
                earth, picks, wide, noise, surface, max_depth=max_depth, steps=_STEPS
            ), noise
        return located(picks, noise), noise


def compare_models(
    data: xr.Dataset,
    models: Mapping[str, xr.Dataset],
    *,
    topography: xr.Dataset | None = None,
    max_residual: Any = None,
    max_depth: Any = 700.0,
    ellipsoid: bool | None = None,
) -> pd.DataFrame:
    """Locate the events in each of some models, and tabulate the outcomes, best first.

    All use one `max_residual`, by default the first model's. `misfit` is the mean absolute residual
    with rejected picks counted at that limit, so that no model wins by rejecting more.
    """
    if not isinstance(models, Mapping) or not models:
        raise GeotomoError("give models by name, such as {'slow': first, 'fast': second}")
    data = validate(data, "arrivals")
    picks, rows = Picks.of(data), {}
    surface = Surface(picks.receiver, topography)
    limit = None if max_residual is None else for_each_wave(max_residual, "max_residual")
    with progress("comparing models", len(models)) as advance:
        for name, model in models.items():
            location, noise = first_locations(
                Earth.of(model, ellipsoid), picks, surface, limit, max_depth
            )
            limit = noise.limit
            used = location.in_use(picks, noise)
            size = np.abs(location.residual)
            rows[name] = {
                "misfit": np.average(np.minimum(size, limit[picks.wave]), weights=picks.weight),
                "mean_residual": size[used].mean() if used.any() else np.nan,
                "events": int((picks.total(used) > 4).sum()),
                "picks": int(used.sum()),
            }
            advance()
    return pd.DataFrame.from_dict(rows, orient="index").sort_values("misfit").rename_axis("model")
