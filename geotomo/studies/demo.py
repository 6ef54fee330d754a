"""A small synthetic study, from picks to a store and a figure."""

from pathlib import Path

import pandas as pd

import geotomo as gt
from geotomo.catalog.recipes.demo import synthetic_picks, true_model
from geotomo.plot.panels import sheet
from geotomo.studies.output import save_figure


def run(folder: Path, seed: int = 0) -> pd.DataFrame:
    """Forty invented stations around the Aegean measure a checkerboard with 1% noise."""
    truth = true_model()
    folder.mkdir(parents=True, exist_ok=True)
    synthetic_picks(seed).tomo.to_csv(folder / "synthetic_picks.csv")
    model = gt.read(folder / "synthetic_picks.csv").tomo.invert("tikhonov", spacing=0.25, seed=seed)
    model.tomo.save(folder / "synthetic_model.zarr", overwrite=True)

    axes = sheet(model, 4, columns=2)
    panels = {
        "True velocity": truth.tomo.plot.map(ax=axes[0], vmin=3.0, vmax=3.4),
        "Recovered velocity": model.tomo.plot.map(ax=axes[1], vmin=3.0, vmax=3.4),
        "Standard error": model.tomo.plot.map("velocity_std", ax=axes[2]),
        "Resolution length": model.tomo.plot.map("resolution_length", ax=axes[3]),
    }
    for title, ax in panels.items():
        ax.set_title(title, size=10)
    ax.figure.suptitle("Synthetic study: 40 invented stations, 780 paths at 20 s, 1% noise")
    save_figure(ax, folder / "synthetic_study.png")
    return model.tomo.table("summary").reset_index()
