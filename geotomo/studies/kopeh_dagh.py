"""Group-velocity maps of north-east Iran from synthetic earthquakes at six real stations."""

from pathlib import Path

import pandas as pd

import geotomo as gt
from geotomo.catalog.recipes.kopeh_dagh import (
    MEAN_VELOCITY,
    REGION,
    synthetic_picks,
    true_model,
)
from geotomo.studies.output import save_figure, save_table


def run(folder: Path, seed: int = 0) -> pd.DataFrame:
    """1,075 invented earthquakes, 2,405 paths, 3% noise and 2% outliers, α = 0.2 and σ = 3."""
    truth = true_model()
    picks = synthetic_picks(seed)
    save_figure(picks.tomo.plot.paths_per_period(), folder / "kopeh_dagh_paths.png")

    mapped = picks.sel(period=list(MEAN_VELOCITY)).tomo.kernel(grid=gt.grid(REGION, 0.5))
    model = mapped.tomo.invert("yanovskaya", alpha=0.2, sigma=3).tomo.compare(truth)
    model.tomo.save(folder / "kopeh_dagh_synthetic.zarr", overwrite=True)
    for period in MEAN_VELOCITY:
        axes = model.tomo.plot.resolution(period=period, min_rays=5)
        save_figure(axes, folder / f"kopeh_dagh_{period}s.png")
    save_figure(model.tomo.plot.recovery(period=20, min_rays=5), folder / "kopeh_dagh_recovery.png")
    save_figure(model.tomo.plot.ellipses(period=20, min_rays=5), folder / "kopeh_dagh_ellipses.png")
    alphas = {"alpha": [0.05, 0.1, 0.2, 0.3, 0.6]}
    scores = mapped.sel(period=20).tomo.sweep(
        "yanovskaya", over=alphas, truth=truth, uncertainty=False
    )
    save_figure(scores.tomo.plot.sweep(), folder / "kopeh_dagh_tradeoff.png")

    table = model.tomo.table("summary")[
        ["pick_count", "outlier_count", "rms_residual", "correlation"]
    ]
    covered = model.tomo.fields().where(model["ray_count"].variable >= 10)
    for name in ("velocity_std", "resolution_length", "stretch"):
        table[name] = covered[name].median(["latitude", "longitude"]).values
    return save_table(table.reset_index(), folder / "kopeh_dagh.csv")
