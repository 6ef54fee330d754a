"""Tikhonov against Yanovskaya-Ditmar on synthetic checkerboards under Iran."""

from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import geotomo as gt
from geotomo.catalog.recipes.iran import REGION, SPACINGS, synthetic_picks, true_model
from geotomo.errors import collected_warnings
from geotomo.progress import progress
from geotomo.studies.output import residual_figure, save_figure, save_table


def run(folder: Path, seed: int = 0) -> pd.DataFrame:
    """28 invented stations, 378 paths at 30 s; checkers one cell wide, clean and with 3% noise."""
    rows = []
    maps = {}
    with progress("comparing methods", 2 * len(SPACINGS)) as advance, collected_warnings():
        for spacing, noise in product(SPACINGS, (0, 0.03)):
            truth = true_model(spacing)
            picks = synthetic_picks(seed, spacing, noise)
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


def _both_ways(picks: xr.Dataset, truth: xr.Dataset) -> dict[tuple[str, str], xr.Dataset]:
    """The paper tunes λ against the truth and α by the L-curve; both can use held-out paths."""
    plain = {"robust": False, "uncertainty": False}
    common = {"regularisation": "cross-validation"}
    strengths = {"regularisation": np.logspace(0, 8, 17)}
    scores = picks.tomo.sweep("tikhonov", over=strengths, truth=truth, min_rays=1, **plain)
    best = scores["model_error"].idxmin("regularisation").item()
    return {
        ("paper", "tikhonov"): picks.tomo.invert("tikhonov", regularisation=best, **plain),
        ("paper", "yanovskaya"): picks.tomo.invert("yanovskaya", alpha="l-curve"),
        ("common", "tikhonov"): picks.tomo.invert("tikhonov", robust=False, **common),
        ("common", "yanovskaya"): picks.tomo.invert("yanovskaya", sigma=None, **common),
    }
