"""A synthetic crust with an anisotropic body beneath the Alborz, and picks through it."""

import numpy as np
import xarray as xr

import geotomo as gt
from geotomo.catalog.recipes.networks import scattered, station_pairs
from geotomo.catalog.references import shipped

REGION = shipped("alborz-region")
PERIODS = [4, 6, 8, 11, 15, 20, 27, 35]
_OUTLINE = [(48.7, 34.7), (54.3, 34.7), (54.3, 37.8), (48.7, 37.8)]
GAMMA = 0.1
_NOISE = "1%"


def synthetic_picks(wave: str, seed: int, velocity_type: str = "group") -> xr.Dataset:
    """Times along rays bent through a model finer than the inversion's, with 1% of noise."""
    stations = scattered(40, _OUTLINE, seed)
    events = scattered(12, _OUTLINE, seed + 1)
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
    rays = rays.isel(ray=(rays["distance"] > 50).values)
    truth = true_model(wave)
    timed, phase = (
        truth.tomo.dispersion(PERIODS, wave=wave, velocity_type=kind)
        for kind in (velocity_type, "phase")
    )
    return rays.tomo.simulate(timed, noise=_NOISE, seed=seed + (wave == "love"), through=phase)


def in_body(grid: xr.Dataset) -> xr.DataArray:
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
        vs = vs * xr.where(in_body(grid), (2 + GAMMA) / (2 - GAMMA), 1)
    return grid.assign(
        vs=vs.drop_attrs(deep=False).transpose("depth", "latitude", "longitude")
    ).assign_attrs(synthetic=1)
