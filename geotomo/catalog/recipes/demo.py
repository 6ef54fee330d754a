"""The demo's synthetic checkerboard and picks."""

import xarray as xr

import geotomo as gt
from geotomo.catalog.recipes.networks import scattered, station_pairs


def true_model() -> xr.Dataset:
    """A smooth checkerboard of ±6% at 20 s."""
    fine = gt.grid((19, 31, 34, 43), 0.05)
    truth = gt.synthetic.checkerboard(fine, "2 deg", 0.06, smooth=True, background=3.2)
    return truth.assign_coords(period=20.0, wave="rayleigh", velocity_type="phase")


def synthetic_picks(seed: int) -> xr.Dataset:
    """Picks between every two of the stations."""
    rays = station_pairs(scattered(40, [(20, 35), (30, 35), (30, 42), (20, 42)], seed))
    return rays.tomo.simulate(true_model(), noise=0.01, seed=seed)
