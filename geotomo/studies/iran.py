"""Tikhonov against Yanovskaya-Ditmar on synthetic checkerboards under Iran."""

from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import geotomo as gt
from geotomo.catalog.opening import shipped
from geotomo.errors import collected_warnings
from geotomo.progress import progress
from geotomo.studies.networks import scattered, station_pairs
from geotomo.studies.output import residual_figure, save_figure, save_table

REGION = shipped("iran-region")
SPACINGS = (2.0, 1.0, 0.5)
_COUNTRY = [
    (44.8, 39.0), (48.3, 38.4), (50.5, 36.8), (54.0, 36.9), (56.5, 38.0), (60.8, 36.3),
    (60.7, 31.5), (62.6, 27.0), (61.3, 25.3), (57.3, 26.0), (56.5, 27.3), (53.5, 27.0),
    (50.3, 30.2), (48.3, 30.5), (45.8, 34.0),
]  # fmt: skip


def run(folder: Path, seed: int = 0) -> pd.DataFrame:
    """28 invented stations, 378 paths at 30 s; checkers one cell wide, clean and with 3% noise."""
    rows, maps = [], {}
    with progress("comparing methods", 2 * len(SPACINGS)) as advance, collected_warnings():
        for spacing, noise in product(SPACINGS, (0, 0.03)):
            truth, picks = true_model(spacing), synthetic_picks(seed, spacing, noise)
            models = _both_ways(picks.tomo.kernel(grid=gt.grid(REGION, spacing)), truth)
            for (rule, method), model in models.items():
                scored = model.tomo.compare(truth, min_rays=1)
                row = {"spacing": spacing, "noise": noise, "rule": rule, "method": method}
                names = ("rms_residual", "model_error_norm", "correlation", "status")
                rows.append(row | {name: scored[name].item() for name in names})
            if noise:
                maps[f"Truth, {spacing:g}°"] = truth
                for method in ("tikhonov", "yanovskaya"):
                    maps[f"{method.title()}, {spacing:g}°"] = models["common", method]
            advance()

    save_figure(gt.plot.side_by_side(maps), folder / "iran_checkerboards.png")
    coarsest = {
        name: model
        for name, model in maps.items()
        if name.endswith(", 2°") and "residual" in model.coords
    }
    save_figure(gt.plot.side_by_side(coarsest, "velocity_std"), folder / "iran_errors.png")
    residual_figure(coarsest, folder / "iran_residuals.png")
    return save_table(rows, folder / "iran.csv")


def true_model(size: float = SPACINGS[0]) -> xr.Dataset:
    """Checkers of ±10% at 30 s, `size` degrees wide."""
    truth = gt.synthetic.checkerboard(gt.grid(REGION, 0.1), size, 0.1, background=3.6)
    return truth.assign_coords(period=30.0, wave="rayleigh", velocity_type="phase")


def synthetic_picks(seed: int, size: float = SPACINGS[0], noise: float = 0.03) -> xr.Dataset:
    """Picks between every two of the stations."""
    rays = station_pairs(scattered(28, _COUNTRY, seed))
    return rays.tomo.simulate(true_model(size), noise=noise, seed=seed)


def _both_ways(picks: xr.Dataset, truth: xr.Dataset) -> dict[tuple[str, str], xr.Dataset]:
    """The paper tunes λ against the truth and α by the L-curve; the common rule is the default."""
    plain = {"robust": False, "uncertainty": False}
    strengths = {"regularisation": np.logspace(0, 8, 17)}
    scores = picks.tomo.sweep("tikhonov", over=strengths, truth=truth, min_rays=1, **plain)
    best = scores["model_error"].idxmin("regularisation").item()
    return {
        ("paper", "tikhonov"): picks.tomo.invert("tikhonov", regularisation=best, **plain),
        ("paper", "yanovskaya"): picks.tomo.invert("yanovskaya", alpha="l-curve"),
        ("common", "tikhonov"): picks.tomo.invert("tikhonov", robust=False),
        ("common", "yanovskaya"): picks.tomo.invert("yanovskaya", sigma=None),
    }
