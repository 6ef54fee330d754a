"""A planted anisotropic body beneath the Alborz, sought by transdimensional tomography."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import geotomo as gt
from geotomo.catalog.recipes.alborz import (
    GAMMA,
    REGION,
    in_body,
    synthetic_picks,
    true_model,
)
from geotomo.studies.output import save_figure, save_table

_SECTIONS = {"50E": [(50, 34.7), (50, 37.8)], "36N": [(48.7, 35.95), (54.3, 35.95)]}


def run(folder: Path, seed: int = 0, samples: int = 400_000) -> pd.DataFrame:
    """Group times among 40 invented stations and from 12 invented earthquakes; γ = 0.1 in a
    body."""
    models = {}
    for wave in ("rayleigh", "love"):
        picks = synthetic_picks(wave, seed).tomo.kernel(grid=gt.grid(REGION, 0.25))
        models[wave] = picks.tomo.invert(
            "transdimensional",
            depths=np.arange(0, 61, 2.5),
            velocity=(1.5, 5),
            noise_a=(1e-5, 0.5),
            noise_b=(0, 20),
            samples=samples,
            seed=seed,
        )
        models[wave].tomo.save(folder / f"alborz_{wave}_synthetic.zarr", overwrite=True)
    vsv = models["rayleigh"]
    result = gt.radial_anisotropy(vsv=vsv, vsh=models["love"])
    for name, ends in _SECTIONS.items():
        save_figure(result.tomo.plot.anisotropy(profile=ends), folder / f"alborz_{name}.png")
    save_figure(vsv.tomo.plot.traces(), folder / "alborz_traces.png")
    save_figure(vsv.tomo.plot.posterior(longitude=51, latitude=36), folder / "alborz_posterior.png")
    panels = {
        "Truth": true_model("rayleigh"),
        "One sample": vsv.isel(chain=0, draw=-1).tomo.samples(),
        "Mean": vsv.tomo.fields(),
    }
    slices = {name: one.sel(depth=5, method="nearest") for name, one in panels.items()}
    save_figure(gt.plot.side_by_side(slices, "vs"), folder / "alborz_slices.png")

    body = in_body(result)
    depth = result["depth"]
    places = (
        ("in the body", GAMMA, body),
        ("beside it", 0, (depth >= 10) & (depth <= 22) & ~body),
        ("below 30 km", 0, depth > 30),
    )
    rows = [
        {
            "place": name,
            "true_gamma": true,
            **{
                one: float(result[one].where(where).mean())
                for one in ("gamma", "gamma_std", "gamma_positive")
            },
            **{f"{wave}_held": _held(model, wave) for wave, model in models.items()},
            **{f"{wave}_r_hat": float(model["r_hat"].max()) for wave, model in models.items()},
        }
        for name, true, where in places
    ]
    return save_table(rows, folder / "alborz.csv")


def _held(model: xr.Dataset, wave: str) -> float:
    """The share of all covered points at which the 90% interval holds the truth."""
    axes = {axis: model[axis].values for axis in model["vs"].dims}
    truth = true_model(wave)["vs"].interp(axes).variable
    inside = (model["vs_q05"] <= truth) & (model["vs_q95"] >= truth)
    return float(inside.where(model["ray_count"] >= 10).mean())
