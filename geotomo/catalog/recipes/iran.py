"""Synthetic checkerboards under Iran, and picks through them."""

import xarray as xr

import geotomo as gt
from geotomo.catalog.recipes.networks import scattered, station_pairs
from geotomo.catalog.references import shipped

REGION = shipped("iran-region")
SPACINGS = (2.0, 1.0, 0.5)
_COUNTRY = [
    (44.8, 39.0), (48.3, 38.4), (50.5, 36.8), (54.0, 36.9), (56.5, 38.0), (60.8, 36.3),
    (60.7, 31.5), (62.6, 27.0), (61.3, 25.3), (57.3, 26.0), (56.5, 27.3), (53.5, 27.0),
    (50.3, 30.2), (48.3, 30.5), (45.8, 34.0),
]  # fmt: skip


def true_model(size: float = SPACINGS[0]) -> xr.Dataset:
    """Checkers of ±10% at 30 s, `size` degrees wide."""
    truth = gt.synthetic.checkerboard(gt.grid(REGION, 0.1), size, 0.1, background=3.6)
    return truth.assign_coords(period=30.0, wave="rayleigh", velocity_type="phase")


def synthetic_picks(seed: int, size: float = SPACINGS[0], noise: float = 0.03) -> xr.Dataset:
    """Picks between every two of the stations."""
    rays = station_pairs(scattered(28, _COUNTRY, seed))
    return rays.tomo.simulate(true_model(size), noise=noise, seed=seed)
