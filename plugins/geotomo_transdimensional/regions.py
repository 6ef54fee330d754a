"""From picks and the options to the posterior of a volume, or of each period's map."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from geotomo import GeotomoError
from geotomo.errors import listing, warn, whole_number
from geotomo.forward import column_physics
from geotomo.inverse import measurements_by_period
from geotomo_transdimensional import options
from geotomo_transdimensional.ground import USUAL_VP_VS, ColumnOptions, Ground, describe_ground
from geotomo_transdimensional.problem import PriorOptions, Slot
from geotomo_transdimensional.results import assemble_result
from geotomo_transdimensional.running import Location
from geotomo_transdimensional.scheduling import sample_chains

USUAL_CELLS = (4, 400)
# Below this wavelength, km, curvature changes Vs by under 0.7%: far less than a volume's spread.
# Flattening adds layers, and so time.
_FLAT_WAVELENGTH = 150.0
_SHELL_STRIDE = 2
# Rayleigh waves slower than this, km/s, are in sediment, whose Vp/Vs may be far above rock's.
_SOFT_VELOCITY = 1.5


def sample_region(
    data: xr.Dataset,
    *,
    depths: Any,
    column: ColumnOptions,
    priors: PriorOptions,
    sampling: options.Sampling,
    chains: int | None,
    stretch: float | None,
    retrace: int | None,
    prior_only: bool,
    checkpoint: Location | None,
) -> xr.Dataset:
    counts = options.chain_counts(chains, layered=depths is not None)
    retrace = None if retrace is None else whole_number("retrace", retrace, 1)
    levels = options.check_depths(depths)
    slots = _slots_of(data)
    options.check_size(slots, levels, cells=priors.cells[-1], chains=counts[0], sampling=sampling)
    problems = options.pose_problems(
        slots,
        levels,
        stretch=stretch,
        priors=priors,
        ground=_no_ground(slots, column) if levels is None else _ground(slots, column, levels),
        prior_only=prior_only,
        retrace=retrace,
    )
    starts = [options.check_start(column.start, problem) for problem in problems]
    problems, groups, schedule = sample_chains(
        problems,
        starts,
        sampling=sampling,
        chain_counts=counts,
        column=column,
        checkpoint=checkpoint,
    )
    model = assemble_result(data, problems, groups)
    return model.assign_attrs(burn_in=schedule.burn_in, thin=groups[0][0].thin)


def _slots_of(data: xr.Dataset) -> list[Slot]:
    if "ellipticity" in data:
        warn("ellipticity is not used with picks along paths; only a single site's curve takes it")
    fixed = {}
    if "mode" in data.coords and not data["mode"].ndim:
        fixed["mode"] = data["mode"].item()
    elif "mode" in data.coords and "mode" not in data.dims and data["mode"].any():
        raise GeotomoError("mode must be one number or a dimension; join modes with gt.concat")
    return [Slot(fixed | labels, picks) for labels, picks in measurements_by_period(data)]


def _no_ground(slots: list[Slot], column: ColumnOptions) -> Ground:
    given = [
        name
        for name, value in vars(column).items()
        if name != "start"
        and value is not None
        and not (np.isscalar(value) and value == USUAL_VP_VS)
    ]
    if given:
        warn(f"maps do not depend on {listing(given)}; give depths to sample a volume")
    level = np.zeros(slots[0].picks.grid.size)
    return Ground(column_physics(), level, level, None, is_ratio_assumed=False)


def _ground(slots: list[Slot], column: ColumnOptions, levels: np.ndarray) -> Ground:
    grid = slots[0].picks.grid
    cells = xr.DataArray(
        np.zeros(grid.shape), [("latitude", grid.latitude), ("longitude", grid.longitude)]
    )
    speeds = [float(np.median(picks.distance / picks.time)) for _, picks in slots]
    pairs = list(zip(slots, speeds, strict=True))
    wavelength = max(speed * slot.labels["period"] for slot, speed in pairs)
    if column.flatten is None:
        column = replace(column, flatten=bool(wavelength > _FLAT_WAVELENGTH))
    ground = describe_ground(column, cells, wavelength)
    if ground.floor.max() >= levels[-1]:
        raise GeotomoError(
            f"depths count from sea level and must reach below the solid's surface, which is as "
            f"deep as {ground.floor.max():.3g} km"
        )
    rayleigh = [speed for slot, speed in pairs if slot.labels.get("wave") != "love"]
    if ground.is_ratio_assumed and min(rayleigh, default=np.inf) < _SOFT_VELOCITY:
        warn(
            f"Vp/Vs is assumed to be {USUAL_VP_VS}, and the spread does not allow for that; in "
            "ground this soft Vs may be up to a quarter too high, so give vp='brocher', vp_vs= or "
            "a start with vp"
        )
    physics = ground.physics
    if physics.spherical and not len(physics.knots):
        physics = physics._replace(cuts=physics.cuts[::-_SHELL_STRIDE][::-1].copy())
    return replace(ground, physics=physics)
