"""A planted anisotropic body beneath the Alborz, sought by transdimensional tomography."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import geotomo as gt
from geotomo.catalog.opening import shipped
from geotomo.studies.networks import scattered, station_pairs
from geotomo.studies.output import save_figure, save_table

REGION = shipped("alborz-region")
PERIODS = [4, 6, 8, 11, 15, 20, 27, 35]
_OUTLINE = [(48.7, 34.7), (54.3, 34.7), (54.3, 37.8), (48.7, 37.8)]
_GAMMA, _NOISE = 0.1, "1%"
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

    body, depth = _in_body(result), result["depth"]
    places = (
        ("in the body", _GAMMA, body),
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


def synthetic_picks(wave: str, seed: int, velocity_type: str = "group") -> xr.Dataset:
    """Times along rays bent through a model finer than the inversion's, with 1% of noise."""
    stations, events = scattered(40, _OUTLINE, seed), scattered(12, _OUTLINE, seed + 1)
    event, station = np.divmod(np.arange(len(events) * len(stations)), len(stations))
    quakes = gt.rays(
        source=[f"synthetic {number}" for number in event],
        receiver=[f"SYN{number:02d}" for number in station],
        source_longitude=events[event, 0],
        source_latitude=events[event, 1],
        receiver_longitude=stations[station, 0],
        receiver_latitude=stations[station, 1],
    )
    rays = gt.concat([station_pairs(stations), quakes])
    rays, truth = rays.isel(ray=(rays["distance"] > 50).values), true_model(wave)
    timed, phase = (
        truth.tomo.dispersion(PERIODS, wave=wave, velocity_type=kind)
        for kind in (velocity_type, "phase")
    )
    return rays.tomo.simulate(timed, noise=_NOISE, seed=seed + (wave == "love"), through=phase)


def _held(model: xr.Dataset, wave: str) -> float:
    """The share of all covered points at which the 90% interval holds the truth."""
    axes = {axis: model[axis].values for axis in model["vs"].dims}
    truth = true_model(wave)["vs"].interp(axes).variable
    inside = (model["vs_q05"] <= truth) & (model["vs_q95"] >= truth)
    return float(inside.where(model["ray_count"] >= 10).mean())


def _in_body(grid: xr.Dataset) -> xr.DataArray:
    across = ((grid["longitude"] - 50.8) / 1.4) ** 2 + ((grid["latitude"] - 36.1) / 0.75) ** 2
    return (across < 1) & (grid["depth"] >= 10) & (grid["depth"] <= 22)


def true_model(wave: str) -> xr.Dataset:
    """A graded crust that thickens under the range, with a slow basin in the north-east."""
    grid = gt.grid(REGION, 0.1, depths=np.arange(0, 71, 1.0))
    depth = grid["depth"]
    longitude = grid["longitude"]
    latitude = grid["latitude"]
    moho = 42 + 8 * np.exp(-(((latitude - 36) / 0.7) ** 2))
    basin = np.exp(-(((longitude - 52.5) / 1.6) ** 2) - ((latitude - 37.5) / 0.8) ** 2)
    vs = xr.where(depth < moho, 3.0 + 0.018 * depth, 4.4) - 0.5 * basin * np.exp(-depth / 8)
    if wave == "love":
        vs = vs * xr.where(_in_body(grid), (2 + _GAMMA) / (2 - _GAMMA), 1)
    return grid.assign(
        vs=vs.drop_attrs(deep=False).transpose("depth", "latitude", "longitude")
    ).assign_attrs(synthetic=1)
