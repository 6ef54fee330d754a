"""From one site's curves and the options to its posterior."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from geotomo import GeotomoError
from geotomo.inverse import CurveData, curve_data
from geotomo.limits import check_memory
from geotomo_transdimensional.ground import ColumnOptions, describe_ground
from geotomo_transdimensional.layered.chains import SPARE_DRAWS
from geotomo_transdimensional.layered.predicting import ELLIPTICITY
from geotomo_transdimensional.layered.problem import (
    LAYER_RANGE,
    LayerPriors,
    Measured,
    pose_target,
    without_data,
)
from geotomo_transdimensional.layered.results import (
    summarise_profiles,
    tabulate_chains,
    tabulate_fit,
)
from geotomo_transdimensional.layered.running import run_chains
from geotomo_transdimensional.layered.statuses import judge_run
from geotomo_transdimensional.options import Sampling, as_function, check_cells, check_range
from geotomo_transdimensional.running import Location

USUAL_CHAINS = 4
_LEVELS = 60
_MIN_VELOCITIES = 3
# A relative error that no datum states, by which those that state none are known.
_UNSTATED = 1e6


def check_layer_priors(
    *, cells: Any, velocity: Any, noise_a: Any, correlation: Any, low_velocity: Any
) -> LayerPriors:
    correlation = check_range("noise_correlation", correlation)
    if correlation is not None and correlation[-1] >= 1:
        raise GeotomoError(f"noise_correlation must be below 1, not {correlation[-1]:g}")
    noise = check_range("noise_a", noise_a)
    if noise is not None and noise[-1] > 1:
        raise GeotomoError(f"noise_a is a share of the velocity: 1% is 0.01, not {noise[-1]:g}")
    rule = as_function("low_velocity", low_velocity, proportional=True) if low_velocity else None
    return LayerPriors(
        layers=None if cells is None else check_cells(cells),
        velocity=check_range("velocity", velocity, strict=True),
        noise=noise,
        correlation=correlation,
        least_vs=rule,
    )


def sample_site(
    data: xr.Dataset,
    *,
    depths: Any,
    column: ColumnOptions,
    priors: LayerPriors,
    sampling: Sampling,
    chains: int,
    prior_only: bool,
    checkpoint: Location | None,
) -> xr.Dataset:
    """The posterior of layered models, as a 1-D model with its samples."""
    curves = curve_data(data, error=_UNSTATED)
    measured = _read_curves(curves)
    if column.flatten is None and curves.is_flat:
        column = replace(column, flatten=False)
    ground = describe_ground(column, curves.cells, float(measured.wavelengths.max()))
    floor = float(ground.floor[0])
    usual = _usual_depths(measured)
    axis = usual + floor if depths is None else _check_depths(depths, floor, ground.water[0])
    width = 2 * (priors.layers or LAYER_RANGE)[1] + len(measured.ln_value)
    check_memory(
        f"{chains:,} chains of {sampling.draws:,} draws, at {len(axis):,} depths,",
        8 * chains * sampling.draws * (3 * SPARE_DRAWS * width + 10 * (len(axis) + _LEVELS)),
        "choose fewer chains, draws, cells or depths",
    )

    has_rayleigh = not measured.observables.love.all()
    target = pose_target(
        measured,
        ground.physics,
        replace(priors, free_ratio=ground.is_ratio_assumed and has_rayleigh),
        bottom=axis[-1] - floor,
        start=None if ground.profile is None else partial(_start_vs, ground.profile),
    )
    target = without_data(target) if prior_only else target
    judged = usual if depths is None else _with_some_of(usual, axis[axis >= floor] - floor)
    run = run_chains(target, sampling, count=chains, depths=judged, checkpoint=checkpoint)

    model = summarise_profiles(target, run, axis, floor)
    model = model.assign_coords(tabulate_chains(measured, run))
    if not prior_only:
        model = model.assign_coords(tabulate_fit(curves, measured, run))
    if ground.physics.spherical:
        model.coords["spherical"] = True
    if floor or ground.water[0]:
        model.coords["elevation"] = 0.0 - floor
    median_vs = summarise_profiles(target, run, usual + floor, floor)["vs_median"].values
    model.coords["cell_status"] = np.int8(
        judge_run(measured, target, run, median_vs[-len(usual) :])
    )
    thin = (run.steps - run.burn_in) // model.sizes["draw"]
    return model.assign_attrs(samples=run.steps, burn_in=run.burn_in, thin=thin)


def _read_curves(curves: CurveData) -> Measured:
    for dim, size in curves.cells.sizes.items():
        raise GeotomoError(
            f"transdimensional samples one site at a time, and these curves have {size:,} along "
            f"{dim}; select one with isel({dim}=0)"
        )
    (values,), (errors,) = curves.values, curves.errors
    is_velocity = curves.observables.kind != ELLIPTICITY
    if is_velocity.sum() < _MIN_VELOCITIES:
        raise GeotomoError(
            f"transdimensional needs at least {_MIN_VELOCITIES} velocities, and this curve has "
            f"{is_velocity.sum()}"
            + "; ellipticity alone fixes only the ratio of depth to Vs, so join it to a dispersion "
            "curve with gt.concat" * (not is_velocity.all())
        )
    ln_value = values.copy()
    ln_value[is_velocity] = np.log(values[is_velocity])
    relative = errors / np.where(is_velocity, values, 1)
    unstated = relative > np.sqrt(_UNSTATED)
    # Weights and repeats have made some of these errors smaller than others.
    weight = np.ones(len(values))
    if unstated.any():
        weight[unstated] = (np.median(relative[unstated]) / relative[unstated]) ** 2
    return Measured(curves.observables, ln_value, np.where(unstated, 0, relative), weight)


def _usual_depths(measured: Measured) -> np.ndarray:
    """Ever further apart, down to where the data reach."""
    offset = min(measured.wavelengths.min(), measured.reach) / 3
    depths = offset * np.expm1(np.linspace(0, np.log1p(measured.reach / offset), _LEVELS))
    return np.unique([float(f"{depth:.3g}") for depth in depths])


def _check_depths(depths: Any, floor: float, water: float) -> np.ndarray:
    """With the solid's surface among them."""
    axis = np.unique(np.append(depths, floor))
    if not (np.isfinite(axis).all() and axis[0] >= floor - water and axis[-1] > floor):
        raise GeotomoError(
            f"depths must be km below the surface, which is at {floor - water:g} km, and at least "
            f"one of them deeper than {floor:g}"
        )
    return axis


def _with_some_of(usual: np.ndarray, asked: np.ndarray) -> np.ndarray:
    return np.union1d(usual, asked[:: -(-len(asked) // (2 * _LEVELS))])


def _start_vs(profile: tuple[np.ndarray, np.ndarray], depths: np.ndarray) -> np.ndarray:
    return np.interp(depths, *profile)
