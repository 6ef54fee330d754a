"""The classic second step: dispersion maps to shear velocity with depth, cell by cell."""

from functools import partial
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from geotomo import GeotomoError, method
from geotomo.errors import warn, whole_number
from geotomo.forward import Earth, predict
from geotomo.limits import check_memory
from geotomo.parallel import run_all
from geotomo.schema import CellStatus, fields, magnitude, merge_repeats, validate
from geotomo_depth.column import LEAST_DATA, Column, Curve, Outcome

__all__ = ["invert"]

_AXES = ("wave", "velocity_type", "period")
_LEVELS = 32
_CELLS_A_TASK = 50


@method(
    takes=("map", "dispersion curve"),
    gives=("volume", "1-D model"),
    units={"depths": "km"},
    predict=predict,
)
def invert(
    data: xr.Dataset,
    *,
    depths: Any = None,
    start: xr.Dataset | None = None,
    spread: float = 0.12,
    smoothing: float = 0.6,
    error: float = 0.01,
    min_rays: int = 1,
    vp_vs: float = 1.73,
) -> xr.Dataset:
    """Vs with depth beneath each cell of some maps, with its standard error and the fit.

    Rayleigh and Love waves, phase and group velocity are used together if the maps hold them. They
    are weighted by `velocity_std`. A single dispersion curve gives a 1-D model.

    Parameters
    ----------
    depths
        Km below the surface, from 0; Vs is linear between them. By default 32, ever further apart,
        down to half the longest wavelength.
    start
        A 1-D model or a volume of `vs`, which is also the prior's mean. By default each cell's own
        curve suggests one.
    spread
        How far Vs may depart from the start: the prior's relative standard deviation.
    smoothing
        The prior's correlation length, as a share of the depth.
    error
        The relative error of velocities that state none.
    min_rays
        A period counts in a cell that at least this many rays touch.
    vp_vs
        Vp follows Vs by this ratio, and density is 2.35 + 0.036 (Vp - 3)².
    """
    given = {"spread": spread, "smoothing": smoothing, "error": error, "vp_vs": vp_vs}
    spread, smoothing, error, vp_vs = (
        magnitude(value, "1", name, positive=True) for name, value in given.items()
    )
    if vp_vs < 1.2:
        raise GeotomoError(f"vp_vs must be at least 1.2, not {vp_vs:g}")
    velocity, sigma = _measurements(data, error, whole_number("min_rays", min_rays))
    cells = {dim: velocity.sizes[dim] for dim in velocity.dims[:-3]}
    count = int(np.prod(list(cells.values())))
    periods = velocity["period"].values.astype(float)
    observed = velocity.values.reshape(count, -1, len(periods))
    errors = sigma.values.reshape(count, -1, len(periods))
    kinds = list(product(velocity["wave"].values, velocity["velocity_type"].values))
    present = np.isfinite(observed).any(axis=(0, 2))
    if not present.any():
        raise GeotomoError(f"no cell has a velocity and {min_rays} rays")
    if (most := np.isfinite(observed).sum(axis=(1, 2)).max()) < LEAST_DATA:
        raise GeotomoError(
            f"the depth method needs velocities at {LEAST_DATA} periods or more in a cell, "
            f"and no cell has more than {most}"
        )
    curves = [
        Curve(
            kinds[kind][0] == "love",
            kinds[kind][1] == "group",
            periods,
            slice(at * len(periods), (at + 1) * len(periods)),
        )
        for at, kind in enumerate(np.flatnonzero(present))
    ]
    levels = _levels(depths, start, observed * periods)
    check_memory(
        f"{len(levels):,} depths beneath {count:,} cells",
        # The prior and the normal equations are dense.
        64 * len(levels) * (len(levels) + count),
        "give fewer depths; surface waves resolve a few dozen at most",
    )
    starts = _starts(start, levels, velocity.isel(dict.fromkeys(_AXES, 0), drop=True)).reshape(
        count, -1
    )

    column = Column(levels, curves, vp_vs, spread, smoothing)
    rows = observed[:, present].reshape(count, -1), errors[:, present].reshape(count, -1), starts
    calls = [
        partial(_solve, column, *(one[at : at + _CELLS_A_TASK] for one in rows))
        for at in range(0, count, _CELLS_A_TASK)
    ]
    outcomes = [outcome for block in run_all(calls, "inverting cells") for outcome in block]

    def gathered(name: str, *dims: str) -> xr.Variable:
        values = np.array([getattr(outcome, name) for outcome in outcomes])
        return xr.Variable(
            (*cells, *dims), values.reshape((*cells.values(), *values.shape[1:]))
        ).transpose(*dims, ...)

    predicted = np.full(observed.shape, np.nan)
    predicted[:, present] = (
        gathered("predicted", "datum").values.reshape(-1, count).T.reshape(count, -1, len(periods))
    )
    single = {name: 0 for name in _AXES[:2] if velocity.sizes[name] == 1}
    fit = (
        velocity.copy(data=predicted.reshape(velocity.shape))
        .transpose(*_AXES, ...)
        .isel(single)
        .drop_attrs(deep=False)
    )
    status, vs = gathered("status").astype(np.int8), gathered("vs", "depth")
    failed = {
        flag.name.lower().replace("_", " "): int((status == flag).sum())
        for flag in (CellStatus.NOT_CONVERGED, CellStatus.MODE_LOST)
    }
    measured = np.isfinite(observed).sum(axis=(1, 2))
    failed[f"with fewer than {LEAST_DATA} periods"] = int(
        ((measured > 0) & (measured < LEAST_DATA)).sum()
    )
    if counts := [f"{number:,} {text}" for text, number in failed.items() if number]:
        warn(f"of {count:,} cells: {', '.join(counts)} (see cell_status)")
    tables = {
        "depth": levels,
        "cell_status": status,
        "cell_misfit": gathered("misfit"),
        "predicted_velocity": fit,
    }
    if cells and "basis" in data.coords:
        tables["basis"] = data[
            "basis"
        ].variable  # so that rays see the columns as they saw the maps
    return xr.Dataset({"vs": vs, "vs_std": gathered("vs_std", "depth"), "vp": vp_vs * vs}, tables)


def _solve(
    column: Column, data: np.ndarray, errors: np.ndarray, starts: np.ndarray
) -> list[Outcome]:
    return [column.invert(*one) for one in zip(data, errors, starts, strict=True)]


def _measurements(
    data: xr.Dataset, error: float, min_rays: int
) -> tuple[xr.DataArray, xr.DataArray]:
    """Velocities and their errors along (..., wave, velocity type, period)."""
    data = validate(fields(data).compute())
    if "mode" in data.coords:
        if 0 not in np.ravel(data["mode"].values):
            raise GeotomoError("only the fundamental mode is inverted, and these data have none")
        data = data.sel(mode=0) if "mode" in data.dims else data
    if missing := [name for name in _AXES if name not in data.coords]:
        raise GeotomoError(f"the maps must say their {missing[0]}: assign_coords({missing[0]}=...)")
    data = (
        data.expand_dims([name for name in _AXES if name not in data.dims])
        .reset_coords(drop=True)
        .sortby("period")
    )
    velocity = (
        data["velocity"].where(data["ray_count"] >= min_rays)
        if "ray_count" in data
        else data["velocity"]
    )
    sigma = error * velocity
    if "velocity_std" in data:
        # A map's error leaves out the physics that a column cannot fit, so it is never taken as
        # nil.
        sigma = (
            data["velocity_std"].where(data["velocity_std"] > 0, sigma).clip(min=1e-3 * velocity)
        )
    velocity, sigma = merge_repeats(velocity, sigma)
    velocity = velocity.transpose(..., *_AXES)
    return velocity, sigma.transpose(*velocity.dims)


def _levels(depths: Any, start: xr.Dataset | None, wavelengths: np.ndarray) -> np.ndarray:
    if (
        depths is None
        and start is not None
        and "latitude" in start.dims
        and start["depth"].min() == 0
    ):
        depths = start["depth"].values
    if depths is None:
        shortest, longest = np.nanquantile(wavelengths, [0.001, 0.999])
        offset = min(shortest, longest / 4)
        depths = [
            float(f"{depth:.3g}")
            for depth in np.geomspace(offset, offset + longest / 2, _LEVELS) - offset
        ]
    levels = np.unique(np.append(depths, 0.0))
    if len(levels) < 3 or not np.isfinite(levels).all() or levels[0] < 0:
        raise GeotomoError("depths must be at least three distinct depths below the surface")
    return levels


def _starts(start: xr.Dataset | None, levels: np.ndarray, like: xr.DataArray) -> np.ndarray:
    """The start's Vs at each cell and level; NaN where a cell must make its own."""
    if start is None:
        return np.full((*like.shape, len(levels)), np.nan)
    start = validate(start, ("1-D model", "volume"))
    if "vs" not in start:
        raise GeotomoError("start needs vs")
    if "latitude" not in start.dims:
        earth = Earth.of(start)
        return np.broadcast_to(earth.reference(levels)[1], (*like.shape, len(levels)))
    vs = validate(start[["vs"]].reset_coords(drop=True).compute())["vs"]
    if (vs == 0).any():
        raise GeotomoError("start has a Vs of 0; the depth method takes no water layer")
    if differing := {
        axis: like[axis]
        for axis in ("latitude", "longitude")
        if axis in like.dims and not like[axis].equals(vs[axis])
    }:
        vs = vs.interp(differing)
    if not np.array_equal(vs["depth"], levels):
        vs = vs.interp(depth=np.clip(levels, *vs["depth"].quantile([0, 1]).values))
    return vs.drop_vars("depth").broadcast_like(like).transpose(*like.dims, "depth").values
