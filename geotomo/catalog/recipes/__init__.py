"""The synthetic data that a catalog can name, each made from a seed."""

from collections.abc import Callable
from functools import partial

import xarray as xr

from geotomo.catalog.recipes import alborz, demo, iran, kopeh_dagh, zagros

RECIPES: dict[str, Callable[[int], xr.Dataset]] = {
    "demo-picks": demo.synthetic_picks,
    "demo-truth": lambda _: demo.true_model(),
    "iran-picks": iran.synthetic_picks,
    "iran-truth": lambda _: iran.true_model(),
    "kopeh-dagh-picks": kopeh_dagh.synthetic_picks,
    "kopeh-dagh-truth": lambda _: kopeh_dagh.true_model(),
    "zagros-arrivals": zagros.synthetic_arrivals,
    "zagros-truth": lambda _: zagros.true_model(),
    "alborz-rayleigh-picks": partial(alborz.synthetic_picks, "rayleigh"),
    "alborz-rayleigh-truth": lambda _: alborz.true_model("rayleigh"),
    "alborz-love-picks": partial(alborz.synthetic_picks, "love"),
    "alborz-love-truth": lambda _: alborz.true_model("love"),
}
