"""From one site's draws to a 1-D model."""

import numpy as np
import xarray as xr

from geotomo.inverse import CurveData
from geotomo_transdimensional.diagnostics import r_hat
from geotomo_transdimensional.ground import rock_at
from geotomo_transdimensional.layered.convergence import (
    TRACED,
    drawn_layers,
    layer_counts,
    misfits,
)
from geotomo_transdimensional.layered.predicting import build_layers
from geotomo_transdimensional.layered.problem import Measured
from geotomo_transdimensional.layered.running import Run
from geotomo_transdimensional.layered.samples import vs_at
from geotomo_transdimensional.layered.state import CORRELATION, LEVEL, MOVES, Target
from geotomo_transdimensional.results import QUANTILES
from geotomo_transdimensional.state import ACCEPTED, EVALUATED, PROPOSED

# The sea floor becomes a ramp this share of the water's depth, so that no depth is repeated.
_RAMP = 1e-3


def summarise_profiles(target: Target, run: Run, axis: np.ndarray, floor: float) -> xr.Dataset:
    """The statistics at depths below sea level, where the solid begins at `floor`."""
    physics = target.physics
    if physics.water_depth:
        water = floor - physics.water_depth * np.array([1, _RAMP])
        axis = np.union1d(water, axis[(axis <= water[1]) | (axis >= floor)])
    depths = axis[axis >= floor] - floor
    tops, layer_vs = drawn_layers(target.prior, run.draws)
    vs = vs_at(tops + floor, layer_vs, axis[axis >= floor])
    ratios = np.empty(0)
    if len(target.prior.softness):
        ratios = vs_at(tops + floor, _drawn_ratios(target, run, layer_vs), axis[axis >= floor])
    vp, density = (one.reshape(-1, len(depths)) for one in rock_at(physics, vs, depths, ratios))
    pooled = vs.reshape(-1, len(depths))
    fields = {
        "vs": pooled.mean(axis=0),
        "vs_std": pooled.std(axis=0),
        **{f"vs_{name}": np.quantile(pooled, share, axis=0) for name, share in QUANTILES.items()},
        "vs_r_hat": r_hat(np.moveaxis(vs, -1, 0)),
        "vp": vp.mean(axis=0),
        "vp_std": vp.std(axis=0),
        "density": density.mean(axis=0),
    }
    in_water = {"vs_r_hat": 1.0, "vp": physics.water_vp, "density": physics.water_density}
    above = (len(axis) - len(depths), 0)
    profiles = {
        name: ("depth", np.pad(values, above, constant_values=in_water.get(name, 0.0)))
        for name, values in fields.items()
    }
    layers = ("chain", "draw", "sampled_layer")
    return xr.Dataset(
        profiles,
        {"depth": axis, "sampled_top": (layers, tops + floor), "sampled_vs": (layers, layer_vs)},
    )


def _drawn_ratios(target: Target, run: Run, like: np.ndarray) -> np.ndarray:
    ratios = np.full(like.shape, np.nan)
    for place in np.ndindex(like.shape[:-1]):
        model = run.draws.model[place]
        own = build_layers(target.prior, model[np.isfinite(model)]).vp_vs
        ratios[place][: len(own)] = own
    return ratios


def tabulate_chains(measured: Measured, run: Run) -> dict[str, object]:
    """The traces, the moves and the convergence."""
    draws = run.draws
    trace = ("chain", "draw")
    proposed = np.maximum(run.tallies[..., PROPOSED], 1)
    return {
        "chain": np.arange(draws.spread.shape[0]),
        "draw": np.arange(draws.spread.shape[1]),
        "curve": np.array(measured.curve_names, dtype=object),
        "move": np.array(MOVES, dtype=object),
        "traced": np.array(TRACED, dtype=object),
        "cell_count": (trace, layer_counts(draws).astype(float)),
        "misfit": (trace, 100 * misfits(draws), {"units": "percent"}),
        "log_likelihood": (trace, draws.log_likelihood),
        "noise_a": ((*trace, "curve"), draws.noise[..., LEVEL]),
        "noise_correlation": ((*trace, "curve"), draws.noise[..., CORRELATION]),
        "acceptance": (("chain", "move"), run.tallies[..., ACCEPTED] / proposed),
        "evaluated": (("chain", "move"), run.tallies[..., EVALUATED]),
        "r_hat": ("traced", run.convergence.r_hat),
        "effective_samples": ("traced", run.convergence.effective_samples),
        "converged": run.convergence.is_reached,
    }


def tabulate_fit(curves: CurveData, measured: Measured, run: Run) -> dict[str, object]:
    """The samples' mean prediction, and the data with their stated and sampled errors together."""
    residual = run.draws.residual.mean(axis=(0, 1))
    level = np.repeat(np.median(run.draws.noise[..., LEVEL], axis=(0, 1)), np.diff(measured.first))
    error = np.sqrt(measured.error**2 + level**2 / measured.weight)

    def lay_out(ln_values: np.ndarray) -> dict[str, xr.DataArray]:
        return curves.fit_table(np.where(measured.is_velocity, np.exp(ln_values), ln_values))

    table = lay_out(measured.ln_value - residual)
    for name, values in lay_out(measured.ln_value + np.log(error)).items():
        if name.startswith("predicted_"):
            table[f"{name.replace('predicted', 'observed')}_std"] = values
    # Where errors were stated, it is they that show a poor fit.
    scale = np.where(measured.error > 0, measured.error, error)
    return {**table, "cell_misfit": np.sqrt(np.mean((residual / scale) ** 2))}
